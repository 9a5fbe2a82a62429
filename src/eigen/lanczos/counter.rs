//! Counts an iteration for as many solves as a block method would take in one, and reports it.

use crate::Status;
use crate::descent::{Assessment, stop_reason};
use crate::eigen::convergence::Judge;
use crate::monitor::{Monitor, Stats};
use crate::request::DEFAULT_ITERATIONS;
use std::ops::RangeInclusive;

/// An iteration solves two columns for each pair, within this range.
const ITERATION_COLUMNS: RangeInclusive<usize> = 8..=40;

pub(crate) fn iteration_columns(count: usize) -> usize {
    (2 * count).clamp(*ITERATION_COLUMNS.start(), *ITERATION_COLUMNS.end())
}

/// The iterations after which a search for `count` pairs would do better with another shift.
pub(crate) fn patience(count: usize) -> usize {
    (12 * count + 300).div_ceil(iteration_columns(count))
}

pub(crate) struct IterationCounter<'s, 'm> {
    stats: &'s Stats,
    monitor: &'s mut Monitor<'m>,
    columns: usize,
    limit: usize,
    solved: usize,
    /// The last estimates.
    pub(crate) latest: Assessment,
}

impl<'s, 'm> IterationCounter<'s, 'm> {
    /// For `count` pairs, and the user's `limit` on the iterations.
    pub(crate) fn new(
        count: usize,
        limit: Option<usize>,
        stats: &'s Stats,
        monitor: &'s mut Monitor<'m>,
    ) -> Self {
        let columns = iteration_columns(count);
        let limit = limit.unwrap_or(DEFAULT_ITERATIONS * count.div_ceil(columns));
        let latest = Assessment { cost: 0.0, residual: 1.0, size: 0, verdict: None };
        Self { stats, monitor, columns, limit, solved: 0, latest }
    }

    pub(crate) fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
    }

    /// A reason to stop after so many more `solved` columns.
    pub(crate) fn after(&mut self, solved: usize) -> Option<Status> {
        self.stats.count(|counts| counts.inner_iterations += 1);
        self.solved += solved;
        if self.solved < self.columns && !self.monitor.history.is_empty() {
            return None;
        }
        let whole = std::mem::take(&mut self.solved) >= self.columns;
        self.stats.count(|counts| counts.iterations += usize::from(whole));
        stop_reason(self.latest, 0.0, self.limit, self.stats, self.monitor)
    }

    /// Records the last iteration, and gives the status of a run that may have been `stopped`.
    pub(super) fn close(self, values: &[f64], judge: &Judge, stopped: Option<Status>) -> Status {
        let status = stopped.or(judge.status()).unwrap_or(Status::Stalled);
        self.stats.count(|counts| counts.iterations += usize::from(self.solved > 0 && stopped.is_none()));
        let cost = 0.5 * values.iter().sum::<f64>();
        let assessment =
            Assessment { cost, residual: judge.worst(), size: judge.done(), verdict: Some(status) };
        stop_reason(assessment, 0.0, self.limit, self.stats, self.monitor);
        status
    }
}
