//! `riemsolve eigs --general` and `--damping`.

use crate::eigs::Arguments;
use crate::plot::{self, Chart, Panel};
use crate::summary::{Around, Summary};
use crate::world::World;
use crate::{Success, console};
use riemsolve::{Complex64, Edge, Error, ErrorKind, GeneralEigenpairs, GeneralEigs, Owned, Result};
use serde_json::json;
use std::path::{Path, PathBuf};
use std::time::Instant;

const HERMITIAN_ONLY: [&str; 11] = [
    "between",
    "engine",
    "verify",
    "buckling",
    "laplacian",
    "normalized",
    "deflate",
    "gradient",
    "fixed",
    "participation",
    "mass_share",
];

#[derive(clap::Args)]
pub struct Flags {
    /// A and B need not be Hermitian, and the values may be complex
    #[arg(long, conflicts_with_all = HERMITIAN_ONLY)]
    general: bool,
    /// Solve (A + λC + λ²B) x = 0 near the target, which is 0 by default; implies --general
    #[arg(long, value_name = "C", conflicts_with_all = HERMITIAN_ONLY, conflicts_with = "which")]
    damping: Option<PathBuf>,
    /// With --general: write the left eigenvectors here
    #[arg(long, value_name = "Y.mtx")]
    pub left: Option<PathBuf>,
}

impl Flags {
    pub fn applies(&self) -> bool {
        self.general || self.damping.is_some()
    }
}

fn edge(name: &str) -> Result<Edge> {
    let known = Edge::NAMES.iter().find(|(known, _)| *known == name);
    known.map(|&(_, edge)| edge).ok_or_else(|| {
        let message = format!("complex values have no {name}: give `--which magnitude`, `rightmost` or `leftmost`, or `--near 0`");
        Error::new(ErrorKind::InvalidOption, message)
    })
}

/// The two parts of a value, with the digits that its error supports.
fn parts(value: Complex64, error: f64) -> [String; 2] {
    [value.re, value.im].map(|part| {
        let decimals = (part.abs().log10().floor() - error.log10().ceil()).clamp(0.0, 12.0) as usize;
        if part.abs() <= error { "0".into() } else { format!("{part:.decimals$e}") }
    })
}

fn table(pairs: &GeneralEigenpairs, in_hertz: bool) -> String {
    let (frequencies, ratios) = (pairs.frequencies(), pairs.damping_ratios());
    let last = if in_hertz { format!("  {:>12}  {:>13}", "hertz", "damping ratio") } else { String::new() };
    let line = |[pair, re, im, error, residual, condition]: [&str; 6], last: &str| {
        format!("{pair:>5}  {re:>19}  {im:>19}  {error:>8}  {residual:>8}  {condition:>9}{last}\n")
    };
    let row = |j: usize| {
        let [re, im] = parts(pairs.values[j], pairs.errors[j]);
        let [error, residual, condition] =
            [&pairs.errors, &pairs.residuals, &pairs.conditions].map(|list| format!("{:.1e}", list[j]));
        let last =
            if in_hertz { format!("  {:>12.4}  {:>13.6}", frequencies[j], ratios[j]) } else { String::new() };
        line([&(j + 1).to_string(), &re, &im, &error, &residual, &condition], &last)
    };
    line(["pair", "real part", "imaginary part", "error", "residual", "condition"], &last)
        + &(0..pairs.values.len()).map(row).collect::<String>()
}

fn draw(path: &Path, pairs: &GeneralEigenpairs, target: Option<Complex64>) -> Result<()> {
    let plane = Chart::new("Eigenvalues", "real part", "imaginary part").dots(
        if target.is_some() { "eigenvalues" } else { "" },
        pairs.values.iter().map(|value| (value.re, value.im)),
    );
    let plane =
        target.into_iter().fold(plane, |plane, target| plane.dots("target", [(target.re, target.im)]));
    plot::save(path, &[&[plot::convergence(&pairs.report), Panel::Chart(plane)]])
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (Arguments { files, general, shared: flags, .. }, started) = (arguments, Instant::now());
    let (edge, is_damped) = (arguments.which.as_deref().map(edge).transpose()?, general.damping.is_some());
    let target = arguments.near.map(|target| match is_damped && target.in_hertz {
        true => Complex64::new(0.0, target.eigenvalue.abs().sqrt().copysign(target.eigenvalue)),
        false => Complex64::new(target.eigenvalue, target.imaginary),
    });
    world.check_outputs(&[&arguments.vectors, &general.left, &flags.plot])?;
    let paths = [Some(files.matrix.as_path()), files.mass.as_deref(), general.damping.as_deref()];
    let matrices = world.read_general_pencil(&Vec::from_iter(paths.into_iter().flatten()))?;
    let (rows, degree) = (matrices[0].shape().0, 1 + usize::from(is_damped));
    let matrices = Vec::from_iter(matrices.into_iter().map(Owned::new));
    let blocks = flags.read_blocks(world, rows, true)?;
    let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
    let mut request = flags.request(files.mass.as_ref().map(|_| &matrices[1] as _), &blocks);
    request.damping = matrices.last().filter(|_| is_damped).map(|c| c as _);
    (request.edge, request.target, request.left_vectors) = (edge, target, general.left.is_some());
    let mut pairs = GeneralEigs::new(&matrices[0], arguments.k.unwrap_or((degree * rows).min(6)))
        .request(request)
        .observer(console::observer(flags.tolerance(), "converged"))
        .solve()
        .map_err(|error| files.name(error))?;
    let around = Around { read, setup: 0.0, work: started.elapsed().as_secs_f64() };
    let in_hertz = is_damped && (arguments.hertz || arguments.near.is_some_and(|target| target.in_hertz));
    if arguments.hertz && !is_damped {
        pairs.report.notes.push("--hertz had no effect: with --general it needs --damping".into());
    }
    let blocks =
        [(&arguments.vectors, Some(std::mem::take(&mut pairs.vectors))), (&general.left, pairs.left.take())];
    // The result is printed even if a file cannot be written.
    let written = blocks.map(|(path, block)| {
        path.as_ref()
            .zip(block)
            .map_or(Ok(()), |(path, block)| world.write_vectors(path, block.into_real_form(), true))
    });
    let summary = Summary { status: pairs.status, report: &pairs.report, around };
    summary.print_notes();
    let (real, imaginary): (Vec<f64>, Vec<f64>) =
        pairs.values.iter().map(|value| (value.re, value.im)).unzip();
    let mut own = json!({"eigenvalues": real, "imaginary_parts": imaginary, "errors": pairs.errors, "residuals": pairs.residuals, "conditions": pairs.conditions});
    if in_hertz {
        (own["frequencies"], own["damping_ratios"]) =
            (json!(pairs.frequencies()), json!(pairs.damping_ratios()));
    }
    let text = if flags.json {
        summary.json(Some(world), own).to_string()
    } else {
        format!("{}\n{}", table(&pairs, in_hertz), summary.text())
    };
    world.once(|| {
        console::print(&text).and(flags.plot.as_ref().map_or(Ok(()), |path| draw(path, &pairs, target)))
    })?;
    written.into_iter().collect::<Result<()>>().map(|()| pairs.status.is_success())
}
