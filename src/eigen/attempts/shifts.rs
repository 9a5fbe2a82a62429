//! The attempts that run Lanczos on one shift.

use super::ends::at_end;
use super::parts::{Subsolver, join};
use crate::direct::{MassRank, not_stiff};
use crate::eigen::convergence::Answer;
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::engine::Context;
use crate::eigen::inertia::{Bound, COUNT_ROUNDING, Inertia};
use crate::eigen::lanczos::{ShiftedSolve, bytes_of_search};
use crate::eigen::plan::usual_workload;
use crate::eigen::problem::Problem;
use crate::eigen::shifted::{GivenSolve, PivotedSolve, ShiftInvert};
use crate::eigen::task::Task;
use crate::eigen::transformation::{Question, SpectrumEnd};
use crate::monitor::Stats;
use crate::request::Settings;
use crate::{Engine, Metric, Result, Status, Step, Wanted};

/// Halvings, on a log scale, of the range in which the lowest value beside multipliers lies.
const BISECTIONS: usize = 7;

pub(super) fn note_unused_options(stats: &Stats, settings: &Settings) {
    let why = "block Lanczos finds the pairs inside the spectrum";
    stats.unused(!matches!(settings.engine, Engine::Auto | Engine::Lanczos), "the engine", why);
    stats.unused(
        settings.step != Step::Subspace || settings.metric != Metric::Cost || settings.omega.is_some(),
        "the step, the metric or ω",
        why,
    );
    stats.unused(settings.inner_steps.is_some(), "the number of inner steps", why);
}

/// A factor at the `centre`. With none it is that of a stiffness, which must be definite.
fn factor<'a>(
    problem: &'a Problem<'a>,
    inertia: &'a Inertia,
    centre: Option<f64>,
    tolerance: f64,
) -> Result<PivotedSolve<'a>> {
    let solver = PivotedSolve::new(problem, inertia, centre, tolerance)?;
    if centre.is_none() && solver.below() > 0 { Err(not_stiff()) } else { Ok(solver) }
}

/// With the caller's inverse, or else with a factor, or else by the plan that needs none.
pub(super) fn near_target(
    context: &mut Context<'_>,
    turn: Turn,
    solve: Subsolver,
) -> Result<Outcome<Answer>> {
    let bytes = context.require_search()?;
    let Context { problem, question, given, settings, preferences, monitor, .. } = context;
    let (centre, tolerance, own) = (question.centre(), settings.tolerance, *settings);
    // Another attempt would be quicker only from a shift outside the spectrum. Inside, it takes over only from a stall.
    let mut search = |solver: &mut dyn ShiftedSolve, turn: Turn, is_outside: bool| {
        note_unused_options(problem.stats, &own);
        let (has_fallback, turn) =
            (turn.has_fallback, Turn { has_fallback: turn.has_fallback && is_outside, ..turn });
        Ok(
            match ShiftInvert::new(problem, solver, *question, centre, tolerance)
                .solve(own, None, turn, monitor)?
            {
                Outcome::Done(answer)
                    if answer.status == Status::Stalled && has_fallback && answer.method.factored =>
                {
                    Outcome::HandOn(answer.pairs.vectors)
                }
                outcome => outcome,
            },
        )
    };
    if let Some(inverse) = given.inverse {
        problem.stats.unused(preferences.is_chosen(), "the preconditioner", "the inverse is given");
        return search(&mut GivenSolve::new(problem, inverse, centre)?, turn, false);
    }
    let ends = match Inertia::if_allowed(problem, preferences, bytes)? {
        Err(reason) => {
            settings.may_factor = false;
            let question = *question;
            let mut answer = solve(context.part(question, &turn.start))?;
            answer.method.reason = reason;
            return Ok(Outcome::Done(answer));
        }
        Ok(inertia) => {
            let solver = &mut factor(problem, &inertia, centre, tolerance)?;
            // The count may show that the target is outside after all, where the engines for an end do better.
            let beside = match solver.below() {
                _ if problem.mass.rank != MassRank::Full => None,
                0 if centre < Some(0.0) => Some(SpectrumEnd::Lower),
                below => (below >= problem.room).then_some(SpectrumEnd::Upper),
            };
            let ends = beside.map_or_else(Vec::new, |beside| question.ends_for_target(beside));
            if ends.is_empty() {
                return search(solver, turn, beside.is_some());
            }
            ends
        }
    };
    let (question, count) = (context.question, context.problem.count);
    let parts = ends.into_iter().map(|end| at_end(context, end, count, &turn.start, solve));
    let parts: Vec<Answer> = parts.collect::<Result<_>>()?;
    let method = parts[0].method.clone();
    join(context, parts, count, &|value| question.distance(value), method, &turn)
}

