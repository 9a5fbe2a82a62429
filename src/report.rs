//! What every solver tells about a run: why it stopped, how it went, and what it cost.

/// Why a solver stopped. Every status comes with the best result found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The tolerance is met, on freshly computed residuals.
    Converged,
    /// The tolerance is below what rounding allows; the result is as good as `f64` permits.
    RoundingLimit,
    /// The iterations ran out.
    IterationLimit,
    /// The rank cap is too low for the tolerance.
    RankLimit,
    /// The iteration stopped making progress, short of the tolerance.
    Stalled,
    /// The observer stopped the run.
    Interrupted,
    /// Double precision cannot settle the answer. The report's notes give the cause and a remedy.
    PrecisionLimit,
}

impl Status {
    /// Whether the result can be used as it is: `Converged` or `RoundingLimit`.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::RoundingLimit)
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::RoundingLimit => "rounding_limit",
            Self::IterationLimit => "iteration_limit",
            Self::RankLimit => "rank_limit",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
            Self::PrecisionLimit => "precision_limit",
        })
    }
}

/// One outer iteration, as an observer sees it and the history keeps it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Steps taken so far; 0 is the start.
    pub iteration: usize,
    /// The largest relative residual of the wanted pairs, the relative residual of a Lyapunov
    /// equation (an estimate until the end), or the gradient's norm for other problems.
    pub residual: f64,
    /// The cost that is being minimized.
    pub cost: f64,
    /// The weight ω of the metric in the last step.
    pub omega: f64,
    /// Converged eigenpairs, or the current rank.
    pub size: usize,
}

/// Work done in a run. Products are counted in columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Outer steps.
    pub iterations: usize,
    /// Inner steps summed over the outer ones; a step of the whole block counts once.
    pub inner_iterations: usize,
    /// Columns multiplied by A, outside the preconditioner.
    pub a_products: usize,
    /// Columns multiplied by B, outside the preconditioner; 0 when B = I.
    pub b_products: usize,
    /// Columns passed through the preconditioner.
    pub preconditioner_columns: usize,
    /// Sparse factorizations started.
    pub factorizations: usize,
}

/// Wall-clock seconds by phase. The phases add up to the whole run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Timings {
    /// Input checks, and building the preconditioner, rebuilds included.
    pub setup: f64,
    /// Applying the preconditioner.
    pub preconditioner: f64,
    /// Products with A and B, and the sums over rows that are fused with them.
    pub products: f64,
    /// The rest: updates of tall blocks, orthogonalization and small dense problems.
    pub dense: f64,
}

impl Timings {
    /// Everything but set-up.
    pub fn solve(&self) -> f64 {
        self.preconditioner + self.products + self.dense
    }
}

/// How a run of the eigensolver or of a low-rank solver went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The method that ran last, in words, such as `LOBPCG`.
    pub method: &'static str,
    /// Every outer iteration, the start included.
    pub history: Vec<Progress>,
    /// Operation counts.
    pub counts: Counts,
    /// Time by phase.
    pub seconds: Timings,
    /// What the planner expected the solve to take on its reference machine of two cores, if it made a prediction.
    pub predicted_seconds: Option<f64>,
    /// The preconditioner used last: `cholesky`, `pivoted`, `lu`, `multigrid`, `jacobi`, `ldl`, `none` or `custom`.
    pub preconditioner: &'static str,
    /// Why that preconditioner was used, in words.
    pub reason: String,
    /// What the user should know beside the result, such as an option that had no effect.
    pub notes: Vec<String>,
}
