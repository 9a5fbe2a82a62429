//! Coarser and coarser graphs, each of pairs of the last one's nodes.

use crate::dense::Space;
use crate::sparse::{Csr, Pattern};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

/// Coarsening ends where a level keeps more than this share of the nodes, as around hubs.
const STALLED: f64 = 0.85;
const UNMATCHED: u32 = u32::MAX;

pub(super) struct Level {
    pub(super) graph: Arc<Pattern>,
    /// How many of the finest nodes each one stands for, and the mean of that.
    pub(super) weights: Vec<u32>,
    pub(super) mean: u32,
    /// Twice each node's number on the next level, plus 1 for the second of a pair.
    parents: Vec<u32>,
    /// Scratch for [`Separator`](super::separator::Separator). Each node has one writer at a time.
    pub(super) labels: Vec<AtomicU32>,
    pub(super) pulls: Vec<AtomicU32>,
}

impl Level {
    fn new(graph: Arc<Pattern>, weights: Vec<u32>, total: usize) -> Self {
        let [labels, pulls] = [0, 1].map(|_| weights.iter().map(|_| AtomicU32::new(0)).collect());
        Self {
            graph,
            mean: (total / weights.len().max(1)) as u32,
            weights,
            parents: Vec::new(),
            labels,
            pulls,
        }
    }

    #[inline(always)]
    pub(super) fn parent(&self, node: u32) -> usize {
        self.parents[node as usize] as usize / 2
    }

    /// The nodes of the next level whose first halves are among `nodes`.
    pub(super) fn represented(&self, nodes: &[u32]) -> Vec<u32> {
        let (mut coarser, mut len) = (vec![0; nodes.len() + 1], 0);
        for &node in nodes {
            coarser[len] = self.parents[node as usize] / 2;
            len += 1 - self.parents[node as usize] as usize % 2;
        }
        coarser.truncate(len);
        coarser
    }

    /// Pairs each node with the free neighbour that it shares most edges with, for its weight. A node
    /// that has none is its own pair. Without `edges`, all count alike.
    fn pair_up(&mut self, edges: Option<&[u32]>) -> Vec<[u32; 2]> {
        let (graph, nodes) = (&*self.graph, self.weights.len());
        let (mut parents, mut pairs) = (vec![UNMATCHED; nodes], Vec::<[u32; 2]>::with_capacity(nodes));
        let mut lone = None::<usize>;
        for node in 0..nodes {
            if parents[node] != UNMATCHED {
                continue;
            }
            if graph.row(node).iter().all(|&other| other as usize == node) {
                // Nodes without neighbours pair with each other.
                if let Some(pair) = lone.take() {
                    parents[node] = 2 * pair as u32 + 1;
                    pairs[pair] = [pairs[pair][0], node as u32];
                    continue;
                }
                lone = Some(pairs.len());
            }
            parents[node] = 2 * pairs.len() as u32;
            let (mut mate, mut best) = (node, 0f32);
            for at in graph.span(node) {
                let other = graph.indices[at] as usize;
                if parents[other] == UNMATCHED {
                    let rating = match edges {
                        Some(edges) => edges[at] as f32 / self.weights[other] as f32,
                        None => (graph.span(other).len() as f32).recip(),
                    };
                    (mate, best) = if rating > best { (other, rating) } else { (mate, best) };
                }
            }
            parents[mate] = parents[node] + u32::from(mate != node);
            pairs.push([node as u32, mate as u32]);
        }
        self.parents = parents;
        pairs
    }
}

/// Levels down to about `coarsest` nodes, from `graph` itself on.
pub(super) fn coarsen(graph: &Arc<Pattern>, coarsest: usize) -> Vec<Level> {
    let (total, mut levels) = (graph.rows.local(), Vec::new());
    let (mut level, mut edges) = (Level::new(graph.clone(), vec![1; total], total), None::<Arc<Vec<u32>>>);
    while level.weights.len() > coarsest {
        let counts = edges.as_ref().map(|edges| &edges[..]);
        let pairs = level.pair_up(counts);
        if pairs.len() as f64 > STALLED * level.weights.len() as f64 {
            break;
        }
        let halves = |pair: usize| &pairs[pair][..1 + usize::from(pairs[pair][0] != pairs[pair][1])];
        let (space, fine) = (Space::serial(pairs.len()), &*level.graph);
        let coarse = Csr::<u32>::accumulate(&space, &space, Vec::new(), |pair, row| {
            for &node in halves(pair) {
                for at in fine.span(node as usize) {
                    row.add(level.parent(fine.indices[at]), counts.map_or(1, |counts| counts[at]));
                }
            }
        });
        let weight = |pair: usize| halves(pair).iter().map(|&node| level.weights[node as usize]).sum();
        let next = Level::new(coarse.pattern, (0..pairs.len()).map(weight).collect(), total);
        levels.push(std::mem::replace(&mut level, next));
        edges = Some(coarse.values);
    }
    levels.push(level);
    levels
}
