//! `riemsolve bench`. Each problem runs in a process of its own, which gives it its own peak
//! memory and keeps its failure from ending the run.

mod arguments;
mod measure;
mod problem;

pub use arguments::Arguments;

use crate::plot::{self, Panel};
use crate::summary::bytes;
use crate::{Success, console};
use riemsolve::{Error, ErrorKind, Result, io};
use serde_json::{Value, json};
use std::process::{Command, Stdio};

fn run_apart(name: &str) -> Value {
    let launch = || {
        Command::new(std::env::current_exe()?)
            .arg("bench")
            .arg(format!("--only={name}"))
            .args(std::env::args_os().skip(1).skip_while(|word| word != "bench").skip(1))
            .env("RAYON_NUM_THREADS", rayon::current_num_threads().to_string())
            .stderr(Stdio::inherit())
            .output()
    };
    let outcome = launch().map_err(|cause| format!("it cannot be started: {cause}")).and_then(|output| {
        serde_json::from_slice(&output.stdout).map_err(|_| format!("it ended with {}", output.status))
    });
    outcome.unwrap_or_else(|cause| failure(name, &cause))
}

fn failure(name: &str, cause: &str) -> Value {
    json!({"problem": name, "status": "error", "error": cause})
}

fn seconds(result: &Value) -> Option<f64> {
    Some(result["seconds"]["setup"].as_f64()? + result["seconds"]["solve"].as_f64()?)
}

const HEADINGS: [&str; 13] = [
    "n", "size", "forecast", "seconds", "set-up", "precond", "products", "dense", "memory", "iter", "A cols",
    "M cols", "residual",
];

fn line(width: usize, name: &str, cells: [String; 13], end: &str) -> String {
    format!("{name:<width$} {} {end}", cells.map(|cell| format!("{cell:>9}")).concat())
}

fn row(width: usize, name: &str, result: &Value) -> String {
    let text = |key: &str| result[key].as_str().unwrap_or_default();
    let Some(total) = seconds(result) else { return format!("{name:<width$}  error: {}", text("error")) };
    let (time, phases, products) = (
        |value: &Value| format!("{:.3}", value.as_f64().unwrap_or(0.0)),
        &result["solve_seconds"],
        &result["products"],
    );
    let cells = [
        result["unknowns"].to_string(),
        result["size"].to_string(),
        result["predicted_seconds"].as_f64().map_or_else(String::new, |seconds| format!("{seconds:.3}")),
        time(&json!(total)),
        time(&result["seconds"]["setup"]),
        time(&phases["preconditioner"]),
        time(&phases["products"]),
        time(&phases["dense"]),
        result["peak_memory_bytes"].as_f64().map_or_else(String::new, |peak| format!("{:.0} MB", peak / 1e6)),
        result["iterations"].to_string(),
        products["a"].to_string(),
        products["preconditioner"].to_string(),
        format!("{:.1e}", result["residual"].as_f64().unwrap_or(f64::NAN)),
    ];
    line(width, name, cells, &format!(" {}, {}", text("status"), text("preconditioner")))
}

pub fn run(arguments: &Arguments) -> Result<Success> {
    if let Some(name) = &arguments.only {
        let result =
            problem::load(name, arguments).and_then(|problem| measure::measure(name, &problem, arguments));
        return console::print(&result.unwrap_or_else(|error| failure(name, &error.to_string())).to_string())
            .map(|()| true);
    }
    let names = problem::expand(&arguments.problems)?;
    if let Some(folder) = &arguments.export {
        let [name] = &names[..] else {
            return Err(Error::new(ErrorKind::InvalidOption, "--export takes exactly one problem"));
        };
        return problem::load(name, arguments)?.export(folder).map(|()| true);
    }
    arguments.plot.as_ref().map(io::AtomicFile::create).transpose()?;
    let show = |text: String| if arguments.json { Ok(()) } else { console::print(&text) };
    let labels: Vec<String> = names.iter().map(|name| problem::label(name)).collect();
    let width = labels.iter().map(String::len).max().unwrap_or(0).max("problem".len());
    show(line(width, "problem", HEADINGS.map(String::from), " outcome"))?;
    let mut results = Vec::new();
    for (name, label) in names.iter().zip(&labels) {
        results.push(run_apart(name));
        show(row(width, label, &results[results.len() - 1]))?;
    }
    if arguments.json {
        console::print(&json!({"threads": rayon::current_num_threads(), "problems": results}).to_string())?;
    }
    if let Some(path) = &arguments.plot {
        let panel = |title: &str, value: &dyn Fn(&Value) -> Option<f64>, remark: &dyn Fn(f64) -> String| {
            let bar = |(label, result): (&String, &Value)| {
                (
                    label.clone(),
                    value(result).unwrap_or(0.0),
                    value(result).map_or_else(|| "failed".into(), remark),
                )
            };
            Panel::Bars { title: title.into(), bars: labels.iter().zip(&results).map(bar).collect() }
        };
        let time = panel("Set-up and solve", &seconds, &|seconds| format!("{seconds:.2} s"));
        plot::save(
            path,
            &[&[time, panel("Peak memory", &|result| result["peak_memory_bytes"].as_f64(), &bytes)]],
        )?;
    }
    Ok(results.iter().all(|result| matches!(result["status"].as_str(), Some("converged" | "rounding_limit"))))
}
