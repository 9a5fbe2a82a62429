//! `riemsolve eigs`.

use crate::options::{Shared, choice, configure};
use crate::plot::{self, Chart, Panel};
use crate::spectrum::{Files, eigenvalue};
use crate::summary::{Around, Summary, table};
use crate::world::World;
use crate::{Success, console};
use riemsolve::{Engine, Result, Status, Verification, Which};
use serde_json::json;
use std::path::PathBuf;
use std::time::Instant;

const ENGINES: &[(&str, Engine)] = &[
    ("auto", Engine::Auto),
    ("chebyshev", Engine::Chebyshev),
    ("lanczos", Engine::Lanczos),
    ("lobpcg", Engine::Lobpcg),
];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    files: Files,
    /// How many pairs [default: 6, or all if A is smaller]
    #[arg(short)]
    k: Option<usize>,
    /// The end of the spectrum
    #[arg(long, default_value = "smallest", value_parser = choice(&[("smallest", Which::Smallest), ("largest", Which::Largest), ("magnitude", Which::Magnitude)]))]
    which: Which,
    /// The pairs nearest to this value; `50Hz` stands for the eigenvalue of that frequency
    #[arg(long, value_name = "TARGET", value_parser = eigenvalue, allow_hyphen_values = true, conflicts_with_all = ["which", "between"])]
    near: Option<f64>,
    /// Every pair in this interval, with both ends
    #[arg(long, num_args = 2, action = clap::ArgAction::Set, value_names = ["LOW", "HIGH"], value_parser = eigenvalue, allow_hyphen_values = true, conflicts_with = "which")]
    between: Vec<f64>,
    /// The way to the eigenpairs
    #[arg(long, default_value = "auto", value_parser = choice(ENGINES))]
    engine: Engine,
    /// Show each value as a frequency too: √λ / 2π
    #[arg(long)]
    hertz: bool,
    /// Prove by an inertia count that no eigenvalue was skipped
    #[arg(long)]
    verify: bool,
    /// Write the eigenvectors here
    #[arg(long, value_name = "X.mtx")]
    vectors: Option<PathBuf>,
    #[command(flatten)]
    shared: Shared,
}

fn describe(verification: &Verification) -> String {
    match verification {
        Verification::Complete => "no eigenvalue was skipped".into(),
        Verification::Skipped(count) => {
            format!("NO: {count} eigenvalues were skipped; try another --seed, or a larger -k")
        }
        Verification::Undecided(reason) => format!("not proved: {reason}"),
        _ => "not proved".into(),
    }
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, started) = (&arguments.shared, Instant::now());
    if arguments.verify {
        world.alone("--verify")?;
    }
    world.check_outputs(&[&arguments.vectors, &flags.plot])?;
    let (pencil, in_files) = (arguments.files.read(world)?, |error| arguments.files.name(error));
    let blocks = flags.read_blocks(world, pencil.rows(), pencil.is_complex())?;
    let (read, setup, started) =
        (started.elapsed().as_secs_f64() - pencil.setup, pencil.setup, Instant::now());
    let solver = || {
        let solver = pencil.solver(arguments.k.unwrap_or(pencil.rows().min(6))).engine(arguments.engine);
        let solver = configure!(solver, flags, &pencil.b, &blocks);
        match (arguments.near, &arguments.between[..]) {
            (Some(target), _) => solver.near(target),
            (_, &[low, high]) => solver.between(low, high),
            _ => solver.which(arguments.which),
        }
    };
    let mut pairs =
        solver().observer(console::observer(flags.tolerance(), "converged")).solve().map_err(in_files)?;
    if arguments.k.is_some() && !arguments.between.is_empty() {
        pairs.report.notes.push("-k had no effect: an interval gives all of its pairs".into());
    }
    let verification = match arguments.verify {
        true if pairs.status.is_success() => Some(solver().verify(&pairs.values).map_err(in_files)?),
        true => Some(Verification::Undecided("the values have not converged".into())),
        false => None,
    };
    let status =
        if matches!(verification, Some(Verification::Skipped(_))) { Status::Stalled } else { pairs.status };
    let summary = Summary {
        status,
        report: &pairs.report,
        around: Around { read, setup, work: setup + started.elapsed().as_secs_f64() },
    };

    let mut own = json!({"eigenvalues": pairs.values, "errors": pairs.errors, "residuals": pairs.residuals});
    let frequencies = arguments.hertz.then(|| pairs.frequencies());
    frequencies.iter().for_each(|frequencies| own["frequencies"] = json!(frequencies));
    let values = table(
        ["pair", "eigenvalue"],
        [&pairs.values, &pairs.errors, &pairs.residuals],
        pairs.status,
        frequencies.as_deref(),
    );
    let mut text = format!("{values}\n{}", summary.text());
    if let Some(verification) = &verification {
        own["verified"] = json!(*verification == Verification::Complete);
        own["verification"] = json!(describe(verification));
        text += &format!("verified        {}", describe(verification));
    }
    summary.print_notes();
    let object = summary.json(Some(world), own);
    // The result is printed even if a file then cannot be written.
    let written = arguments
        .vectors
        .as_ref()
        .map_or(Ok(()), |path| world.write_vectors(path, pairs.vectors, pencil.is_complex()));
    world.once(|| {
        console::print(&if flags.json { object.to_string() } else { text })?;
        let spectrum = Chart::new("Eigenvalues", "pair", "eigenvalue")
            .dots("", (1..).map(f64::from).zip(pairs.values.iter().copied()));
        let panels = [plot::convergence(&pairs.report), Panel::Chart(spectrum)];
        flags.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &[&panels]))
    })?;
    written.map(|()| status.is_success())
}
