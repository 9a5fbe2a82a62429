//! Riemannian steepest descent: direction, line search, shift. Every line-search solver in the
//! library is this loop on a [`Model`].

use super::omega::{Omega, Schedule};
use crate::monitor::{Monitor, Stats};
use crate::{Progress, Result, Status};

/// Armijo's condition: a step must gain this share of what the slope promises.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// Enough halvings for a metric whose scale is off by sixty orders of magnitude.
const MAX_HALVINGS: usize = 200;

/// The state of the current point.
#[derive(Clone, Copy)]
pub(crate) struct Assessment {
    pub(crate) cost: f64,
    pub(crate) residual: f64,
    pub(crate) size: usize,
    /// A reason to stop here, if there is one.
    pub(crate) verdict: Option<Status>,
}

/// What the loop needs to know of a direction.
pub(crate) struct Direction {
    /// The cost's derivative along it; minus its squared norm in the metric.
    pub(crate) slope: f64,
    /// Whether the metric showed non-positive curvature on the way to it.
    pub(crate) indefinite: bool,
}

/// A problem with its current point and direction.
pub(crate) trait Model {
    fn assess(&mut self) -> Result<Assessment>;

    /// Minimizes ⟨f′, Z⟩ + ½ g(Z, Z) over tangent Z, with the metric's weight at `omega`.
    fn find_direction(&mut self, omega: f64) -> Result<Direction>;

    /// The step that the line search tries first.
    fn first_step(&mut self) -> Result<f64> {
        Ok(1.0)
    }

    /// The change of the cost at the retraction of `step` times the direction; ∞ or NaN if there
    /// is no such point.
    fn change(&mut self, step: f64) -> Result<f64>;

    /// Moves to the point of the last call to [`change`](Self::change).
    fn advance(&mut self, step: f64) -> Result<()>;

    /// The status when no step lowers the cost.
    fn dead_end(&self) -> Status {
        Status::Stalled
    }
}

/// Backtracks from the model's first step.
fn line_search(model: &mut dyn Model, slope: f64) -> Result<Option<f64>> {
    let mut step = model.first_step()?;
    for _ in 0..MAX_HALVINGS {
        if model.change(step)? <= SUFFICIENT_DECREASE * step * slope {
            return Ok(Some(step).filter(|&step| step > 0.0));
        }
        step *= 0.5;
    }
    Ok(None)
}

/// `Converged` if `residual` meets the tolerance, else `RoundingLimit` if it is down at `rounding`.
pub(crate) fn verdict(residual: f64, tolerance: f64, rounding: f64) -> Option<Status> {
    (residual <= tolerance)
        .then_some(Status::Converged)
        .or((residual <= rounding).then_some(Status::RoundingLimit))
}

/// Records an iteration, and gives the reason to stop if there is one.
pub(crate) fn stop_reason(
    assessment: Assessment,
    omega: f64,
    max_iterations: usize,
    stats: &Stats,
    monitor: &mut Monitor<'_>,
) -> Option<Status> {
    let (Assessment { cost, residual, size, verdict }, iteration) = (assessment, stats.counts().iterations);
    let stopped = monitor.record(Progress { iteration, residual, cost, omega, size });
    verdict
        .or(stopped.then_some(Status::Interrupted))
        .or((iteration >= max_iterations).then_some(Status::IterationLimit))
}

pub(crate) fn descend(
    model: &mut dyn Model,
    rule: Omega,
    max_iterations: usize,
    stats: &Stats,
    monitor: &mut Monitor<'_>,
) -> Result<Status> {
    let (mut schedule, mut omega) = (Schedule::new(rule), 0.0);
    loop {
        if let Some(status) = stop_reason(model.assess()?, omega, max_iterations, stats, monitor) {
            return Ok(status);
        }
        let step = loop {
            omega = schedule.omega();
            let direction = model.find_direction(omega)?;
            // At ω = 0 there is no safer metric to fall back on, so a truncated direction serves.
            let descends = direction.slope < 0.0 && (!direction.indefinite || omega == 0.0);
            let step = if descends { line_search(model, direction.slope)? } else { None };
            schedule.update(step.is_some());
            match step {
                Some(step) => break step,
                None if omega == 0.0 => return Ok(model.dead_end()),
                None => {}
            }
        };
        model.advance(step)?;
        stats.count(|counts| counts.iterations += 1);
    }
}
