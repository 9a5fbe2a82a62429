//! The search direction of both steps: A Z − ω B Z λ = B X μ − A X, with Z tangent.
//!
//! With λ diagonal, column j sees the operator α A + βⱼ B, and one pass over A and B serves all.

use super::deflation::Deflation;
use crate::krylov::{Krylov, Outcome, Projection, Stop, System, Tangency};
use crate::operator::Pencil;
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Inner, Metric, Result};

/// The constraint metric needs |λ| away from zero: this is its floor, relative to the largest.
const SMALLEST_MULTIPLIER: f64 = 1e-8;

/// The point that directions start from, and the metric's weights there.
pub(super) struct Point<'a> {
    pub(super) x: &'a Block,
    pub(super) deflation: &'a Deflation,
    /// λⱼ and ω for each column of the direction.
    pub(super) multipliers: &'a [f64],
    pub(super) omegas: &'a [f64],
}

pub(super) struct Directions<'a> {
    pencil: &'a Pencil<'a>,
    metric: Metric,
    /// The inverse diagonal of B, which preconditions the constraint metric.
    mass_scale: Option<Vec<f64>>,
    krylov: Krylov,
    projection: Projection,
}

/// α and each βⱼ.
struct Weights {
    of_a: f64,
    of_b: Vec<f64>,
}

impl<'a> Directions<'a> {
    pub(super) fn new(pencil: &'a Pencil<'a>, metric: Metric, inner: Inner) -> Self {
        let diagonal = pencil.b.diagonal.as_ref().filter(|_| metric == Metric::Constraint);
        let mass_scale = diagonal.map(|diagonal| {
            diagonal.iter().map(|&b| if b > 0.0 { b.recip() } else { pencil.b.norm.recip() }).collect()
        });
        Self { pencil, metric, mass_scale, krylov: Krylov::new(inner), projection: Projection::default() }
    }

    fn weights(&self, point: &Point<'_>, base: f64) -> Option<Weights> {
        let columns = point.multipliers.iter().zip(point.omegas);
        match self.metric {
            // (A + σB) − ω (λ + σ) B: the metric of the pencil shifted below its spectrum.
            Metric::Cost => Some(Weights {
                of_a: 1.0,
                of_b: columns.map(|(lambda, omega)| base - omega * (lambda + base)).collect(),
            }),
            Metric::Constraint => {
                let floor =
                    (SMALLEST_MULTIPLIER * crate::dense::max_abs(point.multipliers)).max(f64::MIN_POSITIVE);
                let omega = point.omegas.iter().copied().fold(1.0, f64::min);
                Some(Weights {
                    of_a: omega,
                    of_b: point.multipliers.iter().map(|lambda| lambda.abs().max(floor)).collect(),
                })
            }
            Metric::Euclidean => None,
        }
    }

    /// One inner step, in place. A subspace step follows, which takes care of the length, the
    /// sign and the projection, so the preconditioner is all that is left.
    pub(super) fn precondition(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'a>,
        point: &Point<'_>,
        z: &mut Block,
    ) -> Result<Outcome> {
        match (&self.mass_scale, self.weights(point, preconditioner.base())) {
            (Some(scale), _) => z.scale_rows(scale),
            (None, Some(weights)) => preconditioner.apply(&weights.of_b, z)?,
            (None, None) => {}
        }
        point.deflation.project(&self.pencil.space, z);
        preconditioner.stats.count(|counts| counts.inner_iterations += 1);
        Ok(Outcome { steps: 1, indefinite: vec![false; z.cols()] })
    }

    /// Replaces the residuals in `z` by the Riemannian gradient, the negative of the direction.
    pub(super) fn solve(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'a>,
        point: &Point<'_>,
        tangency: Tangency,
        stop: Stop,
        z: &mut Block,
    ) -> Result<Outcome> {
        let (pencil, weights) = (self.pencil, self.weights(point, preconditioner.base()));
        let (Self { mass_scale, projection, krylov, .. }, space, deflation) =
            (self, &pencil.space, point.deflation);
        // One preconditioner M serves all columns, inside the complement of the deflated vectors.
        let mut solve = |residual: &Block, out: &mut Block| {
            out.assign(residual.view());
            deflation.project_residual(space, out);
            match mass_scale {
                Some(scale) => out.scale_rows(scale),
                None => preconditioner.solve(out)?,
            }
            deflation.project(space, out);
            Ok(())
        };
        pencil.apply_b(point.x, &mut projection.normals)?;
        solve(&projection.normals, &mut projection.solved)?;
        projection.factor(space, tangency)?;
        let apply = &mut |x: &Block, image: &mut Block| match &weights {
            Some(Weights { of_a, of_b }) => pencil.combine(x, *of_a, of_b, image),
            None => {
                image.assign(x.view());
                Ok(space.column_dots(x, x))
            }
        };
        let precondition = &mut |residual: &mut Block, out: &mut Block| {
            deflation.project_residual(space, residual);
            projection.remove_multipliers(space, residual);
            solve(residual, out)
        };
        let outcome = krylov.solve(
            System { space, coupled: tangency == Tangency::Full, apply, precondition },
            z,
            stop,
        )?;
        preconditioner.stats.count(|counts| counts.inner_iterations += outcome.steps);
        Ok(outcome)
    }
}

#[cfg(test)]
mod tests;
