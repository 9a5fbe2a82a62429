//! How much of a product is rounding, and products that have none.

use super::pencil::Pencil;
use super::side::Side;
use crate::dense::{inverse_root, mix};
use crate::sparse::Csr;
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
        Ok(space
            .weighted_norms(x, weights)
            .into_iter()
            .map(|[product, form]| Terms { product, form })
            .collect())
    }

    /// The terms in A x and in B x, for each column.
    pub(crate) fn terms(&self, x: &Block, scratch: &mut [Block; 2]) -> Result<Vec<[Terms; 2]>> {
        let (of_a, of_b) = (self.terms_of(&self.a, x, scratch)?, self.terms_of(&self.b, x, scratch)?);
        Ok(of_a.into_iter().zip(of_b).map(|(a, b)| [a, b]).collect())
    }

    /// Writes A x and B x. Where that is `wanted` and the entries are known, each result is rounded once,
    /// however much cancels in it.
    pub(crate) fn precise_images(&self, x: &Block, wanted: [bool; 2], images: [&mut Block; 2]) -> Result<()> {
        for ((side, wanted), image) in [&self.a, &self.b].into_iter().zip(wanted).zip(images) {
            match side.csr().filter(|_| wanted) {
                Some(matrix) => self.multiply_by(side, x.cols(), || matrix.compensated_product(x, image)),
                None => self.apply(side, x, image)?,
            }
        }
        Ok(())
    }
}
