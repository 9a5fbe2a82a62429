//! Whether pairs are good enough. Every engine asks here, and none decides for itself.
//!
//! `convergence` follows an iteration, and says when it may end. `bounds` then bounds each value's
//! error, and `conclusion` says whether that is success.

mod bounds;
mod conclusion;
mod copies;
mod judge;
mod norms;
mod pair;

pub(crate) use bounds::{LooseBounds, NormedPair, judge_by_norms};
pub(crate) use conclusion::{Answer, Found, MethodUsed, conclude};
pub(crate) use copies::first_crowded;
pub(crate) use judge::{Judge, Start, Verdict, lacks_witness};
pub(crate) use norms::{by_energy, by_inverse};
pub(crate) use pair::{BLUR, State, resolution};
