//! The solvers' communication, on MPI.

use crate::dense::Comm;
use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use std::sync::Mutex;

/// What one rank has sent since its cluster was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// All-reduces.
    pub reductions: u64,
    /// The bytes that this rank gave to them.
    pub reduced_bytes: u64,
    /// Halo messages.
    pub halo_messages: u64,
    /// The bytes in them.
    pub halo_bytes: u64,
}

pub(super) struct Mpi {
    /// A duplicate of the caller's, so that messages cannot be confused.
    pub(super) communicator: SimpleCommunicator,
    rank: usize,
    pub(super) size: usize,
    traffic: Mutex<Traffic>,
}

// SAFETY: a communicator is a plain handle, which is valid on every thread. Matrices hold it while
// rayon's workers read them, but those only ask for the cached rank and size. MPI itself is called
// from the thread that called the solver, which the module's documentation requires to be one
// that MPI's threading level allows.
unsafe impl Send for Mpi {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mpi {}

impl Mpi {
    pub(super) fn new(communicator: &impl Communicator) -> Self {
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        Self { communicator: communicator.duplicate(), rank, size, traffic: Mutex::default() }
    }

    pub(super) fn traffic(&self) -> std::sync::MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn reduce(&self, values: &mut [f64], operation: SystemOperation) {
        let mut traffic = self.traffic();
        traffic.reductions += 1;
        traffic.reduced_bytes += size_of_val(values) as u64;
        let own = values.to_vec();
        self.communicator.all_reduce_into(&own[..], values, operation);
    }
}

/// MPI counts in 32 bits, so longer messages go in pieces. Those of one sender arrive in order.
const PIECE_BYTES: usize = 1 << 24;
/// Rust's exit status for a panic.
const PANICKED: i32 = 101;

impl Mpi {
    /// Exchanges messages of known lengths, and runs `meanwhile` while they travel.
    fn trade(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        meanwhile: &mut dyn FnMut(),
    ) {
        let peer = |rank: usize| self.communicator.process_at_rank(rank as i32);
        mpi::request::scope(|scope| {
            let rooms = receives
                .into_iter()
                .flat_map(|(rank, room)| room.chunks_mut(PIECE_BYTES).map(move |room| (rank, room)));
            let incoming: Vec<_> =
                rooms.map(|(rank, room)| peer(rank).immediate_receive_into(scope, room)).collect();
            let pieces = sends
                .iter()
                .flat_map(|&(rank, bytes)| bytes.chunks(PIECE_BYTES).map(move |piece| (rank, piece)));
            let outgoing: Vec<_> =
                pieces.map(|(rank, piece)| peer(rank).immediate_send(scope, piece)).collect();
            meanwhile();
            incoming.into_iter().chain(outgoing).for_each(|request| request.wait_without_status());
        });
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        // The other ranks would wait for ever for one that has panicked, and so would its own end of MPI.
        if std::thread::panicking() && self.size > 1 {
            self.communicator.abort(PANICKED);
        }
    }
}

impl Comm for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn sum(&self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::sum());
    }

    fn max(&self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::max());
    }

    fn all_to_all(&self, messages: &[&[u8]]) -> Vec<Vec<u8>> {
        let sent: Vec<u64> = messages.iter().map(|message| message.len() as u64).collect();
        let mut expected = vec![0u64; self.size];
        self.communicator.all_to_all_into(&sent[..], &mut expected[..]);
        let mut incoming: Vec<Vec<u8>> = expected.iter().map(|&length| vec![0; length as usize]).collect();
        let sends: Vec<_> = messages.iter().copied().enumerate().collect();
        self.trade(&sends, incoming.iter_mut().map(Vec::as_mut_slice).enumerate().collect(), &mut || ());
        incoming
    }

    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        meanwhile: &mut dyn FnMut(),
    ) {
        self.traffic().halo_messages +=
            sends.iter().map(|(_, bytes)| bytes.len().div_ceil(PIECE_BYTES) as u64).sum::<u64>();
        self.traffic().halo_bytes += sends.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>();
        self.trade(sends, receives, meanwhile);
    }
}
