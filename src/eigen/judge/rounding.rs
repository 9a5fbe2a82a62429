//! How much of a residual, or of a Ritz value, is the rounding of its products.

use crate::block::mix;
use crate::operator::Pencil;
use crate::{Block, Result};

/// The rounding in one column.
#[derive(Clone, Copy, Default)]
pub(super) struct Rounding {
    /// That of ‖Ax − θBx‖.
    pub(super) residual: f64,
    /// The size of the terms that cancel in xᵀAx.
    pub(super) terms: f64,
}

/// Measures rounding, in blocks that it keeps.
#[derive(Default)]
pub(super) struct Probe([Block; 2]);

impl Probe {
    /// Rounding errors add up like terms with random signs, so A times x with random signs has
    /// their size. That stands in for |A||x|, which a matrix-free operator cannot give.
    pub(super) fn measure(&mut self, pencil: &Pencil<'_>, x: &Block, theta: &[f64]) -> Result<Vec<Rounding>> {
        let ([scrambled, image], space, offset) = (&mut self.0, &pencil.space, pencil.space.offset());
        scrambled.assign(x.view());
        scrambled.update_rows(|i, row| {
            if mix((offset + i) as u64) & 1 == 1 {
                row.iter_mut().for_each(|value| *value = -*value);
            }
        });
        pencil.apply_a(scrambled, image)?;
        let (of_a, terms) = (space.column_norms(image), space.absolute_dots(x, image));
        pencil.apply_b(scrambled, image)?;
        let of_b = space.column_norms(image);
        let column = |j: usize| Rounding {
            residual: f64::EPSILON * (of_a[j] + theta[j].abs() * of_b[j]),
            terms: terms[j],
        };
        Ok((0..theta.len()).map(column).collect())
    }
}
