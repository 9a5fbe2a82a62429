//! A small matrix of real or complex numbers.

use crate::dense::{Scalar, Scalars, Small};
use faer::{Accum, MatMut, MatRef};
use num_complex::Complex64;
use std::ops::Range;

/// Stored row by row.
#[derive(Clone, Default)]
pub(crate) struct Dense<T = Complex64> {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(super) entries: Vec<T>,
}

impl<T: Scalar> Dense<T> {
    pub(crate) fn zeros(rows: usize, cols: usize) -> Self {
        Self { rows, cols, entries: vec![T::default(); rows * cols] }
    }

    pub(crate) fn from_fn(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> T) -> Self {
        let mut matrix = Self::zeros(rows, cols);
        (0..rows).for_each(|i| (0..cols).for_each(|j| matrix[(i, j)] = entry(i, j)));
        matrix
    }

    pub(crate) fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j).into())
    }

    /// A copy of a rectangle.
    pub(crate) fn part(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self::from_fn(rows.len(), cols.len(), |i, j| self[(rows.start + i, cols.start + j)])
    }

    /// Adds to the rectangle whose corner is (`row`, `col`).
    pub(crate) fn add_part(&mut self, row: usize, col: usize, part: &Self) {
        (0..part.rows).for_each(|i| (0..part.cols).for_each(|j| self[(row + i, col + j)] += part[(i, j)]));
    }

    /// With zeros below and to the right, up to this shape.
    pub(crate) fn padded(&self, rows: usize, cols: usize) -> Self {
        let mut padded = Self::zeros(rows, cols);
        padded.add_part(0, 0, self);
        padded
    }

    /// A copy of the listed columns.
    pub(crate) fn select(&self, columns: &[usize]) -> Self {
        Self::from_fn(self.rows, columns.len(), |i, j| self[(i, columns[j])])
    }

    pub(crate) fn adjoint(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self[(j, i)].conjugate())
    }

    pub(crate) fn mul(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.rows, other.cols);
        let [left, right] =
            [self, other].map(|side| MatRef::from_row_major_slice(&side.entries, side.rows, side.cols));
        let out = MatMut::from_row_major_slice_mut(&mut product.entries, self.rows, other.cols);
        T::subtract_product(out, Accum::Add, [left, right]);
        product.entries.iter_mut().for_each(|entry| *entry = T::default() - *entry);
        product
    }

    pub(crate) fn column_norms(&self) -> Vec<f64> {
        let norm = |j: usize| (0..self.rows).map(|i| self[(i, j)].modulus().powi(2)).sum::<f64>().sqrt();
        (0..self.cols).map(norm).collect()
    }

    /// The size of the largest entry; infinite if one is not finite.
    pub(crate) fn largest(&self) -> f64 {
        self.entries.iter().fold(0.0, |most, entry| {
            if entry.size().is_nan() { f64::INFINITY } else { entry.size().max(most) }
        })
    }

    /// The inverse of an upper triangular matrix. Zeros cost nothing.
    pub(crate) fn upper_inverse(&self) -> Self {
        let (n, mut inverse) = (self.rows, Self::identity(self.rows));
        for i in (0..n).rev() {
            let (row, below) = inverse.entries[i * n..].split_at_mut(n);
            for (k, done) in (i + 1..).zip(below.chunks(n)).filter(|&(k, _)| self[(i, k)] != T::default()) {
                (k..n).for_each(|j| row[j] -= self[(i, k)] * done[j]);
            }
            let scale = reciprocal(self[(i, i)]);
            row[i..].iter_mut().for_each(|entry| *entry *= scale);
        }
        inverse
    }

    /// `self⁻¹ · right`, by elimination with row exchanges. No pivot is taken to be smaller than `least`.
    pub(crate) fn solve(mut self, mut right: Self, least: f64) -> Self {
        let n = self.rows;
        for k in 0..n {
            let best =
                (k..n).max_by(|&i, &j| self[(i, k)].size().total_cmp(&self[(j, k)].size())).unwrap_or(k);
            for matrix in [&mut self, &mut right] {
                (0..matrix.cols)
                    .for_each(|j| matrix.entries.swap(k * matrix.cols + j, best * matrix.cols + j));
            }
            let inverse = reciprocal(if self[(k, k)].size() < least { least.into() } else { self[(k, k)] });
            self[(k, k)] = inverse;
            for i in k + 1..n {
                let factor = self[(i, k)] * inverse;
                (k + 1..n).for_each(|j| self[(i, j)] = self[(i, j)] - factor * self[(k, j)]);
                (0..right.cols).for_each(|j| right[(i, j)] = right[(i, j)] - factor * right[(k, j)]);
            }
        }
        for (k, j) in (0..n).rev().flat_map(|k| (0..right.cols).map(move |j| (k, j))).collect::<Vec<_>>() {
            right[(k, j)] =
                (k + 1..n).fold(right[(k, j)], |rest, i| rest - self[(k, i)] * right[(i, j)]) * self[(k, k)];
        }
        right
    }
}

/// Unlike a complex division, this does not square its argument.
pub(super) fn reciprocal<T: Scalar>(number: T) -> T {
    number.phase().conjugate() * number.modulus().recip()
}

impl Dense {
    /// From what [`Scalars::gram`] gives.
    pub(crate) fn from_small(small: &Small, scalars: Scalars) -> Self {
        Self::from_fn(
            small.rows() / scalars.copies(),
            small.cols() / scalars.copies(),
            |i, j| match scalars {
                Scalars::Real => small[(i, j)].into(),
                Scalars::Complex => Complex64::new(small[(2 * i, 2 * j)], small[(2 * i + 1, 2 * j)]),
            },
        )
    }

    /// Its real parts, or its real form.
    pub(crate) fn real_form(&self, scalars: Scalars) -> Small {
        let copies = scalars.copies();
        Small::from_fn(copies * self.rows, self.cols, |i, j| {
            let entry = self[(i / copies, j)];
            if i % copies == 0 { entry.re } else { entry.im }
        })
    }

    /// As the products of [`Scalars`] take it.
    pub(crate) fn to_small(&self, scalars: Scalars) -> Small {
        let form = self.real_form(scalars);
        if scalars == Scalars::Real { form } else { form.spread() }
    }
}

impl<T> std::ops::Index<(usize, usize)> for Dense<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &T {
        &self.entries[i * self.cols + j]
    }
}

impl<T> std::ops::IndexMut<(usize, usize)> for Dense<T> {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        &mut self.entries[i * self.cols + j]
    }
}
