//! Descent over factored matrices of a fixed rank, for either factorization.

use crate::dense::{Random, Small, Space};
use crate::descent::{Assessment, Direction, Model, verdict};
use crate::krylov::{Krylov, Stop, System};
use crate::monitor::Stats;
use crate::{Block, Inner, Result, Status};
use std::cell::RefCell;

/// A gradient this small is the rounding of its terms.
const ROUNDING: f64 = 32.0 * f64::EPSILON;

/// The metric on the factors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RankMetric {
    /// tr(ξᵀη).
    Euclidean,
    /// tr((GᵀG)⁻¹ξᵀη) on each factor G: invariant, but blind to the cost.
    Natural,
    /// The block-diagonal part of the cost's Hessian: the full metric at ω = 0.
    #[default]
    BlockDiagonal,
    /// The block-diagonal part, plus ω times the rest of the Hessian.
    Full,
}

/// Random columns, whose outer products have about the norm `size`.
pub(super) fn random_factor(space: &Space, random: &mut Random, rank: usize, size: f64) -> Block {
    random.block(space, rank).scaled((size / space.global() as f64).sqrt())
}

/// A block W with its image M W and the Gram matrix WᵀM W.
#[derive(Default)]
pub(super) struct Weighted {
    pub(super) image: Block,
    pub(super) gram: Small,
}

impl Weighted {
    pub(super) fn new(space: &Space, block: &Block, image: Block) -> Self {
        Self { gram: space.gram(block, &image).symmetric_part(), image }
    }

    /// The derivative of the Gram matrix along `z`.
    pub(super) fn derivative(&self, space: &Space, z: &Block) -> Small {
        space.gram(&self.image, z).symmetric_part().scaled(2.0)
    }
}

/// The coefficients of t², t³ and t⁴ in ½ ⟨P(t), Q(t)⟩, for two quadratics given by their own.
pub(super) fn product_coefficients([p0, p1, p2]: [&Small; 3], [q0, q1, q2]: [&Small; 3]) -> [f64; 3] {
    [p0.inner(q2) + p1.inner(q1) + p2.inner(q0), p1.inner(q2) + p2.inner(q1), p2.inner(q2)]
        .map(|sum| 0.5 * sum)
}

/// A cost ½ tr(XᵀAXB) + tr(XᵀC) at one point. A point is its factors, one above the other.
///
/// The cost's Hessian is `dominant` + `coupling`, and the metric is `dominant` + ω `coupling`.
pub(super) trait Geometry {
    fn space(&self) -> &Space;

    /// Other factors of the same matrix, whose Gram matrices are diagonal. Weak columns would
    /// otherwise be lost in the rounding of strong ones.
    fn balanced(&self, point: Block) -> Result<Block>;

    fn move_to(&mut self, point: Block) -> Result<()>;

    fn point(&self) -> &Block;

    fn cost(&self) -> f64;

    fn gradient(&self) -> &Block;

    /// The norm of the gradient in X on orthonormal bases of the factors, and that of its largest
    /// term, both relative to C. Neither depends on the choice of factors.
    fn stationarity(&self) -> Result<(f64, f64)>;

    fn dominant(&self, z: &Block) -> Result<Block>;

    fn coupling(&self, z: &Block) -> Result<Block>;

    /// A fixed approximation of the inverse of `dominant`.
    fn approximate_inverse(&mut self, r: &Block) -> Result<Block>;

    /// The inverse of the natural metric: each factor's part times that factor's Gram matrix.
    fn natural_inverse(&self, r: &Block) -> Block;

    /// The coefficients of t², t³ and t⁴ in the cost along `z`.
    fn quartic(&self, z: &Block) -> Result<[f64; 3]>;
}

/// Steepest descent with an exact line search.
pub(super) struct Iterate<'a> {
    pub(super) geometry: &'a mut dyn Geometry,
    metric: RankMetric,
    tolerance: f64,
    stop: Stop<'static>,
    krylov: Krylov,
    stats: &'a Stats,
    pub(super) z: Block,
    /// The coefficients of t to t⁴ in the cost along `z`: differences of costs would drown in rounding.
    line: [f64; 4],
    /// The smallest stationarity so far, and the iterations since.
    best: f64,
    idle: usize,
    near_rounding: bool,
}

