//! Triplets on their way to the user, and what the judge is told of them.

use crate::dense::{ComplexBasis, Space, ascending, negatives, picked};
use crate::eigen::{MethodUsed, NormedPair, judge_by_norms};
use crate::monitor::Stats;
use crate::operator::Products;
use crate::{Block, Result, Status};

/// Triplets of the tall matrix.
pub(super) struct Triplets {
    pub(super) values: Vec<f64>,
    pub(super) sides: [Block; 2],
    /// Whether each left vector is its right one's image, scaled.
    pub(super) exact_left: bool,
    /// The largest singular value that is known.
    pub(super) norm: f64,
}

/// What an attempt has found.
pub(super) struct Candidates {
    pub(super) triplets: Triplets,
    /// The status, if its iteration has not converged.
    pub(super) stopped: Option<Status>,
    pub(super) method: MethodUsed,
    /// The norm of AᵀA, if they have the rounding of that matrix.
    pub(super) squared_norm: Option<f64>,
}

pub(super) struct Judged {
    pub(super) triplets: Triplets,
    pub(super) errors: Vec<f64>,
    pub(super) residuals: Vec<f64>,
    pub(super) status: Status,
    pub(super) method: MethodUsed,
}

impl Triplets {
    /// Complex triplets from twice as many real ones.
    fn folded(self, [tall, short]: &[Space; 2]) -> Self {
        let folding = ComplexBasis::new(short, &self.sides[1], &self.sides[1], 2);
        let [left, right] = self.sides.map(|side| folding.apply(&side));
        // The left vectors of zeros are not tied to the right ones.
        let sides = [ComplexBasis::new(tall, &left, &left, 1).apply(&left), right];
        Self { values: picked(&self.values, &folding.chosen), sides, exact_left: false, ..self }
    }

    /// The lowest first, once they are multiplied by `sign`.
    fn sorted(self, sign: f64) -> Self {
        let order = ascending(&self.values.iter().map(|value| sign * value).collect::<Vec<_>>());
        if order.is_sorted() {
            return self;
        }
        let sides = self.sides.map(|side| side.select(order.iter().copied()));
        Self { values: picked(&self.values, &order), sides, ..self }
    }

    /// The norm of A v − σ u and Aᵀu − σ v together, from fresh products.
    fn residuals(&self, products: &Products<'_>, stats: &Stats) -> Result<Vec<f64>> {
        let Self { values, sides, exact_left, .. } = self;
        let (negated, mut norms): (Vec<f64>, _) = (negatives(values), vec![0f64; values.len()]);
        for way in usize::from(*exact_left)..2 {
            let mut residual = products.times(way, &sides[1 - way], stats)?;
            residual.add_columns(&negated, &sides[way]);
            norms
                .iter_mut()
                .zip(products.spaces[way].column_norms(&residual))
                .for_each(|(norm, more)| *norm = norm.hypot(more));
        }
        Ok(norms)
    }
}

impl Candidates {
    /// A triplet is an eigenpair of [0, A; Aᵀ, 0], and is judged as one. The wanted end comes first.
    pub(super) fn judge(
        self,
        products: &Products<'_>,
        stats: &Stats,
        smallest: bool,
        tolerance: f64,
    ) -> Result<Judged> {
        let sign = if smallest { 1.0 } else { -1.0 };
        let mut triplets = self.triplets.sorted(sign);
        if products.complex {
            triplets = triplets.folded(&products.spaces).sorted(sign);
        }
        let norm = self.squared_norm.map_or(triplets.norm, f64::sqrt);
        let pair = |(&value, residual): (&f64, f64)| {
            // A product with AᵀA leaves its rounding in Aᵀu, divided by the value.
            let terms =
                self.squared_norm.map_or(norm, |square| square / value.max(f64::EPSILON.sqrt() * norm));
            NormedPair { value: sign * value, residual, terms }
        };
        let pairs: Vec<_> =
            triplets.values.iter().zip(triplets.residuals(products, stats)?).map(pair).collect();
        let (verdict, errors) = judge_by_norms(&pairs, norm, tolerance);
        let status = self.stopped.unwrap_or(verdict.status);
        Ok(Judged { triplets, errors, residuals: verdict.residuals, status, method: self.method })
    }
}
