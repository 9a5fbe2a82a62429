//! Solves one benchmark problem, and checks the result.

use super::Arguments;
use super::problem::Problem;
use crate::summary::{Around, Summary};
use riemsolve::{Eigenpairs, Eigs, Lyapunov, Request, Result};
use serde_json::{Value, json};
use std::time::Instant;

/// The largest ‖Ax − λBx‖ / (|λ| ‖Bx‖), computed apart from the solver, a column at a time.
fn recomputed_residual(problem: &Problem, pairs: &Eigenpairs) -> Result<f64> {
    /// Values below this share of the largest are zeros, and are judged against that.
    const ZERO: f64 = 1e-9;
    let largest = pairs.values.iter().fold(0.0f64, |largest, value| largest.max(value.abs()));
    let norm_a = problem.a.triplets().fold(0.0f64, |norm, (_, _, value)| norm.max(value.abs()));
    let norm = |values: &mut dyn Iterator<Item = f64>| values.map(|value| value * value).sum::<f64>().sqrt();
    let mut worst = 0.0f64;
    for (j, &value) in pairs.values.iter().enumerate() {
        let x = riemsolve::Block::from_fn(problem.a.rows(), 1, |i, _| pairs.vectors[(i, j)]);
        let (ax, bx) =
            (problem.a.times(&x)?, problem.b.as_ref().map_or_else(|| Ok(x.clone()), |b| b.times(&x))?);
        let residual = norm(&mut ax.as_slice().iter().zip(bx.as_slice()).map(|(ax, bx)| ax - value * bx));
        let scale = if value.abs() > ZERO * largest { value.abs() } else { largest }
            * norm(&mut bx.as_slice().iter().copied());
        // A scale that is itself rounding means that every value is zero.
        let whole = norm_a * norm(&mut x.as_slice().iter().copied());
        worst = worst.max(
            residual
                / if problem.graph && scale <= 1e-13 * whole { whole } else { scale }.max(f64::MIN_POSITIVE),
        );
    }
    Ok(worst)
}

pub fn measure(name: &str, problem: &Problem, arguments: &Arguments) -> Result<Value> {
    let (started, n) = (Instant::now(), problem.a.rows());
    let around = || Around { read: problem.seconds, setup: 0.0, work: started.elapsed().as_secs_f64() };
    let mut request = Request::default();
    request.mass = problem.b.as_ref().map(|b| b as _);
    (request.tolerance, request.precond, request.seed) =
        (Some(arguments.tol), arguments.precond, arguments.seed);
    if let Some(sources) = &problem.sources {
        let gramian = Lyapunov::new(&problem.a, sources).request(request).solve()?;
        let own = json!({"problem": name, "unknowns": n, "size": gramian.factor.cols(), "residual": gramian.residual});
        return Ok(
            Summary { status: gramian.status, report: &gramian.report, around: around() }.json(None, own)
        );
    }
    let pairs = Eigs::new(&problem.a, problem.count.min(n)).request(request).solve()?;
    let own =
        json!({"problem": name, "unknowns": n, "size": pairs.values.len(), "eigenvalues": pairs.values});
    let mut result =
        Summary { status: pairs.status, report: &pairs.report, around: around() }.json(None, own);
    result["residual"] = json!(recomputed_residual(problem, &pairs)?);
    Ok(result)
}
