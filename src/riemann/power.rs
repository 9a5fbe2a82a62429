//! The generalized power method (Journée, Nesterov, Richtárik and Sepulchre, 2010).

use super::Solution;
use crate::dense::Space;
use crate::descent::{Assessment, stop_reason};
use crate::monitor::{Monitor, Stats};
use crate::operator::{check_callback, check_input};
use crate::request::check_tolerance;
use crate::{Block, Result};

/// Maximizes a convex function of X subject to XᵀX = I.
///
/// Each step moves to the polar factor of the gradient, which never lowers a convex function.
/// This is the unit step of the constraint metric at ω = 0; for ½ tr(XᵀAX) it is the power method.
///
/// ```
/// use riemsolve::Block;
/// use riemsolve::riemann::PowerMethod;
///
/// // ½ xᵀ diag(1, 2, 3) x on the sphere.
/// let quadratic = |x: &Block| {
///     let gradient = Block::from_fn(3, 1, |i, _| (i + 1) as f64 * x[(i, 0)]);
///     (0.5 * (0..3).map(|i| x[(i, 0)] * gradient[(i, 0)]).sum::<f64>(), gradient)
/// };
/// let top = PowerMethod::new(&quadratic).solve(&Block::random(3, 1, 0))?;
/// assert!((top.cost - 1.5).abs() < 1e-12);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct PowerMethod<'a> {
    function: &'a dyn Fn(&Block) -> (f64, Block),
    tolerance: f64,
    max_iterations: usize,
    monitor: Monitor<'a>,
}

/// U Vᵀ of the thin singular value decomposition.
fn polar_factor(space: &Space, m: &Block, name: &str) -> Result<Block> {
    let basis = space.orthonormal_basis(m)?;
    ensure!(basis.cols() == m.cols(), Singular, "{name} has dependent columns, so it has no polar factor");
    let (u, _, v) = space.gram(&basis, m).svd()?;
    Ok(basis.times(&u.mul_t(&v)))
}

impl<'a> PowerMethod<'a> {
    /// `function` returns the value and the Euclidean gradient.
    pub fn new(function: &'a dyn Fn(&Block) -> (f64, Block)) -> Self {
        Self { function, tolerance: 1e-8, max_iterations: 1000, monitor: Monitor::default() }
    }

    iteration_options!("the norm of the gradient's tangent part, relative to the whole gradient");

    /// Iterates from the polar factor of `start`.
    pub fn solve(mut self, start: &Block) -> Result<Solution> {
        check_tolerance(self.tolerance)?;
        let (space, stats) = (Space::serial(start.rows()), Stats::new());
        check_input(&space, start, "the start")?;
        ensure!(start.cols() > 0, Shape, "the start has no columns");
        let mut x = polar_factor(&space, start, "the start")?;
        loop {
            let (cost, gradient) = (self.function)(&x);
            check_callback(&space, &gradient, x.cols(), "the function")?;
            ensure!(cost.is_finite(), NotFinite, "the function returned {cost}");
            let tangent = gradient.plus(-1.0, &x.times(&space.gram(&x, &gradient).symmetric_part()));
            let residual = space.norm(&tangent) / space.norm(&gradient).max(f64::MIN_POSITIVE);
            let verdict = crate::descent::verdict(residual, self.tolerance, 16.0 * f64::EPSILON);
            let assessment = Assessment { cost, residual, size: x.cols(), verdict };
            if let Some(status) = stop_reason(assessment, 0.0, self.max_iterations, &stats, &mut self.monitor)
            {
                return Ok(Solution::new(x, status, self.monitor, &stats));
            }
            x = polar_factor(&space, &gradient, "the gradient")?;
            stats.count(|counts| counts.iterations += 1);
        }
    }
}
