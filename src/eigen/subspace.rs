//! The subspace step: the best point in the span of X, the directions Z and the last step P.
//!
//! An iteration makes three passes over the tall blocks. A X and B X are recomputed and never
//! stored, which takes less memory traffic than updating them, and cannot drift.

use super::convergence::{Monitor, State, Survey};
use super::direction::Point;
use super::ritz::{Ritz, rayleigh_ritz};
use super::run::Run;
use super::tuning::Tuner;
use crate::block::{CHUNK_ROWS, add_product, chunks, in_parallel, set_product, task_ranges};
use crate::krylov::Tangency;
use crate::riemann::{Look, Schedule, stop_reason};
use crate::{Block, Result, Status};

/// A direction with less than this share of its mass outside X is projected explicitly, since
/// Gram matrices would lose it.
const MOSTLY_INSIDE: f64 = 1e-4;
/// The Gram matrices of P are carried along until their relative error may have reached this.
const STALE: f64 = 1e-7;
/// After a warm start, the first guard must get its residual below this share of its gap to the
/// wanted values. It began as noise, so it would have found a lower eigenvalue on the way.
const GUARD_SETTLED: f64 = 1e-2;
const GUARD_FLOOR: f64 = 1e-6;

/// One block of Ritz pairs on its way to convergence.
pub(super) struct Window {
    pub(super) x: Block,
    pub(super) theta: Vec<f64>,
    pub(super) monitor: Monitor,
    wanted: usize,
    /// Whether the wanted columns came from the user, and so may sit on a saddle.
    warm: bool,
    /// The columns that get a direction; the others are locked for now.
    active: Vec<usize>,
    z: Block,
    /// The last step is in the first columns, as many as its Gram matrices have.
    p: Block,
    p_grams: (Block, Block),
    p_error: f64,
    movement: Vec<f64>,
    schedules: Vec<Schedule>,
    spare: Block,
}

impl Window {
    pub(super) fn new(run: &Run<'_>, (x, theta): (Block, Vec<f64>), wanted: usize, warm: bool, monitor: Monitor) -> Self {
        let (rows, m) = (x.rows(), x.cols());
        Self {
            x,
            theta,
            monitor,
            wanted,
            warm,
            active: (0..m).collect(),
            z: Block::zeros(rows, m),
            p: Block::zeros(rows, m),
            p_grams: Default::default(),
            p_error: 0.0,
            movement: vec![f64::INFINITY; m],
            schedules: vec![Schedule::new(run.options.omega.unwrap_or_default()); m],
            spare: Block::default(),
        }
    }

    pub(super) fn iterate(&mut self, run: &mut Run<'_>, earlier: &[f64]) -> Result<Status> {
        let mut tuner = Tuner::new(run, self.wanted);
        loop {
            let last_step = self.p.view().slice_cols(0..self.p_grams.0.rows());
            let survey = run.survey(&self.x, &self.theta, last_step, &self.active, &mut self.z, &mut self.spare)?;
            self.monitor.judge(run, &self.x, &self.theta, &survey, &self.movement)?;
            if let Some(status) = self.report(run, &survey, earlier) {
                return Ok(status);
            }
            if !tuner.observe(run, &self.x, &self.theta, &survey, &self.monitor)? {
                return Ok(Status::Stalled);
            }
            self.aim(run, &tuner)?;
            self.step(run, &survey)?;
            run.pencil.ledger.count(|counts| counts.iterations += 1);
        }
    }

    fn guard_is_settled(&self, survey: &Survey) -> bool {
        let guard = self.wanted;
        guard == self.theta.len()
            || self.monitor.states[guard] != State::Open
            || survey.absolute(guard) <= (GUARD_SETTLED * (self.theta[guard] - self.theta[guard - 1])).max(GUARD_FLOOR * self.theta[guard].abs())
    }

