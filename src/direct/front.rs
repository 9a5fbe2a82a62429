//! The dense work on one front: L S Vᴴ of its leading columns, for any [`Symmetry`].
//!
//! A front is one or two lower triangles, stored as panels of columns. A panel is column-major, from its own
//! diagonal down. The factor's diagonal holds sign / lⱼⱼ, and the real part of lⱼⱼ is positive.

use super::packed::Packed;
use super::pivoting::{Turn, arrange};
use super::symmetry::{Sides, Symmetry};
use crate::buffer::Buffer;
use crate::dense::Scalar;
use crate::dense::simd::vectorized;
use crate::parallel::{in_parallel, in_turn};
use faer::{Accum, Mat, MatMut, MatRef};

/// Doubles in a row: enough for a matrix product to run at full speed.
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
    /// For a factor whose entries have so many doubles.
    pub(super) fn factor_width(columns: usize, parts: usize) -> usize {
        let widest = FACTOR_PANEL / parts;
        if columns <= widest { columns } else { columns.div_ceil(columns.div_ceil(widest)) }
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
    fn split<T>(self, mut values: &mut [T]) -> impl Iterator<Item = (&mut [T], usize)> {
        self.shapes().map(move |(_, width, height)| {
            (values.split_off_mut(..width * height).unwrap_or_default(), height)
        })
    }
}

/// What is done to a front.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    pub(super) symmetry: Symmetry,
    pub(super) pivots: Pivots,
}

