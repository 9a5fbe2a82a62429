//! When a block of pairs is finished: each has converged or reached the limit of rounding, and none
//! is likely to be missing.

use super::pair::{PairData, Sizes, State, Trend, ZERO, Zeros};
use crate::dense::{max_abs, picked};
use crate::eigen::problem::Pairs;
use crate::eigen::residuals::Residuals;
use crate::operator::Pencil;
use crate::request::DEFAULT_TOLERANCE;
use crate::{Block, Result, Status};

/// A residual is approaching its rounding once that is this share of it.
const APPROACH: f64 = 1e-5;
/// Rounding above this share of the tolerance can keep a pair from meeting it.
const OBSTACLE: f64 = 0.1;
/// Blurred values are zeros if the next value is this many times larger. A beam's are 40 apart.
const APART: f64 = 1e3;
/// Values this many times larger than the other wanted ones drown those in their rounding.
const DOMINANT: f64 = 1e4;
/// A finished value may differ from its estimate by this share of it, and by a hundred times its rounding.
const STRAY: f64 = 1e-3;

/// What the start tells about missing modes.
///
/// A mode below a column's value does not shrink in that column. So if it made up the share
/// `exposure` at the start, it still adds that share of its distance to the residual. A column
/// whose residual is smaller is a witness that there is no such mode.
#[derive(Clone, Copy)]
pub(crate) struct Start {
    pub(crate) exposure: f64,
    /// The wanted columns came from elsewhere and may lack a mode altogether. Only guards witness.
    pub(crate) warm: bool,
}

/// Whether the first guard may be a column of the warm `start`, which a pair that the start lacked has pushed out. Such a
/// guard is no witness, so the search must go on with fresh ones. `values` are those of the block at its end.
pub(crate) fn lacks_witness(start: &[f64], values: &[f64], wanted: usize, floor: f64) -> bool {
    /// A value that falls by this share is another pair's.
    const UNDERCUT: f64 = 1e-7;
    let margin = |value: f64| UNDERCUT * value.abs() + floor;
    let has_fallen = start.iter().zip(values).any(|(&before, &now)| now < before - margin(before));
    has_fallen
        && start.last().zip(values.get(wanted)).is_some_and(|(&last, &guard)| guard < last + margin(last))
}

/// The judge's last word on some pairs.
#[derive(Clone)]
pub(crate) struct Verdict {
    pub(crate) status: Status,
    /// Relative.
    pub(crate) residuals: Vec<f64>,
    pub(super) columns: Vec<PairData>,
    /// Whether they are known to be the wanted ones.
    pub(super) complete: bool,
}

impl Verdict {
    /// On the listed pairs.
    pub(crate) fn select(&self, chosen: &[usize]) -> Self {
        let columns = chosen.iter().map(|&j| self.columns[j]).collect();
        Self { residuals: picked(&self.residuals, chosen), columns, ..*self }
    }
}

/// Follows the columns of one block.
pub(crate) struct Judge {
    tolerance: f64,
    wanted: usize,
    /// The largest magnitude among pairs that were found before these.
    outer_scale: f64,
    /// `None` if the pairs need not be the lowest.
    start: Option<Start>,
    trends: Vec<Trend>,
    scratch: [Block; 2],
    columns: Vec<PairData>,
    /// Whether the pairs are likely to be the wanted ones.
    pub(crate) complete: bool,
    pub(crate) states: Vec<State>,
    pub(crate) residuals: Vec<f64>,
    /// Whether rounding could stand between a wanted pair and the tolerance, and soon.
    pub(crate) near_rounding: bool,
    /// So many leading pairs are finished, and should be locked before they drown the others.
    pub(crate) dominant: usize,
    /// Differences below this between zeros mean nothing; 0 if there are no zeros.
    pub(crate) zero_spread: f64,
    /// The magnitude of the next value, beside a single one; 0 if that is not known.
    pub(crate) beyond: f64,
}

impl Judge {
    pub(crate) fn new(tolerance: f64, wanted: usize, outer_scale: f64, start: Option<Start>) -> Self {
        let (trends, scratch, columns, states, residuals) = Default::default();
        Self {
            tolerance,
            wanted,
            outer_scale,
            start,
            trends,
            scratch,
            columns,
            complete: true,
            states,
            residuals,
            near_rounding: false,
            dominant: 0,
            zero_spread: 0.0,
            beyond: 0.0,
        }
    }

