//! Triplets on their way to the user, and their judge.

use crate::dense::{Space, ascending};
use crate::eigen::{ComplexBasis, widen_clusters};
use crate::monitor::Stats;
use crate::operator::Products;
use crate::{Block, Result, Status};

/// Estimates aim at this multiple of the largest value, and a residual within the second is at the limit.
pub(super) const ROUNDING: (f64, f64) = (4.0 * f64::EPSILON, 200.0 * f64::EPSILON);

/// Triplets of the tall matrix.
pub(super) struct Triplets {
    pub(super) values: Vec<f64>,
    pub(super) sides: [Block; 2],
    /// Whether each left vector is its right one's image, scaled.
    pub(super) exact_left: bool,
}

impl Triplets {
    /// Complex triplets from twice as many real ones.
    pub(super) fn folded(self, [tall, short]: &[Space; 2]) -> Self {
        let folding = ComplexBasis::new(short, &self.sides[1], &self.sides[1], 2);
        let [left, right] = self.sides.map(|side| folding.apply(&side));
        // The left vectors of zeros are not tied to the right ones.
        let sides = [ComplexBasis::new(tall, &left, &left, 1).apply(&left), right];
        Self { values: folding.chosen.iter().map(|&j| self.values[j]).collect(), sides, exact_left: false }
    }

    /// The largest first.
    pub(super) fn sorted(self) -> Self {
        let order = ascending(&self.values.iter().map(|value| -value).collect::<Vec<_>>());
        if order.is_sorted() {
            return self;
        }
        let sides = self.sides.map(|side| side.select(order.iter().copied()));
        Self { values: order.iter().map(|&j| self.values[j]).collect(), sides, ..self }
    }

    /// The bounds, the relative residuals and the status of triplets, from fresh products.
    pub(super) fn examine(
        &self,
        products: &Products<'_>,
        stats: &Stats,
        tolerance: f64,
    ) -> Result<(Vec<f64>, Vec<f64>, Status)> {
        let Self { values, sides, exact_left } = self;
        let (negated, mut norms): (Vec<f64>, _) =
            (values.iter().map(|value| -value).collect(), vec![0f64; values.len()]);
        for way in usize::from(*exact_left)..2 {
            let mut residual = products.times(way, &sides[1 - way], stats)?;
            residual.add_columns(&negated, &sides[way]);
            norms
                .iter_mut()
                .zip(products.spaces[way].column_norms(&residual))
                .for_each(|(norm, more)| *norm = norm.hypot(more));
        }
        let (largest, rounding) = (values[0], ROUNDING.1 * values[0]);
        let relative = |(norm, &value): (&f64, &f64)| {
            norm / if value > rounding { value } else { largest.max(f64::MIN_POSITIVE) }
        };
        let residuals: Vec<f64> = norms.iter().zip(values).map(relative).collect();
        let met = |j: usize| residuals[j] <= tolerance && (values[j] > rounding || norms[j] <= rounding);
        let status = match (0..values.len()).filter(|&j| !met(j)).map(|j| norms[j]).reduce(f64::max) {
            None => Status::Converged,
            Some(worst) if worst <= rounding => Status::RoundingLimit,
            Some(_) => Status::Stalled,
        };
        let mut errors: Vec<f64> = norms.iter().map(|norm| norm + ROUNDING.0 * largest).collect();
        widen_clusters(&negated, &mut errors);
        Ok((errors, residuals, status))
    }
}
