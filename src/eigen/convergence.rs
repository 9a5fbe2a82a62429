//! When a pair has converged, or has reached the limit of rounding.
//!
//! A pair converges when ‖Ax − λBx‖ ≤ tol·|λ|·‖Bx‖ on fresh products, and its value has stopped
//! moving. The second test does not depend on how rows are scaled; the first does.

use super::run::Run;
use super::survey::Survey;
use crate::block::mix;
use crate::small::max_abs;
use crate::{Block, Result, Status};

/// A value within this many roundings of zero is zero.
const ZERO: f64 = 8.0 * f64::EPSILON;
/// A residual is at the limit if it is within one of these multiples of its rounding, and has not
/// fallen for the number of iterations beside it.
const LIMITS: [(f64, usize); 3] = [(3.0, 1), (30.0, 4), (1000.0, 12)];
/// A residual has fallen when it is below this share of its best.
const FALLEN: f64 = 0.7;
/// With no scale but ‖A‖, zero eigenvalues converge at this multiple of their rounding.
const ALL_ZERO: f64 = 100.0;
/// A residual is approaching its rounding once that is this share of it.
const APPROACH: f64 = 1e-5;
/// No value has to settle more finely than this.
const FINEST_SETTLING: f64 = 1e-11;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    Open,
    Converged,
    AtLimit,
}

/// Follows the columns of one block.
pub(super) struct Monitor {
    tolerance: f64,
    wanted: usize,
    /// The largest magnitude among pairs that were found before these.
    outer_scale: f64,
    best: Vec<f64>,
    /// Iterations since each residual last fell.
    idle: Vec<usize>,
    pub(super) states: Vec<State>,
    pub(super) residuals: Vec<f64>,
    /// Whether rounding could stand between a wanted pair and the tolerance, and soon.
    pub(super) near_rounding: bool,
    scratch: [Block; 2],
}

/// The rounding in each column's residual norm and in its value.
struct Noise {
    residuals: Vec<f64>,
    values: Vec<f64>,
}

impl Monitor {
    pub(super) fn new(tolerance: f64, wanted: usize, outer_scale: f64) -> Self {
        Self {
            tolerance,
            wanted,
            outer_scale,
            best: Vec::new(),
            idle: Vec::new(),
            states: Vec::new(),
            residuals: Vec::new(),
            near_rounding: false,
            scratch: Default::default(),
        }
    }

    /// For `columns` pairs whose iteration is over, so that their residuals will fall no more.
    pub(super) fn finished(self, columns: usize) -> Self {
        Self { best: vec![0.0; columns], idle: vec![LIMITS[2].1; columns], ..self }
    }

    /// Rounding errors add up like terms with random signs, so A times x with random signs has
    /// their size. That stands in for |A||x|, which a matrix-free operator cannot give.
    fn measure_noise(&mut self, run: &Run<'_>, x: &Block, theta: &[f64]) -> Result<Noise> {
        let (pencil, [scrambled, image]) = (run.pencil, &mut self.scratch);
        let (space, offset) = (&pencil.space, pencil.space.offset());
        scrambled.assign(x.view());
        scrambled.update_rows(|i, row| {
            if mix((offset + i) as u64) & 1 == 1 {
                row.iter_mut().for_each(|value| *value = -*value);
            }
        });
        pencil.apply_a(scrambled, image)?;
        let (mut residuals, values) = (space.column_norms(image), space.absolute_dots(x, image));
        pencil.apply_b(scrambled, image)?;
        for ((residual, mass), theta) in residuals.iter_mut().zip(space.column_norms(image)).zip(theta) {
            *residual = f64::EPSILON * (*residual + theta.abs() * mass);
        }
        Ok(Noise { residuals, values })
    }

    /// Judges every column. `movement` is how far the last step moved each value.
    pub(super) fn judge(
        &mut self,
        run: &Run<'_>,
        x: &Block,
        theta: &[f64],
        survey: &Survey,
        movement: &[f64],
    ) -> Result<()> {
        let (m, norm_a, norm_b) = (theta.len(), run.pencil.a.norm, run.pencil.b.norm);
        let Survey { residuals, images, lengths, .. } = survey;
        self.best.resize(m, f64::INFINITY);
        self.idle.resize(m, 0);
        for j in 0..m {
            (self.best[j], self.idle[j]) = match survey.absolute(j) {
                residual if residual < FALLEN * self.best[j] => (residual, 0),
                _ => (self.best[j], self.idle[j] + 1),
            };
        }
        // Norms bound the rounding from above, and mostly show that it is not worth measuring.
        let norm_rounding = |j: usize| f64::EPSILON * (norm_a + theta[j].abs() * norm_b) * lengths[j];
        let in_doubt = |j: usize| {
            let rounding = norm_rounding(j);
            let at_limit = LIMITS
                .iter()
                .any(|&(multiple, idle)| self.idle[j] >= idle && residuals[j] <= multiple * rounding);
            let zero = theta[j].abs() <= ZERO * run.unit.max(norm_a * lengths[j] * lengths[j]);
            zero || (at_limit && survey.absolute(j) > self.tolerance * theta[j].abs())
        };
        let noise = match (0..m.min(self.wanted + 1)).any(in_doubt) {
            true => self.measure_noise(run, x, theta)?,
            false => Noise { residuals: vec![0.0; m], values: vec![0.0; m] },
        };
        let zero_level = |j: usize| ZERO * noise.values[j].max(run.unit);
        let is_zero = |j: usize| theta[j].abs() <= zero_level(j);
        let others = (0..self.wanted)
            .filter(|&j| !is_zero(j))
            .fold(self.outer_scale, |scale, j| scale.max(theta[j].abs()));
        (self.states, self.residuals) = (0..m)
            .map(|j| {
                let scale = if is_zero(j) { others } else { theta[j].abs() };
                let rounding = if is_zero(j) {
                    noise.residuals[j].max(f64::EPSILON * run.unit * images[j])
                } else {
                    noise.residuals[j]
                };
                let at_limit = LIMITS
                    .iter()
                    .any(|&(multiple, idle)| self.idle[j] >= idle && residuals[j] <= multiple * rounding);
                let (relative, met) = match scale {
                    0.0 => (
                        residuals[j] / (norm_a * lengths[j]).max(f64::MIN_POSITIVE),
                        at_limit || residuals[j] <= ALL_ZERO * rounding,
                    ),
                    _ => (survey.absolute(j) / scale, true),
                };
                let settled = movement[j] <= (self.tolerance.max(FINEST_SETTLING) * scale).max(zero_level(j));
                let state = match settled {
                    true if met && relative <= self.tolerance => State::Converged,
                    true if at_limit => State::AtLimit,
                    _ => State::Open,
                };
                (state, relative)
            })
            .unzip();
        self.near_rounding |= (0..self.wanted).any(|j| {
            let share = norm_rounding(j) / residuals[j];
            self.states[j] == State::Open
                && share > APPROACH
                && share * self.residuals[j] > 0.1 * self.tolerance
        });
        Ok(())
    }

    /// The largest relative residual of a wanted pair.
    pub(super) fn worst(&self) -> f64 {
        max_abs(&self.residuals[..self.wanted])
    }

    /// The wanted pairs that are no longer open.
    pub(super) fn done(&self) -> usize {
        self.states[..self.wanted].iter().filter(|&&state| state != State::Open).count()
    }

    pub(super) fn verdict(&self) -> Option<Status> {
        let limited = self.states[..self.wanted].contains(&State::AtLimit);
        (self.done() == self.wanted).then_some(if limited {
            Status::RoundingLimit
        } else {
            Status::Converged
        })
    }
}
