//! Whether pairs are good enough. Every engine asks here, and none decides for itself.
//!
//! `convergence` follows an iteration, and says when it may end. `bounds` then bounds each value's
//! error, and says whether that is success.

mod bounds;
mod convergence;
mod copies;
mod evidence;

pub(super) use bounds::{Certificate, Shortfall, certify};
pub(super) use convergence::{Judge, Start, Verdict};
pub(super) use copies::first_crowded;
pub(super) use evidence::State;
