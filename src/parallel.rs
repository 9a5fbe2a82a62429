//! How rows are cut into tasks, and how those run.
//!
//! Bounds depend on the row count alone, and results keep their order. So every thread count
//! gives the same bits.

use crate::threads::in_pool;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// Rows handled at once inside a task, so that several operations find them in the first-level
/// cache.
pub(crate) const CHUNK_ROWS: usize = 64;
/// Fewer rows than this do not repay a hand-over between threads.
const MIN_TASK_ROWS: usize = 1024;
/// Longer tasks would leave threads idle at the end of a pass.
const MAX_TASK_ROWS: usize = 32768;

/// Enough tasks to balance, and few enough that their sums are cheap: at most 64 of them, and
/// only 16 while they are shorter than 4096 rows.
pub(crate) fn task_rows(rows: usize) -> usize {
    let wanted = rows.div_ceil(64).max(rows.div_ceil(16).min(4096));
    wanted.clamp(MIN_TASK_ROWS, MAX_TASK_ROWS).next_multiple_of(CHUNK_ROWS)
}

/// Ranges of `step` rows, but for the last.
pub(crate) fn pieces(rows: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(step).map(move |start| start..end.min(start + step))
}

pub(crate) fn task_ranges(rows: usize) -> Vec<Range<usize>> {
    pieces(0..rows, task_rows(rows)).collect()
}

pub(crate) fn chunks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    pieces(rows, CHUNK_ROWS)
}

/// `list`, cut into parts of these lengths, so that tasks can fill them side by side.
pub(crate) fn split_by<T>(mut list: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| list.split_off_mut(..length).unwrap_or_default()).collect()
}

/// Each task's rows, with their part of a list in which row i has the items from `starts[i]` on.
pub(crate) fn row_tasks<'l, T>(list: &'l mut [T], starts: &[usize]) -> Vec<(Range<usize>, &'l mut [T])> {
    let tasks = task_ranges(starts.len() - 1);
    let parts = split_by(list, tasks.iter().map(|rows| starts[rows.end] - starts[rows.start]));
    tasks.into_iter().zip(parts).collect()
}

/// Runs `work` on each number below `count`. It must stay free of type parameters: a copy of
/// rayon's machinery for each caller would double the crate's build time.
#[inline(never)]
pub(crate) fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    if count < 2 || !in_pool(&mut || (0..count).into_par_iter().with_max_len(1).for_each(work)) {
        (0..count).for_each(work);
    }
}

/// Maps `items` in parallel, and keeps their order.
pub(crate) fn in_parallel<I: Send, R: Send>(items: Vec<I>, work: impl Fn(I) -> R + Sync) -> Vec<R> {
    map_erased(items, &work)
}

#[inline(never)]
fn map_erased<I: Send, R: Send>(items: Vec<I>, work: &(dyn Fn(I) -> R + Sync)) -> Vec<R> {
    // Each slot has one user, so no lock is ever waited for.
    let mut slots = Vec::with_capacity(items.len());
    for item in items {
        slots.push(Mutex::new((Some(item), None)));
    }
    for_each_index(slots.len(), &|at| {
        let mut slot = slots[at].lock().unwrap_or_else(PoisonError::into_inner);
        slot.1 = slot.0.take().map(work);
    });
    let mut results = Vec::with_capacity(slots.len());
    for slot in slots {
        results.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner).1);
    }
    results
}

/// As [`in_parallel`], for items of unlike size: each thread takes the next one, so the largest should come first.
pub(crate) fn in_turn<I: Send, R: Send>(items: Vec<I>, work: impl Fn(I) -> R + Sync) -> Vec<R> {
    let (count, queue) = (items.len(), Mutex::new(items.into_iter().enumerate()));
    let done = in_parallel(vec![(); count], |()| {
        let next = queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        next.map(|(at, item)| (at, work(item)))
    });
    let mut results: Vec<Option<R>> = (0..count).map(|_| None).collect();
    done.into_iter().flatten().for_each(|(at, result)| results[at] = Some(result));
    results.into_iter().flatten().collect()
}

/// `compute(i)` for each i below `len`, in parallel.
pub(crate) fn tabulate<R: Copy + Default + Send>(len: usize, compute: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let (mut values, step) = (crate::buffer::zeroed(len), task_rows(len));
    in_parallel(values.chunks_mut(step).enumerate().collect(), |(task, part)| {
        for (value, i) in part.iter_mut().zip(task * step..) {
            *value = compute(i);
        }
    });
    values
}

/// Sorts in parallel. Items of one key must be alike, or their order depends on the threads.
pub(crate) fn sort_by_key<T: Send, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K + Sync) {
    if !in_pool(&mut || items.par_sort_unstable_by_key(&key)) {
        items.sort_unstable_by_key(key);
    }
}
