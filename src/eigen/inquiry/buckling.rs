//! The load factors nearest zero.

use super::Inquiry;
use crate::eigen::convergence::Answer;
use crate::eigen::inertia::Bound;
use crate::eigen::interior::{self, Target, bytes_of_search};
use crate::eigen::plan::Goal;
use crate::{Engine, Result, Status, Step};

/// Beyond this, the planner weighs a factor of the stiffness against multigrid.
const STIFFNESS_FLOPS: f64 = 3e12;
/// Counts start with the diagonal moved by this share.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

impl Inquiry<'_> {
    /// Load factors from a factor of the stiffness alone. `None` if a shift or multigrid would do better.
    pub(super) fn by_stiffness(&mut self, target: Target, count: usize) -> Result<Option<Answer>> {
        let (settings, bytes) = (self.options.settings, bytes_of_search(self.pencil.space.local(), count));
        if !matches!(self.engine, Engine::Auto | Engine::Lanczos)
            || settings.step != Step::Subspace
            || self.goal != Goal::Extreme
        {
            return Ok(None);
        }
        let Some(inertia) =
            self.inertia(bytes)?.ok().filter(|inertia| inertia.cost().flops <= STIFFNESS_FLOPS)
        else {
            return Ok(None);
        };
        let patience = interior::patience(count, settings.max_iterations);
        self.options.settings.max_iterations = patience.or(settings.max_iterations);
        let answer = self.around(Ok(&inertia), target, count);
        self.options.settings = settings;
        let gave_up =
            |status| status == Status::Stalled || (status == Status::IterationLimit && patience.is_some());
        Ok(answer?.ok().filter(|answer| !gave_up(answer.status)))
    }

    fn no_load_factors(&self, found: usize) -> crate::Error {
        let (found, wanted) = (found / self.pencil.copies(), self.question.count / self.pencil.copies());
        error!(
            InvalidOption,
            "only {found} load factors are positive, and not {wanted}: `--near 0` gives those of either sign"
        )
    }

    pub(super) fn smallest_load_factors(&mut self, count: usize) -> Result<Answer> {
        // Without compression the lowest values crowd at zero, and no engine would settle them.
        let stretched = self
            .pencil
            .diagonals()
            .is_some_and(|(a, _)| self.pencil.space.smallest(a.iter().copied()) >= 0.0);
        if stretched && let Ok(inertia) = self.inertia(0.0)? {
            let found = inertia.count_below(0.0, Bound::AtLeast, &mut { ROUNDING }, self.pencil.stats)?;
            found.filter(|&found| found < count).map_or(Ok(()), |found| Err(self.no_load_factors(found)))?;
        }
        let answer = self.by_stiffness(Target::Lowest, count)?.map_or_else(|| self.lowest(count), Ok)?;
        let found = (0..count).take_while(|&j| answer.pairs.values[j] + answer.errors[j] < 0.0).count();
        if answer.status.is_success() && found < count {
            Err(self.no_load_factors(found))
        } else {
            Ok(answer)
        }
    }
}
