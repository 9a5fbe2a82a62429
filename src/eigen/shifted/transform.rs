//! Op = (A − σB)⁻¹B, whose largest images belong to the values nearest σ.

use crate::dense::Random;
use crate::direct::MassRank;
use crate::eigen::convergence::{Answer, LooseBounds, by_inverse, conclude};
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::lanczos::{
    FINEST_ERROR, Lanczos, ShiftedSolve, Transform, block_width, patience, target_error,
};
use crate::eigen::problem::Problem;
use crate::eigen::shift::stiffness_alone;
use crate::eigen::transformation::{INFINITE, Question};
use crate::monitor::Monitor;
use crate::operator::Pencil;
use crate::request::Settings;
use crate::{Block, Result, Status};

/// A solve's backward error scatters the copies of a value by this multiple of it.
const SCATTER: f64 = 10.0;

/// A shift just below a `centre`, which may be an eigenvalue: by the share `relative` of it, or else `absolute` of a
/// typical row. With no centre, it is so far away that A − σB is a multiple of B alone.
pub(super) fn shift_beside(pencil: &Pencil<'_>, centre: Option<f64>, relative: f64, absolute: f64) -> f64 {
    let below = |centre: f64| centre - (relative * centre.abs()).max(absolute * pencil.scales.typical);
    centre.map_or_else(|| -stiffness_alone(pencil), below)
}

pub(crate) struct ShiftInvert<'s> {
    problem: &'s Problem<'s>,
    solver: &'s mut dyn ShiftedSolve,
    question: Question<'s>,
    /// What the shift is next to. With none, the pencil is that of buckling and only its stiffness is solved with.
    /// Op is then B⁻¹A, and has no rounding from a sum of the two.
    centre: Option<f64>,
    tolerance: f64,
}

impl<'s> ShiftInvert<'s> {
    pub(crate) fn new(
        problem: &'s Problem<'s>,
        solver: &'s mut dyn ShiftedSolve,
        question: Question<'s>,
        centre: Option<f64>,
        tolerance: f64,
    ) -> Self {
        Self { problem, solver, question, centre, tolerance }
    }

    /// The size that a solve's errors are relative to.
    fn scale(&self) -> f64 {
        self.problem.pencil.scales.typical.max(self.solver.shift().abs())
    }

    /// Finds the question's pairs, and bounds their errors. For `radius`, see [`Lanczos`]. If another attempt can take
    /// over, a search that is much slower than usual counts as stalled.
    pub(crate) fn solve(
        mut self,
        mut settings: Settings,
        radius: Option<f64>,
        mut turn: Turn,
        monitor: &mut Monitor<'_>,
    ) -> Result<Outcome<Answer>> {
        let (problem, random) = (self.problem, &mut Random::new(settings.seed));
        let patience = turn.patience(patience(problem.count), &settings, problem.stats);
        settings.max_iterations = patience.or(settings.max_iterations);
        let start = std::mem::take(&mut turn.start);
        let found =
            Lanczos { problem, transform: &mut self, random, settings, radius }.solve(start, monitor)?;
        if patience.is_some() && found.verdict.status == Status::IterationLimit {
            return Ok(Outcome::HandOn(found.pairs.vectors));
        }
        // A tighter aim asks more of the factor.
        let is_rough = self.solver.backward_error() > FINEST_ERROR && turn.tightenings == 0;
        if found.verdict.status == Status::Stalled && is_rough && radius.is_none() {
            return Ok(Outcome::Tighten(found.pairs.vectors));
        }
        let (shift, method) = (self.solver.shift(), self.solver.method());
        let mut sharper = |loose: LooseBounds<'_>| {
            by_inverse(problem, &mut |block| self.solver.solve(block, false), shift, loose)
        };
        conclude(problem, &mut sharper, found, method, &turn)
    }
}

impl Transform for ShiftInvert<'_> {
    fn apply(&mut self, x: &Block, mass_image: &Block, out: &mut Block) -> Result<()> {
        if self.centre.is_some() {
            out.assign(mass_image.view());
        } else {
            self.problem.pencil.apply_a(x, out)?;
            out.scale(-self.solver.shift());
        }
        self.solver.solve(out, false)
    }

    fn value(&self, image: f64) -> f64 {
        if self.centre.is_some() { self.solver.shift() + image.recip() } else { image }
    }

    fn target(&self, image: f64) -> f64 {
        let (value, inverse) = (self.value(image), if self.centre.is_some() { image } else { image.recip() });
        // At zero or at the centre, the scatter of a value's copies could never be resolved.
        let scatter = self.scatter();
        let is_scattered = |centre: f64| value.abs().min((value - centre).abs()) <= SCATTER * scatter;
        let floor =
            if self.centre.is_some_and(is_scattered) { (scatter * inverse.abs()).min(0.5) } else { 0.0 };
        target_error(self.problem.pencil, self.tolerance, value, inverse).max(floor)
    }

    fn distance(&self, value: f64) -> f64 {
        self.question.distance(value)
    }

    fn block_width(&self, count: usize) -> usize {
        if self.solver.is_callback() {
            return 1;
        }
        let rows = self.problem.pencil.space.global() as f64;
        block_width(count, self.solver.cost().map_or(0.0, |cost| cost.entries / rows))
    }

    fn is_void(&self, image: f64) -> bool {
        let least =
            if self.problem.mass.rank == MassRank::Full { 0.0 } else { (INFINITE * self.scale()).recip() };
        // At the lowest end every value under the shift is locked, so a negative image is rounding.
        let size = if self.question.target().is_some() { image.abs() } else { image };
        self.centre.is_some() && size <= least
    }

    fn scatter(&self) -> f64 {
        if self.centre.is_some() { SCATTER * self.solver.backward_error() * self.scale() } else { 0.0 }
    }

    fn has_null_space(&self) -> bool {
        self.problem.mass.rank != MassRank::Full
    }

    fn has_failed(&self) -> bool {
        self.solver.has_failed()
    }

    fn solver(&mut self) -> Option<&mut dyn ShiftedSolve> {
        Some(self.solver)
    }
}
