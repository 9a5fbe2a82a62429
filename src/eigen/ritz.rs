//! The Rayleigh–Ritz problem of a basis [X, W].
//!
//! It is solved inverted: the basis is orthonormalized in the energy K = H + σG, and the largest
//! eigenvalues of G are taken. A direction with no mass, or with an enormous Ritz value, then
//! costs the wanted values no accuracy, so singular B and penalty rows need no special case.

use crate::Result;
use crate::dense::{ComplexBasis, Scalars, Small, ascending, picked};
use std::ops::RangeInclusive;

/// A combination of directions that keeps less of its energy than this, after projection, is
/// dependent. Anything smaller would amplify the rounding in the Gram matrices too much.
const DEPENDENT: f64 = 1e-10;
/// So is one that keeps less than this multiple of the error in the Gram matrices: it could give
/// a Ritz value that does not exist.
const NOISE_MARGIN: f64 = 100.0;
/// A scaled energy below this is truly negative, and σ must grow.
const NEGATIVE: f64 = -1e-4;
/// Wanted values further apart than this ratio need the whole basis in the second solve.
const GRADED: f64 = 1e6;
/// Values within this multiple of their rounding are tied.
const TIE: f64 = 30.0;
/// Tied values are kept apart by at least the rounding of the small problem, and at most by a
/// share that no tolerance would notice for long.
const TIE_RANGE: RangeInclusive<f64> = 1e-13..=1e-3;
/// However noisy the Gram matrices, a direction that keeps this share of its energy is used.
const CLEARLY_NEW: f64 = 0.1;
/// X is nearly B-orthonormal, so only rounding can bring its scaled energy down to this.
const COLLAPSED: f64 = 1e-15;
/// σ grows by this factor while the energy is indefinite. So many steps cover 36 orders of magnitude.
const LIFT: f64 = 8.0;
const MAX_LIFTS: usize = 40;

/// The rounding in the Gram matrices.
#[derive(Clone, Copy, Default)]
pub(super) struct Noise {
    /// The relative error of those of W.
    pub(super) relative: f64,
    /// How far apart values may lie that are all zero.
    pub(super) of_zeros: f64,
}

pub(super) struct Ritz {
    /// Ascending.
    pub(super) values: Vec<f64>,
    /// Each Ritz vector in terms of the basis.
    pub(super) coefficients: Small,
    /// The energy of each one's part outside X: about how far the step moved its value.
    pub(super) movement: Vec<f64>,
    pub(super) energy: Small,
}

impl Ritz {
    /// In a complex basis each pair comes twice, and this keeps one. The coefficients are then spread, as `g` is.
    pub(super) fn once_each(self, scalars: Scalars, g: &Small) -> Self {
        if scalars == Scalars::Real {
            return self;
        }
        let size = self.values.len() / 2 * 2;
        let real = self.coefficients.select(0..size);
        let spread = real.spread();
        let basis = ComplexBasis::of_gram(&spread.t_mul(&g.mul(&real)), 2);
        let order = ascending(&picked(&self.values, &basis.chosen));
        let chosen = Vec::from_iter(order.iter().map(|&j| basis.chosen[j]));
        Self {
            values: picked(&self.values, &chosen),
            coefficients: spread.mul(&basis.coefficients().select(order)).spread(),
            movement: picked(&self.movement, &chosen),
            energy: self.energy,
        }
    }
}

/// A basis that is orthonormal in `energy`, and the energy of W after projection against X.
fn orthonormal_basis(energy: &Small, old: usize, noise: f64) -> Result<Option<(Small, Small)>> {
    let size = energy.rows();
    let inside = energy.part(0..old, 0..old).whiten(COLLAPSED)?;
    let overlap = inside.transform.t_mul(&energy.part(0..old, old..size));
    let whole = energy.part(old..size, old..size);
    let remainder = whole.plus(-1.0, &overlap.t_mul(&overlap));
    let outside =
        remainder.whiten_against(&whole.diagonal(), (NOISE_MARGIN * noise).clamp(DEPENDENT, CLEARLY_NEW))?;
    if inside.transform.cols() < old || outside.lowest < NEGATIVE.min(-NOISE_MARGIN * noise) {
        return Ok(None);
    }
    let mut basis = Small::zeros(size, old + outside.transform.cols());
    basis.set_part(0, 0, &inside.transform);
    basis.set_part(0, old, &inside.transform.mul(&overlap.mul(&outside.transform)).scaled(-1.0));
    basis.set_part(old, old, &outside.transform);
    Ok(Some((basis, remainder)))
}

/// H with the values outside X raised by `margin`. Where an eigenvalue is repeated more often than
/// X is wide, rounding would otherwise trade converged vectors for rougher ones of the same value.
fn favouring_x(h: &Small, g: &Small, old: usize, margin: f64) -> Small {
    let (new, mut raised) = (old..h.rows(), h.clone());
    let overlap = g.part(0..old, new.clone());
    let outside = g.part(new.clone(), new.clone()).plus(-1.0, &overlap.t_mul(&overlap));
    raised.set_part(old, old, &h.part(new.clone(), new).plus(margin, &outside));
    raised
}

