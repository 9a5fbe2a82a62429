//! The cost model, and the choice of a preconditioner that rests on it.

mod choice;
mod cost;
mod fallback;
mod rates;

pub(crate) use cost::{Workload, cycle_bytes};
pub(crate) use fallback::{Fallback, choose};
pub(crate) use rates::{RATES, TRIVIAL_TIME, factor_time};
