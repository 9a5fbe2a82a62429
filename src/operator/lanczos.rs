//! A few Lanczos steps, to estimate the ends of a spectrum.

use crate::block::{Random, Space};
use crate::small::Small;
use crate::{Block, Result};

/// The lowest and highest Ritz values of a symmetric operator after at most `steps` steps, or as
/// soon as `enough(steps so far, lowest, highest)` holds. They lie inside its spectrum.
pub(crate) fn lanczos_bounds(
    space: &Space,
    steps: usize,
    mut apply: impl FnMut(&Block, &mut Block) -> Result<()>,
    enough: impl Fn(usize, f64, f64) -> bool,
) -> Result<(f64, f64)> {
    /// Below this share of the diagonal, the next vector is rounding: the space is invariant.
    const EXHAUSTED: f64 = 1e-10;
    /// Past this many steps, the small eigenproblem is solved only every so many.
    const CHECK_EVERY: usize = 16;
    let mut current = Random::new(0).block(space, 1);
    current.scale(space.norm(&current).recip());
    let (mut previous, mut next) = (Block::zeros(space.local(), 1), Block::zeros(space.local(), 1));
    let (mut diagonal, mut couplings, mut bounds) = (Vec::new(), vec![0.0], (0.0, 0.0));
    for step in 1..=steps {
        apply(&current, &mut next)?;
        next.add_scaled(-couplings[step - 1], &previous);
        let alpha = space.dot(&current, &next);
        next.add_scaled(-alpha, &current);
        let beta = space.norm(&next);
        diagonal.push(alpha);
        couplings.push(beta);
        let last = step == steps || beta <= EXHAUSTED * crate::small::max_abs(&diagonal);
        if last || step < CHECK_EVERY || step % CHECK_EVERY == 0 {
            let tridiagonal = Small::from_fn(step, step, |i, j| match i.abs_diff(j) {
                0 => diagonal[i],
                1 => couplings[i.max(j)],
                _ => 0.0,
            });
            let (values, _) = tridiagonal.eigh()?;
            bounds = (values[0], values[step - 1]);
            if last || enough(step, bounds.0, bounds.1) {
                break;
            }
        }
        next.scale(beta.recip());
        (previous, current, next) = (current, next, previous);
    }
    Ok(bounds)
}
