//! The extension behind the Python package `riemsolve`. That package checks and converts all arguments.

#![warn(clippy::undocumented_unsafe_blocks)]

mod arrays;
mod bridge;
mod factorization;
mod files;
mod general;
mod operands;
mod request;
mod results;
mod sweep;

use arrays::{Array, Given};
use operands::Described;
use pyo3::prelude::*;
use request::Call;
use results::{Factor, Prepared, Reduced, Regulator, Run, Spectrum};
use riemsolve::{Eigs, Lyapunov, Operator, Reduce, Request, Riccati, Svd, Verification};

#[pyfunction]
fn eigs<'py>(
    a: Described<'py>,
    k: usize,
    refine: bool,
    verify: bool,
    options: &Bound<'py, PyAny>,
) -> PyResult<Spectrum> {
    let (session, mut call) = Call::new(a, options)?;
    session.run(move |bridge| {
        let solve = |a: &dyn Operator, request: Request<'_>| {
            let solver = Eigs::new(a, k).request(request);
            if refine { solver.refine() } else { solver.solve() }
        };
        let pairs = if verify { call.with(bridge, solve) } else { call.finish(bridge, solve) }?;
        let count = || match pairs.status.is_success() {
            true => call.with(bridge, |a, request| Eigs::new(a, k).request(request).verify(&pairs.values)),
            false => Ok(Verification::Undecided("the values have not converged".into())),
        };
        let found = verify.then(count).transpose()?;

        Ok(Spectrum::of_pairs(pairs, call.is_complex(), found))
    })
}

#[pyfunction]
fn count<'py>(
    a: Described<'py>,
    low: f64,
    high: f64,
    options: &Bound<'py, PyAny>,
) -> PyResult<(usize, Vec<String>)> {
    let (session, call) = Call::new(a, options)?;
    let found = session.run(move |bridge| {
        call.with(bridge, |a, request| Eigs::new(a, 0).request(request).count_with_notes(low, high))
    })?;
    Ok((found.count, found.notes))
}

#[pyfunction]
fn prepare<'py>(a: Described<'py>, k: usize, options: &Bound<'py, PyAny>) -> PyResult<Prepared> {
    let (session, call) = Call::new(a, options)?;
    session
        .run(move |bridge| call.with(bridge, |a, request| Eigs::new(a, k).request(request).prepare()))
        .map(Prepared::new)
}

#[pyfunction]
fn svd<'py>(a: Described<'py>, k: usize, options: &Bound<'py, PyAny>) -> PyResult<Spectrum> {
    let (session, call) = Call::new(a, options)?;
    session.run(move |bridge| {
        let found =
            call.with(bridge, |_, request| Svd::new(call.a.rectangular(bridge), k).request(request).solve())?;
        Ok(Spectrum {
            values: found.values,
            errors: found.errors,
            residuals: found.residuals,
            blocks: [found.left, found.right].map(|side| Array::new(side, call.is_complex())).into(),
            masses: None,
            proved: false,
            verified: None,
            verification: None,
            run: Run::new(found.status, found.report),
        })
    })
}

#[pyfunction]
fn lyapunov<'py>(a: Described<'py>, f: Given, options: &Bound<'py, PyAny>) -> PyResult<Factor> {
    let (session, call) = Call::new(a, options)?;
    let found = session
        .run(move |bridge| call.with(bridge, |a, request| Lyapunov::new(a, &f.0).request(request).solve()))?;
    Ok(Factor {
        factor: Array::new(found.factor, false),
        residual: found.residual,
        negated: found.negated,
        transposed: found.transposed,
        run: Run::new(found.status, found.report),
    })
}

#[pyfunction]
fn prepare_lyapunov<'py>(a: Described<'py>, f: Given, options: &Bound<'py, PyAny>) -> PyResult<Prepared> {
    let (session, call) = Call::new(a, options)?;
    session
        .run(move |bridge| call.with(bridge, |a, request| Lyapunov::new(a, &f.0).request(request).prepare()))
        .map(Prepared::new)
}

#[pyfunction]
fn riccati<'py>(a: Described<'py>, b: Given, c: Given, options: &Bound<'py, PyAny>) -> PyResult<Regulator> {
    let (session, call) = Call::new(a, options)?;
    let found = session.run(move |bridge| {
        call.with(bridge, |a, request| Riccati::new(a, &b.0, &c.0).request(request).solve())
    })?;
    let [factor, feedback] = [found.factor, found.feedback].map(|block| Array::new(block, false));
    Ok(Regulator { factor, feedback, residual: found.residual, run: Run::new(found.status, found.report) })
}

#[pyfunction]
fn reduce<'py>(a: Described<'py>, b: Given, c: Given, options: &Bound<'py, PyAny>) -> PyResult<Reduced> {
    let (session, call) = Call::new(a, options)?;
    let found = session.run(move |bridge| {
        call.with(bridge, |a, request| Reduce::new(a, &b.0, &c.0).request(request).solve())
    })?;
    Ok(Reduced {
        blocks: [found.a, found.b, found.c, found.right, found.left]
            .map(|block| Array::new(block, false))
            .into(),
        hankel_values: found.hankel_values,
        error_bound: found.error_bound,
        h2_norm: found.h2_norm,
        response: found.response.iter().map(|sample| [sample.frequency, sample.gain, sample.error]).collect(),
        run: Run::new(found.status, found.report),
    })
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{
        Prepared, bridge::Error, count, eigs, factorization::Factorization, files::freedoms,
        files::laplacian, files::read, general::general, lyapunov, prepare, prepare_lyapunov, reduce,
        riccati, svd, sweep::Sweep,
    };
}
