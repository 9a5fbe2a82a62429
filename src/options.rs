//! The options that the solvers share, under the same names.

use crate::dense::Space;
use crate::graph::{Renumbering, detect_node_size};
use crate::monitor::{Monitor, Phase, Stats};
use crate::operator::{Pencil, check_input};
use crate::precond::Preferences;
use crate::{Block, Inner, Omega, Operator, Result, memory};
use std::rc::Rc;

/// Renumbered matrices are a luxury, and may take only this share of the memory.
const COPY_SHARE: f64 = 0.12;
/// Fewer rows than this stay in cache in any order.
const CACHED: usize = 10_000;

/// How a solver moves along its search directions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The best point in the span of the iterate, the directions and earlier ones. It is never
    /// worse than a line search, and much faster.
    #[default]
    Subspace,
    /// The paper's step: a line search along the direction, and a retraction.
    LineSearch,
}

/// The Riemannian metric.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Metric {
    /// The cost's Hessian, plus ω times the rest of the Lagrangian's: the paper's Case I.
    #[default]
    Cost,
    /// The constraint's Hessian, plus ω times the cost's: the paper's Case II.
    Constraint,
    /// The Euclidean metric, which ignores the problem: for comparison.
    Euclidean,
}

/// The options that steer an iteration.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: Option<usize>,
    pub(crate) inner: Inner,
    pub(crate) inner_steps: Option<usize>,
    pub(crate) metric: Metric,
    pub(crate) omega: Option<Omega>,
    pub(crate) step: Step,
    pub(crate) seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerance: 1e-8,
            max_iterations: None,
            inner: Inner::default(),
            inner_steps: None,
            metric: Metric::default(),
            omega: None,
            step: Step::default(),
            seed: 0,
        }
    }
}

type NewPencil<'a> = fn(
    (&'static str, &'a dyn Operator),
    Option<(&'static str, &'a dyn Operator)>,
    Option<&Space>,
    Rc<Stats>,
) -> Result<Pencil<'a>>;

pub(crate) struct Options<'a> {
    pub(crate) a: &'a dyn Operator,
    pub(crate) b: Option<&'a dyn Operator>,
    /// What messages call `b`.
    pub(crate) mass_name: &'static str,
    pub(crate) space: Option<Space>,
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

impl<'a> Options<'a> {
    pub(crate) fn new(a: &'a dyn Operator) -> Self {
        Self {
            a,
            b: None,
            mass_name: "B",
            space: None,
            settings: Settings::default(),
            preferences: Preferences::default(),
            start: None,
            monitor: Monitor::default(),
        }
    }

    /// The same options for one part of a solve, whose progress goes on in this monitor.
    pub(crate) fn lend(&mut self) -> Options<'_> {
        let Self { a, b, mass_name, settings, start, .. } = *self;
        let Preferences { kind, custom, memory, hints, .. } = self.preferences;
        let preferences =
            Preferences { kind, custom, memory, hints, prepared: self.preferences.prepared.as_deref_mut() };
        Options {
            a,
            b,
            mass_name,
            space: self.space.clone(),
            settings,
            preferences,
            start,
            monitor: self.monitor.lend(),
        }
    }

    /// Checks the options and the operators, which must be real.
    pub(crate) fn pencil(&mut self) -> Result<Pencil<'a>> {
        self.pencil_by(Pencil::named)
    }

    /// The same, where both may be complex.
    pub(crate) fn pencil_of_any_field(&mut self) -> Result<Pencil<'a>> {
        self.pencil_by(Pencil::of_any_field)
    }

    /// A numbering that keeps passes over the matrices in cache, if the user's does not and memory allows.
    pub(crate) fn renumbering(&self, pencil: &Pencil<'_>) -> Result<Option<Renumbering>> {
        let preferences = &self.preferences;
        let size = preferences.hints.check(&pencil.space)?;
        // A given preconditioner is in the user's numbering.
        let free = preferences.custom.is_none() && preferences.prepared.is_none() && !pencil.b.is_free();
        let Some(a) = pencil.a.csr().filter(|a| free && a.rows() >= CACHED && !pencil.space.is_distributed())
        else {
            return Ok(None);
        };
        // A complex number's two parts stay together.
        let node_size = |a| {
            Some(size.unwrap_or_else(|| detect_node_size(a)))
                .filter(|size| size % pencil.copies() == 0)
                .unwrap_or(2)
        };
        let found = pencil.stats.time(Phase::Setup, || Renumbering::new(a, node_size(a)));
        Ok(found.filter(|renumbering| {
            renumbering.bytes(a, pencil.b.csr()) <= COPY_SHARE * memory::budget(preferences.memory)
        }))
    }

    fn pencil_by(&mut self, new: NewPencil<'a>) -> Result<Pencil<'a>> {
        check_tolerance(self.settings.tolerance)?;
        self.settings.omega.unwrap_or_default().check()?;
        ensure!(self.settings.inner_steps != Some(0), InvalidOption, "there must be at least one inner step");
        let pencil = new(
            ("A", self.a),
            self.b.map(|b| (self.mass_name, b)),
            self.space.as_ref(),
            Rc::new(Stats::new()),
        )?;
        if let Some(start) = self.start {
            check_input(&pencil.space, start, "the start")?;
        }
        if crate::dense::is_portable() && pencil.space.is_distributed() {
            pencil.stats.note("the ranks' processors may differ, so small dense problems take a slower path that rounds alike on all");
        }
        self.monitor.ranks = Some(pencil.space.clone());
        Ok(pencil)
    }
}

