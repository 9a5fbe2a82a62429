//! The connected parts of a graph, and breadth-first search of them in one process.

use crate::dense::Space;
use crate::sparse::Pattern;

/// A part has no ends worth finding if one level holds more than one in so many of its nodes.
const SMALL_WORLD: usize = 6;

pub(crate) struct BreadthFirst<'a> {
    pattern: &'a Pattern,
    marks: Vec<u8>,
    queue: Vec<u32>,
    next: usize,
}

impl<'a> BreadthFirst<'a> {
    pub(crate) fn new(pattern: &'a Pattern) -> Self {
        let n = pattern.rows.local();
        Self { pattern, marks: vec![0; n], queue: vec![0; n + 1], next: 0 }
    }

    /// The nodes reached, which are at the front of the queue, and the widest level.
    fn from(&mut self, start: usize, mark: u8) -> (usize, usize) {
        (self.queue[0], self.marks[start]) = (start as u32, mark);
        let (mut first, mut len, mut widest) = (0, 1, 1);
        while first < len {
            let end = len;
            widest = widest.max(end - first);
            for at in first..end {
                if at + crate::dense::simd::AHEAD < len {
                    let soon = self.pattern.row(self.queue[at + crate::dense::simd::AHEAD] as usize);
                    crate::buffer::prefetch(soon.as_ptr());
                }
                // Without a branch: whether a node is new cannot be predicted.
                for &j in self.pattern.row(self.queue[at] as usize) {
                    self.queue[len] = j;
                    len += usize::from(std::mem::replace(&mut self.marks[j as usize], mark) != mark);
                }
            }
            first = end;
        }
        (len, widest)
    }

    /// The next connected part, level by level from one of its ends, and the size of its widest level.
    pub(crate) fn next_component(&mut self) -> Option<(&[u32], usize)> {
        self.next += self.marks[self.next..].iter().position(|&mark| mark == 0)?;
        let (len, mut widest) = self.from(self.next, 1);
        if SMALL_WORLD * widest < len {
            widest = self.from(self.queue[len - 1] as usize, 2).1;
        }
        Some((&self.queue[..len], widest))
    }
}

/// For each of so many `nodes`, the first one that the `links` of all ranks connect it with. Collective.
pub(crate) fn components(
    ranks: &Space,
    nodes: usize,
    links: &mut dyn Iterator<Item = [usize; 2]>,
) -> Vec<u32> {
    fn root(parents: &mut [u32], mut i: usize) -> usize {
        while parents[i] as usize != i {
            parents[i] = parents[parents[i] as usize];
            i = parents[i] as usize;
        }
        i
    }
    let join = |parents: &mut [u32], ends: [usize; 2]| {
        let [i, j] = ends.map(|end| root(parents, end));
        parents[i.max(j)] = i.min(j) as u32;
    };
    let mut parents = Vec::from_iter(0..nodes as u32);
    links.for_each(|ends| join(&mut parents, ends));
    let trees =
        parents.iter().zip(0..).filter(|&(&parent, i)| parent != i).map(|(&parent, i)| [parent, i]).collect();
    ranks.all_gather(trees).into_iter().for_each(|ends| join(&mut parents, ends.map(|end| end as usize)));
    (0..nodes).map(|i| root(&mut parents, i) as u32).collect()
}
