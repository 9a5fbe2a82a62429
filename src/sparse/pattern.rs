//! Where a matrix has entries, and how a pass over its rows gets the rows of a block.
//!
//! A rank stores its own rows. Columns that it owns come first in its local numbering; the other
//! columns that its rows touch, the ghosts, follow in ascending global order.

use super::halo::{Halo, Source};
use crate::dense::simd::Real;
use crate::dense::{Space, View, sampled};
use crate::parallel::{in_parallel, row_tasks, tabulate, task_ranges};
use bytemuck::Pod;
use std::ops::Range;
use std::sync::OnceLock;

/// So many rows of a block stay in the second-level cache.
const NEAR: usize = 4096;
/// The rows that a look at the pattern takes.
const SAMPLES: usize = 512;

/// A pass's work on some rows. One copy of the pass serves all of them.
type Task<'a, T, I, R> = dyn Fn(Range<usize>, I, Source<'_, T>) -> R + Sync + 'a;

/// Where a matrix has entries.
pub(crate) struct Pattern {
    pub(crate) rows: Space,
    pub(crate) cols: Space,
    pub(crate) starts: Vec<usize>,
    pub(crate) indices: Vec<u32>,
    pub(crate) ghosts: Vec<usize>,
    pub(super) halo: Option<Halo>,
    /// Whether, on all ranks, each three rows list the same columns, so that one pass over the list serves them.
    pub(crate) triples: bool,
    /// Whether this rank's triples consist of whole 3 × 3 blocks.
    pub(crate) tiles: bool,
    /// Whether only every third row is stored. The two after it have the same entries, one and two columns further.
    pub(crate) repeated: bool,
    jumps: OnceLock<bool>,
    tile_columns: OnceLock<Vec<u32>>,
}

impl Pattern {
    /// It is `repeated` if `starts` has a third of the rows. Collective.
    pub(super) fn new(
        rows: Space,
        cols: Space,
        starts: Vec<usize>,
        indices: Vec<u32>,
        ghosts: Vec<usize>,
    ) -> Self {
        let row = |i: usize| &indices[starts[i]..starts[i + 1]];
        let n = starts.len() - 1;
        let (repeated, mut found) = (n < rows.local(), [false; 2]);
        if n.is_multiple_of(3) && !repeated {
            let is_tile =
                |run: &[u32]| matches!(*run, [j, k, l] if j.is_multiple_of(3) && k == j + 1 && l == j + 2);
            let parts = in_parallel(task_ranges(n / 3), |mut nodes| {
                let triples =
                    nodes.clone().all(|k| row(3 * k) == row(3 * k + 1) && row(3 * k) == row(3 * k + 2));
                [triples, triples && nodes.all(|k| row(3 * k).chunks(3).all(is_tile))]
            });
            found = [0, 1].map(|at| parts.iter().all(|part| part[at]));
        }
        let triples = !rows.any(!found[0]);
        let tiles = triples && found[1] && cols.local().is_multiple_of(3);
        let (halo, jumps, tile_columns) = Default::default();
        let mut pattern =
            Self { rows, cols, starts, indices, ghosts, halo, triples, tiles, repeated, jumps, tile_columns };
        let columns = |rows: Range<usize>| {
            &pattern.indices[pattern.span(rows.start).start..pattern.span(rows.end - 1).end]
        };
        pattern.halo = Halo::plan(
            &pattern.cols,
            &pattern.ghosts,
            task_ranges(pattern.rows.local()).into_iter().map(columns),
        );
        pattern
    }

    #[inline(always)]
    pub(crate) fn span(&self, i: usize) -> Range<usize> {
        let i = if self.repeated { i / 3 } else { i };
        self.starts[i]..self.starts[i + 1]
    }

    /// What row `i` adds to the columns that are stored for it.
    #[inline(always)]
    pub(crate) fn offset(&self, i: usize) -> usize {
        if self.repeated { i % 3 } else { 0 }
    }

    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> &[u32] {
        &self.indices[self.span(i)]
    }

    /// The first column of each tile, which is all that a product needs to read.
    pub(crate) fn tile_columns(&self) -> &[u32] {
        self.tile_columns.get_or_init(|| {
            let mut columns = Vec::with_capacity(self.indices.len() / 9);
            (0..self.rows.local()).step_by(3).for_each(|i| columns.extend(self.row(i).iter().step_by(3)));
            columns
        })
    }

