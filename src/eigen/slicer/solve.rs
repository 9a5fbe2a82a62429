//! Cuts and solves slices, several at a time.

use super::slice::{Cut, Slice, most_pairs};
use crate::dense::mix;
use crate::direct::Mass;
use crate::eigen::convergence::Answer;
use crate::eigen::driver::{Outcome, drive};
use crate::eigen::inertia::Inertia;
use crate::eigen::lanczos::{ShiftedSolve, bytes_of_search};
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::shifted::{PivotedSolve, ShiftInvert};
use crate::eigen::transformation::Question;
use crate::monitor::{Monitor, Stats};
use crate::operator::{Pencil, Snapshot};
use crate::parallel::in_parallel;
use crate::request::Settings;
use crate::threads::{beside, thread_count};
use crate::{Block, Progress, Result, Status, Wanted, memory};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A slice whose search is too slow is cut. The next search waits until the values are on both sides of a cut, or
/// for so many cuts.
const CUTS_AFTER_FAILURE: u32 = 4;
/// After so many such failures, a slice's search runs to its end.
const MAX_FAILURES: u32 = 6;

#[derive(Clone, Copy)]
enum Move {
    Search,
    Cut,
}

/// What becomes of a slice.
enum Fate {
    Cut([Slice; 2]),
    Solved(Answer),
}

/// What all slices share, on any thread.
pub(crate) struct Slicer<'s> {
    snapshot: Snapshot,
    inertia: &'s Inertia,
    mass: Mass,
    constraints: Option<&'s Block>,
    settings: Settings,
    /// Each slice starts from those whose values lie in it.
    start: &'s Pairs,
    most: usize,
}

/// Whether the pairs lie in the slice, to their errors and its blur.
fn is_complete(pencil: &Pencil<'_>, slice: &Slice, answer: &Answer) -> Result<bool> {
    let excess = |j: usize| {
        (slice.ends[0] - answer.pairs.values[j]).max(answer.pairs.values[j] - slice.ends[1])
            - answer.errors[j]
    };
    let outside: Vec<usize> = (0..answer.pairs.len()).filter(|&j| excess(j) > 0.0).collect();
    if outside.is_empty() {
        return Ok(true);
    }
    let terms = pencil.terms(&answer.pairs.select(&outside).vectors, &mut Default::default())?;
    let size = |j: usize, [a, b]: &[crate::operator::Terms; 2]| {
        a.form.max(pencil.scales.typical) + answer.pairs.values[j].abs() * b.form
    };
    Ok(outside.iter().zip(&terms).all(|(&j, terms)| excess(j) <= 16.0 * slice.blur * size(j, terms)))
}

impl<'s> Slicer<'s> {
    pub(crate) fn new(
        problem: &Problem<'_>,
        inertia: &'s Inertia,
        constraints: Option<&'s Block>,
        settings: Settings,
        start: &'s Pairs,
    ) -> Result<Self> {
        let snapshot = problem
            .pencil
            .snapshot()
            .ok_or_else(|| error!(Unsupported, "slices need the entries of A and B"))?;
        let most = most_pairs(inertia.cost(), problem.pencil.space.global());
        Ok(Self { snapshot, inertia, mass: problem.mass, constraints, settings, start, most })
    }

