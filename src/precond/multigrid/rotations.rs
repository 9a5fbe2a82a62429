//! Stand-ins for a structure's rotations, from approximations of its low modes.
//!
//! Over a few nodes, a low mode is nearly a rigid motion. So three modes whose local rotations are
//! independent serve as well as the coordinates would.

use crate::block::Space;
use crate::small::Small;
use crate::{Block, Result};

/// A free body's six rigid motions are among so many modes, and a held one's first twist mostly is.
const CANDIDATES: usize = 8;

/// Combinations of the lowest `modes`, for nodes of `size` unknowns. Collective.
pub(super) fn from_modes(space: &Space, modes: &Block, size: usize) -> Result<Block> {
    let (count, candidates) = (if size == 2 { 1 } else { 3 }, modes.select(0..CANDIDATES.min(modes.cols())));
    let mut translations = Block::zeros(modes.rows(), size);
    translations.update_rows(|i, row| row[i % size] = (size as f64 / space.global() as f64).sqrt());
    let (overlaps, gram) = (space.gram(&translations, &candidates), space.gram(&candidates, &candidates));
    let new = gram.plus(-1.0, &overlaps.t_mul(&overlaps));
    let mode: usize = std::env::var("LM").map_or(0, |v| v.parse().unwrap());
    let kept: Vec<usize> = {
        let basis = new.gram_schmidt(1e-6);
        (0..gram.rows())
            .filter(|&j| basis[(j, j)] != 0.0 && basis[(j, j)].powi(2) * gram[(j, j)] < 10.0)
            .collect()
    };
    let mix = Small::from_fn(gram.rows(), count, |i, j| match kept.iter().position(|&k| k == i) {
        Some(at) if at % count == j && (at < count || mode > 0) => {
            if at < count {
                1.0
            } else {
                [0.0, 0.3, 0.1][mode] * if at < 2 * count { 1.0 } else { 0.5 }
            }
        }
        _ => 0.0,
    });
    Ok(candidates.times(&mix))
}