    /// Whether a pass over the rows jumps about in its block, for nodes of `size` unknowns. It does not
    /// where entries lie near the diagonal, or next to those of the last node, as on a grid.
    pub(crate) fn is_scattered(&self, size: usize) -> bool {
        const SCATTERED_SHARE: f64 = 0.2;
        let (n, mut counts) = (self.rows.local(), [0.0; 2]);
        for i in sampled(2 * size..n, SAMPLES).filter(|_| n > 4 * NEAR) {
            let earlier = |back: usize| self.row(i - back * size).iter().take(256);
            for &j in self.row(i).iter().step_by(self.row(i).len().div_ceil(16).max(1)) {
                let follows =
                    earlier(1).chain(earlier(2)).any(|&other| other.abs_diff(j) as usize <= 4 * size);
                counts[usize::from(follows || i.abs_diff(j as usize) <= NEAR)] += 1.0;
            }
        }
        counts[0] > SCATTERED_SHARE * (counts[0] + counts[1])
    }

    /// Whether asking ahead for a row's entries would cost more than it saves.
    #[inline]
    pub(crate) fn has_short_rows(&self) -> bool {
        const SHORT: usize = 10;
        self.indices.len() <= SHORT * self.starts.len()
    }

    pub(crate) fn longest_row(&self) -> usize {
        (0..self.rows.local()).map(|i| self.span(i).len()).max().unwrap_or(0)
    }

    /// Whether some node has far more neighbours than the mean.
    pub(crate) fn has_hubs(&self) -> bool {
        const HUB_RATIO: usize = 30;
        self.longest_row() * self.rows.local() > HUB_RATIO * self.indices.len()
    }

