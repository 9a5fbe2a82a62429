//! Seeded random blocks. An entry depends on the seed and its global position alone, so threads
//! and ranks do not change it.

use super::{Block, Space};
use crate::dense::small::Small;

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finalizer: 64 well-mixed bits from a counter.
#[inline]
pub(crate) const fn mix(counter: u64) -> u64 {
    let z = counter.wrapping_add(1).wrapping_mul(GOLDEN);
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// About `count` indices, one from each stretch of `range`. Evenly spaced ones could all lie on a grid's edge.
pub(crate) fn sampled(range: std::ops::Range<usize>, count: usize) -> impl Iterator<Item = usize> + Clone {
    let (end, step) = (range.end, (range.len() / count).max(1));
    range.step_by(step).map(move |first| first + (mix(first as u64) % step.min(end - first) as u64) as usize)
}

/// A sequence of independent random blocks.
pub(crate) struct Random {
    key: u64,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self { key: seed }
    }

    /// The next block, uniform in (−1, 1).
    pub(crate) fn block(&mut self, space: &Space, cols: usize) -> Block {
        self.key = mix(self.key);
        let (key, offset, mut x) = (self.key, space.offset(), Block::zeros(space.local(), cols));
        x.update_rows(|i, row| {
            let first = key.wrapping_add(((offset + i) * cols) as u64);
            for (j, value) in row.iter_mut().enumerate() {
                *value = mix(first.wrapping_add(j as u64)) as i64 as f64 / (1u64 << 63) as f64;
            }
        });
        x
    }

    /// The same for coefficients, which every rank holds whole.
    pub(crate) fn small(&mut self, rows: usize, cols: usize) -> Small {
        Small(self.block(&Space::serial(rows), cols))
    }
}
