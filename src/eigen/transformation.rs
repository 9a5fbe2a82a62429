//! Which pairs are wanted, and the way to and from the pencil that the methods see.
//!
//! The engines seek the lowest end. So that pencil, which we call oriented, is (−A, B) for the largest values, and
//! (−B, A) for buckling, whose values −1/λ begin with the smallest positive λ. Otherwise it is the user's.

use super::gradients::Gradients;
use crate::direct::MassRank;
use crate::operator::Pencil;
use crate::{Block, Error, Result, Wanted, Which};
use std::rc::Rc;

/// Beside a singular B, a value of so many typical rows is infinite.
pub(super) const INFINITE: f64 = 1e11;

/// An end of the oriented pencil's spectrum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SpectrumEnd {
    Lower,
    Upper,
}

impl SpectrumEnd {
    /// The sign of a step towards it.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::Lower { -1.0 } else { 1.0 }
    }

    pub(crate) fn opposite(self) -> Self {
        if self == Self::Lower { Self::Upper } else { Self::Lower }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    /// In the real form of a complex pencil, twice the user's.
    pub(crate) count: usize,
    pub(crate) wanted: Wanted,
    pub(crate) buckling: bool,
    /// The vectors must be B-orthogonal to these columns.
    pub(crate) constraints: Option<&'a Block>,
    /// And to these.
    pub(crate) gradients: Option<&'a Rc<Gradients>>,
}

