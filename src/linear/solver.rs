//! One system, by whichever method is predicted to be quickest.

use super::Factorization;
use crate::dense::{Scalars, Space};
use crate::eigen::{MethodUsed, Outcome, Turn, drive};
use crate::krylov::{Krylov, Stop};
use crate::monitor::{Phase, Stats};
use crate::operator::{General, MAX_STORED, Operands, Promoted, check_input};
use crate::plan::{Workload, choose};
use crate::precond::Expect;
use crate::request::{Numbering, Options};
use crate::{
    Block, ComplexBlock, ErrorKind, Operator, Precond, Progress, Report, Request, Result, SparseMatrix,
    Status,
};

/// CG takes about so many multigrid cycles.
const CYCLES: f64 = 30.0;
/// The steps in the first iteration, after which the residual is computed afresh. Later ones double that.
const STEPS: usize = 100;
/// The iterations before a factor takes over, and where none can.
const ITERATIONS: [usize; 2] = [2, 12];
/// CG measures its residual through the preconditioner, and aims at this share of the tolerance.
const MARGIN: f64 = 0.03;
/// A backward error below this is rounding.
const ROUNDING: f64 = 1e-14;
/// A larger residual leaves fewer than four digits.
const FEW_DIGITS: f64 = 1e-4;

/// The solver for A X = F, with any square A.
///
/// A large definite system gets CG with multigrid, and any other a [`Factorization`].
///
/// ```
/// use riemsolve::{Block, Solve, gallery};
///
/// let a = gallery::laplacian(&[99])?.a;
/// let sag = Solve::new(&a, &Block::from_fn(99, 1, |_, _| 1.0)).solve()?;
/// assert!(sag.status.is_success() && (sag.x[(49, 0)] - 0.125).abs() < 1e-10);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Solve<'a> {
    a: &'a dyn Operator,
    right: &'a Block,
    is_complex: bool,
    pub(crate) request: Request<'a>,
}

/// The solution of a linear system.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// X. It is a [real form](ComplexBlock::real_form) if A or F is complex.
    pub x: Block,
    /// ‖F − AX‖ / ‖F‖ in the Frobenius norm, from a fresh product.
    pub residual: f64,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
}

#[derive(Clone, Copy)]
enum Attempt {
    Iteration,
    Factor,
}

/// X, its residual, the status and the method.
type Found = (Block, f64, Status, MethodUsed);

struct System<'s> {
    a: General<'s>,
    right: &'s Block,
    scalars: Scalars,
    space: Space,
    stats: &'s Stats,
    options: Options<'s>,
}

impl System<'_> {
    /// The relative residual, and the status if X is finished.
    fn judge(&self, x: &Block) -> Result<(f64, Option<Status>)> {
        let mut rest = self.stats.products(x.cols(), 0, || self.a.times(x, self.scalars, false))?;
        rest.combine(&vec![-1.0; x.cols()], self.right, &vec![1.0; x.cols()]);
        let [norm, size, length] = [&rest, self.right, x].map(|block| self.space.norm(block));
        let residual = if norm == 0.0 { 0.0 } else { norm / size };
        let status = match () {
            () if residual <= self.options.settings.tolerance => Some(Status::Converged),
            () if residual <= FEW_DIGITS && norm <= ROUNDING * self.a.norm * length => {
                Some(Status::RoundingLimit)
            }
            () => None,
        };
        Ok((residual, status))
    }

    fn by_factor(&mut self) -> Result<Found> {
        let (stats, budget, mut x) = (self.stats, self.options.preferences.memory, self.right.clone());
        let mut lu = stats.time(Phase::Setup, || Factorization::of(&mut self.a, budget, stats))?.lu;
        stats.count(|counts| counts.preconditioner_columns += x.cols());
        let is_accurate = stats.time(Phase::Preconditioner, || lu.solve_checked(&mut x, false));
        let (residual, status) = self.judge(&x)?;
        let status = status.unwrap_or(if is_accurate { Status::PrecisionLimit } else { Status::Stalled });
        if status == Status::PrecisionLimit {
            stats.note("A is so nearly singular that rounding leaves a large residual");
        }
        self.options.monitor.record(Progress {
            iteration: stats.counts().iterations,
            residual,
            cost: 0.0,
            omega: 0.0,
            size: 0,
        });
        let reason = format!("a factor of {:.1e} flops", lu.cost.flops);
        let method = MethodUsed {
            name: "a direct solve",
            preconditioner: lu.name(),
            reason,
            factored: true,
            counted: false,
        };
        Ok((x, residual, status, method))
    }

    fn by_iteration(&mut self, turn: Turn) -> Result<Outcome<Found>> {
        let Self { stats, scalars, .. } = *self;
        let matrix = self.a.entries().map(|entries| SparseMatrix { csr: entries.csr.clone() });
        let Some(a) = matrix.as_ref().map(|matrix| matrix as &dyn Operator).or(self.a.closure()) else {
            return Ok(Outcome::HandOn(turn.start));
        };
        // A Hermitian matrix's real form is symmetric, and serves as it is.
        let a = if scalars == self.a.scalars { a } else { &Promoted(a) };
        let pencil = Operands::new(a, None).pencil(Some(&self.space), stats)?;
        let (width, rows) = (self.right.cols(), self.space.local() as f64);
        let workload = Workload {
            width,
            columns: width as f64,
            inexactness: CYCLES,
            factors: 1,
            bytes: 56.0 * rows * width as f64,
        };
        let mut options = self.options.lend();
        let (settings, preferences) = (options.settings, &mut options.preferences);
        if preferences.kind == Precond::Auto && !preferences.is_chosen() && matrix.is_some() {
            if turn.has_fallback && !preferences.favours_multigrid(&pencil, stats, workload) {
                return Ok(Outcome::HandOn(turn.start));
            }
            preferences.kind = Precond::Multigrid;
        }
        let numbering = Numbering::choose(&pencil, preferences, true, stats)?;
        let right = numbering.inward(self.right);
        let (x, stopped, method) = numbering.apply(pencil, options, stats, |pencil, mut options| {
            let mut inverse = choose(&pencil, stats, options.preferences, workload)?.0;
            ensure!(
                inverse.is_frozen() || inverse.rebuild(0.0, Expect::Definite)?,
                NotDefinite,
                "A is not positive definite"
            );
            let mut x = options
                .start
                .filter(|start| start.cols() == width)
                .cloned()
                .unwrap_or_else(|| Block::zeros(right.rows(), width));
            let (krylov, zeros, size) =
                (&mut Krylov::new(settings.inner), vec![0.0; width], pencil.space.norm(&right));
            let (limit, mut last) = (
                settings.max_iterations.unwrap_or(ITERATIONS[usize::from(!turn.has_fallback)]),
                f64::INFINITY,
            );
            let stopped = loop {
                let mut rest = right.plus(-1.0, &pencil.times_a(&x)?);
                let (residual, iteration) =
                    (pencil.space.norm(&rest) / size.max(f64::MIN_POSITIVE), stats.counts().iterations);
                if options.monitor.record(Progress { iteration, residual, cost: 0.0, omega: 0.0, size: 0 }) {
                    break Status::Interrupted;
                } else if iteration >= limit {
                    break Status::IterationLimit;
                } else if residual <= settings.tolerance || (residual < FEW_DIGITS && residual >= last) {
                    break Status::Stalled;
                }
                let (pulses, stop) = (
                    options.monitor.pulses(),
                    Stop::new(MARGIN * settings.tolerance / residual, STEPS << iteration.min(6)),
                );
                let outcome = inverse.iterate(krylov, [&zeros, &zeros], &mut rest, stop.or_when(&pulses))?;
                ensure!(!outcome.indefinite.contains(&true), NotDefinite, "A is not positive definite");
                x.add_scaled(1.0, &rest);
                stats.count(|counts| counts.iterations += 1);
                last = residual;
            };
            Ok((x, stopped, MethodUsed::with("conjugate gradients", &inverse)))
        })?;
        let x = numbering.outward(x);
        let (residual, status) = self.judge(&x)?;
        let is_final =
            !turn.has_fallback || stopped == Status::Interrupted || settings.max_iterations.is_some();
        Ok(match status.or(is_final.then_some(stopped)) {
            Some(status) => Outcome::Done((x, residual, status, method)),
            None => Outcome::HandOn(x),
        })
    }
}

