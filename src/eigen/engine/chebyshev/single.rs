//! The recurrence in single precision, on a copy of the matrix that is laid out for it.

use super::degree::Interval;
use super::factors::{Column, Factors};
use super::rows::Rows;
use crate::Block;
use crate::block::simd::vectorized;
use crate::block::{View, ViewMut};
use crate::buffer::Buffer;
use crate::operator::{Pattern, Pencil};
use crate::parallel::{in_parallel, task_ranges, task_rows};
use std::sync::Arc;

/// Products with anything smaller would be subnormal, and slow.
const TINY: f64 = 1e-12;

/// (C − centre) / range, and room for r and two iterates.
pub(super) struct Single {
    pattern: Arc<Pattern>,
    parts: Vec<Rows>,
    centre: f64,
    range: f64,
    work: [Buffer<f32>; 3],
}

/// Σ coefficients[j] · vectors[j] on some `rows`, which is no more precise than its vectors.
pub(super) fn combination(
    vectors: &[&[f32]],
    coefficients: &[f64],
    rows: std::ops::Range<usize>,
) -> impl Iterator<Item = f64> {
    let size = crate::small::max_abs(coefficients).max(f64::MIN_POSITIVE);
    let mut sums = vec![0f32; rows.len()];
    for (coefficient, vector) in coefficients.iter().zip(vectors) {
        let (factor, vector) = ((coefficient / size) as f32, &vector[rows.clone()][..sums.len()]);
        for at in 0..sums.len() {
            sums[at] += factor * vector[at];
        }
    }
    sums.into_iter().map(move |sum| size * f64::from(sum))
}

/// Summed in double precision, in lanes that the compiler can keep in vector registers.
pub(super) fn dot(x: &[f32], y: &[f32]) -> f64 {
    let (y, mut sums, whole) = (&y[..x.len()], [0.0; 8], x.len() / 8 * 8);
    for first in (0..whole).step_by(8) {
        let (x, y) = (&x[first..][..8], &y[first..][..8]);
        for lane in 0..8 {
            sums[lane] += f64::from(x[lane] * y[lane]);
        }
    }
    sums.iter().sum::<f64>() + (whole..x.len()).map(|i| f64::from(x[i] * y[i])).sum::<f64>()
}

impl Single {
    /// `None` for a closure. `scale` is B^-½, and no eigenvalue is above `ceiling`. Collective.
    pub(super) fn new(pencil: &Pencil<'_>, scale: Option<&[f64]>, ceiling: f64) -> Option<Self> {
        let (a, (stiffness, mass)) = (pencil.a.csr()?, pencil.diagonals()?);
        // The mean eigenvalue. The others have the same sum on both sides of it, so none is n ranges away.
        let sum = pencil.space.total((0..a.rows()).map(|i| stiffness[i] / mass[i]).sum());
        let centre = sum / pencil.space.global() as f64;
        let range = (ceiling - centre).max(f64::EPSILON * centre.abs()).max(f64::MIN_POSITIVE.sqrt());
        let scale = scale.map(|scale| a.pattern.extend(scale.to_vec(), 1));
        let (inverse, scale) = (range.recip(), scale.as_deref());
        let entry = |i: usize, j: usize, value: f64| {
            let value = match (scale, j) {
                (_, usize::MAX) => value * scale.map_or(1.0, |scale| scale[i] * scale[i]) - centre,
                (Some(scale), _) => value * scale[i] * scale[j],
                (None, _) => value,
            } * inverse;
            if value.abs() < TINY { 0.0 } else { value as f32 }
        };
        let parts = in_parallel(task_ranges(a.rows()), |rows| Rows::new(a, rows, entry));
        Some(Self { pattern: a.pattern.clone(), parts, centre, range, work: Default::default() })
    }

    /// A value of C as this matrix has it, and the ratio of C's differences to its own.
    pub(super) fn mapped(&self, value: f64) -> (f64, f64) {
        ((value - self.centre) / self.range, self.range)
    }

