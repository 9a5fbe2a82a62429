//! A bound on each value's error, and whether the bounds are small enough for success.
//!
//! An eigenvalue lies within ‖r‖ of θ, in the norm of B⁻¹ (Krylov and Weinstein). That costs nothing,
//! and mostly suffices. In a stiff pencil r is mostly rough noise that moves no eigenvalue. It is
//! then computed without rounding, and measured through a solve: see `norms`.

use super::judge::{Judge, Verdict};
use super::pair::{PairData, Sizes, Trend};
use crate::dense::{inverse_root, inverse_roots, negatives};
use crate::eigen::problem::{Pairs, Problem};
use crate::operator::Terms;
use crate::{Block, Result, Status};

/// Success needs bounds below this share of the values, or ten times a looser tolerance,
const ACCEPTABLE: f64 = 1e-4;
/// and in any case below this share.
const MEANINGFUL: f64 = 0.5;
/// A bound above this share of its value is worth the work of a sharper one.
const WORTH_SHARPENING: f64 = 1e-6;
/// The rounding of a long row, in multiples of ε times its terms.
const ROUNDING_MARGIN: f64 = 2.0;
/// Where all values are zero, they are measured against this share of a typical row.
const ZERO_SCALE: f64 = 1e-2;
/// Terms this many times a typical row's come from stiff links or penalties.
const CONTRAST: f64 = 1e7;
/// A vector in which so much cancels, in both A and B, is a motion that both leave null.
const NULL_MOTION: f64 = 1e10;
/// Rayleigh–Ritz cannot improve a value whose bound is within this multiple of its rounding.
const AT_LIMIT: f64 = 30.0;
/// B gets compensated products too if the terms of xᵀBx = 1 are this large.
const CANCELLING: f64 = 1e3;
/// Columns sharpened at once, which bounds the memory.
const PANEL: usize = 8;

/// Why bounds are too large.
#[derive(Debug, PartialEq)]
pub(crate) enum Shortfall {
    /// A smaller residual may help. With the message for when it does not.
    Residual(String),
    /// The entries do not determine the value.
    Data(String),
}

pub(crate) struct Certificate {
    pub(crate) errors: Vec<f64>,
    /// The first reason against success.
    pub(crate) shortfall: Option<Shortfall>,
    /// Whether each pair meets the tolerance, or has a bound that is down at the rounding of its value.
    pub(crate) at_limit: bool,
}

/// Pairs whose residuals are too large in the norm of B⁻¹.
pub(crate) struct LooseBounds<'d> {
    pub(crate) vectors: &'d Block,
    pub(crate) residuals: Block,
    pub(crate) values: &'d [f64],
    /// What each bound counts against, and the share of that which is good enough.
    pub(super) scales: &'d [f64],
    pub(super) target: f64,
    pub(super) all: &'d Pairs,
}

/// Bounds the errors of such pairs in a sharper norm.
pub(crate) type Sharper<'s> = dyn FnMut(LooseBounds<'_>) -> Result<Vec<f64>> + 's;

pub(super) fn is_too_wide(bounds: &[f64], scales: &[f64], target: f64) -> bool {
    bounds.iter().zip(scales).any(|(bound, scale)| *bound > target * scale)
}

/// Values whose intervals overlap need as many eigenvalues, which the norm of all their residuals
/// provides (Kahan). `values` ascend.
fn widen_clusters(values: &[f64], bounds: &mut [f64]) {
    let mut clusters: Vec<(std::ops::Range<usize>, f64)> = Vec::new();
    for (j, &bound) in bounds.iter().enumerate().filter(|(_, bound)| bound.is_finite()) {
        let mut cluster = (j..j + 1, bound);
        while let Some((below, radius)) = clusters
            .pop_if(|(below, radius)| values[cluster.0.start] - values[below.end - 1] <= *radius + cluster.1)
        {
            cluster = (below.start..j + 1, radius.hypot(cluster.1));
        }
        clusters.push(cluster);
    }
    for (members, radius) in clusters {
        bounds[members].iter_mut().for_each(|bound| *bound = bound.max(radius));
    }
}

