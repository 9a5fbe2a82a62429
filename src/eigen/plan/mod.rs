//! The planner: turns a question into a list of attempts. It knows what each method costs and what it applies to,
//! and not how it works.

mod engines;
mod list;
mod questions;

pub(crate) use engines::usual_workload;
pub(crate) use list::{Attempt, Plan};
pub(crate) use questions::end_for;

#[cfg(test)]
mod tests;
