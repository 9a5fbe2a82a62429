//! A few extreme eigenpairs of a pencil: minimize ½ tr(XᵀAX) subject to XᵀBX = I.
//!
//! Three parts know little of each other. The `question` says which pairs are wanted, and turns the
//! pencil so that they are its lowest. An `engine` improves a block. The `judge` says when it is
//! good enough. `plan` picks the engines, and `relay` runs them.

mod admission;
mod deflation;
mod direction;
mod engine;
mod inertia;
mod judge;
mod plan;
mod probes;
mod problem;
mod question;
mod relay;
mod residuals;
mod ritz;
mod shift;
mod solver;
mod start;
mod verify;

pub use plan::Engine;
pub use question::Which;
pub use solver::{Eigenpairs, Eigs};
pub use verify::Verification;
