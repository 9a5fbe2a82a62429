//! The base shift σ, which keeps A + σB definite.

use super::problem::{Problem, noise, not_definite};
use crate::dense::Random;
use crate::direct::{check_stiffness, not_stiff};
use crate::krylov::{Krylov, Stop};
use crate::monitor::Phase;
use crate::operator::Pencil;
use crate::precond::{Expect, Quality, ShiftedPreconditioner};
use crate::sparse::Csr;
use crate::{Inner, Result};

/// This share of a typical row is above the rounding of a zero, and below the values that can be resolved.
const SAFE: f64 = 2e-12;
/// Shifts, in the pencil's unit, for a matrix that is singular or nearly so.
const NUDGES: [f64; 2] = [1e-9, 1e-5];
/// Gershgorin's bound can fall short by the condition number of the scaled B. The shift then grows by this factor.
const GROWTH: f64 = 8.0;
/// That makes 10¹⁸ in all.
const MAX_GROWTHS: usize = 20;
/// Gershgorin's bound may be attained, so the shift passes it by this factor.
const CLEARANCE: f64 = 1.0 + 1e-6;
/// A Ritz value this far under the shift, relative to the distance that it should keep, moves it.
const OVERSHOOT: f64 = 0.1;
/// A shift keeps this share of the block's spread from the lowest open value.
pub(super) const SPREAD_SHARE: f64 = 0.3;
/// It moves closer only if that cuts its distance from the open values to this share.
pub(super) const WORTH_MOVING: f64 = 0.25;

/// For buckling: a shift of so many typical rows leaves only the stiffness,
const STIFFNESS_ALONE: f64 = 1e30;
/// so many steps of inverse iteration with it find the largest value's size,
const POWER_STEPS: usize = 4;
/// and the shift is this multiple of that.
const POWER_CLEARANCE: f64 = 1.5;

/// For a swapped pencil: a shift that leaves only the stiffness, and changes none of its digits.
pub(super) fn stiffness_alone(pencil: &Pencil<'_>) -> f64 {
    (STIFFNESS_ALONE * (pencil.a.norm / pencil.b.norm).max(pencil.scales.typical)).log2().ceil().exp2()
}

/// Whether the stiffness is definite. CG cannot shrink the part of noise along a vector of zero or negative energy,
/// unless it meets such energy on its way.
fn is_stiff(pencil: &Pencil<'_>, preconditioner: &mut ShiftedPreconditioner<'_>) -> Result<bool> {
    /// Such a part is smaller than this share of the usual one once in a hundred times.
    const LUCK: f64 = 1e-2;
    const MAX_STEPS: usize = 60;
    if preconditioner.is_degenerate() {
        return Ok(false);
    }
    let (shift, mut x) = ([preconditioner.base()], Random::new(0).block(&pencil.space, 1));
    x.scale_rows(&Vec::from_iter(pencil.b.diagonal.iter().flatten().map(|entry| entry.sqrt())));
    let stop = Stop::new(LUCK / (pencil.space.global() as f64).sqrt(), MAX_STEPS);
    let outcome = preconditioner.iterate(&mut Krylov::new(Inner::Cg), [&shift; 2], &mut x, stop)?;
    Ok(!outcome.indefinite[0] && (outcome.steps < MAX_STEPS || check_stiffness(pencil, true).is_ok()))
}

/// Where B is a stiffness, the wanted values are far outside Gershgorin's discs. This is about the shift that they need,
/// from solves with B alone; `None` if B proves not to be definite.
fn beyond_largest(
    pencil: &Pencil<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
) -> Result<Option<f64>> {
    let huge = stiffness_alone(pencil);
    if !preconditioner.rebuild(huge, Expect::Definite)? {
        return Ok(None);
    }
    if pencil.swapped && preconditioner.is_multigrid() {
        // That is the same at any shift, so the Ritz values may as well place it.
        let is_stiff = preconditioner.stats.time(Phase::Setup, || is_stiff(pencil, preconditioner))?;
        return Ok(is_stiff.then_some(pencil.scales.typical));
    }
    let (mut x, mut size) = (noise(pencil, &mut Random::new(0), 4), 0.0);
    for _ in 0..POWER_STEPS {
        let image = pencil.times_a(&x)?;
        x = image.clone();
        preconditioner.solve(&mut x)?;
        x.scale(huge);
        size = pencil.space.column_dots(&x, &image).into_iter().fold(0.0, f64::max).sqrt();
        x.scale(size.max(f64::MIN_POSITIVE).recip());
    }
    Ok(Some(POWER_CLEARANCE * if size.is_normal() { size } else { pencil.scales.typical }))
}

