//! The ends of the spectrum, one or both.

use super::parts::{Subsolver, join};
use crate::eigen::convergence::{Answer, MethodUsed, by_energy, conclude};
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::engine::{Context, EngineKind, ONE_WINDOW};
use crate::eigen::inertia::Inertia;
use crate::eigen::lanczos::dimension;
use crate::eigen::problem::Problem;
use crate::eigen::signs::{is_certainly_beyond, larger_end};
use crate::eigen::slicer::Slice;
use crate::eigen::task::Task;
use crate::eigen::transformation::SpectrumEnd;
use crate::precond::Quality;
use crate::{Block, Result, Status, Wanted, Which};

/// Lanczos needs a factor. If its basis would fill the space, and one block of LOBPCG holds all pairs, that is quicker.
fn suits_lanczos(context: &Context<'_>, turn: &Turn) -> bool {
    let Problem { count, room, .. } = context.problem;
    let is_tiny = count + dimension(count) > room && count <= ONE_WINDOW;
    context.preconditioner.quality() == Quality::Exact && !(is_tiny && turn.has_fallback)
}

pub(super) fn by_engine(
    context: &mut Context<'_>,
    engine: EngineKind,
    mut turn: Turn,
) -> Result<Outcome<Answer>> {
    if engine.is_preconditioned() {
        context.precondition()?;
    }
    if engine == EngineKind::Lanczos && !suits_lanczos(context, &turn) {
        return Ok(Outcome::HandOn(turn.start));
    }
    let found = engine.solve(context, std::mem::take(&mut turn.start))?;
    // After a line search, the next engine looks for what a warm start may have lacked.
    if engine == EngineKind::LineSearch
        && std::mem::take(&mut turn.has_fallback)
        && found.verdict.status.is_success()
    {
        return Ok(Outcome::HandOn(found.pairs.vectors));
    }
    let Context { problem, preconditioner, .. } = context;
    let method = MethodUsed::with(engine.name(), preconditioner);
    conclude(problem, &mut |loose| by_energy(problem, preconditioner, loose), found, method, &turn)
}

/// The `count` pairs at one end, ascending.
pub(super) fn at_end(
    context: &mut Context<'_>,
    end: SpectrumEnd,
    count: usize,
    start: &Block,
    solve: Subsolver,
) -> Result<Answer> {
    let question = context.question.oriented(count, Wanted::End(Which::Smallest));
    if end == SpectrumEnd::Lower {
        return solve(context.part(question, start));
    }
    let pencil = &context.problem.pencil.with_negated_a();
    let mut answer =
        solve(Task { pencil, ..context.part(question, start) })?.select(&Vec::from_iter((0..count).rev()));
    // Subtraction gives no negative zero.
    answer.pairs.values.iter_mut().for_each(|value| *value = 0.0 - *value);
    Ok(answer)
}

/// Of ascending values at one `end`, the place of the one that is furthest from it.
fn innermost(end: SpectrumEnd, count: usize) -> usize {
    if end == SpectrumEnd::Lower { count - 1 } else { 0 }
}

/// The pairs at one end, unless the question has a target and values further in may be nearer to it.
pub(super) fn if_wanted(
    context: &mut Context<'_>,
    end: SpectrumEnd,
    turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let question = context.question;
    let answer = at_end(context, end, question.count, &turn.start, solve)?;
    let Some(target) = question.centre() else { return Ok(Outcome::Done(answer)) };
    let (inner, values) = (innermost(end, question.count), &answer.pairs.values);
    let slack = answer.errors[inner] + answer.errors[question.count - 1 - inner];
    let next = values[inner] - end.sign() * slack;
    // All other values lie beyond `next`. Away from the target, the distance is least at an end of that range.
    let least = question.distance(next).min(question.distance(-end.sign() * f64::INFINITY));
    let are_nearest =
        end.sign() * (target - next) >= 0.0 && values.iter().all(|&value| question.distance(value) <= least);
    let is_final = match answer.status {
        Status::Stalled => !turn.has_fallback,
        status => are_nearest || !status.is_success(),
    };
    Ok(if is_final { Outcome::Done(answer) } else { Outcome::HandOn(turn.start) })
}

/// One end, and as much of the other as may pass its last value in magnitude.
pub(super) fn largest_magnitudes(
    context: &mut Context<'_>,
    turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let Problem { pencil, stats, count, .. } = context.problem;
    let end = larger_end(pencil, stats)?;
    let first = at_end(context, end, count, &turn.start, solve)?;
    let last = first.pairs.values[innermost(end, count)];
    let is_outwards = end.sign() * last > 0.0;
    if !first.status.is_success()
        || (is_outwards && is_certainly_beyond(pencil, stats, end.opposite(), -last)?)
    {
        return Ok(Outcome::Done(first));
    }
    let mut more = count;
    if is_outwards
        && first.method.factored
        && let Ok(inertia) = Inertia::if_allowed(&context.problem, &context.preferences, 0.0)?
    {
        let beyond =
            if end == SpectrumEnd::Upper { [f64::NEG_INFINITY, -last] } else { [-last, f64::INFINITY] };
        more = more.min(Slice::count(&inertia, stats, beyond)?.len());
    }
    let second = (more > 0).then(|| at_end(context, end.opposite(), more, &turn.start, solve)).transpose()?;
    let method = first.method.clone();
    join(context, [first].into_iter().chain(second).collect(), count, &|value| -value.abs(), method, &turn)
}
