//! The kernel of the triangular solves.

use super::layout::Panel;
use super::numeric::Triangle;
use super::pivoting::Turn;
use crate::buffer::prefetch;
use crate::dense::ViewMut;
use crate::dense::simd::{Kernel, Lanes};
use pulp::Simd;

/// How many entries of the factor ahead it is asked for, at the least.
pub(super) const PREFETCHED: usize = 512;

/// Forward substitution with a triangle, or backward with its adjoint.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub(super) triangle: &'a Triangle,
    /// The doubles in an entry.
    pub(super) parts: usize,
    pub(super) forward: bool,
    /// Whether the stored entries stand for their conjugates.
    pub(super) conjugated: bool,
}

/// A pass over some panels.
pub(super) struct Substitution<'a> {
    pub(super) panels: &'a [Panel],
    pub(super) rows: &'a [u32],
    pub(super) pass: Pass<'a>,
    pub(super) segment: ViewMut<'a>,
}

impl<'a> Substitution<'a> {
    /// The entries, the rows and the turns of the panel that has its turn at this `step`, and its columns.
    #[inline(always)]
    pub(super) fn panel(&self, step: usize) -> (&'a [f64], &'a [u32], &'a [Turn], usize) {
        let Pass { triangle, parts, forward, .. } = self.pass;
        let node = &self.panels[if forward { step } else { self.panels.len() - 1 - step }];
        let rows = &self.rows[node.rows.clone()];
        let entries = &triangle.panels[parts * node.values..][..parts * rows.len() * node.columns];
        (entries, rows, triangle.turns.get(node.position).map_or(&[][..], Vec::as_slice), node.columns)
    }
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

/// Applies a panel's turns to its own `rows`, or undoes them.
#[inline(always)]
fn turn_rows<S: Simd, const N: usize>(
    lanes: Lanes<f64, S, N>,
    turns: &[Turn],
    rows: &[u32],
    work: &mut ViewMut<'_>,
    forward: bool,
) {
    for at in 0..turns.len() {
        let Turn { rows: [p, q], cos, sin } = turns[if forward { at } else { turns.len() - 1 - at }];
        let (p, q) = (rows[p] as usize, rows[q] as usize);
        let (cos, sin) = (lanes.splat(cos), lanes.splat(if forward { sin.re } else { -sin.re }));
        let (x, y) = (lanes.load(work.as_view(), p), lanes.load(work.as_view(), q));
        lanes.store(work, p, cos * x - sin * y);
        lanes.store(work, q, sin * x + cos * y);
    }
}

impl Kernel<f64> for Substitution<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let forward = self.pass.forward;
        for step in 0..self.panels.len() {
            let (entries, rows, turns, columns) = self.panel(step);
            let (block, mut work) = ((entries, rows), self.segment.reborrow());
            if forward {
                turn_rows(lanes, turns, rows, &mut work, true);
            }
            let mut left = columns;
            while left > 0 {
                let width = if N == 1 && left >= 8 { 8 } else { left.min(4) };
                let first = if forward { columns - left } else { left - width };
                match width {
                    1 => substitute_tile::<S, N, 1>(lanes, block, first, &mut work, forward),
                    2 => substitute_tile::<S, N, 2>(lanes, block, first, &mut work, forward),
                    3 => substitute_tile::<S, N, 3>(lanes, block, first, &mut work, forward),
                    8 if N == 1 => substitute_tile::<S, N, 8>(lanes, block, first, &mut work, forward),
                    _ => substitute_tile::<S, N, 4>(lanes, block, first, &mut work, forward),
                }
                left -= width;
            }
            if !forward {
                turn_rows(lanes, turns, rows, &mut work, false);
            }
        }
    }
}
