//! `riemsolve svd`.

use crate::options::{Shared, name_files};
use crate::plot::{self, Chart, Panel};
use crate::summary::{Around, Summary, table};
use crate::world::World;
use crate::{Success, console};
use riemsolve::{Operator, Result, Svd};
use serde_json::json;
use std::path::PathBuf;
use std::time::Instant;

#[derive(clap::Args)]
pub struct Arguments {
    /// The matrix A, of any shape
    #[arg(value_name = "A")]
    matrix: PathBuf,
    /// How many triplets [default: 6, or all if A is smaller]
    #[arg(short)]
    k: Option<usize>,
    /// The smallest values, and not the largest
    #[arg(long)]
    smallest: bool,
    /// Write the left vectors here
    #[arg(long, value_name = "U.mtx")]
    left: Option<PathBuf>,
    /// Write the right vectors here; `--start` takes them
    #[arg(long, value_name = "V.mtx")]
    right: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, started) = (&arguments.shared, Instant::now());
    world.check_outputs(&[&arguments.left, &arguments.right, &flags.plot])?;
    let a = world.read_general_matrix(&arguments.matrix)?;
    let ((rows, cols), complex) = (a.shape(), a.is_complex());
    let blocks = flags.read_blocks(world, cols, complex)?;
    let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
    let mut request = flags.request(None, &blocks);
    request.smallest = arguments.smallest;
    let triplets = Svd::new(&a, arguments.k.unwrap_or(rows.min(cols).min(6)))
        .request(request)
        .observer(console::observer(flags.tolerance(), "converged"))
        .solve()
        .map_err(|error| name_files(error, &arguments.matrix, None))?;
    let around = Around { read, setup: 0.0, work: started.elapsed().as_secs_f64() };
    let summary = Summary { status: triplets.status, report: &triplets.report, around };
    summary.print_notes();
    let own = json!({"singular_values": triplets.values, "errors": triplets.errors, "residuals": triplets.residuals});
    let object = summary.json(Some(world), own);
    let values = table(
        ["triplet", "singular value"],
        [&triplets.values, &triplets.errors, &triplets.residuals],
        triplets.status,
        None,
    );
    let text = format!("{values}\n{}", summary.text());
    // The result is printed even if a file then cannot be written.
    let written =
        [(&arguments.left, triplets.left), (&arguments.right, triplets.right)].map(|(path, vectors)| {
            path.as_ref().map_or(Ok(()), |path| world.write_vectors(path, vectors, complex))
        });
    world.once(|| {
        console::print(&if flags.json { object.to_string() } else { text })?;
        let chart = Chart::new("Singular values", "triplet", "value")
            .dots("", (1..).map(f64::from).zip(triplets.values.iter().copied()));
        let panels = [plot::convergence(&triplets.report), Panel::Chart(chart)];
        flags.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &[&panels]))
    })?;
    written.into_iter().collect::<Result<()>>().map(|()| triplets.status.is_success())
}
