//! Answers that are put together from those to simpler questions.

use crate::dense::{ascending, picked, reciprocals};
use crate::eigen::complex::complex_pairs;
use crate::eigen::convergence::{Answer, MethodUsed};
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::engine::Context;
use crate::eigen::lanczos::{FINEST_ERROR, Locked};

use crate::eigen::task::Task;
use crate::eigen::transformation::Question;
use crate::{Block, Result, Status};

/// Complex vectors are combinations of real ones, which therefore reach this share of the tolerance.
const COMPLEX_MARGIN: f64 = 0.4;

/// A residual in the user's units may be larger than in even ones, which therefore reach this share of the tolerance.
const UNITS_MARGIN: f64 = 0.03;

/// Answers a simpler question, on the same path as any other.
pub(super) type Subsolver = fn(Task<'_>) -> Result<Answer>;

/// One answer from several, with its vectors made orthogonal: the `count` pairs whose values have the lowest `rank`.
pub(super) fn join(
    context: &mut Context<'_>,
    mut parts: Vec<Answer>,
    count: usize,
    rank: &dyn Fn(f64) -> f64,
    method: MethodUsed,
    turn: &Turn,
) -> Result<Outcome<Answer>> {
    if matches!(&parts[..], [only] if only.pairs.len() == count) {
        return Ok(Outcome::Done(parts.remove(0)));
    }
    let statuses = || parts.iter().map(|part| part.status);
    let failure = statuses().find(|status| !status.is_success());
    let success = statuses().find(|&status| status != Status::Converged).unwrap_or(Status::Converged);
    let (pencil, mut locked, mut bounds) = (context.problem.pencil, Locked::default(), Vec::new());
    for part in parts {
        bounds.extend(part.pairs.values.iter().copied().zip(part.errors));
        locked.add(pencil, part.pairs, &mut context.random)?;
    }
    let pairs = locked.into_best(pencil.space.local(), count, rank);
    let error = |value: &f64| {
        bounds.iter().filter(|(own, _)| own == value).fold(0.0, |most, (_, error)| error.max(most))
    };
    let status = failure.unwrap_or(if pairs.len() == count { success } else { Status::Stalled });
    let (errors, residuals) = (pairs.values.iter().map(error).collect(), vec![0.0; pairs.len()]);
    Answer { pairs, errors, residuals, status, method }.judged_again(
        &context.problem,
        turn.tolerance,
        turn.tightenings == 0,
    )
}

/// Complex pairs from twice as many real ones.
pub(super) fn from_real_form(
    context: &mut Context<'_>,
    turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let (pencil, question) = (context.problem.pencil, context.question);
    // The user's start spans its multiples by i already.
    let repeated = (turn.tightenings > 0).then(|| turn.start.with_times_i());
    context.settings.tolerance *= COMPLEX_MARGIN;
    let answer = solve(context.part(question, repeated.as_ref().unwrap_or(&turn.start)))?;
    let distances: Vec<f64> = answer.pairs.values.iter().map(|&value| question.distance(value)).collect();
    let answer = answer.select(&ascending(&distances));
    let (pairs, chosen) = complex_pairs(pencil, &answer.pairs)?;
    let pick = |list: &[f64]| picked(list, &chosen);
    Answer { pairs, errors: pick(&answer.errors), residuals: pick(&answer.residuals), ..answer }.judged_again(
        &context.problem,
        turn.tolerance,
        turn.tightenings == 0,
    )
}

/// Solves the equilibrated pencil, until the residuals meet the tolerance in the user's units too.
pub(super) fn in_even_units(
    context: &mut Context<'_>,
    turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let Some((pencil, units)) = &context.problem.pencil.equilibrated() else {
        return Ok(Outcome::HandOn(turn.start));
    };
    let inward = |block: &Block| {
        let mut block = block.clone();
        block.scale_rows(&reciprocals(units));
        block
    };
    let (start, constraints) = (inward(&turn.start), context.question.constraints.map(inward));
    let (question, aim) = (
        Question { constraints: constraints.as_ref(), ..context.question },
        (UNITS_MARGIN * turn.aim()).max(FINEST_ERROR),
    );
    context.settings.tolerance = aim;
    let mut task = Task { pencil, ..context.part(question, &start) };
    task.options.preferences.hints.units = Some(units);
    let mut answer = solve(task)?;
    answer.pairs.vectors.scale_rows(units);
    context.problem.polish(&mut answer.pairs);
    // Once a run can go no further, what it leaves in the user's units is rounding.
    let is_last = aim == FINEST_ERROR || answer.status != Status::Converged;
    if answer.status == Status::Stalled
        && let Some(earlier) = context.last_success.take()
    {
        answer = earlier;
    }
    if answer.status.is_success() && is_last {
        answer.status = Status::RoundingLimit;
    }
    let outcome = answer.clone().judged_again(&context.problem, turn.tolerance, true);
    context.last_success = Some(answer);
    outcome
}
