//! Solves by a sparse factor: a pivoted one anywhere in the spectrum, or the preconditioner's at the lowest end.

use super::transform::shift_beside;
use crate::direct::{TestSolve, not_stiff};
use crate::eigen::convergence::MethodUsed;
use crate::eigen::inertia::{Factored, Inertia, not_factored};
use crate::eigen::lanczos::ShiftedSolve;
use crate::eigen::problem::Problem;
use crate::graph::FactorCost;
use crate::monitor::Phase;
use crate::plan::Fallback;
use crate::precond::{Expect, ShiftedPreconditioner};
use crate::{Block, Result};

/// If refinement cannot mend a factor, its shift moves this many times as far from the centre.
const RETREAT: f64 = 300.0;
const MAX_RETREATS: i32 = 3;

pub(crate) struct PivotedSolve<'a> {
    problem: &'a Problem<'a>,
    inertia: &'a Inertia,
    factored: Factored,
    shift: f64,
    /// The steps of iterative refinement that a solve needs, and the backward error that they leave.
    steps: usize,
    backward_error: f64,
}

impl<'a> PivotedSolve<'a> {
    pub(crate) fn new(
        problem: &'a Problem<'a>,
        inertia: &'a Inertia,
        centre: Option<f64>,
        tolerance: f64,
    ) -> Result<Self> {
        // What this error leaves in the pairs is rough noise, which their own refinement removes.
        let (limit, stats) = ((1e-3 * tolerance).clamp(1e-14, 1e-11), problem.stats);
        for retreat in (0..=MAX_RETREATS).map(|retreats| RETREAT.powi(retreats)) {
            let shift = shift_beside(problem.pencil, centre, retreat * 1e-9, retreat * 2e-12);
            let Some(mut factored) = inertia.factor(shift, 0.0, stats)? else { continue };
            let refined = || {
                factored
                    .factor
                    .backward_errors(TestSolve::AllModes)
                    .enumerate()
                    .find(|&(_, error)| error <= limit)
            };
            if let Some((steps, backward_error)) = stats.time(Phase::Setup, refined) {
                return Ok(Self { problem, inertia, factored, shift, steps, backward_error });
            }
        }
        Err(centre.map_or_else(not_stiff, not_factored))
    }

    /// How many eigenvalues lie below the shift.
    pub(crate) fn below(&self) -> usize {
        self.factored.below
    }
}

impl ShiftedSolve for PivotedSolve<'_> {
    fn shift(&self) -> f64 {
        self.shift
    }

    fn solve(&mut self, block: &mut Block, careful: bool) -> Result<()> {
        let (stats, steps) = (self.problem.stats, self.steps + usize::from(careful));
        stats.count(|counts| counts.preconditioner_columns += (1 + steps) * block.cols());
        stats.time(Phase::Preconditioner, || self.factored.factor.solve(block, steps));
        self.factored.restriction.apply(&self.problem.pencil.space, block);
        Ok(())
    }

    fn method(&self) -> MethodUsed {
        self.inertia.method()
    }

    fn backward_error(&self) -> f64 {
        self.backward_error.max(4.0 * f64::EPSILON)
    }

    fn cost(&self) -> Option<FactorCost> {
        Some(self.inertia.cost())
    }
}

/// The Cholesky factor that LOBPCG would go on with. Its shift starts below the spectrum, and can follow the
/// converged values upwards.
pub(crate) struct CholeskySolve<'s, 'a> {
    pub(crate) preconditioner: &'s mut ShiftedPreconditioner<'a>,
    pub(crate) fallback: &'s Fallback,
}

impl ShiftedSolve for CholeskySolve<'_, '_> {
    fn shift(&self) -> f64 {
        -self.preconditioner.base()
    }

    fn solve(&mut self, block: &mut Block, _: bool) -> Result<()> {
        self.preconditioner.solve(block)
    }

    fn method(&self) -> MethodUsed {
        MethodUsed::with("block Lanczos", self.preconditioner)
    }

    fn backward_error(&self) -> f64 {
        0.0
    }

    fn cost(&self) -> Option<FactorCost> {
        self.preconditioner.factor_cost().filter(|_| self.preconditioner.allows_negative())
    }

    fn solves_per_move(&self) -> f64 {
        self.cost().map_or(f64::INFINITY, |cost| self.fallback.solves_for_factor(cost))
    }

    fn count_below(&self, cut: f64) -> Option<usize> {
        self.preconditioner.count_below(cut)
    }

    fn move_to(&mut self, shift: f64, below: usize) -> Result<bool> {
        self.preconditioner.rebuild(-shift, Expect::Negative(below))
    }
}
