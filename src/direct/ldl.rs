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
        let n = analysis.order.len();
        let mut matrix = TriMat::new((n, n));
        for k in 0..n {
            let mut diagonal = 0.0;
            analysis.column(&analysis.matrices, k, shift, |row, value: f64| match row == k {
                true => diagonal += value,
                false => [(row, k), (k, row)].into_iter().for_each(|(i, j)| matrix.add_triplet(i, j, value)),
            });
            diagonal += bump * diagonal.abs();
            if n == 1 {
                return (diagonal > 0.0).then_some(Self::Scalar(diagonal));
            }
            matrix.add_triplet(k, k, diagonal);
        }
        let builder = sprs_ldl::Ldl::new()
            .check_symmetry(SymmetryCheck::DontCheckSymmetry)
            .fill_in_reduction(FillInReduction::NoReduction);
        let factors = builder.numeric(matrix.to_csc::<usize>().view()).ok()?;
        factors.d().iter().all(|&pivot| pivot > 0.0).then(|| Self::Factors(Box::new(factors)))
    }

    pub(super) fn solve(&self, analysis: &Analysis, block: &mut Block, columns: &[usize]) {
        for &j in columns {
            let right: Vec<f64> = analysis.order.iter().map(|&i| block[(i as usize, j)]).collect();
            let solution = match self {
                Self::Scalar(pivot) => vec![right[0] / pivot],
                Self::Factors(factors) => factors.solve(&right),
            };
            analysis.order.iter().zip(solution).for_each(|(&i, value)| block[(i as usize, j)] = value);
        }
    }
}
