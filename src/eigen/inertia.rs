//! Counts eigenvalues below a shift by the negative pivots of a factorization, and solves with it.
//!
//! Factors are exact only for a nearby matrix. So for a proof the diagonal is moved by more than their
//! backward error: down for a count that cannot be too low, and up for one that cannot be too high.

use super::convergence::MethodUsed;
use super::deflation::Restriction;
use super::problem::{Problem, multipliers};
use crate::direct::{Analysis, MassRank, Pivoted, TestSolve};
use crate::graph::{FactorCost, Graph, Ordering};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::precond::{Kept, Preferences};
use crate::sparse::Csr;
use crate::{Block, Error, Precond, Result, memory};
use std::sync::Arc;

/// About ten minutes of one core.
const MAX_FLOPS: f64 = 2e13;
/// The scaled copy of the matrix and the sum behind it, for each entry.
const COPY_BYTES: f64 = 32.0;
/// The diagonal is moved by this multiple of the backward error.
const SAFETY: f64 = 4.0;
const ATTEMPTS: usize = 5;
/// So many times a typical row is below every eigenvalue that matters beside multipliers.
const FAR: f64 = 1e9;

/// Counts start with the diagonal moved by this share of each row.
pub(crate) const COUNT_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// What all factorizations of one pencil share. Threads may share it too.
pub(crate) struct Inertia {
    analysis: Arc<Analysis>,
    is_multiplier: Vec<bool>,
    /// B times the vectors to deflate.
    constraints: Block,
    /// The negative pivots that every shift has: they belong to multipliers.
    base: usize,
    /// How many eigenvalues there are, if all are finite.
    total: Option<usize>,
    /// The memory of one factorization.
    pub(crate) bytes: f64,
}

/// A factorization of A − σB, restricted to what the deflation leaves.
pub(crate) struct Factored {
    pub(crate) factor: Pivoted,
    pub(crate) restriction: Restriction,
    /// The eigenvalues below σ.
    pub(crate) below: usize,
}

/// Which way a count may err.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Bound {
    AtLeast,
    AtMost,
}

fn bytes(cost: FactorCost, a: &Csr, b: &Csr) -> f64 {
    cost.bytes() + COPY_BYTES * a.stored().max(b.stored()) as f64
}

/// The error for a shift at which no factor is accurate.
pub(crate) fn not_factored(shift: f64) -> Error {
    error!(
        Singular,
        "A − σB cannot be factored accurately at any σ near {shift:e}: A and B may share a null vector"
    )
}

impl Inertia {
    /// Or the reason why there can be no factorization in `budget` bytes.
    pub(crate) fn new(
        problem: &Problem<'_>,
        budget: f64,
        kept: Option<&Kept>,
    ) -> Result<Result<Self, String>> {
        if problem.deflation.has_gradients() {
            return Ok(Err("its pivots would count the gradients too".into()));
        }
        let mut inertia =
            match problem.stats.time(Phase::Setup, || Self::analyse(problem.pencil, budget, kept)) {
                Ok(analysis) => Self::with(problem, Arc::new(analysis)),
                Err(reason) => return Ok(Err(reason)),
            };
        if inertia.is_multiplier.contains(&true) {
            let Some(far) = inertia.factor(Self::far(problem.pencil), 0.0, problem.stats)? else {
                return Ok(Err("its entries overflow".into()));
            };
            inertia.base = far.below;
        }
        Ok(Ok(inertia))
    }

    /// The same beside `taken` bytes, where the user's choice of a preconditioner counts too.
    pub(crate) fn if_allowed(
        problem: &Problem<'_>,
        preferences: &Preferences<'_>,
        taken: f64,
    ) -> Result<Result<Self, String>> {
        if !preferences.allows_factor() {
            return Ok(Err("another preconditioner was asked for".into()));
        }
        match Self::new(problem, memory::budget(preferences.memory) - taken, preferences.kept)? {
            Err(reason) if preferences.kind != Precond::Auto && !problem.deflation.has_gradients() => {
                Err(error!(Unsupported, "{reason}"))
            }
            inertia => Ok(inertia),
        }
    }

    /// On an `analysis` of the problem's matrices.
    pub(crate) fn with(problem: &Problem<'_>, analysis: Arc<Analysis>) -> Self {
        let (a, b) = &analysis.matrices;
        let mut is_multiplier = vec![false; a.rows()];
        multipliers(problem.pencil).into_iter().for_each(|i| is_multiplier[i] = true);
        Self {
            is_multiplier,
            constraints: Block::beside(a.rows(), &problem.deflation.images()),
            base: 0,
            total: (problem.mass.rank == MassRank::Full).then_some(problem.room),
            bytes: bytes(analysis.cost, a, b),
            analysis,
        }
    }

