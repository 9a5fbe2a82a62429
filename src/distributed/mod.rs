//! The same solvers, with rows spread over MPI ranks and rayon inside each.
//!
//! Each rank holds consecutive rows of the matrices and of every block. All ranks must make the
//! same calls in the same order, from a thread that may call MPI: initialize it with at least
//! `Threading::Funneled`. An error on one rank is returned on all, and a panic that drops the cluster aborts all. Drop clusters, rows and
//! matrices before MPI is finalized.
//!
//! ```no_run
//! use riemsolve::Eigs;
//! use riemsolve::distributed::{Cluster, mpi};
//!
//! let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
//! let cluster = Cluster::new(&universe.world());
//! let rows = cluster.even_rows(1000);
//! let a = rows.matrix(rows.range().map(|i| (i, i, 1.0 + i as f64)))?;
//! let pairs = Eigs::new(&a, 3).solve()?; // `pairs.vectors` has this rank's rows
//! # Ok::<(), riemsolve::Error>(())
//! ```

mod comm;
mod machine;

pub use comm::Traffic;
pub use mpi;

use crate::dense::{Comm, Space};
use crate::gallery::{self, Model};
use crate::operator::check_input;
use crate::{Block, ComplexBlock, ComplexMatrix, Field, LyapunovFactor, Result, SparseMatrix, io};
use comm::Mpi;
use mpi::traits::{Communicator, Destination, Source};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// Even shares begin at multiples of this, so that nodes of 2, 3 or 6 unknowns stay whole.
const NODE_ALIGNMENT: usize = 6;

/// The ranks of a communicator.
#[derive(Clone)]
pub struct Cluster {
    mpi: Arc<Mpi>,
    /// A space with no rows, from which others are made.
    empty: Space,
    threads: usize,
}

/// How the rows of a problem are shared out.
#[derive(Clone)]
pub struct Rows {
    pub(crate) space: Space,
    mpi: Arc<Mpi>,
}

macro_rules! across {
    ($($solver:ident),+) => {$(
        impl crate::$solver<'_> {
            /// Solves with the rows spread over ranks. Operators and blocks then hold each rank's own
            /// rows, and every rank makes the same calls. Matrices made by a cluster imply this.
            pub fn across(mut self, rows: &Rows) -> Self {
                self.request.space = Some(rows.space.clone());
                self
            }
        }
    )+};
}

across!(Eigs, GeneralEigs, Lyapunov, Reduce, Riccati, Solve);

impl Cluster {
    /// Works on a duplicate of `communicator`. From here on, the ranks of one machine each count on an equal part of its
    /// memory.
    pub fn new(communicator: &impl Communicator) -> Self {
        let mpi = Arc::new(Mpi::new(communicator));
        Self { empty: Space::spread(mpi.clone(), mpi.size), threads: machine::settle(&mpi), mpi }
    }

    /// The threads that this rank can keep busy: its part of the cores that it may run on.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// This rank's number.
    pub fn rank(&self) -> usize {
        self.mpi.rank()
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.mpi.size
    }

    /// What this rank has sent so far. It involves no other rank.
    pub fn traffic(&self) -> Traffic {
        *self.mpi.traffic()
    }

    /// Makes the lowest failing rank's error the result on every rank.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.empty.agree(result)
    }

    /// The largest of the ranks' values.
    pub fn largest(&self, value: f64) -> f64 {
        self.empty.largest([value])
    }

    /// The shares in which this rank holds `own` rows, which may be none, after those of lower ranks.
    pub fn rows(&self, own: usize) -> Rows {
        Rows { space: self.empty.with_rows(own), mpi: self.mpi.clone() }
    }

    fn even(&self, total: usize) -> Space {
        let start = |rank: usize| {
            ((total as u128 * rank as u128 / self.size() as u128) as usize)
                .next_multiple_of(NODE_ALIGNMENT)
                .min(total)
        };
        self.empty.with_starts((0..=self.size()).map(start).collect())
    }

    /// Nearly equal shares of `total` rows, as the readers and model problems below use.
    pub fn even_rows(&self, total: usize) -> Rows {
        Rows { space: self.even(total), mpi: self.mpi.clone() }
    }

    /// A reader with which every rank streams each file, and keeps its own rows. Edge lists and binary files pass through
    /// each rank's memory whole.
    pub fn reader(&self) -> io::Reader {
        let cluster = self.clone();
        io::Reader::on(move |total| cluster.even(total))
    }

    /// As [`io::read_matrix`], with that reader.
    pub fn read_matrix(&self, path: impl AsRef<Path>) -> Result<SparseMatrix> {
        self.reader().real_only().matrix(path)?.into_real()
    }

    /// As [`io::read_any_matrix`], in the same way.
    pub fn read_any_matrix(&self, path: impl AsRef<Path>) -> Result<Field<SparseMatrix, ComplexMatrix>> {
        self.reader().matrix(path)
    }

    /// As [`gallery::laplacian`]; each rank assembles its own rows.
    pub fn laplacian(&self, points: &[usize]) -> Result<Model> {
        gallery::laplacian_on(points, &|total| self.even(total))
    }

    /// As [`gallery::finite_elements`]; each rank assembles its own rows.
    pub fn finite_elements(&self, points: &[usize]) -> Result<Model> {
        gallery::finite_elements_on(points, &|total| self.even(total))
    }

    /// As [`gallery::heat`]; each rank assembles its own rows.
    pub fn heat(&self, dimensions: usize, size: usize) -> Result<(Model, Block)> {
        gallery::heat_on(dimensions, size, &|total| self.even(total))
    }
}

