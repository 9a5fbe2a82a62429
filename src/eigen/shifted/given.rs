//! Solves by the caller's own inverse.

use super::transform::shift_beside;
use crate::eigen::convergence::MethodUsed;
use crate::eigen::deflation::Restriction;
use crate::eigen::lanczos::ShiftedSolve;
use crate::eigen::problem::Problem;
use crate::monitor::Phase;
use crate::operator::apply_checked;
use crate::{Block, Operator, Result};

pub(crate) struct GivenSolve<'a> {
    problem: &'a Problem<'a>,
    inverse: &'a dyn Operator,
    shift: f64,
    restriction: Restriction,
}

impl<'a> GivenSolve<'a> {
    /// `inverse` is that of the user's A − σB, at the target whose oriented value is `centre`.
    pub(crate) fn new(
        problem: &'a Problem<'a>,
        inverse: &'a dyn Operator,
        centre: Option<f64>,
    ) -> Result<Self> {
        let shift = shift_beside(problem.pencil, centre, 0.0, 0.0);
        let mut solver = Self { problem, inverse, shift, restriction: Restriction::default() };
        solver.restriction = problem.restriction(&mut |block| solver.solve(block, false))?;
        Ok(solver)
    }
}

impl ShiftedSolve for GivenSolve<'_> {
    fn shift(&self) -> f64 {
        self.shift
    }

    fn solve(&mut self, block: &mut Block, _: bool) -> Result<()> {
        let (&Problem { pencil, stats, .. }, right) = (self.problem, std::mem::take(block));
        stats.count(|counts| counts.preconditioner_columns += right.cols());
        stats.time(Phase::Preconditioner, || {
            apply_checked(self.inverse, "the inverse", &pencil.space, &right, block)
        })?;
        if pencil.swapped {
            // The oriented matrix is the user's, times minus the shift.
            block.scale(-self.shift.recip());
        }
        self.restriction.apply(&pencil.space, block);
        Ok(())
    }

    fn is_callback(&self) -> bool {
        true
    }

    fn method(&self) -> MethodUsed {
        MethodUsed {
            name: "block Lanczos",
            preconditioner: "custom",
            reason: "the inverse is given".into(),
            factored: false,
            counted: false,
        }
    }
}
