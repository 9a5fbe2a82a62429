//! Row-major blocks and their kernels. Every sum over the rows of a tall block happens here,
//! through a [`Space`].

mod columns;
mod complex;
mod complex_products;
mod gemm;
mod interop;
mod ortho;
mod pairs;
mod panels;
mod products;
mod qr;
mod random;
pub(crate) mod simd;
mod sketch;
mod space;
mod vectors;
mod view;

pub(crate) use columns::{add_column_dots, combine_rows};
pub use complex::ComplexBlock;
pub(crate) use gemm::{add_gram, add_product, set_product};
pub(crate) use ortho::{EXACTLY, ROUGHLY};
pub(crate) use random::{Random, mix, sampled};
pub(crate) use sketch::Sketch;
#[cfg(feature = "mpi")]
pub(crate) use space::Comm;
pub(crate) use space::{Share, Space};
pub(crate) use view::{View, ViewMut, copy_row, for_tasks};

use crate::Result;
use crate::buffer::Buffer;

/// A dense matrix stored row by row: a few long vectors side by side.
///
/// Row-major storage lets one pass over a sparse matrix serve every column.
///
/// ```
/// use riemsolve::Block;
///
/// let x = Block::from_fn(3, 2, |i, j| (10 * i + j) as f64);
/// assert_eq!(x.row(1), [10.0, 11.0]);
/// assert_eq!(x.column(1), [1.0, 11.0, 21.0]);
/// assert_eq!(x[(2, 0)], 20.0);
/// ```
pub struct Block {
    data: Buffer<f64>,
    rows: usize,
    cols: usize,
}

impl Block {
    /// A block of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self { data: Buffer::zeros(rows.saturating_mul(cols)), rows, cols }
    }

    /// The block whose entry (i, j) is `entry(i, j)`.
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut block = Self::zeros(rows, cols);
        for i in 0..rows {
            for (j, value) in block.row_mut(i).iter_mut().enumerate() {
                *value = entry(i, j);
            }
        }
        block
    }

    /// A block from its entries, row after row. Fails unless there are `rows × cols` of them.
    pub fn from_row_major(rows: usize, cols: usize, entries: &[f64]) -> Result<Self> {
        ensure!(
            rows.checked_mul(cols) == Some(entries.len()),
            Shape,
            "{} entries do not make a {rows} × {cols} block",
            entries.len()
        );
        Ok(Self::copied(rows, cols, entries))
    }

    /// A block of entries uniform in (−1, 1), the same for the same seed.
    pub fn random(rows: usize, cols: usize, seed: u64) -> Self {
        Random::new(seed).block(&Space::serial(rows), cols)
    }

    /// The number of rows.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    #[inline]
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Row `i`. Like slice indexing, this panics if `i` is out of range.
    #[inline]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.as_slice()[i * self.cols..][..self.cols]
    }

    /// Row `i`, to write to. Like slice indexing, this panics if `i` is out of range.
    #[inline]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let cols = self.cols;
        &mut self.as_mut_slice()[i * cols..][..cols]
    }

    /// A copy of column `j`. Like slice indexing, this panics if `j` is out of range.
    pub fn column(&self, j: usize) -> Vec<f64> {
        (0..self.rows).map(|i| self[(i, j)]).collect()
    }

    /// All entries, row after row.
    #[inline]
    pub fn as_slice(&self) -> &[f64] {
        &self.data[..self.rows * self.cols]
    }

    /// All entries, row after row, to write to.
    #[inline]
    pub fn as_mut_slice(&mut self) -> &mut [f64] {
        &mut self.data[..self.rows * self.cols]
    }

    /// The transposed block.
    pub fn transpose(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self[(j, i)])
    }

    /// `selfᵀ · other`, in parallel. Fails unless the two have the same number of rows.
    pub fn transpose_times(&self, other: &Block) -> Result<Block> {
        ensure!(
            self.rows == other.rows,
            Shape,
            "blocks of {} and {} rows have no Gram matrix",
            self.rows,
            other.rows
        );
        Ok(Space::serial(self.rows).gram(self, other).0)
    }

    /// `self += x · c`, in parallel. Fails unless the shapes fit.
    pub fn add_times(&mut self, x: &Block, c: &Block) -> Result<()> {
        let fits = (self.rows, self.cols, x.cols) == (x.rows, c.cols, c.rows);
        ensure!(
            fits,
            Shape,
            "{} × {} times {} × {} cannot be added to {} × {}",
            x.rows,
            x.cols,
            c.rows,
            c.cols,
            self.rows,
            self.cols
        );
        self.add_product(x, &c.to_small());
        Ok(())
    }

    pub(crate) fn copied(rows: usize, cols: usize, entries: &[f64]) -> Self {
        let mut block = Self::zeros(rows, cols);
        block.as_mut_slice().copy_from_slice(entries);
        block
    }

    /// Changes the shape and leaves the entries unspecified. Allocates only to grow past every
    /// earlier size, which is what keeps warm iterations free of allocation.
    pub(crate) fn reshape(&mut self, rows: usize, cols: usize) {
        self.data.reserve(rows * cols);
        (self.rows, self.cols) = (rows, cols);
    }

    /// Any number of blocks of zeros: see [`Buffer::series`].
    pub(crate) fn series(rows: usize, cols: usize) -> impl Iterator<Item = Self> {
        Buffer::series(rows * cols).map(move |data| Self { data, rows, cols })
    }

    /// Zeros in the shape of `self`: see [`Buffer::one_of_many`].
    pub(crate) fn one_more(&self) -> Self {
        Self { data: Buffer::one_of_many(self.rows * self.cols), ..*self }
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_> {
        View::new(self.as_slice(), self.rows, self.cols)
    }

    #[inline]
    pub(crate) fn view_mut(&mut self) -> ViewMut<'_> {
        let (rows, cols) = (self.rows, self.cols);
        ViewMut::new(self.as_mut_slice(), rows, cols)
    }

    pub(crate) fn is_finite(&self) -> bool {
        // Without an early end, this loop is vectorized.
        self.as_slice().iter().fold(true, |finite, value| finite & value.is_finite())
    }
}

impl Default for Block {
    fn default() -> Self {
        Self::zeros(0, 0)
    }
}

impl Clone for Block {
    fn clone(&self) -> Self {
        Self::copied(self.rows, self.cols, self.as_slice())
    }
}

impl PartialEq for Block {
    fn eq(&self, other: &Self) -> bool {
        (self.rows, self.cols) == (other.rows, other.cols) && self.as_slice() == other.as_slice()
    }
}

impl std::fmt::Debug for Block {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        const SHOWN_ROWS: usize = 8;
        write!(f, "Block {} × {} ", self.rows, self.cols)?;
        f.debug_list().entries((0..self.rows.min(SHOWN_ROWS)).map(|i| self.row(i))).finish()
    }
}

impl std::ops::Index<(usize, usize)> for Block {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.row(i)[j]
    }
}

impl std::ops::IndexMut<(usize, usize)> for Block {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.row_mut(i)[j]
    }
}

#[cfg(test)]
mod tests;
