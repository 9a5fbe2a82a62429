//! Grassmann Rayleigh-quotient iteration (Absil, Mahony, Sepulchre and Van Dooren, 2002).
//!
//! It solves A Y − B Y XᵀAX = B X and takes Y's span. For Ritz vectors, column j of Y is a
//! multiple of xⱼ + zⱼ, where zⱼ is B-orthogonal to xⱼ alone and solves the direction's equation
//! at ω = 1. That form stays well conditioned as θⱼ converges.

use super::context::Context;
use super::line_search::Iterate;
use crate::descent::stop_reason;
use crate::eigen::convergence::Found;
use crate::eigen::direction::Point;
use crate::eigen::problem::Pairs;
use crate::krylov::{Stop, Tangency};
use crate::request::Settings;
use crate::{Block, Inner, Result};

/// Cubic convergence needs a handful of iterations; many more mean that the start was not local.
const DEFAULT_ITERATIONS: usize = 30;

pub(super) fn solve(context: &mut Context<'_>, start: Pairs) -> Result<Found> {
    let Context { problem, settings, preconditioner, monitor, random, .. } = context;
    let (limit, stats) = (settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS), problem.stats);
    stats.unused(settings.omega.is_some(), "ω", "refinement solves at ω = 1");
    stats.unused(
        settings.inner_steps.is_some(),
        "the number of inner steps",
        "refinement needs exact solves",
    );
    // The equations are indefinite.
    let settings = Settings { inner: Inner::Minres, ..*settings };
    let mut iterate = Iterate::new(problem, preconditioner, random, settings, start)?;
    loop {
        let assessment = iterate.assess()?;
        if let Some(status) = stop_reason(assessment, 1.0, limit, stats, monitor) {
            return Ok(iterate.found(status));
        }
        let Iterate {
            preconditioner, directions, pairs: Pairs { values: theta, vectors: x }, residual, ..
        } = &mut iterate;
        let mut columns = Vec::new();
        for j in 0..theta.len() {
            let point = Point {
                x: &x.select([j]),
                deflation: &problem.deflation,
                multipliers: &theta[j..=j],
                omegas: &[1.0],
            };
            let mut gradient = residual.select([j]);
            directions.solve(
                preconditioner,
                &point,
                Tangency::Horizontal,
                Stop::TIGHT.or_when(&monitor.pulses()),
                &mut gradient,
            )?;
            columns.push(gradient);
        }
        let gradients = Block::beside(x.rows(), &columns.iter().map(Block::view).collect::<Vec<_>>());
        iterate.retract(-1.0, &gradients)?;
        stats.count(|counts| counts.iterations += 1);
    }
}
