//! A request, checked and sorted by the parts of a solver that read it.

use super::choices::{Engine, Metric, Step};
use super::fields::Request;
use crate::dense::Space;
use crate::monitor::{Monitor, Stats};
use crate::operator::check_input;
use crate::precond::{Hints, Preferences};
use crate::{Block, Inner, Omega, Result};

pub(crate) const DEFAULT_TOLERANCE: f64 = 1e-8;
/// The outer iterations that an eigensolver may take for each block of pairs.
pub(crate) const DEFAULT_ITERATIONS: usize = 1000;

/// The options that steer an iteration.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: Option<usize>,
    pub(crate) engine: Engine,
    pub(crate) fallback: bool,
    /// False once a factorization inside the spectrum has proved to be out of reach.
    pub(crate) may_factor: bool,
    pub(crate) inner: Inner,
    pub(crate) inner_steps: Option<usize>,
    pub(crate) metric: Metric,
    pub(crate) omega: Option<Omega>,
    pub(crate) step: Step,
    pub(crate) seed: u64,
}

pub(crate) struct Options<'a> {
    pub(crate) settings: Settings,
    pub(crate) preferences: Preferences<'a>,
    pub(crate) start: Option<&'a Block>,
    pub(crate) monitor: Monitor<'a>,
}

pub(crate) fn check_tolerance(tolerance: f64) -> Result<()> {
    ensure!(
        tolerance > 0.0 && tolerance < 1.0,
        InvalidOption,
        "the tolerance must be above 0 and below 1, not {tolerance}"
    );
    Ok(())
}

impl<'a> Request<'a> {
    /// The options for a problem whose vectors live in `space`. Collective.
    pub(crate) fn into_options(self, space: &Space, stats: &Stats) -> Result<Options<'a>> {
        let Self { max_iterations, engine, inner, inner_steps, metric, omega, step, seed, start, .. } = self;
        let tolerance = self.tolerance.unwrap_or(DEFAULT_TOLERANCE);
        check_tolerance(tolerance)?;
        omega.unwrap_or_default().check()?;
        ensure!(inner_steps != Some(0), InvalidOption, "there must be at least one inner step");
        if let Some(start) = start {
            check_input(space, start, "the start")?;
        }
        if crate::dense::is_portable() && space.is_distributed() {
            stats.note("the ranks' processors may differ, so small dense problems take a slower path that rounds alike on all");
        }
        let Self { unknowns_per_node: node_size, near_null, coordinates, .. } = self;
        Ok(Options {
            settings: Settings {
                tolerance,
                max_iterations,
                engine,
                fallback: !self.no_fallback,
                may_factor: true,
                inner,
                inner_steps,
                metric,
                omega,
                step,
                seed,
            },
            preferences: Preferences {
                kind: self.precond,
                custom: self.preconditioner,
                prepared: self.reuse,
                memory: self.memory_budget,
                kept: self.kept,
                no_fallback: self.no_fallback,
                hints: Hints {
                    node_size,
                    near_null,
                    coordinates,
                    has_other_use: self.participation || self.mass_share.is_some(),
                    ..Hints::default()
                },
            },
            start,
            monitor: Monitor::new(self.observer, space),
        })
    }
}

impl Options<'_> {
    /// The same options for one part of a solve, whose progress goes on to this monitor.
    pub(crate) fn lend(&mut self) -> Options<'_> {
        let Self { settings, start, .. } = *self;
        Options { settings, start, preferences: self.preferences.lend(), monitor: self.monitor.lend() }
    }
}
