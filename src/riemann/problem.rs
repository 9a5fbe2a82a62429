//! A user's own problem, and steepest descent on it.

use super::Solution;
use crate::dense::Space;
use crate::descent::{Assessment, Direction, Model, Omega, descend, verdict};
use crate::krylov::{Krylov, Stop, System};
use crate::monitor::{Monitor, Stats};
use crate::operator::{check_callback, check_input};
use crate::request::check_tolerance;
use crate::{Block, Inner, Metric, Result};

/// A difference of costs below this share of the cost is mostly rounding.
const RESOLVABLE: f64 = 1e-11;
/// A tangent gradient this small, relative to the whole one, is the rounding of the projection.
const ROUNDING: f64 = 32.0 * f64::EPSILON;

/// Minimize f(x) on a manifold h(x) = 0. Points and tangent vectors are blocks of one shape.
///
/// The defaults describe an unconstrained problem.
pub trait Problem {
    /// f(x).
    fn cost(&self, x: &Block) -> f64;

    /// The Euclidean gradient of f.
    fn gradient(&self, x: &Block) -> Block;

    /// The Euclidean Hessian of f, applied to `z`.
    fn cost_hessian(&self, x: &Block, z: &Block) -> Block;

    /// The Hessian of −⟨λ, h(x)⟩ applied to `z`, with λ held at its least-squares estimate at `x`.
    fn constraint_hessian(&self, _x: &Block, z: &Block) -> Block {
        Block::zeros(z.rows(), z.cols())
    }

    /// The Euclidean-orthogonal projection of `v` on the tangent space at `x`.
    fn project(&self, _x: &Block, v: &Block) -> Block {
        v.clone()
    }

    /// The point of the manifold that the tangent vector `z` leads to from `x`.
    fn retract(&self, x: &Block, z: &Block) -> Block {
        x.plus(1.0, z)
    }

    /// A symmetric, positive definite approximation of the metric's inverse, applied to `r`. It
    /// speeds up the inner solves, and does not change the direction.
    fn precondition(&self, _x: &Block, r: &Block) -> Block {
        r.clone()
    }
}

/// A problem at one point, whose answers are checked.
#[derive(Clone, Copy)]
pub(super) struct At<'a> {
    pub(super) problem: &'a dyn Problem,
    pub(super) space: &'a Space,
    pub(super) x: &'a Block,
}

impl At<'_> {
    fn checked(&self, block: Block, method: &str) -> Result<Block> {
        check_callback(self.space, &block, self.x.cols(), &format!("the problem's `{method}`"))
            .map(|()| block)
    }

    pub(super) fn cost(&self) -> Result<f64> {
        let cost = self.problem.cost(self.x);
        ensure!(cost.is_finite(), NotFinite, "the problem's `cost` returned {cost}");
        Ok(cost)
    }

    pub(super) fn gradient(&self) -> Result<Block> {
        self.checked(self.problem.gradient(self.x), "gradient")
    }

    pub(super) fn project(&self, v: &Block) -> Result<Block> {
        self.checked(self.problem.project(self.x, v), "project")
    }

    /// `None` if the retraction has no finite point there.
    pub(super) fn retract(&self, step: f64, z: &Block) -> Result<Option<Block>> {
        let moved = self.problem.retract(self.x, &z.clone().scaled(step));
        moved.is_finite().then(|| self.checked(moved, "retract")).transpose()
    }

    /// The regularized Lagrangian's Hessian, with the weights ω₁ and ω₂, applied to `z`.
    pub(super) fn hessian(&self, (of_cost, of_constraint): (f64, f64), z: &Block) -> Result<Block> {
        let mut image = Block::zeros(z.rows(), z.cols());
        if of_cost != 0.0 {
            image.add_scaled(of_cost, &self.checked(self.problem.cost_hessian(self.x, z), "cost_hessian")?);
        }
        if of_constraint != 0.0 {
            image.add_scaled(
                of_constraint,
                &self.checked(self.problem.constraint_hessian(self.x, z), "constraint_hessian")?,
            );
        }
        Ok(image)
    }
}

