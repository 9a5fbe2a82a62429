//! The subspace step for a Lyapunov or Riccati equation, with the rank adapted to the tolerance.
//!
//! In a Ritz basis the ω = 0 metric splits into (A + θᵢB) ηᵢ = −R vᵢ. Each round solves some of
//! these roughly, adds the ηᵢ to the basis, and solves the projected equation.

use super::basis::{Basis, TIGHT};
use super::equation::Equation;
use super::projected::{Projected, Spectrum};
use super::residual::Measured;
use super::setup::{ROUND_BLOCKS, Setup, round_width};
use crate::dense::{max_abs, picked};
use crate::descent::{Assessment, stop_reason};
use crate::krylov::{Krylov, Stop};
use crate::precond::Quality;
use crate::{Block, Metric, Result, Status, memory};

/// The basis is grown until its residual is this share of the tolerance. The rest is what lets
/// the factor be cut to a smaller rank.
const TARGET: f64 = 0.4;
/// With a rank cap, the basis is good enough once the cap causes all but this share of the residual.
const CAP_DOMINATES: f64 = 0.03;
/// Rounds in which the residual must fall by a tenth, or the run has stalled.
const STALL: usize = 12;
/// Compression drops energies below this share of the residual.
const DISPENSABLE: f64 = 1e-5;
const INNER_TOLERANCE: f64 = 0.02;
/// With multigrid, each further inner step costs what this many columns of the basis do.
const COLUMNS_PER_STEP: usize = 60;
const DEFAULT_ITERATIONS: usize = 500;
pub(super) const METHOD: &str = "subspace projection";

pub(super) struct Adaptive<'s, 'a> {
    pub(super) basis: Basis<'s>,
    setup: &'s mut Setup<'a>,
    krylov: Krylov,
    cap: usize,
    /// The smallest residual that may be asked for in the end.
    pub(super) finest: f64,
    /// The smallest residual so far, and the rounds since it.
    best: f64,
    idle: usize,
    /// The basis size at which to look for dispensable columns next.
    review_at: usize,
    scratch: Block,
}

impl<'s, 'a> Adaptive<'s, 'a> {
    pub(super) fn new(setup: &'s mut Setup<'a>, equation: Equation<'s>, cap: usize) -> Self {
        let settings = setup.options.settings;
        let single = settings.inner_steps.is_none() && setup.preconditioner.quality() == Quality::Exact;
        setup.stats.unused(
            single && settings.inner != Default::default(),
            "the inner method",
            "factors need no inner solve",
        );
        Self {
            basis: Basis::new(equation, settings.seed),
            setup,
            krylov: Krylov::new(settings.inner),
            cap,
            finest: TARGET * settings.tolerance,
            best: f64::INFINITY,
            idle: 0,
            review_at: 96,
            scratch: Block::default(),
        }
    }

    /// Whether the memory holds a round of `width` columns, beside the basis and a factor that is as wide. Collective.
    pub(super) fn has_room(&self, width: usize) -> bool {
        let Setup { pencil, preconditioner, fallback, budget, .. } = &*self.setup;
        let bytes = |columns: usize| 8.0 * pencil.space.local() as f64 * columns as f64;
        // An exact solve needs no Krylov vectors, and those are freed before the factor is formed.
        let (blocks, sources) = (
            if preconditioner.quality() == Quality::Exact { ROUND_BLOCKS / 2 } else { ROUND_BLOCKS },
            self.basis.equation.sources.cols(),
        );
        let own = bytes(self.basis.len() + (blocks * width).max(self.basis.len() + 2 * width) + 3 * sources);
        let is_free = memory::require(bytes(self.basis.len() + 2 * width), "").is_ok();
        !pencil.space.any(own + fallback.bytes_of(preconditioner) > *budget || !is_free)
    }

    /// Applies (A + θⱼB)⁻¹ roughly to column j, in at most `strong` steps of multigrid.
    pub(super) fn invert(&mut self, shifts: &[f64], z: &mut Block, strong: usize) -> Result<()> {
        let stop = match self.setup.preconditioner.quality() {
            Quality::Exact => Stop::steps(1),
            Quality::Strong => Stop::new(INNER_TOLERANCE, strong),
            _ => Stop { tolerance: INNER_TOLERANCE, ..Stop::LOOSE },
        };
        self.iterate(shifts, z, stop)
    }

    fn iterate(&mut self, shifts: &[f64], z: &mut Block, stop: Stop) -> Result<()> {
        if stop.max_steps > 1 {
            return self.setup.preconditioner.iterate(&mut self.krylov, [shifts; 2], z, stop).map(drop);
        }
        self.setup.stats.count(|counts| counts.inner_iterations += 1);
        self.setup.preconditioner.apply(shifts, z)
    }

