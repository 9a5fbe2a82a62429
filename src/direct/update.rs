//! What a finished supernode passes to its parent, and how that is added to the parent's front.

use super::front::Panels;
use crate::buffer::Buffer;
use crate::dense::Scalar;
use crate::dense::simd::vectorized;

/// Runs of consecutive rows are added whole if they are this long on average.
const LONG_RUN: usize = 8;

pub(super) struct Update {
    pub(super) supernode: usize,
    /// One triangle after the other, each of `len` doubles.
    pub(super) values: Buffer<f64>,
    pub(super) len: usize,
}

/// Where the rows of an update lie in a front.
#[derive(Default)]
pub(super) struct Placement {
    rows: Vec<u32>,
    /// For each row, where its run of consecutive ones ends; empty if runs are short.
    ends: Vec<u32>,
}

impl Placement {
    /// `local` has the front's row at each position.
    pub(super) fn set(&mut self, positions: &[u32], local: &[u32]) {
        let Self { rows, ends } = self;
        rows.clear();
        rows.extend(positions.iter().map(|&row| local[row as usize]));
        ends.clear();
        let runs = || rows.chunk_by(|a, b| a + 1 == *b);
        if rows.len() >= 4 * LONG_RUN && runs().count() * LONG_RUN <= rows.len() {
            runs().for_each(|run| ends.resize(ends.len() + run.len(), (ends.len() + run.len()) as u32));
        }
    }

    /// Adds the columns of `update` that fall in `panel`, which starts at column `first` of the front.
    pub(super) fn add<T: Scalar>(
        &self,
        update: &[T],
        (first, width, height): (usize, usize, usize),
        panel: &mut [T],
    ) {
        let (rows, from) = (&self.rows[..], Panels::of_update(self.rows.len()));
        let start = rows.partition_point(|&column| (column as usize) < first);
        vectorized(
            #[inline(always)]
            || {
                for j in start..rows.len() {
                    let (column, own) = (rows[j], rows[j] as usize - first);
                    if own >= width {
                        break;
                    }
                    let target = &mut panel[own * (height + 1)..][..height - own];
                    let (source, rows) = (&update[from.diagonal(j)..][..rows.len() - j], &rows[j..]);
                    if self.ends.is_empty() {
                        for at in 0..rows.len() {
                            target[(rows[at] - column) as usize] += source[at];
                        }
                        continue;
                    }
                    let mut at = 0;
                    while at < rows.len() {
                        let source = &source[at..self.ends[j + at] as usize - j];
                        let target = &mut target[(rows[at] - column) as usize..][..source.len()];
                        for at in 0..source.len() {
                            target[at] += source[at];
                        }
                        at += source.len();
                    }
                }
            },
        );
    }
}
