//! Compressed rows, whole or spread over ranks.

use super::pattern::Pattern;
use crate::buffer::zeroed;
use crate::dense::Space;
use crate::parallel::{in_parallel, row_tasks, task_ranges};
use std::sync::Arc;

/// The most rows or columns on one rank: indices are 32 bits wide, and orderings want them signed.
pub(crate) const MAX_ROWS: usize = i32::MAX as usize;

/// A sparse matrix. Clones share their storage.
#[derive(Clone)]
pub(crate) struct Csr<V = f64> {
    pub(crate) pattern: Arc<Pattern>,
    pub(crate) values: Arc<Vec<V>>,
}

/// One pass for two matrices is worth so many times the entries of the smaller.
const MAX_SPREAD: f64 = 1.5;

impl<V: Copy + Default + Send + Sync> Csr<V> {
    /// Collective.
    pub(crate) fn new(
        rows: Space,
        cols: Space,
        ghosts: Vec<usize>,
        starts: Vec<usize>,
        indices: Vec<u32>,
        values: Vec<V>,
    ) -> Self {
        Self {
            pattern: Arc::new(Pattern::new(rows, cols, starts, indices, ghosts)),
            values: Arc::new(values),
        }
    }

    /// The diagonal matrix with the given entries. Collective.
    pub(crate) fn from_diagonal(space: &Space, values: Vec<V>) -> Self {
        let n = values.len();
        Self::new(
            space.clone(),
            space.clone(),
            Vec::new(),
            (0..=n).collect(),
            (0..n as u32).collect(),
            values,
        )
    }

    pub(crate) fn space(&self) -> &Space {
        &self.pattern.rows
    }

    /// Rows on this rank.
    #[inline]
    pub(crate) fn rows(&self) -> usize {
        (self.pattern.starts.len() - 1) * if self.pattern.repeated { 3 } else { 1 }
    }

    /// Entries on this rank, those of repeated rows included.
    pub(crate) fn stored(&self) -> usize {
        self.values.len() * if self.pattern.repeated { 3 } else { 1 }
    }

    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> impl Iterator<Item = (usize, V)> {
        let (span, offset) = (self.pattern.span(i), self.pattern.offset(i));
        let (indices, values, mut at) = (&self.pattern.indices[span.clone()], &self.values[span], 0);
        // Unlike `map`, this keeps `for_each` and `find` in line.
        std::iter::from_fn(
            #[inline(always)]
            move || {
                at += 1;
                Some((*indices.get(at - 1)? as usize + offset, values[at - 1]))
            },
        )
    }

    /// The same pattern, with each entry replaced by `change(row, column, entry)`.
    pub(crate) fn map<W: Copy + Default + Send>(
        &self,
        change: impl Fn(usize, usize, V) -> W + Sync,
    ) -> Csr<W> {
        if self.pattern.repeated {
            return self.expanded().map(change);
        }
        let mut values = zeroed(self.stored());
        in_parallel(row_tasks(&mut values, &self.pattern.starts), |(rows, mut out)| {
            for i in rows {
                let row = out.split_off_mut(..self.pattern.span(i).len()).unwrap_or_default();
                for (at, (j, value)) in self.row(i).enumerate() {
                    row[at] = change(i, j, value);
                }
            }
        });
        Csr { pattern: self.pattern.clone(), values: Arc::new(values) }
    }

    /// With every row stored. Collective.
    pub(crate) fn expanded(&self) -> Self {
        let Pattern { rows, cols, ghosts, repeated: true, .. } = &*self.pattern else { return self.clone() };
        Self::with_lengths(
            rows,
            cols,
            ghosts.clone(),
            &|i| self.pattern.span(i).len(),
            &|i, indices, values, _| {
                self.row(i)
                    .enumerate()
                    .for_each(|(at, (j, value))| (indices[at], values[at]) = (j as u32, value));
            },
        )
    }

    /// One result for each row, computed in parallel.
    pub(crate) fn per_row<R: Copy + Default + Send>(&self, compute: impl Fn(usize) -> R + Sync) -> Vec<R> {
        crate::parallel::tabulate(self.rows(), compute)
    }

    pub(crate) fn diagonal(&self) -> Vec<V> {
        self.per_row(|i| self.row(i).find(|&(j, _)| j == i).map_or_else(V::default, |(_, value)| value))
    }

