//! The operator trait, and operators made of closures.

use crate::{Block, Result, SparseMatrix};

/// A square matrix, known by its products with blocks. Most solvers need it to be symmetric.
///
/// [`SparseMatrix`] implements it, and so do the compressed matrices of `sprs`, `faer` and, with
/// the `nalgebra` feature, `nalgebra-sparse`. [`MatrixFree`] turns a closure into one.
///
/// Solvers call an operator from the thread that called them, so it need not be `Sync`.
pub trait Operator {
    /// The number of rows, which is also the number of columns.
    fn size(&self) -> usize;

    /// Overwrites `y` with the product of the matrix and `x`. Both have [`size`](Self::size) rows
    /// and the same number of columns.
    fn apply(&self, x: &Block, y: &mut Block);

    /// As [`apply`](Self::apply), for a product that can fail. Solvers call this one, and an error
    /// ends the solve.
    fn try_apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.apply(x, y);
        Ok(())
    }

    /// The diagonal, if it is known. It gives a matrix-free operator the Jacobi preconditioner.
    fn diagonal(&self) -> Option<Vec<f64>> {
        None
    }

    /// The entries, if they are known. Solvers then use them instead of [`apply`](Self::apply),
    /// and can factor or coarsen the matrix.
    fn entries(&self) -> Option<Result<SparseMatrix>> {
        None
    }

    /// Whether this is the real form of a complex matrix, as a
    /// [`ComplexMatrix`](crate::ComplexMatrix) is. The other methods then count two rows for each complex one.
    fn is_complex(&self) -> bool {
        false
    }
}

/// An operator made of a closure that overwrites its second block with the product.
///
/// ```
/// use riemsolve::{Block, Eigs, MatrixFree};
///
/// // diag(1, 2, …, 200)
/// let a = MatrixFree::new(200, |x: &Block, y: &mut Block| {
///     for i in 0..200 {
///         for (y, x) in y.row_mut(i).iter_mut().zip(x.row(i)) {
///             *y = (i + 1) as f64 * x;
///         }
///     }
/// });
/// let pairs = Eigs::new(&a, 2).solve()?;
/// assert!((pairs.values[1] - 2.0).abs() < 1e-9);
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub struct MatrixFree<F> {
    pub(super) size: usize,
    pub(super) product: F,
    pub(super) diagonal: Option<Vec<f64>>,
}

impl<F: Fn(&Block, &mut Block)> MatrixFree<F> {
    /// The operator of `size` rows that `product` applies.
    pub fn new(size: usize, product: F) -> Self {
        Self { size, product, diagonal: None }
    }
}

impl<F> MatrixFree<F> {
    /// Adds the diagonal, for the Jacobi preconditioner.
    pub fn with_diagonal(self, diagonal: Vec<f64>) -> Self {
        Self { diagonal: Some(diagonal), ..self }
    }
}

impl<F: Fn(&Block, &mut Block)> Operator for MatrixFree<F> {
    fn size(&self) -> usize {
        self.size
    }

    fn apply(&self, x: &Block, y: &mut Block) {
        (self.product)(x, y);
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        self.diagonal.clone()
    }
}

/// A closure that can fail: as a [`Preconditioner`](crate::Preconditioner), or inside
/// [`MatrixFree::fallible`].
pub struct Fallible<F>(pub F);

impl<F: Fn(&Block, &mut Block) -> Result<()>> MatrixFree<Fallible<F>> {
    /// As [`new`](MatrixFree::new), for a `product` that can fail. Its error ends the solve.
    ///
    /// ```
    /// use riemsolve::{Eigs, Error, ErrorKind, MatrixFree};
    ///
    /// let a = MatrixFree::fallible(100, |_, _| Err(Error::callback("the device is gone")));
    /// assert_eq!(Eigs::new(&a, 2).solve().unwrap_err().kind(), ErrorKind::Callback);
    /// ```
    pub fn fallible(size: usize, product: F) -> Self {
        Self { size, product: Fallible(product), diagonal: None }
    }
}

impl<F: Fn(&Block, &mut Block) -> Result<()>> Operator for MatrixFree<Fallible<F>> {
    fn size(&self) -> usize {
        self.size
    }

    /// A failure gives a `y` of NaN.
    fn apply(&self, x: &Block, y: &mut Block) {
        self.try_apply(x, y).unwrap_or_else(|_| y.as_mut_slice().fill(f64::NAN));
    }

    fn try_apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        (self.product.0)(x, y)
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        self.diagonal.clone()
    }
}

impl Operator for SparseMatrix {
    fn size(&self) -> usize {
        self.csr.rows()
    }

    /// Blocks of the wrong shape give a `y` of NaN; [`SparseMatrix::times`] gives an error instead.
    fn apply(&self, x: &Block, y: &mut Block) {
        if (x.rows(), y.rows(), y.cols()) == (self.csr.pattern.cols.local(), self.csr.rows(), x.cols()) {
            self.csr.set_product(x.view(), y.view_mut());
        } else {
            y.as_mut_slice().fill(f64::NAN);
        }
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        Some(self.csr.diagonal())
    }

    fn entries(&self) -> Option<Result<SparseMatrix>> {
        Some(Ok(self.clone()))
    }
}
