//! The flags of `riemsolve bench`.

use crate::options::choice;
use riemsolve::Precond;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// What to run [default: the standard suite]
    ///
    /// A model problem (lap2d-N, lap3d-N, fem2d-N, fem3d-N, beam-N), a file, a folder, or a name in
    /// the SuiteSparse collection such as HB/bcsstk24. Write A+B to give the mass matrix, a prefix
    /// graph: for a Laplacian or lyap: for a Lyapunov equation, and a suffix @N for the number of
    /// pairs or sources.
    #[arg(value_name = "PROBLEM")]
    pub(super) problems: Vec<String>,
    /// Pairs to find, where a problem does not say
    #[arg(short, default_value_t = 10)]
    pub(super) k: usize,
    /// The relative residual to reach
    #[arg(long, default_value = "1e-8")]
    pub(super) tol: f64,
    /// The preconditioner
    #[arg(long, default_value = "auto", value_parser = choice(Precond::NAMES))]
    pub(super) precond: Precond,
    /// The seed of all random choices
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub(super) seed: u64,
    /// Where downloads are kept [default: riemsolve in the user's cache folder]
    #[arg(long, value_name = "FOLDER")]
    pub(super) cache: Option<PathBuf>,
    /// A mirror of the collection
    #[arg(long, value_name = "URL")]
    pub(super) mirror: Option<String>,
    /// Do not solve, but write one problem's A.mtx, B.mtx and F.mtx here
    #[arg(long, value_name = "FOLDER")]
    pub(super) export: Option<PathBuf>,
    /// Print one JSON object and nothing else
    #[arg(long)]
    pub(super) json: bool,
    /// Draw time and memory
    #[arg(long, value_name = "FILE.svg")]
    pub(super) plot: Option<PathBuf>,
    /// Solve this one problem in this process
    #[arg(long, hide = true)]
    pub(super) only: Option<String>,
}