/// The load factors nearest zero. It hands on where a shift or multigrid would do better.
pub(super) fn by_stiffness(context: &mut Context<'_>, turn: Turn) -> Result<Outcome<Answer>> {
    let Context { problem, question, settings, preferences, monitor, .. } = context;
    if turn.has_fallback
        && preferences.favours_multigrid(problem.pencil, problem.stats, usual_workload(problem.count))
    {
        return Ok(Outcome::HandOn(turn.start));
    }
    let bytes = bytes_of_search(problem.pencil.space.local(), problem.count);
    let Ok(inertia) = Inertia::if_allowed(problem, preferences, bytes)? else {
        return Ok(Outcome::HandOn(turn.start));
    };
    let solver = &mut factor(problem, &inertia, None, settings.tolerance)?;
    ShiftInvert::new(problem, solver, *question, None, settings.tolerance)
        .solve(*settings, None, turn, monitor)
}

/// The lowest finite values beside Lagrange multipliers: those nearest to a shift with none below it.
pub(super) fn below_multipliers(
    context: &mut Context<'_>,
    row: usize,
    turn: Turn,
) -> Result<Outcome<Answer>> {
    let bytes = context.require_search()?;
    let Context { problem, question, settings, preferences, monitor, .. } = context;
    let inertia = Inertia::if_allowed(problem, preferences, bytes)?.map_err(|reason| {
        error!(
            NotDefinite,
            "row {row} has no mass and no positive stiffness, as for a Lagrange multiplier. The lowest values then need a \
             factorization, but {reason}. Ask for those near a target instead"
        )
        .suggesting("near")
    })?;
    let is_below = |shift: f64| {
        inertia
            .factor(shift, 0.0, problem.stats)
            .map(|factored| factored.is_some_and(|factored| factored.below == 0))
    };
    let mut inside = -1e-12 * problem.pencil.scales.typical;
    let mut safe = inside;
    if !is_below(safe)? {
        safe = Inertia::far(problem.pencil);
        for _ in 0..BISECTIONS {
            let middle = -(safe * inside).sqrt();
            *if is_below(middle)? { &mut safe } else { &mut inside } = middle;
        }
    }
    note_unused_options(problem.stats, settings);
    let (solver, question) = (
        &mut factor(problem, &inertia, Some(safe), settings.tolerance)?,
        question.oriented(problem.count, Wanted::Near(safe)),
    );
    ShiftInvert::new(problem, solver, question, Some(safe), settings.tolerance)
        .solve(*settings, None, turn, monitor)
}

/// Refuses a structure with too few positive load factors, if no unknown is under compression by itself. Its lowest
/// values would crowd at zero, and no engine would settle them.
pub(crate) fn check_compression(task: &Task<'_>) -> Result<()> {
    let Task { pencil, question, .. } = *task;
    let is_stretched =
        || pencil.diagonals().is_some_and(|(a, _)| pencil.space.smallest(a.iter().copied()) >= 0.0);
    if question.asks_for_first_loads()
        && is_stretched()
        && let Ok(inertia) = Inertia::if_allowed(&task.problem(0)?, &task.options.preferences, 0.0)?
        && let Some(found) = inertia.count_below(0.0, Bound::AtLeast, &mut { COUNT_ROUNDING }, task.stats)?
        && found < question.count
    {
        return Err(Question::too_few_load_factors(
            found / pencil.copies(),
            question.count / pencil.copies(),
        ));
    }
    Ok(())
}
