//! The supernodes of a factor: runs of columns that share their rows, and so form dense blocks.

use super::front::Panels;
use super::layout::Layout;
use crate::buffer::{prefetch, zeroed};
use crate::dense::Scalar;
use crate::graph::{FactorCost, Graph, Ordering, ROOT, inverse};
use crate::parallel::{in_parallel, task_rows};
use crate::sparse::{Csr, Pattern};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The share of zeros that merging may leave in a supernode of so many columns. Every solve reads the zeros, so this
/// is stricter than a factorization alone would want.
fn allowed_zeros(columns: usize) -> f64 {
    match columns {
        ..=4 => 0.5,
        5..=16 => 0.2,
        17..=48 => 0.08,
        _ => 0.03,
    }
}

#[derive(Clone)]
pub(super) struct Supernode {
    pub(super) columns: Range<usize>,
    /// Its rows, own columns first, in [`Analysis::rows`].
    pub(super) rows: Range<usize>,
    /// Where its panels start in the factor.
    pub(super) values: usize,
    pub(super) parent: usize,
    /// The columns of a panel.
    width: usize,
}

impl Supernode {
    pub(super) fn panels(&self) -> Panels {
        Panels { columns: self.columns.len(), rows: self.rows.len(), width: self.width }
    }
}

/// Its rows, columns and entries are complex ones if the matrices are real forms. Clones share their storage.
#[derive(Clone)]
pub(crate) struct Analysis {
    /// The doubles in an entry.
    pub(super) parts: usize,
    pub(crate) matrices: (Csr, Csr),
    /// The original row at each position, and each row's position.
    pub(super) order: Arc<Vec<u32>>,
    pub(super) positions: Arc<Vec<u32>>,
    /// In postorder.
    pub(super) supernodes: Arc<Vec<Supernode>>,
    pub(super) rows: Arc<Vec<u32>>,
    /// That of the solves, once there are any.
    pub(super) layout: Arc<OnceLock<Arc<Layout>>>,
    /// The entries that a triangle stores.
    pub(super) stored: usize,
    pub(crate) cost: FactorCost,
}

/// A run of nodes on its way to a supernode.
#[derive(Clone, Copy)]
struct Run {
    first: usize,
    len: usize,
    /// The nodes in the rows below it, and its entries that are not zero.
    below: usize,
    entries: usize,
}

/// Merges each run into the next, if that is its parent and few zeros are added.
fn runs(ordering: &Ordering, size: usize) -> Vec<Run> {
    let (parents, counts, mut runs) = (&ordering.parents, &ordering.counts, Vec::<Run>::new());
    let mut first = 0;
    for last in 0..parents.len() {
        if parents[last] == last + 1 && counts[last] == counts[last + 1] + 1 {
            continue;
        }
        let entries = counts[first..=last].iter().sum::<i64>() as usize;
        let mut run = Run { first, len: last + 1 - first, below: counts[last] as usize - 1, entries };
        while let Some(child) = runs.last().filter(|_| parents[run.first - 1] <= last) {
            let (len, entries) = (child.len + run.len, child.entries + run.entries);
            let stored = len * (len + 1) / 2 + len * run.below;
            let allowed = allowed_zeros(len * size);
            if (stored - entries) as f64 > allowed * stored as f64 {
                break;
            }
            run = Run { first: child.first, len, entries, ..run };
            runs.pop();
        }
        runs.push(run);
        first = last + 1;
    }
    runs
}

/// Lists the rows of the supernodes. Row k is in every one on the paths from its entries up to its own, so going
/// down the rows lists them in order.
struct Listing<'a> {
    pattern: &'a Pattern,
    size: usize,
    order: &'a [usize],
    places: &'a [usize],
    owners: &'a [u32],
}

/// Where a supernode's next row goes, the last that it got, and its parent.
type Cursor = (usize, u32, u32);

impl Listing<'_> {
    /// Lists the rows of these `nodes`. The `cursors` and `rows` start at `base`, and hold all of their descendants.
    fn list(&self, nodes: Range<usize>, base: (usize, usize), cursors: &mut [Cursor], rows: &mut [u32]) {
        let size = self.size;
        for k in nodes {
            let mut climb = |mut s: u32| {
                while let (next, mark, parent) = &mut cursors[s as usize - base.0]
                    && *mark != k as u32
                {
                    (0..size).for_each(|at| rows[*next - base.1 + at] = (size * k + at) as u32);
                    (*next, *mark) = (*next + size, k as u32);
                    s = self.owners[k].min(*parent);
                }
            };
            climb(self.owners[k]);
            for &j in self.pattern.row(self.order[k]) {
                climb(self.owners[self.places[j as usize].min(k)]);
            }
        }
    }

    /// Subtrees list their own rows in parallel, and those above them follow.
    fn rows(&self, supernodes: &[Supernode], len: usize) -> Vec<u32> {
        let (mut rows, size) = (zeroed(len), self.size);
        let mut cursors: Vec<Cursor> =
            supernodes.iter().map(|s| (s.rows.start, u32::MAX, s.parent as u32)).collect();
        let nodes = |run: &Range<usize>| {
            supernodes[run.start].columns.start / size..supernodes[run.end - 1].columns.end / size
        };
        let (mut cursor_room, mut row_room, mut tasks, mut above) =
            (&mut cursors[..], &mut rows[..], Vec::new(), Vec::new());
        for (run, whole) in subtrees(supernodes) {
            let span = supernodes[run.start].rows.start..supernodes[run.end - 1].rows.end;
            let cursors = cursor_room.split_off_mut(..run.len()).unwrap_or_default();
            let rows = row_room.split_off_mut(..span.len()).unwrap_or_default();
            if whole {
                tasks.push((nodes(&run), (run.start, span.start), cursors, rows));
            } else {
                above.push(nodes(&run));
            }
        }
        in_parallel(tasks, |(nodes, base, cursors, rows)| self.list(nodes, base, cursors, rows));
        above.into_iter().for_each(|nodes| self.list(nodes, (0, 0), &mut cursors, &mut rows));
        rows
    }
}

