//! What a solver gives: arrays and texts, by name.

use crate::arrays::by_columns;
use crate::boundary::{RIEMSOLVE_FELL_SHORT, RIEMSOLVE_OK, c_string, given, guarded, invalid, text};
use riemsolve::{Block, Eigenpairs, Report, Result, Status};
use std::collections::BTreeMap;
use std::ffi::{CString, c_char, c_int};
use std::mem::MaybeUninit;

struct Array {
    entries: Vec<f64>,
    shape: [usize; 2],
}

/// The result of a solve. It needs none of the matrices and options that it came from.
#[derive(Default)]
pub struct riemsolve_result {
    arrays: BTreeMap<&'static str, Array>,
    texts: BTreeMap<&'static str, CString>,
}

impl riemsolve_result {
    pub fn list(mut self, name: &'static str, entries: Vec<f64>) -> Self {
        self.arrays.insert(name, Array { shape: [entries.len(), 1], entries });
        self
    }

    /// A block that `is_complex` comes as a real form.
    pub fn block(mut self, name: &'static str, block: Block, is_complex: bool) -> Self {
        let shape = [block.rows() >> usize::from(is_complex), block.cols()];
        self.arrays.insert(name, Array { entries: by_columns(&block), shape });
        self
    }

    pub fn text(mut self, name: &'static str, text: &str) -> Self {
        self.texts.insert(name, c_string(text));
        self
    }

    /// With the code for its `status`.
    pub fn finished(self, status: Status, report: &Report) -> (Self, c_int) {
        let result = self
            .text("status", &status.to_string())
            .text("notes", &report.notes.join("\n"))
            .text("method", report.method)
            .text("preconditioner", report.preconditioner)
            .list("iterations", vec![report.counts.iterations as f64]);
        (result, if status.is_success() { RIEMSOLVE_OK } else { RIEMSOLVE_FELL_SHORT })
    }

    pub fn of_pairs(self, pairs: Eigenpairs, is_complex: bool) -> (Self, c_int) {
        let mut result =
            self.list("frequencies", pairs.frequencies()).list("proved", vec![pairs.proved.into()]);
        if let Some(masses) = pairs.effective_masses {
            result =
                result.block("effective_masses", masses.fractions, false).list("total_masses", masses.totals);
            result = result.text("directions", &masses.directions.join(" "));
        }
        result = result
            .list("values", pairs.values)
            .list("errors", pairs.errors)
            .list("residuals", pairs.residuals);
        result.block("vectors", pairs.vectors, is_complex).finished(pairs.status, &pairs.report)
    }
}

unsafe fn named<'r, T>(all: &'r BTreeMap<&'static str, T>, name: *const c_char) -> Result<&'r T> {
    // SAFETY: the caller's contract.
    let name = unsafe { text(name, "the name") }?;
    let names = || Vec::from_iter(all.keys().copied()).join(", ");
    all.get(name)
        .ok_or_else(|| invalid(format!("this result has no \"{name}\" of that kind, but only {}", names())))
}

/// An array of the result, such as "values", "vectors" or "errors", column after column. It is valid until the result is
/// freed. `rows` and `cols` get its shape, unless they are null. An unknown name gives a null pointer and a message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_array(
    result: Option<&riemsolve_result>,
    name: *const c_char,
    rows: Option<&mut MaybeUninit<i64>>,
    cols: Option<&mut MaybeUninit<i64>>,
) -> *const f64 {
    let mut found = (std::ptr::null(), [0; 2]);
    guarded(|| {
        // SAFETY: the caller's contract.
        let array = unsafe { named(&given(result, "the result")?.arrays, name) }?;
        found = (array.entries.as_ptr(), array.shape);
        Ok(RIEMSOLVE_OK)
    });
    for (out, size) in [rows, cols].into_iter().zip(found.1) {
        out.map(|out| out.write(size as i64));
    }
    found.0
}

/// The same for a text, such as "status", or "notes" with one on each line.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn riemsolve_text(
    result: Option<&riemsolve_result>,
    name: *const c_char,
) -> *const c_char {
    let mut found = std::ptr::null();
    guarded(|| {
        // SAFETY: the caller's contract.
        found = unsafe { named(&given(result, "the result")?.texts, name) }?.as_ptr();
        Ok(RIEMSOLVE_OK)
    });
    found
}

#[unsafe(no_mangle)]
pub extern "C" fn riemsolve_result_free(result: Option<Box<riemsolve_result>>) {
    drop(result);
}
