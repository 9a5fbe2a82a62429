//! Low-rank problems: Lyapunov equations, and quadratic costs over matrices of a fixed rank.

mod adaptive;
mod basis;
mod fixed_rank;
mod geometry;
mod lyapunov;
mod projected;
mod psd;
mod residual;
mod two_factor;

pub use fixed_rank::{Factors, FixedRank, Linear, RankMetric};
pub use lyapunov::{Lyapunov, LyapunovFactor};

#[cfg(test)]
mod tests;
