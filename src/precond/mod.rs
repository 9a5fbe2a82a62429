//! Preconditioners: approximations of (A + sⱼB)⁻¹ on column j of a block.

mod choice;
pub(crate) mod cholesky;
mod cost;
mod definite;
mod fallback;
mod jacobi;
mod method;
mod multigrid;
mod preferences;
mod prepared;
mod shifted;

pub(crate) use cost::Demand;
pub(crate) use definite::{Mass, MassRank, check_mass, check_stiffness, not_stiff, null_motions};
pub(crate) use fallback::{Fallback, choose};
pub(crate) use method::Expect;
pub(crate) use preferences::Preferences;
pub use preferences::{Precond, Preconditioner};
pub use prepared::Prepared;
pub(crate) use shifted::{Quality, ShiftedPreconditioner};
