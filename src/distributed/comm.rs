//! The solvers' communication, on MPI.

use crate::block::Comm;
use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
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

/// MPI counts in 32 bits: messages go in words of this many bytes, padded.
const WORD: usize = size_of::<u64>();

fn words(lengths: &[u64]) -> (Vec<i32>, Vec<i32>) {
    let counts: Vec<i32> = lengths.iter().map(|length| length.div_ceil(WORD as u64) as i32).collect();
    let starts = counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
    (counts, starts)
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
        let ((send_counts, send_starts), (counts, starts)) = (words(&sent), words(&expected));
        let room = |counts: &[i32]| vec![0u64; counts.iter().map(|&count| count as usize).sum()];
        let (mut outgoing, mut incoming) = (room(&send_counts), room(&counts));
        for (message, &start) in messages.iter().zip(&send_starts) {
            bytemuck::cast_slice_mut(&mut outgoing[start as usize..])[..message.len()]
                .copy_from_slice(message);
        }
        let mut target = PartitionMut::new(&mut incoming[..], &counts[..], &starts[..]);
        self.communicator
            .all_to_all_varcount_into(&Partition::new(&outgoing[..], send_counts, send_starts), &mut target);
        starts
            .iter()
            .zip(expected)
            .map(|(&start, length)| {
                bytemuck::cast_slice(&incoming[start as usize..])[..length as usize].to_vec()
            })
            .collect()
    }

    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        meanwhile: &mut dyn FnMut(),
    ) {
        self.traffic().halo_messages += sends.len() as u64;
        self.traffic().halo_bytes += sends.iter().map(|(_, bytes)| bytes.len() as u64).sum::<u64>();
        let peer = |rank: usize| self.communicator.process_at_rank(rank as i32);
        mpi::request::scope(|scope| {
            let incoming: Vec<_> = receives
                .into_iter()
                .map(|(rank, room)| peer(rank).immediate_receive_into(scope, room))
                .collect();
            let outgoing: Vec<_> =
                sends.iter().map(|&(rank, bytes)| peer(rank).immediate_send(scope, bytes)).collect();
            meanwhile();
            incoming.into_iter().chain(outgoing).for_each(|request| request.wait_without_status());
        });
    }
}
