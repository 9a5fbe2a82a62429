//! Groups the nodes of a level into aggregates: a root and its strong neighbours. Aggregates may
//! reach across ranks, so that their quality does not depend on how the rows are shared out.

use super::strength::Couplings;
use crate::dense::{Space, mix};

/// The mark of a node that is in no aggregate.
pub(super) const FREE: usize = usize::MAX;
/// A node whose couplings are all below this is left to the smoother.
const NEGLIGIBLE: f64 = 1e-5;
/// Small levels are gathered on fewer ranks, until each has about this many aggregates.
const MIN_SHARE: usize = 200;

/// Each node's aggregate by its global number, and how the aggregates are shared out. Collective.
pub(super) fn aggregate(couplings: &Couplings) -> (Vec<usize>, Space) {
    let (graph, space) = (&couplings.graph, couplings.graph.space());
    let (n, offset) = (graph.rows(), space.offset());
    // Until the end, a node holds the global index of its root.
    let mut roots = vec![FREE; n];
    for i in 0..n {
        if roots[i] == FREE
            && couplings.strong(i).next().is_some()
            && couplings.strong(i).all(|j| j < n && roots[j] == FREE)
        {
            couplings.strong(i).chain([i]).for_each(|j| roots[j] = offset + i);
        }
    }
    if space.is_distributed() {
        roots = across_ranks(couplings, roots);
    }
    let mut numbers = vec![FREE; n];
    let mut count = 0;
    for i in (0..n).filter(|&i| roots[i] == offset + i) {
        numbers[i] = count;
        count += 1;
    }
    let coarse = space.with_rows(count);
    numbers.iter_mut().filter(|number| **number != FREE).for_each(|number| *number += coarse.offset());
    // Every member is its root's neighbour, so the root's number is here or among the ghosts.
    let numbers = graph.pattern.extend(numbers, 1);
    let mut aggregates = graph.per_row(|i| match roots[i] {
        FREE => FREE,
        root if space.range().contains(&root) => numbers[root - offset],
        root => graph.pattern.ghosts.binary_search(&root).map_or(FREE, |at| numbers[n + at]),
    });
    // The rest join the aggregate that pulls hardest; a second round reaches their neighbours.
    for _ in 0..2 {
        let known = graph.pattern.extend(aggregates, 1);
        aggregates = graph.per_row(|i| {
            if known[i] != FREE || couplings.largest(i) < NEGLIGIBLE {
                return known[i];
            }
            let taken = graph.row(i).filter(|&(j, coupling)| known[j] != FREE && coupling > 0.0);
            taken
                .reduce(|best, next| if next.1 > 1.001 * best.1 { next } else { best })
                .map_or(FREE, |(j, _)| known[j])
        });
    }
    (aggregates, gathered(&coarse))
}

/// Makes roots of the free nodes near other ranks: in each round, those that outbid every other
/// candidate within two strong couplings.
fn across_ranks(couplings: &Couplings, mut roots: Vec<usize>) -> Vec<usize> {
    let (graph, space) = (&couplings.graph, couplings.graph.space());
    let (pattern, offset) = (&graph.pattern, space.offset());
    loop {
        roots = pattern.extend(roots, 1);
        let bids = graph.per_row(|i| {
            let candidate = roots[i] == FREE
                && couplings.strong(i).next().is_some()
                && couplings.strong(i).all(|j| roots[j] == FREE);
            if candidate { mix((offset + i) as u64).max(1) } else { 0 }
        });
        if !space.any(bids.iter().any(|&bid| bid > 0)) {
            return roots;
        }
        let spread = |bids: Vec<u64>, wanted: &(dyn Fn(usize) -> bool + Sync)| {
            let bids = pattern.extend(bids, 1);
            graph.per_row(|i| {
                if wanted(i) { couplings.strong(i).fold(bids[i], |best, j| best.max(bids[j])) } else { 0 }
            })
        };
        let best = spread(spread(bids.clone(), &|i| roots[i] == FREE), &|i| bids[i] > 0);
        let winners = pattern.extend(graph.per_row(|i| u8::from(bids[i] > 0 && best[i] == bids[i])), 1);
        roots = graph.per_row(|i| match roots[i] {
            FREE => [i]
                .into_iter()
                .chain(couplings.strong(i))
                .find(|&j| winners[j] == 1)
                .map_or(FREE, |j| pattern.global_col(j as u32)),
            root => root,
        });
    }
}

/// The same numbering, with groups of ranks merged into their first where shares are small.
fn gathered(space: &Space) -> Space {
    let ranks = space.ranks();
    let group = (MIN_SHARE * ranks).div_ceil(space.global().max(1)).min(ranks);
    space.with_starts(
        (0..=ranks).map(|rank| space.starts()[rank.next_multiple_of(group).min(ranks)]).collect(),
    )
}
