//! Exact solves, with every direction kept: block Lanczos on (A + σB)⁻¹B (Ericsson and Ruhe, 1980;
//! Grimes, Lewis and Simon, 1994), with thick restarts (Wu and Simon, 2000).
//!
//! With a factor, the paper's direction at ω = 0 is inverse iteration. If the step keeps all earlier
//! directions, all residuals lie in a space as narrow as the starting block, so a step takes a few
//! solves however many pairs are wanted, and no product with A.

mod blocks;
mod counter;
mod estimates;
mod finish;
mod locked;
mod nearest;
mod orthogonality;
mod recurrence;
mod run;
mod slices;
mod whole;

use super::Routine;

pub(crate) use blocks::{block_width, capacity};
pub(crate) use counter::IterationCounter;
pub(crate) use estimates::{ERRORS, target};
pub(crate) use finish::Finish;
pub(crate) use locked::Locked;
pub(crate) use nearest::{Nearest, Transform};
pub(crate) use slices::dimension;

pub(crate) const ENGINE: Routine =
    Routine { name: "block Lanczos", size: slices::size, solve: slices::solve };
