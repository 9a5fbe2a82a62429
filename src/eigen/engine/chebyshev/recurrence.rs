//! Chebyshev iteration on (C − sⱼ) z = r, where C = B^-½ A B^-½: one fused pass for each step.

use super::degree::Interval;
use super::scout::mass_scale;
use crate::block::simd::vectorized;
use crate::block::{View, ViewMut, for_tasks};
use crate::buffer::{Buffer, prefetch};
use crate::eigen::engine::Outlook;
use crate::operator::{Csr, Pencil};
use crate::{Block, Result};

/// A row of so many columns in single precision is one cache line.
pub(super) const PANEL: usize = 16;
/// How many entries ahead a scattered row of z is asked for.
const LOOK_AHEAD: usize = 32;

/// One column's equation.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) shift: f64,
    /// About the norm of its scaled residual.
    pub(super) size: f64,
}

/// The factors of z ← own·z − earlier·z₋₁ + residual·(r − C z), step after step, for one column.
struct Factors {
    /// The half width of the interval, and its centre's distance from the shift.
    radius: f64,
    distance: f64,
    shift: f64,
    ratio: f64,
}

impl Factors {
    fn new(cut: f64, upper: f64, shift: f64) -> Self {
        let (radius, distance) = (0.5 * (upper - cut), 0.5 * (upper + cut) - shift.min(cut));
        Self { radius, distance, shift: shift.min(cut), ratio: radius / distance }
    }

    fn advance(&mut self) -> [f64; 3] {
        let next = (2.0 * self.distance / self.radius - self.ratio).recip();
        let (earlier, residual) = (next * std::mem::replace(&mut self.ratio, next), 2.0 * next / self.radius);
        [1.0 + earlier + residual * self.shift, earlier, residual]
    }
}

/// (C − centre) / range in single precision, and room for r and two iterates.
struct Single {
    matrix: Csr<f32>,
    centre: f64,
    range: f64,
    /// Whether the rows that a row reads lie too far apart for the processor to foresee.
    scattered: bool,
    work: [Buffer<f32>; 3],
}

pub(super) struct Recurrence<'a> {
    pencil: &'a Pencil<'a>,
    scale: Option<Vec<f64>>,
    /// `None` for a closure, which works in double precision.
    single: Option<Single>,
    work: [Block; 3],
}

/// One step, from `current` into `earlier`, on the rows from `first`.
#[inline(always)]
fn step_rows<const W: usize, const SCATTERED: bool>(
    (matrix, first): (&Csr<f32>, usize),
    [own, back, forth]: [[f32; W]; 3],
    (right, current): (&[[f32; W]], &[[f32; W]]),
    earlier: &mut [[f32; W]],
) {
    let (indices, values, starts) =
        (&matrix.pattern.indices[..], &matrix.values[..], &matrix.pattern.starts[first..]);
    for (((out, ends), right), z) in
        earlier.iter_mut().zip(starts.windows(2)).zip(&right[first..]).zip(&current[first..])
    {
        // Two sums, so that one addition need not wait for the last.
        let (mut sum, mut other, span) = (*right, [0.0; W], ends[0]..ends[1]);
        if SCATTERED {
            for &j in indices.get(span.start + LOOK_AHEAD..span.end + LOOK_AHEAD).unwrap_or_default() {
                prefetch(current.as_ptr().wrapping_add(j as usize));
            }
        }
        let ((index_pairs, last_index), (value_pairs, last_value)) =
            (indices[span.clone()].as_chunks::<2>(), values[span].as_chunks::<2>());
        for (&[i, j], &[a, b]) in index_pairs.iter().zip(value_pairs) {
            let (x, y) = (current[i as usize], current[j as usize]);
            for lane in 0..W {
                sum[lane] -= a * x[lane];
            }
            for lane in 0..W {
                other[lane] -= b * y[lane];
            }
        }
        if let (&[j], &[a]) = (last_index, last_value) {
            let x = current[j as usize];
            for lane in 0..W {
                other[lane] -= a * x[lane];
            }
        }
        let (before, z) = (*out, *z);
        *out = std::array::from_fn(|lane| {
            own[lane] * z[lane] - back[lane] * before[lane] + forth[lane] * (sum[lane] + other[lane])
        });
    }
}

