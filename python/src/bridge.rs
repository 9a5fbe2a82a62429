//! Runs a solve on threads of its own, while the calling thread serves its callbacks and watches for Ctrl-C.
//!
//! The solver's threads never touch Python, and no pool outlives its solve. So a solve can be left behind at
//! any moment, a callback may start another, and a forked process finds nothing that is half alive.

use crate::arrays::{Array, Given};
use crate::results::history_entry;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use riemsolve::{Block, Progress};
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// A reply that comes within this is not slept for: waking would take longer than many a product.
const SPIN: Duration = Duration::from_micros(300);
/// The factorization's recursion, and dense kernels.
const STACK_BYTES: usize = 16 << 20;

pyo3::create_exception!(
    riemsolve,
    Error,
    PyValueError,
    "Bad input. The message names the cause, and `kind` its class."
);

pub fn raise(py: Python<'_>, error: &riemsolve::Error) -> PyErr {
    let advice = error.suggested_option().map_or_else(String::new, |name| format!(": see `{name}=`"));
    let raised = Error::new_err(format!("{error}{advice}"));
    raised.value(py).setattr("kind", format!("{:?}", error.kind())).err().unwrap_or(raised)
}

/// A Python callable, by its place in a session's list.
#[derive(Clone, Copy)]
pub struct Callback(usize);

enum Request {
    /// With the shifts of a preconditioner, or none.
    Product(Callback, Array, Option<Vec<f64>>, Sender<Block>),
    Observe(Callback, Progress, Sender<bool>),
    Finished,
}

fn receive<T>(from: &Receiver<T>, patience: Duration) -> Result<T, RecvTimeoutError> {
    let started = Instant::now();
    while started.elapsed() < SPIN {
        match from.try_recv() {
            Ok(message) => return Ok(message),
            Err(_) => std::thread::yield_now(),
        }
    }
    from.recv_timeout(patience)
}

/// The solver's end.
pub struct Bridge {
    requests: Sender<Request>,
    abandoned: Arc<AtomicBool>,
}

impl Bridge {
    fn ask<T>(&self, request: impl FnOnce(Sender<T>) -> Request) -> Option<T> {
        let (sender, reply) = channel();
        self.requests.send(request(sender)).ok()?;
        receive(&reply, Duration::MAX).ok()
    }

    pub fn product(
        &self,
        callback: Callback,
        x: &Block,
        complex: bool,
        shifts: Option<&[f64]>,
    ) -> riemsolve::Result<Block> {
        let reply = self.ask(|reply| {
            Request::Product(callback, Array::new(x.clone(), complex), shifts.map(Vec::from), reply)
        });
        reply.ok_or_else(|| riemsolve::Error::callback("the caller has left"))
    }

    pub fn observe(&self, callback: Option<Callback>, progress: &Progress) -> ControlFlow<()> {
        let asked = callback.is_some_and(|callback| {
            self.ask(|reply| Request::Observe(callback, *progress, reply)).unwrap_or(true)
        });
        if asked || self.abandoned.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

/// The caller's end.
pub struct Session<'py> {
    py: Python<'py>,
    pool: rayon::ThreadPool,
    callbacks: Vec<Bound<'py, PyAny>>,
}

fn unpanicked<R>(py: Python<'_>, outcome: std::thread::Result<riemsolve::Result<R>>) -> PyResult<R> {
    let outcome = outcome.map_err(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        PyRuntimeError::new_err(format!("a fault in riemsolve: {}", text.unwrap_or("no message")))
    });
    outcome?.map_err(|error| raise(py, &error))
}

impl<'py> Session<'py> {
    /// With 0 `threads`, there is one for each core, unless the environment says otherwise.
    pub fn new(py: Python<'py>, threads: usize) -> PyResult<Self> {
        // Schedulers and joblib's workers set OpenMP's variable, so that processes do not crowd each other.
        let limit = |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok();
        let threads = if threads > 0 {
            threads
        } else {
            ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"].into_iter().find_map(limit).unwrap_or(0)
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build();
        let pool =
            pool.map_err(|cause| PyRuntimeError::new_err(format!("the threads cannot be started: {cause}")))?;
        Ok(Self { py, pool, callbacks: Vec::new() })
    }

    pub fn register(&mut self, callable: Bound<'py, PyAny>) -> Callback {
        self.callbacks.push(callable);
        Callback(self.callbacks.len() - 1)
    }

    /// For short work on borrowed data.
    pub fn wait_for<R: Send>(&self, work: impl FnOnce() -> riemsolve::Result<R> + Send) -> PyResult<R> {
        let pool = &self.pool;
        unpanicked(self.py, self.py.detach(|| catch_unwind(AssertUnwindSafe(|| pool.install(work)))))
    }

    fn serve(&self, requests: &Mutex<Receiver<Request>>) -> PyResult<()> {
        loop {
            self.py.check_signals()?;
            // A reply fails only if the solve is over.
            match self
                .py
                .detach(|| receive(&requests.lock().unwrap_or_else(PoisonError::into_inner), SIGNAL_INTERVAL))
            {
                Ok(Request::Product(Callback(at), x, shifts, reply)) => {
                    drop(reply.send(self.callbacks[at].call1((x, shifts))?.extract::<Given>()?.0))
                }
                Ok(Request::Observe(Callback(at), progress, reply)) => {
                    let _ = reply.send(self.callbacks[at].call1((history_entry(&progress),))?.is_truthy()?);
                }
                Ok(Request::Finished) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    /// An exception in a callback or a signal handler comes back at once. The solve then ends by itself.
    pub fn run<R: Send + 'static>(
        self,
        work: impl FnOnce(&Bridge) -> riemsolve::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        let ((requests, queue), (outcomes, outcome), abandoned) =
            (channel(), channel(), Arc::new(AtomicBool::new(false)));
        let bridge = Bridge { requests, abandoned: abandoned.clone() };
        self.pool.spawn(move || {
            // These fail only if the caller has left.
            let _ = outcomes.send(catch_unwind(AssertUnwindSafe(|| work(&bridge))));
            let _ = bridge.requests.send(Request::Finished);
        });
        self.serve(&Mutex::new(queue)).inspect_err(|_| abandoned.store(true, Relaxed))?;
        unpanicked(
            self.py,
            outcome.try_recv().map_err(|_| PyRuntimeError::new_err("the solver's thread has ended"))?,
        )
    }
}
