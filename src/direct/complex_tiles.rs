//! The kernel of the triangular solves with a complex factor, on the real form of a block.

use super::pivoting::Turn;
use super::substitution::{PREFETCHED, Pass, Substitution};
use crate::buffer::prefetch;
use crate::dense::ViewMut;
use crate::dense::simd::{Kernel, Lanes, Pack};
use pulp::Simd;

pub(super) struct ComplexSubstitution<'a>(pub(super) Substitution<'a>);

/// The real and the imaginary parts of a row.
type Row<S, const N: usize> = [Pack<f64, S, N>; 2];

#[inline(always)]
fn load<S: Simd, const N: usize>(lanes: Lanes<f64, S, N>, work: &ViewMut<'_>, i: usize) -> Row<S, N> {
    [lanes.load(work.as_view(), 2 * i), lanes.load(work.as_view(), 2 * i + 1)]
}

#[inline(always)]
fn store<S: Simd, const N: usize>(lanes: Lanes<f64, S, N>, work: &mut ViewMut<'_>, i: usize, row: Row<S, N>) {
    lanes.store(work, 2 * i, row[0]);
    lanes.store(work, 2 * i + 1, row[1]);
}

/// `sign` · i · `x`.
#[inline(always)]
fn times_i<S: Simd, const N: usize>(lanes: Lanes<f64, S, N>, x: Row<S, N>, sign: f64) -> Row<S, N> {
    [x[1] * lanes.splat(-sign), x[0] * lanes.splat(sign)]
}

/// `sum` + `factor` · `x`.
#[inline(always)]
fn add<S: Simd, const N: usize>(
    lanes: Lanes<f64, S, N>,
    sum: Row<S, N>,
    factor: f64,
    x: Row<S, N>,
) -> Row<S, N> {
    [x[0].mul_add(lanes.splat(factor), sum[0]), x[1].mul_add(lanes.splat(factor), sum[1])]
}

/// `sum` + (re + i·im) · `x`.
#[inline(always)]
fn add_complex<S: Simd, const N: usize>(
    lanes: Lanes<f64, S, N>,
    sum: Row<S, N>,
    re: f64,
    im: f64,
    x: Row<S, N>,
) -> Row<S, N> {
    add(lanes, add(lanes, sum, re, x), im, times_i(lanes, x, 1.0))
}

/// Substitutes `M` columns of a supernode, from its column `first`, in registers.
#[inline(always)]
fn substitute_tile<S: Simd, const N: usize, const M: usize>(
    lanes: Lanes<f64, S, N>,
    (block, rows): (&[[f64; 2]], &[u32]),
    first: usize,
    work: &mut ViewMut<'_>,
    Pass { forward, conjugated, .. }: Pass<'_>,
) {
    let (own, below, zero) = (rows[first] as usize, &rows[first + M..], [lanes.zero(); 2]);
    let (mut heads, mut tails, mut x) = ([&block[..0]; M], [&block[..0]; M], [zero; M]);
    for j in 0..M {
        (heads[j], tails[j]) = block[(first + j) * rows.len() + first..][..M + below.len()].split_at(M);
    }
    let (start, reach) =
        (block.as_ptr().wrapping_add(first * rows.len()), (M * rows.len()).max(PREFETCHED / 2));
    let later = if forward { start.wrapping_add(reach) } else { start.wrapping_sub(reach) };
    for line in 0..(M * (first + M)).div_ceil(4).min(M) {
        prefetch(later.wrapping_add(M * below.len() + 4 * line));
    }
    // Of the imaginary parts, as this pass takes them.
    let sign = if forward == conjugated { -1.0 } else { 1.0 };
    if forward {
        for j in 0..M {
            let mut rest = load(lanes, work, own + j);
            for k in 0..j {
                rest = add_complex(lanes, rest, -heads[k][j][0], -sign * heads[k][j][1], x[k]);
            }
            let [re, im] = heads[j][j];
            x[j] = add_complex(lanes, zero, re.abs(), sign * re.signum() * im, rest);
            store(lanes, work, own + j, x[j]);
        }
        for (at, &row) in below.iter().enumerate() {
            prefetch(later.wrapping_add(M * at));
            let (mut plain, mut turned) = (zero, zero);
            for j in 0..M {
                plain = add(lanes, plain, tails[j][at][0], x[j]);
                turned = add(lanes, turned, tails[j][at][1], x[j]);
            }
            let old = load(lanes, work, row as usize);
            let re = turned[1].mul_add(lanes.splat(sign), old[0] - plain[0]);
            let im = old[1] - turned[0].mul_add(lanes.splat(sign), plain[1]);
            store(lanes, work, row as usize, [re, im]);
        }
    } else {
        for (at, &row) in below.iter().enumerate() {
            prefetch(later.wrapping_add(M * at));
            let known = load(lanes, work, row as usize);
            let turned = times_i(lanes, known, sign);
            for j in 0..M {
                x[j] = add(lanes, add(lanes, x[j], tails[j][at][0], known), tails[j][at][1], turned);
            }
        }
        for j in (0..M).rev() {
            for k in j + 1..M {
                x[j] = add_complex(lanes, x[j], heads[j][k][0], sign * heads[j][k][1], x[k]);
            }
            // The diagonal holds sign / lⱼⱼ.
            let [re, im] = heads[j][j];
            let rest = add(lanes, load(lanes, work, own + j), -re.signum(), x[j]);
            x[j] = add_complex(lanes, zero, re, sign * im, rest);
            store(lanes, work, own + j, x[j]);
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
        let (p, q, sin) = (rows[p] as usize, rows[q] as usize, if forward { sin } else { -sin });
        let (x, y, zero) = (load(lanes, work, p), load(lanes, work, q), [lanes.zero(); 2]);
        store(lanes, work, p, add_complex(lanes, add(lanes, zero, cos, x), -sin.re, -sin.im, y));
        store(lanes, work, q, add_complex(lanes, add(lanes, zero, cos, y), sin.re, -sin.im, x));
    }
}

impl Kernel<f64> for ComplexSubstitution<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let pass = self.0.pass;
        for step in 0..self.0.panels.len() {
            let (entries, rows, turns, columns) = self.0.panel(step);
            let (block, mut work) = ((entries.as_chunks().0, rows), self.0.segment.reborrow());
            if pass.forward {
                turn_rows(lanes, turns, rows, &mut work, true);
            }
            let mut left = columns;
            while left > 0 {
                let width = if N == 1 && left >= 4 { 4 } else { left.min(2) };
                let first = if pass.forward { columns - left } else { left - width };
                match width {
                    1 => substitute_tile::<S, N, 1>(lanes, block, first, &mut work, pass),
                    4 if N == 1 => substitute_tile::<S, N, 4>(lanes, block, first, &mut work, pass),
                    _ => substitute_tile::<S, N, 2>(lanes, block, first, &mut work, pass),
                }
                left -= width;
            }
            if !pass.forward {
                turn_rows(lanes, turns, rows, &mut work, false);
            }
        }
    }
}