/// Riemannian steepest descent in the metric of the regularized Lagrangian.
///
/// ```
/// use riemsolve::Block;
/// use riemsolve::riemann::{Descent, Problem};
///
/// /// The nearest point to (3, 4) on the unit circle.
/// struct Nearest;
///
/// fn dot(x: &Block, y: &Block) -> f64 {
///     x.as_slice().iter().zip(y.as_slice()).map(|(x, y)| x * y).sum()
/// }
///
/// impl Problem for Nearest {
///     fn cost(&self, x: &Block) -> f64 {
///         0.5 * dot(&self.gradient(x), &self.gradient(x))
///     }
///     fn gradient(&self, x: &Block) -> Block {
///         Block::from_fn(2, 1, |i, _| x[(i, 0)] - [3.0, 4.0][i])
///     }
///     fn cost_hessian(&self, _: &Block, z: &Block) -> Block {
///         z.clone()
///     }
///     fn constraint_hessian(&self, x: &Block, z: &Block) -> Block {
///         Block::from_fn(2, 1, |i, _| -dot(x, &self.gradient(x)) * z[(i, 0)])
///     }
///     fn project(&self, x: &Block, v: &Block) -> Block {
///         Block::from_fn(2, 1, |i, _| v[(i, 0)] - dot(x, v) * x[(i, 0)])
///     }
///     fn retract(&self, x: &Block, z: &Block) -> Block {
///         Block::from_fn(2, 1, |i, _| (x[(i, 0)] + z[(i, 0)]) / (1.0 + dot(z, z)).sqrt())
///     }
/// }
///
/// let nearest = Descent::new(&Nearest).solve(&Block::from_row_major(2, 1, &[1.0, 0.0])?)?;
/// assert!((nearest.point[(1, 0)] - 0.8).abs() < 1e-8);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Descent<'a> {
    problem: &'a dyn Problem,
    metric: Metric,
    weights: Option<(f64, f64)>,
    omega: Omega,
    max_norm: f64,
    inner: Inner,
    pub(super) tolerance: f64,
    pub(super) max_iterations: usize,
    pub(super) monitor: Monitor<'a>,
}

impl<'a> Descent<'a> {
    /// Descent on `problem`, in Case I with the adaptive ω rule.
    pub fn new(problem: &'a dyn Problem) -> Self {
        Self {
            problem,
            metric: Metric::Cost,
            weights: None,
            omega: Omega::Adaptive,
            max_norm: f64::INFINITY,
            inner: Inner::Cg,
            tolerance: 1e-8,
            max_iterations: 1000,
            monitor: Monitor::default(),
        }
    }

    iteration_options!(
        "the norm of the gradient's tangent part, relative to the whole gradient here or at the start"
    );

    /// [`Metric::Cost`] is (ω₁, ω₂) = (1, ω), for a convex cost; [`Metric::Constraint`] is (ω, 1),
    /// for a concave one.
    pub fn metric(mut self, metric: Metric) -> Self {
        self.metric = metric;
        self
    }

    /// The rule for ω.
    pub fn omega(mut self, rule: Omega) -> Self {
        self.omega = rule;
        self
    }

    /// Constant weights ω₁ and ω₂ in [0, 1], instead of a metric and a rule.
    pub fn weights(mut self, of_cost: f64, of_constraint: f64) -> Self {
        self.weights = Some((of_cost, of_constraint));
        self
    }

    /// Shortens any direction whose Euclidean norm is above `cap`.
    pub fn max_direction_norm(mut self, cap: f64) -> Self {
        self.max_norm = cap;
        self
    }

    /// The Krylov method that computes directions.
    pub fn inner(mut self, method: Inner) -> Self {
        self.inner = method;
        self
    }

    /// Descends from `start`, which must be on the manifold.
    pub fn solve(mut self, start: &Block) -> Result<Solution> {
        check_tolerance(self.tolerance)?;
        self.omega.check()?;
        ensure!(
            self.max_norm > 0.0,
            InvalidOption,
            "the cap on a direction's norm must be positive, not {}",
            self.max_norm
        );
        let in_range = self.weights.is_none_or(|(a, b)| (0.0..=1.0).contains(&a) && (0.0..=1.0).contains(&b));
        ensure!(in_range, InvalidOption, "the weights ω₁ and ω₂ must be between 0 and 1");
        let (space, stats) = (Space::serial(start.rows()), Stats::new());
        check_input(&space, start, "the start")?;
        ensure!(!start.as_slice().is_empty(), Shape, "the start has no entries");
        let rule = if self.weights.is_some() || self.metric == Metric::Euclidean {
            Omega::Fixed(0.0)
        } else {
            self.omega
        };
        let mut monitor = std::mem::take(&mut self.monitor);
        let mut iterate = Iterate {
            options: &self,
            space,
            stats: &stats,
            krylov: Krylov::new(self.inner),
            x: start.clone(),
            cost: 0.0,
            gradient: Block::default(),
            scale: 0.0,
            z: Block::default(),
            trial: Block::default(),
        };
        let status = descend(&mut iterate, rule, self.max_iterations, &stats, &mut monitor)?;
        Ok(Solution::new(iterate.x, status, monitor, &stats))
    }
}

