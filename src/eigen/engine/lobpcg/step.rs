//! The subspace step: the best point in the span of X, the directions Z and the last step P.
//!
//! An iteration makes three passes over the tall blocks. A X and B X are recomputed and never
//! stored, which takes less memory traffic than updating them, and cannot drift.

use super::grams::{GramCache, couple_consistently};
use super::tuning::Tuner;
use crate::dense::{Scalars, Small, add_product, picked, set_product};
use crate::descent::{Assessment, Schedule, stop_reason};
use crate::eigen::complex::halved;
use crate::eigen::convergence::{Found, Judge, State};
use crate::eigen::direction::{Directions, Point};
use crate::eigen::engine::context::Context;
use crate::eigen::probes::is_orthonormal;
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::residuals::{Grams, Residuals};
use crate::eigen::ritz::{Noise, Ritz, rayleigh_ritz};
use crate::krylov::{Stop, Tangency};
use crate::parallel::{CHUNK_ROWS, chunks, in_parallel, task_ranges};
use crate::precond::ShiftedPreconditioner;
use crate::request::Settings;
use crate::{Block, Result, Status};
use std::borrow::Cow;

/// Guards that always get directions; the others do while they fit in the same vector registers.
const NEEDED_GUARDS: usize = 2;
/// The columns in a register of AVX2. Every processor gets the same, and so takes the same steps.
const REGISTER: usize = 4;
/// Values are roughly known once a step moves the last by this share of its distance from the lowest.
pub(super) const ROUGH: f64 = 0.02;

/// One block of Ritz pairs on its way to convergence.
pub(crate) struct Lobpcg<'a> {
    scalars: Scalars,
    pairs: Pairs,
    judge: Judge,
    wanted: usize,
    /// Whether to stop once the values are roughly known.
    pub(super) is_rough: bool,
    directions: Directions<'a>,
    /// The columns that get a direction; the others are locked for now.
    active: Vec<usize>,
    z: Block,
    /// The last step is in the first columns, as many as its Gram matrices have.
    p: Block,
    grams: GramCache,
    movement: Vec<f64>,
    schedules: Vec<Schedule>,
    spare: Block,
}

impl<'a> Lobpcg<'a> {
    pub(super) fn new(
        problem: &Problem<'a>,
        settings: &Settings,
        pairs: Pairs,
        wanted: usize,
        judge: Judge,
    ) -> Self {
        let (rows, m) = (pairs.vectors.rows(), pairs.len());
        let scalars = problem.pencil.scalars();
        Self {
            scalars,
            pairs,
            judge,
            wanted,
            is_rough: false,
            directions: Directions::new(problem.pencil, settings.metric, settings.inner),
            active: (0..m).collect(),
            z: Block::zeros(rows, m),
            p: Block::zeros(rows, m),
            grams: GramCache::new(scalars),
            movement: vec![f64::INFINITY; m],
            schedules: vec![Schedule::new(settings.omega.unwrap_or_default()); m],
            spare: Block::default(),
        }
    }

    /// The block, and how many of its pairs are finished.
    pub(super) fn into_found(self, status: Status) -> (Found, usize) {
        (Found { pairs: self.pairs, verdict: self.judge.verdict(status) }, self.wanted)
    }

