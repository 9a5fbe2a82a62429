//! An interval with its count of eigenvalues, and where to cut it.

use crate::Result;
use crate::eigen::convergence::BLUR;
use crate::eigen::inertia::{Bound, COUNT_ROUNDING, Inertia, not_factored};
use crate::graph::FactorCost;
use crate::monitor::Stats;
use crate::plan::{RATES, factor_time};

/// An end moves outwards by this share of itself.
const WIDENING: f64 = 1e-12;
/// The range of the most pairs in a slice. Its dense work grows as their square, and each slice costs two factors.
pub(crate) const LEAST_PAIRS: usize = 80;
pub(crate) const MOST_PAIRS: usize = 400;
/// The lowest end is sliced once its pairs fill more slices than this.
pub(crate) const SLICED_FROM: usize = 3;
/// A cut lies beside the middle, where symmetric spectra have eigenvalues.
const MIDDLE: f64 = 0.5073;
/// Where the values have been on one side twice, the next cut leaves them this share.
const LEAP: f64 = 0.06;
/// A slice that reaches this many times as far as its other end, or a typical row, is cut at their geometric mean.
const VAST: f64 = 1e3;
/// No slice is cut that is narrower than this share of a typical row.
const NARROWEST: f64 = 1e-10;
/// The counts that may be spent on the upper end of the lowest pairs.
const MAX_COUNTS: usize = 16;

/// The most pairs in a slice, for a factor of this `cost`: the dense work then takes about as long as the factor.
pub(crate) fn most_pairs(cost: FactorCost, rows: usize) -> usize {
    ((factor_time(cost) / RATES.slice / rows as f64).sqrt() as usize).clamp(LEAST_PAIRS, MOST_PAIRS)
}

/// A closed interval, with the number of eigenvalues below each end.
#[derive(Clone, Copy)]
pub(crate) struct Slice {
    pub(super) ends: [f64; 2],
    pub(crate) below: [usize; 2],
    /// How far rounding blurs the ends, as a share of each row.
    pub(crate) blur: f64,
    /// How many cuts in a row have left all values on the upper side, or negated, on the lower one.
    pub(super) lean: i32,
    /// The cuts to make before a search, while the values stay on one side.
    pub(super) delay: u32,
    /// The searches that have failed in it, or in the slices that it was cut from.
    pub(super) failures: u32,
}

/// Where to factor next.
#[derive(Debug, PartialEq)]
pub(super) enum Cut {
    /// A factor there can also solve the slice.
    Middle(f64),
    /// It serves only to count.
    Aside(f64),
    /// The slice is too narrow to be cut, and this is its middle.
    None(f64),
}

impl Slice {
    fn new(ends: [f64; 2], below: [usize; 2], blur: f64) -> Self {
        Self { ends, below, blur, lean: 0, delay: 0, failures: 0 }
    }

    /// Counts the eigenvalues in a closed interval. One that is within rounding of an end is inside.
    pub(crate) fn count(inertia: &Inertia, stats: &Stats, [low, high]: [f64; 2]) -> Result<Self> {
        let widened =
            |end: f64, sign: f64| if end.is_finite() { end + sign * WIDENING * end.abs() } else { end };
        let (ends, mut below, mut blur) = ([widened(low, -1.0), widened(high, 1.0)], [0; 2], COUNT_ROUNDING);
        for (at, bound) in [Bound::AtLeast, Bound::AtMost].into_iter().enumerate() {
            // An end at zero takes in all that the judge may call zero.
            let mut share = if ends[at] == 0.0 { BLUR } else { COUNT_ROUNDING };
            below[at] = inertia
                .count_below(ends[at], bound, &mut share, stats)?
                .ok_or_else(|| not_factored(ends[at]))?;
            blur = blur.max(share);
        }
        Ok(Self::new(ends.map(Inertia::finite), below, blur))
    }

    /// How many of the values counted may lie just outside the lower (0) or the upper `end`, if the factor's error was
    /// far above rounding. That happens where the diagonal of A − σB is nearly zero.
    pub(crate) fn unresolved(&self, end: usize, inertia: &Inertia, stats: &Stats) -> Result<usize> {
        if self.blur <= BLUR {
            return Ok(0);
        }
        let strict = inertia.count_below(
            self.ends[end],
            [Bound::AtMost, Bound::AtLeast][end],
            &mut { BLUR },
            stats,
        )?;
        Ok(strict.map_or(self.len(), |strict| strict.abs_diff(self.below[end])).min(self.len()))
    }

    /// A slice from `low`, which is below the spectrum, that holds `count` values and not many more. Its width starts
    /// at `guess`, and follows a power law through the last two counts. `None` if there seems to be no such slice.
    pub(crate) fn lowest(
        count: usize,
        low: f64,
        guess: f64,
        count_below: &mut dyn FnMut(f64) -> Result<Option<usize>>,
    ) -> Result<Option<Self>> {
        let (mut width, mut too_narrow, mut too_wide, mut last) =
            (guess, 0.0, f64::INFINITY, None::<[f64; 2]>);
        for _ in 0..MAX_COUNTS {
            let Some(found) = count_below(low + width)? else { break };
            if (count..=count + count / 8).contains(&found) {
                return Ok(Some(Self::new([low, low + width], [0, found], COUNT_ROUNDING)));
            }
            *if found < count { &mut too_narrow } else { &mut too_wide } = width;
            let found = (found as f64).max(0.5);
            let power = last.map_or(1.0, |[before, had]| (found / had).log(width / before).max(0.25));
            last = Some([width, found]);
            width *= (1.03 * count as f64 / found).powf(power.recip());
            if !(too_narrow < width && width < too_wide) {
                width = (too_narrow * too_wide).sqrt();
            }
        }
        Ok(None)
    }

