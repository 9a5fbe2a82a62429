//! Products of tall blocks, with real or with complex coefficients.
//!
//! In a complex run each column x stands for x and i·x, and only x is stored and solved. Small matrices are
//! [spread](Small::spread): they have a row and a column for both.

use super::{Small, Space, View};
use crate::{Block, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scalars {
    Real,
    Complex,
}

/// The real form of the complex matrix that a spread one stands for.
fn gathered(spread: &Small) -> Small {
    spread.select((0..spread.cols()).step_by(2))
}

impl Scalars {
    pub(crate) fn of(is_complex: bool) -> Self {
        if is_complex { Self::Complex } else { Self::Real }
    }
    /// The real vectors that a column stands for.
    pub(crate) fn copies(self) -> usize {
        if self == Self::Real { 1 } else { 2 }
    }

    /// [x₁ x₂ …]ᴴ y.
    pub(crate) fn gram(self, space: &Space, xs: &[View<'_>], y: &Block) -> Small {
        match self {
            Self::Real => space.gram_of(xs, y.view()),
            Self::Complex => space.complex_gram_of(xs, y).spread(),
        }
    }

    /// `w` += [x₁ x₂ …] c.
    pub(crate) fn add_products(self, w: &mut Block, xs: &[View<'_>], c: &Small) {
        match self {
            Self::Real => w.add_products(xs, c),
            Self::Complex => w.complex_update(&gathered(&Small::identity(c.cols())), xs, &gathered(c)),
        }
    }

    /// `w` ← (`w` − [x₁ x₂ …] c) · `square`, for some `overlaps` x and c, or none.
    pub(crate) fn transform(self, w: &mut Block, overlaps: Option<(&[View<'_>], &Small)>, square: &Small) {
        match (self, overlaps) {
            (Self::Real, Some((xs, c))) => w.subtract_and_transform(xs, c, square),
            (Self::Real, None) => w.transform(square),
            (Self::Complex, Some((xs, c))) => {
                w.complex_update(&gathered(square), xs, &c.mul(&gathered(square)).scaled(-1.0))
            }
            (Self::Complex, None) => w.complex_update(&gathered(square), &[], &Small::zeros(0, w.cols())),
        }
    }

    /// The values of `t`, once each, and its vectors. Complex ones come as a real form.
    pub(crate) fn eigh(self, t: &Small) -> Result<(Vec<f64>, Small)> {
        match self {
            Self::Real => t.eigh(),
            Self::Complex => t.hermitian_eigh(),
        }
    }

    /// The blocks side by side. Each complex column is followed by i times it.
    pub(crate) fn beside(self, rows: usize, xs: &[View<'_>]) -> Block {
        match self {
            Self::Real => Block::beside(rows, xs),
            Self::Complex => Block::spread_beside(rows, xs),
        }
    }
}