    fn work(&self, slice: Slice, stats: &Stats, monitor: &mut Monitor<'_>) -> Result<Fate> {
        let (pencil, [low, high]) = (&self.snapshot.pencil(stats), slice.ends);
        let wanted = Wanted::Near(0.5 * (low + high));
        let question = Question {
            count: slice.len(),
            wanted,
            buckling: false,
            constraints: self.constraints,
            gradients: None,
        };
        let (problem, cut) = (
            &Problem::new(pencil, stats, self.mass, &question)?,
            slice.cut(pencil.scales.typical, self.most),
        );
        let (Cut::Middle(centre) | Cut::Aside(centre) | Cut::None(centre)) = cut;
        let solver = &mut PivotedSolve::new(problem, self.inertia, Some(centre), self.settings.tolerance)?;
        let (shift, below) = (solver.shift(), solver.below());
        let divisible = !matches!(cut, Cut::None(_)) && low < shift && shift < high;
        let parts = slice.parts(shift, below, slice.delay.saturating_sub(1));
        if divisible
            && (slice.len() > self.most
                || matches!(cut, Cut::Aside(_))
                || (slice.delay > 0 && parts[0].lean != 0))
        {
            return Ok(Fate::Cut(parts));
        }

        let radius = 0.5 * (high - low) + 4.0 * slice.blur * (pencil.scales.typical + slice.size());
        let own: Vec<usize> =
            (0..self.start.len()).filter(|&j| (low..=high).contains(&self.start.values[j])).collect();
        let attempts: &[Move] = if divisible && slice.failures < MAX_FAILURES {
            &[Move::Search, Move::Cut]
        } else {
            &[Move::Search]
        };
        // Cutting again is part of the method, and no fallback.
        let settings = Settings {
            seed: self.settings.seed ^ mix(slice.below[0] as u64),
            fallback: true,
            ..self.settings
        };
        drive(attempts, self.start.select(&own).vectors, &settings, &mut |attempt, turn| {
            if let Move::Cut = attempt {
                let failed = Slice { failures: slice.failures + 1, ..slice };
                return Ok(Outcome::Done(Fate::Cut(failed.parts(shift, below, CUTS_AFTER_FAILURE))));
            }
            let settings = Settings { tolerance: turn.aim(), ..settings };
            let search = ShiftInvert::new(problem, solver, question, question.centre(), settings.tolerance);
            search.solve(settings, Some(radius), turn, monitor)?.try_map(|mut answer| {
                if answer.status.is_success() && !is_complete(pencil, &slice, &answer)? {
                    answer.status = Status::Stalled;
                }
                Ok(Fate::Solved(answer))
            })
        })
    }

    /// With counts and times of its own.
    fn work_apart(&self, slice: Slice, monitor: &mut Monitor<'_>) -> (Result<Fate>, Stats) {
        let stats = Stats::new();
        (self.work(slice, &stats, monitor), stats)
    }

    /// The slices' answers, ascending; not all of them if the observer stops the run. How many are solved at
    /// once depends on the threads and on the `budget`, and changes no bit.
    pub(crate) fn solve(
        &self,
        &Problem { pencil, stats, .. }: &Problem<'_>,
        mut open: Vec<Slice>,
        budget: f64,
        monitor: &mut Monitor<'_>,
    ) -> Result<Vec<Answer>> {
        let (count, rows) = (open.iter().map(Slice::len).sum::<usize>(), pencil.space.local());
        // The vectors are copied once, into one block.
        let (vectors, each) = (
            8.0 * rows as f64 * count as f64,
            self.inertia.bytes + bytes_of_search(rows, count.min(self.most)),
        );
        let what = format_args!(
            "the interval holds {} eigenvalues, and finding their vectors",
            count.div_ceil(pencil.copies())
        );
        memory::require_within((vectors + each).max(2.0 * vectors * pencil.copies() as f64), budget, what)?;
        let at_once = (((budget - vectors) / each) as usize).clamp(1, thread_count());
        let (mut solved, stop) = (Vec::<(usize, Answer)>::new(), AtomicBool::new(false));
        loop {
            open.retain(|slice| slice.len() > 0);
            let Some(own) = open.pop().filter(|_| !monitor.is_stopped()) else { break };
            let (others, mut fates) = (open.split_off(open.len().saturating_sub(at_once - 1)), Vec::new());
            let (first, done) = (
                stats.counts().iterations,
                solved.iter().map(|(_, answer)| answer.pairs.len()).sum::<usize>(),
            );
            let mut stops = |progress: &Progress| {
                stop.store(
                    monitor.record(Progress {
                        iteration: first + progress.iteration,
                        size: done + progress.size,
                        ..*progress
                    }),
                    Relaxed,
                );
                stop.load(Relaxed)
            };
            let fate = beside(|| self.work_apart(own, &mut Monitor::observed(&mut stops)), &mut || {
                fates = in_parallel(others.clone(), |slice| {
                    self.work_apart(slice, &mut Monitor::observed(|_| stop.load(Relaxed)))
                })
            });
            for (at, (slice, (fate, theirs))) in
                [(own, fate)].into_iter().chain(others.into_iter().zip(fates)).enumerate()
            {
                stats.absorb(theirs, at == 0);
                match fate? {
                    Fate::Cut(parts) => open.extend(parts),
                    Fate::Solved(answer) => solved.push((slice.below[0], answer)),
                }
            }
            // Cuts alone make no iterations, and the observer must still be asked.
            let last = monitor.history.last().copied().unwrap_or(Progress {
                iteration: 0,
                residual: 1.0,
                cost: 0.0,
                omega: 0.0,
                size: 0,
            });
            monitor.record(Progress { iteration: stats.counts().iterations, ..last });
        }
        solved.sort_by_key(|(below, _)| *below);
        Ok(solved.into_iter().map(|(_, answer)| answer).collect())
    }
}
