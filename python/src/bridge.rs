//! Runs a solve without the GIL, so that it can call back and be interrupted.
//!
//! A solve that calls Python for its products, or a small one, stays on the calling thread. Any other gets a thread of
//! its own, which never touches Python, so that Ctrl-C can leave it behind even inside a factorization. No thread
//! outlives its solve: a callback may start another, and a forked process finds nothing that is half alive.

use crate::arrays::{Array, Given};
use crate::results::history_entry;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use riemsolve::{Block, Progress, with_threads};
use std::cell::OnceCell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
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

/// A callback's argument, and the way for its reply.
type Observation = (Callback, Progress, Sender<bool>);

/// The solver's end.
pub enum Bridge {
    /// On the calling thread, with the first exception.
    Direct {
        callbacks: Vec<Py<PyAny>>,
        raised: OnceCell<PyErr>,
    },
    Apart {
        observations: Sender<Observation>,
        abandoned: Arc<AtomicBool>,
    },
}

fn should_stop(observer: &Bound<'_, PyAny>, progress: &Progress) -> PyResult<bool> {
    observer.call1((history_entry(progress),))?.is_truthy()
}

impl Bridge {
    /// `None` after an exception, and on another thread.
    fn with_python<T>(&self, call: impl FnOnce(Python<'_>, &[Py<PyAny>]) -> PyResult<T>) -> Option<T> {
        let Self::Direct { callbacks, raised } = self else { return None };
        let outcome = raised.get().is_none().then(|| Python::attach(|py| call(py, callbacks)))?;
        outcome.map_err(|error| raised.set(error)).ok()
    }

    pub fn product(
        &self,
        Callback(at): Callback,
        x: &Block,
        complex: bool,
        shifts: Option<&[f64]>,
    ) -> riemsolve::Result<Block> {
        let arguments = (Array::new(x.clone(), complex), shifts.map(Vec::from));
        self.with_python(|py, callbacks| Ok(callbacks[at].bind(py).call1(arguments)?.extract::<Given>()?.0))
            .ok_or_else(|| riemsolve::Error::callback("it has raised an exception"))
    }

    pub fn observe(&self, observer: Option<Callback>, progress: &Progress) -> ControlFlow<()> {
        let stop = match self {
            Self::Direct { .. } => self.with_python(|py, callbacks| {
                py.check_signals()?;
                observer.map_or(Ok(false), |Callback(at)| should_stop(callbacks[at].bind(py), progress))
            }),
            Self::Apart { abandoned, .. } if abandoned.load(Relaxed) => None,
            Self::Apart { observations, .. } => observer.map_or(Some(false), |observer| {
                let (sender, reply) = channel();
                observations.send((observer, *progress, sender)).ok().and_then(|()| reply.recv().ok())
            }),
        };
        if stop == Some(false) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// The caller's end.
pub struct Session<'py> {
    py: Python<'py>,
    pub threads: usize,
    /// Whether the solve stays on the calling thread.
    pub is_direct: bool,
    callbacks: Vec<Py<PyAny>>,
}

fn unpanicked<R>(py: Python<'_>, outcome: std::thread::Result<riemsolve::Result<R>>) -> PyResult<R> {
    let outcome = outcome.map_err(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        PyRuntimeError::new_err(format!("a fault in riemsolve: {}", text.unwrap_or("no message")))
    });
    outcome?.map_err(|error| raise(py, &error))
}

fn default_threads() -> usize {
    /// Asking the system takes as long as a small solve.
    static CORES: OnceLock<usize> = OnceLock::new();
    // Schedulers and joblib's workers set OpenMP's variable, so that processes do not crowd each other.
    let limit =
        |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|&count| count > 0);
    let cores = || *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from));
    ["RAYON_NUM_THREADS", "OMP_NUM_THREADS"].into_iter().find_map(limit).unwrap_or_else(cores)
}

impl<'py> Session<'py> {
    /// With 0 `threads`, there is one for each core, unless the environment says otherwise.
    pub fn new(py: Python<'py>, threads: usize) -> Self {
        let threads = if threads > 0 { threads } else { default_threads() };
        Self { py, threads, is_direct: false, callbacks: Vec::new() }
    }

    pub fn register_observer(&mut self, callable: Bound<'py, PyAny>) -> Callback {
        self.callbacks.push(callable.unbind());
        Callback(self.callbacks.len() - 1)
    }

    pub fn register_product(&mut self, callable: Bound<'py, PyAny>) -> Callback {
        self.is_direct = true;
        self.register_observer(callable)
    }

    /// Runs `work` on the calling thread.
    pub fn wait_for<R: Send>(&self, work: impl FnOnce() -> riemsolve::Result<R> + Send) -> PyResult<R> {
        let threads = self.threads;
        unpanicked(self.py, self.py.detach(|| catch_unwind(AssertUnwindSafe(|| with_threads(threads, work)))))
    }

    /// Until the solve has dropped its end.
    fn serve(&self, observations: &Mutex<Receiver<Observation>>) -> PyResult<()> {
        let next =
            || observations.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(SIGNAL_INTERVAL);
        loop {
            self.py.check_signals()?;
            match self.py.detach(next) {
                // A reply fails only if the solve is over.
                Ok((Callback(at), progress, reply)) => {
                    let _ = reply.send(should_stop(self.callbacks[at].bind(self.py), &progress)?);
                }
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    /// An exception in a callback or a signal handler ends the solve, and is the result.
    pub fn run<R: Send + 'static>(
        mut self,
        work: impl FnOnce(&Bridge) -> riemsolve::Result<R> + Send + 'static,
    ) -> PyResult<R> {
        if self.is_direct {
            let callbacks = std::mem::take(&mut self.callbacks);
            let (outcome, bridge) = self.wait_for(move || {
                let bridge = Bridge::Direct { callbacks, raised: OnceCell::new() };
                Ok((work(&bridge), bridge))
            })?;
            if let Bridge::Direct { raised, .. } = bridge
                && let Some(raised) = raised.into_inner()
            {
                return Err(raised);
            }
            return unpanicked(self.py, Ok(outcome));
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES).build();
        let pool =
            pool.map_err(|cause| PyRuntimeError::new_err(format!("the threads cannot be started: {cause}")))?;
        let ((observations, queue), (outcomes, outcome)) = (channel(), channel());
        let abandoned = Arc::new(AtomicBool::new(false));
        let bridge = Bridge::Apart { observations, abandoned: abandoned.clone() };
        // This fails only if the caller has left.
        pool.spawn(move || drop(outcomes.send(catch_unwind(AssertUnwindSafe(|| work(&bridge))))));
        self.serve(&Mutex::new(queue)).inspect_err(|_| abandoned.store(true, Relaxed))?;
        unpanicked(
            self.py,
            outcome.try_recv().map_err(|_| PyRuntimeError::new_err("the solver's thread has ended"))?,
        )
    }
}
