//! Reads and writes matrices.
//!
//! The readers take Matrix Market, Harwell-Boeing and Rutherford-Boeing files; those of NumPy, SciPy, MATLAB, PETSc, Abaqus
//! and CalculiX; METIS graphs, edge lists and plain columns of numbers. Any may be gzipped, and the first three may be in a `.tar.gz` of the SuiteSparse Matrix
//! Collection. The content decides, and not the name. The path `FILE:NAME` names one matrix of several. Errors name the
//! file, the line and the cause.

mod assembly;
mod atomic;
mod binary;
mod boeing;
#[cfg(feature = "collection")]
mod collection;
mod entries;
mod formats;
mod fortran;
mod freedoms;
mod gzip;
mod lines;
mod lists;
mod market;
mod matlab;
mod meaning;
mod metis;
mod mirrors;
mod numpy;
mod petsc;
mod petsc_text;
mod reader;
mod source;
mod table;
mod variables;
mod write;

pub use atomic::AtomicFile;
#[cfg(feature = "collection")]
pub use collection::Collection;
pub use lists::Unknown;
pub use meaning::Format;
pub use reader::Reader;
#[cfg(feature = "mpi")]
pub(crate) use write::write_columns;
pub use write::{write_block, write_complex_block, write_matrix};

use crate::{Block, ComplexBlock, ComplexMatrix, Error, Field, Result, SparseMatrix};
use std::cell::RefCell;
use std::path::Path;

/// What there is to say about one file.
#[derive(Default)]
struct Notes(RefCell<Vec<String>>);

impl Notes {
    fn add(&self, note: impl Into<String>) {
        let (note, mut notes) = (note.into(), self.0.borrow_mut());
        if !notes.contains(&note) {
            notes.push(note);
        }
    }
}

fn not_real() -> Error {
    error!(
        Unsupported,
        "it is complex, and complex matrices are supported only for eigenvalues and singular values"
    )
}

impl<R, C> Field<R, C> {
    /// The real matrix or block. Fails for a complex one.
    pub fn into_real(self) -> Result<R> {
        if let Self::Real(real) = self { Ok(real) } else { Err(not_real()) }
    }
}

/// Reads `Name/Name_{suffix}.mtx` from an archive of the collection, such as the `E` or `B` of a
/// control model; `None` if the archive has no such matrix.
pub fn read_companion(archive: impl AsRef<Path>, suffix: &str) -> Result<Option<SparseMatrix>> {
    Reader::new()
        .real_only()
        .member(archive.as_ref(), Some(suffix), meaning::Role::Unknown)?
        .map(Field::into_real)
        .transpose()
}

/// Reads a real sparse matrix. A symmetric file gives both triangles, and duplicates are added. Two files that name their
/// unknowns need [`Reader::pencil`].
pub fn read_matrix(path: impl AsRef<Path>) -> Result<SparseMatrix> {
    Reader::new().real_only().matrix(path)?.into_real()
}

/// Reads a real dense block, from a file in any of the formats.
pub fn read_block(path: impl AsRef<Path>) -> Result<Block> {
    Reader::new().real_only().block(path)?.into_real()
}

/// As [`read_matrix`], for a file that may be complex. The result is an operator either way.
pub fn read_any_matrix(path: impl AsRef<Path>) -> Result<Field<SparseMatrix, ComplexMatrix>> {
    Reader::new().matrix(path)
}

/// As [`read_block`], for a file that may be complex.
pub fn read_any_block(path: impl AsRef<Path>) -> Result<Field<Block, ComplexBlock>> {
    Reader::new().block(path)
}
