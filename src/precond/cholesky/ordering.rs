//! Fill-reducing orderings, and what a factor will cost.

use crate::operator::{Csr, Pattern};
use crate::{Result, memory};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// Nested dissection takes about as long as this many factorization flops for each entry of the
/// matrix, and saves about half of them: it is tried where minimum degree leaves twice as many.
const DISSECTION_FLOPS_PER_ENTRY: f64 = 2e4;
const BEST_SAVING: f64 = 5.0;
/// What the orderings and the permuted copies take, for each entry and each row.
const ANALYSIS_BYTES: f64 = 64.0;
pub(super) const ROOT: usize = usize::MAX;

/// The size of a Cholesky factor and the work to compute it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FactorCost {
    pub(crate) entries: f64,
    pub(crate) flops: f64,
}

impl FactorCost {
    /// Supernodes are stored as rectangles, with some zeros.
    pub(crate) fn bytes(self) -> f64 {
        1.5 * 8.0 * self.entries
    }
}

/// Guesses a factor's cost from two breadth-first searches. The widest level is a separator, and
/// on meshes nested dissection's work is a multiple of its cube.
pub(crate) fn guess_cost(matrix: &Csr) -> FactorCost {
    let (pattern, n) = (&*matrix.pattern, matrix.rows());
    let mut marks = vec![0u8; n];
    let mut queue = Vec::with_capacity(n);
    // Returns the last row reached, the rows reached, and the widest level.
    let mut search = |start: usize, mark: u8, marks: &mut [u8]| {
        queue.clear();
        queue.push(start as u32);
        marks[start] = mark;
        let (mut first, mut widest) = (0, 1);
        while first < queue.len() {
            let end = queue.len();
            widest = widest.max(end - first);
            for at in first..end {
                for &j in pattern.row(queue[at] as usize) {
                    if marks[j as usize] != mark {
                        marks[j as usize] = mark;
                        queue.push(j);
                    }
                }
            }
            first = end;
        }
        (queue[first - 1] as usize, first as f64, widest as f64)
    };
    let mut cost = FactorCost { entries: matrix.stored() as f64, flops: 0.0 };
    for start in 0..n {
        if marks[start] == 0 {
            let (far, ..) = search(start, 1, &mut marks);
            let (_, rows, width) = search(far, 2, &mut marks);
            // A long, thin domain is a chain of compact ones, each `width` across.
            cost.flops += 8.0 * width * width * width.max(rows / width);
            cost.entries += 2.0 * width * width + 2.5 * rows * width.log2();
        }
    }
    cost
}

/// A postordered fill-reducing permutation.
#[derive(Clone)]
pub(crate) struct Ordering {
    /// The original row at each position.
    pub(super) order: Vec<usize>,
    pub(crate) cost: FactorCost,
}

impl Ordering {
    /// Minimum degree, or nested dissection where that pays for `uses` factorizations. It is not
    /// tried where it has no hope of getting below `useful` flops.
    pub(crate) fn choose<V>(matrix: &Csr<V>, uses: f64, useful: f64) -> Result<Self> {
        let pattern = &*matrix.pattern;
        memory::require(
            ANALYSIS_BYTES * (pattern.indices.len() + pattern.starts.len()) as f64,
            "ordering the matrix",
        )?;
        let degree = Self::evaluate(pattern, minimum_degree(pattern)?);
        if uses * degree.cost.flops > 2.0 * DISSECTION_FLOPS_PER_ENTRY * pattern.indices.len() as f64
            && degree.cost.flops < BEST_SAVING * useful
            && let Some(order) = nested_dissection(pattern)
        {
            let dissection = Self::evaluate(pattern, order);
            if dissection.cost.flops < degree.cost.flops {
                return Ok(dissection);
            }
        }
        Ok(degree)
    }

    /// Postorders the elimination tree, which keeps supernodes together, and counts the factor.
    fn evaluate(pattern: &Pattern, order: Vec<usize>) -> Self {
        let parents = elimination_tree(pattern, &order);
        let post = postorder(&parents);
        let moved = inverse(&post);
        let parents: Vec<usize> =
            post.iter().map(|&k| moved.get(parents[k]).copied().unwrap_or(ROOT)).collect();
        let order: Vec<usize> = post.iter().map(|&k| order[k]).collect();
        let counts = column_counts(pattern, &order, &parents);
        let cost = FactorCost {
            entries: counts.iter().map(|&count| count as f64).sum(),
            flops: counts.iter().map(|&count| (count as f64).powi(2)).sum(),
        };
        Self { order, cost }
    }
}

