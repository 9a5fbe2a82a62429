//! The file readers and the Laplacian. Matrices go to Python as lists of entries.

use crate::arrays::Array;
use crate::bridge::Session;
use crate::operands::{Described, Matrix, Operand};
use crate::request::named;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use riemsolve::io::{Format, Reader};
use riemsolve::{Block, Complex64, Field};
use std::path::PathBuf;

#[derive(IntoPyObject)]
pub struct Entries {
    shape: (usize, usize),
    /// A row for each: its row, its column, its real part and perhaps its imaginary part.
    entries: Array,
}

impl Entries {
    fn of(matrix: &Matrix) -> Self {
        let listed: Vec<(usize, usize, Complex64)> = match matrix {
            Field::Real(matrix) => matrix.triplets().map(|(i, j, value)| (i, j, value.into())).collect(),
            Field::Complex(matrix) => matrix.triplets().collect(),
        };
        let part = |at: usize, part: usize| {
            [listed[at].0 as f64, listed[at].1 as f64, listed[at].2.re, listed[at].2.im][part]
        };
        let parts = if matches!(matrix, Field::Real(_)) { 3 } else { 4 };
        Self { shape: matrix.shape(), entries: Array::new(Block::from_fn(listed.len(), parts, part), false) }
    }
}

#[derive(IntoPyObject)]
pub struct Files {
    matrices: Vec<Entries>,
    block: Option<Array>,
    /// What each row stands for: a node and its degree of freedom, or a name.
    unknowns: Option<Vec<(i64, Option<u32>)>>,
    names: Option<Vec<String>>,
    notes: Vec<String>,
}

/// `role` is `block`, `symmetric`, `general`, or anything else where nothing is known.
#[pyfunction]
pub fn read(
    py: Python<'_>,
    path: PathBuf,
    mass: Option<PathBuf>,
    role: &str,
    format: &str,
) -> PyResult<Files> {
    let mut reader = Reader::new();
    reader.set_format(named("format", format, Format::NAMES)?);
    Session::new(py, 0).wait_for(|| {
        let mut block = None;
        let matrices = match (mass, role) {
            (Some(mass), _) => <[Matrix; 2]>::from(reader.pencil(path, mass)?).into(),
            (_, "symmetric") => vec![reader.symmetric_matrix(path)?],
            (_, "general") => vec![reader.general_matrix(path)?],
            (_, "block") => {
                block = Some(match reader.block(path)? {
                    Field::Real(block) => Array::new(block, false),
                    Field::Complex(block) => Array::new(block.into_real_form(), true),
                });
                Vec::new()
            }
            _ => vec![reader.matrix(path)?],
        };
        Ok(Files {
            matrices: matrices.iter().map(Entries::of).collect(),
            block,
            unknowns: reader
                .unknowns()
                .map(|unknowns| unknowns.map(|unknown| (unknown.node, unknown.dof)).collect()),
            names: reader.names().map(Vec::from),
            notes: reader.notes().into(),
        })
    })
}

/// Those in the `.dof` beside a CalculiX matrix, whose own file only counts its rows.
#[pyfunction]
pub fn freedoms(py: Python<'_>, path: PathBuf) -> PyResult<Option<Vec<(i64, u32)>>> {
    Session::new(py, 1).wait_for(|| Reader::new().freedoms(path))
}

#[pyfunction]
pub fn laplacian<'py>(py: Python<'py>, weights: Described<'py>, normalized: bool) -> PyResult<Entries> {
    let mut session = Session::new(py, 0);
    let Operand::Sparse(Field::Real(graph)) = weights.take(&mut session)? else {
        return Err(PyValueError::new_err("a graph needs a real matrix of weights"));
    };
    session.wait_for(|| {
        let laplacian = if normalized { graph.normalized_laplacian() } else { graph.laplacian() };
        Ok(Entries::of(&Field::Real(laplacian?)))
    })
}
