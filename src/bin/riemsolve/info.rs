//! `riemsolve info`.

use crate::{Success, console};
use riemsolve::{Result, io};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A Matrix Market, Harwell-Boeing or Rutherford-Boeing file, plain, gzipped or in a .tar.gz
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

pub fn run(arguments: &Arguments) -> Result<Success> {
    let matrix = io::read_matrix(&arguments.file)?;
    let diagonal = || matrix.triplets().filter(|(i, j, _)| i == j).map(|(_, _, value)| value);
    let (positive, stored) = (diagonal().filter(|&value| value > 0.0).count(), diagonal().count());
    let facts = [
        ("rows", json!(matrix.rows())),
        ("columns", json!(matrix.cols())),
        ("nonzeros", json!(matrix.nonzeros())),
        ("sum", json!(compensated_sum(matrix.triplets().map(|(_, _, value)| value)))),
        ("symmetric", json!(matrix.is_symmetric())),
        ("diagonal_positive", json!(positive)),
        ("diagonal_zero", json!(matrix.rows().min(matrix.cols()) - stored)),
        ("diagonal_negative", json!(stored - positive)),
    ];
    let text = match arguments.json {
        true => serde_json::Value::from_iter(facts).to_string(),
        false => {
            facts.iter().map(|(name, value)| format!("{:<19}{value}\n", name.replace('_', " "))).collect()
        }
    };
    console::print(&text).map(|()| true)
}
