//! Complex matrices and closures, as operators on real forms: a + ib becomes the block [a, −b; b, a].
//! That is symmetric if the matrix is Hermitian, and has each of its eigenvalues twice.

use super::{MatrixFree, Operator};
use crate::dense::Scalars;
use crate::sparse::Csr;
use crate::{Block, ComplexBlock, Error, Result, SparseMatrix};
use num_complex::Complex64;

/// A complex sparse matrix. Clones are cheap: they share the entries.
///
/// The complex matrices of `sprs`, `faer` and `nalgebra-sparse` convert to it with `try_from`.
///
/// ```
/// use riemsolve::{Complex64, ComplexMatrix, Eigs};
///
/// let i = Complex64::I;
/// let spin = ComplexMatrix::from_triplets(2, 2, [(0, 1, -i), (1, 0, i)])?;
/// let pairs = Eigs::new(&spin, 1).solve()?;
/// let x = pairs.complex_vectors().unwrap();
/// assert!((pairs.values[0] + 1.0).abs() < 1e-12 && (x.get(1, 0) + i * x.get(0, 0)).norm() < 1e-8);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[derive(Clone)]
pub struct ComplexMatrix {
    pub(crate) form: SparseMatrix,
}

/// What a file holds, where that may be real or complex.
#[derive(Clone, Debug, PartialEq)]
pub enum Field<R, C> {
    /// Real numbers.
    Real(R),
    /// Complex numbers.
    Complex(C),
}

/// The real form of a matrix whose entries have these real and imaginary `parts`. Collective.
fn spread<V: Copy + Default + Send + Sync>(
    matrix: &Csr<V>,
    parts: impl Fn(V) -> [f64; 2] + Sync,
) -> SparseMatrix {
    let ghosts = matrix.pattern.ghosts.iter().flat_map(|ghost| [2 * ghost, 2 * ghost + 1]).collect();
    let csr = Csr::build(&matrix.space().doubled(), &matrix.pattern.cols.doubled(), ghosts, |rows, out| {
        let mut row = Vec::new();
        for i in rows.step_by(2) {
            row.clear();
            row.extend(matrix.row(i / 2).map(|(j, value)| (2 * j as u32, parts(value))));
            row.sort_unstable_by_key(|&(j, _)| j);
            for is_odd in [false, true] {
                for &(j, [re, im]) in &row {
                    let pair = if is_odd { [(j, im), (j + 1, re)] } else { [(j, re), (j + 1, -im)] };
                    pair.into_iter().filter(|entry| entry.1 != 0.0).for_each(|(j, value)| out.push(j, value));
                }
                out.end_row();
            }
        }
    });
    SparseMatrix { csr }
}

impl ComplexMatrix {
    /// `real` + i · `imaginary`. Fails unless the two have one shape.
    pub fn from_parts(real: &SparseMatrix, imaginary: &SparseMatrix) -> Result<Self> {
        let shape = |matrix: &SparseMatrix| (matrix.csr.space().starts().to_vec(), matrix.cols());
        ensure!(shape(real) == shape(imaginary), Shape, "the real and the imaginary part differ in shape");
        let (rows, cols) = (real.csr.space().doubled(), real.csr.pattern.cols.doubled());
        rows.agree(crate::sparse::check_shape(&rows, &cols))?;
        let both = real.csr.merge(&imaginary.csr, |re| [re, 0.0], |im| [0.0, im]);
        Ok(Self { form: spread(&both, |parts| parts) })
    }

    /// A matrix from (row, column, value), counted from 0. Duplicates are added. A Hermitian matrix needs
    /// both of its triangles.
    pub fn from_triplets(
        rows: usize,
        cols: usize,
        entries: impl IntoIterator<Item = (usize, usize, Complex64)>,
    ) -> Result<Self> {
        let entries = Vec::from_iter(entries);
        let part = |part: fn(Complex64) -> f64| {
            SparseMatrix::from_triplets(rows, cols, entries.iter().map(|&(i, j, z)| (i, j, part(z))))
        };
        Self::from_parts(&part(|z| z.re)?, &part(|z| z.im)?)
    }

