//! The triangular factor of a tall matrix that is produced a slab of rows at a time.

use super::{Block, Space, ViewMut, in_parallel};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::no_pivoting::factor;
use faer::{Mat, Par};
use std::ops::Range;

/// Independent runs of slabs; fixed, so that the bits do not depend on the threads.
const RUNS: usize = 8;
/// A slab has this many times more rows than columns, so that stacking R on it costs little.
const SLAB_ASPECT: usize = 8;
const MIN_SLAB_ROWS: usize = 1024;

/// R of the Householder QR of `top` stacked on `slab`.
fn stack(top: &Block, slab: &Block) -> Block {
    let (rows, cols) = (top.rows() + slab.rows(), slab.cols());
    let mut matrix = Mat::<f64>::zeros(rows, cols);
    let (mut upper, mut lower) = matrix.as_mut().split_at_row_mut(top.rows());
    upper.copy_from(top.as_faer());
    for chunk in super::chunks(0..slab.rows()) {
        let (first, len) = (chunk.start, chunk.len());
        lower.as_mut().subrows_mut(first, len).copy_from(slab.as_faer().subrows(first, len));
    }
    let size = rows.min(cols);
    if size > 0 {
        let block = factor::recommended_block_size::<f64>(rows, cols);
        let needs = factor::qr_in_place_scratch::<f64>(rows, cols, block, Par::Seq, Default::default());
        let mut scratch = MemBuffer::new(needs);
        let mut reflectors = Mat::zeros(block, size);
        factor::qr_in_place(matrix.as_mut(), reflectors.as_mut(), Par::Seq, MemStack::new(&mut scratch), Default::default());
    }
    Block::from_fn(size, cols, |i, j| if j >= i { matrix[(i, j)] } else { 0.0 })
}

impl Space {
    /// R with RᵀR = MᵀM, to the accuracy of M's columns and not of their Gram matrix. `fill`
    /// writes the given rows of M.
    pub(crate) fn triangular_factor(&self, cols: usize, fill: impl Fn(Range<usize>, ViewMut<'_>) + Sync) -> Block {
        let rows = self.local();
        let slab_rows = (SLAB_ASPECT * cols).max(MIN_SLAB_ROWS);
        let run_rows = rows.div_ceil(RUNS).max(slab_rows);
        let runs = in_parallel((0..rows).step_by(run_rows).collect(), |start| {
            let end = rows.min(start + run_rows);
            let (mut r, mut slab) = (Block::zeros(0, cols), Block::default());
            for first in (start..end).step_by(slab_rows) {
                let range = first..end.min(first + slab_rows);
                slab.reshape(range.len(), cols);
                fill(range, slab.view_mut());
                r = stack(&r, &slab);
            }
            r.as_slice().to_vec()
        });
        let merge = |factors: Vec<Vec<f64>>| {
            let entries = factors.concat();
            stack(&Block::zeros(0, cols), &Block::copied(entries.len() / cols.max(1), cols, &entries))
        };
        let own = merge(runs);
        if !self.is_distributed() {
            return own;
        }
        merge(self.all_to_all(vec![own.as_slice().to_vec(); self.ranks()]))
    }
}
