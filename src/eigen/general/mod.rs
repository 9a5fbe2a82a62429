//! Eigenpairs of a pencil that is not Hermitian, or of a damped structure.
//!
//! The path is that of every question. `selection` ranks the values, `attempts` lists what the driver tries, and `judge`
//! has the last word. The engine is Krylov–Schur (Stewart, 2001), in `search` and `basis`.

mod attempts;
mod balance;
mod basis;
mod hermitian;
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
