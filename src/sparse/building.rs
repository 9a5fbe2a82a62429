//! Builds compressed rows in parallel.

use super::csr::Csr;
use crate::buffer::zeroed;
use crate::dense::Space;
use crate::parallel::{in_parallel, row_tasks, split_by, task_ranges};
use crate::threads::thread_count;
use std::ops::Range;

/// Rows of unknown length are built in waves of so many tasks for each thread. Every wave uses the same
/// scratch lists, so that only the result takes fresh pages.
const WAVE: usize = 4;
/// The result gets room for this multiple of what the rows so far predict: untouched pages cost nothing.
const SLACK: f64 = 1.5;
/// The first rows may be hubs. Room is at most this multiple of what is built, or its square in each row.
const MOST_ROOM: usize = 8;

/// The rows of one task, as they are produced.
#[derive(Default)]
pub(crate) struct RowBuilder<V> {
    ends: Vec<usize>,
    pub(crate) indices: Vec<u32>,
    pub(crate) values: Vec<V>,
}

type Fill<'a, V> = dyn Fn(Range<usize>, &mut RowBuilder<V>) + Sync + 'a;

type FillRow<'a, V> = dyn Fn(usize, &mut [u32], &mut [V], &mut Vec<u32>) + Sync + 'a;

impl<V> RowBuilder<V> {
    #[inline]
    pub(crate) fn push(&mut self, col: u32, value: V) {
        self.indices.push(col);
        self.values.push(value);
    }

    #[inline]
    pub(crate) fn end_row(&mut self) {
        self.ends.push(self.indices.len());
    }

    fn clear(&mut self) {
        self.ends.clear();
        self.indices.clear();
        self.values.clear();
    }
}

/// The room for all `rows`, once the first `done` have come to so many `entries`.
fn room(entries: usize, done: usize, rows: usize) -> usize {
    let predicted = SLACK * entries as f64 * (rows - done) as f64 / done as f64;
    (entries + predicted as usize).min((MOST_ROOM * entries).max(MOST_ROOM * MOST_ROOM * rows))
}

/// A list of `len` items that begins with the `kept` ones.
fn grown<T: Copy + Default>(kept: &[T], len: usize) -> Vec<T> {
    let mut items = zeroed(len);
    items[..kept.len()].copy_from_slice(kept);
    items
}

fn trimmed<T>(mut items: Vec<T>, len: usize) -> Vec<T> {
    items.truncate(len);
    items.shrink_to_fit();
    items
}

impl<V: Copy + Default + Send + Sync> Csr<V> {
    /// `fill` produces the given range of rows, in local columns. Collective.
    pub(crate) fn build(
        rows: &Space,
        cols: &Space,
        ghosts: Vec<usize>,
        fill: impl Fn(Range<usize>, &mut RowBuilder<V>) + Sync,
    ) -> Self {
        Self::build_erased(rows, cols, ghosts, &fill)
    }

    #[inline(never)]
    fn build_erased(rows: &Space, cols: &Space, ghosts: Vec<usize>, fill: &Fill<'_, V>) -> Self {
        let (n, width) = (rows.local(), WAVE * thread_count());
        let mut parts: Vec<RowBuilder<V>> = (0..width).map(|_| RowBuilder::default()).collect();
        let (mut starts, mut indices, mut values) = (zeroed(n + 1), Vec::new(), Vec::new());
        for wave in task_ranges(n).chunks(width) {
            in_parallel(wave.iter().zip(&mut parts).collect(), |(range, part)| {
                part.clear();
                fill(range.clone(), part);
            });
            for (range, part) in wave.iter().zip(&parts) {
                let first = starts[range.start];
                starts[range.start + 1..].iter_mut().zip(&part.ends).for_each(|(at, end)| *at = first + end);
            }
            let (first, done) = (starts[wave[0].start], wave[wave.len() - 1].end);
            if starts[done] > indices.len() {
                let len = room(starts[done], done, n);
                (indices, values) = (grown(&indices[..first], len), grown(&values[..first], len));
            }
            let lengths = || parts[..wave.len()].iter().map(|part| part.indices.len());
            let rooms = split_by(&mut indices[first..], lengths())
                .into_iter()
                .zip(split_by(&mut values[first..], lengths()));
            in_parallel(rooms.zip(&parts).collect(), |((indices, values), part)| {
                indices.copy_from_slice(&part.indices);
                values.copy_from_slice(&part.values);
            });
        }
        let (indices, values) = (trimmed(indices, starts[n]), trimmed(values, starts[n]));
        Self::new(rows.clone(), cols.clone(), ghosts, starts, indices, values)
    }

    /// The matrix whose row i has `len(i)` entries, which `fill` writes with a scratch list of its
    /// task's. Collective.
    pub(crate) fn with_lengths(
        rows: &Space,
        cols: &Space,
        ghosts: Vec<usize>,
        len: &dyn Fn(usize) -> usize,
        fill: &FillRow<'_, V>,
    ) -> Self {
        let (n, mut starts) = (rows.local(), zeroed(rows.local() + 1));
        (0..n).for_each(|i| starts[i + 1] = starts[i] + len(i));
        let (mut indices, mut values) = (zeroed(starts[n]), zeroed(starts[n]));
        let tasks = row_tasks(&mut indices, &starts).into_iter().zip(row_tasks(&mut values, &starts));
        in_parallel(tasks.collect(), |((rows, indices), (_, values))| {
            let (first, mut scratch) = (starts[rows.start], Vec::new());
            for i in rows {
                let span = starts[i] - first..starts[i + 1] - first;
                fill(i, &mut indices[span.clone()], &mut values[span], &mut scratch);
            }
        });
        Self::new(rows.clone(), cols.clone(), ghosts, starts, indices, values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_that_outgrow_the_prediction_are_kept_whole() {
        let (n, pool) = (20_000, rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
        let lengths: [fn(usize) -> usize; 3] = [|i| i * i / 10_000_000, |i| 40 / (1 + i / 100), |_| 0];
        for length in lengths {
            let (space, row) = (Space::serial(n), |i: usize| (0..length(i)).map(move |j| (j, i + j)));
            let built = pool.install(|| {
                Csr::build(&space, &space, Vec::new(), |rows, out| {
                    for i in rows {
                        row(i).for_each(|(j, value)| out.push(j as u32, value));
                        out.end_row();
                    }
                })
            });
            assert!((0..n).all(|i| built.row(i).eq(row(i))));
            assert_eq!(built.stored(), (0..n).map(length).sum::<usize>());
        }
    }
}
