//! An inertia count that proves that no eigenvalue was skipped.
//!
//! The cut goes just under the last value, so a repeated eigenvalue that the set ends inside is
//! no fault. The number of eigenvalues below the cut must be the number of values below it.

use super::deflation::Deflation;
use super::question::Question;
use crate::operator::Pencil;
use crate::options::Options;
use crate::precond::cholesky::{Analysis, Factors, Ordering, guess_cost};
use crate::small::max_abs;
use crate::{Block, Result, memory};

/// About ten minutes of one core.
const MAX_FLOPS: f64 = 2e13;
/// The cut keeps this far from every value, relatively; further if the tolerance is looser.
const MARGIN: f64 = 1e-7;
/// Factors count only if a solve with them has a backward error below this.
const STABLE: f64 = 1e-9;
const ATTEMPTS: usize = 4;

/// What an inertia count says of a set of eigenvalues.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verification {
    /// No eigenvalue was skipped.
    Complete,
    /// So many eigenvalues lie towards the wanted end of the last value, and are not in the set.
    Skipped(usize),
    /// Nothing is proved, for the reason given: the factorization is too costly, for one.
    Undecided(String),
}

pub(super) fn verify(
    pencil: &Pencil<'_>,
    question: &Question<'_>,
    options: &Options<'_>,
    values: &[f64],
) -> Result<Verification> {
    ensure!(
        !values.is_empty() && values.iter().all(|value| value.is_finite()),
        InvalidOption,
        "verification needs at least one value, and all finite"
    );
    ensure!(
        !pencil.space.is_distributed(),
        Unsupported,
        "verification needs a factorization, which cannot be distributed over ranks"
    );
    let Some((a, b)) = pencil.matrices() else {
        return Ok(Verification::Undecided("a matrix-free operator cannot be factored".into()));
    };
    let joint = a.merge(&b, |a| [a, 0.0], |b| [0.0, b]);
    let budget = memory::budget(options.preferences.memory);
    let too_costly = |cost: crate::precond::cholesky::FactorCost, slack: f64| {
        (cost.flops > slack * MAX_FLOPS || cost.bytes() > slack * budget).then(|| {
            let needs = memory::describe(cost.bytes());
            Verification::Undecided(format!(
                "the factorization is too costly: about {:.0e} flops and {needs}",
                cost.flops
            ))
        })
    };
    // The guess is far too high for graphs with hubs, so it only spares hopeless orderings.
    if let Some(refusal) = too_costly(guess_cost(&a), 30.0).filter(|_| a.stored() > 10_000_000) {
        return Ok(refusal);
    }
    let ordering = match Ordering::choose(&joint, 1.0, MAX_FLOPS) {
        Ok(ordering) => ordering,
        Err(error) => {
            return Ok(Verification::Undecided(format!("the factorization is too costly: {error}")));
        }
    };
    if let Some(refusal) = too_costly(ordering.cost, 1.0) {
        return Ok(refusal);
    }
    let mut factors = Factors::new(Analysis::new(&joint, ordering)?, false, 1);
    let deflation = Deflation::new(pencil, question.constraints)?;

    let mut values = values.to_vec();
    question.translate(&mut values);
    crate::small::sort(&mut values);
    values.reverse();
    let mut margin =
        (MARGIN.max(options.settings.tolerance) * max_abs(&values[..1])).max(1e-13 * pencil.scales.unit);
    for _ in 0..ATTEMPTS {
        let cut = values.iter().fold(values[0] - margin, |cut, &value| {
            if value > cut - margin { cut.min(value - margin) } else { cut }
        });
        let listed = values.iter().filter(|&&value| value < cut).count();
        match count_below(pencil, &mut factors, &deflation, cut)? {
            Some(count) if count == listed => return Ok(Verification::Complete),
            // Rounding may have carried the last value itself across the cut: a wider margin tells.
            Some(count) if count > listed && count_is_firm(pencil, &values, cut) => {
                return Ok(Verification::Skipped(count - listed));
            }
            _ => margin *= 30.0,
        }
    }
    Ok(Verification::Undecided(
        "no stable factorization gave a count that fits: the values may not be eigenvalues".into(),
    ))
}

/// Whether the cut is further from the values than rounding in the factors can move an eigenvalue.
fn count_is_firm(pencil: &Pencil<'_>, values: &[f64], cut: f64) -> bool {
    let gap = values.iter().map(|value| (value - cut).abs()).fold(f64::INFINITY, f64::min);
    gap > (100.0 * f64::EPSILON * pencil.a.norm / pencil.b.norm)
        .min(1e-3 * cut.abs().max(1e-6 * pencil.scales.unit))
}

/// The eigenvalues below `cut`, under the deflation; `None` if the factors are not stable.
fn count_below(
    pencil: &Pencil<'_>,
    factors: &mut Factors,
    deflation: &Deflation,
    cut: f64,
) -> Result<Option<usize>> {
    let Some(negative) = factors.refactor_signed(-cut, usize::MAX) else { return Ok(None) };
    let (space, constraints) = (&pencil.space, deflation.len());
    let probe = Block::random(space.local(), 1, 0);
    let right = Block::beside(space.local(), &[deflation.images(), vec![probe.view()]].concat());
    let (mut solution, mut image) = (right.clone(), Block::default());
    let shifts = vec![-cut; right.cols()];
    factors.solve(&shifts, &mut solution);
    pencil.combine(&solution, 1.0, &shifts, &mut image)?;
    let size = (pencil.a.norm + cut.abs() * pencil.b.norm) * space.norm(&solution);
    let stable = space.norm(&image.plus(-1.0, &right)) <= STABLE * size;
    if !stable {
        return Ok(None);
    }
    // Haynsworth: the constraints take away the negative eigenvalues of (BC)ᵀ(A − cut·B)⁻¹(BC).
    let (schur, _) =
        space.gram(&right, &solution).part(0..constraints, 0..constraints).symmetric_part().eigh()?;
    Ok(negative.checked_sub(schur.iter().filter(|&&value| value < 0.0).count()))
}
