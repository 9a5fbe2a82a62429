//! Every pair in an interval, and many pairs at the lowest end.

use super::parts::{Subsolver, join};
use super::shifts::note_unused_options;
use crate::eigen::convergence::Answer;
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::engine::Context;
use crate::eigen::inertia::{Bound, Inertia};
use crate::eigen::lanczos::dimension;
use crate::eigen::plan::end_for;
use crate::eigen::problem::{Problem, finite_eigenvalues};
use crate::eigen::slicer::{SLICED_FROM, Slice, Slicer, most_pairs};
use crate::eigen::start;
use crate::eigen::task::Goal;
use crate::eigen::transformation::{Question, SpectrumEnd};
use crate::{Block, Result, Status, Wanted, Which};

/// The pairs that a search for an interval begins with, where there is no count.
const FIRST_GUESS: usize = 12;
/// The sum of a row's magnitudes is seldom more than this many typical values.
const ROW_SUM: f64 = 16.0;

/// Whether one of the intervals may hold the eigenvalue of pair `j`.
fn may_hold(intervals: &[[f64; 2]], answer: &Answer, j: usize) -> bool {
    let value = answer.pairs.values[j];
    let error = if answer.status.is_success() { answer.errors[j] + 1e-12 * value.abs() } else { 0.0 };
    intervals.iter().any(|&[low, high]| low <= value + error && value - error <= high)
}

/// Only the pairs in the intervals. They are sharper than a count, which rounding may have widened.
pub(super) fn inside(intervals: &[[f64; 2]], answer: Answer) -> Answer {
    let chosen: Vec<usize> = (0..answer.pairs.len()).filter(|&j| may_hold(intervals, &answer, j)).collect();
    answer.select(&chosen)
}

/// Solves `slices`, and keeps their `count` lowest pairs.
fn solve_slices(
    context: &mut Context<'_>,
    inertia: &Inertia,
    slices: Vec<Slice>,
    count: usize,
    turn: &Turn,
) -> Result<Outcome<Answer>> {
    let (budget, start) = (context.budget(), &start::ritz_pairs_of(&context.problem, turn.start.clone())?);
    let Context { problem, question, settings, monitor, .. } = context;
    let parts = Slicer::new(problem, inertia, question.constraints, *settings, start)?
        .solve(problem, slices, budget, monitor)?;
    let mut outcome = join(context, parts, count, &|value| value, inertia.method(), turn)?;
    if let Outcome::Done(answer) = &mut outcome {
        answer.method.counted = true;
        if context.monitor.is_stopped() && !answer.status.is_success() {
            answer.status = Status::Interrupted;
        }
    }
    Ok(outcome)
}

/// The counted slices of the user's interval. An end that the factor cannot resolve moves inwards, if no value lies in
/// between. That keeps a cluster just outside, such as a flat band, out of the count.
pub(super) fn counted(
    context: &mut Context<'_>,
    inertia: &Inertia,
    [low, high]: [f64; 2],
    solve: Subsolver,
) -> Result<Vec<Slice>> {
    let (Problem { pencil, stats, .. }, question, mut slices) =
        (&context.problem, context.question, Vec::new());
    let (pencil, stats) = (*pencil, *stats);
    for mut ends in question.intervals(low, high) {
        let mut slice = Slice::count(inertia, stats, ends)?;
        for (at, inwards, which) in [(0, 1.0, Which::Smallest), (1, -1.0, Which::Largest)] {
            let unresolved = if ends[at].is_finite() { slice.unresolved(at, inertia, stats)? } else { 0 };
            if unresolved == 0 {
                continue;
            }
            let shift = ends[at] + inwards * ROW_SUM * slice.blur * (pencil.scales.typical + ends[at].abs());
            let outwards =
                question.oriented(1, Wanted::Transformed { which, shift, offset: 0.0, weight: 1.0 });
            let next = solve(context.part(outwards, &Block::default()))?;
            if next.status.is_success() && inwards * (ends[at] - next.pairs.values[0]) > next.errors[0] {
                ends[at] = shift;
                slice = Slice::count(inertia, stats, ends)?;
            } else if context.goal == Goal::Count {
                stats.note(format!(
                    "{} eigenvalues lie within {:.0e} of the end {:e}. The factorization cannot tell on which side, so they were counted",
                    unresolved.div_ceil(pencil.copies()),
                    (question.translate(shift) - question.translate(ends[at])).abs(),
                    question.translate(ends[at])
                ));
            }
        }
        if low == 0.0
            && !question.buckling
            && slice.below[0] > 0
            && are_blurred_zeros(&context.problem, inertia, slice.below[0])?
        {
            slice = Slice::count(inertia, stats, [f64::NEG_INFINITY, ends[1]])?;
        }
        slices.push(slice);
    }
    Ok(slices)
}

