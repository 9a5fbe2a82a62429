//! `riemsolve info`.

use crate::world::World;
use crate::{Success, console};
use riemsolve::{Complex64, Field, Result};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// Matrix Market, Rutherford-Boeing, .npz, .npy, .mat, PETSc, Abaqus, CalculiX or an edge list; FILE:NAME picks a variable
    file: PathBuf,
    /// Print one JSON object and nothing else
    #[arg(long)]
    json: bool,
}

/// Neumaier's sum: the entries of a stiffness matrix nearly cancel.
fn compensated_sum(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, lost) = values.fold((0.0f64, 0.0), |(sum, lost), value| {
        let next = sum + value;
        (next, lost + if sum.abs() >= value.abs() { (sum - next) + value } else { (value - next) + sum })
    });
    sum + lost
}

pub fn run(arguments: &Arguments, world: &World) -> Result<Success> {
    let started = std::time::Instant::now();
    let matrix = world.read_matrix(&arguments.file)?;
    let run =
        [("notes", json!(world.notes())), ("seconds", json!({"read": started.elapsed().as_secs_f64()}))];
    let entries = || -> Box<dyn Iterator<Item = (usize, usize, Complex64)>> {
        match &matrix {
            Field::Real(matrix) => Box::new(matrix.triplets().map(|(i, j, value)| (i, j, value.into()))),
            Field::Complex(matrix) => Box::new(matrix.triplets()),
        }
    };
    let diagonal = |sign: f64| entries().filter(|&(i, j, value)| i == j && sign * value.re > 0.0).count();
    let ((rows, cols), positive, negative) = (matrix.shape(), diagonal(1.0), diagonal(-1.0));
    let symmetric = match &matrix {
        Field::Real(matrix) => matrix.is_symmetric(),
        Field::Complex(matrix) => matrix.is_hermitian(),
    };
    let mut facts = vec![
        ("rows", json!(rows)),
        ("columns", json!(cols)),
        ("nonzeros", json!(entries().count())),
        ("sum", json!(compensated_sum(entries().map(|(_, _, value)| value.re)))),
        ("sum_of_magnitudes", json!(compensated_sum(entries().map(|(_, _, value)| value.norm())))),
        ("symmetric", json!(symmetric)),
        ("diagonal_positive", json!(positive)),
        ("diagonal_zero", json!(rows.min(cols) - positive - negative)),
        ("diagonal_negative", json!(negative)),
    ];
    if let Field::Complex(_) = matrix {
        facts.extend([
            ("complex", json!(true)),
            ("imaginary_sum", json!(compensated_sum(entries().map(|(_, _, value)| value.im)))),
        ]);
    }
    let text = match arguments.json {
        true => serde_json::Value::from_iter(facts.into_iter().chain(run)).to_string(),
        false => {
            facts.iter().map(|(name, value)| format!("{:<19}{value}\n", name.replace('_', " "))).collect()
        }
    };
    console::print(&text).map(|()| true)
}
