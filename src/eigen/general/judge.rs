//! Measures eigenpairs by fresh products, and decides whether they are the answer.
//!
//! If y is a left vector with yᴴ P′(λ) x = 1, the error of λ is yᴴ r, where r = P(λ) x. That is exact for a pencil. We
//! bound it entry by entry, so the estimate does not depend on the units of the unknowns.

use super::problem::Problem;
use crate::dense::{Scalars, max_abs};
use crate::{Block, Complex64, Result, Status};

/// Products take so many columns at a time, which keeps their memory small.
const PANEL: usize = 4;
/// The share of a value that its error may reach: four digits must be left.
pub(super) const FEW_DIGITS: f64 = 1e-4;
/// An error of more than so many times the tolerance calls for a tighter run.
const SLACK: f64 = 100.0;
/// A backward error below this is rounding.
const ROUNDING: f64 = 1e-11;
/// A residual within so many times the rounding of its terms cannot be improved.
const AT_LIMIT: f64 = 100.0;

/// Complex vectors, as real forms, and all that the user is told of them.
#[derive(Clone, Default)]
pub(super) struct Pairs {
    pub(super) values: Vec<Complex64>,
    pub(super) right: Block,
    /// With yᴴ P′(λ) x = ±1; no columns if they are not known.
    pub(super) left: Block,
    pub(super) residuals: Vec<f64>,
    pub(super) errors: Vec<f64>,
    pub(super) conditions: Vec<f64>,
    /// The part of each error that is the rounding of its residual.
    pub(super) floors: Vec<f64>,
    /// Whether the left vectors are too rough to show how large the condition numbers are.
    pub(super) is_unsure: bool,
}

/// What a judge makes of pairs.
pub(super) enum Verdict {
    Final(Status),
    /// A tighter run may do better. If there is none, this is the status.
    Open(Status),
}

fn moduli(form: Block) -> Block {
    let mut moduli = Block::zeros(form.rows() / 2, form.cols());
    moduli.update_rows(|i, row| {
        (0..row.len()).for_each(|j| row[j] = (form[(2 * i, j)].powi(2) + form[(2 * i + 1, j)].powi(2)).sqrt())
    });
    moduli
}

/// A number that a JSON file can hold.
fn finite(number: f64) -> f64 {
    if number.is_nan() { f64::MAX } else { number.min(f64::MAX) }
}

