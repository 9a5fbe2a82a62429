//! A matrix that the solver may free.

use super::Operator;
use crate::{Block, Result, SparseMatrix};
use std::cell::RefCell;

/// Gives a matrix away to one solve. A solver that renumbers the unknowns can then free it, and holds one copy in place of two.
///
/// ```
/// use riemsolve::{Eigs, Owned, gallery};
///
/// let a = Owned::new(gallery::laplacian(&[30, 30])?.a);
/// assert!(Eigs::new(&a, 4).solve()?.status.is_success());
/// assert!(Eigs::new(&a, 4).solve().is_err()); // the matrix is gone
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub struct Owned<M> {
    matrix: RefCell<Option<M>>,
    size: usize,
    complex: bool,
}

impl<M: Operator> Owned<M> {
    /// An operator without entries stays where it is.
    pub fn new(matrix: M) -> Self {
        Self { size: matrix.size(), complex: matrix.is_complex(), matrix: RefCell::new(Some(matrix)) }
    }
}

fn gone() -> crate::Error {
    error!(InvalidOption, "the matrix was given away to an earlier solve")
}

impl<M: Operator> Operator for Owned<M> {
    fn size(&self) -> usize {
        self.size
    }

    /// A matrix that is gone gives a `y` of NaN.
    fn apply(&self, x: &Block, y: &mut Block) {
        self.try_apply(x, y).unwrap_or_else(|_| y.as_mut_slice().fill(f64::NAN));
    }

    fn try_apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.matrix.borrow().as_ref().ok_or_else(gone)?.try_apply(x, y)
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        self.matrix.borrow().as_ref()?.diagonal()
    }

    fn entries(&self) -> Option<Result<SparseMatrix>> {
        let entries = self.matrix.borrow().as_ref().map_or_else(|| Some(Err(gone())), M::entries)?;
        self.matrix.take();
        Some(entries)
    }

    fn is_complex(&self) -> bool {
        self.complex
    }
}
