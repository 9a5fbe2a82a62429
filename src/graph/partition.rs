//! An order of the nodes in which neighbours lie together, and each rank's share is a compact region.

use super::communities::community_order;
use super::search::BreadthFirst;
use crate::dense::Space;
use crate::sparse::{Csr, Pattern};
use std::sync::Arc;

/// As a breadth-first search leaves them (Cuthill and McKee, 1969).
fn local_order(graph: &Pattern) -> Vec<u32> {
    if graph.has_hubs() {
        return community_order(graph);
    }
    let mut order = Vec::new();
    let mut search = BreadthFirst::new(graph);
    while let Some((part, _)) = search.next_component() {
        order.extend_from_slice(part);
    }
    order
}

/// The graph among the `kept` nodes, numbered as they are listed.
fn subgraph(graph: &Pattern, kept: &[u32]) -> Arc<Pattern> {
    let (mut places, space) = (vec![None; graph.rows.local()], Space::serial(kept.len()));
    kept.iter().zip(0..).for_each(|(&node, at)| places[node as usize] = Some(at));
    let part = Csr::<()>::build(&space, &space, Vec::new(), |rows, out| {
        for i in rows {
            graph
                .row(kept[i] as usize)
                .iter()
                .filter_map(|&j| places[j as usize])
                .for_each(|j| out.push(j, ()));
            out.end_row();
        }
    });
    part.pattern
}

/// This rank's nodes of the whole `graph`, in order. The graph is cut in two across its longest way, again and again, so
/// that all ranks get about as many entries.
pub(super) fn own_region(graph: &Arc<Pattern>, space: &Space) -> Vec<u32> {
    let (mut ranks, mut part, mut order) = (0..space.ranks(), graph.clone(), local_order(graph));
    let mut nodes = order.clone();
    while ranks.len() > 1 {
        let work = |&node: &u32| 1 + graph.span(node as usize).len();
        let (lower, mut sum) = (ranks.len() / 2, 0);
        let share = nodes.iter().map(work).sum::<usize>() / ranks.len() * lower;
        let cut = nodes.iter().map(work).take_while(|work| {
            sum += work;
            sum <= share
        });
        let (cut, middle) = (cut.count(), ranks.start + lower);
        let kept;
        (kept, ranks) = if space.rank() < middle {
            (0..cut, ranks.start..middle)
        } else {
            (cut..nodes.len(), middle..ranks.end)
        };
        part = subgraph(&part, &order[kept.clone()]);
        order = local_order(&part);
        nodes = order.iter().map(|&at| nodes[kept.start + at as usize]).collect();
    }
    nodes
}
