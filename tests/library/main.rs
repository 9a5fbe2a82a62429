//! The library through its public interface.

mod alone;
mod callbacks;
mod campaign;
mod complex;
mod control;
mod eigen;
mod engines;
mod exports;
mod faults;
mod files;
mod framework;
mod general;
mod hard_pencils;
mod hazards;
mod inside;
mod interop;
mod linear;
mod lists;
mod lyapunov;
mod masses;
mod maxwell;
mod multigrid;
mod options;
mod paper;
mod properties;
mod questions;
mod singular;
mod solids;
#[path = "../support/mod.rs"]
mod support;
mod sweeps;
