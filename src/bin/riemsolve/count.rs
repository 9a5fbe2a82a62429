//! `riemsolve count`.

use crate::options::Shared;
use crate::plot::{self, Chart, Panel};
use crate::spectrum::{Files, Place, place};
use crate::world::{World, own_peak_memory};
use crate::{Success, console};
use riemsolve::{Count, Result};
use serde_json::json;
use std::time::Instant;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    files: Files,
    /// The interval, with both ends; `50Hz` stands for the eigenvalue of that frequency
    #[arg(long, required = true, num_args = 2, action = clap::ArgAction::Set, value_names = ["LOW", "HIGH"], value_parser = place, allow_hyphen_values = true)]
    between: Vec<Place>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, [low, high], started) =
        (&arguments.shared, [0, 1].map(|at| arguments.between[at].eigenvalue), Instant::now());
    world.check_outputs(&[&flags.plot])?;
    let (pencil, matrices) = arguments.files.read(world, &arguments.between)?;
    let blocks = flags.read_blocks(world, pencil.rows, pencil.complex)?;
    let (read, started) = (started.elapsed().as_secs_f64() - pencil.setup, Instant::now());
    let Count { count, notes, .. } = pencil
        .solve(matrices, 0, flags.request(None, &blocks), |solver| solver.count_with_notes(low, high))
        .map_err(|error| arguments.files.name(error))?;
    notes.iter().for_each(|note| console::note(&format!("note: {note}")));
    let seconds = json!({"read": read, "setup": pencil.setup, "solve": started.elapsed().as_secs_f64()});
    let object = json!({"status": "converged", "count": count, "notes": ([world.notes(), notes].concat()), "seconds": seconds, "peak_memory_bytes": own_peak_memory()});
    console::print(&if flags.json { object.to_string() } else { count.to_string() })?;
    let chart = Chart::new("Eigenvalues from the lower end", "bound", "count")
        .dots("", [(low, 0.0), (high, count as f64)]);
    flags.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &[&[Panel::Chart(chart)]])).map(|()| true)
}
