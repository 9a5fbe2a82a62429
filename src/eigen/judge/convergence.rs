//! When a pair has converged, or has reached the limit of rounding.
//!
//! A pair converges when ‖Ax − λBx‖ ≤ tol·|λ|·‖Bx‖ on fresh products, and its value has stopped
//! moving. The second test does not depend on how rows are scaled; the first does.

use super::rounding::{Probe, Rounding};
use crate::eigen::problem::Pairs;
use crate::eigen::residuals::Residuals;
use crate::operator::Pencil;
use crate::small::max_abs;
use crate::{Result, Status};

/// A value within this many roundings of zero is zero.
const ZERO: f64 = 8.0 * f64::EPSILON;
/// A residual is at the limit if it is within one of these multiples of its rounding, and has not
/// fallen for the number of iterations beside it.
const LIMITS: [(f64, usize); 3] = [(3.0, 1), (30.0, 4), (1000.0, 12)];
/// A residual has fallen when it is below this share of its best.
const FALLEN: f64 = 0.7;
/// With no scale but ‖A‖, zero eigenvalues converge at this multiple of their rounding.
const ALL_ZERO: f64 = 100.0;
/// A residual is approaching its rounding once that is this share of it.
const APPROACH: f64 = 1e-5;
/// No value has to settle more finely than this.
const FINEST_SETTLING: f64 = 1e-11;
/// Rounding above this share of the tolerance can keep a pair from meeting it.
const OBSTACLE: f64 = 0.1;
/// After a warm start, the first guard must get its residual below this share of its gap to the
/// wanted values. It began as noise, so it would have found a lower eigenvalue on the way.
const GUARD_SETTLED: f64 = 1e-2;
/// Inside a cluster there is no gap, and this relative residual does instead.
const GUARD_FLOOR: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum State {
    Open,
    Converged,
    AtLimit,
}

/// How a column's residual has gone.
#[derive(Clone, Copy)]
struct Trend {
    best: f64,
    /// Iterations since it last fell.
    idle: usize,
}

impl Trend {
    const NEW: Self = Self { best: f64::INFINITY, idle: 0 };
    const OVER: Self = Self { best: 0.0, idle: LIMITS[2].1 };

    fn after(self, residual: f64) -> Self {
        if residual < FALLEN * self.best {
            Self { best: residual, idle: 0 }
        } else {
            Self { idle: self.idle + 1, ..self }
        }
    }

    fn is_at_limit(self, residual: f64, rounding: f64) -> bool {
        LIMITS.iter().any(|&(multiple, idle)| self.idle >= idle && residual <= multiple * rounding)
    }
}

/// All that is known of one pair.
#[derive(Clone, Copy)]
struct Evidence {
    value: f64,
    /// ‖Ax − θBx‖, ‖Bx‖ and ‖x‖.
    residual: f64,
    image: f64,
    length: f64,
    /// How far the last step moved the value.
    movement: f64,
    trend: Trend,
    /// Zero unless it was worth measuring.
    rounding: Rounding,
}

/// The sizes of a pencil that pairs are measured against.
#[derive(Clone, Copy)]
struct Scales {
    norm_a: f64,
    norm_b: f64,
    unit: f64,
}

impl Evidence {
    /// Norms bound the rounding from above, and mostly show that it is not worth measuring.
    fn rounding_bound(&self, scales: Scales) -> f64 {
        f64::EPSILON * (scales.norm_a + self.value.abs() * scales.norm_b) * self.length
    }

    fn is_in_doubt(&self, scales: Scales, tolerance: f64) -> bool {
        let may_be_zero =
            self.value.abs() <= ZERO * scales.unit.max(scales.norm_a * self.length * self.length);
        let may_be_at_limit = self.trend.is_at_limit(self.residual, self.rounding_bound(scales));
        may_be_zero || (may_be_at_limit && self.residual / self.image > tolerance * self.value.abs())
    }

    fn zero_level(&self, scales: Scales) -> f64 {
        ZERO * self.rounding.terms.max(scales.unit)
    }

