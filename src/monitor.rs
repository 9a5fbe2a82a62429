//! What a solve keeps while it runs: counts, times and notes, and the history that its observer sees.

use crate::{Counts, Progress, Report, Timings};
use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// During a long inner solve, the observer is called again after this time.
const PULSE: Duration = Duration::from_millis(200);

/// Sees each iteration, and can stop the run.
pub(crate) type Observer<'a> = Box<dyn FnMut(&Progress) -> ControlFlow<()> + 'a>;

/// The parts of [`Timings`] that are measured. The rest of a run counts as dense work.
#[derive(Clone, Copy)]
pub(crate) enum Phase {
    Setup,
    Preconditioner,
    Products,
}

/// The running totals of a solve, shared by its parts.
pub(crate) struct Stats {
    started: Instant,
    counts: Cell<Counts>,
    seconds: Cell<Timings>,
    predicted: Cell<Option<f64>>,
    notes: RefCell<Vec<String>>,
}

impl Stats {
    pub(crate) fn new() -> Self {
        Self {
            started: Instant::now(),
            counts: Default::default(),
            seconds: Default::default(),
            predicted: Default::default(),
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

    pub(crate) fn notes(&self) -> Vec<String> {
        self.notes.borrow().clone()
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

    /// Adds the cost model's time for a method that has been chosen.
    pub(crate) fn predict(&self, nanoseconds: f64) {
        self.predicted.set(Some(self.predicted.get().unwrap_or(0.0) + 1e-9 * nanoseconds));
    }

    /// Runs one part of a solve, whose iterations count from 0.
    pub(crate) fn part<R>(&self, work: impl FnOnce() -> R) -> R {
        let earlier = self.counts().iterations;
        self.count(|counts| counts.iterations = 0);
        let result = work();
        self.count(|counts| counts.iterations += earlier);
        result
    }

    /// Takes in the totals of a part that kept its own. Its times count if it `held_up` this thread.
    pub(crate) fn absorb(&self, part: Self, held_up: bool) {
        self.add(part.counts(), held_up.then(|| part.seconds.get()), &part.notes.take());
    }

    /// The same for a whole solve.
    pub(crate) fn take_in(&self, report: &Report) {
        self.add(report.counts, Some(report.seconds), &report.notes);
    }

    fn add(&self, counts: Counts, seconds: Option<Timings>, notes: &[String]) {
        self.count(|own| {
            own.iterations += counts.iterations;
            own.inner_iterations += counts.inner_iterations;
            own.a_products += counts.a_products;
            own.b_products += counts.b_products;
            own.preconditioner_columns += counts.preconditioner_columns;
            own.factorizations += counts.factorizations;
        });
        if let Some(theirs) = seconds {
            let own = self.seconds.get();
            self.seconds.set(Timings {
                setup: own.setup + theirs.setup,
                preconditioner: own.preconditioner + theirs.preconditioner,
                products: own.products + theirs.products,
                ..own
            });
        }
        notes.iter().for_each(|note| self.note(note));
    }

    pub(crate) fn counts(&self) -> Counts {
        self.counts.get()
    }

    /// Runs `work` and books all of its time, nested phases included, to one phase.
    pub(crate) fn time<R>(&self, phase: Phase, work: impl FnOnce() -> R) -> R {
        let (start, mut seconds) = (Instant::now(), self.seconds.get());
        let result = work();
        *match phase {
            Phase::Setup => &mut seconds.setup,
            Phase::Preconditioner => &mut seconds.preconditioner,
            Phase::Products => &mut seconds.products,
        } += start.elapsed().as_secs_f64();
        self.seconds.set(seconds);
        result
    }

    /// Runs `work`, which multiplies so many columns by A and by B.
    pub(crate) fn products<R>(&self, of_a: usize, of_b: usize, work: impl FnOnce() -> R) -> R {
        self.count(|counts| {
            (counts.a_products, counts.b_products) = (counts.a_products + of_a, counts.b_products + of_b)
        });
        self.time(Phase::Products, work)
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
            predicted_seconds: self.predicted.get(),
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
pub(crate) struct Monitor<'a> {
    pub(crate) observer: Option<Observer<'a>>,
    pub(crate) history: Vec<Progress>,
    /// The ranks that must stop together, if there are several.
    ranks: Option<crate::dense::Space>,
    stopped: bool,
    last_call: Option<Instant>,
}

impl<'a> Monitor<'a> {
    /// For a solve on the ranks of `space`.
    pub(crate) fn new(observer: Option<Observer<'a>>, space: &crate::dense::Space) -> Self {
        Self { observer, ranks: Some(space.clone()), ..Self::default() }
    }

    /// A monitor for a run that counts from 0, and passes its iterations on to this one.
    pub(crate) fn lend(&mut self) -> Monitor<'_> {
        let first = self.history.last().map_or(0, |last| last.iteration);
        Monitor::observed(move |progress| {
            self.record(Progress { iteration: first + progress.iteration, ..*progress })
        })
    }

    /// One whose run stops once `stops` says so.
    pub(crate) fn observed<'o>(mut stops: impl FnMut(&Progress) -> bool + 'o) -> Monitor<'o> {
        let observer = move |progress: &Progress| {
            if stops(progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        Monitor { observer: Some(Box::new(observer)), ..Default::default() }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped
    }

    /// Lets the observer see the last iteration again, and tells whether it has asked to stop. Collective.
    pub(crate) fn pulse(&mut self) -> bool {
        let first = Progress { iteration: 0, residual: 1.0, cost: 0.0, omega: 0.0, size: 0 };
        self.record(self.history.last().copied().unwrap_or(first))
    }

    /// The same as a function, for an inner solve.
    pub(crate) fn pulses(&mut self) -> impl Fn() -> bool {
        let monitor = RefCell::new(self);
        move || monitor.borrow_mut().pulse()
    }

    /// Records an iteration, and tells whether the observer has asked to stop.
    pub(crate) fn record(&mut self, progress: Progress) -> bool {
        // A second look at the same iterate replaces the first.
        let is_news = self.history.pop_if(|last| last.iteration == progress.iteration) != Some(progress);
        self.history.push(progress);
        // A monitor that was lent passes everything on, so that all ranks meet in the first one.
        if is_news || self.ranks.is_none() || self.last_call.is_none_or(|call| call.elapsed() >= PULSE) {
            self.stopped =
                self.stopped || self.observer.as_mut().is_some_and(|observer| observer(&progress).is_break());
            self.last_call = Some(Instant::now());
        }
        self.stopped = self.ranks.as_ref().map_or(self.stopped, |ranks| ranks.any(self.stopped));
        self.stopped
    }
}