/// What stands between one pair and success. `number` counts from 1.
fn shortfall(number: usize, column: &PairData, typical: f64, bound: f64, allowed: f64) -> Option<Shortfall> {
    let (size, [of_a, of_b]) = (column.value.abs(), column.terms);
    let rounding = f64::EPSILON * of_a.form;
    if of_b.form > NULL_MOTION && of_a.form > NULL_MOTION * size {
        return Some(Shortfall::Data(format!(
            "pair {number} has neither stiffness nor mass, to the digits of the matrices, so its value means nothing. \
             Restrain such motions, or give them mass"
        )));
    }
    let contrast = of_a.form / (typical * of_b.form.max(1.0));
    if contrast > CONTRAST && (column.zero || rounding > allowed) {
        return Some(Shortfall::Data(format!(
            "value {number} is lost to a contrast in stiffness: its vector moves entries that are {contrast:.0e} times a typical \
             row's, and rounding those shifts it by up to {rounding:.0e}. If those entries are stiff links or penalties, \
             soften them, or eliminate the unknowns that they tie"
        )));
    }
    (bound > allowed).then(|| {
        let ratio = (of_a.form / size).max(of_b.form);
        Shortfall::Residual(match f64::EPSILON * ratio * size > 0.1 * allowed {
            true => format!(
                "value {number} is known only to {bound:.0e}: terms {ratio:.0e} times its size cancel in it, which is too \
                 much for double precision. A coarser or better scaled model would have less"
            ),
            false if bound.is_infinite() => format!("the error of value {number} could not be bounded, though its residual is small"),
            false => format!("value {number} is known only to {bound:.0e}, though its residual is small. A factorization gives the sharpest bounds"),
        })
    })
}

/// The bounds of `columns`, from residuals without rounding. `scales` are what they count against. Their vectors come
/// with two spare blocks.
fn sharpen(
    (problem, sharper): (&Problem<'_>, &mut Sharper<'_>),
    [x, residuals, image]: &mut [Block; 3],
    columns: &[PairData],
    (all, scales): (&Pairs, &[f64]),
    target: f64,
) -> Result<Vec<f64>> {
    let (pencil, space) = (problem.pencil, &problem.pencil.space);
    let values: Vec<f64> = columns.iter().map(|column| column.value).collect();
    // Little cancels in a product with an ordinary mass matrix.
    let precise = [
        !pencil.a.is_free(),
        !pencil.b.is_free() && columns.iter().any(|column| column.terms[1].form > CANCELLING),
    ];
    pencil.precise_images(x, precise, [residuals, image])?;
    residuals.add_columns(&negatives(&values), image);
    problem.deflation.project_residual(space, residuals);
    let weights = pencil.b.diagonal.as_deref().map(inverse_roots);
    let scale = if weights.is_some() { 1.0 } else { inverse_root(pencil.b.norm) };
    let linear =
        |norm: f64| if problem.mass.lowest > 0.0 { norm / problem.mass.lowest.sqrt() } else { f64::INFINITY };
    let norms = space.weighted_norms(residuals, weights.as_deref());
    let mut bounds: Vec<f64> = norms.into_iter().map(|[norm, _]| linear(scale * norm)).collect();
    if is_too_wide(&bounds, scales, target) {
        *image = Block::default();
        let residuals = std::mem::take(residuals);
        let sharper = sharper(LooseBounds { vectors: x, residuals, values: &values, scales, target, all })?;
        bounds.iter_mut().zip(sharper).for_each(|(bound, sharper)| *bound = bound.min(sharper));
    }
    for (bound, column) in bounds.iter_mut().zip(columns) {
        let form = |side: usize| if precise[side] { 0.0 } else { column.terms[side].form };
        let terms = form(0) + column.value.abs() * (2.0 + form(1));
        *bound += ROUNDING_MARGIN * f64::EPSILON * terms;
    }
    Ok(bounds)
}

/// The bound that costs nothing. `least_mass` is at most B's smallest eigenvalue.
fn residual_bound(column: &PairData, sizes: Sizes, least_mass: f64) -> f64 {
    match least_mass > 0.0 {
        true => (column.residual + ROUNDING_MARGIN * column.rounding_bound(sizes)) / least_mass.sqrt(),
        false => f64::INFINITY,
    }
}

/// A finished pair of a symmetric matrix, known only by norms.
pub(crate) struct NormedPair {
    pub(crate) value: f64,
    pub(crate) residual: f64,
    /// The residual's rounding is a few ε times this.
    pub(crate) terms: f64,
}

/// The verdict on such `pairs`, which ascend, and their bounds. `norm` is that of the matrix.
pub(crate) fn judge_by_norms(pairs: &[NormedPair], norm: f64, tolerance: f64) -> (Verdict, Vec<f64>) {
    /// The roundings in a sum over a row and in the orthogonalization.
    const ROUNDINGS: f64 = 8.0;
    let sizes = Sizes { norm_a: norm, norm_b: 1.0, typical: ROUNDINGS * norm };
    let column = |&NormedPair { value, residual, terms }: &NormedPair| {
        let terms = [Terms { product: ROUNDINGS * terms, form: 0.0 }, Terms::default()];
        PairData {
            value,
            residual,
            image: 1.0,
            length: 1.0,
            movement: 0.0,
            trend: Trend::ended(1),
            terms,
            zero: false,
        }
    };
    let mut judge = Judge::new(tolerance, pairs.len(), 0.0, None);
    judge.decide(pairs.iter().map(column).collect(), sizes);
    let verdict = judge.verdict(judge.status().unwrap_or(Status::Stalled));
    let bound = |column: &PairData| {
        residual_bound(column, sizes, 1.0) + if column.zero { column.value.abs() } else { 0.0 }
    };
    let mut bounds: Vec<f64> = verdict.columns.iter().map(bound).collect();
    widen_clusters(&pairs.iter().map(|pair| pair.value).collect::<Vec<_>>(), &mut bounds);
    (verdict, bounds)
}

