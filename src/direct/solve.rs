//! Triangular solves with a supernodal factor on a row-major block, parallel over subtrees.
//!
//! Each part of the tree works in a segment of its own, which holds its rows and a private copy of
//! the rows above it that it touches.

use super::Analysis;
use super::complex_tiles::ComplexSubstitution;
use super::layout::{Layout, Panel, Segment};
use super::numeric::Factor;
use super::parts::Part;
use super::substitution::{Pass, Substitution};
use super::symmetry::Symmetry;
use crate::Block;
use crate::buffer::Buffer;
use crate::dense::simd::{AHEAD, dispatch};
use crate::dense::{View, ViewMut, copy_row, for_tasks};
use crate::parallel::in_parallel;
use std::ops::Range;
use std::sync::Arc;

/// The share of the factor in a part, and the fewest entries. The number of threads must not enter,
/// or it would change the bits.
const PART_SHARE: f64 = 0.04;
const MIN_PART_ENTRIES: f64 = 3e4;
/// Columns solved in one pass over the factor.
const PANEL: usize = 24;
const ABSENT: u32 = u32::MAX;

fn contiguous(columns: &[usize]) -> Option<Range<usize>> {
    columns.is_sorted_by(|a, b| a + 1 == *b).then(|| columns[0]..columns[0] + columns.len())
}

impl Segment {
    /// Until its parent is built, it lists the borrowed rows by their positions. `local` is scratch, and
    /// [`ABSENT`] before and after.
    fn new(analysis: &Analysis, part: &Part, local: &mut [u32]) -> Self {
        let mut children: Vec<Self> =
            part.children.iter().map(|child| Self::new(analysis, child, local)).collect();
        let members = || part.members.iter().map(|&s| &analysis.supernodes[s]);
        let (mut segment, own) = (Self::default(), Vec::from_iter(members().flat_map(|s| s.columns.clone())));
        own.iter().zip(0..).for_each(|(&k, at)| local[k] = at);
        let mut row_of = |k: u32| {
            if local[k as usize] == ABSENT {
                local[k as usize] = (own.len() + segment.borrowed.len()) as u32;
                segment.borrowed.push(k);
            }
            local[k as usize]
        };
        for supernode in members() {
            let (start, panels) = (segment.rows.len(), supernode.panels());
            segment.rows.extend(analysis.rows[supernode.rows.clone()].iter().map(|&k| row_of(k)));
            for (first, columns, _) in panels.shapes() {
                let values = supernode.values + panels.diagonal(first);
                segment.panels.push(Panel {
                    position: supernode.columns.start + first,
                    columns,
                    rows: start + first..segment.rows.len(),
                    values,
                });
            }
        }
        children.iter_mut().flat_map(|child| &mut child.borrowed).for_each(|row| *row = row_of(*row));
        own.iter()
            .copied()
            .chain(segment.borrowed.iter().map(|&k| k as usize))
            .for_each(|k| local[k] = ABSENT);
        segment.sources = own.into_iter().map(|k| analysis.order[k]).collect();
        let extent = segment.len() + children.iter().map(|child| child.extent).sum::<usize>();
        Self { children, extent, ..segment }
    }

    fn len(&self) -> usize {
        self.sources.len() + self.borrowed.len()
    }

    /// Notes where each block row is, if this segment starts at row `first` of the workspace.
    fn locate(&self, mut first: usize, places: &mut [u32]) {
        self.sources.iter().zip(first..).for_each(|(&row, at)| places[row as usize] = at as u32);
        first += self.len();
        for child in &self.children {
            child.locate(first, places);
            first += child.extent;
        }
    }

