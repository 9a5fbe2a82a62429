//! The triangular factor of a tall matrix that is produced a slab of rows at a time.

use super::{Block, Space, View, ViewMut};
use crate::buffer::Buffer;
use crate::dense::small::Small;
use crate::parallel::{CHUNK_ROWS, chunks, in_parallel};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::no_pivoting::factor;
use faer::{Mat, MatMut, Par};
use std::ops::Range;

/// Independent runs of slabs; fixed, so that the bits do not depend on the threads.
const RUNS: usize = 4;
/// A slab has this many times more rows than columns: stacking R on it costs little, and it
/// still stays in cache.
const SLAB_ASPECT: usize = 5;
const MIN_SLAB_ROWS: usize = 1024;

/// R of the Householder QR of the given rows of a matrix, which `fill` writes a chunk at a time.
fn triangle(rows: Range<usize>, cols: usize, fill: &impl Fn(Range<usize>, ViewMut<'_>)) -> Vec<f64> {
    let slab_rows = (SLAB_ASPECT * cols).max(MIN_SLAB_ROWS);
    // An odd number of cache lines between columns keeps them in different cache sets.
    let stride = 8 * ((cols + slab_rows.min(rows.len())).div_ceil(8) | 1);
    let (mut storage, mut chunk, mut kept) =
        (Buffer::<f64>::zeros(stride * cols), Block::zeros(CHUNK_ROWS, cols), 0);
    for first in rows.clone().step_by(slab_rows).take_while(|_| cols > 0) {
        let height = kept + slab_rows.min(rows.end - first);
        let mut matrix = MatMut::from_column_major_slice_mut(&mut storage[..stride * cols], stride, cols)
            .subrows_mut(0, height);
        for range in chunks(first..first + height - kept) {
            chunk.reshape(range.len(), cols);
            fill(range.clone(), chunk.view_mut());
            matrix.as_mut().subrows_mut(kept + range.start - first, range.len()).copy_from(chunk.as_faer());
        }
        kept = height.min(cols);
        let block = factor::recommended_block_size::<f64>(height, cols).min(kept);
        let mut scratch = MemBuffer::new(factor::qr_in_place_scratch::<f64>(
            height,
            cols,
            block,
            Par::Seq,
            Default::default(),
        ));
        factor::qr_in_place(
            matrix.as_mut(),
            Mat::zeros(block, kept).as_mut(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        super::simd::clear_registers();
        (0..kept).for_each(|j| matrix.as_mut().col_mut(j).subrows_mut(j + 1, kept - j - 1).fill(0.0));
    }
    (0..kept * cols).map(|at| storage[at % cols * stride + at / cols]).collect()
}

impl Space {
    /// R with RᵀR = MᵀM, to the accuracy of M's columns and not of their Gram matrix. `fill`
    /// writes the given rows of M.
    pub(crate) fn triangular_factor(
        &self,
        cols: usize,
        fill: impl Fn(Range<usize>, ViewMut<'_>) + Sync,
    ) -> Small {
        let rows = self.local();
        let run_rows = rows.div_ceil(RUNS).max(SLAB_ASPECT * cols).max(MIN_SLAB_ROWS);
        let runs = in_parallel((0..rows).step_by(run_rows).collect(), |start| {
            triangle(start..rows.min(start + run_rows), cols, &fill)
        });
        let merge = |mut factors: Vec<Vec<f64>>| {
            if factors.len() == 1 {
                return factors.remove(0);
            }
            let entries = factors.concat();
            let stacked = View::new(&entries, entries.len() / cols.max(1), cols);
            triangle(0..stacked.rows(), cols, &|rows, mut out: ViewMut<'_>| {
                out.copy_from(stacked.slice_rows(rows))
            })
        };
        // Rank 0 merges for all, since another processor might round differently.
        let mut to_first = vec![Vec::new(); self.ranks()];
        to_first[0] = merge(runs);
        let r = self.all_to_all(vec![merge(self.all_to_all(to_first)); self.ranks()]).swap_remove(0);
        Small::copied(r.len() / cols.max(1), cols, &r)
    }
}
