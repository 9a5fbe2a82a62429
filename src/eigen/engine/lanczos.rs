//! Block Lanczos at the lowest end, on the preconditioner's Cholesky factor.

use super::context::{Context, Size};
use crate::eigen::convergence::Found;
use crate::eigen::lanczos::{Lanczos, ShiftedSolve, block_width, capacity};
use crate::eigen::problem::Pairs;
use crate::eigen::shifted::{CholeskySolve, ShiftInvert};
use crate::{Result, Wanted};

pub(super) fn size(count: usize) -> Size {
    let width = block_width(count, 0.0);
    Size {
        width,
        vectors: (capacity(count, width) + 3 * width + count) as f64,
        solves: (1.6 * count as f64 + 56.0).max(3.5 * count as f64),
    }
}

pub(super) fn solve(context: &mut Context<'_>, start: Pairs) -> Result<Found> {
    let Context { problem, question, settings, preconditioner, fallback, random, monitor, .. } = context;
    problem.stats.unused(settings.omega.is_some(), "ω", "a factor has one shift");
    problem.stats.unused(
        settings.inner != Default::default(),
        "the inner method",
        "a factor needs no inner solve",
    );
    let solver = &mut CholeskySolve { preconditioner, fallback };
    let (question, centre) = (question.oriented(problem.count, Wanted::default()), Some(solver.shift()));
    let transform = &mut ShiftInvert::new(problem, solver, question, centre, settings.tolerance);
    Lanczos { problem, transform, random, settings: *settings, radius: None }.solve(start.vectors, monitor)
}
