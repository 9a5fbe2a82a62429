//! The library's own sparse matrix.

use super::csr::{Csr, MAX_ROWS};
use super::scattered::Scattered;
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

/// Entries on their way into a matrix; each rank keeps those of its own rows.
pub(crate) struct Triplets {
    own_rows: std::ops::Range<usize>,
    own_cols: std::ops::Range<usize>,
    spaces: (Space, Space),
    inside: Vec<(u32, u32, f64)>,
    outside: Vec<(u32, usize, f64)>,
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

/// A row's entries in order, with duplicates added and zeros dropped.
pub(super) fn merged(row: &mut [(usize, f64)]) -> impl Iterator<Item = (u32, f64)> {
    row.sort_by_key(|entry| entry.0);
    let sums =
        row.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0 as u32, run.iter().map(|entry| entry.1).sum()));
    sums.filter(|&(_, sum)| sum != 0.0)
}

impl Triplets {
    pub(crate) fn new(rows: Space, cols: Space) -> Result<Self> {
        check_shape(&rows, &cols)?;
        Ok(Self {
            own_rows: rows.range(),
            own_cols: cols.range(),
            spaces: (rows, cols),
            inside: Vec::new(),
            outside: Vec::new(),
        })
    }

    /// Takes an entry by its global position, which must be in range.
    #[inline]
    pub(crate) fn push(&mut self, row: usize, col: usize, value: f64) {
        if value == 0.0 || !self.own_rows.contains(&row) {
            return;
        }
        let row = (row - self.own_rows.start) as u32;
        if self.own_cols.contains(&col) {
            self.inside.push((row, (col - self.own_cols.start) as u32, value));
        } else {
            self.outside.push((row, col, value));
        }
    }

    /// Takes entries from a caller, and checks them.
    pub(crate) fn extend_checked(
        &mut self,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<()> {
        let (rows, cols) = (self.own_rows.clone(), self.spaces.1.global());
        for (i, j, value) in entries {
            ensure!(
                rows.contains(&i) && j < cols,
                Shape,
                "entry ({i}, {j}) is outside rows {rows:?} and columns 0..{cols}"
            );
            ensure!(value.is_finite(), NotFinite, "entry ({i}, {j}), counted from 0, is {value}");
            self.push(i, j, value);
        }
        Ok(())
    }

    /// Sorts the rows and adds duplicates. Collective.
    pub(crate) fn finish(self) -> SparseMatrix {
        SparseMatrix::gathered(self.spaces.0.clone(), self.spaces.1.clone(), &self)
    }
}

impl Scattered for Triplets {
    fn count(&self) -> usize {
        self.inside.len()
    }

    fn visit(&self, rows: &std::ops::Range<usize>, mut take: impl FnMut(usize, usize, f64)) {
        let inside = self.inside.iter().map(|&(i, j, value)| (i, self.own_cols.start + j as usize, value));
        let all = inside
            .chain(self.outside.iter().copied())
            .map(|(i, j, value)| (self.own_rows.start + i as usize, j, value));
        all.filter(|entry| rows.contains(&entry.0)).for_each(|(i, j, value)| take(i, j, value));
    }
}

impl SparseMatrix {
    /// A matrix from (row, column, value), counted from 0. Duplicates are added. A symmetric
    /// matrix needs both of its triangles.
    pub fn from_triplets(
        rows: usize,
        cols: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        let mut triplets = Triplets::new(Space::serial(rows), Space::serial(cols))?;
        triplets.extend_checked(entries)?;
        Ok(triplets.finish())
    }

    /// Sorts each row, adds its duplicates and drops its zeros. Collective.
    pub(crate) fn tidied(csr: &Csr) -> Self {
        let csr = Csr::build(csr.space(), &csr.pattern.cols, csr.pattern.ghosts.clone(), |rows, out| {
            let mut row = Vec::new();
            for i in rows {
                row.clear();
                row.extend(csr.row(i));
                merged(&mut row).for_each(|(j, sum)| out.push(j, sum));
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
