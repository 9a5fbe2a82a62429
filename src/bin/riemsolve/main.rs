//! The `riemsolve` command. All printing lives under this folder.

mod allocator;
mod bench;
mod console;
mod count;
mod eigs;
mod general;
mod heat;
mod info;
mod lyap;
mod model;
mod options;
mod paper;
mod plot;
mod reduce;
mod riccati;
mod solve;
mod spectrum;
mod summary;
mod svd;
mod world;

use clap::{Parser, Subcommand};
use riemsolve::Result;
use riemsolve::io::Format;
use std::process::ExitCode;
use world::World;

/// Exit statuses.
const BAD_INPUT: u8 = 2;
const FELL_SHORT: u8 = 3;

/// Eigenpairs, Gramians and reduced models of huge sparse problems.
///
/// Exit status: 0 for a usable result; 3 for one that fell short, which is still printed and
/// written; 2 for bad input.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Threads to use [default: OMP_NUM_THREADS, or one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The meaning of matrix files that have no banner
    #[arg(long, global = true, default_value = "auto", value_parser = options::choice(Format::NAMES))]
    format: Format,
    /// Write the node that each row stands for here, where the input names its nodes
    #[arg(long, global = true, value_name = "FILE.csv")]
    numbering: Option<std::path::PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Find eigenpairs of A x = λ B x: at an end, near a target or in an interval
    Eigs(eigs::Arguments),
    /// Count the eigenvalues in an interval
    Count(count::Arguments),
    /// Find the largest or smallest singular values and their vectors
    Svd(svd::Arguments),
    /// Solve A X = F for any square A
    Solve(solve::Arguments),
    /// Solve A X B + B X A = F Fᵀ for a thin factor Y with X ≈ Y Yᵀ
    Lyap(lyap::Arguments),
    /// Reduce the model E x′ = A x + B u, y = C x by balanced truncation
    Reduce(reduce::Arguments),
    /// Solve that model's Riccati equation for its optimal feedback
    Riccati(riccati::Arguments),
    /// Compute the Gramian of the heat equation on a rod, plate or cube, and perhaps a reduced model
    Heat(heat::Arguments),
    /// Describe a matrix file
    Info(info::Arguments),
    /// Time the solvers on model problems, files or the SuiteSparse collection
    Bench(bench::Arguments),
    /// Rerun the two experiments of Mishra and Sepulchre's paper, and draw their figures
    Paper(paper::Arguments),
}

/// Whether a command's result can be used as it is.
type Success = bool;

fn run(arguments: Arguments, world: &World) -> Result<Success> {
    world.start_threads(arguments.threads)?;
    world.set_format(arguments.format);
    world.check_outputs(&[&arguments.numbering])?;
    let success = match arguments.command {
        Command::Eigs(arguments) => eigs::run(&arguments, world),
        Command::Count(arguments) => world.alone("count").and_then(|()| count::run(&arguments, world)),
        Command::Svd(arguments) => svd::run(&arguments, world),
        Command::Solve(arguments) => solve::run(&arguments, world),
        Command::Lyap(arguments) => lyap::run(&arguments, world),
        Command::Reduce(arguments) => reduce::run(&arguments, world),
        Command::Riccati(arguments) => riccati::run(&arguments, world),
        Command::Heat(arguments) => heat::run(&arguments, world),
        Command::Info(arguments) => world.alone("info").and_then(|()| info::run(&arguments, world)),
        Command::Bench(arguments) => world.alone("bench").and_then(|()| bench::run(&arguments)),
        Command::Paper(arguments) => world.alone("paper").and_then(|()| paper::run(&arguments)),
    }?;
    arguments.numbering.map_or(Ok(()), |path| world.write_numbering(&path)).map(|()| success)
}

fn main() -> ExitCode {
    allocator::release_large_blocks();
    let world = World::join();
    let outcome = match Arguments::try_parse() {
        Ok(arguments) => world.check_launch().and_then(|()| run(arguments, &world)),
        Err(usage) => {
            if console::is_speaker() {
                // Help that cannot be printed, into a closed pipe say, is no further error.
                let _ = usage.print();
            }
            return ExitCode::from(if usage.use_stderr() { BAD_INPUT } else { 0 });
        }
    };
    let status = match outcome {
        Ok(true) => 0,
        Ok(false) => FELL_SHORT,
        Err(error) => {
            console::note(&format!("error: {error}"));
            BAD_INPUT
        }
    };
    ExitCode::from(status)
}
