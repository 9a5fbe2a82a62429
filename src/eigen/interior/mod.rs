//! Pairs inside the spectrum. At ω = 0 the paper's equation for the shifted pencil is a solve with A − σB,
//! and keeping every direction makes it block Lanczos, as at the low end.

mod inverse;
mod iterative;
mod quotient;
mod search;
mod slices;

pub(crate) use inverse::{Inverse, Target};
pub(crate) use quotient::Quotient;
pub(crate) use search::{Search, bytes_of_search, patience};
pub(crate) use slices::{Slicing, count_between};
