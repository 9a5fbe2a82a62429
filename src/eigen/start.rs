//! Starting blocks.

use super::problem::{Pairs, Problem, Solve, noise};
use crate::dense::{Random, Small};
use crate::operator::{Pencil, check_input};
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Result};

/// The share of smoothed noise in a start from multigrid's coarsest modes. Those may lack a mode
/// altogether, and the noise lets the iteration find it.
const NOISE_SHARE: f64 = 0.02;
/// In noise, a mode has less than this share of another's weight once in a thousand times.
pub(super) const FAIR_EXPOSURE: f64 = 1e-3;
/// A damped mode's share is taken as this part of its mean: noise spreads over several low modes.
const LUCK: f64 = 0.02;
/// Raw noise loses columns only where B is singular to rounding, and more tries would not help.
const REFILLS: usize = 3;

/// Noise after one step of inverse iteration.
pub(super) fn smoothed(
    problem: &Problem<'_>,
    solve: &mut Solve<'_>,
    random: &mut Random,
    cols: usize,
) -> Result<Block> {
    let pencil = problem.pencil;
    let mut block = noise(pencil, random, cols);
    problem.deflation.project(&pencil.space, &mut block);
    if !pencil.b.is_identity() {
        block = pencil.times_b(&block)?;
    }
    solve(&mut block).map(|()| block)
}

/// The same, with multigrid's modes if they can help.
fn fresh(
    problem: &Problem<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    random: &mut Random,
    cols: usize,
    with_modes: bool,
) -> Result<Block> {
    let (pencil, mut block) =
        (problem.pencil, smoothed(problem, &mut |block| preconditioner.solve(block), random, cols)?);
    if let Some(modes) = with_modes.then(|| preconditioner.lowest_modes(cols)).flatten() {
        let (sizes, wanted) = (pencil.space.column_norms(&block), pencil.space.column_norms(&modes));
        let shares = (0..cols).map(|j| {
            wanted
                .get(j)
                .filter(|&&size| size > 0.0 && sizes[j] > 0.0)
                .map_or(1.0, |size| NOISE_SHARE * size / sizes[j])
        });
        block.scale_columns(&shares.collect::<Vec<_>>());
        block.add_product(&modes, &Small::identity(cols).row_range(0..modes.cols()));
    }
    Ok(block)
}

/// The share of a start's column that any low mode is likely to make up.
///
/// A factor weighs modes by their values alone, and so does no preconditioner at all. The others
/// damp a mode on stiff rows as if it were a high one, and multigrid's own modes may lack it.
pub(super) fn exposure(
    problem: &Problem<'_>,
    preconditioner: &ShiftedPreconditioner<'_>,
    start: &Pairs,
    with_modes: bool,
) -> f64 {
    let pencil = problem.pencil;
    if preconditioner.is_impartial() {
        return FAIR_EXPOSURE;
    }
    // The residual's norm overlooks rows that are scaled down.
    let damping = (start.values[0] + preconditioner.base()).abs() * pencil.lightest_mass() / pencil.a.norm;
    let share = if with_modes { NOISE_SHARE } else { 1.0 };
    (LUCK * share * damping).min(FAIR_EXPOSURE)
}

/// Whether A x and B x of each column of a `guess` point the same way, as they do for an eigenvector. Collective.
pub(super) fn is_useful(pencil: &Pencil<'_>, guess: &Block) -> Result<bool> {
    check_input(&pencil.space, guess, "the guess")?;
    let (space, ax, bx) = (&pencil.space, pencil.times_a(guess)?, pencil.times_b(guess)?);
    let (dots, of_a, of_b) = (space.column_dots(&ax, &bx), space.column_norms(&ax), space.column_norms(&bx));
    Ok((0..dots.len()).all(|j| dots[j].abs() > 0.999 * of_a[j] * of_b[j]))
}

/// The lowest Ritz pairs of a start, which may have no columns: at most as many as are wanted.
pub(super) fn given(problem: &Problem<'_>, start: Block) -> Result<Pairs> {
    let pairs = ritz_pairs_of(problem, start)?;
    Ok(pairs.part(0..pairs.len().min(problem.count)))
}

/// All of them.
pub(super) fn ritz_pairs_of(problem: &Problem<'_>, start: Block) -> Result<Pairs> {
    let mut x = if start.cols() == 0 { Block::zeros(problem.pencil.space.local(), 0) } else { start };
    problem.make_feasible(&mut x)?;
    problem.ritz_pairs(x)
}

/// `width` Ritz pairs, from the `known` columns and fresh ones. At least `wanted` come back.
pub(super) fn filled(
    problem: &Problem<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    random: &mut Random,
    known: Block,
    wanted: usize,
    width: usize,
) -> Result<Pairs> {
    let with_modes = known.cols() == 0 && problem.deflation.is_empty();
    let mut first = |random: &mut Random, cols| fresh(problem, preconditioner, random, cols, with_modes);
    filled_from(problem, &mut first, random, known, wanted, width)
}

/// As [`filled`], where `first` gives the fresh columns that are tried first.
pub(super) fn filled_from(
    problem: &Problem<'_>,
    first: &mut dyn FnMut(&mut Random, usize) -> Result<Block>,
    random: &mut Random,
    known: Block,
    wanted: usize,
    width: usize,
) -> Result<Pairs> {
    let mut x = known;
    for attempt in 0..=REFILLS {
        let missing = width - x.cols();
        if missing > 0 {
            // A nearly singular preconditioner leaves few independent columns: raw noise fills up.
            let fresh = match attempt {
                0 => first(random, missing)?,
                _ => noise(problem.pencil, random, missing),
            };
            x = if x.cols() == 0 { fresh } else { Block::beside(x.rows(), &[x.view(), fresh.view()]) };
        }
        problem.make_feasible(&mut x)?;
        if x.cols() == width {
            break;
        }
    }
    ensure!(
        x.cols() >= wanted,
        NotDefinite,
        "only {} eigenvalues are finite to working precision: B is singular or indefinite",
        problem.deflation.locked() + x.cols()
    );
    problem.ritz_pairs(x)
}
