//! Pairs inside the spectrum. At ω = 0 the paper's equation for the shifted pencil is a solve with A − σB,
//! and keeping every direction makes it block Lanczos, as at the low end.

mod inverse;
mod iterative;
mod quotient;
mod search;
mod slices;

pub(super) use inverse::{Inverse, Target};
pub(super) use quotient::Quotient;
pub(super) use search::{Search, bytes, patience};
pub(super) use slices::{Slicing, count_between};
