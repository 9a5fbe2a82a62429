//! A numbering of the unknowns, node by node, in which passes over the matrices stay in cache and on their rank. A mesher's
//! own numbering is nearly random, which also spoils multigrid's aggregates.

use super::grouping::{Grouping, MISSING};
use super::partition::own_region;
use super::transfer::Transfer;
use crate::Block;
use crate::buffer::prefetch;
use crate::dense::Space;
use crate::dense::simd::AHEAD;
use crate::parallel::tabulate;
use crate::sparse::{Csr, Pattern, ghost_list, local_col};
use std::sync::Arc;

/// Dense blocks are worth this many times the entries.
const MAX_FILL: f64 = 1.6;
/// Ranks that fetch more than this share of their rows from others are badly cut.
const MAX_GHOSTS: f64 = 0.5;

/// Nodes move whole, and get a row for each unknown that they lack.
pub(crate) struct Renumbering {
    inward: Transfer,
    outward: Transfer,
    /// The new local column of each old global one that this rank meets.
    columns: Vec<u32>,
    ghosts: Vec<usize>,
    size: usize,
    /// The nodes' graph, and this rank's nodes in it, if the stiffness is to be stored in dense blocks.
    blocks: Option<Blocks>,
}

struct Blocks {
    graph: Arc<Pattern>,
    own: Vec<u32>,
    /// The new local number of each node that this rank meets.
    places: Vec<u32>,
}

impl Renumbering {
    /// `None` if nothing would be gained. `other` is the pencil's second matrix, or the first again. Collective.
    pub(crate) fn new(stiffness: &Csr, other: &Csr, grouping: &Grouping) -> Option<Self> {
        let (old, size, pattern) = (stiffness.space(), grouping.size, &*stiffness.pattern);
        let scattered = grouping.members.is_some()
            || old.any(
                pattern.is_scattered(size) || pattern.ghosts.len() as f64 > MAX_GHOSTS * old.local() as f64,
            );
        if !(scattered || size.is_multiple_of(3) && !pattern.triples) {
            return None;
        }
        let graph = grouping.graph(stiffness, other);
        let dense = size.is_multiple_of(3)
            && (size * size * graph.indices.len()) as f64 <= MAX_FILL * old.total(stiffness.stored() as f64);
        let own = match scattered {
            true => own_region(&graph, old),
            false if dense => (old.offset() / size..old.range().end / size).map(|node| node as u32).collect(),
            false => return None,
        };
        let (nodes, new) = (old.with_rows(own.len()), old.with_rows(size * own.len()));
        let order = old.all_gather(own.clone());
        let origins = tabulate(new.global(), |i| grouping.member(size * order[i / size] as usize + i % size));
        let (mut places, mut columns) = (positions(&order, order.len()), positions(&origins, old.global()));
        let (inward, outward) = (Transfer::new(&origins, old, &new), Transfer::new(&columns, &new, old));
        let mut ghosts = Vec::new();
        if old.is_distributed() {
            let neighbours = own
                .iter()
                .flat_map(|&node| graph.row(node as usize))
                .map(|&node| places[node as usize] as usize);
            let far = ghost_list(&nodes.range(), neighbours);
            ghosts.extend(far.iter().flat_map(|node| size * node..size * (node + 1)));
            for (table, space, ghosts) in [(&mut places, &nodes, &far), (&mut columns, &new, &ghosts)] {
                table
                    .iter_mut()
                    .for_each(|at| *at = local_col(&space.range(), ghosts, *at as usize).unwrap_or(MISSING));
            }
        }
        Some(Self {
            inward,
            outward,
            columns,
            ghosts,
            size,
            blocks: dense.then_some(Blocks { graph, own, places }),
        })
    }

    /// What the new matrices take on a rank.
    pub(crate) fn bytes(&self, stiffness: &Csr, other: Option<&Csr>) -> f64 {
        let in_blocks =
            |blocks: &Blocks| self.size * self.size * blocks.graph.indices.len() / self.space().ranks();
        12.0 * (self.blocks.as_ref().map_or(stiffness.stored(), in_blocks) + other.map_or(0, Csr::stored))
            as f64
    }

    pub(crate) fn has_blocks(&self) -> bool {
        self.blocks.is_some()
    }

