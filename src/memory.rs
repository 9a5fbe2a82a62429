//! How much memory the process can still take, so that a run is refused before it starts.

use crate::Result;
use std::cell::Cell;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

/// Where the system does not tell, a solver plans with this much unless it is given a budget, and only what no machine
/// has is refused.
const ASSUMED: f64 = (1u64 << 36) as f64;
const ABSURD: f64 = (1u64 << 45) as f64;
/// Requests this small are granted without asking the system.
const TRIVIAL: f64 = (4u64 << 20) as f64;

/// The ranks on this machine, which all take their memory at the same time.
static SHARERS: AtomicUsize = AtomicUsize::new(1);

#[cfg(feature = "mpi")]
pub(crate) fn share_among(ranks: usize) {
    SHARERS.fetch_max(ranks, Ordering::Relaxed);
}

/// The number after `label` in a text file such as `/proc/meminfo`.
fn field(path: impl AsRef<Path>, label: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// Bytes left in the tightest of this process's control groups and their ancestors, in either version's hierarchy.
fn left_in_groups(root: &Path) -> Option<f64> {
    let listed = std::fs::read_to_string(root.join("proc/self/cgroup")).ok()?;
    let left_in = |line: &str| {
        let (controllers, own) = line.split_once(':')?.1.split_once(':')?;
        let (mount, limit, used) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max", "anon "),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ")
            }
            _ => return None,
        };
        // A container may see its own group as the root, and so none of the folders below.
        let groups =
            Path::new(own.trim_start_matches('/')).ancestors().map(|group| root.join(mount).join(group));
        groups
            .filter_map(|group| {
                Some(field(group.join(limit), "")? - field(group.join("memory.stat"), used).unwrap_or(0.0))
            })
            .reduce(f64::min)
    };
    listed.lines().filter_map(left_in).reduce(f64::min)
}

/// Bytes left under the tightest of `ulimit`, and of one of the `sharers`' part of free memory and of the control groups.
fn available_under(root: &Path, sharers: usize) -> Option<f64> {
    let free = field(root.join("proc/meminfo"), "MemAvailable:").map(|kib| kib * 1024.0);
    let under_ulimit = |limit, used| {
        Some(
            field(root.join("proc/self/limits"), limit)?
                - field(root.join("proc/self/status"), used)? * 1024.0,
        )
    };
    let shared = [free, left_in_groups(root)].map(|bytes| Some(bytes? / sharers as f64));
    let own = [under_ulimit("Max address space", "VmSize:"), under_ulimit("Max data size", "VmData:")];
    shared.into_iter().chain(own).flatten().reduce(f64::min).map(|bytes| bytes.max(0.0))
}

/// Free memory, as macOS, Windows and the BSDs tell it. They have no files to read it from.
#[cfg(any(test, not(target_os = "linux")))]
fn free_by_system() -> Option<f64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    Some(system.available_memory() as f64).filter(|&bytes| bytes > 0.0)
}

fn ask_system(sharers: usize) -> Option<f64> {
    #[cfg(not(target_os = "linux"))]
    if let Some(bytes) = free_by_system() {
        return Some(bytes / sharers as f64);
    }
    available_under(Path::new("/"), sharers)
}

fn available() -> Option<f64> {
    /// Asking takes as long as a small solve. So an answer holds until this share of it could be filled, at so many
    /// bytes a second.
    const SHARE: f64 = 0.02;
    const FILLING: f64 = 1e10;
    thread_local!(static LAST: Cell<Option<(Instant, Option<f64>)>> = const { Cell::new(None) });
    let ask = || (Instant::now(), ask_system(SHARERS.load(Ordering::Relaxed)));
    let holds = |(asked, bytes): &(Instant, Option<f64>)| {
        FILLING * asked.elapsed().as_secs_f64() < SHARE * bytes.unwrap_or(ASSUMED)
    };
    let (asked, bytes) = LAST.get().filter(holds).unwrap_or_else(ask);
    LAST.set(Some((asked, bytes)));
    bytes
}

fn least(user: Option<u64>, available: Option<f64>) -> f64 {
    user.map(|bytes| bytes as f64).into_iter().chain(available).reduce(f64::min).unwrap_or(ASSUMED)
}

/// What a solver may allocate: the user's budget, or what is available if that is less.
pub(crate) fn budget(user: Option<u64>) -> f64 {
    least(user, available())
}

/// Refuses `what` if it needs more than `budget` bytes.
pub(crate) fn require_within(bytes: f64, budget: f64, what: impl std::fmt::Display) -> Result<()> {
    ensure!(
        bytes <= budget,
        TooLarge,
        "{what} needs about {} of memory, and {} is available",
        describe(bytes),
        describe(budget.max(0.0))
    );
    Ok(())
}

/// Refuses `what` if it needs more than the process can still take.
pub(crate) fn require(bytes: f64, what: impl std::fmt::Display) -> Result<()> {
    if bytes <= TRIVIAL { Ok(()) } else { require_within(bytes, available().unwrap_or(ABSURD), what) }
}

/// A byte count in the unit that suits it.
pub(crate) fn describe(bytes: f64) -> String {
    let units = [("EB", 1e18), ("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)];
    let (unit, size) = units.into_iter().find(|&(_, size)| bytes >= size).unwrap_or(("kB", 1e3));
    format!("{:.1} {unit}", bytes / size)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn system(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in [("proc/meminfo", "MemTotal: 99 kB\nMemAvailable: 8 kB\n")].iter().chain(files) {
            std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(name), text).unwrap();
        }
        root
    }

    #[test]
    fn the_limit_of_a_job_is_found_above_the_own_group() {
        let systemd = system(&[
            ("proc/self/cgroup", "0::/slurm/job_7/task_0\n"),
            ("sys/fs/cgroup/slurm/job_7/task_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "5000\n"),
            ("sys/fs/cgroup/slurm/job_7/memory.stat", "anon 1000\nfile 3000\n"),
            ("sys/fs/cgroup/slurm/job_8/memory.max", "10\n"),
        ]);
        let older = system(&[
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7\n0::/\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes", "5000\n"),
            ("sys/fs/cgroup/memory/slurm/job_7/memory.stat", "rss 1\ntotal_rss 1000\n"),
            ("sys/fs/cgroup/memory/other/memory.limit_in_bytes", "10\n"),
        ]);
        let container =
            system(&[("proc/self/cgroup", "0::/docker/1f\n"), ("sys/fs/cgroup/memory.max", "4000\n")]);
        assert_eq!(
            [systemd, older, container].map(|root| available_under(root.path(), 1)),
            [Some(4000.0); 3]
        );
    }

    #[test]
    fn ranks_share_the_machine_but_not_a_ulimit() {
        assert_eq!(available_under(system(&[]).path(), 4), Some(2048.0));
        let limited = system(&[
            ("proc/self/limits", "Max address space 3024 3024 bytes\n"),
            ("proc/self/status", "VmSize: 1 kB\n"),
        ]);
        assert_eq!(available_under(limited.path(), 4), Some(2000.0));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn the_way_of_other_systems_gives_bytes_within_the_whole_memory() {
        let whole = 1024.0 * field("/proc/meminfo", "MemTotal:").unwrap();
        assert!((whole / 1024.0..=whole).contains(&free_by_system().unwrap()));
    }

    #[test]
    fn a_budget_stands_where_the_system_does_not_tell() {
        let unknown = available_under(tempfile::tempdir().unwrap().path(), 1);
        assert_eq!(
            [least(Some(500_000_000_000), unknown), least(None, unknown), least(Some(9), Some(5.0))],
            [5e11, ASSUMED, 5.0]
        );
    }
}
