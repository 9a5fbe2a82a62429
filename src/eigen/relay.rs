//! Carries out a plan: hands the iterate from engine to engine, and then to the judge.

use super::convergence::{Answer, Certificate, Found, MethodUsed, Resumable, by_energy, certify, conclude};
use super::engine::Context;
use super::plan::{Plan, Stage};
use super::problem::{Pairs, Problem};
use super::question::Question;
use super::{shift, start};
use crate::dense::Random;
use crate::direct::Mass;
use crate::operator::Pencil;
use crate::plan::choose;
use crate::precond::Preferences;
use crate::request::Options;
use crate::{Prepared, Result};

pub(super) struct Relay<'a> {
    plan: Plan,
    context: Context<'a>,
    /// The user's, until a stage needs a preconditioner.
    preferences: Option<Preferences<'a>>,
    stage: usize,
}

impl<'a> Relay<'a> {
    /// Checks the problem.
    pub(super) fn new(
        mut plan: Plan,
        pencil: &'a Pencil<'a>,
        mass: Mass,
        question: &Question<'_>,
        options: Options<'a>,
    ) -> Result<Self> {
        let Options { settings, preferences, monitor, .. } = options;
        let problem = Problem::new(pencil, mass, question, plan.width)?;
        let (mut preconditioner, fallback) =
            choose(pencil, preferences.without_preconditioner(), plan.workload)?;
        preconditioner.explain(plan.reason.clone(), true);
        let (random, forecast) = (Random::new(settings.seed), plan.forecast.take());
        let context = Context { problem, settings, preconditioner, fallback, monitor, random, forecast };
        Ok(Self { plan, context, preferences: Some(preferences), stage: 0 })
    }

    /// Builds the preconditioner if there is none, or if an engine has left it inside the spectrum.
    fn precondition(&mut self) -> Result<()> {
        let (pencil, context) = (self.context.problem.pencil, &mut self.context);
        if let Some(preferences) = self.preferences.take() {
            (context.preconditioner, context.fallback) = choose(pencil, preferences, self.plan.workload)?;
            if self.stage > 0 && !self.plan.stages[0].is_preconditioned() {
                context.preconditioner.explain("Chebyshev iteration was slower than forecast".into(), false);
            }
        } else if context.preconditioner.is_definite() {
            return Ok(());
        }
        shift::shift_below_spectrum(pencil, &mut context.preconditioner)
    }

    pub(super) fn into_prepared(mut self) -> Result<Prepared> {
        self.precondition()?;
        self.context.preconditioner.into_prepared()
    }

    /// Runs the stages from the current one.
    fn advance(&mut self, mut start: Pairs) -> Result<Found> {
        loop {
            let stage = self.plan.stages[self.stage];
            if stage.is_preconditioned() {
                self.precondition()?;
            }
            if stage == Stage::Lanczos && !Stage::lanczos_applies(&self.context) {
                self.stage += 1;
                continue;
            }
            let found = (stage.routine().solve)(&mut self.context, start)?;
            if self.stage + 1 == self.plan.stages.len() || !stage.hands_on(found.verdict.status) {
                return Ok(found);
            }
            (start, self.stage) = (found.pairs, self.stage + 1);
        }
    }

    pub(super) fn run(mut self, given: Option<&crate::Block>) -> Result<Answer> {
        let (pencil, tolerance) = (self.context.problem.pencil, self.context.settings.tolerance);
        let found = self.advance(start::given(&self.context.problem, given)?)?;
        conclude(&mut self, found, tolerance, pencil.stats)
    }
}

impl Resumable for Relay<'_> {
    fn certify(&mut self, tolerance: f64, found: &Found) -> Result<Certificate> {
        let Context { problem, preconditioner, .. } = &mut self.context;
        certify(
            problem,
            &mut |doubtful| by_energy(problem, preconditioner, doubtful),
            tolerance,
            &found.pairs,
            &found.verdict,
        )
    }

    fn resume(&mut self, pairs: Pairs, factor: f64) -> Result<Found> {
        self.context.settings.tolerance *= factor;
        self.advance(pairs)
    }

    fn route(&self) -> MethodUsed {
        let (method, preconditioner) =
            (self.plan.stages[self.stage].routine().name, &self.context.preconditioner);
        MethodUsed { method, preconditioner: preconditioner.name(), reason: preconditioner.reason.clone() }
    }
}
