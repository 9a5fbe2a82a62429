//! Triangular solves with a supernodal factor on a row-major block, parallel over subtrees.
//!
//! The tree is cut into a top and a few parts below it. Each part works in a segment of its own,
//! which holds its rows and a private copy of the top rows that it touches.

use super::Analysis;
use crate::Block;
use crate::block::simd::{AHEAD, Kernel, Lanes, dispatch};
use crate::block::{View, ViewMut, copy_row, for_tasks};
use crate::buffer::{Buffer, prefetch};
use crate::parallel::in_turn;
use pulp::Simd;
use std::ops::Range;

/// No part has more than one of these shares of the factor. Smaller parts balance better, and leave
/// more to the top, which one thread does alone.
const PART_SHARES: [f64; 3] = [0.12, 0.22, 0.4];
/// A factor smaller than this is one part.
const MIN_PART_ENTRIES: f64 = 5e4;
/// How many entries of the factor ahead it is asked for, at the least.
const PREFETCHED: usize = 512;
/// Columns solved in one pass over the factor.
const PANEL: usize = 24;

/// A panel of a supernode.
struct Panel {
    columns: usize,
    /// Its rows, own columns first, in [`Part::rows`].
    rows: Range<usize>,
    /// Where its column-major block starts in the factor.
    values: usize,
}

#[derive(Default)]
struct Part {
    panels: Vec<Panel>,
    /// Row numbers within the segment.
    rows: Vec<u32>,
    /// The block row behind each own row of the segment.
    sources: Vec<u32>,
    /// The row of the top's segment behind each further row.
    borrowed: Vec<u32>,
}

impl Part {
    fn len(&self) -> usize {
        self.sources.len() + self.borrowed.len()
    }

    fn load(&self, segment: &mut ViewMut<'_>, block: &Block, columns: &[usize]) {
        let run = contiguous(columns);
        for (k, &i) in self.sources.iter().enumerate() {
            block.view().prefetch_row(self.sources.get(k + AHEAD).map_or(0, |&next| next as usize));
            let (from, to) = (block.row(i as usize), segment.row_mut(k));
            match run.clone() {
                Some(run) => copy_row(to, &from[run]),
                None => to.iter_mut().zip(columns).for_each(|(to, &j)| *to = from[j]),
            }
        }
        (self.sources.len()..self.len()).for_each(|k| segment.row_mut(k).fill(0.0));
    }

    fn substitute(&self, factor: &[f64], segment: &mut ViewMut<'_>, forward: bool) {
        dispatch(segment.cols(), Substitution { part: self, factor, segment: segment.reborrow(), forward });
    }
}

fn contiguous(columns: &[usize]) -> Option<Range<usize>> {
    columns.is_sorted_by(|a, b| a + 1 == *b).then(|| columns[0]..columns[0] + columns.len())
}

pub(super) struct Solver {
    top: Part,
    parts: Vec<Part>,
    /// Where each block row is in the workspace, which holds the top's segment and then the parts'.
    places: Vec<u32>,
    workspace: Buffer<f64>,
}

/// The time of a solve on two threads and on four. The true count must not enter, or it would change the bits.
fn time_of_cut(analysis: &Analysis, top: &[usize], parts: &[Vec<usize>]) -> f64 {
    let size = |s: &usize| {
        analysis.supernodes.get(s + 1).map_or(analysis.stored, |next| next.values)
            - analysis.supernodes[*s].values
    };
    let weight = |members: &[usize]| members.iter().map(size).sum::<usize>();
    let time = |threads: usize| {
        let mut loads = vec![0; threads];
        for part in parts {
            *loads.iter_mut().min().unwrap_or(&mut 0) += weight(part);
        }
        (weight(top) + loads.into_iter().max().unwrap_or(0)) as f64
    };
    2.0 * time(2) + time(4)
}