/// A semidefinite matrix is factored with a raised diagonal. That is another pencil, whose pairs Lanczos would
/// find, and an ill-conditioned one's are far off. So it comes second.
fn rebuild_exactly(preconditioner: &mut ShiftedPreconditioner<'_>, shift: f64) -> Result<bool> {
    Ok(preconditioner.rebuild(shift, Expect::Definite)?
        || preconditioner.rebuild(shift, Expect::Semidefinite)?)
}

/// Builds the preconditioner on a shift σ that makes A + σB definite, as far as can be told
/// before any Ritz value is known. σ is 0 or tiny for a definite A.
pub(super) fn shift_below_spectrum(
    pencil: &Pencil<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
) -> Result<()> {
    // A stiffness must still prove definite.
    if preconditioner.is_frozen() || (preconditioner.is_inherited() && !pencil.swapped) {
        return Ok(());
    }
    let (space, unit) = (&pencil.space, pencil.scales.unit);
    let lowest_diagonal =
        pencil.a.diagonal.as_ref().map_or(1.0, |diagonal| space.smallest(diagonal.iter().copied()));
    let hollow = |a: &Csr, diagonal: &[f64]| {
        space.any((0..a.rows()).any(|i| diagonal[i] == 0.0 && a.row(i).next().is_some()))
    };
    let indefinite = lowest_diagonal < 0.0
        || pencil.a.csr().zip(pencil.a.diagonal.as_ref()).is_some_and(|(a, diagonal)| hollow(a, diagonal));
    let exact = preconditioner.quality() == Quality::Exact;
    // This is where the stiffness of a buckling problem proves definite.
    let estimate = match pencil.swapped {
        true if exact || preconditioner.is_multigrid() => {
            Some(beyond_largest(pencil, preconditioner)?.ok_or_else(not_stiff)?)
        }
        true => preconditioner.stats.time(Phase::Setup, || check_stiffness(pencil, true)).map(|_| None)?,
        false => None,
    };
    if !indefinite && estimate.is_none() {
        // A factor starts at a shift that a singular A allows, so that a free body is factored once.
        // Elsewhere only faint rows need one: their modes would swamp all others.
        let shift = if exact { (SAFE * pencil.scales.typical).min(NUDGES[0] * unit) } else { 0.0 };
        if (exact || !pencil.scales.faint) && preconditioner.rebuild(shift, Expect::Definite)? {
            return Ok(());
        }
        for nudge in NUDGES {
            if rebuild_exactly(preconditioner, nudge * unit)? {
                return Ok(());
            }
        }
    }
    let outside =
        || pencil.gershgorin(-1.0).unwrap_or(pencil.a.norm / pencil.b.norm).max(NUDGES[1] * unit) * CLEARANCE;
    let mut shift = estimate.unwrap_or_else(outside);
    let mut may_estimate =
        estimate.is_none() && pencil.b.diagonal.as_ref().is_some_and(|masses| !masses.contains(&0.0));
    for _ in 0..MAX_GROWTHS {
        if preconditioner.rebuild(shift, Expect::Definite)?
            || (!may_estimate && preconditioner.rebuild(shift, Expect::Semidefinite)?)
        {
            return Ok(());
        }
        let estimate =
            if std::mem::take(&mut may_estimate) { beyond_largest(pencil, preconditioner)? } else { None };
        shift = estimate.filter(|&estimate| estimate > shift).unwrap_or(GROWTH * shift);
    }
    Err(not_definite())
}

/// Moves the shift down if a Ritz value shows it inside the spectrum. Returns whether it did.
pub(super) fn keep_shift_below(
    problem: &Problem<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    theta: &[f64],
) -> Result<bool> {
    let floor = problem.floor();
    let (overshoot, spread) = (-(theta[0] + preconditioner.base()), theta[theta.len() - 1] - theta[0]);
    if preconditioner.quality() == Quality::Exact || overshoot <= floor.max(OVERSHOOT * SPREAD_SHARE * spread)
    {
        return Ok(false);
    }
    preconditioner.rebuild(-theta[0] + overshoot.max(SPREAD_SHARE * spread), Expect::Definite)
}
