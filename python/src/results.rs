//! Results as dictionaries, which `riemsolve._results` turns into its classes.

use crate::arrays::Array;
use pyo3::prelude::*;
use riemsolve::{Eigenpairs, Progress, Report, Status, Verification};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

type Step = (usize, f64, f64, f64, usize);

pub fn history_entry(progress: &Progress) -> Step {
    (progress.iteration, progress.residual, progress.cost, progress.omega, progress.size)
}

#[derive(IntoPyObject)]
pub struct Run {
    status: String,
    method: &'static str,
    preconditioner: &'static str,
    reason: String,
    notes: Vec<String>,
    history: Vec<Step>,
    counts: BTreeMap<&'static str, usize>,
    seconds: BTreeMap<&'static str, f64>,
}

impl Run {
    pub fn new(status: Status, report: Report) -> Self {
        let Report { method, preconditioner, reason, notes, history, counts, seconds, .. } = report;
        let counts = BTreeMap::from([
            ("iterations", counts.iterations),
            ("inner_iterations", counts.inner_iterations),
            ("a_products", counts.a_products),
            ("b_products", counts.b_products),
            ("preconditioner_columns", counts.preconditioner_columns),
            ("factorizations", counts.factorizations),
        ]);
        let seconds = BTreeMap::from([
            ("setup", seconds.setup),
            ("preconditioner", seconds.preconditioner),
            ("products", seconds.products),
            ("dense", seconds.dense),
        ]);
        Self {
            status: status.to_string(),
            method,
            preconditioner,
            reason,
            notes,
            history: history.iter().map(history_entry).collect(),
            counts,
            seconds,
        }
    }
}

/// Eigenpairs have one block, and singular triplets two.
#[derive(IntoPyObject)]
pub struct Spectrum {
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
    pub residuals: Vec<f64>,
    pub blocks: Vec<Array>,
    /// The fractions, the totals and the directions of effective masses.
    pub masses: Option<(Array, Vec<f64>, Vec<&'static str>)>,
    pub proved: bool,
    /// Whether a verification has shown the values to be complete, and its finding in words.
    pub verified: Option<bool>,
    pub verification: Option<String>,
    pub run: Run,
}

impl Spectrum {
    /// With the finding of a verification, if there was one.
    pub fn of_pairs(pairs: Eigenpairs, is_complex: bool, found: Option<Verification>) -> Self {
        let status =
            if matches!(found, Some(Verification::Skipped(_))) { Status::Stalled } else { pairs.status };
        Self {
            values: pairs.values,
            errors: pairs.errors,
            residuals: pairs.residuals,
            blocks: vec![Array::new(pairs.vectors, is_complex)],
            masses: pairs
                .effective_masses
                .map(|masses| (Array::new(masses.fractions, false), masses.totals, masses.directions)),
            proved: pairs.proved || found == Some(Verification::Complete),
            verified: found.as_ref().map(|found| *found == Verification::Complete),
            verification: found.map(|found| found.to_string()),
            run: Run::new(status, pairs.report),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Factor {
    pub factor: Array,
    pub residual: f64,
    pub negated: bool,
    pub transposed: bool,
    pub run: Run,
}

#[derive(IntoPyObject)]
pub struct Regulator {
    pub factor: Array,
    pub feedback: Array,
    pub residual: f64,
    pub run: Run,
}

#[derive(IntoPyObject)]
pub struct Reduced {
    /// A, B, C, and the right and left bases.
    pub blocks: Vec<Array>,
    pub hankel_values: Vec<f64>,
    pub error_bound: f64,
    pub h2_norm: f64,
    pub response: Vec<[f64; 3]>,
    pub run: Run,
}

/// A preconditioner that is built once, for any number of solves: pass it as `reuse`.
#[pyclass(frozen, module = "riemsolve")]
pub struct Prepared(pub Arc<Mutex<riemsolve::Prepared>>);

impl Prepared {
    pub fn new(prepared: riemsolve::Prepared) -> Self {
        Self(Arc::new(Mutex::new(prepared)))
    }
}
