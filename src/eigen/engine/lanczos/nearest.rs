//! The pairs nearest a target: those at both ends of the spectrum of Op, on one shift.

use super::blocks::{MAX_WIDTH, capacity, starting_block};
use super::counter::IterationCounter;
use super::estimates::{Estimates, dominance, is_due};
use super::locked::Locked;
use super::recurrence::Recurrence;
use super::whole::whole;
use crate::dense::{Random, ascending, max_abs, sort};
use crate::eigen::convergence::first_crowded;
use crate::eigen::problem::Pairs;
use crate::monitor::Monitor;
use crate::operator::Pencil;
use crate::{Block, Result, Status};

/// The next Ritz value on each side cannot become a wanted one once its error is below this.
const SETTLED: f64 = 1e-4;
/// Where the count is known, a run seeks at most so many pairs: more are copies of one value.
const MAX_RUN: usize = 500;
/// Runs in a row that may find nothing.
const MAX_EMPTY_RUNS: usize = 3;
/// Restarts in which neither a pair converges nor the error halves, after which a run is stuck.
const STUCK: usize = 200;

/// An operator Op that is symmetric in B, and whose outer eigenvalues stand for the wanted ones.
pub(crate) trait Transform {
    /// Writes Op x to `out`, given x and B x.
    fn apply(&mut self, x: [&Block; 2], out: &mut Block) -> Result<()>;

    /// The value that an eigenvalue of Op stands for, and the relative error to find it to.
    fn meaning(&self, image: f64) -> (f64, f64);

    /// The lower, the more a value is wanted.
    fn distance(&self, value: f64) -> f64;

    /// Whether an eigenvalue of Op stands for none.
    fn is_void(&self, image: f64) -> bool;

    /// How much an eigenvalue of Op that is not wanted would slow the others, if a restart dropped it.
    fn weight(&self, image: f64) -> f64 {
        image.abs()
    }

    /// Hears of vectors that are finished.
    fn lock(&mut self, _vectors: &Block) -> Result<()> {
        Ok(())
    }

    /// The overlap that blocks may keep with the basis.
    fn drift(&self) -> f64 {
        0.0
    }

    /// Whether Op could not be applied accurately.
    fn is_stuck(&self) -> bool {
        false
    }
}

pub(crate) struct Nearest<'s, 'a, 'j> {
    pub(crate) pencil: &'a Pencil<'a>,
    pub(crate) transform: &'s mut dyn Transform,
    pub(crate) random: &'s mut Random,
    pub(crate) monitor: &'s mut Monitor<'j>,
    pub(crate) counter: &'s mut IterationCounter,
    pub(crate) tolerance: f64,
    pub(crate) count: usize,
    /// The distance within which exactly `count` values lie, if that is known.
    pub(crate) radius: Option<f64>,
    pub(crate) width: usize,
    /// The basis is sized for so many further pairs.
    pub(crate) spare: usize,
    /// At least so many eigenvalues are finite, and B's rank is at most the second number.
    pub(crate) room: (usize, usize),
}

enum Ending {
    /// Every value up to this distance is found, but for further copies of that one.
    Reached(f64),
    /// The same, and the block was too narrow for the copies.
    Crowded(f64),
    /// Values that drown the others have converged, and may have filled the block.
    Dominant {
        crowded: bool,
    },
    /// The space has no further block.
    Exhausted,
    Stopped(Status),
}

