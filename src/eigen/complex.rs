//! Complex problems are solved in their real form, which has each eigenvalue twice: with the vectors x and
//! i·x. This takes the user's blocks there, and picks complex vectors from the real ones.

use super::convergence::Found;
use super::problem::{Pairs, Problem};
use crate::dense::{ComplexBasis, Scalars, Space, picked};
use crate::monitor::Stats;
use crate::operator::{Pencil, Promoted};
use crate::{Block, ComplexBlock, Operator, Request, Result};

/// Real columns with the complex span of a user's block, which is a real form of so many `rows`, or real.
pub(crate) fn spanning(block: &Block, rows: usize) -> Block {
    if 2 * block.rows() == rows {
        ComplexBlock::from(block).real_form().with_times_i()
    } else if block.rows() == rows {
        block.with_times_i()
    } else {
        // The check of its shape will name it.
        block.clone()
    }
}

/// Passes a problem to `work`: as it is if it is real, and else with every operator and block in its real form.
pub(crate) fn in_real_form<R>(
    a: &dyn Operator,
    request: Request<'_>,
    stats: &Stats,
    work: impl FnOnce(&dyn Operator, Request<'_>) -> R,
) -> R {
    if !a.is_complex() && !request.mass.is_some_and(Operator::is_complex) {
        return work(a, request);
    }
    let rows = a.size().saturating_mul(if a.is_complex() { 1 } else { 2 });
    let operators = [Some(a), request.mass, request.quotient, request.inverse];
    let promoted = operators.map(|given| given.filter(|given| !given.is_complex()).map(Promoted));
    let spans = [request.start, request.guess, request.deflate, request.near_null]
        .map(|block| Some(spanning(block?, rows)));
    // A new binding, which may borrow the above.
    let (mut request, form) =
        (request, |at: usize| promoted[at].as_ref().map_or(operators[at], |form| Some(form)));
    (request.mass, request.quotient, request.inverse) = (form(1), form(2), form(3));
    [request.start, request.guess, request.deflate, request.near_null] = spans.each_ref().map(Option::as_ref);
    request.unknowns_per_node = request.unknowns_per_node.map(|size| size.saturating_mul(2));
    request.space = request.space.as_ref().map(Space::doubled);
    stats.unused(request.coordinates.take().is_some(), "the coordinates", "they serve real structures");
    work(form(0).unwrap_or(a), request)
}

/// Half as many complex pairs from real ones, the earlier ones first, and the real pair that each is mostly made of.
pub(super) fn complex_pairs(pencil: &Pencil<'_>, real: &Pairs) -> Result<(Pairs, Vec<usize>)> {
    let x = &real.vectors;
    let image = (!pencil.b.is_identity()).then(|| pencil.times_b(x)).transpose()?;
    let basis = ComplexBasis::new(&pencil.space, x, image.as_ref().unwrap_or(x), 2);
    drop(image);
    Ok((Pairs { values: picked(&real.values, &basis.chosen), vectors: basis.apply(x) }, basis.chosen))
}

/// The Ritz pairs of half as many complex vectors, picked from `real` ones. A real pencil keeps those.
pub(super) fn halved(problem: &Problem<'_>, mut real: Pairs) -> Result<Pairs> {
    if !problem.pencil.complex {
        return Ok(real);
    }
    real.vectors.keep_columns(real.len() / 2 * 2);
    let vectors = complex_pairs(problem.pencil, &real)?.0.vectors;
    drop(real);
    problem.ritz_pairs_in(Scalars::Complex, vectors)
}

/// The real pairs that those of a complex pencil stand for.
pub(super) fn doubled(pencil: &Pencil<'_>, found: Found) -> Found {
    if !pencil.complex {
        return found;
    }
    let (Found { pairs, verdict }, twice) = (found, |len: usize| Vec::from_iter((0..2 * len).map(|j| j / 2)));
    let vectors = Block::spread_beside(pairs.vectors.rows(), &[pairs.vectors.view()]);
    Found {
        pairs: Pairs { values: picked(&pairs.values, &twice(pairs.len())), vectors },
        verdict: verdict.select(&twice(verdict.residuals.len())),
    }
}
