//! Sparse factors of A + sB: one analysis serves every shift.
//!
//! faer computes the supernodal factors. The triangular solves are our own, on row-major blocks.

mod analysis;
#[cfg(feature = "ldl")]
mod ldl;
mod ordering;
mod solve;

pub(crate) use analysis::Analysis;
pub(crate) use ordering::{FactorCost, Ordering, guess_cost};

use crate::Block;
use crate::buffer::Buffer;
use crate::parallel::in_parallel;

/// Shifts of the ladder are this far apart. The nearest one is within a factor of 4 of any
/// shift, which the outer iteration makes up for more cheaply than another factor would.
const LADDER_RATIO: f64 = 16.0;

enum Factor {
    Definite(Buffer<f64>),
    /// LDLᵀ without pivoting.
    Signed(Buffer<f64>),
    #[cfg(feature = "ldl")]
    Ldl(ldl::Ldl),
}

/// The factors of one pencil.
pub(crate) struct Factors {
    analysis: Analysis,
    solver: solve::Solver,
    simplicial: bool,
    /// By their shifts.
    factors: Vec<(f64, Factor)>,
    /// How many may be held at once.
    capacity: usize,
}

impl Factors {
    pub(crate) fn new(analysis: Analysis, simplicial: bool, capacity: usize) -> Self {
        Self { solver: solve::Solver::new(&analysis), analysis, simplicial, factors: Vec::new(), capacity }
    }

    pub(crate) fn cost(&self) -> FactorCost {
        self.analysis.cost
    }

    pub(crate) fn is_simplicial(&self) -> bool {
        self.simplicial
    }

    fn factor(&self, shift: f64, bump: f64, parallel: bool) -> Option<Factor> {
        #[cfg(feature = "ldl")]
        if self.simplicial {
            return ldl::Ldl::new(&self.analysis, shift, bump).map(Factor::Ldl);
        }
        self.analysis.cholesky(shift, bump, parallel).map(Factor::Definite)
    }

    /// Replaces all factors by that of A + shift·B, whose diagonal is raised by the share `bump`.
    /// If the matrix is not definite this returns false, and may leave no factor.
    pub(crate) fn refactor(&mut self, shift: f64, bump: f64) -> bool {
        self.factors.truncate(self.capacity - 1);
        let Some(factor) = self.factor(shift, bump, true) else { return false };
        self.factors = vec![(shift, factor)];
        true
    }

    /// Replaces all factors by the LDLᵀ factors of A + shift·B, and returns how many eigenvalues
    /// lie below −shift, by Sylvester's law of inertia. At a zero pivot, or if the count is above
    /// `at_most`, this returns `None` and may leave no factor.
    ///
    /// There is no pivoting: a caller that needs proof must check the residual of a solve.
    pub(crate) fn refactor_signed(&mut self, shift: f64, at_most: usize) -> Option<usize> {
        self.factors.truncate(self.capacity - 1);
        let factor = self.analysis.signed(shift)?;
        let negative = self.analysis.pivots(&factor).filter(|&pivot| pivot < 0.0).count();
        (negative <= at_most).then(|| self.factors = vec![(shift, Factor::Signed(factor))])?;
        Some(negative)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.factors.is_empty()
    }

    /// Factors the rungs, counted from `anchor`, that are nearest to `shifts`, as far as memory
    /// allows. Returns how many were tried, and whether all were definite.
    pub(crate) fn extend_ladder(&mut self, anchor: f64, shifts: &[f64]) -> (usize, bool) {
        // Up to the lowest eigenvalue a shift changes little, so the unshifted factor is the first rung.
        self.factors.iter_mut().filter(|held| held.0 == 0.0).for_each(|held| held.0 = anchor);
        let rung =
            |shift: f64| anchor * LADDER_RATIO.powf((shift / anchor).log(LADDER_RATIO).round().max(0.0));
        let mut missing: Vec<f64> =
            shifts.iter().filter(|&&shift| shift > 0.0).map(|&shift| rung(shift)).collect();
        missing.retain(|&shift| self.factors.iter().all(|held| held.0 != shift));
        crate::small::sort(&mut missing);
        missing.dedup();
        missing.truncate(self.capacity.saturating_sub(self.factors.len()));
        let (tried, alone) = (missing.len(), missing.len() == 1);
        let new: Option<Vec<_>> =
            in_parallel(missing, |shift| Some((shift, self.factor(shift, 0.0, alone)?)))
                .into_iter()
                .collect();
        let definite = new.is_some();
        self.factors.extend(new.into_iter().flatten());
        (tried, definite)
    }

    /// Solves each column with the factor whose shift is nearest to its own, on a log scale.
    pub(crate) fn solve(&mut self, shifts: &[f64], block: &mut Block) {
        let nearest = |shift: f64| {
            let distance = |at: &usize| {
                (self.factors[*at].0.max(f64::MIN_POSITIVE).ln() - shift.max(f64::MIN_POSITIVE).ln()).abs()
            };
            (0..self.factors.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))
        };
        let choices: Vec<_> = shifts.iter().map(|&shift| nearest(shift)).collect();
        for (at, (_, factor)) in self.factors.iter().enumerate() {
            let columns: Vec<usize> = (0..shifts.len()).filter(|&j| choices[j] == Some(at)).collect();
            match factor {
                Factor::Definite(entries) => {
                    self.solver.solve(solve::Values { entries, signed: false }, block, &columns)
                }
                Factor::Signed(entries) => {
                    self.solver.solve(solve::Values { entries, signed: true }, block, &columns)
                }
                #[cfg(feature = "ldl")]
                Factor::Ldl(ldl) => ldl.solve(&self.analysis, block, &columns),
            }
        }
    }
}