impl Question<'_> {
    /// One about the oriented pencil itself, with the same constraints.
    pub(super) fn oriented(self, count: usize, wanted: Wanted) -> Self {
        Self { count, wanted, buckling: false, ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        match self.wanted {
            Wanted::End(which) => {
                ensure!(
                    !self.buckling || which == Which::Smallest,
                    InvalidOption,
                    "buckling has no largest load factors: ask for the smallest, a target or an interval"
                );
            }
            Wanted::Transformed { offset, weight, .. } if !(offset.is_finite() && weight.is_normal()) => {
                return Err(error!(
                    InvalidOption,
                    "a transformation needs a finite offset and a weight other than 0"
                ));
            }
            Wanted::Near(target) | Wanted::Transformed { shift: target, .. } => {
                ensure!(
                    target.abs() <= 1e100,
                    InvalidOption,
                    "the target must be a finite number up to 1e100, not {target:e}"
                );
            }
            Wanted::Between(low, high) => {
                ensure!(
                    low <= high,
                    InvalidOption,
                    "an interval needs two numbers, the lower one first, and not {low} and {high}"
                );
            }
        }
        Ok(())
    }

    /// Ends an interval of load factors before the infinite ones, which a singular B has.
    pub(super) fn with_finite_loads(self, oriented: &Pencil<'_>) -> Self {
        let limit = INFINITE / oriented.scales.typical;
        match self.wanted {
            Wanted::Between(low, high) if self.buckling => {
                Self { wanted: Wanted::Between(low.clamp(-limit, limit), high.clamp(-limit, limit)), ..self }
            }
            _ => self,
        }
    }

    /// Checks the user's count, and gives that of the real form.
    pub(super) fn real_count(&self, pencil: &Pencil<'_>) -> Result<usize> {
        let (count, n) = (self.count, pencil.space.global() / pencil.copies());
        ensure!(
            (1..=n).contains(&count),
            InvalidOption,
            "k must be between 1 and {n}, the size of A, not {count}"
        );
        Ok(count * pencil.copies())
    }

    /// Refuses a B for which the wanted values do not exist.
    pub(super) fn check_rank(&self, rank: MassRank) -> Result<()> {
        ensure!(
            rank == MassRank::Full || !matches!(self.wanted, Wanted::End(Which::Largest | Which::Magnitude)),
            NotDefinite,
            "B is singular, so the largest eigenvalues are infinite"
        );
        Ok(())
    }

    pub(super) fn is_reversed(&self) -> bool {
        self.wanted == Wanted::End(Which::Largest)
    }

    pub(super) fn orient(&self, pencil: &mut Pencil<'_>) {
        if self.buckling || self.is_reversed() {
            pencil.negate();
        }
    }

    /// Maps a value between the user's pencil and the oriented one, in either direction.
    pub(super) fn translate(&self, value: f64) -> f64 {
        // Subtraction gives no negative zero.
        match self.buckling {
            true => (0.0 - value).recip(),
            false if self.is_reversed() => 0.0 - value,
            false => value,
        }
    }

    /// The bound on a user's value, from an oriented `value` and its `error`.
    pub(super) fn translate_error(&self, value: f64, error: f64) -> f64 {
        match self.buckling {
            true if error < value.abs() => (error / (value.abs() - error) + f64::EPSILON) / value.abs(),
            true => f64::INFINITY,
            false => error,
        }
    }

    /// Where the user's values from `low` to `high` lie in the oriented pencil.
    pub(super) fn intervals(&self, low: f64, high: f64) -> Vec<[f64; 2]> {
        let [from, to] = [low, high].map(|end| self.translate(end));
        if !self.buckling {
            return vec![[from.min(to), from.max(to)]];
        }
        let positive = (high > 0.0).then_some([if low > 0.0 { from } else { f64::NEG_INFINITY }, to]);
        let negative = (low < 0.0).then_some([from, if high < 0.0 { to } else { f64::INFINITY }]);
        positive.into_iter().chain(negative).collect()
    }

    /// Whether the smallest positive load factors are wanted.
    pub(super) fn asks_for_first_loads(&self) -> bool {
        self.buckling && matches!(self.wanted, Wanted::End(_))
    }

    /// The user's value that the wanted ones lie around.
    pub(super) fn target(&self) -> Option<f64> {
        match self.wanted {
            Wanted::Near(target) | Wanted::Transformed { shift: target, .. } => Some(target),
            Wanted::End(_) | Wanted::Between(..) => None,
        }
    }

    /// The oriented value at which to factor. For load factors next to zero there is none: it is infinite.
    pub(super) fn centre(&self) -> Option<f64> {
        self.target().map(|target| self.translate(target)).filter(|centre| centre.is_finite())
    }

    /// The ends that hold the wanted values if the target lies outside the spectrum, beyond the end `beside`. None are
    /// known for load factors, whose spectrum closes through infinity.
    pub(super) fn ends_for_target(&self, beside: SpectrumEnd) -> Vec<SpectrumEnd> {
        match self.wanted {
            _ if self.buckling => Vec::new(),
            // The images pass through zero if their two terms differ in sign.
            Wanted::Transformed { which: Which::Magnitude, offset, weight, .. }
                if offset * weight * beside.sign() > 0.0 =>
            {
                vec![beside, beside.opposite()]
            }
            // On either side of the target, the images fall if the weight is positive.
            Wanted::Transformed { which: which @ (Which::Smallest | Which::Largest), weight, .. } => {
                vec![if (which == Which::Largest) == (weight > 0.0) {
                    SpectrumEnd::Lower
                } else {
                    SpectrumEnd::Upper
                }]
            }
            _ => vec![beside],
        }
    }

    /// The lower this is for a user's value, the more it is wanted.
    pub(super) fn rank(&self, value: f64) -> f64 {
        let at_end = |which, value: f64| match which {
            Which::Smallest => value,
            Which::Largest => -value,
            Which::Magnitude => -value.abs(),
        };
        match self.wanted {
            Wanted::End(which) => at_end(which, value),
            Wanted::Between(..) => value,
            Wanted::Near(target) => (value - target).abs(),
            Wanted::Transformed { which, shift, offset, weight } => {
                at_end(which, offset + weight / (value - shift))
            }
        }
    }

    /// The same for an oriented value.
    pub(super) fn distance(&self, value: f64) -> f64 {
        if self.wanted == Wanted::End(Which::Smallest) { value } else { self.rank(self.translate(value)) }
    }

    /// The user's values whose rank is below `rank`, as oriented intervals.
    pub(super) fn before(&self, rank: f64) -> Vec<[f64; 2]> {
        let (lower, upper) = (
            self.intervals(if self.buckling { 0.0 } else { f64::NEG_INFINITY }, rank),
            self.intervals(-rank, f64::INFINITY),
        );
        match self.wanted {
            Wanted::End(Which::Smallest) | Wanted::Between(..) => lower,
            Wanted::End(Which::Largest) => upper,
            Wanted::End(Which::Magnitude) => [lower, upper].concat(),
            Wanted::Near(target) if rank > 0.0 => self.intervals(target - rank, target + rank),
            Wanted::Near(_) | Wanted::Transformed { .. } => Vec::new(),
        }
    }

    /// Results come in the order of this, for their oriented values.
    pub(super) fn position(&self, value: f64) -> f64 {
        if let Wanted::End(_) = self.wanted { self.distance(value) } else { self.translate(value) }
    }

    /// The error for a pencil with too few positive load factors.
    pub(super) fn too_few_load_factors(found: usize, wanted: usize) -> Error {
        let advice =
            if found == 0 { "if your program solves (K + λ B) x = 0, give −B. Also, " } else { "" };
        error!(InvalidOption, "only {found} load factors are positive, and not {wanted}: {advice}a target of 0 gives those of either sign")
            .suggesting("near")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn load_factors_around_zero_are_both_ends_of_the_oriented_pencil() {
        let question = Question {
            count: 1,
            wanted: Wanted::default(),
            buckling: true,
            constraints: None,
            gradients: None,
        };
        assert_eq!(question.intervals(2.0, 4.0), [[-0.5, -0.25]]);
        assert_eq!(question.intervals(-2.0, 4.0), [[f64::NEG_INFINITY, -0.25], [0.5, f64::INFINITY]]);
        assert_eq!(question.intervals(-2.0, 0.0), [[0.5, f64::INFINITY]]);
    }
}
