//! Every pair in an interval. Inertia cuts it into slices of known counts, which are solved side by side,
//! each around its middle. A slice is complete once it holds as many orthonormal pairs as its count.

use super::inverse::{Inverse, Target};
use super::search::{Search, bytes_of_search, patience};
use crate::direct::Mass;
use crate::eigen::convergence::Answer;
use crate::eigen::inertia::{Bound, Inertia};
use crate::eigen::problem::Problem;
use crate::eigen::question::Question;
use crate::monitor::{Monitor, Stats};
use crate::operator::{Pencil, Snapshot};
use crate::parallel::{beside, in_parallel};
use crate::request::Settings;
use crate::{Block, Progress, Report, Result, Status, memory};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// An end moves outwards by this share of itself, and by at least the second share of each row. An end at
/// zero takes the third, which covers a free body whose file has 13 digits.
const ENDS: (f64, f64, f64) = (1e-12, 16.0 * f64::EPSILON, 1e-13);
/// The most pairs in a slice. Its dense work grows as their square, and each slice costs two factors.
const PAIRS: (f64, f64) = (80.0, 400.0);
/// A slice of s pairs takes the time of about this many times s² flops in each row, and assembling an entry
/// of a factor that of the second number.
const FLOPS: (f64, f64) = (6.0, 800.0);
/// A cut lies beside the middle, where symmetric spectra have eigenvalues.
const MIDDLE: f64 = 0.5073;
/// Where the values have been on one side twice, the next cut leaves them this share.
const LEAP: f64 = 0.06;
/// A slice that reaches this many times as far as its other end, or a typical row, is cut at their geometric mean.
const VAST: f64 = 1e3;
/// A slice is not cut once its width is these shares of its ends and of a typical row.
const NARROWEST: (f64, f64) = (1e-7, 1e-10);
/// A slice whose search runs out of patience is cut. The next search waits until the values are on both sides
/// of a cut, or for so many cuts.
const CUTS_AFTER_FAILURE: u32 = 4;

/// A closed interval, with the number of eigenvalues below each end.
#[derive(Clone, Copy)]
pub(crate) struct Slice {
    ends: [f64; 2],
    below: [usize; 2],
    /// How far rounding blurs the ends, as a share of each row.
    blur: f64,
    /// How many cuts in a row have left all values on the upper side, or negated, on the lower one.
    lean: i32,
    /// The cuts to make before a search, while the values stay on one side.
    delay: u32,
}

impl Slice {
    pub(crate) fn len(&self) -> usize {
        self.below[1].saturating_sub(self.below[0])
    }

    /// Where to cut, and whether that is its middle.
    fn cut(&self, typical: f64, most: usize) -> (f64, bool) {
        let [low, high] = self.ends;
        let (far, near) = if -low > high { (low, -high) } else { (high, low) };
        let (floor, inner) = (NARROWEST.1 * typical, near.abs().max(typical));
        let share = match self.lean {
            _ if far.abs() > VAST * inner => return ((far.abs() * inner).sqrt().copysign(far), false),
            // Most spectra end near zero.
            _ if self.lean != 0 && low < -2.0 * floor && high > 2.0 * floor => return (-floor, false),
            2.. if self.len() > most => 1.0 - LEAP,
            ..=-2 if self.len() > most => LEAP,
            _ => MIDDLE,
        };
        (low + share * (high - low), share == MIDDLE)
    }

    fn parts(&self, cut: f64, below: usize, delay: u32) -> [Self; 2] {
        let (below, [low, high]) = (below.clamp(self.below[0], self.below[1]), self.ends);
        let lean = match below {
            _ if below == self.below[0] => self.lean.max(0) + 1,
            _ if below == self.below[1] => self.lean.min(0) - 1,
            _ => 0,
        };
        let part = |ends, below| Self { ends, below, lean, delay, ..*self };
        [part([low, cut], [self.below[0], below]), part([cut, high], [below, self.below[1]])]
    }
}

/// Counts the eigenvalues in each closed interval. One that is within rounding of an end is inside.
pub(crate) fn count_between(
    pencil: &Pencil<'_>,
    inertia: &Inertia,
    intervals: &[[f64; 2]],
) -> Result<Vec<Slice>> {
    let count = |&[low, high]: &[f64; 2]| {
        let ends = [low - ENDS.0 * low.abs(), high + ENDS.0 * high.abs()];
        let ends = [0, 1].map(|at| if ends[at].is_nan() { [low, high][at] } else { ends[at] });
        let (mut below, mut blur) = ([0; 2], ENDS.1);
        for (at, bound) in [Bound::AtLeast, Bound::AtMost].into_iter().enumerate() {
            let mut share = if ends[at] == 0.0 { ENDS.2 } else { ENDS.1 };
            let counted = inertia.count_below(ends[at], bound, &mut share, pencil.stats)?;
            below[at] = counted.ok_or_else(|| {
                error!(
                    Singular,
                    "A − σB cannot be factored accurately at σ = {:e}: A and B may share a null vector",
                    ends[at]
                )
            })?;
            blur = blur.max(share);
        }
        Ok(Slice { ends: ends.map(Inertia::finite), below, blur, lean: 0, delay: 0 })
    };
    intervals.iter().map(count).collect()
}

enum Outcome {
    Cut([Slice; 2]),
    Solved(Answer),
}

