//! Small dense matrices, which every rank holds whole. They are blocks too.

use super::Block;
use faer::{Accum, MatMut, MatRef, Par};
use std::ops::Range;

impl Block {
    pub(crate) fn identity(size: usize) -> Block {
        Block::from_diagonal(&vec![1.0; size])
    }

    pub(crate) fn from_diagonal(values: &[f64]) -> Block {
        Block::from_fn(values.len(), values.len(), |i, j| if i == j { values[i] } else { 0.0 })
    }

    pub(crate) fn diagonal(&self) -> Vec<f64> {
        (0..self.rows().min(self.cols())).map(|i| self[(i, i)]).collect()
    }

    pub(crate) fn trace(&self) -> f64 {
        self.diagonal().iter().sum()
    }

    pub(crate) fn as_faer(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(self.as_slice(), self.rows(), self.cols())
    }

    pub(crate) fn as_faer_mut(&mut self) -> MatMut<'_, f64> {
        let (rows, cols) = (self.rows(), self.cols());
        MatMut::from_row_major_slice_mut(self.as_mut_slice(), rows, cols)
    }

    /// `self · other`, for small matrices.
    pub(crate) fn mul(&self, other: &Block) -> Block {
        multiply(self.as_faer(), other.as_faer())
    }

    /// `selfᵀ · other`, for small matrices.
    pub(crate) fn t_mul(&self, other: &Block) -> Block {
        multiply(self.as_faer().transpose(), other.as_faer())
    }

    /// `self · otherᵀ`, for small matrices.
    pub(crate) fn mul_t(&self, other: &Block) -> Block {
        multiply(self.as_faer(), other.as_faer().transpose())
    }

    /// `cᵀ · self · c`, made exactly symmetric.
    pub(crate) fn congruence(&self, c: &Block) -> Block {
        c.t_mul(&self.mul(c)).symmetric_part()
    }

    pub(crate) fn symmetric_part(&self) -> Block {
        Block::from_fn(self.rows(), self.rows(), |i, j| 0.5 * (self[(i, j)] + self[(j, i)]))
    }

    /// Σ selfᵢⱼ otherᵢⱼ.
    pub(crate) fn inner(&self, other: &Block) -> f64 {
        self.as_slice().iter().zip(other.as_slice()).map(|(a, b)| a * b).sum()
    }

    pub(crate) fn frobenius(&self) -> f64 {
        self.inner(self).sqrt()
    }

    /// A copy of a rectangle.
    pub(crate) fn part(&self, rows: Range<usize>, cols: Range<usize>) -> Block {
        let mut part = Block::zeros(rows.len(), cols.len());
        part.view_mut().copy_from(self.view().slice_rows(rows).slice_cols(cols));
        part
    }

    /// A copy of some whole rows.
    pub(crate) fn row_range(&self, rows: Range<usize>) -> Block {
        self.part(rows, 0..self.cols())
    }

    /// Overwrites the rectangle whose corner is (`row`, `col`).
    pub(crate) fn set_part(&mut self, row: usize, col: usize, part: &Block) {
        let mut all = self.view_mut();
        all.slice_rows(row..row + part.rows()).slice_cols(col..col + part.cols()).copy_from(part.view());
    }

    /// `self` on top of `lower`.
    pub(crate) fn above(&self, lower: &Block) -> Block {
        let mut both = Block::zeros(self.rows() + lower.rows(), lower.cols());
        both.set_part(0, 0, self);
        both.set_part(self.rows(), 0, lower);
        both
    }

    /// A symmetric matrix grown by `border`, which holds the new columns in full.
    pub(crate) fn bordered(&self, border: &Block) -> Block {
        let (old, size) = (self.rows(), border.rows());
        let mut grown = Block::zeros(size, size);
        grown.set_part(0, 0, self);
        grown.set_part(0, old, border);
        grown.set_part(old, 0, &border.transpose());
        grown.set_part(old, old, &border.row_range(old..size).symmetric_part());
        grown
    }
}

fn multiply(left: MatRef<'_, f64>, right: MatRef<'_, f64>) -> Block {
    let mut product = Block::zeros(left.nrows(), right.ncols());
    faer::linalg::matmul::matmul(product.as_faer_mut(), Accum::Replace, left, right, 1.0, Par::Seq);
    product
}

/// The largest magnitude in a list; 0 if it is empty.
pub(crate) fn max_abs(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The positions of `values`, from the smallest value to the largest.
pub(crate) fn ascending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&i, &j| values[i].total_cmp(&values[j]));
    order
}

/// 1/√x, and 0 where x is not positive.
pub(crate) fn inverse_root(x: f64) -> f64 {
    if x > 0.0 { x.sqrt().recip() } else { 0.0 }
}