    /// `earlier` are the real values of finished windows, and `limit` counts their iterations too.
    pub(super) fn iterate(
        &mut self,
        context: &mut Context<'a>,
        earlier: &[f64],
        limit: usize,
    ) -> Result<Status> {
        let Context { problem, settings, preconditioner, fallback, monitor, random, .. } = context;
        let (stats, mut tuner) =
            (problem.stats, Tuner::new(problem, *settings, preconditioner, fallback, self.wanted, earlier));
        let mut mended = false;
        loop {
            let grams = self.grams.request(&self.p);
            let residuals =
                Residuals::measure(problem, &self.pairs, grams, &self.active, &mut self.z, &mut self.spare)?;
            self.judge.examine(problem.pencil, &self.pairs, &residuals, &self.movement)?;
            // Nearly dependent directions can leave X less orthonormal than its carried Gram matrix says.
            if self.judge.status().is_some()
                && !mended
                && !is_orthonormal(
                    problem.pencil,
                    &self.scalars.spanning(&self.pairs.vectors),
                    random,
                    &mut self.z,
                )?
            {
                self.restart_from(problem, self.pairs.vectors.clone())?;
                mended = true;
                continue;
            }
            let omega = self.schedules[self.wanted - 1].omega();
            if let Some(status) = stop_reason(self.assess(earlier), omega, limit, stats, monitor) {
                tuner.note_unused(preconditioner);
                return Ok(status);
            }
            if self.is_rough
                && self.movement[self.wanted - 1]
                    <= ROUGH
                        * (self.pairs.values[self.wanted - 1]
                            - earlier.first().unwrap_or(&self.pairs.values[0]))
            {
                return Ok(Status::IterationLimit);
            }
            if self.judge.dominant > 0 {
                self.wanted = self.judge.dominant;
                return Ok(Status::Converged);
            }
            if !tuner.observe(preconditioner, &self.pairs, &residuals, &self.judge)? {
                return Ok(Status::Stalled);
            }
            if tuner.passed > 0 {
                self.wanted = tuner.passed;
                return Ok(Status::Converged);
            }
            let pulse = monitor.pulses();
            self.find_directions(
                problem,
                preconditioner,
                tuner.inner_stop().map(|stop| stop.or_when(&pulse)),
            )?;
            if tuner.wants_plain_step(preconditioner) {
                self.plain_step(problem)?;
            } else if !self.step(problem, &residuals)? {
                return Ok(Status::Stalled);
            }
            stats.count(|counts| counts.iterations += 1);
        }
    }

    fn assess(&self, earlier: &[f64]) -> Assessment {
        let (copies, own) = (self.scalars.copies(), self.pairs.values[..self.wanted].iter().sum::<f64>());
        Assessment {
            residual: self.judge.worst(),
            cost: 0.5 * (earlier.iter().sum::<f64>() + copies as f64 * own),
            size: earlier.len() + copies * self.judge.done(),
            verdict: self.judge.status(),
        }
    }

    /// Turns the residuals in Z into directions, and updates each column's ω. With no `stop`, that
    /// takes one application of the preconditioner.
    fn find_directions(
        &mut self,
        problem: &Problem<'_>,
        preconditioner: &mut ShiftedPreconditioner<'a>,
        stop: Option<Stop>,
    ) -> Result<()> {
        let multipliers: Vec<f64> = picked(&self.pairs.values, &self.active);
        let omegas: Vec<f64> = self.active.iter().map(|&j| self.schedules[j].omega()).collect();
        let point = Point {
            x: &self.pairs.vectors,
            deflation: &problem.deflation,
            multipliers: &multipliers,
            omegas: &omegas,
        };
        let indefinite = match stop {
            _ if self.active.is_empty() => Vec::new(),
            None => self.directions.precondition(preconditioner, &point, &mut self.z)?.indefinite,
            Some(stop) => {
                let point = Point { x: &self.scalars.spanning(point.x), ..point };
                self.directions
                    .solve(preconditioner, &point, Tangency::Horizontal, stop, &mut self.z)?
                    .indefinite
            }
        };
        self.active.iter().zip(indefinite).for_each(|(&j, indefinite)| self.schedules[j].update(!indefinite));
        Ok(())
    }

    /// X ← X − Z, which is inverse iteration. It removes errors too small for the Gram matrices to see.
    fn plain_step(&mut self, problem: &Problem<'_>) -> Result<()> {
        let (mut x, m) = (self.pairs.vectors.clone(), self.pairs.len());
        x.add_product(
            &self.z,
            &Small::identity(m).select(self.active.iter().copied()).transpose().scaled(-1.0),
        );
        self.restart_from(problem, x)
    }

    /// Takes the Ritz pairs of `x`, unless it has lost a column, and forgets the last step.
    fn restart_from(&mut self, problem: &Problem<'_>, mut x: Block) -> Result<()> {
        if let Cow::Owned(real) = self.scalars.spanning(&x) {
            x = real;
        }
        problem.make_feasible(&mut x)?;
        if x.cols() == self.scalars.copies() * self.pairs.len() {
            let pairs = halved(problem, problem.ritz_pairs(x)?)?;
            self.movement =
                pairs.values.iter().zip(&self.pairs.values).map(|(new, old)| (new - old).abs()).collect();
            self.pairs = pairs;
        }
        self.grams = GramCache::new(self.scalars);
        Ok(())
    }

