//! The multifrontal factorization (Duff and Reid, 1983): subtrees in parallel, and large fronts in
//! parallel too. A front adds its children in their own order, so the schedule changes no bit.

use super::analysis::{Analysis, Supernode};
use super::front::{self, Panels, Pivots, Rule};
use super::parts::Part;
use super::pivoting::Turn;
use super::symmetry::{Sides, Symmetry};
use super::update::{Placement, Update};
use crate::buffer::Buffer;
use crate::dense::Scalar;
use crate::graph::ROOT;
use crate::parallel::{in_parallel, in_turn, split_by};
use crate::sparse::Csr;
use crate::threads::thread_count;
use num_complex::Complex64;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// Each thread gets about so many subtrees. More would balance better, and keep more fronts waiting.
const PARTS_PER_THREAD: f64 = 8.0;
/// Less work than this is one part.
const MIN_PART_FLOPS: f64 = 2e6;
/// What assembling an entry of a front costs, in flops.
const ASSEMBLY_FLOPS: f64 = 40.0;
/// Used updates that are kept for later fronts.
const MAX_SPARES: usize = 12;
/// The share of the factor's memory that they may take.
const SPARE_SHARE: f64 = 0.05;
/// Fewer entries than this are assembled by one thread.
const PARALLEL_ENTRIES: usize = 100_000;

/// The matrix to factor: A + shift·B, with its diagonal raised by the share `bump`.
#[derive(Clone, Copy)]
pub(super) struct Shifted<'a> {
    /// A pair for each triangle, which is cut from the adjoint of their sum. Their entries lie within the analysed ones',
    /// or on the diagonal.
    pub(super) matrices: &'a [(Csr, Csr)],
    pub(super) shift: f64,
    pub(super) bump: f64,
    pub(super) rule: Rule,
}

pub(super) struct Triangle {
    pub(super) panels: Buffer<f64>,
    /// Those of the panel that starts at each position; empty unless pivots were chosen.
    pub(super) turns: Vec<Vec<Turn>>,
}

pub(super) struct Factor {
    pub(super) symmetry: Symmetry,
    /// L, and V if that is another one.
    pub(super) triangles: Vec<Triangle>,
}

type PanelWork<'w, T> = dyn Fn((usize, usize, usize), &mut [T]) + Sync + 'w;

/// Runs `work` on the shape and the entries of each panel.
fn for_panels<T: Scalar>(panels: Panels, mut values: &mut [T], work: &PanelWork<'_, T>) {
    let each =
        panels.shapes().map(|shape| (shape, values.split_off_mut(..shape.1 * shape.2).unwrap_or_default()));
    if panels.columns * panels.rows < PARALLEL_ENTRIES {
        each.for_each(|(shape, panel)| work(shape, panel));
    } else {
        in_turn(each.collect(), |(shape, panel)| work(shape, panel));
    }
}

/// One task's workspace.
#[derive(Default)]
struct Worker {
    /// The row of the current front at each position.
    local: Vec<u32>,
    placements: Vec<Placement>,
    spares: Vec<Buffer<f64>>,
    packed: Buffer<f64>,
    /// The current front's own columns, where the factor is not kept.
    panels: Buffer<f64>,
}

impl Worker {
    /// Storage of unspecified content.
    fn take(&mut self, len: usize) -> Buffer<f64> {
        let fitting =
            (0..self.spares.len()).filter(|&at| (len..=4 * len + 1024).contains(&self.spares[at].len()));
        match fitting.min_by_key(|&at| self.spares[at].len()) {
            Some(at) => self.spares.remove(at),
            None => Buffer::zeros(len + len / 8),
        }
    }

    /// Keeps used storage, up to `room` numbers in all.
    fn keep(&mut self, used: impl Iterator<Item = Buffer<f64>>, room: usize) {
        self.spares.extend(used.filter(|buffer| buffer.len() <= room));
        while self.spares.len() > MAX_SPARES
            || self.spares.iter().map(|spare| spare.len()).sum::<usize>() > room
        {
            self.spares.remove(0);
        }
    }

