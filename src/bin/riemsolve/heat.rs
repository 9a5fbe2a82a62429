//! `riemsolve heat`.

use crate::model::Model;
use crate::plot::{Chart, Panel};
use crate::summary::bytes;
use crate::world::World;
use crate::{Success, console, reduce};
use riemsolve::{Block, Result};
use serde_json::json;
use std::time::Instant;

/// Points along each side by default: Penzl's rod, and a plate and a cube that take about a second.
const DEFAULT_SIZES: [usize; 3] = [500, 300, 40];
const MODES_DRAWN: usize = 4;
/// Samples along a rod, and along each side of a picture.
const SAMPLES: [usize; 2] = [400, 34];

#[derive(clap::Args)]
pub struct Arguments {
    /// 1 for Penzl's rod, 2 for a plate, 3 for a cube
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=3))]
    dim: u8,
    /// Interior points along each side [default: 500, 300 or 40]
    #[arg(long, value_name = "POINTS_PER_SIDE")]
    size: Option<usize>,
    #[command(flatten)]
    aim: reduce::Aim,
    #[command(flatten)]
    solver: crate::lyap::Solver,
}

/// The rows to draw: the rod, the plate, or the cut through the middle of the cube that crosses
/// its heated face.
fn samples(dimensions: usize, size: usize) -> Vec<usize> {
    let count = SAMPLES[usize::from(dimensions > 1)].min(size);
    let along = || (0..count).map(move |at| at * size / count);
    match dimensions {
        1 => along().collect(),
        2 => along().flat_map(|y| along().map(move |x| x + size * y)).collect(),
        _ => along().flat_map(|z| along().map(move |x| x + size * (size / 2 + size * z))).collect(),
    }
}

fn pictures(dimensions: usize, modes: &Block) -> Vec<Panel> {
    let drawn = 0..modes.cols().min(MODES_DRAWN);
    if dimensions == 1 {
        let position = |at: usize| (at as f64 + 0.5) / modes.rows() as f64;
        let line = |chart: Chart, j: usize| {
            chart.line(&format!("mode {}", j + 1), (0..).map(position).zip(modes.column(j)))
        };
        return vec![Panel::Chart(
            drawn.fold(Chart::new("Leading heat modes", "position along the rod", "temperature"), line),
        )];
    }
    let cut = if dimensions == 3 { ", middle cut" } else { "" };
    drawn
        .map(|j| Panel::Picture { title: format!("Heat mode {}{cut}", j + 1), values: modes.column(j) })
        .collect()
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let (solver, dimensions, started) = (&arguments.solver, usize::from(arguments.dim), Instant::now());
    let size = arguments.size.unwrap_or(DEFAULT_SIZES[dimensions - 1]);
    arguments.aim.check_outputs(world)?;
    solver.check_outputs(world)?;
    let (model, source) = world.heat(dimensions, size)?;
    let n = model.a.rows();
    let blocks = solver.shared.read_blocks(world, n, false)?;
    let solved = solver.solve((&model.a, &model.b), &source, &blocks, started)?;
    let (factor, dense) = (8.0 * n as f64 * solved.gramian.factor.cols() as f64, 8.0 * (n as f64).powi(2));
    let peak =
        world.peak_memory().map_or_else(String::new, |peak| format!("; {} at the peak", bytes(peak as f64)));
    let mut lines = format!(
        "unknowns        {n}\nmemory          {} for Y, against {} for a dense X{peak}\n",
        bytes(factor),
        bytes(dense)
    );
    let mut own = json!({"unknowns": n, "factor_bytes": factor, "dense_bytes": dense});
    let (mut panels, mut outcome) = (Vec::new(), Ok(true));
    if arguments.aim.is_given() {
        // The output is the temperature where the heat goes in.
        let model = Model { a: model.a.scaled(-1.0), e: model.b, c: source.transpose(), b: source };
        let small = arguments.aim.solve(&model, &solver.shared, &blocks)?;
        small.report.notes.iter().for_each(|note| console::note(&format!("note: {note}")));
        let (keys, text) = reduce::describe(&small);
        keys.as_object().into_iter().flatten().for_each(|(key, value)| own[key] = value.clone());
        own["reduction_status"] = json!(small.status.to_string());
        lines += &format!("reduction       {}\n{text}", small.status);
        panels = reduce::panels(&small);
        outcome = arguments.aim.write(world, &small).map(|()| small.status.is_success());
    }
    let rows = |modes: &Block| vec![pictures(dimensions, modes), panels];
    Ok(solver.report(world, &solved, (own, lines), &samples(dimensions, size), rows)? & outcome?)
}
