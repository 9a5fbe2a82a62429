//! Preconditioned MINRES (Paige and Saunders, 1975).

use super::{Outcome, Stop, System};
use crate::{Block, Result};
use std::mem::swap;

/// One column's Lanczos coefficients, and the QR factorization of their tridiagonal matrix.
#[derive(Clone, Copy, Default)]
struct Column {
    live: bool,
    /// The norms of the last two Lanczos vectors, which are stored unnormalized.
    beta: f64,
    previous_beta: f64,
    /// The cosines and sines of the last two rotations.
    rotations: [(f64, f64); 2],
    residual: f64,
    target: f64,
    /// The last pivot of the tridiagonal matrix's LDLᵀ factors, until one is not positive.
    curvature: f64,
}

impl Column {
    /// Takes in the next column of the tridiagonal matrix. Returns the weights of the new Lanczos
    /// vector and of the last two directions in the new direction, and the step along it.
    fn advance(&mut self, alpha: f64, next_beta: f64) -> [f64; 4] {
        let [(older_cos, older_sin), (cos, sin)] = self.rotations;
        let above = if self.previous_beta > 0.0 { self.beta } else { 0.0 };
        let (far, near) = (older_sin * above, cos * older_cos * above + sin * alpha);
        let diagonal = cos * alpha - sin * older_cos * above;
        let pivot = diagonal.hypot(next_beta);
        if !self.live || pivot == 0.0 {
            self.live = false;
            return [0.0; 4];
        }
        if self.curvature > 0.0 {
            self.curvature = alpha - above * above / self.curvature;
        }
        self.rotations = [(cos, sin), (diagonal / pivot, next_beta / pivot)];
        let step = self.residual * diagonal / pivot;
        self.residual *= -next_beta / pivot;
        self.live = self.residual.abs() > self.target;
        (self.previous_beta, self.beta) = (self.beta, next_beta);
        [pivot.recip(), -near / pivot, -far / pivot, step]
    }
}

pub(super) fn solve(
    system: &mut System<'_>,
    x: &mut Block,
    stop: Stop,
    work: &mut [Block; 6],
) -> Result<Outcome> {
    // Lanczos vectors on the residual side, the preconditioned one, scratch, and two directions.
    let [older, newer, v, q, far, near] = work;
    let (rows, width) = (x.rows(), x.cols());
    newer.assign(x.view());
    [&mut *x, older, far, near].into_iter().for_each(|block| block.set_zeros(rows, width));
    let start = |square: f64| {
        let beta = square.max(0.0).sqrt();
        Column {
            live: beta > 0.0,
            beta,
            previous_beta: 0.0,
            rotations: [(1.0, 0.0); 2],
            residual: beta,
            target: stop.tolerance * beta,
            curvature: 1.0,
        }
    };
    let mut columns: Vec<Column> = system.solve(newer, v)?.into_iter().map(start).collect();
    let mut steps = 0;
    while !stop.is_after(steps) && columns.iter().any(|column| column.live) {
        steps += 1;
        let each = |f: &dyn Fn(usize, &Column) -> f64| -> Vec<f64> {
            columns
                .iter()
                .enumerate()
                .map(|(j, column)| if column.live { f(j, column) } else { 0.0 })
                .collect()
        };
        v.scale_columns(&each(&|_, column| column.beta.recip()));
        let alpha = system.times(v, q)?;
        // next = M v − (α/β) newer − (β/β_previous) older
        let keep = each(&|_, column| {
            if column.previous_beta > 0.0 { -column.beta / column.previous_beta } else { 0.0 }
        });
        older.combine(&keep, q, &vec![1.0; width]);
        older.add_columns(&each(&|j, column| -alpha[j] / column.beta), newer);
        swap(older, newer);
        let squares = system.solve(newer, q)?;
        let weights: Vec<[f64; 4]> = columns
            .iter_mut()
            .enumerate()
            .map(|(j, column)| column.advance(alpha[j], squares[j].max(0.0).sqrt()))
            .collect();
        let weight = |at: usize| weights.iter().map(|weights| weights[at]).collect::<Vec<_>>();
        far.combine(&weight(2), v, &weight(0));
        far.add_columns(&weight(1), near);
        swap(far, near);
        x.add_columns(&weight(3), near);
        swap(v, q);
    }
    Ok(Outcome { steps, indefinite: columns.iter().map(|column| column.curvature <= 0.0).collect() })
}
