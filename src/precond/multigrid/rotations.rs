//! Stand-ins for a structure's rotations, from approximations of its low modes.
//!
//! Over a few nodes, a low mode is nearly a rigid motion. So three modes whose local rotations are
//! independent serve as well as the coordinates would.

use crate::Block;
use crate::dense::Space;

/// A free body's six rigid motions are among so many modes.
const CANDIDATES: usize = 8;

/// A mode must keep this share of its squared norm against the translations and the earlier ones.
const NEW: f64 = 0.05;

/// The lowest `modes` that are no translations, for nodes of `size` unknowns. Collective.
pub(super) fn from_modes(space: &Space, modes: &Block, size: usize) -> Block {
    let (count, candidates) = (if size == 2 { 1 } else { 3 }, modes.select(0..CANDIDATES.min(modes.cols())));
    let mut translations = Block::zeros(modes.rows(), size);
    translations.update_rows(|i, row| row[i % size] = (size as f64 / space.global() as f64).sqrt());
    let (overlaps, gram) = (space.gram(&translations, &candidates), space.gram(&candidates, &candidates));
    let new = gram.plus(-1.0, &overlaps.t_mul(&overlaps));
    let basis = new.gram_schmidt(NEW);
    let is_new = |&j: &usize| basis[(j, j)] != 0.0 && NEW * basis[(j, j)].powi(2) * gram[(j, j)] < 1.0;
    candidates.select((0..gram.rows()).filter(is_new).take(count))
}