    /// For pairs whose iteration is over, so that their residuals will fall no more.
    pub(crate) fn finished(tolerance: f64, wanted: usize) -> Self {
        Self { trends: vec![Trend::OVER; wanted], ..Self::new(tolerance, wanted, 0.0, None) }
    }

    /// For pairs that a recurrence has given at once. The fewer their `refinements`, the nearer to its
    /// rounding a residual must be to be at the limit.
    pub(crate) fn after_direct_method(tolerance: f64, wanted: usize, refinements: usize) -> Self {
        Self { trends: vec![Trend::ended(refinements); wanted], ..Self::new(tolerance, wanted, 0.0, None) }
    }

    /// Judges every column. `movement` is how far the last step moved each value.
    pub(crate) fn examine(
        &mut self,
        pencil: &Pencil<'_>,
        pairs: &Pairs,
        residuals: &Residuals,
        movement: &[f64],
    ) -> Result<()> {
        let sizes = Sizes::of(pencil);
        self.trends.resize(pairs.len(), Trend::NEW);
        let mut columns = Vec::new();
        for (j, trend) in self.trends.iter_mut().enumerate() {
            *trend = trend.after(residuals.absolute(j));
            columns.push(PairData {
                value: pairs.values[j],
                residual: residuals.norms[j],
                image: residuals.images[j],
                length: residuals.lengths[j],
                movement: movement[j],
                trend: *trend,
                terms: Default::default(),
                zero: false,
            });
        }
        let needs_terms = |(j, column): (usize, &PairData)| {
            let open = self.states.get(j).is_some_and(|&state| state != State::Converged)
                || column.absolute() > self.tolerance * column.value.abs();
            column.may_be_zero(sizes) || (open && column.may_be_at_limit(sizes))
        };
        if columns.iter().take(self.wanted + 1).enumerate().any(needs_terms) {
            let measured = pencil.terms(&pairs.vectors, &mut self.scratch)?;
            columns.iter_mut().zip(measured).for_each(|(column, terms)| column.terms = terms);
        }
        self.decide(columns, sizes);
        // Where B is a stiffness, an error in a Gram matrix adds rough vectors at full weight, and so shows much sooner.
        let is_close = |column: &PairData| column.rounding_bound(sizes) > APPROACH * column.residual;
        self.near_rounding |= pencil.swapped && self.columns.iter().take(self.wanted).any(is_close);
        Ok(())
    }

    /// Withholds success if a value has left its estimate. Only the `estimates` are known to be the wanted
    /// values, and a pair that moves may pass others. The estimates may be off by `scatter`.
    pub(crate) fn hold_to(&mut self, estimates: &[f64], scatter: f64) {
        self.complete &= self.columns.iter().zip(estimates).all(|(column, estimate)| {
            let blur = (ZERO * column.terms[0].form).max(self.zero_spread).max(scatter);
            (column.value - estimate).abs() <= STRAY.max(self.tolerance) * estimate.abs() + 100.0 * blur
        });
    }

    /// Takes the converged pairs that miss a finer `tolerance` to be at the limit of rounding.
    pub(crate) fn mark_as_limited(&mut self, tolerance: f64) {
        for (state, &residual) in self.states.iter_mut().zip(&self.residuals) {
            if *state == State::Converged && residual > tolerance {
                *state = State::AtLimit;
            }
        }
    }

    fn mark_zeros(&self, columns: &mut [PairData], sizes: Sizes) -> Zeros {
        let magnitudes = |blurred: bool| {
            columns
                .iter()
                .filter(move |column| column.is_blurred(sizes) == blurred)
                .map(|column| column.value.abs())
        };
        let (blur, next) =
            (magnitudes(true).fold(0.0, f64::max), magnitudes(false).fold(f64::INFINITY, f64::min));
        let apart = if columns.len() > 1 { next } else { self.beyond } >= APART * blur;
        let mut zeros = Zeros { others: self.outer_scale, blur: 0.0 };
        for (j, column) in columns.iter_mut().enumerate() {
            let size = column.value.abs();
            column.zero = size <= column.zero_level(sizes) || (apart && column.is_blurred(sizes));
            if column.zero {
                zeros.blur = zeros.blur.max(size);
            } else if j < self.wanted {
                zeros.others = zeros.others.max(size);
            }
        }
        zeros
    }

