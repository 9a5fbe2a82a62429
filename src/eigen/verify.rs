//! Proves by inertia that no eigenvalue was skipped.
//!
//! The cut goes just before the least wanted value, so a repeated eigenvalue that the set ends inside is
//! no fault. The number of eigenvalues before the cut must be the number of values there.

use super::inertia::{Bound, Inertia};
use super::task::Task;
use crate::{Result, Wanted, memory};

/// The cut keeps this far from every value, relatively; further if the tolerance is looser.
const MARGIN: f64 = 1e-7;
/// A margin wider than this share of the last value would prove too little.
const WIDEST_MARGIN: f64 = 1e-3;
/// Around zero, the narrowest and the widest margin as shares of a typical row.
const NARROWEST_AT_ZERO: f64 = 1e-13;
const WIDEST_AT_ZERO: f64 = 1e-8;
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
    /// So many eigenvalues are more wanted than the last value, and are not in the set.
    Skipped(usize),
    /// Nothing is proved, for the reason given: the factorization is too costly, for one.
    Undecided(String),
}

impl std::fmt::Display for Verification {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Complete => f.write_str("no eigenvalue was skipped"),
            Self::Skipped(count) => write!(f, "{count} eigenvalues were skipped"),
            Self::Undecided(reason) => write!(f, "not proved: {reason}"),
        }
    }
}

pub(super) fn verify(task: &Task<'_>, values: &[f64]) -> Result<Verification> {
    let Task { pencil, stats, question, options, .. } = task;
    if let Wanted::Transformed { .. } = question.wanted {
        return Ok(Verification::Undecided("transformed values cannot be counted".into()));
    }
    let interval = if let Wanted::Between(low, high) = question.wanted { Some((low, high)) } else { None };
    ensure!(
        (interval.is_some() || !values.is_empty()) && values.iter().all(|value| value.is_finite()),
        InvalidOption,
        "verification needs at least one value, and all finite"
    );
    ensure!(
        !pencil.space.is_distributed(),
        Unsupported,
        "verification needs a factorization, which cannot be distributed over ranks"
    );
    let inertia = match Inertia::new(&task.problem(0)?, memory::budget(options.preferences.memory), None)? {
        Ok(inertia) => inertia,
        Err(reason) => return Ok(Verification::Undecided(reason)),
    };
    let mut share = ROUNDING;
    // How many of the user's eigenvalues lie in the intervals.
    let mut count = |intervals: &[[f64; 2]], bound: Bound| -> Result<Option<usize>> {
        let (opposite, mut total) =
            (if bound == Bound::AtMost { Bound::AtLeast } else { Bound::AtMost }, Some(0));
        for &[low, high] in intervals {
            let upper = inertia.count_below(high, bound, &mut share, stats)?;
            let ends = upper.zip(inertia.count_below(low, opposite, &mut share, stats)?);
            total = total.zip(ends).map(|(total, (upper, lower))| total + upper.saturating_sub(lower));
        }
        Ok(total.map(|total| {
            if bound == Bound::AtMost { total.div_ceil(pencil.copies()) } else { total / pencil.copies() }
        }))
    };
    let mut values = values.to_vec();
    values.sort_by(|&a, &b| question.rank(b).total_cmp(&question.rank(a)));
    // A typical row says nothing of load factors.
    let typical = if question.buckling { 0.0 } else { pencil.scales.typical };
    let finite = |end: f64| if end.is_finite() { end.abs() } else { 0.0 };
    let last = interval.map_or_else(|| values[0].abs(), |(low, high)| finite(low).max(finite(high)));
    let mut margin = (MARGIN.max(options.settings.tolerance) * last)
        .max(NARROWEST_AT_ZERO * typical)
        .max(f64::MIN_POSITIVE);
    // Next to a value that is not zero, a margin of its own size would prove nothing.
    let of_zero = if last <= WIDEST_AT_ZERO * typical { WIDEST_AT_ZERO * typical } else { 0.0 };
    let widest = margin.max(WIDEST_MARGIN * last).max(of_zero);
    while margin <= widest {
        // From `start` downwards, the first place that keeps the margin from all `ranks`.
        let clear = |start: f64, ranks: &mut dyn Iterator<Item = f64>| {
            ranks.fold(
                start - margin,
                |cut, rank| if rank > cut - margin { cut.min(rank - margin) } else { cut },
            )
        };
        let ranks = || values.iter().map(|&value| question.rank(value));
        let cut = clear(interval.map_or_else(|| question.rank(values[0]), |(_, high)| high), &mut ranks());
        let floor =
            interval.map_or(f64::NEG_INFINITY, |(low, _)| -clear(-low, &mut ranks().rev().map(|rank| -rank)));
        let region = match interval {
            None => question.before(cut),
            Some(_) if floor < cut => question.intervals(floor, cut),
            Some(_) => Vec::new(),
        };
        let listed = ranks().filter(|&rank| floor < rank && rank < cut).count();
        match count(&region, Bound::AtMost)? {
            Some(most) if most == listed => return Ok(Verification::Complete),
            Some(most) if most < listed && margin * WIDENING > widest => {
                return Ok(Verification::Undecided(
                    "fewer eigenvalues than values lie there, so some values are none".into(),
                ));
            }
            Some(most) if most > listed => {
                if let Some(least) = count(&region, Bound::AtLeast)?.filter(|&least| least > listed) {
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
