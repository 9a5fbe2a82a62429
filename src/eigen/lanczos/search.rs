//! The Lanczos driver: runs, each of steps and restarts, until the locked pairs hold the wanted ones.

use super::blocks::{MAX_WIDTH, NARROW, capacity};
use super::closer::ShiftAdvisor;
use super::counter::IterationCounter;
use super::estimates::{Estimates, Pace, dominance, rank};
use super::locked::Locked;
use super::recurrence::Recurrence;
use super::start::Start;
use super::suspects::{Finding, Suspects};
use super::transform::Transform;
use super::whole::whole;
use crate::dense::{Random, max_abs, picked, reciprocals, sort};
use crate::eigen::convergence::{first_crowded, resolution};
use crate::eigen::problem::Pairs;
use crate::operator::Pencil;
use crate::{Block, Result, Status};

/// The first blocks can hold exact vectors of a value with very many copies, before any other value has shown.
const LEAST_STEPS: usize = 3;
/// In a space of up to so many dimensions, a dense step ends a run that has solved several times as many columns.
const SMALL_SPACE: usize = 1000;
const SPACES: usize = 4;
/// Where the count is known, a run seeks at most so many pairs: more are copies of one value.
const MAX_RUN: usize = 500;
/// Each run from one vector finds one more copy of a value. After so many, a block does better.
const SINGLE_RUNS: usize = 4;
/// Runs in a row that may find nothing.
const MAX_EMPTY_RUNS: usize = 6;
/// Restarts in which neither a pair converges nor the error halves, after which a run has stalled.
const STALL: usize = 200;

pub(crate) struct Search<'s, 'c, 'm> {
    pub(crate) pencil: &'s Pencil<'s>,
    pub(crate) transform: &'s mut dyn Transform,
    pub(crate) random: &'s mut Random,
    pub(crate) counter: &'s mut IterationCounter<'c, 'm>,
    pub(crate) tolerance: f64,
    pub(crate) count: usize,
    /// The distance within which exactly `count` values lie, if that is known.
    pub(crate) radius: Option<f64>,
    /// At least so many eigenvalues are finite.
    pub(crate) finite: usize,
    /// B's rank is at most this.
    pub(crate) rank: usize,
}

pub(crate) struct Searched {
    /// The wanted pairs, ascending.
    pub(crate) pairs: Pairs,
    /// The status, if they have not converged.
    pub(crate) stopped: Option<Status>,
    /// The least magnitude among the other values that were seen.
    pub(crate) next: f64,
}

/// Why a run ends.
enum Ending {
    /// Every value up to this distance is found, but for further copies of that one. If the block was `crowded`,
    /// it was too narrow for the copies. A single column leaves `suspects` beyond it.
    Reached { distance: f64, crowded: bool, suspects: Option<Suspects> },
    /// Values whose images drown the others in their rounding have converged.
    Dominant { crowded: bool },
    /// This shift would be much better, and the next Ritz vectors are a start for it.
    Closer { shift: f64 },
    /// The pairs are the best so far, and have not converged.
    Stopped(Status),
}

/// What one run is to do.
struct Run<'r> {
    /// The distances of the locked values, ascending.
    known: &'r [f64],
    /// The most pairs to find.
    most: usize,
    capacity: usize,
    advisor: ShiftAdvisor,
    /// The error at which the next Ritz value cannot become a wanted one.
    settled: f64,
    /// Gets the Ritz values that are not locked.
    others: &'r mut Vec<f64>,
}