impl Nearest<'_, '_, '_> {
    /// The nearest first.
    fn estimates(&self, recurrence: &Recurrence<'_, '_>) -> Result<Estimates> {
        let transform = &*self.transform;
        let distance = |&image: &f64| {
            if transform.is_void(image) {
                f64::INFINITY
            } else {
                transform.distance(transform.meaning(image).0)
            }
        };
        Estimates::new(
            recurrence,
            &mut |images| ascending(&images.iter().map(distance).collect::<Vec<_>>()),
            &|image| transform.meaning(image),
        )
    }

    /// Whether no Ritz value after the first `wanted` is on its way to their place.
    fn is_settled(&self, ritz: &Estimates, wanted: usize) -> bool {
        let last = self.transform.distance(ritz.values[wanted - 1]);
        let next = |sign: f64| (wanted..ritz.values.len()).find(|&j| sign * ritz.inverses[j] > 0.0);
        let is_clear = |j: usize| {
            let nearest = self.transform.meaning(ritz.inverses[j] * (1.0 + ritz.errors[j])).0;
            ritz.errors[j] <= SETTLED.max(ritz.targets[j]) || self.transform.distance(nearest) >= last
        };
        self.radius.is_some() || [next(1.0), next(-1.0)].into_iter().flatten().all(is_clear)
    }

    /// The pairs that are finished, and why the run may end.
    fn ending(&self, ritz: &Estimates, wanted: usize, whole: bool) -> Option<(Vec<usize>, Ending)> {
        let done = (0..wanted).take_while(|&j| ritz.has_converged(j)).count();
        let level = max_abs(&ritz.inverses[..wanted]) / dominance(self.tolerance);
        let is_rounding = ritz.targets[0] >= 1.0;
        if ritz.last_trusted(0, wanted, done).is_some_and(|least| least < level) && !is_rounding {
            let dominant = ritz.converged_above(level, wanted)?;
            let crowded = dominant.len() >= self.width;
            return Some((dominant, Ending::Dominant { crowded }));
        }
        let distance = |j: usize| self.transform.distance(ritz.values[j]);
        // Copies are neighbours among the values on one side.
        let crowded = |sign: f64| {
            let side: Vec<usize> = (0..done).filter(|&j| sign * ritz.inverses[j] > 0.0).collect();
            let pick = |list: &[f64]| side.iter().map(|&j| list[j]).collect::<Vec<_>>();
            first_crowded(&pick(&ritz.inverses), &pick(&ritz.errors), self.width)
                .map(|first| side[first + self.width - 1])
        };
        let ending = match crowded(1.0).into_iter().chain(crowded(-1.0)).min() {
            Some(last) if self.is_settled(ritz, done) => Ending::Crowded(distance(last)),
            None if whole && done == wanted && self.is_settled(ritz, wanted) => {
                Ending::Reached(distance(done - 1))
            }
            _ => return None,
        };
        Some((Vec::from_iter(0..done), ending))
    }

    /// Finds up to `most` pairs. `known` are the distances of the locked ones, ascending.
    fn run(
        &mut self,
        mut recurrence: Recurrence<'_, '_>,
        known: &[f64],
        most: usize,
    ) -> Result<(Pairs, Ending)> {
        let (width, capacity, stats) =
            (self.width, capacity(most + self.spare, self.width), self.pencil.stats);
        let (mut unchecked, mut idle, mut best) = (0, 0, (0, f64::INFINITY));
        loop {
            let stepped = recurrence.step(&mut |x, out| self.transform.apply(x, out), self.random)?;
            let full = recurrence.len() + width > capacity;
            let stuck = self.transform.is_stuck() || idle > STUCK;
            let stopped = self.counter.after(width, stats, self.monitor).or(stuck.then_some(Status::Stalled));
            unchecked += self.pencil.space.global() * width;
            if !stepped {
                return Ok((Pairs { values: Vec::new(), vectors: Block::default() }, Ending::Exhausted));
            } else if !(full || stopped.is_some() || is_due(&recurrence, unchecked)) {
                continue;
            }
            let ritz = self.estimates(&recurrence)?;
            let suffices = |&more: &usize| {
                let last = self.transform.distance(ritz.values[more - 1]);
                more == most
                    || (self.radius.is_none()
                        && known.partition_point(|&distance| distance <= last) + more >= self.count)
            };
            let enough = (1..=ritz.values.len()).find(suffices);
            let wanted = enough.unwrap_or(ritz.values.len());
            let done = (0..wanted).filter(|&j| ritz.has_converged(j)).count();
            self.counter.residual =
                if enough.is_some() { ritz.residual(wanted, self.tolerance) } else { 1.0 };
            self.counter.done = (known.len() + done).min(self.count);
            let ending = stopped.map(|status| (Vec::from_iter(0..wanted), Ending::Stopped(status)));
            if let Some((chosen, ending)) = ending.or_else(|| self.ending(&ritz, wanted, enough.is_some())) {
                recurrence.finish();
                let order = ascending(&chosen.iter().map(|&j| ritz.values[j]).collect::<Vec<_>>());
                let chosen: Vec<usize> = order.iter().map(|&at| chosen[at]).collect();
                let pairs = match ending {
                    Ending::Dominant { .. } => {
                        ritz.dominant_pairs(&recurrence, &chosen, &mut |x, out| self.transform.apply(x, out))?
                    }
                    _ => ritz.pairs(&recurrence, &chosen),
                };
                return Ok((pairs, ending));
            } else if full {
                let error = max_abs(&ritz.errors[..wanted]);
                (best, idle) =
                    if done > best.0 || error < 0.5 * best.1 { ((done, error), 0) } else { (best, idle + 1) };
                ritz.restart(&mut recurrence, wanted, &|image| self.transform.weight(image));
            }
            unchecked = 0;
        }
    }

    /// The nearest pairs, ascending, and the status if they have not converged. `start` may have no columns.
    pub(crate) fn find(mut self, mut start: Block) -> Result<(Pairs, Option<Status>)> {
        let (pencil, mut locked) = (self.pencil, Locked::default());
        let (mut frontier, mut before, mut empty_runs) = (f64::NEG_INFINITY, 0, 0);
        let stopped = loop {
            let mut known: Vec<f64> =
                locked.values().into_iter().map(|value| self.transform.distance(value)).collect();
            sort(&mut known);
            let certain = known.partition_point(|&distance| distance <= self.radius.unwrap_or(frontier));
            let progress = if self.radius.is_some() { certain } else { known.len() };
            (before, empty_runs) = (progress, if progress > before { 0 } else { empty_runs + 1 });
            if certain >= self.count || empty_runs > MAX_EMPTY_RUNS {
                // With a known count, the caller can tell for itself whether they are the right ones.
                break (certain < self.count && (self.radius.is_none() || known.len() < self.count))
                    .then_some(Status::Stalled);
            }
            let most = (self.count - certain).min(if self.radius.is_some() { MAX_RUN } else { usize::MAX });
            let needed = known.len() + capacity(most + self.spare, self.width) + 2 * self.width;
            let mut ran = None;
            if needed <= self.room.0 {
                let block = starting_block(
                    pencil,
                    &mut |x, out| self.transform.apply(x, out),
                    self.random,
                    self.width,
                    &std::mem::take(&mut start),
                    &locked,
                )?;
                if let Some(recurrence) = Recurrence::new(
                    pencil,
                    locked.views(),
                    block,
                    (self.transform.drift(), self.tolerance),
                    self.random,
                )? {
                    ran = Some(self.run(recurrence, &known, most)?);
                }
            }
            let Some((pairs, ending)) = ran.filter(|(_, ending)| !matches!(ending, Ending::Exhausted)) else {
                let rank = if needed <= self.room.0 { needed } else { self.room.1 };
                whole(pencil, self.transform, self.random, rank, &mut locked)?;
                break self.transform.is_stuck().then_some(Status::Stalled);
            };
            self.transform.lock(&pairs.vectors)?;
            locked.add(pencil, pairs, self.random)?;
            if matches!(ending, Ending::Crowded(_) | Ending::Dominant { crowded: true }) {
                self.width = (2 * self.width).min(MAX_WIDTH);
            }
            match ending {
                Ending::Stopped(status) => break Some(status),
                Ending::Reached(distance) | Ending::Crowded(distance) => frontier = frontier.max(distance),
                Ending::Dominant { .. } | Ending::Exhausted => {}
            }
        };
        Ok((
            locked.into_best(pencil.space.local(), self.count, &|value| self.transform.distance(value)),
            stopped,
        ))
    }
}
