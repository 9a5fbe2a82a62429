//! Every pair in an interval, and their number.

use super::Inquiry;
use crate::eigen::convergence::{Answer, MethodUsed};
use crate::eigen::inertia::Inertia;
use crate::eigen::interior::{Slicing, count_between};
use crate::eigen::problem::Problem;
use crate::eigen::question::Question;
use crate::{Result, Status};

/// The pairs that a search for an interval begins with, where there is no count.
const FIRST_GUESS: usize = 12;

impl Inquiry<'_> {
    /// Without a count: more and more pairs around the interval, until one lies outside it.
    fn between_by_growing(&mut self, low: f64, high: f64, reason: &str) -> Result<Answer> {
        self.pencil.stats.note(format!("no count by inertia proves that the interval is complete: {reason}"));
        let [from, to] = [low, high].map(Inertia::finite);
        let (target, outside) = match self.end_beyond(from)? {
            Some(..0.0) => (from, [f64::NEG_INFINITY, high]),
            _ if self.end_beyond(to)? == Some(1.0) => (to, [low, f64::INFINITY]),
            _ => (0.5 * (from + to), [low, high]),
        };
        let mut count = FIRST_GUESS;
        loop {
            let room =
                Problem::new(&self.pencil, self.mass, &Question { count: 0, ..self.question }, count + 1)?
                    .room;
            let answer = self.near(target, count.min(room))?;
            let is_outside =
                |j: usize| !self.may_hold(&self.question.intervals(outside[0], outside[1]), &answer, j);
            if !answer.status.is_success() || count >= room || (0..count).any(is_outside) {
                return Ok(answer);
            }
            count *= 2;
        }
    }

    /// Whether one of the intervals may hold the eigenvalue of pair `j`.
    fn may_hold(&self, intervals: &[[f64; 2]], answer: &Answer, j: usize) -> bool {
        let value = answer.pairs.values[j];
        let error = if answer.status.is_success() { answer.errors[j] + 1e-12 * value.abs() } else { 0.0 };
        intervals.iter().any(|&[low, high]| low <= value + error && value - error <= high)
    }

    pub(super) fn between(&mut self, low: f64, high: f64) -> Result<Answer> {
        let intervals = self.question.intervals(low, high);
        let answer = match (self.inertia(0.0)?, self.pencil.snapshot()) {
            (Ok(inertia), Some(snapshot)) => {
                self.note_unused();
                self.pencil.stats.unused(self.options.start.is_some(), "the start", "each slice has its own");
                let slices = count_between(&self.pencil, &inertia, &intervals)?;
                let (count, budget) = (slices.iter().map(|slice| slice.len()).sum(), self.budget());
                let slicing = Slicing {
                    snapshot,
                    inertia: &inertia,
                    mass: self.mass,
                    question: self.question,
                    settings: self.options.settings,
                };
                let parts = slicing.solve(&self.pencil, slices, budget, &mut self.options.monitor)?;
                let route = MethodUsed {
                    method: "block Lanczos",
                    preconditioner: "pivoted",
                    reason: inertia.describe(),
                };
                let mut answer = self.merge(parts, count, &|value| value, route)?;
                if self.options.monitor.is_stopped()
                    && (answer.pairs.len() < count || !answer.status.is_success())
                {
                    answer.status = Status::Interrupted;
                }
                answer
            }
            (inertia, _) => self.between_by_growing(low, high, &inertia.err().unwrap_or_default())?,
        };
        // The pairs are sharper than the count, which rounding may have widened.
        let inside: Vec<usize> =
            (0..answer.pairs.len()).filter(|&j| self.may_hold(&intervals, &answer, j)).collect();
        Ok(answer.select(&inside))
    }

    /// The eigenvalues from `low` to `high`, by inertia.
    pub(in crate::eigen) fn count(&self, low: f64, high: f64) -> Result<usize> {
        let inertia = Inertia::new(&self.problem(0)?, self.budget())?
            .map_err(|reason| error!(Unsupported, "counting needs a factorization, but {reason}"))?;
        let slices = count_between(&self.pencil, &inertia, &self.question.intervals(low, high))?;
        Ok(slices.iter().map(|slice| slice.len()).sum::<usize>().div_ceil(self.pencil.copies()))
    }
}
