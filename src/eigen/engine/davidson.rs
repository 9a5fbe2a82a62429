//! Block Jacobi–Davidson (Sleijpen and van der Vorst, 1996), for the pairs nearest a target.
//!
//! Its correction equation is the paper's at ω = 1. That is indefinite here, so MINRES solves it, with a definite
//! preconditioner. Corrections are kept B-orthogonal to a wide block, which takes the values nearest zero out of that
//! equation. Ritz values inside a spectrum can be spurious, so the block is chosen by harmonic ones (Morgan, 1991).

use super::context::Context;
use crate::dense::{Small, ascending, max_abs, negatives, picked};
use crate::descent::{Assessment, stop_reason};
use crate::eigen::convergence::{Found, Judge, State};
use crate::eigen::direction::{Directions, Point};
use crate::eigen::problem::{Pairs, Problem, require_memory};
use crate::eigen::residuals::Residuals;
use crate::eigen::start;
use crate::krylov::{Stop, Tangency};
use crate::precond::ShiftedPreconditioner;
use crate::request::DEFAULT_ITERATIONS;
use crate::{Block, Inner, Metric, Result, Status};

/// The least guards in the block.
const GUARDS: usize = 12;
/// The search space keeps so many blocks, and gets one more in each iteration.
const KEPT_BLOCKS: usize = 3;
/// A pair is resolved once its value is known to this share of the distance from the target to the block's middle pair.
const RESOLVED: f64 = 0.2;
/// Harmonic values are taken this share of that distance beside the target, which may be an eigenvalue.
const BESIDE: f64 = 0.03;
/// Inner solves gain a digit while the pairs are sought, and up to so much once they are resolved.
const SEEKING: f64 = 0.1;
const FINEST: f64 = 1e-3;
/// While they are sought, a residual soon lies too near the target to fall. So solves are short at first, and grow.
const FIRST_STEPS: usize = 100;
const GROWTH: f64 = 1.3;
const MAX_STEPS: usize = 3000;
/// A run has stalled if so many iterations have not halved its residual.
const STALL: usize = 12;

/// The wanted pairs and their guards.
fn block_width(count: usize) -> usize {
    (count + count / 2 + GUARDS).next_multiple_of(8)
}

/// A − `shift` B and B times `x`, each with its image under the preconditioner. The inner product of that hides the rough
/// noise in a residual, which moves no value.
fn images(
    problem: &Problem<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    x: &Block,
    shifts: &[f64],
) -> Result<[Block; 3]> {
    let (pencil, mut shifted) = (problem.pencil, Block::default());
    pencil.combine(x, 1.0, &negatives(shifts), &mut shifted)?;
    problem.deflation.project_residual(&pencil.space, &mut shifted);
    let mut solved = shifted.clone();
    preconditioner.solve(&mut solved)?;
    Ok([solved, shifted, pencil.times_b(x)?])
}

/// Turns the `basis` so that the harmonic vectors nearest to `shift` come first, and keeps so many.
fn sort_harmonically(
    problem: &Problem<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    basis: &mut Block,
    shift: f64,
    kept: usize,
) -> Result<()> {
    let (space, size, kept) = (&problem.pencil.space, basis.cols(), kept.min(basis.cols()));
    let [solved, shifted, weighed] = images(problem, preconditioner, basis, &vec![shift; size])?;
    let vectors = space.gram(&solved, &shifted).solve(&space.gram(&solved, &weighed)).dominant_vectors();
    let orthonormal = |mut rotation: Small| {
        // Gram–Schmidt keeps the span of the first columns.
        (0..2).for_each(|_| rotation = rotation.mul(&rotation.t_mul(&rotation).gram_schmidt(1e-14)));
        let lengths = rotation.column_norms();
        Some(rotation.select((0..size).filter(|&j| lengths[j] > 0.5).take(kept)))
            .filter(|rotation| rotation.cols() == kept)
    };
    // All ranks must take the very same one.
    let mut rotation = vectors
        .and_then(orthonormal)
        .unwrap_or_else(|| Small::identity(size).select(0..kept))
        .scaled(f64::from(space.rank() == 0));
    space.sum_over_ranks(rotation.as_mut_slice());
    basis.transform(&rotation);
    Ok(())
}

/// The Ritz pairs of a block, the nearest to the `target` first, and about how far each value is from an eigenvalue.
fn nearest_pairs(
    problem: &Problem<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    block: Block,
    target: f64,
) -> Result<(Pairs, Vec<f64>)> {
    let (space, pairs) = (&problem.pencil.space, problem.ritz_pairs(block)?);
    let [mut solved, residuals, weighed] = images(problem, preconditioner, &pairs.vectors, &pairs.values)?;
    let squares = space.column_dots(&solved, &residuals);
    solved.assign(weighed.view());
    preconditioner.solve(&mut solved)?;
    let spreads = Vec::from_iter(
        squares
            .into_iter()
            .zip(space.column_dots(&solved, &weighed))
            .map(|(square, unit)| (square / unit).abs().sqrt()),
    );
    let mut order = ascending(&Vec::from_iter(
        pairs.values.iter().zip(&spreads).map(|(value, spread)| (value - target).hypot(*spread)),
    ));
    // The judge takes the wanted pairs in ascending order.
    order[..problem.count].sort_unstable();
    Ok((pairs.select(&order), picked(&spreads, &order)))
}

