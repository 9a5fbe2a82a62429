//! Fill-reducing orderings, and what a factor will cost.

use super::dissection::Dissection;
use super::nodes::{detect_node_size, node_graph};
use super::search::BreadthFirst;
use super::tree::{ROOT, column_counts, elimination_tree, inverse, postorder};
use crate::dense::sampled;
use crate::sparse::{Csr, Pattern};
use crate::{Result, memory};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use std::cell::Cell;
use std::sync::Arc;

/// Nested dissection takes about as long as this many factorization flops for each entry of the
/// matrix, and saves about half of them: it is tried where minimum degree leaves twice as many.
const DISSECTION_FLOPS_PER_ENTRY: f64 = 5e3;
const BEST_SAVING: f64 = 4.0;
/// Minimum degree is better on graphs with fewer nodes, and on those with no more entries for each: trees,
/// chains and networks.
const LARGE: usize = 10_000;
const MESH_ENTRIES: usize = 4;
/// What the orderings and the permuted copies take, for each entry and each row.
const ANALYSIS_BYTES: f64 = 48.0;

/// The size of a Cholesky factor and the work to compute it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FactorCost {
    pub(crate) entries: f64,
    pub(crate) flops: f64,
}

impl FactorCost {
    /// A complex factor has half the doubles and half the flops of its real form's.
    fn shared_by(self, parts: usize) -> Self {
        Self { entries: self.entries / parts as f64, flops: self.flops / parts as f64 }
    }

    /// That of so many triangles.
    pub(crate) fn times(self, count: usize) -> Self {
        Self { entries: self.entries * count as f64, flops: self.flops * count as f64 }
    }

    /// Supernodes hold some zeros, and fronts wait for their parents.
    pub(crate) fn bytes(self) -> f64 {
        1.4 * 8.0 * self.entries
    }
}

/// The nodes of a pair of matrices, and their couplings.
pub(crate) struct Graph {
    pub(crate) matrices: (Csr, Csr),
    pub(crate) pattern: Arc<Pattern>,
    /// Rows in each node.
    pub(crate) size: usize,
    /// Rows for each unknown: 2 if the matrices are real forms, which are factored in complex arithmetic.
    pub(crate) parts: usize,
    /// The nodes that wait for their neighbours; empty if none does.
    late: Vec<bool>,
    /// The share of those neighbours that they wait for.
    awaited: f64,
    begun: Cell<Option<Dissection>>,
}

impl Graph {
    pub(crate) fn new(a: &Csr, b: &Csr, parts: usize) -> Self {
        let size = Some(detect_node_size(if a.pattern.repeated { b } else { a }))
            .filter(|size| size % parts == 0)
            .unwrap_or(parts);
        Self {
            matrices: (a.clone(), b.clone()),
            pattern: node_graph(a, b, size),
            size,
            parts,
            late: Vec::new(),
            awaited: 1.0,
            begun: Cell::default(),
        }
    }

    /// Makes each of these rows follow its neighbours: a Lagrange multiplier has no pivot before.
    pub(crate) fn with_multipliers(mut self, rows: &[usize]) -> Self {
        self.late = vec![false; if rows.is_empty() { 0 } else { self.nodes() }];
        rows.iter().for_each(|row| self.late[row / self.size] = true);
        self
    }

    /// The same, where they wait only for most neighbours. That spares much fill, but some pivots may then be tiny.
    pub(crate) fn with_late_rows(self, rows: &[usize]) -> Self {
        /// A larger share draws the rows beside a separator into it.
        const MOST: f64 = 0.55;
        Self { awaited: MOST, ..self.with_multipliers(rows) }
    }

    pub(crate) fn same_as(&self, other: &Self) -> bool {
        (self.size, self.parts, &self.late) == (other.size, other.parts, &other.late)
            && self.pattern.same_as(&other.pattern)
    }

    fn delayed(&self, mut order: Vec<usize>) -> Vec<usize> {
        if !self.late.is_empty() {
            let positions = inverse(&order);
            order.sort_by_cached_key(|&node| {
                let neighbours = self.pattern.row(node).iter().map(|&j| j as usize);
                let mut places = Vec::from_iter(
                    neighbours.filter(|&j| self.late[node] && !self.late[j]).map(|j| positions[j]),
                );
                places.sort_unstable();
                places.truncate((self.awaited * places.len() as f64).ceil() as usize);
                (places.pop().unwrap_or(0).max(positions[node]), self.late[node])
            });
        }
        order
    }

    pub(crate) fn entries(&self) -> usize {
        self.pattern.indices.len()
    }

