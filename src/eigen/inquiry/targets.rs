//! The pairs nearest a target, and what comes down to that.

use super::Inquiry;
use crate::direct::{MassRank, not_stiff};
use crate::eigen::convergence::Answer;
use crate::eigen::inertia::Inertia;
use crate::eigen::interior::{Inverse, Search, Target, bytes_of_search};
use crate::eigen::problem::Problem;
use crate::eigen::question::Question;
use crate::eigen::signs::side_of_spectrum;
use crate::request::Options;
use crate::{Engine, Metric, Result, Status, Step, memory};

/// Halvings, on a log scale, of the range in which the lowest value beside multipliers lies.
const BISECTIONS: usize = 7;

impl Inquiry<'_> {
    /// One search. `inertia` may give way to MINRES, for a reason.
    pub(super) fn around(
        &mut self,
        inertia: Result<&Inertia, &String>,
        target: Target,
        count: usize,
    ) -> Result<Result<Answer, f64>> {
        let (pencil, settings, question) =
            (&self.pencil, self.options.settings, Question { count, ..self.question });
        let problem = Problem::new(pencil, self.mass, &question, 2 * count + 64)?;
        let Options { preferences, mut monitor, start, .. } = self.options.lend();
        let inverse = match inertia {
            Ok(inertia) => Inverse::factored(&problem, inertia, target, settings.tolerance)?,
            Err(reason) => Inverse::iterative(&problem, preferences, target, settings.tolerance, reason)?,
        };
        // From far outside, the engines for an end do better.
        match (target, inverse.below.filter(|_| self.mass.rank == MassRank::Full)) {
            (Target::Value(..0.0), Some(0)) => return Ok(Err(-1.0)),
            (Target::Value(_), Some(below)) if below >= problem.room => return Ok(Err(1.0)),
            (Target::Lowest | Target::Outer, Some(1..)) => return Err(not_stiff()),
            _ => {}
        }
        let start = start.cloned().unwrap_or_default();
        pencil.stats.part(|| Search::run(&problem, inverse, settings, (start, None), &mut monitor)).map(Ok)
    }

    pub(super) fn note_unused(&self) {
        let (stats, settings, why) =
            (self.pencil.stats, &self.options.settings, "block Lanczos finds the pairs inside the spectrum");
        stats.unused(!matches!(self.engine, Engine::Auto | Engine::Lanczos), "the engine", why);
        stats.unused(
            settings.step != Step::Subspace || settings.metric != Metric::Cost || settings.omega.is_some(),
            "the step, the metric or ω",
            why,
        );
        stats.unused(settings.inner_steps.is_some(), "the number of inner steps", why);
    }

    pub(super) fn require_search(&self, count: usize) -> Result<f64> {
        let (space, copies) = (&self.pencil.space, self.pencil.copies());
        let bytes = bytes_of_search(space.local(), count);
        let what =
            format_args!("finding {} eigenpairs of {} unknowns", count / copies, space.global() / copies);
        space.agree(memory::require_within(bytes, self.budget(), what)).map(|()| bytes)
    }

    /// The end that a `target` outside the spectrum asks for, as far as a few steps tell.
    pub(super) fn end_beyond(&self, target: f64) -> Result<Option<f64>> {
        if self.question.buckling || self.first_multiplier().is_some() {
            return Ok(None);
        }
        Ok(side_of_spectrum(&self.pencil, target)?
            .map(|side| -side)
            .filter(|&end| end < 0.0 || self.mass.rank == MassRank::Full))
    }

    /// Nearest to a value of the user's.
    pub(super) fn near(&mut self, target: f64, count: usize) -> Result<Answer> {
        if self.question.buckling && target == 0.0 {
            return self.by_stiffness(Target::Outer, count)?.map_or_else(|| self.magnitude(count), Ok);
        }
        if let Some(side) = self.end_beyond(target)? {
            let answer = self.end(side, count)?;
            let (outer, inner) = if side < 0.0 { (0, count - 1) } else { (count - 1, 0) };
            let inwards = |j: usize| side * (target - answer.pairs.values[j]);
            let is_nearest = inwards(inner) + answer.errors[inner] + answer.errors[outer] >= -inwards(outer);
            if answer.status != Status::Stalled && (is_nearest || !answer.status.is_success()) {
                return Ok(answer);
            }
        }
        let inertia = self.inertia(self.require_search(count)?)?;
        let target = if self.question.buckling {
            Target::Reciprocal(self.question.translate(target))
        } else {
            Target::Value(target)
        };
        match self.around(inertia.as_ref(), target, count)? {
            Ok(answer) => {
                self.note_unused();
                Ok(answer)
            }
            Err(side) => self.end(side, count),
        }
    }

    /// The lowest finite values beside Lagrange multipliers: those nearest to a shift with none below it.
    pub(super) fn lowest_beside_multipliers(&mut self, row: usize, count: usize) -> Result<Answer> {
        let inertia = self.inertia(self.require_search(count)?)?.map_err(|reason| {
            error!(NotDefinite, "row {row} has no mass and no positive stiffness, as for a Lagrange multiplier. The lowest values then need a factorization, \
                 but {reason}. Ask for those `--near` a target instead")
        })?;
        let (stats, floor) = (self.pencil.stats, 1e-12 * self.pencil.scales.typical);
        let is_below = |shift: f64| {
            inertia
                .factor(shift, 0.0, stats)
                .map(|factored| factored.is_some_and(|factored| factored.below == 0))
        };
        let (mut safe, mut inside) = (-floor, -floor);
        if !is_below(safe)? {
            safe = Inertia::far(&self.pencil);
            for _ in 0..BISECTIONS {
                let middle = -(safe * inside).sqrt();
                *if is_below(middle)? { &mut safe } else { &mut inside } = middle;
            }
        }
        self.note_unused();
        self.around(Ok(&inertia), Target::Value(safe), count)?
            .map_err(|_| crate::eigen::problem::not_definite())
    }
}
