//! Whether pairs are good enough. Every engine asks here, and none decides for itself.
//!
//! `convergence` follows an iteration, and says when it may end. `bounds` then bounds each value's
//! error, and `conclusion` says whether that is success.

mod bounds;
mod conclusion;
mod convergence;
mod copies;
mod evidence;
mod norms;

pub(super) use bounds::{Certificate, Doubtful, certify, widen_clusters};
pub(super) use conclusion::{Answer, Found, Resumable, Route, conclude};
pub(super) use convergence::{Judge, Start, Verdict};
pub(super) use copies::first_crowded;
pub(super) use evidence::{State, resolution};
pub(super) use norms::{by_energy, by_inverse};
