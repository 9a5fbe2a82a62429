//! Works along the spectrum, run by run. Many pairs are found in slices, each around a shift of its
//! own, whose inertia tells how many values lie below it.

use super::blocks::{MAX_WIDTH, NEIGHBOURS, WIDTHS, block_width, capacity, starting_block};
use super::counter::IterationCounter;
use super::finish::Finish;
use super::locked::Locked;
use super::recurrence::Recurrence;
use super::run::{Ending, Task, run};
use crate::eigen::convergence::resolution;
use crate::eigen::engine::{Context, Found, Size};
use crate::eigen::problem::Pairs;
use crate::precond::Expect;
use crate::{Block, Inner, Result, Status};

/// The pairs of a slice. Its dense work grows as their square, and each slice costs a factor.
const SLICE: (usize, usize) = (100, 400);
/// A slice of s pairs takes about the time of this many times s² flops of a factorization, in each row.
const SLICE_FLOPS: f64 = 12.0;
/// A shift that passes too many values is tried again this much nearer, so many times.
const RETREAT: (f64, usize) = (0.3, 4);
/// Pairs that so many steps of inverse iteration cannot finish go to the next engine.
const REFINEMENTS: usize = 3;
/// Runs in a row that may find nothing.
const MAX_EMPTY_RUNS: usize = 6;

pub(super) fn size(count: usize, _: Inner, _: bool) -> Size {
    let (width, slice) = (block_width(count, 0.0), count.min(SLICE.1));
    let basis = capacity(slice, width);
    Size {
        width,
        vectors: (basis + 3 * width + count.max(2 * count - slice)) as f64,
        solves: (1.6 * count as f64 + 56.0).max(3.5 * count as f64),
    }
}

/// The dimension that a basis for `count` pairs needs beside them.
pub(crate) fn dimension(count: usize) -> usize {
    capacity(count.min(SLICE.1), WIDTHS.1) + 2 * WIDTHS.1
}

/// Moves the shift towards the eigenvalue `target`, from the safe value `from`, so that at most
/// `at_most` values lie below it. Returns whether it did.
fn move_shift(context: &mut Context<'_>, from: f64, target: f64, at_most: usize) -> Result<bool> {
    let mut step = target - from;
    for _ in 0..RETREAT.1 {
        if context.preconditioner.rebuild(-(from + step), Expect::Negative(at_most))? {
            return Ok(true);
        }
        step *= RETREAT.0;
    }
    Ok(false)
}

/// Runs until the `locked` pairs hold the wanted ones, and gives the status if they do not.
fn gather(
    context: &mut Context<'_>,
    mut known: Block,
    locked: &mut Locked,
    counter: &mut IterationCounter,
) -> Result<Option<Status>> {
    let (pencil, count, rows) = (context.problem.pencil, context.problem.count, known.rows() as f64);
    let cost = context.preconditioner.factor_cost().filter(|_| context.preconditioner.allows_negative());
    let mut width = block_width(count, cost.map_or(0.0, |cost| cost.entries / rows));
    let factor_flops = context.fallback.factor_flops(&context.preconditioner);
    let slice =
        cost.map_or(count, |_| ((factor_flops / SLICE_FLOPS / rows).sqrt() as usize).clamp(SLICE.0, SLICE.1));
    let (mut empty_runs, mut sliced, mut caution) = (0, false, 1.0);
    while empty_runs < MAX_EMPTY_RUNS {
        let (values, shift) = (locked.values(), context.preconditioner.base());
        let Some(below) =
            context.preconditioner.negative().checked_sub(values.partition_point(|&value| value < -shift))
        else {
            break;
        };
        let left = count.saturating_sub(values.len() + below).max(1);
        // The last slice may be larger, which spares a factor.
        let above =
            if 2 * (left + below) <= 3 * slice { count } else { slice.saturating_sub(below).max(slice / 4) };
        let capacity = capacity(below + above.min(left), width);
        if values.len() + capacity + 2 * width > context.problem.room {
            break;
        }
        let patience = cost.map_or(f64::INFINITY, |cost| {
            caution * context.fallback.solves_for_factor(cost) / capacity as f64
        });
        let start = starting_block(
            pencil,
            &mut |[_, image], out| context.preconditioner.solve_into(image, out),
            &mut context.random,
            width,
            &std::mem::take(&mut known),
            locked,
        )?;
        let deflated = if std::mem::take(&mut sliced) {
            Vec::from_iter(locked.latest(NEIGHBOURS))
        } else {
            locked.views()
        };
        let Some(recurrence) =
            Recurrence::new(pencil, deflated, start, (0.0, context.settings.tolerance), &mut context.random)?
        else {
            break;
        };
        let (pairs, ending) =
            run(context, recurrence, &Task { known: &values, below, above, capacity, patience }, counter)?;
        let spacing = pairs
            .values
            .last()
            .map(|last| (last - pairs.values[pairs.len() / 2]) / pairs.len().div_ceil(2) as f64);
        locked.add(pencil, pairs, &mut context.random)?;
        let found = locked.values();
        empty_runs = if found.len() > values.len() { 0 } else { empty_runs + 1 };
        let up_to = |bound: f64| found.partition_point(|&value| value <= bound);
        let counted = found.partition_point(|&value| value < -shift) == context.preconditioner.negative();
        match ending {
            Ending::Stopped(status) => return Ok(Some(status)),
            Ending::Reached(frontier) | Ending::Crowded(frontier) if counted && up_to(frontier) >= count => {
                return Ok(None);
            }
            Ending::Reached(frontier) if counted && cost.is_some() => {
                // Half of the next slice is to lie on each side of its shift.
                let (missing, step) = (count - up_to(frontier), spacing.unwrap_or(0.0));
                let next = if 2 * missing <= 3 * slice { missing } else { slice };
                let moved = step * next as f64 > resolution(pencil)
                    && move_shift(
                        context,
                        frontier,
                        frontier + 0.5 * step * next as f64,
                        found.len() + next + width,
                    )?;
                sliced = moved && found.len() - values.len() >= NEIGHBOURS;
            }
            Ending::Crowded(_) => width = (2 * width).min(MAX_WIDTH),
            Ending::Closer(closer, open) => {
                known = open;
                if !context
                    .preconditioner
                    .rebuild(closer, Expect::Negative(found.len() + left.min(slice) + width))?
                {
                    caution *= 2.0;
                }
            }
            Ending::Reached(_) | Ending::Dominant => {}
        }
    }
    Ok(Some(Status::Stalled))
}

pub(super) fn solve(context: &mut Context<'_>, start: Pairs) -> Result<Found> {
    let (pencil, count, settings) = (context.problem.pencil, context.problem.count, context.settings);
    pencil.stats.unused(settings.omega.is_some(), "ω", "a factor has one shift");
    pencil.stats.unused(
        settings.inner != Default::default(),
        "the inner method",
        "a factor needs no inner solve",
    );
    let (mut counter, mut locked) =
        (IterationCounter::new(count, settings.max_iterations), Locked::default());
    let stopped = gather(context, start.vectors, &mut locked, &mut counter)?;
    let Context { problem, preconditioner, random, monitor, .. } = context;
    let finish = Finish {
        problem,
        solve: &mut |block| preconditioner.solve(block),
        random,
        tolerance: settings.tolerance,
    };
    let best = locked.into_best(pencil.space.local(), count, &|value| value);
    let (pairs, judge) = finish.run(best, stopped.is_none(), REFINEMENTS)?;
    let status = counter.close(&pairs.values, &judge, stopped, pencil.stats, monitor);
    Ok(Found { pairs, verdict: judge.verdict(status) })
}
