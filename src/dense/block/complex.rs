//! Complex blocks, stored in their real form: each row of real parts is followed by its imaginary parts.
//! So tall kernels and real matrices serve them unchanged.

use super::{Block, Space};
use crate::Result;
use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayBase, Data, Ix2};
use num_complex::Complex64;

/// A dense complex matrix: a few long vectors side by side.
///
/// ```
/// use riemsolve::{Complex64, ComplexBlock};
///
/// let x = ComplexBlock::from_fn(2, 1, |i, _| Complex64::new(i as f64, 5.0));
/// assert_eq!(x.get(1, 0), Complex64::new(1.0, 5.0));
/// assert_eq!(x.real_form().column(0), [0.0, 5.0, 1.0, 5.0]);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ComplexBlock(pub(crate) Block);

impl ComplexBlock {
    /// A block of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self(Block::zeros(rows.saturating_mul(2), cols))
    }

    /// The block whose entry (i, j) is `entry(i, j)`.
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> Complex64) -> Self {
        let mut block = Self::zeros(rows, cols);
        (0..rows).for_each(|i| (0..cols).for_each(|j| block.set(i, j, entry(i, j))));
        block
    }

    /// The block with this [`real_form`](Self::real_form). Fails unless that has an even number of rows.
    pub fn from_real_form(form: Block) -> Result<Self> {
        ensure!(
            form.rows().is_multiple_of(2),
            Shape,
            "a real form has an even number of rows, not {}",
            form.rows()
        );
        Ok(Self(form))
    }

    /// Row 2i has the real parts of row i, and row 2i + 1 the imaginary parts. Solvers take and give this.
    pub fn real_form(&self) -> &Block {
        &self.0
    }

    /// The same, without a copy.
    pub fn into_real_form(self) -> Block {
        self.0
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.0.rows() / 2
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.0.cols()
    }

    /// Entry (i, j). Like slice indexing, this panics if that is out of range.
    #[inline]
    pub fn get(&self, i: usize, j: usize) -> Complex64 {
        Complex64::new(self.0[(2 * i, j)], self.0[(2 * i + 1, j)])
    }

    /// Overwrites entry (i, j). Like slice indexing, this panics if that is out of range.
    #[inline]
    pub fn set(&mut self, i: usize, j: usize, value: Complex64) {
        (self.0[(2 * i, j)], self.0[(2 * i + 1, j)]) = (value.re, value.im);
    }

    /// A copy of column `j`. Like slice indexing, this panics if `j` is out of range.
    pub fn column(&self, j: usize) -> Vec<Complex64> {
        (0..self.rows()).map(|i| self.get(i, j)).collect()
    }
}

impl From<&Block> for ComplexBlock {
    fn from(real: &Block) -> Self {
        Self::from_fn(real.rows(), real.cols(), |i, j| real[(i, j)].into())
    }
}

impl From<MatRef<'_, Complex64>> for ComplexBlock {
    fn from(matrix: MatRef<'_, Complex64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }
}

impl From<&ComplexBlock> for Mat<Complex64> {
    fn from(block: &ComplexBlock) -> Self {
        Mat::from_fn(block.rows(), block.cols(), |i, j| block.get(i, j))
    }
}

impl<S: Data<Elem = Complex64>> From<&ArrayBase<S, Ix2>> for ComplexBlock {
    fn from(array: &ArrayBase<S, Ix2>) -> Self {
        Self::from_fn(array.nrows(), array.ncols(), |i, j| array[[i, j]])
    }
}

impl From<&ComplexBlock> for Array2<Complex64> {
    fn from(block: &ComplexBlock) -> Self {
        Array2::from_shape_fn((block.rows(), block.cols()), |(i, j)| block.get(i, j))
    }
}

/// For real forms.
impl Block {
    pub(crate) fn times_i(&self) -> Block {
        let mut turned = Block::zeros(self.rows(), self.cols());
        turned.add_times_i(self);
        turned
    }

    pub(crate) fn conjugate(&self) -> Block {
        let mut mirrored = self.clone();
        mirrored
            .update_rows(|i, row| row.iter_mut().filter(|_| i % 2 == 1).for_each(|entry| *entry = -*entry));
        mirrored
    }

    /// Real columns that span the same complex space.
    pub(crate) fn with_times_i(&self) -> Block {
        Block::beside(self.rows(), &[self.view(), self.times_i().view()])
    }

    /// Multiplies each column by its own factor.
    pub(crate) fn turn_columns(&mut self, factors: &[Complex64]) {
        let (real, imaginary): (Vec<f64>, Vec<f64>) =
            factors.iter().map(|factor| (factor.re, factor.im)).unzip();
        self.combine(&real, &self.times_i(), &imaginary);
    }
}

impl Space {
    /// Turns the columns of a real form so that the first of their largest entries is real and positive,
    /// and returns the factors.
    pub(crate) fn fix_phases(&self, x: &mut Block) -> Vec<Complex64> {
        let mut moduli = Block::zeros(x.rows(), x.cols());
        moduli.update_rows(|i, row| {
            (0..row.len()).for_each(|j| row[j] = (x[(i & !1, j)].powi(2) + x[(i | 1, j)].powi(2)).sqrt())
        });
        let rows = self.peak_rows(&moduli);
        drop(moduli);
        let [real, imaginary] =
            [0, 1].map(|part| self.entries_at(x, rows.iter().map(|row| row.saturating_add(part))));
        let factors: Vec<Complex64> =
            real.into_iter().zip(imaginary).map(|(re, im)| Complex64::cis(-im.atan2(re))).collect();
        x.turn_columns(&factors);
        factors
    }
}