    /// As [`SparseMatrix::from_csr`].
    pub fn from_csr<P, I>(
        rows: usize,
        cols: usize,
        starts: &[P],
        indices: &[I],
        values: &[Complex64],
    ) -> Result<Self>
    where
        P: Copy + TryInto<usize>,
        I: Copy + TryInto<usize>,
    {
        let part = |part: fn(&Complex64) -> f64| {
            SparseMatrix::from_csr(rows, cols, starts, indices, &values.iter().map(part).collect::<Vec<_>>())
        };
        Self::from_parts(&part(|z| z.re)?, &part(|z| z.im)?)
    }

    /// The number of rows; over all ranks, for a distributed matrix.
    pub fn rows(&self) -> usize {
        self.form.rows() / 2
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.form.cols() / 2
    }

    /// The entries that are not zero, in this process, as (row, column, value), row by row.
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, Complex64)> + '_ {
        let mut parts = self.form.triplets().filter(|(i, _, _)| i % 2 == 0).peekable();
        std::iter::from_fn(move || {
            let (i, j, first) = parts.next()?;
            let second =
                parts.next_if(|next| j % 2 == 0 && (next.0, next.1) == (i, j + 1)).map_or(0.0, |next| next.2);
            let (re, im) = if j % 2 == 0 { (first, second) } else { (0.0, first) };
            Some((i / 2, j / 2, Complex64::new(re, 0.0 - im)))
        })
    }

    /// The product with a block. Fails if the sizes do not match.
    pub fn times(&self, x: &ComplexBlock) -> Result<ComplexBlock> {
        let cols = self.form.csr.pattern.cols.local() / 2;
        ensure!(
            x.rows() == cols,
            Shape,
            "a matrix of {cols} columns cannot multiply a block of {} rows",
            x.rows()
        );
        let mut product = Block::zeros(self.form.csr.rows(), x.cols());
        self.form.csr.set_product_in(Scalars::Complex, x.real_form().view(), product.view_mut());
        Ok(ComplexBlock(product))
    }

    /// Whether the matrix is square and Hermitian to rounding, as the eigensolver requires.
    pub fn is_hermitian(&self) -> bool {
        self.form.is_symmetric()
    }
}

impl std::fmt::Debug for ComplexMatrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "ComplexMatrix {} × {}", self.rows(), self.cols())
    }
}

impl Field<SparseMatrix, ComplexMatrix> {
    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Real(matrix) => (matrix.rows(), matrix.cols()),
            Self::Complex(matrix) => (matrix.rows(), matrix.cols()),
        }
    }

    pub(crate) fn form(&self) -> &SparseMatrix {
        match self {
            Self::Real(form) | Self::Complex(ComplexMatrix { form }) => form,
        }
    }
}

/// Implements [`Operator`] by a real form.
macro_rules! by_form {
    ($matrix:ty, |$m:ident| $form:expr, $complex:expr) => {
        impl Operator for $matrix {
            fn size(&self) -> usize {
                let $m = self;
                $form.size()
            }

            fn apply(&self, x: &Block, y: &mut Block) {
                let $m = self;
                $form.apply(x, y);
            }

            fn diagonal(&self) -> Option<Vec<f64>> {
                let $m = self;
                $form.diagonal()
            }

            fn entries(&self) -> Option<Result<SparseMatrix>> {
                let $m = self;
                $form.entries()
            }

            fn is_complex(&self) -> bool {
                $complex(self)
            }
        }
    };
}

by_form!(ComplexMatrix, |m| m.form, |_| true);
by_form!(Field<SparseMatrix, ComplexMatrix>, |m| m.form(), |m: &Self| matches!(m, Field::Complex(_)));

// These are conversions and no operators: a second operator on the same matrix type would stop the
// compiler from inferring `f64` in real programs.
macro_rules! convert {
    ([$($generics:tt)*] $matrix:ty, |$m:ident| $shape:expr, $entries:expr) => {
        impl<$($generics)*> TryFrom<&$matrix> for ComplexMatrix {
            type Error = Error;

            fn try_from($m: &$matrix) -> Result<Self> {
                Self::from_triplets($shape.0, $shape.1, $entries)
            }
        }
    };
}