/// `basis` and what is new in `more`, B-orthonormal.
fn extended(problem: &Problem<'_>, basis: &Block, mut more: Block) -> Result<Block> {
    for _ in 0..2 {
        more.add_product(basis, &problem.pencil.mass_gram(&[basis.view()], &more)?.scaled(-1.0));
        problem.make_feasible(&mut more)?;
    }
    Ok(Block::beside(basis.rows(), &[basis.view(), more.view()]))
}

/// `None` if the space or the memory is too small for its basis. The preconditioner must be built.
pub(crate) fn by_davidson(context: &mut Context<'_>, target: f64, start: Block) -> Result<Option<Found>> {
    let budget = context.budget();
    let Context { problem, settings, preconditioner, monitor, random, .. } = context;
    let Problem { pencil, stats, count, room, .. } = *problem;
    let (width, limit) = (block_width(count), settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS));
    let bytes =
        8.0 * ((4 * KEPT_BLOCKS + 4) as f64 + Inner::Minres.blocks()) * (width * pencil.space.local()) as f64;
    if room < 2 * (KEPT_BLOCKS + 1) * width || require_memory(pencil, count, bytes, budget).is_err() {
        return Ok(None);
    }
    // The guards are always noise, since a start may lack a pair.
    let given = start::ritz_pairs_of(problem, start)?;
    let nearest = ascending(&Vec::from_iter(given.values.iter().map(|value| (value - target).abs())));
    let known = given.vectors.select(nearest.into_iter().take(count));
    let mut noise = |random: &mut _, cols| {
        start::smoothed(problem, &mut |block| preconditioner.solve(block), random, cols)
    };
    let mut basis = start::filled_from(problem, &mut noise, random, known, width, width)?.vectors;
    let mut directions = Directions::new(pencil, Metric::Cost, Inner::Minres);
    let mut judge = Judge::new(settings.tolerance, count, 0.0, None);
    let mut most = FIRST_STEPS;
    let (mut previous, mut best, mut idle) = (Vec::<f64>::new(), f64::INFINITY, 0);
    loop {
        let (pairs, spreads) =
            nearest_pairs(problem, preconditioner, basis.select(0..width.min(basis.cols())), target)?;
        let movement =
            |value: &f64| previous.iter().map(|old| (old - value).abs()).fold(f64::INFINITY, f64::min);
        let mut z = Block::default();
        let residuals = Residuals::of_ritz(problem, &pairs, &Vec::from_iter(0..pairs.len()), &mut z)?;
        judge.examine(pencil, &pairs, &residuals, &Vec::from_iter(pairs.values.iter().map(movement)))?;

        // Guards that came from noise and are resolved show that nothing nearer is left.
        let (distance, middle) = (|j: usize| (pairs.values[j] - target).abs(), (count + pairs.len()) / 2);
        let (radius, furthest) =
            (distance(middle).hypot(spreads[middle]), (0..count).map(distance).fold(0.0, f64::max));
        let is_done = |j: usize| judge.states[j] != State::Open;
        let is_found = (0..=middle).all(|j| spreads[j] <= RESOLVED * radius || is_done(j));
        let needs_work = |&j: &usize| {
            !is_found || (!is_done(j) && (j < count || (j <= middle && distance(j) - spreads[j] < furthest)))
        };
        let open = Vec::from_iter((0..pairs.len()).filter(needs_work));
        judge.complete = open.is_empty();

        let level = if is_found {
            open.iter().map(|&j| judge.residuals[j]).fold(0.0, f64::max)
        } else {
            max_abs(&spreads[..=middle]) / (target + preconditioner.base()).abs().max(radius)
        };
        (best, idle) = if level < 0.5 * best { (level, 0) } else { (best, idle + 1) };
        let verdict = judge.status().or((idle > STALL).then_some(Status::Stalled));
        let cost = 0.5 * pairs.values[..count].iter().sum::<f64>();
        let assessment = Assessment { cost, residual: judge.worst(), size: judge.done(), verdict };
        if let Some(status) = stop_reason(assessment, 1.0, limit, stats, monitor) {
            return Ok(Some(Found { pairs: pairs.part(0..count), verdict: judge.verdict(status) }));
        }
        let stop = Stop::new(
            if is_found { (SEEKING * settings.tolerance / level).clamp(FINEST, SEEKING) } else { SEEKING },
            if is_found { MAX_STEPS } else { most },
        );
        let shifts = Vec::from_iter(open.iter().map(|&j| if is_found { pairs.values[j] } else { target }));
        let point = Point {
            x: &pairs.vectors,
            deflation: &problem.deflation,
            multipliers: &shifts,
            omegas: &vec![1.0; open.len()],
        };
        z = z.select(open);
        let steps = directions
            .solve(preconditioner, &point, Tangency::Horizontal, stop.or_when(&monitor.pulses()), &mut z)?
            .steps;
        if steps == most {
            most = MAX_STEPS.min((GROWTH * most as f64) as usize);
        }
        basis = extended(problem, &basis, z)?;
        sort_harmonically(
            problem,
            preconditioner,
            &mut basis,
            target + BESIDE * radius,
            KEPT_BLOCKS * width,
        )?;
        previous = pairs.values;
        stats.count(|counts| counts.iterations += 1);
    }
}
