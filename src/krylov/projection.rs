//! Eliminates the tangent constraint by the r×r Schur complement S = (BX)ᵀM⁻¹(BX).
//!
//! If r loses BX μ, with μ from S, then M⁻¹ r is tangent. Taking it off the residual itself, at
//! every step, keeps rounding from building up in it.

use crate::dense::{Small, Space};
use crate::{Block, Result};

/// The constraint on a direction Z.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tangency {
    /// XᵀBZ = 0: S μ = (BX)ᵀM⁻¹r, and columns stay independent.
    Horizontal,
    /// XᵀBZ + ZᵀBX = 0: μ is symmetric, solves a Lyapunov equation in S, and couples the columns.
    Full,
}

#[derive(Default)]
pub(crate) struct Projection {
    /// BX.
    pub(crate) normals: Block,
    /// M⁻¹BX.
    pub(crate) solved: Block,
    /// S⁻¹ for the horizontal space; S's eigenvectors for the full one.
    small: Small,
    /// S's eigenvalues for the full tangent space.
    values: Option<Vec<f64>>,
}

impl Projection {
    /// Forms S from `normals` and `solved`.
    pub(crate) fn factor(&mut self, space: &Space, tangency: Tangency) -> Result<()> {
        let schur = space.gram(&self.normals, &self.solved).symmetric_part();
        (self.values, self.small) = match tangency {
            Tangency::Horizontal => (None, schur.gram_inverse()?),
            Tangency::Full => {
                let (values, vectors) = schur.eigh_graded();
                (Some(values), vectors)
            }
        };
        Ok(())
    }

    /// r ← r − BX μ.
    pub(crate) fn remove_multipliers(&self, space: &Space, residual: &mut Block) {
        let overlap = space.gram(&self.solved, residual);
        let multipliers = match &self.values {
            None => self.small.mul(&overlap),
            Some(values) => {
                // S μ + μ S = T + Tᵀ, in S's eigenbasis.
                let rotated = overlap.congruence(&self.small);
                let rotated = Small::from_fn(values.len(), values.len(), |i, j| {
                    let sum = values[i] + values[j];
                    if sum > 0.0 { 2.0 * rotated[(i, j)] / sum } else { 0.0 }
                });
                self.small.mul(&rotated).mul_t(&self.small)
            }
        };
        residual.add_product(&self.normals, &multipliers.scaled(-1.0));
    }
}