impl Single {
    fn solve<const W: usize>(
        &mut self,
        scale: Option<&[f64]>,
        (interval, degree): (Interval, usize),
        columns: &[Column],
        r: &Block,
        x: &mut Block,
    ) {
        let Self { matrix, centre, range, scattered, work } = self;
        let (n, len, map) =
            (matrix.rows(), W * (matrix.rows() + matrix.pattern.ghosts.len()), |value: f64| {
                (value - *centre) / *range
            });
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
        let tasks = crate::parallel::task_ranges(n).into_iter().zip(rights).zip(currents).zip(earliers);
        crate::parallel::in_parallel(tasks.collect(), |(((rows, mut right), mut current), mut earlier)| {
            for (at, i) in rows.enumerate() {
                let (row, scale) = (r.row(i), row_scale(i));
                let row: [f32; W] =
                    std::array::from_fn(|lane| (row[lanes[lane].index] * scale * inverse[lane]) as f32);
                right.row_mut(at).copy_from_slice(&row);
                current
                    .row_mut(at)
                    .copy_from_slice(&std::array::from_fn::<_, W, _>(|lane| row[lane] * first[lane]));
                earlier.row_mut(at).copy_from_slice(&[0.0; W]);
            }
        });
        for _ in 1..degree {
            let next = factors.each_mut().map(Factors::advance);
            let next = [0, 1, 2].map(|which| next.map(|factors| factors[which] as f32));
            let ghosts = matrix.pattern.fetch(View::new(current, n, W));
            current[n * W..len].copy_from_slice(&ghosts);
            let sources = (right.as_chunks::<W>().0, current.as_chunks::<W>().0);
            for_tasks(ViewMut::new(earlier, n, W), |rows, out| {
                let out = out.into_slice().as_chunks_mut::<W>().0;
                vectorized(
                    #[inline(always)]
                    || match *scattered {
                        true => step_rows::<W, true>((matrix, rows.start), next, sources, out),
                        false => step_rows::<W, false>((matrix, rows.start), next, sources, out),
                    },
                );
            });
            std::mem::swap(current, earlier);
        }
        let (solved, sizes) = (current.as_chunks::<W>().0, lanes.map(|column| column.size / *range));
        x.update_rows(|i, row| {
            let scale = row_scale(i);
            for ((column, z), size) in columns.iter().zip(solved[i]).zip(sizes) {
                row[column.index] -= f64::from(z) * size * scale;
            }
        });
    }
}

impl<'a> Recurrence<'a> {
    /// Collective.
    pub(super) fn new(pencil: &'a Pencil<'a>, outlook: &Outlook) -> Self {
        let (scale, range) = (mass_scale(pencil), outlook.upper - outlook.lower);
        let single = |a: &Csr| {
            // Only entries that exist can be moved.
            let full = !pencil.space.any(pencil.a.diagonal.iter().flatten().any(|&entry| entry == 0.0));
            let centre = if full { outlook.lower + 0.5 * range } else { 0.0 };
            let (scale, inverse) = (scale.clone().map(|scale| a.pattern.extend(scale, 1)), range.recip());
            let matrix = a.map(|i, j, value| {
                let value = scale.as_ref().map_or(value, |scale| value * scale[i] * scale[j]);
                let value = (if i == j { value - centre } else { value } * inverse) as f32;
                // Products with anything smaller would be subnormal, and slow.
                if value.abs() < 1e-12 { 0.0 } else { value }
            });
            Single { scattered: a.pattern.is_scattered(1), matrix, centre, range, work: Default::default() }
        };
        let single = pencil.ledger.time(|t| &mut t.setup, || pencil.a.csr().map(single));
        Self { pencil, scale, single, work: Default::default() }
    }

    /// Subtracts from the listed columns of `x` their directions after `degree` steps. `r` holds the
    /// residuals of all columns. There are at most [`PANEL`] in the list.
    pub(super) fn subtract(
        &mut self,
        interval: Interval,
        degree: usize,
        columns: &[Column],
        r: &Block,
        x: &mut Block,
    ) -> Result<()> {
        let (ledger, scale, plan) = (&self.pencil.ledger, self.scale.as_deref(), (interval, degree));
        let Some(single) = &mut self.single else {
            return self.subtract_in_double(interval, degree, columns, r, x);
        };
        ledger.count(|counts| counts.a_products += (degree - 1) * columns.len());
        ledger.time(
            |t| &mut t.preconditioner,
            || match columns.len() {
                ..=4 => single.solve::<4>(scale, plan, columns, r, x),
                5..=8 => single.solve::<8>(scale, plan, columns, r, x),
                _ => single.solve::<PANEL>(scale, plan, columns, r, x),
            },
        );
        Ok(())
    }

    fn subtract_in_double(
        &mut self,
        interval: Interval,
        degree: usize,
        columns: &[Column],
        r: &Block,
        x: &mut Block,
    ) -> Result<()> {
        let ([current, earlier, image], scale) = (&mut self.work, self.scale.as_deref());
        let inverse_mass = |i: usize| scale.map_or(1.0, |scale| scale[i] * scale[i]);
        let mut factors: Vec<_> =
            columns.iter().map(|column| Factors::new(interval.cut, interval.upper, column.shift)).collect();
        earlier.set_zeros(r.rows(), columns.len());
        current.reshape(r.rows(), columns.len());
        current.update_rows(|i, row| {
            for ((z, column), factors) in row.iter_mut().zip(columns).zip(&factors) {
                *z = r[(i, column.index)] * inverse_mass(i) / factors.distance;
            }
        });
        for _ in 1..degree {
            self.pencil.apply_a(current, image)?;
            let next: Vec<[f64; 3]> = factors.iter_mut().map(Factors::advance).collect();
            earlier.update_rows(|i, row| {
                let (right, weight, sources) =
                    (r.row(i), inverse_mass(i), current.row(i).iter().zip(image.row(i)));
                for (((out, (z, image)), column), [own, back, forth]) in
                    row.iter_mut().zip(sources).zip(columns).zip(&next)
                {
                    *out = own * z - back * *out + forth * weight * (right[column.index] - image);
                }
            });
            std::mem::swap(current, earlier);
        }
        x.update_rows(|i, row| {
            columns.iter().zip(current.row(i)).for_each(|(column, z)| row[column.index] -= z)
        });
        Ok(())
    }
}
