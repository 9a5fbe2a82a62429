//! Works through the wanted pairs: in one block if they are few, else in windows that are locked
//! one after the other.

use super::step::Lobpcg;
use crate::dense::max_abs;
use crate::eigen::complex::{doubled, halved};
use crate::eigen::convergence::{Found, Judge, Start, Verdict, lacks_witness};
use crate::eigen::engine::context::{Context, Size};
use crate::eigen::problem::Pairs;
use crate::eigen::residuals::Residuals;
use crate::eigen::start;
use crate::request::DEFAULT_ITERATIONS;
use crate::sparse::Csr;
use crate::{Block, Inner, Result, Status};
use std::ops::ControlFlow;

/// Up to this many pairs are found in one block. Beyond, its dense work would grow as their square.
pub(crate) const ONE_WINDOW: usize = 48;
/// The columns in the widest vector register.
const REGISTER: usize = 8;
/// The entries in a row of a solid.
const LONG_ROW: f64 = 50.0;
/// With their guards, so many pairs fill five vector registers.
pub(super) const WINDOW_PAIRS: usize = 32;
/// What a window typically takes with exact solves.
const TYPICAL_ITERATIONS: f64 = 16.0;
/// Windows converge this much further than asked, since their errors mix in the final rotation.
pub(super) const LOCKING_MARGIN: f64 = 0.2;
/// A second sweep mends that mixing; if a third does not, rounding is in the way.
const MAX_SWEEPS: usize = 3;

/// The pairs that each window locks.
fn window_pairs(count: usize) -> usize {
    if count <= ONE_WINDOW { count } else { count.div_ceil(count.div_ceil(WINDOW_PAIRS)) }
}

fn windows(count: usize) -> usize {
    count.div_ceil(window_pairs(count))
}

/// The columns of a window. Guards set the rate of the last pairs, and columns up to the next full
/// vector register are nearly free.
pub(super) fn block_width(count: usize) -> usize {
    let wanted = window_pairs(count);
    match wanted + (wanted / 5).max(2) {
        ..=4 => 4,
        width => width.next_multiple_of(REGISTER),
    }
}

pub(crate) fn size(count: usize, inner: Inner, weak: bool) -> Size {
    // X, P and Z; and the locked vectors, their images and their rotated copy.
    let (width, blocks) = (block_width(count), 3.0 + if weak { inner.blocks() } else { 0.5 });
    let locked = if width < count { 3 * count } else { 0 };
    Size {
        width,
        vectors: blocks * width as f64 + locked as f64,
        solves: TYPICAL_ITERATIONS * (width * windows(count)) as f64,
    }
}

/// A block after its iteration. The first `finished` pairs are to be locked, and the rest are guards.
pub(super) struct Window {
    pub(super) pairs: Pairs,
    pub(super) finished: usize,
    pub(super) verdict: Verdict,
}

/// What one window is to do.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    pub(super) wanted: usize,
    pub(super) width: usize,
    /// With none, it stops once the values are roughly known.
    pub(super) tolerance: Option<f64>,
}

