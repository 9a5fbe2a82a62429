//! The public eigensolver.

use super::admission::admit;
use super::judge::Answer;
use super::plan::{Engine, Goal, Plan, renumbering};
use super::question::{Question, Which};
use super::relay::Relay;
use super::verify::{Verification, verify};
use crate::operator::{Pencil, check_input};
use crate::options::Options;
use crate::precond::Mass;
use crate::{Block, Operator, Prepared, Report, Result, Status};

/// Eigenpairs, the wanted end first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpairs {
    /// The eigenvalues.
    pub values: Vec<f64>,
    /// For each value, a bound on its distance from an eigenvalue, rounding included. A value that is
    /// no larger than its bound is zero to rounding. Only a run that fell short can have infinite ones.
    pub errors: Vec<f64>,
    /// The B-orthonormal eigenvectors, as columns. The first of a vector's largest entries is positive.
    pub vectors: Block,
    /// ‖Ax − λBx‖ / (|λ| ‖Bx‖), from fresh products. For an eigenvalue that is zero to rounding,
    /// the largest of the others takes the place of |λ|, and ‖A‖ does if all are zero.
    pub residuals: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
}

/// The eigensolver for A x = λ B x, with A symmetric and B symmetric positive semidefinite.
///
/// A may be singular or indefinite: the solver finds its own shift.
///
/// ```
/// use riemsolve::{Eigs, gallery};
///
/// let plate = gallery::finite_elements(&[40, 40])?;
/// let modes = Eigs::new(&plate.a, 4).mass(plate.b.as_ref().unwrap()).solve()?;
///
/// assert!(modes.status.is_success());
/// let exact = plate.eigenvalues(4).unwrap();
/// assert!((modes.values[3] / exact[3] - 1.0).abs() < 1e-10);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Eigs<'a> {
    options: Options<'a>,
    question: Question<'a>,
    engine: Engine,
}

impl<'a> Eigs<'a> {
    /// Asks for the `count` smallest eigenpairs of `a`.
    pub fn new(a: &'a dyn Operator, count: usize) -> Self {
        Self {
            options: Options::new(a),
            question: Question { count, which: Which::Smallest, constraints: None },
            engine: Engine::Auto,
        }
    }

    shared_options!();

    /// The end of the spectrum; the smallest by default.
    pub fn which(mut self, which: Which) -> Self {
        self.question.which = which;
        self
    }

    /// An engine, instead of the automatic choice. If it stalls, LOBPCG still takes over.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.engine = engine;
        self
    }

    /// Keeps the vectors B-orthogonal to the columns of `constraints`. Residuals are then those
    /// of the constrained problem, which differ only if the columns are not eigenvectors.
    pub fn deflate(mut self, constraints: &'a Block) -> Self {
        self.question.constraints = Some(constraints);
        self
    }

    /// The checked pencil whose smallest eigenvalues are the wanted ones, up to sign.
    fn pencil(&mut self) -> Result<(Pencil<'a>, Mass)> {
        let mut pencil = self.options.pencil()?;
        if let Some(constraints) = self.question.constraints {
            check_input(&pencil.space, constraints, "the deflation block")?;
        }
        let mass = admit(&mut pencil, &self.question)?;
        Ok((pencil, mass))
    }

    fn run(mut self, goal: Goal) -> Result<Eigenpairs> {
        let (mut pencil, mass) = self.pencil()?;
        let renumbering = renumbering(&pencil, &self.options)?;
        let hints = self.options.preferences.hints;
        let given = [self.options.start, self.question.constraints, hints.near_null, hints.coordinates];
        renumbering.iter().for_each(|renumbering| pencil.renumber(renumbering));
        let moved = given.map(|block| {
            block.zip(renumbering.as_ref()).map(|(block, renumbering)| renumbering.block(block))
        });
        let [start, constraints, near_null, coordinates] =
            [0, 1, 2, 3].map(|at| moved[at].as_ref().or(given[at]));
        let (mut options, question) = (self.options, Question { constraints, ..self.question });
        (options.preferences.hints.near_null, options.preferences.hints.coordinates) =
            (near_null, coordinates);

        let plan = Plan::new(goal, self.engine, &pencil, &question, &mut options)?;
        let Answer { pairs, errors, residuals, status, route } =
            Relay::new(plan, &pencil, mass, &question, options.lend())?.run(start)?;
        let history = options.journal.history;
        let (mut values, mut vectors) = (pairs.values, pairs.vectors);
        if let Some(renumbering) = renumbering {
            vectors = renumbering.restore(&vectors);
        }
        pencil.space.fix_signs(&mut vectors);
        question.translate(&mut values);
        let report = pencil.ledger.report(route.method, history, route.preconditioner, route.reason);
        Ok(Eigenpairs { values, errors, vectors, residuals, status, report })
    }

    /// Solves. Bad input is an error; running out of iterations is a [`Status`].
    pub fn solve(self) -> Result<Eigenpairs> {
        self.run(Goal::Extreme)
    }

    /// Builds the preconditioner that [`solve`](Self::solve) would start with, for later solves to
    /// [`reuse`](Self::reuse).
    pub fn prepare(mut self) -> Result<Prepared> {
        let (pencil, mass) = self.pencil()?;
        let plan = Plan::new(Goal::Preparation, self.engine, &pencil, &self.question, &mut self.options)?;
        Relay::new(plan, &pencil, mass, &self.question, self.options)?.into_prepared()
    }

    /// Refines the [`start`](Self::start) by Grassmann Rayleigh-quotient iteration.
    ///
    /// This converges cubically to the invariant subspace nearest the start, which need not be
    /// the extreme one.
    pub fn refine(self) -> Result<Eigenpairs> {
        ensure!(self.options.start.is_some(), InvalidOption, "Rayleigh-quotient refinement needs a start");
        self.run(Goal::Nearby)
    }

    /// Counts, by the inertia of a factorization, whether `values` skip an eigenvalue at the
    /// wanted end. Uses this solver's matrices, end, deflation, tolerance and memory budget.
    ///
    /// ```
    /// use riemsolve::{Eigs, Verification, gallery};
    ///
    /// let a = gallery::laplacian(&[20, 20])?.a;
    /// let pairs = Eigs::new(&a, 5).solve()?;
    /// assert_eq!(Eigs::new(&a, 5).verify(&pairs.values)?, Verification::Complete);
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn verify(mut self, values: &[f64]) -> Result<Verification> {
        let (pencil, _) = self.pencil()?;
        verify(&pencil, &self.question, &self.options, values)
    }
}
