//! The scalars of Chebyshev iteration (Golub and Varga, 1961).

/// One column's equation.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) shift: f64,
    /// About the norm of its scaled residual.
    pub(super) size: f64,
}

/// The factors of z ← own·z − earlier·z₋₁ + residual·(r − C z), step after step, for one column.
pub(super) struct Factors {
    /// The half width of the interval, and its centre's distance from the shift.
    radius: f64,
    pub(super) distance: f64,
    shift: f64,
    ratio: f64,
}

impl Factors {
    pub(super) fn new(cut: f64, upper: f64, shift: f64) -> Self {
        let (radius, distance) = (0.5 * (upper - cut), 0.5 * (upper + cut) - shift.min(cut));
        Self { radius, distance, shift: shift.min(cut), ratio: radius / distance }
    }

    /// Those of the step before the first [`advance`](Self::advance).
    pub(super) fn first(&self) -> [f64; 3] {
        [1.0 + self.shift / self.distance, 0.0, self.distance.recip()]
    }

    pub(super) fn advance(&mut self) -> [f64; 3] {
        let next = (2.0 * self.distance / self.radius - self.ratio).recip();
        let (earlier, residual) = (next * std::mem::replace(&mut self.ratio, next), 2.0 * next / self.radius);
        [1.0 + earlier + residual * self.shift, earlier, residual]
    }
}