/// The builder methods for [`Options`], on a type that has them in its field `options`.
macro_rules! shared_options {
    () => {
        /// The mass matrix; the identity by default, which costs nothing.
        pub fn mass(mut self, b: &'a dyn $crate::Operator) -> Self {
            self.options.b = Some(b);
            self
        }

        /// The relative residual to reach; 1e-8 by default.
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.options.settings.tolerance = tolerance;
            self
        }

        /// The most outer iterations.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.options.settings.max_iterations = Some(iterations);
            self
        }

        /// A built-in preconditioner, instead of the automatic choice.
        pub fn precond(mut self, kind: $crate::Precond) -> Self {
            self.options.preferences.kind = kind;
            self
        }

        /// The caller's own preconditioner, instead of any built-in one.
        pub fn preconditioner(mut self, own: &'a dyn $crate::Preconditioner) -> Self {
            self.options.preferences.custom = Some(own);
            self
        }

        /// A preconditioner that [`prepare`](Self::prepare) built earlier, instead of any other.
        pub fn reuse(mut self, prepared: &'a mut $crate::Prepared) -> Self {
            self.options.preferences.prepared = Some(prepared);
            self
        }

        /// The bytes that the solve may allocate; by default, what the system has free.
        pub fn memory_budget(mut self, bytes: u64) -> Self {
            self.options.preferences.memory = Some(bytes);
            self
        }

        /// For multigrid: how many consecutive unknowns belong to one node. By default this is
        /// found from the pattern.
        pub fn unknowns_per_node(mut self, count: usize) -> Self {
            self.options.preferences.hints.node_size = Some(count);
            self
        }

        /// For multigrid: vectors of low energy, such as rigid-body motions, as columns.
        pub fn near_null(mut self, vectors: &'a $crate::Block) -> Self {
            self.options.preferences.hints.near_null = Some(vectors);
            self
        }

        /// For multigrid: the nodes' coordinates, one row each, from which it makes rigid-body
        /// motions.
        pub fn coordinates(mut self, points: &'a $crate::Block) -> Self {
            self.options.preferences.hints.coordinates = Some(points);
            self
        }

        /// The Krylov method of the inner solves; CG by default.
        pub fn inner(mut self, method: $crate::Inner) -> Self {
            self.options.settings.inner = method;
            self
        }

        /// A fixed number of inner steps. By default it follows from the preconditioner's cost.
        pub fn inner_steps(mut self, steps: usize) -> Self {
            self.options.settings.inner_steps = Some(steps);
            self
        }

        /// The metric; [`Metric::Cost`](crate::Metric::Cost) by default.
        pub fn metric(mut self, metric: $crate::Metric) -> Self {
            self.options.settings.metric = metric;
            self
        }

        /// The rule for the metric's weight ω.
        pub fn omega(mut self, rule: $crate::Omega) -> Self {
            self.options.settings.omega = Some(rule);
            self
        }

        /// The kind of step; [`Step::Subspace`](crate::Step::Subspace) by default.
        pub fn step(mut self, step: $crate::Step) -> Self {
            self.options.settings.step = step;
            self
        }

        /// A warm start, such as an earlier result. Any number of columns will do.
        pub fn start(mut self, block: &'a $crate::Block) -> Self {
            self.options.start = Some(block);
            self
        }

        /// The seed of all random choices; 0 by default. A seed gives the same bits on any number
        /// of threads.
        pub fn seed(mut self, seed: u64) -> Self {
            self.options.settings.seed = seed;
            self
        }

        /// Calls `observer` at each iteration. If it returns `Break`, the run ends with the best
        /// result so far and [`Status::Interrupted`](crate::Status::Interrupted).
        pub fn observer(
            mut self,
            observer: impl FnMut(&$crate::Progress) -> std::ops::ControlFlow<()> + 'a,
        ) -> Self {
            self.options.monitor.observer = Some(Box::new(observer));
            self
        }

        /// Solves with the rows spread over ranks. Operators and blocks then hold each rank's own
        /// rows, and every rank makes the same calls. Matrices made by a cluster imply this.
        #[cfg(feature = "mpi")]
        pub fn across(mut self, rows: &$crate::distributed::Rows) -> Self {
            self.options.space = Some(rows.space.clone());
            self
        }
    };
}

/// The builder methods of a small solver with the fields `tolerance`, `max_iterations` and
/// `monitor`; `$measure` says what the tolerance bounds.
macro_rules! iteration_options {
    ($measure:literal) => {
        #[doc = concat!("The bound on ", $measure, "; 1e-8 by default.")]
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.tolerance = tolerance;
            self
        }

        /// The most iterations.
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.max_iterations = iterations;
            self
        }

        /// Calls `observer` at each iteration. If it returns `Break`, the run ends with
        /// [`Status::Interrupted`](crate::Status::Interrupted).
        pub fn observer(
            mut self,
            observer: impl FnMut(&$crate::Progress) -> std::ops::ControlFlow<()> + 'a,
        ) -> Self {
            self.monitor.observer = Some(Box::new(observer));
            self
        }
    };
}
