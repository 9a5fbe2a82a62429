//! The Gram matrices of the basis [X, P, Z], and a model of their rounding. That decides which may
//! be carried over from the last step, and which must be computed afresh.

use crate::dense::{Scalars, Small, inverse_root, max_abs};
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::residuals::{Grams, Residuals};
use crate::{Block, Result};

/// A direction with less than this share of its mass outside X is projected explicitly, since
/// Gram matrices would lose it.
const MOSTLY_INSIDE: f64 = 1e-4;
/// The Gram matrices of P are carried along until their relative error may have reached this,
const STALE: f64 = 1e-11;
/// or this multiple of the error of fresh ones.
const STALE_RATIO: f64 = 10.0;
/// Those with X are computed afresh at least this often, so that their rounding cannot pile up.
const REFRESH: usize = 5;

/// SᵀAS and SᵀBS for some basis S.
pub(super) type Projection = (Small, Small);

pub(super) struct GramCache {
    scalars: Scalars,
    of_p: Projection,
    /// The relative error of `of_p`, beyond `noise`.
    p_error: f64,
    /// [X, P]ᵀAX and [X, P]ᵀBX as the last step left them, if they can be trusted.
    carried: Option<Projection>,
    /// The relative error of fresh Gram matrices, which is far above ε for a stiff pencil.
    noise: f64,
}

/// How far the computed ZᵀAZ is from symmetric, which measures its rounding. `scale` is the size
/// of the wanted values.
fn asymmetry(h: &Small, g: &Small, scale: f64) -> f64 {
    let sizes: Vec<f64> = (0..h.rows()).map(|j| inverse_root(h[(j, j)].abs() + scale * g[(j, j)])).collect();
    let gaps = Small::from_fn(h.rows(), h.rows(), |i, j| (h[(i, j)] - h[(j, i)]) * sizes[i] * sizes[j]);
    max_abs(gaps.as_slice()).max(f64::EPSILON)
}

impl GramCache {
    pub(super) fn new(scalars: Scalars) -> Self {
        Self { scalars, of_p: Default::default(), p_error: 0.0, carried: None, noise: f64::EPSILON }
    }

    /// The columns of P that are in use.
    pub(super) fn steps(&self) -> usize {
        self.of_p.0.rows() / self.scalars.copies()
    }

    /// The relative error of the matrices that [`assemble`](Self::assemble) gave.
    pub(super) fn error(&self) -> f64 {
        self.noise + self.p_error
    }

    /// What the next pass over X has to compute.
    pub(super) fn request<'p>(&mut self, p: &'p Block) -> Grams<'p> {
        self.carried
            .take()
            .map_or(Grams::With(p.view().slice_cols(0..self.steps()), self.scalars), Grams::Known)
    }

    /// The projection on [X, P, Z]. This may take out of Z what lies in X.
    pub(super) fn assemble(
        &mut self,
        problem: &Problem<'_>,
        (pairs, p, z): (&Pairs, &Block, &mut Block),
        residuals: &Residuals,
        wanted: usize,
    ) -> Result<Projection> {
        let (pencil, x, scalars) = (problem.pencil, &pairs.vectors, self.scalars);
        let (m, steps) = (scalars.copies() * pairs.len(), self.of_p.0.rows());
        if self.p_error > STALE.max(STALE_RATIO * self.noise) {
            let (h, g) = pencil.project_in(scalars, &[], p, None)?;
            (self.of_p, self.p_error) = ((h.part(0..steps, 0..steps), g.part(0..steps, 0..steps)), 0.0);
        }
        let known = [x.view(), p.view().slice_cols(0..self.steps())];
        let (mut h, mut g) = pencil.project_in(scalars, &known, z, None)?;
        let (inside, size) = (g.row_range(0..m), h.rows());
        let mut shares = inside.column_dots(&inside).into_iter().zip(g.row_range(m + steps..size).diagonal());
        if shares.any(|(share, mass)| share > (1.0 - MOSTLY_INSIDE) * mass && share > 0.0) {
            scalars.add_products(z, &[x.view()], &inside.scaled(-1.0));
            problem.deflation.project(&pencil.space, z);
            (h, g) = pencil.project_in(scalars, &known, z, None)?;
        }
        let scale = max_abs(&pairs.values[..wanted]).max(problem.floor());
        self.noise = asymmetry(&h.row_range(m + steps..size), &g.row_range(m + steps..size), scale)
            .max(asymmetry(&residuals.h.row_range(0..m), &residuals.g.row_range(0..m), scale));
        let join = |with_x: &Small, of_p: &Small, with_z: &Small| {
            let with_p = with_x.row_range(m..m + steps).transpose().above(of_p);
            with_x.row_range(0..m).symmetric_part().bordered(&with_p).bordered(with_z)
        };
        Ok((join(&residuals.h, &self.of_p.0, &h), join(&residuals.g, &self.of_p.1, &g)))
    }

    /// Takes in a step. The new P is [P, Z] `kept`, and `energy` is a definite form on the old basis.
    pub(super) fn advance(&mut self, (h, g): &Projection, energy: &Small, kept: &Small) {
        let (size, m) = (h.rows(), h.rows() - kept.rows());
        let outside = |matrix: &Small| matrix.part(m..size, m..size).congruence(kept);
        // Cancellation in forming the new P multiplies the error of the old Gram matrices.
        let error = |i: usize| self.noise + if i < self.of_p.0.rows() { self.p_error } else { 0.0 };
        let terms = |j: usize| {
            (0..size - m).map(|i| error(i) * kept[(i, j)].powi(2) * energy[(m + i, m + i)].abs()).sum::<f64>()
        };
        let totals = outside(energy).diagonal().into_iter().enumerate().filter(|&(_, total)| total != 0.0);
        self.p_error = totals.map(|(j, total)| terms(j) / total.abs()).fold(0.0, f64::max);
        self.of_p = (outside(h), outside(g));
    }

    /// Spares the next pass over X its Gram matrices, if they follow accurately from this step's.
    pub(super) fn carry(
        &mut self,
        (h, g): &Projection,
        coefficients: &Small,
        kept: &Small,
        iteration: usize,
    ) {
        let m = h.rows() - kept.rows();
        if !iteration.is_multiple_of(REFRESH) && self.error() < STALE && coefficients.cols() == m {
            let basis = coefficients.beside(&Small::zeros(m, kept.cols()).above(kept));
            self.carried = Some((basis.t_mul(&h.mul(coefficients)), basis.t_mul(&g.mul(coefficients))));
        }
    }
}

/// Takes every coupling with X from one A X and one B X, less the rounding that making their Gram matrices symmetric has
/// removed. Near the limit of rounding, cancellation between directions amplifies any error that
/// is not the same for all of them. `with_z` is on [X, Z], computed as `with_p` was.
pub(super) fn couple_consistently((h, g): &mut Projection, with_p: &Residuals, with_z: &Residuals) {
    let (m, size) = (with_p.h.cols(), h.rows());
    let overlaps = g.part(m..size, 0..m);
    for (matrix, with_p, with_z) in [(h, &with_p.h, &with_z.h), (g, &with_p.g, &with_z.g)] {
        let of_x = with_p.row_range(0..m);
        let removed = overlaps.mul(&of_x.symmetric_part().plus(-1.0, &of_x));
        let coupling =
            with_p.row_range(m..with_p.rows()).above(&with_z.row_range(m..with_z.rows())).plus(1.0, &removed);
        matrix.set_part(m, 0, &coupling);
        matrix.set_part(0, m, &coupling.transpose());
    }
}
