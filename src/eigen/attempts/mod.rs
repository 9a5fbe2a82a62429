//! Carries out a plan: runs each attempt that the driver asks for.

mod ends;
mod intervals;
mod parts;
mod shifts;
mod unfactored;

pub(crate) use shifts::check_compression;

use super::convergence::Answer;
use super::driver::{Turn, drive};
use super::engine::{Context, by_quotient};
use super::inertia::Inertia;
use super::plan::{Attempt, Plan};
use super::problem::{first_multiplier, not_definite};
use super::slicer::Slice;
use super::task::Task;
use crate::plan::Workload;
use crate::{Prepared, Result, Wanted};

/// The pairs that a task's question names, in any order, with the oriented pencil's values. Collective.
pub(crate) fn solve(mut task: Task<'_>) -> Result<Answer> {
    let (plan, settings) = (Plan::new(&mut task)?, task.options.settings);
    let (stats, mut start) = (task.stats, task.options.start.cloned().unwrap_or_default());
    if start.cols() > 0 {
        task.pencil.pinned.iter().for_each(|&i| start.row_mut(i).fill(0.0));
    }
    let context = &mut Context::new(task, plan.workload)?;
    (context.forecast, context.preconditioner.reason) = (plan.forecast, plan.reason);
    let run = |context: &mut Context<'_>, attempt: Attempt, turn: Turn| {
        context.settings.tolerance = turn.aim();
        match attempt {
            Attempt::Engine(engine) => ends::by_engine(context, engine, turn),
            Attempt::LowestSlices => intervals::lowest_in_slices(context, turn),
            Attempt::Quotient => by_quotient(context, turn),
            Attempt::ShiftInvert => shifts::near_target(context, turn, solve),
            Attempt::Stiffness => shifts::by_stiffness(context, turn),
            Attempt::BelowMultipliers(row) => shifts::below_multipliers(context, row, turn),
            Attempt::Slices(low, high) => intervals::in_slices(context, low, high, turn, solve),
            Attempt::FromEnd => unfactored::from_end(context, turn),
            Attempt::Davidson(target) => unfactored::davidson(context, target, turn),
            Attempt::Minres => unfactored::by_minres(context, turn),
            Attempt::End(end) => ends::if_wanted(context, end, turn, solve),
            Attempt::BothEnds => ends::largest_magnitudes(context, turn, solve),
            Attempt::Growing(low, high) => intervals::by_growing(context, low, high, turn, solve),
            Attempt::Equilibrated => parts::in_even_units(context, turn, solve),
            Attempt::RealForm => parts::from_real_form(context, turn, solve),
        }
    };
    stats.part(|| {
        let answer =
            drive(&plan.attempts, start, &settings, &mut |attempt, turn| run(context, attempt, turn));
        let Context { preconditioner, preferences, fallback, .. } = context;
        if let Some(kept) = preferences.kept {
            preconditioner.bequeath(kept, fallback.rebuild_cost(preconditioner, plan.workload.width));
        }
        answer
    })
}

/// The preconditioner that the engines would start with.
pub(super) fn prepare(mut task: Task<'_>) -> Result<Prepared> {
    if first_multiplier(task.pencil).is_some() {
        return Err(not_definite());
    }
    let plan = Plan::new(&mut task)?;
    let mut context = Context::new(task, plan.workload)?;
    context.precondition()?;
    context.preconditioner.into_prepared()
}

/// The number of eigenvalues in the question's interval.
pub(super) fn count(task: Task<'_>) -> Result<usize> {
    let Wanted::Between(low, high) = task.question.wanted else { return Ok(0) };
    let (copies, context) = (task.pencil.copies(), &mut Context::new(task, Workload::ONE_SOLVE)?);
    let inertia = Inertia::new(&context.problem, context.budget(), None)?
        .map_err(|reason| error!(Unsupported, "counting needs a factorization, but {reason}"))?;
    let slices = intervals::counted(context, &inertia, [low, high], solve)?;
    Ok(slices.iter().map(Slice::len).sum::<usize>().div_ceil(copies))
}
