//! The recurrence in single precision, on a copy of the matrix that is laid out for it.
//!
//! Rows are taken a window at a time and there by length, so that the processor foresees where each
//! ends. Where all couplings are equal, as in graphs and spin models, no values are stored.

use super::degree::Interval;
use super::factors::{Column, Factors};
use crate::Block;
use crate::block::simd::vectorized;
use crate::block::{View, ViewMut};
use crate::buffer::{Buffer, prefetch, prefetch_stream};
use crate::operator::{Csr, Pattern, Pencil};
use crate::parallel::{in_parallel, task_ranges, task_rows};
use std::sync::Arc;

/// The rows of a window stay in the first-level cache.
const WINDOW: usize = 128;
/// How many entries ahead a scattered row of z is asked for.
const LOOK_AHEAD: usize = 48;
/// Products with anything smaller would be subnormal, and slow.
const TINY: f64 = 1e-12;

/// Rows of equal length.
struct Run {
    rows: u32,
    len: u32,
}

/// One task's rows, in the order in which they are taken.
#[derive(Default)]
struct Part {
    runs: Vec<Run>,
    /// Each row's place in the part, and its diagonal.
    rows: Vec<(u32, f32)>,
    indices: Vec<u32>,
    /// Empty if all are the same.
    values: Vec<f32>,
    /// The first value, or 1 if they differ.
    common: f32,
    /// The largest of `indices`.
    largest: usize,
}

/// (C − centre) / range, and room for r and two iterates.
pub(super) struct Single {
    pattern: Arc<Pattern>,
    parts: Vec<Part>,
    centre: f64,
    range: f64,
    work: [Buffer<f32>; 3],
}

/// Adds entry `at` of a row times its row of `z`, and asks for a later one.
///
/// # Safety
/// `indices` must reach [`LOOK_AHEAD`] past `at`, and its entries must be rows of `z`.
#[inline(always)]
unsafe fn add_term<const W: usize, const VALUES: bool>(
    sum: &mut [f32; W],
    (indices, values): (&[u32], &[f32]),
    at: usize,
    z: &[[f32; W]],
) {
    // SAFETY: by the caller's contract. Checks would double the instructions of this loop.
    let x = unsafe {
        if W > 2 {
            prefetch(z.as_ptr().wrapping_add(*indices.get_unchecked(at + LOOK_AHEAD) as usize));
        }
        *z.get_unchecked(*indices.get_unchecked(at) as usize)
    };
    let value = if VALUES { values[at] } else { 1.0 };
    for lane in 0..W {
        sum[lane] += value * x[lane];
    }
}

