//! How wide a run's blocks are, how many it may have, and where it starts.

use super::locked::Locked;
use super::recurrence::Apply;
use crate::dense::Random;
use crate::eigen::probes::combinations;
use crate::eigen::problem::noise;
use crate::operator::Pencil;
use crate::{Block, Result};

/// Narrow blocks need the fewest solves. The wider one reads a large factor or basis half as often.
pub(super) const WIDTHS: (usize, usize) = (4, 8);
const WIDE_FROM_PAIRS: usize = 40;
const WIDE_FROM_ENTRIES_PER_ROW: f64 = 300.0;
/// A block that a repeated value fills is doubled, up to this.
pub(super) const MAX_WIDTH: usize = 32;
/// A run is kept orthogonal to so many vectors of the last slice. The others are too far to converge again.
pub(super) const NEIGHBOURS: usize = 24;
/// The share of noise in a warm start, which shows the modes that it lacks.
const WARM_NOISE: f64 = 1e-4;

/// For so many pairs, and a factor with so many entries in each row.
pub(crate) fn block_width(count: usize, entries_per_row: f64) -> usize {
    if count > WIDE_FROM_PAIRS || entries_per_row > WIDE_FROM_ENTRIES_PER_ROW { WIDTHS.1 } else { WIDTHS.0 }
}

/// The columns of a basis.
pub(crate) fn capacity(pairs: usize, width: usize) -> usize {
    (2 * pairs + 6 * width).next_multiple_of(width)
}

/// Noise after a step of inverse iteration, with most of its weight on the `known` vectors if there are any.
pub(super) fn starting_block(
    pencil: &Pencil<'_>,
    apply: &mut Apply<'_>,
    random: &mut Random,
    width: usize,
    known: &Block,
    locked: &Locked,
) -> Result<Block> {
    let mut block = noise(pencil, random, width);
    if let Some(latest) = locked.latest(NEIGHBOURS) {
        // The solve would amplify dominant vectors until nothing else was left.
        block.add_products(&[latest], &pencil.mass_gram(&[latest], &block)?.scaled(-1.0));
    }
    let raw = std::mem::take(&mut block);
    apply([&raw, &pencil.times_b(&raw)?], &mut block)?;
    if known.cols() > 0 {
        let mixed = combinations(known, width, random);
        let sizes = pencil.space.column_norms(&mixed).into_iter().zip(pencil.space.column_norms(&block));
        let shares: Vec<f64> =
            sizes.map(|(known, noise)| WARM_NOISE * known / noise.max(f64::MIN_POSITIVE)).collect();
        block.combine(&shares, &mixed, &vec![1.0; width]);
    }
    Ok(block)
}
