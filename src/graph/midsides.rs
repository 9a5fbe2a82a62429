//! Finds the linear elements within a mesh of quadratic ones, from the pattern of its matrices.
//!
//! A node is coupled to all nodes of the elements that hold it. So the neighbours of a midside node are among those of
//! each of its corners: we say that the corners *cover* it. Nodes that lie in the very same elements cover each other, and
//! are called *twins*. Of those, a corner has the smallest diagonal, and the centre of a face or a brick the largest.
//!
//! A node whose place is not certain is kept beside the corners. That costs a little time, and no accuracy.

use super::nodes::node_graph;
use crate::dense::sampled;
use crate::sparse::{Csr, Pattern};
use std::sync::Arc;

const SAMPLES: usize = 96;
/// No node of a mesh has more neighbours.
const MOST_NEIGHBOURS: usize = 400;
/// In a quadratic mesh, at least this share of the nodes lies between corners.
const LEAST_SHARE: f64 = 0.4;
/// Covers are nested so deep: by a brick, a face, an edge and a corner.
const DEPTH: usize = 4;

/// Both lists ascend.
fn is_within(part: &[usize], whole: &[usize]) -> bool {
    let Some(mut spare) = whole.len().checked_sub(part.len()) else { return false };
    let mut at = 0;
    for &item in part {
        while whole[at] < item && spare > 0 {
            (at, spare) = (at + 1, spare - 1);
        }
        if whole[at] != item {
            return false;
        }
        at += 1;
    }
    true
}

/// Whether some sampled nodes, of `size` unknowns, look like those of quadratic elements. Collective.
pub(crate) fn looks_quadratic(a: &Csr, b: &Csr, size: usize) -> bool {
    let (first, nodes) = (a.space().offset() / size, a.rows() / size);
    let length = |node: usize| a.pattern.span(size * node).len();
    let neighbours = |node: usize| {
        let mut list = Vec::new();
        for pattern in [&a.pattern, &b.pattern] {
            for i in (size * node..size * (node + 1)).step_by(if pattern.triples { 3 } else { 1 }) {
                list.extend(pattern.row(i).iter().map(|&j| pattern.global_col(j) / size));
                list.dedup();
            }
        }
        list.sort_unstable();
        list.dedup();
        list
    };
    let mut counts = [0.0; 2];
    for node in sampled(0..nodes, SAMPLES) {
        let is_usable = |node: usize| node < nodes && length(node) <= size * MOST_NEIGHBOURS;
        let own = if is_usable(node) { neighbours(node) } else { Vec::new() };
        let others = own
            .iter()
            .map(|other| other.wrapping_sub(first))
            .filter(|&other| other != node && is_usable(other));
        let covers = others
            .filter(|&other| 2 * length(other) > length(node) && is_within(&own, &neighbours(other)))
            .count();
        counts = [counts[0] + 1.0, counts[1] + f64::from(covers >= 2)];
    }
    a.space().sum_over_ranks(&mut counts);
    counts[1] > LEAST_SHARE * counts[0]
}

struct Mesh {
    graph: Arc<Pattern>,
    /// The neighbours of each node and ghost, by their global numbers.
    starts: Vec<usize>,
    neighbours: Vec<usize>,
    covers: Arc<Pattern>,
    diagonal: Vec<f64>,
    corners: Vec<u8>,
}

impl Mesh {
    fn new(graph: Arc<Pattern>, diagonal: Vec<f64>) -> Self {
        let (starts, neighbours) = graph.sorted_rows_with_ghosts();
        let row = |node: usize| &neighbours[starts[node]..starts[node + 1]];
        let covers = Csr::<()>::build(&graph.rows, &graph.cols, graph.ghosts.clone(), |nodes, out| {
            for node in nodes {
                let others = graph
                    .row(node)
                    .iter()
                    .filter(|&&other| other as usize != node && row(node).len() <= MOST_NEIGHBOURS);
                others
                    .filter(|&&other| is_within(row(node), row(other as usize)))
                    .for_each(|&other| out.push(other, ()));
                out.end_row();
            }
        });
        let (diagonal, corners) = (graph.extend(diagonal, 1), vec![0; starts.len() - 1]);
        let mut mesh = Self { graph, starts, neighbours, covers: covers.pattern.clone(), diagonal, corners };
        for _ in 0..DEPTH {
            mesh.corners = mesh.graph.extend(covers.per_row(|node| u8::from(mesh.is_corner(node))), 1);
        }
        mesh
    }

    fn row(&self, node: usize) -> &[usize] {
        &self.neighbours[self.starts[node]..self.starts[node + 1]]
    }

