//! The library's own sparse matrix.

use super::csr::{Csr, MAX_ROWS};
use crate::dense::Space;
use crate::{Block, Result, memory};

/// A real sparse matrix in compressed rows. Clones are cheap: they share the entries.
///
/// ```
/// use riemsolve::SparseMatrix;
///
/// let a = SparseMatrix::from_triplets(2, 2, [(0, 0, 2.0), (1, 1, 1.0), (1, 1, 2.0)])?;
/// assert_eq!(a.triplets().collect::<Vec<_>>(), [(0, 0, 2.0), (1, 1, 3.0)]);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[derive(Clone)]
pub struct SparseMatrix {
    /// Rows are sorted, and hold no zero and no duplicate.
    pub(crate) csr: Csr,
}

/// Refuses a shape whose rows cannot be indexed or held.
pub(crate) fn check_shape(rows: &Space, cols: &Space) -> Result<()> {
    /// The offsets, and the copies of them that building takes.
    const ROW_BYTES: f64 = 32.0;
    let shape = format!("a {} × {} matrix", rows.global(), cols.global());
    ensure!(
        rows.local().max(cols.local()) <= MAX_ROWS,
        TooLarge,
        "{shape} passes the limit of {MAX_ROWS} rows or columns in one process"
    );
    memory::require(ROW_BYTES * rows.local() as f64, shape)
}

/// Refuses so many entries unless there is room for an index and a value of each.
pub(super) fn check_entries(count: usize) -> Result<()> {
    memory::require(12.0 * count as f64, format_args!("a matrix of {count} entries"))
}

impl SparseMatrix {
    /// Sorts each row, adds its duplicates and drops its zeros. Collective.
    pub(crate) fn tidied(csr: &Csr) -> Self {
        let csr = Csr::build(csr.space(), &csr.pattern.cols, csr.pattern.ghosts.clone(), |rows, out| {
            let mut row = Vec::new();
            for i in rows {
                row.clear();
                row.extend(csr.row(i));
                row.sort_by_key(|&(j, _)| j);
                for copies in row.chunk_by(|a, b| a.0 == b.0) {
                    let sum: f64 = copies.iter().map(|(_, value)| value).sum();
                    if sum != 0.0 {
                        out.push(copies[0].0 as u32, sum);
                    }
                }
                out.end_row();
            }
        });
        Self { csr }
    }

    /// The number of rows; over all ranks, for a distributed matrix.
    pub fn rows(&self) -> usize {
        self.csr.space().global()
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.csr.pattern.cols.global()
    }

    /// The number of entries that are not zero, in this process.
    pub fn nonzeros(&self) -> usize {
        self.csr.stored()
    }

    /// Those entries as (row, column, value), row by row.
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let (csr, offset) = (&self.csr, self.csr.space().offset());
        (0..csr.rows()).flat_map(move |i| {
            csr.row(i).map(move |(j, value)| (offset + i, csr.pattern.global_col(j as u32), value))
        })
    }

    /// The matrix times a number.
    pub fn scaled(&self, factor: f64) -> Self {
        let csr = self.csr.map(|_, _, value| factor * value);
        if factor == 0.0 { Self::tidied(&csr) } else { Self { csr } }
    }

    /// The transposed matrix.
    pub fn transpose(&self) -> Self {
        Self::tidied(&self.csr.transpose())
    }

    /// The product with a block. Fails if the sizes do not match.
    pub fn times(&self, x: &Block) -> Result<Block> {
        let cols = self.csr.pattern.cols.local();
        ensure!(
            x.rows() == cols,
            Shape,
            "a matrix of {cols} columns cannot multiply a block of {} rows",
            x.rows()
        );
        Ok(self.csr.times(x))
    }

    /// Whether the matrix is square and symmetric to rounding, as the solvers require.
    pub fn is_symmetric(&self) -> bool {
        self.symmetrized("A").is_ok()
    }

    /// The Laplacian, degrees − weights, of the graph whose weights are the absolute values off
    /// the diagonal. Fails unless those are symmetric.
    pub fn laplacian(&self) -> Result<Self> {
        let weights = Self { csr: self.csr.map(|i, j, value| if i == j { 0.0 } else { value.abs() }) };
        let (mean, asymmetry) = weights.symmetrized("the graph")?;
        let degrees = mean.per_row(|i| mean.row(i).map(|(_, weight)| weight).sum());
        // Asymmetry that deserves a note stays, for the solver to average and report.
        let weights = if asymmetry.is_some() { weights.csr } else { mean };
        Ok(Self::tidied(&Csr::from_diagonal(weights.space(), degrees).plus(-1.0, &weights)))
    }

    /// The normalized Laplacian, I − D^-½ W D^-½, of the same graph. An isolated node gets a row of zeros.
    pub fn normalized_laplacian(&self) -> Result<Self> {
        let csr = self.laplacian()?.csr;
        let scale =
            csr.pattern.extend(csr.diagonal().into_iter().map(crate::dense::inverse_root).collect(), 1);
        Ok(Self { csr: csr.map(|i, j, value| if i == j { 1.0 } else { value * (scale[i] * scale[j]) }) })
    }

    /// The same matrix as a dense block. Fails if that would not fit in memory.
    pub fn to_block(&self) -> Result<Block> {
        let (rows, cols, offset) = (self.csr.rows(), self.cols(), self.csr.space().offset());
        self.csr.space().agree(memory::require(
            8.0 * rows as f64 * cols as f64,
            format_args!("a dense {rows} × {cols} block"),
        ))?;
        let mut block = Block::zeros(rows, cols);
        self.triplets().for_each(|(i, j, value)| block[(i - offset, j)] = value);
        Ok(block)
    }
}

impl std::fmt::Debug for SparseMatrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "SparseMatrix {} × {} with {} nonzeros", self.rows(), self.cols(), self.nonzeros())
    }
}
