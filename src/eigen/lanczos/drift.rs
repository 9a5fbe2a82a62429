//! With a singular B, rounding puts parts of its null space into the basis. The inner product cannot see them, and the
//! recurrence makes them grow, the faster the further the shift is from the spectrum (Nour-Omid, Parlett, Ericsson
//! and Jensen, 1987). One application of Op removes them from a finished vector.

use crate::Block;
use crate::operator::Pencil;

/// Vectors that have grown by this factor need that application.
const LARGE: f64 = 1e3;
/// At this one, the rounding of B x swamps the rest of x.
const FATAL: f64 = 1e10;

/// Follows the plain length of a run's blocks.
#[derive(Default)]
pub(super) struct Drift {
    first: Option<f64>,
    growth: f64,
    is_large: bool,
}

impl Drift {
    /// Takes in a normalized `block`. Once the drift is large, the rows without mass are cleared: Op never reads them.
    pub(super) fn follow(&mut self, pencil: &Pencil<'_>, block: &mut Block) {
        let first = *self.first.get_or_insert_with(|| pencil.space.norm(block));
        self.is_large = self.is_large || pencil.space.norm(block) > LARGE * first;
        if self.is_large {
            if let Some(masses) = &pencil.b.diagonal {
                block.scale_rows(&masses.iter().map(|&mass| f64::from(mass > 0.0)).collect::<Vec<_>>());
            }
            self.growth = pencil.space.norm(block) / first;
        }
    }

    pub(super) fn is_large(&self) -> bool {
        self.is_large
    }

    pub(super) fn is_fatal(&self) -> bool {
        self.growth > FATAL
    }
}
