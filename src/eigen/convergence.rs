//! When a pair has converged, or has reached the limit of rounding.
//!
//! A pair converges when ‖Ax − λBx‖ ≤ tol·|λ|·‖Bx‖ on fresh products, and its value has stopped
//! moving. The second test does not depend on how rows are scaled; the first does.

use super::run::Run;
use crate::block::small::max_abs;
use crate::block::{View, ViewMut, add_column_dots, combine_rows, mix};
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
/// No value has to settle more finely than this.
const FINEST_SETTLING: f64 = 1e-11;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    Open,
    Converged,
    AtLimit,
}

/// What one pass over X tells.
pub(super) struct Survey {
    /// ‖Ax − θBx‖, ‖Bx‖ and ‖x‖ of each column.
    pub(super) residuals: Vec<f64>,
    images: Vec<f64>,
    lengths: Vec<f64>,
    /// [X, P]ᵀ A X and [X, P]ᵀ B X.
    pub(super) h: Block,
    pub(super) g: Block,
}

impl Survey {
    /// The residual of column j, in the units of an eigenvalue.
    pub(super) fn absolute(&self, j: usize) -> f64 {
        self.residuals[j] / self.images[j]
    }
}

impl Run<'_> {
    /// Measures the pairs (θ, X), and writes the residuals of the listed `columns` to `out`.
    pub(super) fn survey(&self, x: &Block, theta: &[f64], p: View<'_>, columns: &[usize], out: &mut Block, spare: &mut Block) -> Result<Survey> {
        let (space, m, plain) = (&self.pencil.space, x.cols(), self.pencil.b.is_identity());
        let (basis, height) = ([x.view(), p], m + p.cols());
        let (ones, minus_theta) = (vec![1.0; m], theta.iter().map(|theta| -theta).collect::<Vec<_>>());
        // Deflation changes the residuals' norms, so it needs all of them in memory.
        let (deflated, all) = (!self.deflation.is_empty(), (0..m).collect::<Vec<_>>());
        let (written, target) = if deflated { (&all[..], &mut *spare) } else { (columns, &mut *out) };
        target.reshape(x.rows(), written.len());
        let sums = self.pencil.sweep(x, Some(target), (3 + 2 * height) * m, |mut chunk, sums| {
            let (norms, grams) = sums.split_at_mut(3 * m);
            combine_rows(chunk.ax.reborrow(), &ones, chunk.bx, &minus_theta);
            let (r, own) = (chunk.ax.as_view(), x.view().slice_rows(chunk.rows.clone()));
            for (sums, v) in norms.chunks_mut(m).zip([r, chunk.bx, own]).take(if plain { 1 } else { 3 }) {
                add_column_dots(sums, v, v);
            }
            let (with_r, with_b) = ViewMut::new(grams, 2 * height, m).split_rows(height);
            with_r.add_grams(&basis, chunk.rows.clone(), r);
            with_b.add_grams(&basis, chunk.rows, chunk.bx);
            chunk.out.gather_from(r, written);
        })?;
        let g = Block::copied(height, m, &sums[(3 + height) * m..]);
        // SᵀAX = SᵀR + SᵀBX θ, which keeps the small gradient SᵀR to its own precision.
        let mut h = Block::copied(height, m, &sums[3 * m..(3 + height) * m]);
        h.add_columns(theta, &g);
        let roots = |squares: &[f64]| squares.iter().map(|square| square.sqrt()).collect::<Vec<_>>();
        let [images, lengths] = [1, 2].map(|at| if plain { roots(&g.diagonal()) } else { roots(&sums[at * m..][..m]) });
        let mut residuals = roots(&sums[..m]);
        if deflated {
            self.deflation.project_residual(space, spare);
            residuals = space.column_norms(spare);
            out.assign_columns(spare, columns);
        }
        ensure!(residuals.iter().all(|r| r.is_finite()), NotFinite, "a residual overflowed: scale the matrices towards 1");
        Ok(Survey { residuals, images, lengths, h, g })
    }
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
    scratch: [Block; 2],
}

/// The rounding in each column's residual norm and in its value.
struct Noise {
    residuals: Vec<f64>,
    values: Vec<f64>,
}

impl Monitor {
    pub(super) fn new(tolerance: f64, wanted: usize, outer_scale: f64) -> Self {
        Self { tolerance, wanted, outer_scale, best: Vec::new(), idle: Vec::new(), states: Vec::new(), residuals: Vec::new(), scratch: Default::default() }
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
    pub(super) fn judge(&mut self, run: &Run<'_>, x: &Block, theta: &[f64], survey: &Survey, movement: &[f64]) -> Result<()> {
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
        let in_doubt = |j: usize| {
            let rounding = f64::EPSILON * (norm_a + theta[j].abs() * norm_b) * lengths[j];
            let at_limit = LIMITS.iter().any(|&(multiple, idle)| self.idle[j] >= idle && residuals[j] <= multiple * rounding);
            let zero = theta[j].abs() <= ZERO * run.unit.max(norm_a * lengths[j] * lengths[j]);
            zero || (at_limit && survey.absolute(j) > self.tolerance * theta[j].abs())
        };
        let noise = match (0..m.min(self.wanted + 1)).any(in_doubt) {
            true => self.measure_noise(run, x, theta)?,
            false => Noise { residuals: vec![0.0; m], values: vec![0.0; m] },
        };
        let zero_level = |j: usize| ZERO * noise.values[j].max(run.unit);
        let is_zero = |j: usize| theta[j].abs() <= zero_level(j);
        let others = (0..self.wanted).filter(|&j| !is_zero(j)).fold(self.outer_scale, |scale, j| scale.max(theta[j].abs()));
        (self.states, self.residuals) = (0..m)
            .map(|j| {
                let scale = if is_zero(j) { others } else { theta[j].abs() };
                let rounding = if is_zero(j) { noise.residuals[j].max(f64::EPSILON * run.unit * images[j]) } else { noise.residuals[j] };
                let at_limit = LIMITS.iter().any(|&(multiple, idle)| self.idle[j] >= idle && residuals[j] <= multiple * rounding);
                let (relative, met) = match scale {
                    0.0 => (residuals[j] / (norm_a * lengths[j]).max(f64::MIN_POSITIVE), at_limit || residuals[j] <= ALL_ZERO * rounding),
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
        (self.done() == self.wanted).then_some(if limited { Status::RoundingLimit } else { Status::Converged })
    }
}