    /// The other way.
    pub(super) fn unmapped(&self, value: f64) -> f64 {
        self.centre + self.range * value
    }

    /// Overwrites `out` with the product with one vector, and returns each task's part of their dot
    /// product. Collective.
    pub(super) fn times(&self, vector: &[f32], out: &mut [f32]) -> Vec<f64> {
        let (n, ghosts) = (vector.len(), self.pattern.fetch(View::new(vector, vector.len(), 1)));
        let vector = if ghosts.is_empty() { vector } else { &[vector, &ghosts].concat() };
        let tasks = task_ranges(n).into_iter().zip(out.chunks_mut(task_rows(n))).zip(&self.parts);
        in_parallel(tasks.collect(), |((rows, out), part)| part.times(&vector[rows], vector, out))
    }

    /// See [`Recurrence::subtract`](super::recurrence::Recurrence::subtract). Collective.
    pub(super) fn solve<const W: usize>(
        &mut self,
        scale: Option<&[f64]>,
        (interval, degree): (Interval, usize),
        columns: &[Column],
        r: &Block,
        x: &mut Block,
    ) {
        let Self { pattern, parts, centre, range, work } = self;
        let (n, len, map) =
            (r.rows(), W * (r.rows() + pattern.ghosts.len()), |value: f64| (value - *centre) / *range);
        work.iter_mut().for_each(|buffer| buffer.reserve(len));
        let [right, current, earlier] = work;
        let lanes: [Column; W] = std::array::from_fn(|lane| columns[lane.min(columns.len() - 1)]);
        let mut factors =
            lanes.map(|column| Factors::new(map(interval.cut), map(interval.upper), map(column.shift)));
        let (inverse, first) = (
            lanes.map(|column| column.size.recip()),
            factors.each_ref().map(|factors| factors.distance.recip() as f32),
        );
        let row_scale = |i: usize| scale.map_or(1.0, |scale| scale[i]);
        let [rights, currents, earliers] =
            [&mut *right, current, earlier].map(|buffer| ViewMut::new(buffer, n, W).tasks());
        let tasks = task_ranges(n).into_iter().zip(rights).zip(currents).zip(earliers);
        in_parallel(tasks.collect(), |(((rows, right), current), earlier)| {
            let [right, current] = [right, current].map(|view| view.into_slice().as_chunks_mut::<W>().0);
            earlier.into_slice().fill(0.0);
            for (at, i) in rows.enumerate() {
                let (row, scale) = (r.row(i), row_scale(i));
                for lane in 0..W {
                    right[at][lane] = (row[lanes[lane].index] * scale * inverse[lane]) as f32;
                    current[at][lane] = right[at][lane] * first[lane];
                }
            }
        });
        for _ in 1..degree {
            let next = factors.each_mut().map(Factors::advance);
            let next = [0, 1, 2].map(|which| next.map(|factors| factors[which] as f32));
            let ghosts = pattern.fetch(View::new(current, n, W));
            current[n * W..len].copy_from_slice(&ghosts);
            let (right, all) = (right.as_chunks::<W>().0, current.as_chunks::<W>().0);
            let tasks = task_ranges(n).into_iter().zip(ViewMut::new(earlier, n, W).tasks()).zip(&*parts);
            in_parallel(tasks.collect(), |((rows, out), part)| {
                let (sources, out) =
                    ([&right[rows.clone()], &all[rows], all], out.into_slice().as_chunks_mut::<W>().0);
                vectorized(
                    #[inline(always)]
                    || part.step(next, sources, out),
                );
            });
            std::mem::swap(current, earlier);
        }
        let (solved, sizes) = (current.as_chunks::<W>().0, lanes.map(|column| column.size / *range));
        x.update_rows(|i, row| {
            let (scale, z) = (row_scale(i), &solved[i]);
            for lane in 0..W.min(columns.len()) {
                row[lanes[lane].index] -= f64::from(z[lane]) * sizes[lane] * scale;
            }
        });
    }
}
