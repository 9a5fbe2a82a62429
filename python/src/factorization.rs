//! The factors of a matrix, as a solver.

use crate::arrays::{Array, Given};
use crate::bridge::Session;
use crate::operands::Described;
use crate::request::Call;
use pyo3::prelude::*;
use riemsolve::ComplexBlock;
use std::sync::{Mutex, PoisonError};

#[pyclass(frozen, module = "riemsolve._core")]
pub struct Factorization {
    factors: Mutex<riemsolve::Factorization>,
    threads: usize,
    /// The numbers of positive and of negative eigenvalues.
    #[pyo3(get)]
    inertia: Option<(usize, usize)>,
}

#[pymethods]
impl Factorization {
    #[new]
    fn new<'py>(a: Described<'py>, options: &Bound<'py, PyAny>) -> PyResult<Self> {
        let (session, mut call) = Call::new(a, options)?;
        let threads = session.threads;
        let factors =
            session.run(move |bridge| call.finish(bridge, |a, _| riemsolve::Factorization::new(a)))?;
        let inertia = factors.inertia().map(|inertia| (inertia.positive, inertia.negative));
        Ok(Self { factors: Mutex::new(factors), threads, inertia })
    }

    fn solve(&self, py: Python<'_>, right: Given, is_complex: bool, adjoint: bool) -> PyResult<Array> {
        let solved = Session::new(py, self.threads).wait_for(|| {
            let mut factors = self.factors.lock().unwrap_or_else(PoisonError::into_inner);
            match (is_complex, adjoint) {
                (false, false) => factors.solve(&right.0),
                (false, true) => factors.solve_transposed(&right.0),
                (true, false) => {
                    Ok(factors.solve_complex(&ComplexBlock::from_real_form(right.0)?)?.into_real_form())
                }
                (true, true) => {
                    Ok(factors.solve_adjoint(&ComplexBlock::from_real_form(right.0)?)?.into_real_form())
                }
            }
        })?;
        Ok(Array::new(solved, is_complex))
    }
}
