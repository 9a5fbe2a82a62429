//! LOBPCG (Knyazev, 2001), with the paper's directions in the place of preconditioned residuals.

mod grams;
mod step;
mod tuning;
mod windows;

use super::Engine;

pub(crate) const ENGINE: Engine = Engine { name: "LOBPCG", size: windows::size, solve: windows::solve };
