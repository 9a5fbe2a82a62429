//! A forecast for the engine that needs no set-up.

/// What is known of a spectrum before the solve.
pub(crate) struct Forecast {
    /// Estimates of its ends from outside, and a certain bound on the top.
    pub(super) lower: f64,
    pub(super) upper: f64,
    pub(super) ceiling: f64,
    /// A value that more eigenvalues lie under than the block has columns.
    pub(super) cut: Option<f64>,
    pub(crate) passes: f64,
    /// The time of a pass with its share of an outer step, and that of the first steps.
    pub(super) pass_time: f64,
    pub(super) start_time: f64,
    /// The passes after which another engine would have been faster.
    pub(super) allowance: f64,
    /// A start for one pair, and the copy of the matrix that the estimate was made with.
    pub(super) start: Option<crate::Block>,
    pub(super) single: Option<super::single::Single>,
}

impl Forecast {
    pub(crate) fn time(&self) -> f64 {
        self.start_time + self.passes * self.pass_time
    }

    /// Whether a preconditioner would need a shift: the wanted values do not crowd near zero, as a Laplacian's do.
    pub(crate) fn needs_shift(&self) -> bool {
        self.lower.abs() > 0.05 * (self.upper - self.lower) || self.is_short()
    }

    pub(crate) fn is_short(&self) -> bool {
        const SHORT_PASSES: f64 = 350.0;
        self.passes <= SHORT_PASSES
    }

    /// Gives the engine the `time` that its rival would take.
    pub(crate) fn against(self, time: f64) -> Self {
        Self { allowance: time / self.pass_time, ..self }
    }
}
