//! The elimination tree of an ordered graph, and the size of each column of its factor.

use crate::sparse::Pattern;

pub(crate) const ROOT: usize = usize::MAX;

pub(crate) fn inverse(order: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; order.len()];
    order.iter().enumerate().for_each(|(at, &row)| positions[row] = at);
    positions
}

/// Each position's parent, by Liu's algorithm with path compression.
pub(super) fn elimination_tree(pattern: &Pattern, order: &[usize]) -> Vec<usize> {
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
pub(super) fn postorder(parents: &[usize]) -> Vec<usize> {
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
pub(super) fn column_counts(pattern: &Pattern, order: &[usize], parents: &[usize]) -> Vec<i64> {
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
