//! The dense multiply kernel for a chunk of rows: one register tile serves Gram matrices and
//! updates alike.

use super::simd::{Kernel, Lanes, dispatch};
use super::{View, ViewMut, pairs, vectors};
use crate::buffer::prefetch;
use pulp::Simd;

/// `out (+)= left · right`, where `left`'s entry (i, k) is at `i * row_step + k * inner_step`.
struct Multiply<'a> {
    out: ViewMut<'a>,
    left: &'a [f64],
    row_step: usize,
    inner_step: usize,
    right: View<'a>,
    accumulate: bool,
    /// Where in `left` the next chunk of rows will be, if the caller goes on down the block.
    ahead: usize,
}

impl Multiply<'_> {
    /// Computes rows from `first` in tiles of `M`, and returns the first row left over.
    #[inline(always)]
    fn tiles<S: Simd, const N: usize, const M: usize, const WHOLE: bool>(
        &mut self,
        lanes: Lanes<f64, S, N>,
        mut first: usize,
    ) -> usize {
        let (left, right, row_step, inner_step) = (self.left, self.right, self.row_step, self.inner_step);
        let (ahead, mut out) = (self.ahead, self.out.reborrow());
        while first + M <= out.rows {
            let mut tile = [lanes.zero(); M];
            let last = (first + M - 1) * row_step + right.rows.saturating_sub(1) * inner_step;
            assert!(right.rows == 0 || last < left.len());
            for k in 0..right.rows {
                let row = lanes.load_known::<WHOLE>(right, k);
                // Tiles read across rows, which hardware prefetchers follow badly. So each step, using
                // up M entries of this chunk, asks for as many of the next.
                prefetch(left.as_ptr().wrapping_add(ahead + first * right.rows + k * M));
                for (i, sum) in tile.iter_mut().enumerate() {
                    // SAFETY: the index grows with i and k, and its largest value was checked.
                    let entry = unsafe { *left.get_unchecked((first + i) * row_step + k * inner_step) };
                    *sum = lanes.splat(entry).mul_add(row, *sum);
                }
            }
            for (i, &sum) in tile.iter().enumerate() {
                let sum = if self.accumulate { sum + lanes.load(out.as_view(), first + i) } else { sum };
                lanes.store(&mut out, first + i, sum);
            }
            first += M;
        }
        first
    }
}

impl Kernel<f64> for Multiply<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let mut done = 0;
        // The tile, one row of `right` and one broadcast must all stay in registers.
        if 9 * N < S::REGISTER_COUNT {
            done = self.tiles::<S, N, 8, false>(lanes, done);
        }
        if N == 2 && S::REGISTER_COUNT == 16 && self.out.rows >= 12 {
            done = self.tiles::<S, N, 6, false>(lanes, done);
        }
        // In AVX2 the mask takes a register too, and the widest tile leaves it none.
        if 5 * N + 1 < S::REGISTER_COUNT {
            done = self.tiles::<S, N, 4, false>(lanes, done);
        } else if lanes.is_whole() {
            done = self.tiles::<S, N, 4, true>(lanes, done);
        } else {
            done = self.tiles::<S, N, 3, false>(lanes, done);
        }
        done = self.tiles::<S, N, 2, false>(lanes, done);
        self.tiles::<S, N, 1, false>(lanes, done);
    }
}

fn product(mut out: ViewMut<'_>, x: View<'_>, c: View<'_>, accumulate: bool) {
    assert_eq!((out.rows, out.cols, x.cols), (x.rows, c.cols, c.rows));
    if vectors::product(&mut out, x, c, accumulate) {
        return;
    }
    let kernel = Multiply {
        out,
        left: x.data,
        row_step: x.stride,
        inner_step: 1,
        right: c,
        accumulate,
        ahead: x.rows * x.stride,
    };
    dispatch(c.cols, kernel);
}

/// `out = x · c`.
pub(crate) fn set_product(out: ViewMut<'_>, x: View<'_>, c: View<'_>) {
    product(out, x, c, false);
}

/// `out += x · c`.
pub(crate) fn add_product(mut out: ViewMut<'_>, x: View<'_>, c: View<'_>) {
    if !pairs::add_product(&mut out, x, c) && !vectors::add_row_dots(&mut out, x, c) {
        product(out, x, c, true);
    }
}

/// `out += xᵀ y`.
pub(crate) fn add_gram(mut out: ViewMut<'_>, x: View<'_>, y: View<'_>) {
    assert_eq!((out.rows, out.cols, x.rows), (x.cols, y.cols, y.rows));
    if pairs::add_gram(&mut out, x, y) || vectors::add_grams(&mut out, [x], y) {
        return;
    }
    // Registers lie along the rows of the right factor, so a single column is better on the left.
    let (out, x, y) = match out.as_view().as_vector() {
        Some(_) => (ViewMut::new(&mut out.data[..x.cols], 1, x.cols), y, x),
        None => (out, x, y),
    };
    let kernel = Multiply {
        out,
        left: x.data,
        row_step: 1,
        inner_step: x.stride,
        right: y,
        accumulate: true,
        ahead: x.rows * x.stride,
    };
    dispatch(y.cols, kernel);
}
