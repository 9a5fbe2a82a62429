//! Engines: each turns a start into better pairs, and asks the judge when to stop.

pub(super) mod chebyshev;
mod interface;
pub(super) mod lanczos;
pub(super) mod line_search;
pub(super) mod lobpcg;
pub(super) mod refine;

use super::convergence::Found;
pub(super) use chebyshev::Forecast;
pub(super) use interface::{Context, Routine, Size};
pub(crate) use lanczos::{ERRORS, IterationCounter, Nearest, Transform, block_width};
