//! Low-rank problems: Lyapunov equations, and quadratic costs over matrices of a fixed rank.

mod adaptive;
mod basis;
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
mod stage;
mod term;
mod two_factor;

pub use fixed_rank::{Factors, FixedRank};
pub use geometry::RankMetric;
pub use lyapunov::{Lyapunov, LyapunovFactor};
pub use term::Linear;

#[cfg(test)]
mod tests;
