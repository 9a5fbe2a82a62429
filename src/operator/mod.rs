//! Block operators: the trait, sparse matrices, closures, and the pencil that solvers work on.

mod adapters;
mod algebra;
mod compressed;
mod csr;
mod halo;
mod images;
mod lanczos;
mod pattern;
mod pencil;
mod product;
mod sparse;
mod symmetry;

pub(crate) use algebra::Entry;
pub(crate) use csr::{Csr, MAX_ROWS, RowBuilder};
pub(crate) use halo::Source;
pub(crate) use lanczos::lanczos_bounds;
pub(crate) use pattern::{Pattern, ghost_list, local_col};
pub(crate) use pencil::Pencil;
pub(crate) use product::{prefetch_row, row_product, row_products};
pub use sparse::SparseMatrix;
pub(crate) use sparse::Triplets;

use crate::{Block, Result};

/// A symmetric matrix, known by its products with blocks.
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

    /// The diagonal, if it is known. It gives a matrix-free operator the Jacobi preconditioner.
    fn diagonal(&self) -> Option<Vec<f64>> {
        None
    }

    /// The entries, if they are known. Solvers then use them instead of [`apply`](Self::apply),
    /// and can factor or coarsen the matrix.
    fn entries(&self) -> Option<Result<SparseMatrix>> {
        None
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
    size: usize,
    product: F,
    diagonal: Option<Vec<f64>>,
}

impl<F: Fn(&Block, &mut Block)> MatrixFree<F> {
    /// The operator of `size` rows that `product` applies.
    pub fn new(size: usize, product: F) -> Self {
        Self { size, product, diagonal: None }
    }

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

/// Refuses what a callback left in `block` unless it is finite and of the shape it was given.
pub(crate) fn check_callback(
    space: &crate::block::Space,
    block: &Block,
    cols: usize,
    source: &str,
) -> Result<()> {
    let check = || {
        ensure!(
            (block.rows(), block.cols()) == (space.local(), cols),
            Shape,
            "{source} changed the shape of its output block"
        );
        ensure!(block.is_finite(), NotFinite, "{source} returned a NaN or an infinity");
        Ok(())
    };
    space.agree(check())
}

/// Refuses a caller's block unless it is finite and has one row for each of the problem's.
pub(crate) fn check_input(space: &crate::block::Space, block: &Block, name: &str) -> Result<()> {
    let check = || {
        ensure!(
            block.rows() == space.local(),
            Shape,
            "{name} has {} rows, but A has {}",
            block.rows(),
            space.local()
        );
        ensure!(block.is_finite(), NotFinite, "{name} holds a NaN or an infinity");
        Ok(())
    };
    space.agree(check())?;
    let cols = block.cols() as f64;
    ensure!(
        space.largest([cols]) == space.smallest([cols]),
        Shape,
        "the ranks disagree on the columns of {name}"
    );
    Ok(())
}
