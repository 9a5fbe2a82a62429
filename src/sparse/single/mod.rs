//! A copy of a matrix in single precision, laid out for many passes.

mod groups;
mod rows;

pub(crate) use rows::SingleRows;
