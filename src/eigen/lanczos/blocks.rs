//! How wide a run's blocks are, and how many it may have.

/// Narrow blocks need the fewest solves. The wider one reads a large factor or basis half as often.
pub(super) const NARROW: usize = 4;
pub(super) const WIDE: usize = 8;
const WIDE_FROM_PAIRS: usize = 40;
const WIDE_FROM_ENTRIES_PER_ROW: f64 = 200.0;
/// A block that a repeated value fills is doubled, up to this.
pub(super) const MAX_WIDTH: usize = 32;

/// For so many pairs, and a factor with so many entries in each row.
pub(crate) fn block_width(count: usize, entries_per_row: f64) -> usize {
    if count > WIDE_FROM_PAIRS || entries_per_row > WIDE_FROM_ENTRIES_PER_ROW { WIDE } else { NARROW }
}

/// The columns of a basis.
pub(crate) fn capacity(pairs: usize, width: usize) -> usize {
    (2 * pairs + 6 * width).next_multiple_of(width)
}

/// The columns that a run for `count` pairs keeps orthogonal, its next blocks included.
pub(crate) fn dimension(count: usize) -> usize {
    capacity(count, WIDE) + 2 * WIDE
}

/// What a run for `count` pairs takes beside its factor.
pub(crate) fn bytes_of_search(rows: usize, count: usize) -> f64 {
    /// The vectors of a step and of its solve.
    const WORKSPACE: usize = 80;
    let basis = capacity(count, block_width(count, 0.0)) as f64;
    8.0 * (rows as f64 * (basis + (2 * count + WORKSPACE) as f64) + 6.0 * basis * basis)
}
