//! Which pairs are wanted. Engines and the judge only ever seek the lowest end of a pencil: the
//! question turns the user's pencil into that one, and the values back.

use crate::operator::Pencil;
use crate::precond::MassRank;
use crate::{Block, Result};

/// The end of the spectrum that is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Which {
    /// The algebraically smallest eigenvalues.
    #[default]
    Smallest,
    /// The algebraically largest.
    Largest,
}

#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    pub(super) count: usize,
    pub(super) which: Which,
    /// The vectors must be B-orthogonal to these columns.
    pub(super) constraints: Option<&'a Block>,
}

impl Question<'_> {
    pub(super) fn check_count(&self, n: usize) -> Result<()> {
        let count = self.count;
        ensure!(
            (1..=n).contains(&count),
            InvalidOption,
            "k must be between 1 and {n}, the size of A, not {count}"
        );
        Ok(())
    }

    /// Refuses a B for which the wanted values do not exist.
    pub(super) fn check_rank(&self, rank: MassRank) -> Result<()> {
        ensure!(
            rank == MassRank::Full || self.which == Which::Smallest,
            NotDefinite,
            "B is singular, so the largest eigenvalues are infinite"
        );
        Ok(())
    }

    /// What [`orient`](Self::orient) multiplies A by.
    pub(super) fn sign(&self) -> f64 {
        if self.which == Which::Largest { -1.0 } else { 1.0 }
    }

    /// Makes the wanted values the lowest.
    pub(super) fn orient(&self, pencil: &mut Pencil<'_>) {
        if self.which == Which::Largest {
            pencil.negate();
        }
    }

    /// Maps values between the user's pencil and the oriented one, in either direction.
    pub(super) fn translate(&self, values: &mut [f64]) {
        if self.which == Which::Largest {
            // Subtraction gives no negative zero.
            values.iter_mut().for_each(|value| *value = 0.0 - *value);
        }
    }
}