    /// Turns right-hand sides into directions.
    fn solve(&mut self, shifts: &[f64], z: &mut Block) -> Result<()> {
        let settings = self.setup.options.settings;
        match settings.inner_steps {
            _ if settings.metric == Metric::Euclidean => Ok(()),
            Some(steps) => self.iterate(shifts, z, Stop::steps(steps)),
            // A column of the basis costs dense work in every later round, so a wide basis repays better directions.
            None => self.invert(shifts, z, 2 + self.basis.len() / COLUMNS_PER_STEP),
        }
    }

    /// The first basis: the warm start, and the two ends of the spectrum of shifts, A⁻¹F and B⁻¹F.
    fn start(&mut self) -> Result<()> {
        let Equation { pencil, sources, .. } = self.basis.equation;
        if let Some(start) = self.setup.options.start {
            self.basis.extend(start.clone(), TIGHT)?;
        }
        let (mut smooth, mut rough) = (sources.clone(), sources.clone());
        self.solve(&vec![0.0; sources.cols()], &mut smooth)?;
        if let Some(diagonal) = &pencil.b.diagonal {
            rough.scale_rows(&diagonal.iter().map(|b| b.recip()).collect::<Vec<_>>());
        }
        self.basis.extend(Block::beside(sources.rows(), &[smooth.view(), rough.view()]), TIGHT)?;
        ensure!(
            self.basis.len() > 0,
            NotDefinite,
            "{0} must be positive definite, and xᵀ{0}x is not positive on the sources",
            pencil.b.name
        );
        Ok(())
    }

