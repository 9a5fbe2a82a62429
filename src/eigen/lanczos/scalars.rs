//! The recurrence's products of tall blocks, with real or with complex coefficients.
//!
//! In a complex run each column x stands for x and i·x, and only x is stored and solved. Small matrices are
//! [spread](Small::spread): they have a row and a column for both.

use crate::dense::{Small, Space, View};
use crate::{Block, Result};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scalars {
    Real,
    Complex,
}

/// The real form of the complex matrix that a spread one stands for.
fn gathered(spread: &Small) -> Small {
    spread.select((0..spread.cols()).step_by(2))
}

impl Scalars {
    /// The real vectors that a column stands for.
    pub(super) fn copies(self) -> usize {
        if self == Self::Real { 1 } else { 2 }
    }

    /// [x₁ x₂ …]ᴴ y.
    pub(super) fn gram(self, space: &Space, xs: &[View<'_>], y: &Block) -> Small {
        match self {
            Self::Real => space.gram_of(xs, y.view()),
            Self::Complex => space.complex_gram_of(xs, y).spread(),
        }
    }

    /// `w` += [x₁ x₂ …] c.
    pub(super) fn add_products(self, w: &mut Block, xs: &[View<'_>], c: &Small) {
        match self {
            Self::Real => w.add_products(xs, c),
            Self::Complex => w.complex_update(&gathered(&Small::identity(c.cols())), xs, &gathered(c)),
        }
    }

    /// `w` ← (`w` − [x₁ x₂ …] c) · `square`, for some `overlaps` x and c, or none.
    pub(super) fn transform(self, w: &mut Block, overlaps: Option<(&[View<'_>], &Small)>, square: &Small) {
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
    pub(super) fn eigh(self, t: &Small) -> Result<(Vec<f64>, Small)> {
        match self {
            Self::Real => t.eigh(),
            Self::Complex => t.hermitian_eigh(),
        }
    }

    /// [x₁ x₂ …] times such `vectors`. Each complex result is followed by i times it.
    pub(super) fn combinations(self, rows: usize, xs: &[View<'_>], vectors: &Small) -> Block {
        match self {
            Self::Real => Block::product_of(rows, xs, vectors),
            Self::Complex => Block::spread_product_of(rows, xs, vectors),
        }
    }

    /// Overwrites the first of the `panels` with their product with such `vectors`.
    pub(super) fn transform_panels(self, panels: &mut Vec<Block>, vectors: &Small) {
        match self {
            Self::Real => Block::transform_panels(panels, vectors),
            Self::Complex => Block::transform_complex_panels(panels, vectors),
        }
    }
}
