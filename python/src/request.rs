//! Fills the library's request from the dictionary that `riemsolve._options` makes.

use crate::arrays::Given;
use crate::bridge::{Bridge, Callback, Session};
use crate::operands::{Attached, Described, Operand};
use crate::results::Prepared;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use riemsolve::{
    Block, Engine, Fallible, Field, Inner, Metric, Omega, Operator, Precond, Request, SparseMatrix, Step,
    Wanted, Which,
};
use std::sync::{Arc, Mutex, PoisonError};

/// Up to this size, our threads would only take the cores from the caller's products.
const ONE_THREAD_ROWS: usize = 20_000;
/// With so many rows and entries, starting threads takes longer than they save.
const SMALL: usize = 15_000;

/// The entries that need no translation.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Plain {
    buckling: bool,
    smallest: bool,
    participation: bool,
    mass_share: Option<f64>,
    freedoms: Option<Vec<(i64, u32)>>,
    deflate: Option<Given>,
    fixed: Vec<usize>,
    quotient_width: usize,
    quotient_takes_image: bool,
    rank: Option<usize>,
    max_rank: Option<usize>,
    order: Option<usize>,
    error: Option<f64>,
    tol: Option<f64>,
    max_iterations: Option<usize>,
    memory: Option<u64>,
    start: Option<Given>,
    guess: Option<Given>,
    seed: u64,
    unknowns_per_node: Option<usize>,
    near_null: Option<Given>,
    coordinates: Option<Given>,
    inner_steps: Option<usize>,
}

/// A call's matrix and options, free of Python's objects, so that they can go to the solver's thread.
pub struct Call {
    pub a: Operand,
    mass: Option<Operand>,
    quotient: Option<Operand>,
    inverse: Option<Operand>,
    gradient: Option<SparseMatrix>,
    plain: Plain,
    wanted: Wanted,
    engine: Engine,
    precond: Precond,
    inner: Inner,
    metric: Metric,
    step: Step,
    omega: Option<Omega>,
    preconditioner: Option<Callback>,
    observer: Option<Callback>,
    reuse: Option<Arc<Mutex<riemsolve::Prepared>>>,
}

/// The choice that `word` names for an `option`.
pub fn named<T: Copy>(option: &str, word: &str, names: &[(&str, T)]) -> PyResult<T> {
    names.iter().find(|(name, _)| *name == word).map(|(_, value)| *value).ok_or_else(|| {
        let known: Vec<&str> = names.iter().map(|(name, _)| *name).collect();
        PyValueError::new_err(format!("{option} must be one of {}, not {word:?}", known.join(", ")))
    })
}

fn choose<T: Copy>(given: &Bound<'_, PyAny>, option: &str, names: &[(&str, T)]) -> PyResult<T> {
    named(option, &given.get_item(option)?.extract::<String>()?, names)
}

