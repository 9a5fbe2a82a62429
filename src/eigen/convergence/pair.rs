//! All that is known of one pair, and the tests that need nothing more.
//!
//! A pair converges when ‖Ax − λBx‖ ≤ tol·|λ|·‖Bx‖ on fresh products, and its value has stopped
//! moving. The second test does not depend on how rows are scaled; the first does.

use crate::operator::{Pencil, Terms};

/// A value within this many roundings of zero is zero.
pub(super) const ZERO: f64 = 8.0 * f64::EPSILON;
/// One below this share of the terms that cancel in it may be a zero that 13 digits have blurred.
pub(crate) const BLUR: f64 = 1e-12;
/// A residual is at the limit if it is within a `multiple` of its rounding, and has not fallen for `idle` iterations.
struct Limit {
    multiple: f64,
    idle: usize,
}

const LIMITS: [Limit; 3] = [
    Limit { multiple: 3.0, idle: 1 },
    Limit { multiple: 30.0, idle: 4 },
    Limit { multiple: 1000.0, idle: 12 },
];
/// A residual has fallen when it is below this share of its best.
const FALLEN: f64 = 0.7;
/// With no scale but ‖A‖, zero eigenvalues converge at this multiple of their rounding.
const ALL_ZERO: f64 = 100.0;
/// No value has to settle more finely than this.
const FINEST_SETTLING: f64 = 1e-11;

/// Values below this are zeros, whatever their vectors: nothing is gained by telling them apart.
pub(crate) fn resolution(pencil: &Pencil<'_>) -> f64 {
    ZERO * pencil.scales.typical
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum State {
    Open,
    Converged,
    AtLimit,
}

/// How a column's residual has gone.
#[derive(Clone, Copy)]
pub(super) struct Trend {
    best: f64,
    /// Iterations since it last fell.
    idle: usize,
}

impl Trend {
    pub(super) const NEW: Self = Self { best: f64::INFINITY, idle: 0 };
    pub(super) const OVER: Self = Self { best: 0.0, idle: LIMITS[2].idle };

    /// That of a method that has ended, after so many `refinements`.
    pub(super) fn ended(refinements: usize) -> Self {
        Self { best: 0.0, idle: LIMITS[refinements.div_ceil(3).min(2)].idle }
    }

    pub(super) fn after(self, residual: f64) -> Self {
        if residual < FALLEN * self.best {
            Self { best: residual, idle: 0 }
        } else {
            Self { idle: self.idle + 1, ..self }
        }
    }

    fn is_at_limit(self, residual: f64, rounding: f64) -> bool {
        LIMITS.iter().any(|&Limit { multiple, idle }| self.idle >= idle && residual <= multiple * rounding)
    }
}

/// The sizes of a pencil that pairs are measured against.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub(super) norm_a: f64,
    pub(super) norm_b: f64,
    pub(super) typical: f64,
}

impl Sizes {
    pub(super) fn of(pencil: &Pencil<'_>) -> Self {
        Self { norm_a: pencil.a.norm, norm_b: pencil.b.norm, typical: pencil.scales.typical }
    }
}

/// What a zero is compared with.
#[derive(Clone, Copy)]
pub(super) struct Zeros {
    /// The largest wanted value that is not zero, if there is one.
    pub(super) others: f64,
    /// The largest of the zeros themselves.
    pub(super) blur: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct PairData {
    pub(super) value: f64,
    /// ‖Ax − θBx‖, ‖Bx‖ and ‖x‖.
    pub(super) residual: f64,
    pub(super) image: f64,
    pub(super) length: f64,
    /// How far the last step moved the value.
    pub(super) movement: f64,
    pub(super) trend: Trend,
    /// Those of A and of B; zero unless they were worth measuring.
    pub(super) terms: [Terms; 2],
    pub(super) zero: bool,
}

impl PairData {
    /// The residual in the units of an eigenvalue.
    pub(super) fn absolute(&self) -> f64 {
        self.residual / self.image
    }

    /// Norms bound the rounding from above, and mostly show that it is not worth measuring.
    pub(super) fn rounding_bound(&self, sizes: Sizes) -> f64 {
        f64::EPSILON * (sizes.norm_a + self.value.abs() * sizes.norm_b) * self.length
    }

    /// That of the residual.
    pub(super) fn rounding(&self) -> f64 {
        f64::EPSILON * (self.terms[0].product + self.value.abs() * self.terms[1].product)
    }

    pub(super) fn may_be_zero(&self, sizes: Sizes) -> bool {
        self.value.abs() <= (ZERO * sizes.typical).max(BLUR * sizes.norm_a * self.length * self.length)
    }

    pub(super) fn may_be_at_limit(&self, sizes: Sizes) -> bool {
        self.trend.is_at_limit(self.residual, self.rounding_bound(sizes))
    }

    pub(super) fn zero_level(&self, sizes: Sizes) -> f64 {
        ZERO * self.terms[0].form.max(sizes.typical)
    }

    pub(super) fn is_blurred(&self, sizes: Sizes) -> bool {
        self.value.abs() <= self.zero_level(sizes).max(BLUR * self.terms[0].form)
    }

    pub(super) fn is_at_limit(&self, sizes: Sizes) -> bool {
        let floor = if self.zero { f64::EPSILON * sizes.typical * self.image } else { 0.0 };
        self.trend.is_at_limit(self.residual, self.rounding().max(floor))
    }

    /// What the residual is relative to.
    pub(super) fn scale(&self, zeros: Zeros) -> f64 {
        if self.zero { zeros.others } else { self.value.abs() }
    }

    /// The state and the relative residual.
    pub(super) fn classify(&self, sizes: Sizes, tolerance: f64, zeros: Zeros) -> (State, f64) {
        let (scale, at_limit) = (self.scale(zeros), self.is_at_limit(sizes));
        let blur = if self.zero { zeros.blur } else { 0.0 };
        let (relative, met) = match scale {
            0.0 => (
                self.residual / (sizes.norm_a * self.length).max(f64::MIN_POSITIVE),
                at_limit
                    || self.residual <= ALL_ZERO * self.rounding()
                    || self.absolute() <= ALL_ZERO * (f64::EPSILON * sizes.typical).max(blur),
            ),
            _ => (self.absolute() / scale, true),
        };
        let still = (tolerance.max(FINEST_SETTLING) * scale).max(self.zero_level(sizes)).max(blur);
        let state = match self.movement <= still {
            true if met && relative <= tolerance => State::Converged,
            true if at_limit => State::AtLimit,
            _ => State::Open,
        };
        (state, relative)
    }
}
