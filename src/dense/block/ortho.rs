//! Orthonormalization in the B inner product, by Gram matrices.

use super::{Block, Space};
use crate::Result;
use crate::dense::small::Small;

/// A pass keeps directions whose share of the scaled Gram matrix is above this. What is left of
/// a dependent column is rounding, some orders below.
const INDEPENDENT: f64 = 1e-13;
/// An error that asks for all the orthogonality that rounding allows.
pub(crate) const EXACTLY: f64 = 1e-13;
/// An error that will do where the Gram matrix is measured afterwards.
pub(crate) const ROUGHLY: f64 = 1e-7;
const MAX_PASSES: usize = 4;

impl Space {
    /// Makes `x` B-orthonormal to within `error`, and drops dependent columns. `gram` returns xᵀ B x.
    pub(crate) fn orthonormalize(
        &self,
        x: &mut Block,
        error: f64,
        mut gram: impl FnMut(&Block) -> Result<Small>,
    ) -> Result<()> {
        for _ in 0..MAX_PASSES {
            if x.cols() == 0 {
                break;
            }
            let whitening = gram(x)?.whiten(INDEPENDENT)?;
            x.transform(&whitening.transform);
            // A pass leaves the rounding of the Gram matrix times its condition number.
            if 10.0 * f64::EPSILON <= error * whitening.weakest_kept {
                break;
            }
        }
        Ok(())
    }

    /// A basis of `x`'s span that is orthonormal in the Euclidean inner product.
    pub(crate) fn orthonormal_basis(&self, x: &Block) -> Result<Block> {
        let mut basis = x.clone();
        self.orthonormalize(&mut basis, EXACTLY, |basis| Ok(self.gram(basis, basis)))?;
        Ok(basis)
    }
}
