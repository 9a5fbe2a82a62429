//! The dense work on one front: L S Lᵀ of its leading columns, with S a diagonal of signs.
//!
//! A front is a lower triangle, stored as panels of columns. A panel is column-major, from its own
//! diagonal down. The factor's diagonal holds sign / lⱼⱼ.

use super::packed::Packed;
use super::pivoting::{Turn, arrange};
use crate::buffer::Buffer;
use crate::dense::max_abs;
use crate::dense::simd::vectorized;
use crate::parallel::{in_parallel, in_turn};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// Wide enough for a matrix product to run at full speed.
const FACTOR_PANEL: usize = 192;
/// A panel repays packing from so many columns, and so many rows below its own.
const PACKED_COLUMNS: usize = 24;
const PACKED_ROWS: usize = 120;
/// So many columns are eliminated by plain loops.
const LEAF: usize = 8;
/// Products of fewer flops stay on one thread.
const PARALLEL_FLOPS: usize = 4_000_000;
/// The rows of a tall product that one task takes.
const TASK_ROWS: usize = 384;

/// A chosen pivot is raised to this share of its column, where the error of that equals the rounding of the growth.
/// In an empty column it becomes ε², since the matrix is scaled to entries near 1.
const LEAST_PIVOT: f64 = 1e-8;

/// The pivots that a factorization takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pivots {
    Positive,
    /// Of either sign, in order.
    Signed,
    /// Chosen within each panel, and raised if they are tiny.
    Chosen,
}

/// How some columns of a lower triangle are cut into panels.
#[derive(Clone, Copy)]
pub(super) struct Panels {
    pub(super) columns: usize,
    /// The rows of the first.
    pub(super) rows: usize,
    pub(super) width: usize,
}

impl Panels {
    pub(super) fn of_factor(columns: usize, rows: usize) -> Self {
        let width =
            if columns <= FACTOR_PANEL { columns } else { columns.div_ceil(columns.div_ceil(FACTOR_PANEL)) };
        Self { columns, rows, width }
    }

    /// For what a front passes to its parent. A panel's product wastes the triangle above its diagonal.
    pub(super) fn of_update(rows: usize) -> Self {
        Self { columns: rows, rows, width: (rows / 6).next_multiple_of(24).clamp(24, FACTOR_PANEL) }
    }

    /// The first column, the width and the height of each.
    #[inline]
    pub(super) fn shapes(self) -> impl Iterator<Item = (usize, usize, usize)> {
        (0..self.columns)
            .step_by(self.width)
            .map(move |first| (first, self.width.min(self.columns - first), self.rows - first))
    }

    #[inline]
    pub(super) fn stored(self) -> usize {
        self.shapes().map(|(_, width, height)| width * height).sum()
    }

    /// Where column j's diagonal entry is. The rest of the column follows it.
    #[inline]
    pub(super) fn diagonal(self, j: usize) -> usize {
        if j < self.width {
            return j * (self.rows + 1);
        }
        let (panel, within) = (j / self.width, j % self.width);
        let earlier = self.width * (panel * self.rows - self.width * panel * (panel - 1) / 2);
        earlier + within * (self.rows - panel * self.width + 1)
    }

    /// The entries and the height of each.
    fn split(self, mut values: &mut [f64]) -> impl Iterator<Item = (&mut [f64], usize)> {
        self.shapes().map(move |(_, width, height)| {
            (values.split_off_mut(..width * height).unwrap_or_default(), height)
        })
    }
}

/// `target (+)= −L S Lᵀ` on the last rows of `done`, and on as many columns of those as `target` has.
fn subtract(target: MatMut<'_, f64>, done: MatRef<'_, f64>, accumulate: Accum, parallel: bool) {
    let left = done.subrows(done.nrows() - target.nrows(), target.nrows());
    let (top, signed);
    if (0..done.ncols()).all(|j| done[(j, j)] > 0.0) {
        top = left.subrows(0, target.ncols());
    } else {
        signed = Mat::from_fn(target.ncols(), done.ncols(), |i, j| left[(i, j)] * done[(j, j)].signum());
        top = signed.as_ref();
    }
    let product = |(target, left): (MatMut<'_, f64>, MatRef<'_, f64>)| {
        matmul(target, accumulate, left, top.transpose(), -1.0, Par::Seq)
    };
    if !parallel || 2 * left.nrows() * left.ncols() * top.nrows() < PARALLEL_FLOPS {
        return product((target, left));
    }
    let (mut tasks, mut rest, mut first) = (Vec::new(), target, 0);
    while rest.nrows() > 0 {
        let rows = TASK_ROWS.min(rest.nrows());
        let (head, tail) = rest.split_at_row_mut(rows);
        tasks.push((head, left.subrows(first, rows)));
        (rest, first) = (tail, first + rows);
    }
    in_parallel(tasks, product);
}

