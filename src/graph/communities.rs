//! An order for graphs with hubs, in which breadth-first search finds no locality.

use crate::buffer::prefetch;
use crate::sparse::Pattern;

/// Each of so many hubs founds a community. A label takes one byte, so that all stay in cache.
const FOUNDERS: usize = u8::MAX as usize;
const NONE: u8 = u8::MAX;
/// So many neighbours of a node have a vote.
const VOTERS: usize = 256;
/// How many nodes ahead their rows are asked for.
const AHEAD: usize = 8;

/// By falling degree.
fn by_degree(graph: &Pattern) -> Vec<u32> {
    let most = graph.longest_row();
    let mut lists = vec![Vec::new(); most + 1];
    (0..graph.rows.local()).for_each(|node| lists[most - graph.span(node).len()].push(node as u32));
    lists.concat()
}

/// The nodes by community, and there by falling degree: most entries point within a community, or at a hub.
/// Going down from the hubs, each node joins most of its neighbours. That is one pass of label propagation
/// (Raghavan, Albert and Kumara, 2007).
pub(super) fn community_order(graph: &Pattern) -> Vec<u32> {
    let order = by_degree(graph);
    let (mut labels, mut members) = (vec![NONE; order.len()], vec![Vec::new(); FOUNDERS + 1]);
    let mut votes = [0u32; FOUNDERS + 1];
    for (at, &node) in order.iter().enumerate() {
        if let Some(&[soon, .., later]) = order.get(at + AHEAD..at + 2 * AHEAD) {
            prefetch(&graph.starts[later as usize]);
            let row = graph.row(soon as usize).as_ptr();
            prefetch(row);
            prefetch(row.wrapping_add(16));
        }
        let (row, mut best) = (graph.row(node as usize), 0);
        let voters = &row[..row.len().min(VOTERS)];
        // A count carries its label in the low byte, inverted so that the larger hub wins a tie.
        for &other in voters {
            let label = labels[other as usize];
            votes[label as usize] += u32::from(label != NONE) << 8;
            best = best.max(votes[label as usize] + u32::from(!label));
        }
        voters.iter().for_each(|&other| votes[labels[other as usize] as usize] = 0);
        let label = if at < FOUNDERS { at as u8 } else { !(best as u8) };
        labels[node as usize] = label;
        members[label as usize].push(node);
    }
    members.concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::mix;

    #[test]
    fn interleaved_communities_come_apart() {
        const N: usize = 30_000;
        const PARTS: usize = 10;
        let node = |seed: usize| (N as f64 * (mix(seed as u64) as f64 / u64::MAX as f64).powf(2.5)) as usize;
        let edges = (0..8 * N).map(|edge| (node(2 * edge), node(2 * edge + 1)));
        let edges: Vec<_> = edges.map(|(i, j)| (i, j - j % PARTS + i % PARTS)).collect();
        let entries = edges.iter().flat_map(|&(i, j)| [(i, j, 1.0), (j, i, 1.0)]);
        let mut order =
            community_order(&crate::SparseMatrix::from_triplets(N, N, entries).unwrap().csr.pattern);
        let changes =
            order.windows(2).filter(|pair| pair[0] as usize % PARTS != pair[1] as usize % PARTS).count();
        assert!(changes < N / 10, "{changes}");
        order.sort_unstable();
        assert!(order.into_iter().eq(0..N as u32));
    }
}
