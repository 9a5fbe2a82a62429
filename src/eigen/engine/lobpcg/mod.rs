//! LOBPCG (Knyazev, 2001), with the paper's directions in the place of preconditioned residuals.

mod grams;
mod step;
mod tuning;
mod windows;

use super::Routine;

pub(crate) const ENGINE: Routine = Routine { name: "LOBPCG", size: windows::size, solve: windows::solve };
