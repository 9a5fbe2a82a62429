//! How strongly the nodes of a level are coupled.

use crate::Block;
use crate::dense::inverse_root;
use crate::sparse::Csr;

/// A coupling of the wrong sign counts this much: it does not make smooth vectors alike at its
/// ends, as in stretched elements, but it is all that some rows have.
const WRONG_SIGN: f64 = 0.1;
/// In a stretched element, couplings of the wrong sign cancel the middling ones beside them, on
/// every level. So a row's threshold rises to the size of its wrong ones, up to this.
const CANCELLED: f64 = 0.45;

/// The couplings between nodes, relative to their diagonals; zero on the diagonal.
pub(super) struct Couplings {
    pub(super) graph: Csr,
    largest: Vec<f64>,
    /// The root of each node's smallest strong coupling, ghosts included.
    bars: Vec<f64>,
}

impl Couplings {
    /// A coupling is strong if it is at least `threshold` times the geometric mean of the largest
    /// at its two ends. Collective.
    pub(super) fn new(a: &Csr, diagonal: &[f64], near_null: &Block, size: usize, threshold: f64) -> Self {
        let signed = |i: usize| inverse_root(diagonal[i]).copysign(near_null[(i, 0)]);
        let scale = a.pattern.extend(a.per_row(signed), 1);
        let graph = if size == 1 {
            a.map(|i, j, value| {
                let coupling = if i == j { 0.0 } else { -value * scale[i] * scale[j] };
                coupling.max(-WRONG_SIGN * coupling)
            })
        } else {
            node_graph(a, &scale, size)
        };
        let largest = graph.per_row(|i| graph.row(i).fold(0.0, |largest, (_, value)| value.max(largest)));
        let bars = graph.per_row(|i| {
            let wrong = a
                .row(i)
                .filter(|&(j, _)| size == 1 && j != i)
                .fold(0.0, |wrong, (j, value)| (value * scale[i] * scale[j]).max(wrong));
            (threshold * largest[i]).max(wrong.min(CANCELLED * largest[i])).sqrt()
        });
        Self { bars: graph.pattern.extend(bars, 1), largest, graph }
    }

    #[inline]
    pub(super) fn is_strong(&self, i: usize, j: usize, coupling: f64) -> bool {
        coupling > 0.0 && coupling >= self.bars[i] * self.bars[j]
    }

    /// Whether a coupling matters to node `i`, whatever it means to the other end.
    #[inline]
    pub(super) fn matters_to(&self, i: usize, j: usize, coupling: f64) -> bool {
        self.is_strong(i, j, coupling) || self.is_strong(i, i, coupling)
    }

    #[inline]
    pub(super) fn strong(&self, i: usize) -> impl Iterator<Item = usize> {
        self.graph.row(i).filter(move |&(j, coupling)| self.is_strong(i, j, coupling)).map(|(j, _)| j)
    }

    #[inline]
    pub(super) fn largest(&self, i: usize) -> f64 {
        self.largest[i]
    }
}

/// The Frobenius norms of the scaled blocks between nodes of `size` unknowns.
fn node_graph(a: &Csr, scale: &[f64], size: usize) -> Csr {
    let nodes = a.space().with_starts(a.space().starts().iter().map(|start| start / size).collect());
    let mut ghosts: Vec<usize> = a.pattern.ghosts.iter().map(|ghost| ghost / size).collect();
    ghosts.dedup();
    let ghost_nodes = a
        .pattern
        .ghosts
        .iter()
        .map(|ghost| nodes.local() + ghosts.partition_point(|&node| node < ghost / size));
    let node_of: Vec<u32> =
        (0..a.rows()).map(|j| j / size).chain(ghost_nodes).map(|node| node as u32).collect();
    let squares = Csr::accumulate(&nodes, &nodes, ghosts, |node, row| {
        for i in node * size..(node + 1) * size {
            a.row(i)
                .for_each(|(j, value)| row.add(node_of[j] as usize, (value * scale[i] * scale[j]).powi(2)));
        }
    });
    squares.map(|i, j, square: f64| if i == j { 0.0 } else { square.sqrt() })
}
