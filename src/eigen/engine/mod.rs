//! Engines: each turns a start into better pairs, and asks the judge when to stop.

mod interface;
pub(super) mod line_search;
pub(super) mod lobpcg;
pub(super) mod refine;

pub(super) use interface::{Context, Engine, Found, Size};
