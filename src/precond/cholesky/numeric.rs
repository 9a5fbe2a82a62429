//! The multifrontal factorization (Duff and Reid, 1983): subtrees in parallel, and then the top of
//! the tree with parallel fronts. A front adds its children in their own order, so the schedule
//! changes no bit.

use super::analysis::{Analysis, Supernode};
use super::front::{self, Panels};
use super::tree::ROOT;
use crate::buffer::Buffer;
use crate::parallel::{in_parallel, in_turn};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Each thread gets about so many subtrees. More would balance better, and keep more fronts waiting.
const PARTS_PER_THREAD: f64 = 4.0;
/// Less work than this is one part.
const MIN_PART_FLOPS: f64 = 2e6;
/// What assembling an entry of a front costs, in flops.
const ASSEMBLY_FLOPS: f64 = 40.0;
/// Used updates that are kept for later fronts.
const SPARES: usize = 12;

/// The matrix to factor: A + shift·B, with its diagonal raised by the share `bump`.
#[derive(Clone, Copy)]
pub(crate) struct Shifted {
    pub(crate) shift: f64,
    pub(crate) bump: f64,
    /// Whether pivots may be negative.
    pub(crate) signed: bool,
}

/// What a finished supernode passes to its parent.
struct Update {
    supernode: usize,
    values: Buffer<f64>,
}

/// One task's workspace.
struct Worker<'a> {
    analysis: &'a Analysis,
    matrix: Shifted,
    /// The row of the current front at each position.
    local: Vec<u32>,
    /// The same for the rows of a child's update.
    relative: Vec<u32>,
    spares: Vec<Buffer<f64>>,
}

impl<'a> Worker<'a> {
    fn new(analysis: &'a Analysis, matrix: Shifted) -> Self {
        Self {
            analysis,
            matrix,
            local: vec![0; analysis.order.len()],
            relative: Vec::new(),
            spares: Vec::new(),
        }
    }

    /// Storage of unspecified content.
    fn take(&mut self, len: usize) -> Buffer<f64> {
        let fitting =
            (0..self.spares.len()).filter(|&at| (len..=4 * len + 1024).contains(&self.spares[at].len()));
        match fitting.min_by_key(|&at| self.spares[at].len()) {
            Some(at) => self.spares.remove(at),
            None => Buffer::zeros(len + len / 8),
        }
    }

    /// Adds the columns of a child's update that fall in `panels`, which start at column `first` of the front.
    fn extend_add(&mut self, child: &Update, first: usize, panels: Panels, values: &mut [f64]) {
        let supernode = &self.analysis.supernodes[child.supernode];
        let rows = &self.analysis.rows[supernode.rows.clone()][supernode.columns.len()..];
        self.relative.clear();
        self.relative.extend(rows.iter().map(|&row| self.local[row as usize]));
        let from = Panels::of_update(rows.len());
        let start = self.relative.partition_point(|&column| (column as usize) < first);
        for (j, &column) in self.relative.iter().enumerate().skip(start) {
            let own = column as usize - first;
            if own >= panels.columns {
                break;
            }
            let target = &mut values[panels.diagonal(own)..][..panels.rows - own];
            let source = &child.values[from.diagonal(j)..][..rows.len() - j];
            for (at, &row) in self.relative[j..].iter().enumerate() {
                target[(row - column) as usize] += source[at];
            }
        }
    }

    /// Assembles and factors one front; `None` at a bad pivot.
    fn front(&mut self, s: usize, children: &[Update], values: &mut [f64]) -> Option<Update> {
        let (analysis, supernode) = (self.analysis, &self.analysis.supernodes[s]);
        let (panels, Shifted { shift, bump, signed }) = (supernode.panels(), self.matrix);
        // A fresh page that is read before it is written faults twice.
        values.fill(0.0);
        analysis.rows[supernode.rows.clone()]
            .iter()
            .zip(0..)
            .for_each(|(&row, at)| self.local[row as usize] = at);
        for (j, k) in supernode.columns.clone().enumerate() {
            let column = &mut values[panels.diagonal(j)..];
            analysis.column(k, shift, |row, value| column[self.local[row] as usize - j] += value);
            column[0] += bump * column[0].abs();
        }
        children.iter().for_each(|child| self.extend_add(child, 0, panels, values));
        let below = Panels::of_update(panels.rows - panels.columns);
        let mut update = self.take(below.stored());
        front::factor(panels, values, &mut update, signed).then_some(())?;
        children.iter().for_each(|child| self.extend_add(child, panels.columns, below, &mut update));
        Some(Update { supernode: s, values: update })
    }

