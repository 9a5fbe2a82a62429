//! What every solver tells about a run: why it stopped, how it went, and what it cost.

use std::ops::ControlFlow;
use std::time::Instant;

/// Why a solver stopped. Every status comes with the best result found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The tolerance is met, on freshly computed residuals.
    Converged,
    /// The tolerance is below what rounding allows; the result is as good as `f64` permits.
    RoundingLimit,
    /// The iterations ran out.
    IterationLimit,
    /// The rank cap is too low for the tolerance.
    RankLimit,
    /// The iteration stopped making progress, short of the tolerance.
    Stalled,
    /// The observer stopped the run.
    Interrupted,
    /// Double precision cannot settle the answer. The report's notes give the cause and a remedy.
    PrecisionLimit,
}

impl Status {
    /// Whether the result can be used as it is: `Converged` or `RoundingLimit`.
    pub fn is_success(self) -> bool {
        matches!(self, Self::Converged | Self::RoundingLimit)
    }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::RoundingLimit => "rounding_limit",
            Self::IterationLimit => "iteration_limit",
            Self::RankLimit => "rank_limit",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
            Self::PrecisionLimit => "precision_limit",
        })
    }
}

/// One outer iteration, as an observer sees it and the history keeps it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Steps taken so far; 0 is the start.
    pub iteration: usize,
    /// The largest relative residual of the wanted pairs, the relative residual of a Lyapunov
    /// equation (an estimate until the end), or the gradient's norm for other problems.
    pub residual: f64,
    /// The cost that is being minimized.
    pub cost: f64,
    /// The weight ω of the metric in the last step.
    pub omega: f64,
    /// Converged eigenpairs, or the current rank.
    pub size: usize,
}

/// Work done in a run. Products are counted in columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Outer steps.
    pub iterations: usize,
    /// Inner steps summed over the outer ones; a step of the whole block counts once.
    pub inner_iterations: usize,
    /// Columns multiplied by A, outside the preconditioner.
    pub a_products: usize,
    /// Columns multiplied by B, outside the preconditioner; 0 when B = I.
    pub b_products: usize,
    /// Columns passed through the preconditioner.
    pub preconditioner_columns: usize,
    /// Sparse factorizations started.
    pub factorizations: usize,
}

/// Wall-clock seconds by phase. The phases add up to the whole run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Timings {
    /// Input checks, and building the preconditioner, rebuilds included.
    pub setup: f64,
    /// Applying the preconditioner.
    pub preconditioner: f64,
    /// Products with A and B, and the sums over rows that are fused with them.
    pub products: f64,
    /// The rest: updates of tall blocks, orthogonalization and small dense problems.
    pub dense: f64,
}

impl Timings {
    /// Everything but set-up.
    pub fn solve(&self) -> f64 {
        self.preconditioner + self.products + self.dense
    }
}

/// How a run of the eigensolver or of a low-rank solver went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The method that ran last, in words, such as `LOBPCG`.
    pub method: &'static str,
    /// Every outer iteration, the start included.
    pub history: Vec<Progress>,
    /// Operation counts.
    pub counts: Counts,
    /// Time by phase.
    pub seconds: Timings,
    /// The preconditioner used last: `cholesky`, `pivoted`, `multigrid`, `jacobi`, `ldl`, `none` or `custom`.
    pub preconditioner: &'static str,
    /// Why that preconditioner was used, in words.
    pub reason: String,
    /// What the user should know beside the result, such as an option that had no effect.
    pub notes: Vec<String>,
}

/// Sees each iteration, and can stop the run.
pub(crate) type Observer<'a> = Box<dyn FnMut(&Progress) -> ControlFlow<()> + 'a>;

/// The running totals of a solve, shared by its parts.
pub(crate) struct Ledger {
    started: Instant,
    counts: std::cell::Cell<Counts>,
    seconds: std::cell::Cell<Timings>,
    notes: std::cell::RefCell<Vec<String>>,
}

impl Ledger {
    pub(crate) fn new() -> Self {
        Self {
            started: Instant::now(),
            counts: Default::default(),
            seconds: Default::default(),
            notes: Default::default(),
        }
    }

    /// Adds a note to the report, once.
    pub(crate) fn note(&self, text: impl Into<String>) {
        let (text, mut notes) = (text.into(), self.notes.borrow_mut());
        if !notes.contains(&text) {
            notes.push(text);
        }
    }

