//! Small dense matrices, which every rank holds whole. Nothing here uses threads or messages.

mod general;
mod lists;
mod matrix;
mod spectral;

pub(crate) use lists::{ascending, inverse_root, max_abs, sort};
pub(crate) use matrix::Small;
pub(crate) use spectral::Whitening;
