//! The public solver for quadratic costs over matrices of a fixed rank.

use super::definite::{check_pencil, definite_preconditioner};
use super::geometry::{Geometry, Iterate, RankMetric, random_factor};
use super::psd::Psd;
use super::term::{Linear, Term};
use super::two_factor::{Half, TwoFactor};
use crate::dense::Random;
use crate::descent::descend;
use crate::krylov::Stop;
use crate::monitor::{Monitor, Stats};
use crate::operator::{Operands, Pencil, check_input};
use crate::plan::Workload;
use crate::precond::{Preferences, ShiftedPreconditioner};
use crate::request::check_tolerance;
use crate::{Block, Inner, Omega, Operator, Precond, Report, Result, Status};

/// A matrix X = `left` · `right`ᵀ that minimizes a cost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Factors {
    /// G, or Y. It has fewer columns than were asked for if the minimizer's rank is lower.
    pub left: Block,
    /// H, or Y again.
    pub right: Block,
    /// The cost at X.
    pub cost: f64,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
}

/// Minimizes ½ tr(XᵀAXB) + tr(XᵀC) over matrices X of a fixed rank, with A and B positive definite.
///
/// ```
/// use riemsolve::riemann::{FixedRank, Linear};
/// use riemsolve::{Block, gallery};
///
/// let (a, b) = (gallery::laplacian(&[40])?.a, gallery::laplacian(&[30])?.a);
/// let (u, v) = (Block::random(40, 6, 1), Block::random(30, 6, 2));
/// let best = FixedRank::new(&a, &b, Linear::Factored(&u, &v), 2).solve()?;
/// assert!(best.status.is_success() && best.cost < 0.0);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct FixedRank<'a> {
    matrices: [&'a dyn Operator; 2],
    linear: Linear<'a>,
    rank: usize,
    semidefinite: bool,
    metric: RankMetric,
    omega: Omega,
    precond: Precond,
    inner: Inner,
    start: Option<[&'a Block; 2]>,
    seed: u64,
    tolerance: f64,
    max_iterations: usize,
    monitor: Monitor<'a>,
}

impl<'a> FixedRank<'a> {
    /// The problem over X = G Hᵀ, with as many rows as A and as many columns as B.
    pub fn new(a: &'a dyn Operator, b: &'a dyn Operator, c: Linear<'a>, rank: usize) -> Self {
        Self {
            matrices: [a, b],
            linear: c,
            rank,
            semidefinite: false,
            metric: RankMetric::default(),
            omega: Omega::Adaptive,
            precond: Precond::Auto,
            inner: Inner::Cg,
            start: None,
            seed: 0,
            tolerance: 1e-8,
            max_iterations: 1000,
            monitor: Monitor::default(),
        }
    }

    /// The problem over X = Y Yᵀ, where only C's symmetric part counts.
    pub fn semidefinite(a: &'a dyn Operator, b: &'a dyn Operator, c: Linear<'a>, rank: usize) -> Self {
        Self { semidefinite: true, ..Self::new(a, b, c, rank) }
    }

    iteration_options!("the gradient in X, on orthonormal bases of the factors and relative to C");

    /// The metric; block-diagonal by default.
    pub fn metric(mut self, metric: RankMetric) -> Self {
        self.metric = metric;
        self
    }

    /// The rule for ω in [`RankMetric::Full`].
    pub fn omega(mut self, rule: Omega) -> Self {
        self.omega = rule;
        self
    }

    /// The preconditioner of the inner solves.
    pub fn precond(mut self, kind: Precond) -> Self {
        self.precond = kind;
        self
    }

    /// The Krylov method of the inner solves.
    pub fn inner(mut self, method: Inner) -> Self {
        self.inner = method;
        self
    }

    /// The factors to start from, instead of random ones. Over Y Yᵀ only `left` is used.
    pub fn start(mut self, left: &'a Block, right: &'a Block) -> Self {
        self.start = Some([left, right]);
        self
    }

    /// The seed of the random start.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Solves.
    pub fn solve(mut self) -> Result<Factors> {
        check_tolerance(self.tolerance)?;
        self.omega.check()?;
        let ([a, b], stats) = (self.matrices, &Stats::new());
        if self.semidefinite {
            let pencil = Operands::new(a, Some(b)).real_pencil(None, stats)?;
            let (c, start) = self.prepare(&[&pencil])?;
            let mut preconditioner = self.preconditioner(&pencil, stats)?;
            let mut psd = Psd::new(&pencil, &mut preconditioner, &c, 1.0);
            let status = self.descend_from(&mut psd, start, stats)?;
            let (y, cost) = (psd.point().clone(), psd.cost());
            return Ok(Factors {
                left: y.clone(),
                right: y,
                cost,
                status,
                report: preconditioner.report("line search", self.monitor.history),
            });
        }
        let left = Operands::new(a, None).real_pencil(None, stats)?;
        let right = Operands::new(b, None).named(["B", "I"]).real_pencil(None, stats)?;
        ensure!(
            !left.space.is_distributed(),
            Unsupported,
            "the problem over G Hᵀ cannot be distributed over ranks"
        );
        let (c, start) = self.prepare(&[&left, &right])?;
        let mut problem = TwoFactor::new(
            [
                Half::new(&left, self.preconditioner(&left, stats)?),
                Half::new(&right, self.preconditioner(&right, stats)?),
            ],
            &c,
        );
        let status = self.descend_from(&mut problem, start, stats)?;
        let [left, right] = problem.split(problem.point());
        Ok(Factors {
            left,
            right,
            cost: problem.cost(),
            status,
            report: problem.halves[0].preconditioner.report("line search", self.monitor.history),
        })
    }

    fn preconditioner<'p>(
        &self,
        pencil: &'p Pencil<'p>,
        stats: &'p Stats,
    ) -> Result<ShiftedPreconditioner<'p>> {
        let bytes = 8.0 * 16.0 * self.rank as f64 * pencil.space.local() as f64;
        crate::memory::require(bytes, format_args!("a factor of rank {}", self.rank))?;
        let workload = Workload {
            width: self.rank,
            columns: 300.0 * self.rank as f64,
            inexactness: 1.0,
            factors: 3,
            bytes,
        };
        check_pencil(pencil)?;
        definite_preconditioner(
            pencil,
            stats,
            Preferences { kind: self.precond, ..Default::default() },
            workload,
        )
        .map(|(built, _)| built)
    }

    /// Checks C and the rank, and stacks the starting factors, one for each pencil.
    fn prepare(&self, pencils: &[&Pencil<'_>]) -> Result<(Term, Block)> {
        let spaces = [&pencils[0].space, &pencils[pencils.len() - 1].space];
        let most = spaces[0].global().min(spaces[1].global());
        ensure!(
            (1..=most).contains(&self.rank),
            InvalidOption,
            "the rank must be between 1 and {most}, not {}",
            self.rank
        );
        let c = Term::new(self.linear, spaces)?;
        // With C = 0 the minimizer is X = 0, which has no columns.
        let rank = if c.norm > 0.0 { self.rank } else { 0 };
        let (mut stacked, mut random) = (Block::zeros(0, rank), Random::new(self.seed));
        let norms: f64 = pencils.iter().map(|pencil| pencil.a.norm * pencil.b.norm).product();
        for (side, pencil) in pencils.iter().enumerate() {
            let mut factor = random_factor(&pencil.space, &mut random, rank, c.norm / norms);
            if let Some(given) = self.start.map(|start| start[side]) {
                check_input(&pencil.space, given, "the start")?;
                ensure!(
                    given.cols() == self.rank,
                    Shape,
                    "the start has {} columns, but the rank is {}",
                    given.cols(),
                    self.rank
                );
                factor = given.select(0..rank);
            }
            stacked = stacked.above(&factor);
        }
        Ok((c, stacked))
    }

    fn descend_from(&mut self, geometry: &mut dyn Geometry, start: Block, stats: &Stats) -> Result<Status> {
        let rule = if self.metric == RankMetric::Full { self.omega } else { Omega::Fixed(0.0) };
        let mut iterate =
            Iterate::new(geometry, start, self.metric, self.tolerance, (self.inner, Stop::TIGHT), stats)?;
        ensure!(
            self.start.is_none()
                || iterate.geometry.point().cols() == self.rank
                || iterate.geometry.cost() == 0.0,
            Singular,
            "the start has dependent columns"
        );
        descend(&mut iterate, rule, self.max_iterations, stats, &mut self.monitor)
    }
}