    /// Notes that an option had no effect, if it was `given`.
    pub(crate) fn unused(&self, given: bool, option: &str, why: &str) {
        if given {
            self.note(format!("{option} had no effect: {why}"));
        }
    }

    pub(crate) fn count(&self, change: impl FnOnce(&mut Counts)) {
        let mut counts = self.counts.get();
        change(&mut counts);
        self.counts.set(counts);
    }

    /// Runs one part of a solve, whose iterations count from 0.
    pub(crate) fn part<R>(&self, work: impl FnOnce() -> R) -> R {
        let earlier = self.counts().iterations;
        self.count(|counts| counts.iterations = 0);
        let result = work();
        self.count(|counts| counts.iterations += earlier);
        result
    }

    /// Takes in the report of a part that had a ledger of its own. Its times count if it `held_up` this thread.
    pub(crate) fn absorb(&self, part: Report, held_up: bool) {
        self.count(|own| {
            own.iterations += part.counts.iterations;
            own.inner_iterations += part.counts.inner_iterations;
            own.a_products += part.counts.a_products;
            own.b_products += part.counts.b_products;
            own.preconditioner_columns += part.counts.preconditioner_columns;
            own.factorizations += part.counts.factorizations;
        });
        if held_up {
            let (own, theirs) = (self.seconds.get(), part.seconds);
            self.seconds.set(Timings {
                setup: own.setup + theirs.setup,
                preconditioner: own.preconditioner + theirs.preconditioner,
                products: own.products + theirs.products,
                ..own
            });
        }
        part.notes.into_iter().for_each(|note| self.note(note));
    }

    pub(crate) fn counts(&self) -> Counts {
        self.counts.get()
    }

    /// Runs `work` and books all of its time, nested phases included, to one phase.
    pub(crate) fn time<R>(&self, phase: fn(&mut Timings) -> &mut f64, work: impl FnOnce() -> R) -> R {
        let (start, mut seconds) = (Instant::now(), self.seconds.get());
        let result = work();
        *phase(&mut seconds) += start.elapsed().as_secs_f64();
        self.seconds.set(seconds);
        result
    }

    pub(crate) fn report(
        &self,
        method: &'static str,
        history: Vec<Progress>,
        preconditioner: &'static str,
        reason: String,
    ) -> Report {
        Report {
            method,
            history,
            counts: self.counts(),
            seconds: self.timings(),
            preconditioner,
            reason,
            notes: self.notes.take(),
        }
    }

    fn timings(&self) -> Timings {
        let booked = self.seconds.get();
        let dense = self.started.elapsed().as_secs_f64() - booked.setup - booked.solve();
        Timings { dense: dense.max(0.0), ..booked }
    }
}

/// Keeps a run's history and passes it on to the observer.
#[derive(Default)]
pub(crate) struct Journal<'a> {
    pub(crate) observer: Option<Observer<'a>>,
    pub(crate) history: Vec<Progress>,
    /// The ranks that must stop together, if there are several.
    pub(crate) ranks: Option<crate::dense::Space>,
    stopped: bool,
}

impl Journal<'_> {
    /// A journal for a run that counts from 0, and passes its iterations on to this one.
    pub(crate) fn lend(&mut self) -> Journal<'_> {
        let first = self.history.last().map_or(0, |last| last.iteration);
        Journal::observed(move |progress| {
            self.record(Progress { iteration: first + progress.iteration, ..*progress })
        })
    }

    /// One whose run stops once `stops` says so.
    pub(crate) fn observed<'o>(mut stops: impl FnMut(&Progress) -> bool + 'o) -> Journal<'o> {
        let observer = move |progress: &Progress| {
            if stops(progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        Journal { observer: Some(Box::new(observer)), ..Default::default() }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped
    }

    /// Records an iteration, and tells whether the observer has asked to stop.
    pub(crate) fn record(&mut self, progress: Progress) -> bool {
        // A second look at the same iterate replaces the first.
        self.history.pop_if(|last| last.iteration == progress.iteration);
        self.history.push(progress);
        self.stopped =
            self.stopped || self.observer.as_mut().is_some_and(|observer| observer(&progress).is_break());
        self.stopped = self.ranks.as_ref().map_or(self.stopped, |ranks| ranks.any(self.stopped));
        self.stopped
    }
}