impl Solver {
    pub(super) fn new(analysis: &Analysis) -> Self {
        const ABSENT: u32 = u32::MAX;
        let (n, columns) = (analysis.order.len(), |s: usize| analysis.supernodes[s].columns.clone());
        let (mut places, mut used) = (vec![0; n], 0);
        let mut local = vec![ABSENT; n];
        let mut build = |members: Vec<usize>| {
            let mut part = Part::default();
            for k in members.iter().flat_map(|&s| columns(s)) {
                local[k] = part.sources.len() as u32;
                places[analysis.order[k] as usize] = (used + part.sources.len()) as u32;
                part.sources.push(analysis.order[k]);
            }
            let mut touched: Vec<usize> = members.iter().flat_map(|&s| columns(s)).collect();
            for supernode in members.into_iter().map(|s| &analysis.supernodes[s]) {
                let start = part.rows.len();
                for k in analysis.rows[supernode.rows.clone()].iter().map(|&k| k as usize) {
                    if local[k] == ABSENT {
                        local[k] = part.len() as u32;
                        part.borrowed.push(places[analysis.order[k] as usize]);
                        touched.push(k);
                    }
                    part.rows.push(local[k]);
                }
                let panels = supernode.panels();
                for (first, columns, _) in panels.shapes() {
                    let values = supernode.values + panels.diagonal(first);
                    part.panels.push(Panel { columns, rows: start + first..part.rows.len(), values });
                }
            }
            touched.into_iter().for_each(|k| local[k] = ABSENT);
            used += part.len();
            part
        };
        let weights = analysis.subtree_sums(|supernode| supernode.panels().stored() as f64);
        let cuts = PART_SHARES
            .map(|share| analysis.cut(&weights, (share * analysis.stored as f64).max(MIN_PART_ENTRIES)));
        let times = cuts.each_ref().map(|(top, parts)| time_of_cut(analysis, top, parts));
        let (top, parts) = cuts.into_iter().nth(crate::small::ascending(&times)[0]).unwrap_or_default();
        let top = build(top);
        let parts = parts.into_iter().map(build).collect();
        Self { top, parts, places, workspace: Buffer::default() }
    }

