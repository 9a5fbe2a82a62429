//! The result of the general solvers.

use crate::monitor::{Monitor, Stats};
use crate::{Block, Counts, Progress, Status};

/// Where a solver of this module ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The last point.
    pub point: Block,
    /// The function's value there.
    pub cost: f64,
    /// The least-squares Lagrange multipliers, from [`Sqp`](super::Sqp); empty from the other solvers.
    pub multipliers: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// Every iteration, the start included.
    pub history: Vec<Progress>,
    /// Outer and inner iterations.
    pub counts: Counts,
}

impl Solution {
    pub(super) fn new(point: Block, status: Status, monitor: Monitor<'_>, stats: &Stats) -> Self {
        let cost = monitor.history.last().map_or(f64::NAN, |progress| progress.cost);
        Self {
            point,
            cost,
            multipliers: Vec::new(),
            status,
            history: monitor.history,
            counts: stats.counts(),
        }
    }
}
