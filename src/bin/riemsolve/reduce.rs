//! `riemsolve reduce`, and what `heat` shares with it.

use crate::model::{Files, Model};
use crate::options::{Blocks, Shared};
use crate::plot::{self, Chart, Panel};
use crate::summary::{Around, Summary};
use crate::world::World;
use crate::{Success, console};
use riemsolve::{Error, ErrorKind, Reduce, ReducedModel, Result, io};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::time::Instant;

const FILES: [&str; 3] = ["A.mtx", "B.mtx", "C.mtx"];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    aim: Aim,
    #[command(flatten)]
    shared: Shared,
}

#[derive(clap::Args)]
pub struct Aim {
    /// The number of states of the reduced model
    #[arg(long, value_name = "R", conflicts_with = "error")]
    order: Option<usize>,
    /// The bound on the H∞ error, relative to the first Hankel value [default: 1e-4]
    #[arg(long, allow_negative_numbers = true)]
    error: Option<f64>,
    /// Write the reduced model's A.mtx, B.mtx and C.mtx here; its E is the identity
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

impl Aim {
    pub fn is_given(&self) -> bool {
        self.order.is_some() || self.error.is_some() || self.out.is_some()
    }

    /// Makes the folder, and finds an unwritable file in it before any work is done.
    pub fn check_outputs(&self, world: &World) -> Result<()> {
        let Some(folder) = &self.out else { return Ok(()) };
        world.once(|| {
            std::fs::create_dir_all(folder).map_err(|cause| {
                Error::new(ErrorKind::Io, format!("{}: cannot be created: {cause}", folder.display()))
            })
        })?;
        world.check_outputs(&FILES.map(|name| Some(folder.join(name))).each_ref())
    }

    pub fn solve(&self, model: &Model, flags: &Shared, blocks: &Blocks) -> Result<ReducedModel> {
        let mut request = flags.request(model.e.as_ref().map(|e| e as _), blocks);
        (request.order, request.error) = (self.order, self.error);
        let solver = Reduce::new(&model.a, &model.b, &model.c).request(request);
        // The bar can only guess at the residual that will do.
        solver.observer(console::observer(flags.tol.unwrap_or(1e-6), "columns")).solve()
    }

    pub fn write(&self, world: &World, small: &ReducedModel) -> Result<()> {
        let Some(folder) = &self.out else { return Ok(()) };
        let mut files = FILES.iter().zip([&small.a, &small.b, &small.c]);
        world.once(|| files.try_for_each(|(name, block)| io::write_block(folder.join(name), block)))
    }
}

/// A reduced model's keys, and its lines of text.
pub fn describe(small: &ReducedModel) -> (Value, String) {
    let (values, bound) = (&small.hankel_values, small.error_bound);
    let keys = json!({"hankel_values": values, "order": small.order(), "error_bound": bound, "h2_norm": small.h2_norm});
    let relative = values
        .first()
        .map_or_else(String::new, |first| format!(", {:.1e} of the first Hankel value", bound / first));
    let lines = format!(
        "order           {}\nH∞ error        at most {bound:.3e}{relative}\nH2 norm         {:.4e}\n",
        small.order(),
        small.h2_norm
    );
    (keys, lines)
}

/// The Hankel values, and the response with its error beside the bound.
pub fn panels(small: &ReducedModel) -> Vec<Panel> {
    let values = || (1..).map(f64::from).zip(small.hankel_values.iter().copied());
    let hankel = Chart::new("Hankel singular values", "index", "value").logarithmic();
    let hankel =
        hankel.dots("kept", values().take(small.order())).dots("left out", values().skip(small.order()));
    let samples = || {
        small
            .response
            .iter()
            .filter(|sample| sample.frequency > 0.0)
            .map(|sample| (sample.frequency.log10(), sample))
    };
    let response = Chart::new("Frequency response", "log₁₀ of the angular frequency", "spectral norm")
        .logarithmic()
        .line("model", samples().map(|(x, sample)| (x, sample.gain)))
        .line("error", samples().map(|(x, sample)| (x, sample.error)))
        .line("bound", samples().map(|(x, _)| (x, small.error_bound)));
    vec![Panel::Chart(hankel.falling()), Panel::Chart(response.falling())]
}

/// The values that are kept, and the first that is not.
fn table(small: &ReducedModel) -> String {
    let row = |(j, value): (usize, &f64)| match j < small.order() {
        true => format!("{:>5}  {value:>12.4e}\n", j + 1),
        false => format!("{:>5}  {value:>12.1e}  left out\n", j + 1),
    };
    let rows: String = small.hankel_values.iter().take(small.order() + 1).enumerate().map(row).collect();
    format!("state  Hankel value\n{rows}")
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (flags, aim, started) = (&arguments.shared, &arguments.aim, Instant::now());
    aim.check_outputs(world)?;
    world.check_outputs(&[&flags.plot])?;
    let model = arguments.files.read(world)?;
    let blocks = flags.read_blocks(world, model.a.rows(), false)?;
    let (read, started) = (started.elapsed().as_secs_f64(), Instant::now());
    let small = aim.solve(&model, flags, &blocks).map_err(|error| arguments.files.name(error))?;
    let around = Around { read, setup: 0.0, work: started.elapsed().as_secs_f64() };
    let (summary, (keys, lines)) =
        (Summary { status: small.status, report: &small.report, around }, describe(&small));
    summary.print_notes();
    let (object, text) =
        (summary.json(Some(world), keys), format!("{}\n{lines}{}", table(&small), summary.text()));
    // The result is printed even if a file then cannot be written.
    let written = aim.write(world, &small);
    world.once(|| {
        console::print(&if flags.json { object.to_string() } else { text })?;
        flags.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &[&panels(&small)]))
    })?;
    written.map(|()| small.status.is_success())
}
