//! The exchange of ghost rows that a product needs across ranks.

use super::Pattern;
use crate::block::View;
use crate::block::simd::{Lanes, Pack, Real};
use crate::parallel::{in_parallel, task_ranges};
use bytemuck::Pod;
use pulp::Simd;
use std::ops::Range;

/// Who needs which rows of a block that a matrix multiplies.
pub(super) struct Halo {
    /// For each neighbour, the own rows that it needs.
    pub(super) sends: Vec<(usize, Vec<u32>)>,
    /// For each neighbour, how many of the ghosts, in order, it owns.
    receives: Vec<(usize, usize)>,
    /// For each task, whether its rows touch a ghost.
    waits: Vec<bool>,
}

impl Halo {
    /// Collective; `None` in a single process.
    pub(super) fn plan(pattern: &Pattern) -> Option<Self> {
        let cols = &pattern.cols;
        cols.comm()?;
        let mut wanted = vec![Vec::new(); cols.ranks()];
        for &ghost in &pattern.ghosts {
            let owner = cols.owner(ghost);
            wanted[owner].push((ghost - cols.starts()[owner]) as u32);
        }
        let receives = wanted.iter().map(Vec::len).enumerate().filter(|&(_, count)| count > 0).collect();
        let sends =
            cols.all_to_all(wanted).into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()).collect();
        let own = cols.local();
        let waits = task_ranges(pattern.rows.local())
            .into_iter()
            .map(|rows| {
                pattern.indices[pattern.starts[rows.start]..pattern.starts[rows.end]]
                    .iter()
                    .any(|&j| j as usize >= own)
            })
            .collect();
        Some(Self { sends, receives, waits })
    }
}

/// The rows of a block that a matrix's local columns refer to.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a, T> {
    pub(crate) own: View<'a, T>,
    ghosts: View<'a, T>,
}

impl<'a, T: Real> Source<'a, T> {
    pub(crate) fn new(own: View<'a, T>, ghosts: &'a [T]) -> Self {
        Self { own, ghosts: View::new(ghosts, ghosts.len() / own.cols().max(1), own.cols()) }
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd, const N: usize>(&self, lanes: Lanes<T, S, N>, j: u32) -> Pack<T, S, N> {
        let j = j as usize;
        if j < self.own.rows() {
            lanes.load(self.own, j)
        } else {
            rare();
            lanes.load(self.ghosts, j - self.own.rows())
        }
    }
}

/// Marks the branch that calls it as the unlikely one.
#[cold]
#[inline(always)]
fn rare() {}

impl Pattern {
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

    /// Runs `work` on each task's rows and item, in parallel. Tasks that need no ghost run while
    /// the ghosts travel. Collective.
    pub(crate) fn sweep<T: Real, I: Send, R: Send>(
        &self,
        x: View<'_, T>,
        items: Vec<I>,
        work: impl Fn(Range<usize>, I, Source<'_, T>) -> R + Sync,
    ) -> Vec<R> {
        let waits = |task: usize| self.halo.as_ref().is_some_and(|halo| halo.waits[task]);
        let tasks = task_ranges(self.rows.local()).into_iter().zip(items).enumerate();
        let (late, mut early): (Vec<_>, Vec<_>) = tasks.partition(|&(task, _)| waits(task));
        let run = |tasks, ghosts: &[T]| {
            let source = Source::new(x, ghosts);
            in_parallel(tasks, |(task, (rows, item))| (task, work(rows, item, source)))
        };
        let mut results: Vec<(usize, R)> = Vec::new();
        let ghosts = self.fetch_during(x, &mut || results = run(std::mem::take(&mut early), &[]));
        results.extend(run(late, &ghosts));
        results.sort_by_key(|&(task, _)| task);
        results.into_iter().map(|(_, result)| result).collect()
    }
}
