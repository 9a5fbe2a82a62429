//! Operators from the sparse matrices of other crates. A solver copies their entries once.

use super::Operator;
use crate::dense::Space;
use crate::{Block, Result, SparseMatrix};

/// Implements [`Operator`] from a type's shape and an iterator over its entries.
macro_rules! adapt {
    ([$($generics:tt)*] $matrix:ty, |$m:ident| $shape:expr, $entries:expr) => {
        impl<$($generics)*> Operator for $matrix {
            fn size(&self) -> usize {
                let $m = self;
                $shape.0
            }

            /// Blocks of the wrong shape give a `y` of NaN.
            fn apply(&self, x: &Block, y: &mut Block) {
                let $m = self;
                multiply($shape, $entries, x, y);
            }

            fn entries(&self) -> Option<Result<SparseMatrix>> {
                let $m = self;
                Some(SparseMatrix::from_list([$shape.0, $shape.1].map(Space::serial), || $entries))
            }
        }
    };
}

fn multiply(
    shape: (usize, usize),
    entries: impl Iterator<Item = (usize, usize, f64)>,
    x: &Block,
    y: &mut Block,
) {
    if (y.rows(), x.rows()) != shape || x.cols() != y.cols() {
        return y.as_mut_slice().fill(f64::NAN);
    }
    y.as_mut_slice().fill(0.0);
    for (i, j, value) in entries {
        y.row_mut(i).iter_mut().zip(x.row(j)).for_each(|(y, x)| *y += value * x);
    }
}

adapt!([I: sprs::SpIndex, P: sprs::SpIndex] sprs::CsMatI<f64, I, P>, |m| m.shape(),
    m.iter().map(|(&value, (i, j))| (i.index(), j.index(), value)));
adapt!([I: sprs::SpIndex, P: sprs::SpIndex] sprs::CsMatViewI<'_, f64, I, P>, |m| m.shape(),
    m.iter().map(|(&value, (i, j))| (i.index(), j.index(), value)));
adapt!([I: faer::Index] faer::sparse::SparseColMat<I, f64>, |m| (m.nrows(), m.ncols()),
    m.as_ref().triplet_iter().map(|entry| (entry.row, entry.col, *entry.val)));
adapt!([I: faer::Index] faer::sparse::SparseRowMat<I, f64>, |m| (m.nrows(), m.ncols()),
    m.as_ref().transpose().triplet_iter().map(|entry| (entry.col, entry.row, *entry.val)));
#[cfg(feature = "nalgebra")]
adapt!([] nalgebra_sparse::CsrMatrix<f64>, |m| (m.nrows(), m.ncols()),
    m.triplet_iter().map(|(i, j, &value)| (i, j, value)));
#[cfg(feature = "nalgebra")]
adapt!([] nalgebra_sparse::CscMatrix<f64>, |m| (m.nrows(), m.ncols()),
    m.triplet_iter().map(|(i, j, &value)| (i, j, value)));
