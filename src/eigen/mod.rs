//! Eigenpairs of a pencil. Every question takes one path:
//!
//! request → `transformation` → `plan` → `driver` → `convergence` → result
//!
//! The transformation says which values are wanted, and maps them to and from the pencil that the methods see.
//! The plan is a list of attempts. The driver runs them in turn, and `convergence` judges what each has found.

mod attempts;
mod complex;
mod convergence;
mod deflation;
mod direction;
mod driver;
mod engine;
mod freedoms;
mod general;
mod gradients;
mod inertia;
mod lanczos;
mod multipliers;
mod participation;
mod plan;
mod probes;
mod problem;
mod residuals;
mod result;
mod ritz;
mod shift;
mod shifted;
mod signs;
mod slicer;
mod solver;
mod start;
mod sweep;
mod task;
mod transformation;
mod validation;
mod verify;

pub(crate) use attempts::solve;
pub(crate) use complex::spanning;
pub(crate) use convergence::{Answer, MethodUsed, NormedPair, judge_by_norms};
pub(crate) use driver::{Outcome, Turn, drive};
pub use general::{GeneralEigenpairs, GeneralEigs};
pub(crate) use lanczos::{
    FINEST_ERROR, IterationCounter, ROUGHEST_ERROR, Search, Searched, Transform, block_width, capacity,
    patience,
};
pub(crate) use probes::is_orthonormal;
pub use result::{Count, EffectiveMasses, Eigenpairs};
pub use solver::Eigs;
pub use sweep::Sweep;
pub(crate) use task::{Given, Goal, Task};
pub(crate) use transformation::Question;
pub(crate) use validation::validate;
pub use verify::Verification;
