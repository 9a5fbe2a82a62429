//! Products of blocks of two columns. A row would fill half a register, so registers run along the rows.

use super::simd::vectorized;
use super::{View, ViewMut};

/// Two registers of AVX2, and four rows.
const GROUP: usize = 8;

/// The entries, if they are whole groups of rows of two that follow each other.
fn groups(view: View<'_>) -> Option<&[[f64; GROUP]]> {
    let len = 2 * view.rows;
    (view.cols == 2 && view.stride == 2 && len.is_multiple_of(GROUP)).then(|| view.data[..len].as_chunks().0)
}

/// `out += xᵀ y`. Returns false, and does nothing, for blocks of another layout.
pub(super) fn add_gram(out: &mut ViewMut<'_>, x: View<'_>, y: View<'_>) -> bool {
    let (Some(x), Some(y)) = (groups(x), groups(y)) else { return false };
    let [straight, crossed] = vectorized(
        #[inline(always)]
        || {
            let (y, mut straight, mut crossed) = (&y[..x.len()], [0.0; GROUP], [0.0; GROUP]);
            for at in 0..x.len() {
                for lane in 0..GROUP {
                    straight[lane] += x[at][lane] * y[at][lane];
                }
                for lane in 0..GROUP {
                    crossed[lane] += x[at][lane] * y[at][lane ^ 1];
                }
            }
            [straight, crossed]
        },
    );
    for i in 0..2 {
        let total = |sums: [f64; GROUP]| (sums[i] + sums[i + 2]) + (sums[i + 4] + sums[i + 6]);
        let row = out.row_mut(i);
        (row[i], row[1 - i]) = (row[i] + total(straight), row[1 - i] + total(crossed));
    }
    true
}

/// `out += x · c`, likewise.
pub(super) fn add_product(out: &mut ViewMut<'_>, x: View<'_>, c: View<'_>) -> bool {
    let (Some(x), Some(_)) = (groups(x), groups(out.as_view())) else { return false };
    let (out, c) = (&mut out.data.as_chunks_mut::<GROUP>().0[..x.len()], [c.row(0), c.row(1)]);
    let (straight, crossed) = ([c[0][0], c[1][1]], [c[1][0], c[0][1]]);
    vectorized(
        #[inline(always)]
        || {
            for at in 0..x.len() {
                let (x, mut sum) = (x[at], out[at]);
                for lane in 0..GROUP {
                    sum[lane] += x[lane] * straight[lane % 2] + x[lane ^ 1] * crossed[lane % 2];
                }
                out[at] = sum;
            }
        },
    );
    true
}
