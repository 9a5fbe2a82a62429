//! Inner iteration with no set-up, for spectra that are narrow against the gap at the wanted end.
//!
//! The paper's direction at ω = 1 solves (A − θⱼB) z = r. Chebyshev iteration does that on the part of
//! the spectrum above the block, with no inner product. Then x − z is a polynomial filter of x, as in
//! Chebyshev-filtered subspace iteration (Rutishauser, 1970; Zhou and Saad, 2007). But the residual
//! drives the recurrence, so its errors shrink with the residual, and it can run in single precision.

mod degree;
mod factors;
mod forecast;
pub(super) mod one_pair;
mod recurrence;
mod single;
mod spectrum;
pub(super) mod step;

pub(crate) use forecast::Forecast;
pub(crate) use spectrum::{applies_to, estimate_spectrum};
