//! Predicts the time and memory of each preconditioner. Predictions count operations and never
//! read the clock, so a run repeats exactly.

use crate::graph::{FactorCost, Graph};
use crate::memory;
use crate::operator::Pencil;
use crate::sparse::Csr;

// Nanoseconds for each unit of work, measured on two cores. Only their ratios matter. A pair is
// the cost of each entry of the matrix, and of each row.
pub(super) const FLOP: f64 = 0.012;
/// Assembling one factor, for each of its entries.
const ASSEMBLY: f64 = 10.0;
/// A triangular solve, for each entry of the factor and each column.
const SOLVE: f64 = 0.3;
/// The same with one factor and narrow blocks, and what each row then adds to the Lanczos step.
const NARROW_SOLVE: [f64; 2] = [0.1, 19.0];
/// Ordering and symbolic analysis.
const ANALYSIS: [f64; 2] = [60.0, 600.0];
/// Multigrid's set-up.
const COARSENING: [f64; 2] = [110.0, 200.0];
/// A cycle, for each column.
const CYCLE: [f64; 2] = [0.25, 5.0];
/// The rest of an outer iteration, for each column.
const OUTER: [f64; 2] = [0.25, 7.0];

/// What a solver will ask of its preconditioner.
#[derive(Clone, Copy)]
pub(crate) struct Workload {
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

impl Workload {
    /// That of a solver which does not choose its preconditioner by cost.
    pub(crate) const ONE_SOLVE: Self =
        Self { width: 8, columns: 1.0, inexactness: 1.0, factors: 1, bytes: 0.0 };
}

pub(super) struct CostModel {
    pub(super) workload: Workload,
    /// Bytes left for the preconditioner.
    pub(super) budget: f64,
    rows: f64,
    entries: f64,
}

impl CostModel {
    pub(super) fn new(pencil: &Pencil<'_>, memory: Option<u64>, workload: Workload) -> Self {
        let stored = [&pencil.a, &pencil.b].map(|side| side.csr().map_or(0, Csr::stored));
        let budget = memory::budget(memory) - workload.bytes;
        Self { workload, budget, rows: pencil.space.local() as f64, entries: stored[0].max(stored[1]) as f64 }
    }

    /// The peak is in the set-up, which is over before the solver takes its own memory.
    pub(super) fn multigrid_bytes(&self) -> f64 {
        let cycle = 18.0 * self.entries + (40.0 + 15.0 * self.workload.width.min(32) as f64) * self.rows;
        cycle.max(85.0 * self.entries + 100.0 * self.rows - self.workload.bytes)
    }

    pub(super) fn factor_overhead(&self) -> f64 {
        24.0 * self.entries + (120.0 + 9.0 * self.workload.width.min(24) as f64) * self.rows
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
        let solve = |cost: FactorCost| match self.workload.factors {
            1 => NARROW_SOLVE[0] * cost.entries + NARROW_SOLVE[1] * self.rows,
            _ => SOLVE * cost.entries,
        };
        self.time(OUTER) + factor.map_or(self.time(CYCLE), solve)
    }

    pub(super) fn time_with_factors(&self, cost: FactorCost) -> f64 {
        self.workload.factors as f64 * self.factor_time(cost)
            + self.workload.columns * self.column_time(Some(cost))
    }

    /// As [`analysis_time`](Self::analysis_time), once the nodes are known.
    pub(super) fn ordering_time(&self, graph: &Graph) -> f64 {
        ANALYSIS[0] * graph.entries() as f64 + ANALYSIS[1] * graph.nodes() as f64
    }

    /// One without fill.
    pub(super) fn smallest_factor(&self) -> FactorCost {
        FactorCost { entries: 0.5 * self.entries, flops: 0.0 }
    }

    pub(super) fn analysis_time(&self) -> f64 {
        self.time(ANALYSIS)
    }
}
