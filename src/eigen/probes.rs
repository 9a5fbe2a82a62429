//! Tests of orthogonality that cost one pass: a few random combinations stand in for a block.

use crate::block::{Random, Space};
use crate::operator::Pencil;
use crate::small::{Small, max_abs};
use crate::{Block, Result};

/// Overlaps below this are left.
pub(super) const ORTHOGONAL: f64 = 2e-10;
pub(super) const PROBES: usize = 4;

/// Random combinations of the columns of `x`, and their coefficients.
pub(super) fn combinations(x: &Block, count: usize, random: &mut Random) -> (Block, Small) {
    let coefficients = random.block(&Space::serial(x.cols()), count).to_small();
    (x.times(&coefficients), coefficients)
}

/// Whether the columns of `x` are B-orthonormal.
pub(super) fn is_orthonormal(pencil: &Pencil<'_>, x: &Block, random: &mut Random) -> Result<bool> {
    let (probes, coefficients) = combinations(x, PROBES, random);
    Ok(max_abs(pencil.mass_gram(&[x.view()], &probes)?.plus(-1.0, &coefficients).as_slice())
        <= 4.0 * ORTHOGONAL)
}
