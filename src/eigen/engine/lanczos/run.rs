//! One run at one shift: steps and restarts, until its Ritz values call for something else.

use super::counter::IterationCounter;
use super::estimates::{ERRORS, Estimates, MARGIN, dominance, is_due, target};
use super::recurrence::Recurrence;
use crate::eigen::convergence::{first_crowded, resolution};
use crate::eigen::engine::Context;
use crate::eigen::problem::Pairs;
use crate::eigen::shift::SPREAD_SHARE;
use crate::{Block, Result, Status};

/// A shift moves closer only if that cuts its distance from the open values to this share.
const WORTH_MOVING: f64 = 0.25;
/// How close a shift may come, relative to the value.
const CLOSEST: f64 = 1e-9;
/// What a run from a new shift takes, in restarts.
const FRESH_START: f64 = 3.0;
/// Restarts without a further converged pair, after which the run is stuck.
const STUCK: usize = 30;

/// What a run is to find.
pub(super) struct Task<'t> {
    /// The values that are locked, ascending.
    pub(super) known: &'t [f64],
    /// How many are missing below the shift, and the most to find above it.
    pub(super) below: usize,
    pub(super) above: usize,
    /// The columns that the basis may have.
    pub(super) capacity: usize,
    /// The restarts that a new factor is worth; infinite if there can be none.
    pub(super) patience: f64,
}

pub(super) enum Ending {
    /// Every eigenvalue up to this one is found, but for further copies of it.
    Reached(f64),
    /// The same, and the block was too narrow to show all copies of it.
    Crowded(f64),
    /// Values that drown the others have converged.
    Dominant,
    /// This shift would be much better, and these vectors are a start for it.
    Closer(f64, Block),
    /// The pairs are the best so far, and have not converged.
    Stopped(Status),
}

/// The Ritz pairs of T, in the order of the pencil's values from the lowest one that is missing.
struct Survey {
    ritz: Estimates,
    /// How many lie below the shift, how many are wanted, and how many of those have converged in a row.
    below: usize,
    wanted: usize,
    done: usize,
    /// Whether there are as many as the task needs.
    whole: bool,
}

impl Survey {
    fn new(recurrence: &Recurrence<'_, '_>, task: &Task<'_>, context: &Context<'_>) -> Result<Self> {
        let (shift, tolerance, mut negative) = (context.preconditioner.base(), context.settings.tolerance, 0);
        let mut order = |inverses: &[f64]| {
            negative = inverses.partition_point(|&inverse| inverse < 0.0);
            let below = negative.min(task.below);
            // Those further below are locked, or are not yet what they will be. A restart may keep them.
            (0..below).rev().chain((negative..inverses.len()).rev()).chain(below..negative).collect()
        };
        let meaning = |inverse: f64| {
            (
                inverse.recip() - shift,
                target(context.problem.pencil, tolerance, inverse.recip() - shift, inverse),
            )
        };
        let ritz = Estimates::new(recurrence, &mut order, &meaning)?;
        let (values, below, above) = (&ritz.values, negative.min(task.below), ritz.values.len() - negative);
        let suffices = |&more: &usize| {
            let last = if more == 0 { -shift } else { values[below + more - 1] };
            more == task.above
                || task.known.partition_point(|&value| value <= last) + task.below + more
                    >= context.problem.count
        };
        let more = (0..=above).find(suffices);
        let (wanted, whole) = (below + more.unwrap_or(above), more.is_some() && below == task.below);
        let done = (0..wanted).take_while(|&j| below == task.below && ritz.has_converged(j)).count();
        Ok(Self { ritz, below, wanted, done, whole })
    }

    /// Those that drown the wanted ones, if all of them have converged.
    fn dominant(&self, tolerance: f64) -> Option<Vec<usize>> {
        let last = self.ritz.last_trusted(self.below, self.wanted, self.done)?;
        let least = self.ritz.inverses[self.below / 2].abs().min(last);
        self.ritz.converged_above(dominance(tolerance) * least, self.wanted)
    }

    /// A shift just under the open values, if they cluster far from the present one. Nearer than
    /// `resolution`, it would be lost in the rounding of the factor's diagonal.
    fn closer_shift(&self, width: usize, resolution: f64) -> Option<f64> {
        let (first, last) = (self.done, self.wanted + width);
        let (value, beyond) = (
            *self.ritz.values.get(first).filter(|_| first >= self.below)?,
            *self.ritz.inverses.get(last).filter(|&&inverse| inverse > 0.0)?,
        );
        let (far, spread) =
            (self.ritz.inverses[first].recip(), beyond.recip() - self.ritz.inverses[first].recip());
        let distance = (SPREAD_SHARE * spread)
            .max(self.ritz.errors[first] * far)
            .max(CLOSEST * value.abs())
            .max(resolution);
        (distance < WORTH_MOVING * far).then_some(distance - value)
    }

