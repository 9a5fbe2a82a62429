//! A numbering of the unknowns in which passes over the matrices stay in cache. A mesher's own
//! numbering is nearly random, which also spoils multigrid's aggregates.

use super::communities::community_order;
use super::nodes::node_graph;
use super::search::BreadthFirst;
use crate::Block;
use crate::buffer::prefetch;
use crate::dense::simd::AHEAD;
use crate::parallel::tabulate;
use crate::sparse::{Csr, Pattern};
use std::sync::Arc;

/// Dense blocks are worth this many times the entries.
const MAX_FILL: f64 = 1.6;

/// For one process. Nodes move whole.
pub(crate) struct Renumbering {
    /// The old node at each position, and each old node's position.
    order: Vec<u32>,
    positions: Vec<u32>,
    size: usize,
    /// The graph of the nodes, if A is to be stored in dense blocks.
    blocks: Option<Arc<Pattern>>,
}

/// Neighbours should lie together, as a breadth-first search leaves them (Cuthill and McKee, 1969).
fn local_order(graph: &Pattern) -> Vec<u32> {
    if graph.has_hubs() {
        return community_order(graph);
    }
    let mut order = Vec::new();
    let mut search = BreadthFirst::new(graph);
    while let Some((part, _)) = search.next_component() {
        order.extend_from_slice(part);
    }
    order
}

impl Renumbering {
    /// For nodes of `size` unknowns; `None` if nothing would be gained.
    pub(crate) fn new(a: &Csr, size: usize) -> Option<Self> {
        let (scattered, solid) = (a.pattern.is_scattered(size), size.is_multiple_of(3) && !a.pattern.triples);
        if a.space().is_distributed() || !(scattered || solid) {
            return None;
        }
        let graph = node_graph(a, a, size);
        let order = if scattered { local_order(&graph) } else { (0..graph.rows.local() as u32).collect() };
        let mut positions = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&node, at)| positions[node as usize] = at);
        let dense = size.is_multiple_of(3)
            && (size * size * graph.indices.len()) as f64 <= MAX_FILL * a.stored() as f64;
        (scattered || dense).then(|| Self { order, positions, size, blocks: dense.then_some(graph) })
    }

    /// What the new matrices take.
    pub(crate) fn bytes(&self, a: &Csr, b: Option<&Csr>) -> f64 {
        let entries =
            self.blocks.as_ref().map_or(a.stored(), |graph| self.size * self.size * graph.indices.len());
        12.0 * (entries + b.map_or(0, Csr::stored)) as f64
    }

    #[inline(always)]
    fn through(&self, map: &[u32], row: usize) -> usize {
        match self.size {
            1 => map[row] as usize,
            3 => 3 * map[row / 3] as usize + row % 3,
            size => size * map[row / size] as usize + row % size,
        }
    }

    #[inline(always)]
    pub(crate) fn position(&self, old: usize) -> usize {
        self.through(&self.positions, old)
    }

    #[inline(always)]
    fn old(&self, position: usize) -> usize {
        self.through(&self.order, position)
    }

    pub(crate) fn list(&self, values: &[f64]) -> Vec<f64> {
        tabulate(values.len(), |i| values[self.old(i)])
    }

    /// A block with a row for each unknown, or for each node, in the new numbering.
    pub(crate) fn block(&self, block: &Block) -> Block {
        let (mut moved, of_nodes) =
            (Block::zeros(block.rows(), block.cols()), block.rows() == self.order.len());
        moved.update_rows(|i, row| {
            row.copy_from_slice(block.row(if of_nodes { self.order[i] as usize } else { self.old(i) }))
        });
        moved
    }

    /// A block of unknowns, back in the user's numbering.
    pub(crate) fn restore(&self, block: &Block) -> Block {
        let mut restored = Block::zeros(block.rows(), block.cols());
        restored.update_rows(|i, row| row.copy_from_slice(block.row(self.position(i))));
        restored
    }

    fn plain(&self, old: &Csr) -> Csr {
        Csr::with_lengths(
            old.space(),
            old.space(),
            &|i| old.pattern.span(self.old(i)).len(),
            &|i, indices, values, _| {
                let soon = old.pattern.starts[self.old((i + AHEAD).min(old.rows() - 1))];
                prefetch(old.pattern.indices.as_ptr().wrapping_add(soon));
                prefetch(old.values.as_ptr().wrapping_add(soon));
                for (at, (j, entry)) in old.row(self.old(i)).enumerate() {
                    (indices[at], values[at]) = (self.position(j) as u32, entry);
                }
            },
        )
    }

    fn blocked(&self, old: &Csr, graph: &Pattern) -> Csr {
        let (size, neighbours) = (self.size, |i: usize| graph.row(self.order[i / self.size] as usize));
        Csr::with_lengths(
            old.space(),
            old.space(),
            &|i| size * neighbours(i).len(),
            &|i, indices, values, slots| {
                // Each neighbour's place in the row.
                slots.resize(self.order.len(), 0);
                for ((&node, columns), at) in neighbours(i).iter().zip(indices.chunks_mut(size)).zip(0..) {
                    slots[node as usize] = at;
                    columns
                        .iter_mut()
                        .zip(self.positions[node as usize] * size as u32..)
                        .for_each(|(column, j)| *column = j);
                }
                old.row(self.old(i)).for_each(|(j, entry)| values[self.through(slots, j)] = entry);
            },
        )
    }

    /// A and B in the new numbering. Their rows are not sorted.
    pub(crate) fn matrices(&self, a: &Csr, b: Option<&Csr>) -> (Csr, Option<Csr>) {
        let moved = |old: &Csr| {
            self.blocks.as_ref().map_or_else(|| self.plain(old), |graph| self.blocked(old, graph))
        };
        let (new_a, shared) = (moved(a), b.is_some_and(|b| b.shares_pattern(a)));
        let mut new_b = b.map(|b| if shared { moved(b) } else { self.plain(b) });
        new_b.iter_mut().for_each(|b| b.adopt_pattern_of(&new_a));
        (new_a, new_b)
    }
}
