//! Operations that treat each column by itself: dot products and scaled sums.

use super::simd::{AHEAD, Kernel, Lanes, dispatch};
use super::{Block, Space, View, ViewMut, for_tasks};
use crate::parallel::{chunks, task_ranges};
use pulp::Simd;

struct Dots<'a> {
    sums: ViewMut<'a>,
    x: View<'a>,
    y: View<'a>,
}

impl Kernel<f64> for Dots<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (x, y) = (self.x, self.y);
        // Two sums, so that one multiply-add need not wait for the last.
        let (mut sum, mut other) = (lanes.load(self.sums.as_view(), 0), lanes.zero());
        for i in 0..x.rows {
            lanes.prefetch(x, i + AHEAD);
            lanes.prefetch(y, i + AHEAD);
            (sum, other) = (other, lanes.load(x, i).mul_add(lanes.load(y, i), sum));
        }
        lanes.store(&mut self.sums, 0, sum + other);
    }
}

/// `sums[j] += xⱼ · yⱼ` over a chunk of rows.
pub(crate) fn add_column_dots(sums: &mut [f64], x: View<'_>, y: View<'_>) {
    dispatch(x.cols, Dots { sums: ViewMut::new(sums, 1, x.cols), x, y });
}

struct WeightedSquares<'a> {
    sums: ViewMut<'a>,
    x: View<'a>,
    weights: Option<&'a [f64]>,
}

impl Kernel<f64> for WeightedSquares<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (x, mut squares, mut dots) = (self.x, lanes.zero(), lanes.zero());
        for i in 0..x.rows {
            let row = lanes.load(x, i);
            let weighed = row * lanes.splat(self.weights.map_or(1.0, |weights| weights[i]));
            (squares, dots) = (weighed.mul_add(weighed, squares), weighed.mul_add(row, dots));
        }
        lanes.store(&mut self.sums, 0, squares);
        lanes.store(&mut self.sums, 1, dots);
    }
}

struct ScaleRows<'a> {
    x: ViewMut<'a>,
    factors: &'a [f64],
}

impl Kernel<f64> for ScaleRows<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let mut x = self.x.reborrow();
        for (i, &factor) in self.factors.iter().enumerate() {
            let row = lanes.load(x.as_view(), i) * lanes.splat(factor);
            lanes.store(&mut x, i, row);
        }
    }
}

struct Combine<'a> {
    y: ViewMut<'a>,
    keep: &'a [f64],
    x: View<'a>,
    add: &'a [f64],
}

impl Kernel<f64> for Combine<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (keep, add) = (lanes.per_column(self.keep), lanes.per_column(self.add));
        let (mut y, x) = (self.y.reborrow(), self.x);
        for i in 0..x.rows {
            lanes.prefetch(x, i + AHEAD);
            lanes.prefetch(y.as_view(), i + AHEAD);
            let sum = lanes.load(x, i).mul_add(add, lanes.load(y.as_view(), i) * keep);
            lanes.store(&mut y, i, sum);
        }
    }
}

/// `yⱼ ← keep[j] yⱼ + add[j] xⱼ` over a chunk of rows.
pub(crate) fn combine_rows(y: ViewMut<'_>, keep: &[f64], x: View<'_>, add: &[f64]) {
    dispatch(x.cols, Combine { y, keep, x, add });
}

impl Space {
    /// The largest magnitude in `x`, on any rank.
    pub(crate) fn largest_entry(&self, x: &Block) -> f64 {
        self.largest([crate::dense::small::max_abs(x.as_slice())])
    }

    /// ‖W x‖ and xᵀW x of each column, where W is diagonal with these `weights`, or else the identity.
    pub(crate) fn weighted_norms(&self, x: &Block, weights: Option<&[f64]>) -> Vec<[f64; 2]> {
        let m = x.cols();
        let sums = self.sum(2 * m, task_ranges(x.rows()), |rows, sums| {
            let (x, weights) = (x.view().slice_rows(rows.clone()), weights.map(|weights| &weights[rows]));
            dispatch(m, WeightedSquares { sums: ViewMut::new(sums, 2, m), x, weights });
        });
        (0..m).map(|j| [sums[j].sqrt(), sums[m + j]]).collect()
    }