    fn is_zero(&self, scales: Scales) -> bool {
        self.value.abs() <= self.zero_level(scales)
    }

    /// The state and the relative residual. `others` is the largest wanted value that is not zero.
    fn classify(&self, scales: Scales, tolerance: f64, others: f64) -> (State, f64) {
        let (scale, rounding) = match self.is_zero(scales) {
            true => (others, self.rounding.residual.max(f64::EPSILON * scales.unit * self.image)),
            false => (self.value.abs(), self.rounding.residual),
        };
        let at_limit = self.trend.is_at_limit(self.residual, rounding);
        let (relative, met) = match scale {
            0.0 => (
                self.residual / (scales.norm_a * self.length).max(f64::MIN_POSITIVE),
                at_limit || self.residual <= ALL_ZERO * rounding,
            ),
            _ => (self.residual / self.image / scale, true),
        };
        let settled = self.movement <= (tolerance.max(FINEST_SETTLING) * scale).max(self.zero_level(scales));
        let state = match settled {
            true if met && relative <= tolerance => State::Converged,
            true if at_limit => State::AtLimit,
            _ => State::Open,
        };
        (state, relative)
    }
}

/// Follows the columns of one block.
pub(crate) struct Judge {
    tolerance: f64,
    wanted: usize,
    /// The largest magnitude among pairs that were found before these.
    outer_scale: f64,
    /// Whether the wanted columns came from the user, and so may sit on a saddle.
    warm: bool,
    trends: Vec<Trend>,
    probe: Probe,
    complete: bool,
    pub(crate) states: Vec<State>,
    pub(crate) residuals: Vec<f64>,
    /// Whether rounding could stand between a wanted pair and the tolerance, and soon.
    pub(crate) near_rounding: bool,
}

impl Judge {
    pub(crate) fn new(tolerance: f64, wanted: usize, outer_scale: f64) -> Self {
        let (trends, probe, states, residuals) = Default::default();
        Self {
            tolerance,
            wanted,
            outer_scale,
            warm: false,
            trends,
            probe,
            complete: true,
            states,
            residuals,
            near_rounding: false,
        }
    }

    /// For a block whose wanted columns may have come from the user.
    pub(crate) fn warm(self, warm: bool) -> Self {
        Self { warm, ..self }
    }

    /// For pairs whose iteration is over, so that their residuals will fall no more.
    pub(crate) fn finished(self) -> Self {
        Self { trends: vec![Trend::OVER; self.wanted], ..self }
    }

    /// Judges every column. `movement` is how far the last step moved each value.
    pub(crate) fn examine(
        &mut self,
        pencil: &Pencil<'_>,
        pairs: &Pairs,
        residuals: &Residuals,
        movement: &[f64],
    ) -> Result<()> {
        let scales = Scales { norm_a: pencil.a.norm, norm_b: pencil.b.norm, unit: pencil.scales.unit };
        self.trends.resize(pairs.len(), Trend::NEW);
        let mut columns = Vec::new();
        for (j, trend) in self.trends.iter_mut().enumerate() {
            *trend = trend.after(residuals.absolute(j));
            columns.push(Evidence {
                value: pairs.values[j],
                residual: residuals.norms[j],
                image: residuals.images[j],
                length: residuals.lengths[j],
                movement: movement[j],
                trend: *trend,
                rounding: Rounding::default(),
            });
        }
        if columns.iter().take(self.wanted + 1).any(|column| column.is_in_doubt(scales, self.tolerance)) {
            let measured = self.probe.measure(pencil, &pairs.vectors, &pairs.values)?;
            columns.iter_mut().zip(measured).for_each(|(column, rounding)| column.rounding = rounding);
        }
        self.decide(&columns, scales);
        Ok(())
    }

