//! The public solver.

use super::attempts::Decomposition;
use super::triplets::{Judged, Triplets};
use crate::eigen::spanning;
use crate::monitor::Stats;
use crate::operator::{Products, check_input};
use crate::{Block, ComplexBlock, Engine, Rectangular, Report, Request, Result, Status};

/// Singular triplets, the wanted end first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SingularTriplets {
    /// The singular values.
    pub values: Vec<f64>,
    /// For each value, a bound on its distance from a singular value, rounding included. A value that is no
    /// larger than its bound is zero to rounding.
    pub errors: Vec<f64>,
    /// The orthonormal columns u with A v = σ u; a [real form](ComplexBlock::real_form) for a complex matrix.
    pub left: Block,
    /// The same for v. The first of a vector's largest entries is positive.
    pub right: Block,
    /// The norm of A v − σ u and Aᵀu − σ v together, over σ; over the largest value for a zero.
    pub residuals: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
    complex: bool,
}

impl SingularTriplets {
    /// Copies of the left and the right vectors of a complex matrix; `None` for a real one.
    pub fn complex_vectors(&self) -> Option<(ComplexBlock, ComplexBlock)> {
        self.complex.then(|| (ComplexBlock(self.left.clone()), ComplexBlock(self.right.clone())))
    }
}

/// The solver for the largest or smallest singular triplets, A v = σ u and Aᵀu = σ v.
///
/// ```
/// use riemsolve::{SparseMatrix, Svd};
///
/// let a = SparseMatrix::from_triplets(300, 200, (0..200).map(|j| (j + 7, j, 0.1f64.powi(3 * j.min(9) as i32))))?;
/// let triplets = Svd::new(&a, 4).solve()?;
/// assert!(triplets.status.is_success() && (triplets.values[3] / 1e-9 - 1.0).abs() < 1e-6);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Svd<'a> {
    matrix: Rectangular<'a>,
    count: usize,
    request: Request<'a>,
}

impl<'a> Svd<'a> {
    /// Asks for the `count` largest triplets of `matrix`. A [`start`](Self::start) holds right vectors.
    pub fn new(matrix: impl Into<Rectangular<'a>>, count: usize) -> Self {
        Self { matrix: matrix.into(), count, request: Request::default() }
    }

    run_options!();

    /// Asks for the smallest instead. Unless the matrix is small they come from AᵀA, and values below 1e-8 of the
    /// largest then count as zeros.
    pub fn smallest(mut self) -> Self {
        self.request.smallest = true;
        self
    }

    /// One of the eigensolver's engines on AᵀA, instead of the automatic choice.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.request.engine = engine;
        self
    }

    /// Solves. Bad input is an error; running out of iterations is a [`Status`].
    pub fn solve(self) -> Result<SingularTriplets> {
        let (Self { matrix, count, mut request }, stats) = (self, &Stats::new());
        let (products, start, smallest) =
            (&Products::new(matrix, stats)?, request.start.take(), request.smallest);
        let options = request.into_options(&products.spaces[1], stats)?;
        let (most, complex) = (products.spaces[1].global() / products.copies(), products.complex);
        ensure!(
            (1..=most).contains(&count),
            InvalidOption,
            "k must be between 1 and {most}, the shorter side of A, not {count}"
        );
        let user = usize::from(!products.is_wide);
        let space = &products.spaces[user];
        let start = match start {
            Some(start) => {
                let start = if complex { spanning(start, space.local()) } else { start.clone() };
                check_input(space, &start, "the start")?;
                if products.is_wide { products.times(1, &start, stats)? } else { start }
            }
            None => Block::default(),
        };
        let mut decomposition =
            Decomposition { products, stats, count: products.copies() * count, smallest, options };
        let Judged { triplets: Triplets { values, mut sides, .. }, errors, residuals, status, method } =
            decomposition.solve(start)?;
        let (mut left, mut right) = (std::mem::take(&mut sides[1 - user]), std::mem::take(&mut sides[user]));
        if complex {
            left.turn_columns(&space.fix_phases(&mut right));
        } else {
            left.scale_columns(&space.fix_signs(&mut right));
        }
        let report = method.report(stats, decomposition.options.monitor);
        Ok(SingularTriplets { values, errors, left, right, residuals, status, report, complex })
    }
}
