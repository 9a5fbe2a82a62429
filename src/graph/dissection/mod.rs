//! Multilevel nested dissection (George, 1973; Karypis and Kumar, 1998).
//!
//! The graph is coarsened once, and every domain finds its separator on its own part of those
//! levels. So a domain costs a few passes over its nodes, and edges are read only near separators.
//! Domains touch no node of another, so they run in parallel and give the same order on any threads.

mod leaves;
mod levels;
mod separator;

use crate::parallel::in_parallel;
use crate::sparse::Pattern;
use levels::Level;
use separator::{CUT, Separator};
use std::sync::Arc;

/// A domain of at most so many nodes is ordered by minimum fill.
const LEAF: usize = 160;
/// The search for a separator starts on a level where the domain has at most so many nodes.
const COARSEST: usize = 40;
/// The tries are compared where the domain has this many times fewer nodes.
const COMPARED_AT: usize = 30;
/// Only lopsided cuts could go deeper, and those would save little.
const MAX_DEPTH: usize = 80;

/// Reorders `nodes` as one side, the other side and their separator, and returns the sides. No other
/// domain may have the same `id`.
fn bisect<'n>(levels: &[Level], id: u32, nodes: &'n mut [u32]) -> [&'n mut [u32]; 2] {
    let mut members = vec![nodes.to_vec()];
    while members.len() < levels.len() && members[members.len() - 1].len() > COARSEST {
        let coarser = levels[members.len() - 1].represented(&members[members.len() - 1]);
        if coarser.len() < 4 {
            break;
        }
        members.push(coarser);
    }
    let coarsest = members.len() - 1;
    let compared =
        (0..coarsest).find(|&at| COMPARED_AT * members[at].len() <= nodes.len()).unwrap_or(coarsest);
    let descend = |separator: &mut Separator, from: usize, to: usize| {
        for at in (to..from).rev() {
            separator.project(&levels[at], &levels[at + 1], &members[at]);
            separator.refine(&levels[at]);
        }
    };
    let (mut separator, mut best) = (Separator::new(id), (f64::INFINITY, Vec::new()));
    let (starts, mut seed) = (&members[coarsest], members[coarsest][0]);
    // A large separator costs the most, and so is worth more starts.
    let tries = match nodes.len() {
        8000.. => 6,
        1000.. => 2,
        _ => 1,
    };
    for attempt in 0..tries {
        if attempt > 0 && attempt % 2 == 0 {
            seed = starts[crate::dense::mix(attempt as u64) as usize % starts.len()];
        }
        seed = separator.grow(&levels[coarsest], starts, seed);
        separator.refine(&levels[coarsest]);
        descend(&mut separator, coarsest, compared);
        if attempt == 0 || separator.cost() < best.0 {
            best = (separator.cost(), separator.sides(&levels[compared], &members[compared]));
        }
    }
    separator.assign(&levels[compared], &members[compared], &best.1);
    descend(&mut separator, compared, 0);

    let sides = separator.sides(&levels[0], &members[0]);
    let [first, second] = [0, 1].map(|side| sides.iter().filter(|&&own| own == side).count());
    if first.min(second) == 0 {
        // Nothing separates a clique, and any order serves it.
        return Default::default();
    }
    let mut next = [0; CUT as usize + 1];
    next[1..].copy_from_slice(&[first, first + second]);
    for (at, &side) in sides.iter().enumerate() {
        nodes[next[side as usize]] = members[0][at];
        next[side as usize] += 1;
    }
    let (first, rest) = nodes.split_at_mut(first);
    [first, &mut rest[..second]]
}

/// A dissection after its first cut, which tells roughly what the factor will cost.
pub(super) struct Dissection {
    levels: Vec<Level>,
    order: Vec<u32>,
    sides: [usize; 2],
}

impl Dissection {
    pub(super) fn new(graph: &Arc<Pattern>) -> Self {
        let (levels, mut order) =
            (levels::coarsen(graph, COARSEST), Vec::from_iter(0..graph.rows.local() as u32));
        let sides = if order.len() <= LEAF {
            [order.len(), 0]
        } else {
            bisect(&levels, 1, &mut order).map(|side| side.len())
        };
        Self { levels, order, sides }
    }

    /// The nodes of the first separator.
    pub(super) fn width(&self) -> usize {
        self.order.len() - self.sides[0] - self.sides[1]
    }

    /// The node at each position.
    pub(super) fn finish(self) -> Vec<usize> {
        let Self { levels, mut order, sides } = self;
        let (graph, (first, rest)) = (levels[0].graph.clone(), order.split_at_mut(sides[0]));
        let (mut domains, mut leaves, mut next_id) = (vec![first, &mut rest[..sides[1]]], Vec::new(), 2);
        for _ in 0..MAX_DEPTH {
            let (small, large): (Vec<_>, Vec<_>) = domains.into_iter().partition(|nodes| nodes.len() <= LEAF);
            leaves.extend(small);
            let numbered: Vec<_> = large.into_iter().zip(next_id..).collect();
            next_id += numbered.len() as u32;
            domains = in_parallel(numbered, |(nodes, id)| bisect(&levels, id, nodes))
                .into_iter()
                .flatten()
                .collect();
        }
        drop(levels);
        leaves::order_all(&graph, leaves);
        order.into_iter().map(|node| node as usize).collect()
    }
}
