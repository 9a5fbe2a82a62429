//! The preconditioner of a running solve, whether built in or the caller's: counted, timed and checked.

use super::kept::Kept;
use super::method::{Approximation, Expect, Method};
use super::multigrid::Hints;
use super::preferences::Preconditioner;
use super::prepared::Prepared;
use crate::direct::Analysis;
use crate::graph::FactorCost;
use crate::krylov::{Krylov, Outcome, Stop, System};
use crate::monitor::{Phase, Stats};
use crate::operator::{Pencil, check_callback};
use crate::{Block, Progress, Report, Result};
use std::sync::Arc;

/// How much of a solve one application does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quality {
    /// All of it, at the base shift.
    Exact,
    /// About a digit: a multigrid cycle, or the factor of a nearby matrix.
    Strong,
    /// The caller's own.
    Unknown,
    /// Little, and for far less than an outer iteration costs: inner solves should carry the work.
    Weak,
}

pub(crate) enum Origin<'a> {
    Own(Approximation),
    /// From a [`Prepared`]; `same` tells whether that was for these matrices.
    Lent {
        approximation: &'a mut Approximation,
        same: bool,
    },
    Custom {
        preconditioner: &'a dyn Preconditioner,
        base: f64,
    },
}

/// Approximates (A + sⱼB)⁻¹ on column j of a block.
pub(crate) struct ShiftedPreconditioner<'a> {
    pub(crate) pencil: &'a Pencil<'a>,
    pub(crate) stats: &'a Stats,
    pub(crate) source: Origin<'a>,
    /// Why it was chosen.
    pub(crate) reason: String,
    hints: Hints<'a>,
    learned: Option<Block>,
    /// Whether shifts range over the whole spectrum, and do not stay near the base.
    all_shifts: bool,
}

impl<'a> ShiftedPreconditioner<'a> {
    pub(crate) fn new(
        pencil: &'a Pencil<'a>,
        stats: &'a Stats,
        source: Origin<'a>,
        reason: String,
        hints: Hints<'a>,
    ) -> Self {
        Self { pencil, stats, source, reason, hints, learned: None, all_shifts: false }
    }

    fn approximation(&self) -> Option<&Approximation> {
        match &self.source {
            Origin::Own(approximation) => Some(approximation),
            Origin::Lent { approximation, .. } => Some(approximation),
            Origin::Custom { .. } => None,
        }
    }

    fn approximation_mut(&mut self) -> Option<&mut Approximation> {
        match &mut self.source {
            Origin::Own(approximation) => Some(approximation),
            Origin::Lent { approximation, .. } => Some(approximation),
            Origin::Custom { .. } => None,
        }
    }

    /// The method, if this solve built it and so may build it again.
    pub(crate) fn own_method(&self) -> Option<&Method> {
        if let Origin::Own(approximation) = &self.source { Some(&approximation.method) } else { None }
    }

    pub(crate) fn report(&self, method: &'static str, history: Vec<Progress>) -> Report {
        self.stats.report(method, history, self.name(), self.reason.clone())
    }

