//! The type, its parts and its products.

use crate::Block;
use crate::parallel::in_parallel;
use faer::{Accum, MatMut, MatRef, Par};
use std::ops::Range;

/// A product of so many multiplications is cut into bands of rows, for the threads.
const SHARED_FROM: usize = 1 << 22;
const BANDS: usize = 4;

/// A matrix whose sides count columns of tall blocks: a Gram matrix, or the coefficients of a
/// change of basis. It is stored row by row.
#[derive(Clone, Default)]
pub(crate) struct Small(pub(crate) Block);

impl Block {
    /// For a block that one rank holds whole.
    pub(crate) fn to_small(&self) -> Small {
        Small(self.clone())
    }
}

/// It shares the storage of a block, and the operations that keep its shape.
impl std::ops::Deref for Small {
    type Target = Block;

    #[inline]
    fn deref(&self) -> &Block {
        &self.0
    }
}

impl std::ops::DerefMut for Small {
    #[inline]
    fn deref_mut(&mut self) -> &mut Block {
        &mut self.0
    }
}

impl Small {
    pub(crate) fn zeros(rows: usize, cols: usize) -> Self {
        Self(Block::zeros(rows, cols))
    }

    pub(crate) fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self(Block::from_fn(rows, cols, entry))
    }

    /// From its entries, row after row.
    pub(crate) fn copied(rows: usize, cols: usize, entries: &[f64]) -> Self {
        Self(Block::copied(rows, cols, entries))
    }

    pub(crate) fn identity(size: usize) -> Self {
        Self::from_diagonal(&vec![1.0; size])
    }

    pub(crate) fn from_diagonal(values: &[f64]) -> Self {
        Self::from_fn(values.len(), values.len(), |i, j| if i == j { values[i] } else { 0.0 })
    }

    pub(crate) fn diagonal(&self) -> Vec<f64> {
        (0..self.rows().min(self.cols())).map(|i| self[(i, i)]).collect()
    }

    pub(crate) fn trace(&self) -> f64 {
        self.diagonal().iter().sum()
    }

    pub(crate) fn transpose(&self) -> Self {
        Self(self.0.transpose())
    }

    /// `self · other`.
    pub(crate) fn mul(&self, other: &Self) -> Self {
        multiply(self.as_faer(), other.as_faer())
    }

    /// `selfᵀ · other`.
    pub(crate) fn t_mul(&self, other: &Self) -> Self {
        multiply(self.as_faer().transpose(), other.as_faer())
    }

    /// `self · otherᵀ`.
    pub(crate) fn mul_t(&self, other: &Self) -> Self {
        multiply(self.as_faer(), other.as_faer().transpose())
    }

    /// `cᵀ · self · c`, made exactly symmetric.
    pub(crate) fn congruence(&self, c: &Self) -> Self {
        c.t_mul(&self.mul(c)).symmetric_part()
    }

    pub(crate) fn symmetric_part(&self) -> Self {
        Self::from_fn(self.rows(), self.rows(), |i, j| 0.5 * (self[(i, j)] + self[(j, i)]))
    }

    /// `self + factor · other`.
    pub(crate) fn plus(&self, factor: f64, other: &Self) -> Self {
        assert_eq!((self.rows(), self.cols()), (other.rows(), other.cols()));
        let mut sum = self.clone();
        sum.as_mut_slice().iter_mut().zip(other.as_slice()).for_each(|(sum, term)| *sum += factor * term);
        sum
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        self.as_mut_slice().iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// The dot product of each column with the same column of `other`.
    pub(crate) fn column_dots(&self, other: &Self) -> Vec<f64> {
        let mut sums = vec![0.0; self.cols()];
        for i in 0..self.rows() {
            for ((sum, own), other) in sums.iter_mut().zip(self.row(i)).zip(other.row(i)) {
                *sum += own * other;
            }
        }
        sums
    }

    pub(crate) fn column_norms(&self) -> Vec<f64> {
        self.column_dots(self).into_iter().map(f64::sqrt).collect()
    }

    /// Σ selfᵢⱼ otherᵢⱼ.
    pub(crate) fn inner(&self, other: &Self) -> f64 {
        self.column_dots(other).iter().sum()
    }

    pub(crate) fn frobenius(&self) -> f64 {
        self.inner(self).sqrt()
    }

    /// A copy of a rectangle.
    pub(crate) fn part(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        let mut part = Self::zeros(rows.len(), cols.len());
        for (at, i) in rows.enumerate() {
            part.row_mut(at).copy_from_slice(&self.row(i)[cols.clone()]);
        }
        part
    }

    /// A copy of some whole rows.
    pub(crate) fn row_range(&self, rows: Range<usize>) -> Self {
        self.part(rows, 0..self.cols())
    }

    /// A copy of the listed columns.
    pub(crate) fn select(&self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self(self.0.select(columns))
    }

    /// Overwrites the rectangle whose corner is (`row`, `col`).
    pub(crate) fn set_part(&mut self, row: usize, col: usize, part: &Self) {
        for i in 0..part.rows() {
            self.row_mut(row + i)[col..][..part.cols()].copy_from_slice(part.row(i));
        }
    }

    /// `self` on top of `lower`.
    pub(crate) fn above(&self, lower: &Self) -> Self {
        Self(self.0.above(lower))
    }

    /// `self` to the left of `right`.
    pub(crate) fn beside(&self, right: &Self) -> Self {
        let mut both = Self::zeros(right.rows(), self.cols() + right.cols());
        both.set_part(0, 0, self);
        both.set_part(0, self.cols(), right);
        both
    }

    /// A symmetric matrix grown by `border`, which holds the new columns in full.
    pub(crate) fn bordered(&self, border: &Self) -> Self {
        let (old, size) = (self.rows(), border.rows());
        let mut grown = Self::zeros(size, size);
        grown.set_part(0, 0, self);
        grown.set_part(0, old, border);
        grown.set_part(old, 0, &border.transpose());
        grown.set_part(old, old, &border.row_range(old..size).symmetric_part());
        grown
    }
}

fn multiply(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Small {
    let (rows, cols) = (left.nrows(), right.ncols());
    let mut product = Small::zeros(rows, cols);
    if super::is_portable() {
        let right = Small::from_fn(right.nrows(), cols, |i, j| right[(i, j)]);
        for (i, k) in (0..rows).flat_map(|i| (0..right.rows()).map(move |k| (i, k))) {
            let factor = left[(i, k)];
            product.row_mut(i).iter_mut().zip(right.row(k)).for_each(|(sum, entry)| *sum += factor * entry);
        }
        return product;
    }
    let multiply = |part: &mut [f64], first: usize, height: usize| {
        let out = MatMut::from_row_major_slice_mut(part, height, cols);
        faer::linalg::matmul::matmul(out, Accum::Replace, left.subrows(first, height), right, 1.0, Par::Seq);
        crate::dense::simd::clear_registers();
    };
    // The bands depend on the sizes alone, so threads do not change the bits.
    if rows * cols * right.nrows() < SHARED_FROM {
        multiply(product.as_mut_slice(), 0, rows);
    } else {
        let band = rows.div_ceil(BANDS).next_multiple_of(12);
        let bands = product.as_mut_slice().chunks_mut(band * cols).enumerate().collect();
        in_parallel(bands, |(at, part)| multiply(part, at * band, band.min(rows - at * band)));
    }
    product
}
