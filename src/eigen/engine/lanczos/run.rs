//! One run at one shift: steps and restarts, until its Ritz values call for something else.

use super::recurrence::Recurrence;
use crate::descent::{Assessment, stop_reason};
use crate::eigen::engine::Context;
use crate::eigen::judge::first_crowded;
use crate::eigen::problem::Pairs;
use crate::eigen::shift::SPREAD_SHARE;
use crate::small::Small;
use crate::{Block, Result, Status};

/// Estimates aim this far below the tolerance: they are in another norm than the judge's.
const MARGIN: f64 = 0.25;
/// No pair ends with a larger error, which keeps the vectors orthogonal and copies of a value in
/// sight; and none needs a smaller one.
const ERRORS: (f64, f64) = (1e-14, 1e-6);
/// Rounding is relative to the largest value of Op. One that is this many times the tolerance over ε
/// larger than the wanted ones is locked first.
const DOMINANT: f64 = 0.003;
const DOMINANT_RANGE: (f64, f64) = (1e3, 1e7);
/// A shift moves closer only if that cuts its distance from the open values to this share.
const WORTH_MOVING: f64 = 0.25;
/// How close a shift may come, relative to the value.
const CLOSEST: f64 = 1e-9;
/// A small eigenproblem of size m costs what a step does with so many times m² rows and columns.
const EIGH_COST: f64 = 12.0;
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

/// Counts an iteration for as many solves as a block method would take in one.
pub(super) struct Pace {
    pub(super) columns: usize,
    pub(super) limit: usize,
    pub(super) solved: usize,
    /// The last estimates.
    pub(super) residual: f64,
    pub(super) cost: f64,
    pub(super) done: usize,
}

impl Pace {
    fn after(&mut self, solved: usize, context: &mut Context<'_>) -> Option<Status> {
        let ledger = &context.problem.pencil.ledger;
        self.solved += solved;
        if self.solved < self.columns && !context.journal.history.is_empty() {
            return None;
        }
        let whole = std::mem::take(&mut self.solved) >= self.columns;
        ledger.count(|counts| counts.iterations += usize::from(whole));
        let assessment =
            Assessment { cost: self.cost, residual: self.residual, size: self.done, verdict: None };
        stop_reason(assessment, 0.0, self.limit, ledger, &mut context.journal)
    }
}

/// The Ritz pairs of T, in the order of the pencil's values from the lowest one that is missing.
struct Survey {
    inverses: Vec<f64>,
    coefficients: Small,
    values: Vec<f64>,
    /// Each residual over its value of Op, and what it should come down to.
    errors: Vec<f64>,
    targets: Vec<f64>,
    /// How many lie below the shift, how many are wanted, and how many of those have converged in a row.
    below: usize,
    wanted: usize,
    done: usize,
    /// Whether there are as many as the task needs.
    whole: bool,
}

impl Survey {
    fn new(recurrence: &Recurrence<'_, '_>, task: &Task<'_>, context: &Context<'_>) -> Result<Self> {
        let (shift, tolerance, (inverses, vectors)) =
            (context.preconditioner.base(), context.settings.tolerance, recurrence.t.eigh()?);
        let negative = inverses.partition_point(|&inverse| inverse < 0.0);
        let below = negative.min(task.below);
        // Those further below are locked, or are not yet what they will be. A restart may keep them.
        let order: Vec<usize> =
            (0..below).rev().chain((negative..inverses.len()).rev()).chain(below..negative).collect();
        let (coefficients, above) = (vectors.select(order.iter().copied()), inverses.len() - negative);
        let inverses: Vec<f64> = order.iter().map(|&j| inverses[j]).collect();
        let values: Vec<f64> = inverses.iter().map(|inverse| inverse.recip() - shift).collect();
        let residuals = recurrence.coupling.mul(&coefficients).column_norms();
        let errors: Vec<f64> =
            residuals.iter().zip(&inverses).map(|(residual, inverse)| residual / inverse.abs()).collect();
        let target = |(value, inverse): (&f64, &f64)| {
            (MARGIN * tolerance * (value * inverse).abs()).max(ERRORS.0).min(ERRORS.1)
        };
        let targets: Vec<f64> = values.iter().zip(&inverses).map(target).collect();
        let suffices = |&more: &usize| {
            let last = if more == 0 { -shift } else { values[below + more - 1] };
            more == task.above
                || task.known.partition_point(|&value| value <= last) + task.below + more
                    >= context.problem.count
        };
        let more = (0..=above).find(suffices);
        let (wanted, whole) = (below + more.unwrap_or(above), more.is_some() && below == task.below);
        let done = (0..wanted).take_while(|&j| below == task.below && errors[j] <= targets[j]).count();
        Ok(Self { inverses, coefficients, values, errors, targets, below, wanted, done, whole })
    }

    fn pairs(&self, recurrence: &Recurrence<'_, '_>, chosen: &[usize]) -> Pairs {
        let pick = |list: &[f64]| chosen.iter().map(|&j| list[j]).collect::<Vec<_>>();
        let vectors =
            recurrence.vectors(&self.coefficients.select(chosen.iter().copied()), &pick(&self.inverses));
        Pairs { values: pick(&self.values), vectors }
    }