/// Bounds the errors of pairs whose iteration is over.
pub(crate) fn certify(
    problem: &Problem<'_>,
    sharper: &mut Sharper<'_>,
    tolerance: f64,
    pairs: &Pairs,
    verdict: &Verdict,
) -> Result<Certificate> {
    let (pencil, sizes, mut columns) = (problem.pencil, Sizes::of(problem.pencil), verdict.columns.clone());
    let acceptable = ACCEPTABLE.max(10.0 * tolerance).min(MEANINGFUL);
    let target = WORTH_SHARPENING.max(10.0 * tolerance).min(acceptable);
    let others =
        columns.iter().filter(|column| !column.zero).map(|column| column.value.abs()).reduce(f64::max);
    let of_zeros = others.unwrap_or(ZERO_SCALE * sizes.typical);
    let scales: Vec<f64> =
        columns.iter().map(|column| if column.zero { of_zeros } else { column.value.abs() }).collect();

    let least_mass = problem.mass.lowest * pencil.lightest_mass();
    let mut bounds: Vec<f64> =
        columns.iter().map(|column| residual_bound(column, sizes, least_mass)).collect();
    // An interrupted run should end now.
    let hurried = verdict.status == Status::Interrupted;
    let loose: Vec<usize> =
        (0..bounds.len()).filter(|&j| !hurried && bounds[j] > target * scales[j]).collect();
    let mut blocks: [Block; 3] = Default::default();
    for chosen in loose.chunks(PANEL) {
        blocks[0].assign_columns(&pairs.vectors, chosen);
        for (&j, terms) in chosen.iter().zip(pencil.terms(&blocks[0], &mut Default::default())?) {
            columns[j].terms = terms;
        }
        let (part, scales): (Vec<_>, Vec<_>) = chosen.iter().map(|&j| (columns[j], scales[j])).unzip();
        let sharper = sharpen((problem, sharper), &mut blocks, &part, (pairs, &scales), target)?;
        chosen.iter().zip(sharper).for_each(|(&j, sharper)| bounds[j] = bounds[j].min(sharper));
    }

    let found = (0..bounds.len())
        .filter_map(|j| shortfall(j + 1, &columns[j], sizes.typical, bounds[j], acceptable * scales[j]));
    let found = found.min_by_key(|shortfall| matches!(shortfall, Shortfall::Residual(_)));
    // The Gram matrices spread the largest rounding over all pairs.
    let form = |column: &PairData| column.terms[0].form + column.value.abs() * column.terms[1].form;
    let rounding = f64::EPSILON * columns.iter().map(form).fold(0.0, f64::max);
    let finished = |j: usize| {
        (verdict.residuals[j] <= tolerance && !columns[j].zero) || bounds[j] <= AT_LIMIT * rounding
    };
    let at_limit = (0..bounds.len()).all(finished);
    widen_clusters(&pairs.values, &mut bounds);
    for (bound, column) in bounds.iter_mut().zip(&columns) {
        if matches!(found, Some(Shortfall::Data(_))) {
            *bound += f64::EPSILON * column.terms[0].form;
        }
        if column.zero {
            *bound += column.value.abs();
        }
    }
    Ok(Certificate { errors: bounds, shortfall: found, at_limit })
}

#[cfg(test)]
mod tests {
    use super::super::pair::Trend;
    use super::*;
    use crate::operator::Terms;

    #[test]
    fn overlapping_intervals_share_one_radius() {
        let mut bounds = [0.3, 0.4, 0.1, 0.5];
        widen_clusters(&[1.0, 1.5, 5.0, 9.0], &mut bounds);
        assert_eq!(bounds, [0.5, 0.5, 0.1, 0.5]);
    }

    #[test]
    fn a_zero_is_lost_only_under_a_contrast() {
        let zero = |form: f64| {
            let terms = [Terms { product: form, form }, Terms { product: 1.0, form: 1.0 }];
            let column = PairData {
                value: 1e-16 * form,
                residual: 0.0,
                image: 1.0,
                length: 1.0,
                movement: 0.0,
                trend: Trend::NEW,
                terms,
                zero: true,
            };
            shortfall(1, &column, 2.0, 1e-15, 1e-6)
        };
        assert_eq!(zero(400.0), None);
        assert!(
            matches!(zero(1e12), Some(Shortfall::Data(message)) if message.contains("contrast in stiffness"))
        );
    }
}
