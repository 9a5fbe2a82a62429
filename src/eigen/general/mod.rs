//! Eigenpairs of a pencil that is not Hermitian, or of a damped structure.
//!
//! The path is that of every question. `selection` ranks the values, `attempts` lists what the driver tries, `judge` measures
//! the pairs, and `conclusion` has the last word. The `engine` is Krylov–Schur (Stewart, 2001), on a `transformation`.

mod attempts;
mod balance;
mod basis;
mod conclusion;
mod context;
mod engine;
mod hermitian;
mod hidden;
mod judge;
mod poles;
mod problem;
mod result;
mod search;
mod selection;
mod solver;
mod subspaces;
mod transformation;
mod vectors;

pub use result::GeneralEigenpairs;
pub use solver::GeneralEigs;
