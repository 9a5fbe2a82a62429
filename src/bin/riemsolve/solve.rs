//! `riemsolve solve`.

use crate::options::{Shared, name_files};
use crate::summary::{Around, Summary};
use crate::world::World;
use crate::{Success, console, plot};
use riemsolve::{Field, Operator, Result, Solve};
use serde_json::json;
use std::path::PathBuf;
use std::time::Instant;

#[derive(clap::Args)]
pub struct Arguments {
    /// The square matrix A
    #[arg(value_name = "A")]
    matrix: PathBuf,
    /// The right-hand sides, as columns
    #[arg(long, value_name = "F")]
    rhs: PathBuf,
    /// Write X here
    #[arg(long, value_name = "X.mtx")]
    solution: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, started) = (&arguments.shared, Instant::now());
    world.check_outputs(&[&arguments.solution, &flags.plot])?;
    let a = world.read_general_pencil(&[&arguments.matrix])?.remove(0);
    let right = world.read_any_vectors(&arguments.rhs, a.shape().0)?;
    let (solver, complex) = match &right {
        Field::Real(right) => (Solve::new(&a, right), a.is_complex()),
        Field::Complex(right) => (Solve::complex(&a, right), true),
    };
    let blocks = flags.read_blocks(world, a.shape().0, complex)?;
    let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
    let found = solver
        .request(flags.request(None, &blocks))
        .observer(console::observer(flags.tolerance(), "solved"))
        .solve()
        .map_err(|error| name_files(error, &arguments.matrix, None))?;
    let around = Around { read, setup: 0.0, work: started.elapsed().as_secs_f64() };
    // The result is printed even if the file cannot be written.
    let written =
        arguments.solution.as_ref().map_or(Ok(()), |path| world.write_vectors(path, found.x, complex));
    let summary = Summary { status: found.status, report: &found.report, around };
    summary.print_notes();
    let text = match flags.json {
        true => summary.json(Some(world), json!({"residual": found.residual})).to_string(),
        false => format!("residual        {:.1e}\n{}", found.residual, summary.text()),
    };
    let draw = |path: &PathBuf| plot::save(path, &[&[plot::convergence(&found.report)]]);
    world.once(|| console::print(&text).and(flags.plot.as_ref().map_or(Ok(()), draw)))?;
    written.map(|()| found.status.is_success())
}