    fn degree(&self, node: usize) -> usize {
        self.starts[node + 1] - self.starts[node]
    }

    fn covers(&self, node: usize) -> impl Iterator<Item = usize> + Clone {
        self.covers.row(node).iter().map(|&other| other as usize)
    }

    fn twins(&self, node: usize) -> impl Iterator<Item = usize> + Clone {
        self.covers(node).filter(move |&other| self.degree(other) == self.degree(node))
    }

    /// Orders twins by their diagonals.
    fn is_before(&self, node: usize, other: usize) -> bool {
        let key = |node: usize| (self.diagonal[node], self.graph.global_col(node as u32));
        key(node) < key(other)
    }

    /// A corner on the surface may be covered by the corner beneath it, and the node between them is then its twin.
    fn is_corner(&self, node: usize) -> bool {
        let above = self
            .covers(node)
            .filter(|&other| self.corners[other] == 1 && self.degree(other) > self.degree(node));
        self.twins(node).all(|twin| self.is_before(node, twin))
            && match above.count() {
                0 => true,
                // A face, a tetrahedron or a brick has no room for another.
                4 | 8 => false,
                _ => self.twins(node).next().is_some(),
            }
    }

    /// Sets `parents` to the corners whose mean gives the node, or to none.
    fn find_parents(&self, node: usize, parents: &mut Vec<usize>) {
        parents.clear();
        if self.corners[node] == 1 {
            return;
        }
        parents.extend(self.covers(node).filter(|&other| self.corners[other] == 1));
        let rivals = self.twins(node).filter(|&twin| self.corners[twin] == 0);
        let has_centre = matches!((parents.len(), self.covers(node).count() + 1), (4, 9) | (8, 27));
        if has_centre && rivals.clone().all(|twin| self.is_before(twin, node)) {
            return;
        } else if has_centre && self.twins(node).count() == 1 {
            // The centre's twin is on the surface, where corners have fewer neighbours.
            parents.sort_by_key(|&corner| self.degree(corner));
            let half = parents.len() / 2;
            return parents.truncate(if self.degree(parents[half - 1]) < self.degree(parents[half]) {
                half
            } else {
                0
            });
        }
        let edge = rivals.count().eq(&0).then(|| self.edge_among(node, parents)).flatten();
        parents.clear();
        parents.extend(edge.into_iter().flatten());
    }

    /// The edge that has no other midside node. A face's diagonals have none either, but reach further inside.
    fn edge_among(&self, node: usize, corners: &[usize]) -> Option<[usize; 2]> {
        let is_taken = |ends: [usize; 2]| {
            let is_between = |other: usize| ends.iter().all(|&end| is_within(self.row(other), self.row(end)));
            self.covers(node).any(|other| self.corners[other] == 0 && is_between(other))
        };
        let pairs =
            (0..corners.len()).flat_map(|at| corners[..at].iter().map(move |&other| [other, corners[at]]));
        let (mut best, mut least) = (None, usize::MAX);
        for ends in pairs.filter(|&ends| !is_taken(ends)) {
            let degrees = self.degree(ends[0]) + self.degree(ends[1]);
            if degrees <= least {
                (best, least) = ((degrees < least).then_some(ends), degrees);
            }
        }
        best
    }
}

/// The interpolation from linear elements to quadratic ones.
pub(crate) struct Midsides {
    /// A row for each node, whose columns are the nodes that it is the mean of. One that is kept lists itself.
    pub(crate) parents: Arc<Pattern>,
}

impl Midsides {
    /// For nodes of `size` unknowns, each with a typical entry of A's `diagonal`. `None` unless they are quadratic. Collective.
    pub(crate) fn find(a: &Csr, b: &Csr, size: usize, diagonal: Vec<f64>) -> Option<Self> {
        let mesh = Mesh::new(node_graph(a, b, size), diagonal);
        let graph = &*mesh.graph;
        let parents = Csr::<()>::build(&graph.rows, &graph.cols, graph.ghosts.clone(), |nodes, out| {
            let mut parents = Vec::new();
            for node in nodes {
                mesh.find_parents(node, &mut parents);
                parents.extend(parents.is_empty().then_some(node));
                parents.iter().for_each(|&parent| out.push(parent as u32, ()));
                out.end_row();
            }
        });
        let found = Self { parents: parents.pattern };
        let between = (0..graph.rows.local()).filter(|&node| !found.is_kept(node)).count();
        (graph.rows.total(between as f64) > LEAST_SHARE * graph.rows.global() as f64).then_some(found)
    }

    pub(crate) fn is_kept(&self, node: usize) -> bool {
        self.parents.span(node).len() == 1
    }
}
