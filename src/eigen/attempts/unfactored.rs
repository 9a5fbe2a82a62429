//! The attempts at a target or an interval where there is no factor.

use super::intervals::inside;
use super::shifts::note_unused_options;
use crate::dense::ascending;
use crate::direct::MassRank;
use crate::eigen::convergence::{Answer, Found, MethodUsed, by_energy, conclude};
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::engine::{Context, Reach, by_davidson, solve_until};
use crate::eigen::problem::{Problem, first_multiplier};
use crate::eigen::shifted::{MinresSolve, ShiftInvert};
use crate::eigen::transformation::Question;
use crate::monitor::Monitor;
use crate::plan::Workload;
use crate::precond::{Expect, Quality};
use crate::{ErrorKind, Precond, Result, Wanted};
use std::cell::RefCell;

/// Multigrid serves a value below this share of a typical row: few modes then have the wrong sign.
const LOW: f64 = 0.1;
/// Jacobi–Davidson costs about as much as so many pairs from the end, and so many more for each that is wanted.
const NEAR_THE_END: usize = 150;
const FOR_EACH_PAIR: usize = 10;

/// Builds a preconditioner below the spectrum, for values around `centre`.
fn precondition(context: &mut Context<'_>, centre: f64) -> Result<()> {
    let Context { problem: Problem { pencil, .. }, preferences, .. } = context;
    if preferences.kind == Precond::Auto && !preferences.is_chosen() {
        let positive = pencil.diagonals().map(|(a, _)| pencil.space.smallest(a.iter().copied()) > 0.0);
        let is_low = pencil.swapped || (positive == Some(true) && centre <= LOW * pencil.scales.typical);
        preferences.kind = match positive {
            Some(_)
                if is_low
                    && pencil.matrices().is_some()
                    && preferences.allows_multigrid(pencil, Workload::ONE_SOLVE) =>
            {
                Precond::Multigrid
            }
            Some(_) => Precond::Jacobi,
            None => Precond::None,
        };
    }
    context.precondition()
}

/// The same, as far below the spectrum as `centre` is inside it. Of all definite ones, that suits MINRES best.
fn precondition_mirrored(context: &mut Context<'_>, centre: f64) -> Result<()> {
    precondition(context, centre)?;
    if context.mirrored.replace(centre) != Some(centre) {
        let base = context.preconditioner.base();
        context.preconditioner.rebuild(base + (centre + base).abs(), Expect::Definite)?;
    }
    Ok(())
}

fn concluded(
    context: &mut Context<'_>,
    name: &'static str,
    found: Found,
    turn: &Turn,
) -> Result<Outcome<Answer>> {
    let Context { problem, preconditioner, .. } = context;
    let method = MethodUsed::with(name, preconditioner);
    conclude(problem, &mut |loose| by_energy(problem, preconditioner, loose), found, method, turn)
}

/// The oriented value that a search from the lowest end must pass.
fn goal(question: &Question<'_>) -> Option<f64> {
    let goal = match question.wanted {
        Wanted::Between(low, high) => {
            question.intervals(low, high).into_iter().map(|[_, to]| to).reduce(f64::max)
        }
        _ => question.centre(),
    };
    // Infinite load factors crowd at zero.
    goal.filter(|&goal| goal.is_finite() && (goal < 0.0 || !question.buckling))
}

/// The places of the question's `count` values among `values`.
fn nearest(question: &Question<'_>, values: &[f64]) -> Vec<usize> {
    let mut order = ascending(&Vec::from_iter(values.iter().map(|&value| question.distance(value))));
    order.truncate(question.count);
    order
}

/// All pairs from the lowest end up to the wanted ones. It hands on if they are many, or the preconditioner is weak.
pub(super) fn from_end(context: &mut Context<'_>, turn: Turn) -> Result<Outcome<Answer>> {
    let (question, Problem { pencil, count, .. }) = (context.question, &context.problem);
    let (pencil, count, budget) = (*pencil, *count, context.budget());
    let Some(goal) = goal(&question).filter(|_| first_multiplier(pencil).is_none()) else {
        return Ok(Outcome::HandOn(turn.start));
    };
    precondition(context, goal)?;
    if context.preconditioner.quality() == Quality::Weak && question.gradients.is_none() {
        return Ok(Outcome::HandOn(turn.start));
    }
    let needed = |values: &[f64]| {
        let first = values.iter().position(|&value| value > goal)? + 1;
        // Load factors of the other sign are at least as far from the target as zero is.
        let is_enough = |&len: &usize| {
            let beyond = question.distance(values[len - 1]).min(question.distance(f64::INFINITY));
            count == 0
                || (len >= count
                    && question.distance(values[nearest(&question, &values[..len])[count - 1]]) <= beyond)
        };
        (first..=values.len()).find(is_enough)
    };
    // The share of all values up to the goal that an interval holds.
    let width = match question.wanted {
        Wanted::Between(low, _) => (1.0 - question.translate(low) / goal).abs().min(1.0),
        _ => 0.0,
    };
    let is_worthwhile = |found: usize, more: usize| {
        let most = NEAR_THE_END + FOR_EACH_PAIR * count.max((width * (found + more) as f64) as usize);
        more <= most.max(found)
            && !pencil.space.any(24.0 * ((found + more) * pencil.space.local()) as f64 > budget)
    };
    let found =
        solve_until(context, &Reach { needed: &needed, goal, least: count, is_worthwhile: &is_worthwhile });
    context.problem.count = count;
    let found = match found {
        // A singular B can leave the spectrum without a lowest end.
        Err(error)
            if error.kind() == ErrorKind::NotDefinite && context.problem.mass.rank != MassRank::Full =>
        {
            None
        }
        found => found?,
    };
    let Some(found) = found else {
        context.problem.deflation.unlock(pencil.space.local());
        return Ok(Outcome::HandOn(turn.start));
    };
    concluded(context, "LOBPCG", found, &turn)?.try_map(|answer| {
        Ok(match question.wanted {
            Wanted::Between(low, high) => inside(&question.intervals(low, high), answer),
            _ => {
                let mut chosen = nearest(&question, &answer.pairs.values);
                chosen.sort_unstable();
                answer.select(&chosen)
            }
        })
    })
}

pub(super) fn davidson(context: &mut Context<'_>, target: f64, turn: Turn) -> Result<Outcome<Answer>> {
    precondition_mirrored(context, target)?;
    match by_davidson(context, target, turn.start.clone())? {
        Some(found) => concluded(context, "Jacobi–Davidson", found, &turn),
        None => Ok(Outcome::HandOn(turn.start)),
    }
}

/// Lanczos on (A − σB)⁻¹B, with each solve by MINRES.
pub(super) fn by_minres(context: &mut Context<'_>, turn: Turn) -> Result<Outcome<Answer>> {
    context.require_search()?;
    let centre = context.question.centre();
    precondition_mirrored(context, centre.unwrap_or(0.0))?;
    let Context { problem, question, settings, preconditioner, monitor, .. } = context;
    note_unused_options(problem.stats, settings);
    let monitor = RefCell::new(monitor);
    let pulse = || monitor.borrow_mut().pulse();
    let solver = &mut MinresSolve::new(problem, preconditioner, centre, settings.tolerance, &pulse)?;
    let lent = &mut Monitor::observed(|progress| monitor.borrow_mut().record(*progress));
    ShiftInvert::new(problem, solver, *question, centre, settings.tolerance)
        .solve(*settings, None, turn, lent)
}
