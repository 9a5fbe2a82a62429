//! What the ranks of one machine share, and whether all machines compute alike.

use super::comm::Mpi;
use crate::Block;
use crate::dense::{Comm, mix};
use mpi::traits::{Communicator, CommunicatorCollectives};

/// Processors with higher numbers count as the ones below, modulo this.
const MAX_CPUS: usize = 4096;
/// Set on any rank, it makes all take the portable path.
const PORTABLE_VARIABLE: &str = "RIEMSOLVE_PORTABLE";

fn line_of(path: &str, label: &str) -> Option<String> {
    let text = std::fs::read_to_string(path).ok()?;
    Some(text.lines().find(|line| line.starts_with(label))?.split_once(':')?.1.trim().to_owned())
}

/// A list of processors, such as `0-3,8`.
fn cpu_list(text: &str) -> Option<Vec<usize>> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    };
    Some(text.split(',').map(range).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
}

/// A rank's threads: its part of each of its `own` processors, which so many `users` may run on. A `quota` below those
/// processors is the machine's, and is divided among its `ranks`.
fn fair_threads(own: &[usize], users: &[u32], quota: usize, ranks: usize) -> usize {
    let share: f64 = own.iter().map(|&cpu| f64::from(users[cpu % MAX_CPUS].max(1)).recip()).sum();
    let allowed = if quota < own.len() { quota / ranks } else { quota };
    ((share + 1e-6) as usize).min(allowed).max(1)
}

/// Differs between processors on which faer may round differently. Its blocking follows their caches.
fn fingerprint() -> f64 {
    let sample = Block::random(80, 80, 0).to_small();
    let vectors = sample.t_mul(&sample).eigh().map(|(_, vectors)| vectors).unwrap_or_default();
    let names = ["model name", "cache size", "CPU part"]
        .map(|label| line_of("/proc/cpuinfo", label).unwrap_or_default())
        .concat();
    let words = vectors.as_slice().iter().map(|value| value.to_bits()).chain(names.bytes().map(u64::from));
    (words.fold(0, |hash, word| mix(hash ^ word)) >> 11) as f64
}

/// Divides the memory, settles how small problems are solved, and returns this rank's threads. Collective.
pub(super) fn settle(mpi: &Mpi) -> usize {
    let own = fingerprint();
    let mut extremes = [own, -own, f64::from(std::env::var_os(PORTABLE_VARIABLE).is_some())];
    mpi.max(&mut extremes);
    if extremes[0] != -extremes[1] || extremes[2] > 0.0 {
        crate::dense::make_portable();
    }

    let machine = mpi.communicator.split_shared(0);
    crate::memory::share_among(machine.size() as usize);
    let quota = std::thread::available_parallelism().map_or(1, usize::from);
    let cpus = line_of("/proc/self/status", "Cpus_allowed_list")
        .and_then(|list| cpu_list(&list))
        .unwrap_or_else(|| (0..quota).collect());
    let (mut allowed, mut users) = (vec![0u32; MAX_CPUS], vec![0u32; MAX_CPUS]);
    cpus.iter().for_each(|cpu| allowed[cpu % MAX_CPUS] = 1);
    machine.all_reduce_into(&allowed[..], &mut users[..], mpi::collective::SystemOperation::sum());
    fair_threads(&cpus, &users, quota, machine.size() as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bound_ranks_keep_their_cores_and_others_share_them() {
        let threads = |lists: &[&str], quota: usize| {
            let (lists, mut users) =
                (lists.iter().map(|list| cpu_list(list).unwrap()).collect::<Vec<_>>(), [0; 64]);
            lists.iter().flatten().for_each(|&cpu| users[cpu] += 1);
            fair_threads(&lists[0], &users, quota, lists.len())
        };
        assert_eq!(threads(&["0-3,32-35", "4-7,36-39", "8-15", "16-23"], 8), 8);
        assert_eq!(threads(&["0-15", "16-31", "0-15", "16-31"], 16), 8);
        assert_eq!([threads(&["0-11"; 3], 12), threads(&["0-63"; 2], 6), threads(&["5"; 4], 1)], [4, 3, 1]);
    }
}
