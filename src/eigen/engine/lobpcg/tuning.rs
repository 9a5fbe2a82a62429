//! Decisions that follow the convergence: the base shift, the preconditioner, and whether inner
//! solves carry the work. They rest on counts and Ritz values, never on the clock.

use crate::dense::max_abs;
use crate::eigen::convergence::{Judge, State};
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::residuals::Residuals;
use crate::eigen::shift::{SPREAD_SHARE, WORTH_MOVING, keep_shift_below, shift_below_spectrum};
use crate::krylov::Stop;
use crate::plan::Fallback;
use crate::precond::{Expect, Quality, ShiftedPreconditioner};
use crate::request::Settings;
use crate::{Block, Metric, Result};

/// Iterations over which the rate of convergence is taken.
const RATE_SPAN: usize = 3;
/// Convergence is slow if more iterations than this are still expected.
const SLOW: f64 = 50.0;
/// Slowness is judged only after so many iterations: the first ones sort out the block.
const PATIENCE: usize = 6;
/// The lowest modes show a solid's rotations once a step moves them by less than this share of a middle value.
const SMOOTH: f64 = 1e-3;
/// How close a shift may come, relative to the value. Closer, it would be lost in the rounding of
/// a factor; an inexact solve would drown its corrections in amplified rounding much sooner.
const CLOSEST_EXACT: f64 = 1e-10;
const CLOSEST_INEXACT: f64 = 1e-6;
/// Iterations without progress, in the residual or in the cost, after which a run has stalled.
const STALL: usize = 40;
/// So many of them call for a step that does not rest on the Gram matrices.
const STUCK: usize = 5;
/// Progress is a fall of the residual's logarithm by this much, or of the cost by this share,
/// which is just above its rounding.
const LEVEL_GAIN: f64 = 0.1;
const COST_GAIN: f64 = 1e-13;
/// Forecasts take no slower rate and no finer tolerance than these, so that they stay finite.
const SLOWEST_RATE: f64 = 1e-2;
const FINEST_FORECAST: f64 = 1e-12;
/// The iterations that remain after a rebuild, however good it is.
const AFTER_REBUILD: f64 = 8.0;
/// A rebuild must be expected to repay its cost so many times, since forecasts are rough.
const PAYBACK: f64 = 2.0;
/// A value may still fall by this multiple of its last move. Each shift that proves too close multiplies that by twice as much.
const CAUTION: f64 = 4.0;
/// A forecast is trusted up to so many times the cycles behind it: the first ones often gain little.
const TRUST: f64 = 10.0;
/// An outer iteration with inner solves takes about so many cycles.
const INNER_CYCLES: f64 = 10.0;
/// Inner solves waste cycles, so they wait for this multiple of `SLOW` and of `PATIENCE`.
const LAST_RESORT: usize = 3;

pub(super) struct Tuner<'t> {
    problem: &'t Problem<'t>,
    settings: Settings,
    fallback: &'t mut Fallback,
    wanted: usize,
    /// The values of finished windows, twice each if the pencil is complex.
    earlier: &'t [f64],
    inner: Option<Stop<'static>>,
    /// The logarithm of the largest open residual, since the last change.
    levels: Vec<f64>,
    previous: Vec<f64>,
    /// How much further than it seems a value may still fall; grows when a shift proves too close.
    caution: f64,
    best_level: f64,
    best_cost: f64,
    /// The iterations since either improved.
    idle: usize,
    /// So many leading pairs have converged and lie under the shift, where a solve would pull them away.
    pub(super) passed: usize,
}

impl<'t> Tuner<'t> {
    pub(super) fn new(
        problem: &'t Problem<'t>,
        settings: Settings,
        preconditioner: &ShiftedPreconditioner<'_>,
        fallback: &'t mut Fallback,
        wanted: usize,
        earlier: &'t [f64],
    ) -> Self {
        let inner = match settings.inner_steps {
            Some(steps) => (steps > 1).then(|| Stop::steps(steps)),
            None => (preconditioner.quality() == Quality::Weak && settings.metric != Metric::Euclidean)
                .then_some(Stop::LOOSE),
        };
        Self {
            problem,
            settings,
            fallback,
            wanted,
            earlier,
            inner,
            levels: Vec::new(),
            previous: Vec::new(),
            caution: CAUTION,
            best_level: f64::INFINITY,
            best_cost: f64::INFINITY,
            idle: 0,
            passed: 0,
        }
    }

