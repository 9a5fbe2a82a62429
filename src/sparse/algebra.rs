//! Sums, products and transposes of sparse matrices, whole or spread over ranks. Rows of the
//! results are not sorted.

use super::building::RowBuilder;
use super::csr::Csr;
use super::pattern::{ghost_list, local_col};
use crate::buffer::zeroed;
use crate::parallel::{in_parallel, split_by, task_ranges, task_rows};
use crate::threads::thread_count;
use std::sync::Mutex;

/// A transpose is shared among at most so many threads: each reads the whole matrix.
const MAX_PARTS: usize = 4;

/// What a matrix holds at one position: a number, one for each matrix of a pencil, or a block of them.
pub(crate) trait Entry: bytemuck::Pod + Default + Send + Sync {
    fn plus(self, other: Self) -> Self;
}

impl Entry for f64 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
}

impl Entry for u32 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.saturating_add(other)
    }
}

impl<const N: usize> Entry for [f64; N]
where
    Self: bytemuck::Pod + Default,
{
    #[inline(always)]
    fn plus(mut self, other: Self) -> Self {
        for at in 0..N {
            self[at] += other[at];
        }
        self
    }
}

/// Adds up the terms of one row by column.
pub(crate) struct Accumulator<V> {
    sums: Vec<V>,
    seen: Vec<bool>,
    /// The columns met so far, and one spare slot.
    columns: Vec<u32>,
    len: usize,
}

impl<V: Entry> Accumulator<V> {
    /// Adds a term, without a branch: whether its column is new cannot be predicted.
    #[inline(always)]
    pub(crate) fn add(&mut self, col: usize, value: V) {
        self.sums[col] = self.sums[col].plus(value);
        self.columns[self.len] = col as u32;
        self.len += usize::from(!std::mem::replace(&mut self.seen[col], true));
    }

    fn flush(&mut self, out: &mut RowBuilder<V>) {
        let columns = &self.columns[..self.len];
        out.indices.extend_from_slice(columns);
        out.values.extend(columns.iter().map(|&col| {
            self.seen[col as usize] = false;
            std::mem::take(&mut self.sums[col as usize])
        }));
        out.end_row();
        self.len = 0;
    }
}

/// A matrix's local columns, in another list of ghosts.
struct Moved {
    own: usize,
    ghosts: Vec<u32>,
}

impl Moved {
    #[inline(always)]
    fn of(&self, j: usize) -> usize {
        if j < self.own { j } else { self.ghosts[j - self.own] as usize }
    }
}

/// The right factor of a product: this rank's rows, and then those fetched from others.
pub(crate) struct Rows<'a, V> {
    own: &'a Csr<V>,
    moved: Moved,
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<V>,
}

impl<V: Entry> Rows<'_, V> {
    /// Adds `term` of each entry of row `k` to `sum`.
    #[inline(always)]
    pub(crate) fn add<W: Entry>(&self, k: usize, term: impl Fn(V) -> W, sum: &mut Accumulator<W>) {
        if let Some(fetched) = k.checked_sub(self.own.rows()) {
            for at in self.starts[fetched]..self.starts[fetched + 1] {
                sum.add(self.columns[at] as usize, term(self.values[at]));
            }
        } else {
            for (j, value) in self.own.row(k) {
                sum.add(self.moved.of(j), term(value));
            }
        }
    }
}

impl<V: Entry> Csr<V> {
    /// The matrix whose row i is the sum of the terms that `terms(i, …)` adds. Collective.
    pub(crate) fn accumulate(
        rows: &crate::dense::Space,
        cols: &crate::dense::Space,
        ghosts: Vec<usize>,
        terms: impl Fn(usize, &mut Accumulator<V>) + Sync,
    ) -> Self {
        let width = cols.local() + ghosts.len();
        // Accumulators are as long as a row of the result: tasks pass them on.
        let idle = Mutex::new(Vec::new());
        Self::build(rows, cols, ghosts, |range, out| {
            let spare = idle.lock().ok().and_then(|mut idle| idle.pop());
            let mut row = spare.unwrap_or_else(|| Accumulator {
                sums: vec![V::default(); width],
                seen: vec![false; width],
                columns: vec![0; width + 1],
                len: 0,
            });
            for i in range {
                terms(i, &mut row);
                row.flush(out);
            }
            if let Ok(mut idle) = idle.lock() {
                idle.push(row);
            }
        })
    }