    /// The dot product of each column of `x` with the same column of `y`.
    pub(crate) fn column_dots(&self, x: &Block, y: &Block) -> Vec<f64> {
        self.sum(x.cols(), task_ranges(x.rows()), |rows, sums| {
            add_column_dots(sums, x.view().slice_rows(rows.clone()), y.view().slice_rows(rows));
        })
    }

    pub(crate) fn column_norms(&self, x: &Block) -> Vec<f64> {
        self.column_dots(x, x).into_iter().map(f64::sqrt).collect()
    }

    /// tr(xᵀ y).
    pub(crate) fn dot(&self, x: &Block, y: &Block) -> f64 {
        self.column_dots(x, y).iter().sum()
    }

    /// The Frobenius norm.
    pub(crate) fn norm(&self, x: &Block) -> f64 {
        self.dot(x, x).sqrt()
    }

    /// Σᵢ |xᵢⱼ| |yᵢⱼ| for each column j.
    pub(crate) fn absolute_dots(&self, x: &Block, y: &Block) -> Vec<f64> {
        self.sum(x.cols(), task_ranges(x.rows()), |rows, sums| {
            for i in rows {
                for ((sum, x), y) in sums.iter_mut().zip(x.row(i)).zip(y.row(i)) {
                    *sum += (x * y).abs();
                }
            }
        })
    }

    /// The global row of each column's first entry within a hair of the largest magnitude.
    pub(super) fn peak_rows(&self, x: &Block) -> Vec<usize> {
        // Symmetric modes have equal peaks of opposite sign; rounding must not pick between them.
        const NEARLY: f64 = 0.999;
        let tasks = task_ranges(x.rows());
        let task_peaks = crate::parallel::in_parallel(tasks.clone(), |rows| {
            let mut peaks = vec![0.0f64; x.cols()];
            for i in rows {
                peaks
                    .iter_mut()
                    .zip(x.row(i))
                    .for_each(|(peak, value)| *peak = if value.abs() > *peak { value.abs() } else { *peak });
            }
            peaks
        });
        let mut peaks: Vec<f64> =
            (0..x.cols()).map(|j| task_peaks.iter().fold(0.0, |peak, own| own[j].max(peak))).collect();
        self.max_over_ranks(&mut peaks);
        // The earliest row wins the maximum.
        let mark = |j: usize| {
            let task = task_peaks.iter().position(|own| own[j] >= NEARLY * peaks[j])?;
            let i = tasks[task].clone().find(|&i| x[(i, j)].abs() >= NEARLY * peaks[j])?;
            Some(-((self.offset() + i) as f64))
        };
        let mut marks: Vec<f64> = (0..x.cols()).map(|j| mark(j).unwrap_or(f64::NEG_INFINITY)).collect();
        self.max_over_ranks(&mut marks);
        marks.into_iter().map(|mark| -mark as usize).collect()
    }

    /// Each column's entry in its own global row, on every rank.
    pub(super) fn entries_at(&self, x: &Block, rows: impl Iterator<Item = usize>) -> Vec<f64> {
        let entry = |(j, row): (usize, usize)| {
            if self.range().contains(&row) { x[(row - self.offset(), j)] } else { 0.0 }
        };
        let mut entries: Vec<f64> = rows.enumerate().map(entry).collect();
        self.sum_over_ranks(&mut entries);
        entries
    }

    /// Flips columns so that the first of their largest entries is positive, and returns the signs.
    pub(crate) fn fix_signs(&self, x: &mut Block) -> Vec<f64> {
        let signs: Vec<f64> =
            self.entries_at(x, self.peak_rows(x).into_iter()).iter().map(|peak| peak.signum()).collect();
        x.scale_columns(&signs);
        signs
    }
}

impl Block {
    /// Drops all but the first `cols` columns, in place.
    pub(crate) fn keep_columns(&mut self, cols: usize) {
        let (rows, old) = (self.rows(), self.cols());
        if cols < old {
            (1..rows).for_each(|i| self.as_mut_slice().copy_within(i * old..i * old + cols, i * cols));
        }
        self.reshape(rows, cols);
    }

