//! The supernodes of a factor: runs of columns that share their rows, and so form dense blocks.

use super::front::Panels;
use super::ordering::{FactorCost, Graph, Ordering};
use super::tree::{ROOT, inverse};
use crate::operator::Csr;
use std::ops::Range;

/// Supernodes of up to so many columns merge if that leaves at most this share of zeros. Every
/// solve reads the zeros, so this is stricter than a factorization alone would want.
const RELAXATION: [(usize, f64); 4] = [(4, 0.5), (16, 0.2), (48, 0.08), (usize::MAX, 0.03)];

#[derive(Clone)]
pub(super) struct Supernode {
    pub(super) columns: Range<usize>,
    /// Its rows, own columns first, in [`Analysis::rows`].
    pub(super) rows: Range<usize>,
    /// Where its panels start in the factor.
    pub(super) values: usize,
    pub(super) parent: usize,
}

impl Supernode {
    pub(super) fn panels(&self) -> Panels {
        Panels::of_factor(self.columns.len(), self.rows.len())
    }
}

#[derive(Clone)]
pub(crate) struct Analysis {
    pub(super) matrices: (Csr, Csr),
    /// The original row at each position, and each row's position.
    pub(super) order: Vec<u32>,
    pub(super) positions: Vec<u32>,
    /// In postorder.
    pub(super) supernodes: Vec<Supernode>,
    pub(super) rows: Vec<u32>,
    /// The numbers that a factor stores.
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
            let allowed =
                RELAXATION.iter().find(|(columns, _)| len * size <= *columns).map_or(0.0, |rule| rule.1);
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

impl Analysis {
    /// For the combinations A + sB of the graph's two matrices.
    pub(crate) fn new(graph: &Graph, ordering: &Ordering) -> Self {
        let (size, runs, places) = (graph.size, runs(ordering, graph.size), inverse(&ordering.order));
        let mut owners = Vec::with_capacity(places.len());
        runs.iter().zip(0u32..).for_each(|(run, s)| owners.extend(std::iter::repeat_n(s, run.len)));
        let (mut supernodes, mut used, mut stored) = (Vec::with_capacity(runs.len()), 0, 0);
        for run in &runs {
            let supernode = Supernode {
                columns: size * run.first..size * (run.first + run.len),
                rows: used..used + size * (run.len + run.below),
                values: stored,
                parent: owners.get(ordering.parents[run.first + run.len - 1]).map_or(ROOT, |&s| s as usize),
            };
            (used, stored) = (supernode.rows.end, stored + supernode.panels().stored());
            supernodes.push(supernode);
        }
        // Row k is in every supernode on the paths from its entries up to its own. Going down the
        // rows lists them in order.
        let mut rows = vec![0; used];
        let mut states: Vec<_> =
            supernodes.iter().map(|s| (s.rows.start, u32::MAX, s.parent as u32)).collect();
        for (k, &node) in ordering.order.iter().enumerate() {
            let earlier = graph.pattern.row(node).iter().map(|&j| places[j as usize]).filter(|&j| j < k);
            for mut s in [k].into_iter().chain(earlier).map(|j| owners[j] as usize) {
                while let Some((next, mark, parent)) = states.get_mut(s).filter(|state| state.1 != k as u32) {
                    rows[*next..][..size].iter_mut().zip(size * k..).for_each(|(row, at)| *row = at as u32);
                    (*next, *mark) = (*next + size, k as u32);
                    s = if s == owners[k] as usize { ROOT } else { *parent as usize };
                }
            }
        }
        let unknowns = |nodes: &[usize]| {
            nodes.iter().flat_map(|node| (size * node) as u32..(size * (node + 1)) as u32).collect()
        };
        let (order, positions) = (unknowns(&ordering.order), unknowns(&places));
        Self {
            matrices: graph.matrices.clone(),
            order,
            positions,
            supernodes,
            rows,
            stored,
            cost: ordering.cost,
        }
    }

    /// Passes on the terms of column k of the permuted A + shift·B, from its diagonal down.
    #[inline(always)]
    pub(super) fn column(&self, (a, b): &(Csr, Csr), k: usize, shift: f64, mut add: impl FnMut(usize, f64)) {
        let sides = [(a, 1.0), (b, shift)];
        for (matrix, factor) in sides.into_iter().filter(|side| side.1 != 0.0) {
            for (j, value) in matrix.row(self.order[k] as usize) {
                if self.positions[j] as usize >= k {
                    add(self.positions[j] as usize, factor * value);
                }
            }
        }
    }
}