    /// Records the iteration, and gives the reason to stop if there is one.
    fn report(&self, run: &mut Run<'_>, survey: &Survey, earlier: &[f64]) -> Option<Status> {
        let look = Look {
            residual: self.monitor.worst(),
            cost: 0.5 * earlier.iter().chain(&self.theta[..self.wanted]).sum::<f64>(),
            size: earlier.len() + self.monitor.done(),
            verdict: self.monitor.verdict().filter(|_| !self.warm || self.guard_is_settled(survey)),
        };
        if crate::knob("V", 0.0) > 1.0 { eprintln!("{} act={} base={:.6e} th={:.6e} {:.6e} {:.6e} res={:?}", run.pencil.ledger.counts().iterations, self.active.len(), run.directions.inverse.base(), self.theta[0], self.theta[self.wanted-1], self.theta[self.theta.len()-1], self.monitor.residuals.iter().map(|r| r.log10().round() as i32).collect::<Vec<_>>()); }
        let omega = self.schedules[self.wanted - 1].omega();
        stop_reason(look, omega, run.max_iterations, &run.pencil.ledger, &mut run.options.journal)
    }

    /// Turns the residuals in Z into directions, and updates each column's ω.
    fn aim(&mut self, run: &mut Run<'_>, tuner: &Tuner) -> Result<()> {
        let multipliers: Vec<f64> = self.active.iter().map(|&j| self.theta[j]).collect();
        let omegas: Vec<f64> = self.active.iter().map(|&j| self.schedules[j].omega()).collect();
        let point = Point { x: &self.x, deflation: &run.deflation, multipliers: &multipliers, omegas: &omegas };
        let indefinite = match tuner.inner_stop() {
            _ if self.active.is_empty() => Vec::new(),
            None => run.directions.precondition(&point, &mut self.z)?.indefinite,
            Some(stop) => {
                let mut indefinite = run.directions.solve(&point, Tangency::Horizontal, stop, &mut self.z)?.indefinite;
                // MINRES goes on through negative curvature: there the descent test decides.
                if run.options.inner == crate::Inner::Minres {
                    let minus: Vec<f64> = multipliers.iter().map(|theta| -theta).collect();
                    self.spare.assign_columns(&self.x, &self.active);
                    let (x, z, width) = (&self.spare, &self.z, minus.len());
                    let slopes = run.pencil.sweep(x, None, width, |mut chunk, sums| {
                        crate::block::combine_rows(chunk.ax.reborrow(), &vec![1.0; width], chunk.bx, &minus);
                        crate::block::add_column_dots(sums, chunk.ax.as_view(), z.view().slice_rows(chunk.rows));
                    })?;
                    indefinite = slopes.iter().map(|&slope| slope <= 0.0).collect();
                }
                indefinite
            }
        };
        self.active.iter().zip(indefinite).for_each(|(&j, indefinite)| self.schedules[j].update(!indefinite));
        Ok(())
    }

    /// SᵀAS and SᵀBS for S = [X, P, Z].
    fn gram_matrices(&mut self, run: &Run<'_>, survey: &Survey) -> Result<(Block, Block)> {
        let (m, steps) = (self.x.cols(), self.p_grams.0.rows());
        if self.p_error > STALE {
            let (h, g) = run.pencil.project(&[], &self.p)?;
            (self.p_grams, self.p_error) = ((h.part(0..steps, 0..steps), g.part(0..steps, 0..steps)), 0.0);
        }
        let known = [self.x.view(), self.p.view().slice_cols(0..steps)];
        let (mut h, mut g) = run.pencil.project(&known, &self.z)?;
        let inside = g.row_range(0..m);
        let (shares, masses) = (inside.t_mul(&inside).diagonal(), g.row_range(m + steps..g.rows()).diagonal());
        if shares.iter().zip(masses).any(|(&share, mass)| share > (1.0 - MOSTLY_INSIDE) * mass && share > 0.0) {
            self.z.add_product(&self.x, &inside.scaled(-1.0));
            run.deflation.project(&run.pencil.space, &mut self.z);
            (h, g) = run.pencil.project(&known, &self.z)?;
        }
        let assemble = |with_x: &Block, of_p: &Block, with_z: &Block| {
            let with_p = with_x.row_range(m..m + steps).transpose().above(of_p);
            with_x.row_range(0..m).symmetric_part().bordered(&with_p).bordered(with_z)
        };
        Ok((assemble(&survey.h, &self.p_grams.0, &h), assemble(&survey.g, &self.p_grams.1, &g)))
    }