    /// That of the new rows.
    pub(crate) fn space(&self) -> &Space {
        &self.inward.to
    }

    /// Whether the new row `i` stands for no unknown.
    pub(crate) fn is_padding(&self, i: usize) -> bool {
        self.inward.source(i).is_none()
    }

    /// A value for each unknown, in the new numbering. Collective.
    pub(crate) fn list(&self, values: &[f64]) -> Vec<f64> {
        self.block(&Block::copied(values.len(), 1, values)).column(0)
    }

    /// The same for a block.
    pub(crate) fn block(&self, block: &Block) -> Block {
        self.inward.block(block)
    }

    /// The same for a block with a row for each node, where those were consecutive.
    pub(crate) fn node_block(&self, block: &Block) -> Block {
        let (size, width) = (self.size, block.cols());
        let moved = self.block(&Block::from_fn(size * block.rows(), width, |i, j| block[(i / size, j)]));
        Block::from_fn(moved.rows() / size, width, |node, j| moved[(size * node, j)])
    }

    /// A block of unknowns, back in the user's numbering. Collective.
    pub(crate) fn restore(&self, block: &Block) -> Block {
        self.outward.block(block)
    }

    fn plain(&self, old: &Csr, padding: Option<f64>) -> Csr {
        let (space, source) = (self.space(), |i: usize| self.inward.source(i));
        let len =
            |i: usize| source(i).map_or(usize::from(padding.is_some()), |at| old.pattern.span(at).len());
        Csr::with_lengths(space, space, self.ghosts.clone(), &len, &|i, indices, values, _| {
            let soon = old.pattern.starts[source((i + AHEAD).min(space.local() - 1)).unwrap_or(0)];
            prefetch(old.pattern.indices.as_ptr().wrapping_add(soon));
            prefetch(old.values.as_ptr().wrapping_add(soon));
            match (source(i), padding) {
                (Some(row), _) => old
                    .row(row)
                    .enumerate()
                    .for_each(|(at, (j, entry))| (indices[at], values[at]) = (self.columns[j], entry)),
                (None, Some(diagonal)) => (indices[0], values[0]) = (i as u32, diagonal),
                (None, None) => {}
            }
        })
    }

    fn blocked(&self, old: &Csr, Blocks { graph, own, places }: &Blocks, padding: Option<f64>) -> Csr {
        let (space, size) = (self.space(), self.size);
        let neighbours = |i: usize| graph.row(own[i / size] as usize);
        Csr::with_lengths(
            space,
            space,
            self.ghosts.clone(),
            &|i| size * neighbours(i).len(),
            &|i, indices, values, slots| {
                // Each node's place in the row.
                slots.resize((space.local() + self.ghosts.len()) / size, 0);
                for ((&node, columns), at) in
                    neighbours(i).iter().zip(indices.chunks_mut(size)).zip((0..).step_by(size))
                {
                    slots[places[node as usize] as usize] = at;
                    columns
                        .iter_mut()
                        .zip(places[node as usize] * size as u32..)
                        .for_each(|(column, j)| *column = j);
                }
                let mut set = |j: usize, entry: f64| {
                    let (node, part) = if size == 3 { (j / 3, j % 3) } else { (j / size, j % size) };
                    values[slots[node] as usize + part] = entry;
                };
                match self.inward.source(i) {
                    Some(row) => old.row(row).for_each(|(j, entry)| set(self.columns[j] as usize, entry)),
                    None => padding.into_iter().for_each(|diagonal| set(i, diagonal)),
                }
            },
        )
    }

    /// A matrix in the new numbering, with `padding` on the diagonal of added rows. The rows are not sorted. Collective.
    pub(crate) fn matrix(&self, old: &Csr, is_stiffness: bool, padding: Option<f64>) -> Csr {
        let old = self.inward.rows(old);
        match self.blocks.as_ref().filter(|_| is_stiffness) {
            Some(blocks) => self.blocked(&old, blocks, padding),
            None => self.plain(&old, padding),
        }
    }
}

/// Where each number below `len` is in `list`.
fn positions(list: &[u32], len: usize) -> Vec<u32> {
    let mut positions = vec![0; len];
    list.iter()
        .zip(0..)
        .filter(|&(&item, _)| item != MISSING)
        .for_each(|(&item, at)| positions[item as usize] = at);
    positions
}
