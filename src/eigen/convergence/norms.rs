//! Bounds from residuals in norms that ignore their rough noise. Each takes a solve.

use super::bounds::{LooseBounds, is_too_wide};
use crate::eigen::problem::{Problem, Solve};
use crate::eigen::shift::shift_below_spectrum;
use crate::krylov::{Krylov, Stop, System};
use crate::precond::{Quality, ShiftedPreconditioner};
use crate::{Block, Inner, Result};

/// CG approaches an energy from below, so its result is multiplied by this.
const ENERGY_MARGIN: f64 = 2.0;
/// The weaker a preconditioner, the later CG finds the smooth part of an energy.
const STRONG_STOP: Stop = Stop::new(0.1, 100);
const WEAK_STOP: Stop = Stop::new(1e-3, 2000);
/// An energy is found once a restart adds less than this share of it.
const SETTLED: f64 = 0.2;
const MAX_RESTARTS: usize = 6;

/// A + σⱼB on column j, beside the deflated vectors.
struct Energy<'s, 'a> {
    problem: &'s Problem<'a>,
    preconditioner: &'s mut ShiftedPreconditioner<'a>,
    shifts: Vec<f64>,
}

impl Energy<'_, '_> {
    fn precondition(&mut self, residual: &mut Block, out: &mut Block) -> Result<()> {
        let Problem { pencil, deflation, .. } = self.problem;
        deflation.project_residual(&pencil.space, residual);
        out.assign(residual.view());
        self.preconditioner.apply(&self.shifts, out)?;
        deflation.project(&pencil.space, out);
        Ok(())
    }

    /// rᵀ(A + σB)⁻¹r for each column; infinite where CG did not find it.
    fn of(&mut self, mut residuals: Block) -> Result<Vec<f64>> {
        let strong = matches!(self.preconditioner.quality(), Quality::Exact | Quality::Strong);
        let (stop, mut krylov) = (if strong { STRONG_STOP } else { WEAK_STOP }, Krylov::new(Inner::Cg));
        let (mut totals, mut image) = (vec![0.0; residuals.cols()], Block::default());
        let (pencil, shifts) = (self.problem.pencil, self.shifts.clone());
        let sizes = pencil.space.column_norms(&residuals);
        // A mode that the preconditioner overrates can end CG early, so it is restarted until it finds no more.
        for _ in 0..MAX_RESTARTS {
            let mut solution = residuals.clone();
            let apply = &mut |x: &Block, image: &mut Block| pencil.combine(x, 1.0, &shifts, image);
            let precondition = &mut |residual: &mut Block, out: &mut Block| self.precondition(residual, out);
            let outcome = krylov.solve(
                System { space: &pencil.space, coupled: false, apply, precondition },
                &mut solution,
                stop,
            )?;
            let (found, mut settled) = (pencil.space.column_dots(&residuals, &solution), true);
            for (j, total) in totals.iter_mut().enumerate() {
                *total += if outcome.indefinite[j] { f64::INFINITY } else { found[j].abs() };
                settled &= found[j] <= SETTLED * *total;
            }
            pencil.combine(&solution, 1.0, &shifts, &mut image)?;
            residuals.add_scaled(-1.0, &image);
            self.problem.deflation.project_residual(&pencil.space, &mut residuals);
            // What is left may lie where the preconditioner is blind.
            let left = pencil.space.column_norms(&residuals);
            if settled && left.iter().zip(&sizes).all(|(left, size)| *left <= SETTLED * size) {
                return Ok(totals);
            }
        }
        Ok(vec![f64::INFINITY; totals.len()])
    }

    /// With η² = rᵀ(A + σB)⁻¹r and t = θ + σ, some eigenvalue has |λ − θ| ≤ (λ + σ) η / √t.
    fn bounds(&self, values: &[f64], squares: &[f64]) -> Vec<f64> {
        let bound = |j: usize| {
            let distance = values[j] + self.shifts[j];
            let share = ENERGY_MARGIN * (squares[j] / distance).sqrt();
            if share < 1.0 { distance * share / (1.0 - share) } else { f64::INFINITY }
        };
        (0..values.len()).map(bound).collect()
    }
}

/// At the low end: in the norm of (A + σB)⁻¹, with σ below the spectrum.
pub(crate) fn by_energy<'a>(
    problem: &Problem<'a>,
    preconditioner: &mut ShiftedPreconditioner<'a>,
    loose: LooseBounds<'_>,
) -> Result<Vec<f64>> {
    let LooseBounds { mut residuals, values, scales, target, all, .. } = loose;
    if !preconditioner.is_definite() {
        shift_below_spectrum(problem.pencil, preconditioner)?;
    }
    let shifts = scales.iter().map(|scale| preconditioner.base().max(scale - all.values[0])).collect();
    let mut energy = Energy { problem, preconditioner, shifts };
    if energy.preconditioner.is_inverse() {
        // The factor's shift is no larger than σ, so one solve bounds the energy from above.
        let mut solved = Block::default();
        energy.precondition(&mut residuals, &mut solved)?;
        let bounds = energy.bounds(values, &problem.pencil.space.column_dots(&residuals, &solved));
        if !is_too_wide(&bounds, scales, target) {
            return Ok(bounds);
        }
    }
    energy.of(residuals).map(|squares| energy.bounds(values, &squares))
}

/// Anywhere: (A − σB)⁻¹B is symmetric in B, so with η = ‖(A − σB)⁻¹r‖ in B some eigenvalue has
/// |λ − θ| ≤ |λ − σ| η (Ericsson and Ruhe, 1980). The solve would amplify the part of r along the found
/// vectors, so that part counts as it is, and the rest with its second-order effect too.
pub(crate) fn by_inverse(
    problem: &Problem<'_>,
    solve: &mut Solve<'_>,
    shift: f64,
    loose: LooseBounds<'_>,
) -> Result<Vec<f64>> {
    let (LooseBounds { mut residuals, values, all, .. }, pencil) = (loose, problem.pencil);
    let inside = pencil.space.gram(&all.vectors, &residuals);
    residuals.add_scaled(-1.0, &pencil.times_b(&all.vectors.times(&inside))?);
    let mut solved = residuals.clone();
    solve(&mut solved)?;
    solved.add_product(&all.vectors, &pencil.mass_gram(&[all.vectors.view()], &solved)?.scaled(-1.0));
    let squares = pencil.space.column_dots(&solved, &pencil.times_b(&solved)?);
    let (inside, second) = (inside.column_norms(), pencil.space.column_dots(&solved, &residuals));
    let bound = |j: usize| match ENERGY_MARGIN * squares[j].abs().sqrt() {
        share if share < 1.0 => {
            inside[j] + ENERGY_MARGIN * second[j].abs() + (values[j] - shift).abs() * share / (1.0 - share)
        }
        _ => f64::INFINITY,
    };
    Ok((0..values.len()).map(bound).collect())
}
