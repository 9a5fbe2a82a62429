//! The cost model, and the choice of a preconditioner that rests on it.

mod choice;
mod cost;
mod fallback;

pub(crate) use cost::Workload;
pub(crate) use fallback::{Fallback, choose};
