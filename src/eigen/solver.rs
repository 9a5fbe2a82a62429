//! The public eigensolver.

use super::complex::in_real_form;
use super::convergence::Answer;
use super::inquiry::Inquiry;
use super::plan::{Goal, Plan};
use super::problem::not_definite;
use super::question::Question;
use super::relay::Relay;
use super::validation::validate;
use super::verify::{Verification, verify};
use crate::dense::ascending;
use crate::monitor::Stats;
use crate::operator::{Operands, check_input};
use crate::request::Numbering;
use crate::{
    Block, ComplexBlock, Engine, Operator, Prepared, Report, Request, Result, Status, Wanted, Which,
};

/// Eigenpairs, the wanted end first; ascending near a target or in an interval.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpairs {
    /// The eigenvalues.
    pub values: Vec<f64>,
    /// For each value, a bound on its distance from an eigenvalue, rounding included. A value that is
    /// no larger than its bound is zero to rounding. Only a run that fell short can have infinite ones.
    pub errors: Vec<f64>,
    /// The B-orthonormal eigenvectors, as columns. The first of a vector's largest entries is positive.
    /// They are A-orthonormal for buckling, and a [real form](ComplexBlock::real_form) for a complex problem.
    pub vectors: Block,
    /// ‖Ax − λBx‖ / (|λ| ‖Bx‖), from fresh products. For an eigenvalue that is zero to rounding,
    /// the largest of the others takes the place of |λ|, and ‖A‖ does if all are zero.
    pub residuals: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
    complex: bool,
}

impl Eigenpairs {
    /// A copy of the vectors of a complex problem; `None` for a real one.
    pub fn complex_vectors(&self) -> Option<ComplexBlock> {
        self.complex.then(|| ComplexBlock(self.vectors.clone()))
    }

    /// √λ / 2π of each value: hertz, for a stiffness and a mass in SI units. A value that is zero to
    /// rounding gives 0, and a negative one, which does not oscillate, keeps its sign.
    pub fn frequencies(&self) -> Vec<f64> {
        let frequency = |(value, error): (&f64, &f64)| match self.status.is_success() && value.abs() <= *error
        {
            true => 0.0,
            false => (value.abs().sqrt() / std::f64::consts::TAU).copysign(*value),
        };
        self.values.iter().zip(&self.errors).map(frequency).collect()
    }
}

/// The eigensolver for A x = λ B x, with A symmetric and B symmetric positive semidefinite.
///
/// A may be singular or indefinite, and may hold Lagrange multipliers: the solver finds its own shift.
/// Either matrix may be [complex](crate::ComplexMatrix) and Hermitian. Blocks that are given to the solver
/// are then real, or [real forms](ComplexBlock::real_form).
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
    a: &'a dyn Operator,
    count: usize,
    pub(crate) request: Request<'a>,
}

impl<'a> Eigs<'a> {
    /// Asks for the `count` smallest eigenpairs of `a`.
    pub fn new(a: &'a dyn Operator, count: usize) -> Self {
        Self { a, count, request: Request::default() }
    }

    pencil_options!();

    /// The end of the spectrum; the smallest by default.
    pub fn which(mut self, which: Which) -> Self {
        self.request.wanted = Wanted::End(which);
        self
    }

    /// Asks for the pairs nearest to `target`, which may itself be an eigenvalue.
    ///
    /// ```
    /// use riemsolve::{Eigs, gallery};
    ///
    /// let a = gallery::laplacian(&[30, 30])?.a;
    /// let middle = 4.0 * 31.0 * 31.0; // repeated 30 times
    /// let pairs = Eigs::new(&a, 5).near(middle).solve()?;
    /// assert!(pairs.values.iter().all(|value| (value / middle - 1.0).abs() < 1e-11));
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn near(mut self, target: f64) -> Self {
        self.request.wanted = Wanted::Near(target);
        self
    }

    /// Asks for every pair from `low` to `high`, however many, and whatever count was given. A value that
    /// is within rounding of an end is inside.
    pub fn between(mut self, low: f64, high: f64) -> Self {
        self.request.wanted = Wanted::Between(low, high);
        self
    }

    /// For a definite A and a B that may be indefinite or singular: asks for the smallest positive values,
    /// unless a target or an interval is given. A takes the place of B in every inner product.
    pub fn buckling(mut self) -> Self {
        self.request.buckling = true;
        self
    }

    /// An operator that applies B⁻¹A: A itself if B = I, or the caller's own solve after it. Block Lanczos then
    /// runs on that, for an end or the largest magnitudes. Of all engines it takes the fewest products, so it
    /// suits costly closures, and spectra that the caller has already transformed.
    ///
    /// It is applied to `width` columns at a time, from 2 to 32, or more where values repeat. Two need the
    /// fewest products; eight suit an operator that takes hardly longer for a block than for a vector.
    pub fn quotient(mut self, operator: &'a dyn Operator, width: usize) -> Self {
        (self.request.quotient, self.request.quotient_width) = (Some(operator), width);
        self
    }

