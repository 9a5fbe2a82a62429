//! Predicts the time and memory of each preconditioner. Predictions count operations and never
//! read the clock, so a run repeats exactly.

use super::rates::{Pass, RATES, factor_time};
use crate::graph::{FactorCost, Graph, detect_node_size, looks_quadratic};
use crate::operator::Pencil;
use crate::precond::Preferences;
use crate::sparse::Csr;
use crate::{Precond, memory};

/// What a solver will ask of its preconditioner.
#[derive(Clone, Copy, PartialEq)]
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
    pub(super) cycle_bytes: f64,
    /// Whether multigrid knows the unknowns to be edges.
    pub(super) has_edges: bool,
    /// Whether it will find linear elements within quadratic ones.
    pub(super) is_quadratic: bool,
    rows: f64,
    entries: f64,
}

fn most_entries(pencil: &Pencil<'_>) -> f64 {
    [&pencil.a, &pencil.b].map(|side| side.csr().map_or(0, Csr::stored)).into_iter().fold(0, usize::max)
        as f64
}

/// What a multigrid hierarchy holds once it is built, with its workspace for `width` columns.
pub(crate) fn cycle_bytes(pencil: &Pencil<'_>, width: usize) -> f64 {
    18.0 * most_entries(pencil) + (40.0 + 15.0 * width.min(32) as f64) * pencil.space.local() as f64
}

impl CostModel {
    pub(super) fn new(pencil: &Pencil<'_>, preferences: &Preferences<'_>, workload: Workload) -> Self {
        let budget = memory::budget(preferences.memory) - workload.bytes;
        /// A smaller matrix is factored in any case.
        const LARGE: f64 = 1e6;
        let is_quadratic = |(stiffness, other): (&Csr, Option<&Csr>)| {
            pencil.space.total(stiffness.stored() as f64) > LARGE
                && looks_quadratic(stiffness, other.unwrap_or(stiffness), detect_node_size(stiffness))
        };
        Self {
            is_quadratic: preferences.kind != Precond::None
                && pencil.stiffness_and_other().is_some_and(is_quadratic),
            workload,
            budget,
            has_edges: preferences.hints.edges.is_some(),
            rows: pencil.space.local() as f64,
            entries: most_entries(pencil),
            cycle_bytes: cycle_bytes(pencil, workload.width),
        }
    }

    /// The peak is in the set-up, which is over before the solver takes its own memory.
    pub(super) fn multigrid_bytes(&self) -> f64 {
        let per_entry = if self.is_quadratic { 35.0 } else { 85.0 };
        self.cycle_bytes.max(per_entry * self.entries + 100.0 * self.rows - self.workload.bytes)
    }

    pub(super) fn factor_overhead(&self) -> f64 {
        24.0 * self.entries + (120.0 + 9.0 * self.workload.width.min(24) as f64) * self.rows
    }

    fn time(&self, pass: Pass) -> f64 {
        pass.time(self.entries, self.rows)
    }

    pub(super) fn coarsening_time(&self) -> f64 {
        self.time(RATES.coarsening)
    }

    /// One column of one outer iteration, with a factor or else with multigrid.
    pub(super) fn column_time(&self, factor: Option<FactorCost>) -> f64 {
        let solve = |cost: FactorCost| match self.workload.factors {
            1 => RATES.lanczos_step.time(cost.entries, self.rows),
            _ => RATES.scattered_solve * cost.entries,
        };
        self.time(RATES.outer_step) + factor.map_or(self.time(RATES.cycle), solve)
    }

    pub(super) fn time_with_factors(&self, cost: FactorCost) -> f64 {
        self.workload.factors as f64 * factor_time(cost)
            + self.workload.columns * self.column_time(Some(cost))
    }

    /// As [`analysis_time`](Self::analysis_time), once the nodes are known.
    pub(super) fn ordering_time(&self, graph: &Graph) -> f64 {
        RATES.analysis.time(graph.entries() as f64, graph.nodes() as f64)
    }

    /// One without fill.
    pub(super) fn smallest_factor(&self) -> FactorCost {
        FactorCost { entries: 0.5 * self.entries, flops: 0.0 }
    }

    pub(super) fn analysis_time(&self) -> f64 {
        self.time(RATES.analysis)
    }
}