/// The `old` lowest Ritz pairs, from H = SᵀAS and G = SᵀBS, where S = [X, W] and X has `old`
/// independent columns. The first `wanted` come out to full accuracy. `floor` is a value safely
/// above rounding. Returns `None` if no shift makes the energy definite.
pub(super) fn rayleigh_ritz(
    h: &Small,
    g: &Small,
    old: usize,
    wanted: usize,
    floor: f64,
    Noise { relative: noise, of_zeros }: Noise,
) -> Result<Option<Ritz>> {
    let quotients: Vec<f64> = (0..old).map(|j| h[(j, j)] / g[(j, j)]).collect();
    let order = ascending(&quotients);
    let (lowest, highest) = (quotients[order[0]], quotients[order[wanted.min(old) - 1]]);
    // The shift must pass zero, or a null vector would have no energy and count as dependent.
    let mut distance = (highest - lowest).max(2.0 * lowest.abs()).max(floor);
    let margin = (TIE * noise).clamp(*TIE_RANGE.start(), *TIE_RANGE.end()) * lowest.abs().max(floor);
    let h = &favouring_x(h, g, old, margin.max(of_zeros));
    for _ in 0..MAX_LIFTS {
        let energy = h.plus(distance - lowest, g);
        let Some((basis, remainder)) = orthonormal_basis(&energy, old, noise)? else {
            distance *= LIFT;
            continue;
        };
        let (masses, vectors) = g.congruence(&basis).eigh()?;
        let graded = distance > GRADED * lowest.abs().max(floor);
        let resolved =
            masses.iter().filter(|&&mass| graded && mass * GRADED > masses[masses.len() - 1]).count();
        let chosen = basis.mul(&vectors.select((0..vectors.cols()).rev().take(old.max(resolved))));
        // A second, graded solve in the chosen vectors alone gives small values their own precision.
        let normalized = chosen.mul(&g.congruence(&chosen).gram_schmidt(DEPENDENT));
        let normalized =
            normalized.select((0..chosen.cols()).filter(|&j| normalized.column(j).iter().any(|&c| c != 0.0)));
        let (mut values, rotation) = h.congruence(&normalized).eigh_graded();
        values.truncate(old);
        let coefficients = normalized.mul(&rotation.select(0..values.len()));
        let movement = remainder.congruence(&coefficients.row_range(old..h.rows())).diagonal();
        return Ok((values.len() >= wanted.min(old)).then_some(Ritz {
            values,
            coefficients,
            movement,
            energy,
        }));
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The Ritz pairs of diag(a) and diag(b) in a basis that mixes only the unknowns in `mixed`.
    fn solve(a: &[f64], b: &[f64], mixed: usize, old: usize) -> Option<(Vec<f64>, Small)> {
        let (mut basis, noise) = (Small::identity(a.len()), crate::Block::random(mixed, mixed, 1).to_small());
        basis.set_part(0, 0, &Small::identity(mixed).plus(0.2, &noise));
        let [h, g] = [a, b].map(|diagonal| Small::from_diagonal(diagonal).congruence(&basis));
        let ritz = rayleigh_ritz(&h, &g, old, old, 1e-10, Noise::default()).unwrap()?;
        Some((ritz.values, basis.mul(&ritz.coefficients)))
    }

    #[track_caller]
    fn assert_lowest(a: &[f64], b: &[f64], mixed: usize, expected: &[f64]) {
        let (values, vectors) = solve(a, b, mixed, expected.len()).unwrap();
        assert!(
            values.iter().zip(expected).all(|(found, exact)| (found / exact - 1.0).abs() < 1e-11),
            "{values:?}"
        );
        let defect =
            Small::from_diagonal(b).congruence(&vectors).plus(-1.0, &Small::identity(expected.len()));
        assert!(defect.frobenius() < 1e-12);
    }

    #[test]
    fn the_lowest_values_come_out_whatever_their_sign() {
        assert_lowest(&[5.0, 3.0, 2.0, 8.0, 1.0], &[1.0, 1.0, 1.0, 2.0, 4.0], 5, &[0.25, 2.0]);
        assert_lowest(&[5.0, 3.0, -700.0, -2.0], &[1.0; 4], 4, &[-700.0, -2.0]);
    }

    #[test]
    fn massless_and_penalized_directions_cost_no_accuracy() {
        assert_lowest(&[3.0, 2.0, 1.0, 1.0, 1e30], &[1.0, 1.0, 0.0, 1.0, 1.0], 4, &[1.0, 2.0]);
    }

    #[test]
    fn a_direction_that_repeats_x_adds_no_value() {
        let basis = Small::copied(2, 3, &[1.0, 0.0, 1.0, 0.0, 1.0, 1.0]);
        let [h, g] =
            [[1.0, 2.0], [1.0, 1.0]].map(|diagonal| Small::from_diagonal(&diagonal).congruence(&basis));
        let ritz = rayleigh_ritz(&h, &g, 2, 2, 1e-10, Noise::default()).unwrap().unwrap();
        assert!((ritz.values[0] - 1.0).abs() < 1e-14 && (ritz.values[1] - 2.0).abs() < 1e-14);
        assert_eq!(ritz.movement, [0.0; 2]);
    }

    #[test]
    fn negative_energy_without_mass_has_no_answer() {
        assert!(solve(&[1.0, -1.0], &[1.0, 0.0], 0, 1).is_none());
    }
}
