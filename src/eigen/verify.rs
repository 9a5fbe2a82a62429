//! An inertia count that proves that no eigenvalue was skipped.
//!
//! The cut goes just under the last value, so a repeated eigenvalue that the set ends inside is
//! no fault. The number of eigenvalues below the cut must be the number of values below it.
//!
//! Factors are exact only for a nearby matrix. So the diagonal is moved by more than their rounding:
//! down for a count that cannot be too low, and up for one that cannot be too high.

use super::deflation::Deflation;
use super::question::Question;
use crate::operator::{Csr, Pencil};
use crate::options::Options;
use crate::precond::cholesky::{Analysis, Factors, Graph, Ordering};
use crate::small::inverse_root;
use crate::{Block, Result, memory};

/// About ten minutes of one core.
const MAX_FLOPS: f64 = 2e13;
/// The cut keeps this far from every value, relatively; further if the tolerance is looser.
const MARGIN: f64 = 1e-7;
/// A margin wider than this share of the last value would prove too little.
const WIDEST_MARGIN: f64 = 1e-3;
/// Around zero, the narrowest and the widest margin as shares of a typical row.
const ZERO_MARGINS: (f64, f64) = (1e-13, 1e-8);
/// A margin that rounding can bridge grows by this factor.
const WIDENING: f64 = 30.0;
/// Each row's diagonal is first moved by this share of the row's size,
const ROUNDING: f64 = 2.0 * f64::EPSILON;
/// and then by this multiple of the backward error of a solve, if that was more.
const SAFETY: f64 = 4.0;
const ATTEMPTS: usize = 3;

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
    let graph = Graph::new(&a, &b);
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
    if let Some(refusal) = too_costly(graph.guess_cost(), 30.0).filter(|_| a.stored() > 10_000_000) {
        return Ok(refusal);
    }
    let ordering = match Ordering::choose(&graph, 1.0, &|cost| cost.flops <= MAX_FLOPS) {
        Ok(ordering) => ordering,
        Err(error) => {
            return Ok(Verification::Undecided(format!("the factorization is too costly: {error}")));
        }
    };
    if let Some(refusal) = too_costly(ordering.cost, 1.0) {
        return Ok(refusal);
    }
    let mut counter = Counter {
        pencil,
        matrices: (a, b),
        analysis: Analysis::new(&graph, &ordering),
        deflation: Deflation::new(pencil, question.constraints)?,
        share: ROUNDING,
    };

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
        match counter.count_below(cut, -1.0)? {
            Some(most) if most == listed => return Ok(Verification::Complete),
            Some(most) if most < listed && margin * WIDENING > widest => {
                return Ok(Verification::Undecided(
                    "fewer eigenvalues than values lie there, so some values are none".into(),
                ));
            }
            Some(most) if most > listed => {
                if let Some(least) = counter.count_below(cut, 1.0)?.filter(|&least| least > listed) {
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

struct Counter<'a> {
    pencil: &'a Pencil<'a>,
    matrices: (Csr, Csr),
    analysis: Analysis,
    deflation: Deflation,
    /// How far the diagonal is moved, as a share of each row's size.
    share: f64,
}

impl Counter<'_> {
    /// The eigenvalues below `cut`, under the deflation, with the diagonal moved in the `direction`
    /// −1 or 1. `None` if the factors' rounding outgrows every move.
    fn count_below(&mut self, cut: f64, direction: f64) -> Result<Option<usize>> {
        let (space, (a, b), constraints) = (&self.pencil.space, &self.matrices, self.deflation.len());
        let (shifted, sizes) = (a.plus(-cut, b), a.merge(b, f64::abs, |b| (cut * b).abs()));
        let scale: Vec<f64> = sizes
            .diagonal()
            .into_iter()
            .map(|size| if size > 0.0 { inverse_root(size) } else { 1.0 })
            .collect();
        let weights = sizes.per_row(|i| {
            let sum = sizes.row(i).map(|(j, size)| size * scale[j]).sum::<f64>() / scale[i];
            sum.max(f64::MIN_POSITIVE)
        });
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let moves = Csr::from_diagonal(space, weights);
        let analysis = self.analysis.with_values(&shifted, &moves);
        let (mut factors, mut probe) = (Factors::new(analysis, false, 1), Block::random(space.local(), 1, 0));
        probe.scale_rows(&roots);
        let right = Block::beside(space.local(), &[self.deflation.images(), vec![probe.view()]].concat());
        for _ in 0..ATTEMPTS {
            let step = direction * self.share;
            let Some(negative) = factors.refactor_signed(step, usize::MAX) else { return Ok(None) };
            let mut solution = right.clone();
            factors.solve(&vec![step; right.cols()], &mut solution);
            let mut test = solution.select([constraints]);
            let mut residual = shifted.times(&test).plus(step, &moves.times(&test)).plus(-1.0, &probe);
            residual.scale_rows(&roots.iter().map(|root| root.recip()).collect::<Vec<_>>());
            test.scale_rows(&roots);
            let needed = SAFETY * space.norm(&residual) / space.norm(&test);
            if needed <= self.share {
                // Haynsworth: the constraints take away the negative eigenvalues of (BC)ᵀ(A − cut·B)⁻¹(BC).
                let schur = space.gram(&right, &solution).part(0..constraints, 0..constraints);
                let (schur, _) = schur.symmetric_part().eigh()?;
                return Ok(negative.checked_sub(schur.iter().filter(|&&value| value < 0.0).count()));
            } else if !needed.is_finite() {
                break;
            }
            self.share = SAFETY * needed;
        }
        self.share = ROUNDING;
        Ok(None)
    }
}
