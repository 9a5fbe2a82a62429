//! At the lowest end, values that cluster far above the shift converge slowly. This decides when a new factor
//! just under them would pay.

use super::estimates::{Estimates, FINEST_ERROR, MARGIN};
use crate::eigen::shift::{SPREAD_SHARE, WORTH_MOVING};

/// How close a shift may come, relative to the value.
const CLOSEST: f64 = 1e-9;
/// What a run from a new shift takes, in restarts.
const FRESH_START: f64 = 3.0;

/// Follows one run from restart to restart.
pub(super) struct ShiftAdvisor {
    /// The restarts that a new factor costs.
    cost: f64,
    /// The multiple of its error by which a value may still fall.
    caution: f64,
    /// The logarithm of the factor by which the slowest pair missed its target at the last restart.
    excess: f64,
    restarts: usize,
}

impl ShiftAdvisor {
    pub(super) fn new(cost: f64, caution: f64, tolerance: f64) -> Self {
        Self { cost, caution, excess: -(MARGIN * tolerance).max(FINEST_ERROR).ln(), restarts: 0 }
    }

    /// A better shift at this restart, if the first `done` of the `wanted` pairs have converged and the others would
    /// take longer than a new start. Nearer than `resolution`, a shift is lost in the rounding of the factor.
    pub(super) fn advise(
        &mut self,
        ritz: &Estimates,
        done: usize,
        wanted: usize,
        width: usize,
        resolution: f64,
    ) -> Option<f64> {
        let excess = (0..wanted).map(|j| (ritz.errors[j] / ritz.targets[j]).ln()).fold(0.0, f64::max);
        let gain = std::mem::replace(&mut self.excess, excess) - excess;
        self.restarts += 1;
        if self.cost.is_infinite()
            || excess <= (self.cost + FRESH_START) * gain
            || (self.restarts == 1 && done > 0)
        {
            return None;
        }
        let beyond = ritz.images.get(wanted + width).filter(|&&image| image > 0.0)?.recip();
        let (value, far) = (ritz.values[done], ritz.images[done].recip());
        let distance = (SPREAD_SHARE * (beyond - far))
            .max(self.caution * ritz.errors[done] * far)
            .max(CLOSEST * value.abs())
            .max(resolution);
        (distance < WORTH_MOVING * far).then_some(value - distance)
    }
}