/// Cuts the supernodes into runs, and tells of each whether it consists of whole, small subtrees.
fn subtrees(supernodes: &[Supernode]) -> Vec<(Range<usize>, bool)> {
    let (limit, mut sizes) = (task_rows(supernodes.len()), vec![1; supernodes.len()]);
    for s in (0..sizes.len()).filter(|&s| supernodes[s].parent != ROOT) {
        sizes[supernodes[s].parent] += sizes[s];
    }
    let (mut runs, mut end) = (Vec::<(Range<usize>, bool)>::new(), sizes.len());
    while end > 0 {
        let whole = sizes[end - 1] <= limit;
        let start = end - if whole { sizes[end - 1] } else { 1 };
        match runs.last_mut() {
            Some((run, alike)) if *alike == whole && run.end - start <= limit => run.start = start,
            _ => runs.push((start..end, whole)),
        }
        end = start;
    }
    runs.reverse();
    runs
}

impl Analysis {
    /// For the combinations A + sB of the graph's two matrices.
    pub(crate) fn new(graph: &Graph, ordering: &Ordering) -> Self {
        let (size, runs, places) =
            (graph.size / graph.parts, runs(ordering, graph.size), inverse(&ordering.order));
        let mut owners = Vec::with_capacity(places.len());
        runs.iter().zip(0u32..).for_each(|(run, s)| owners.extend(std::iter::repeat_n(s, run.len)));
        let (mut supernodes, mut used, mut stored) = (Vec::with_capacity(runs.len()), 0, 0);
        for run in &runs {
            let supernode = Supernode {
                columns: size * run.first..size * (run.first + run.len),
                rows: used..used + size * (run.len + run.below),
                values: stored,
                width: Panels::factor_width(size * run.len, graph.parts),
                parent: owners.get(ordering.parents[run.first + run.len - 1]).map_or(ROOT, |&s| s as usize),
            };
            (used, stored) = (supernode.rows.end, stored + supernode.panels().stored());
            supernodes.push(supernode);
        }
        let rows = Listing {
            pattern: &graph.pattern,
            size,
            order: &ordering.order,
            places: &places,
            owners: &owners,
        }
        .rows(&supernodes, used);
        let unknowns = |nodes: &[usize]| {
            Arc::new(nodes.iter().flat_map(|node| (size * node) as u32..(size * (node + 1)) as u32).collect())
        };
        let (order, positions) = (unknowns(&ordering.order), unknowns(&places));
        Self {
            parts: graph.parts,
            matrices: graph.matrices.clone(),
            order,
            positions,
            supernodes: supernodes.into(),
            rows: rows.into(),
            layout: Arc::default(),
            stored,
            cost: ordering.cost,
        }
    }

    /// Passes on the terms of column k of the permuted (A + shift·B)ᴴ, from its diagonal down. A real form has them in
    /// its even rows.
    #[inline(always)]
    pub(super) fn column<T: Scalar>(
        &self,
        (a, b): &(Csr, Csr),
        k: usize,
        shift: f64,
        mut add: impl FnMut(usize, T),
    ) {
        let row = T::PARTS * self.order[k] as usize;
        let mut pass = |matrix: &Csr, weight: f64, other: Option<&Csr>| {
            self.prefetch_after(matrix, other, k);
            let (span, offset) = (matrix.pattern.span(row), matrix.pattern.offset(row));
            let (indices, values) = (&matrix.pattern.indices[span.clone()], &matrix.values[span.clone()]);
            let others = other.map(|other| &other.values[span]);
            for first in (0..indices.len()).step_by(u64::BITS as usize) {
                // Half of the entries lie above the diagonal, in no order that a branch could predict.
                let position =
                    |at: usize| self.positions[(indices[at] as usize + offset) / T::PARTS] as usize;
                let piece = first..indices.len().min(first + u64::BITS as usize);
                let mut below = piece.fold(0, |bits, at| bits | u64::from(position(at) >= k) << (at - first));
                while below != 0 {
                    let at = first + below.trailing_zeros() as usize;
                    let term = weight * values[at] + others.map_or(0.0, |others| shift * others[at]);
                    let is_real = (indices[at] as usize + offset).is_multiple_of(T::PARTS);
                    add(position(at), if is_real { term.into() } else { T::from_parts(0.0, term) });
                    below &= below - 1;
                }
            }
        };
        let is_paired = shift != 0.0 && a.shares_pattern(b);
        pass(a, 1.0, is_paired.then_some(b));
        if shift != 0.0 && !is_paired {
            pass(b, shift, None);
        }
    }

    /// Asks for the rows of the columns that follow column k: they lie all over the matrices.
    #[inline(always)]
    fn prefetch_after(&self, matrix: &Csr, other: Option<&Csr>, k: usize) {
        const AHEAD: usize = 6;
        let row = |k: usize| self.order.get(k).map_or(0, |&row| self.parts * row as usize);
        prefetch(matrix.pattern.starts.as_ptr().wrapping_add(row(k + 2 * AHEAD)));
        let span = matrix.pattern.span(row(k + AHEAD));
        for at in [span.start, span.start + span.len().min(16) / 2, span.start + span.len().min(16)] {
            prefetch(matrix.pattern.indices.as_ptr().wrapping_add(at));
            prefetch(matrix.values.as_ptr().wrapping_add(at));
            other.iter().for_each(|other| prefetch(other.values.as_ptr().wrapping_add(at)));
        }
    }
}
