//! The paper's algorithm as written: exactly k columns, least-squares multipliers, the full
//! tangent space, backtracking from a step of 1, and the polar retraction.

use super::context::{Context, Size};
use crate::dense::{Random, Small, negatives};
use crate::descent::{Assessment, Direction, Model, descend};
use crate::eigen::convergence::{Found, Judge, Start};
use crate::eigen::direction::{Directions, Point};
use crate::eigen::problem::{Pairs, Problem, noise};
use crate::eigen::residuals::{Grams, Residuals};
use crate::eigen::shift::keep_shift_below;
use crate::eigen::start;
use crate::krylov::{Stop, Tangency};
use crate::precond::ShiftedPreconditioner;
use crate::request::{DEFAULT_ITERATIONS, Settings};
use crate::{Block, Inner, Metric, Result, Status};

/// X, its residuals and images, the direction, and their rotated copies.
const BLOCKS: f64 = 8.0;
/// ω needs about so many halvings to make convergence superlinear.
const TYPICAL_ITERATIONS: f64 = 16.0;

pub(super) fn size(count: usize, inner: Inner) -> Size {
    Size {
        width: count,
        vectors: (BLOCKS + inner.blocks()) * count as f64,
        solves: TYPICAL_ITERATIONS * count as f64,
    }
}

/// Exactly k Ritz pairs, with their residuals.
pub(super) struct Iterate<'r, 'a> {
    pub(super) problem: &'r Problem<'a>,
    pub(super) preconditioner: &'r mut ShiftedPreconditioner<'a>,
    pub(super) directions: Directions<'a>,
    random: &'r mut Random,
    pub(super) pairs: Pairs,
    /// A X − B X θ.
    pub(super) residual: Block,
    judge: Judge,
    movement: Vec<f64>,
}

impl<'r, 'a> Iterate<'r, 'a> {
    pub(super) fn new(
        problem: &'r Problem<'a>,
        preconditioner: &'r mut ShiftedPreconditioner<'a>,
        random: &'r mut Random,
        settings: Settings,
        Pairs { vectors: given, .. }: Pairs,
    ) -> Result<Self> {
        let k = problem.count;
        // Plain noise, as in the paper: the subspace step's smoothed start would be a first step.
        let x = Block::beside(
            given.rows(),
            &[given.view(), noise(problem.pencil, random, k - given.cols()).view()],
        );
        Ok(Self {
            pairs: start::filled(problem, preconditioner, random, x, k, k)?,
            directions: Directions::new(problem.pencil, settings.metric, settings.inner),
            problem,
            preconditioner,
            random,
            residual: Block::default(),
            judge: Judge::new(settings.tolerance, k, 0.0, None),
            movement: vec![0.0; k],
        })
    }

    /// The pairs must be the lowest, and not just any.
    fn seeking_lowest(self, tolerance: f64) -> Self {
        let exposure = start::exposure(self.problem, self.preconditioner, &self.pairs, false);
        let start = Some(Start { exposure, warm: false });
        Self { judge: Judge::new(tolerance, self.pairs.len(), 0.0, start), ..self }
    }

    pub(super) fn assess(&mut self) -> Result<Assessment> {
        let Self { problem, pairs, judge, .. } = self;
        let (all, grams) = (Vec::from_iter(0..pairs.len()), Grams::of(&pairs.vectors));
        let residuals =
            Residuals::measure(problem, pairs, grams, &all, &mut self.residual, &mut Block::default())?;
        judge.examine(problem.pencil, pairs, &residuals, &self.movement)?;
        let cost = 0.5 * pairs.values.iter().sum::<f64>();
        Ok(Assessment { cost, residual: judge.worst(), size: judge.done(), verdict: judge.status() })
    }

    /// Moves to the span of X + step·Z. The polar factor and the Ritz vectors are two bases of
    /// that span, and so the same point of the Grassmann manifold.
    pub(super) fn retract(&mut self, step: f64, z: &Block) -> Result<()> {
        let (moved, k) = (self.pairs.vectors.plus(step, z), self.pairs.len());
        let pairs = start::filled(self.problem, self.preconditioner, self.random, moved, k, k)?;
        self.movement =
            pairs.values.iter().zip(&self.pairs.values).map(|(new, old)| (new - old).abs()).collect();
        self.pairs = pairs;
        Ok(())
    }

