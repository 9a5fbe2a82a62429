//! One task's rows of a matrix, in single precision, laid out for the passes of a recurrence.
//!
//! Rows are taken a window at a time and there by length, so that the processor foresees where each
//! ends. Where all couplings are equal, as in graphs and spin models, no values are stored. Where a row
//! is the last one moved along the diagonal, as on a grid, nothing is.

use crate::buffer::{prefetch, prefetch_stream};
use crate::operator::Csr;

/// The rows of a window stay in the first-level cache.
const WINDOW: usize = 128;
/// How many entries ahead a scattered row of z is asked for, and how many rows ahead on a grid.
const LOOK_AHEAD: usize = 48;
const STENCIL_AHEAD: usize = 6;

/// Rows of equal length.
struct Run {
    rows: u32,
    len: u32,
    /// Whether they repeat the stencil of the row before the run.
    repeated: bool,
}

#[derive(Default)]
pub(super) struct Rows {
    runs: Vec<Run>,
    /// Each row's place in the task, and its diagonal.
    rows: Vec<(u32, f32)>,
    indices: Vec<u32>,
    /// Empty if all are the same.
    values: Vec<f32>,
    /// The first value, or 1 if they differ.
    common: f32,
    /// The largest column.
    largest: usize,
}

/// Adds entry `at` of a row times its row of `z`, and asks for a later one.
///
/// # Safety
/// `indices` must reach [`LOOK_AHEAD`] past `at`, and its entry at `at` must be a row of `z`.
#[inline(always)]
unsafe fn add_term<const W: usize, const VALUES: bool, const REPEATED: bool>(
    sum: &mut [f32; W],
    (indices, values): (&[u32], &[f32]),
    at: usize,
    z: &[[f32; W]],
) {
    // SAFETY: by the caller's contract. Checks would double the instructions of this loop.
    let x = unsafe {
        let j = *indices.get_unchecked(at) as usize;
        if W > 2 {
            let later =
                if REPEATED { j + STENCIL_AHEAD } else { *indices.get_unchecked(at + LOOK_AHEAD) as usize };
            prefetch(z.as_ptr().wrapping_add(later));
        }
        *z.get_unchecked(j)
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
unsafe fn row_sum<const W: usize, const VALUES: bool, const REPEATED: bool>(
    row: (&[u32], &[f32]),
    len: usize,
    z: &[[f32; W]],
) -> [f32; W] {
    // Two sums, so that one addition need not wait for the last.
    let (mut sums, mut at) = ([[0.0; W]; 2], 0);
    // SAFETY: by the caller's contract.
    unsafe {
        while at + 1 < len {
            add_term::<W, VALUES, REPEATED>(&mut sums[0], row, at, z);
            add_term::<W, VALUES, REPEATED>(&mut sums[1], row, at + 1, z);
            at += 2;
        }
        if at < len {
            add_term::<W, VALUES, REPEATED>(&mut sums[0], row, at, z);
        }
    }
    let [mut sum, other] = sums;
    for lane in 0..W {
        sum[lane] += other[lane];
    }
    sum
}

impl Rows {
    /// `entry` gives the value to store for a row, a column and an entry. No column stands for the diagonal.
    pub(super) fn new(
        a: &Csr,
        rows: std::ops::Range<usize>,
        entry: impl Fn(usize, usize, f64) -> f32,
    ) -> Self {
        let columns = &a.pattern.indices[a.pattern.starts[rows.start]..a.pattern.starts[rows.end]];
        let (mut indices, mut values, mut used) =
            (vec![0; columns.len() + LOOK_AHEAD], vec![0.0; columns.len() + 1], 0);
        let (mut part, mut order) =
            (Self { rows: Vec::with_capacity(rows.len()), ..Self::default() }, Vec::new());
        // The last row whose entries were stored.
        let mut stencil = 0;
        for first in rows.clone().step_by(WINDOW) {
            order.clear();
            order.extend(
                (first..rows.end.min(first + WINDOW)).map(|i| a.pattern.span(i).len() * WINDOW + i - first),
            );
            order.sort_unstable();
            for i in order.iter().map(|key| first + key % WINDOW) {
                let (mut end, mut diagonal) = (used, 0);
                for (j, value) in a.row(i) {
                    (indices[end], values[end]) = (j as u32, entry(i, j, value));
                    diagonal |= value.to_bits() * u64::from(j == i);
                    end += usize::from(j != i);
                }
                part.rows.push(((i - rows.start) as u32, entry(i, usize::MAX, f64::from_bits(diagonal))));
                let len = end - used;
                let run = part.runs.last_mut().filter(|run| run.len as usize == len);
                let repeats = |at: usize| {
                    indices[at] as usize + stencil == indices[at - len] as usize + i
                        && values[at] == values[at - len]
                };
                let repeated = run.is_some() && i > stencil && (used..end).all(repeats);
                match run.filter(|run| run.repeated == repeated) {
                    Some(run) => run.rows += 1,
                    None => part.runs.push(Run { rows: 1, len: len as u32, repeated }),
                }
                (stencil, used) = if repeated { (stencil, used) } else { (i, end) };
            }
        }
        let uniform = values[..used].iter().all(|&value| value == values[0]);
        Self {
            largest: columns.iter().fold(0, |largest, &j| j.max(largest)) as usize,
            indices,
            common: if uniform { values[0] } else { 1.0 },
            values: if uniform { Vec::new() } else { values },
            ..part
        }
    }

    /// Passes each row's turn, place and diagonal to `finish`, with the rest of its product with `z`.
    #[inline(always)]
    fn visit<const W: usize, const VALUES: bool>(
        &self,
        z: &[[f32; W]],
        mut finish: impl FnMut(usize, usize, f32, [f32; W]),
    ) {
        assert!(self.largest < z.len());
        let (mut turn, mut next, mut stencil) = (0, 0, 0);
        for run in &self.runs {
            let len = run.len as usize;
            for &(i, diagonal) in &self.rows[turn..][..run.rows as usize] {
                let first = if run.repeated { next - len } else { next };
                let indices = &self.indices[first..][..len + LOOK_AHEAD];
                let row = (indices, if VALUES { &self.values[first..][..len] } else { &[] });
                let mut sum = if run.repeated {
                    // SAFETY: `indices` was cut to that length. Moved so, they are this row's columns, which the
                    // assertion covers.
                    unsafe { row_sum::<W, VALUES, true>(row, len, &z[(i - stencil) as usize..]) }
                } else {
                    prefetch_stream(&self.indices, &(first..first + len));
                    if VALUES {
                        prefetch_stream(&self.values, &(first..first + len));
                    }
                    (next, stencil) = (next + len, i);
                    // SAFETY: as above.
                    unsafe { row_sum::<W, VALUES, false>(row, len, z) }
                };
                for sum in &mut sum {
                    *sum *= self.common;
                }
                finish(turn, i as usize, diagonal, sum);
                turn += 1;
            }
        }
    }

    #[inline(always)]
    fn each<const W: usize>(&self, z: &[[f32; W]], finish: impl FnMut(usize, usize, f32, [f32; W])) {
        if self.values.is_empty() {
            self.visit::<W, false>(z, finish)
        } else {
            self.visit::<W, true>(z, finish)
        }
    }

    /// Overwrites `out` with these rows of the product with `all`, and returns its dot product with `own`.
    pub(super) fn times(&self, own: &[f32], all: &[f32], out: &mut [f32]) -> f64 {
        let mut overlap = 0.0;
        self.each(
            all.as_chunks::<1>().0,
            #[inline(always)]
            |_, i, diagonal, [sum]| {
                out[i] = diagonal * own[i] + sum;
                overlap += f64::from(own[i] * out[i]);
            },
        );
        overlap
    }

    /// One step, from `current` into `earlier`. `right` and `own` are these rows of r and of `current`.
    #[inline(always)]
    pub(super) fn step<const W: usize>(
        &self,
        [keep, back, forth]: [[f32; W]; 3],
        [right, own, current]: [&[[f32; W]]; 3],
        earlier: &mut [[f32; W]],
    ) {
        self.each(
            current,
            #[inline(always)]
            |turn, i, diagonal, sum| {
                // Hardware would not follow the jumps within a window.
                for stream in [right, own, earlier] {
                    prefetch(stream.as_ptr().wrapping_add(turn + WINDOW));
                }
                prefetch(self.rows.as_ptr().wrapping_add(turn + WINDOW));
                let (z, right, mut out) = (own[i], right[i], earlier[i]);
                for lane in 0..W {
                    let residual = right[lane] - diagonal * z[lane] - sum[lane];
                    out[lane] = keep[lane] * z[lane] - back[lane] * out[lane] + forth[lane] * residual;
                }
                earlier[i] = out;
            },
        );
    }
}
