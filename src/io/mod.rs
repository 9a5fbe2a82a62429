//! Reads and writes matrices.
//!
//! The readers take Matrix Market, Harwell-Boeing and Rutherford-Boeing files: plain, gzipped, or
//! in a `.tar.gz` of the SuiteSparse Matrix Collection. They go by a file's content and not by its
//! name. Errors name the file, the line and the cause.

mod assembly;
mod atomic;
mod boeing;
#[cfg(feature = "collection")]
mod collection;
mod fortran;
mod lines;
mod market;
mod source;
mod write;

pub use atomic::AtomicFile;
#[cfg(feature = "collection")]
pub use collection::Collection;
pub use write::{write_block, write_complex_block, write_matrix};
#[cfg(feature = "mpi")]
pub(crate) use write::{write_block_header, write_file, write_values};

use crate::block::Share;
use crate::block::Space;
use crate::{Block, ComplexBlock, ComplexMatrix, Field, Result, SparseMatrix};
use assembly::{Assembly, Content, Numbers, Target};
use source::Member;
use std::path::Path;

/// The content, and whether it is complex.
fn read(
    path: &Path,
    member: Member<'_>,
    wanted: (Target, Numbers),
    share: Share<'_>,
) -> Result<Option<(Content, bool)>> {
    let content = source::with_lines(path, member, |lines| {
        let mut assembly = Assembly::new(wanted, share, lines.capacity());
        ensure!(lines.advance_to_content()?, Format, "the file is empty");
        if market::is_banner(lines.current()) {
            market::read(lines, &mut assembly)?
        } else {
            boeing::read(lines, &mut assembly)?
        }
        assembly.close()
    });
    share(0).agree(content.map_err(|error| error.at(path.display())))
}

fn read_sparse(
    path: &Path,
    member: Member<'_>,
    numbers: Numbers,
    share: Share<'_>,
) -> Result<Option<(SparseMatrix, bool)>> {
    let Some((Content::Sparse(triplets), complex)) = read(path, member, (Target::Sparse, numbers), share)?
    else {
        return Ok(None);
    };
    let matrix = triplets.finish();
    let overflows = matrix.csr.space().any(matrix.csr.values.iter().any(|value| !value.is_finite()));
    ensure!(!overflows, NotFinite, "{}: duplicate entries add up to an infinity", path.display());
    Ok(Some((matrix, complex)))
}

fn read_dense(path: &Path, numbers: Numbers, share: Share<'_>) -> Result<(Block, bool)> {
    match read(path, Member::Main, (Target::Dense, numbers), share)? {
        Some((Content::Dense(block, _), complex)) => Ok((block, complex)),
        _ => Err(no_matrix(path)),
    }
}

fn no_matrix(path: &Path) -> crate::Error {
    error!(Format, "{}: it holds no matrix", path.display())
}

pub(crate) fn read_matrix_on(path: &Path, share: Share<'_>) -> Result<SparseMatrix> {
    Ok(read_sparse(path, Member::Main, Numbers::Real, share)?.ok_or_else(|| no_matrix(path))?.0)
}

pub(crate) fn read_any_matrix_on(
    path: &Path,
    share: Share<'_>,
) -> Result<Field<SparseMatrix, ComplexMatrix>> {
    let (form, complex) =
        read_sparse(path, Member::Main, Numbers::Any, share)?.ok_or_else(|| no_matrix(path))?;
    Ok(if complex { Field::Complex(ComplexMatrix { form }) } else { Field::Real(form) })
}

pub(crate) fn read_block_on(path: &Path, share: Share<'_>) -> Result<Block> {
    Ok(read_dense(path, Numbers::Real, share)?.0)
}

pub(crate) fn read_any_block_on(path: &Path, share: Share<'_>) -> Result<Field<Block, ComplexBlock>> {
    let (form, complex) = read_dense(path, Numbers::Any, share)?;
    Ok(if complex { Field::Complex(ComplexBlock(form)) } else { Field::Real(form) })
}

/// Reads `Name/Name_{suffix}.mtx` from an archive of the collection, such as the `E` or `B` of a
/// control model; `None` if the archive has no such matrix.
pub fn read_companion(archive: impl AsRef<Path>, suffix: &str) -> Result<Option<SparseMatrix>> {
    Ok(read_sparse(archive.as_ref(), Member::Companion(suffix), Numbers::Real, &Space::serial)?
        .map(|(matrix, _)| matrix))
}

/// Reads a real sparse matrix. A symmetric file gives both triangles, and duplicates are added.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<SparseMatrix> {
    read_matrix_on(path.as_ref(), &Space::serial)
}

/// Reads a real dense block, from a file in any of the formats.
pub fn read_block(path: impl AsRef<Path>) -> Result<Block> {
    read_block_on(path.as_ref(), &Space::serial)
}

/// As [`read_matrix`], for a file that may be complex. The result is an operator either way.
pub fn read_any_matrix(path: impl AsRef<Path>) -> Result<Field<SparseMatrix, ComplexMatrix>> {
    read_any_matrix_on(path.as_ref(), &Space::serial)
}

/// As [`read_block`], for a file that may be complex.
pub fn read_any_block(path: impl AsRef<Path>) -> Result<Field<Block, ComplexBlock>> {
    read_any_block_on(path.as_ref(), &Space::serial)
}
