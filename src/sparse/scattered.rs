//! Compressed rows from entries in any order. Each thread gathers its own rows, so the order in which duplicates are added
//! does not depend on the threads.

use super::csr::Csr;
use super::matrix::{SparseMatrix, check_entries, check_shape};
use super::pattern::{ghost_list, local_col};
use crate::Result;
use crate::buffer::zeroed;
use crate::dense::Space;
use crate::parallel::{in_parallel, split_by};
use crate::threads::thread_count;
use std::ops::Range;

/// Fewer entries than this do not repay another thread's pass over all of them.
const TASK_ENTRIES: usize = 1 << 16;

pub(crate) trait Scattered: Sync {
    /// About how many entries there are.
    fn count(&self) -> usize;

    /// Passes on the entries of `rows` that are not zero, by their global positions.
    fn visit(&self, rows: &Range<usize>, take: impl FnMut(usize, usize, f64));
}

/// Entries that a closure can list again and again.
struct Repeatable<F> {
    count: usize,
    list: F,
}

impl<E: Iterator<Item = (usize, usize, f64)>, F: Fn() -> E + Sync> Scattered for Repeatable<F> {
    fn count(&self) -> usize {
        self.count
    }

    fn visit(&self, rows: &Range<usize>, mut take: impl FnMut(usize, usize, f64)) {
        (self.list)()
            .filter(|(i, _, value)| rows.contains(i) && *value != 0.0)
            .for_each(|(i, j, value)| take(i, j, value));
    }
}

impl SparseMatrix {
    /// A matrix from (row, column, value), counted from 0. Duplicates are added. A symmetric
    /// matrix needs both of its triangles.
    pub fn from_triplets(
        rows: usize,
        cols: usize,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
    ) -> Result<Self> {
        let entries = Vec::from_iter(entries);
        Self::from_list([rows, cols].map(Space::serial), || entries.iter().copied())
    }

    /// Checks a caller's entries, which must lie in this rank's rows, and copies them once. Collective.
    pub(crate) fn from_list<E: Iterator<Item = (usize, usize, f64)>>(
        [rows, cols]: [Space; 2],
        list: impl Fn() -> E + Sync,
    ) -> Result<Self> {
        let (own, width, mut count) = (rows.range(), cols.global(), 0);
        let checked = list().try_for_each(|(i, j, value)| {
            ensure!(
                own.contains(&i) && j < width,
                Shape,
                "entry ({i}, {j}) is outside rows {own:?} and columns 0..{width}"
            );
            ensure!(value.is_finite(), NotFinite, "entry ({i}, {j}), counted from 0, is {value}");
            count += 1;
            Ok(())
        });
        rows.agree(check_shape(&rows, &cols).and(checked).and(check_entries(count)))?;
        Ok(Self::gathered(rows, cols, &Repeatable { count, list }))
    }

    /// Sorts the rows and adds duplicates. Collective.
    pub(crate) fn gathered(rows: Space, cols: Space, entries: &impl Scattered) -> Self {
        let (own, own_cols) = (rows.range(), cols.range());
        let step = own.len().div_ceil(thread_count().min(1 + entries.count() / TASK_ENTRIES)).max(1);
        let tasks: Vec<Range<usize>> =
            own.clone().step_by(step).map(|first| first..own.end.min(first + step)).collect();
        let mut starts: Vec<usize> = zeroed(own.len() + 1);
        // Each row's slot holds its length, then its next free place within the task, and at last its end.
        let slots = split_by(&mut starts[1..], tasks.iter().map(Range::len));
        let counted = in_parallel(tasks.iter().zip(slots).collect(), |(task, slots)| {
            let mut outside = Vec::new();
            entries.visit(
                task,
                #[inline(always)]
                |i, j, _| {
                    slots[i - task.start] += 1;
                    if !own_cols.contains(&j) {
                        outside.push(j);
                    }
                },
            );
            (slots.iter_mut().fold(0, |total, slot| total + std::mem::replace(slot, total)), outside, slots)
        });
        let ghosts = ghost_list(&own_cols, counted.iter().flat_map(|task| task.1.iter().copied()));
        let totals: Vec<usize> = counted.iter().map(|task| task.0).collect();
        let (mut indices, mut values) =
            (zeroed::<u32>(totals.iter().sum()), zeroed::<f64>(totals.iter().sum()));
        let rooms = split_by(&mut indices, totals.iter().copied())
            .into_iter()
            .zip(split_by(&mut values, totals.iter().copied()));
        let tidy = in_parallel(
            counted.into_iter().zip(rooms).enumerate().collect(),
            |(at, ((.., slots), (indices, values)))| {
                let (task, before) = (&tasks[at], totals[..at].iter().sum::<usize>());
                entries.visit(
                    task,
                    #[inline(always)]
                    |i, j, value| {
                        let slot = &mut slots[i - task.start];
                        (indices[*slot], values[*slot]) =
                            (local_col(&own_cols, &ghosts, j).unwrap_or(0), value);
                        *slot += 1;
                    },
                );
                let (mut start, mut tidy) = (0, true);
                for slot in slots {
                    tidy &= indices[std::mem::replace(&mut start, *slot)..*slot]
                        .windows(2)
                        .fold(true, |rising, pair| rising & (pair[0] < pair[1]));
                    *slot += before;
                }
                tidy
            },
        );
        let csr = Csr::new(rows, cols, ghosts, starts, indices, values);
        if csr.space().any(tidy.contains(&false)) { Self::tidied(&csr) } else { Self { csr } }
    }
}
