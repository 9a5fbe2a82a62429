//! Riemannian preconditioning for problems of your own.
//!
//! The metric is the Hessian of the regularized Lagrangian ω₁ f(x) − ω₂ ⟨λ, h(x)⟩. Implement
//! [`Problem`] and run [`Descent`] on it, or implement [`Constrained`] and run [`Sqp`].
//! [`check_derivatives`] finds mistakes in a problem before a solver does.

mod check;
mod power;
mod problem;
mod solution;
mod sqp;

pub use crate::lowrank::{Factors, FixedRank, Linear, RankMetric};
pub use check::{DerivativeCheck, check_derivatives};
pub use power::PowerMethod;
pub use problem::{Descent, Problem};
pub use solution::Solution;
pub use sqp::{Constrained, Sqp};
