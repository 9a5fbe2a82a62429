//! The library through its public interface.

mod eigen;
mod engines;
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
#[path = "../support/mod.rs"]
mod support;