/// Whether the `negative` values under an interval from zero belong to it, because A is semidefinite to ten digits. If
/// it is so to six, a note tells of them.
fn are_blurred_zeros(
    &Problem { pencil, stats, .. }: &Problem<'_>,
    inertia: &Inertia,
    negative: usize,
) -> Result<bool> {
    let is_positive = pencil.diagonals().is_some_and(|(a, _)| a.iter().all(|&entry| entry >= 0.0));
    let is_semidefinite = |mut share: f64| {
        Ok(is_positive && inertia.count_below(0.0, Bound::AtLeast, &mut share, stats)? == Some(0))
    };
    if !is_semidefinite(1e-6)? {
        return Ok(false);
    }
    let (negative, are_zeros) = (negative.div_ceil(pencil.copies()), is_semidefinite(1e-10)?);
    stats.note(match are_zeros {
        true => format!("{negative} eigenvalues just below 0 were included, since rounding A to ten digits could have put them there"),
        false => format!(
            "{negative} eigenvalues lie just below 0, and so outside the interval. Rounding A to six digits could have put \
             them there: to include them, start the interval at -inf"
        ),
    });
    Ok(are_zeros)
}

/// It hands on if there is no factor to count with.
pub(super) fn in_slices(
    context: &mut Context<'_>,
    low: f64,
    high: f64,
    turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let (stats, question) = (context.problem.stats, context.question);
    let inertia = match Inertia::if_allowed(&context.problem, &context.preferences, 0.0)? {
        Ok(inertia) => inertia,
        Err(reason) => {
            stats.note(format!("no count by inertia proves that the interval is complete: {reason}"));
            context.settings.may_factor = false;
            return Ok(Outcome::HandOn(turn.start));
        }
    };
    note_unused_options(stats, &context.settings);
    let slices = counted(context, &inertia, [low, high], solve)?;
    let count = slices.iter().map(Slice::len).sum();
    // The negative values that the count has let into an interval from zero stay there.
    let has_all_zeros = low == 0.0 && !question.buckling && slices[0].below[0] == 0;
    let intervals = question.intervals(if has_all_zeros { f64::NEG_INFINITY } else { low }, high);
    solve_slices(context, &inertia, slices, count, &turn)?.try_map(|answer| Ok(inside(&intervals, answer)))
}

/// It hands on unless the preconditioner is a factor of our own, and the pairs fill several slices.
pub(super) fn lowest_in_slices(context: &mut Context<'_>, turn: Turn) -> Result<Outcome<Answer>> {
    context.precondition()?;
    let (Problem { pencil, stats, count, room, .. }, preconditioner) =
        (&context.problem, &mut context.preconditioner);
    let is_worthwhile = |cost| {
        *count > SLICED_FROM * most_pairs(cost, pencil.space.global()) && count + dimension(*count) <= *room
    };
    let worthwhile =
        preconditioner.allows_negative() && preconditioner.factor_cost().is_some_and(is_worthwhile);
    let Some(analysis) = worthwhile.then(|| preconditioner.release_factor()).flatten() else {
        return Ok(Outcome::HandOn(turn.start));
    };
    let (inertia, count) = (Inertia::with(&context.problem, analysis), *count);
    let mut count_below = |cut: f64| Ok(inertia.factor(cut, 0.0, stats)?.map(|factored| factored.below));
    // On a plane mesh the values are evenly spread.
    let guess = pencil.scales.typical * count as f64 / *room as f64;
    let Some(slice) = Slice::lowest(count, -preconditioner.base(), guess, &mut count_below)? else {
        return Ok(Outcome::HandOn(turn.start));
    };
    // The engines that follow need less memory and no pivoted factor, and always have all the pairs to show.
    Ok(match solve_slices(context, &inertia, vec![slice], count, &turn) {
        Ok(Outcome::Done(answer))
            if answer.pairs.len() < count || answer.status == Status::Stalled && turn.has_fallback =>
        {
            Outcome::HandOn(answer.pairs.vectors)
        }
        Ok(outcome) => outcome,
        Err(_) => Outcome::HandOn(turn.start),
    })
}

/// Without a count: more and more pairs around the interval, until one lies outside it.
pub(super) fn by_growing(
    context: &mut Context<'_>,
    low: f64,
    high: f64,
    mut turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let (Problem { pencil, stats, mass, .. }, question) = (&context.problem, context.question);
    let (pencil, stats, mass, [from, to]) = (*pencil, *stats, *mass, [low, high].map(Inertia::finite));
    let (target, covered) = if end_for(pencil, stats, mass, &question, from)? == Some(SpectrumEnd::Lower) {
        (from, question.intervals(f64::NEG_INFINITY, high))
    } else if end_for(pencil, stats, mass, &question, to)? == Some(SpectrumEnd::Upper) {
        (to, question.intervals(low, f64::INFINITY))
    } else {
        (0.5 * (from + to), question.intervals(low, high))
    };
    let (mut count, deflated) = (FIRST_GUESS, context.problem.deflation.len());
    loop {
        let room = finite_eigenvalues(pencil, mass.rank, count + deflated + 1)?.saturating_sub(deflated);
        let near = Question { count: count.min(room), wanted: Wanted::Near(target), ..question };
        let answer = solve(context.part(near, &turn.start))?;
        if !answer.status.is_success() || count >= room || (0..count).any(|j| !may_hold(&covered, &answer, j))
        {
            return Ok(Outcome::Done(inside(&question.intervals(low, high), answer)));
        }
        (turn.start, count) = (answer.pairs.vectors, 2 * count);
    }
}
