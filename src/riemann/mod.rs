//! Riemannian preconditioning for problems of your own.
//!
//! The metric is the Hessian of the regularized Lagrangian ω₁ f(x) − ω₂ ⟨λ, h(x)⟩. Implement
//! [`Problem`] and run [`Descent`] on it, or implement [`Constrained`] and run [`Sqp`].
//! [`check_derivatives`] finds mistakes in a problem before a solver does.

mod check;
mod descent;
pub(crate) mod omega;
mod power;
mod problem;
mod sqp;

pub use crate::lowrank::{Factors, FixedRank, Linear, RankMetric};
pub use check::{DerivativeCheck, check_derivatives};
pub(crate) use descent::{Heading, Look, Model, descend, stop_reason, verdict};
use omega::Omega;
pub(crate) use omega::Schedule;
pub use power::PowerMethod;
pub use problem::{Descent, Problem};
pub use sqp::{Constrained, Sqp};

use crate::report::{Journal, Ledger};
use crate::{Block, Counts, Progress, Status};

/// Where a solver of this module ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The last point.
    pub point: Block,
    /// The function's value there.
    pub cost: f64,
    /// The least-squares Lagrange multipliers, from [`Sqp`]; empty from the other solvers.
    pub multipliers: Vec<f64>,
    /// Why the solver stopped.
    pub status: Status,
    /// Every iteration, the start included.
    pub history: Vec<Progress>,
    /// Outer and inner iterations.
    pub counts: Counts,
}

impl Solution {
    fn new(point: Block, status: Status, journal: Journal<'_>, ledger: &Ledger) -> Self {
        let cost = journal.history.last().map_or(f64::NAN, |progress| progress.cost);
        Self {
            point,
            cost,
            multipliers: Vec::new(),
            status,
            history: journal.history,
            counts: ledger.counts(),
        }
    }
}