impl Search<'_, '_, '_> {
    /// Whether no Ritz value after the first `wanted` is on its way to their place. Images move outwards as they
    /// converge, so only the lowest and the highest could be.
    fn is_settled(&self, ritz: &Estimates, wanted: usize, settled: f64) -> bool {
        let last = self.transform.distance(ritz.values[wanted - 1]);
        let stays_out = |outwards: f64| {
            let others = (wanted..ritz.values.len()).filter(|&j| !self.transform.is_void(ritz.images[j]));
            others
                .max_by(|&i, &j| (outwards * ritz.images[i]).total_cmp(&(outwards * ritz.images[j])))
                .is_none_or(|j| {
                    let furthest = ritz.images[j] + outwards * ritz.errors[j] * ritz.images[j].abs();
                    ritz.errors[j] <= settled.max(ritz.targets[j]) || rank(self.transform, furthest) >= last
                })
        };
        self.radius.is_some_and(|radius| last <= radius) || (stays_out(1.0) && stays_out(-1.0))
    }

    /// The pairs that are finished, and why the run may end. The first `wanted` may not yet be `enough`.
    fn ending(
        &self,
        ritz: &Estimates,
        wanted: usize,
        enough: bool,
        width: usize,
        settled: f64,
    ) -> Option<(Vec<usize>, Ending)> {
        let done = ritz.leading_converged(wanted);
        let top = max_abs(&ritz.images[..wanted]);
        let level = top / dominance(self.tolerance, self.transform.scatter() * top);
        let is_rounding = ritz.targets[0] >= 1.0;
        if ritz.last_trusted(wanted, done) < level && !is_rounding {
            let dominant = ritz.converged_above(level, wanted)?;
            let crowded = dominant.len() >= width;
            return Some((dominant, Ending::Dominant { crowded }));
        }
        // Copies are neighbours among the values on one side.
        let crowded = |sign: f64| {
            let side: Vec<usize> = (0..done).filter(|&j| sign * ritz.images[j] > 0.0).collect();
            let pick = |list: &[f64]| picked(list, &side);
            first_crowded(&pick(&ritz.images), &pick(&ritz.errors), width)
                .map(|first| side[first + width - 1])
        };
        let crowded = crowded(1.0).into_iter().chain(crowded(-1.0)).min().filter(|_| width > 1);
        let last = crowded
            .or((enough && done == wanted).then(|| done - 1))
            .filter(|_| self.is_settled(ritz, done, settled))?;
        // A single column may have missed copies of any value.
        let distance = self.transform.distance(ritz.values[if width == 1 { 0 } else { last }]);
        Some((
            Vec::from_iter(0..done),
            Ending::Reached { distance, crowded: crowded.is_some(), suspects: None },
        ))
    }

    /// How many of the Ritz values are wanted, if there are that many.
    fn wanted(&self, ritz: &Estimates, run: &Run<'_>) -> Option<usize> {
        (1..=ritz.values.len()).find(|&more| {
            let last = self.transform.distance(ritz.values[more - 1]);
            let before = run.known.partition_point(|&distance| distance <= last);
            more * self.pencil.copies() >= run.most
                || (self.radius.is_none() && before + more * self.pencil.copies() >= self.count)
        })
    }

    fn report(&mut self, ritz: &Estimates, run: &Run<'_>, enough: Option<usize>) {
        let (latest, wanted) = (&mut self.counter.latest, enough.unwrap_or(ritz.values.len()));
        latest.residual = enough.map_or(1.0, |wanted| ritz.residual(wanted, self.tolerance));
        latest.size = (run.known.len()
            + self.pencil.copies() * (0..wanted).filter(|&j| ritz.has_converged(j)).count())
        .min(self.count);
        latest.cost = 0.5 * run.known.iter().chain(&ritz.values[..wanted]).take(self.count).sum::<f64>();
    }

    /// The pairs to lock, ascending, and the further Ritz vectors that the ending has a use for. `None` if the space
    /// has no further block, or a dense step would be quicker.
    fn run(
        &mut self,
        mut recurrence: Recurrence<'_, '_>,
        mut run: Run<'_>,
    ) -> Result<Option<(Pairs, Block, Ending)>> {
        let (width, mut solved) = (recurrence.width(), 0);
        let (mut most_done, mut least_error, mut idle) = (0, f64::INFINITY, 0);
        // A single column comes from a callback, which costs at least what a narrow block of ours does.
        let mut pace = Pace::new(self.pencil.space.global() * if width == 1 { NARROW } else { 1 });
        while recurrence.step(self.transform, self.random)? {
            solved += width;
            if self.rank <= SMALL_SPACE && solved > SPACES * self.rank {
                break;
            }
            let full = recurrence.len() + width > run.capacity;
            let stalled = self.transform.has_failed() || idle > STALL || recurrence.drift.is_fatal();
            let stopped = self.counter.after(width).or(stalled.then_some(Status::Stalled));
            let may_look = recurrence.len() >= LEAST_STEPS * width && pace.is_due(&recurrence, solved);
            if !(full || stopped.is_some() || may_look) {
                continue;
            }
            let ritz = Estimates::new(&recurrence, self.transform)?;
            let enough = self.wanted(&ritz, &run);
            let wanted = enough.unwrap_or(ritz.values.len());
            self.report(&ritz, &run, enough);
            pace.record(&recurrence, solved, ritz.shortfall(wanted), full);
            let ending = stopped.map(|status| (Vec::from_iter(0..wanted), Ending::Stopped(status)));
            let ending = ending
                .or_else(|| self.ending(&ritz, wanted, enough.is_some(), width, run.settled))
                .or_else(|| {
                    let done = Some(ritz.leading_converged(wanted)).filter(|&done| full && done < wanted)?;
                    let shift = run.advisor.advise(&ritz, done, wanted, width, resolution(self.pencil))?;
                    Some((Vec::from_iter(0..done), Ending::Closer { shift }))
                });
            if let Some((mut chosen, mut ending)) = ending {
                *run.others =
                    (0..ritz.values.len()).filter(|j| !chosen.contains(j)).map(|j| ritz.values[j]).collect();
                chosen.sort_by(|&i, &j| ritz.values[i].total_cmp(&ritz.values[j]));
                let (mut pairs, further) = match &mut ending {
                    Ending::Dominant { .. } => {
                        (ritz.dominant_pairs(&mut recurrence, &chosen, self.transform)?, Block::default())
                    }
                    Ending::Closer { .. } => ritz.pairs(&mut recurrence, &chosen, chosen.len()..wanted),
                    Ending::Reached { suspects, .. } if width == 1 && self.radius.is_none() => {
                        let new =
                            Vec::from_iter(chosen.iter().map(|&j| self.transform.distance(ritz.values[j])));
                        let distances = [run.known, &recurrence.for_each_copy(&new)].concat();
                        *suspects = Suspects::new(
                            &ritz,
                            self.transform,
                            (chosen.len(), solved),
                            (distances, self.count),
                            !recurrence.drift.is_large(),
                        );
                        let left_out = suspects.as_ref().map_or(0..0, |suspects| suspects.left_out.clone());
                        ritz.pairs(&mut recurrence, &chosen, left_out)
                    }
                    _ => ritz.pairs(&mut recurrence, &chosen, 0..0),
                };
                if recurrence.drift.is_large() {
                    let (pencil, raw) = (self.pencil, std::mem::take(&mut pairs.vectors));
                    self.transform.apply(&raw, &pencil.times_b(&raw)?, &mut pairs.vectors)?;
                    pairs.vectors.scale_columns(&reciprocals(
                        &recurrence.for_each_copy(&picked(&ritz.images, &chosen)),
                    ));
                }
                return Ok(Some((pairs, further, ending)));
            } else if full {
                let (done, error) = (self.counter.latest.size, max_abs(&ritz.errors[..wanted]));
                idle += 1;
                if done > most_done || error < 0.5 * least_error {
                    (most_done, least_error, idle) = (done, error, 0);
                }
                ritz.restart(&mut recurrence, wanted, self.transform);
            }
        }
        Ok(None)
    }

    /// `start` may have no columns.
    pub(crate) fn find(mut self, start: Block) -> Result<Searched> {
        let mut start = Start::new(start, self.transform);
        let (pencil, mut locked, mut width) = (
            self.pencil,
            Locked::default(),
            self.transform.block_width(self.count.div_ceil(self.pencil.copies())),
        );
        let (mut frontier, mut before, mut empty_runs, mut caution) = (f64::NEG_INFINITY, 0, 0, 1.0);
        let (mut others, mut runs) = (Vec::new(), 0);
        let stopped = loop {
            let mut known: Vec<f64> =
                locked.values().into_iter().map(|value| self.transform.distance(value)).collect();
            sort(&mut known);
            let certain = known.partition_point(|&distance| distance <= self.radius.unwrap_or(frontier));
            let progress = if self.radius.is_some() { certain } else { known.len() };
            (before, empty_runs) = (progress, if progress > before { 0 } else { empty_runs + 1 });
            if certain >= self.count || empty_runs > MAX_EMPTY_RUNS {
                // With a known count, the caller can tell for itself whether they are the right ones.
                let short = certain < self.count && (self.radius.is_none() || known.len() < self.count);
                break short.then_some(Status::Stalled);
            }
            let most = (self.count - certain).min(if self.radius.is_some() { MAX_RUN } else { usize::MAX });
            let copies = pencil.copies();
            width = start.widened(width, most / copies);
            let capacity = capacity(most.div_ceil(copies) + self.transform.spare_pairs(), width);
            let (needed, mut ran) = (known.len() + copies * (capacity + 2 * width), None);
            if needed <= self.finite {
                let block = start.block(
                    pencil,
                    self.transform,
                    self.random,
                    (width, most.div_ceil(copies), self.tolerance),
                    &locked,
                )?;
                let overlap = self.transform.allowed_overlap();
                let solves = self.transform.solver().map_or(f64::INFINITY, |solver| solver.solves_per_move());
                let advisor = ShiftAdvisor::new(solves / capacity as f64, caution, self.tolerance);
                if let Some(recurrence) =
                    Recurrence::new(pencil, locked.views(), block, overlap, self.tolerance, self.random)?
                {
                    let settled = start.settled();
                    let run = Run { known: &known, most, capacity, advisor, settled, others: &mut others };
                    ran = self.run(recurrence, run)?;
                }
            }
            let used = std::mem::take(&mut start);
            let Some((pairs, further, ending)) = ran else {
                let rank = if needed <= self.finite && self.rank > SMALL_SPACE { needed } else { self.rank };
                if !whole(pencil, self.transform, self.random, rank, &mut locked)? {
                    // The space is not used up, so this run has only broken down.
                    continue;
                }
                break self.transform.has_failed().then_some(Status::Stalled);
            };
            self.transform.lock(&pairs.vectors)?;
            locked.add(pencil, pairs, self.random)?;
            runs += 1;
            if matches!(ending, Ending::Reached { crowded: true, .. } | Ending::Dominant { crowded: true })
                || (width == 1 && runs == SINGLE_RUNS)
            {
                width = (2 * width).min(MAX_WIDTH);
            }
            match ending {
                Ending::Stopped(status) => break Some(status),
                Ending::Reached { distance, .. }
                    if used.is_in_doubt(pencil, self.transform, &locked, distance) => {}
                Ending::Reached { distance, suspects: None, .. } => frontier = frontier.max(distance),
                Ending::Reached { distance, suspects: Some(suspects), .. } => {
                    let (last, known) = (suspects.last, [locked.views(), vec![further.view()]].concat());
                    match suspects.check(pencil, self.transform, &known, self.random, self.counter)? {
                        Finding::NoCopy => frontier = frontier.max(last),
                        Finding::Open => frontier = frontier.max(distance),
                        Finding::Stopped(status) => break Some(status),
                    }
                }
                Ending::Closer { shift } => {
                    // The shift passes no value that is still to be found.
                    let below = locked.values().partition_point(|&value| value < shift);
                    let moved =
                        self.transform.solver().map_or(Ok(false), |solver| solver.move_to(shift, below))?;
                    (start, caution) = (used.resumed(further), if moved { caution } else { 8.0 * caution });
                }
                // The start still holds the pairs that those have drowned.
                Ending::Dominant { .. } => start = used,
            }
        };
        others.extend(locked.values());
        let pairs =
            locked.into_best(pencil.space.local(), self.count, &|value| self.transform.distance(value));
        let next = others
            .iter()
            .filter(|value| !pairs.values.contains(value))
            .map(|value| value.abs())
            .reduce(f64::min);
        Ok(Searched { pairs, stopped, next: next.unwrap_or(0.0) })
    }
}