/// What all slices share.
pub(crate) struct Slicing<'s> {
    pub(crate) snapshot: Snapshot,
    pub(crate) inertia: &'s Inertia,
    pub(crate) mass: Mass,
    pub(crate) question: Question<'s>,
    pub(crate) settings: Settings,
}

impl Slicing<'_> {
    fn most_pairs(&self, pencil: &Pencil<'_>) -> usize {
        let cost = self.inertia.cost();
        ((cost.flops + FLOPS.1 * cost.entries) / FLOPS.0 / pencil.space.global() as f64)
            .sqrt()
            .clamp(PAIRS.0, PAIRS.1) as usize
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

    fn work(&self, pencil: &Pencil<'_>, slice: Slice, monitor: &mut Monitor<'_>) -> Result<Outcome> {
        let (count, typical, most, [low, high]) =
            (slice.len(), pencil.scales.typical, self.most_pairs(pencil), slice.ends);
        let problem = Problem::new(pencil, self.mass, &Question { count, ..self.question }, 0)?;
        let size = low.abs().max(high.abs());
        let narrow = high - low <= (NARROWEST.0 * size).max(NARROWEST.1 * typical);
        let (cut, middle) = if narrow { (0.5 * (low + high), true) } else { slice.cut(typical, most) };
        let mut inverse =
            Inverse::factored(&problem, self.inertia, Target::Value(cut), self.settings.tolerance)?;
        let (cut, below) = (inverse.shift, inverse.below.unwrap_or(0));
        let divisible = !narrow && low < cut && cut < high;
        let parts = slice.parts(cut, below, slice.delay.saturating_sub(1));
        if divisible && (count > most || !middle || (slice.delay > 0 && parts[0].lean != 0)) {
            return Ok(Outcome::Cut(parts));
        }
        let patience = patience(count, self.settings.max_iterations).filter(|_| divisible);
        let max_iterations = patience.or(self.settings.max_iterations);
        let settings = Settings {
            max_iterations,
            seed: self.settings.seed ^ crate::dense::mix(slice.below[0] as u64),
            ..self.settings
        };
        inverse.target = Target::Value(0.5 * (low + high));
        let radius = 0.5 * (high - low) + 4.0 * slice.blur * (typical + size);
        let mut answer = Search::run(&problem, inverse, settings, (Block::default(), Some(radius)), monitor)?;
        if answer.status.is_success() && !Self::is_complete(pencil, &slice, &answer)? {
            answer.status = Status::Stalled;
        }
        Ok(match answer.status {
            Status::IterationLimit if patience.is_some() => {
                Outcome::Cut(slice.parts(cut, below, CUTS_AFTER_FAILURE))
            }
            _ => Outcome::Solved(answer),
        })
    }

    fn apart(&self, slice: Slice, monitor: &mut Monitor<'_>) -> (Result<Outcome>, Report) {
        let stats = Stats::new();
        let pencil = self.snapshot.pencil(&stats);
        (self.work(&pencil, slice, monitor), pencil.stats.report("", Vec::new(), "", String::new()))
    }

    /// The slices' answers, ascending; not all of them if the observer stops the run. How many are solved at
    /// once depends on the threads and on the `budget`, and changes no bit.
    pub(crate) fn solve(
        &self,
        pencil: &Pencil<'_>,
        mut open: Vec<Slice>,
        budget: f64,
        monitor: &mut Monitor<'_>,
    ) -> Result<Vec<Answer>> {
        let (count, rows) = (open.iter().map(Slice::len).sum::<usize>(), pencil.space.local());
        // The vectors are copied once, into one block.
        let (vectors, each) = (
            8.0 * rows as f64 * count as f64,
            self.inertia.bytes + bytes_of_search(rows, count.min(self.most_pairs(pencil))),
        );
        let what = format_args!(
            "the interval holds {} eigenvalues, and finding their vectors",
            count.div_ceil(pencil.copies())
        );
        memory::require_within((vectors + each).max(2.0 * vectors * pencil.copies() as f64), budget, what)?;
        let at_once = (((budget - vectors) / each) as usize).clamp(1, rayon::current_num_threads());
        let (mut solved, stop) = (Vec::<(usize, Answer)>::new(), AtomicBool::new(false));
        loop {
            open.retain(|slice| slice.len() > 0);
            let Some(own) = open.pop().filter(|_| !monitor.is_stopped()) else { break };
            let (others, mut outcomes) = (open.split_off(open.len().saturating_sub(at_once - 1)), Vec::new());
            let (first, done) = (
                pencil.stats.counts().iterations,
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
            let outcome = beside(|| self.apart(own, &mut Monitor::observed(&mut stops)), &mut || {
                outcomes = in_parallel(others.clone(), |slice| {
                    self.apart(slice, &mut Monitor::observed(|_| stop.load(Relaxed)))
                })
            });
            for (at, (slice, (outcome, report))) in
                [(own, outcome)].into_iter().chain(others.into_iter().zip(outcomes)).enumerate()
            {
                pencil.stats.absorb(report, at == 0);
                match outcome? {
                    Outcome::Cut(parts) => open.extend(parts),
                    Outcome::Solved(answer) => solved.push((slice.below[0], answer)),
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
            monitor.record(Progress { iteration: pencil.stats.counts().iterations, ..last });
        }
        solved.sort_by_key(|(below, _)| *below);
        Ok(solved.into_iter().map(|(_, answer)| answer).collect())
    }
}