    /// Rayleigh–Ritz on [X, P, Z]. Returns false if rounding leaves it no answer.
    fn step(&mut self, problem: &Problem<'_>, residuals: &Residuals) -> Result<bool> {
        let mut projection =
            self.grams.assemble(problem, (&self.pairs, &self.p, &mut self.z), residuals, self.wanted)?;
        if self.judge.near_rounding {
            let (grams, nothing) = (Grams::With(self.z.view(), self.scalars), &mut Block::default());
            let with_z = Residuals::measure(problem, &self.pairs, grams, &[], nothing, &mut self.spare)?;
            couple_consistently(&mut projection, residuals, &with_z);
        }
        let (copies, (h, g)) = (self.scalars.copies(), &projection);
        let m = copies * self.pairs.len();
        let noise = Noise { relative: self.grams.error(), of_zeros: self.judge.zero_spread };
        let Some(Ritz { values, coefficients, movement, energy }) =
            rayleigh_ritz(h, g, m, copies * self.wanted, problem.floor(), noise)?
                .map(|ritz| ritz.once_each(self.scalars, g))
        else {
            return Ok(false);
        };
        self.movement =
            (0..values.len()).map(|j| movement[j].min((values[j] - self.pairs.values[j]).abs())).collect();
        self.pairs.values = values;
        self.active = self.next_active();

        let steps = coefficients.row_range(m..h.rows());
        self.update(&coefficients.row_range(0..m), &steps);
        let polished = problem.polish(&mut self.pairs);
        let kept = steps.select(self.scalars.spread_indices(&self.active));
        self.grams.advance(&projection, &energy, &kept);
        if !self.judge.near_rounding && !polished {
            self.grams.carry(&projection, &coefficients, &kept, problem.stats.counts().iterations);
        }
        Ok(true)
    }

    /// The open columns, less the last guards where they would start another vector register.
    fn next_active(&self) -> Vec<usize> {
        let open = |j: &usize| self.judge.states[*j] == State::Open;
        let mut active: Vec<usize> = (0..self.pairs.len()).filter(open).collect();
        let needed = active.iter().filter(|&&j| j < self.wanted + NEEDED_GUARDS).count();
        // Rounding mixes a rough guard into wanted zeros, whose residuals must fall to rounding too.
        if self.pairs.values[self.wanted - 1].abs() > self.judge.zero_spread {
            active.truncate(needed.next_multiple_of(REGISTER));
        }
        active
    }

    /// P ← [P, Z] `steps` and X ← X `rotation` + P, in one pass.
    fn update(&mut self, rotation: &Small, steps: &Small) {
        let (scalars, old_steps, active, z) = (self.scalars, self.grams.steps(), &self.active, &self.z);
        let (m, rotation, steps) =
            (rotation.cols() / scalars.copies(), scalars.widened(rotation), scalars.widened(steps));
        let tasks = task_ranges(z.rows())
            .into_iter()
            .zip(self.pairs.vectors.view_mut().tasks())
            .zip(self.p.view_mut().tasks());
        in_parallel(tasks.collect(), |((rows, mut x), mut p)| {
            let (mut sum, mut spare) = (Block::zeros(CHUNK_ROWS, rotation.cols()), Block::default());
            for chunk in chunks(0..rows.len()) {
                sum.reshape(chunk.len(), rotation.cols());
                let (mut p, x) = (p.slice_rows(chunk.clone()), x.slice_rows(chunk.clone()));
                let z = z.view().slice_rows(rows.start + chunk.start..rows.start + chunk.end);
                set_product(sum.view_mut(), z, steps.view().slice_rows(old_steps..steps.rows()));
                add_product(
                    sum.view_mut(),
                    p.as_view().slice_cols(0..old_steps),
                    steps.view().slice_rows(0..old_steps),
                );
                p.reborrow()
                    .slice_cols(0..active.len())
                    .gather_from(scalars.folded(&sum, &mut spare), active);
                add_product(sum.view_mut(), x.as_view(), rotation.view());
                x.slice_cols(0..m).copy_from(scalars.folded(&sum, &mut spare));
            }
        });
        if m < self.pairs.vectors.cols() {
            // A guard had no mass left.
            self.pairs.vectors = self.pairs.vectors.select(0..m);
        }
    }
}
