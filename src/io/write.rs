//! Writes Matrix Market files, with the shortest digits that read back exactly.

use super::AtomicFile;
use super::atomic::unwritable;
use crate::{Block, Result, SparseMatrix};
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::{self, BufWriter, Write};
use std::path::Path;

/// Where text is written.
pub(crate) type Output<'a> = BufWriter<&'a mut dyn Write>;

/// Writes a file atomically, and gzipped if its name ends in `.gz`.
pub(crate) fn write_file(path: &Path, content: impl FnOnce(&mut Output<'_>) -> io::Result<()>) -> Result<()> {
    let mut file = AtomicFile::create(path)?;
    let buffered = |sink: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, sink);
        content(&mut out).and_then(|()| out.flush())
    };
    let written = if path.extension().is_some_and(|extension| extension == "gz") {
        let mut encoder = GzEncoder::new(&mut file, Compression::default());
        buffered(&mut encoder).and_then(|()| encoder.try_finish())
    } else {
        buffered(&mut file)
    };
    written.map_err(|cause| unwritable(path, cause))?;
    file.commit()
}

pub(crate) fn write_block_header(out: &mut Output<'_>, rows: usize, cols: usize) -> io::Result<()> {
    writeln!(out, "%%MatrixMarket matrix array real general\n{rows} {cols}")
}

pub(crate) fn write_values(out: &mut Output<'_>, values: &[f64]) -> io::Result<()> {
    values.iter().try_for_each(|value| writeln!(out, "{value:e}"))
}

/// Writes a block as `array real general`: atomically, and gzipped if the name ends in `.gz`.
pub fn write_block(path: impl AsRef<Path>, block: &Block) -> Result<()> {
    write_file(path.as_ref(), |out| {
        write_block_header(out, block.rows(), block.cols())?;
        (0..block.cols()).try_for_each(|j| write_values(out, &block.column(j)))
    })
}

/// Writes a matrix as `coordinate real`: atomically, and gzipped if the name ends in `.gz`. An
/// exactly symmetric matrix is written as `symmetric`, by its lower triangle.
pub fn write_matrix(path: impl AsRef<Path>, matrix: &SparseMatrix) -> Result<()> {
    ensure!(
        !matrix.csr.space().is_distributed(),
        Unsupported,
        "a matrix that is spread over ranks cannot be written"
    );
    let symmetric = matrix.symmetrized("").is_ok_and(|(csr, _)| csr.shares_pattern(&matrix.csr));
    let entries = || matrix.triplets().filter(|(i, j, _)| !symmetric || j <= i);
    write_file(path.as_ref(), |out| {
        writeln!(
            out,
            "%%MatrixMarket matrix coordinate real {}",
            if symmetric { "symmetric" } else { "general" }
        )?;
        writeln!(out, "{} {} {}", matrix.rows(), matrix.cols(), entries().count())?;
        entries().try_for_each(|(i, j, value)| writeln!(out, "{} {} {value:e}", i + 1, j + 1))
    })
}