struct Iterate<'a> {
    options: &'a Descent<'a>,
    space: Space,
    stats: &'a Stats,
    krylov: Krylov,
    x: Block,
    cost: f64,
    /// The tangent part of the gradient, and the norm of the whole one at the start.
    gradient: Block,
    scale: f64,
    z: Block,
    trial: Block,
}

impl Model for Iterate<'_> {
    fn assess(&mut self) -> Result<Assessment> {
        let at = At { problem: self.options.problem, space: &self.space, x: &self.x };
        let whole = at.gradient()?;
        (self.cost, self.gradient) = (at.cost()?, at.project(&whole)?);
        let size = self.space.norm(&whole);
        self.scale = if self.scale == 0.0 { size } else { self.scale };
        let residual = self.space.norm(&self.gradient) / size.max(self.scale).max(f64::MIN_POSITIVE);
        Ok(Assessment {
            cost: self.cost,
            residual,
            size: self.x.cols(),
            verdict: verdict(residual, self.options.tolerance, ROUNDING),
        })
    }

    fn find_direction(&mut self, omega: f64) -> Result<Direction> {
        let weights = self.options.weights.or(match self.options.metric {
            Metric::Cost => Some((1.0, omega)),
            Metric::Constraint => Some((omega, 1.0)),
            Metric::Euclidean => None,
        });
        let at = At { problem: self.options.problem, space: &self.space, x: &self.x };
        self.z = self.gradient.clone().scaled(-1.0);
        let apply = &mut |z: &Block, image: &mut Block| {
            *image = weights.map_or_else(|| Ok(z.clone()), |weights| at.hessian(weights, z))?;
            Ok(at.space.column_dots(z, image))
        };
        let precondition = &mut |residual: &mut Block, out: &mut Block| {
            *residual = at.project(residual)?;
            at.project(&at.checked(at.problem.precondition(at.x, residual), "precondition")?)
                .map(|solved| *out = solved)
        };
        let outcome = self.krylov.solve(
            System { space: at.space, coupled: true, apply, precondition },
            &mut self.z,
            Stop::TIGHT,
        )?;
        self.stats.count(|counts| counts.inner_iterations += outcome.steps);
        if omega == 0.0 && self.space.dot(&self.gradient, &self.z) >= 0.0 {
            // Even the safest metric is indefinite here, and MINRES went uphill in it.
            self.z = self.gradient.clone().scaled(-1.0);
        }
        self.z.scale((self.options.max_norm / self.space.norm(&self.z)).min(1.0));
        Ok(Direction { slope: self.space.dot(&self.gradient, &self.z), indefinite: outcome.indefinite[0] })
    }

    fn change(&mut self, step: f64) -> Result<f64> {
        let at = At { problem: self.options.problem, space: &self.space, x: &self.x };
        let Some(trial) = at.retract(step, &self.z)?.filter(|trial| *trial != self.x) else {
            return Ok(f64::INFINITY);
        };
        self.trial = trial;
        let difference = at.problem.cost(&self.trial) - self.cost;
        if difference.abs() > RESOLVABLE * self.cost.abs() || difference.is_nan() {
            return Ok(difference);
        }
        // The trapezoid rule on the slopes still resolves what the costs cannot.
        let there = At { x: &self.trial, ..at };
        let slopes = there.project(&there.gradient()?)?.plus(1.0, &self.gradient);
        Ok(0.5 * step * self.space.dot(&slopes, &self.z))
    }

    fn advance(&mut self, _: f64) -> Result<()> {
        std::mem::swap(&mut self.x, &mut self.trial);
        Ok(())
    }
}
