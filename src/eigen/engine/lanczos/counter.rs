//! Counts an iteration for as many solves as a block method would take in one.

use crate::Status;
use crate::descent::{Assessment, stop_reason};
use crate::eigen::convergence::Judge;
use crate::monitor::{Monitor, Stats};

/// Solved columns in an iteration, and the iterations for each such set of pairs.
const ITERATION_COLUMNS: (usize, usize) = (8, 40);
const DEFAULT_ITERATIONS: usize = 1000;

pub(crate) struct IterationCounter {
    columns: usize,
    limit: usize,
    solved: usize,
    /// The last estimates.
    pub(super) residual: f64,
    pub(super) cost: f64,
    pub(super) done: usize,
}

impl IterationCounter {
    /// For `count` pairs, and the user's `limit` on the iterations.
    pub(crate) fn new(count: usize, limit: Option<usize>) -> Self {
        let columns = (2 * count).clamp(ITERATION_COLUMNS.0, ITERATION_COLUMNS.1);
        let limit = limit.unwrap_or(DEFAULT_ITERATIONS * count.div_ceil(columns));
        Self { columns, limit, solved: 0, residual: 1.0, cost: 0.0, done: 0 }
    }

    /// The iterations in which so many columns are solved.
    pub(crate) fn iterations_for(&self, columns: usize) -> usize {
        columns.div_ceil(self.columns)
    }

    /// A reason to stop after so many more `solved` columns.
    pub(super) fn after(
        &mut self,
        solved: usize,
        stats: &Stats,
        monitor: &mut Monitor<'_>,
    ) -> Option<Status> {
        stats.count(|counts| counts.inner_iterations += 1);
        self.solved += solved;
        if self.solved < self.columns && !monitor.history.is_empty() {
            return None;
        }
        let whole = std::mem::take(&mut self.solved) >= self.columns;
        stats.count(|counts| counts.iterations += usize::from(whole));
        let assessment =
            Assessment { cost: self.cost, residual: self.residual, size: self.done, verdict: None };
        stop_reason(assessment, 0.0, self.limit, stats, monitor)
    }

    /// Records the last iteration, and gives the status of a run that may have been `stopped`.
    pub(crate) fn close(
        &self,
        values: &[f64],
        judge: &Judge,
        stopped: Option<Status>,
        stats: &Stats,
        monitor: &mut Monitor<'_>,
    ) -> Status {
        let status = stopped.or(judge.status()).unwrap_or(Status::Stalled);
        stats.count(|counts| counts.iterations += usize::from(self.solved > 0 && stopped.is_none()));
        let cost = 0.5 * values.iter().sum::<f64>();
        let assessment =
            Assessment { cost, residual: judge.worst(), size: judge.done(), verdict: Some(status) };
        stop_reason(assessment, 0.0, self.limit, stats, monitor);
        status
    }
}
