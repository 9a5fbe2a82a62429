//! One domain's separator: grown on a coarse level, carried to finer ones, and thinned on each by
//! one-sided passes in the manner of Fiduccia and Mattheyses (1982).

use super::levels::Level;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;

/// A node's side is 0, 1, this for the separator, or [`OPEN`] while it has none.
pub(super) const CUT: u32 = 2;
const OPEN: u32 = 3;
/// No side takes more than this share of a domain.
const LARGEST_SIDE: f64 = 0.75;
/// A pass ends after as many moves without gain as the separator has nodes, within these bounds.
const PATIENCE: RangeInclusive<usize> = 10..=300;
/// Gains are told apart in steps of this part of a node's mean weight.
const STEPS_PER_WEIGHT: u32 = 4;
/// The best gain is this many steps above none.
const BEST_GAIN: i64 = 8;

/// Nodes by their gain, and among equals the newest first. A node may be in it more than once.
struct Queue {
    buckets: [Vec<u32>; 64],
    filled: u64,
}

impl Queue {
    #[inline(always)]
    fn push(&mut self, node: u32, steps: i64) {
        let bucket = (steps + 63 - BEST_GAIN).clamp(0, 63);
        self.buckets[bucket as usize].push(node);
        self.filled |= 1 << bucket;
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<u32> {
        let bucket = self.filled.checked_ilog2()?;
        let nodes = &mut self.buckets[bucket as usize];
        self.filled &= !(u64::from(nodes.len() == 1) << bucket);
        nodes.pop()
    }

    fn clear(&mut self) {
        self.buckets.iter_mut().for_each(Vec::clear);
        self.filled = 0;
    }
}

pub(super) struct Separator {
    /// A node of the domain is labelled with this plus its side.
    base: u32,
    /// The weights of the sides and of the separator, and the nodes of that.
    weights: [u32; 3],
    nodes: Vec<u32>,
    queue: Queue,
    /// Those of the pass that is running.
    moves: Vec<Move>,
}

#[derive(Clone, Copy)]
struct Move {
    node: u32,
    /// The side that it has left.
    left: u32,
}

impl Separator {
    pub(super) fn new(id: u32) -> Self {
        let queue = Queue { buckets: std::array::from_fn(|_| Vec::new()), filled: 0 };
        Self { base: 4 * id, weights: [0; 3], nodes: Vec::new(), queue, moves: Vec::new() }
    }

    /// Above [`OPEN`] for a node outside the domain.
    #[inline(always)]
    fn side(&self, level: &Level, node: u32) -> u32 {
        level.labels[node as usize].load(Relaxed).wrapping_sub(self.base)
    }

    #[inline(always)]
    fn label(&self, level: &Level, node: u32, side: u32) {
        level.labels[node as usize].store(self.base + side, Relaxed);
    }

    /// Gives a side to a node that has none.
    #[inline(always)]
    fn place(&mut self, level: &Level, node: u32, side: u32) {
        self.label(level, node, side);
        self.weights[side as usize] += level.weights[node as usize];
        if side == CUT {
            self.nodes.push(node);
        }
    }

    #[inline(always)]
    fn shift(&mut self, level: &Level, node: u32, from: u32, to: u32) {
        self.label(level, node, to);
        self.weights[from as usize] -= level.weights[node as usize];
        self.weights[to as usize] += level.weights[node as usize];
    }

    fn clear(&mut self) {
        self.weights = [0; 3];
        self.nodes.clear();
    }

    /// The separator's weight against the pairs of nodes that it parts.
    #[inline(always)]
    pub(super) fn cost(&self) -> f64 {
        let [first, second, cut] = self.weights;
        (f64::from(cut) + 0.5)
            / ((f64::from(first) + 0.5 * f64::from(cut)) * (f64::from(second) + 0.5 * f64::from(cut)))
    }

    pub(super) fn sides(&self, level: &Level, members: &[u32]) -> Vec<u32> {
        members.iter().map(|&node| self.side(level, node)).collect()
    }

    pub(super) fn assign(&mut self, level: &Level, members: &[u32], sides: &[u32]) {
        self.clear();
        (0..members.len()).for_each(|at| self.place(level, members[at], sides[at]));
    }

