//! The subspace step: the best point in the span of X, the directions Z and the last step P.
//!
//! An iteration makes three passes over the tall blocks. A X and B X are recomputed and never
//! stored, which takes less memory traffic than updating them, and cannot drift.

use super::convergence::{Monitor, State};
use super::direction::Point;
use super::ritz::{Ritz, rayleigh_ritz};
use super::run::Run;
use super::survey::{Grams, Survey};
use super::tuning::Tuner;
use crate::block::{add_product, set_product};
use crate::descent::{Assessment, Schedule, stop_reason};
use crate::krylov::Tangency;
use crate::parallel::{CHUNK_ROWS, chunks, in_parallel, task_ranges};
use crate::small::Small;
use crate::small::{inverse_root, max_abs};
use crate::{Block, Result, Status};

/// A direction with less than this share of its mass outside X is projected explicitly, since
/// Gram matrices would lose it.
const MOSTLY_INSIDE: f64 = 1e-4;
/// The Gram matrices of P are carried along until their relative error may have reached this,
/// or ten times that of fresh ones.
const STALE: f64 = 1e-11;
/// Those with X are computed afresh at least this often, so that their rounding cannot pile up.
const REFRESH: usize = 5;
/// Guards that always get directions; the others do while they fit in the same vector registers.
const NEEDED_GUARDS: usize = 2;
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
    p_grams: (Small, Small),
    p_error: f64,
    /// [X, P]ᵀAX and [X, P]ᵀBX as the last step left them, if they can be trusted.
    carried: Option<(Small, Small)>,
    /// The relative error of fresh Gram matrices, which is far above ε for a stiff pencil.
    noise: f64,
    movement: Vec<f64>,
    schedules: Vec<Schedule>,
    spare: Block,
}

/// How far the computed ZᵀAZ is from symmetric, which measures its rounding. `scale` is the size
/// of the wanted values.
fn asymmetry(h: &Small, g: &Small, scale: f64) -> f64 {
    let sizes: Vec<f64> = (0..h.rows()).map(|j| inverse_root(h[(j, j)].abs() + scale * g[(j, j)])).collect();
    let gaps = Small::from_fn(h.rows(), h.rows(), |i, j| (h[(i, j)] - h[(j, i)]) * sizes[i] * sizes[j]);
    max_abs(gaps.as_slice()).max(f64::EPSILON)
}

