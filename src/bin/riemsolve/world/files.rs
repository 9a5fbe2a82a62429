//! Input and output files, of which each rank handles its own rows.

use super::{Matrix, World};
use crate::console;
use crate::options::with_flag;
use riemsolve::{Block, ComplexBlock, Error, ErrorKind, Field, Result, SparseMatrix, io};
use std::io::Write;
use std::path::{Path, PathBuf};

/// The real matrix that a file must hold.
pub fn real(matrix: Matrix, path: &Path) -> Result<SparseMatrix> {
    matrix.into_real().map_err(|error| Error::new(error.kind(), format!("{}: {error}", path.display())))
}

/// Refuses matrices unless all are square, and of one size.
fn check_shapes<'a>(mut matrices: impl Iterator<Item = (&'a Path, &'a Matrix)>) -> Result<()> {
    let mut first = None;
    matrices.try_for_each(|(path, matrix)| {
        let (rows, cols) = matrix.shape();
        let wanted =
            first.map_or("square".into(), |(n, a): (usize, &Path)| format!("{n} × {n} like {}", a.display()));
        let (n, _) = *first.get_or_insert((rows, path));
        let wrong = || {
            Error::new(
                ErrorKind::Shape,
                format!("{}: it is {rows} × {cols}, but must be {wanted}", path.display()),
            )
        };
        if (rows, cols) == (n, n) { Ok(()) } else { Err(wrong()) }
    })
}

