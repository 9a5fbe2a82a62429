//! The public Lyapunov solver.

use super::adaptive::{Adaptive, METHOD};
use super::adi;
use super::definite::{check_definite, is_negative};
use super::equation::Equation;
use super::geometry::{Geometry, Iterate, RankMetric, random_factor};
use super::psd::Psd;
use super::residual::{Measured, limit_status};
use super::setup::{ProblemSize, Setup};
use super::term::{Linear, Term};
use crate::dense::{Random, reciprocals};
use crate::descent::descend;
use crate::krylov::Stop;
use crate::monitor::Stats;
use crate::operator::{Operands, Pencil, check_input};
use crate::{Block, Metric, Omega, Operator, Prepared, Report, Request, Result, Status, Step};

const DEFAULT_DESCENT_ITERATIONS: usize = 1000;
/// A descent that takes longer than this may have more columns than X has rank.
const PATIENCE: usize = 200;

/// A factor Y with X ≈ Y Yᵀ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LyapunovFactor {
    /// Y, strongest column first. Its number of columns is the rank.
    pub factor: Block,
    /// ‖AXB + BXA − FFᵀ‖_F / ‖FFᵀ‖_F of this factor, from fresh products.
    pub residual: f64,
    /// Why the solver stopped.
    pub status: Status,
    /// Whether A was negative definite, so that A X B + B X A + F Fᵀ = 0 was solved.
    pub negated: bool,
    /// Whether F was wide, an output matrix, and so was transposed.
    pub transposed: bool,
    /// History, counts and times. The cost is tr(XAXB) − tr(FᵀXF).
    pub report: Report,
}

impl LyapunovFactor {
    /// The eigenvalues of X = Y Yᵀ that are not zero, largest first, and its eigenvectors. For a
    /// distributed factor, use `Rows::gramian_modes`.
    pub fn modes(&self) -> Result<(Vec<f64>, Block)> {
        self.modes_in(&crate::dense::Space::serial(self.factor.rows()))
    }

    pub(crate) fn modes_in(&self, space: &crate::dense::Space) -> Result<(Vec<f64>, Block)> {
        let y = &self.factor;
        let (_, values, mut rotation) = space
            .triangular_factor(y.cols(), |rows, mut out| out.copy_from(y.view().slice_rows(rows)))
            .svd()?;
        rotation.scale_columns(&reciprocals(&values));
        let mut vectors = y.times(&rotation);
        space.fix_signs(&mut vectors);
        Ok((values.iter().map(|value| value * value).collect(), vectors))
    }
}

/// The solver for A X B + B X A = F Fᵀ, with A and B symmetric positive definite.
///
/// It returns a thin factor Y with X ≈ Y Yᵀ, and never forms anything n × n. A negative definite
/// A, as in a control model B x′ = A x + F u, is recognized, and gives that model's Gramian.
///
/// ```
/// use riemsolve::{Lyapunov, gallery};
///
/// let plate = gallery::finite_elements(&[30, 30])?;
/// let sources = gallery::sources(&plate.a, 1)?;
/// let gramian = Lyapunov::new(&plate.a, &sources).mass(plate.b.as_ref().unwrap()).solve()?;
///
/// assert!(gramian.residual <= 1e-8 && gramian.factor.cols() < 30);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Lyapunov<'a> {
    a: &'a dyn Operator,
    sources: &'a Block,
    pub(crate) request: Request<'a>,
}

impl<'a> Lyapunov<'a> {
    /// The equation with the matrix `a` and the n × p block `sources`, F. A p × n block is transposed.
    pub fn new(a: &'a dyn Operator, sources: &'a Block) -> Self {
        Self { a, sources, request: Request::default() }
    }

    pencil_options!();

    /// Asks for the best factor of this rank. `Converged` then means that the gradient test is
    /// met, whatever the residual. Fewer columns come back if they meet the tolerance.
    pub fn rank(mut self, rank: usize) -> Self {
        self.request.rank = Some(rank);
        self
    }

    /// Caps the adaptive rank. If the tolerance needs more, the status is `RankLimit`.
    pub fn max_rank(mut self, rank: usize) -> Self {
        self.request.max_rank = Some(rank);
        self
    }