    /// Whether nodes have very unlike numbers of neighbours, as in meshes of
    /// tetrahedra or of higher order.
    pub(crate) fn is_irregular(&self) -> bool {
        let (nodes, mean) =
            (self.pattern.rows.local(), self.entries() as f64 / self.pattern.rows.local() as f64);
        let crowded = (0..nodes).filter(|&node| self.pattern.span(node).len() as f64 > 1.5 * mean).count();
        50 * crowded > nodes
    }

    /// Whether most rows of the first matrix repeat in the next node, as on a uniform grid.
    pub(crate) fn is_uniform(&self) -> bool {
        const SAMPLES: usize = 256;
        let (a, size) = (&self.matrices.0, self.size);
        let rows = sampled(0..a.rows().saturating_sub(size), SAMPLES);
        let is_same = |((j, own), (next, other)): ((usize, f64), (usize, f64))| {
            j + size == next && (own - other).abs() <= 1e-9 * own.abs()
        };
        4 * rows.clone().filter(|&i| a.row(i).zip(a.row(i + size)).all(is_same)).count() > 3 * rows.count()
    }

    pub(crate) fn nodes(&self) -> usize {
        self.pattern.rows.local()
    }

    fn is_large_mesh(&self) -> bool {
        self.nodes() >= LARGE && self.entries() > MESH_ENTRIES * self.nodes() && !self.pattern.has_hubs()
    }

    fn dissection(&self) -> Dissection {
        self.begun.take().unwrap_or_else(|| Dissection::new(&self.pattern))
    }

    /// On meshes, nested dissection's work is a multiple of the cube of the first separator. `parts` are
    /// the nodes of each connected part, and of its separator.
    fn cost_of(&self, parts: &mut dyn Iterator<Item = (usize, usize)>) -> FactorCost {
        let size = self.size as f64;
        let mut cost = FactorCost { entries: 0.5 * size * size * self.entries() as f64, flops: 0.0 };
        for (nodes, separator) in parts {
            let (rows, width) = (size * nodes as f64, size * separator.max(1) as f64);
            // A long, thin domain is a chain of compact ones, each `width` across.
            cost.flops += 8.0 * width * width * width.max(rows / width);
            cost.entries += 2.0 * width * width + 2.5 * rows * width.log2();
        }
        cost.shared_by(self.parts)
    }

    /// Guesses a factor's cost from breadth-first searches, whose widest level is a separator.
    pub(crate) fn guess_cost(&self) -> FactorCost {
        let mut search = BreadthFirst::new(&self.pattern);
        self.cost_of(&mut std::iter::from_fn(|| {
            search.next_component().map(|(nodes, widest)| (nodes.len(), widest))
        }))
    }

    /// A better guess where a few long links widen those levels, for a third of an ordering's time. The
    /// ordering goes on from there. `None` unless it would be a dissection.
    pub(crate) fn probe_cost(&self) -> Option<FactorCost> {
        let dissection = self.is_large_mesh().then(|| self.dissection())?;
        let cost = self.cost_of(&mut [(self.nodes(), dissection.width())].into_iter());
        self.begun.set(Some(dissection));
        Some(cost)
    }
}

/// A postordered fill-reducing permutation of the nodes.
pub(crate) struct Ordering {
    /// The original node at each position, its parent in the elimination tree, and the nodes in its column.
    pub(crate) order: Vec<usize>,
    pub(crate) parents: Vec<usize>,
    pub(crate) counts: Vec<i64>,
    pub(crate) cost: FactorCost,
}

impl Ordering {
    /// Nested dissection for a large mesh. Else minimum degree, unless dissection pays for `uses`
    /// factorizations. It is then not tried unless the best cost that it can hope for `is_useful`.
    pub(crate) fn choose(graph: &Graph, uses: f64, is_useful: &dyn Fn(FactorCost) -> bool) -> Result<Self> {
        let pattern = &*graph.pattern;
        memory::require(
            ANALYSIS_BYTES * (pattern.indices.len() + pattern.starts.len()) as f64,
            "ordering the matrix",
        )?;
        let dissection = || Self::evaluate(graph, graph.dissection().finish());
        if graph.is_large_mesh() {
            return Ok(dissection());
        }
        let degree = Self::evaluate(graph, minimum_degree(pattern)?);
        let FactorCost { flops, entries } = degree.cost;
        let promising = uses * flops > 2.0 * DISSECTION_FLOPS_PER_ENTRY * graph.entries() as f64
            && is_useful(FactorCost { flops: flops / BEST_SAVING, entries: entries / BEST_SAVING.sqrt() });
        Ok(promising.then(dissection).filter(|other| other.cost.flops < flops).unwrap_or(degree))
    }

