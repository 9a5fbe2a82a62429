//! Finds the nodes of a structure whose unknowns do not simply come in equal runs.

use super::nodes::{NODE_SIZES, SAMPLED_NODES, detect_node_size, node_graph};
use super::search::components;
use crate::dense::{Space, sampled};
use crate::sparse::{Csr, Pattern};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The row of an unknown that a support has removed.
pub(super) const MISSING: u32 = u32::MAX;

/// Which rows belong together. Every rank knows all nodes.
pub(crate) struct Grouping {
    pub(crate) size: usize,
    /// `size` rows for each node; `None` if they are consecutive.
    pub(super) members: Option<Vec<u32>>,
}

/// The mean of `measure` over a sample of all ranks' rows. Collective.
fn sampled_mean(matrix: &Csr, measure: impl Fn(usize) -> f64) -> f64 {
    let mut sums = sampled(0..matrix.rows(), SAMPLED_NODES)
        .fold([0.0; 2], |sums, i| [sums[0] + measure(i), sums[1] + 1.0]);
    matrix.space().sum_over_ranks(&mut sums);
    sums[0] / sums[1]
}

fn global_columns(matrix: &Csr, i: usize) -> impl Iterator<Item = usize> {
    matrix.row(i).map(|(j, _)| matrix.pattern.global_col(j as u32))
}

impl Grouping {
    pub(crate) fn consecutive(size: usize) -> Self {
        Self { size, members: None }
    }

    /// `mass` may also be a geometric stiffness. Without one, no unknown is found to be missing. Collective.
    pub(crate) fn detect(stiffness: &Csr, mass: Option<&Csr>) -> Self {
        let size = detect_node_size(stiffness);
        let is_aligned = |mass: &&Csr| {
            let strays =
                |i: usize| global_columns(mass, i).any(|j| j % size != (mass.space().offset() + i) % size);
            size > 1 && sampled_mean(mass, |i| f64::from(strays(i))) == 0.0
        };
        (size == 1)
            .then(|| Self::by_component(stiffness))
            .flatten()
            .or_else(|| Self::with_gaps(mass.filter(|mass| !is_aligned(mass))?))
            .unwrap_or(Self::consecutive(size))
    }

    /// All first unknowns come before all second ones. A row then meets most of its nodes several times.
    fn by_component(a: &Csr) -> Option<Self> {
        /// The share of a node's other unknowns that a row must meet. Assembly drops entries that cancel.
        const COUPLED: f64 = 0.42;
        let n = a.space().global();
        let is_likely = |&size: &usize| {
            let repeats = |i: usize| {
                let mut nodes = Vec::from_iter(global_columns(a, i).map(|j| j % (n / size)));
                nodes.sort_unstable();
                nodes.dedup();
                a.pattern.span(i).len() as f64 / nodes.len().max(1) as f64
            };
            n.is_multiple_of(size) && sampled_mean(a, repeats) > 1.0 + COUPLED * (size - 1) as f64
        };
        let size = NODE_SIZES.into_iter().find(is_likely)?;
        Some(Self {
            size,
            members: Some((0..n).map(|at| (at / size + at % size * (n / size)) as u32).collect()),
        })
    }