    fn check(&self, n: usize) -> Result<()> {
        ensure!(
            self.request.rank.is_none() || self.request.max_rank.is_none(),
            InvalidOption,
            "give a rank or a rank cap, not both"
        );
        ensure!(self.request.max_rank != Some(0), InvalidOption, "the rank cap must be at least 1");
        if let Some(rank) = self.request.rank {
            ensure!((1..=n).contains(&rank), InvalidOption, "the rank must be between 1 and {n}, not {rank}");
        }
        ensure!(
            self.request.step == Step::Subspace || self.request.rank.is_some(),
            InvalidOption,
            "the line-search step needs a fixed rank"
        );
        ensure!(
            self.request.metric != Metric::Constraint,
            InvalidOption,
            "a Lyapunov equation has no constraint, and so no constraint metric"
        );
        Ok(())
    }

    /// The checked pencil, with A made positive.
    fn pencil<'s>(&self, stats: &'s Stats) -> Result<Pencil<'s>>
    where
        'a: 's,
    {
        let mut pencil =
            Operands::new(self.a, self.request.mass).real_pencil(self.request.space.as_ref(), stats)?;
        self.check(pencil.space.global())?;
        if is_negative(&pencil)? {
            pencil.negate();
        }
        Ok(pencil)
    }

    fn is_wide(&self, pencil: &Pencil<'_>) -> bool {
        let n = pencil.space.local();
        !pencil.space.is_distributed() && self.sources.rows() != n && self.sources.cols() == n
    }

    fn size(&self, pencil: &Pencil<'_>) -> ProblemSize {
        let sources = if self.is_wide(pencil) { self.sources.rows() } else { self.sources.cols() };
        ProblemSize {
            sources,
            cap: self.request.rank.or(self.request.max_rank),
            fixed: self.request.rank.is_some(),
        }
    }

    /// Builds the preconditioner that [`solve`](Self::solve) would start with, for later solves to
    /// [`reuse`](Self::reuse). Factors for further shifts are added by the first that needs them.
    pub fn prepare(self) -> Result<Prepared> {
        let stats = &Stats::new();
        let pencil = self.pencil(stats)?;
        let size = self.size(&pencil);
        Setup::prepare(self.request.into_options(&pencil.space, stats)?, &pencil, stats, size)
    }

    /// Solves. Bad input is an error; running out of iterations or of rank is a [`Status`].
    pub fn solve(self) -> Result<LyapunovFactor> {
        let stats = &Stats::new();
        let pencil = self.pencil(stats)?;
        let (size, transposed, negated) = (self.size(&pencil), self.is_wide(&pencil), pencil.negated);
        let upright = transposed.then(|| self.sources.transpose());
        let sources = upright.as_ref().unwrap_or(self.sources);
        check_input(&pencil.space, sources, "F")?;
        let mut method = if self.request.step == Step::Subspace { METHOD } else { "line search" };
        Setup::run(self.request.into_options(&pencil.space, stats)?, pencil, stats, size, |mut setup| {
            let (sources, space) = (setup.numbering.inward(sources), &setup.pencil.space);
            let equation = Equation::new(setup.pencil, &sources, None)?;
            let (factor, residual, status) = match by_adi(&mut setup, equation, size)? {
                Some(found) => {
                    method = adi::METHOD;
                    found
                }
                None => {
                    let (measured, status) = iterate(&mut setup, equation, size)?;
                    let residual = measured.residual();
                    (measured.factor, residual, status)
                }
            };
            let mut factor = setup.numbering.outward(factor);
            space.fix_signs(&mut factor);
            Ok(LyapunovFactor { factor, residual, status, negated, transposed, report: setup.report(method) })
        })
    }
}

/// The factor, its residual and the status. `None` if the subspace step is to run, from the start or after all.
fn by_adi(
    setup: &mut Setup<'_>,
    equation: Equation<'_>,
    size: ProblemSize,
) -> Result<Option<(Block, f64, Status)>> {
    if equation.scale == 0.0 || !setup.favours_adi(size, adi::SHIFTS) {
        return Ok(None);
    }
    let ((factor, residual), settings) = (adi::solve(setup, equation)?, setup.options.settings);
    let status = match () {
        () if residual <= settings.tolerance => Status::Converged,
        () if setup.options.monitor.is_stopped() => Status::Interrupted,
        () if !settings.fallback => Status::Stalled,
        () => return check_definite(setup.preconditioner.build_for_all_shifts()?).map(|()| None),
    };
    setup.stats.unused(settings.omega.is_some(), "ω", "an adaptive rank takes its directions at ω = 0");
    setup.stats.unused(
        settings.inner != Default::default(),
        "the inner method",
        "factors need no inner solve",
    );
    Ok(Some((factor, residual, status)))
}

