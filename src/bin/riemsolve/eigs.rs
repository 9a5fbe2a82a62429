//! `riemsolve eigs`.

use crate::options::{Shared, choice};
use crate::plot::{self, Chart, Panel};
use crate::spectrum::{Files, Place, place, target};
use crate::summary::{Around, Summary, mass_table, table};
use crate::world::World;
use crate::{Success, console, general};
use riemsolve::{Eigenpairs, Engine, Error, ErrorKind, Result, Status, Verification, Wanted, Which};
use serde_json::json;
use std::path::{Path, PathBuf};
use std::time::Instant;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub files: Files,
    /// How many pairs [default: 6, or all if A is smaller]
    #[arg(short)]
    pub k: Option<usize>,
    /// The end of the spectrum [default: smallest; with --general, magnitude]
    #[arg(long, value_parser = ["smallest", "largest", "magnitude", "rightmost", "leftmost"])]
    pub which: Option<String>,
    /// The pairs nearest to this value; `50Hz` stands for the eigenvalue of that frequency, and --general takes `0.5+5i`
    #[arg(long, value_name = "TARGET", value_parser = target, allow_hyphen_values = true, conflicts_with_all = ["which", "between"])]
    pub near: Option<Place>,
    /// Every pair in this interval, with both ends
    #[arg(long, num_args = 2, action = clap::ArgAction::Set, value_names = ["LOW", "HIGH"], value_parser = place, allow_hyphen_values = true, conflicts_with = "which")]
    between: Vec<Place>,
    /// The way to the eigenpairs
    #[arg(long, default_value = "auto", value_parser = choice(Engine::NAMES))]
    engine: Engine,
    /// Show each value as a frequency too: √λ / 2π, or with --damping |λ| / 2π and the damping ratio
    #[arg(long)]
    pub hertz: bool,
    /// Show each mode's effective mass in each direction, and the running totals
    #[arg(long, conflicts_with = "buckling")]
    participation: bool,
    /// As many modes as carry this share of the mass along each axis, such as 0.9; implies --participation
    #[arg(long, value_name = "SHARE", conflicts_with_all = ["buckling", "which", "near", "between"])]
    mass_share: Option<f64>,
    /// Prove by an inertia count that no eigenvalue was skipped
    #[arg(long)]
    verify: bool,
    /// Write the eigenvectors here
    #[arg(long, value_name = "X.mtx")]
    pub vectors: Option<PathBuf>,
    #[command(flatten)]
    pub general: general::Flags,
    #[command(flatten)]
    pub shared: Shared,
}

impl Arguments {
    fn places(&self) -> &[Place] {
        if self.between.is_empty() { self.near.as_slice() } else { &self.between }
    }

    /// Refuses what only `--general` takes.
    fn end(&self) -> Result<Which> {
        let refusal = |what: &str| Error::new(ErrorKind::InvalidOption, format!("{what} needs `--general`"));
        if self.near.is_some_and(|target| target.imaginary != 0.0) {
            return Err(refusal("a complex target"));
        } else if self.general.left.is_some() {
            return Err(refusal("`--left`"));
        }
        let name = self.which.as_deref().unwrap_or("smallest");
        let known = Which::NAMES.iter().find(|(known, _)| *known == name);
        known.map(|&(_, which)| which).ok_or_else(|| refusal(&format!("`--which {name}`")))
    }

    fn shows_hertz(&self) -> bool {
        !self.files.buckling && (self.hertz || self.places().iter().any(|place| place.in_hertz))
    }

    /// On flags that may not do what was meant.
    fn notes(&self) -> impl Iterator<Item = String> {
        // Zero and infinity are the same in either unit.
        let has_plain_place =
            self.places().iter().any(|place| !place.in_hertz && place.eigenvalue.is_normal());
        let notes = [
            (
                self.k.is_some() && !self.between.is_empty(),
                "-k had no effect: an interval gives all of its pairs",
            ),
            (self.hertz && self.files.buckling, "--hertz had no effect: load factors are not frequencies"),
            (
                self.shows_hertz() && has_plain_place,
                "a plain number is an eigenvalue, and no frequency: for hertz, write it as in 50Hz",
            ),
        ];
        notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into())
    }
}

fn with_remedy(error: Error) -> Error {
    match error.kind() {
        ErrorKind::NotSymmetric => {
            Error::new(error.kind(), format!("{error}. If that is meant, give `--general`"))
        }
        _ => error,
    }
}

