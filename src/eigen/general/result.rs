//! What the general eigensolver returns.

use crate::{Complex64, ComplexBlock, Report, Status};

/// Eigenpairs in the complex plane, the best first. Of a conjugate pair, the value above the real axis leads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GeneralEigenpairs {
    /// The eigenvalues.
    pub values: Vec<Complex64>,
    /// The right eigenvectors, as columns of unit length. The first of a vector's largest entries is real and positive.
    pub vectors: ComplexBlock,
    /// The left ones, with yᴴA = λ yᴴB, in the same form, if they were asked for.
    pub left: Option<ComplexBlock>,
    /// The backward errors, ‖Ax − λBx‖ / ((‖A‖ + |λ| ‖B‖) ‖x‖), from fresh products.
    pub residuals: Vec<f64>,
    /// The condition numbers, ‖B‖ ‖x‖ ‖y‖ / |yᴴBx|.
    pub conditions: Vec<f64>,
    /// For each value, an estimate of its distance from an eigenvalue. It is a bound to first order.
    pub errors: Vec<f64>,
    /// Why the solver stopped. It is `PrecisionLimit` if a value is left with fewer than four digits.
    pub status: Status,
    /// History, counts and times.
    pub report: Report,
}

impl GeneralEigenpairs {
    /// |λ| / 2π of each value: hertz, for a damped structure in SI units.
    pub fn frequencies(&self) -> Vec<f64> {
        self.values.iter().map(|value| value.norm() / std::f64::consts::TAU).collect()
    }

    /// −Re λ / |λ| of each value: its share of the critical damping. A value that is zero to its error gives 0.
    pub fn damping_ratios(&self) -> Vec<f64> {
        let ratio = |(value, error): (&Complex64, &f64)| {
            if value.norm() > *error { 0.0 - value.re / value.norm() } else { 0.0 }
        };
        self.values.iter().zip(&self.errors).map(ratio).collect()
    }
}
