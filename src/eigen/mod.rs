//! Eigenpairs of a pencil. At its low end that is to minimize ½ tr(XᵀAX) subject to XᵀBX = I.
//!
//! Three parts know little of each other. The `question` says which pairs are wanted, and turns the
//! pencil. An `engine` improves a block. The `judge` says when it is good enough. An `inquiry` splits a
//! question into searches: at the low end `plan` picks the engines and `relay` runs them, and `interior`
//! does the rest.

mod complex;
mod convergence;
mod deflation;
mod direction;
mod engine;
mod inertia;
mod inquiry;
mod interior;
mod plan;
mod probes;
mod problem;
mod question;
mod relay;
mod residuals;
mod ritz;
mod shift;
mod signs;
mod solver;
mod start;
mod validation;
mod verify;

pub(crate) use complex::{ComplexBasis, spanning};
pub(crate) use convergence::widen_clusters;
pub(crate) use engine::{ERRORS, IterationCounter, Nearest, Transform, block_width};
pub(crate) use interior::bytes_of_search;
pub(crate) use probes::is_orthonormal;
pub use solver::{Eigenpairs, Eigs};
pub use verify::Verification;
