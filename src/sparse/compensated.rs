//! A sparse product without cancellation errors.

use super::csr::Csr;
use crate::Block;
use crate::dense::for_tasks;
use crate::dense::simd::over_rows;
use std::borrow::Cow;

impl Csr {
    /// Writes `self · x`, as if in twice the precision (Ogita, Rump and Oishi, 2005). Collective.
    pub(crate) fn compensated_product(&self, x: &Block, product: &mut Block) {
        const LANES: usize = 8;
        product.reshape(self.rows(), x.cols());
        for first in (0..x.cols()).step_by(LANES) {
            let width = LANES.min(x.cols() - first);
            let padded = || x.select((first..first + LANES).map(|j| j.min(x.cols() - 1)));
            let panel = if x.cols() == LANES { Cow::Borrowed(x) } else { Cow::Owned(padded()) };
            let ghosts = self.pattern.fetch(panel.view());
            let (own, ghosts) = (panel.as_slice().as_chunks::<LANES>().0, ghosts.as_chunks::<LANES>().0);
            for_tasks(product.view_mut().slice_cols(first..first + width), |rows, mut out| {
                over_rows(
                    size_of::<[f64; LANES]>(),
                    #[inline(always)]
                    |_| {
                        for (at, i) in rows.enumerate() {
                            let (mut sum, mut lost) = ([0.0; LANES], [0.0; LANES]);
                            for (j, entry) in self.row(i) {
                                let row = own.get(j).unwrap_or_else(|| &ghosts[j - own.len()]);
                                for lane in 0..LANES {
                                    let term = entry * row[lane];
                                    let next = sum[lane] + term;
                                    let taken = next - sum[lane];
                                    lost[lane] += entry.mul_add(row[lane], -term)
                                        + ((sum[lane] - (next - taken)) + (term - taken));
                                    sum[lane] = next;
                                }
                            }
                            for (lane, out) in out.row_mut(at).iter_mut().enumerate() {
                                *out = sum[lane] + lost[lane];
                            }
                        }
                    },
                );
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Block, SparseMatrix};

    #[test]
    fn a_compensated_product_keeps_what_a_plain_one_cancels() {
        let (big, tiny) = (2f64.powi(60), 2f64.powi(-30));
        let row = [(0, 0, big * (1.0 + tiny)), (0, 1, 3.0), (0, 2, -big)];
        let matrix = SparseMatrix::from_triplets(1, 3, row).unwrap().csr;
        let x = Block::from_fn(3, 5, |i, j| [1.0 - tiny, j as f64, 1.0][i]);
        let mut product = Block::default();
        matrix.compensated_product(&x, &mut product);
        assert_eq!(product.row(0), [-1.0, 2.0, 5.0, 8.0, 11.0]);
    }
}