impl Rows {
    /// The global indices of this rank's rows.
    pub fn range(&self) -> Range<usize> {
        self.space.range()
    }

    /// The rows of all ranks together.
    pub fn total(&self) -> usize {
        self.space.global()
    }

    /// A square matrix from this rank's entries, as global (row, column, value). Its product
    /// exchanges only halo rows, one message for each neighbour, while local rows are computed.
    /// [`ComplexMatrix::from_parts`] joins two.
    pub fn matrix(&self, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<SparseMatrix> {
        let entries = Vec::from_iter(entries);
        SparseMatrix::from_list([self.space.clone(), self.space.clone()], || entries.iter().copied())
    }

    /// As [`io::read_block`], keeping this rank's rows. A block with one row for each node, such
    /// as coordinates, is shared out like the nodes' unknowns.
    pub fn read_block(&self, path: impl AsRef<Path>) -> Result<Block> {
        self.reader().real_only().block(path)?.into_real()
    }

    /// As [`io::read_any_block`], in the same way.
    pub fn read_any_block(&self, path: impl AsRef<Path>) -> Result<Field<Block, ComplexBlock>> {
        self.reader().block(path)
    }

    fn reader(&self) -> io::Reader {
        let space = self.space.clone();
        io::Reader::on(move |rows| space.in_proportion(rows))
    }

    /// As [`io::write_block`], from each rank's rows. Rank 0 writes, and receives one rank's part
    /// of one column at a time.
    pub fn write_block(&self, path: impl AsRef<Path>, block: &Block) -> Result<()> {
        self.write_form(path.as_ref(), block, false)
    }

    /// As [`io::write_complex_block`], in the same way.
    pub fn write_complex_block(&self, path: impl AsRef<Path>, block: &ComplexBlock) -> Result<()> {
        Self { space: self.space.doubled(), mpi: self.mpi.clone() }.write_form(
            path.as_ref(),
            block.real_form(),
            true,
        )
    }

    fn write_form(&self, path: &Path, block: &Block, complex: bool) -> Result<()> {
        check_input(&self.space, block, "the block")?;
        let (world, ranks) = (&self.mpi.communicator, self.space.ranks());
        if self.space.rank() > 0 {
            (0..block.cols()).for_each(|j| world.process_at_rank(0).synchronous_send(&block.column(j)[..]));
            return self.space.agree(Ok(()));
        }
        let part = |at: usize| match at % ranks {
            0 => block.column(at / ranks),
            rank => world.process_at_rank(rank as i32).receive_vec::<f64>().0,
        };
        let mut parts = (0..ranks * block.cols()).map(part);
        let written = io::write_columns(path, [self.total(), block.cols()], complex, &mut parts);
        // After a failure the other ranks are still sending.
        parts.for_each(drop);
        self.space.agree(written)
    }

    /// The listed global rows of a block, on every rank: for a few samples.
    pub fn gather(&self, block: &Block, rows: &[usize]) -> Result<Block> {
        check_input(&self.space, block, "the block")?;
        let own = self.range();
        let mut samples = Block::from_fn(rows.len(), block.cols(), |at, j| {
            if own.contains(&rows[at]) { block[(rows[at] - own.start, j)] } else { 0.0 }
        });
        self.space.sum_over_ranks(samples.as_mut_slice());
        Ok(samples)
    }

    /// As [`LyapunovFactor::modes`], for a factor that is spread over these rows.
    pub fn gramian_modes(&self, gramian: &LyapunovFactor) -> Result<(Vec<f64>, Block)> {
        check_input(&self.space, &gramian.factor, "the factor")?;
        gramian.modes_in(&self.space)
    }
}