fn describe(verification: &Verification) -> String {
    match verification {
        Verification::Skipped(_) => format!("NO: {verification}; try another --seed, or a larger -k"),
        _ => verification.to_string(),
    }
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, started) = (&arguments.shared, Instant::now());
    if arguments.general.applies() {
        return general::run(arguments, world);
    }
    let which = arguments.end()?;
    if arguments.verify {
        world.alone("--verify")?;
    }
    world.check_outputs(&[&arguments.vectors, &flags.plot])?;
    let ((pencil, matrices), in_files) =
        (arguments.files.read(world, arguments.places())?, |error| arguments.files.name(with_remedy(error)));
    let blocks = flags.read_blocks(world, pencil.rows, pencil.complex)?;
    let shows_masses = arguments.participation || arguments.mass_share.is_some();
    let freedoms = if shows_masses { world.read_freedoms(&arguments.files.matrix)? } else { None };
    let (read, setup, started) =
        (started.elapsed().as_secs_f64() - pencil.setup, pencil.setup, Instant::now());
    let request = || {
        let mut request = flags.request(None, &blocks);
        request.engine = arguments.engine;
        (request.participation, request.mass_share, request.freedoms) =
            (shows_masses, arguments.mass_share, freedoms.as_deref());
        request.wanted = match (arguments.near, &arguments.between[..]) {
            (Some(target), _) => Wanted::Near(target.eigenvalue),
            (_, &[low, high]) => Wanted::Between(low.eigenvalue, high.eigenvalue),
            _ => Wanted::End(which),
        };
        request
    };
    let (count, kept) =
        (arguments.k.unwrap_or(pencil.rows.min(6)), arguments.verify.then(|| matrices.clone()));
    let mut pairs = pencil
        .solve(matrices, count, request(), |solver| {
            solver.observer(console::observer(flags.tolerance(), "converged")).solve()
        })
        .map_err(in_files)?;
    pairs.report.notes.extend(arguments.notes());
    let solved = setup + started.elapsed().as_secs_f64();
    // Files come before the verification, which may take longer than the solve. The result is printed even if they fail.
    let vectors = std::mem::take(&mut pairs.vectors);
    let written =
        arguments.vectors.as_ref().map_or(Ok(()), |path| world.write_vectors(path, vectors, pencil.complex));
    let drawn = flags.plot.as_ref().map_or(Ok(()), |path| world.once(|| draw(path, &pairs)));
    let summary = |status: Status, work: f64| Summary {
        status,
        report: &pairs.report,
        around: Around { read, setup, work },
    };
    summary(pairs.status, solved).print_notes();
    let (verification, work) = match kept {
        Some(matrices) if pairs.status.is_success() => {
            let unfinished = Verification::Undecided("it was interrupted; the values had converged".into());
            let last_words =
                output(arguments, world, &pairs, &summary(Status::Interrupted, solved), Some(&unfinished));
            let started = Instant::now();
            let found = console::unless_interrupted(&last_words, || {
                pencil.solve(matrices, count, request(), |solver| solver.verify(&pairs.values))
            });
            let found = found.unwrap_or_else(|error| Verification::Undecided(error.to_string()));
            (Some(found), solved + started.elapsed().as_secs_f64())
        }
        Some(_) => (Some(Verification::Undecided("the values have not converged".into())), solved),
        None => (None, solved),
    };
    let status =
        if matches!(verification, Some(Verification::Skipped(_))) { Status::Stalled } else { pairs.status };
    let text = output(arguments, world, &pairs, &summary(status, work), verification.as_ref());
    world.once(|| console::print(&text))?;
    written.and(drawn).map(|()| status.is_success())
}

fn draw(path: &Path, pairs: &Eigenpairs) -> Result<()> {
    let spectrum = Chart::new("Eigenvalues", "pair", "eigenvalue")
        .dots("", (1..).map(f64::from).zip(pairs.values.iter().copied()));
    plot::save(path, &[&[plot::convergence(&pairs.report), Panel::Chart(spectrum)]])
}

/// What is printed. Collective.
fn output(
    arguments: &Arguments,
    world: &World,
    pairs: &Eigenpairs,
    summary: &Summary<'_>,
    verification: Option<&Verification>,
) -> String {
    let mut own = json!({"eigenvalues": pairs.values, "errors": pairs.errors, "residuals": pairs.residuals});
    own["proved"] = json!(pairs.proved || verification == Some(&Verification::Complete));
    let frequencies = arguments.shows_hertz().then(|| pairs.frequencies());
    frequencies.iter().for_each(|frequencies| own["frequencies"] = json!(frequencies));
    let values = table(
        ["pair", "eigenvalue"],
        [&pairs.values, &pairs.errors, &pairs.residuals],
        pairs.status,
        frequencies.as_deref(),
    );
    let masses = pairs.effective_masses.as_ref().map_or_else(String::new, |masses| {
        own["effective_masses"] = (0..pairs.values.len()).map(|j| masses.fractions.row(j)).collect();
        (own["directions"], own["total_masses"]) = (json!(masses.directions), json!(masses.totals));
        mass_table(masses) + "\n"
    });
    let mut text = format!("{values}\n{masses}{}", summary.text());
    if let Some(verification) = verification {
        own["verified"] = json!(*verification == Verification::Complete);
        own["verification"] = json!(describe(verification));
        text += &format!("verified        {}", describe(verification));
    }
    if arguments.shared.json { summary.json(Some(world), own).to_string() } else { text }
}
