//! What a finished panel takes from the rest of its front. The panel is both sides of every product, so it
//! is packed once for all of them, in the order in which the kernel reads (Goto and van de Geijn, 2008).
//!
//! A complex column is packed as two real ones, itself and i times it, so the real kernel serves (Van Zee, 2020).

use super::symmetry::Symmetry;
use crate::buffer::{Buffer, prefetch};
use crate::dense::simd::{Kernel, Lanes, dispatch, register_width};
use crate::dense::{Scalar, View, ViewMut};
use crate::parallel::in_parallel;
use pulp::Simd;

/// A tile has so many columns of two registers each, which leaves four of AVX2's free.
const COLUMNS: usize = 6;
/// The rows that one task packs: whole tiles in both directions.
const TASK_ROWS: usize = 192;
/// The entries in a cache line.
const LINE: usize = 8;

/// The rows of a panel below its own: those of L in slivers of a tile's rows, and those of −S Vᴴ in
/// slivers of a tile's columns. Both are filled up with zeros.
pub(super) struct Packed<'b> {
    left: &'b [f64],
    right: &'b [f64],
    /// The panel's columns and a tile's rows, in doubles.
    depth: usize,
    tall: usize,
    /// Its rows, and the doubles in an entry.
    rows: usize,
    parts: usize,
}

/// Copies `column` times `factor` to place k of each sliver of `W` rows.
#[inline(always)]
fn scatter<const W: usize>(column: &[f64], factor: f64, (k, depth): (usize, usize), slivers: &mut [f64]) {
    let ((whole, rest), slivers) = (column.as_chunks::<W>(), slivers.as_chunks_mut::<W>().0);
    for (at, entries) in whole.iter().enumerate() {
        let sliver = &mut slivers[at * depth + k];
        for i in 0..W {
            sliver[i] = factor * entries[i];
        }
    }
    if !rest.is_empty() {
        slivers[whole.len() * depth + k] =
            std::array::from_fn(|i| rest.get(i).map_or(0.0, |entry| factor * entry));
    }
}

impl<'b> Packed<'b> {
    /// For the `panels` of L and of its partner, which have `height` rows.
    pub(super) fn new<T: Scalar>(
        panels: [&[T]; 2],
        height: usize,
        symmetry: Symmetry,
        storage: &'b mut Buffer<f64>,
    ) -> Self {
        Self::in_slivers(2 * register_width(), panels, height, symmetry, storage)
    }

    fn in_slivers<T: Scalar>(
        tall: usize,
        [own, partner]: [&[T]; 2],
        height: usize,
        symmetry: Symmetry,
        storage: &'b mut Buffer<f64>,
    ) -> Self {
        let (parts, width) = (T::PARTS, own.len() / height);
        let (rows, depth) = (height - width, parts * width);
        let size = TASK_ROWS * depth;
        let len = rows.div_ceil(TASK_ROWS) * size;
        if storage.len() < (parts + 1) * len {
            storage.reserve((parts + 2) * len);
        }
        let (left, right) = storage[..(parts + 1) * len].split_at_mut(parts * len);
        let tasks =
            left.chunks_mut(parts * size).zip(right.chunks_mut(size)).zip((width..).step_by(TASK_ROWS));
        in_parallel(tasks.collect(), |((left, right), first)| {
            let (mut spare, len) = ([0.0; 2 * TASK_ROWS], TASK_ROWS.min(height - first));
            let mut to_left = |column: &[f64], k: usize| match tall {
                8 => scatter::<8>(column, 1.0, (k, depth), left),
                _ => scatter::<16>(column, 1.0, (k, depth), left),
            };
            for k in 0..width {
                let sign = -own[k * height + k].re().signum();
                let [own, partner] = [own, partner].map(|panel| &panel[k * height + first..][..len]);
                to_left(bytemuck::cast_slice(own), parts * k);
                if parts == 1 {
                    scatter::<COLUMNS>(bytemuck::cast_slice(partner), sign, (k, depth), right);
                    continue;
                }
                (0..len).for_each(|i| (spare[2 * i], spare[2 * i + 1]) = (-own[i].im(), own[i].re()));
                to_left(&spare[..2 * len], 2 * k + 1);
                (0..len).for_each(|i| {
                    (spare[i], spare[len + i]) = (partner[i].re(), symmetry.mirror(partner[i]).im())
                });
                scatter::<COLUMNS>(&spare[..len], sign, (2 * k, depth), right);
                scatter::<COLUMNS>(&spare[len..2 * len], sign, (2 * k + 1, depth), right);
            }
        });
        Self { left, right, depth, tall, rows, parts }
    }

