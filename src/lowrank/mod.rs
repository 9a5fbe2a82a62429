//! Low-rank problems: Lyapunov and Riccati equations, model reduction, and quadratic costs over matrices of a fixed rank.

mod adaptive;
mod adi;
mod basis;
mod control;
mod definite;
mod diagonal;
mod equation;
mod fixed_rank;
mod geometry;
mod grades;
mod lyapunov;
mod projected;
mod psd;
mod residual;
mod setup;
mod term;
mod two_factor;

pub use control::{Reduce, ReducedModel, Response, Riccati, RiccatiFactor};
pub use fixed_rank::{Factors, FixedRank};
pub use geometry::RankMetric;
pub use lyapunov::{Lyapunov, LyapunovFactor};
pub use term::Linear;

#[cfg(test)]
mod tests;