    /// For each ghost of this matrix, its local column among `ghosts`.
    fn moved_ghosts(&self, ghosts: &[usize]) -> Moved {
        let own = self.pattern.cols.range();
        let ghosts = self.pattern.ghosts.iter().filter_map(|&col| local_col(&own, ghosts, col)).collect();
        Moved { own: own.len(), ghosts }
    }

    /// The sum of `left` of this matrix's entries and `right` of `other`'s. Collective.
    pub(crate) fn merge<W: Entry>(
        &self,
        other: &Self,
        left: impl Fn(V) -> W + Sync,
        right: impl Fn(V) -> W + Sync,
    ) -> Csr<W> {
        if self.shares_pattern(other) {
            let (own, theirs) = (&self.values[..], &other.values[..]);
            let values = crate::parallel::tabulate(own.len(), |at| left(own[at]).plus(right(theirs[at])));
            return Csr { pattern: self.pattern.clone(), values: std::sync::Arc::new(values) };
        }
        let cols = &self.pattern.cols;
        let ghosts =
            ghost_list(&cols.range(), self.pattern.ghosts.iter().chain(&other.pattern.ghosts).copied());
        let (own_cols, other_cols) = (self.moved_ghosts(&ghosts), other.moved_ghosts(&ghosts));
        Csr::accumulate(self.space(), cols, ghosts, |i, row| {
            self.row(i).for_each(|(j, value)| row.add(own_cols.of(j), left(value)));
            other.row(i).for_each(|(j, value)| row.add(other_cols.of(j), right(value)));
        })
    }

    /// The whole matrix, on every rank. Collective.
    pub(crate) fn gathered(&self) -> Self {
        let (space, pattern) = (self.space(), &*self.pattern);
        if !space.is_distributed() {
            return self.clone();
        }
        let lengths = self.per_row(|i| pattern.span(i).len());
        let columns = pattern.indices.iter().map(|&j| pattern.global_col(j) as u32).collect();
        let mut starts = vec![0];
        space
            .all_gather(lengths)
            .into_iter()
            .for_each(|length| starts.push(starts[starts.len() - 1] + length));
        let [rows, cols] = [space, &pattern.cols].map(|space| crate::dense::Space::serial(space.global()));
        Self::new(
            rows,
            cols,
            Vec::new(),
            starts,
            space.all_gather(columns),
            space.all_gather(self.values.to_vec()),
        )
    }

