//! Products of single columns, with registers along the rows.

use super::simd::vectorized;
use super::{View, ViewMut};

/// Two registers of AVX2.
const LANES: usize = 8;
/// Memory serves so many columns at once faster than one after the other.
pub(super) const STREAMS: usize = 4;

/// The product of each x with `y`.
#[inline(always)]
fn dots<const N: usize>(xs: [&[f64]; N], y: &[f64]) -> [f64; N] {
    let (whole, mut sums) = (y.as_chunks::<LANES>().0, [[0.0; LANES]; N]);
    let groups = xs.map(|x| &x.as_chunks::<LANES>().0[..whole.len()]);
    for (at, y) in whole.iter().enumerate() {
        for k in 0..N {
            for lane in 0..LANES {
                sums[k][lane] += groups[k][at][lane] * y[lane];
            }
        }
    }
    let mut totals = [0.0; N];
    for k in 0..N {
        sums[k].iter().for_each(|sum| totals[k] += sum);
        (LANES * whole.len()..y.len()).for_each(|at| totals[k] += xs[k][at] * y[at]);
    }
    totals
}

/// `out += [x₁ x₂ …]ᵀ y`. Returns false, and does nothing, for blocks of another layout.
pub(super) fn add_grams<const N: usize>(out: &mut ViewMut<'_>, xs: [View<'_>; N], y: View<'_>) -> bool {
    let (Some(y), true) = (y.as_vector(), xs.iter().all(|x| x.as_vector().is_some())) else { return false };
    let totals = vectorized(
        #[inline(always)]
        || dots(xs.map(|x| &x.data[..y.len()]), y),
    );
    (0..N).for_each(|k| out.row_mut(k)[0] += totals[k]);
    true
}

#[inline(always)]
fn scale_into(out: &mut [f64], x: &[f64], factor: f64, accumulate: bool) {
    let x = &x[..out.len()];
    for at in 0..out.len() {
        out[at] = factor * x[at] + if accumulate { out[at] } else { 0.0 };
    }
}

/// `out (+)= x · c`, likewise.
pub(super) fn product(out: &mut ViewMut<'_>, x: View<'_>, c: View<'_>, accumulate: bool) -> bool {
    let (Some(x), Some(_)) = (x.as_vector(), out.as_view().as_vector()) else { return false };
    vectorized(
        #[inline(always)]
        || scale_into(&mut out.data[..x.len()], x, c.row(0)[0], accumulate),
    );
    true
}

/// `out += [x₁ x₂ …] c`, likewise.
pub(super) fn add_products(out: &mut ViewMut<'_>, xs: [View<'_>; STREAMS], c: View<'_>) -> bool {
    if out.as_view().as_vector().is_none() || xs.iter().any(|x| x.as_vector().is_none()) {
        return false;
    }
    let out = &mut out.data[..xs[0].rows()];
    let ([w, x, y, z], c) = (xs.map(|x| &x.data[..out.len()]), [0, 1, 2, 3].map(|k| c.row(k)[0]));
    vectorized(
        #[inline(always)]
        || {
            let (w, x, y, z) = (&w[..out.len()], &x[..out.len()], &y[..out.len()], &z[..out.len()]);
            for at in 0..out.len() {
                out[at] += (c[0] * w[at] + c[1] * x[at]) + (c[2] * y[at] + c[3] * z[at]);
            }
        },
    );
    true
}

/// `out += x · c` for a single column, and an `x` of any width. Returns false, and does nothing, for other blocks.
pub(super) fn add_row_dots(out: &mut ViewMut<'_>, x: View<'_>, c: View<'_>) -> bool {
    let (Some(c), Some(_), true) = (c.as_vector(), out.as_view().as_vector(), x.cols() >= STREAMS) else {
        return false;
    };
    let (whole, rest) = c.as_chunks::<STREAMS>();
    vectorized(
        #[inline(always)]
        || {
            for (i, out) in out.data[..x.rows()].iter_mut().enumerate() {
                let ((row, last), mut sums) = (x.row(i).as_chunks::<STREAMS>(), [0.0; STREAMS]);
                for (row, c) in row.iter().zip(whole) {
                    (0..STREAMS).for_each(|lane| sums[lane] += row[lane] * c[lane]);
                }
                let rest: f64 = last.iter().zip(rest).map(|(x, c)| x * c).sum();
                *out += (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest;
            }
        },
    );
    true
}