impl Problem<'_> {
    /// P(λ) x for each column, or the same with the `adjoint`, and the backward errors.
    fn residuals(&self, values: &[Complex64], x: &Block, adjoint: bool) -> Result<(Block, Vec<f64>)> {
        let weights = Vec::from_iter(
            values.iter().map(|&value| self.weights(if adjoint { value.conj() } else { value })[0].clone()),
        );
        let mut residuals = self.times(0, x, Scalars::Complex, adjoint)?;
        for term in 1..self.terms.len() {
            let mut image = self.times(term, x, Scalars::Complex, adjoint)?;
            image.turn_columns(&Vec::from_iter(weights.iter().map(|weights| weights[term])));
            residuals.add_scaled(1.0, &image);
        }
        let space = self.space().doubled();
        let [norms, lengths] = [&residuals, x].map(|block| space.column_norms(block));
        let share = |j: usize| finite(norms[j] / lengths[j] / self.norm(&weights[j]).max(f64::MIN_POSITIVE));
        Ok((residuals, (0..values.len()).map(share).collect()))
    }

    /// The backward error of each right vector, or of each left one.
    pub(super) fn backward_errors(
        &self,
        values: &[Complex64],
        vectors: &Block,
        adjoint: bool,
    ) -> Result<Vec<f64>> {
        let part = |first: usize| {
            let own = first..values.len().min(first + PANEL);
            Ok(self.residuals(&values[own.clone()], &vectors.select(own), adjoint)?.1)
        };
        Ok((0..values.len()).step_by(PANEL).map(part).collect::<Result<Vec<_>>>()?.concat())
    }

    /// ‖x‖ ‖y‖ ‖P′(λ)‖ for each pair.
    pub(super) fn conditions(&self, pairs: &Pairs, factor: f64) -> Vec<f64> {
        let [right, left] =
            [&pairs.right, &pairs.left].map(|block| self.space().doubled().column_norms(block));
        let condition =
            |j: usize| finite(factor * right[j] * left[j] * self.norm(&self.weights(pairs.values[j])[1]));
        (0..left.len()).map(condition).collect()
    }

    /// Fills in the residuals and the errors, but lowers none that is there. Without left vectors, the conditions must be there.
    pub(super) fn measure(&self, pairs: &mut Pairs) -> Result<()> {
        let (space, count, least) = (self.space(), pairs.values.len(), std::mem::take(&mut pairs.errors));
        if pairs.left.cols() > 0 {
            pairs.conditions = self.conditions(pairs, 1.0);
        }
        for first in (0..count).step_by(PANEL) {
            // The last panel may repeat a column.
            let own: [usize; PANEL] = std::array::from_fn(|j| (first + j).min(count - 1));
            let (values, x) = (&own.map(|j| pairs.values[j]), pairs.right.select(own));
            let (residuals, shares) = self.residuals(values, &x, false)?;
            let [x, residuals] = [x, residuals].map(moduli);
            let mut sizes = Block::zeros(x.rows(), x.cols());
            for (at, term) in self.terms.iter().enumerate() {
                let weights = values.map(|value| f64::EPSILON * self.weights(value)[0][at].norm());
                term.add_absolute(&x, weights, &mut sizes);
            }
            let left = (pairs.left.cols() > 0).then(|| moduli(pairs.left.select(own)));
            let [errors, floors] = [&residuals, &sizes].map(|block| match &left {
                None => {
                    let (norms, lengths) = (space.column_norms(block), space.column_norms(&x));
                    let slope = |j: usize| self.norm(&self.weights(values[j])[1]);
                    (0..x.cols())
                        .map(|j| pairs.conditions[own[j]] * norms[j] / lengths[j] / slope(j))
                        .collect()
                }
                Some(left) => space.column_dots(left, block),
            });
            pairs.errors.extend(errors.iter().zip(&floors).map(|(error, floor)| finite(error + floor)));
            pairs.floors.extend(floors);
            pairs.residuals.extend(shares);
        }
        [&mut pairs.errors, &mut pairs.floors, &mut pairs.residuals]
            .into_iter()
            .for_each(|list| list.truncate(count));
        // The m values that a Jordan block splits into are m times further off than the first order tells. Their condition
        // numbers have more digits than that.
        for j in 0..count {
            let error = pairs.errors[j] * pairs.conditions[j].log10().clamp(1.0, 16.0);
            pairs.errors[j] = finite(error).max(least.get(j).map_or(0.0, |&least| finite(least)));
        }
        Ok(())
    }
}

impl Pairs {
    /// Each error over its value. One that is zero to its error is compared with the others, or else with the `unit`.
    pub(super) fn relative_errors(&self, unit: f64) -> Vec<f64> {
        let sizes = Vec::from_iter(
            self.values
                .iter()
                .zip(&self.errors)
                .map(|(value, &error)| value.norm() * f64::from(value.norm() > error)),
        );
        let others = Some(max_abs(&sizes)).filter(|&size| size > 0.0).unwrap_or(FEW_DIGITS * unit);
        sizes
            .iter()
            .zip(&self.errors)
            .map(|(&size, error)| error / if size > 0.0 { size } else { others })
            .collect()
    }

    pub(super) fn verdict(&self, tolerance: f64, unit: f64) -> Verdict {
        let (shares, residual) = (self.relative_errors(unit), max_abs(&self.residuals));
        let allowed = FEW_DIGITS.max(tolerance);
        let status = match () {
            () if residual > tolerance.max(ROUNDING) => Status::Stalled,
            () if max_abs(&shares) > allowed => Status::PrecisionLimit,
            () if residual > tolerance => Status::RoundingLimit,
            () => Status::Converged,
        };
        let is_done = |j: usize| {
            shares[j] <= allowed.min(SLACK * tolerance) || self.errors[j] <= AT_LIMIT * self.floors[j]
        };
        if status != Status::Stalled && !self.is_unsure && (0..shares.len()).all(is_done) {
            Verdict::Final(status)
        } else {
            Verdict::Open(status)
        }
    }
}
