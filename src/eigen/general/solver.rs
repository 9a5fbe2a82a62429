//! The public solver for pencils that are not Hermitian.

use super::conclusion::Answer;
use super::context::Context;
use super::problem::Problem;
use super::result::GeneralEigenpairs;
use super::selection::Selection;
use crate::dense::{Scalars, max_abs, reciprocals};
use crate::descent::{Assessment, stop_reason};
use crate::monitor::{Phase, Stats};
use crate::operator::{General, check_input};
use crate::{Block, Complex64, ComplexBlock, Edge, Operator, Request, Result};

/// The eigensolver for A x = λ B x with any square A and B, real or complex, and for damped structures. B may be singular.
///
/// A pencil that turns out to be Hermitian gets the engines of [`Eigs`](crate::Eigs).
///
/// ```
/// use riemsolve::{Complex64, GeneralEigs, SparseMatrix};
///
/// // Uncoupled oscillators with a unit mass, a stiffness of j², and a damping of 0.2.
/// let diagonal = |entry: fn(f64) -> f64| SparseMatrix::from_triplets(500, 500, (0..500).map(|i| (i, i, entry(i as f64 + 1.0))));
/// let (k, c) = (diagonal(|j| j * j)?, diagonal(|_| 0.2)?);
/// let modes = GeneralEigs::new(&k, 4).damping(&c).solve()?;
///
/// assert!(modes.status.is_success());
/// assert!((modes.values[0] - Complex64::new(-0.1, 0.99f64.sqrt())).norm() < 1e-9);
/// assert!((modes.damping_ratios()[2] - 0.05).abs() < 1e-9);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct GeneralEigs<'a> {
    a: &'a dyn Operator,
    count: usize,
    pub(crate) request: Request<'a>,
}

impl<'a> GeneralEigs<'a> {
    /// Asks for the `count` eigenpairs of `a` that are largest in magnitude. Each member of a conjugate pair counts.
    pub fn new(a: &'a dyn Operator, count: usize) -> Self {
        Self { a, count, request: Request::default() }
    }

    run_options!();

    /// B; the identity by default.
    pub fn mass(mut self, b: &'a dyn Operator) -> Self {
        self.request.mass = Some(b);
        self
    }

    /// Solves (A + λC + λ²B) x = 0 with this C. The target is then 0 by default.
    pub fn damping(mut self, c: &'a dyn Operator) -> Self {
        self.request.damping = Some(c);
        self
    }

    /// The edge of the spectrum.
    pub fn edge(mut self, edge: Edge) -> Self {
        self.request.edge = Some(edge);
        self
    }

    /// Asks for the pairs nearest to `target`, which may itself be an eigenvalue.
    pub fn near(mut self, target: impl Into<Complex64>) -> Self {
        self.request.target = Some(target.into());
        self
    }

    /// Asks for the values to which `ranking` gives the lowest numbers. They should lie at the edge of the spectrum, or
    /// close to the target if there is one. Others are found slowly, or are missed.
    pub fn ranking(mut self, ranking: &'a dyn Fn(Complex64) -> f64) -> Self {
        self.request.ranking = Some(ranking);
        self
    }

    /// Asks for the left vectors too.
    pub fn left_vectors(mut self) -> Self {
        self.request.left_vectors = true;
        self
    }

    /// The conjugate transpose of a closure A. Without it, condition numbers come from the Krylov basis, and may be too low.
    pub fn adjoint(mut self, operator: &'a dyn Operator) -> Self {
        self.request.adjoint = Some(operator);
        self
    }

    /// An operator that applies (A − σB)⁻¹, or (A + σC + σ²B)⁻¹, where σ is the target. It takes the place of our own factor.
    pub fn inverse(mut self, operator: &'a dyn Operator) -> Self {
        self.request.inverse = Some(operator);
        self
    }

    /// Solves. Bad input is an error; running out of iterations is a [`Status`](crate::Status).
    pub fn solve(self) -> Result<GeneralEigenpairs> {
        let (Self { a, count, request }, stats) = (self, &Stats::new());
        // A new binding, which may borrow the above.
        let mut request: Request<'_> = request;
        let problem = stats.time(Phase::Setup, || Problem::new(a, &request, stats))?;
        let (space, is_real) = (problem.space().clone(), !problem.is_complex());
        let (selection, wants_left) =
            (Selection::new(count, &request, space.global())?, request.left_vectors);
        let inverse =
            request.inverse.map(|given| General::new(given, "the inverse", Some(&space))).transpose()?;
        let (doubled, given) = (space.doubled(), request.start.take());
        let start = match given {
            Some(real) if !space.any(real.rows() != space.local()) => ComplexBlock::from(real).0,
            _ => given.cloned().unwrap_or_else(|| Block::zeros(doubled.local(), 0)),
        };
        if space.any(start.rows() != doubled.local() || !start.is_finite()) {
            check_input(
                if space.any(start.rows() != doubled.local()) { &space } else { &doubled },
                &start,
                "the start",
            )?;
        }
        let options = request.into_options(&problem.terms[0].space_for(Scalars::Complex), stats)?;
        let mut context = Context::new(problem, selection, inverse, wants_left, options)?;
        let Answer { pairs, status, method } = context.solve(start)?;
        let (mut monitor, residual) = (context.options.monitor, max_abs(&pairs.residuals));
        let size = if status.is_success() { count } else { 0 };
        stop_reason(Assessment { cost: 0.0, residual, size, verdict: None }, 0.0, 0, stats, &mut monitor);
        let normalized = |mut vectors: Block| {
            vectors.scale_columns(&reciprocals(&doubled.column_norms(&vectors)));
            doubled.fix_phases(&mut vectors);
            // Turning a real vector by π leaves rounding.
            let real = Vec::from_iter((0..count).filter(|&j| is_real && pairs.values[j].im == 0.0));
            vectors.update_rows(|i, row| {
                real.iter()
                    .filter(|_| i % 2 == 1)
                    .for_each(|&j| row[j] *= f64::from(row[j].abs() > 8.0 * f64::EPSILON))
            });
            ComplexBlock(vectors)
        };
        let (vectors, left) =
            (normalized(pairs.right), (wants_left && pairs.left.cols() > 0).then(|| normalized(pairs.left)));
        let (residuals, conditions, errors) = (pairs.residuals, pairs.conditions, pairs.errors);
        Ok(GeneralEigenpairs {
            values: pairs.values,
            vectors,
            left,
            residuals,
            conditions,
            errors,
            status,
            report: method.report(stats, monitor),
        })
    }
}
