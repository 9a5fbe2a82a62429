//! Products of tall blocks, with real or with complex coefficients.
//!
//! In a complex run each column x stands for x and i·x, and only x is stored and solved. Small matrices are
//! [spread](Small::spread): they have a row and a column for both.

use super::{Small, Space, View, ViewMut};
use crate::{Block, Result};
use std::borrow::Cow;
use std::ops::Range;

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

    /// Adds a chunk's share of [x₁ x₂ …]ᴴ y to `sums`, where `y` goes with `rows` of each x.
    pub(crate) fn add_grams(self, sums: &mut [f64], xs: &[View<'_>], rows: Range<usize>, y: View<'_>) {
        let (height, mut wide) = (xs.iter().map(View::cols).sum(), Block::default());
        let y = if self == Self::Complex && height > 0 {
            wide.assign_widened(y);
            wide.view()
        } else {
            y
        };
        ViewMut::new(sums, height, y.cols()).add_grams(xs, rows, y);
    }

    /// The matrix of those `sums`, for so many columns of the x and of y.
    pub(crate) fn summed(self, height: usize, width: usize, sums: &[f64]) -> Small {
        let form = Small::copied(self.copies() * height, width, sums);
        if self == Self::Real { form } else { form.spread() }
    }

    /// Coefficients for the real kernels, whose product [`folded`](Self::folded) turns into the one with `c`.
    pub(crate) fn widened(self, c: &Small) -> Small {
        if self == Self::Real { c.clone() } else { gathered(c).side_by_side() }
    }

    pub(crate) fn folded<'b>(self, product: &'b Block, spare: &'b mut Block) -> View<'b> {
        if self == Self::Real {
            return product.view();
        }
        spare.assign_folded(product);
        spare.view()
    }

    /// The rows or columns of a small matrix that stand for the listed columns of a block.
    pub(crate) fn spread_indices(self, columns: &[usize]) -> Vec<usize> {
        columns.iter().flat_map(|j| self.copies() * j..self.copies() * (j + 1)).collect()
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

    /// Real columns with the span of `x`.
    pub(crate) fn spanning(self, x: &Block) -> Cow<'_, Block> {
        if self == Self::Real { Cow::Borrowed(x) } else { Cow::Owned(self.beside(x.rows(), &[x.view()])) }
    }

    /// The blocks side by side. Each complex column is followed by i times it.
    pub(crate) fn beside(self, rows: usize, xs: &[View<'_>]) -> Block {
        match self {
            Self::Real => Block::beside(rows, xs),
            Self::Complex => Block::spread_beside(rows, xs),
        }
    }
}
