//! Tests of orthogonality that cost one pass: a few random combinations stand in for a block.

use crate::block::{Random, Space};
use crate::operator::Pencil;
use crate::small::max_abs;
use crate::{Block, Result};

/// Overlaps below this are left.
pub(super) const ORTHOGONAL: f64 = 2e-10;
pub(super) const PROBES: usize = 4;

/// Random combinations of the columns of `x`.
pub(super) fn combinations(x: &Block, count: usize, random: &mut Random) -> Block {
    x.times(&random.block(&Space::serial(x.cols()), count).to_small())
}

/// Whether the columns of `x` are B-orthonormal. `probes` is scratch.
pub(super) fn is_orthonormal(
    pencil: &Pencil<'_>,
    x: &Block,
    random: &mut Random,
    probes: &mut Block,
) -> Result<bool> {
    let coefficients = random.block(&Space::serial(x.cols()), PROBES).to_small();
    probes.set_zeros(x.rows(), PROBES);
    probes.add_product(x, &coefficients);
    Ok(max_abs(pencil.mass_gram(&[x.view()], probes)?.plus(-1.0, &coefficients).as_slice())
        <= 4.0 * ORTHOGONAL)
}
