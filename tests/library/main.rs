//! The library through its public interface.

mod alone;
mod complex;
mod control;
mod eigen;
mod engines;
mod exports;
mod faults;
mod files;
mod framework;
mod hard_pencils;
mod hazards;
mod interop;
mod lyapunov;
mod multigrid;
mod options;
mod paper;
mod properties;
mod questions;
mod singular;
#[path = "../support/mod.rs"]
mod support;
