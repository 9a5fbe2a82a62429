//! How much of a product is rounding, and products that have none.

use super::side::Side;
use super::{Csr, Pencil};
use crate::dense::simd::vectorized;
use crate::dense::{View, for_tasks, inverse_root, mix};
use crate::parallel::task_ranges;
use crate::{Block, Result};

/// The size of the terms that cancel in a product with one column x. Its rounding is ε times this.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    /// In M x: about ‖|M| |x|‖.
    pub(crate) product: f64,
    /// In xᵀMx: about |x|ᵀ|M| |x|.
    pub(crate) form: f64,
}

impl Pencil<'_> {
    /// For each row, the root sum of squares of its terms over the row's own entry of x. Entries of
    /// x are taken to follow the scaling of the rows.
    fn row_weights(&self, matrix: &Csr) -> Vec<f64> {
        let (diagonals, typical) = (self.diagonals(), self.scales.typical);
        let size = |i: usize| diagonals.map_or(0.0, |(a, b)| a[i].abs() + typical * b[i]);
        let scale = matrix.per_row(|i| if size(i) > 0.0 { inverse_root(size(i)) } else { 1.0 });
        let scale = matrix.pattern.extend(scale, 1);
        matrix.per_row(|i| {
            matrix.row(i).map(|(j, value)| (value * scale[j]).powi(2)).sum::<f64>().sqrt() / scale[i]
        })
    }

    fn terms_of(&self, side: &Side<'_>, x: &Block, scratch: &mut [Block; 2]) -> Result<Vec<Terms>> {
        let (space, m) = (&self.space, x.cols());
        if side.is_free() {
            // Rounding errors add up like terms with random signs, so those stand in for |M| |x|. The
            // second pattern splits the neighbouring rows that the first leaves together.
            let ([scrambled, image], mut terms) = (scratch, vec![Terms::default(); m]);
            for alternate in [0, 1] {
                scrambled.assign(x.view());
                let offset = space.offset() as u64;
                scrambled.update_rows(|i, row| {
                    if (mix(offset + i as u64) ^ (alternate & (offset + i as u64))) & 1 == 1 {
                        row.iter_mut().for_each(|value| *value = -*value);
                    }
                });
                self.apply(side, scrambled, image)?;
                let found = space.column_norms(image).into_iter().zip(space.absolute_dots(x, image));
                for (terms, (product, form)) in terms.iter_mut().zip(found) {
                    *terms = Terms { product: terms.product.max(product), form: terms.form.max(form) };
                }
            }
            return Ok(terms);
        }
        let weights = side.csr().map(|matrix| &side.row_weights.get_or_init(|| self.row_weights(matrix))[..]);
        let sums = space.sum(2 * m, task_ranges(x.rows()), |rows, sums| {
            let (products, forms) = sums.split_at_mut(m);
            for i in rows {
                let weight = weights.map_or(1.0, |weights| weights[i]);
                for (j, x) in x.row(i).iter().enumerate() {
                    products[j] += (weight * x) * (weight * x);
                    forms[j] += weight * x * x;
                }
            }
        });
        Ok((0..m).map(|j| Terms { product: sums[j].sqrt(), form: sums[m + j] }).collect())
    }

    /// The terms in A x and in B x, for each column.
    pub(crate) fn terms(&self, x: &Block, scratch: &mut [Block; 2]) -> Result<Vec<[Terms; 2]>> {
        let (of_a, of_b) = (self.terms_of(&self.a, x, scratch)?, self.terms_of(&self.b, x, scratch)?);
        Ok(of_a.into_iter().zip(of_b).map(|(a, b)| [a, b]).collect())
    }

    /// A x and B x. Where that is `wanted` and the entries are known, each result is rounded once,
    /// however much cancels in it.
    pub(crate) fn precise_images(&self, x: &Block, wanted: [bool; 2]) -> Result<[Block; 2]> {
        let image = |side: &Side<'_>, wanted: bool| match side.csr().filter(|_| wanted) {
            Some(matrix) => {
                self.count_for(side, x.cols());
                Ok(self.ledger.time(|t| &mut t.products, || matrix.compensated_product(x)))
            }
            None => {
                let mut image = Block::default();
                self.apply(side, x, &mut image).map(|()| image)
            }
        };
        Ok([image(&self.a, wanted[0])?, image(&self.b, wanted[1])?])
    }
}

impl Csr {
    /// `self · x` as if in twice the precision (Ogita, Rump and Oishi, 2005). Collective.
    fn compensated_product(&self, x: &Block) -> Block {
        const LANES: usize = 8;
        let mut product = Block::zeros(self.rows(), x.cols());
        for first in (0..x.cols()).step_by(LANES) {
            let width = LANES.min(x.cols() - first);
            let panel = x.select((first..first + LANES).map(|j| j.min(x.cols() - 1)));
            let ghosts = self.pattern.fetch(panel.view());
            let (own, ghosts) = (panel.view(), View::new(&ghosts, ghosts.len() / LANES, LANES));
            for_tasks(product.view_mut().slice_cols(first..first + width), |rows, mut out| {
                vectorized(
                    #[inline(always)]
                    || {
                        for (at, i) in rows.enumerate() {
                            let (mut sum, mut lost) = ([0.0; LANES], [0.0; LANES]);
                            for (j, entry) in self.row(i) {
                                let row =
                                    if j < own.rows() { own.row(j) } else { ghosts.row(j - own.rows()) };
                                let row = &row[..LANES];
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
        product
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
        assert_eq!(matrix.compensated_product(&x).row(0), [-1.0, 2.0, 5.0, 8.0, 11.0]);
    }
}
