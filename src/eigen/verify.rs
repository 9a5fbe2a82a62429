//! An inertia count that proves that no eigenvalue was skipped.
//!
//! The cut goes just under the last value, so a repeated eigenvalue that the set ends inside is
//! no fault. The number of eigenvalues below the cut must be the number of values below it.

use super::deflation::Deflation;
use super::inertia::{Bound, Inertia};
use super::question::Question;
use crate::operator::Pencil;
use crate::options::Options;
use crate::{Result, memory};

/// The cut keeps this far from every value, relatively; further if the tolerance is looser.
const MARGIN: f64 = 1e-7;
/// A margin wider than this share of the last value would prove too little.
const WIDEST_MARGIN: f64 = 1e-3;
/// Around zero, the narrowest and the widest margin as shares of a typical row.
const ZERO_MARGINS: (f64, f64) = (1e-13, 1e-8);
/// A margin that rounding can bridge grows by this factor.
const WIDENING: f64 = 30.0;
/// Each row's diagonal is first moved by this share of the row's size.
const ROUNDING: f64 = 2.0 * f64::EPSILON;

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
    let deflation = Deflation::new(pencil, question.constraints)?;
    let inertia = match Inertia::new(pencil, &deflation, memory::budget(options.preferences.memory))? {
        Ok(inertia) => inertia,
        Err(reason) => return Ok(Verification::Undecided(reason)),
    };
    let mut share = ROUNDING;
    let mut count_below = |cut: f64, bound| inertia.count_below(cut, bound, &mut share, &pencil.ledger);
    let mut values = values.to_vec();
    question.translate(&mut values);
    crate::small::sort(&mut values);
    values.reverse();
    let (last, typical) = (values[0].abs(), pencil.scales.typical);
    let mut margin = (MARGIN.max(options.settings.tolerance) * last).max(ZERO_MARGINS.0 * typical);
    // Next to a value that is not zero, a margin of its own size would prove nothing.
    let of_zero = if last <= ZERO_MARGINS.1 * typical { ZERO_MARGINS.1 * typical } else { 0.0 };
    let widest = margin.max(WIDEST_MARGIN * last).max(of_zero);
    while margin <= widest {
        let cut = values.iter().fold(values[0] - margin, |cut, &value| {
            if value > cut - margin { cut.min(value - margin) } else { cut }
        });
        let listed = values.iter().filter(|&&value| value < cut).count();
        match count_below(cut, Bound::AtMost)? {
            Some(most) if most == listed => return Ok(Verification::Complete),
            Some(most) if most < listed && margin * WIDENING > widest => {
                return Ok(Verification::Undecided(
                    "fewer eigenvalues than values lie there, so some values are none".into(),
                ));
            }
            Some(most) if most > listed => {
                if let Some(least) = count_below(cut, Bound::AtLeast)?.filter(|&least| least > listed) {
                    return Ok(Verification::Skipped(least - listed));
                }
            }
            _ => {}
        }
        margin *= WIDENING;
    }
    Ok(Verification::Undecided(
        "the rounding of a factorization is too large to separate these values".into(),
    ))
}
