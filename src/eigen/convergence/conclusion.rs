//! The last word on a run: a success that the bounds do not support is withdrawn.

use super::bounds::{Certificate, Shortfall};
use super::judge::{Judge, Verdict};
use crate::dense::max_abs;
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::residuals::{Grams, Residuals};
use crate::monitor::Stats;
use crate::{Block, Result, Status};

/// Where a small residual leaves a large bound, as under badly scaled rows, the engine goes on to a
/// tolerance that is this much tighter, so many times.
const TIGHTENING: (f64, usize) = (1e-3, 2);

/// Ritz pairs, and what the judge said of them.
pub(crate) struct Found {
    pub(crate) pairs: Pairs,
    pub(crate) verdict: Verdict,
}

/// How pairs were found, in the words of the report.
#[derive(Clone)]
pub(crate) struct MethodUsed {
    pub(crate) method: &'static str,
    pub(crate) preconditioner: &'static str,
    pub(crate) reason: String,
}

/// Pairs with all that the user is told of them.
pub(crate) struct Answer {
    pub(crate) pairs: Pairs,
    pub(crate) errors: Vec<f64>,
    pub(crate) residuals: Vec<f64>,
    pub(crate) status: Status,
    pub(crate) route: MethodUsed,
}

/// A run that can bound its pairs' errors, and go on from them.
pub(crate) trait Resumable {
    fn certify(&mut self, tolerance: f64, found: &Found) -> Result<Certificate>;

    /// With the tolerance multiplied by `factor`.
    fn resume(&mut self, pairs: Pairs, factor: f64) -> Result<Found>;

    fn route(&self) -> MethodUsed;
}

pub(crate) fn conclude(
    run: &mut dyn Resumable,
    mut found: Found,
    tolerance: f64,
    stats: &Stats,
) -> Result<Answer> {
    let mut tightenings = 0;
    loop {
        let Certificate { errors, shortfall, at_limit } = run.certify(tolerance, &found)?;
        let mut status = found.verdict.status;
        if status == Status::Stalled && at_limit {
            status = Status::RoundingLimit;
        }
        let note = match shortfall {
            Some(Shortfall::Residual(_)) if status.is_success() && tightenings < TIGHTENING.1 => {
                tightenings += 1;
                found = run.resume(found.pairs, TIGHTENING.0)?;
                continue;
            }
            Some(Shortfall::Residual(note)) => status.is_success().then_some(note),
            Some(Shortfall::Data(note)) => (status != Status::Interrupted).then_some(note),
            None => None,
        };
        if let Some(note) = note {
            stats.note(note);
            status = Status::PrecisionLimit;
        } else if tightenings > 0 && status.is_success() && max_abs(&found.verdict.residuals) <= tolerance {
            status = Status::Converged;
        }
        return Ok(Answer {
            pairs: found.pairs,
            errors,
            residuals: found.verdict.residuals,
            status,
            route: run.route(),
        });
    }
}

impl Answer {
    /// The listed pairs, in the list's order.
    pub(crate) fn select(self, chosen: &[usize]) -> Self {
        if chosen.iter().copied().eq(0..self.pairs.len()) {
            return self;
        }
        let pick = |list: &[f64]| chosen.iter().map(|&j| list[j]).collect();
        Self {
            pairs: self.pairs.select(chosen),
            errors: pick(&self.errors),
            residuals: pick(&self.residuals),
            ..self
        }
    }

    /// Measures vectors that have changed since their run ended. Returns false, and withdraws the
    /// success, if they no longer meet the tolerance.
    pub(crate) fn examine_again(&mut self, problem: &Problem<'_>, tolerance: f64) -> Result<bool> {
        let (count, [mut unused, mut spare]) = (self.pairs.len(), <[Block; 2]>::default());
        if count == 0 {
            return Ok(true);
        }
        let residuals = Residuals::measure(
            problem,
            &self.pairs,
            Grams::of_ritz(&self.pairs),
            &[],
            &mut unused,
            &mut spare,
        )?;
        let mut judge = Judge::finished(tolerance, count);
        judge.examine(problem.pencil, &self.pairs, &residuals, &vec![0.0; count])?;
        // A run at the limit of rounding has shown that by its bounds, which still hold.
        let limited = (self.status == Status::RoundingLimit).then_some(Status::RoundingLimit);
        let (status, succeeded) = (judge.status().or(limited), self.status.is_success());
        self.status = if succeeded { status.unwrap_or(Status::Stalled) } else { self.status };
        self.residuals = judge.residuals;
        Ok(status.is_some() || !succeeded)
    }
}