    fn ending(&self, shift: f64, width: usize) -> Ending {
        let above = self.below..self.done;
        match first_crowded(&self.ritz.inverses[above.clone()], &self.ritz.errors[above], width) {
            Some(first) => Ending::Crowded(self.ritz.values[self.below + first + width - 1]),
            None if self.done > self.below => Ending::Reached(self.ritz.values[self.done - 1]),
            None => Ending::Reached(-shift),
        }
    }

    fn report(&self, counter: &mut IterationCounter, task: &Task<'_>, context: &Context<'_>) {
        counter.residual =
            if self.whole { self.ritz.residual(self.wanted, context.settings.tolerance) } else { 1.0 };
        counter.cost = 0.5
            * task
                .known
                .iter()
                .chain(&self.ritz.values[..self.wanted])
                .take(context.problem.count)
                .sum::<f64>();
        counter.done = (task.known.len() + self.done).min(context.problem.count);
    }
}

/// The pairs to lock, and why the run ended.
pub(super) fn run(
    context: &mut Context<'_>,
    mut recurrence: Recurrence<'_, '_>,
    task: &Task<'_>,
    counter: &mut IterationCounter,
) -> Result<(Pairs, Ending)> {
    let (width, rows, shift) =
        (recurrence.width(), context.problem.pencil.space.local(), context.preconditioner.base());
    let more_to_come = task.known.len() + task.below + task.above < context.problem.count;
    let (mut restarts, mut best, mut unchecked) = (0, (0, 0), 0);
    let mut earlier = -(MARGIN * context.settings.tolerance).max(ERRORS.0).ln();
    loop {
        let stepped = recurrence.step(
            &mut |[_, image], out| context.preconditioner.solve_into(image, out),
            &mut context.random,
        )?;

        let full = recurrence.len() + width > task.capacity;
        unchecked += rows * width;
        let due = full || is_due(&recurrence, unchecked);
        let mut survey = due.then(|| Survey::new(&recurrence, task, context)).transpose()?;
        survey.iter().for_each(|survey| survey.report(counter, task, context));
        let stopped = counter
            .after(width, context.problem.pencil.stats, &mut context.monitor)
            .or((!stepped).then_some(Status::Stalled));
        if stopped.is_some() && survey.is_none() {
            survey = Some(Survey::new(&recurrence, task, context)?);
        }
        let Some(survey) = survey else { continue };
        (unchecked, restarts) = (0, restarts + usize::from(full));
        best = if survey.done > best.0 { (survey.done, restarts) } else { best };
        let converged = Vec::from_iter(0..survey.done);
        // A slice that is not the last may end where its basis does.
        let enough = more_to_come && full && survey.done > (survey.below + survey.wanted) / 2;
        // The restarts that the slowest pair still needs, at the rate of the last.
        let excess = (0..survey.wanted)
            .map(|j| (survey.ritz.errors[j] / survey.ritz.targets[j]).ln())
            .fold(0.0, f64::max);
        let slow = full
            && excess > (task.patience + FRESH_START) * (std::mem::replace(&mut earlier, excess) - excess);
        let closer = survey
            .closer_shift(width, resolution(context.problem.pencil))
            .filter(|_| slow && (restarts > 1 || survey.done == 0));
        let (chosen, ending) = if let Some(dominant) =
            survey.dominant(context.settings.tolerance).filter(|_| stopped.is_none())
        {
            (dominant, Ending::Dominant)
        } else if stepped && survey.whole && (survey.done == survey.wanted || enough) {
            (converged, survey.ending(shift, width))
        } else if let Some(status) = stopped.or((restarts > best.1 + STUCK).then_some(Status::Stalled)) {
            (Vec::from_iter(0..survey.wanted), Ending::Stopped(status))
        } else if let Some(shift) = closer {
            let open = survey.ritz.pairs(&recurrence, &Vec::from_iter(survey.done..survey.wanted));
            (converged, Ending::Closer(shift, open.vectors))
        } else {
            if full {
                survey.ritz.restart(&mut recurrence, survey.wanted, &f64::abs);
            }
            continue;
        };
        recurrence.finish();
        let pairs = match ending {
            Ending::Dominant => {
                survey.ritz.dominant_pairs(&recurrence, &chosen, &mut |[_, image], out| {
                    context.preconditioner.solve_into(image, out)
                })?
            }
            _ => survey.ritz.pairs(&recurrence, &chosen),
        };
        return Ok((pairs, ending));
    }
}
