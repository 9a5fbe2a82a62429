//! Linear systems A X = F, by the factors and the multigrid that the eigensolvers use.

mod factorization;
mod solver;

pub use factorization::{Factorization, Inertia};
pub use solver::{Solution, Solve};
