//! A symmetric file with entries on both sides of its diagonal. It may give each pair once, on either side, or every pair
//! twice, as Eigen does. Anything between could mean a sum or a repeat.

use super::Notes;
use super::entries::{Batch, Symmetry};
use crate::Result;
use crate::dense::Space;
use crate::parallel::sort_by_key;
use num_complex::Complex64;

/// Leaves one entry of each pair. Collective.
pub(super) fn settle(batches: &mut [Batch], symmetry: Symmetry, ranks: &Space, notes: &Notes) -> Result<()> {
    let on_side = |side: usize| ranks.any(batches.iter().any(|batch| batch.sides[side]));
    if symmetry == Symmetry::General || !(on_side(0) && on_side(1)) {
        return Ok(());
    }
    let places = (0u32..)
        .zip(&*batches)
        .flat_map(|(number, batch)| (0..batch.len()).map(move |at| (batch.position(at), number, at as u32)));
    let mut places: Vec<_> = places
        .filter(|([i, j], ..)| i != j)
        .map(|([i, j], number, at)| ([i.min(j), i.max(j)], number, at))
        .collect();
    sort_by_key(&mut places, |&place| place);
    // The first line that repeats a pair, the first that repeats it with another value, and whether any pair is single.
    let (mut repeated, mut unequal, mut single) = (None, None, false);
    for pair in places.chunk_by(|a, b| a.0 == b.0) {
        let (mut sums, mut firsts) = ([Complex64::ZERO; 2], [None; 2]);
        for &(_, number, at) in pair {
            let (batch, at) = (&batches[number as usize], at as usize);
            let [row, col] = batch.position(at);
            sums[usize::from(row > col)] += batch.value(at);
            firsts[usize::from(row > col)].get_or_insert((batch.line(at), row, col));
        }
        let Some(later) = firsts[0].zip(firsts[1]).map(|(upper, lower)| upper.max(lower)) else {
            single = true;
            continue;
        };
        let earliest = if sums[0] == symmetry.mirror(sums[1]) { &mut repeated } else { &mut unequal };
        *earliest = Some(later.min(earliest.unwrap_or(later)));
    }
    let single = ranks.any(single);
    let clash = unequal
        .map(|at| (at, "with different values"))
        .or(repeated.filter(|_| single).map(|at| (at, "but other pairs only once")));
    ranks.agree(clash.map_or(Ok(()), |((line, row, col), why)| {
        Err(error!(Format, "line {line}: a symmetric file holds both ({row}, {col}) and ({col}, {row}), {why}; store one triangle, or declare it `general`"))
    }))?;
    if ranks.any(repeated.is_some()) {
        notes.add("it is declared symmetric and holds both triangles, which agree, so one was used");
        batches.iter_mut().for_each(Batch::clear_upper);
    }
    Ok(())
}
