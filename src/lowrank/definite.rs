//! Checks that a pencil is definite, and gives it a preconditioner for all positive shifts.

use crate::Result;
use crate::operator::Pencil;
use crate::precond::{Demand, Fallback, MassRank, Preferences, ShiftedPreconditioner, check_mass, choose};

/// A Ritz value this small, in the pencil's own unit, is zero to rounding.
const SINGULAR: f64 = 8.0 * f64::EPSILON;

pub(super) fn check_definite(definite: bool) -> Result<()> {
    ensure!(
        definite,
        NotDefinite,
        "A is singular or indefinite to working precision, but must be positive or negative definite for a solution to exist"
    );
    Ok(())
}

pub(super) fn check_ritz_value(pencil: &Pencil<'_>, lowest: f64) -> Result<()> {
    let zero = SINGULAR * pencil.scales.unit;
    ensure!(
        lowest >= -zero,
        NotDefinite,
        "A is indefinite, but must be positive or negative definite: xᵀAx takes both signs"
    );
    ensure!(
        lowest > zero,
        NotDefinite,
        "A is singular to working precision, but must be definite for a solution to exist"
    );
    Ok(())
}

/// The preconditioner for all positive shifts of a pencil that must be definite.
pub(super) fn definite_preconditioner<'a>(
    pencil: &'a Pencil<'a>,
    preferences: Preferences<'a>,
    demand: Demand,
) -> Result<(ShiftedPreconditioner<'a>, Fallback)> {
    ensure!(
        check_mass(pencil)?.rank == MassRank::Full,
        NotDefinite,
        "B is singular, but must be positive definite"
    );
    check_definite(
        pencil
            .a
            .diagonal
            .as_ref()
            .is_none_or(|diagonal| pencil.space.smallest(diagonal.iter().copied()) > 0.0),
    )?;
    let (mut preconditioner, fallback) = choose(pencil, preferences, demand)?;
    check_definite(preconditioner.build_for_all_shifts()?)?;
    Ok((preconditioner, fallback))
}
