//! The recurrence in single precision, on a copy of the matrix that is laid out for it.

use super::degree::Interval;
use super::factors::{Column, Factors};
use crate::Block;
use crate::buffer::Buffer;
use crate::dense::simd::over_rows;
use crate::dense::{View, ViewMut};
use crate::operator::Pencil;
use crate::parallel::{in_parallel, task_ranges, task_rows};
use crate::sparse::{Pattern, SingleRows};
use std::ops::Range;
use std::sync::Arc;

/// Products with anything smaller would be subnormal, and slow.
const TINY: f64 = 1e-12;

/// (C − centre) / range, and room for r and two iterates.
pub(super) struct Single {
    pattern: Arc<Pattern>,
    parts: Vec<SingleRows>,
    centre: f64,
    range: f64,
    work: [Buffer<f32>; 3],
}

/// Σ coefficients[j] · vectors[j] on some `rows`, which is no more precise than its vectors.
pub(super) fn combination(
    vectors: &[&[f32]],
    coefficients: &[f64],
    rows: Range<usize>,
) -> impl Iterator<Item = f64> {
    let size = crate::dense::max_abs(coefficients).max(f64::MIN_POSITIVE);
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
        let parts = in_parallel(task_ranges(a.rows()), |rows| SingleRows::new(a, rows, entry));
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
        in_parallel(tasks.collect(), |((rows, out), part)| {
            over_rows(
                4,
                #[inline(always)]
                |fused| part.times(fused, &vector[rows], vector, out),
            )
        })
    }

    /// Makes room for panels of `W` columns.
    fn reserve<const W: usize>(&mut self, rows: usize) {
        let len = W * (rows + self.pattern.ghosts.len());
        self.work.iter_mut().for_each(|buffer| buffer.reserve(len));
    }

    fn factors(&self, interval: Interval, shift: f64) -> Factors {
        let [cut, upper, shift] = [interval.cut, interval.upper, shift].map(|value| self.mapped(value).0);
        Factors::new(cut, upper, shift)
    }

    /// One step on `n` rows, with each column's `factors`. Unless it is `driven`, r is zero. Collective.
    fn step<const W: usize>(&mut self, n: usize, factors: [[f64; 3]; W], driven: bool) {
        let Self { pattern, parts, work: [right, current, earlier], .. } = self;
        // The iterate can stand in for r, which spares a stream.
        let factors = factors.map(|[own, back, forth]| [if driven { own } else { own - forth }, back, forth]);
        let next = [0, 1, 2].map(|which| factors.map(|factors| factors[which] as f32));
        let ghosts = pattern.fetch(View::new(current, n, W));
        current[n * W..][..ghosts.len()].copy_from_slice(&ghosts);
        let all = current.as_chunks::<W>().0;
        let right = if driven { right.as_chunks::<W>().0 } else { all };
        let tasks = task_ranges(n).into_iter().zip(ViewMut::new(earlier, n, W).tasks()).zip(&*parts);
        in_parallel(tasks.collect(), |((rows, out), part)| {
            let (sources, out) =
                ([&right[rows.clone()], &all[rows], all], out.into_slice().as_chunks_mut::<W>().0);
            over_rows(
                4 * W,
                #[inline(always)]
                |fused| part.step(fused, next, sources, out),
            );
        });
        std::mem::swap(current, earlier);
    }

    /// See [`Recurrence::filter`](super::recurrence::Recurrence::filter). Collective.
    pub(super) fn filter<const W: usize>(
        &mut self,
        scale: Option<&[f64]>,
        (interval, degree): (Interval, usize),
        lower: f64,
        columns: Range<usize>,
        x: &mut Block,
    ) {
        let (n, mut factors) = (x.rows(), self.factors(interval, lower));
        self.reserve::<W>(n);
        let row_scale = |i: usize| scale.map_or(1.0, |scale| scale[i]);
        let [_, currents, earliers] = self.work.each_mut().map(|buffer| ViewMut::new(buffer, n, W).tasks());
        in_parallel(
            task_ranges(n).into_iter().zip(currents).zip(earliers).collect(),
            |((rows, current), earlier)| {
                earlier.into_slice().fill(0.0);
                for (out, i) in current.into_slice().as_chunks_mut::<W>().0.iter_mut().zip(rows) {
                    let (row, inverse) = (&x.row(i)[columns.clone()], row_scale(i).recip());
                    *out = [0.0; W];
                    out.iter_mut().zip(row).for_each(|(out, value)| *out = (value * inverse) as f32);
                }
            },
        );
        self.step(n, [factors.first(); W], false);
        (1..degree).for_each(|_| self.step(n, [factors.advance(); W], false));
        let filtered = self.work[1].as_chunks::<W>().0;
        x.update_rows(|i, row| {
            let scale = row_scale(i);
            row[columns.clone()]
                .iter_mut()
                .zip(&filtered[i])
                .for_each(|(out, &value)| *out = f64::from(value) * scale);
        });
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
        let n = r.rows();
        self.reserve::<W>(n);
        let lanes: [Column; W] = std::array::from_fn(|lane| columns[lane.min(columns.len() - 1)]);
        let mut factors = lanes.map(|column| self.factors(interval, column.shift));
        let (inverse, first) = (
            lanes.map(|column| column.size.recip()),
            factors.each_ref().map(|factors| factors.first()[2] as f32),
        );
        let row_scale = |i: usize| scale.map_or(1.0, |scale| scale[i]);
        let [rights, currents, earliers] =
            self.work.each_mut().map(|buffer| ViewMut::new(buffer, n, W).tasks());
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
        (1..degree).for_each(|_| self.step(n, factors.each_mut().map(Factors::advance), true));
        let (solved, sizes) = (self.work[1].as_chunks::<W>().0, lanes.map(|column| column.size / self.range));
        x.update_rows(|i, row| {
            let (scale, z) = (row_scale(i), &solved[i]);
            for lane in 0..W.min(columns.len()) {
                row[lanes[lane].index] -= f64::from(z[lane]) * sizes[lane] * scale;
            }
        });
    }
}
