//! Answers a question by the searches that the engines offer: for the lowest end, around a target, and in slices.

mod buckling;
mod ends;
mod intervals;
mod targets;

use super::complex::ComplexBasis;
use super::convergence::{Answer, MethodUsed};
use super::engine::lanczos::Locked;
use super::inertia::Inertia;
use super::plan::Goal;
use super::problem::{Pairs, Problem};
use super::question::Question;
use super::validation::multipliers;
use crate::dense::{Random, ascending};
use crate::direct::Mass;
use crate::operator::Pencil;
use crate::request::Options;
use crate::{Block, Engine, Operator, Precond, Result, Status, Wanted, Which, memory};

/// Complex vectors are combinations of real ones, which therefore reach this share of the tolerance.
const FOLDING_MARGIN: f64 = 0.4;
/// If combined vectors miss the tolerance all the same, the parts are solved again to this share.
const SECOND_ATTEMPT: f64 = 0.01;

/// An admitted pencil, and all that the user has said. Values are the oriented pencil's, and ascend.
pub(super) struct Inquiry<'a> {
    pub(super) pencil: Pencil<'a>,
    pub(super) mass: Mass,
    pub(super) question: Question<'a>,
    pub(super) options: Options<'a>,
    pub(super) quotient: Option<(&'a dyn Operator, usize)>,
    pub(super) engine: Engine,
    pub(super) goal: Goal,
    /// Whether vectors have been combined since they were judged.
    pub(super) combined: bool,
}

impl Inquiry<'_> {
    pub(super) fn problem(&self, count: usize) -> Result<Problem<'_>> {
        Problem::new(&self.pencil, self.mass, &Question { count, ..self.question }, 0)
    }

    /// Checks the user's count, and makes it that of the real form.
    pub(super) fn size_count(&mut self) -> Result<()> {
        self.question.check_count(self.pencil.space.global() / self.pencil.copies())?;
        self.question.count = self.question.count.saturating_mul(self.pencil.copies());
        Ok(())
    }

    fn budget(&self) -> f64 {
        memory::budget(self.options.preferences.memory)
    }

    /// Or the reason why there is no factorization beside so many `bytes`.
    pub(super) fn inertia(&self, bytes: f64) -> Result<Result<Inertia, String>> {
        let preferences = &self.options.preferences;
        if !preferences.allows_factor() {
            return Ok(Err("another preconditioner was asked for".into()));
        }
        match Inertia::new(&self.problem(0)?, self.budget() - bytes)? {
            Err(reason) if preferences.kind != Precond::Auto => Err(error!(Unsupported, "{reason}")),
            inertia => Ok(inertia),
        }
    }

    /// The first row that is a Lagrange multiplier, by the user's number. Collective.
    pub(super) fn first_multiplier(&self) -> Option<usize> {
        let first = self
            .pencil
            .space
            .smallest(multipliers(&self.pencil).first().map(|&i| self.pencil.row_number(i) as f64));
        first.is_finite().then_some(first as usize)
    }

    /// One answer from several, orthogonal to each other, with the `count` pairs of the lowest `rank`.
    fn merge(
        &mut self,
        mut parts: Vec<Answer>,
        count: usize,
        rank: &dyn Fn(f64) -> f64,
        route: MethodUsed,
    ) -> Result<Answer> {
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let statuses = || parts.iter().map(|part| part.status);
        let status = statuses()
            .find(|status| !status.is_success())
            .or(statuses().find(|&status| status != Status::Converged));
        let (mut locked, mut random, mut errors) =
            (Locked::default(), Random::new(self.options.settings.seed), Vec::new());
        for part in parts {
            errors.extend(part.pairs.values.iter().copied().zip(part.errors));
            locked.add(&self.pencil, part.pairs, &mut random)?;
        }
        let pairs = locked.into_best(self.pencil.space.local(), count, rank);
        let error = |&value: &f64| {
            errors.iter().filter(|known| known.0 == value).fold(0.0, |error, known| known.1.max(error))
        };
        let status = status.filter(|status| !status.is_success() || pairs.len() == count);
        let status = status.unwrap_or(if pairs.len() == count { Status::Converged } else { Status::Stalled });
        self.combined = true;
        Ok(Answer {
            errors: pairs.values.iter().map(error).collect(),
            residuals: vec![0.0; pairs.len()],
            pairs,
            status,
            route,
        })
    }

    fn real_answer(&mut self) -> Result<Answer> {
        let count = self.question.count;
        if let Some(quotient) = self.quotient {
            return self.by_quotient(quotient, count);
        }
        match self.question.wanted {
            Wanted::Near(target) => self.near(target, count),
            Wanted::Between(low, high) => self.between(low, high),
            Wanted::End(Which::Magnitude) => self.magnitude(count),
            Wanted::End(_) if self.question.buckling => self.smallest_load_factors(count),
            Wanted::End(_) => match self.first_multiplier() {
                Some(row) => self.lowest_beside_multipliers(row, count),
                None => self.lowest(count),
            },
        }
    }

    /// Complex pairs from twice as many real ones.
    fn fold(&mut self, answer: Answer) -> Result<Answer> {
        let ranks: Vec<f64> = answer
            .pairs
            .values
            .iter()
            .map(|&value| self.question.rank(self.question.translate(value)))
            .collect();
        let answer = answer.select(&ascending(&ranks));
        let (x, mut image) = (&answer.pairs.vectors, Block::default());
        if !self.pencil.b.is_identity() {
            self.pencil.apply_b(x, &mut image)?;
        }
        let folding =
            ComplexBasis::new(&self.pencil.space, x, if self.pencil.b.is_identity() { x } else { &image }, 2);
        drop(image);
        let pick = |list: &[f64]| folding.chosen.iter().map(|&j| list[j]).collect();
        let pairs = Pairs { values: pick(&answer.pairs.values), vectors: folding.apply(x) };
        self.combined = true;
        Ok(Answer { pairs, errors: pick(&answer.errors), residuals: pick(&answer.residuals), ..answer })
    }

    /// The pairs that the question names, in any order.
    pub(super) fn answer(&mut self) -> Result<Answer> {
        let tolerance = self.options.settings.tolerance;
        let mut share = if self.pencil.complex { FOLDING_MARGIN } else { 1.0 };
        loop {
            (self.options.settings.tolerance, self.combined) = (share * tolerance, false);
            let mut answer = self.real_answer()?;
            if self.pencil.complex {
                answer = self.fold(answer)?;
            }
            if !self.combined
                || answer.examine_again(&self.problem(0)?, tolerance)?
                || share <= SECOND_ATTEMPT
            {
                return Ok(answer);
            }
            share = SECOND_ATTEMPT;
        }
    }
}
