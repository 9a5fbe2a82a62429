//! What the attempts at one question share.

use super::chebyshev::Forecast;
use crate::dense::Random;
use crate::eigen::convergence::Answer;
use crate::eigen::lanczos::bytes_of_search;
use crate::eigen::problem::{Problem, require_memory};
use crate::eigen::shift::shift_below_spectrum;
use crate::eigen::task::{Given, Goal, Task};
use crate::eigen::transformation::Question;
use crate::monitor::Monitor;
use crate::plan::{Fallback, Workload, choose};
use crate::precond::{Preferences, ShiftedPreconditioner};
use crate::request::{Options, Settings};
use crate::{Block, Result, memory};

pub(crate) struct Context<'a> {
    pub(crate) problem: Problem<'a>,
    pub(crate) question: Question<'a>,
    pub(crate) given: Given<'a>,
    pub(crate) goal: Goal,
    /// Its tolerance is the aim of the attempt that is running.
    pub(crate) settings: Settings,
    pub(crate) preferences: Preferences<'a>,
    pub(crate) monitor: Monitor<'a>,
    pub(crate) random: Random,
    /// The identity, until an engine needs a better one.
    pub(crate) preconditioner: ShiftedPreconditioner<'a>,
    pub(crate) fallback: Fallback,
    /// What that one is to be chosen for; `None` once it is chosen.
    workload: Option<Workload>,
    /// The spectrum, if the planner has estimated it.
    pub(crate) forecast: Option<Forecast>,
    /// The value that the preconditioner has been moved for, away from the lowest end.
    pub(crate) mirrored: Option<f64>,
    /// An answer to fall back on, if a tighter aim proves to be out of reach.
    pub(crate) last_success: Option<Answer>,
}

impl<'a> Context<'a> {
    /// Checks that the question has an answer.
    pub(crate) fn new(task: Task<'a>, workload: Workload) -> Result<Self> {
        let problem = task.problem(task.question.count)?;
        let Task { pencil, stats, question, given, goal, options, .. } = task;
        let Options { settings, preferences, monitor, .. } = options;
        let (preconditioner, fallback) =
            choose(pencil, stats, preferences.without_preconditioner(), workload)?;
        let (random, workload) = (Random::new(settings.seed), Some(workload));
        Ok(Self {
            problem,
            question,
            given,
            goal,
            settings,
            preferences,
            monitor,
            random,
            preconditioner,
            fallback,
            workload,
            forecast: None,
            mirrored: None,
            last_success: None,
        })
    }

    /// Builds the preconditioner if there is none, or if an engine has left it inside the spectrum.
    pub(crate) fn precondition(&mut self) -> Result<()> {
        if let Some(workload) = self.workload.take() {
            let preferences = Preferences { prepared: self.preferences.prepared.take(), ..self.preferences };
            (self.preconditioner, self.fallback) =
                choose(self.problem.pencil, self.problem.stats, preferences, workload)?;
            if self.problem.stats.counts().iterations > 0 {
                self.preconditioner.reason.insert_str(0, "Chebyshev iteration was slower than forecast; ");
            }
        } else if self.preconditioner.is_definite() {
            return Ok(());
        }
        shift_below_spectrum(self.problem.pencil, &mut self.preconditioner)
    }

    /// A simpler question that is a part of this one. Its progress goes on to this monitor.
    pub(crate) fn part<'p>(&'p mut self, question: Question<'p>, start: &'p Block) -> Task<'p> {
        let Problem { pencil, stats, mass, .. } = self.problem;
        let goal = if self.goal == Goal::Count { Goal::Answer } else { self.goal };
        let start = (start.cols() > 0).then_some(start);
        let options = Options {
            settings: self.settings,
            preferences: self.preferences.lend(),
            start,
            monitor: self.monitor.lend(),
        };
        Task { pencil, stats, mass, question, given: self.given, options, goal, complex: false }
    }

    pub(crate) fn budget(&self) -> f64 {
        memory::budget(self.preferences.memory)
    }

    /// Checks the memory of one Lanczos search for all the pairs, and returns it.
    pub(crate) fn require_search(&self) -> Result<f64> {
        let Problem { pencil, count, .. } = self.problem;
        let bytes = bytes_of_search(pencil.space.local(), count);
        require_memory(pencil, count, bytes, self.budget()).map(|()| bytes)
    }
}

/// What an engine will take.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    /// The columns of its block.
    pub(crate) width: usize,
    /// The long vectors that it holds at once.
    pub(crate) vectors: f64,
    /// The columns that it typically solves, if solves are exact.
    pub(crate) solves: f64,
}
