//! The Ritz pairs of a recurrence, with the errors that it estimates for them.

use super::recurrence::Recurrence;
use super::transform::Transform;
use crate::dense::{Small, ascending, max_abs, picked};
use crate::eigen::convergence::resolution;
use crate::eigen::problem::Pairs;
use crate::operator::Pencil;
use crate::{Block, Result};
use std::ops::Range;

/// Estimates aim this far below the tolerance: they are in another norm than the judge's.
pub(super) const MARGIN: f64 = 0.25;
/// The norm of a stiffness is further from it: it weighs rough errors far less.
const STIFF_MARGIN: f64 = 0.02;
/// No pair ends with a larger error, which keeps the vectors orthogonal and copies of a value in sight.
pub(crate) const ROUGHEST_ERROR: f64 = 1e-6;
/// None needs a smaller one.
pub(crate) const FINEST_ERROR: f64 = 1e-14;
/// The residual of a zero aims at this share of the judge's resolution.
const ZERO_MARGIN: f64 = 1e-4;
/// Errors below this that a whole restart does not reduce are the noise of the solves.
const NOISE: f64 = 1e-11;
/// A looser target means that the value is mostly rounding, and a further step with Op would be too.
pub(super) const ROUGH: f64 = 0.03;
/// Rounding is relative to the largest value of Op. One that is this many times the tolerance over ε
/// larger than the wanted ones is locked first.
const DOMINANT: f64 = 0.003;
/// That ratio is never taken to be smaller than this.
const LEAST_DOMINANCE: f64 = 1e3;
/// A small eigenproblem of size m costs what a step does with so many times m² rows and columns.
const EIGH_COST: f64 = 12.0;
const RISKED_LOOKS: f64 = 6.0;

/// The error that the pair of this `value` should come down to, where Op has this `image`.
pub(crate) fn target_error(pencil: &Pencil<'_>, tolerance: f64, value: f64, image: f64) -> f64 {
    let (margin, zero) = (if pencil.swapped { STIFF_MARGIN } else { MARGIN }, resolution(pencil));
    let residual = if value.abs() <= zero { ZERO_MARGIN * zero } else { margin * tolerance * value.abs() };
    // Unlike `clamp`, this leaves no NaN.
    ROUGHEST_ERROR.min((residual * image.abs()).max(FINEST_ERROR))
}

/// The ratio between values of Op at which the larger drowns the smaller. The larger has this relative `error`
/// from the solves, which can pass for a value of its own.
pub(super) fn dominance(tolerance: f64, error: f64) -> f64 {
    (DOMINANT * tolerance / f64::EPSILON).clamp(LEAST_DOMINANCE, 1e7).min(error.recip().max(LEAST_DOMINANCE))
}

/// When to look at the Ritz pairs. On few rows a look costs as much as several steps, so it forecasts when a run could end.
pub(super) struct Pace {
    /// The work of a step for each of its columns, in the units of [`EIGH_COST`].
    work: f64,
    /// At the last look and at the last restart: the columns solved, and the logarithm of the gain that was still needed.
    last: [Option<(usize, f64)>; 2],
    next_look: usize,
}

impl Pace {
    pub(super) fn new(work: usize) -> Self {
        Self { work: work as f64, last: [None; 2], next_look: 0 }
    }

    /// The columns that cost as much as a look.
    fn price(&self, recurrence: &Recurrence<'_, '_>) -> f64 {
        EIGH_COST * recurrence.len().pow(2) as f64 / self.work
    }

    pub(super) fn is_due(&self, recurrence: &Recurrence<'_, '_>, solved: usize) -> bool {
        let unchecked = solved - self.last[0].map_or(0, |(before, _)| before);
        solved >= self.next_look
            && (recurrence.len() <= 4 * recurrence.width() || unchecked as f64 >= self.price(recurrence))
    }

    pub(super) fn record(
        &mut self,
        recurrence: &Recurrence<'_, '_>,
        solved: usize,
        needed: f64,
        restarts: bool,
    ) {
        let left = |(before, then): (usize, f64)| (solved - before) as f64 * needed / (then - needed);
        // Convergence speeds up, so only half of the way is skipped. No progress gives no forecast.
        let skipped = self.last[usize::from(restarts)].map_or(0.0, |last| 0.5 * left(last));
        // A few steps are a poor guide, so they may risk only what a few looks would cost.
        let most = if restarts { 1e6 } else { RISKED_LOOKS * self.price(recurrence) };
        self.next_look = solved + skipped.min(most) as usize;
        self.last[..=usize::from(restarts)].fill(Some((solved, needed)));
    }
}

/// The lower, the more an image is wanted.
pub(super) fn rank(transform: &dyn Transform, image: f64) -> f64 {
    if transform.is_void(image) { f64::INFINITY } else { transform.distance(transform.value(image)) }
}

pub(super) struct Estimates {
    /// The values of Op, and of the pencil.
    pub(super) images: Vec<f64>,
    pub(super) values: Vec<f64>,
    coefficients: Small,
    /// Each residual over its value of Op, and what it should come down to.
    pub(super) errors: Vec<f64>,
    pub(super) targets: Vec<f64>,
    /// A further step with Op would spoil a pair whose image is smaller than this.
    least_improved: f64,
}

