//! Chooses a preconditioner from predicted time and memory. Predictions count operations and
//! never read the clock, so a run repeats exactly.

use super::cholesky::{Analysis, FactorCost, Factors, Ordering, guess_cost};
use super::{Precond, Preferences};
use crate::operator::{Csr, Pencil};
use crate::{Result, memory};

// Nanoseconds for each unit of work, measured on two cores. Only their ratios matter. A pair is
// the cost of each entry of the matrix, and of each row.
const FLOP: f64 = 0.03;
/// Assembling one factor, for each of its entries.
const ASSEMBLY: f64 = 30.0;
/// A triangular solve, for each entry of the factor and each column.
const SOLVE: f64 = 0.35;
/// Ordering and symbolic analysis.
const ANALYSIS: [f64; 2] = [40.0, 700.0];
/// Multigrid's set-up.
const COARSENING: [f64; 2] = [110.0, 200.0];
/// A cycle, for each column.
const CYCLE: [f64; 2] = [0.25, 5.0];
/// The rest of an outer iteration, for each column.
const OUTER: [f64; 2] = [0.25, 7.0];

/// A factor this quick is taken without comparing: exact solves are the most dependable.
const TRIVIAL_TIME: f64 = 3e8;
/// For the same reason, a factor is taken if it is at most this much slower than multigrid.
const DEPENDABILITY: f64 = 1.15;
/// The share of the time at stake that may go on an analysis that the guess speaks against.
const GAMBLE: f64 = 0.05;

/// What a solver will ask of its preconditioner.
#[derive(Clone, Copy)]
pub(crate) struct Demand {
    /// Columns solved at once.
    pub(crate) width: usize,
    /// Columns solved in all, if solves are exact.
    pub(crate) columns: f64,
    /// How many times as many columns multigrid needs.
    pub(crate) inexactness: f64,
    /// Distinct factors, if the preconditioner is a factorization.
    pub(crate) factors: usize,
    /// The solver's own memory.
    pub(crate) bytes: f64,
}

/// A preconditioner that is chosen, but not yet computed.
pub(super) enum Plan {
    Factors(Box<Factors>),
    Multigrid,
    Jacobi,
    None,
}

pub(super) struct Planner {
    demand: Demand,
    /// Bytes left for the preconditioner.
    budget: f64,
    rows: f64,
    entries: f64,
}

impl Planner {
    pub(super) fn new(pencil: &Pencil<'_>, preferences: &Preferences<'_>, demand: Demand) -> Self {
        let stored = [&pencil.a, &pencil.b].map(|side| side.csr().map_or(0, Csr::stored));
        let budget = memory::budget(preferences.memory) - demand.bytes;
        Self { demand, budget, rows: pencil.space.local() as f64, entries: stored[0].max(stored[1]) as f64 }
    }

    /// The peak is in the set-up, which is over before the solver takes its own memory.
    fn multigrid_bytes(&self) -> f64 {
        let cycle = 18.0 * self.entries + (40.0 + 15.0 * self.demand.width.min(32) as f64) * self.rows;
        cycle.max(85.0 * self.entries + 100.0 * self.rows - self.demand.bytes)
    }

    fn factor_overhead(&self) -> f64 {
        24.0 * self.entries + (120.0 + 9.0 * self.demand.width.min(24) as f64) * self.rows
    }

    fn time(&self, [per_entry, per_row]: [f64; 2]) -> f64 {
        per_entry * self.entries + per_row * self.rows
    }

    pub(super) fn factor_time(&self, cost: FactorCost) -> f64 {
        FLOP * cost.flops + ASSEMBLY * cost.entries
    }

    pub(super) fn coarsening_time(&self) -> f64 {
        self.time(COARSENING)
    }

    /// One column of one outer iteration, with a factor or else with multigrid.
    pub(super) fn column_time(&self, factor: Option<FactorCost>) -> f64 {
        self.time(OUTER) + factor.map_or(self.time(CYCLE), |cost| SOLVE * cost.entries)
    }

    fn time_with_factors(&self, cost: FactorCost) -> f64 {
        self.demand.factors as f64 * self.factor_time(cost)
            + self.demand.columns * self.column_time(Some(cost))
    }

    fn order(&self, (a, b): &(Csr, Csr), time: f64) -> Result<(Csr<[f64; 2]>, Ordering)> {
        let joint = a.merge(b, |a| [a, 0.0], |b| [0.0, b]);
        let ordering = Ordering::choose(&joint, self.demand.factors as f64, time / FLOP)?;
        Ok((joint, ordering))
    }

