//! Block Lanczos with thick restarts (Wu and Simon, 2000), on any operator Op that a [`Transform`] gives.
//!
//! On (A − σB)⁻¹B it is the shift-and-invert method (Ericsson and Ruhe, 1980; Grimes, Lewis and Simon, 1994). With
//! a factor, the paper's direction at ω = 0 is that same solve. If all earlier directions are kept, all residuals
//! lie in a space as narrow as the starting block. So a step takes a few solves however many pairs are wanted.

mod blocks;
mod closer;
mod counter;
mod drift;
mod estimates;
mod finish;
mod locked;
mod orthogonality;
mod recurrence;
mod search;
mod start;
mod suspects;
mod transform;
mod whole;

pub(crate) use blocks::{block_width, bytes_of_search, capacity, dimension};
pub(crate) use counter::{IterationCounter, iteration_columns, patience};
pub(crate) use estimates::{FINEST_ERROR, ROUGHEST_ERROR, target_error};
pub(crate) use finish::Lanczos;
pub(crate) use locked::Locked;
pub(crate) use search::{Search, Searched};
pub(crate) use suspects::needed_growth;
pub(crate) use transform::{ShiftedSolve, Transform};
