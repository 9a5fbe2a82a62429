//! Numerical checks of a problem's derivatives and geometry.

use super::Problem;
use super::problem::At;
use crate::dense::{Random, Space};
use crate::operator::check_input;
use crate::{Block, Result};

/// Steps run from a tenth of the point's norm down by halves, so many times.
const STEPS: i32 = 24;
/// A Taylor remainder counts only if it is this far above the rounding of the cost.
const ABOVE_ROUNDING: f64 = 1e4 * f64::EPSILON;

/// What [`check_derivatives`] measured.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DerivativeCheck {
    /// The order of the remainder after the linear term: 2 if the gradient is right, and 1 if not.
    /// It is ∞ if the remainder is all rounding.
    pub gradient_slope: f64,
    /// The order after the quadratic term: 3 if both Hessians are right, and 2 if not.
    pub hessian_slope: f64,
    /// How far `project` is from an orthogonal projection on the directions in which `retract`
    /// sets out, relatively.
    pub tangency: f64,
    /// The relative asymmetry of the two Hessians, and so of the metric, on tangent vectors.
    pub asymmetry: f64,
}

impl DerivativeCheck {
    /// Whether every measure is as it should be.
    pub fn passed(&self) -> bool {
        self.gradient_slope > 1.8 && self.hessian_slope > 2.7 && self.tangency < 1e-5 && self.asymmetry < 1e-8
    }
}

/// The order of remainders at steps that halve: the median over the smallest that are above `noise`.
fn slope(remainders: &[f64], noise: f64) -> f64 {
    let usable = remainders.windows(2).take_while(|pair| pair[1].abs() > noise);
    let orders: Vec<f64> = usable.map(|pair| (pair[0] / pair[1]).abs().log2()).collect();
    let mut last = orders[orders.len().saturating_sub(3)..].to_vec();
    crate::dense::sort(&mut last);
    last.get(last.len() / 2).copied().unwrap_or(f64::INFINITY)
}

/// Tests `problem` at the point `x` of its manifold, along random tangent vectors.
pub fn check_derivatives(problem: &dyn Problem, x: &Block, seed: u64) -> Result<DerivativeCheck> {
    let (space, mut random) = (&Space::serial(x.rows()), Random::new(seed));
    check_input(space, x, "the point")?;
    let at = At { problem, space, x };
    let (raw, length) =
        (random.block(space, x.cols()), Some(space.norm(x)).filter(|&norm| norm > 0.0).unwrap_or(1.0));
    let (tangent, other) = (at.project(&raw)?, at.project(&random.block(space, x.cols()))?);
    let z = tangent.clone().scaled(length / space.norm(&tangent));
    ensure!(z.is_finite(), Singular, "the tangent space holds only zero");
    let moved = |step: f64| {
        at.retract(step, &z)?
            .ok_or_else(|| error!(NotFinite, "the problem's `retract` returned a NaN or an infinity"))
    };

    let (cost, gradient) = (at.cost()?, at.project(&at.gradient()?)?);
    let (slope_along, curvature) = (space.dot(&gradient, &z), space.dot(&z, &at.hessian((1.0, 1.0), &z)?));
    let (mut linear, mut quadratic) = (Vec::new(), Vec::new());
    for step in (0..STEPS).map(|halvings| 0.1 * 0.5f64.powi(halvings)) {
        let y = moved(step)?;
        let change = At { x: &y, ..at }.cost()? - cost;
        linear.push(change - step * slope_along);
        // The true displacement makes the model hold for any retraction, not only a second-order one.
        quadratic.push(change - space.dot(&gradient, &y.plus(-1.0, x)) - 0.5 * step * step * curvature);
    }
    let noise = ABOVE_ROUNDING * (cost.abs() + space.norm(&at.gradient()?) * length);

    const CENTRAL_STEP: f64 = 1e-5;
    let velocity = moved(CENTRAL_STEP)?.plus(-1.0, &moved(-CENTRAL_STEP)?).scaled(0.5 / CENTRAL_STEP);
    let tangency = [
        space.norm(&velocity.plus(-1.0, &z)) / length,
        space.norm(&at.project(&z)?.plus(-1.0, &z)) / length,
        space.dot(&raw.plus(-1.0, &tangent), &other).abs() / (space.norm(&raw) * space.norm(&other)),
    ];
    let mut asymmetry = 0.0f64;
    for weights in [(1.0, 0.0), (0.0, 1.0)] {
        let (of_z, of_other) = (at.hessian(weights, &z)?, at.hessian(weights, &other)?);
        let size = (space.norm(&of_z) * space.norm(&other)).max(f64::MIN_POSITIVE);
        asymmetry = asymmetry.max((space.dot(&other, &of_z) - space.dot(&z, &of_other)).abs() / size);
    }
    Ok(DerivativeCheck {
        gradient_slope: slope(&linear, noise),
        hessian_slope: slope(&quadratic, noise),
        tangency: crate::dense::max_abs(&tangency),
        asymmetry,
    })
}
