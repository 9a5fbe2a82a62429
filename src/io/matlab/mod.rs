//! MATLAB's MAT-files up to version 7, read in one pass. Only a variable that may be the wanted one is kept.

mod level4;
mod level5;

use super::assembly::{Assembly, Order};
use super::binary::Numbers;
use super::entries::Symmetry;
use super::lines::printable;
use super::variables;
use crate::Result;
use num_complex::Complex64;
use std::io::Read;

/// Where the SuiteSparse Matrix Collection keeps its matrix.
const COLLECTION: &str = "Problem.A";

enum Layout {
    Dense,
    /// Each entry's row, and where each column starts.
    Columns(Numbers, Numbers),
    /// Rows, columns and parts of so many entries, in one list after another.
    Triplets(usize),
}

struct Data {
    layout: Layout,
    real: Numbers,
    imaginary: Option<Numbers>,
    complex: bool,
    /// A logical sparse matrix, whose values are all 1 however they are stored.
    pattern: bool,
}

/// A matrix of numbers.
struct Variable {
    name: String,
    shape: [usize; 2],
    data: Option<Data>,
}

struct Search<'a> {
    name: Option<&'a str>,
    found: Vec<Variable>,
    /// Whether a matrix of more than one number has been found.
    has_matrix: bool,
}

impl Search<'_> {
    /// Whether the name that was asked for is `name`, or that of a field which ends so.
    fn ends(&self, name: &str) -> bool {
        self.name
            .and_then(|end| name.strip_suffix(end))
            .is_some_and(|start| start.is_empty() || start.ends_with('.'))
    }

    fn wants(&self, name: &str) -> bool {
        if self.name.is_some() { self.ends(name) } else { !self.has_matrix || name == COLLECTION }
    }

    fn add(&mut self, variable: Variable) {
        self.has_matrix |= variable.is_matrix();
        self.found.push(variable);
    }

    fn choice(&self) -> Option<(&Variable, &Data)> {
        let only = |test: &dyn Fn(&Variable) -> bool| {
            let mut passing = self.found.iter().filter(|variable| test(variable));
            passing.next().filter(|_| passing.next().is_none())
        };
        let chosen =
            only(&|variable| variable.name == self.name.unwrap_or(COLLECTION)).or_else(|| {
                match self.name {
                    Some(_) => only(&|variable| self.ends(&variable.name)),
                    None => only(&Variable::is_matrix).or(only(&|_| true)),
                }
            })?;
        Some((chosen, chosen.data.as_ref()?))
    }
}

impl Variable {
    fn is_matrix(&self) -> bool {
        self.shape[0].saturating_mul(self.shape[1]) > 1
    }

    fn assemble(&self, data: &Data, assembly: &mut Assembly<'_>) -> Result<()> {
        let (Data { layout, real, imaginary, .. }, [rows, cols]) = (data, self.shape);
        let stored = imaginary.as_ref().map_or(real.len(), |imaginary| imaginary.len().min(real.len()));
        let value =
            |at: usize| Complex64::new(real.get(at), imaginary.as_ref().map_or(0.0, |parts| parts.get(at)));
        assembly.expect_complex(data.complex)?;
        match layout {
            Layout::Dense => {
                ensure!(
                    rows.checked_mul(cols) == Some(stored),
                    Format,
                    "it is {rows} × {cols}, but has {stored} values"
                );
                assembly.fill(self.shape, Order::Columns, value)
            }
            Layout::Columns(indices, starts) => {
                let stored = if data.pattern { indices.len() } else { stored };
                assembly.begin(self.shape, Symmetry::General, stored)?;
                starts.expand(cols, stored, |col, at| {
                    assembly
                        .put([indices.index(at)?, col], if data.pattern { Complex64::ONE } else { value(at) })
                })
            }
            &Layout::Triplets(count) => {
                assembly.begin(self.shape, Symmetry::General, count)?;
                (0..count).try_for_each(|at| {
                    let [row, col, re, im] = [0, 1, 2, 3].map(|list| list * (count + 1) + at);
                    let value = Complex64::new(real.get(re), if data.complex { real.get(im) } else { 0.0 });
                    assembly.push([real.index(row)?, real.index(col)?], value, 0)
                })
            }
        }
    }
}

/// Whether a file that begins with `head` is a MAT-file.
pub(super) fn is_file(head: &[u8]) -> bool {
    level5::header(head).is_some() || level4::header(head).is_some()
}

/// Reads the variable or field `name`; without one, the collection's matrix or the only one.
pub(super) fn read(
    head: &[u8],
    reader: &mut dyn Read,
    name: Option<&str>,
    assembly: &mut Assembly<'_>,
) -> Result<()> {
    let mut search = Search { name, found: Vec::new(), has_matrix: false };
    if level4::header(head).is_some() {
        level4::read(reader, &mut search)?
    } else {
        level5::read(reader, &mut search)?
    }
    let describe = |Variable { name, shape: [rows, cols], .. }: &Variable| {
        format!("{} ({rows} × {cols})", printable(name.as_bytes()))
    };
    let (variable, data) =
        search.choice().ok_or_else(|| variables::unclear(name, search.found.iter().map(describe)))?;
    variable.assemble(data, assembly).map_err(|error| error.at(printable(variable.name.as_bytes())))
}

/// A name that may be padded with zeros.
fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
