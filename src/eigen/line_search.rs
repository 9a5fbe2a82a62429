//! The paper's algorithm as written: exactly k columns, least-squares multipliers, the full
//! tangent space, backtracking from a step of 1, and the polar retraction.

use super::convergence::Monitor;
use super::direction::Point;
use super::run::{Found, Run};
use super::survey::Grams;
use super::tuning::keep_shift_below;
use crate::descent::{Assessment, Direction, Model, descend};
use crate::krylov::{Stop, Tangency};
use crate::small::Small;
use crate::{Block, Result};

/// Ritz pairs with their residuals, judged as the subspace step judges them.
pub(super) struct Iterate<'r, 'a> {
    pub(super) run: &'r mut Run<'a>,
    pub(super) x: Block,
    pub(super) theta: Vec<f64>,
    /// A X − B X θ.
    pub(super) residual: Block,
    monitor: Monitor,
    movement: Vec<f64>,
}

impl<'r, 'a> Iterate<'r, 'a> {
    pub(super) fn new(run: &'r mut Run<'a>) -> Result<Self> {
        let (mut x, _) = run.given_start()?;
        // Plain noise, as in the paper: the subspace step's smoothed start would be a first step.
        let noise = super::start::noise(run.pencil, &mut run.random, run.count - x.cols());
        x = Block::beside(x.rows(), &[x.view(), noise.view()]);
        let (x, theta) = run.start_block(x, run.count, run.count)?;
        let (monitor, movement) = (Monitor::new(run.options.tolerance, run.count, 0.0), vec![0.0; run.count]);
        Ok(Self { run, x, theta, residual: Block::default(), monitor, movement })
    }

    pub(super) fn assess(&mut self) -> Result<Assessment> {
        let all: Vec<usize> = (0..self.theta.len()).collect();
        let survey = self.run.survey(
            &self.x,
            &self.theta,
            Grams::of(&self.x),
            &all,
            &mut self.residual,
            &mut Block::default(),
        )?;
        self.monitor.judge(self.run, &self.x, &self.theta, &survey, &self.movement)?;
        let cost = 0.5 * self.theta.iter().sum::<f64>();
        Ok(Assessment {
            cost,
            residual: self.monitor.worst(),
            size: self.monitor.done(),
            verdict: self.monitor.verdict(),
        })
    }

    /// Moves to the span of X + step·Z. The polar factor and the Ritz vectors are two bases of
    /// that span, and so the same point of the Grassmann manifold.
    pub(super) fn retract(&mut self, step: f64, z: &Block) -> Result<()> {
        let moved = self.x.plus(step, z);
        let (x, theta) = self.run.start_block(moved, self.run.count, self.run.count)?;
        self.movement = theta.iter().zip(&self.theta).map(|(new, old)| (new - old).abs()).collect();
        (self.x, self.theta) = (x, theta);
        Ok(())
    }

    pub(super) fn found(self, status: crate::Status) -> Found {
        Found { values: self.theta, vectors: self.x, residuals: self.monitor.residuals, status }
    }
}

struct Grassmann<'r, 'a> {
    iterate: Iterate<'r, 'a>,
    z: Block,
    /// XᵀBZ, ZᵀR, ZᵀBZ and Zᵀ(AZ − BZθ): all that the cost along the line depends on.
    line: [Small; 4],
}

impl Model for Grassmann<'_, '_> {
    fn assess(&mut self) -> Result<Assessment> {
        self.iterate.assess()
    }

    fn find_direction(&mut self, omega: f64) -> Result<Direction> {
        let Iterate { run, x, theta, residual, .. } = &mut self.iterate;
        keep_shift_below(run, theta)?;
        let (pencil, space, k) = (run.pencil, &run.pencil.space, theta.len());
        // λ = Sym((XᵀBBX)⁻¹ XᵀBAX) = θ + Sym((XᵀBBX)⁻¹ XᵀBR), in whose eigenbasis columns decouple.
        let bx = pencil.times_b(x)?;
        let correction =
            space.gram(&bx, &bx).gram_inverse()?.mul(&space.gram(&bx, residual)).symmetric_part();
        let (multipliers, rotation) = Small::from_diagonal(theta).plus(1.0, &correction).eigh_graded();
        let point = Point {
            x: &x.times(&rotation),
            deflation: &run.deflation,
            multipliers: &multipliers,
            omegas: &vec![omega; k],
        };
        self.z = residual.times(&rotation);
        let stop = run.options.inner_steps.map_or(Stop::TIGHT, Stop::steps);
        let outcome = run.directions.solve(&point, Tangency::Full, stop, &mut self.z)?;
        self.z.transform(&rotation.transpose().scaled(-1.0));

        let (mut curvature, mass) = pencil.project(&[], &self.z)?;
        curvature.add_columns(&theta.iter().map(|theta| -theta).collect::<Vec<_>>(), &mass);
        self.line = [space.gram(&bx, &self.z), space.gram(&self.z, residual), mass, curvature];
        Ok(Direction { slope: self.line[1].trace(), indefinite: outcome.indefinite[0] })
    }

    /// ½ tr(G⁻¹(H − Gθ)) for the Gram matrices of X + tZ. Every term is small near a minimum,
    /// where a difference of two costs would drown in rounding.
    fn change(&mut self, t: f64) -> Result<f64> {
        let ([overlap, slope, mass, curvature], theta) = (&self.line, &self.iterate.theta);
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

pub(super) fn solve(run: &mut Run<'_>) -> Result<Found> {
    let (rule, limit, ledger) =
        (run.options.omega.unwrap_or_default(), run.max_iterations, run.pencil.ledger.clone());
    let mut journal = std::mem::take(&mut run.options.journal);
    let mut model = Grassmann { iterate: Iterate::new(run)?, z: Block::default(), line: Default::default() };
    let status = descend(&mut model, rule, limit, &ledger, &mut journal)?;
    let mut found = model.iterate.found(status);
    if status.is_success() && run.options.start.is_some() {
        found = leave_saddle(run, found)?;
    }
    run.options.journal = journal;
    Ok(found)
}

/// A user's start may lie in an invariant subspace that is not the wanted one, and k columns alone
/// never leave it. Guard vectors tell; their iterations count only if they find lower values.
fn leave_saddle(run: &mut Run<'_>, found: Found) -> Result<Found> {
    /// A fall by less than this, relatively, is only more digits of the same values.
    const SAME: f64 = 1e-7;
    let before = run.pencil.ledger.counts();
    run.max_iterations = usize::MAX;
    let probed = super::windows::solve_from(run, (found.vectors.clone(), found.values.clone()))?;
    let (last, lower) = (found.values[run.count - 1], probed.values[run.count - 1]);
    if last - lower > SAME.max(run.options.tolerance) * last.abs() + run.floor() {
        return Ok(probed);
    }
    run.pencil.ledger.count(|counts| {
        (counts.iterations, counts.inner_iterations) = (before.iterations, before.inner_iterations)
    });
    Ok(found)
}