    /// A shift below all finite eigenvalues of a pencil with multipliers.
    pub(crate) fn far(pencil: &Pencil<'_>) -> f64 {
        -FAR * pencil.scales.typical
    }

    fn analyse(pencil: &Pencil<'_>, budget: f64, kept: Option<&Kept>) -> Result<Analysis, String> {
        if pencil.space.is_distributed() {
            return Err("a factorization cannot be distributed over ranks".into());
        }
        let (a, b) = pencil.matrices().ok_or("a matrix-free operator cannot be factored")?;
        let graph = Graph::new(&a, &b, pencil.copies()).with_multipliers(&multipliers(pencil));
        let bytes = |cost| bytes(cost, &a, &b);
        let affordable = |cost: FactorCost, slack: f64| match cost.flops <= slack * MAX_FLOPS
            && bytes(cost) <= slack * budget
        {
            true => Ok(()),
            false => Err(format!(
                "the factorization is too costly: about {:.0e} flops and {}",
                cost.flops,
                memory::describe(bytes(cost))
            )),
        };
        if let Some(analysis) = kept.and_then(|kept| kept.analysis(&graph)) {
            return affordable(analysis.cost, 1.0).map(|()| analysis);
        }
        // The guess is far too high for graphs with hubs, so it only spares hopeless orderings.
        if a.stored() > 10_000_000 {
            affordable(graph.guess_cost(), 30.0)?;
        }
        let ordering = Ordering::choose(&graph, 1.0, &|cost| cost.flops <= MAX_FLOPS)
            .map_err(|error| format!("the factorization is too costly: {error}"))?;
        affordable(ordering.cost, 1.0)?;
        let analysis = Analysis::new(&graph, &ordering);
        if let Some(kept) = kept {
            kept.keep_analysis(graph, &analysis);
        }
        Ok(analysis)
    }

    pub(crate) fn cost(&self) -> FactorCost {
        self.analysis.cost
    }

    /// A number that stands in for an infinite `end`.
    pub(crate) fn finite(end: f64) -> f64 {
        end.clamp(-1e100, 1e100)
    }

    pub(crate) fn method(&self) -> MethodUsed {
        let reason = format!(
            "a pivoted factor of {:.1e} flops and {}",
            self.cost().flops,
            memory::describe(self.bytes)
        );
        MethodUsed {
            name: "block Lanczos",
            preconditioner: "pivoted",
            reason,
            factored: true,
            counted: false,
        }
    }

    /// With the diagonal moved by the share `lift` of each row. `None` if an entry overflows.
    pub(crate) fn factor(&self, shift: f64, lift: f64, stats: &Stats) -> Result<Option<Factored>> {
        stats.count(|counts| counts.factorizations += 1);
        let work = || {
            let Some(mut factor) = Pivoted::new(&self.analysis, &self.is_multiplier, shift, lift) else {
                return Ok(None);
            };
            let space = crate::dense::Space::serial(self.constraints.rows());
            let restriction = Restriction::new(&space, self.constraints.clone(), &mut |block| {
                factor.solve(block, 1);
                Ok(())
            })?;
            let below = factor.negative.saturating_sub(self.base + restriction.negative);
            Ok(Some(Factored { factor, restriction, below }))
        };
        stats.time(Phase::Setup, work)
    }

    /// A bound on the number of eigenvalues below `cut`. The diagonal moves by `share`, which grows
    /// until it covers the factor's error; `None` if it never does.
    pub(crate) fn count_below(
        &self,
        cut: f64,
        bound: Bound,
        share: &mut f64,
        stats: &Stats,
    ) -> Result<Option<usize>> {
        if cut == f64::NEG_INFINITY || (cut == f64::INFINITY && self.total.is_some()) {
            return Ok(if cut < 0.0 { Some(0) } else { self.total });
        }
        let (cut, mut tried) = (Self::finite(cut), *share);
        for _ in 0..ATTEMPTS {
            let lift = if bound == Bound::AtLeast { tried } else { -tried };
            let Some(Factored { mut factor, below, .. }) = self.factor(cut, lift, stats)? else { break };
            let error = stats.time(Phase::Setup, || factor.backward_errors(TestSolve::NearestModes).next());
            let needed = SAFETY * error.unwrap_or(f64::NAN);
            if needed <= tried {
                *share = tried;
                return Ok(Some(below));
            } else if !needed.is_finite() {
                break;
            }
            tried = SAFETY * needed;
        }
        Ok(None)
    }
}