/// The subspace step; then, for a fixed rank that falls short, or for the line search, a descent at that rank.
fn iterate(setup: &mut Setup<'_>, equation: Equation<'_>, size: ProblemSize) -> Result<(Measured, Status)> {
    let (pencil, settings, cap) = (setup.pencil, setup.options.settings, size.cap.unwrap_or(usize::MAX));
    let (space, Equation { sources, scale, .. }) = (&pencil.space, equation);
    let (stats, limit) = (setup.stats, settings.max_iterations.unwrap_or(DEFAULT_DESCENT_ITERATIONS));
    let (mut start, stop, rule) = if settings.step == Step::Subspace || scale == 0.0 {
        let (measured, status) = Adaptive::new(setup, equation, cap).run()?;
        if !size.fixed || status != Status::RankLimit {
            stats.unused(settings.omega.is_some(), "ω", "an adaptive rank takes its directions at ω = 0");
            return Ok((measured, status));
        }
        // The truncated solution is close to the best of its rank, where ω may go to 1.
        (measured.factor, Stop { tolerance: 1e-2, ..Stop::LOOSE }, Omega::Adaptive)
    } else {
        (
            setup.options.start.map_or_else(|| Block::zeros(space.local(), 0), Block::clone),
            Stop::TIGHT,
            Omega::Fixed(0.0),
        )
    };
    let Setup { options, preconditioner, .. } = setup;

    // The energy is twice the semidefinite cost with C = −F Fᵀ / 2.
    let c = Term::new(Linear::Factored(sources, &sources.clone().scaled(-0.5)), [space, space])?;
    let mut psd = Psd::new(pencil, preconditioner, &c, 2.0);
    start = psd.balanced(start)?;
    let known = start.cols().min(cap);
    let fill = random_factor(
        space,
        &mut Random::new(settings.seed),
        cap - known,
        scale / (pencil.a.norm * pencil.b.norm),
    );
    start = Block::beside(space.local(), &[start.view().slice_cols(0..known), fill.view()]);
    let metric = if settings.metric == Metric::Euclidean { RankMetric::Euclidean } else { RankMetric::Full };
    stats.unused(
        settings.omega.is_some() && metric != RankMetric::Full,
        "ω",
        "the Euclidean metric has no weight",
    );
    let rule = settings.omega.filter(|_| metric == RankMetric::Full).unwrap_or(rule);
    let (inner, tolerance) =
        ((settings.inner, settings.inner_steps.map_or(stop, Stop::steps)), settings.tolerance);
    let mut descend_from = |start: Block, limit: usize| {
        let mut iterate = Iterate::new(&mut psd, start, metric, tolerance, inner, stats)?;
        let status = match descend(&mut iterate, rule, limit, stats, &mut options.monitor)? {
            Status::RoundingLimit => {
                limit_status(stats, options.monitor.history.last().map_or(1.0, |last| last.residual))
            }
            status => status,
        };
        Ok((Measured::new(equation, psd.point().clone())?.trimmed(tolerance), status))
    };
    let (measured, status) = descend_from(start, limit.min(PATIENCE))?;
    if status != Status::IterationLimit || limit <= PATIENCE {
        return Ok((measured, status));
    }
    // Columns beyond X's true rank vanish only slowly, and hold the others back.
    let enough = measured.residuals.iter().position(|&residual| residual <= 10.0 * measured.residual());
    if let Some(rank) =
        enough.filter(|&rank| metric == RankMetric::Full && (1..measured.factor.cols()).contains(&rank))
    {
        let (shorter, status) = descend_from(measured.factor.select(0..rank), limit.min(2 * PATIENCE))?;
        if status.is_success() && shorter.residual() <= 10.0 * tolerance {
            return Ok((shorter, status));
        }
    }
    descend_from(measured.factor, limit)
}
