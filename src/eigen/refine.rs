//! Grassmann Rayleigh-quotient iteration (Absil, Mahony, Sepulchre and Van Dooren, 2002).
//!
//! It solves A Y − B Y XᵀAX = B X and takes Y's span. For Ritz vectors, column j of Y is a
//! multiple of xⱼ + zⱼ, where zⱼ is B-orthogonal to xⱼ alone and solves the direction's equation
//! at ω = 1. That form stays well conditioned as θⱼ converges.

use super::direction::Point;
use super::line_search::Iterate;
use super::run::{Found, Run};
use crate::descent::stop_reason;
use crate::krylov::{Stop, Tangency};
use crate::{Block, Inner, Result};

/// Cubic convergence needs a handful of iterations; many more mean that the start was not local.
const DEFAULT_ITERATIONS: usize = 30;

pub(super) fn solve(run: &mut Run<'_>) -> Result<Found> {
    let (limit, ledger) =
        (run.options.max_iterations.unwrap_or(DEFAULT_ITERATIONS), run.pencil.ledger.clone());
    // The equations are indefinite.
    run.directions.set_inner(Inner::Minres);
    let mut iterate = Iterate::new(run)?;
    loop {
        let assessment = iterate.assess()?;
        if let Some(status) = stop_reason(assessment, 1.0, limit, &ledger, &mut iterate.run.options.journal) {
            return Ok(iterate.found(status));
        }
        let Iterate { run, x, theta, residual, .. } = &mut iterate;
        let mut columns = Vec::new();
        for j in 0..theta.len() {
            let point = Point {
                x: &x.select([j]),
                deflation: &run.deflation,
                multipliers: &theta[j..=j],
                omegas: &[1.0],
            };
            let mut gradient = residual.select([j]);
            run.directions.solve(&point, Tangency::Horizontal, Stop::TIGHT, &mut gradient)?;
            columns.push(gradient);
        }
        let gradients = Block::beside(x.rows(), &columns.iter().map(Block::view).collect::<Vec<_>>());
        iterate.retract(-1.0, &gradients)?;
        ledger.count(|counts| counts.iterations += 1);
    }
}
