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
pub use write::{write_block, write_matrix};
#[cfg(feature = "mpi")]
pub(crate) use write::{write_block_header, write_file, write_values};

use crate::block::Share;
use crate::block::Space;
use crate::{Block, Result, SparseMatrix};
use assembly::{Assembly, Content, Target};
use source::Member;
use std::path::Path;

fn read(path: &Path, member: Member<'_>, target: Target, share: Share<'_>) -> Result<Option<Content>> {
    let content = source::with_lines(path, member, |lines| {
        let mut assembly = Assembly::new(target, share, lines.capacity());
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

fn read_sparse(path: &Path, member: Member<'_>, share: Share<'_>) -> Result<Option<SparseMatrix>> {
    let Some(Content::Sparse(triplets)) = read(path, member, Target::Sparse, share)? else { return Ok(None) };
    let matrix = triplets.finish();
    let overflows = matrix.csr.space().any(matrix.csr.values.iter().any(|value| !value.is_finite()));
    ensure!(!overflows, NotFinite, "{}: duplicate entries add up to an infinity", path.display());
    Ok(Some(matrix))
}

fn no_matrix(path: &Path) -> crate::Error {
    error!(Format, "{}: it holds no matrix", path.display())
}

pub(crate) fn read_matrix_on(path: &Path, share: Share<'_>) -> Result<SparseMatrix> {
    read_sparse(path, Member::Main, share)?.ok_or_else(|| no_matrix(path))
}

pub(crate) fn read_block_on(path: &Path, share: Share<'_>) -> Result<Block> {
    match read(path, Member::Main, Target::Dense, share)? {
        Some(Content::Dense(block, _)) => Ok(block),
        _ => Err(no_matrix(path)),
    }
}

/// Reads `Name/Name_{suffix}.mtx` from an archive of the collection, such as the `E` or `B` of a
/// control model; `None` if the archive has no such matrix.
pub fn read_companion(archive: impl AsRef<Path>, suffix: &str) -> Result<Option<SparseMatrix>> {
    read_sparse(archive.as_ref(), Member::Companion(suffix), &Space::serial)
}

/// Reads a sparse matrix. A symmetric file gives both triangles, and duplicates are added.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<SparseMatrix> {
    read_matrix_on(path.as_ref(), &Space::serial)
}

/// Reads a dense block, from a file in any of the formats.
pub fn read_block(path: impl AsRef<Path>) -> Result<Block> {
    read_block_on(path.as_ref(), &Space::serial)
}