    /// `selfⱼ ← keep[j] selfⱼ + add[j] xⱼ`.
    pub(crate) fn combine(&mut self, keep: &[f64], x: &Block, add: &[f64]) {
        for_tasks(self.view_mut(), |rows, part| combine_rows(part, keep, x.view().slice_rows(rows), add));
    }

    /// `selfⱼ += factors[j] xⱼ`.
    pub(crate) fn add_columns(&mut self, factors: &[f64], x: &Block) {
        self.combine(&vec![1.0; factors.len()], x, factors);
    }

    /// `self += factor · x`.
    pub(crate) fn add_scaled(&mut self, factor: f64, x: &Block) {
        self.add_columns(&vec![factor; x.cols()], x);
    }

    /// `self + factor · x`.
    pub(crate) fn plus(&self, factor: f64, x: &Block) -> Block {
        let mut sum = self.clone();
        sum.add_scaled(factor, x);
        sum
    }

    /// Changes each row in place, in parallel.
    pub(crate) fn update_rows(&mut self, change: impl Fn(usize, &mut [f64]) + Sync) {
        for_tasks(self.view_mut(), |rows, mut part| {
            for (at, i) in rows.enumerate() {
                change(i, part.row_mut(at));
            }
        });
    }

    pub(crate) fn scale_columns(&mut self, factors: &[f64]) {
        self.update_rows(|_, row| row.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor));
    }

    pub(crate) fn scale_rows(&mut self, factors: &[f64]) {
        for_tasks(self.view_mut(), |rows, x| match x.cols {
            1 => x.into_slice().iter_mut().zip(&factors[rows]).for_each(|(value, factor)| *value *= factor),
            width => dispatch(width, ScaleRows { x, factors: &factors[rows] }),
        });
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        for_tasks(self.view_mut(), |_, part| part.into_slice().iter_mut().for_each(|value| *value *= factor));
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Block {
        self.scale(factor);
        self
    }

    /// Makes this a block of zeros, in the storage that it has.
    pub(crate) fn set_zeros(&mut self, rows: usize, cols: usize) {
        self.reshape(rows, cols);
        for_tasks(self.view_mut(), |_, part| part.into_slice().fill(0.0));
    }

    /// Becomes a copy of `source`, in the storage that it has.
    pub(crate) fn assign(&mut self, source: View<'_>) {
        self.reshape(source.rows, source.cols);
        for_tasks(self.view_mut(), |rows, mut part| part.copy_from(source.slice_rows(rows)));
    }

    /// Becomes a copy of the listed columns of `source`, in the storage that it has.
    pub(crate) fn assign_columns(&mut self, source: &Block, columns: &[usize]) {
        self.reshape(source.rows(), columns.len());
        for_tasks(self.view_mut(), |rows, mut part| {
            part.gather_from(source.view().slice_rows(rows), columns)
        });
    }

    /// A copy of the listed columns.
    pub(crate) fn select(&self, columns: impl IntoIterator<Item = usize>) -> Block {
        let mut selected = Block::default();
        selected.assign_columns(self, &columns.into_iter().collect::<Vec<_>>());
        selected
    }

    /// A copy of some whole rows.
    pub(crate) fn row_range(&self, rows: std::ops::Range<usize>) -> Block {
        let mut part = Block::default();
        part.assign(self.view().slice_rows(rows));
        part
    }

    /// `self` on top of `lower`.
    pub(crate) fn above(&self, lower: &Block) -> Block {
        Block::copied(self.rows() + lower.rows(), lower.cols(), &[self.as_slice(), lower.as_slice()].concat())
    }

    /// Blocks of `rows` rows, side by side.
    pub(crate) fn beside(rows: usize, parts: &[View<'_>]) -> Block {
        let mut joined = Block::zeros(rows, parts.iter().map(View::cols).sum());
        for_tasks(joined.view_mut(), |rows, mut out| {
            for chunk in chunks(0..rows.len()) {
                let from = rows.start + chunk.start..rows.start + chunk.end;
                out.slice_rows(chunk).join(parts.iter().copied(), from);
            }
        });
        joined
    }
}
