//! Decisions that follow the convergence: the base shift, the preconditioner, and whether inner
//! solves carry the work. They rest on counts and Ritz values, never on the clock.

use super::convergence::{Monitor, State};
use super::run::Run;
use super::survey::Survey;
use crate::krylov::Stop;
use crate::operator::Pencil;
use crate::precond::{Expect, Quality, ShiftedPreconditioner};
use crate::small::{inverse_root, max_abs};
use crate::{Block, Metric, Result};

/// Shifts, in the pencil's unit, for a matrix that is singular or nearly so.
const NUDGES: [f64; 2] = [1e-9, 1e-5];
const MAX_DOUBLINGS: usize = 40;
/// Iterations over which the rate of convergence is taken.
const RATE_SPAN: usize = 3;
/// Convergence is slow if more iterations than this are still expected.
const SLOW: f64 = 50.0;
/// Slowness is judged only after so many iterations: the first ones sort out the block.
const PATIENCE: usize = 6;
/// A shift moves closer only if that cuts its distance from the open values to this share.
const WORTH_MOVING: f64 = 0.2;
/// A shift keeps this share of the block's spread from the lowest open value.
const SPREAD_SHARE: f64 = 0.3;
/// How close a shift may come, relative to the value. Closer, it would be lost in the rounding of
/// a factor; an inexact solve would drown its corrections in amplified rounding much sooner.
const CLOSEST_EXACT: f64 = 1e-10;
const CLOSEST_INEXACT: f64 = 1e-6;
/// Iterations without progress, in the residual or in the cost, after which a run has stalled.
const STALL: usize = 40;

/// Gershgorin's bound on −λ_min; a true bound only for diagonal B.
fn gershgorin_shift(pencil: &Pencil<'_>) -> Option<f64> {
    let (a, mass) = (pencil.a.csr()?, pencil.b.diagonal.as_ref()?);
    let scale = a.pattern.extend(mass.iter().map(|&b| inverse_root(b)).collect(), 1);
    let radius = |i: usize| {
        scale[i]
            * a.row(i).map(|(j, value)| if j == i { -value } else { value.abs() } * scale[j]).sum::<f64>()
    };
    Some(pencil.space.largest(a.per_row(radius)))
}

/// Builds the preconditioner on a shift σ that makes A + σB definite, as far as can be told
/// before any Ritz value is known. σ is 0 for a definite A.
pub(super) fn shift_below_spectrum(
    pencil: &Pencil<'_>,
    preconditioner: &mut ShiftedPreconditioner<'_>,
    unit: f64,
) -> Result<()> {
    let space = &pencil.space;
    let lowest_diagonal =
        pencil.a.diagonal.as_ref().map_or(1.0, |diagonal| space.smallest(diagonal.iter().copied()));
    let hollow = |a: &crate::operator::Csr, diagonal: &[f64]| {
        space.any((0..a.rows()).any(|i| diagonal[i] == 0.0 && a.row(i).next().is_some()))
    };
    let indefinite = lowest_diagonal < 0.0
        || pencil.a.csr().zip(pencil.a.diagonal.as_ref()).is_some_and(|(a, diagonal)| hollow(a, diagonal));
    if !indefinite {
        if preconditioner.rebuild(0.0, Expect::Definite)? {
            return Ok(());
        }
        for nudge in NUDGES {
            if preconditioner.rebuild(nudge * unit, Expect::Semidefinite)? {
                return Ok(());
            }
        }
    }
    let mut shift = gershgorin_shift(pencil).unwrap_or(pencil.a.norm / pencil.b.norm).max(NUDGES[1] * unit)
        * (1.0 + 1e-6);
    for _ in 0..MAX_DOUBLINGS {
        if preconditioner.rebuild(shift, Expect::Semidefinite)? {
            return Ok(());
        }
        shift *= 2.0;
    }
    Err(super::start::not_definite())
}

/// Moves the shift down if a Ritz value shows it inside the spectrum. Returns whether it did.
pub(super) fn keep_shift_below(run: &mut Run<'_>, theta: &[f64]) -> Result<bool> {
    let floor = run.floor();
    let preconditioner = &mut run.directions.preconditioner;
    let (overshoot, spread) = (-(theta[0] + preconditioner.base()), theta[theta.len() - 1] - theta[0]);
    if preconditioner.quality() == Quality::Exact || overshoot <= floor.max(0.1 * SPREAD_SHARE * spread) {
        return Ok(false);
    }
    preconditioner.rebuild(-theta[0] + overshoot.max(SPREAD_SHARE * spread), Expect::Definite)
}

pub(super) struct Tuner {
    wanted: usize,
    inner: Option<Stop>,
    /// The logarithm of the largest open residual, since the last change.
    levels: Vec<f64>,
    previous: Vec<f64>,
    /// How much further than it seems a value may still fall; grows when a shift proves too close.
    caution: f64,
    /// The best level and cost so far, and the iterations since either improved.
    best: (f64, f64),
    idle: usize,
}