pub(super) fn inverse(order: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; order.len()];
    order.iter().enumerate().for_each(|(at, &row)| positions[row] = at);
    positions
}

fn minimum_degree(pattern: &Pattern) -> Result<Vec<usize>> {
    let n = pattern.rows.local();
    let indices: Vec<usize> = pattern.indices.iter().map(|&j| j as usize).collect();
    let graph = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &pattern.starts, None, &indices);
    let (mut order, mut positions) = (vec![0; n], vec![0; n]);
    let mut scratch = MemBuffer::new(amd::order_maybe_unsorted_scratch::<usize>(n, indices.len()));
    amd::order_maybe_unsorted(
        &mut order,
        &mut positions,
        graph,
        Default::default(),
        MemStack::new(&mut scratch),
    )
    .map_err(|cause| error!(TooLarge, "ordering the matrix failed: {cause}"))?;
    Ok(order)
}

fn nested_dissection(pattern: &Pattern) -> Option<Vec<usize>> {
    let starts: Vec<i32> =
        pattern.starts.iter().map(|&start| i32::try_from(start).ok()).collect::<Option<_>>()?;
    let mut indices: Vec<i32> = pattern.indices.iter().map(|&j| j as i32).collect();
    (0..pattern.rows.local()).for_each(|i| indices[pattern.span(i)].sort_unstable());
    let graph = feral_metis::CscPattern::new(pattern.rows.local(), &starts, &indices)?;
    Some(feral_metis::metis_order(&graph).ok()?.into_iter().map(|row| row as usize).collect())
}

/// Each position's parent, by Liu's algorithm with path compression.
fn elimination_tree(pattern: &Pattern, order: &[usize]) -> Vec<usize> {
    let positions = inverse(order);
    let (mut parents, mut ancestors) = (vec![ROOT; order.len()], vec![ROOT; order.len()]);
    for (k, &row) in order.iter().enumerate() {
        for &j in pattern.row(row) {
            let mut node = positions[j as usize];
            while node < k {
                let next = std::mem::replace(&mut ancestors[node], k);
                if next == ROOT {
                    parents[node] = k;
                }
                node = next;
            }
        }
    }
    parents
}

/// The nodes of a forest whose parents follow their children, with every subtree contiguous.
fn postorder(parents: &[usize]) -> Vec<usize> {
    let n = parents.len();
    let mut sizes = vec![1; n];
    for node in (0..n).filter(|&node| parents[node] != ROOT) {
        sizes[parents[node]] += sizes[node];
    }
    // Going down from the roots, each node takes the end of the room that its parent has left.
    let (mut post, mut room, mut root_room) = (vec![0; n], vec![0; n], n);
    for node in (0..n).rev() {
        let end = room.get_mut(parents[node]).unwrap_or(&mut root_room);
        let at = *end - 1;
        *end -= sizes[node];
        (post[at], room[node]) = (node, at);
    }
    post
}

/// The entries in each column of the factor, for a postordered tree, in nearly linear time.
///
/// Column j counts the rows whose subtree holds j. So each row adds 1 at its entries, and takes 1
/// away at the common ancestor of consecutive ones and above itself; sums over subtrees finish.
fn column_counts(pattern: &Pattern, order: &[usize], parents: &[usize]) -> Vec<i64> {
    let (n, positions) = (order.len(), inverse(order));
    let (mut counts, mut latest) = (vec![0i64; n], vec![ROOT; n]);
    let mut merged: Vec<usize> = (0..n).collect();
    for j in 0..n {
        let below = pattern.row(order[j]).iter().map(|&i| positions[i as usize]).filter(|&i| i > j);
        for i in below.chain([j]) {
            counts[j] += 1;
            let mut node = std::mem::replace(&mut latest[i], j);
            if node != ROOT {
                while merged[node] != node {
                    merged[node] = merged[merged[node]];
                    node = merged[node];
                }
                counts[node] -= 1;
            }
        }
        if parents[j] != ROOT {
            merged[j] = parents[j];
            counts[parents[j]] -= 1;
        }
    }
    for j in (0..n).filter(|&j| parents[j] != ROOT) {
        counts[parents[j]] += counts[j];
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_predicted_factor_is_that_of_an_elimination_by_hand() {
        let matrix = crate::gallery::laplacian(&[7, 6, 3]).unwrap().a.csr;
        let ordering = Ordering::choose(&matrix, 1.0, f64::INFINITY).unwrap();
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
