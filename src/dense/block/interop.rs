//! Blocks to and from the dense matrices of `faer` and `ndarray`.

use super::Block;
use faer::{Mat, MatMut, MatRef};
use ndarray::{Array2, ArrayBase, ArrayView2, ArrayViewMut2, Data, Ix2};

const FITS: &str = "a block holds rows × cols entries";

impl Block {
    /// The same entries as a `faer` matrix, with no copy.
    ///
    /// ```
    /// use riemsolve::Block;
    ///
    /// let x = Block::from(&faer::mat![[1.0, 2.0], [3.0, 4.0]]);
    /// assert_eq!((x.as_faer()[(1, 0)], x.as_ndarray()[[0, 1]]), (3.0, 2.0));
    /// ```
    pub fn as_faer(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(self.as_slice(), self.rows(), self.cols())
    }

    /// As [`as_faer`](Self::as_faer), to write to.
    pub fn as_faer_mut(&mut self) -> MatMut<'_, f64> {
        let (rows, cols) = (self.rows(), self.cols());
        MatMut::from_row_major_slice_mut(self.as_mut_slice(), rows, cols)
    }

    /// The same entries as an `ndarray` view, with no copy.
    pub fn as_ndarray(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.rows(), self.cols()), self.as_slice()).expect(FITS)
    }

    /// As [`as_ndarray`](Self::as_ndarray), to write to.
    pub fn as_ndarray_mut(&mut self) -> ArrayViewMut2<'_, f64> {
        ArrayViewMut2::from_shape((self.rows(), self.cols()), self.as_mut_slice()).expect(FITS)
    }
}

impl From<MatRef<'_, f64>> for Block {
    fn from(matrix: MatRef<'_, f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }
}

impl From<&Mat<f64>> for Block {
    fn from(matrix: &Mat<f64>) -> Self {
        matrix.as_ref().into()
    }
}

impl From<&Block> for Mat<f64> {
    fn from(block: &Block) -> Self {
        block.as_faer().to_owned()
    }
}

impl<S: Data<Elem = f64>> From<&ArrayBase<S, Ix2>> for Block {
    fn from(array: &ArrayBase<S, Ix2>) -> Self {
        Self::from_fn(array.nrows(), array.ncols(), |i, j| array[[i, j]])
    }
}

impl From<&Block> for Array2<f64> {
    fn from(block: &Block) -> Self {
        block.as_ndarray().to_owned()
    }
}