    /// Its own rows of `work`, and each child with all of its.
    fn split<'w>(&self, work: ViewMut<'w>) -> (ViewMut<'w>, Vec<(&Self, ViewMut<'w>)>) {
        let ((own, mut rest), mut children) = (work.split_rows(self.len()), Vec::new());
        for child in &self.children {
            let (rows, tail) = rest.split_rows(child.extent);
            children.push((child, rows));
            rest = tail;
        }
        (own, children)
    }

    fn load(&self, own: &mut ViewMut<'_>, block: &Block, columns: &[usize]) {
        let run = contiguous(columns);
        for (k, &i) in self.sources.iter().enumerate() {
            block.view().prefetch_row(self.sources.get(k + AHEAD).map_or(0, |&next| next as usize));
            let (from, to) = (block.row(i as usize), own.row_mut(k));
            match run.clone() {
                Some(run) => copy_row(to, &from[run]),
                None => to.iter_mut().zip(columns).for_each(|(to, &j)| *to = from[j]),
            }
        }
        own.slice_rows(self.sources.len()..self.len()).into_slice().fill(0.0);
    }

    fn substitute(&self, pass: Pass<'_>, own: &mut ViewMut<'_>) {
        let (Self { panels, rows, .. }, width) = (self, own.cols() / pass.parts);
        let segment = ViewMut::new(own.reborrow().into_slice(), pass.parts * self.len(), width);
        let substitution = Substitution { panels, rows, pass, segment };
        if pass.parts == 1 {
            dispatch(width, substitution)
        } else {
            dispatch(width, ComplexSubstitution(substitution))
        }
    }

    fn forward(&self, pass: Pass<'_>, work: ViewMut<'_>, block: &Block, columns: &[usize]) {
        let (mut own, children) = self.split(work);
        let children = in_parallel(children, |(child, mut work)| {
            child.forward(pass, work.reborrow(), block, columns);
            (child, work)
        });
        self.load(&mut own, block, columns);
        for (child, work) in children {
            for (k, &row) in child.borrowed.iter().enumerate() {
                let (sums, update) = (own.row_mut(row as usize), work.as_view().row(child.sources.len() + k));
                (0..sums.len()).for_each(|j| sums[j] += update[j]);
            }
        }
        self.substitute(pass, &mut own);
    }

    fn backward(&self, pass: Pass<'_>, work: ViewMut<'_>) {
        let (mut own, children) = self.split(work);
        self.substitute(pass, &mut own);
        in_parallel(children, |(child, mut work)| {
            for (k, &row) in child.borrowed.iter().enumerate() {
                copy_row(work.row_mut(child.sources.len() + k), own.as_view().row(row as usize));
            }
            child.backward(pass, work);
        });
    }
}

impl Layout {
    fn new(analysis: &Analysis) -> Self {
        let parts = Part::cut(analysis, |s| s.panels().stored() as f64, PART_SHARE, MIN_PART_ENTRIES);
        let mut places = vec![ABSENT; analysis.order.len()];
        let root = Segment::new(analysis, &parts, &mut places);
        root.locate(0, &mut places);
        Self { root, places }
    }
}

pub(super) struct Solver {
    layout: Arc<Layout>,
    /// The doubles in an entry.
    parts: usize,
    workspace: Buffer<f64>,
}

impl Solver {
    pub(super) fn new(analysis: &Analysis) -> Self {
        let layout = analysis.layout.get_or_init(|| Arc::new(Layout::new(analysis))).clone();
        Self { layout, parts: analysis.parts, workspace: Buffer::default() }
    }

    /// Overwrites the listed columns of `block` with their solutions, for the factored matrix or for its `adjoint`.
    pub(super) fn solve(&mut self, factor: &Factor, block: &mut Block, columns: &[usize], adjoint: bool) {
        let Layout { root, places } = &*self.layout;
        let (rows, parts, symmetry, cols) = (root.extent, self.parts, factor.symmetry, block.cols());
        let [forward, backward] = [true, false].map(|forward| {
            let is_partner = forward == adjoint;
            let triangle = &factor.triangles[if is_partner { symmetry.partner(0) } else { 0 }];
            Pass { triangle, parts, forward, conjugated: is_partner && symmetry == Symmetry::Symmetric }
        });
        // In this shape a real form has each complex row in one piece.
        block.reshape(places.len(), parts * cols);
        for columns in columns.chunks(PANEL) {
            let columns =
                &Vec::from_iter((0..parts).flat_map(|part| columns.iter().map(move |j| part * cols + j)));
            self.workspace.reserve(rows * columns.len());
            let mut work = ViewMut::new(&mut self.workspace, rows, columns.len());
            root.forward(forward, work.reborrow(), block, columns);
            root.backward(backward, work);
            let (solved, run) = (View::new(&self.workspace, rows, columns.len()), contiguous(columns));
            for_tasks(block.view_mut(), |rows, mut out| {
                let places = &places[rows];
                for (i, &place) in places.iter().enumerate() {
                    solved.prefetch_row(places.get(i + AHEAD).map_or(0, |&next| next as usize));
                    let (from, to) = (solved.row(place as usize), out.row_mut(i));
                    match run.clone() {
                        Some(run) => copy_row(&mut to[run], from),
                        None => columns.iter().zip(from).for_each(|(&j, &value)| to[j] = value),
                    }
                }
            });
        }
        block.reshape(parts * places.len(), cols);
    }
}
