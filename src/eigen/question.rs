//! Which pairs are wanted. Engines and the judge seek the lowest end of a pencil, or the values nearest a
//! shift: the question turns the user's pencil so that those are the wanted ones, and the values back.

use crate::direct::MassRank;
use crate::operator::Pencil;
use crate::{Block, Result, Wanted, Which};

#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    pub(super) count: usize,
    pub(super) wanted: Wanted,
    /// The oriented pencil is then (−B, A), whose values −1/λ begin with the smallest positive λ.
    pub(super) buckling: bool,
    /// The vectors must be B-orthogonal to these columns.
    pub(super) constraints: Option<&'a Block>,
    /// Whether the caller applies B⁻¹A, and so knows its values to be finite.
    pub(super) has_quotient: bool,
}

impl Question<'_> {
    pub(super) fn lowest(count: usize) -> Self {
        Self {
            count,
            wanted: Wanted::End(Which::Smallest),
            buckling: false,
            constraints: None,
            has_quotient: false,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_end = !self.buckling && matches!(self.wanted, Wanted::End(_));
        ensure!(
            is_end || !self.has_quotient,
            InvalidOption,
            "an operator B⁻¹A serves the ends of the spectrum, and no target, interval or buckling"
        );
        match self.wanted {
            Wanted::End(which) => {
                ensure!(
                    !self.buckling || which == Which::Smallest,
                    InvalidOption,
                    "buckling has no largest load factors: ask for the smallest, a target or an interval"
                );
            }
            Wanted::Near(target) => {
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
                ensure!(
                    !self.buckling || (high - low).is_finite(),
                    InvalidOption,
                    "an interval of load factors must be finite"
                );
            }
        }
        Ok(())
    }

    pub(super) fn check_count(&self, n: usize) -> Result<()> {
        let count = self.count;
        ensure!(
            (1..=n).contains(&count) || matches!(self.wanted, Wanted::Between(..)),
            InvalidOption,
            "k must be between 1 and {n}, the size of A, not {count}"
        );
        Ok(())
    }

    /// Refuses a B for which the wanted values do not exist.
    pub(super) fn check_rank(&self, rank: MassRank) -> Result<()> {
        ensure!(
            rank == MassRank::Full
                || self.has_quotient
                || !matches!(self.wanted, Wanted::End(Which::Largest | Which::Magnitude)),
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

    /// The lower this is for a user's value, the more it is wanted.
    pub(super) fn rank(&self, value: f64) -> f64 {
        match self.wanted {
            Wanted::End(Which::Smallest) | Wanted::Between(..) => value,
            Wanted::End(Which::Largest) => -value,
            Wanted::End(Which::Magnitude) => -value.abs(),
            Wanted::Near(target) => (value - target).abs(),
        }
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
            Wanted::Near(_) => Vec::new(),
        }
    }

    /// Results come in the order of this.
    pub(super) fn position(&self, value: f64) -> f64 {
        if let Wanted::Near(_) = self.wanted { value } else { self.rank(value) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn load_factors_around_zero_are_both_ends_of_the_oriented_pencil() {
        let question = Question { buckling: true, ..Question::lowest(1) };
        assert_eq!(question.intervals(2.0, 4.0), [[-0.5, -0.25]]);
        assert_eq!(question.intervals(-2.0, 4.0), [[f64::NEG_INFINITY, -0.25], [0.5, f64::INFINITY]]);
        assert_eq!(question.intervals(-2.0, 0.0), [[0.5, f64::INFINITY]]);
    }
}
