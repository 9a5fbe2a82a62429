//! The command line, as scripts see it.

mod bench;
#[path = "../support/command.rs"]
mod command;
mod control;
mod general;
#[cfg(target_os = "linux")]
mod manual;
mod masses;
mod process;
mod questions;
mod solvers;
#[path = "../support/mod.rs"]
mod support;
