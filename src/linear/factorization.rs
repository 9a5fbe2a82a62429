//! The factors of a matrix, for any number of solves.

use crate::dense::Scalars;
use crate::direct::{Lu, Symmetry};
use crate::monitor::Stats;
use crate::operator::{General, MAX_STORED};
use crate::{Block, ComplexBlock, Operator, Result, memory};

/// The numbers of a Hermitian matrix's eigenvalues of each sign. One with a zero is singular, and has no factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inertia {
    /// Those above zero.
    pub positive: usize,
    /// Those below.
    pub negative: usize,
}

/// The sparse factors of any square matrix, real or complex. A Hermitian or complex symmetric one takes half the work.
///
/// Every solve is checked by its residual, and refined if it needs that.
///
/// ```
/// use riemsolve::{Block, Factorization, SparseMatrix};
///
/// let a = SparseMatrix::from_triplets(2, 2, [(0, 1, 2.0), (1, 0, 4.0), (1, 1, 1.0)])?;
/// let x = Factorization::new(&a)?.solve(&Block::from_row_major(2, 1, &[2.0, 9.0])?)?;
/// assert!((x[(0, 0)] - 2.0).abs() < 1e-14 && (x[(1, 0)] - 1.0).abs() < 1e-14);
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub struct Factorization {
    pub(super) lu: Lu,
    rows: usize,
}

impl Factorization {
    /// Fails if the matrix is singular to rounding, or if its factors do not fit in memory.
    pub fn new(a: &dyn Operator) -> Result<Self> {
        Self::of(&mut General::new(a, "A", None)?, None, &Stats::new())
    }

    pub(super) fn of(a: &mut General<'_>, budget: Option<u64>, stats: &Stats) -> Result<Self> {
        let rows = a.space.global();
        ensure!(
            !a.space.is_distributed(),
            Unsupported,
            "this system needs a factorization, which cannot be distributed over ranks"
        );
        if rows <= MAX_STORED {
            a.store()?;
        }
        let matrix = a.entries().ok_or_else(|| {
            error!(Unsupported, "a factorization needs the entries of A, and A is a closure")
        })?;
        let symmetry = Symmetry::of(a.is_hermitian, a.is_symmetric);
        let lu = Lu::new(matrix.clone(), symmetry, memory::budget(budget), stats)?;
        Ok(Self { lu: lu.ok_or_else(|| error!(Singular, "A is singular, to within rounding"))?, rows })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whether the matrix is complex.
    pub fn is_complex(&self) -> bool {
        self.lu.scalars() == Scalars::Complex
    }

    /// For a Hermitian matrix, unless its pivots forced an LU factorization.
    pub fn inertia(&self) -> Option<Inertia> {
        self.lu.negative.map(|negative| Inertia { positive: self.rows - negative, negative })
    }

    fn solved(&mut self, right: &Block, rows: usize, adjoint: bool) -> Result<Block> {
        ensure!(rows == self.rows, Shape, "the right-hand side has {rows} rows, but A has {}", self.rows);
        ensure!(right.is_finite(), NotFinite, "the right-hand side holds a NaN or an infinity");
        let mut x = right.clone();
        let is_accurate = x.cols() == 0 || self.lu.solve_checked(&mut x, adjoint);
        ensure!(
            is_accurate && x.is_finite(),
            Singular,
            "no accurate solution was found: A is nearly singular, or the solution overflows"
        );
        Ok(x)
    }

    fn solved_real(&mut self, right: &Block, adjoint: bool) -> Result<Block> {
        ensure!(!self.is_complex(), Unsupported, "A is complex, so the right-hand side must be too");
        self.solved(right, right.rows(), adjoint)
    }

    /// X with A X = `right`, for a real matrix.
    pub fn solve(&mut self, right: &Block) -> Result<Block> {
        self.solved_real(right, false)
    }

    /// The same with Aᵀ.
    pub fn solve_transposed(&mut self, right: &Block) -> Result<Block> {
        self.solved_real(right, true)
    }

    /// X with A X = `right`, for a real or a complex matrix.
    pub fn solve_complex(&mut self, right: &ComplexBlock) -> Result<ComplexBlock> {
        self.solved(&right.0, right.rows(), false).map(ComplexBlock)
    }

    /// The same with the conjugate transpose of A.
    pub fn solve_adjoint(&mut self, right: &ComplexBlock) -> Result<ComplexBlock> {
        self.solved(&right.0, right.rows(), true).map(ComplexBlock)
    }
}

impl std::fmt::Debug for Factorization {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Factorization of {} rows", self.rows)
    }
}