    /// Overwrites the listed columns of `block` with their solutions.
    pub(super) fn solve(&mut self, factor: &[f64], block: &mut Block, columns: &[usize]) {
        let rows = self.top.len() + self.parts.iter().map(Part::len).sum::<usize>();
        for columns in columns.chunks(PANEL) {
            self.workspace.reserve(rows * columns.len());
            let (mut top, mut rest) =
                ViewMut::new(&mut self.workspace, rows, columns.len()).split_rows(self.top.len());
            let mut segments = Vec::new();
            for part in &self.parts {
                let (segment, tail) = rest.split_rows(part.len());
                segments.push((part, segment));
                rest = tail;
            }
            let segments = in_turn(segments, |(part, mut segment)| {
                part.load(&mut segment, block, columns);
                part.substitute(factor, &mut segment, true);
                (part, segment)
            });
            self.top.load(&mut top, block, columns);
            for (part, segment) in &segments {
                for (k, &row) in part.borrowed.iter().enumerate() {
                    let update = segment.as_view().row(part.sources.len() + k);
                    top.row_mut(row as usize).iter_mut().zip(update).for_each(|(sum, update)| *sum += update);
                }
            }
            self.top.substitute(factor, &mut top, true);
            self.top.substitute(factor, &mut top, false);
            in_turn(segments, |(part, mut segment)| {
                for (k, &row) in part.borrowed.iter().enumerate() {
                    segment.row_mut(part.sources.len() + k).copy_from_slice(top.as_view().row(row as usize));
                }
                part.substitute(factor, &mut segment, false);
            });
            let (solved, run) = (View::new(&self.workspace, rows, columns.len()), contiguous(columns));
            for_tasks(block.view_mut(), |rows, mut out| {
                let places = &self.places[rows];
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
    }
}

/// Forward substitution with L, or backward with Lᵀ, over the supernodes of a part.
struct Substitution<'a> {
    part: &'a Part,
    factor: &'a [f64],
    segment: ViewMut<'a>,
    forward: bool,
}

/// Substitutes `M` columns of a supernode, from its column `first`, in registers.
#[inline(always)]
fn substitute_tile<S: Simd, const N: usize, const M: usize>(
    lanes: Lanes<f64, S, N>,
    (block, rows): (&[f64], &[u32]),
    first: usize,
    work: &mut ViewMut<'_>,
    forward: bool,
) {
    let (own, below) = (rows[first] as usize, &rows[first + M..]);
    let (mut heads, mut tails, mut x) = ([&block[..0]; M], [&block[..0]; M], [lanes.zero(); M]);
    for j in 0..M {
        (heads[j], tails[j]) = block[(first + j) * rows.len() + first..][..M + below.len()].split_at(M);
    }
    // Hardware cannot foresee short columns, least of all backwards. So each row of this tile asks for as
    // much of a later one.
    let (start, reach) = (block.as_ptr().wrapping_add(first * rows.len()), (M * rows.len()).max(PREFETCHED));
    let later = if forward { start.wrapping_add(reach) } else { start.wrapping_sub(reach) };
    for line in 0..(M * (first + M)).div_ceil(8).min(M) {
        prefetch(later.wrapping_add(M * below.len() + 8 * line));
    }
    if forward {
        for j in 0..M {
            let mut sum = lanes.zero();
            for k in 0..j {
                sum = x[k].mul_add(lanes.splat(heads[k][j]), sum);
            }
            x[j] = (lanes.load(work.as_view(), own + j) - sum) * lanes.splat(heads[j][j].abs());
            lanes.store(work, own + j, x[j]);
        }
        for (at, &row) in below.iter().enumerate() {
            prefetch(later.wrapping_add(M * at));
            let mut sum = lanes.zero();
            for j in 0..M {
                sum = x[j].mul_add(lanes.splat(tails[j][at]), sum);
            }
            lanes.store(work, row as usize, lanes.load(work.as_view(), row as usize) - sum);
        }
    } else {
        for (at, &row) in below.iter().enumerate() {
            prefetch(later.wrapping_add(M * at));
            let known = lanes.load(work.as_view(), row as usize);
            for j in 0..M {
                x[j] = known.mul_add(lanes.splat(tails[j][at]), x[j]);
            }
        }
        for j in (0..M).rev() {
            for k in j + 1..M {
                x[j] = x[k].mul_add(lanes.splat(heads[j][k]), x[j]);
            }
            // The diagonal holds sign / lⱼⱼ.
            x[j] = lanes.load(work.as_view(), own + j) * lanes.splat(heads[j][j])
                - x[j] * lanes.splat(heads[j][j].abs());
            lanes.store(work, own + j, x[j]);
        }
    }
}

impl Kernel<f64> for Substitution<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (part, forward, mut work) = (self.part, self.forward, self.segment.reborrow());
        let count = part.panels.len();
        for step in 0..count {
            let node = &part.panels[if forward { step } else { count - 1 - step }];
            let rows = &part.rows[node.rows.clone()];
            let block = (&self.factor[node.values..][..rows.len() * node.columns], rows);
            let mut left = node.columns;
            while left > 0 {
                let width = if N == 1 && left >= 8 { 8 } else { left.min(4) };
                let first = if forward { node.columns - left } else { left - width };
                match width {
                    1 => substitute_tile::<S, N, 1>(lanes, block, first, &mut work, forward),
                    2 => substitute_tile::<S, N, 2>(lanes, block, first, &mut work, forward),
                    3 => substitute_tile::<S, N, 3>(lanes, block, first, &mut work, forward),
                    8 if N == 1 => substitute_tile::<S, N, 8>(lanes, block, first, &mut work, forward),
                    _ => substitute_tile::<S, N, 4>(lanes, block, first, &mut work, forward),
                }
                left -= width;
            }
        }
    }
}
