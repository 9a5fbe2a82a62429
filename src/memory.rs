//! How much memory the process can still take, so that a run is refused before it starts.

use crate::Result;

/// Assumed where the system does not tell.
const UNKNOWN_AVAILABLE: f64 = 64.0 * GIB;
const GIB: f64 = (1u64 << 30) as f64;
/// Requests this small are granted without asking the system.
const TRIVIAL: f64 = (4u64 << 20) as f64;

/// The number after `label` in a text file such as `/proc/meminfo`.
fn field(path: &str, label: &str) -> Option<f64> {
    let text = std::fs::read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// Bytes left under the tightest of free memory, the control group's limit and `ulimit`.
pub(crate) fn available() -> f64 {
    let free = field("/proc/meminfo", "MemAvailable:").map(|kib| kib * 1024.0);
    let under_ulimit =
        |limit, used| Some(field("/proc/self/limits", limit)? - field("/proc/self/status", used)? * 1024.0);
    let under_group = |limit: &str, stat: &str, label| Some(field(limit, "")? - field(stat, label)?);
    [
        free,
        under_ulimit("Max address space", "VmSize:"),
        under_ulimit("Max data size", "VmData:"),
        under_group("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon "),
        under_group(
            "/sys/fs/cgroup/memory/memory.limit_in_bytes",
            "/sys/fs/cgroup/memory/memory.stat",
            "total_rss ",
        ),
    ]
    .into_iter()
    .flatten()
    .reduce(f64::min)
    .map_or(UNKNOWN_AVAILABLE, |bytes| bytes.max(0.0))
}

/// What a solver may allocate: the user's budget, or what is available if that is less.
pub(crate) fn budget(user: Option<u64>) -> f64 {
    user.map_or(f64::INFINITY, |bytes| bytes as f64).min(available())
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
    if bytes <= TRIVIAL { Ok(()) } else { require_within(bytes, available(), what) }
}

/// A byte count in the unit that suits it.
pub(crate) fn describe(bytes: f64) -> String {
    let units = [("EB", 1e18), ("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)];
    let (unit, size) = units.into_iter().find(|&(_, size)| bytes >= size).unwrap_or(("kB", 1e3));
    format!("{:.1} {unit}", bytes / size)
}