convert!([I: sprs::SpIndex, P: sprs::SpIndex] sprs::CsMatI<Complex64, I, P>, |m| m.shape(), m.iter().map(|(&value, (i, j))| (i.index(), j.index(), value)));
convert!([I: faer::Index] faer::sparse::SparseColMat<I, Complex64>, |m| (m.nrows(), m.ncols()), m.as_ref().triplet_iter().map(|entry| (entry.row, entry.col, *entry.val)));
convert!([I: faer::Index] faer::sparse::SparseRowMat<I, Complex64>, |m| (m.nrows(), m.ncols()), m.as_ref().transpose().triplet_iter().map(|entry| (entry.col, entry.row, *entry.val)));
#[cfg(feature = "nalgebra")]
convert!([] nalgebra_sparse::CsrMatrix<Complex64>, |m| (m.nrows(), m.ncols()), m.triplet_iter().map(|(i, j, &value)| (i, j, value)));
#[cfg(feature = "nalgebra")]
convert!([] nalgebra_sparse::CscMatrix<Complex64>, |m| (m.nrows(), m.ncols()), m.triplet_iter().map(|(i, j, &value)| (i, j, value)));

/// A closure on complex blocks, inside [`MatrixFree::complex`].
pub struct ComplexProduct<F>(F);

impl<F: Fn(&ComplexBlock, &mut ComplexBlock)> MatrixFree<ComplexProduct<F>> {
    /// The complex operator of `size` rows that `product` applies.
    pub fn complex(size: usize, product: F) -> Self {
        Self { size, product: ComplexProduct(product), diagonal: None }
    }
}

/// Calls a closure on complex blocks with real forms.
pub(super) fn on_real_forms<R>(
    x: &Block,
    y: &mut Block,
    product: impl FnOnce(&ComplexBlock, &mut ComplexBlock) -> R,
) -> R {
    let mut image = ComplexBlock(std::mem::take(y));
    let outcome = product(&ComplexBlock(x.clone()), &mut image);
    *y = image.0;
    outcome
}

fn doubled(diagonal: &[f64]) -> Vec<f64> {
    diagonal.iter().flat_map(|&entry| [entry; 2]).collect()
}

impl<F: Fn(&ComplexBlock, &mut ComplexBlock)> Operator for MatrixFree<ComplexProduct<F>> {
    fn size(&self) -> usize {
        self.size.saturating_mul(2)
    }

    fn apply(&self, x: &Block, y: &mut Block) {
        on_real_forms(x, y, &self.product.0);
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        self.diagonal.as_deref().map(doubled)
    }

    fn is_complex(&self) -> bool {
        true
    }
}

/// A real operator in a complex problem.
pub(crate) struct Promoted<'a>(pub(crate) &'a dyn Operator);

impl Operator for Promoted<'_> {
    fn size(&self) -> usize {
        self.0.size().saturating_mul(2)
    }

    fn apply(&self, x: &Block, y: &mut Block) {
        self.try_apply(x, y).unwrap_or_else(|_| y.as_mut_slice().fill(f64::NAN));
    }

    /// A real form has the entries of a real block that is twice as wide.
    fn try_apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        let (rows, cols) = (x.rows() / 2, 2 * x.cols());
        y.reshape(rows, cols);
        self.0.try_apply(&Block::copied(rows, cols, x.as_slice()), y)?;
        if (y.rows(), y.cols()) == (rows, cols) {
            y.reshape(x.rows(), x.cols());
        }
        Ok(())
    }

    fn diagonal(&self) -> Option<Vec<f64>> {
        self.0.diagonal().as_deref().map(doubled)
    }

    fn entries(&self) -> Option<Result<SparseMatrix>> {
        Some(self.0.entries()?.map(|matrix| spread(&matrix.csr, |re| [re, 0.0])))
    }

    fn is_complex(&self) -> bool {
        true
    }
}
