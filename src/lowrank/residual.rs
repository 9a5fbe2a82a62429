//! The true residual of a factor. It comes from a QR factorization of [AY, BY, F], since Gram
//! matrices would lose it below 1e-8.

use super::equation::Equation;
use crate::dense::{Small, add_product};
use crate::monitor::Stats;
use crate::operator::Terms;
use crate::{Block, Result, Status};

/// ‖U Vᵀ + V Uᵀ + (V C)(V C)ᵀ − W Wᵀ‖_F / `scale` with the first 0, 1, 2, … columns of U and V, and as many rows of C.
/// All are small.
pub(super) fn truncation_residuals([u, v, w]: [&Small; 3], c: &Small, scale: f64) -> Vec<f64> {
    // The upper triangle of C Cᵀ folds the quadratic term into U, at every rank at once.
    let folded = (c.cols() > 0).then(|| {
        let outer = c.mul_t(c);
        let share = |i: usize, j: usize| if i == j { 0.5 } else { f64::from(i < j) };
        u.plus(1.0, &v.mul(&Small::from_fn(c.rows(), c.rows(), |i, j| share(i, j) * outer[(i, j)])))
    });
    let u = folded.as_ref().unwrap_or(u);
    let mut residual = w.mul_t(w).scaled(-1.0);
    let norm = |residual: &Small| residual.frobenius() / scale;
    let mut norms = vec![norm(&residual)];
    for j in 0..u.cols() {
        let (left, right) = (u.column(j), v.column(j));
        let pair = Small::from_fn(u.rows(), 2, |i, side| [left[i], right[i]][side]);
        add_product(
            residual.view_mut(),
            pair.view(),
            Small::copied(2, u.rows(), &[right, left].concat()).view(),
        );
        norms.push(norm(&residual));
    }
    norms
}

/// The status of a run that rounding has stopped at a relative `residual`.
pub(super) fn limit_status(stats: &Stats, residual: f64) -> Status {
    /// Above this, a factor is not fit for use, whatever the cause.
    const USABLE: f64 = 1e-5;
    if residual <= USABLE {
        return Status::RoundingLimit;
    }
    stats.note(format!(
        "the residual stops at {residual:.0e}, which is the rounding of the terms that cancel in A X B. Soften any stiff \
         links, or eliminate the unknowns that they tie"
    ));
    Status::PrecisionLimit
}

/// A factor with the residuals of its leading columns.
pub(super) struct Measured {
    pub(super) factor: Block,
    /// At each rank, from 0.
    pub(super) residuals: Vec<f64>,
    /// The norms of the columns of A Y and of B Y.
    images: [Vec<f64>; 2],
    /// ‖B X U‖_F.
    gain: f64,
}

impl Measured {
    /// The solution where F = 0.
    pub(super) fn zero(rows: usize) -> Self {
        Self { factor: Block::zeros(rows, 0), residuals: vec![0.0], images: Default::default(), gain: 0.0 }
    }

    pub(super) fn new(equation: Equation<'_>, factor: Block) -> Result<Self> {
        let (Equation { pencil, sources, scale, .. }, steering) = (equation, equation.steering(&factor));
        let (space, rank, width) = (&pencil.space, factor.cols(), 2 * factor.cols() + sources.cols());
        let images = pencil.images(&factor)?;
        let r = space.triangular_factor(width, |rows, mut out| {
            images.fill(rows.clone(), out.reborrow().slice_cols(0..2 * rank));
            out.slice_cols(2 * rank..width).copy_from(sources.view().slice_rows(rows));
        });
        let [of_a, of_b, of_f] = [0..rank, rank..2 * rank, 2 * rank..width].map(|columns| r.select(columns));
        drop(images);
        Ok(Self {
            residuals: truncation_residuals([&of_a, &of_b, &of_f], &steering, scale),
            gain: of_b.mul(&steering).frobenius(),
            images: [of_a.column_norms(), of_b.column_norms()],
            factor,
        })
    }

    /// The status, if rounding can explain the residual. It has two sources: the factor's entries, and the projected
    /// equation, whose eigenvectors are off by about ε times the number of `basis_columns`.
    pub(super) fn at_limit(
        &self,
        equation: Equation<'_>,
        stats: &Stats,
        basis_columns: usize,
    ) -> Result<Option<Status>> {
        /// Both are typical sizes, and this covers their scatter.
        const ROUNDINGS: f64 = 30.0;
        let Equation { pencil, scale, controls, .. } = equation;
        let pull = controls.map_or(0.0, |controls| self.gain * pencil.space.norm(controls));
        let lengths = pencil.space.column_norms(&self.factor);
        let terms = pencil.terms(&self.factor, &mut Default::default())?;
        let column = |(j, [a, b]): (usize, &[Terms; 2])| {
            (a.product + pull * lengths[j]) * self.images[1][j] + b.product * self.images[0][j]
        };
        let of_entries = terms.iter().enumerate().map(column).sum::<f64>() / scale;
        let rounding = f64::EPSILON * (of_entries + basis_columns as f64);
        Ok((self.residual() <= ROUNDINGS * rounding).then(|| limit_status(stats, self.residual())))
    }

    pub(super) fn residual(&self) -> f64 {
        self.residuals[self.factor.cols()]
    }

    /// Keeps the fewest leading columns that meet `tolerance`; all of them if none do.
    pub(super) fn trimmed(mut self, tolerance: f64) -> Self {
        if let Some(rank) = self
            .residuals
            .iter()
            .position(|&residual| residual <= tolerance)
            .filter(|&rank| rank < self.factor.cols())
        {
            self.factor.keep_columns(rank);
        }
        self
    }
}
