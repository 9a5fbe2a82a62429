//! A single pair, where a block would be waste: Lanczos on the matrix itself, in single precision.
//!
//! The Krylov space of x is x and the space of its residual, and the step's coefficients on the second
//! are as small as that residual. So only x needs double precision, and each cycle gains five digits.

use super::forecast::Forecast;
use super::single::{Single, combination, dot};
use super::spectrum::mass_scale;
use crate::buffer::Buffer;
use crate::dense::{Tridiagonal, ViewMut, for_tasks};
use crate::descent::{Assessment, stop_reason};
use crate::eigen::convergence::{Found, Judge, Start};
use crate::eigen::engine::context::{Context, Size};
use crate::eigen::residuals::Residuals;
use crate::eigen::start::{self, FAIR_EXPOSURE};
use crate::monitor::Phase;
use crate::parallel::{in_parallel, task_ranges, task_rows};
use crate::{Block, Result, Status};
use std::ops::RangeInclusive;

/// The vectors of a cycle.
const MAX_STEPS: usize = 64;
/// A cycle shrinks the residual by a factor in this range, whose lower end is that of single precision.
const GAINS: RangeInclusive<f64> = 2e-5..=0.03;
/// It aims this far below the tolerance.
const MARGIN: f64 = 0.5;
/// After so many cycles, a block and a long recurrence will do better.
const MAX_CYCLES: usize = 8;

pub(crate) fn size() -> Size {
    Size { width: 1, vectors: 4.0 + 0.5 * MAX_STEPS as f64, solves: 0.0 }
}

/// Extends the first two `vectors`, x and its residual, until the Ritz pair's residual has shrunk by
/// `gain`. `value` is x's. Returns the Ritz vector in terms of them.
fn cycle(
    matrix: &Single,
    vectors: &mut [&mut [f32]],
    (value, residual): (f64, f64),
    gain: f64,
) -> Result<Vec<f64>> {
    let n = vectors[0].len();
    // The vectors are not normalized.
    let (mut projected, mut beta, mut lengths) = (Tridiagonal::default(), residual, vec![1f64; 2]);
    projected.push(0.0, value);
    for step in 1.. {
        let [earlier, current, next, ..] = &mut vectors[step - 1..] else { break };
        let alpha = matrix.times(current, next).iter().sum::<f64>() / lengths[step].powi(2);
        let factors = [lengths[step].recip(), alpha / lengths[step], beta / lengths[step - 1]]
            .map(|factor| factor as f32);
        let squares = in_parallel(
            task_ranges(n).into_iter().zip(next.chunks_mut(task_rows(n))).collect(),
            |(rows, next)| {
                let (current, earlier) = (&current[rows.clone()][..next.len()], &earlier[rows][..next.len()]);
                for i in 0..next.len() {
                    next[i] = factors[0] * next[i] - factors[1] * current[i] - factors[2] * earlier[i];
                }
                dot(next, next)
            },
        );
        projected.push(beta, alpha);
        beta = squares.iter().sum::<f64>().sqrt();
        lengths.push(beta);
        let ritz = projected.lowest()?.1;
        if beta * ritz[step].abs() <= gain * residual || step == MAX_STEPS {
            return Ok(ritz.iter().zip(&lengths).map(|(coefficient, length)| coefficient / length).collect());
        }
    }
    Ok(vec![1.0])
}

pub(crate) fn solve(context: &mut Context<'_>) -> Result<Found> {
    let Context { problem, settings, monitor, random, forecast, preconditioner, .. } = context;
    let (pencil, stats, scale) = (problem.pencil, problem.stats, mass_scale(problem.pencil));
    let Some(Forecast { single: Some(matrix), start: start_vector, .. }) = forecast else {
        return Err(error!(Unsupported, "plain Lanczos needs the entries of A"));
    };
    let n = pencil.space.local();
    let start_vector = start_vector.take().unwrap_or_else(|| Block::zeros(n, 0));
    let mut pairs = start::filled(problem, preconditioner, random, start_vector, 1, 1)?;
    let mut judge =
        Judge::new(settings.tolerance, 1, 0.0, Some(Start { exposure: FAIR_EXPOSURE, warm: false }));
    let mut storage = Buffer::<f32>::zeros((MAX_STEPS + 2) * n);
    let (mut vectors, mut residual, row_scale) =
        (Vec::from_iter(storage.chunks_mut(n)), Block::default(), |i: usize| {
            scale.as_ref().map_or(1.0, |scale| scale[i])
        });
    loop {
        let measured = Residuals::of_ritz(problem, &pairs, &[0], &mut residual)?;
        judge.examine(pencil, &pairs, &measured, &[0.0])?;
        let verdict = judge.status().or((stats.counts().iterations >= MAX_CYCLES).then_some(Status::Stalled));
        let assessment =
            Assessment { cost: 0.5 * pairs.values[0], residual: judge.worst(), size: judge.done(), verdict };
        if let Some(status) =
            stop_reason(assessment, 1.0, settings.max_iterations.unwrap_or(usize::MAX), stats, monitor)
        {
            return Ok(Found { pairs, verdict: judge.verdict(status) });
        }
        scale.iter().for_each(|scale| residual.scale_rows(scale));
        let (x, r, norm) = (
            pairs.vectors.as_slice(),
            residual.as_slice(),
            pencil.space.norm(&residual).max(f64::MIN_POSITIVE),
        );
        let mut load = |at: usize, entry: &(dyn Fn(usize) -> f64 + Sync)| {
            for_tasks(ViewMut::new(vectors[at], x.len(), 1), |rows, part| {
                part.into_slice()
                    .iter_mut()
                    .enumerate()
                    .for_each(|(at, value)| *value = entry(rows.start + at) as f32);
            });
        };
        load(0, &|i| x[i] / row_scale(i));
        load(1, &|i| r[i] / norm);
        let ((value, range), gain) = (
            matrix.mapped(pairs.values[0]),
            (MARGIN * settings.tolerance / judge.worst()).clamp(*GAINS.start(), *GAINS.end()),
        );
        let coefficients =
            stats.time(Phase::Preconditioner, || cycle(matrix, &mut vectors, (value, norm / range), gain))?;
        let steps: Vec<&[f32]> = vectors[1..].iter().map(|vector| &**vector).collect();
        for_tasks(pairs.vectors.view_mut(), |rows, part| {
            let (x, first) = (part.into_slice(), rows.start);
            for (at, sum) in combination(&steps, &coefficients[1..], rows).enumerate() {
                x[at] = coefficients[0] * x[at] + sum * row_scale(first + at);
            }
        });
        pairs = problem.ritz_pairs(pairs.vectors)?;
        let steps = coefficients.len() - 1;
        stats.count(|counts| {
            (counts.iterations, counts.inner_iterations, counts.a_products) =
                (counts.iterations + 1, counts.inner_iterations + steps, counts.a_products + steps);
        });
    }
}
