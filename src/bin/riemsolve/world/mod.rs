//! One process, or the ranks of an `mpirun`: the commands read, assemble and write through here,
//! and are otherwise the same for both.

use crate::console;
#[cfg(feature = "mpi")]
use riemsolve::distributed::{Cluster, mpi};
use riemsolve::gallery::{self, Model};
use riemsolve::{Block, ComplexMatrix, Error, ErrorKind, Field, LyapunovFactor, Result, SparseMatrix, io};
use std::cell::RefCell;

pub type Matrix = Field<SparseMatrix, ComplexMatrix>;

pub struct World {
    /// It holds the cluster too, and so must be dropped before MPI is finalized.
    reader: RefCell<io::Reader>,
    #[cfg(feature = "mpi")]
    ranks: Option<(Cluster, mpi::environment::Universe)>,
}

/// This process's peak resident memory in bytes, where the system tells.
pub fn own_peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(1024 * kib.parse::<u64>().ok()?)
}

/// The first of some variables that a launcher has set to a number.
fn launcher_number(names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok())
}

#[cfg(feature = "mpi")]
fn launched_rank() -> Option<usize> {
    launcher_number(&["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"])
}

/// Returns `$distributed` if there is a cluster.
macro_rules! on_cluster {
    ($world:ident, |$cluster:ident| $distributed:expr) => {
        #[cfg(feature = "mpi")]
        if let Some(($cluster, _)) = &$world.ranks {
            return $distributed;
        }
    };
}

mod files;

pub use files::real;

impl World {
    pub fn join() -> Self {
        let world = Self {
            reader: RefCell::default(),
            #[cfg(feature = "mpi")]
            ranks: launched_rank()
                .and_then(|_| mpi::initialize_with_threading(mpi::Threading::Funneled))
                .map(|(universe, _)| (Cluster::new(&universe.world()), universe)),
        };
        #[cfg(feature = "mpi")]
        if let Some((cluster, _)) = &world.ranks {
            world.reader.replace(cluster.reader());
            if cluster.rank() > 0 {
                console::silence();
            }
        }
        world
    }

    fn size(&self) -> usize {
        on_cluster!(self, |cluster| cluster.size());
        1
    }

    /// Refuses to run as several copies that know nothing of each other.
    pub fn check_launch(&self) -> Result<()> {
        if launcher_number(&["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"]).is_some_and(|size| size > self.size()) {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "started on several ranks, but built without the `mpi` feature or for another MPI library",
            ));
        }
        Ok(())
    }

    /// Refuses `what` on several ranks.
    pub fn alone(&self, what: &str) -> Result<()> {
        match self.size() {
            1 => Ok(()),
            _ => Err(Error::new(
                ErrorKind::Unsupported,
                format!("`{what}` cannot be distributed: run it without mpirun"),
            )),
        }
    }

    fn agree<T>(&self, result: Result<T>) -> Result<T> {
        on_cluster!(self, |cluster| cluster.agree(result));
        result
    }

    /// Does `work` on rank 0, and shares its outcome.
    pub fn once(&self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.agree(if console::is_speaker() { work() } else { Ok(()) })
    }

    /// Zero leaves the choice to rayon.
    fn fair_threads(&self) -> usize {
        on_cluster!(self, |cluster| cluster.threads());
        0
    }

    pub fn start_threads(&self, wanted: Option<u16>) -> Result<()> {
        // Working on the main thread saves a hand-over in every pass.
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(
                wanted
                    .map(usize::from)
                    .or(launcher_number(&["RAYON_NUM_THREADS", "OMP_NUM_THREADS"]))
                    .unwrap_or(self.fair_threads()),
            )
            .use_current_thread();
        self.agree(pool.build_global().map_err(|cause| {
            Error::new(ErrorKind::TooLarge, format!("the threads cannot be started: {cause}"))
        }))
    }

    pub fn heat(&self, dimensions: usize, size: usize) -> Result<(Model, Block)> {
        on_cluster!(self, |cluster| cluster.heat(dimensions, size));
        gallery::heat(dimensions, size)
    }

    /// The eigenvalues of X, and its eigenvectors at the listed rows.
    pub fn sampled_modes(&self, gramian: &LyapunovFactor, samples: &[usize]) -> Result<(Vec<f64>, Block)> {
        on_cluster!(self, |cluster| {
            let rows = cluster.rows(gramian.factor.rows());
            rows.gramian_modes(gramian)
                .and_then(|(values, vectors)| Ok((values, rows.gather(&vectors, samples)?)))
        });
        let (values, vectors) = gramian.modes()?;
        Ok((values, Block::from_fn(samples.len(), vectors.cols(), |at, j| vectors[(samples[at], j)])))
    }

    /// The largest peak memory of any rank, in bytes, where the system tells.
    pub fn peak_memory(&self) -> Option<u64> {
        let own = own_peak_memory();
        on_cluster!(self, |cluster| Some(cluster.largest(own.unwrap_or(0) as f64) as u64)
            .filter(|&bytes| bytes > 0));
        own
    }

    /// What rank 0 has sent, if there are ranks.
    pub fn traffic(&self) -> Option<serde_json::Value> {
        on_cluster!(self, |cluster| {
            let sent = cluster.traffic();
            Some(
                serde_json::json!({"ranks": cluster.size(), "threads": rayon::current_num_threads(), "reductions": sent.reductions, "reduced_bytes": sent.reduced_bytes, "halo_messages": sent.halo_messages, "halo_bytes": sent.halo_bytes}),
            )
        });
        None
    }
}
