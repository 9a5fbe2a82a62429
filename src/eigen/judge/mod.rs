//! Whether pairs are good enough. Every engine asks here, and none decides for itself.

mod convergence;
mod rounding;

pub(super) use convergence::{Judge, State};
