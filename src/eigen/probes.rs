//! Finds lost orthogonality in one pass: a few random combinations stand in for a block.

use crate::dense::Random;
use crate::operator::Pencil;
use crate::{Block, Result};

/// Overlaps below this are left.
pub(super) const ORTHOGONAL: f64 = 2e-10;
pub(super) const PROBES: usize = 4;

/// Random combinations of the columns of `x`.
pub(super) fn combinations(x: &Block, count: usize, random: &mut Random) -> Block {
    x.times(&random.small(x.cols(), count))
}

/// Whether the columns of `x` are B-orthonormal. `probes` is scratch.
pub(crate) fn is_orthonormal(
    pencil: &Pencil<'_>,
    x: &Block,
    random: &mut Random,
    probes: &mut Block,
) -> Result<bool> {
    let coefficients = random.small(x.cols(), PROBES);
    probes.set_zeros(x.rows(), PROBES);
    probes.add_product(x, &coefficients);
    let errors = pencil.mass_gram(&[x.view()], probes)?.plus(-1.0, &coefficients);
    Ok(errors.as_slice().iter().all(|error| error.abs() <= 4.0 * ORTHOGONAL))
}
