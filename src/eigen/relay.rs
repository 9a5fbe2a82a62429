//! Carries out a plan: hands the iterate from engine to engine, and then to the judge.

use super::engine::{Context, Found, Routine};
use super::judge::{Certificate, Shortfall, certify};
use super::plan::{Plan, Stage};
use super::problem::{Pairs, Problem};
use super::question::Question;
use super::{shift, start};
use crate::block::Random;
use crate::operator::Pencil;
use crate::options::Options;
use crate::precond::{Mass, Preferences, choose};
use crate::{Prepared, Report, Result, Status};

/// Where a small residual leaves a large bound, as under badly scaled rows, the engine goes on to a
/// tolerance that is this much tighter, so many times.
const TIGHTENING: (f64, usize) = (1e-3, 2);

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
        let Options { settings, preferences, journal, .. } = options;
        let problem = Problem::new(pencil, mass, question, plan.width)?;
        let (mut preconditioner, fallback) =
            choose(pencil, preferences.without_preconditioner(), plan.demand)?;
        preconditioner.explain(plan.reason.clone(), true);
        let (random, outlook) = (Random::new(settings.seed), plan.outlook.take());
        let context = Context { problem, settings, preconditioner, fallback, journal, random, outlook };
        Ok(Self { plan, context, preferences: Some(preferences), stage: 0 })
    }

    /// Builds the preconditioner if there is none, or if an engine has left it inside the spectrum.
    fn precondition(&mut self) -> Result<()> {
        let (pencil, context) = (self.context.problem.pencil, &mut self.context);
        if let Some(preferences) = self.preferences.take() {
            (context.preconditioner, context.fallback) = choose(pencil, preferences, self.plan.demand)?;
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

    /// Runs the stages from the current one, and gives the engine that ran last.
    fn advance(&mut self, mut start: Pairs) -> Result<(Found, &'static Routine)> {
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
                return Ok((found, stage.routine()));
            }
            (start, self.stage) = (found.pairs, self.stage + 1);
        }
    }

    /// The pairs, the bounds on their errors, and the report. A success that the bounds do not
    /// support is withdrawn.
    pub(super) fn run(mut self, given: Option<&crate::Block>) -> Result<(Found, Vec<f64>, Report)> {
        let (tolerance, mut tightenings) = (self.context.settings.tolerance, 0);
        let (mut found, mut last) = self.advance(start::given(&self.context.problem, given)?)?;
        loop {
            let Context { problem, preconditioner, .. } = &mut self.context;
            let Certificate { errors, shortfall, at_limit } =
                certify(problem, preconditioner, tolerance, &found.pairs, &found.verdict)?;
            if found.verdict.status == Status::Stalled && at_limit {
                found.verdict.status = Status::RoundingLimit;
            }
            let status = found.verdict.status;
            let note = match shortfall {
                Some(Shortfall::Residual(_)) if status.is_success() && tightenings < TIGHTENING.1 => {
                    tightenings += 1;
                    self.context.settings.tolerance *= TIGHTENING.0;
                    (found, last) = self.advance(found.pairs)?;
                    continue;
                }
                Some(Shortfall::Residual(note)) => status.is_success().then_some(note),
                Some(Shortfall::Data(note)) => (status != Status::Interrupted).then_some(note),
                None => None,
            };
            if let Some(note) = note {
                problem.pencil.ledger.note(note);
                found.verdict.status = Status::PrecisionLimit;
            } else if tightenings > 0
                && status.is_success()
                && crate::small::max_abs(&found.verdict.residuals) <= tolerance
            {
                found.verdict.status = Status::Converged;
            }
            return Ok((
                found,
                errors,
                self.context.preconditioner.report(last.name, self.context.journal.history),
            ));
        }
    }
}