    /// Whether a pass should ask ahead for every row that it reads.
    pub(crate) fn jumps(&self) -> bool {
        /// Those at the two ends of a row do not count: every pass asks for them.
        const FAR_ENTRIES: usize = 1;
        *self.jumps.get_or_init(|| {
            let (n, mut counts) = (self.rows.local(), [0; 2]);
            for i in sampled(0..n, SAMPLES).filter(|_| n > 4 * NEAR) {
                // Hardware follows a far entry that has close neighbours.
                let far = |run: &&[u32]| {
                    run[1].abs_diff(run[0]).min(run[1].abs_diff(run[2])) > 8
                        && i.abs_diff(run[1] as usize) > NEAR / 2
                };
                counts = [counts[0] + 1, counts[1] + self.row(i).windows(3).filter(far).count()];
            }
            counts[1] > FAR_ENTRIES * counts[0] || self.is_scattered(1)
        })
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.starts == other.starts && self.indices == other.indices && self.ghosts == other.ghosts)
    }

    #[inline]
    pub(crate) fn global_col(&self, j: u32) -> usize {
        let (j, own) = (j as usize, self.cols.range());
        if j < own.len() { own.start + j } else { self.ghosts[j - own.len()] }
    }

    /// Fetches the ghost rows of `x`, one message per neighbour, and runs `meanwhile` as they
    /// travel. Collective.
    fn fetch_during<T: Pod>(&self, x: View<'_, T>, meanwhile: &mut dyn FnMut()) -> Vec<T> {
        let (Some(halo), Some(comm)) = (&self.halo, self.cols.comm()) else {
            meanwhile();
            return Vec::new();
        };
        let pack = |rows: &[u32]| {
            let mut packed = Vec::with_capacity(rows.len() * x.cols());
            rows.iter().for_each(|&i| packed.extend_from_slice(x.row(i as usize)));
            packed
        };
        let packed: Vec<(usize, Vec<T>)> =
            halo.sends.iter().map(|(rank, rows)| (*rank, pack(rows))).collect();
        let sends: Vec<(usize, &[u8])> =
            packed.iter().map(|(rank, rows)| (*rank, bytemuck::cast_slice(rows))).collect();
        let mut ghosts = vec![T::zeroed(); self.ghosts.len() * x.cols()];
        let mut room = &mut ghosts[..];
        let receives = halo.receives.iter().map(|&(rank, count)| {
            (rank, bytemuck::cast_slice_mut(room.split_off_mut(..count * x.cols()).unwrap_or_default()))
        });
        comm.exchange(&sends, receives.collect(), meanwhile);
        ghosts
    }

    /// The ghost rows of `x`. Collective.
    pub(crate) fn fetch<T: Pod>(&self, x: View<'_, T>) -> Vec<T> {
        self.fetch_during(x, &mut || {})
    }

    /// `width` values for each own column, followed by those of the ghosts. Collective.
    pub(crate) fn extend<T: Pod>(&self, mut values: Vec<T>, width: usize) -> Vec<T> {
        let own = self.cols.local();
        values.truncate(own * width);
        let ghosts = self.fetch(View::new(&values, own, width));
        values.extend(ghosts);
        values
    }

    /// The rows that are ghosts of `user`, as starts and global columns. Collective.
    pub(super) fn rows_for(&self, user: &Self) -> (Vec<usize>, Vec<usize>) {
        let mut starts = vec![0];
        for length in user.send_rows(&|i, lengths| lengths.push(self.span(i).len())) {
            starts.push(starts[starts.len() - 1] + length);
        }
        (
            starts,
            user.send_rows(&|i, columns| columns.extend(self.row(i).iter().map(|&j| self.global_col(j)))),
        )
    }

    /// What the owner of each ghost lists for it, one ghost after the other. Collective.
    pub(super) fn send_rows<T: Pod>(&self, list: &dyn Fn(usize, &mut Vec<T>)) -> Vec<T> {
        let mut messages = vec![Vec::new(); self.cols.ranks()];
        for (rank, rows) in self.halo.iter().flat_map(|halo| &halo.sends) {
            rows.iter().for_each(|&i| list(i as usize, &mut messages[*rank]));
        }
        self.cols.all_to_all(messages).concat()
    }

    /// The own rows of a square pattern and then those of its ghosts, as starts and ascending global columns. Collective.
    pub(crate) fn sorted_rows_with_ghosts(&self) -> (Vec<usize>, Vec<usize>) {
        let ((ends, fetched), stored) = (self.rows_for(self), self.indices.len());
        let starts =
            Vec::from_iter(self.starts.iter().copied().chain(ends[1..].iter().map(|end| stored + end)));
        let mut columns = tabulate(stored, |at| self.global_col(self.indices[at]));
        columns.extend(fetched);
        in_parallel(row_tasks(&mut columns, &starts), |(rows, mut columns)| {
            rows.for_each(|i| {
                columns.split_off_mut(..starts[i + 1] - starts[i]).unwrap_or_default().sort_unstable()
            });
        });
        (starts, columns)
    }

    /// Runs `work` on each task's rows and item, in parallel. Tasks that need no ghost run while
    /// the ghosts travel. Collective.
    pub(crate) fn sweep<T: Real, I: Send, R: Send>(
        &self,
        x: View<'_, T>,
        items: Vec<I>,
        work: impl Fn(Range<usize>, I, Source<'_, T>) -> R + Sync,
    ) -> Vec<R> {
        self.sweep_erased(x, items, &work)
    }

    fn sweep_erased<T: Real, I: Send, R: Send>(
        &self,
        x: View<'_, T>,
        items: Vec<I>,
        work: &Task<'_, T, I, R>,
    ) -> Vec<R> {
        let waits = |task: usize| self.halo.as_ref().is_some_and(|halo| halo.waits[task]);
        let tasks = task_ranges(self.rows.local()).into_iter().zip(items).enumerate();
        let (late, mut early): (Vec<_>, Vec<_>) = tasks.partition(|&(task, _)| waits(task));
        let count = late.len() + early.len();
        let run = |tasks, ghosts: &[T]| {
            let source = Source::new(x, ghosts);
            in_parallel(tasks, |(_, (rows, item))| work(rows, item, source))
        };
        let mut results = Vec::new();
        let ghosts = self.fetch_during(x, &mut || results = run(std::mem::take(&mut early), &[]));
        let mut results = [results.into_iter(), run(late, &ghosts).into_iter()];
        (0..count).filter_map(|task| results[usize::from(waits(task))].next()).collect()
    }
}

/// The local index of a global column, given the own columns and the ghosts.
#[inline]
pub(crate) fn local_col(own: &Range<usize>, ghosts: &[usize], col: usize) -> Option<u32> {
    let at =
        if own.contains(&col) { col - own.start } else { own.len() + ghosts.binary_search(&col).ok()? };
    Some(at as u32)
}

/// The columns outside `own`, ascending and once each.
pub(crate) fn ghost_list(own: &Range<usize>, columns: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut ghosts: Vec<usize> = columns.filter(|col| !own.contains(col)).collect();
    ghosts.sort_unstable();
    ghosts.dedup();
    ghosts
}