    /// Assembles and factors one front; `None` at a bad pivot.
    fn front<T: Scalar>(
        &mut self,
        job: &Job<'_>,
        s: usize,
        children: &[Update],
        values: Sides<'_, f64>,
    ) -> Option<Update> {
        let (analysis, supernode) = (job.analysis, &job.analysis.supernodes[s]);
        let (panels, Shifted { matrices, shift, bump, rule }) = (supernode.panels(), job.matrix);
        let (below, sides) = (Panels::of_update(panels.rows - panels.columns), rule.symmetry.sides());
        let len = T::PARTS * below.stored();
        let mut storage = self.take(sides * len);
        let update: Sides<'_, f64> = storage[..sides * len].split_at_mut(len).into();
        let [values, mut update] = [values, update].map(|both| both.map(bytemuck::cast_slice_mut::<f64, T>));
        let Self { local, placements, packed, .. } = self;
        for (at, &row) in analysis.rows[supernode.rows.clone()].iter().enumerate() {
            local[row as usize] = at as u32;
        }
        placements.resize_with(placements.len().max(children.len()), Placement::default);
        for (at, child) in children.iter().enumerate() {
            let child = &analysis.supernodes[child.supernode];
            placements[at].set(&analysis.rows[child.rows.clone()][child.columns.len()..], local);
        }
        let add_children = |side: usize, shape, panel: &mut [T]| {
            for (at, child) in children.iter().enumerate() {
                placements[at].add(
                    bytemuck::cast_slice(&child.values[side * child.len..][..child.len]),
                    shape,
                    panel,
                );
            }
        };
        for side in 0..sides {
            for_panels(panels, values[side], &|(first, width, height), panel| {
                // A fresh page that is read before it is written faults twice.
                panel.fill(T::default());
                for own in 0..width {
                    let (j, column) = (first + own, &mut panel[own * (height + 1)..]);
                    analysis.column(&matrices[side], supernode.columns.start + j, shift, |row, value| {
                        column[local[row] as usize - j] += value
                    });
                    column[0] = column[0] + T::from(bump * column[0].size());
                }
                add_children(side, (first, width, height), panel);
            });
        }
        let record = |first: usize, turns| {
            job.turns.lock().unwrap_or_else(PoisonError::into_inner)[supernode.columns.start + first] = turns;
        };
        front::factor(panels, values, &mut update, packed, rule, &record).then_some(())?;
        for (side, update) in update.into_iter().enumerate().take(sides) {
            for_panels(below, update, &|(first, width, height), panel| {
                add_children(side, (panels.columns + first, width, height), panel)
            });
        }
        Some(Update { supernode: s, values: storage, len })
    }
}

/// A part, with the room for its members' panels.
struct Task<'a> {
    members: Vec<(usize, Sides<'a, f64>)>,
    children: Vec<Task<'a>>,
}

impl<'a> Task<'a> {
    fn new(part: &Part, rooms: &mut [Vec<&'a mut [f64]>; 2]) -> Self {
        let members = part
            .members
            .iter()
            .map(|&s| {
                (s, rooms.each_mut().map(|side| side.get_mut(s).map(std::mem::take).unwrap_or_default()))
            })
            .collect();
        Self { members, children: part.children.iter().map(|child| Self::new(child, rooms)).collect() }
    }
}

/// What the tasks of one factorization share.
struct Job<'a> {
    analysis: &'a Analysis,
    matrix: Shifted<'a>,
    turns: Mutex<Vec<Vec<Turn>>>,
    /// Gets the rows with negative pivots, if nothing else is to be kept.
    negative: Option<&'a Mutex<Vec<usize>>>,
    idle: Mutex<Vec<Worker>>,
    failed: AtomicBool,
}

impl Job<'_> {
    /// Factors a part and all below it, and returns the updates that leave it.
    fn run(&self, Task { members, children }: Task<'_>) -> Option<Vec<Update>> {
        let parent = |update: &Update| self.analysis.supernodes[update.supernode].parent;
        let finished: Option<Vec<_>> = in_parallel(children, |child| self.run(child)).into_iter().collect();
        // As in a subtree's own order, the children of the next member are on top.
        let mut stack: Vec<Update> = finished?.into_iter().flatten().collect();
        stack.sort_by_key(|update| std::cmp::Reverse(parent(update)));
        let mut worker = self.idle.lock().ok()?.pop().unwrap_or_default();
        worker.local.resize(self.analysis.order.len(), 0);
        let doubles = self.matrix.matrices.len() * self.analysis.parts * self.analysis.stored;
        let room = (SPARE_SHARE * doubles as f64) as usize / thread_count();
        let front = if self.analysis.parts == 1 { Worker::front::<f64> } else { Worker::front::<Complex64> };
        let mut panels = std::mem::take(&mut worker.panels);
        for (s, values) in members {
            let supernode = &self.analysis.supernodes[s];
            let len = self.analysis.parts * supernode.panels().stored();
            if self.negative.is_some() && panels.len() < len {
                panels.reserve(len + len / 2);
            }
            let values = if self.negative.is_some() { [&mut panels[..len], &mut []] } else { values };
            let first = stack.len() - stack.iter().rev().take_while(|update| parent(update) == s).count();
            stack[first..].sort_by_key(|update| update.supernode);
            let Some(update) =
                front(&mut worker, self, s, &stack[first..], values).filter(|_| !self.failed.load(Relaxed))
            else {
                self.failed.store(true, Relaxed);
                return None;
            };
            if let Some(negative) = self.negative {
                for row in self.analysis.negative_pivots_of(supernode, &panels) {
                    negative.lock().ok()?.push(row);
                }
            }
            worker.keep(stack.drain(first..).map(|child| child.values), room);
            match parent(&update) {
                ROOT => worker.keep([update.values].into_iter(), room),
                _ => stack.push(update),
            }
        }
        self.idle.lock().ok()?.push(Worker { panels, ..worker });
        Some(stack)
    }
}

