//! The options that the solvers share, from the dictionary that `riemsolve._options` fills.

use crate::arrays::Given;
use crate::bridge::{Callback, Session};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use riemsolve::{Inner, Metric, Omega, Precond, Step};
use std::sync::{Arc, Mutex};

/// A preconditioner that is built once, for any number of solves: pass it as `reuse`.
#[pyclass(frozen, module = "riemsolve")]
pub struct Prepared(pub Arc<Mutex<riemsolve::Prepared>>);

#[derive(FromPyObject)]
enum Weight {
    Fixed(f64),
    Rule(String),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Words<'py> {
    pub threads: usize,
    precond: String,
    inner: String,
    metric: String,
    step: String,
    omega: Option<Weight>,
    preconditioner: Option<Bound<'py, PyAny>>,
    observer: Option<Bound<'py, PyAny>>,
    reuse: Option<Bound<'py, Prepared>>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Numbers {
    pub tol: Option<f64>,
    pub seed: u64,
    pub max_iterations: Option<usize>,
    pub memory: Option<u64>,
    pub inner_steps: Option<usize>,
    pub unknowns_per_node: Option<usize>,
    pub start: Option<Given>,
    pub near_null: Option<Given>,
    pub coordinates: Option<Given>,
}

pub struct Options {
    pub numbers: Numbers,
    pub precond: Precond,
    pub inner: Inner,
    pub metric: Metric,
    pub step: Step,
    pub omega: Option<Omega>,
    pub preconditioner: Option<Callback>,
    pub observer: Option<Callback>,
    pub reuse: Option<Arc<Mutex<riemsolve::Prepared>>>,
}

pub fn choose<T: Copy>(option: &str, word: &str, names: &[(&str, T)]) -> PyResult<T> {
    names.iter().find(|(name, _)| *name == word).map(|(_, value)| *value).ok_or_else(|| {
        let known: Vec<&str> = names.iter().map(|(name, _)| *name).collect();
        PyValueError::new_err(format!("{option} must be one of {}, not {word:?}", known.join(", ")))
    })
}

/// The options, and a session with their threads and callbacks.
pub fn begin<'py>(given: &Bound<'py, PyAny>) -> PyResult<(Session<'py>, Options)> {
    let words: Words<'py> = given.extract()?;
    let mut session = Session::new(given.py(), words.threads)?;
    let preconditioners = [
        ("auto", Precond::Auto),
        ("multigrid", Precond::Multigrid),
        ("cholesky", Precond::Cholesky),
        ("jacobi", Precond::Jacobi),
        ("none", Precond::None),
    ];
    let omega = words.omega.map(|weight| match weight {
        Weight::Fixed(omega) => Ok(Omega::Fixed(omega)),
        Weight::Rule(rule) => {
            choose("omega", &rule, &[("adaptive", Omega::Adaptive), ("doubling", Omega::Doubling)])
        }
    });
    let options = Options {
        numbers: given.extract()?,
        precond: choose("precond", &words.precond, &preconditioners)?,
        inner: choose("inner", &words.inner, &[("cg", Inner::Cg), ("minres", Inner::Minres)])?,
        metric: choose(
            "metric",
            &words.metric,
            &[("cost", Metric::Cost), ("constraint", Metric::Constraint), ("euclidean", Metric::Euclidean)],
        )?,
        step: choose(
            "step",
            &words.step,
            &[("subspace", Step::Subspace), ("line-search", Step::LineSearch)],
        )?,
        omega: omega.transpose()?,
        preconditioner: words.preconditioner.map(|callable| session.register(callable)),
        observer: words.observer.map(|callable| session.register(callable)),
        reuse: words.reuse.map(|prepared| prepared.get().0.clone()),
    };
    Ok((session, options))
}

/// Calls each of a builder's methods whose value is `Some`.
macro_rules! optional {
    ($solver:ident; $($method:ident: $value:expr),+) => {
        $(if let Some(value) = $value { $solver = $solver.$method(value); })+
    };
}

/// Declares `$solver`: the builder `$new` with the shared options.
macro_rules! configured {
    ($solver:ident = $new:expr, $options:expr, $bridge:expr, $complex:expr) => {
        let (options, bridge): (&$crate::options::Options, &$crate::bridge::Bridge) = ($options, $bridge);
        let own = options.preconditioner.map(|callback| {
            riemsolve::Fallible(move |shifts: &[f64], block: &mut riemsolve::Block| bridge.product(callback, block, $complex, Some(shifts)).map(|solved| *block = solved))
        });
        let mut prepared = options.reuse.as_ref().map(|prepared| prepared.lock().unwrap_or_else(std::sync::PoisonError::into_inner));
        let (numbers, block) = (&options.numbers, $crate::options::block);
        let mut $solver = $new.seed(numbers.seed).precond(options.precond).inner(options.inner);
        $solver = $solver.metric(options.metric).step(options.step).observer(|progress| bridge.observe(options.observer, progress));
        $crate::options::optional!($solver; tolerance: numbers.tol, max_iterations: numbers.max_iterations, memory_budget: numbers.memory,
            inner_steps: numbers.inner_steps, unknowns_per_node: numbers.unknowns_per_node, omega: options.omega,
            start: block(&numbers.start), near_null: block(&numbers.near_null), coordinates: block(&numbers.coordinates),
            preconditioner: &own, reuse: prepared.as_deref_mut());
    };
}

pub fn block(given: &Option<Given>) -> Option<&riemsolve::Block> {
    given.as_ref().map(|given| &given.0)
}

pub(crate) use {configured, optional};