    fn step(&mut self, run: &Run<'_>, survey: &Survey) -> Result<()> {
        let (h, g) = self.gram_matrices(run, survey)?;
        let (m, size) = (self.x.cols(), h.rows());
        let ritz = rayleigh_ritz(&h, &g, m, self.wanted, run.floor())?.ok_or_else(super::start::not_definite)?;
        let Ritz { values, coefficients, movement, energy } = ritz;
        self.movement = (0..values.len()).map(|j| movement[j].min((values[j] - self.theta[j]).abs())).collect();
        self.theta = values;
        self.active = self.next_active();

        let steps = coefficients.row_range(m..size);
        let kept = steps.select(self.active.iter().copied());
        let outside = |matrix: &Block| matrix.part(m..size, m..size).congruence(&kept);
        // Cancellation in forming the new P multiplies the error of the old Gram matrices.
        let growth = outside(&energy).diagonal().into_iter().enumerate().filter(|&(_, total)| total != 0.0).map(|(j, total)| {
            let parts = (0..size - m).map(|i| kept[(i, j)].powi(2) * energy[(m + i, m + i)].abs());
            parts.enumerate().map(|(i, part)| part * if i < self.p_grams.0.rows() { self.p_error + f64::EPSILON } else { f64::EPSILON }).sum::<f64>() / total.abs()
        });
        self.p_error = growth.fold(0.0, f64::max);
        self.update(&coefficients.row_range(0..m), &steps);
        self.p_grams = (outside(&h), outside(&g));
        Ok(())
    }

    /// The open columns, less the last guards where they would start another vector register.
    fn next_active(&self) -> Vec<usize> {
        let open = |j: &usize| self.monitor.states[*j] == State::Open;
        let mut active: Vec<usize> = (0..self.theta.len()).filter(open).collect();
        let needed = active.iter().filter(|&&j| j < self.wanted + crate::knob("AG", 100.0) as usize).count();
        active.truncate(needed.next_multiple_of(8));
        active
    }

    /// P ← [P, Z] `steps` and X ← X `rotation` + P, in one pass.
    fn update(&mut self, rotation: &Block, steps: &Block) {
        let (m, old_steps, active, z) = (rotation.cols(), self.p_grams.0.rows(), &self.active, &self.z);
        let tasks = task_ranges(z.rows()).into_iter().zip(self.x.view_mut().tasks()).zip(self.p.view_mut().tasks());
        in_parallel(tasks.collect(), |((rows, mut x), mut p)| {
            let mut sum = Block::zeros(CHUNK_ROWS, m);
            for chunk in chunks(0..rows.len()) {
                sum.reshape(chunk.len(), m);
                let (mut p, x) = (p.slice_rows(chunk.clone()), x.slice_rows(chunk.clone()));
                let z = z.view().slice_rows(rows.start + chunk.start..rows.start + chunk.end);
                set_product(sum.view_mut(), z, steps.view().slice_rows(old_steps..steps.rows()));
                add_product(sum.view_mut(), p.as_view().slice_cols(0..old_steps), steps.view().slice_rows(0..old_steps));
                p.reborrow().slice_cols(0..active.len()).gather_from(sum.view(), active);
                add_product(sum.view_mut(), x.as_view(), rotation.view());
                x.slice_cols(0..m).copy_from(sum.view());
            }
        });
        if m < self.x.cols() {
            // A guard had no mass left.
            self.x = self.x.select(0..m);
        }
    }
}