impl Analysis {
    fn shifted(&self, shift: f64, bump: f64, pivots: Pivots) -> Shifted<'_> {
        let rule = Rule { symmetry: Symmetry::Hermitian, pivots };
        Shifted { matrices: std::slice::from_ref(&self.matrices), shift, bump, rule }
    }

    /// The factor of the analysed A + shift·B, with its diagonal raised by the share `bump`.
    pub(super) fn factor(&self, shift: f64, bump: f64, pivots: Pivots) -> Option<Factor> {
        self.factor_of(self.shifted(shift, bump, pivots))
    }

    /// `None` at a pivot that is zero, or negative unless that is allowed.
    pub(super) fn factor_of(&self, matrix: Shifted<'_>) -> Option<Factor> {
        let symmetry = matrix.rule.symmetry;
        let mut sides =
            Vec::from_iter((0..symmetry.sides()).map(|_| Buffer::zeros(self.parts * self.stored)));
        // Only L has turns.
        let mut turns = self.eliminate(matrix, &mut sides, None)?;
        let triangles =
            sides.into_iter().map(|panels| Triangle { panels, turns: std::mem::take(&mut turns) }).collect();
        Some(Factor { symmetry, triangles })
    }

    /// Writes the factor to its `sides`, or else lists the `negative` pivots. Returns the turns.
    fn eliminate(
        &self,
        matrix: Shifted<'_>,
        sides: &mut [Buffer<f64>],
        negative: Option<&Mutex<Vec<usize>>>,
    ) -> Option<Vec<Vec<Turn>>> {
        let work = |s: &Supernode| (s.columns.len() as f64 + ASSEMBLY_FLOPS) * (s.rows.len() as f64).powi(2);
        let share = (PARTS_PER_THREAD * thread_count() as f64).recip();
        let mut rooms = [Vec::new(), Vec::new()];
        for (rooms, side) in rooms.iter_mut().zip(sides) {
            *rooms = split_by(side, self.supernodes.iter().map(|s| self.parts * s.panels().stored()));
        }
        let root = Task::new(&Part::cut(self, work, share, MIN_PART_FLOPS), &mut rooms);
        let turned = if matrix.rule.pivots == Pivots::Chosen { self.order.len() } else { 0 };
        let (turns, (idle, failed)) = (Mutex::new(vec![Vec::new(); turned]), Default::default());
        let job = Job { analysis: self, matrix, turns, negative, idle, failed };
        job.run(root)?;
        job.turns.into_inner().ok()
    }

    /// The matrices' rows whose pivots are negative, among a supernode's own Hermitian `panels`.
    fn negative_pivots_of<'a>(
        &'a self,
        s: &'a Supernode,
        panels: &'a [f64],
    ) -> impl Iterator<Item = usize> + 'a {
        let (parts, shape) = (self.parts, s.panels());
        let negative = (0..shape.columns).filter(move |&j| panels[parts * shape.diagonal(j)] < 0.0);
        let rows = negative.map(|j| self.order[s.columns.start + j] as usize);
        rows.flat_map(move |row| parts * row..parts * (row + 1))
    }

    /// How many negative pivots a Hermitian `factor` has.
    pub(super) fn negative_pivots(&self, factor: &Factor) -> usize {
        let panels = |s: &Supernode| &factor.triangles[0].panels[self.parts * s.values..];
        self.supernodes.iter().map(|s| self.negative_pivots_of(s, panels(s)).count()).sum()
    }

    /// The rows with negative pivots in that [`factor`](Self::factor), ascending. It is not stored.
    fn signs(&self, shift: f64, bump: f64, pivots: Pivots) -> Option<Vec<usize>> {
        let negative = Mutex::default();
        self.eliminate(self.shifted(shift, bump, pivots), &mut [], Some(&negative))?;
        let mut rows = negative.into_inner().ok()?;
        rows.sort_unstable();
        Some(rows)
    }

    /// Whether A + shift·B is definite, with its diagonal raised by the share `bump`.
    pub(crate) fn is_definite(&self, shift: f64, bump: f64) -> bool {
        self.signs(shift, bump, Pivots::Positive).is_some()
    }

    /// The rows of A + shift·B whose pivots are negative; `None` at a zero pivot.
    pub(crate) fn negative_rows(&self, shift: f64) -> Option<Vec<usize>> {
        self.signs(shift, 0.0, Pivots::Signed)
    }
}