impl World {
    /// Finds an unwritable output before any work is done.
    pub fn check_outputs(&self, paths: &[&Option<PathBuf>]) -> Result<()> {
        // Opening a pipe only to close it would end its reader's input.
        let is_special =
            |path: &&PathBuf| path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir());
        self.once(|| {
            paths
                .iter()
                .copied()
                .flatten()
                .filter(|path| !is_special(path))
                .try_for_each(|path| io::AtomicFile::create(path).map(drop))
        })
    }

    /// Reads, and prints the new notes.
    fn read<T>(&self, read: impl FnOnce(&mut io::Reader) -> Result<T>) -> Result<T> {
        let reader = &mut self.reader.borrow_mut();
        let (earlier, outcome) = (reader.notes().len(), read(reader));
        crate::allocator::release_free_pages();
        reader.notes()[earlier..].iter().for_each(|note| console::note(&format!("note: {note}")));
        outcome.map_err(with_flag)
    }

    pub fn set_format(&self, format: io::Format) {
        self.reader.borrow_mut().set_format(format);
    }

    /// What there was to say about the files.
    pub fn notes(&self) -> Vec<String> {
        self.reader.borrow().notes().to_vec()
    }

    pub fn read_matrix(&self, path: &Path) -> Result<Matrix> {
        self.read(|reader| reader.matrix(path))
    }

    /// For one that need not be square.
    pub fn read_general_matrix(&self, path: &Path) -> Result<Matrix> {
        self.read(|reader| reader.general_matrix(path))
    }

    /// Reads A and perhaps B, in one numbering, and checks their shapes.
    pub fn read_pencil(&self, a: &Path, b: Option<&Path>) -> Result<(Matrix, Option<Matrix>)> {
        let (first, second) = match b {
            Some(b) => {
                self.read(|reader| reader.pencil(a, b)).map(|(first, second)| (first, Some(second)))?
            }
            None => (self.read(|reader| reader.symmetric_matrix(a))?, None),
        };
        check_shapes([(a, &first)].into_iter().chain(b.zip(second.as_ref())))?;
        Ok((first, second))
    }

    /// The same for matrices that need not be symmetric.
    pub fn read_general_pencil(&self, paths: &[&Path]) -> Result<Vec<Matrix>> {
        let matrices = self.read(|reader| reader.general_pencil(paths))?;
        check_shapes(paths.iter().copied().zip(&matrices)).map(|()| matrices)
    }

    /// The same, where neither may be complex.
    pub fn read_real_pencil(
        &self,
        a: &Path,
        b: Option<&Path>,
    ) -> Result<(SparseMatrix, Option<SparseMatrix>)> {
        let (first, second) = self.read_pencil(a, b)?;
        Ok((real(first, a)?, second.zip(b).map(|(second, b)| real(second, b)).transpose()?))
    }

    /// Reads a block with a row for each node of a problem of `n` unknowns.
    #[cfg_attr(not(feature = "mpi"), allow(unused_variables))]
    pub fn read_coordinates(&self, path: &Path, n: usize) -> Result<Block> {
        on_cluster!(self, |cluster| cluster.even_rows(n).read_block(path));
        io::read_block(path)
    }

    /// What the rows of the matrix at `path` stand for, if its program has told.
    pub fn read_freedoms(&self, path: &Path) -> Result<Option<Vec<(i64, u32)>>> {
        self.agree(self.reader.borrow().freedoms(path))
    }

    /// Reads a list of rows of a problem of `n` unknowns, which the file counts from 1. Every rank gets all.
    pub fn read_rows(&self, path: &Path, n: usize) -> Result<Vec<usize>> {
        let listed = self.agree(io::read_block(path))?;
        let row = |&number: &f64| match number.fract() == 0.0 && (1.0..=n as f64).contains(&number) {
            true => Ok(number as usize - 1),
            false => Err(Error::new(
                ErrorKind::Shape,
                format!("{}: {number} is not a row from 1 to {n}", path.display()),
            )),
        };
        if listed.rows().min(listed.cols()) > 1 {
            return Err(Error::new(
                ErrorKind::Shape,
                format!("{}: it must hold one column or one line of row numbers", path.display()),
            ));
        }
        listed.as_slice().iter().map(row).collect()
    }

    /// Reads a real or complex block that must have `n` rows.
    pub fn read_any_vectors(&self, path: &Path, n: usize) -> Result<Field<Block, ComplexBlock>> {
        let block = self.read(|reader| reader.block(path))?;
        let rows = match &block {
            Field::Real(block) => self.total_rows(block),
            Field::Complex(block) => self.total_rows(block.real_form()) / 2,
        };
        let wrong =
            || Error::new(ErrorKind::Shape, format!("{}: it has {rows} rows, but A has {n}", path.display()));
        if rows == n { Ok(block) } else { Err(wrong()) }
    }

    /// Reads a block that must have a row for each of `n` unknowns. If the problem is `complex`, it may be too, and
    /// comes in its real form.
    pub fn read_vectors(&self, path: &Path, n: usize, complex: bool) -> Result<Block> {
        match self.read_any_vectors(path, n)? {
            Field::Real(block) => Ok(block),
            Field::Complex(block) if complex => Ok(block.into_real_form()),
            Field::Complex(_) => Err(Error::new(
                ErrorKind::Unsupported,
                format!("{}: it is complex, but the problem is real", path.display()),
            )),
        }
    }

    fn total_rows(&self, block: &Block) -> usize {
        on_cluster!(self, |cluster| cluster.rows(block.rows()).total());
        block.rows()
    }

    pub fn write_block(&self, path: &Path, block: &Block) -> Result<()> {
        on_cluster!(self, |cluster| cluster.rows(block.rows()).write_block(path, block));
        io::write_block(path, block)
    }

    /// Writes a block of a few rows, of which each rank has its own columns.
    pub fn write_wide(&self, path: &Path, block: &Block) -> Result<()> {
        on_cluster!(self, |cluster| {
            let rows = cluster.rows(block.cols());
            let whole = rows.gather(&block.transpose(), &Vec::from_iter(0..rows.total()))?;
            self.once(|| io::write_block(path, &whole.transpose()))
        });
        io::write_block(path, block)
    }

    /// Writes vectors, which are a real form if they are `complex`.
    pub fn write_vectors(&self, path: &Path, vectors: Block, complex: bool) -> Result<()> {
        if !complex {
            return self.write_block(path, &vectors);
        }
        let block = ComplexBlock::from_real_form(vectors)?;
        on_cluster!(self, |cluster| cluster.rows(block.rows()).write_complex_block(path, &block));
        io::write_complex_block(path, &block)
    }

    /// Writes what each row stands for, as CSV.
    pub fn write_numbering(&self, path: &Path) -> Result<()> {
        let reader = self.reader.borrow();
        let Some(unknowns) = reader.unknowns() else {
            console::note("note: --numbering had no effect: rows are in the files' own order");
            return Ok(());
        };
        let mut unknowns = unknowns.peekable();
        let header = if unknowns.peek().is_some_and(|first| first.dof.is_some()) {
            "row,node,dof"
        } else {
            "row,node"
        };
        self.once(|| {
            let mut file = io::AtomicFile::create(path)?;
            let mut out = std::io::BufWriter::new(&mut file);
            let written = writeln!(out, "{header}")
                .and_then(|()| {
                    (1..).zip(unknowns).try_for_each(|(row, unknown): (usize, _)| match reader.names() {
                        Some(names) => {
                            writeln!(out, "{row},\"{}\"", names[unknown.node as usize].replace('"', "\"\""))
                        }
                        None => writeln!(out, "{row},{unknown}"),
                    })
                })
                .and_then(|()| out.flush());
            drop(out);
            written.map_err(|cause| {
                Error::new(ErrorKind::Io, format!("{}: cannot be written: {cause}", path.display()))
            })?;
            file.commit()
        })
    }
}