    pub(crate) fn name(&self) -> &'static str {
        self.approximation().map_or("custom", Approximation::name)
    }

    /// The shift that it is built on.
    pub(crate) fn base(&self) -> f64 {
        match &self.source {
            Origin::Custom { base, .. } => *base,
            _ => self.approximation().map_or(0.0, |approximation| approximation.base),
        }
    }

    pub(crate) fn quality(&self) -> Quality {
        match self.approximation().map(|approximation| &approximation.method) {
            Some(Method::Factors(_)) if !matches!(self.source, Origin::Lent { same: false, .. }) => {
                Quality::Exact
            }
            Some(Method::Factors(_) | Method::Multigrid(_)) => Quality::Strong,
            Some(Method::Identity | Method::Jacobi(_)) => Quality::Weak,
            None => Quality::Unknown,
        }
    }

    /// Whether it is built on a shift below the spectrum, as far as it knows.
    pub(crate) fn is_definite(&self) -> bool {
        !matches!(self.own_method(), Some(Method::Factors(factors)) if factors.negative > 0 || factors.is_empty())
    }

    /// Frees its factor, which must be built again before it is used, and shares the analysis behind it.
    pub(crate) fn release_factor(&mut self) -> Option<Arc<Analysis>> {
        let Origin::Own(Approximation { method: Method::Factors(factors), .. }) = &mut self.source else {
            return None;
        };
        factors.clear();
        Some(factors.analysis.clone())
    }

    /// Whether it inverts the shifted matrix itself, and not one with a raised diagonal.
    pub(crate) fn is_inverse(&self) -> bool {
        self.quality() == Quality::Exact
            && !self
                .approximation()
                .is_some_and(|approximation| matches!(approximation.expected, Expect::Semidefinite))
    }

    /// Whether its gain on a mode depends on the mode's value alone.
    pub(crate) fn is_impartial(&self) -> bool {
        self.quality() == Quality::Exact
            || (self.pencil.b.is_identity() && matches!(self.own_method(), Some(Method::Identity)))
    }

    /// Whether it came built, and must stay on its base shift.
    pub(crate) fn is_frozen(&self) -> bool {
        matches!(self.source, Origin::Lent { .. })
    }

    /// Whether it is a hierarchy that an earlier solve has built.
    pub(crate) fn is_inherited(&self) -> bool {
        self.approximation().is_some_and(|approximation| approximation.is_inherited)
    }

    /// Leaves a hierarchy to the next solve of a sweep. A new one costs so many iterations.
    pub(crate) fn bequeath(&mut self, kept: &Kept, rebuild_cost: f64) {
        if let Origin::Own(own @ Approximation { method: Method::Multigrid(Some(_)), .. }) = &mut self.source
        {
            let own = std::mem::replace(own, Approximation::new(Method::Identity));
            kept.keep_hierarchy(self.pencil, own, self.stats.counts().iterations, rebuild_cost);
        }
    }

    /// Keeps what was built for later solves.
    pub(crate) fn into_prepared(self) -> Result<Prepared> {
        match self.source {
            Origin::Own(approximation) => Ok(Prepared::new(approximation, self.pencil)),
            _ => Err(error!(InvalidOption, "there is nothing to prepare, since a preconditioner is given")),
        }
    }

    /// Whether it can be built on a shift inside the spectrum.
    pub(crate) fn allows_negative(&self) -> bool {
        matches!(self.own_method(), Some(Method::Factors(factors)) if !factors.is_simplicial())
    }

    pub(crate) fn factor_cost(&self) -> Option<FactorCost> {
        if let Some(Method::Factors(factors)) = self.own_method() { Some(factors.cost()) } else { None }
    }

    /// The negative pivots of A − cut·B, if it has an analysis of its own and no pivot is zero.
    pub(crate) fn count_below(&self, cut: f64) -> Option<usize> {
        let Some(Method::Factors(factors)) = self.own_method() else { return None };
        self.stats.count(|counts| counts.factorizations += 1);
        Some(self.stats.time(Phase::Setup, || factors.analysis.negative_rows(-cut))?.len())
    }

    pub(crate) fn factors_held(&self) -> usize {
        if let Some(Method::Factors(factors)) = self.own_method() { factors.len() } else { 0 }
    }

    pub(crate) fn is_multigrid(&self) -> bool {
        matches!(self.own_method(), Some(Method::Multigrid(_)))
    }

    /// Builds on A + shift·B. Returns false, and stays as it was, if it is frozen or a
    /// factorization shows that matrix to be other than `expected`.
    pub(crate) fn rebuild(&mut self, shift: f64, expected: Expect) -> Result<bool> {
        let (pencil, hints) = (
            self.pencil,
            Hints {
                learned: self.learned.as_ref(),
                radii: self.hints.radii.take(),
                all_shifts: self.all_shifts,
                ..self.hints
            },
        );
        match &mut self.source {
            Origin::Own(own) => {
                self.stats.time(Phase::Setup, || own.build(pencil, self.stats, &hints, shift, expected))
            }
            Origin::Lent { .. } => Ok(false),
            Origin::Custom { base, .. } => {
                *base = shift;
                Ok(true)
            }
        }
    }

    /// Builds for a definite A and positive shifts of any size. Returns false if that shows A
    /// singular or indefinite.
    pub(crate) fn build_for_all_shifts(&mut self) -> Result<bool> {
        self.all_shifts = true;
        Ok((self.is_frozen() || self.rebuild(0.0, Expect::Definite)?) && !self.is_degenerate())
    }

    /// How many factors it could hold at once; 0 unless it has made one itself.
    pub(crate) fn room_for_factors(&self) -> usize {
        if let Some(Method::Factors(factors)) = self.own_method() { factors.capacity() } else { 0 }
    }

    /// See [`Approximation::factor_for`]. It then serves those shifts alone, until it is built again.
    pub(crate) fn factor_for(&mut self, shifts: &dyn Fn(f64) -> Vec<f64>) -> Result<Vec<f64>> {
        let (pencil, stats) = (self.pencil, self.stats);
        self.all_shifts = false;
        let Origin::Own(own) = &mut self.source else { return Ok(Vec::new()) };
        stats.time(Phase::Setup, || own.factor_for(pencil, stats, shifts))
    }

    /// Whether it is a hierarchy with a vector of zero or negative energy on some level.
    pub(crate) fn is_degenerate(&self) -> bool {
        matches!(self.own_method(), Some(Method::Multigrid(Some(multigrid))) if multigrid.is_degenerate())
    }

    /// Applies it in place, with `shifts[j]` in column j.
    pub(crate) fn apply(&mut self, shifts: &[f64], block: &mut Block) -> Result<()> {
        let (pencil, all_shifts) = (self.pencil, self.all_shifts);
        let stats = self.stats;
        stats.count(|counts| counts.preconditioner_columns += block.cols());
        if let Origin::Custom { preconditioner, base } = self.source {
            // A negative shift could make the caller's approximation indefinite.
            let shifts: Vec<f64> = shifts.iter().map(|shift| shift.max(base)).collect();
            let outcome = stats.time(Phase::Preconditioner, || preconditioner.try_apply(&shifts, block));
            pencil.space.agree(outcome.map_err(|error| error.at("the preconditioner")))?;
            check_callback(&pencil.space, block, shifts.len(), "the preconditioner")?;
        } else if let Some(approximation) = self.approximation_mut() {
            if all_shifts {
                stats.time(Phase::Setup, || approximation.extend_ladder(pencil, stats, shifts))?;
            }
            stats.time(Phase::Preconditioner, || approximation.apply(shifts, block));
        }
        Ok(())
    }

    /// Applies it in place, at its own shift.
    pub(crate) fn solve(&mut self, block: &mut Block) -> Result<()> {
        self.apply(&vec![self.base(); block.cols()], block)
    }

    /// Solves with A + `shifts[j]`·B in column j, by a Krylov method. It is itself applied at `own_shifts`.
    pub(crate) fn iterate(
        &mut self,
        krylov: &mut Krylov,
        [shifts, own_shifts]: [&[f64]; 2],
        block: &mut Block,
        stop: Stop,
    ) -> Result<Outcome> {
        let (pencil, stats) = (self.pencil, self.stats);
        let apply = &mut |x: &Block, image: &mut Block| pencil.combine(x, 1.0, shifts, image);
        let precondition = &mut |residual: &mut Block, out: &mut Block| {
            out.assign(residual.view());
            self.apply(own_shifts, out)
        };
        let outcome = krylov.solve(
            System { space: &pencil.space, coupled: false, apply, precondition },
            block,
            stop,
        )?;
        stats.count(|counts| counts.inner_iterations += outcome.steps);
        Ok(outcome)
    }

    /// Approximations of up to `count` lowest modes, if the method has any for free.
    pub(crate) fn lowest_modes(&mut self, count: usize) -> Option<Block> {
        let stats = self.stats;
        let Method::Multigrid(Some(multigrid)) = &mut self.approximation_mut()?.method else { return None };
        Some(stats.time(Phase::Preconditioner, || multigrid.lowest_modes(count)))
    }

    pub(crate) fn can_learn(&self) -> bool {
        matches!(self.own_method(), Some(Method::Multigrid(Some(multigrid))) if multigrid.can_learn())
            && self.learned.is_none()
            && self.hints.near_null.is_none()
            && self.hints.coordinates.is_none()
    }

    /// Whether it is a hierarchy for nodes of several unknowns that knows only their translations.
    pub(crate) fn lacks_rotations(&self) -> bool {
        self.can_learn()
            && matches!(self.own_method(), Some(Method::Multigrid(Some(multigrid))) if multigrid.node_size() > 1)
    }

    /// Lets multigrid learn from approximate low `modes` what its coarse levels lack, once.
    /// Returns whether it did.
    pub(crate) fn learn(&mut self, modes: &Block) -> Result<bool> {
        let (Some(Method::Multigrid(Some(multigrid))), true) = (self.own_method(), self.can_learn()) else {
            return Ok(false);
        };
        (self.learned, self.hints.radii) =
            (Some(multigrid.worth_learning(&self.pencil.space, modes)), multigrid.radii());
        let base = self.base();
        self.source = Origin::Own(Approximation::new(Method::Multigrid(None)));
        self.rebuild(base, Expect::Semidefinite)
    }
}
