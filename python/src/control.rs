//! Riccati equations and model reduction.

use crate::arrays::{Array, Given};
use crate::operands::{Attached, Described};
use crate::options::{begin, configured, optional};
use crate::results::{Reduced, Regulator, Run};
use pyo3::prelude::*;
use riemsolve::{Reduce, Riccati};

#[pyfunction]
pub fn riccati<'py>(
    operands: (Described<'py>, Option<Described<'py>>),
    ports: (Given, Given),
    max_rank: Option<usize>,
    options: &Bound<'py, PyAny>,
) -> PyResult<Regulator> {
    let (mut session, options) = begin(options)?;
    let (a, e) = (operands.0.take(&mut session)?, operands.1.map(|e| e.take(&mut session)).transpose()?);
    session.run(move |bridge| {
        let (a, e) = (Attached(&a, bridge), e.as_ref().map(|e| Attached(e, bridge)));
        configured!(solver = Riccati::new(&a, &ports.0.0, &ports.1.0), &options, bridge, false);
        optional!(solver; mass: &e, max_rank: max_rank);
        let found = solver.solve()?;
        let [factor, feedback] = [found.factor, found.feedback].map(|block| Array::new(block, false));
        Ok(Regulator {
            factor,
            feedback,
            residual: found.residual,
            run: Run::new(found.status, found.report),
        })
    })
}

#[pyfunction]
pub fn reduce<'py>(
    operands: (Described<'py>, Option<Described<'py>>),
    ports: (Given, Given),
    aim: (Option<usize>, Option<f64>),
    options: &Bound<'py, PyAny>,
) -> PyResult<Reduced> {
    let (mut session, options) = begin(options)?;
    let (a, e) = (operands.0.take(&mut session)?, operands.1.map(|e| e.take(&mut session)).transpose()?);
    session.run(move |bridge| {
        let (a, e) = (Attached(&a, bridge), e.as_ref().map(|e| Attached(e, bridge)));
        configured!(solver = Reduce::new(&a, &ports.0.0, &ports.1.0), &options, bridge, false);
        optional!(solver; mass: &e, order: aim.0, error: aim.1);
        let found = solver.solve()?;
        Ok(Reduced {
            blocks: [found.a, found.b, found.c, found.right, found.left]
                .map(|block| Array::new(block, false))
                .into(),
            hankel_values: found.hankel_values,
            error_bound: found.error_bound,
            h2_norm: found.h2_norm,
            response: found
                .response
                .iter()
                .map(|sample| [sample.frequency, sample.gain, sample.error])
                .collect(),
            run: Run::new(found.status, found.report),
        })
    })
}
