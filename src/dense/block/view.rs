//! Borrowed windows into row-major storage.
//!
//! Invariant, on which the vector kernels rely: for every `i < rows`, the `cols` items from
//! `i * stride` lie inside `data`.

use crate::parallel::{in_parallel, task_ranges, task_rows};
use std::ops::Range;

/// A window to read from.
#[derive(Clone, Copy)]
pub(crate) struct View<'a, T = f64> {
    pub(super) data: &'a [T],
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) stride: usize,
}

/// A window to write to.
pub(crate) struct ViewMut<'a, T = f64> {
    pub(super) data: &'a mut [T],
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) stride: usize,
}

impl<'a, T: Copy> View<'a, T> {
    #[inline]
    pub(crate) fn new(data: &'a [T], rows: usize, cols: usize) -> Self {
        Self { data: &data[..rows * cols], rows, cols, stride: cols }
    }

    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub(crate) fn cols(&self) -> usize {
        self.cols
    }

    #[inline]
    pub(crate) fn row(&self, i: usize) -> &'a [T] {
        &self.data[i * self.stride..][..self.cols]
    }

    /// All entries, if this is a single column of consecutive ones.
    #[inline]
    pub(crate) fn as_vector(&self) -> Option<&'a [T]> {
        (self.cols == 1 && self.stride == 1).then(|| &self.data[..self.rows])
    }

    /// Asks for row `i`, which will soon be read.
    #[inline]
    pub(crate) fn prefetch_row(&self, i: usize) {
        self.row(i).chunks(64 / size_of::<T>()).for_each(|line| crate::buffer::prefetch(line.as_ptr()));
    }

    #[inline]
    pub(crate) fn slice_rows(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.rows);
        let start = (range.start * self.stride).min(self.data.len());
        Self { data: &self.data[start..], rows: range.len(), ..self }
    }

    #[inline]
    pub(crate) fn slice_cols(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.cols);
        Self { data: &self.data[range.start.min(self.data.len())..], cols: range.len(), ..self }
    }
}

impl<'a, T: Copy> ViewMut<'a, T> {
    #[inline]
    pub(crate) fn new(data: &'a mut [T], rows: usize, cols: usize) -> Self {
        Self { data: &mut data[..rows * cols], rows, cols, stride: cols }
    }

    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub(crate) fn cols(&self) -> usize {
        self.cols
    }

    #[inline]
    pub(crate) fn row_mut(&mut self, i: usize) -> &mut [T] {
        &mut self.data[i * self.stride..][..self.cols]
    }

    #[inline]
    pub(crate) fn as_view(&self) -> View<'_, T> {
        View { data: self.data, rows: self.rows, cols: self.cols, stride: self.stride }
    }

    /// All entries of a window whose rows follow each other.
    pub(crate) fn into_slice(self) -> &'a mut [T] {
        assert_eq!(self.stride, self.cols);
        &mut self.data[..self.rows * self.cols]
    }

    /// The same window, for a shorter time.
    #[inline]
    pub(crate) fn reborrow(&mut self) -> ViewMut<'_, T> {
        ViewMut { data: self.data, rows: self.rows, cols: self.cols, stride: self.stride }
    }

    #[inline]
    pub(crate) fn split_rows(self, at: usize) -> (Self, Self) {
        assert!(at <= self.rows);
        let Self { data, rows, cols, stride } = self;
        let (head, tail) = data.split_at_mut((at * stride).min(data.len()));
        (Self { data: head, rows: at, cols, stride }, Self { data: tail, rows: rows - at, cols, stride })
    }

    #[inline]
    pub(crate) fn slice_rows(&mut self, range: Range<usize>) -> ViewMut<'_, T> {
        self.reborrow().split_rows(range.end).0.split_rows(range.start).1
    }

    #[inline]
    pub(crate) fn slice_cols(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.cols);
        let start = range.start.min(self.data.len());
        Self { data: &mut self.data[start..], cols: range.len(), ..self }
    }

    /// One window for each of [`task_ranges`](crate::parallel::task_ranges).
    pub(crate) fn tasks(self) -> Vec<Self> {
        let step = task_rows(self.rows);
        let mut parts = Vec::with_capacity(self.rows.div_ceil(step));
        let mut rest = self;
        while rest.rows > 0 {
            let at = step.min(rest.rows);
            let (head, tail) = rest.split_rows(at);
            parts.push(head);
            rest = tail;
        }
        parts
    }

    pub(crate) fn copy_from(&mut self, source: View<'_, T>) {
        assert_eq!((self.rows, self.cols), (source.rows, source.cols));
        if self.stride == self.cols && source.stride == self.cols {
            let len = self.rows * self.cols;
            self.data[..len].copy_from_slice(&source.data[..len]);
        } else {
            for i in 0..self.rows {
                copy_row(self.row_mut(i), source.row(i));
            }
        }
    }

    /// Copies the listed columns of `source`, in the list's order.
    pub(crate) fn gather_from(&mut self, source: View<'_, T>, columns: &[usize]) {
        let first = columns.first().copied().unwrap_or(0);
        if columns.iter().enumerate().all(|(at, &j)| j == first + at) {
            return self.copy_from(source.slice_cols(first..first + columns.len()));
        }
        for i in 0..self.rows {
            let from = source.row(i);
            for (to, &j) in self.row_mut(i).iter_mut().zip(columns) {
                *to = from[j];
            }
        }
    }
}

/// Common short rows are copied in line: a call would take longer than the copy.
#[inline(always)]
pub(crate) fn copy_row<T: Copy>(to: &mut [T], from: &[T]) {
    #[inline(always)]
    fn copy<T: Copy, const N: usize>(to: &mut [T], from: &[T]) {
        // The compiler would merge slice copies of unlike lengths into one call.
        if let (Some(to), Some(from)) = (to.first_chunk_mut::<N>(), from.first_chunk::<N>()) {
            *to = *from;
        }
    }
    assert!(to.len() == from.len());
    match from.len() {
        1 => copy::<T, 1>(to, from),
        4 => copy::<T, 4>(to, from),
        8 => copy::<T, 8>(to, from),
        16 => copy::<T, 16>(to, from),
        _ => to.copy_from_slice(from),
    }
}

/// Runs `work` in parallel on each task's rows of `out`.
pub(crate) fn for_tasks<T: Copy + Send>(
    out: ViewMut<'_, T>,
    work: impl Fn(Range<usize>, ViewMut<'_, T>) + Sync,
) {
    for_tasks_erased(out, &work);
}

#[inline(never)]
fn for_tasks_erased<T: Copy + Send>(
    out: ViewMut<'_, T>,
    work: &(dyn Fn(Range<usize>, ViewMut<'_, T>) + Sync),
) {
    let tasks = task_ranges(out.rows()).into_iter().zip(out.tasks()).collect();
    in_parallel(tasks, |(rows, part)| work(rows, part));
}
