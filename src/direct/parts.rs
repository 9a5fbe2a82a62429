//! The tree of supernodes, cut into a small tree of tasks. A part can start once its children are done.

use super::analysis::{Analysis, Supernode};

/// Either whole subtrees, or a chain of supernodes above its children.
#[derive(Default)]
pub(super) struct Part {
    /// Ascending.
    pub(super) members: Vec<usize>,
    /// The heaviest first, so that the threads end together.
    pub(super) children: Vec<Part>,
    weight: f64,
}

impl Part {
    /// The root, which has no members. Whole subtrees weigh at most the `share` of all, or else `least`.
    pub(super) fn cut(analysis: &Analysis, weight: fn(&Supernode) -> f64, share: f64, least: f64) -> Self {
        let supernodes = &analysis.supernodes;
        let mut sums: Vec<f64> = supernodes.iter().map(weight).collect();
        let (limit, root) = ((share * sums.iter().sum::<f64>()).max(least), sums.len());
        let (parent, mut heavy_children) = (|s: usize| supernodes[s].parent.min(root), vec![0u32; root + 1]);
        sums.push(f64::INFINITY);
        for s in 0..root {
            sums[parent(s)] += sums[s];
            heavy_children[parent(s)] += u32::from(sums[s] > limit);
        }
        // Each part, the one above it, and its newest child of whole subtrees.
        let (mut parts, mut owners) = (vec![(Self::default(), 0, None::<usize>)], vec![0; root + 1]);
        for s in (0..root).rev() {
            let (above, heavy) = (owners[parent(s)], sums[s] > limit);
            let joined = match heavy {
                true => (above > 0 && heavy_children[parent(s)] == 1).then_some(above),
                false if sums[parent(s)] <= limit => Some(above),
                false => parts[above].2.filter(|&newest| parts[newest].0.weight + sums[s] <= limit),
            };
            owners[s] = joined.unwrap_or(parts.len());
            if joined.is_none() {
                parts[above].2 = if heavy { parts[above].2 } else { Some(parts.len()) };
                parts.push((Self::default(), above, None));
            }
            let part = &mut parts[owners[s]].0;
            part.weight += if owners[s] == above { 0.0 } else { sums[s] };
            part.members.push(s);
        }
        while let Some((mut part, above, _)) = parts.pop() {
            part.members.reverse();
            part.children.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            match parts.get_mut(above) {
                Some((parent, ..)) => parent.children.push(part),
                None => return part,
            }
        }
        Self::default()
    }
}