impl Estimates {
    /// The most wanted come first.
    pub(super) fn new(recurrence: &Recurrence<'_, '_>, transform: &dyn Transform) -> Result<Self> {
        let (images, vectors) = recurrence.ritz()?;
        let order = ascending(&images.iter().map(|&image| rank(transform, image)).collect::<Vec<_>>());
        let images: Vec<f64> = picked(&images, &order);
        let coefficients = vectors.select(order);
        let residuals = recurrence.coupling.mul(&coefficients).column_norms();
        let errors = residuals
            .iter()
            .zip(&images)
            .map(|(residual, image)| residual / image.abs().max(f64::MIN_POSITIVE))
            .collect();
        let values = images.iter().map(|&image| transform.value(image)).collect();
        let targets = images.iter().map(|&image| transform.target(image).max(recurrence.noise)).collect();
        let least_improved = if transform.always_improves() { 0.0 } else { recurrence.last_gain() };
        Ok(Self { images, values, coefficients, errors, targets, least_improved })
    }

    pub(super) fn has_converged(&self, j: usize) -> bool {
        self.errors[j] <= self.targets[j]
    }

    /// The logarithm of the gain that the first `wanted` still need.
    pub(super) fn shortfall(&self, wanted: usize) -> f64 {
        (0..wanted).map(|j| self.errors[j] / self.targets[j]).fold(1.0, f64::max).ln()
    }

    /// How many of the first `wanted` have converged in a row.
    pub(super) fn leading_converged(&self, wanted: usize) -> usize {
        (0..wanted).take_while(|&j| self.has_converged(j)).count()
    }

    /// The size of the last wanted image that is near an eigenvalue. The far half is not, unless so many are `done`.
    pub(super) fn last_trusted(&self, wanted: usize, done: usize) -> f64 {
        self.images[wanted.min(self.values.len().div_ceil(2)).max(done) - 1].abs()
    }

    /// The wanted pairs whose values of Op exceed `level`, if there are some and all have converged.
    pub(super) fn converged_above(&self, level: f64, wanted: usize) -> Option<Vec<usize>> {
        let above: Vec<usize> = (0..wanted).filter(|&j| self.images[j].abs() > level).collect();
        (!above.is_empty() && above.iter().all(|&j| self.has_converged(j))).then_some(above)
    }

    /// The largest relative residual of the first `count`, roughly.
    pub(super) fn residual(&self, count: usize, tolerance: f64) -> f64 {
        (0..count)
            .map(|j| (self.errors[j] / self.targets[j] * MARGIN * tolerance).min(1.0))
            .fold(0.0, f64::max)
    }

    /// The `chosen` pairs, and the Ritz vectors at the `further` places. This uses up the recurrence's basis.
    pub(super) fn pairs(
        &self,
        recurrence: &mut Recurrence<'_, '_>,
        chosen: &[usize],
        further: Range<usize>,
    ) -> (Pairs, Block) {
        let is_spoiled = |j: usize| self.targets[j] > ROUGH || self.images[j].abs() < self.least_improved;
        let mut images =
            Vec::from_iter(chosen.iter().map(|&j| if is_spoiled(j) { 0.0 } else { self.images[j] }));
        images.resize(chosen.len() + further.len(), 0.0);
        let coefficients = self.coefficients.select(chosen.iter().copied().chain(further));
        let (mut vectors, values) = (
            recurrence.take_vectors(&coefficients, &images),
            recurrence.for_each_copy(&picked(&self.values, chosen)),
        );
        let rest = vectors.select(values.len()..vectors.cols());
        vectors.keep_columns(values.len());
        (Pairs { values, vectors }, rest)
    }

    /// The same for pairs that drown the others. A nearly singular solve gets their amounts wrong, which
    /// T takes for a coupling, and all later pairs would inherit the error. A real step with Op removes it.
    pub(super) fn dominant_pairs(
        &self,
        recurrence: &mut Recurrence<'_, '_>,
        chosen: &[usize],
        transform: &mut dyn Transform,
    ) -> Result<Pairs> {
        let images = recurrence.for_each_copy(&picked(&self.images, chosen));
        // In a far smaller one, the step would amplify the errors of the largest.
        let least = max_abs(&images) / LEAST_DOMINANCE;
        let shares: Vec<f64> =
            images.iter().map(|image| if image.abs() > least { image.recip() } else { 0.0 }).collect();
        let mut pairs = self.pairs(recurrence, chosen, 0..0).0;
        recurrence.correct(&mut pairs.vectors, &shares, transform)?;
        Ok(pairs)
    }

    /// Keeps the first `wanted` pairs, and the third of the rest whose values of Op have the most weight.
    pub(super) fn restart(
        &self,
        recurrence: &mut Recurrence<'_, '_>,
        wanted: usize,
        transform: &dyn Transform,
    ) {
        let (size, width) = (self.values.len(), recurrence.width());
        let worst =
            (0..wanted).filter(|&j| !self.has_converged(j)).map(|j| self.errors[j]).fold(0.0, f64::max);
        // An eigenvalue next to the shift amplifies the errors of the solves.
        let noise = (transform.scatter() * max_abs(&self.images)).clamp(NOISE, ROUGHEST_ERROR);
        if worst < noise && worst > 0.8 * recurrence.worst {
            recurrence.noise = recurrence.noise.max(2.0 * worst);
        }
        recurrence.worst = worst;
        let count = (wanted + (size - wanted) / 3).next_multiple_of(width).min(size - width);
        let rank = |j: usize| if j < wanted { f64::NEG_INFINITY } else { -transform.weight(self.images[j]) };
        let kept = &ascending(&(0..size).map(rank).collect::<Vec<_>>())[..count];
        let images: Vec<f64> = picked(&self.images, kept);
        recurrence.restart(&self.coefficients.select(kept.iter().copied()), &images);
    }
}
