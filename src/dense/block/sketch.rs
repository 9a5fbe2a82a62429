//! A sparse sign sketch: a few hundred rows that keep the norms of a tall block's columns.

use super::{Block, View, mix};
use crate::dense::small::Small;

/// Rows of the sketch; norms come out within about a tenth.
const ROWS: usize = 256;
/// Each row of the block goes to one row in each of this many bands, so that two large entries
/// cannot cancel in more than a part of the sketch.
const BANDS: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Sketch {
    key: u64,
    /// The row count, if it is so small that the sketch is the identity.
    exact: Option<usize>,
}

impl Sketch {
    pub(crate) fn new(global_rows: usize, seed: u64) -> Self {
        Self { key: mix(seed), exact: (global_rows <= ROWS).then_some(global_rows) }
    }

    pub(crate) fn rows(&self) -> usize {
        self.exact.unwrap_or(ROWS)
    }

    /// Adds a chunk, whose first row has the global index `first`, to the row-major `sums`.
    pub(crate) fn add(&self, sums: &mut [f64], first: usize, chunk: View<'_>) {
        const BAND_ROWS: usize = ROWS / BANDS;
        let cols = chunk.cols();
        let weight = (BANDS as f64).sqrt().recip();
        super::simd::vectorized(
            #[inline(always)]
            || {
                for i in 0..chunk.rows() {
                    let row = chunk.row(i);
                    if self.exact.is_some() {
                        sums[(first + i) * cols..][..cols].copy_from_slice(row);
                        continue;
                    }
                    let bits = mix(self.key.wrapping_add((first + i) as u64));
                    for band in 0..BANDS {
                        let bits = (bits >> (16 * band)) as usize;
                        let target = band * BAND_ROWS + (bits >> 1) % BAND_ROWS;
                        let sign = weight * (1.0 - 2.0 * (bits & 1) as f64);
                        super::simd::map_row(
                            &mut sums[target * cols..][..cols],
                            row,
                            row,
                            |sum, value, _| sum + sign * value,
                        );
                    }
                }
            },
        );
    }

    /// The sketch of a whole block.
    pub(crate) fn of(&self, space: &super::Space, x: &Block) -> Small {
        let offset = space.offset();
        let sums = space.sum(self.rows() * x.cols(), crate::parallel::task_ranges(x.rows()), |rows, sums| {
            self.add(sums, offset + rows.start, x.view().slice_rows(rows));
        });
        Small::copied(self.rows(), x.cols(), &sums)
    }
}
