//! The rates of the cost model, in nanoseconds on two cores. Every predicted time is a count of work times one of these.
//!
//! Only their ratios decide anything. They are constants and not measurements, so that a run repeats exactly on any
//! number of threads. `riemsolve bench` shows each prediction beside the time that it took.

use crate::graph::FactorCost;

/// The time of a pass over a sparse matrix.
#[derive(Clone, Copy)]
pub(crate) struct Pass {
    pub(crate) per_entry: f64,
    pub(crate) per_row: f64,
}

impl Pass {
    pub(crate) fn time(self, entries: f64, rows: f64) -> f64 {
        self.per_entry * entries + self.per_row * rows
    }
}

pub(crate) struct Rates {
    /// A flop in a large dense product.
    pub(crate) flop: f64,
    /// Ordering and symbolic analysis.
    pub(crate) analysis: Pass,
    /// Assembling an entry of a factor.
    pub(crate) assembly: f64,
    /// A Lanczos step for one column, by the entries of its factor.
    pub(crate) lanczos_step: Pass,
    /// A solve for one column where a block is spread over several factors, for each entry of one.
    pub(crate) scattered_solve: f64,
    /// The dense work on a slice of s pairs, for each row and over s².
    pub(crate) slice: f64,
    /// Multigrid's set-up.
    pub(crate) coarsening: Pass,
    /// A multigrid cycle for one column.
    pub(crate) cycle: Pass,
    /// The rest of an outer iteration, for one column.
    pub(crate) outer_step: Pass,
    /// A step of Chebyshev iteration on 16 columns in single precision. Four columns take half.
    pub(crate) chebyshev_step: Pass,
    /// The Rayleigh–Ritz step after it, for one column, and what each further column adds in each row.
    pub(crate) chebyshev_ritz: Pass,
    pub(crate) chebyshev_ritz_column: f64,
    /// One term of a product of two sparse matrices.
    pub(crate) sparse_term: f64,
}

pub(crate) const RATES: Rates = Rates {
    flop: 0.012,
    analysis: Pass { per_entry: 60.0, per_row: 600.0 },
    assembly: 10.0,
    lanczos_step: Pass { per_entry: 0.1, per_row: 19.0 },
    scattered_solve: 0.3,
    slice: 0.072,
    coarsening: Pass { per_entry: 110.0, per_row: 200.0 },
    cycle: Pass { per_entry: 0.25, per_row: 5.0 },
    outer_step: Pass { per_entry: 0.25, per_row: 7.0 },
    chebyshev_step: Pass { per_entry: 0.9, per_row: 2.5 },
    chebyshev_ritz: Pass { per_entry: 0.15, per_row: 4.0 },
    chebyshev_ritz_column: 0.12,
    sparse_term: 5.0,
};

/// A solve this quick takes the most dependable method, without a comparison.
pub(crate) const TRIVIAL_TIME: f64 = 2e8;

/// The time of one numerical factorization.
pub(crate) fn factor_time(cost: FactorCost) -> f64 {
    RATES.flop * cost.flops + RATES.assembly * cost.entries
}