    /// Grows the basis until the estimated residual is at most `target`, which is `Converged`, or something else
    /// ends the run. A later call goes on from there.
    pub(super) fn grow(&mut self, target: f64) -> Result<(Projected, Status)> {
        let (stats, limit) =
            (self.setup.stats, self.setup.options.settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS));
        let round = round_width(self.basis.equation.sources.cols());
        if self.basis.len() == 0 {
            self.start()?;
        }
        loop {
            let projected = Projected::new(&self.basis)?;
            let residual = projected.residual;
            (self.best, self.idle) =
                if residual < 0.9 * self.best { (residual, 0) } else { (self.best, self.idle + 1) };
            let verdict = match () {
                () if residual <= target => Some(Status::Converged),
                () if self.cap_dominates(&projected)? => Some(Status::RankLimit),
                () => (self.idle > STALL).then_some(Status::Stalled),
            };
            let assessment = Assessment { cost: projected.cost(), residual, size: self.basis.len(), verdict };
            let reason = stop_reason(assessment, 0.0, limit, stats, &mut self.setup.options.monitor);
            if let Some(reason) = reason.or_else(|| (!self.has_room(round)).then_some(Status::RankLimit)) {
                return Ok((projected, reason));
            }
            let chosen = projected.select(self.width(round, target));
            let mut z = projected.residual_columns(&self.basis, &chosen, &mut self.scratch)?;
            self.solve(&picked(&projected.theta, &chosen), &mut z)?;
            let compressed = self.compress(&projected)?;
            if self.basis.extend(z, self.growth(&projected))? == 0 && !compressed {
                return Ok((projected, Status::Stalled));
            }
            stats.count(|counts| counts.iterations += 1);
            let Setup { fallback, preconditioner, .. } = self.setup;
            let expected = 100.0 * stats.counts().preconditioner_columns as f64;
            if self.idle == STALL / 3 && fallback.switch_to_factors(preconditioner, expected) {
                super::definite::check_definite(preconditioner.build_for_all_shifts()?)?;
            }
        }
    }

    /// A factor that meets the tolerance, or the best that there is.
    pub(super) fn run(&mut self) -> Result<(Measured, Status)> {
        if self.basis.equation.scale == 0.0 {
            return Ok((Measured::zero(self.setup.pencil.space.local()), Status::Converged));
        }
        let mut target = TARGET * self.tolerance();
        loop {
            let (projected, reason) = self.grow(target)?;
            let hopeful = reason == Status::Converged;
            let (measured, status) =
                self.finish(&projected, if hopeful { Status::Stalled } else { reason })?;
            if !hopeful || status != Status::Stalled || projected.residual < 1e-3 * self.tolerance() {
                return Ok((measured, status));
            }
            // The sketch was too hopeful.
            target = TARGET * projected.residual;
        }
    }

    /// Frees the workspace, whose room the result needs.
    pub(super) fn release(&mut self) {
        self.krylov.release();
        self.scratch = Block::default();
    }

    fn tolerance(&self) -> f64 {
        self.setup.options.settings.tolerance
    }

    /// The directions of the next round: fewer than `most`, if at the last round's rate those reach `target`.
    fn width(&self, most: usize, target: f64) -> usize {
        const MARGIN: f64 = 1.15;
        let [.., before, last] = self.setup.options.monitor.history[..] else { return most };
        let columns = (last.size as f64 - before.size as f64)
            * (target / last.residual).log(last.residual / before.residual);
        if columns > 0.0 && last.residual < before.residual {
            ((MARGIN * columns) as usize + 1).min(most).next_multiple_of(4).max(8)
        } else {
            most
        }
    }

    /// How far new columns may be from orthogonal. Their rounding, amplified by the square of this, meets only a
    /// correction of the residual's size, and must not blur the lowest Ritz value.
    fn growth(&self, projected: &Projected) -> f64 {
        const MARGIN: f64 = 1e-2;
        const MOST: f64 = 1e3;
        let room = (self.finest / projected.residual).min(projected.theta[0] / max_abs(&projected.theta));
        (MARGIN * room / f64::EPSILON).sqrt().clamp(TIGHT, MOST)
    }

    fn cap_dominates(&self, projected: &Projected) -> Result<bool> {
        if self.basis.len() <= self.cap {
            return Ok(false);
        }
        let residuals = projected.spectrum(self.basis.equation.scale)?.residuals;
        Ok(residuals.get(self.cap).is_some_and(|&capped| {
            capped > 2.0 * self.tolerance() && projected.residual <= CAP_DOMINATES * capped
        }))
    }

    /// Keeps the basis within a multiple of the rank, however poor the directions are.
    fn compress(&mut self, projected: &Projected) -> Result<bool> {
        if self.basis.len() < self.review_at {
            return Ok(false);
        }
        let Spectrum { coefficients, energies, .. } = projected.spectrum(self.basis.equation.scale)?;
        let least = energies.first().map_or(0.0, |first| first * DISPENSABLE * projected.residual.min(1.0));
        let needed = energies.iter().take_while(|&&energy| energy > least).count();
        self.review_at = 2 * needed + 64;
        let worthwhile = self.basis.len() >= self.review_at && needed > 0;
        if worthwhile {
            self.basis.compress(&coefficients.select(0..needed))?;
        }
        Ok(worthwhile)
    }

    /// The factor of smallest rank that meets the tolerance; else the best one, and `otherwise`.
    fn finish(&mut self, projected: &Projected, otherwise: Status) -> Result<(Measured, Status)> {
        /// The sketch is good to a tenth, so its rank for this share of the tolerance is enough.
        const SURE: f64 = 0.75;
        let Spectrum { coefficients, residuals, .. } = projected.spectrum(self.basis.equation.scale)?;
        let reachable = residuals.iter().copied().fold(f64::INFINITY, f64::min);
        let enough = (SURE * self.tolerance()).max(1.05 * reachable);
        // Where no rank beats the empty factor's residual, the whole one still has the least cost.
        let rank = residuals.iter().position(|&residual| residual <= enough).filter(|&rank| rank > 0);
        let rank = rank.unwrap_or(coefficients.cols());
        self.release();
        let mut factor = Block::default();
        self.basis.combine(&coefficients.select(0..rank.min(self.cap)), &mut factor);
        let measured = Measured::new(self.basis.equation, factor)?.trimmed(self.tolerance());
        let status = match otherwise {
            _ if measured.residual() <= self.tolerance() => Status::Converged,
            Status::Stalled if rank > self.cap => Status::RankLimit,
            Status::Stalled => measured
                .at_limit(self.basis.equation, self.setup.stats, self.basis.len())?
                .unwrap_or(otherwise),
            _ => otherwise,
        };
        Ok((measured, status))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lowrank::setup::ProblemSize;
    use crate::monitor::Stats;
    use crate::operator::Operands;
    use crate::{Inner, Request, gallery};

    #[test]
    fn measuring_a_factor_keeps_the_inner_method() {
        let (rod, f) = gallery::heat(1, 40).unwrap();
        let stats = &Stats::new();
        let pencil = Operands::new(&rod.a, None).pencil(None, stats).unwrap();
        let options = Request { inner: Inner::Minres, ..Request::default() }
            .into_options(&pencil.space, stats)
            .unwrap();
        let outcome = Setup::run(
            options,
            pencil,
            stats,
            ProblemSize { sources: 1, ..ProblemSize::default() },
            |mut setup| {
                let equation = Equation::new(setup.pencil, &f, None)?;
                let mut adaptive = Adaptive::new(&mut setup, equation, usize::MAX);
                Ok((adaptive.run()?.1, adaptive.krylov.method))
            },
        );
        assert_eq!(outcome.unwrap(), (Status::Converged, Inner::Minres));
    }
}