    /// Rollers and planes of symmetry remove some of a node's unknowns. A consistent mass shows which: it couples only
    /// unknowns of one direction, and gives those of a node the same diagonal.
    fn with_gaps(mass: &Csr) -> Option<Self> {
        /// In a plane, every second row has a twin after it.
        const TWINS: f64 = 0.4;
        /// With more rows than this for each unknown, the nodes were not found.
        const MOST_ROWS: f64 = 1.25;
        let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-10 * a.abs();
        let entry =
            |i: usize, j: usize| mass.row(i).find(|&(col, _)| col == j).map_or(0.0, |(_, value)| value);
        let has_twin = |i: usize| {
            i + 1 < mass.rows()
                && mass.row(i).nth(1).is_some()
                && entry(i, i + 1) == 0.0
                && is_same(entry(i, i), entry(i + 1, i + 1))
        };
        if sampled_mean(mass, |i| f64::from(has_twin(i))) < TWINS {
            return None;
        }
        let mut links = (0..mass.rows())
            .flat_map(|i| global_columns(mass, i).map(move |j| [mass.space().offset() + i, j]));
        let rows = Vec::from_iter(
            components(mass.space(), mass.space().global(), &mut links)
                .into_iter()
                .zip(mass.space().all_gather(mass.diagonal())),
        );
        let whole_nodes = |size: usize| {
            let is_node = move |run: &&[(u32, f64)]| {
                run.len() == size && (0..size).all(|at| run[at].0 != run[(at + 1) % size].0)
            };
            rows.chunk_by(|a, b| is_same(a.1, b.1)).filter(is_node)
        };
        let size = if whole_nodes(3).count() >= whole_nodes(2).count() { 3 } else { 2 };
        let mut votes = BTreeMap::<u32, [usize; 3]>::new();
        for node in whole_nodes(size) {
            node.iter().enumerate().for_each(|(at, row)| votes.entry(row.0).or_default()[at] += 1);
        }
        let direction =
            |part: u32| votes.get(&part).and_then(|votes| (0..size).max_by_key(|&at| votes[at])).unwrap_or(0);
        let (mut members, mut last) = (Vec::new(), size);
        for (i, &(part, diagonal)) in rows.iter().enumerate() {
            if direction(part) <= std::mem::replace(&mut last, direction(part))
                || !is_same(diagonal, rows[i - 1].1)
            {
                members.resize(members.len() + size, MISSING);
            }
            let first = members.len() - size;
            members[first + last] = i as u32;
        }
        (members.len() as f64 <= MOST_ROWS * rows.len() as f64)
            .then_some(Self { size, members: Some(members) })
    }

    /// The row of unknown `at`, counted node by node.
    #[inline]
    pub(super) fn member(&self, at: usize) -> u32 {
        self.members.as_ref().map_or(at as u32, |members| members[at])
    }

    /// Which nodes are coupled in either matrix: the whole graph, on every rank. Collective.
    pub(super) fn graph(&self, a: &Csr, b: &Csr) -> Arc<Pattern> {
        let (space, size) = (a.space(), self.size);
        if self.members.is_none() && !space.is_distributed() {
            return node_graph(a, b, size);
        }
        let nodes = Space::serial(self.members.as_ref().map_or(space.global(), Vec::len) / size);
        let mut node_of = vec![0; space.global()];
        for at in (0..size * nodes.local()).filter(|&at| self.member(at) != MISSING) {
            node_of[self.member(at) as usize] = (at / size) as u32;
        }
        let own_rows = |node: usize| {
            let rows = (size * node..size * (node + 1))
                .map(|at| (self.member(at) as usize).wrapping_sub(space.offset()));
            rows.filter(|&i| i < a.rows())
        };
        let own = united(&nodes, |node, row| {
            for (i, matrix) in own_rows(node).flat_map(|i| [(i, a), (i, b)]) {
                global_columns(matrix, i).for_each(|j| row.add(node_of[j]));
            }
        });
        if !space.is_distributed() {
            return own;
        }
        // A node's unknowns may lie on several ranks.
        let listed = (0..nodes.local()).map(|node| [node, own.span(node).len()]).filter(|&[_, len]| len > 0);
        let (mut lists, indices, mut end) = (Vec::new(), space.all_gather(own.indices.clone()), 0);
        for [node, len] in space.all_gather(listed.collect()) {
            lists.push((node, &indices[end..end + len]));
            end += len;
        }
        lists.sort_by_key(|&(node, _)| node);
        united(&nodes, |node, row| {
            let later = &lists[lists.partition_point(|&(other, _)| other < node)..];
            later
                .iter()
                .take_while(|&&(other, _)| other == node)
                .for_each(|(_, list)| list.iter().for_each(|&other| row.add(other)));
        })
    }
}

/// The neighbours of one node, once each.
struct Neighbours {
    node: u32,
    list: Vec<u32>,
    /// The last node that had each.
    seen: Vec<u32>,
}

impl Neighbours {
    #[inline(always)]
    fn add(&mut self, other: u32) {
        if std::mem::replace(&mut self.seen[other as usize], self.node) != self.node {
            self.list.push(other);
        }
    }
}

/// The graph in which each node has the neighbours that `lists` adds for it.
fn united(nodes: &Space, lists: impl Fn(usize, &mut Neighbours) + Sync) -> Arc<Pattern> {
    let graph = Csr::<()>::build(nodes, nodes, Vec::new(), |range, out| {
        let mut row = Neighbours { node: 0, list: Vec::new(), seen: vec![MISSING; nodes.local()] };
        for node in range {
            row.node = node as u32;
            lists(node, &mut row);
            row.list.drain(..).for_each(|other| out.push(other, ()));
            out.end_row();
        }
    });
    graph.pattern
}
