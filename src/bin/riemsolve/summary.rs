//! What every solver reports, as JSON and in words.

use crate::world::{World, own_peak_memory};
use riemsolve::{EffectiveMasses, Report, Status};
use serde_json::{Value, json};

pub fn bytes(bytes: f64) -> String {
    indicatif::DecimalBytes(bytes as u64).to_string()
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

/// A line for each value, with its bound, its residual and perhaps its frequency.
pub fn table(
    [item, name]: [&str; 2],
    [values, errors, residuals]: [&[f64]; 3],
    status: Status,
    hertz: Option<&[f64]>,
) -> String {
    let width = item.len().max(5);
    let row = |j: usize| {
        let value = supported(values[j], errors[j], status.is_success());
        let frequency = hertz.map_or_else(String::new, |hertz| {
            let decimals =
                if hertz[j] == 0.0 { 0.0 } else { (5.0 - hertz[j].abs().log10().floor()).clamp(0.0, 12.0) }
                    as usize;
            format!("  {:>14.decimals$}", hertz[j])
        });
        format!("{:>width$}  {value:>22}  {:>11.1e}  {:>9.1e}{frequency}\n", j + 1, errors[j], residuals[j])
    };
    let (rows, last) = (
        (0..values.len()).map(row).collect::<String>(),
        hertz.map_or_else(String::new, |_| format!("  {:>14}", "hertz")),
    );
    format!("{item:>width$}  {name:>22}  {:>11}  {:>9}{last}\n{rows}", "error bound", "residual")
}

/// A line for each mode, with its effective masses and their running totals in per cent; and then the whole masses.
pub fn mass_table(masses: &EffectiveMasses) -> String {
    let line = |first: &str, cells: &mut dyn Iterator<Item = [String; 2]>| {
        format!("{first:>5}{}", cells.map(|[own, sum]| format!("  {own:>9} {sum:>6}")).collect::<String>())
            .trim_end()
            .to_owned()
            + "\n"
    };
    let (mut text, mut sums) = (
        line("pair", &mut masses.directions.iter().map(|name| [format!("{name}, %"), "sum".into()])),
        vec![0.0; masses.totals.len()],
    );
    for j in 0..masses.fractions.rows() {
        let own = masses.fractions.row(j);
        sums.iter_mut().zip(own).for_each(|(sum, fraction)| *sum += fraction);
        text += &line(
            &(j + 1).to_string(),
            &mut own
                .iter()
                .zip(&sums)
                .map(|(own, sum)| [own, sum].map(|share| format!("{:.2}", 100.0 * share))),
        );
    }
    text + &line("mass", &mut masses.totals.iter().map(|total| [format!("{total:.3e}"), String::new()]))
}

/// Seconds that a command spent around its solver.
#[derive(Clone, Copy, Default)]
pub struct Around {
    pub read: f64,
    pub setup: f64,
    /// Everything between reading and writing, `setup` and the solver included.
    pub work: f64,
}

pub struct Summary<'a> {
    pub status: Status,
    pub report: &'a Report,
    pub around: Around,
}

impl Summary<'_> {
    fn setup_and_solve(&self) -> (f64, f64) {
        let setup = self.around.setup + self.report.seconds.setup;
        (setup, (self.around.work - setup).max(0.0))
    }

    pub fn print_notes(&self) {
        self.report.notes.iter().for_each(|note| crate::console::note(&format!("note: {note}")));
    }

    /// The shared keys, then the command's `own`.
    pub fn json(&self, world: Option<&World>, own: Value) -> Value {
        let (Report { counts, seconds, .. }, (setup, solve)) = (self.report, self.setup_and_solve());
        let mut object = json!({"status": self.status.to_string()});
        let shared = json!({
            "method": self.report.method,
            "iterations": counts.iterations,
            "inner_iterations": counts.inner_iterations,
            "preconditioner": self.report.preconditioner,
            "preconditioner_reason": self.report.reason,
            "notes": ([world.map_or_else(Vec::new, World::notes), self.report.notes.clone()].concat()),
            "seconds": {"read": self.around.read, "setup": setup, "solve": solve},
            "predicted_seconds": self.report.predicted_seconds,
            "solve_seconds": {"preconditioner": seconds.preconditioner, "products": seconds.products, "dense": seconds.dense},
            "products": {"a": counts.a_products, "b": counts.b_products, "preconditioner": counts.preconditioner_columns},
            "factorizations": counts.factorizations,
            "peak_memory_bytes": world.map_or_else(own_peak_memory, World::peak_memory),
        });
        let traffic = world.and_then(World::traffic).map(|traffic| json!({"mpi": traffic}));
        for (key, value) in
            [Some(own), Some(shared), traffic].iter().flatten().filter_map(Value::as_object).flatten()
        {
            object[key] = value.clone();
        }
        object
    }

    pub fn text(&self) -> String {
        let (counts, (setup, solve)) = (self.report.counts, self.setup_and_solve());
        let advice = match self.status {
            Status::RoundingLimit => ": the tolerance is below what double precision allows here",
            Status::IterationLimit => ": NOT converged; raise --max-iter, or go on with --start",
            Status::RankLimit => ": NOT converged; the tolerance needs a higher rank",
            Status::Stalled => ": NOT converged; try another --precond",
            Status::Interrupted => ": NOT converged; go on with --start",
            Status::PrecisionLimit => ": NOT solved; double precision cannot settle it",
            _ => "",
        };
        format!(
            "status          {}{advice}\niterations      {} outer, {} inner, by {}\npreconditioner  {} ({})\nseconds         {:.3} read, {setup:.3} set-up, {solve:.3} solve\n",
            self.status,
            counts.iterations,
            counts.inner_iterations,
            self.report.method,
            self.report.preconditioner,
            self.report.reason,
            self.around.read
        )
    }
}
