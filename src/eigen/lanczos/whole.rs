//! All pairs at once, where a basis would fill the space.

use super::estimates::ROUGH;
use super::locked::Locked;
use super::transform::Transform;
use crate::dense::{EXACTLY, Random, ascending};
use crate::eigen::problem::{Pairs, noise};
use crate::operator::Pencil;
use crate::{Block, Result, memory};

/// Rounding is relative to the largest value of Op. So only those within this ratio are taken at a time.
const LEVEL: f64 = 1e4;
/// Random columns beyond the rank, which keep them well conditioned.
const SPARE: usize = 8;
/// The blocks and the small matrices that are held at once.
const COPIES: f64 = 5.0;

/// Adds to `locked` all the pairs that it lacks. Returns false, and adds none, if B's rank is above `rank`.
pub(super) fn whole(
    pencil: &Pencil<'_>,
    transform: &mut dyn Transform,
    random: &mut Random,
    rank: usize,
    locked: &mut Locked,
) -> Result<bool> {
    let bytes = 8.0 * COPIES * (rank + SPARE) as f64 * (pencil.space.local() + rank) as f64;
    pencil.space.agree(memory::require(bytes, format_args!("a dense problem of {rank} unknowns")))?;
    let without = |block: &mut Block, locked: &Locked| {
        pencil
            .mass_gram(&locked.views(), block)
            .map(|overlaps| block.add_products(&locked.views(), &overlaps.scaled(-1.0)))
    };
    // Images have nothing in the null space of B. Without one, they may only carry more rounding.
    let is_purifying = transform.always_improves();
    let mut basis = noise(pencil, random, rank + SPARE);
    (0..2).try_for_each(|_| without(&mut basis, locked))?;
    pencil.orthonormalize(&mut basis, EXACTLY)?;
    if basis.cols() == rank + SPARE {
        return Ok(false);
    }
    while basis.cols() > 0 {
        without(&mut basis, locked)?;
        let mut image = Block::default();
        transform.apply(&basis, &pencil.times_b(&basis)?, &mut image)?;
        without(&mut image, locked)?;
        let (images, rotation) = pencil.mass_gram(&[basis.view()], &image)?.symmetric_part().eigh()?;
        let sizes = images.iter().filter(|&&image| !transform.is_void(image)).map(|image| image.abs());
        let Some(top) = sizes.reduce(f64::max) else { break };
        let is_rounding = transform.target(top) >= 1.0;
        let (taken, rest): (Vec<usize>, Vec<usize>) = (0..images.len())
            .partition(|&j| (is_rounding || LEVEL * images[j].abs() >= top) && !transform.is_void(images[j]));
        let values: Vec<f64> = taken.iter().map(|&j| transform.value(images[j])).collect();
        let taken: Vec<usize> = ascending(&values).into_iter().map(|at| taken[at]).collect();
        let mut chosen = rotation.select(taken.iter().copied());
        let vectors = if is_purifying && taken.iter().all(|&j| transform.target(images[j]) <= ROUGH) {
            chosen.scale_columns(&taken.iter().map(|&j| images[j].recip()).collect::<Vec<_>>());
            image.times(&chosen)
        } else {
            basis.times(&chosen)
        };
        transform.lock(&vectors)?;
        locked.add(
            pencil,
            Pairs { values: taken.iter().map(|&j| transform.value(images[j])).collect(), vectors },
            random,
        )?;
        basis = basis.times(&rotation.select(rest));
    }
    Ok(true)
}