    pub(super) fn decide(&mut self, mut columns: Vec<PairData>, sizes: Sizes) {
        let zeros = self.mark_zeros(&mut columns, sizes);
        (self.states, self.residuals) =
            columns.iter().map(|column| column.classify(sizes, self.tolerance, zeros)).unzip();
        self.near_rounding |= (0..self.wanted).any(|j| {
            let share = columns[j].rounding_bound(sizes) / columns[j].residual;
            self.states[j] == State::Open
                && share > APPROACH
                && share * self.residuals[j] > OBSTACLE * self.tolerance
        });
        let levels = columns.iter().filter(|column| column.zero).map(|column| column.zero_level(sizes));
        self.zero_spread = levels.fold(2.0 * zeros.blur, f64::max);
        self.columns = columns;
        if let Some(start) = self.start {
            self.await_witness(start, sizes, zeros);
            self.await_dominant(sizes);
        }
    }

    /// Keeps the last wanted column and the first guard open until one of them is a witness.
    fn await_witness(&mut self, start: Start, sizes: Sizes, zeros: Zeros) {
        let last = self.columns[self.wanted - 1];
        let candidates = self.wanted - usize::from(!start.warm)..self.columns.len().min(self.wanted + 1);
        let (columns, margin) = (&self.columns, self.tolerance * last.scale(zeros));
        // Rayleigh–Ritz gathers a missing mode in the lowest of tied columns, so all of those must agree.
        let unsettled = |j: usize| {
            let gap = columns[j].value - last.value + margin;
            (0..=j).filter(move |&i| {
                let (column, witness) = (&columns[i], &columns[j]);
                (i == j || witness.value - column.value <= column.absolute() + start.exposure * gap)
                    && column.absolute() > start.exposure * gap
                    && column.classify(sizes, DEFAULT_TOLERANCE, zeros).0 == State::Open
            })
        };
        self.complete = candidates.is_empty() || candidates.clone().any(|j| unsettled(j).next().is_none());
        if !self.complete {
            candidates.flat_map(unsettled).for_each(|i| self.states[i] = State::Open);
        }
    }

    /// Keeps dominant columns open until they are as accurate as the others need.
    fn await_dominant(&mut self, sizes: Sizes) {
        let wanted = &self.columns[..self.wanted];
        let rest = |first: usize| {
            wanted[first..].iter().fold(0.0, |largest, column| column.value.abs().max(largest))
        };
        let dwarfs = |&count: &usize| {
            !wanted[count - 1].zero
                && -wanted[count - 1].value
                    > DOMINANT * wanted[count].value.abs().max(wanted[self.wanted - 1].value.abs())
        };
        self.dominant = 0;
        let Some(count) = (1..self.wanted).find(dwarfs).filter(|_| self.done() < self.wanted) else { return };
        let needed = self.tolerance * rest(count);
        for (state, column) in self.states.iter_mut().zip(&wanted[..count]) {
            if column.absolute() > needed && !column.is_at_limit(sizes) {
                *state = State::Open;
            }
        }
        if !self.states[..count].contains(&State::Open) {
            self.dominant = count;
        }
    }

    /// The largest relative residual of a wanted pair.
    pub(crate) fn worst(&self) -> f64 {
        max_abs(&self.residuals[..self.wanted])
    }

    /// The wanted pairs that are no longer open.
    pub(crate) fn done(&self) -> usize {
        self.states[..self.wanted].iter().filter(|&&state| state != State::Open).count()
    }

    /// A reason to stop, if there is one.
    pub(crate) fn status(&self) -> Option<Status> {
        let limited = self.states[..self.wanted].contains(&State::AtLimit);
        let status = if limited { Status::RoundingLimit } else { Status::Converged };
        (self.done() == self.wanted && self.complete).then_some(status)
    }

