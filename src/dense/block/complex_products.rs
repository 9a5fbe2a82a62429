//! Products of real forms with complex coefficients, which come as real forms too.
//!
//! The real kernels do the work, on twice the columns: for the real parts of the coefficients, and for the imaginary ones.

use super::simd::vectorized;
use super::{Block, Space, View, ViewMut, for_tasks, set_product};
use crate::dense::small::Small;
use crate::parallel::{chunks, task_ranges};

/// The usual widths get loops of a known length.
macro_rules! by_width {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        vectorized(
            #[inline(always)]
            || match $width {
                1 => $function(1, $($argument),*),
                4 => $function(4, $($argument),*),
                8 => $function(8, $($argument),*),
                width => $function(width, $($argument),*),
            },
        )
    };
}

/// `wide` = [y, −i·y].
#[inline(always)]
fn widen(width: usize, wide: &mut [f64], y: View<'_>) {
    for at in 0..y.rows() / 2 {
        let wide = &mut wide[4 * width * at..][..4 * width];
        let (real, imaginary) = (&y.row(2 * at)[..width], &y.row(2 * at + 1)[..width]);
        for j in 0..width {
            let (re, im) = (real[j], imaginary[j]);
            (wide[j], wide[width + j], wide[2 * width + j], wide[3 * width + j]) = (re, im, im, -re);
        }
    }
}

/// `out` = u + i·v, where `wide` is [u, v].
#[inline(always)]
fn fold(width: usize, out: &mut [f64], wide: &[f64]) {
    for at in 0..out.len() / (2 * width) {
        let (out, wide) = (&mut out[2 * width * at..][..2 * width], &wide[4 * width * at..][..4 * width]);
        for j in 0..width {
            (out[j], out[width + j]) = (wide[j] - wide[3 * width + j], wide[2 * width + j] + wide[width + j]);
        }
    }
}

/// `sum` += i·`x`.
#[inline(always)]
pub(super) fn add_turned(width: usize, sum: &mut [f64], x: &[f64]) {
    for at in 0..sum.len() / (2 * width) {
        let (sum, x) = (&mut sum[2 * width * at..][..2 * width], &x[2 * width * at..][..2 * width]);
        for j in 0..width {
            (sum[j], sum[width + j]) = (sum[j] - x[width + j], sum[width + j] + x[j]);
        }
    }
}

/// Single columns as real blocks of two, which have faster kernels. `None` for any others.
fn as_pairs<'x>(xs: &[View<'x>]) -> Option<Vec<View<'x>>> {
    xs.iter().map(|x| Some(View::new(x.as_vector()?, x.rows() / 2, 2))).collect()
}

impl Space {
    /// [x₁ x₂ …]ᴴ y.
    pub(crate) fn complex_gram_of(&self, xs: &[View<'_>], y: &Block) -> Small {
        let (height, width) = (xs.iter().map(View::cols).sum::<usize>(), y.cols());
        if let Some(pairs) = as_pairs(&[xs, &[y.view()]].concat()) {
            let sums = self.gram_of(&pairs[..xs.len()], pairs[xs.len()]);
            let (re, im) =
                (|i: usize| sums[(i, 0)] + sums[(i + 1, 1)], |i: usize| sums[(i - 1, 1)] - sums[(i, 0)]);
            return Small::from_fn(2 * height, 1, |i, _| if i % 2 == 0 { re(i) } else { im(i) });
        }
        let sums = self.sum(2 * height * width, task_ranges(y.rows()), |rows, sums| {
            let mut wide = Block::default();
            for chunk in chunks(rows) {
                wide.assign_widened(y.view().slice_rows(chunk.clone()));
                ViewMut::new(sums, height, 2 * width).add_grams(xs, chunk, wide.view());
            }
        });
        Small::copied(2 * height, width, &sums)
    }
}

impl Block {
    /// `self` = [y, −i·y].
    pub(crate) fn assign_widened(&mut self, y: View<'_>) {
        self.reshape(y.rows(), 2 * y.cols());
        by_width!(y.cols(), widen(self.as_mut_slice(), y));
    }

    /// `self` = u + i·v, where `wide` is [u, v].
    pub(crate) fn assign_folded(&mut self, wide: &Block) {
        self.reshape(wide.rows(), wide.cols() / 2);
        by_width!(self.cols().max(1), fold(self.as_mut_slice(), wide.as_slice()));
    }

    /// `self` += i·`x`.
    pub(crate) fn add_times_i(&mut self, x: &Block) {
        let width = x.cols().max(1);
        for_tasks(self.view_mut(), |rows, part| {
            by_width!(width, add_turned(part.into_slice(), &x.as_slice()[x.cols() * rows.start..]))
        });
    }

    /// `self` ← `self` · `square` + [x₁ x₂ …] c, in one pass.
    pub(crate) fn complex_update(&mut self, square: &Small, xs: &[View<'_>], c: &Small) {
        if let Some(pairs) = as_pairs(xs).filter(|_| self.cols() == 1) {
            let (rows, turned) = (self.rows(), |c: &Small| {
                Small::from_fn(c.rows(), 2, |i, j| if i % 2 > j { -1.0 } else { 1.0 } * c[(i ^ j, 0)])
            });
            self.reshape(rows / 2, 2);
            if square[(1, 0)] != 0.0 {
                self.transform(&turned(square));
            } else if square[(0, 0)] != 1.0 {
                self.scale(square[(0, 0)]);
            }
            self.add_products(&pairs, &turned(c));
            return self.reshape(rows, 1);
        }
        let (width, square, c) = (self.cols(), square.side_by_side(), c.side_by_side());
        for_tasks(self.view_mut(), |rows, mut part| {
            let mut wide = Block::default();
            for chunk in chunks(rows.clone()) {
                let own = part.slice_rows(chunk.start - rows.start..chunk.end - rows.start);
                wide.reshape(chunk.len(), 2 * width);
                set_product(wide.view_mut(), own.as_view(), square.view());
                wide.view_mut().add_products(xs, chunk, c.view());
                by_width!(width, fold(own.into_slice(), wide.as_slice()));
            }
        });
    }

    /// The real forms `xs` side by side, with each column followed by i times it.
    pub(crate) fn spread_beside(rows: usize, xs: &[View<'_>]) -> Block {
        let mut both = Block::zeros(rows, 2 * xs.iter().map(View::cols).sum::<usize>());
        both.update_rows(|i, row| {
            let (sign, mut pairs) = (if i % 2 == 0 { -1.0 } else { 1.0 }, row.as_chunks_mut().0.iter_mut());
            for x in xs {
                for (j, pair) in pairs.by_ref().take(x.cols()).enumerate() {
                    *pair = [x.row(i)[j], sign * x.row(i ^ 1)[j]];
                }
            }
        });
        both
    }
}