    fn factors(&self, (joint, ordering): (Csr<[f64; 2]>, Ordering), simplicial: bool) -> Result<Plan> {
        let each = ordering.cost.bytes() * if simplicial { 1.5 } else { 1.0 };
        let what = format_args!("a Cholesky factor of {:.2e} entries", ordering.cost.entries);
        memory::require_within(each + self.factor_overhead(), self.budget, what)?;
        let capacity = ((self.budget - self.factor_overhead()) / each) as usize;
        Ok(Plan::Factors(Box::new(Factors::new(
            Analysis::new(&joint, ordering)?,
            simplicial,
            capacity.max(1),
        ))))
    }

    /// Factors, if they fit in memory and would finish within `time`. The analysis that tells is
    /// started only if the `guess` is promising, or if little is lost should it be right: it is far
    /// too high on graphs with hubs.
    pub(super) fn factors_within(
        &self,
        matrices: &(Csr, Csr),
        guess: FactorCost,
        time: f64,
    ) -> Option<(Plan, FactorCost)> {
        let analysis = self.time(ANALYSIS);
        let promising = guess.bytes() + self.factor_overhead() <= self.budget
            && analysis + self.time_with_factors(guess) <= time;
        if !promising && analysis > (GAMBLE * time).max(TRIVIAL_TIME / 3.0) {
            return None;
        }
        let ordered = self.order(matrices, time).ok()?;
        let cost = ordered.1.cost;
        (self.time_with_factors(cost) <= time).then(|| Some((self.factors(ordered, false).ok()?, cost)))?
    }

    /// The plan for the user's choice, and the reason for it.
    pub(super) fn plan(&self, pencil: &Pencil<'_>, kind: Precond) -> Result<(Plan, String)> {
        let space = &pencil.space;
        let matrices = || {
            pencil.matrices().ok_or_else(|| {
                error!(
                    Unsupported,
                    "this preconditioner needs the entries of A and B, and one of them is matrix-free"
                )
            })
        };
        let plan = match kind {
            Precond::Auto => return Ok(self.choose(pencil)),
            Precond::None => Plan::None,
            Precond::Jacobi => {
                ensure!(
                    pencil.diagonals().is_some(),
                    Unsupported,
                    "the Jacobi preconditioner needs the diagonals of A and B, and an operator does not give its own"
                );
                Plan::Jacobi
            }
            Precond::Multigrid => {
                matrices()?;
                space.agree(memory::require_within(self.multigrid_bytes(), self.budget, "multigrid"))?;
                Plan::Multigrid
            }
            Precond::Cholesky | Precond::Ldl => {
                ensure!(
                    kind != Precond::Ldl || cfg!(feature = "ldl"),
                    Unsupported,
                    "the LDLᵀ preconditioner needs a build with the `ldl` feature"
                );
                ensure!(
                    !space.is_distributed(),
                    Unsupported,
                    "a factorization cannot be distributed over ranks: use multigrid"
                );
                self.factors(self.order(&matrices()?, f64::INFINITY)?, kind == Precond::Ldl)?
            }
        };
        Ok((plan, "as asked".into()))
    }

    fn choose(&self, pencil: &Pencil<'_>) -> (Plan, String) {
        let Some(matrices) = pencil.matrices() else {
            return match pencil.diagonals() {
                Some(_) => (Plan::Jacobi, "the problem is matrix-free, with known diagonals".into()),
                None => (Plan::None, "the problem is matrix-free, and its diagonals are not known".into()),
            };
        };
        let multigrid_fits = !pencil.space.any(self.multigrid_bytes() > self.budget);
        let mut against_factors = "the rows are spread over ranks".to_owned();
        if !pencil.space.is_distributed() {
            let multigrid = self.coarsening_time()
                + self.demand.inexactness * self.demand.columns * self.column_time(None);
            let allowed =
                if multigrid_fits { (DEPENDABILITY * multigrid).max(TRIVIAL_TIME) } else { f64::INFINITY };
            let guess =
                guess_cost(if matrices.1.stored() > matrices.0.stored() { &matrices.1 } else { &matrices.0 });
            if let Some((plan, cost)) = self.factors_within(&matrices, guess, allowed) {
                return (
                    plan,
                    format!(
                        "the factor is cheap: {:.1e} flops and {}",
                        cost.flops,
                        memory::describe(cost.bytes())
                    ),
                );
            }
            against_factors = format!(
                "a factor would be slower or too large (about {:.0e} flops and {})",
                guess.flops,
                memory::describe(guess.bytes())
            );
        }
        if multigrid_fits {
            return (Plan::Multigrid, against_factors);
        }
        (
            Plan::Jacobi,
            format!(
                "{against_factors}, and multigrid does not fit in {}",
                memory::describe(self.budget.max(0.0))
            ),
        )
    }
}
