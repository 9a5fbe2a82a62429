//! Accurate solves with A − σB, for a σ next to a target.

use super::iterative::Iterative;
use crate::direct::{MassRank, Pivoted, not_stiff};
use crate::eigen::convergence::MethodUsed;
use crate::eigen::deflation::Restriction;
use crate::eigen::engine::lanczos::{Transform, target};
use crate::eigen::inertia::{Factored, Inertia};
use crate::eigen::problem::Problem;
use crate::eigen::shift::stiffness_alone;
use crate::monitor::Phase;
use crate::operator::Pencil;
use crate::precond::Preferences;
use crate::{Block, Result};

/// The target may be an eigenvalue. So the shift stays below it by these shares of it and of a typical row,
const NUDGES: (f64, f64) = (1e-9, 2e-12);
/// or by these, where MINRES must resolve the difference.
const ITERATIVE_NUDGES: (f64, f64) = (1e-6, 1e-8);
/// If refinement cannot mend a factor, its shift moves this many times as far, so many times.
const RETREAT: (f64, i32) = (300.0, 4);
/// Solves are refined until their backward error is this share of the tolerance, within the range beside it.
/// What that leaves in the pairs is rough noise, which their own refinement removes.
const BACKWARD: (f64, [f64; 2]) = (1e-3, [1e-14, 1e-11]);
/// A backward error scatters values by this multiple of it; the second number caps the relative error for that.
const BLUR: (f64, f64) = (10.0, 0.5);
/// Beside a singular B, a value of so many typical rows is infinite.
const INFINITE: f64 = 1e11;

/// What the wanted values are nearest to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Target {
    Value(f64),
    /// Distances are those of the reciprocals, as for load factors.
    Reciprocal(f64),
    /// For a swapped pencil: the lowest values, or the largest in magnitude. The shift is so far away that
    /// only the stiffness is factored, with no rounding of a sum, and Op is its inverse times the other side.
    Lowest,
    Outer,
}

impl Target {
    pub(crate) fn centre(self) -> Option<f64> {
        if let Self::Value(centre) | Self::Reciprocal(centre) = self { Some(centre) } else { None }
    }

    /// The shift, with its `nudges` multiplied by `retreat`.
    fn shift(self, pencil: &Pencil<'_>, (relative, typical): (f64, f64), retreat: f64) -> f64 {
        let near =
            |centre: f64| centre - retreat * (relative * centre.abs()).max(typical * pencil.scales.typical);
        self.centre().map_or_else(|| -stiffness_alone(pencil), near)
    }
}

enum Solver<'a> {
    /// With the steps of refinement that it needs.
    Factor(Box<Pivoted>, usize),
    Iterative(Box<Iterative<'a>>),
}

pub(crate) struct Inverse<'a> {
    pencil: &'a Pencil<'a>,
    solver: Solver<'a>,
    restriction: Restriction,
    pub(crate) target: Target,
    pub(crate) shift: f64,
    /// How many eigenvalues lie below the shift, if a factor tells.
    pub(crate) below: Option<usize>,
    /// The factor's entries in each row.
    pub(super) entries_per_row: f64,
    pub(super) tolerance: f64,
    backward_error: f64,
    /// Values of Op up to this stand for infinite ones.
    void: f64,
    pub(crate) route: MethodUsed,
}

