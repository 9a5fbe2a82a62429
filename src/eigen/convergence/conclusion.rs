//! The last word on a run: a success that the bounds do not support is withdrawn.

use super::bounds::{Certificate, Sharper, Shortfall, certify};
use super::judge::{Judge, Verdict};
use crate::dense::{max_abs, picked};
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::residuals::Residuals;
use crate::monitor::{Monitor, Stats};
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Report, Result, Status};

/// Where a small residual leaves a large bound, as under badly scaled rows, an attempt is repeated so many times.
const MAX_TIGHTENINGS: i32 = 2;

/// Ritz pairs, and what the judge said of them.
pub(crate) struct Found {
    pub(crate) pairs: Pairs,
    pub(crate) verdict: Verdict,
}

/// How pairs were found, in the words of the report.
#[derive(Clone)]
pub(crate) struct MethodUsed {
    pub(crate) name: &'static str,
    pub(crate) preconditioner: &'static str,
    pub(crate) reason: String,
    /// Whether the pencil was factored, so that a count by inertia would be affordable too.
    pub(crate) factored: bool,
    /// Whether such counts told how many pairs to find.
    pub(crate) counted: bool,
}

impl MethodUsed {
    pub(crate) fn with(name: &'static str, preconditioner: &ShiftedPreconditioner<'_>) -> Self {
        let (reason, factored) = (preconditioner.reason.clone(), preconditioner.factor_cost().is_some());
        Self { name, preconditioner: preconditioner.name(), reason, factored, counted: false }
    }

    pub(crate) fn report(self, stats: &Stats, monitor: Monitor<'_>) -> Report {
        stats.report(self.name, monitor.history, self.preconditioner, self.reason)
    }
}

/// Pairs with all that the user is told of them.
#[derive(Clone)]
pub(crate) struct Answer {
    pub(crate) pairs: Pairs,
    pub(crate) errors: Vec<f64>,
    pub(crate) residuals: Vec<f64>,
    pub(crate) status: Status,
    pub(crate) method: MethodUsed,
}

/// Bounds the errors of what an attempt has found, and decides what follows.
pub(crate) fn conclude(
    problem: &Problem<'_>,
    sharper: &mut Sharper<'_>,
    Found { pairs, verdict }: Found,
    method: MethodUsed,
    turn: &Turn,
) -> Result<Outcome<Answer>> {
    if verdict.status == Status::Stalled && turn.has_fallback {
        return Ok(Outcome::HandOn(pairs.vectors));
    }
    let Certificate { errors, shortfall, at_limit } =
        certify(problem, sharper, turn.tolerance, &pairs, &verdict)?;
    let mut status = if verdict.status == Status::Stalled && at_limit && verdict.complete {
        Status::RoundingLimit
    } else {
        verdict.status
    };
    let note = match shortfall {
        Some(Shortfall::Residual(_)) if status.is_success() && turn.tightenings < MAX_TIGHTENINGS => {
            return Ok(Outcome::Tighten(pairs.vectors));
        }
        Some(Shortfall::Residual(note)) => status.is_success().then_some(note),
        Some(Shortfall::Data(note)) => (status != Status::Interrupted).then_some(note),
        None => None,
    };
    if let Some(note) = note {
        problem.stats.note(note);
        status = Status::PrecisionLimit;
    } else if turn.tightenings > 0 && status.is_success() && max_abs(&verdict.residuals) <= turn.tolerance {
        status = Status::Converged;
    }
    Ok(Outcome::Done(Answer { pairs, errors, residuals: verdict.residuals, status, method }))
}

impl Answer {
    /// The listed pairs, in the list's order.
    pub(crate) fn select(self, chosen: &[usize]) -> Self {
        if chosen.iter().copied().eq(0..self.pairs.len()) {
            return self;
        }
        let pick = |list: &[f64]| picked(list, chosen);
        Self {
            pairs: self.pairs.select(chosen),
            errors: pick(&self.errors),
            residuals: pick(&self.residuals),
            ..self
        }
    }

    /// Judges vectors that have been combined since their runs ended. If they no longer meet the tolerance, the runs
    /// are repeated if they `may_repeat`, and else the success is withdrawn.
    pub(crate) fn judged_again(
        mut self,
        problem: &Problem<'_>,
        tolerance: f64,
        may_repeat: bool,
    ) -> Result<Outcome<Self>> {
        let count = self.pairs.len();
        if count == 0 {
            return Ok(Outcome::Done(self));
        }
        let residuals = Residuals::of_ritz(problem, &self.pairs, &[], &mut Block::default())?;
        let mut judge = Judge::finished(tolerance, count);
        judge.examine(problem.pencil, &self.pairs, &residuals, &vec![0.0; count])?;
        // A run at the limit of rounding has shown that by its bounds, which still hold.
        let limited = (self.status == Status::RoundingLimit).then_some(Status::RoundingLimit);
        let (status, succeeded) = (judge.status().or(limited), self.status.is_success());
        self.status = if succeeded { status.unwrap_or(Status::Stalled) } else { self.status };
        self.residuals = judge.residuals;
        let repeat = succeeded && status.is_none() && may_repeat;
        Ok(if repeat { Outcome::Tighten(self.pairs.vectors) } else { Outcome::Done(self) })
    }
}
