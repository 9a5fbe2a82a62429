//! What the solvers take from the paper alike: the rules for ω, and the descent loop.

mod omega;
mod steepest;

pub use omega::Omega;
pub(crate) use omega::Schedule;
pub(crate) use steepest::{Assessment, Direction, Model, descend, stop_reason, verdict};
