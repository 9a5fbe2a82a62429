//! Nodes: runs of consecutive unknowns that have the same neighbours.

use crate::dense::sampled;
use crate::sparse::{Csr, Pattern, ghost_list, local_col};
use std::sync::Arc;

/// Unknowns per node that are tried, largest first: shells, solids, plane problems.
pub(super) const NODE_SIZES: [usize; 3] = [6, 3, 2];
/// The rows of a node must agree on this share of their neighbouring nodes. On a scalar grid,
/// consecutive rows agree on five sixths at most, but at its edges.
const NODE_AGREEMENT: f64 = 0.87;
pub(super) const SAMPLED_NODES: usize = 500;

pub(crate) fn whole_nodes(space: &crate::dense::Space, size: usize) -> bool {
    space.starts().iter().all(|start| start % size == 0)
}

/// Finds the unknowns per node: consecutive rows of one node have the same neighbouring nodes.
pub(crate) fn detect_node_size(a: &Csr) -> usize {
    let agreement = |size: usize| {
        let nodes = a.rows() / size;
        let mut sums = [0.0; 2];
        let (mut own, mut all) = (Vec::new(), Vec::new());
        let neighbours = |nodes: &mut Vec<usize>| {
            nodes.sort_unstable();
            nodes.dedup();
            (nodes.len().max(1) - 1) as f64
        };
        for node in sampled(0..nodes, SAMPLED_NODES) {
            all.clear();
            for i in node * size..(node + 1) * size {
                own.extend(a.pattern.row(i).iter().map(|&j| a.pattern.global_col(j) / size));
                sums[0] += neighbours(&mut own);
                all.append(&mut own);
            }
            sums[1] += size as f64 * neighbours(&mut all);
        }
        a.space().sum_over_ranks(&mut sums);
        sums[0] / sums[1]
    };
    NODE_SIZES
        .into_iter()
        .find(|&size| whole_nodes(a.space(), size) && agreement(size) > NODE_AGREEMENT)
        .unwrap_or(1)
}

/// Which nodes of `size` unknowns are coupled in either matrix. Collective.
pub(crate) fn node_graph(a: &Csr, b: &Csr, size: usize) -> Arc<Pattern> {
    if size == 1 && (a.shares_pattern(b) || b.is_diagonal()) {
        return a.pattern.clone();
    }
    let nodes = a.space().with_starts(a.space().starts().iter().map(|start| start / size).collect());
    let patterns = &[&a.pattern, &b.pattern][..if a.shares_pattern(b) { 1 } else { 2 }];
    let (own, divisor, rows) = (nodes.range(), size as u32, a.rows() as u32);
    let ghosts =
        ghost_list(&own, patterns.iter().flat_map(|pattern| &pattern.ghosts).map(|ghost| ghost / size));
    let graph = Csr::<()>::build(&nodes, &nodes, ghosts.clone(), |range, out| {
        let mut seen = vec![0; own.len() + ghosts.len()];
        for node in range {
            for pattern in patterns {
                // Of three rows that meet the same nodes, the first will do, and likewise of three columns.
                let step =
                    if size.is_multiple_of(3) && (pattern.triples || pattern.repeated) { 3 } else { 1 };
                let stride = if pattern.tiles { step } else { 1 };
                for i in (0..size / step).map(|at| size * node + step * at) {
                    let (row, offset, mut at) = (pattern.row(i), pattern.offset(i) as u32, 0);
                    while let Some(j) = row.get(at).map(|j| j + offset) {
                        let other = match divisor {
                            _ if j >= rows => {
                                local_col(&own, &ghosts, pattern.global_col(j) / size).unwrap_or(0)
                            }
                            1 => j,
                            3 => j / 3,
                            _ => j / divisor,
                        };
                        if std::mem::replace(&mut seen[other as usize], node as u32 + 1) != node as u32 + 1 {
                            out.push(other, ());
                        }
                        at += stride;
                    }
                }
            }
            out.end_row();
        }
    });
    graph.pattern
}

#[cfg(test)]
mod tests {
    use crate::gallery;

    #[test]
    fn a_scalar_grid_is_not_judged_by_its_edge() {
        for sides in [[30, 20, 25], [42, 20, 25], [150, 20, 25]] {
            assert_eq!(super::detect_node_size(&gallery::laplacian(&sides).unwrap().a.csr), 1, "{sides:?}");
        }
    }
}
