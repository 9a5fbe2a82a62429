//! `riemsolve paper`: the experiments of sections 4.2 and 5.3.
//!
//! The figures show quantities that need each iterate, so a run is taken one step at a time.

use crate::plot::{self, Chart, Panel};
use crate::{Success, console};
use riemsolve::{
    Block, Eigs, Error, ErrorKind, Lyapunov, Metric, Omega, Result, SparseMatrix, Step, gallery,
};
use serde_json::json;
use std::path::PathBuf;

const SIZE: usize = 500;
const RANK: usize = 5;
const SEEDS: u64 = 10;
const METRICS: [(&str, Metric); 2] =
    [("preconditioned metric", Metric::Cost), ("Euclidean metric", Metric::Euclidean)];

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder for manton.svg and penzl.svg
    #[arg(long, default_value = ".", value_name = "FOLDER")]
    out: PathBuf,
    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
}

/// The distance from each iterate to the lowest subspace of diag(10 … 11).
fn manton(metric: Metric, seed: u64) -> Result<Vec<f64>> {
    const ITERATIONS: usize = 50;
    let a = SparseMatrix::from_triplets(
        SIZE,
        SIZE,
        (0..SIZE).map(|i| (i, i, 10.0 + i as f64 / (SIZE - 1) as f64)),
    )?;
    let solver = || Eigs::new(&a, RANK).step(Step::LineSearch).metric(metric).tolerance(1e-10).seed(seed);
    // The solution spans the first axes, so the other rows hold the sines of the canonical angles.
    let distance =
        |x: &Block| x.as_slice()[RANK * RANK..].iter().map(|value| value * value).sum::<f64>().sqrt();
    let mut x = solver().max_iterations(0).solve()?.vectors;
    let mut distances = vec![distance(&x)];
    for taken in &solver().max_iterations(ITERATIONS).solve()?.report.history[1..] {
        x = solver().start(&x).omega(Omega::Fixed(taken.omega)).max_iterations(1).solve()?.vectors;
        distances.push(distance(&x));
    }
    Ok(distances)
}

/// The relative residual of each iterate on Penzl's rod.
fn penzl(metric: Metric, seed: u64) -> Result<Vec<f64>> {
    const ITERATIONS: usize = 300;
    let (rod, source) = gallery::heat(1, SIZE)?;
    let solver =
        || Lyapunov::new(&rod.a, &source).step(Step::LineSearch).rank(RANK).metric(metric).seed(seed);
    let mut iterate = solver().max_iterations(0).solve()?;
    let mut residuals = vec![iterate.residual];
    while !iterate.status.is_success() && residuals.len() <= ITERATIONS {
        iterate = solver().start(&iterate.factor).max_iterations(1).solve()?;
        residuals.push(iterate.residual);
    }
    Ok(residuals)
}

pub fn run(arguments: &Arguments) -> Result<Success> {
    type Experiment = fn(Metric, u64) -> Result<Vec<f64>>;
    let experiments: [(&str, &str, &str, Experiment); 2] = [
        (
            "manton",
            "Manton's example: 5 lowest eigenvectors, n = 500, ten seeds",
            "distance to the solution",
            manton,
        ),
        (
            "penzl",
            "Penzl's example: Lyapunov equation, rank 5, n = 500, ten seeds",
            "relative residual",
            penzl,
        ),
    ];
    std::fs::create_dir_all(&arguments.out).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("{}: cannot be made: {cause}", arguments.out.display()))
    })?;
    let (mut text, mut object) = (String::new(), json!({}));
    for (name, title, measure, experiment) in experiments {
        let mut chart = Chart::new(title, "iteration", measure).logarithmic();
        for (label, metric) in METRICS {
            let runs = (0..SEEDS).map(|seed| experiment(metric, seed)).collect::<Result<Vec<_>>>()?;
            let (mut iterations, mut last): (Vec<usize>, Vec<f64>) =
                runs.iter().map(|run| (run.len() - 1, run[run.len() - 1])).unzip();
            object[name][label] = json!({"iterations": iterations, "last": last});
            iterations.sort_unstable();
            last.sort_by(f64::total_cmp);
            let end = runs.len() - 1;
            text += &format!(
                "{name:<7} {label:<22} {:>3} to {:>3} iterations, {measure} {:.3e} to {:.3e}\n",
                iterations[0], iterations[end], last[0], last[end]
            );
            chart =
                runs.into_iter().fold(chart, |chart, run| chart.line(label, (0..).map(f64::from).zip(run)));
        }
        plot::save(&arguments.out.join(format!("{name}.svg")), &[&[Panel::Chart(chart)]])?;
    }
    console::print(&if arguments.json { object.to_string() } else { text }).map(|()| true)
}
