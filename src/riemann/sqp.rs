//! Feasibly projected sequential quadratic programming (Wright and Tenny, 2004): descent in the
//! Lagrangian's full Hessian, with a projection on the constraints as the retraction.

use super::{Descent, Problem, Solution};
use crate::dense::{Small, Space};
use crate::monitor::Monitor;
use crate::operator::check_callback;
use crate::{Block, Error, Result};
use std::cell::{Ref, RefCell};

const MAX_PROJECTION_STEPS: usize = 100;
/// A projection has converged once its step is below this share of the point; being quadratically
/// convergent, it is then exact to rounding.
const FEASIBLE: f64 = 1e-11;

/// Minimize f(x) subject to h(x) = 0, with n unknowns and p constraints.
pub trait Constrained {
    /// f(x).
    fn cost(&self, x: &[f64]) -> f64;

    /// The gradient of f.
    fn gradient(&self, x: &[f64]) -> Vec<f64>;

    /// h(x).
    fn constraints(&self, x: &[f64]) -> Vec<f64>;

    /// The n × p matrix whose columns are the gradients of the constraints. It must have full rank.
    fn jacobian(&self, x: &[f64]) -> Block;

    /// The Hessian in x of f(x) − ⟨`multipliers`, h(x)⟩, applied to `z`.
    fn lagrangian_hessian(&self, x: &[f64], multipliers: &[f64], z: &[f64]) -> Vec<f64>;
}

/// Feasibly projected SQP with least-squares multipliers. Every iterate is feasible, and
/// convergence is quadratic near a minimum.
#[must_use]
pub struct Sqp<'a> {
    problem: &'a dyn Constrained,
    tolerance: f64,
    max_iterations: usize,
    monitor: Monitor<'a>,
}

impl<'a> Sqp<'a> {
    /// SQP on `problem`.
    pub fn new(problem: &'a dyn Constrained) -> Self {
        Self { problem, tolerance: 1e-8, max_iterations: 200, monitor: Monitor::default() }
    }

    iteration_options!("the norm of the Lagrangian's gradient, relative to the cost's here or at the start");

    /// Solves from `start`, which is first projected on the constraints.
    pub fn solve(self, start: &[f64]) -> Result<Solution> {
        let manifold =
            Manifold { problem: self.problem, frame: RefCell::default(), failure: RefCell::default() };
        let start = manifold.restore(column(start))?;
        let start = start
            .ok_or_else(|| error!(InvalidOption, "the start could not be projected on the constraints"))?;
        let mut descent = Descent::new(&manifold).weights(1.0, 1.0);
        (descent.tolerance, descent.max_iterations) = (self.tolerance, self.max_iterations);
        let mut observer = self.monitor.observer;
        let solved = descent
            .observer(|progress| {
                observer.as_mut().map_or(std::ops::ControlFlow::Continue(()), |observer| observer(progress))
            })
            .solve(&start);
        let mut solution = manifold.failure.take().map_or(solved, Err)?;
        solution.multipliers = manifold.frame(&solution.point)?.multipliers.clone();
        Ok(solution)
    }
}

fn column(values: &[f64]) -> Block {
    Block::copied(values.len(), 1, values)
}

/// The constraints' gradients J at one point, as J = Q R with Q orthonormal.
#[derive(Default)]
struct Frame {
    x: Block,
    q: Block,
    inverse_r: Small,
    multipliers: Vec<f64>,
}

/// The feasible set as a [`Problem`].
struct Manifold<'a> {
    problem: &'a dyn Constrained,
    /// That of the last point asked for.
    frame: RefCell<Frame>,
    /// The cause behind a NaN that was handed to the descent.
    failure: RefCell<Option<Error>>,
}

impl Manifold<'_> {
    fn frame(&self, x: &Block) -> Result<Ref<'_, Frame>> {
        if self.frame.borrow().x != *x {
            let (space, jacobian, gradient) =
                (Space::serial(x.rows()), self.problem.jacobian(x.as_slice()), self.gradient(x));
            check_callback(&space, &gradient, 1, "the problem's `gradient`")?;
            check_callback(
                &space,
                &jacobian,
                self.problem.constraints(x.as_slice()).len(),
                "the problem's `jacobian`",
            )?;
            let q = space.orthonormal_basis(&jacobian)?;
            ensure!(
                q.cols() == jacobian.cols(),
                Singular,
                "the gradients of the constraints are linearly dependent"
            );
            let (u, values, mut v) = space.gram(&q, &jacobian).svd()?;
            v.scale_columns(&values.iter().map(|value| value.recip()).collect::<Vec<_>>());
            let inverse_r = v.mul_t(&u);
            // λ = (JᵀJ)⁻¹ Jᵀ f′ = R⁻¹ Qᵀ f′
            let multipliers = inverse_r.mul(&space.gram(&q, &gradient)).column(0);
            self.frame.replace(Frame { x: x.clone(), q, inverse_r, multipliers });
        }
        Ok(self.frame.borrow())
    }

    /// Projects on h(x) = 0 by Newton steps of least norm; `None` if they do not converge.
    fn restore(&self, mut x: Block) -> Result<Option<Block>> {
        for _ in 0..MAX_PROJECTION_STEPS {
            let (defect, frame) =
                (column(&self.problem.constraints(x.as_slice())).to_small(), self.frame(&x)?);
            let step = frame.q.times(&frame.inverse_r.t_mul(&defect));
            x.add_scaled(-1.0, &step);
            if !x.is_finite() {
                break;
            }
            let space = Space::serial(x.rows());
            if space.norm(&step) <= FEASIBLE * space.norm(&x) {
                return Ok(Some(x));
            }
        }
        Ok(None)
    }

    fn or_fail(&self, x: &Block, result: Result<Block>) -> Block {
        result.unwrap_or_else(|error| {
            self.failure.replace(Some(error));
            x.clone().scaled(f64::NAN)
        })
    }
}

impl Problem for Manifold<'_> {
    fn cost(&self, x: &Block) -> f64 {
        self.problem.cost(x.as_slice())
    }

    fn gradient(&self, x: &Block) -> Block {
        column(&self.problem.gradient(x.as_slice()))
    }

    /// The whole Lagrangian's, since both weights are 1.
    fn cost_hessian(&self, x: &Block, z: &Block) -> Block {
        let image = self.frame(x).map(|frame| {
            column(&self.problem.lagrangian_hessian(x.as_slice(), &frame.multipliers, z.as_slice()))
        });
        self.or_fail(x, image)
    }

    fn project(&self, x: &Block, v: &Block) -> Block {
        self.or_fail(
            x,
            self.frame(x)
                .map(|frame| v.plus(-1.0, &frame.q.times(&Space::serial(v.rows()).gram(&frame.q, v)))),
        )
    }

    /// A trial point that cannot be projected only makes the line search back off.
    fn retract(&self, x: &Block, z: &Block) -> Block {
        self.restore(x.plus(1.0, z)).ok().flatten().unwrap_or_else(|| x.clone().scaled(f64::NAN))
    }
}
