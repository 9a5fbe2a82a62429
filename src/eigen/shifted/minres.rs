//! Solves with A − σB by MINRES, where there is no factor.

use super::transform::shift_beside;
use crate::eigen::convergence::MethodUsed;
use crate::eigen::deflation::Restriction;
use crate::eigen::lanczos::ShiftedSolve;
use crate::eigen::problem::Problem;
use crate::krylov::{Krylov, Stop};
use crate::precond::{Quality, ShiftedPreconditioner};
use crate::{Block, Inner, Result};

/// A cycle in single precision allows so much in one run.
const SINGLE_PRECISION: f64 = 1e-7;
/// A residual within this multiple of its rounding cannot fall further.
const ROUNDING: f64 = 10.0 * f64::EPSILON;
/// Runs on the true residual.
const RESTARTS: usize = 5;
/// A run takes at most ten steps for each row, and so many in all.
const MAX_STEPS: usize = 100_000;
/// A solve has failed if it ends this far above its aim.
const FAILED: f64 = 1e4;

pub(crate) struct MinresSolve<'s, 'a> {
    problem: &'s Problem<'a>,
    preconditioner: &'s mut ShiftedPreconditioner<'a>,
    is_interrupted: &'s dyn Fn() -> bool,
    restriction: Restriction,
    krylov: Krylov,
    shift: f64,
    accuracy: f64,
    has_failed: bool,
}

impl<'s, 'a> MinresSolve<'s, 'a> {
    /// The `preconditioner` must be built, and definite. Collective.
    pub(crate) fn new(
        problem: &'s Problem<'a>,
        preconditioner: &'s mut ShiftedPreconditioner<'a>,
        centre: Option<f64>,
        tolerance: f64,
        is_interrupted: &'s dyn Fn() -> bool,
    ) -> Result<Self> {
        let mut solver = Self {
            problem,
            preconditioner,
            is_interrupted,
            restriction: Restriction::default(),
            krylov: Krylov::new(Inner::Minres),
            // MINRES must resolve the distance from the centre, so that is larger than for a factor.
            shift: shift_beside(problem.pencil, centre, 1e-6, 1e-8),
            accuracy: (1e-3 * tolerance).clamp(1e-14, 1e-9),
            has_failed: false,
        };
        solver.restriction = problem.restriction(&mut |block| solver.solve(block, false))?;
        Ok(solver)
    }
}

impl ShiftedSolve for MinresSolve<'_, '_> {
    fn shift(&self) -> f64 {
        self.shift
    }

    fn method(&self) -> MethodUsed {
        MethodUsed::with("block Lanczos with MINRES", self.preconditioner)
    }

    fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// After a failure it spends no more than one short run.
    fn solve(&mut self, block: &mut Block, _: bool) -> Result<()> {
        let (&Problem { pencil, stats, .. }, right) = (self.problem, block.clone());
        let (space, norm) = (&pencil.space, pencil.a.norm + self.shift.abs() * pencil.b.norm);
        let most = if self.has_failed { 10 } else { MAX_STEPS.min(10 * space.global()) };
        let finest = if self.preconditioner.quality() == Quality::Strong { SINGLE_PRECISION } else { 0.0 };
        let [shifts, mirrored] =
            [-self.shift, self.preconditioner.base()].map(|shift| vec![shift; right.cols()]);
        let (sizes, mut residual, mut excess) =
            (space.column_norms(&right), right.clone(), self.accuracy.recip());
        block.set_zeros(right.rows(), right.cols());
        for _ in 0..RESTARTS {
            let stop = Stop::new((0.3 / excess).max(finest), most).or_when(self.is_interrupted);
            let steps = self
                .preconditioner
                .iterate(&mut self.krylov, [&shifts, &mirrored], &mut residual, stop)?
                .steps;
            block.add_scaled(1.0, &residual);
            pencil.combine(block, 1.0, &shifts, &mut residual)?;
            residual.combine(&vec![-1.0; right.cols()], &right, &vec![1.0; right.cols()]);
            let (left, lengths) = (space.column_norms(&residual), space.column_norms(block));
            let share = |j: usize| {
                left[j] / (self.accuracy * sizes[j]).max(ROUNDING * norm * lengths[j]).max(f64::MIN_POSITIVE)
            };
            let earlier = std::mem::replace(&mut excess, (0..right.cols()).map(share).fold(0.0, f64::max));
            if excess <= 1.0 || excess > 0.5 * earlier || steps == most {
                break;
            }
        }
        if excess > FAILED && !(self.is_interrupted)() {
            self.has_failed = true;
            stats.note("MINRES could not solve with A − σB: the spectrum is too dense there for its preconditioner. A factorization would");
        }
        self.restriction.apply(space, block);
        Ok(())
    }
}
