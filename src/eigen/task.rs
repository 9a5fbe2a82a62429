//! A checked question, as the planner gets it.

use super::problem::{Problem, noise};
use super::transformation::Question;
use crate::dense::{Random, Space};
use crate::direct::Mass;
use crate::monitor::Stats;
use crate::operator::{Pencil, apply_checked};
use crate::request::Options;
use crate::{Block, Operator, Result, Wanted, Which};

/// What is to be done with a question.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    /// Find the pairs that it names.
    Answer,
    /// Only count them.
    Count,
    /// Find those nearest to the start.
    Refinement,
    /// Build a preconditioner for later solves.
    Preparation,
}

/// The caller's own solves.
#[derive(Clone, Copy, Default)]
pub(crate) struct Given<'a> {
    /// B⁻¹A, and the columns that it gets at a time.
    pub(crate) quotient: Option<&'a dyn Operator>,
    pub(crate) quotient_width: usize,
    /// Whether it gets B x in place of x.
    pub(crate) takes_image: bool,
    /// Noise that it has been applied to already.
    pub(crate) powered: Option<&'a Block>,
    /// (A − σB)⁻¹, at the question's target.
    pub(crate) inverse: Option<&'a dyn Operator>,
}

impl Given<'_> {
    /// Whether a run would begin with the steps that a [`probe`](Self::probe) takes.
    pub(super) fn begins_with_powers(&self, question: &Question<'_>) -> bool {
        let is_plain = question.wanted == Wanted::End(Which::Magnitude) && question.constraints.is_none();
        is_plain && self.quotient.is_some() && self.takes_image && self.quotient_width <= 1
    }

    /// Probes a closure A by the quotient, and returns the noise that this has [`powered`](Self::powered). Collective.
    pub(super) fn probe(&self, pencil: &mut Pencil<'_>, seed: u64, stats: &Stats) -> Result<Option<Block>> {
        let Some(quotient) = self.quotient.filter(|_| pencil.a.is_free()) else { return Ok(None) };
        // The search for copies needs noise that is independent of this, and draws it from the seed itself.
        let (noise, space) = (noise(pencil, &mut Random::new(!seed), 1), pencil.space.clone());
        pencil.probe_by_powers(noise, &|x, out| apply_quotient(quotient, (&space, stats), x, out))
    }

    /// Collective.
    pub(super) fn check(&self, pencil: &Pencil<'_>, question: &Question<'_>) -> Result<()> {
        ensure!(
            self.quotient.is_none()
                || (!question.buckling && matches!(question.wanted, Wanted::End(_) | Wanted::Near(0.0))),
            InvalidOption,
            "an operator B⁻¹A serves the ends of the spectrum and the target 0, and no other target, interval or buckling"
        );
        ensure!(
            self.inverse.is_none() || question.target().is_some(),
            InvalidOption,
            "an inverse of A − σB needs σ as the target"
        );
        let fits = |name: &str, operator: Option<&dyn Operator>| {
            let (own, rows) = (pencil.space.local(), operator.map_or(pencil.space.local(), Operator::size));
            ensure!(rows == own, Shape, "{name} has {rows} rows, but A has {own}");
            Ok(())
        };
        pencil.space.agree(fits("B⁻¹A", self.quotient).and(fits("the inverse", self.inverse)))
    }
}

/// Collective.
pub(super) fn apply_quotient(
    quotient: &dyn Operator,
    (space, stats): (&Space, &Stats),
    x: &Block,
    out: &mut Block,
) -> Result<()> {
    stats.products(x.cols(), 0, || apply_checked(quotient, "the operator B⁻¹A", space, x, out))
}

pub(crate) struct Task<'a> {
    /// Validated and oriented.
    pub(crate) pencil: &'a Pencil<'a>,
    pub(crate) stats: &'a Stats,
    pub(crate) mass: Mass,
    pub(crate) question: Question<'a>,
    pub(crate) given: Given<'a>,
    pub(crate) options: Options<'a>,
    pub(crate) goal: Goal,
    /// Whether the pencil is a real form, and complex pairs are wanted from it.
    pub(crate) complex: bool,
}

impl<'a> Task<'a> {
    /// Whether the caller gave a solve, a preconditioner or a gradient, which are for the pencil as it is.
    pub(crate) fn has_own_solves(&self) -> bool {
        let Options { preferences, .. } = &self.options;
        self.given.quotient.or(self.given.inverse).is_some()
            || self.question.gradients.is_some()
            || preferences.custom.is_some()
            || preferences.prepared.is_some()
    }

    pub(crate) fn problem(&self, count: usize) -> Result<Problem<'a>> {
        Problem::new(self.pencil, self.stats, self.mass, &Question { count, ..self.question })
    }
}
