//! The factors of A + sB for one or several shifts s, on one analysis.

use super::analysis::Analysis;
use super::batch::LANES;
use super::front::Pivots;
#[cfg(feature = "ldl")]
use super::ldl;
use super::numeric;
use super::solve::Solver;
use crate::Block;
use crate::graph::FactorCost;
use crate::parallel::in_parallel;
use std::sync::Arc;

/// Shifts of the ladder are this far apart. The nearest one is within a factor of 4 of any
/// shift, which the outer iteration makes up for more cheaply than another factor would.
const LADDER_RATIO: f64 = 16.0;
/// A further copy of a factor with so few entries does not count.
const SMALL: usize = 1 << 20;

enum Factor {
    Supernodal(numeric::Factor),
    #[cfg(feature = "ldl")]
    Ldl(ldl::Ldl),
}

/// The factors of one pencil.
pub(crate) struct Factors {
    pub(crate) analysis: Arc<Analysis>,
    solver: Solver,
    simplicial: bool,
    /// By their shifts.
    factors: Vec<(f64, Factor)>,
    /// How many may be held at once.
    capacity: usize,
    /// The negative pivots of the last factor.
    pub(crate) negative: usize,
}

impl Factors {
    pub(crate) fn new(analysis: Analysis, simplicial: bool, capacity: usize) -> Self {
        Self {
            solver: Solver::new(&analysis),
            analysis: Arc::new(analysis),
            simplicial,
            factors: Vec::new(),
            capacity,
            negative: 0,
        }
    }

    pub(crate) fn cost(&self) -> FactorCost {
        self.analysis.cost
    }

    pub(crate) fn is_simplicial(&self) -> bool {
        self.simplicial
    }

    /// A small factor stays until its successor is known to exist.
    fn make_room(&mut self) {
        self.factors.truncate(if self.analysis.stored < SMALL { self.capacity - 1 } else { 0 });
    }

    fn factor(&self, shift: f64, bump: f64) -> Option<Factor> {
        #[cfg(feature = "ldl")]
        if self.simplicial {
            return ldl::Ldl::new(&self.analysis, shift, bump).map(Factor::Ldl);
        }
        self.analysis.factor(shift, bump, Pivots::Positive).map(Factor::Supernodal)
    }

    /// Replaces all factors by that of A + shift·B, whose diagonal is raised by the share `bump`.
    /// If the matrix is not definite this returns false, and may leave no factor.
    pub(crate) fn refactor(&mut self, shift: f64, bump: f64) -> bool {
        self.make_room();
        let Some(factor) = self.factor(shift, bump) else { return false };
        (self.factors, self.negative) = (vec![(shift, factor)], 0);
        true
    }

    /// Replaces all factors by the LDLᵀ factors of A + shift·B, and returns how many eigenvalues
    /// lie below −shift, by Sylvester's law of inertia. At a zero pivot, or if the count is above
    /// `at_most`, this returns `None` and may leave no factor.
    ///
    /// There is no pivoting: a caller that needs proof takes [`Pivoted`].
    pub(crate) fn refactor_signed(&mut self, shift: f64, at_most: usize) -> Option<usize> {
        self.make_room();
        let factor = self.analysis.factor(shift, 0.0, Pivots::Signed)?;
        let negative = self.analysis.negative_pivots(&factor);
        (negative <= at_most)
            .then(|| (self.factors, self.negative) = (vec![(shift, Factor::Supernodal(factor))], negative))?;
        Some(negative)
    }

    pub(crate) fn clear(&mut self) {
        self.factors.clear();
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    pub(crate) fn len(&self) -> usize {
        self.factors.len()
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
        self.add(shifts.iter().filter(|&&shift| shift > 0.0).map(|&shift| rung(shift)).collect())
    }

    /// The same for just these shifts.
    pub(crate) fn add(&mut self, mut missing: Vec<f64>) -> (usize, bool) {
        missing.retain(|&shift| self.factors.iter().all(|held| held.0 != shift));
        crate::dense::sort(&mut missing);
        missing.dedup();
        missing.truncate(self.capacity.saturating_sub(self.factors.len()));
        let tried = missing.len();
        let is_batched = !self.simplicial && self.analysis.stored < SMALL / 2 && self.analysis.suits_batch();
        let (batches, rest) = if is_batched { missing.as_chunks::<LANES>() } else { (&[][..], &missing[..]) };
        let tasks = batches.iter().map(|batch| &batch[..]).chain(rest.chunks(1)).collect();
        let new = in_parallel(tasks, |shifts| match shifts.try_into() {
            Ok(batch) => {
                Some(self.analysis.factor_batch(batch)?.into_iter().map(Factor::Supernodal).collect())
            }
            Err(_) => Some(vec![self.factor(shifts[0], 0.0)?]),
        });
        let new: Option<Vec<Vec<Factor>>> = new.into_iter().collect();
        let definite = new.is_some();
        self.factors.extend(missing.into_iter().zip(new.into_iter().flatten().flatten()));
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
                Factor::Supernodal(entries) => self.solver.solve(entries, block, &columns, false),
                #[cfg(feature = "ldl")]
                Factor::Ldl(ldl) => ldl.solve(&self.analysis, block, &columns),
            }
        }
    }
}
