//! LOBPCG (Knyazev, 2001), with the paper's directions in the place of preconditioned residuals.

mod grams;
pub(super) mod reach;
mod step;
mod tuning;
pub(super) mod windows;

pub(crate) use windows::ONE_WINDOW;