    fn decide(&mut self, columns: &[Evidence], scales: Scales) {
        let nonzero = columns[..self.wanted].iter().filter(|column| !column.is_zero(scales));
        let others = nonzero.fold(self.outer_scale, |scale, column| scale.max(column.value.abs()));
        (self.states, self.residuals) =
            columns.iter().map(|column| column.classify(scales, self.tolerance, others)).unzip();
        self.near_rounding |= (0..self.wanted).any(|j| {
            let share = columns[j].rounding_bound(scales) / columns[j].residual;
            self.states[j] == State::Open
                && share > APPROACH
                && share * self.residuals[j] > OBSTACLE * self.tolerance
        });
        self.complete = !self.warm || self.guard_is_settled(columns);
    }

    fn guard_is_settled(&self, columns: &[Evidence]) -> bool {
        let [last, guard, ..] = &columns[self.wanted - 1..] else { return true };
        let enough = (GUARD_SETTLED * (guard.value - last.value)).max(GUARD_FLOOR * guard.value.abs());
        self.states[self.wanted] != State::Open || guard.residual / guard.image <= enough
    }

    /// The largest relative residual of a wanted pair.
    pub(crate) fn worst(&self) -> f64 {
        max_abs(&self.residuals[..self.wanted])
    }

    /// The wanted pairs that are no longer open.
    pub(crate) fn done(&self) -> usize {
        self.states[..self.wanted].iter().filter(|&&state| state != State::Open).count()
    }

    pub(crate) fn verdict(&self) -> Option<Status> {
        let limited = self.states[..self.wanted].contains(&State::AtLimit);
        let status = if limited { Status::RoundingLimit } else { Status::Converged };
        (self.done() == self.wanted && self.complete).then_some(status)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SCALES: Scales = Scales { norm_a: 4.0, norm_b: 1.0, unit: 2.0 };

    fn pair(value: f64, residual: f64) -> Evidence {
        let rounding = Rounding { residual: 1e-15, terms: 4.0 };
        Evidence { value, residual, image: 1.0, length: 1.0, movement: 0.0, trend: Trend::NEW, rounding }
    }

    fn verdict(mut judge: Judge, columns: &[Evidence]) -> Option<Status> {
        judge.decide(columns, SCALES);
        judge.verdict()
    }

    #[test]
    fn a_residual_counts_against_its_value_and_only_once_that_has_settled() {
        let single = |column| verdict(Judge::new(1e-8, 1, 0.0), &[column]);
        assert_eq!(single(pair(1e-3, 0.9e-11)), Some(Status::Converged));
        assert_eq!(single(pair(1e-3, 1.1e-11)), None);
        assert_eq!(single(Evidence { movement: 1e-9, ..pair(1e-3, 1e-12) }), None);
    }

    #[test]
    fn a_zero_is_judged_against_the_largest_other_value() {
        let beside = |residual| verdict(Judge::new(1e-8, 2, 0.0), &[pair(1e-16, residual), pair(0.5, 0.0)]);
        assert_eq!((beside(4e-9), beside(6e-9)), (Some(Status::Converged), None));
        let alone = |residual| verdict(Judge::new(1e-8, 1, 0.0), &[pair(1e-16, residual)]);
        assert_eq!((alone(1e-14), alone(1e-10)), (Some(Status::Converged), None));
    }

    #[test]
    fn only_a_residual_that_lingers_near_its_rounding_is_at_the_limit() {
        let after = |residual: f64, iterations| {
            let trend = (0..iterations).fold(Trend::NEW, |trend, _| trend.after(residual));
            verdict(Judge::new(1e-8, 1, 0.0), &[Evidence { trend, ..pair(1e-9, residual) }])
        };
        assert_eq!(
            [after(2e-14, 2), after(2e-14, 5), after(1e-11, 100)],
            [None, Some(Status::RoundingLimit), None]
        );
    }

    #[test]
    fn a_warm_start_waits_for_its_guard() {
        let with = |warm, residual| {
            verdict(Judge::new(1e-8, 1, 0.0).warm(warm), &[pair(1.0, 0.0), pair(2.0, residual)])
        };
        assert_eq!(
            [with(false, 0.5), with(true, 0.5), with(true, 1e-3)].map(|status| status.is_some()),
            [true, false, true]
        );
    }
}