impl<'a> Iterate<'a> {
    pub(super) fn new(
        geometry: &'a mut dyn Geometry,
        start: Block,
        metric: RankMetric,
        tolerance: f64,
        (inner, stop): (Inner, Stop<'static>),
        stats: &'a Stats,
    ) -> Result<Self> {
        let start = geometry.balanced(start)?;
        geometry.move_to(start)?;
        let (z, line, best) = (Block::default(), [0.0; 4], f64::INFINITY);
        Ok(Self {
            geometry,
            metric,
            tolerance,
            stop,
            krylov: Krylov::new(inner),
            stats,
            z,
            line,
            best,
            idle: 0,
            near_rounding: false,
        })
    }
}

impl Model for Iterate<'_> {
    fn assess(&mut self) -> Result<Assessment> {
        /// Products with an ill-conditioned A round to far more than their size suggests: a small
        /// gradient that has not fallen for so many iterations is at its limit.
        const IDLE: usize = 20;
        let (residual, terms) = self.geometry.stationarity()?;
        (self.best, self.idle) =
            if residual < self.best { (residual, 0) } else { (self.best, self.idle + 1) };
        self.near_rounding = residual <= 1e6 * ROUNDING * terms;
        let verdict = verdict(residual, self.tolerance, ROUNDING * terms)
            .or((self.near_rounding && self.idle > IDLE).then_some(Status::RoundingLimit));
        Ok(Assessment { cost: self.geometry.cost(), residual, size: self.geometry.point().cols(), verdict })
    }

    fn find_direction(&mut self, omega: f64) -> Result<Direction> {
        let (mut z, mut indefinite) = (self.geometry.gradient().clone().scaled(-1.0), false);
        match self.metric {
            RankMetric::Euclidean => {}
            RankMetric::Natural => z = self.geometry.natural_inverse(&z),
            RankMetric::BlockDiagonal | RankMetric::Full => {
                let (space, geometry) = (&self.geometry.space().clone(), RefCell::new(&mut *self.geometry));
                let apply = &mut |z: &Block, image: &mut Block| {
                    *image = geometry.borrow().dominant(z)?;
                    if omega > 0.0 {
                        image.add_scaled(omega, &geometry.borrow().coupling(z)?);
                    }
                    Ok(space.column_dots(z, image))
                };
                let precondition = &mut |residual: &mut Block, out: &mut Block| {
                    geometry.borrow_mut().approximate_inverse(residual).map(|solved| *out = solved)
                };
                let outcome = self.krylov.solve(
                    System { space, coupled: true, apply, precondition },
                    &mut z,
                    self.stop,
                )?;
                self.stats.count(|counts| counts.inner_iterations += outcome.steps);
                indefinite = outcome.indefinite.contains(&true);
            }
        }
        let (slope, [c2, c3, c4]) =
            (self.geometry.space().dot(self.geometry.gradient(), &z), self.geometry.quartic(&z)?);
        (self.z, self.line) = (z, [slope, c2, c3, c4]);
        Ok(Direction { slope, indefinite })
    }

    /// The quartic's first minimum. A unit step can make a factor lose rank.
    fn first_step(&mut self) -> Result<f64> {
        let [c1, c2, c3, c4] = self.line;
        let falls = |t: f64| c1 + t * (2.0 * c2 + t * (3.0 * c3 + t * 4.0 * c4)) < 0.0;
        // Up to here no other term can outweigh the first.
        let safe =
            (c1 / (8.0 * c2)).abs().min((c1 / (12.0 * c3)).abs().sqrt()).min((c1 / (16.0 * c4)).abs().cbrt());
        let mut high = safe.clamp(f64::MIN_POSITIVE, f64::MAX);
        while high.is_finite() && falls(high) {
            high *= 1.5;
        }
        let mut low = 0.0;
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            (low, high) = if falls(middle) { (middle, high) } else { (low, middle) };
        }
        Ok(low)
    }

    fn change(&mut self, t: f64) -> Result<f64> {
        Ok(self.line.iter().rev().fold(0.0, |sum, coefficient| (sum + coefficient) * t))
    }

    fn advance(&mut self, step: f64) -> Result<()> {
        let point = self.geometry.balanced(self.geometry.point().plus(step, &self.z))?;
        self.geometry.move_to(point)
    }

    fn dead_end(&self) -> Status {
        if self.near_rounding { Status::RoundingLimit } else { Status::Stalled }
    }
}
