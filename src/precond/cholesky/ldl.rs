//! The simplicial LDLᵀ factors of `sprs-ldl`, on our ordering.

use super::Analysis;
use crate::Block;
use sprs::{FillInReduction, SymmetryCheck, TriMat};

pub(super) enum Ldl {
    /// `sprs-ldl` needs at least two rows.
    Scalar(f64),
    Factors(Box<sprs_ldl::LdlNumeric<f64, usize>>),
}

impl Ldl {
    /// `None` unless the shifted matrix is definite.
    pub(super) fn new(analysis: &Analysis, shift: f64, bump: f64) -> Option<Self> {
        let (n, values) = (analysis.order.len(), analysis.shifted(shift, bump));
        if n == 1 {
            return values.first().filter(|&&value| value > 0.0).map(|&value| Self::Scalar(value));
        }
        let mut matrix = TriMat::with_capacity((n, n), 2 * values.len());
        for k in 0..n {
            let span = analysis.starts[k]..analysis.starts[k + 1];
            for (&row, &value) in analysis.rows[span.clone()].iter().zip(&values[span]) {
                matrix.add_triplet(row, k, value);
                if row != k {
                    matrix.add_triplet(k, row, value);
                }
            }
        }
        let builder = sprs_ldl::Ldl::new()
            .check_symmetry(SymmetryCheck::DontCheckSymmetry)
            .fill_in_reduction(FillInReduction::NoReduction);
        let factors = builder.numeric(matrix.to_csc::<usize>().view()).ok()?;
        factors.d().iter().all(|&pivot| pivot > 0.0).then(|| Self::Factors(Box::new(factors)))
    }

    pub(super) fn solve(&self, analysis: &Analysis, block: &mut Block, columns: &[usize]) {
        for &j in columns {
            let right: Vec<f64> = analysis.order.iter().map(|&i| block[(i, j)]).collect();
            let solution = match self {
                Self::Scalar(pivot) => vec![right[0] / pivot],
                Self::Factors(factors) => factors.solve(&right),
            };
            analysis.order.iter().zip(solution).for_each(|(&i, value)| block[(i, j)] = value);
        }
    }
}
