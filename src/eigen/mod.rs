//! Eigenpairs of a pencil. At its low end that is to minimize ½ tr(XᵀAX) subject to XᵀBX = I.
//!
//! Three parts know little of each other. The `question` says which pairs are wanted, and turns the
//! pencil. An `engine` improves a block. The `judge` says when it is good enough. An `inquiry` splits a
//! question into searches: at the low end `plan` picks the engines and `relay` runs them, and `interior`
//! does the rest.

mod admission;
mod complex;
mod deflation;
mod direction;
mod engine;
mod inertia;
mod inquiry;
mod interior;
mod judge;
mod plan;
mod probes;
mod problem;
mod question;
mod relay;
mod residuals;
mod ritz;
mod shift;
mod signs;
mod singular;
mod solver;
mod start;
mod verify;

pub use plan::Engine;
pub use question::Which;
pub use singular::{SingularTriplets, Svd};
pub use solver::{Eigenpairs, Eigs};
pub use verify::Verification;