    pub(crate) fn len(&self) -> usize {
        self.below[1].saturating_sub(self.below[0])
    }

    /// The larger magnitude of its ends.
    pub(super) fn size(&self) -> f64 {
        self.ends[0].abs().max(self.ends[1].abs())
    }

    /// `typical` is the value of a typical row, and a slice should hold at `most` so many pairs.
    pub(super) fn cut(&self, typical: f64, most: usize) -> Cut {
        let [low, high] = self.ends;
        let (far, near) = if -low > high { (low, -high) } else { (high, low) };
        let (floor, inner, at) =
            (NARROWEST * typical, near.abs().max(typical), |share: f64| low + share * (high - low));
        match self.lean {
            _ if high - low <= floor.max(1e-7 * self.size()) => Cut::None(at(0.5)),
            _ if far.abs() > VAST * inner => Cut::Aside((far.abs() * inner).sqrt().copysign(far)),
            // Most spectra end near zero.
            _ if self.lean != 0 && low < -2.0 * floor && high > 2.0 * floor => Cut::Aside(-floor),
            2.. if self.len() > most => Cut::Aside(at(1.0 - LEAP)),
            ..=-2 if self.len() > most => Cut::Aside(at(LEAP)),
            _ => Cut::Middle(at(MIDDLE)),
        }
    }

    /// The two sides of a `cut` that has so many eigenvalues `below` it.
    pub(super) fn parts(&self, cut: f64, below: usize, delay: u32) -> [Self; 2] {
        let (below, [low, high]) = (below.clamp(self.below[0], self.below[1]), self.ends);
        let lean = match below {
            _ if below == self.below[0] => self.lean.max(0) + 1,
            _ if below == self.below[1] => self.lean.min(0) - 1,
            _ => 0,
        };
        let part = |ends, below| Self { ends, below, lean, delay, ..*self };
        [part([low, cut], [self.below[0], below]), part([cut, high], [below, self.below[1]])]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counter(values: &[f64]) -> impl Fn(f64) -> usize {
        |cut| values.partition_point(|&value| value < cut)
    }

    /// Cuts until every slice may be solved, and returns their counts and the number of cuts.
    fn divide(values: &[f64], ends: [f64; 2], most: usize) -> (Vec<usize>, usize) {
        let below = counter(values);
        let mut open = vec![Slice::new(ends, ends.map(&below), 0.0)];
        let (mut counts, mut cuts) = (Vec::new(), 0);
        while let Some(slice) = open.pop() {
            match slice.cut(1.0, most) {
                _ if slice.len() == 0 => {}
                Cut::None(_) => counts.push(slice.len()),
                Cut::Middle(_) if slice.len() <= most => counts.push(slice.len()),
                Cut::Middle(cut) | Cut::Aside(cut) => {
                    open.extend(slice.parts(cut, below(cut), 0));
                    cuts += 1;
                }
            }
        }
        (counts, cuts)
    }

    #[test]
    fn few_cuts_divide_an_interval_that_is_far_wider_than_its_values() {
        let values: Vec<f64> = (1..=1000).map(|i| 1e-3 * f64::from(i)).collect();
        let (counts, cuts) = divide(&values, [-1e100, 1e100], 100);
        assert!(
            counts.iter().sum::<usize>() == 1000 && counts.iter().all(|&count| count <= 100),
            "{counts:?}"
        );
        assert!(cuts < 45, "{cuts}");
    }

    #[test]
    fn the_copies_of_a_value_stay_in_one_slice() {
        let (counts, cuts) = divide(&[[0.3; 500], [0.7; 500]].concat(), [0.0, 1.0], 100);
        assert!(counts == [500, 500] && cuts < 80, "{counts:?}, {cuts}");
    }

    #[test]
    fn the_lowest_slice_takes_few_counts_for_any_power_law_and_guess() {
        for (power, guess) in [(0.5, 1e-3), (1.0, 1.0), (1.5, 1e6), (3.0, 1e-9)] {
            let values: Vec<f64> = (1..=100_000).map(|i| f64::from(i).powf(1.0 / power)).collect();
            let mut counts = 0;
            let mut count_below = |cut| {
                counts += 1;
                Ok(Some(counter(&values)(cut)))
            };
            let slice = Slice::lowest(400, 0.0, guess, &mut count_below).unwrap().unwrap();
            assert!(
                (400..=450).contains(&slice.len()) && counts <= 10,
                "{power}: {} in {counts}",
                slice.len()
            );
        }
    }

    #[test]
    fn there_is_no_lowest_slice_inside_a_huge_multiplicity() {
        assert!(
            Slice::lowest(400, 0.0, 1.0, &mut |cut| Ok(Some(counter(&[2.0; 5000])(cut)))).unwrap().is_none()
        );
    }
}