    /// The matrix whose row i is what `terms(i, …)` adds up from rows of `right`. It may take row i itself, and
    /// those that this matrix's row i has as columns. Collective.
    pub(crate) fn combine<U: Entry, W: Entry>(
        &self,
        right: &Csr<U>,
        terms: impl Fn(usize, &Rows<'_, U>, &mut Accumulator<W>) + Sync,
    ) -> Csr<W> {
        let right = &right.expanded();
        let (starts, columns) = right.pattern.rows_for(&self.pattern);
        let values = self
            .pattern
            .send_rows(&|i, values| values.extend_from_slice(&right.values[right.pattern.span(i)]));
        let cols = &right.pattern.cols;
        let own = cols.range();
        let ghosts = ghost_list(&own, right.pattern.ghosts.iter().chain(&columns).copied());
        let columns = columns.iter().filter_map(|&col| local_col(&own, &ghosts, col)).collect();
        let rows = Rows { own: right, moved: right.moved_ghosts(&ghosts), starts, columns, values };
        Csr::accumulate(self.space(), cols, ghosts, |i, row| terms(i, &rows, row))
    }

    /// `self · right`, with `times` as the product of two entries. Collective.
    pub(crate) fn multiply<U: Entry, W: Entry>(
        &self,
        right: &Csr<U>,
        times: impl Fn(V, U) -> W + Sync,
    ) -> Csr<W> {
        self.combine(right, |i, rows, sum| {
            for (k, factor) in self.row(i) {
                rows.add(k, |value| times(factor, value), sum);
            }
        })
    }

    /// The entries in ghost columns, each sent to its column's owner: global [row, column] and
    /// value. Collective.
    pub(super) fn foreign_entries(&self) -> Vec<([usize; 2], V)> {
        let (pattern, cols) = (&self.pattern, &self.pattern.cols);
        let (mut places, mut values) = (vec![Vec::new(); cols.ranks()], vec![Vec::new(); cols.ranks()]);
        let (own, offset) = (cols.local(), self.space().offset());
        for i in (0..self.rows()).take_while(|_| !pattern.ghosts.is_empty()) {
            for (j, value) in self.row(i).filter(|&(j, _)| j >= own) {
                let col = pattern.ghosts[j - own];
                places[cols.owner(col)].push([offset + i, col]);
                values[cols.owner(col)].push(value);
            }
        }
        cols.all_to_all(places).concat().into_iter().zip(cols.all_to_all(values).concat()).collect()
    }

    /// Collective.
    pub(crate) fn transpose(&self) -> Self {
        if self.pattern.repeated {
            return self.expanded().transpose();
        }
        let (rows, cols) = (&self.pattern.cols, self.space());
        let (n, offset, own) = (rows.local(), rows.offset(), cols.range());
        let foreign = self.foreign_entries();
        let ghosts = ghost_list(&own, foreign.iter().map(|([row, _], _)| *row));
        let mut starts = vec![0; n + 1];
        let local = self.pattern.indices.iter().map(|&j| j as usize).filter(|&j| j < n);
        local.chain(foreign.iter().map(|([_, col], _)| col - offset)).for_each(|j| starts[j + 1] += 1);
        (0..n).for_each(|j| starts[j + 1] += starts[j]);
        let (mut indices, mut values, mut next) = (zeroed(starts[n]), zeroed(starts[n]), starts.clone());
        // Each part reads all entries, and places those of its own rows. Any number of parts gives the same matrix.
        let count = thread_count().min(MAX_PARTS);
        let first_row = |part: usize| starts.partition_point(|&start| start < starts[n] / count * part);
        let cuts: Vec<usize> = (0..count).map(first_row).chain([n]).collect();
        let lengths = || cuts.windows(2).map(|cut| starts[cut[1]] - starts[cut[0]]);
        let rooms = split_by(&mut indices, lengths()).into_iter().zip(split_by(&mut values, lengths()));
        let cursors = split_by(&mut next, cuts.windows(2).map(|cut| cut[1] - cut[0]));
        in_parallel(cuts.iter().zip(cursors).zip(rooms).collect(), |((&first, next), (indices, values))| {
            let mut place = |row: usize, col: u32, value: V| {
                if let Some(next) = next.get_mut(row.wrapping_sub(first)) {
                    (indices[*next - starts[first]], values[*next - starts[first]]) = (col, value);
                    *next += 1;
                }
            };
            for i in 0..self.rows() {
                self.row(i).for_each(|(j, value)| place(j, i as u32, value));
            }
            for &([row, col], value) in &foreign {
                place(col - offset, local_col(&own, &ghosts, row).unwrap_or_default(), value);
            }
        });
        Self::new(rows.clone(), cols.clone(), ghosts, starts, indices, values)
    }
}

impl Csr {
    /// `self + factor · other`. Collective.
    pub(crate) fn plus(&self, factor: f64, other: &Csr) -> Csr {
        self.merge(other, |a| a, |b| factor * b)
    }

    /// The diagonal, and the ends of the union of Gershgorin's discs. Collective.
    pub(crate) fn discs(&self) -> (Vec<f64>, [f64; 2]) {
        let mut diagonal = vec![0.0; self.rows()];
        let tasks = task_ranges(self.rows()).into_iter().zip(diagonal.chunks_mut(task_rows(self.rows())));
        let ends = in_parallel(tasks.collect(), |(rows, diagonal)| {
            let mut ends = [f64::NEG_INFINITY; 2];
            for (i, centre) in rows.zip(diagonal) {
                let (mut sum, mut own) = (0.0, 0);
                for (j, value) in self.row(i) {
                    (sum, own) = (sum + value.abs(), own | (value.to_bits() * u64::from(j == i)));
                }
                *centre = f64::from_bits(own);
                let radius = sum - centre.abs();
                ends = [ends[0].max(radius - *centre), ends[1].max(radius + *centre)];
            }
            ends
        });
        let end = |side: usize| self.space().largest(ends.iter().map(|ends| ends[side]));
        (diagonal, [-end(0), end(1)])
    }
}
