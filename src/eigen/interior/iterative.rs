//! Solves with A − σB by MINRES, where there is no factor.

use crate::dense::Space;
use crate::eigen::shift::shift_below_spectrum;
use crate::krylov::{Krylov, Stop, System};
use crate::operator::Pencil;
use crate::plan::{Workload, choose};
use crate::precond::{Preferences, Quality, ShiftedPreconditioner};
use crate::{Block, Inner, Precond, Result};

/// Multigrid serves a shift below this share of a typical row: few modes then have the wrong sign.
const LOW: f64 = 0.02;
/// Solves reach this share of the tolerance, within the range beside it.
const ACCURACY: (f64, [f64; 2]) = (1e-3, [1e-14, 1e-9]);
/// A cycle in single precision allows so much in one run.
const SINGLE_PRECISION: f64 = 1e-7;
/// A residual within this multiple of its rounding cannot fall further.
const ROUNDING: f64 = 10.0 * f64::EPSILON;
/// Runs on the true residual, and the steps of each: for each row, and in all.
const RESTARTS: usize = 5;
const STEPS: (usize, usize) = (10, 100_000);
/// A solve has failed if it ends this far above its aim.
const FAILED: f64 = 1e4;

struct Equation<'a> {
    pencil: &'a Pencil<'a>,
    preconditioner: ShiftedPreconditioner<'a>,
    shift: f64,
}

impl System for Equation<'_> {
    fn space(&self) -> &Space {
        &self.pencil.space
    }

    fn is_coupled(&self) -> bool {
        false
    }

    fn apply(&mut self, x: &Block, image: &mut Block) -> Result<Vec<f64>> {
        self.pencil.combine(x, 1.0, &vec![-self.shift; x.cols()], image)
    }

    /// The preconditioner must be definite, so it is that of the mirrored shift.
    fn precondition(&mut self, residual: &mut Block, out: &mut Block) -> Result<()> {
        out.assign(residual.view());
        self.preconditioner.apply(&vec![self.preconditioner.base() + self.shift.abs(); out.cols()], out)
    }
}

pub(super) struct Iterative<'a> {
    equation: Equation<'a>,
    krylov: Krylov,
    accuracy: f64,
    pub(super) has_failed: bool,
}

impl<'a> Iterative<'a> {
    /// Collective.
    pub(super) fn new(
        pencil: &'a Pencil<'a>,
        mut preferences: Preferences<'a>,
        shift: f64,
        tolerance: f64,
    ) -> Result<Self> {
        let workload = Workload { width: 8, columns: 1.0, inexactness: 1.0, factors: 1, bytes: 0.0 };
        if preferences.kind == Precond::Auto && !preferences.is_chosen() {
            let positive = pencil.diagonals().map(|(a, _)| pencil.space.smallest(a.iter().copied()) > 0.0);
            let low =
                !pencil.a.is_free() && !pencil.b.is_free() && shift.abs() <= LOW * pencil.scales.typical;
            preferences.kind = match positive {
                Some(true) if low && preferences.allows_multigrid(pencil, workload) => Precond::Multigrid,
                Some(_) => Precond::Jacobi,
                None => Precond::None,
            };
        }
        let (mut preconditioner, _) = choose(pencil, preferences, workload)?;
        shift_below_spectrum(pencil, &mut preconditioner)?;
        let accuracy = (ACCURACY.0 * tolerance).clamp(ACCURACY.1[0], ACCURACY.1[1]);
        Ok(Self {
            equation: Equation { pencil, preconditioner, shift },
            krylov: Krylov::new(Inner::Minres),
            accuracy,
            has_failed: false,
        })
    }

    pub(super) fn preconditioner(&self) -> &'static str {
        self.equation.preconditioner.name()
    }

    /// In place. After a failure it spends no more than one short run.
    pub(super) fn solve(&mut self, block: &mut Block) -> Result<()> {
        let (pencil, right) = (self.equation.pencil, block.clone());
        let (space, norm) = (&pencil.space, pencil.a.norm + self.equation.shift.abs() * pencil.b.norm);
        let most = if self.has_failed { STEPS.0 } else { STEPS.1.min(STEPS.0 * space.global()) };
        let finest =
            if self.equation.preconditioner.quality() == Quality::Strong { SINGLE_PRECISION } else { 0.0 };
        let (sizes, mut residual, mut excess) =
            (space.column_norms(&right), right.clone(), self.accuracy.recip());
        block.set_zeros(right.rows(), right.cols());
        for _ in 0..RESTARTS {
            let outcome = self.krylov.solve(
                &mut self.equation,
                &mut residual,
                Stop { tolerance: (0.3 / excess).max(finest), max_steps: most },
            )?;
            pencil.stats.count(|counts| counts.inner_iterations += outcome.steps);
            block.add_scaled(1.0, &residual);
            self.equation.apply(block, &mut residual)?;
            residual.combine(&vec![-1.0; right.cols()], &right, &vec![1.0; right.cols()]);
            let (left, lengths) = (space.column_norms(&residual), space.column_norms(block));
            let share = |j: usize| {
                left[j] / (self.accuracy * sizes[j]).max(ROUNDING * norm * lengths[j]).max(f64::MIN_POSITIVE)
            };
            let earlier = std::mem::replace(&mut excess, (0..right.cols()).map(share).fold(0.0, f64::max));
            if excess <= 1.0 || excess > 0.5 * earlier || outcome.steps == most {
                break;
            }
        }
        if excess > FAILED {
            self.has_failed = true;
            pencil.stats.note("MINRES could not solve with A − σB: the spectrum is too dense there for its preconditioner. A factorization would");
        }
        Ok(())
    }
}