    /// Those that drown the wanted ones, if all of them have converged.
    fn dominant(&self, tolerance: f64) -> Option<Vec<usize>> {
        let ratio = (DOMINANT * tolerance / f64::EPSILON).clamp(DOMINANT_RANGE.0, DOMINANT_RANGE.1);
        // The far half of the Ritz values is far from any eigenvalue.
        let last =
            self.wanted.min(self.below + (self.values.len() - self.below).div_ceil(2)).checked_sub(1)?;
        let least = self.inverses[0].abs().min(self.inverses[last].abs());
        let dominant: Vec<usize> =
            (0..self.wanted).filter(|&j| self.inverses[j].abs() > ratio * least).collect();
        (!dominant.is_empty() && dominant.iter().all(|&j| self.errors[j] <= self.targets[j]))
            .then_some(dominant)
    }

    /// A shift just under the open values, if they cluster far from the present one.
    fn closer_shift(&self, width: usize) -> Option<f64> {
        let (first, last) = (self.done, self.wanted + width);
        let (value, beyond) = (
            *self.values.get(first).filter(|_| first >= self.below)?,
            *self.inverses.get(last).filter(|&&inverse| inverse > 0.0)?,
        );
        let (far, spread) = (self.inverses[first].recip(), beyond.recip() - self.inverses[first].recip());
        let distance = (SPREAD_SHARE * spread).max(self.errors[first] * far).max(CLOSEST * value.abs());
        (distance < WORTH_MOVING * far).then_some(distance - value)
    }

    /// What a restart keeps: the wanted pairs, and a third of the rest from the shift outwards.
    fn kept(&self, width: usize) -> Vec<usize> {
        let size = self.values.len();
        let count = (self.wanted + (size - self.wanted) / 3).next_multiple_of(width).min(size - width);
        let rank = |j: usize| if j < self.wanted { f64::NEG_INFINITY } else { -self.inverses[j].abs() };
        crate::small::ascending(&(0..size).map(rank).collect::<Vec<_>>())[..count].to_vec()
    }

    fn ending(&self, shift: f64, width: usize) -> Ending {
        let above = self.below..self.done;
        match first_crowded(&self.inverses[above.clone()], &self.errors[above], width) {
            Some(first) => Ending::Crowded(self.values[self.below + first + width - 1]),
            None if self.done > self.below => Ending::Reached(self.values[self.done - 1]),
            None => Ending::Reached(-shift),
        }
    }

    fn report(&self, pace: &mut Pace, task: &Task<'_>, context: &Context<'_>) {
        let relative =
            |j: usize| (self.errors[j] / self.targets[j] * MARGIN * context.settings.tolerance).min(1.0);
        pace.residual = if self.whole { (0..self.wanted).map(relative).fold(0.0, f64::max) } else { 1.0 };
        pace.cost = 0.5
            * task.known.iter().chain(&self.values[..self.wanted]).take(context.problem.count).sum::<f64>();
        pace.done = (task.known.len() + self.done).min(context.problem.count);
    }
}

/// The pairs to lock, and why the run ended.
pub(super) fn run(
    context: &mut Context<'_>,
    mut recurrence: Recurrence<'_, '_>,
    task: &Task<'_>,
    pace: &mut Pace,
) -> Result<(Pairs, Ending)> {
    let (width, rows, shift) =
        (recurrence.width(), context.problem.pencil.space.local(), context.preconditioner.base());
    let more_to_come = task.known.len() + task.below + task.above < context.problem.count;
    let (mut restarts, mut best, mut unchecked) = (0, (0, 0), 0);
    let mut earlier = -(MARGIN * context.settings.tolerance).max(ERRORS.0).ln();
    loop {
        let stepped = recurrence.step(&mut context.preconditioner, &mut context.random)?;
        context.problem.pencil.ledger.count(|counts| counts.inner_iterations += 1);
        let (size, full) = (recurrence.len(), recurrence.len() + width > task.capacity);
        unchecked += rows * width;
        let due = full || size <= 4 * width || unchecked as f64 >= EIGH_COST * (size * size) as f64;
        let mut survey = due.then(|| Survey::new(&recurrence, task, context)).transpose()?;
        survey.iter().for_each(|survey| survey.report(pace, task, context));
        let stopped = pace.after(width, context).or((!stepped).then_some(Status::Stalled));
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
        let excess =
            (0..survey.wanted).map(|j| (survey.errors[j] / survey.targets[j]).ln()).fold(0.0, f64::max);
        let slow = full
            && excess > (task.patience + FRESH_START) * (std::mem::replace(&mut earlier, excess) - excess);
        let closer = survey.closer_shift(width).filter(|_| slow && (restarts > 1 || survey.done == 0));
        let (chosen, ending) = if let Some(dominant) =
            survey.dominant(context.settings.tolerance).filter(|_| stopped.is_none())
        {
            (dominant, Ending::Dominant)
        } else if stepped && survey.whole && (survey.done == survey.wanted || enough) {
            (converged, survey.ending(shift, width))
        } else if let Some(status) = stopped.or((restarts > best.1 + STUCK).then_some(Status::Stalled)) {
            (Vec::from_iter(0..survey.wanted), Ending::Stopped(status))
        } else if let Some(shift) = closer {
            let open = survey.pairs(&recurrence, &Vec::from_iter(survey.done..survey.wanted));
            (converged, Ending::Closer(shift, open.vectors))
        } else {
            if full {
                let kept = survey.kept(width);
                let values: Vec<f64> = kept.iter().map(|&j| survey.inverses[j]).collect();
                recurrence.restart(&survey.coefficients.select(kept), &values);
            }
            continue;
        };
        recurrence.finish();
        return Ok((survey.pairs(&recurrence, &chosen), ending));
    }
}