/// `target (+)= −L S Vᴴ` on the last rows of the finished columns, and on as many columns of those as `target` has.
fn subtract<T: Scalar>(
    target: MatMut<'_, T>,
    [own, partner]: [MatRef<'_, T>; 2],
    symmetry: Symmetry,
    accumulate: Accum,
    parallel: bool,
) {
    let first = own.nrows() - target.nrows();
    let (left, mut top) = (own.subrows(first, target.nrows()), partner.subrows(first, target.ncols()));
    let signed;
    let is_plain = T::PARTS == 1 || symmetry == Symmetry::Symmetric;
    if !is_plain || (0..own.ncols()).any(|j| own[(j, j)].re() < 0.0) {
        let entry = |i: usize, j: usize| symmetry.mirror(top[(i, j)]) * own[(j, j)].re().signum();
        signed = Mat::from_fn(top.nrows(), top.ncols(), entry);
        top = signed.as_ref();
    }
    let product = |(target, left): (MatMut<'_, T>, MatRef<'_, T>)| {
        T::subtract_product(target, accumulate, [left, top.transpose()])
    };
    if !parallel || 2 * T::PARTS.pow(2) * left.nrows() * left.ncols() * top.nrows() < PARALLEL_FLOPS {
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

/// sign / lⱼⱼ, for the updated `columns` of each side from their diagonal down. `None` at a pivot that is zero, or of a
/// sign that is not allowed.
#[inline(always)]
fn scale_for<T: Scalar>(columns: [&[T]; 2], Rule { symmetry, pivots }: Rule) -> Option<T> {
    let mut pivot = if symmetry == Symmetry::Hermitian { columns[0][0].re().into() } else { columns[0][0] };
    if pivots == Pivots::Chosen && pivot.size() < LEAST_PIVOT.sqrt() {
        let largest = columns.into_iter().flatten().fold(0.0, |most, entry| entry.size().max(most));
        pivot = pivot.phase() * pivot.modulus().max(LEAST_PIVOT * largest).max(f64::EPSILON * f64::EPSILON);
    }
    let sign = pivot.re().signum();
    (pivot.size().is_normal() && (pivots != Pivots::Positive || sign > 0.0))
        .then(|| T::from(sign) / (pivot * sign).root())
}

/// Eliminates columns `first..end` of a panel of `height` rows, which earlier ones have updated.
/// Returns false at a bad pivot.
fn eliminate<T: Scalar>(
    panel: &mut Sides<'_, T>,
    height: usize,
    (first, end): (usize, usize),
    rule: Rule,
) -> bool {
    let symmetry = rule.symmetry;
    if end - first > LEAF {
        let middle = first + ((end - first) / 2).next_multiple_of(LEAF);
        if !eliminate(panel, height, (first, middle), rule) {
            return false;
        }
        let [(lower, lower_rest), (upper, upper_rest)] =
            panel.each_mut().map(|side| side.split_at_mut((middle * height).min(side.len())));
        let done = |side: usize| {
            MatRef::from_column_major_slice(
                &[&*lower, &*upper][side][first * height..],
                height,
                middle - first,
            )
            .subrows(first, height - first)
        };
        for (side, rest) in [lower_rest, upper_rest].into_iter().enumerate().take(symmetry.sides()) {
            let target = MatMut::from_column_major_slice_mut(
                &mut rest[..(end - middle) * height],
                height,
                end - middle,
            )
            .subrows_mut(middle, height - middle);
            subtract(target, [side, symmetry.partner(side)].map(done), symmetry, Accum::Add, true);
        }
        return eliminate(panel, height, (middle, end), rule);
    }
    vectorized(
        #[inline(always)]
        || {
            for j in first..end {
                let own = j * height + j..(j + 1) * height;
                for side in 0..symmetry.sides() {
                    for k in first..j {
                        let factor = symmetry.mirror(panel[symmetry.partner(side)][k * height + j])
                            * panel[0][k * height + k].re().signum();
                        let (earlier, column) = panel[side].split_at_mut(own.start);
                        let (done, column) =
                            (&earlier[k * height + j..][..own.len()], &mut column[..own.len()]);
                        for at in 0..column.len() {
                            column[at] -= factor * done[at];
                        }
                    }
                }
                let columns = [&panel[0][own.clone()], &panel[symmetry.partner(0)][own.clone()]];
                let Some(mut scale) = scale_for(columns, rule) else { return false };
                for side in &mut panel[..symmetry.sides()] {
                    let column = &mut side[own.clone()];
                    column.iter_mut().for_each(|entry| *entry *= scale);
                    (column[0], scale) = (scale, scale.conjugate());
                }
            }
            true
        },
    )
}

/// Factors the assembled `values`, and overwrites `update` with what that takes from the rest of the
/// front. `record` gets each panel's first column and its turns, if it has any. Returns false as [`eliminate`] does.
pub(super) fn factor<T: Scalar>(
    panels: Panels,
    mut values: Sides<'_, T>,
    update: &mut Sides<'_, T>,
    scratch: &mut Buffer<f64>,
    rule: Rule,
    record: &dyn Fn(usize, Vec<Turn>),
) -> bool {
    let (below, symmetry) = (Panels::of_update(panels.rows - panels.columns), rule.symmetry);
    for (first, width, height) in panels.shapes() {
        let mut panel =
            values.each_mut().map(|side| side.split_off_mut(..width * height).unwrap_or_default());
        if rule.pivots == Pivots::Chosen && width > 1 {
            let turns = arrange(&mut panel, height, symmetry);
            if !turns.is_empty() {
                record(first, turns);
            }
        }
        if !eliminate(&mut panel, height, (0, width), rule) {
            return false;
        }
        let later = Panels { columns: panels.columns - first - width, rows: height - width, ..panels };
        for side in 0..symmetry.sides() {
            let done = [&*panel[side], &*panel[symmetry.partner(side)]];
            let targets = later
                .split(values[side])
                .map(|target| (target, true))
                .chain(below.split(update[side]).map(|target| (target, first > 0)));
            let packed = (T::PARTS * width >= PACKED_COLUMNS && T::PARTS * later.rows >= PACKED_ROWS)
                .then(|| Packed::new(done, height, symmetry, scratch));
            let task = |((target, rows), accumulate): ((&mut [T], usize), bool)| match &packed {
                Some(packed) => packed.subtract(bytemuck::cast_slice_mut(target), rows, accumulate),
                None => {
                    let (columns, accumulate) =
                        (target.len() / rows, if accumulate { Accum::Add } else { Accum::Replace });
                    let done = done.map(|panel| MatRef::from_column_major_slice(panel, height, width));
                    let target = MatMut::from_column_major_slice_mut(target, rows, columns);
                    subtract(target, done, symmetry, accumulate, false)
                }
            };
            if T::PARTS.pow(2) * width * later.rows * later.rows < PARALLEL_FLOPS {
                targets.for_each(task);
            } else {
                in_turn(targets.collect(), task);
            }
        }
    }
    true
}
