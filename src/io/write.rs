//! Writes Matrix Market files, with the shortest digits that read back exactly.

use super::AtomicFile;
use super::atomic::unwritable;
use crate::{Block, ComplexBlock, Result, SparseMatrix};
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

/// `rows` counts those of the real form, if the block is `complex`.
pub(crate) fn write_block_header(
    out: &mut Output<'_>,
    rows: usize,
    cols: usize,
    complex: bool,
) -> io::Result<()> {
    let (field, rows) = if complex { ("complex", rows / 2) } else { ("real", rows) };
    writeln!(out, "%%MatrixMarket matrix array {field} general\n{rows} {cols}")
}

pub(crate) fn write_values(out: &mut Output<'_>, values: &[f64], complex: bool) -> io::Result<()> {
    match complex {
        true => values.as_chunks().0.iter().try_for_each(|[re, im]| writeln!(out, "{re:e} {im:e}")),
        false => values.iter().try_for_each(|value| writeln!(out, "{value:e}")),
    }
}

fn write_form(path: &Path, form: &Block, complex: bool) -> Result<()> {
    write_file(path, |out| {
        write_block_header(out, form.rows(), form.cols(), complex)?;
        (0..form.cols()).try_for_each(|j| write_values(out, &form.column(j), complex))
    })
}

/// Writes a block as `array real general`: atomically, and gzipped if the name ends in `.gz`.
pub fn write_block(path: impl AsRef<Path>, block: &Block) -> Result<()> {
    write_form(path.as_ref(), block, false)
}

/// The same as `array complex general`.
pub fn write_complex_block(path: impl AsRef<Path>, block: &ComplexBlock) -> Result<()> {
    write_form(path.as_ref(), block.real_form(), true)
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