    /// How to stop the inner solves; `None` for a single step.
    pub(super) fn inner_stop(&self) -> Option<Stop<'static>> {
        self.inner
    }

    /// Whether the subspace step is stuck, and a direction is a correction in its own right.
    pub(super) fn wants_plain_step(&self, preconditioner: &ShiftedPreconditioner<'_>) -> bool {
        let solves =
            matches!(preconditioner.quality(), Quality::Exact | Quality::Strong) || self.inner.is_some();
        solves && self.settings.metric == Metric::Cost && self.idle.is_multiple_of(STUCK)
    }

    /// Notes the options that have not entered this run.
    pub(super) fn note_unused(&self, preconditioner: &ShiftedPreconditioner<'_>) {
        let (stats, settings) = (self.problem.stats, &self.settings);
        if self.inner.is_none() {
            let why = "a direction took one application of the preconditioner, and no inner solve";
            stats.unused(settings.inner != Default::default(), "the inner method", why);
            // Of the built-in preconditioners, only multigrid follows each column's own shift.
            stats.unused(settings.omega.is_some() && preconditioner.quality() != Quality::Strong, "ω", why);
        }
    }

    /// Takes in an iteration and adapts. Returns false if the run has stalled.
    pub(super) fn observe(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'_>,
        Pairs { values: theta, vectors: x }: &Pairs,
        residuals: &Residuals,
        judge: &Judge,
    ) -> Result<bool> {
        let open: Vec<usize> = (0..self.wanted).filter(|&j| judge.states[j] == State::Open).collect();
        // With no open pair, the run is waiting for its first guard.
        let open = if open.is_empty() { vec![self.wanted] } else { open };
        let level = open.iter().map(|&j| residuals.absolute(j)).fold(f64::MIN_POSITIVE, f64::max).ln();
        let cost: f64 = theta.iter().take(self.wanted + 1).sum();
        let noise = (COST_GAIN * max_abs(theta)).max(judge.zero_spread) * theta.len() as f64;
        let gained = level < self.best_level - LEVEL_GAIN || cost < self.best_cost - noise;
        if gained {
            (self.best_level, self.best_cost, self.idle) =
                (self.best_level.min(level), self.best_cost.min(cost), 0);
        }
        self.idle += 1;
        self.levels.push(level);

        let first_window = self.problem.deflation.locked() == 0;
        let mut changed = first_window && keep_shift_below(self.problem, preconditioner, theta)?;
        let settled = |j: usize| {
            self.previous.get(j).is_some_and(|old| old - theta[j] <= SMOOTH * theta[theta.len() / 2].abs())
        };
        if !changed
            && preconditioner.lacks_rotations()
            && self.levels.len() > RATE_SPAN
            && (self.levels.len() > 2 * PATIENCE || (0..theta.len().min(3)).all(settled))
        {
            changed = self.teach(preconditioner, x)?;
        }
        if let (false, [.., earlier, _, _, latest]) = (changed, &self.levels[..]) {
            let rate = ((earlier - latest) / RATE_SPAN as f64).max(SLOWEST_RATE);
            let worst = open.iter().map(|&j| judge.residuals[j]).fold(0.0, f64::max).min(1.0);
            let expected = (worst / self.settings.tolerance.max(FINEST_FORECAST)).ln().max(1.0) / rate;
            let slow = expected > SLOW;
            changed = (slow && self.switch_to_factors(preconditioner, theta.len(), expected)?)
                || self.move_shift_closer(preconditioner, theta, open[0], expected)?
                || (slow && self.levels.len() > PATIENCE && self.escalate(preconditioner, x, expected)?);
        }
        if changed {
            self.levels.clear();
        }
        self.previous = theta.to_vec();
        Ok(self.idle <= STALL)
    }

    /// Lets multigrid learn from the iterate, and returns whether it did.
    fn teach(&self, preconditioner: &mut ShiftedPreconditioner<'_>, x: &Block) -> Result<bool> {
        Ok(preconditioner.can_learn() && preconditioner.learn(&self.problem.pencil.scalars().spanning(x))?)
    }

    /// Rebuilds just under the open values, if they cluster far from the shift. Factors can go
    /// under the first open one, past those that have converged; the others stay under all.
    fn move_shift_closer(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'_>,
        theta: &[f64],
        first_open: usize,
        expected: f64,
    ) -> Result<bool> {
        let (locked, floor) = (self.problem.deflation.locked(), self.problem.floor());
        let inside = preconditioner.allows_negative() && self.inner.is_none();
        // Gradients lie under any shift that is closer.
        if preconditioner.is_frozen()
            || self.problem.deflation.has_gradients()
            || (!inside && locked > 0)
            || expected < AFTER_REBUILD + PAYBACK * self.fallback.rebuild_cost(preconditioner, theta.len())
        {
            return Ok(false);
        }
        let anchor = if inside { first_open } else { 0 };
        let (value, spread) = (theta[anchor], theta[theta.len() - 1] - theta[anchor]);
        let uncertainty = self.caution * (self.previous[anchor] - value).abs();
        let closest =
            if preconditioner.quality() == Quality::Exact { CLOSEST_EXACT } else { CLOSEST_INEXACT };
        let distance =
            (SPREAD_SHARE * spread).max(uncertainty).max(self.caution * closest * value.abs()).max(floor);
        if distance > WORTH_MOVING * (value + preconditioner.base()) {
            return Ok(false);
        }
        // The shift may pass only values that have been found.
        let under = |values: &[f64]| values.iter().filter(|&&found| found < value - distance).count();
        let copies = self.problem.pencil.copies();
        let below = under(self.earlier) + copies * under(&theta[..anchor]);
        let expected = if below == 0 { Expect::Definite } else { Expect::Negative(below) };
        if preconditioner.rebuild(distance - value, expected)? {
            self.passed = below.saturating_sub(self.earlier.len()) / copies;
        } else {
            self.caution *= 2.0 * CAUTION;
        }
        Ok(true)
    }

    /// Changes from multigrid to factors, if they would finish before the `expected` iterations.
    fn switch_to_factors(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'_>,
        width: usize,
        expected: f64,
    ) -> Result<bool> {
        let at_stake = match self.inner {
            // Multigrid has a remedy left, which may be all that it needs.
            None if preconditioner.can_learn() => {
                expected.min(SLOW) + self.fallback.rebuild_cost(preconditioner, width)
            }
            None => expected,
            Some(_) => INNER_CYCLES * expected,
        };
        let at_stake = at_stake.min(TRUST * (self.problem.stats.counts().inner_iterations as f64));
        if !self.fallback.switch_to_factors(preconditioner, at_stake * width as f64) {
            return Ok(false);
        }
        shift_below_spectrum(self.problem.pencil, preconditioner)?;
        self.inner = self.inner.filter(|_| self.settings.inner_steps.is_some());
        Ok(true)
    }

    /// The last remedies for slow convergence: a multigrid hierarchy that has learned from the
    /// iterate, and then inner solves.
    fn escalate(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'_>,
        x: &Block,
        expected: f64,
    ) -> Result<bool> {
        if preconditioner.quality() == Quality::Exact || self.settings.metric != Metric::Cost {
            return Ok(false);
        }
        if self.teach(preconditioner, x)? {
            return Ok(true);
        }
        let start_inner = self.inner.is_none()
            && self.settings.inner_steps.is_none()
            && expected > LAST_RESORT as f64 * SLOW
            && self.levels.len() > LAST_RESORT * PATIENCE;
        if start_inner {
            self.inner = Some(Stop::LOOSE);
        }
        Ok(start_inner)
    }
}