    /// Cuts where a breadth-first search from `seed` has passed half of the `members`, and returns the
    /// node that it reached last.
    pub(super) fn grow(&mut self, level: &Level, members: &[u32], seed: u32) -> u32 {
        self.clear();
        members.iter().for_each(|&node| self.place(level, node, 1));
        let (mut queue, mut done, mut others) = (vec![seed], 0, members.iter());
        self.shift(level, seed, 1, CUT);
        while self.weights[0] < self.weights[1] {
            if done == queue.len() {
                let Some(&node) = others.find(|&&node| self.side(level, node) == 1) else { break };
                self.shift(level, node, 1, CUT);
                queue.push(node);
            }
            self.shift(level, queue[done], CUT, 0);
            for &other in level.graph.row(queue[done] as usize) {
                if self.side(level, other) == 1 {
                    self.shift(level, other, 1, CUT);
                    queue.push(other);
                }
            }
            done += 1;
        }
        self.nodes.extend(&queue[done..]);
        queue[queue.len() - 1]
    }

    /// Takes the sides from the `coarser` level. A node whose parent lies in another domain joins its
    /// neighbours.
    pub(super) fn project(&mut self, level: &Level, coarser: &Level, members: &[u32]) {
        self.clear();
        let mut open = Vec::new();
        for &node in members {
            match self.side(coarser, level.parent(node) as u32) {
                side @ ..OPEN => self.place(level, node, side),
                _ => {
                    self.label(level, node, OPEN);
                    open.push(node);
                }
            }
        }
        for last_round in [false, false, true] {
            open.retain(|&node| {
                let mut touched = 0;
                for &other in level.graph.row(node as usize) {
                    touched |= 1 << self.side(level, other).min(OPEN);
                }
                match touched & 0b11 {
                    0 if !last_round => return true,
                    0 => self.place(level, node, u32::from(self.weights[1] < self.weights[0])),
                    sides => self.place(level, node, sides - 1),
                }
                false
            });
        }
    }

    /// One pass towards each side. More would take half as long again, and save 1% of the factor.
    pub(super) fn refine(&mut self, level: &Level) {
        let lighter = u32::from(self.weights[1] < self.weights[0]);
        self.pass(level, lighter);
        self.pass(level, 1 - lighter);
    }

    /// Moves nodes of the separator to the side `to`, which pulls in their neighbours from the other, and
    /// keeps the best state that this meets.
    fn pass(&mut self, level: &Level, to: u32) {
        let (from, graph, weights, pulls) = (1 - to, &*level.graph, &level.weights[..], &level.pulls[..]);
        let step = (level.mean / STEPS_PER_WEIGHT).max(1).ilog2();
        let set_pull = |queue: &mut Queue, node: u32, pull: u32| {
            pulls[node as usize].store(pull, Relaxed);
            queue.push(node, (i64::from(weights[node as usize]) - i64::from(pull)) >> step);
        };
        for at in 0..self.nodes.len() {
            let (node, mut pull) = (self.nodes[at], 0);
            for &other in graph.row(node as usize) {
                pull += weights[other as usize] * u32::from(self.side(level, other) == from);
            }
            set_pull(&mut self.queue, node, pull);
        }
        let limit = (LARGEST_SIDE * f64::from(self.weights.iter().sum::<u32>())) as u32;
        let (patience, mut idle) = (self.nodes.len().clamp(*PATIENCE.start(), *PATIENCE.end()), 0);
        let (mut best, mut kept) = (self.cost(), 0);
        while let Some(node) = self.queue.pop() {
            if self.side(level, node) != CUT {
                continue;
            }
            if idle > patience || self.weights[to as usize] + weights[node as usize] > limit {
                break;
            }
            self.shift(level, node, CUT, to);
            self.moves.push(Move { node, left: CUT });
            for &pulled in graph.row(node as usize) {
                if self.side(level, pulled) != from {
                    continue;
                }
                self.label(level, pulled, OPEN);
                let mut pull = 0;
                for &other in graph.row(pulled as usize) {
                    let side = self.side(level, other);
                    pull += weights[other as usize] * u32::from(side == from);
                    if side == CUT {
                        let less = pulls[other as usize].load(Relaxed).wrapping_sub(weights[pulled as usize]);
                        set_pull(&mut self.queue, other, less);
                    }
                }
                self.shift(level, pulled, from, CUT);
                self.moves.push(Move { node: pulled, left: from });
                set_pull(&mut self.queue, pulled, pull);
            }
            let cost = self.cost();
            (best, kept, idle) =
                if cost < best { (cost, self.moves.len(), 0) } else { (best, kept, idle + 1) };
        }
        self.queue.clear();
        for at in (kept..self.moves.len()).rev() {
            let Move { node, left } = self.moves[at];
            self.shift(level, node, if left == CUT { to } else { CUT }, left);
        }
        let mut nodes = std::mem::take(&mut self.nodes);
        nodes.extend(self.moves[..kept].iter().filter(|step| step.left == from).map(|step| step.node));
        nodes.retain(|&node| self.side(level, node) == CUT);
        self.nodes = nodes;
        self.moves.clear();
    }
}