    /// On the wanted pairs, after a run that ended with `status`.
    pub(crate) fn verdict(&self, status: Status) -> Verdict {
        Verdict {
            status,
            residuals: self.residuals[..self.wanted].to_vec(),
            columns: self.columns[..self.wanted].to_vec(),
            complete: self.complete,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::Terms;

    const SIZES: Sizes = Sizes { norm_a: 4.0, norm_b: 1.0, typical: 2.0 };

    fn pair(value: f64, residual: f64) -> PairData {
        let terms = [Terms { product: 4.5, form: 4.0 }, Terms::default()];
        PairData {
            value,
            residual,
            image: 1.0,
            length: 1.0,
            movement: 0.0,
            trend: Trend::NEW,
            terms,
            zero: false,
        }
    }

    fn verdict(mut judge: Judge, columns: &[PairData]) -> Option<Status> {
        judge.decide(columns.to_vec(), SIZES);
        judge.status()
    }

    #[test]
    fn a_loose_tolerance_waits_for_a_witness() {
        let with = |exposure, own, guard| {
            let judge = Judge::new(1e-3, 1, 0.0, Some(Start { exposure, warm: false }));
            verdict(judge, &[pair(1.0, own), pair(2.0, guard)]).is_some()
        };
        assert!(with(1e-3, 1e-4, 5e-4) && !with(1e-5, 1e-4, 5e-4) && with(1e-9, 1e-8, 0.5));
    }

    #[test]
    fn blurred_values_are_zeros_only_far_below_the_next() {
        let beside = |next| verdict(Judge::new(1e-8, 2, 0.0, None), &[pair(1e-12, 1e-18), pair(next, 0.0)]);
        assert_eq!((beside(1e-3), beside(4e-10)), (Some(Status::Converged), None));
    }

    #[test]
    fn a_residual_counts_against_its_value_and_only_once_that_has_settled() {
        let single = |column| verdict(Judge::new(1e-8, 1, 0.0, None), &[column]);
        assert_eq!(single(pair(1e-3, 0.9e-11)), Some(Status::Converged));
        assert_eq!(single(pair(1e-3, 1.1e-11)), None);
        assert_eq!(single(PairData { movement: 1e-9, ..pair(1e-3, 1e-12) }), None);
    }

    #[test]
    fn a_zero_is_judged_against_the_largest_other_value() {
        let beside =
            |residual| verdict(Judge::new(1e-8, 2, 0.0, None), &[pair(1e-16, residual), pair(0.5, 0.0)]);
        assert_eq!((beside(4e-9), beside(6e-9)), (Some(Status::Converged), None));
        let alone = |residual| verdict(Judge::new(1e-8, 1, 0.0, None), &[pair(1e-16, residual)]);
        assert_eq!((alone(1e-14), alone(1e-10)), (Some(Status::Converged), None));
    }

    #[test]
    fn only_a_residual_that_lingers_near_its_rounding_is_at_the_limit() {
        let after = |residual: f64, iterations| {
            let trend = (0..iterations).fold(Trend::NEW, |trend, _| trend.after(residual));
            verdict(Judge::new(1e-8, 1, 0.0, None), &[PairData { trend, ..pair(1e-9, residual) }])
        };
        assert_eq!(
            [after(2e-14, 2), after(2e-14, 5), after(1e-11, 100)],
            [None, Some(Status::RoundingLimit), None]
        );
    }

    #[test]
    fn a_pair_that_has_left_its_estimate_is_no_success() {
        let estimated = |estimates: [f64; 2]| {
            let mut judge = Judge::new(1e-8, 2, 0.0, None);
            judge.decide(vec![pair(1e-16, 0.0), pair(0.5, 0.0)], SIZES);
            judge.hold_to(&estimates, 0.0);
            judge.status().is_some()
        };
        assert_eq!([[-1e-14, 0.5001], [0.0, 1e-15], [0.0, 0.6]].map(estimated), [true, false, false]);
    }

    #[test]
    fn a_guard_that_came_from_the_start_is_no_witness() {
        let after = |values: [f64; 3]| lacks_witness(&[2.0, 3.0], &values, 2, 0.0);
        assert_eq!([[2.0, 3.0, 3.0], [1.9, 2.9, 4.0], [1.0, 2.0, 3.0]].map(after), [false, false, true]);
    }

    #[test]
    fn a_warm_start_waits_for_its_guard() {
        let with = |warm, residual| {
            verdict(
                Judge::new(1e-8, 1, 0.0, Some(Start { exposure: 1e-2, warm })),
                &[pair(1.0, 0.0), pair(2.0, residual)],
            )
        };
        assert_eq!(
            [with(false, 0.5), with(true, 0.5), with(true, 1e-3)].map(|status| status.is_some()),
            [true, false, true]
        );
    }
}
