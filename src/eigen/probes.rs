//! Finds lost orthogonality in one pass, and mends it: a few random combinations stand in for a block.

use crate::dense::{Random, Small};
use crate::eigen::problem::Pairs;
use crate::operator::Pencil;
use crate::{Block, Result};

/// Overlaps below this are left.
pub(super) const ORTHOGONAL: f64 = 2e-10;
pub(super) const PROBES: usize = 4;
/// Removing overlaps of up to this share of the tolerance leaves a residual within it.
const HARMLESS: f64 = 0.5;
/// One step removes overlaps up to this: their squares are negligible.
const FIRST_ORDER: f64 = 1e-6;

/// Random combinations of the columns of `x`.
pub(super) fn combinations(x: &Block, count: usize, random: &mut Random) -> Block {
    x.times(&random.small(x.cols(), count))
}

/// The columns of `x` that are not B-orthonormal to the rest. `probes` is scratch.
fn leaning(pencil: &Pencil<'_>, x: &Block, random: &mut Random, probes: &mut Block) -> Result<Vec<usize>> {
    let coefficients = random.small(x.cols(), PROBES);
    probes.set_zeros(x.rows(), PROBES);
    probes.add_product(x, &coefficients);
    let errors = pencil.mass_gram(&[x.view()], probes)?.plus(-1.0, &coefficients);
    let is_upright = |j: usize| errors.row(j).iter().all(|error| error.abs() <= 4.0 * ORTHOGONAL);
    Ok((0..x.cols()).filter(|&j| !is_upright(j)).collect())
}

/// Whether the columns of `x` are B-orthonormal. `probes` is scratch.
pub(crate) fn is_orthonormal(
    pencil: &Pencil<'_>,
    x: &Block,
    random: &mut Random,
    probes: &mut Block,
) -> Result<bool> {
    Ok(leaning(pencil, x, random, probes)?.is_empty())
}

/// What [`straighten`] has found.
#[derive(Debug, PartialEq)]
pub(super) enum Overlaps {
    None,
    Removed,
    /// They are left for a Rayleigh–Ritz step.
    Large,
}

/// Removes overlaps that are too small to matter at this `tolerance`, at a cost in proportion to the columns
/// that have them. Of two vectors, that of the larger value moves: its relative residual changes least.
pub(super) fn straighten(
    pencil: &Pencil<'_>,
    pairs: &mut Pairs,
    tolerance: f64,
    random: &mut Random,
) -> Result<Overlaps> {
    let listed = leaning(pencil, &pairs.vectors, random, &mut Block::default())?;
    if listed.is_empty() {
        return Ok(Overlaps::None);
    }
    // Two copies of these columns must fit in the room of one more block.
    if 2 * listed.len() > pairs.len() {
        return Ok(Overlaps::Large);
    }
    let (count, part) = (pairs.len(), pairs.select(&listed).vectors);
    let places = Small::identity(count).select(listed.iter().copied());
    let errors = pencil.mass_gram(&[pairs.vectors.view()], &part)?.plus(-1.0, &places);
    if !errors.column_norms().iter().all(|&norm| norm <= (HARMLESS * tolerance).min(FIRST_ORDER)) {
        return Ok(Overlaps::Large);
    }
    let rank = |j: usize| (pairs.values[j].abs(), j);
    // How much of column `from` leaves column `j`, for each unit of their error.
    let share = |from: usize, j: usize| if from == j { 0.5 } else { f64::from(rank(from) < rank(j)) };
    let inward = Small::from_fn(count, listed.len(), |j, at| share(j, listed[at]) * errors[(j, at)]);
    let outward = Small::from_fn(listed.len(), count, |at, j| {
        if listed.binary_search(&j).is_ok() { 0.0 } else { share(listed[at], j) * errors[(j, at)] }
    });
    let moves = pairs.vectors.times(&inward);
    pairs
        .vectors
        .add_products(&[part.view(), moves.view()], &outward.above(&places.transpose()).scaled(-1.0));
    Ok(Overlaps::Removed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::max_abs;
    use crate::monitor::Stats;
    use crate::operator::Operands;

    #[test]
    fn slight_overlaps_leave_the_vectors_of_the_larger_values() {
        let (a, stats) = (crate::gallery::laplacian(&[40]).unwrap().a, &Stats::new());
        let (pencil, exact) = (
            Operands::new(&a, None).pencil(None, stats).unwrap(),
            Block::from_fn(40, 30, |i, j| f64::from(i == j)),
        );
        // Column 3 is in every later one, a few earlier ones are in column 20, and column 9 is too long.
        let straightened = |size: f64, tolerance: f64| {
            let leans = |i: usize, j: usize| (i == 3 && j > 3) || (j == 20 && i < 8) || (i, j) == (9, 9);
            let error = |i: usize, j: usize| if (i, j) == (9, 9) { 30.0 * size } else { size };
            let vectors = Block::from_fn(40, 30, |i, j| exact[(i, j)] + f64::from(leans(i, j)) * error(i, j));
            let mut pairs = Pairs { values: (0..30).map(f64::from).collect(), vectors };
            let found = straighten(&pencil, &mut pairs, tolerance, &mut Random::new(1)).unwrap();
            (found, max_abs(pairs.vectors.to_small().plus(-1.0, &exact.to_small()).as_slice()))
        };
        assert_eq!(straightened(0.0, 1e-7).0, Overlaps::None);
        assert_eq!(
            [straightened(1e-6, 1e-2).0, straightened(7e-10, 1e-9).0],
            [Overlaps::Large, Overlaps::Large]
        );
        let (found, left) = straightened(7e-10, 1e-7);
        assert!(found == Overlaps::Removed && left < 1e-14, "{found:?}, {left:e}");
    }
}