/// Converges one window from the `known` columns. `warm` holds their values if they are the user's.
///
/// Only the iteration holds each complex vector once. The arguments and the result count real pairs.
pub(super) fn converge(
    context: &mut Context<'_>,
    mut known: Block,
    mut warm: Option<Vec<f64>>,
    Aim { wanted, width, tolerance }: Aim,
    earlier: &[f64],
) -> Result<Window> {
    let (count, floor) = (context.problem.count, context.problem.floor());
    let (pencil, copies) = (context.problem.pencil, context.problem.pencil.copies());
    let wanted = wanted.next_multiple_of(copies);
    // A product with long rows costs the bytes of the matrix, so a second register of guards is nearly free.
    let has_long_rows = |(matrix, _): (&Csr, _)| {
        matrix.space().total(matrix.stored() as f64) > LONG_ROW * matrix.space().global() as f64
    };
    let is_wide = width == REGISTER
        && context.preconditioner.is_multigrid()
        && pencil.stiffness_and_other().is_some_and(has_long_rows);
    let width =
        if is_wide { 2 * REGISTER } else { width }.min(context.problem.room - earlier.len()).max(wanted);
    let limit = context.settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS * windows(count));
    // Earlier values give zeros a scale, unless they are zeros themselves.
    let scale = Some(max_abs(earlier)).filter(|&scale| scale > floor).unwrap_or(0.0);
    loop {
        let Context { problem, settings, preconditioner, random, .. } = context;
        let with_modes = known.cols() == 0 && problem.deflation.is_empty();
        let start = start::filled(problem, preconditioner, random, known, wanted, width)?;
        let start = halved(problem, start)?;
        let exposure = start::exposure(problem, preconditioner, &start, with_modes);
        let judge = Judge::new(
            tolerance.unwrap_or(settings.tolerance),
            wanted / copies,
            scale,
            Some(Start { exposure, warm: warm.is_some() }),
        );
        let mut lobpcg = Lobpcg::new(problem, settings, start, wanted / copies, judge);
        lobpcg.is_rough = tolerance.is_none();
        let status = lobpcg.iterate(context, earlier, limit)?;
        let (found, finished) = lobpcg.into_found(status);
        let (Found { pairs, verdict }, finished) = (doubled(pencil, found), copies * finished);
        let is_spent = warm.as_ref().is_some_and(|start| lacks_witness(start, &pairs.values, wanted, floor));
        if !(is_spent && status.is_success() && finished == wanted) {
            return Ok(Window { pairs, finished, verdict });
        }
        let Pairs { values, vectors } = pairs.part(0..wanted);
        (known, warm) = (vectors, Some(values));
    }
}

pub(crate) fn solve(context: &mut Context<'_>, mut start: Pairs) -> Result<Found> {
    let (count, mut tolerance) = (context.problem.count, context.settings.tolerance);
    let mut sweeps = 0;
    loop {
        if windows(count) > 1 || sweeps > 0 {
            tolerance *= LOCKING_MARGIN;
        }
        let status = match sweep(context, start, tolerance)? {
            ControlFlow::Break(found) => return Ok(found),
            ControlFlow::Continue(status) => status,
        };
        let (pairs, judge) = unlocked(context)?;
        sweeps += 1;
        let status = match status.is_success() {
            true => judge.status().or((sweeps == MAX_SWEEPS).then_some(Status::Stalled)),
            false => Some(status),
        };
        if let Some(status) = status {
            return Ok(Found { pairs, verdict: judge.verdict(status) });
        }
        context.precondition()?;
        start = pairs;
    }
}

/// The Ritz pairs of all finished windows together, judged afresh.
pub(super) fn unlocked(context: &mut Context<'_>) -> Result<(Pairs, Judge)> {
    let problem = &mut context.problem;
    let locked = problem.deflation.unlock(problem.pencil.space.local());
    let pairs = problem.ritz_pairs(locked)?;
    let mut judge = Judge::finished(context.settings.tolerance, pairs.len());
    judge.examine(problem.pencil, &pairs, &Residuals::of(problem, &pairs)?, &vec![0.0; pairs.len()])?;
    Ok((pairs, judge))
}

/// Locks window after window, or breaks with the result if one holds it all. Each inherits the
/// guards of the last, and fills up with noise, so an eigenvalue may be repeated more often than a
/// block is wide.
fn sweep(context: &mut Context<'_>, start: Pairs, tolerance: f64) -> Result<ControlFlow<Found, Status>> {
    let count = context.problem.count;
    let (mut values, mut guards, mut overall) = (Vec::new(), start.vectors.select(0..0), Status::Converged);
    while values.len() < count {
        let wanted = window_pairs(count).min(count - values.len());
        let given = start.part(values.len().min(start.len())..(values.len() + wanted).min(start.len()));
        let (known, warm) =
            if given.len() == 0 { (guards, None) } else { (given.vectors, Some(given.values)) };
        let Window { pairs, finished, verdict } = converge(
            context,
            known,
            warm,
            Aim { wanted, width: block_width(count), tolerance: Some(tolerance) },
            &values,
        )?;
        if finished == count {
            return Ok(ControlFlow::Break(Found { pairs: pairs.part(0..count), verdict }));
        }
        overall = if overall.is_success() { verdict.status } else { overall };
        values.extend(&pairs.values[..finished]);
        guards = pairs.vectors.select(finished..pairs.len());
        context.problem.deflation.lock(context.problem.pencil, pairs.vectors.select(0..finished))?;
    }
    Ok(ControlFlow::Continue(overall))
}