impl Call {
    /// Also gives a session with the call's threads and callbacks.
    pub fn new<'py>(a: Described<'py>, given: &Bound<'py, PyAny>) -> PyResult<(Session<'py>, Self)> {
        let entry = |name: &str| given.get_item(name).map(|value| (!value.is_none()).then_some(value));
        let is_small = a.compressed.is_some() && a.size()? <= SMALL;
        let threads = match given.get_item("threads")?.extract()? {
            0 if is_small || (a.compressed.is_none() && a.shape.0.max(a.shape.1) <= ONE_THREAD_ROWS) => 1,
            threads => threads,
        };
        let mut session = Session::new(given.py(), threads);
        session.is_direct = is_small;
        let mut operand = |name: &str| {
            entry(name)?.map(|value| value.extract::<Described<'py>>()?.take(&mut session)).transpose()
        };
        let which = choose(given, "which", Which::NAMES)?;
        let call = Self {
            mass: operand("mass")?,
            quotient: operand("quotient")?,
            inverse: operand("inverse")?,
            gradient: match operand("gradient")? {
                Some(Operand::Sparse(Field::Real(matrix))) => Some(matrix),
                Some(_) => return Err(PyValueError::new_err("gradient must be a real matrix with entries")),
                None => None,
            },
            a: a.take(&mut session)?,
            plain: given.extract()?,
            wanted: match (entry("near")?, entry("between")?, entry("transformed")?) {
                (Some(target), ..) => Wanted::Near(target.extract()?),
                (_, Some(ends), _) => ends.extract().map(|(low, high)| Wanted::Between(low, high))?,
                (.., Some(numbers)) => numbers
                    .extract()
                    .map(|(shift, offset, weight)| Wanted::Transformed { which, shift, offset, weight })?,
                _ => Wanted::End(which),
            },
            engine: choose(given, "engine", Engine::NAMES)?,
            precond: choose(given, "precond", Precond::NAMES)?,
            inner: choose(given, "inner", Inner::NAMES)?,
            metric: choose(given, "metric", Metric::NAMES)?,
            step: choose(given, "step", Step::NAMES)?,
            omega: match entry("omega")?.map(|omega| omega.extract::<f64>()) {
                Some(Err(_)) => Some(choose(given, "omega", Omega::NAMES)?),
                number => number.transpose()?.map(Omega::Fixed),
            },
            preconditioner: entry("preconditioner")?.map(|callable| session.register_product(callable)),
            observer: entry("observer")?.map(|callable| session.register_observer(callable)),
            reuse: entry("reuse")?
                .map(|value| PyResult::Ok(value.cast::<Prepared>()?.get().0.clone()))
                .transpose()?,
        };
        Ok((session, call))
    }

    pub fn is_complex(&self) -> bool {
        self.a.is_complex() || self.mass.as_ref().is_some_and(Operand::is_complex)
    }

    /// As [`with`](Self::with), for the last time: the solver may free the matrices.
    pub fn finish<R>(&mut self, bridge: &Bridge, work: impl FnOnce(&dyn Operator, Request<'_>) -> R) -> R {
        let [a, mass] = [Some(&mut self.a), self.mass.as_mut()].map(|side| side?.give_away());
        self.with(bridge, |attached, request| {
            // A new binding, which may borrow the matrices.
            let mut request = request;
            request.mass = mass.as_ref().map_or(request.mass, |mass| Some(mass));
            work(a.as_ref().map_or(attached, |a| a), request)
        })
    }

    /// Passes A and the request to `work`, on the solver's thread.
    pub fn with<R>(&self, bridge: &Bridge, work: impl FnOnce(&dyn Operator, Request<'_>) -> R) -> R {
        let operators =
            [&self.mass, &self.quotient, &self.inverse].map(|side| Some(Attached(side.as_ref()?, bridge)));
        let own = self.preconditioner.map(|callback| {
            Fallible(move |shifts: &[f64], block: &mut Block| {
                bridge.product(callback, block, self.is_complex(), Some(shifts)).map(|solved| *block = solved)
            })
        });
        let mut reuse =
            self.reuse.as_ref().map(|prepared| prepared.lock().unwrap_or_else(PoisonError::into_inner));
        let (mut request, plain) = (Request::default(), &self.plain);
        [request.mass, request.quotient, request.inverse] =
            operators.each_ref().map(|side| side.as_ref().map(|side| side as _));
        [request.deflate, request.start, request.guess, request.near_null, request.coordinates] =
            [&plain.deflate, &plain.start, &plain.guess, &plain.near_null, &plain.coordinates]
                .map(|given| Some(&given.as_ref()?.0));
        request.wanted = self.wanted;
        request.buckling = plain.buckling;
        request.fixed = &plain.fixed;
        (request.participation, request.mass_share) = (plain.participation, plain.mass_share);
        request.freedoms = plain.freedoms.as_deref();
        request.gradient = self.gradient.as_ref();
        request.smallest = plain.smallest;
        request.quotient_width = plain.quotient_width;
        request.quotient_takes_image = plain.quotient_takes_image;
        request.engine = self.engine;
        request.rank = plain.rank;
        request.max_rank = plain.max_rank;
        request.order = plain.order;
        request.error = plain.error;
        request.tolerance = plain.tol;
        request.max_iterations = plain.max_iterations;
        request.memory_budget = plain.memory;
        request.seed = plain.seed;
        request.observer = Some(Box::new(|progress| bridge.observe(self.observer, progress)));
        request.precond = self.precond;
        request.preconditioner = own.as_ref().map(|own| own as _);
        request.reuse = reuse.as_deref_mut();
        request.unknowns_per_node = plain.unknowns_per_node;
        request.inner = self.inner;
        request.inner_steps = plain.inner_steps;
        request.metric = self.metric;
        request.omega = self.omega;
        request.step = self.step;
        work(&Attached(&self.a, bridge), request)
    }
}