/// The first `len` entries of a row times `z`.
///
/// # Safety
/// As for [`add_term`], at each of those entries.
#[inline(always)]
unsafe fn row_sum<const W: usize, const VALUES: bool>(
    row: (&[u32], &[f32]),
    len: usize,
    z: &[[f32; W]],
) -> [f32; W] {
    // Two sums, so that one addition need not wait for the last.
    let (mut sums, mut at) = ([[0.0; W]; 2], 0);
    // SAFETY: by the caller's contract.
    unsafe {
        while at + 1 < len {
            add_term::<W, VALUES>(&mut sums[0], row, at, z);
            add_term::<W, VALUES>(&mut sums[1], row, at + 1, z);
            at += 2;
        }
        if at < len {
            add_term::<W, VALUES>(&mut sums[0], row, at, z);
        }
    }
    for lane in 0..W {
        sums[0][lane] += sums[1][lane];
    }
    sums[0]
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

impl Part {
    fn new(a: &Csr, rows: std::ops::Range<usize>, entry: impl Fn(usize, usize, f64) -> f32) -> Self {
        let stored = a.pattern.starts[rows.end] - a.pattern.starts[rows.start];
        let (mut indices, mut values, mut used) = (vec![0; stored + LOOK_AHEAD], vec![0.0; stored + 1], 0);
        let (mut part, mut order) =
            (Self { rows: Vec::with_capacity(rows.len()), ..Self::default() }, Vec::new());
        for first in rows.clone().step_by(WINDOW) {
            order.clear();
            order.extend(
                (first..rows.end.min(first + WINDOW)).map(|i| a.pattern.span(i).len() * WINDOW + i - first),
            );
            order.sort_unstable();
            for i in order.iter().map(|key| first + key % WINDOW) {
                let (start, mut diagonal) = (used, 0);
                for (j, value) in a.row(i) {
                    (indices[used], values[used]) = (j as u32, entry(i, j, value));
                    diagonal |= value.to_bits() * u64::from(j == i);
                    used += usize::from(j != i);
                }
                part.rows.push(((i - rows.start) as u32, entry(i, usize::MAX, f64::from_bits(diagonal))));
                match part.runs.last_mut().filter(|run| run.len as usize == used - start) {
                    Some(run) => run.rows += 1,
                    None => part.runs.push(Run { rows: 1, len: (used - start) as u32 }),
                }
            }
        }
        let uniform = values[..used].iter().all(|&value| value == values[0]);
        Self {
            largest: indices.iter().fold(0, |largest, &j| j.max(largest)) as usize,
            indices,
            common: if uniform { values[0] } else { 1.0 },
            values: if uniform { Vec::new() } else { values },
            ..part
        }
    }

    /// Overwrites `out` with this part's rows of the product with `all`, and returns its dot product with `own`.
    fn times<const VALUES: bool>(&self, own: &[f32], all: &[f32], out: &mut [f32]) -> f64 {
        assert!(self.largest < all.len());
        let (all, mut done, mut first, mut overlap) = (all.as_chunks::<1>().0, 0, 0, 0.0);
        for run in &self.runs {
            let len = run.len as usize;
            for &(i, diagonal) in &self.rows[done..][..run.rows as usize] {
                let indices = &self.indices[first..][..len + LOOK_AHEAD];
                let row = (indices, if VALUES { &self.values[first..][..len] } else { &[] });
                prefetch(indices.as_ptr().wrapping_add(8 * LOOK_AHEAD));
                // SAFETY: `indices` was cut to that length, and the assertion covers its entries.
                let [sum] = unsafe { row_sum::<1, VALUES>(row, len, all) };
                let (x, i) = (own[i as usize], i as usize);
                out[i] = diagonal * x + self.common * sum;
                (overlap, first) = (overlap + f64::from(x * out[i]), first + len);
            }
            done += run.rows as usize;
        }
        overlap
    }

    /// One step, from `current` into `earlier`. `right` and `own` are this part's rows of r and of `current`.
    #[inline(always)]
    fn step<const W: usize, const VALUES: bool>(
        &self,
        [keep, back, forth]: [[f32; W]; 3],
        [right, own, current]: [&[[f32; W]]; 3],
        earlier: &mut [[f32; W]],
    ) {
        assert!(self.largest < current.len());
        let (mut done, mut first) = (0, 0);
        for run in &self.runs {
            let len = run.len as usize;
            for &(i, diagonal) in &self.rows[done..][..run.rows as usize] {
                // Hardware would not follow the jumps within a window.
                for stream in [right, own, earlier] {
                    prefetch(stream.as_ptr().wrapping_add(done + WINDOW));
                }
                prefetch_stream(&self.indices, &(first..first + len));
                prefetch(self.rows.as_ptr().wrapping_add(done + WINDOW));
                if VALUES {
                    prefetch_stream(&self.values, &(first..first + len));
                }
                let indices = &self.indices[first..][..len + LOOK_AHEAD];
                let row = (indices, if VALUES { &self.values[first..][..len] } else { &[] });
                // SAFETY: `indices` was cut to that length, and the assertion covers its entries.
                let sum = unsafe { row_sum::<W, VALUES>(row, len, current) };
                let (z, right, mut out) = (own[i as usize], right[i as usize], earlier[i as usize]);
                for lane in 0..W {
                    let residual = right[lane] - diagonal * z[lane] - self.common * sum[lane];
                    out[lane] = keep[lane] * z[lane] - back[lane] * out[lane] + forth[lane] * residual;
                }
                earlier[i as usize] = out;
                (done, first) = (done + 1, first + len);
            }
        }
    }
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
        // No column stands for the diagonal.
        let entry = |i: usize, j: usize, value: f64| {
            let value = match (scale, j) {
                (_, usize::MAX) => value * scale.map_or(1.0, |scale| scale[i] * scale[i]) - centre,
                (Some(scale), _) => value * scale[i] * scale[j],
                (None, _) => value,
            } * inverse;
            if value.abs() < TINY { 0.0 } else { value as f32 }
        };
        let parts = in_parallel(task_ranges(a.rows()), |rows| Part::new(a, rows, entry));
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
        in_parallel(tasks.collect(), |((rows, out), part)| match part.values.is_empty() {
            true => part.times::<false>(&vector[rows], vector, out),
            false => part.times::<true>(&vector[rows], vector, out),
        })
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
                    || match part.values.is_empty() {
                        true => part.step::<W, false>(next, sources, out),
                        false => part.step::<W, true>(next, sources, out),
                    },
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
