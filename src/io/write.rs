//! Writes Matrix Market files, with the shortest digits that read back exactly, and NumPy's.

use super::AtomicFile;
use super::atomic::unwritable;
use crate::{Block, ComplexBlock, Result, SparseMatrix};
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::{self, BufWriter, Write};
use std::path::Path;

/// Where text is written.
type Output<'a> = BufWriter<&'a mut dyn Write>;

/// Writes a file atomically, and gzipped if its name ends in `.gz`.
fn write_file(path: &Path, content: impl FnOnce(&mut Output<'_>) -> io::Result<()>) -> Result<()> {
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

/// NumPy's header, padded so that the values are aligned.
fn numpy_header(rows: usize, cols: usize, complex: bool) -> Vec<u8> {
    const LENGTH: u16 = 118;
    let kind = if complex { "<c16" } else { "<f8" };
    let text = format!("{{'descr': '{kind}', 'fortran_order': True, 'shape': ({rows}, {cols}), }}");
    let padded = format!("{text:<width$}\n", width = usize::from(LENGTH) - 1);
    [super::numpy::MAGIC, &[1, 0], &LENGTH.to_le_bytes(), padded.as_bytes()].concat()
}

/// Writes a block from `parts` that run down its columns. `rows` counts those of the real form, if it is `complex`.
pub(crate) fn write_columns(
    path: &Path,
    [rows, cols]: [usize; 2],
    complex: bool,
    parts: &mut dyn Iterator<Item = Vec<f64>>,
) -> Result<()> {
    let (field, rows) = if complex { ("complex", rows / 2) } else { ("real", rows) };
    let name = path.as_os_str().as_encoded_bytes().to_ascii_lowercase();
    let numpy = name.ends_with(b".npy") || name.ends_with(b".npy.gz");
    write_file(path, |out| {
        if numpy {
            out.write_all(&numpy_header(rows, cols, complex))?;
        } else {
            writeln!(out, "%%MatrixMarket matrix array {field} general\n{rows} {cols}")?;
        }
        for values in parts {
            match (numpy, complex) {
                (true, _) => values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))?,
                (_, true) => {
                    values.as_chunks().0.iter().try_for_each(|[re, im]| writeln!(out, "{re:e} {im:e}"))?
                }
                _ => values.iter().try_for_each(|value| writeln!(out, "{value:e}"))?,
            }
        }
        Ok(())
    })
}

fn write_form(path: &Path, form: &Block, complex: bool) -> Result<()> {
    write_columns(path, [form.rows(), form.cols()], complex, &mut (0..form.cols()).map(|j| form.column(j)))
}

/// Writes a block atomically: in NumPy's format if the name ends in `.npy`, and else as Matrix Market's `array real general`.
/// A further `.gz` has it gzipped.
pub fn write_block(path: impl AsRef<Path>, block: &Block) -> Result<()> {
    write_form(path.as_ref(), block, false)
}

/// The same for a complex block.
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