    /// Factors whole subtrees, and returns the updates of their roots.
    fn subtrees(&mut self, members: Vec<(usize, &mut [f64])>, failed: &AtomicBool) -> Option<Vec<Update>> {
        let mut stack: Vec<Update> = Vec::new();
        for (s, values) in members {
            let is_child = |update: &&Update| self.analysis.supernodes[update.supernode].parent == s;
            let first = stack.len() - stack.iter().rev().take_while(is_child).count();
            let Some(update) = self.front(s, &stack[first..], values).filter(|_| !failed.load(Relaxed))
            else {
                failed.store(true, Relaxed);
                return None;
            };
            self.spares.extend(stack.drain(first..).map(|child| child.values));
            self.spares.drain(..self.spares.len().saturating_sub(SPARES));
            match self.analysis.supernodes[s].parent {
                ROOT => self.spares.push(update.values),
                _ => stack.push(update),
            }
        }
        Some(stack)
    }
}

impl Analysis {
    /// The factor's panels; `None` at a pivot that is zero, or negative unless that is allowed.
    pub(super) fn factor(&self, matrix: Shifted) -> Option<Buffer<f64>> {
        let work = |s: &Supernode| (s.columns.len() as f64 + ASSEMBLY_FLOPS) * (s.rows.len() as f64).powi(2);
        let total: f64 = self.supernodes.iter().map(work).sum();
        let limit = (total / (PARTS_PER_THREAD * rayon::current_num_threads() as f64)).max(MIN_PART_FLOPS);
        let (top, parts) = self.cut(&self.subtree_sums(work), limit);
        let mut factor = Buffer::zeros(self.stored);
        let mut rest = &mut factor[..];
        let mut slices: Vec<&mut [f64]> = self
            .supernodes
            .iter()
            .map(|s| rest.split_off_mut(..s.panels().stored()).unwrap_or_default())
            .collect();
        let mut with_values = |members: &[usize]| {
            members.iter().map(|&s| (s, std::mem::take(&mut slices[s]))).collect::<Vec<_>>()
        };
        let (parts, failed) = (parts.iter().map(|part| with_values(part)).collect(), AtomicBool::new(false));
        let roots = in_turn(parts, |members| Worker::new(self, matrix).subtrees(members, &failed));

        // The updates that wait for each supernode of the top, and its height above the parts.
        let (mut waiting, mut heights) =
            (top.iter().map(|_| Vec::new()).collect::<Vec<_>>(), vec![0; top.len()]);
        let parent_of = |s: usize| top.binary_search(&self.supernodes[s].parent).ok();
        let mut levels: Vec<Vec<usize>> = Vec::new();
        for (at, &s) in top.iter().enumerate() {
            levels.resize_with(levels.len().max(heights[at] + 1), Vec::new);
            levels[heights[at]].push(at);
            parent_of(s)
                .into_iter()
                .for_each(|parent| heights[parent] = heights[parent].max(heights[at] + 1));
        }
        let mut finished: Vec<Update> =
            roots.into_iter().collect::<Option<Vec<_>>>()?.into_iter().flatten().collect();
        let idle = std::sync::Mutex::new(Vec::new());
        for level in levels {
            for update in finished {
                if let Some(parent) = parent_of(update.supernode) {
                    let at =
                        waiting[parent].partition_point(|other: &Update| other.supernode < update.supernode);
                    waiting[parent].insert(at, update);
                }
            }
            let fronts = level
                .into_iter()
                .map(|at| (top[at], std::mem::take(&mut waiting[at]), std::mem::take(&mut slices[top[at]])));
            let updates = in_parallel(fronts.collect(), |(s, children, values)| {
                let spare = idle.lock().ok().and_then(|mut idle| idle.pop());
                let mut worker = spare.unwrap_or_else(|| Worker::new(self, matrix));
                let update = worker.front(s, &children, values);
                idle.lock().ok()?.push(worker);
                update
            });
            finished = updates.into_iter().collect::<Option<_>>()?;
        }
        Some(factor)
    }

    /// Whether A + shift·B is definite, with its diagonal raised by the share `bump`.
    pub(crate) fn is_definite(&self, shift: f64, bump: f64) -> bool {
        self.factor(Shifted { shift, bump, signed: false }).is_some()
    }

    /// The original rows whose pivots in `factor` are negative.
    pub(super) fn negative_pivots<'a>(&'a self, factor: &'a [f64]) -> impl Iterator<Item = usize> + 'a {
        self.supernodes.iter().flat_map(move |s| {
            let panels = s.panels();
            let negative = (0..panels.columns).filter(move |&j| factor[s.values + panels.diagonal(j)] < 0.0);
            negative.map(|j| self.order[s.columns.start + j] as usize)
        })
    }

    /// The same for the factor of A + shift·B; `None` at a zero pivot.
    pub(crate) fn negative_rows(&self, shift: f64) -> Option<Vec<usize>> {
        let factor = self.factor(Shifted { shift, bump: 0.0, signed: true })?;
        Some(self.negative_pivots(&factor).collect())
    }
}
