//! Checks that a pencil is definite, and gives it a preconditioner for all positive shifts.

use crate::Result;
use crate::dense::Random;
use crate::direct::{MassRank, check_mass};
use crate::monitor::Stats;
use crate::operator::Pencil;
use crate::plan::{Fallback, Workload, choose};
use crate::precond::{Preferences, ShiftedPreconditioner};

/// A Ritz value this small, in the pencil's own unit, is zero to rounding.
const SINGULAR: f64 = 8.0 * f64::EPSILON;

pub(super) fn check_definite(definite: bool) -> Result<()> {
    ensure!(
        definite,
        NotDefinite,
        "A is singular or indefinite to working precision, but must be definite: only stable systems are supported, and this one is not stable"
    );
    Ok(())
}

pub(super) fn check_ritz_value(pencil: &Pencil<'_>, lowest: f64) -> Result<()> {
    let zero = SINGULAR * pencil.scales.unit;
    ensure!(
        lowest >= -zero,
        NotDefinite,
        "A is indefinite, but must be definite: xᵀAx takes both signs, so the system is not stable"
    );
    ensure!(
        lowest > zero,
        NotDefinite,
        "A is singular to working precision, but must be definite: only stable systems are supported, and this one is not stable"
    );
    Ok(())
}

/// Whether A is negative, by its diagonal or else by a random vector.
pub(super) fn is_negative(pencil: &Pencil<'_>) -> Result<bool> {
    if let Some(diagonal) = &pencil.a.diagonal {
        return Ok(pencil.space.largest(diagonal.iter().copied()) < 0.0);
    }
    let probe = Random::new(0).block(&pencil.space, 1);
    Ok(pencil.space.dot(&probe, &pencil.times_a(&probe)?) < 0.0)
}

/// What can be told before anything is built. Messages name rows, so this comes before any renumbering.
pub(super) fn check_pencil(pencil: &Pencil<'_>) -> Result<()> {
    let full = check_mass(pencil)?.rank == MassRank::Full;
    ensure!(full, NotDefinite, "{} is singular, but must be positive definite", pencil.b.name);
    let positive = |diagonal: &Vec<f64>| pencil.space.smallest(diagonal.iter().copied()) > 0.0;
    check_definite(pencil.a.diagonal.as_ref().is_none_or(positive))
}

/// The preconditioner for all positive shifts of a pencil that has passed [`check_pencil`].
pub(super) fn definite_preconditioner<'a>(
    pencil: &'a Pencil<'a>,
    stats: &'a Stats,
    preferences: Preferences<'a>,
    workload: Workload,
) -> Result<(ShiftedPreconditioner<'a>, Fallback)> {
    let (mut preconditioner, fallback) = choose(pencil, stats, preferences, workload)?;
    check_definite(preconditioner.build_for_all_shifts()?)?;
    Ok((preconditioner, fallback))
}
