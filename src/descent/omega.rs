//! The rules that move ω, the weight of the metric's indefinite part, towards 1.

use crate::Result;

/// δ = 1 − ω stays above rounding, so that the metric never becomes the singular Hessian.
const SMALLEST_DELTA: f64 = 1e-12;

/// How ω changes from one iteration to the next. At 0 the metric is safe everywhere; near 1 it
/// is the Lagrangian's Hessian, and convergence is superlinear.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Omega {
    /// δ = 1 − ω starts at 1, halves after a descent direction, and quadruples after any other.
    #[default]
    Adaptive,
    /// ω(k) = 1 − 2^(1−k), restarted at k = 1 after a direction that does not descend.
    Doubling,
    /// A constant in [0, 1). An iteration whose direction does not descend is retried at 0.
    Fixed(f64),
}

impl Omega {
    pub(crate) fn check(self) -> Result<()> {
        if let Self::Fixed(omega) = self {
            ensure!(
                (0.0..1.0).contains(&omega),
                InvalidOption,
                "ω must be at least 0 and below 1, not {omega}"
            );
        }
        Ok(())
    }
}

/// A rule and its state.
#[derive(Clone, Copy)]
pub(crate) struct Schedule {
    rule: Omega,
    omega: f64,
}

impl Schedule {
    pub(crate) fn new(rule: Omega) -> Self {
        Self { rule, omega: if let Omega::Fixed(omega) = rule { omega } else { 0.0 } }
    }

    pub(crate) fn omega(&self) -> f64 {
        self.omega
    }

    /// Moves on, after a direction that did or did not descend.
    pub(crate) fn update(&mut self, descended: bool) {
        let delta = 1.0 - self.omega;
        self.omega = match (self.rule, descended) {
            (Omega::Fixed(omega), true) => omega,
            (_, true) => 1.0 - (0.5 * delta).max(SMALLEST_DELTA),
            (Omega::Adaptive, false) => 1.0 - (4.0 * delta).min(1.0),
            (_, false) => 0.0,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(rule: Omega, descents: [bool; 6]) -> [f64; 6] {
        let mut schedule = Schedule::new(rule);
        descents.map(|descended| {
            schedule.update(descended);
            schedule.omega()
        })
    }

    #[test]
    fn each_rule_advances_and_falls_back() {
        let descents = [true, true, true, false, false, true];
        assert_eq!(run(Omega::Adaptive, descents), [0.5, 0.75, 0.875, 0.5, 0.0, 0.5]);
        assert_eq!(run(Omega::Doubling, descents), [0.5, 0.75, 0.875, 0.0, 0.0, 0.5]);
        assert_eq!(run(Omega::Fixed(0.3), descents), [0.3, 0.3, 0.3, 0.0, 0.0, 0.3]);
    }
}