impl Tuner {
    pub(super) fn new(run: &Run<'_>, wanted: usize) -> Self {
        let inner = match run.options.inner_steps {
            Some(steps) => (steps > 1).then(|| Stop::steps(steps)),
            None => (run.directions.preconditioner.quality() == Quality::Weak
                && run.options.metric != Metric::Euclidean)
                .then_some(Stop::LOOSE),
        };
        Self {
            wanted,
            inner,
            levels: Vec::new(),
            previous: Vec::new(),
            caution: 4.0,
            best: (f64::INFINITY, f64::INFINITY),
            idle: 0,
        }
    }

    /// How to stop the inner solves; `None` for a single step.
    pub(super) fn inner_stop(&self) -> Option<Stop> {
        self.inner
    }

    /// Takes in an iteration and adapts. Returns false if the run has stalled.
    pub(super) fn observe(
        &mut self,
        run: &mut Run<'_>,
        x: &Block,
        theta: &[f64],
        survey: &Survey,
        monitor: &Monitor,
    ) -> Result<bool> {
        let open: Vec<usize> = (0..self.wanted).filter(|&j| monitor.states[j] == State::Open).collect();
        // With no open pair, the run is waiting for its first guard.
        let open = if open.is_empty() { vec![self.wanted] } else { open };
        let level = open.iter().map(|&j| survey.absolute(j)).fold(f64::MIN_POSITIVE, f64::max).ln();
        let cost: f64 = theta.iter().take(self.wanted + 1).sum();
        let gained =
            level < self.best.0 - 0.1 || cost < self.best.1 - 1e-13 * max_abs(theta) * theta.len() as f64;
        if gained {
            (self.best, self.idle) = ((self.best.0.min(level), self.best.1.min(cost)), 0);
        }
        self.idle += 1;
        self.levels.push(level);

        let first_window = run.deflation.locked() == 0;
        let mut changed = first_window && keep_shift_below(run, theta)?;
        if let (false, [.., earlier, _, _, latest]) = (changed, &self.levels[..]) {
            let rate = ((earlier - latest) / RATE_SPAN as f64).max(1e-2);
            let worst = open.iter().map(|&j| monitor.residuals[j]).fold(0.0, f64::max).min(1.0);
            let expected = (worst / run.options.tolerance.max(1e-12)).ln().max(1.0) / rate;
            let slow = expected > SLOW;
            changed = (slow && self.switch_to_factors(run, theta.len(), expected)?)
                || self.move_shift_closer(run, theta, open[0], expected)?
                || (slow && self.levels.len() > PATIENCE && self.escalate(run, x, expected)?);
        }
        if changed {
            self.levels.clear();
        }
        self.previous = theta.to_vec();
        Ok(self.idle <= STALL)
    }

    /// Rebuilds just under the open values, if they cluster far from the shift. Factors can go
    /// under the first open one, past those that have converged; the others stay under all.
    fn move_shift_closer(
        &mut self,
        run: &mut Run<'_>,
        theta: &[f64],
        first_open: usize,
        expected: f64,
    ) -> Result<bool> {
        let (locked, floor) = (run.deflation.locked(), run.floor());
        let preconditioner = &mut run.directions.preconditioner;
        let inside = preconditioner.allows_negative() && self.inner.is_none();
        if (!inside && locked > 0)
            || expected < 8.0 + 2.0 * run.fallback.rebuild_cost(preconditioner, theta.len())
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
        let expected =
            if locked + anchor == 0 { Expect::Definite } else { Expect::Negative(locked + anchor) };
        if !preconditioner.rebuild(distance - value, expected)? {
            self.caution *= 8.0;
        }
        Ok(true)
    }

    /// Changes from multigrid to factors, if they would finish before the `expected` iterations.
    fn switch_to_factors(&mut self, run: &mut Run<'_>, width: usize, expected: f64) -> Result<bool> {
        let preconditioner = &mut run.directions.preconditioner;
        let at_stake = match self.inner {
            // Multigrid has a remedy left, which may be all that it needs.
            None if preconditioner.can_learn() => {
                expected.min(SLOW) + run.fallback.rebuild_cost(preconditioner, width)
            }
            None => expected,
            Some(_) => 10.0 * expected,
        };
        if !run.fallback.switch_to_factors(preconditioner, at_stake * width as f64) {
            return Ok(false);
        }
        shift_below_spectrum(run.pencil, preconditioner, run.unit)?;
        self.inner = self.inner.filter(|_| run.options.inner_steps.is_some());
        Ok(true)
    }

    /// The last remedies for slow convergence: a multigrid hierarchy that has learned from the
    /// iterate, and then inner solves.
    fn escalate(&mut self, run: &mut Run<'_>, x: &Block, expected: f64) -> Result<bool> {
        let preconditioner = &mut run.directions.preconditioner;
        if preconditioner.quality() == Quality::Exact || run.options.metric != Metric::Cost {
            return Ok(false);
        }
        if preconditioner.learn(x)? {
            return Ok(true);
        }
        let start_inner = self.inner.is_none()
            && run.options.inner_steps.is_none()
            && expected > 3.0 * SLOW
            && self.levels.len() > 3 * PATIENCE;
        if start_inner {
            self.inner = Some(Stop::LOOSE);
        }
        Ok(start_inner)
    }
}