    /// An engine, instead of the automatic choice. If it stalls, LOBPCG still takes over.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.request.engine = engine;
        self
    }

    /// Keeps the vectors B-orthogonal to the columns of `constraints`. Residuals are then those
    /// of the constrained problem, which differ only if the columns are not eigenvectors.
    pub fn deflate(mut self, constraints: &'a Block) -> Self {
        self.request.deflate = Some(constraints);
        self
    }

    /// Checks the problem, and passes it to `work`. A complex one goes in its real form.
    fn admitted<R>(
        self,
        goal: Goal,
        renumber: bool,
        work: &mut dyn FnMut(Inquiry<'_>, &Numbering) -> Result<R>,
    ) -> Result<R> {
        let (Self { a, count, request }, stats) = (self, &Stats::new());
        let Request { wanted, buckling, engine, .. } = request;
        let has_quotient = request.quotient.is_some();
        let question = Question { count, wanted, buckling, constraints: None, has_quotient };
        question.check()?;
        in_real_form(a, request, stats, |a, request| {
            let mut pencil = Operands::new(a, request.mass).pencil(request.space.as_ref(), stats)?;
            let question = Question { constraints: request.deflate, ..question };
            let quotient = request.quotient.map(|operator| (operator, request.quotient_width.clamp(2, 32)));
            let options = request.into_options(&pencil.space, stats)?;
            if let Some(constraints) = question.constraints {
                check_input(&pencil.space, constraints, "the deflation block")?;
            }
            let mass = validate(&mut pencil, &question)?;
            // A given operator is in the user's numbering.
            let numbering = match renumber && quotient.is_none() {
                true => Numbering::choose(&pencil, &options.preferences, stats)?,
                false => Numbering::default(),
            };
            let constraints = question.constraints.map(|block| numbering.inward(block));
            let question = Question { constraints: constraints.as_deref(), ..question };
            numbering.apply(pencil, options, stats, |pencil, options| {
                work(
                    Inquiry { pencil, mass, question, options, quotient, engine, goal, combined: false },
                    &numbering,
                )
            })
        })
    }

    fn run(self, goal: Goal) -> Result<Eigenpairs> {
        self.admitted(goal, true, &mut |mut inquiry, numbering| {
            inquiry.size_count()?;
            let answer = inquiry.answer()?;
            let Inquiry { pencil, question, options, .. } = inquiry;
            let positions: Vec<f64> = answer
                .pairs
                .values
                .iter()
                .map(|&value| question.position(question.translate(value)))
                .collect();
            let Answer { pairs, errors, residuals, status, route } = answer.select(&ascending(&positions));
            let mut vectors = numbering.outward(pairs.vectors);
            if pencil.complex {
                pencil.space.fix_phases(&mut vectors);
            } else {
                pencil.space.fix_signs(&mut vectors);
            }
            let (values, errors): (Vec<f64>, Vec<f64>) = pairs
                .values
                .into_iter()
                .zip(errors)
                .map(|(value, error)| (question.translate(value), question.translate_error(value, error)))
                .unzip();
            let finite = errors.iter().filter(|error| error.is_finite()).count();
            ensure!(
                !status.is_success() || finite == errors.len(),
                InvalidOption,
                "only {finite} load factors are finite, and not {}: B is singular",
                errors.len()
            );
            let report = pencil.stats.report(
                route.method,
                options.monitor.history,
                route.preconditioner,
                route.reason,
            );
            Ok(Eigenpairs { values, errors, vectors, residuals, status, report, complex: pencil.complex })
        })
    }

    /// Solves. Bad input is an error; running out of iterations is a [`Status`].
    pub fn solve(self) -> Result<Eigenpairs> {
        self.run(Goal::Extreme)
    }

    /// Builds the preconditioner that [`solve`](Self::solve) would start with, for later solves to
    /// [`reuse`](Self::reuse).
    pub fn prepare(self) -> Result<Prepared> {
        self.admitted(Goal::Preparation, false, &mut |mut inquiry, _| {
            inquiry.size_count()?;
            if inquiry.first_multiplier().is_some() {
                return Err(not_definite());
            }
            let Inquiry { pencil, mass, question, mut options, engine, goal, .. } = inquiry;
            let question = Question { count: question.count.max(1), ..question };
            let plan = Plan::new(goal, engine, &pencil, &question, &mut options)?;
            Relay::new(plan, &pencil, mass, &question, options)?.into_prepared()
        })
    }

    /// The number of eigenvalues from `low` to `high`, by the inertia of two factorizations. One that is
    /// within rounding of an end is inside.
    ///
    /// ```
    /// use riemsolve::{Eigs, gallery};
    ///
    /// let a = gallery::laplacian(&[30, 30])?.a;
    /// let middle = 4.0 * 31.0 * 31.0; // repeated 30 times
    /// assert_eq!(Eigs::new(&a, 0).count(0.0, middle)?, (900 + 30) / 2);
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn count(self, low: f64, high: f64) -> Result<usize> {
        self.between(low, high).admitted(Goal::Extreme, false, &mut |inquiry, _| inquiry.count(low, high))
    }

    /// Refines the [`start`](Self::start) by Grassmann Rayleigh-quotient iteration.
    ///
    /// This converges cubically to the invariant subspace nearest the start, which need not be
    /// the extreme one.
    pub fn refine(self) -> Result<Eigenpairs> {
        ensure!(self.request.start.is_some(), InvalidOption, "Rayleigh-quotient refinement needs a start");
        let is_end = matches!(self.request.wanted, Wanted::End(Which::Smallest | Which::Largest));
        ensure!(
            is_end,
            InvalidOption,
            "refinement goes where its start leads, and takes no target, interval or magnitude"
        );
        self.run(Goal::Nearby)
    }

    /// Counts, by the inertia of a factorization, whether `values` skip a wanted eigenvalue.
    /// Uses this solver's matrices, question, deflation, tolerance and memory budget.
    ///
    /// ```
    /// use riemsolve::{Eigs, Verification, gallery};
    ///
    /// let a = gallery::laplacian(&[20, 20])?.a;
    /// let pairs = Eigs::new(&a, 5).solve()?;
    /// assert_eq!(Eigs::new(&a, 5).verify(&pairs.values)?, Verification::Complete);
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn verify(self, values: &[f64]) -> Result<Verification> {
        self.admitted(Goal::Extreme, false, &mut |inquiry, _| verify(&inquiry, values))
    }
}
