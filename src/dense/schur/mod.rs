//! Small eigenproblems without a symmetry. They take plain loops, which round alike on every rank.
//!
//! faer keeps its Schur form private, and a restart needs it sorted.

mod form;
mod matrix;
mod triangle;

pub(crate) use form::Schur;
pub(crate) use matrix::Dense;
