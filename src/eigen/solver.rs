//! The public eigensolver.

use super::attempts::{count, prepare};
use super::complex::in_real_form;
use super::gradients::Gradients;
use super::multipliers::Elimination;
use super::participation::with_masses;
use super::result::{Count, Eigenpairs, Unknowns};
use super::start::is_useful;
use super::task::{Given, Goal, Task};
use super::transformation::Question;
use super::validation::{edges_of, fixed_rows, is_worth_storing, validate};
use super::verify::{Verification, verify};
use crate::direct::MassRank;
use crate::graph::Edges;
use crate::monitor::{Phase, Stats};
use crate::operator::{Operands, check_input};
use crate::request::Numbering;
use crate::{Block, Engine, Operator, Prepared, Request, Result, SparseMatrix, Wanted, Which};
use std::rc::Rc;

/// The eigensolver for A x = λ B x, with A symmetric and B symmetric positive semidefinite.
///
/// A may be singular or indefinite, and may hold Lagrange multipliers: the solver finds its own shift.
/// Either matrix may be [complex](crate::ComplexMatrix) and Hermitian. Blocks that are given to the solver
/// are then real, or [real forms](crate::ComplexBlock::real_form).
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
    /// runs on that, for an end, or for the largest or smallest magnitudes. Of all engines it takes the fewest products, so it
    /// suits costly closures, and spectra that the caller has already transformed.
    ///
    /// It is applied to `width` columns at a time, from 1 to 32, or more where values repeat. One needs the
    /// fewest products; eight suit an operator that takes hardly longer for a block than for a vector. With one, a single
    /// product with a random sum of the vectors checks them all, and each is reported with the residual of that sum.
    pub fn quotient(mut self, operator: &'a dyn Operator, width: usize) -> Self {
        (self.request.quotient, self.request.quotient_width) = (Some(operator), width);
        self
    }

    /// An operator that applies (A − σB)⁻¹ accurately, where σ is the target of [`near`](Self::near). It takes the
    /// place of our own factor. The pairs are still judged by products with A and B.
    ///
    /// ```
    /// use riemsolve::{Eigs, SparseMatrix};
    ///
    /// let diagonal = |entry: fn(f64) -> f64| SparseMatrix::from_triplets(300, 300, (0..300).map(|i| (i, i, entry(i as f64))));
    /// let (a, inverse) = (diagonal(|d| d)?, diagonal(|d| 1.0 / (d - 99.8))?);
    /// let pairs = Eigs::new(&a, 1).near(99.8).inverse(&inverse).solve()?;
    /// assert!((pairs.values[0] - 100.0).abs() < 1e-9 && pairs.report.counts.factorizations == 0);
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn inverse(mut self, operator: &'a dyn Operator) -> Self {
        self.request.inverse = Some(operator);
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

    /// Holds the listed unknowns at zero, as supports do. They count from 0, over all ranks. The vectors keep their
    /// full size.
    ///
    /// ```
    /// use riemsolve::{Eigs, gallery};
    ///
    /// let string = gallery::laplacian(&[99])?.a;
    /// let modes = Eigs::new(&string, 2).fixed(&[49]).solve()?; // two equal halves
    /// assert!((modes.values[1] / modes.values[0] - 1.0).abs() < 1e-9 && modes.vectors[(49, 0)] == 0.0);
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn fixed(mut self, unknowns: &'a [usize]) -> Self {
        self.request.fixed = unknowns;
        self
    }

    /// For Maxwell's equations in lowest-order edge elements: leaves out the zero values that belong to gradients. The
    /// `gradient` has a row for each unknown, with −1 and 1 at the ends of its edge, and a column for each row of the
    /// [`coordinates`](Self::coordinates), which must be given too. It covers all nodes, also those on conducting walls.
    pub fn gradient(mut self, gradient: &'a SparseMatrix) -> Self {
        self.request.gradient = Some(gradient);
        self
    }

    /// Asks for each mode's [effective masses](Eigenpairs::effective_masses). The directions come from the
    /// [`freedoms`](Self::freedoms), or else from the nodes. With [`coordinates`](Self::coordinates), rotations are added.
    ///
    /// ```
    /// use riemsolve::{Eigs, gallery};
    ///
    /// let beam = gallery::beam([20, 3, 3])?;
    /// let modes = Eigs::new(&beam.a, 2).mass(beam.b.as_ref().unwrap()).participation().solve()?;
    /// let masses = modes.effective_masses.unwrap();
    /// assert_eq!(masses.directions, ["x", "y", "z"]);
    /// assert!((masses.fractions[(0, 2)] - 0.63).abs() < 0.01); // the first mode bends it along z
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn participation(mut self) -> Self {
        self.request.participation = true;
        self
    }

    /// Asks for the fewest lowest modes that together carry this `share` of the mass along each axis, such as 0.9, and
    /// for their effective masses. The count that was given is only the first try.
    pub fn mass_share(mut self, share: f64) -> Self {
        self.request.mass_share = Some(share);
        self
    }

    /// For effective masses: each row's node and degree of freedom, over all ranks. 1 to 3 are displacements along the axes,
    /// and 4 to 6 rotations about them. Coordinates then have a row for each node that is named, in ascending order.
    pub fn freedoms(mut self, names: &'a [(i64, u32)]) -> Self {
        self.request.freedoms = Some(names);
        self
    }

    /// Checks the request, and passes it to `work`. If that is to `iterate`, the unknowns may be renumbered.
    fn with_task<R>(
        self,
        goal: Goal,
        iterate: bool,
        work: &mut dyn FnMut(Task<'_>, &Unknowns) -> Result<R>,
    ) -> Result<R> {
        let (Self { a, count, request }, stats) = (self, &Stats::new());
        in_real_form(a, request, stats, |a, request| {
            let Request { wanted, buckling, deflate, quotient, quotient_width, inverse, fixed, .. } = request;
            let question = Question { count, wanted, buckling, constraints: deflate, gradients: None };
            question.check()?;
            let takes_image = request.quotient_takes_image;
            let given = Given { quotient, quotient_width, takes_image, powered: None, inverse };
            let (operands, space) = (Operands::new(a, request.mass), request.space.as_ref());
            let by_powers = given.begins_with_powers(&question);
            let operands = if by_powers { operands.unprobed() } else { operands };
            let mut pencil = match request.kept {
                Some(kept) => kept.pencil(operands, space, stats)?,
                None => operands.pencil(space, stats)?,
            };
            given.check(&pencil, &question)?;
            let powered = if by_powers { given.probe(&mut pencil, request.seed, stats)? } else { None };
            let given = Given { powered: powered.as_ref(), ..given };
            let predicted = request.kept.map(|kept| kept.predict(&pencil)).transpose()?.flatten();
            // A new binding, which may borrow the above.
            let mut request = request;
            request.start = request.start.or(predicted.as_ref());
            if let Some(guess) =
                request.guess.filter(|guess| (1..=guess.cols() / pencil.copies()).contains(&count))
                && is_useful(&pencil, guess)?
            {
                request.start.get_or_insert(guess);
            }
            let edges = edges_of(&pencil, &mut request)?;
            let mut options = request.into_options(&pencil.space, stats)?;
            options.preferences.hints.edges = edges.as_ref();
            deflate.map_or(Ok(()), |block| check_input(&pencil.space, block, "the deflation block"))?;
            if is_worth_storing(&pencil, &question, &given, &options.preferences) {
                pencil.store_operators()?;
            }
            // The caller's operators are for the caller's unknowns.
            let (mut held, is_ours) = (fixed_rows(&pencil, fixed)?, quotient.or(inverse).is_none());
            ensure!(
                is_ours || fixed.is_empty(),
                InvalidOption,
                "an inverse or an operator B⁻¹A does not go with fixed unknowns"
            );
            let elimination = if buckling && is_ours {
                stats.time(Phase::Setup, || Elimination::of(&mut pencil, &held))?
            } else {
                None
            };
            held.extend(elimination.iter().flat_map(|elimination| &elimination.removed));
            let mass = stats.time(Phase::Setup, || {
                validate(&mut pencil, stats, &question, &held, options.preferences.kept)
            })?;
            // A caller who applies B⁻¹A knows its values to be finite.
            question.check_rank(if quotient.is_some() { MassRank::Full } else { mass.rank })?;
            let question = question.with_finite_loads(&pencil);
            let count = match wanted {
                Wanted::Between(..) => 0,
                _ if iterate || goal == Goal::Preparation => question.real_count(&pencil)?,
                _ => count,
            };
            let numbering = match iterate && is_ours {
                true => Numbering::choose(&pencil, &options.preferences, true, stats)?,
                false => Numbering::default(),
            };
            let unknowns = Unknowns { space: pencil.space.clone(), numbering, elimination };
            let constraints = deflate.map(|block| unknowns.numbering.inward(block));
            let question = Question { count, constraints: constraints.as_deref(), ..question };
            unknowns.numbering.apply(pencil, options, stats, |mut pencil, options| {
                if iterate {
                    stats.time(Phase::Setup, || pencil.compact());
                }
                let (pencil, complex) = (&pencil, pencil.complex);
                let gradients =
                    |edges| stats.time(Phase::Setup, || Gradients::new(pencil, Edges(edges)).map(Rc::new));
                let gradients = options.preferences.hints.edges.map(gradients).transpose()?;
                let question = Question { gradients: gradients.as_ref(), ..question };
                work(Task { pencil, stats, mass, question, given, options, goal, complex }, &unknowns)
            })
        })
    }

    /// Solves. Bad input is an error; running out of iterations is a [`Status`](crate::Status).
    pub fn solve(self) -> Result<Eigenpairs> {
        let solve = |a: &dyn Operator, count: usize, request: Request<'_>| {
            Eigs { a, count, request }.with_task(Goal::Answer, true, &mut Eigenpairs::solve)
        };
        match self.request.participation || self.request.mass_share.is_some() {
            true => with_masses((self.a, self.count), self.request, &solve),
            false => solve(self.a, self.count, self.request),
        }
    }

    /// Builds the preconditioner that [`solve`](Self::solve) would start with, for later solves to
    /// [`reuse`](Self::reuse).
    pub fn prepare(self) -> Result<Prepared> {
        self.with_task(Goal::Preparation, false, &mut |mut task, _| {
            task.question.count = task.question.count.max(1);
            prepare(task)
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
        self.count_with_notes(low, high).map(|found| found.count)
    }

    /// The same, with what there is to say about it, such as that an end could not be resolved.
    pub fn count_with_notes(self, low: f64, high: f64) -> Result<Count> {
        self.between(low, high).with_task(Goal::Count, false, &mut |task, _| {
            let stats = task.stats;
            Ok(Count { count: count(task)?, notes: stats.notes() })
        })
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
        self.with_task(Goal::Refinement, true, &mut Eigenpairs::solve)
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
    pub fn verify(mut self, values: &[f64]) -> Result<Verification> {
        if self.request.participation || self.request.mass_share.is_some() {
            // The coordinates may fit the named nodes alone, and a count has no use for them.
            self.request.coordinates = None;
            self.count = self.request.mass_share.map_or(self.count, |_| values.len());
        }
        self.with_task(Goal::Answer, false, &mut |task, _| verify(&task, values))
    }
}
