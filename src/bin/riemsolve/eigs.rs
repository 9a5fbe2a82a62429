//! `riemsolve eigs`.

use crate::options::{Shared, choice, configure, name_files, optional, read_pencil};
use crate::plot::{self, Chart, Panel};
use crate::summary::{Around, Summary};
use crate::world::World;
use crate::{Success, console};
use riemsolve::{Eigenpairs, Eigs, Engine, Result, Status, Verification, Which};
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
    /// The symmetric matrix A
    #[arg(value_name = "A")]
    matrix: PathBuf,
    /// The positive semidefinite matrix B [default: the identity]
    #[arg(long, value_name = "B")]
    mass: Option<PathBuf>,
    /// How many pairs [default: 6, or all if A is smaller]
    #[arg(short)]
    k: Option<usize>,
    /// The end of the spectrum
    #[arg(long, default_value = "smallest", value_parser = choice(&[("smallest", Which::Smallest), ("largest", Which::Largest)]))]
    which: Which,
    /// The way to the eigenpairs
    #[arg(long, default_value = "auto", value_parser = choice(ENGINES))]
    engine: Engine,
    /// Treat A as a graph, and use its Laplacian
    #[arg(long)]
    laplacian: bool,
    /// Keep the vectors B-orthogonal to the columns of this file
    #[arg(long, value_name = "C")]
    deflate: Option<PathBuf>,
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

/// A value with the digits that its error bound supports.
fn supported(value: f64, error: f64, success: bool) -> String {
    const MOST_DECIMALS: f64 = 14.0;
    if error >= value.abs() {
        return if success { "zero to rounding" } else { "not determined" }.into();
    }
    let decimals = (value.abs().log10().floor() - error.log10().ceil()).clamp(0.0, MOST_DECIMALS) as usize;
    format!("{value:.decimals$e}")
}

fn table(pairs: &Eigenpairs) -> String {
    let row = |j: usize| {
        let (error, residual) = (pairs.errors[j], pairs.residuals[j]);
        let value = supported(pairs.values[j], error, pairs.status.is_success());
        format!("{:>5}  {value:>22}  {error:>11.1e}  {residual:>9.1e}\n", j + 1)
    };
    let rows: String = (0..pairs.values.len()).map(row).collect();
    format!("{:>5}  {:>22}  {:>11}  {:>9}\n{rows}", "pair", "eigenvalue", "error bound", "residual")
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, started) = (&arguments.shared, Instant::now());
    if arguments.verify {
        world.alone("--verify")?;
    }
    world.check_outputs([&arguments.vectors, &flags.plot])?;
    let in_files = |error| name_files(error, &arguments.matrix, arguments.mass.as_deref());
    let (mut a, b) = read_pencil(world, &arguments.matrix, arguments.mass.as_deref())?;
    let blocks = flags.read_blocks(world, a.rows())?;
    let constraints =
        arguments.deflate.as_ref().map(|path| world.read_vectors(path, a.rows())).transpose()?;
    let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
    if arguments.laplacian {
        a = a.laplacian().map_err(in_files)?;
    }
    let setup = started.elapsed().as_secs_f64();

    let solver = || {
        let mut solver =
            configure!(Eigs::new(&a, arguments.k.unwrap_or(a.rows().min(6))), flags, &b, &blocks)
                .which(arguments.which)
                .engine(arguments.engine);
        optional!(solver; deflate: &constraints);
        solver
    };
    let pairs = solver().observer(console::observer(flags.tol, "converged")).solve().map_err(in_files)?;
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
        around: Around { read, setup, work: started.elapsed().as_secs_f64() },
    };

    let mut own = json!({"eigenvalues": pairs.values, "errors": pairs.errors, "residuals": pairs.residuals});
    let mut text = format!("{}\n{}", table(&pairs), summary.text());
    if let Some(verification) = &verification {
        own["verified"] = json!(*verification == Verification::Complete);
        own["verification"] = json!(describe(verification));
        text += &format!("verified        {}", describe(verification));
    }
    summary.print_notes();
    let object = summary.json(Some(world), own);
    // The result is printed even if a file then cannot be written.
    let written = arguments.vectors.as_ref().map_or(Ok(()), |path| world.write_block(path, &pairs.vectors));
    world.once(|| {
        console::print(&if flags.json { object.to_string() } else { text })?;
        let spectrum = Chart::new("Eigenvalues", "pair", "eigenvalue")
            .dots("", (1..).map(f64::from).zip(pairs.values.iter().copied()));
        let panels = [plot::convergence(&pairs.report), Panel::Chart(spectrum)];
        flags.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &[&panels]))
    })?;
    written.map(|()| status.is_success())
}