impl<'a> Inverse<'a> {
    fn new(
        problem: &Problem<'a>,
        (solver, restriction): (Solver<'a>, Restriction),
        (target, shift): (Target, f64),
        tolerance: f64,
        route: MethodUsed,
    ) -> Self {
        let pencil = problem.pencil;
        let void = if target.centre().is_none() {
            -1.0
        } else if problem.mass.rank == MassRank::Full {
            0.0
        } else {
            (INFINITE * pencil.scales.typical.max(shift.abs())).recip()
        };
        Self {
            pencil,
            solver,
            restriction,
            target,
            shift,
            below: None,
            entries_per_row: 0.0,
            tolerance,
            backward_error: 4.0 * f64::EPSILON,
            void,
            route,
        }
    }

    pub(in crate::eigen) fn factored(
        problem: &Problem<'a>,
        inertia: &Inertia,
        target: Target,
        tolerance: f64,
    ) -> Result<Self> {
        let (pencil, limit) = (problem.pencil, (BACKWARD.0 * tolerance).clamp(BACKWARD.1[0], BACKWARD.1[1]));
        for retreats in 0..RETREAT.1 {
            let shift = target.shift(pencil, NUDGES, RETREAT.0.powi(retreats));
            if let Some(Factored { mut factor, restriction, below }) =
                inertia.factor(shift, 0.0, pencil.stats)?
                && let Some((steps, error)) = pencil.stats.time(Phase::Setup, || {
                    factor.backward_errors().enumerate().find(|&(_, error)| error <= limit)
                })
            {
                let route = MethodUsed {
                    method: "block Lanczos",
                    preconditioner: "pivoted",
                    reason: inertia.describe(),
                };
                let inverse = Self::new(
                    problem,
                    (Solver::Factor(Box::new(factor), steps), restriction),
                    (target, shift),
                    tolerance,
                    route,
                );
                let entries_per_row = inertia.cost().entries / pencil.space.global() as f64;
                return Ok(Self {
                    below: Some(below),
                    entries_per_row,
                    backward_error: error.max(inverse.backward_error),
                    ..inverse
                });
            }
        }
        Err(target.centre().map_or_else(not_stiff, |centre| error!(Singular, "A − σB cannot be factored accurately at any σ near {centre:e}: A and B may share a null vector")))
    }

    /// By MINRES, for the given `reason`.
    pub(crate) fn iterative(
        problem: &Problem<'a>,
        preferences: Preferences<'a>,
        target: Target,
        tolerance: f64,
        reason: &str,
    ) -> Result<Self> {
        let (pencil, shift) = (problem.pencil, target.shift(problem.pencil, ITERATIVE_NUDGES, 1.0));
        let mut solver = Iterative::new(pencil, preferences, shift, tolerance)?;
        let images = Block::beside(pencil.space.local(), &problem.deflation.images());
        let restriction = Restriction::new(&pencil.space, images, &mut |block| solver.solve(block))?;
        let route = MethodUsed {
            method: "block Lanczos with MINRES",
            preconditioner: solver.preconditioner(),
            reason: reason.into(),
        };
        Ok(Self::new(
            problem,
            (Solver::Iterative(Box::new(solver)), restriction),
            (target, shift),
            tolerance,
            route,
        ))
    }

    /// In place. A `careful` solve gets a further step of refinement.
    pub(super) fn solve(&mut self, block: &mut Block, careful: bool) -> Result<()> {
        let stats = self.pencil.stats;
        match &mut self.solver {
            Solver::Factor(factor, steps) => {
                let steps = *steps + usize::from(careful);
                stats.count(|counts| counts.preconditioner_columns += (1 + steps) * block.cols());
                stats.time(Phase::Preconditioner, || factor.solve(block, steps));
            }
            Solver::Iterative(solver) => solver.solve(block)?,
        }
        self.restriction.apply(&self.pencil.space, block);
        Ok(())
    }
}

impl Transform for Inverse<'_> {
    fn apply(&mut self, [x, image]: [&Block; 2], out: &mut Block) -> Result<()> {
        if self.target.centre().is_some() {
            out.assign(image.view());
        } else {
            self.pencil.apply_a(x, out)?;
            out.scale(-self.shift);
        }
        self.solve(out, false)
    }

    fn meaning(&self, image: f64) -> (f64, f64) {
        let (value, inverse) = if self.target.centre().is_some() {
            (self.shift + image.recip(), image)
        } else {
            (image, image.recip())
        };
        // A solve's error scatters the copies of a value. At zero or at the target, that could never be resolved.
        let blur = BLUR.0 * self.backward_error * self.pencil.scales.typical.max(self.shift.abs());
        let is_blurred = |centre: f64| value.abs().min((value - centre).abs()) <= BLUR.0 * blur;
        let floor = if self.target.centre().is_some_and(is_blurred) {
            (blur * inverse.abs()).min(BLUR.1)
        } else {
            0.0
        };
        (value, target(self.pencil, self.tolerance, value, inverse).max(floor))
    }

    fn distance(&self, value: f64) -> f64 {
        match self.target {
            Target::Value(centre) => (value - centre).abs(),
            Target::Reciprocal(centre) => (value.recip() - centre.recip()).abs(),
            Target::Lowest => value,
            Target::Outer => -value.abs(),
        }
    }

    fn is_void(&self, image: f64) -> bool {
        image.abs() <= self.void
    }

    fn is_stuck(&self) -> bool {
        matches!(&self.solver, Solver::Iterative(solver) if solver.has_failed)
    }
}
