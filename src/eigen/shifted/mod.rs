//! The shift-and-invert transform, and the three ways to solve with A − σB: a factor, the caller's inverse, MINRES.

mod factor;
mod given;
mod minres;
mod transform;

pub(crate) use factor::{CholeskySolve, PivotedSolve};
pub(crate) use given::GivenSolve;
pub(crate) use minres::MinresSolve;
pub(crate) use transform::ShiftInvert;