impl<'a> Solve<'a> {
    /// For a real right-hand side.
    pub fn new(a: &'a dyn Operator, right: &'a Block) -> Self {
        Self { a, right, is_complex: false, request: Request::default() }
    }

    /// For a complex one.
    pub fn complex(a: &'a dyn Operator, right: &'a ComplexBlock) -> Self {
        Self { is_complex: true, ..Self::new(a, &right.0) }
    }

    run_options!();

    /// Solves. A singular A is an error, and running out of iterations is a [`Status`].
    pub fn solve(self) -> Result<Solution> {
        let (Self { a, right, is_complex, request }, stats) = (self, &Stats::new());
        ensure!(request.mass.is_none(), InvalidOption, "a linear system has no mass matrix");
        let a = stats.time(Phase::Setup, || General::new(a, "A", request.space.as_ref()))?;
        check_input(&a.space_for(Scalars::of(is_complex)), right, "the right-hand side")?;
        ensure!(right.cols() > 0, Shape, "the right-hand side has no columns");
        let promoted = (a.scalars == Scalars::Complex && !is_complex).then(|| ComplexBlock::from(right).0);
        let scalars = Scalars::of(is_complex || promoted.is_some());
        let space = a.space_for(scalars);
        let options = request.into_options(&space, stats)?;
        let has_signs =
            a.entries().is_none_or(|entries| entries.diagonal().iter().all(|entry| entry.re > 0.0));
        let may_iterate = a.is_hermitian && !space.any(!has_signs);
        let may_factor = !space.is_distributed() && (a.closure().is_none() || a.space.global() <= MAX_STORED);
        let attempts = match (may_iterate, may_factor) {
            (true, false) => &[Attempt::Iteration][..],
            (true, true) if options.preferences.kind != Precond::Cholesky => {
                &[Attempt::Iteration, Attempt::Factor]
            }
            _ => &[Attempt::Factor],
        };
        stats.unused(
            !may_iterate && options.preferences.is_chosen(),
            "the preconditioner",
            "A is not positive definite, so it is factored",
        );
        let (settings, right) = (options.settings, promoted.as_ref().unwrap_or(right));
        let mut system = System { a, right, scalars, space, stats, options };
        let (x, residual, status, method) =
            drive(attempts, Block::default(), &settings, &mut |attempt, turn| {
                let has_fallback = turn.has_fallback;
                match attempt {
                    Attempt::Factor => system.by_factor().map(Outcome::Done),
                    Attempt::Iteration => match system.by_iteration(turn) {
                        Err(error) if has_fallback && error.kind() == ErrorKind::NotDefinite => {
                            Ok(Outcome::HandOn(Block::default()))
                        }
                        outcome => outcome,
                    },
                }
            })?;
        Ok(Solution { x, residual, status, report: method.report(stats, system.options.monitor) })
    }
}
