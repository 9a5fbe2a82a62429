//! Orthonormalization in the B inner product, by Gram matrices.

use super::{Block, Space};
use crate::Result;

/// A pass keeps directions whose share of the scaled Gram matrix is above this. What is left of
/// a dependent column is rounding, some orders below.
const INDEPENDENT: f64 = 1e-13;
/// After a pass on a Gram matrix at least this well conditioned, no other is needed.
const CLEAN: f64 = 1e-2;
const MAX_PASSES: usize = 4;

impl Space {
    /// Makes `x` B-orthonormal, and drops dependent columns. `gram` returns xᵀ B x.
    pub(crate) fn orthonormalize(&self, x: &mut Block, mut gram: impl FnMut(&Block) -> Result<Block>) -> Result<()> {
        for _ in 0..MAX_PASSES {
            if x.cols() == 0 {
                break;
            }
            let whitening = gram(x)?.whiten(INDEPENDENT)?;
            x.transform(&whitening.transform);
            if whitening.weakest_kept >= CLEAN {
                break;
            }
        }
        Ok(())
    }

    /// A basis of `x`'s span that is orthonormal in the Euclidean inner product.
    pub(crate) fn orthonormal_basis(&self, x: &Block) -> Result<Block> {
        let mut basis = x.clone();
        self.orthonormalize(&mut basis, |basis| Ok(self.gram(basis, basis)))?;
        Ok(basis)
    }
}