/// Eliminates columns `first..end` of a panel of `height` rows, which earlier ones have updated.
/// Returns false at a pivot that is zero, or of a sign that is not allowed.
fn eliminate(panel: &mut [f64], height: usize, (first, end): (usize, usize), pivots: Pivots) -> bool {
    if end - first > LEAF {
        let middle = first + ((end - first) / 2).next_multiple_of(LEAF);
        if !eliminate(panel, height, (first, middle), pivots) {
            return false;
        }
        let (done, target) = panel[first * height..end * height].split_at_mut((middle - first) * height);
        let done =
            MatRef::from_column_major_slice(done, height, middle - first).subrows(first, height - first);
        let target = MatMut::from_column_major_slice_mut(target, height, end - middle)
            .subrows_mut(middle, height - middle);
        subtract(target, done, Accum::Add, true);
        return eliminate(panel, height, (middle, end), pivots);
    }
    vectorized(
        #[inline(always)]
        || {
            for j in first..end {
                let (earlier, column) = panel.split_at_mut(j * height);
                let column = &mut column[j..height];
                for k in first..j {
                    let done = &earlier[k * height + j..][..column.len()];
                    let factor = done[0] * earlier[k * height + k].signum();
                    for at in 0..column.len() {
                        column[at] -= factor * done[at];
                    }
                }
                let mut pivot = column[0];
                if pivots == Pivots::Chosen && pivot.abs() < LEAST_PIVOT.sqrt() {
                    pivot = pivot
                        .abs()
                        .max(LEAST_PIVOT * max_abs(column))
                        .max(f64::EPSILON * f64::EPSILON)
                        .copysign(pivot);
                }
                if !(pivot.is_normal() && (pivots != Pivots::Positive || pivot > 0.0)) {
                    return false;
                }
                let scale = pivot.abs().sqrt().recip().copysign(pivot);
                column.iter_mut().for_each(|entry| *entry *= scale);
                column[0] = scale;
            }
            true
        },
    )
}

/// Factors the assembled `values`, and overwrites `update` with what that takes from the rest of the
/// front. `record` gets each panel's first column and its turns, if it has any. Returns false as [`eliminate`] does.
pub(super) fn factor(
    panels: Panels,
    mut values: &mut [f64],
    update: &mut [f64],
    scratch: &mut Buffer<f64>,
    pivots: Pivots,
    record: &dyn Fn(usize, Vec<Turn>),
) -> bool {
    let below = Panels::of_update(panels.rows - panels.columns);
    for (first, width, height) in panels.shapes() {
        let panel = values.split_off_mut(..width * height).unwrap_or_default();
        let turns = if pivots == Pivots::Chosen && width > 1 { arrange(panel, height) } else { Vec::new() };
        if !turns.is_empty() {
            record(first, turns);
        }
        if !eliminate(panel, height, (0, width), pivots) {
            return false;
        }
        let done = MatRef::from_column_major_slice(panel, height, width);
        let later = Panels { columns: panels.columns - first - width, rows: height - width, ..panels };
        let targets = later
            .split(values)
            .map(|target| (target, true))
            .chain(below.split(update).map(|target| (target, first > 0)));
        let packed = (width >= PACKED_COLUMNS && later.rows >= PACKED_ROWS)
            .then(|| Packed::new(panel, height, scratch));
        let task = |((target, rows), accumulate): ((&mut [f64], usize), bool)| match &packed {
            Some(packed) => packed.subtract(target, rows, accumulate),
            None => {
                let (columns, accumulate) =
                    (target.len() / rows, if accumulate { Accum::Add } else { Accum::Replace });
                subtract(MatMut::from_column_major_slice_mut(target, rows, columns), done, accumulate, false)
            }
        };
        if width * later.rows * later.rows < PARALLEL_FLOPS {
            targets.for_each(task);
        } else {
            in_turn(targets.collect(), task);
        }
    }
    true
}
