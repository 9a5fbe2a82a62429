//! Preconditioners: approximations of (A + sⱼB)⁻¹ on column j of a block.

mod jacobi;
mod kept;
mod method;
mod multigrid;
mod preferences;
mod prepared;
mod shifted;

pub(crate) use kept::Kept;
pub(crate) use method::{Approximation, Expect, Method};
pub(crate) use multigrid::{Factored, Hints, Multigrid};
pub(crate) use preferences::Preferences;
pub use preferences::{Precond, Preconditioner};
pub use prepared::Prepared;
pub(crate) use shifted::{Origin, Quality, ShiftedPreconditioner};
