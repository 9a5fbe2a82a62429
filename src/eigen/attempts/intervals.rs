//! Every pair in an interval, and many pairs at the lowest end.

use super::parts::{Subsolver, join};
use super::shifts::note_unused_options;
use crate::eigen::convergence::Answer;
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::engine::Context;
use crate::eigen::inertia::Inertia;
use crate::eigen::lanczos::dimension;
use crate::eigen::plan::end_for;
use crate::eigen::problem::{Problem, finite_eigenvalues};
use crate::eigen::slicer::{SLICED_FROM, Slice, Slicer, most_pairs};
use crate::eigen::start;
use crate::eigen::transformation::{Question, SpectrumEnd};
use crate::{Result, Status, Wanted};

/// The pairs that a search for an interval begins with, where there is no count.
const FIRST_GUESS: usize = 12;

/// Whether one of the intervals may hold the eigenvalue of pair `j`.
fn may_hold(intervals: &[[f64; 2]], answer: &Answer, j: usize) -> bool {
    let value = answer.pairs.values[j];
    let error = if answer.status.is_success() { answer.errors[j] + 1e-12 * value.abs() } else { 0.0 };
    intervals.iter().any(|&[low, high]| low <= value + error && value - error <= high)
}

/// Only the pairs in the intervals. They are sharper than a count, which rounding may have widened.
fn inside(intervals: &[[f64; 2]], answer: Answer) -> Answer {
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
    if let Outcome::Done(answer) = &mut outcome
        && context.monitor.is_stopped()
        && !answer.status.is_success()
    {
        answer.status = Status::Interrupted;
    }
    Ok(outcome)
}

/// It hands on if there is no factor to count with.
pub(super) fn in_slices(
    context: &mut Context<'_>,
    low: f64,
    high: f64,
    turn: Turn,
) -> Result<Outcome<Answer>> {
    let (stats, intervals) = (context.problem.stats, context.question.intervals(low, high));
    let inertia = match Inertia::if_allowed(&context.problem, &context.preferences, 0.0)? {
        Ok(inertia) => inertia,
        Err(reason) => {
            stats.note(format!("no count by inertia proves that the interval is complete: {reason}"));
            return Ok(Outcome::HandOn(turn.start));
        }
    };
    note_unused_options(stats, &context.settings);
    let slices: Vec<Slice> =
        intervals.iter().map(|&ends| Slice::count(&inertia, stats, ends)).collect::<Result<_>>()?;
    let count = slices.iter().map(Slice::len).sum();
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
