//! The state behind `riemsolve.Sweep`.

use crate::bridge::Session;
use crate::operands::{Attached, Described};
use crate::request::Call;
use crate::results::Spectrum;
use pyo3::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

#[pyclass(frozen, module = "riemsolve._core")]
pub struct Sweep(Arc<Mutex<riemsolve::Sweep>>);

#[pymethods]
impl Sweep {
    #[new]
    fn new(k: usize) -> Self {
        Self(Arc::new(Mutex::new(riemsolve::Sweep::new(k))))
    }

    fn solve<'py>(&self, a: Described<'py>, options: &Bound<'py, PyAny>) -> PyResult<Spectrum> {
        let ((session, call), sweep) = (Call::new(a, options)?, self.0.clone());
        session.run(move |bridge| {
            let mut sweep = sweep.lock().unwrap_or_else(PoisonError::into_inner);
            let pairs = call.with(bridge, |a, request| sweep.solve_with(a, request))?;
            Ok(Spectrum::of_pairs(pairs, call.is_complex(), None))
        })
    }

    fn derivatives<'py>(
        &self,
        py: Python<'py>,
        rates: [Option<Described<'py>>; 2],
        threads: usize,
    ) -> PyResult<Vec<Option<f64>>> {
        let (mut session, sweep) = (Session::new(py, threads), self.0.clone());
        let [of_a, of_b] = rates.map(|rate| rate.map(|rate| rate.take(&mut session)).transpose());
        let rates = [of_a?, of_b?];
        session.is_direct = true;
        session.run(move |bridge| {
            let rates = rates.each_ref().map(|rate| Some(Attached(rate.as_ref()?, bridge)));
            let [of_a, of_b] = rates.each_ref().map(|rate| rate.as_ref().map(|rate| rate as _));
            sweep.lock().unwrap_or_else(PoisonError::into_inner).derivatives(of_a, of_b)
        })
    }
}
