//! Works along the spectrum, run by run. Many pairs are found in slices, each around a shift of its
//! own, whose inertia tells how many values lie below it.

use super::finish::finish;
use super::locked::Locked;
use super::recurrence::Recurrence;
use super::run::{Ending, Pace, Task, run};
use crate::descent::{Assessment, stop_reason};
use crate::eigen::engine::{Context, Found, Size};
use crate::eigen::probes::combinations;
use crate::eigen::problem::{Pairs, noise};
use crate::precond::Expect;
use crate::{Block, Inner, Result, Status};

/// Narrow blocks need the fewest solves. The wider one reads a large factor or basis half as often.
const WIDTHS: (usize, usize) = (4, 8);
const WIDE_FROM_PAIRS: usize = 40;
const WIDE_FROM_ENTRIES_PER_ROW: f64 = 300.0;
/// A block that a repeated value fills is doubled, up to this.
const MAX_WIDTH: usize = 32;
/// The pairs of a slice. Its dense work grows as their square, and each slice costs a factor.
const SLICE: (usize, usize) = (100, 400);
/// A slice of s pairs takes about the time of this many times s² flops of a factorization, in each row.
const SLICE_FLOPS: f64 = 12.0;
/// A run is kept orthogonal to so many vectors of the last slice. The others are too far to converge again.
const NEIGHBOURS: usize = 24;
/// The share of noise in a warm start, which shows the modes that it lacks.
const WARM_NOISE: f64 = 1e-4;
/// A shift that passes too many values is tried again this much nearer, so many times.
const RETREAT: (f64, usize) = (0.3, 4);
/// Solved columns in an iteration, and the iterations for each such set of pairs.
const ITERATION_COLUMNS: (usize, usize) = (8, 40);
const DEFAULT_ITERATIONS: usize = 1000;
/// Runs in a row that may find nothing.
const MAX_BARREN: usize = 6;

fn capacity(pairs: usize, width: usize) -> usize {
    (2 * pairs + 6 * width).next_multiple_of(width)
}

pub(super) fn size(count: usize, _: Inner, _: bool) -> Size {
    let (width, slice) = (if count > WIDE_FROM_PAIRS { WIDTHS.1 } else { WIDTHS.0 }, count.min(SLICE.1));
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

/// Noise after a step of inverse iteration, with most of its weight on the `known` vectors if there are any.
fn starting_block(context: &mut Context<'_>, width: usize, known: &Block, locked: &Locked) -> Result<Block> {
    let Context { problem, preconditioner, random, .. } = context;
    let pencil = problem.pencil;
    let mut block = noise(pencil, random, width);
    if let Some(latest) = locked.latest(NEIGHBOURS) {
        // The solve would amplify dominant vectors until nothing else was left.
        block.add_products(&[latest], &pencil.mass_gram(&[latest], &block)?.scaled(-1.0));
    }
    if !pencil.b.is_identity() {
        block = pencil.times_b(&block)?;
    }
    preconditioner.apply(&vec![preconditioner.base(); width], &mut block)?;
    if known.cols() > 0 {
        let mixed = combinations(known, width, random);
        let sizes = pencil.space.column_norms(&mixed).into_iter().zip(pencil.space.column_norms(&block));
        let shares: Vec<f64> =
            sizes.map(|(known, noise)| WARM_NOISE * known / noise.max(f64::MIN_POSITIVE)).collect();
        block.combine(&shares, &mixed, &vec![1.0; width]);
    }
    Ok(block)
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
    pace: &mut Pace,
) -> Result<Option<Status>> {
    let (pencil, count, rows) = (context.problem.pencil, context.problem.count, known.rows() as f64);
    let cost = context.preconditioner.factor_cost().filter(|_| context.preconditioner.allows_negative());
    let heavy = cost.is_some_and(|cost| cost.entries > WIDE_FROM_ENTRIES_PER_ROW * rows);
    let mut width = if heavy || count > WIDE_FROM_PAIRS { WIDTHS.1 } else { WIDTHS.0 };
    let factor_flops = context.fallback.factor_flops(&context.preconditioner);
    let slice =
        cost.map_or(count, |_| ((factor_flops / SLICE_FLOPS / rows).sqrt() as usize).clamp(SLICE.0, SLICE.1));
    let (mut barren, mut sliced, mut caution) = (0, false, 1.0);
    while barren < MAX_BARREN {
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
        let start = starting_block(context, width, &std::mem::take(&mut known), locked)?;
        let deflated = if std::mem::take(&mut sliced) {
            Vec::from_iter(locked.latest(NEIGHBOURS))
        } else {
            locked.views()
        };
        let Some(recurrence) = Recurrence::new(pencil, deflated, start, &mut context.random)? else { break };
        let (pairs, ending) =
            run(context, recurrence, &Task { known: &values, below, above, capacity, patience }, pace)?;
        let spacing = pairs
            .values
            .last()
            .map(|last| (last - pairs.values[pairs.len() / 2]) / pairs.len().div_ceil(2) as f64);
        locked.add(pencil, pairs, &mut context.random)?;
        let found = locked.values();
        barren = if found.len() > values.len() { 0 } else { barren + 1 };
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
                let moved = step > 0.0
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
    pencil.ledger.unused(settings.omega.is_some(), "ω", "a factor has one shift");
    pencil.ledger.unused(
        settings.inner != Default::default(),
        "the inner method",
        "a factor needs no inner solve",
    );
    let (columns, mut locked) =
        ((2 * count).clamp(ITERATION_COLUMNS.0, ITERATION_COLUMNS.1), Locked::default());
    let limit = settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS * count.div_ceil(columns));
    let mut pace = Pace { columns, limit, solved: 0, residual: 1.0, cost: 0.0, done: 0 };
    let stopped = gather(context, start.vectors, &mut locked, &mut pace)?;
    let (pairs, judge) = finish(context, locked.into_lowest(pencil.space.local(), count), stopped.is_none())?;
    let status = stopped.or(judge.status()).unwrap_or(Status::Stalled);
    pencil.ledger.count(|counts| counts.iterations += usize::from(pace.solved > 0 && stopped.is_none()));
    let cost = 0.5 * pairs.values.iter().sum::<f64>();
    let assessment = Assessment { cost, residual: judge.worst(), size: judge.done(), verdict: Some(status) };
    stop_reason(assessment, 0.0, limit, &pencil.ledger, &mut context.journal);
    Ok(Found { pairs, verdict: judge.verdict(status) })
}