    pub(super) fn found(self, status: Status) -> Found {
        Found { pairs: self.pairs, verdict: self.judge.verdict(status) }
    }
}

struct Grassmann<'r, 'a> {
    iterate: Iterate<'r, 'a>,
    stop: Stop<'static>,
    z: Block,
    /// XᵀBZ, ZᵀR, ZᵀBZ and Zᵀ(AZ − BZθ): all that the cost along the line depends on.
    line: [Small; 4],
}

impl Model for Grassmann<'_, '_> {
    fn assess(&mut self) -> Result<Assessment> {
        self.iterate.assess()
    }

    fn find_direction(&mut self, omega: f64) -> Result<Direction> {
        let Iterate {
            problem,
            preconditioner,
            directions,
            pairs: Pairs { values: theta, vectors: x },
            residual,
            ..
        } = &mut self.iterate;
        keep_shift_below(problem, preconditioner, theta)?;
        let (pencil, space, k) = (problem.pencil, &problem.pencil.space, theta.len());
        // λ = Sym((XᵀBBX)⁻¹ XᵀBAX) = θ + Sym((XᵀBBX)⁻¹ XᵀBR), in whose eigenbasis columns decouple.
        let bx = pencil.times_b(x)?;
        let correction =
            space.gram(&bx, &bx).gram_inverse()?.mul(&space.gram(&bx, residual)).symmetric_part();
        let (multipliers, rotation) = Small::from_diagonal(theta).plus(1.0, &correction).eigh_graded();
        let point = Point {
            x: &x.times(&rotation),
            deflation: &problem.deflation,
            multipliers: &multipliers,
            omegas: &vec![omega; k],
        };
        self.z = residual.times(&rotation);
        let outcome = directions.solve(preconditioner, &point, Tangency::Full, self.stop, &mut self.z)?;
        self.z.transform(&rotation.transpose().scaled(-1.0));

        let (mut curvature, mass) = pencil.project(&[], &self.z)?;
        curvature.add_columns(&negatives(theta), &mass);
        self.line = [space.gram(&bx, &self.z), space.gram(&self.z, residual), mass, curvature];
        Ok(Direction { slope: self.line[1].trace(), indefinite: outcome.indefinite[0] })
    }

    /// ½ tr(G⁻¹(H − Gθ)) for the Gram matrices of X + tZ. Every term is small near a minimum,
    /// where a difference of two costs would drown in rounding.
    fn change(&mut self, t: f64) -> Result<f64> {
        let ([overlap, slope, mass, curvature], theta) = (&self.line, &self.iterate.pairs.values);
        let k = theta.len();
        let g = Small::from_fn(k, k, |i, j| {
            f64::from(i == j) + t * (overlap[(i, j)] + overlap[(j, i)]) + t * t * mass[(i, j)]
        });
        let excess = Small::from_fn(k, k, |i, j| {
            t * (slope[(i, j)] + slope[(j, i)] + (theta[i] - theta[j]) * overlap[(i, j)])
                + t * t * curvature[(i, j)]
        });
        Ok(if g.is_finite() { 0.5 * g.gram_inverse()?.inner(&excess) } else { f64::INFINITY })
    }

    fn advance(&mut self, step: f64) -> Result<()> {
        self.iterate.retract(step, &self.z)
    }
}

pub(super) fn solve(context: &mut Context<'_>, start: Pairs) -> Result<Found> {
    let Context { problem, settings, preconditioner, monitor, random, .. } = context;
    let mut model = Grassmann {
        iterate: Iterate::new(problem, preconditioner, random, *settings, start)?
            .seeking_lowest(settings.tolerance),
        stop: settings.inner_steps.map_or(Stop::TIGHT, Stop::steps),
        z: Block::default(),
        line: Default::default(),
    };
    let (rule, limit) =
        (settings.omega.unwrap_or_default(), settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS));
    problem.stats.unused(
        settings.omega.is_some() && settings.metric == Metric::Euclidean,
        "ω",
        "the Euclidean metric has no weight",
    );
    let status = descend(&mut model, rule, limit, problem.stats, monitor)?;
    Ok(model.iterate.found(status))
}
