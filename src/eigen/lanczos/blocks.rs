//! How wide a run's blocks are, how many it may have, and where it starts.

use super::locked::Locked;
use super::transform::Transform;
use crate::dense::Random;
use crate::eigen::probes::combinations;
use crate::eigen::problem::noise;
use crate::operator::Pencil;
use crate::{Block, Result};

/// Narrow blocks need the fewest solves. The wider one reads a large factor or basis half as often.
pub(super) const NARROW: usize = 4;
const WIDE: usize = 8;
const WIDE_FROM_PAIRS: usize = 40;
const WIDE_FROM_ENTRIES_PER_ROW: f64 = 200.0;
/// A block that a repeated value fills is doubled, up to this.
pub(super) const MAX_WIDTH: usize = 32;
/// A start is made orthogonal to so many of the latest locked vectors before its first solve.
const NEIGHBOURS: usize = 24;
/// The share of noise in a warm start, which shows the modes that it lacks.
const WARM_NOISE: f64 = 1e-4;

/// For so many pairs, and a factor with so many entries in each row.
pub(crate) fn block_width(count: usize, entries_per_row: f64) -> usize {
    if count > WIDE_FROM_PAIRS || entries_per_row > WIDE_FROM_ENTRIES_PER_ROW { WIDE } else { NARROW }
}

/// The columns of a basis.
pub(crate) fn capacity(pairs: usize, width: usize) -> usize {
    (2 * pairs + 6 * width).next_multiple_of(width)
}

/// The columns that a run for `count` pairs keeps orthogonal, its next blocks included.
pub(crate) fn dimension(count: usize) -> usize {
    capacity(count, WIDE) + 2 * WIDE
}

/// What a run for `count` pairs takes beside its factor.
pub(crate) fn bytes_of_search(rows: usize, count: usize) -> f64 {
    /// The vectors of a step and of its solve.
    const WORKSPACE: usize = 80;
    let basis = capacity(count, block_width(count, 0.0)) as f64;
    8.0 * (rows as f64 * (basis + (2 * count + WORKSPACE) as f64) + 6.0 * basis * basis)
}

/// Noise, after a step with Op if that helps, with most of its weight on the `known` vectors if there are any.
pub(super) fn starting_block(
    pencil: &Pencil<'_>,
    transform: &mut dyn Transform,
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
    if transform.always_improves() {
        let raw = std::mem::take(&mut block);
        transform.apply(&raw, &pencil.times_b(&raw)?, &mut block)?;
    }
    if known.cols() > 0 {
        let mixed = combinations(known, width, random);
        let sizes = pencil.space.column_norms(&mixed).into_iter().zip(pencil.space.column_norms(&block));
        let shares: Vec<f64> =
            sizes.map(|(known, noise)| WARM_NOISE * known / noise.max(f64::MIN_POSITIVE)).collect();
        block.combine(&shares, &mixed, &vec![1.0; width]);
    }
    Ok(block)
}
