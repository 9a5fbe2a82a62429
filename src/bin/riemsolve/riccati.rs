//! `riemsolve riccati`.

use crate::model::{Files, Model};
use crate::options::Shared;
use crate::summary::{Around, Summary};
use crate::world::World;
use crate::{Success, console, plot};
use riemsolve::{Result, Riccati};
use serde_json::json;
use std::path::PathBuf;
use std::time::Instant;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    files: Files,
    /// Let the rank adapt up to this
    #[arg(long, value_name = "R")]
    max_rank: Option<usize>,
    /// Write the factor Z, with X ≈ Z Zᵀ, here
    #[arg(long, value_name = "Z.mtx")]
    factor: Option<PathBuf>,
    /// Write the feedback K = Bᵀ X E here
    #[arg(long, value_name = "K.mtx")]
    feedback: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, started) = (&arguments.shared, Instant::now());
    world.check_outputs(&[&arguments.factor, &arguments.feedback, &flags.plot])?;
    let Model { a, e, b, c } = arguments.files.read(world)?;
    let blocks = flags.read_blocks(world, a.rows(), false)?;
    let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
    let mut request = flags.request(e.as_ref().map(|e| e as _), &blocks);
    request.max_rank = arguments.max_rank;
    let solver = Riccati::new(&a, &b, &c).request(request);
    let solved = solver.observer(console::observer(flags.tolerance(), "columns")).solve();
    let solved = solved.map_err(|error| arguments.files.name(error))?;
    let around = Around { read, setup: 0.0, work: started.elapsed().as_secs_f64() };
    let (summary, rank) =
        (Summary { status: solved.status, report: &solved.report, around }, solved.factor.cols());
    summary.print_notes();
    let object = summary.json(Some(world), json!({"rank": rank, "residual": solved.residual}));
    let text = format!("rank            {rank}\nresidual        {:.3e}\n{}", solved.residual, summary.text());
    // The result is printed even if a file then cannot be written.
    let factor = arguments.factor.as_ref().map_or(Ok(()), |path| world.write_block(path, &solved.factor));
    let feedback =
        arguments.feedback.as_ref().map_or(Ok(()), |path| world.write_wide(path, &solved.feedback));
    world.once(|| {
        console::print(&if flags.json { object.to_string() } else { text })?;
        flags.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &[&[plot::convergence(&solved.report)]]))
    })?;
    factor.and(feedback).map(|()| solved.status.is_success())
}