    /// `target (+)= −L S Vᴴ` on the last `height` rows, and on as many columns of those as the column-major
    /// `target` has. Above the diagonal its entries are unspecified.
    pub(super) fn subtract(&self, target: &mut [f64], height: usize, accumulate: bool) {
        let (column, width, size) =
            (self.rows - height, target.len() / (self.parts * height), self.tall * self.depth);
        let (first, end) = (self.parts * column, self.parts * self.rows);
        // Its transpose is row-major.
        let mut target = ViewMut::new(target, width, end - first);
        for sliver in first / self.tall..end.div_ceil(self.tall) {
            let top = sliver * self.tall;
            let rows = top.max(first)..end.min(top + self.tall);
            let left = View::new(&self.left[sliver * size..][..size], self.depth, self.tall);
            let tiles = Tiles {
                left: left.slice_cols(rows.start - top..rows.end - top),
                right: &self.right[column / COLUMNS * COLUMNS * self.depth..],
                skipped: column % COLUMNS,
                next: self.left.as_ptr().wrapping_add((sliver + 1) * size),
                out: target
                    .slice_rows(0..width.min((rows.end - first) / self.parts))
                    .slice_cols(rows.start - first..rows.end - first),
                accumulate,
            };
            dispatch(rows.len(), tiles);
        }
    }
}

/// One sliver of rows against all columns of a target.
struct Tiles<'a> {
    left: View<'a>,
    /// Its first sliver starts so many `skipped` columns before the target's.
    right: &'a [f64],
    skipped: usize,
    /// The sliver of rows that comes next.
    next: *const f64,
    out: ViewMut<'a>,
    accumulate: bool,
}

impl Tiles<'_> {
    #[inline(always)]
    fn all<S: Simd, const N: usize, const WHOLE: bool>(&mut self, lanes: Lanes<f64, S, N>) {
        let (left, skipped, mut out) = (self.left, self.skipped, self.out.reborrow());
        let (depth, tiles) = (left.rows(), (skipped + out.rows()).div_ceil(COLUMNS));
        let lines = (depth * left.cols() / LINE).div_ceil(tiles);
        for tile in 0..tiles {
            let right = &self.right.as_chunks::<COLUMNS>().0[tile * depth..][..depth];
            for line in tile * lines..(tile + 1) * lines {
                prefetch(self.next.wrapping_add(LINE * line));
            }
            for j in 0..COLUMNS {
                lanes.prefetch(out.as_view(), (COLUMNS * (tile + 1) + j).wrapping_sub(skipped));
            }
            let mut sums = [lanes.zero(); COLUMNS];
            for (k, factors) in right.iter().enumerate() {
                let rows = lanes.load_known::<WHOLE>(left, k);
                for j in 0..COLUMNS {
                    sums[j] = rows.mul_add(lanes.splat(factors[j]), sums[j]);
                }
            }
            for (j, &sum) in sums.iter().enumerate() {
                let column = (COLUMNS * tile + j).wrapping_sub(skipped);
                if column < out.rows() {
                    let sum = if self.accumulate {
                        sum + lanes.load_known::<WHOLE>(out.as_view(), column)
                    } else {
                        sum
                    };
                    lanes.store(&mut out, column, sum);
                }
            }
        }
    }
}

impl Kernel<f64> for Tiles<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        if N == 2 && lanes.is_whole() {
            self.all::<S, N, true>(lanes)
        } else {
            self.all::<S, N, false>(lanes)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::mix;

    fn check<T: Scalar + std::fmt::Debug>(symmetry: Symmetry) {
        let mut storage = Buffer::default();
        let shapes = [(7, 420, 413, 50), (20, 221, 200, 200), (1, 2, 1, 1), (5, 64, 37, 13), (9, 57, 48, 24)];
        for ((depth, height, tall, width), sliver) in
            shapes.into_iter().flat_map(|shape| [(shape, 8), (shape, 16)])
        {
            // Whole numbers leave no rounding.
            let whole = |at: usize| (mix(at as u64) % 8) as f64 * 2.0 - 7.0;
            let both: Vec<T> =
                (0..2 * depth * height).map(|at| T::from_parts(whole(2 * at), whole(2 * at + 1))).collect();
            let (own, partner) = both.split_at(depth * height);
            let packed = Packed::in_slivers(sliver, [own, partner], height, symmetry, &mut storage);
            let mut target = vec![T::from(f64::NAN); tall * width];
            packed.subtract(bytemuck::cast_slice_mut(&mut target), tall, false);
            packed.subtract(bytemuck::cast_slice_mut(&mut target), tall, true);
            for (i, j) in (0..width).flat_map(|j| (j..tall).map(move |i| (i, j))) {
                let term = |k: usize| {
                    let top = (k + 1) * height - tall;
                    own[top + i] * own[k * height + k].re().signum() * symmetry.mirror(partner[top + j])
                };
                assert_eq!(target[j * tall + i], (0..depth).map(term).fold(T::default(), T::add) * -2.0);
            }
        }
    }

    #[test]
    fn every_cut_of_the_triangle_gets_its_signed_product() {
        check::<f64>(Symmetry::General);
        check::<crate::Complex64>(Symmetry::General);
        check::<crate::Complex64>(Symmetry::Symmetric);
    }
}
