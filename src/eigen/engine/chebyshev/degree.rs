//! Chooses the width of the block, the interval to damp, and how many steps each column gets.

/// A row of so many columns in single precision is one cache line.
pub(super) const PANEL: usize = 16;
/// No mode gains more than this over the cut, in proportion to how much of it the other columns hold.
/// More would drown them in single precision.
const MAX_GAIN: f64 = 1e5;
/// What single precision leaves of a mode.
const ROUNDING: f64 = 1e-7;
/// A converged mode counts with this share: each step adds its rounding anew, and guards take far longer steps than it.
const LEAST_SHARE: f64 = 1e-4;
/// A column aims this far below the tolerance, so that it seldom needs a further outer step.
const OVERSHOOT: f64 = 2.5;
/// The least that an open column is asked to gain.
const LEAST_GAIN: f64 = 30.0;
/// Where a repeated value fills the block, the last Ritz value is no cut. So the last wanted value
/// always gains e to this power, in twice the passes so far.
const LEAST_PROGRESS: f64 = 12.0;
const FIRST_PASSES: f64 = 12.0;
/// The observer is asked between outer steps.
const MAX_DEGREE: f64 = 400.0;

/// Guards set the rate of the last pairs, and columns up to a full register cost nothing. While the
/// block's `rows` stay in cache, neither does a whole panel, which gets past a cluster in far fewer steps.
pub(crate) fn block_width(count: usize, rows: usize) -> usize {
    const CACHED: std::ops::Range<usize> = 200..10_000;
    match count + (count / 5).max(2) {
        _ if count == 1 => 2,
        ..=PANEL if count > 4 && CACHED.contains(&rows) => PANEL,
        ..=4 => 4,
        5..=8 => 8,
        width => width.next_multiple_of(PANEL),
    }
}

/// The part of the spectrum that an inner solve damps.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub(super) cut: f64,
    pub(super) upper: f64,
}

impl Interval {
    /// For ascending `values`, of which the first `wanted` matter, after so many `passes`.
    pub(super) fn above(values: &[f64], wanted: usize, upper: f64, passes: usize) -> Self {
        let (last, rate) = (values[wanted - 1], LEAST_PROGRESS / (2.0 * (passes as f64).max(FIRST_PASSES)));
        let least = last + (upper - last) * (0.5 * rate).tanh().powi(2);
        Self { cut: values[values.len() - 1].max(least), upper }
    }

    /// The logarithm of what a mode gains on the interval in each step.
    pub(super) fn rate(self, value: f64) -> f64 {
        (1.0 + 2.0 * ((self.cut - value) / (self.upper - self.cut)).max(0.0)).acosh()
    }

    /// The most steps that the columns can bear. `residuals` are in the units of a value, and no
    /// eigenvalue is expected below `lower`. `finest` is the smallest residual that is to be corrected: its
    /// rounding has a part along every mode.
    pub(super) fn most_steps(self, values: &[f64], residuals: &[f64], lower: f64, finest: f64) -> f64 {
        let least = (f64::EPSILON * (self.upper - lower) / finest).clamp(LEAST_SHARE, 1.0);
        let limit = |(&value, &residual): (&f64, &f64)| {
            let share =
                if residual < self.cut - value { (residual / (self.cut - value)).max(least) } else { 1.0 };
            (2.0 * MAX_GAIN / share).ln() / self.rate((value - residual).max(lower.min(value)))
        };
        values.iter().zip(residuals).map(limit).fold(MAX_DEGREE, f64::min)
    }

    /// The steps that a block of noise can bear, if no eigenvalue is expected below `lower`. They may use all of
    /// single precision, since the block's last mode lies well under a first cut.
    pub(super) fn first_steps(self, lower: f64) -> f64 {
        (-ROUNDING.ln() / self.rate(lower)).clamp(1.0, MAX_DEGREE)
    }

    /// The steps in which a column would shrink its residual by the factor `excess`.
    pub(super) fn steps_for(self, value: f64, excess: f64) -> f64 {
        (2.0 * (OVERSHOOT * excess).max(LEAST_GAIN)).ln() / self.rate(value)
    }

    /// The steps after which single precision would gain no more for a column.
    pub(super) fn useful_steps(self, value: f64) -> f64 {
        (2.0 * MAX_GAIN).ln() / self.rate(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_converged_outlier_allows_more_steps_than_a_rough_one() {
        let (interval, values) = (Interval { cut: 1.0, upper: 3.0 }, [-2.0, 0.9, 1.0]);
        let gain =
            |residual| (interval.most_steps(&values, &[residual, 0.1, 0.1], -2.0, 0.1) * 4f64.acosh()).cosh();
        assert!(
            (gain(3.0) / MAX_GAIN - 1.0).abs() < 1e-6
                && gain(3e-4) > 9e3 * MAX_GAIN
                && gain(0.0) < 1.1e4 * MAX_GAIN
        );
    }

    #[test]
    fn a_block_of_equal_values_still_gets_a_gap() {
        let interval = Interval::above(&[1.0; 4], 2, 9.0, 100);
        assert!((200.0 * interval.rate(1.0) / LEAST_PROGRESS - 1.0).abs() < 1e-9);
    }
}