    /// Whether no rank has an entry off the diagonal. Collective.
    pub(crate) fn is_diagonal(&self) -> bool {
        !self.space().any((0..self.rows()).any(|i| self.row(i).any(|(j, _)| j != i)))
    }

    pub(crate) fn shares_pattern<W>(&self, other: &Csr<W>) -> bool {
        Arc::ptr_eq(&self.pattern, &other.pattern)
    }

    /// Takes `other`'s pattern if it is the same on every rank, so that one pass can serve both.
    pub(crate) fn adopt_pattern_of(&mut self, other: &Self) {
        if !self.space().any(!self.pattern.same_as(&other.pattern)) {
            self.pattern = other.pattern.clone();
        }
    }

    /// This matrix on `other`'s pattern, if that is only a little larger and lists its entries in the same order.
    /// Assembly often drops the entries of a stiffness matrix that cancel. Collective.
    pub(crate) fn spread_over(&self, other: &Self) -> Option<Self> {
        let (own, wide, space) = (&*self.pattern, &*other.pattern, self.space());
        let [entries, room] = [self, other].map(|matrix| space.total(matrix.stored() as f64));
        if entries >= room || MAX_SPREAD * entries < room {
            return None;
        }
        let mut values = zeroed(other.stored());
        let placed = in_parallel(row_tasks(&mut values, &wide.starts), |(mut rows, values)| {
            let first = wide.starts[rows.start];
            rows.all(|i| {
                let mut left = own.span(i);
                for at in wide.span(i) {
                    if !left.is_empty()
                        && own.global_col(own.indices[left.start]) == wide.global_col(wide.indices[at])
                    {
                        values[at - first] = self.values[left.start];
                        left.start += 1;
                    }
                }
                left.is_empty()
            })
        });
        (!space.any(placed.contains(&false)))
            .then(|| Self { pattern: other.pattern.clone(), values: Arc::new(values) })
    }
}

impl Csr {
    /// On this rank.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        self.pattern.same_as(&other.pattern)
            && (Arc::ptr_eq(&self.values, &other.values) || self.values == other.values)
    }

    /// The matrix in a third of the memory, if it is a scalar one times the 3 × 3 identity, as a solid's mass is. Its own
    /// columns and its ghosts must be whole nodes. Collective.
    pub(crate) fn compacted(&self) -> Option<Self> {
        let (pattern, nodes) = (&*self.pattern, self.rows() / 3);
        let repeats = |node: usize| {
            let moved = |by: usize| self.row(3 * node).map(move |(j, value)| (j + by, value));
            pattern.row(3 * node).iter().all(|j| j.is_multiple_of(3))
                && (1..3).all(|by| self.row(3 * node + by).eq(moved(by)))
        };
        let all_repeat = || !in_parallel(task_ranges(nodes), |mut nodes| nodes.all(repeats)).contains(&false);
        if self.space().any(pattern.repeated || self.rows() != 3 * nodes || nodes == 0 || !all_repeat()) {
            return None;
        }
        let (mut starts, mut indices, mut values) =
            (vec![0], zeroed(self.stored() / 3), zeroed(self.stored() / 3));
        for node in 0..nodes {
            let span = pattern.span(3 * node);
            starts.push(starts[node] + span.len());
            indices[starts[node]..][..span.len()].copy_from_slice(&pattern.indices[span.clone()]);
            values[starts[node]..][..span.len()].copy_from_slice(&self.values[span]);
        }
        Some(Self::new(
            pattern.rows.clone(),
            pattern.cols.clone(),
            pattern.ghosts.clone(),
            starts,
            indices,
            values,
        ))
    }
}

#[cfg(test)]
mod tests {
    use crate::SparseMatrix;

    #[test]
    fn a_matrix_spreads_only_over_a_pattern_that_holds_it() {
        let all = [(0, 0, 1.0), (0, 1, 2.0), (0, 2, 3.0), (1, 1, 4.0), (2, 0, 5.0), (2, 1, 6.0)];
        let matrix = |entries: &[_]| SparseMatrix::from_triplets(3, 3, entries.iter().copied()).unwrap().csr;
        let wide = matrix(&all[..5]);
        let spread = matrix(&[all[0], all[2], all[3], all[4]]).spread_over(&wide).unwrap();
        assert_eq!(*spread.values, [1.0, 0.0, 3.0, 4.0, 5.0]);
        assert!(matrix(&all[2..]).spread_over(&wide).is_none());
        assert!(matrix(&all[..2]).spread_over(&wide).is_none());
    }
}