    /// Postorders the elimination tree, which keeps supernodes together, and counts the factor.
    fn evaluate(graph: &Graph, order: Vec<usize>) -> Self {
        let (pattern, size, order) = (&*graph.pattern, graph.size as f64, graph.delayed(order));
        let parents = elimination_tree(pattern, &order);
        let post = postorder(&parents);
        let moved = inverse(&post);
        let parents: Vec<usize> =
            post.iter().map(|&k| moved.get(parents[k]).copied().unwrap_or(ROOT)).collect();
        let order: Vec<usize> = post.iter().map(|&k| order[k]).collect();
        let counts = column_counts(pattern, &order, &parents);
        // The mean length of a node's columns.
        let lengths = || counts.iter().map(|&count| size * count as f64 - 0.5 * (size - 1.0));
        let cost = FactorCost {
            entries: size * lengths().sum::<f64>(),
            flops: size * lengths().map(|length| length * length).sum::<f64>(),
        };
        Self { order, parents, counts, cost: cost.shared_by(graph.parts) }
    }
}

fn minimum_degree(pattern: &Pattern) -> Result<Vec<usize>> {
    let too_large = |cause: &dyn std::fmt::Display| error!(TooLarge, "ordering the matrix failed: {cause}");
    let n = pattern.rows.local();
    // Narrow indices halve the memory traffic. The method's own lists take up to three times the entries.
    u32::try_from(6 * (pattern.indices.len() + n)).map_err(|_| too_large(&"it has too many entries"))?;
    let starts: Vec<u32> = pattern.starts.iter().map(|&start| start as u32).collect();
    let graph = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &starts, None, &pattern.indices);
    let (mut order, mut positions) = (vec![0; n], vec![0; n]);
    let mut scratch = MemBuffer::new(amd::order_maybe_unsorted_scratch::<u32>(n, pattern.indices.len()));
    amd::order_maybe_unsorted(
        &mut order,
        &mut positions,
        graph,
        Default::default(),
        MemStack::new(&mut scratch),
    )
    .map_err(|cause| too_large(&cause))?;
    Ok(order.into_iter().map(|node| node as usize).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dissection_beats_minimum_degree_on_meshes() {
        for (sides, saving) in [(&[200, 150][..], 1.0), (&[30, 25, 20], 0.65)] {
            let matrix = crate::gallery::laplacian(sides).unwrap().a.csr;
            let graph = Graph::new(&matrix, &matrix, 1);
            let degree = Ordering::evaluate(&graph, minimum_degree(&graph.pattern).unwrap()).cost.flops;
            let dissection = Ordering::choose(&graph, 1.0, &|_| true).unwrap().cost.flops;
            assert!(dissection < saving * degree, "{sides:?}: {dissection:e} against {degree:e}");
        }
    }

    #[test]
    fn dissection_orders_cliques_stars_and_scattered_parts() {
        const N: usize = 700;
        let shapes: [fn(usize, usize) -> bool; 5] = [
            |_, _| true,
            |_, _| false,
            |i, j| i.min(j) == 0,
            |i, j| i % 90 == j % 90,
            |i, j| crate::dense::mix((i * j + i + j) as u64).is_multiple_of(200),
        ];
        for (shape, most) in shapes.into_iter().zip([N * (N + 1) / 2, N, 2 * N, 5 * N, N * N / 16]) {
            let pairs = (0..N * N).map(|at| (at / N, at % N, 1.0)).filter(|&(i, j, _)| shape(i, j));
            let matrix = crate::SparseMatrix::from_triplets(N, N, pairs).unwrap().csr;
            let graph = Graph {
                matrices: (matrix.clone(), matrix.clone()),
                pattern: matrix.pattern,
                size: 1,
                parts: 1,
                late: Vec::new(),
                awaited: 1.0,
                begun: Cell::default(),
            };
            let order = graph.dissection().finish();
            assert!(
                order.len() == N && inverse(&order).iter().enumerate().all(|(node, &at)| order[at] == node)
            );
            let entries = Ordering::evaluate(&graph, order).cost.entries;
            assert!(entries <= most as f64, "{entries} entries, and at most {most} expected");
        }
    }

    #[test]
    fn the_predicted_factor_is_that_of_an_elimination_by_hand() {
        let matrix = crate::gallery::laplacian(&[7, 6, 3]).unwrap().a.csr;
        let ordering = Ordering::choose(&Graph::new(&matrix, &matrix, 1), 1.0, &|_| true).unwrap();
        let (n, positions) = (matrix.rows(), inverse(&ordering.order));
        let mut filled = vec![vec![false; n]; n];
        (0..n).for_each(|i| matrix.row(i).for_each(|(j, _)| filled[positions[i]][positions[j]] = true));
        let mut entries = 0;
        for k in 0..n {
            let below: Vec<usize> = (k + 1..n).filter(|&i| filled[k][i]).collect();
            below.iter().for_each(|&i| below.iter().for_each(|&j| filled[i][j] = true));
            entries += 1 + below.len();
        }
        assert_eq!(ordering.cost.entries, entries as f64);
    }
}