impl Window {
    pub(super) fn new(
        run: &Run<'_>,
        (x, theta): (Block, Vec<f64>),
        wanted: usize,
        warm: bool,
        monitor: Monitor,
    ) -> Self {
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
            carried: None,
            noise: f64::EPSILON,
            movement: vec![f64::INFINITY; m],
            schedules: vec![Schedule::new(run.options.omega.unwrap_or_default()); m],
            spare: Block::default(),
        }
    }

    pub(super) fn iterate(&mut self, run: &mut Run<'_>, earlier: &[f64]) -> Result<Status> {
        let mut tuner = Tuner::new(run, self.wanted);
        loop {
            let last_step = self.p.view().slice_cols(0..self.p_grams.0.rows());
            let grams = self.carried.take().map_or(Grams::With(last_step), Grams::Known);
            let survey =
                run.survey(&self.x, &self.theta, grams, &self.active, &mut self.z, &mut self.spare)?;
            self.monitor.judge(run, &self.x, &self.theta, &survey, &self.movement)?;
            if let Some(status) = self.report(run, &survey, earlier) {
                return Ok(status);
            }
            if !tuner.observe(run, &self.x, &self.theta, &survey, &self.monitor)? {
                return Ok(Status::Stalled);
            }
            self.find_direction(run, &tuner)?;
            self.step(run, &survey)?;
            run.pencil.ledger.count(|counts| counts.iterations += 1);
        }
    }

    fn guard_is_settled(&self, survey: &Survey) -> bool {
        let guard = self.wanted;
        guard == self.theta.len()
            || self.monitor.states[guard] != State::Open
            || survey.absolute(guard)
                <= (GUARD_SETTLED * (self.theta[guard] - self.theta[guard - 1]))
                    .max(GUARD_FLOOR * self.theta[guard].abs())
    }

    /// Records the iteration, and gives the reason to stop if there is one.
    fn report(&self, run: &mut Run<'_>, survey: &Survey, earlier: &[f64]) -> Option<Status> {
        let assessment = Assessment {
            residual: self.monitor.worst(),
            cost: 0.5 * earlier.iter().chain(&self.theta[..self.wanted]).sum::<f64>(),
            size: earlier.len() + self.monitor.done(),
            verdict: self.monitor.verdict().filter(|_| !self.warm || self.guard_is_settled(survey)),
        };
        let omega = self.schedules[self.wanted - 1].omega();
        stop_reason(assessment, omega, run.max_iterations, &run.pencil.ledger, &mut run.options.journal)
    }

    /// Turns the residuals in Z into directions, and updates each column's ω.
    fn find_direction(&mut self, run: &mut Run<'_>, tuner: &Tuner) -> Result<()> {
        let multipliers: Vec<f64> = self.active.iter().map(|&j| self.theta[j]).collect();
        let omegas: Vec<f64> = self.active.iter().map(|&j| self.schedules[j].omega()).collect();
        let point =
            Point { x: &self.x, deflation: &run.deflation, multipliers: &multipliers, omegas: &omegas };
        let indefinite = match tuner.inner_stop() {
            _ if self.active.is_empty() => Vec::new(),
            None => run.directions.precondition(&point, &mut self.z)?.indefinite,
            Some(stop) => run.directions.solve(&point, Tangency::Horizontal, stop, &mut self.z)?.indefinite,
        };
        self.active.iter().zip(indefinite).for_each(|(&j, indefinite)| self.schedules[j].update(!indefinite));
        Ok(())
    }

    /// SᵀAS and SᵀBS for S = [X, P, Z].
    fn gram_matrices(&mut self, run: &Run<'_>, survey: &Survey) -> Result<(Small, Small)> {
        let (m, steps) = (self.x.cols(), self.p_grams.0.rows());
        if self.p_error > STALE.max(10.0 * self.noise) {
            let (h, g) = run.pencil.project(&[], &self.p)?;
            (self.p_grams, self.p_error) = ((h.part(0..steps, 0..steps), g.part(0..steps, 0..steps)), 0.0);
        }
        let known = [self.x.view(), self.p.view().slice_cols(0..steps)];
        let (mut h, mut g) = run.pencil.project(&known, &self.z)?;
        let inside = g.row_range(0..m);
        let (shares, masses) =
            (inside.t_mul(&inside).diagonal(), g.row_range(m + steps..g.rows()).diagonal());
        let swallowed = shares
            .iter()
            .zip(masses)
            .any(|(&share, mass)| share > (1.0 - MOSTLY_INSIDE) * mass && share > 0.0);
        if swallowed {
            self.z.add_product(&self.x, &inside.scaled(-1.0));
            run.deflation.project(&run.pencil.space, &mut self.z);
            (h, g) = run.pencil.project(&known, &self.z)?;
        }
        let (scale, size) = (max_abs(&self.theta[..self.wanted]).max(run.floor()), h.rows());
        let (h_x, g_x) = (survey.h.row_range(0..m), survey.g.row_range(0..m));
        self.noise = asymmetry(&h.row_range(m + steps..size), &g.row_range(m + steps..size), scale)
            .max(asymmetry(&h_x, &g_x, scale));
        let assemble = |with_x: &Small, of_p: &Small, with_z: &Small| {
            let with_p = with_x.row_range(m..m + steps).transpose().above(of_p);
            with_x.row_range(0..m).symmetric_part().bordered(&with_p).bordered(with_z)
        };
        let (mut h, g) = (assemble(&survey.h, &self.p_grams.0, &h), assemble(&survey.g, &self.p_grams.1, &g));
        if self.monitor.near_rounding {
            // Cancellation between directions amplifies any rounding that is not the same for all
            // of them. So every coupling with X is taken from one R, less the rounding that making
            // XᵀAX symmetric has removed.
            let with_z = run
                .survey(
                    &self.x,
                    &self.theta,
                    Grams::With(self.z.view()),
                    &[],
                    &mut Block::default(),
                    &mut self.spare,
                )?
                .h;
            let mut coupling = survey.h.row_range(m..m + steps).above(&with_z.row_range(m..with_z.rows()));
            coupling = coupling.plus(1.0, &g.part(m..size, 0..m).mul(&h_x.symmetric_part().plus(-1.0, &h_x)));
            h.set_part(m, 0, &coupling);
            h.set_part(0, m, &coupling.transpose());
        }
        Ok((h, g))
    }

    fn step(&mut self, run: &Run<'_>, survey: &Survey) -> Result<()> {
        let (h, g) = self.gram_matrices(run, survey)?;
        let (m, size) = (self.x.cols(), h.rows());
        let ritz = rayleigh_ritz(&h, &g, m, self.wanted, run.floor(), self.noise + self.p_error)?
            .ok_or_else(super::start::not_definite)?;
        let Ritz { values, coefficients, movement, energy } = ritz;
        self.movement =
            (0..values.len()).map(|j| movement[j].min((values[j] - self.theta[j]).abs())).collect();
        self.theta = values;
        self.active = self.next_active();

        let steps = coefficients.row_range(m..size);
        let kept = steps.select(self.active.iter().copied());
        let outside = |matrix: &Small| matrix.part(m..size, m..size).congruence(&kept);
        // Cancellation in forming the new P multiplies the error of the old Gram matrices.
        let error = |i: usize| self.noise + if i < self.p_grams.0.rows() { self.p_error } else { 0.0 };
        let growth =
            outside(&energy).diagonal().into_iter().enumerate().filter(|&(_, total)| total != 0.0).map(
                |(j, total)| {
                    (0..size - m)
                        .map(|i| error(i) * kept[(i, j)].powi(2) * energy[(m + i, m + i)].abs())
                        .sum::<f64>()
                        / total.abs()
                },
            );
        self.p_error = growth.fold(0.0, f64::max);
        let due = run.pencil.ledger.counts().iterations.is_multiple_of(REFRESH);
        if !due && !self.monitor.near_rounding && self.p_error + self.noise < STALE && self.theta.len() == m {
            let basis = coefficients.beside(&Small::zeros(m, kept.cols()).above(&kept));
            self.carried = Some((basis.t_mul(&h.mul(&coefficients)), basis.t_mul(&g.mul(&coefficients))));
        }
        self.update(&coefficients.row_range(0..m), &steps);
        self.p_grams = (outside(&h), outside(&g));
        Ok(())
    }

    /// The open columns, less the last guards where they would start another vector register.
    fn next_active(&self) -> Vec<usize> {
        let open = |j: &usize| self.monitor.states[*j] == State::Open;
        let mut active: Vec<usize> = (0..self.theta.len()).filter(open).collect();
        let needed = active.iter().filter(|&&j| j < self.wanted + NEEDED_GUARDS).count();
        active.truncate(needed.next_multiple_of(8));
        active
    }

    /// P ← [P, Z] `steps` and X ← X `rotation` + P, in one pass.
    fn update(&mut self, rotation: &Small, steps: &Small) {
        let (m, old_steps, active, z) = (rotation.cols(), self.p_grams.0.rows(), &self.active, &self.z);
        let tasks =
            task_ranges(z.rows()).into_iter().zip(self.x.view_mut().tasks()).zip(self.p.view_mut().tasks());
        in_parallel(tasks.collect(), |((rows, mut x), mut p)| {
            let mut sum = Block::zeros(CHUNK_ROWS, m);
            for chunk in chunks(0..rows.len()) {
                sum.reshape(chunk.len(), m);
                let (mut p, x) = (p.slice_rows(chunk.clone()), x.slice_rows(chunk.clone()));
                let z = z.view().slice_rows(rows.start + chunk.start..rows.start + chunk.end);
                set_product(sum.view_mut(), z, steps.view().slice_rows(old_steps..steps.rows()));
                add_product(
                    sum.view_mut(),
                    p.as_view().slice_cols(0..old_steps),
                    steps.view().slice_rows(0..old_steps),
                );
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
