//! How far the model within the basis is from the whole one, measured on the imaginary axis.
//!
//! With the basis's states x_B and x_C for s = iω, and their residuals r_B and r_C, the two transfer functions differ by
//! r_Cᵀ (A + sE)⁻¹ r_B + x_Cᵀ r_B, for a positive A. The first term is a product of two small things. The second would be
//! zero but for rounding.

use super::balance::Modal;
use crate::dense::{Random, Small, Space, max_abs};
use crate::lowrank::adaptive::Adaptive;
use crate::{Block, Result};

/// All poles are real, so nothing happens between frequencies that are this far apart.
const SPACING: f64 = 4.0;
/// Frequencies in one pass over the basis.
const BATCH: usize = 6;
/// √2 for taking A + ωE in place of A + iωE, and 4 for solving with the nearest shift that there is.
const SAFETY: f64 = 6.0;
const MULTIGRID_STEPS: usize = 2;

/// The two terms' sizes.
#[derive(Clone, Copy, Default)]
pub(super) struct Blur {
    /// What a larger basis would mend.
    pub(super) projection: f64,
    pub(super) rounding: f64,
}

impl Blur {
    pub(super) fn total(self) -> f64 {
        self.projection + self.rounding
    }
}

/// Zero, and from below the lowest pole to above the highest.
pub(super) fn frequencies(theta: &[f64], spacing: f64) -> Vec<f64> {
    let all =
        std::iter::successors(theta.first().map(|lowest| lowest / SPACING), |last| Some(last * spacing));
    [0.0].into_iter().chain(all.take_while(|&omega| omega < SPACING * max_abs(theta))).collect()
}

/// The blur of the H∞ norm and that of the H2 norm. `ritz` has the modal states in terms of the basis, and `ports` has the
/// columns of B and of Cᵀ in terms of its sources. One sum of each with random signs stands for all, at each frequency.
pub(super) fn measure(
    adaptive: &mut Adaptive<'_, '_>,
    (modal, ritz): (&Modal, &Small),
    ports: &[Small; 2],
    random: &mut Random,
) -> Result<[Blur; 2]> {
    let (equation, sides) = (adaptive.basis.equation, if modal.is_symmetric() { 1 } else { 2 });
    let (pencil, space, width) = (equation.pencil, &equation.pencil.space, 2 * sides);
    let (mut peak, mut squares) = (Blur::default(), Blur::default());
    // These solves need a wider workspace than a round does.
    let at_once = if adaptive.has_room(2 * BATCH * width) { BATCH } else { 2 };
    for batch in frequencies(&modal.theta, SPACING).chunks(at_once) {
        // Each side at each frequency has a real and an imaginary column.
        let shifts: Vec<f64> = batch.iter().flat_map(|&omega| vec![omega; width]).collect();
        let (mut states, mut loads) =
            (Small::zeros(ritz.rows(), shifts.len()), Small::zeros(ports[0].rows(), shifts.len()));
        let mut turn = Small::zeros(shifts.len(), shifts.len());
        for at in (0..shifts.len()).step_by(2) {
            let (omega, side) = (shifts[at], at / 2 % sides);
            let draws = random.block(&Space::serial(ports[side].cols()), 1);
            let signs = Small::from_fn(draws.rows(), 1, |i, _| draws[(i, 0)].signum());
            let [re, im] = modal.states(omega, &[&modal.b, &modal.c][side].mul(&signs));
            states.set_part(0, at, &re.beside(&im));
            loads.set_part(0, at, &ports[side].mul(&signs).scaled(-1.0));
            (turn[(at, at + 1)], turn[(at + 1, at)]) = (omega, -omega);
        }
        let mut x = Block::default();
        adaptive.basis.combine(&ritz.mul(&states), &mut x);
        let mut residual = pencil.times_a(&x)?;
        residual.add_product(&pencil.times_b(&x)?, &turn);
        residual.add_product(equation.sources, &loads);
        let overlap = space.gram(&x, &residual);
        x.assign(residual.view());
        adaptive.invert(&shifts, &mut x, MULTIGRID_STEPS)?;
        let energies = space.column_dots(&x, &residual);
        for at in (0..shifts.len()).step_by(width) {
            let (seen, norm) =
                (at + width - 2, |first: usize| (energies[first].abs() + energies[first + 1].abs()).sqrt());
            let projection = SAFETY * norm(at) * norm(seen);
            let rounding = SAFETY * overlap.part(seen..seen + 2, at..at + 2).frobenius();
            peak =
                Blur { projection: peak.projection.max(projection), rounding: peak.rounding.max(rounding) };
            let band = shifts[at] * SPACING.ln() / std::f64::consts::PI;
            squares.projection += band * projection * projection;
            squares.rounding += band * rounding * rounding;
        }
    }
    Ok([peak, Blur { projection: squares.projection.sqrt(), rounding: squares.rounding.sqrt() }])
}
