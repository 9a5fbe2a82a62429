//! A diagonal similarity D⁻¹ P D that brings a problem nearer to a normal one. Its values are then less sensitive.

use super::problem::Problem;
use crate::dense::max_abs;
use crate::parallel::tabulate;
use crate::sparse::Square;
use crate::{Block, Result};

/// Mirrored entries count as equal in size if they differ by less than this share.
const EQUAL: f64 = 1e-11;
const MAX_SWEEPS: usize = 30;
/// Balancing can cost the vectors digits (Watkins, 2006), so it must shrink the sum of the entries to this share.
const WORTHWHILE: f64 = 0.5;

/// A number near 1 and a power of two: along a chain, D can pass the range of a double.
type Scale = [f64; 2];

fn ratio([own, power]: Scale, [other, less]: Scale) -> f64 {
    own / other * if power == less { 1.0 } else { (power - less).exp2() }
}

fn times([own, power]: Scale, factor: f64) -> Scale {
    let more = (own * factor).log2().round();
    [own * factor / more.exp2(), power + more]
}

pub(super) struct Balance(Vec<Scale>);

/// The D that gives mirrored entries one size, if there is one. There is for a reversible Markov chain, and for a
/// constant drift. A spanning tree fixes it, and the other entries test it.
fn mirroring(a: &Square) -> Option<Vec<Scale>> {
    let (mut scales, mut queue, mut next) = (vec![[0.0; 2]; a.rows()], Vec::new(), 0);
    for root in 0..a.rows() {
        if scales[root][0] == 0.0 {
            scales[root][0] = 1.0;
            queue.push(root);
        }
        while let Some(&i) = queue.get(next) {
            next += 1;
            for (j, _) in a.sizes(i).filter(|&(j, _)| j != i) {
                let factor = Some((a.entry(j, i).norm() / a.entry(i, j).norm()).sqrt())
                    .filter(|factor| factor.is_normal())?;
                if scales[j][0] == 0.0 {
                    scales[j] = times(scales[i], factor);
                    queue.push(j);
                } else if (ratio(scales[j], scales[i]) / factor - 1.0).abs() > EQUAL {
                    return None;
                }
            }
        }
    }
    Some(scales)
}

/// Powers of two that even out each row's sum and its column's (Osborne, 1960). The diagonal counts, so that a dominant
/// one holds them back (James, Langou and Lowery, 2014). Collective.
fn evening(sides: [&Square; 2]) -> Option<Vec<Scale>> {
    let (space, mut scales, mut totals) = (sides[0].csr.space(), vec![1.0; sides[0].rows()], Vec::new());
    loop {
        let [rows, cols] = [0, 1].map(|side| {
            let own = if side == 0 { scales.clone() } else { crate::dense::reciprocals(&scales) };
            let all = sides[side].extend(&own, 1);
            tabulate(own.len(), |i| sides[side].sizes(i).map(|(j, size)| size * all[j]).sum::<f64>() / own[i])
        });
        totals.push(space.total(rows.iter().sum()));
        // Both ends of an entry move at once, so each goes half of the way.
        let powers = tabulate(rows.len(), |i| {
            Some(rows[i] / cols[i])
                .filter(|ratio| ratio.is_normal())
                .map_or(0.0, |ratio| (0.25 * ratio.log2()).round())
        });
        let has_gained = totals[totals.len() - 1] < WORTHWHILE * totals[0];
        let is_creeping = matches!(totals[..], [.., before, now] if now > 0.9 * before);
        if totals.len() == MAX_SWEEPS || is_creeping || !space.any(max_abs(&powers) > 0.0) {
            return has_gained.then(|| scales.into_iter().map(|scale| times([1.0, 0.0], scale)).collect());
        }
        scales.iter_mut().zip(powers).for_each(|(scale, power)| *scale *= power.exp2());
    }
}

impl Balance {
    /// One that suits A, if that gains anything, and the balanced problem. Collective.
    pub(super) fn of<'a>(problem: &Problem<'a>) -> Result<Option<(Self, Problem<'a>)>> {
        let first = &problem.terms[0];
        let has_entries = problem.terms.iter().all(|term| term.closure().is_none());
        let Some(a) = first.entries().filter(|_| has_entries && !first.is_hermitian && !first.is_symmetric)
        else {
            return Ok(None);
        };
        let mirrored = (!problem.space().is_distributed()).then(|| mirroring(a)).flatten();
        let Some(scales) = mirrored.or_else(|| evening([a, first.adjoint_entries()?])) else {
            return Ok(None);
        };
        let mut balanced = problem.clone();
        for term in &mut balanced.terms {
            let Some(entries) = term.entries() else { continue };
            let all = entries.extend(scales.as_flattened(), 2);
            let all: &[Scale] = all.as_chunks().0;
            match term.with_entries(entries.scaled(|i, j| ratio(all[j], all[i]))) {
                // What suits A must not spoil the other matrices.
                Ok(scaled) if term.name == "A" || WORTHWHILE * scaled.norm <= term.norm => *term = scaled,
                _ => return Ok(None),
            }
        }
        Ok(Some((Self(scales), balanced)))
    }

    /// Multiplies a block or its real form by D, or by its `inverse`, and then divides by the largest of those factors.
    /// Returns the power of two of that one. Collective.
    pub(super) fn scale(&self, problem: &Problem<'_>, block: &mut Block, inverse: bool) -> f64 {
        let scale = |i: usize| if inverse { [self.0[i][0].recip(), -self.0[i][1]] } else { self.0[i] };
        let (top, copies) = (
            problem.space().largest((0..self.0.len()).map(|i| scale(i)[1])),
            block.rows() / self.0.len().max(1),
        );
        block.scale_rows(&tabulate(block.rows(), |i| ratio(scale(i / copies), [1.0, top])));
        top
    }
}
