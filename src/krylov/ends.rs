//! A few Lanczos steps, to estimate the ends of a spectrum.

use crate::dense::{Random, Small, Space, Tridiagonal, max_abs};
use crate::parallel::{task_ranges, task_rows};
use crate::{Block, Result};

/// Below this share of the diagonal, the next vector is rounding: the space is invariant.
const EXHAUSTED: f64 = 1e-10;

/// What Lanczos knows of one end.
#[derive(Clone, Copy, Default)]
pub(crate) struct End {
    /// The extreme Ritz value, which lies inside the spectrum, and its residual.
    pub(crate) value: f64,
    pub(crate) residual: f64,
    /// About the share of all eigenvalues that it stands for.
    pub(crate) weight: f64,
}

#[derive(Default)]
pub(crate) struct Ends {
    pub(crate) low: End,
    pub(crate) top: End,
    /// Those of all Ritz values, ascending.
    pub(crate) all: Vec<End>,
    /// The Ritz vectors, ascending, in terms of the vectors that `apply` was given.
    pub(crate) vectors: Small,
}

/// Whether a run may stop, given its steps so far and both ends.
pub(crate) type Enough<'e> = &'e mut dyn FnMut(usize, [End; 2]) -> bool;

/// The lowest and the highest end of a symmetric operator after `steps` steps, or as soon as it is `enough`.
pub(crate) fn lanczos_ends(
    space: &Space,
    (steps, seed): (usize, u64),
    apply: &mut dyn FnMut(&Block, &mut Block) -> Result<()>,
    mut enough: Option<Enough<'_>>,
) -> Result<Ends> {
    let (n, mut current) = (space.local(), Random::new(!seed).block(space, 1));
    let (mut previous, mut next) = (Block::zeros(n, 1), Block::zeros(n, 1));
    // The vectors are not normalized: these are the lengths of the last two.
    let (mut length, mut earlier) = (space.norm(&current), 1.0);
    let (mut projected, mut beta, mut lengths) = (Tridiagonal::default(), 0.0, Vec::new());
    for step in 1..=steps {
        apply(&current, &mut next)?;
        let (x, before) = (current.as_slice(), previous.as_slice());
        let overlap =
            space.sum(1, task_ranges(n), |rows, sum| sum[0] = dot(&x[rows.clone()], &next.as_slice()[rows]));
        let alpha = overlap[0] / length / length;
        let factors = [length.recip(), alpha / length, beta / earlier];
        let tasks = task_ranges(n).into_iter().zip(next.as_mut_slice().chunks_mut(task_rows(n))).collect();
        let square = space.sum(1, tasks, |(rows, next), sum| {
            for ((next, x), before) in next.iter_mut().zip(&x[rows.clone()]).zip(&before[rows]) {
                *next = factors[0] * *next - factors[1] * x - factors[2] * before;
            }
            sum[0] = dot(next, next);
        });
        projected.push(beta, alpha);
        beta = square[0].sqrt();
        lengths.push(length);
        let end = |(value, vector): (f64, Vec<f64>)| End {
            value,
            residual: beta * vector[step - 1].abs(),
            weight: vector[0].powi(2),
        };
        let mut is_over = step == steps || beta <= EXHAUSTED * max_abs(&projected.diagonal);
        if !is_over && let Some(enough) = &mut enough {
            is_over = enough(step, [projected.lowest()?, projected.highest()?].map(end));
        }
        if is_over {
            let (values, vectors) = projected.dense().eigh()?;
            let all = Vec::from_iter((0..step).map(|j| end((values[j], vectors.column(j)))));
            let vectors = Small::from_fn(step, step, |i, j| vectors[(i, j)] / lengths[i]);
            return Ok(Ends { low: all[0], top: all[step - 1], all, vectors });
        }
        (previous, current, next, earlier, length) = (current, next, previous, length, beta);
    }
    Ok(Ends::default())
}

/// In eight sums, which the compiler can keep in vector registers.
fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x, x_rest), (y, y_rest), mut sums) = (x.as_chunks::<8>(), y.as_chunks::<8>(), [0.0; 8]);
    for (x, y) in x.iter().zip(y) {
        (0..8).for_each(|lane| sums[lane] += x[lane] * y[lane]);
    }
    sums.iter().sum::<f64>() + x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f64>()
}
