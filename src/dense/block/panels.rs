//! Combinations of many narrow blocks, such as a Lanczos basis.

use super::complex_products::add_turned;
use super::view::copy_row;
use super::{Block, View, ViewMut, set_product};
use crate::buffer::prefetch;
use crate::dense::small::Small;
use crate::parallel::{CHUNK_ROWS, chunks, in_parallel, pieces, task_ranges};
use std::ops::Range;

impl ViewMut<'_> {
    /// Puts these `rows` of each x side by side, and asks for the next: hardware does not follow so many streams.
    pub(super) fn join<'x>(mut self, xs: impl Iterator<Item = View<'x>>, rows: Range<usize>) {
        let mut first = 0;
        for x in xs {
            for i in rows.clone() {
                let row = x.row(i);
                prefetch(row.as_ptr().wrapping_add(rows.len() * x.stride));
                copy_row(&mut self.row_mut(i - rows.start)[first..first + row.len()], row);
            }
            first += x.cols();
        }
    }
}

/// Combines some rows of many single columns. It holds them as rows, so that whole pieces are copied.
struct Combiner {
    transposed: Small,
    old: Block,
    new: Block,
}

impl Combiner {
    /// The rows that it takes at once.
    const ROWS: usize = 96;

    fn new(coefficients: &Small) -> Self {
        Self { transposed: coefficients.transpose(), old: Block::default(), new: Block::default() }
    }

    /// The transpose of those `rows` of [x₁ x₂ …] c.
    fn combine<'x>(&mut self, xs: impl Iterator<Item = View<'x>>, rows: Range<usize>) -> &Block {
        self.old.reshape(self.transposed.cols(), rows.len());
        self.new.reshape(self.transposed.rows(), rows.len());
        xs.enumerate().for_each(|(j, x)| self.old.row_mut(j).copy_from_slice(&x.data[rows.clone()]));
        set_product(self.new.view_mut(), self.transposed.view(), self.old.view());
        &self.new
    }
}

impl Block {
    /// Overwrites the first of the `panels`, which are equally wide, with [x₁ x₂ …] c. For real forms, `c` may be one too.
    pub(crate) fn transform_panels(panels: &mut [Block], c: &Small) {
        let (width, kept) = (panels[0].cols(), c.cols());
        if kept == 0 {
            return;
        }
        // The imaginary parts of the coefficients then lie beside the real ones.
        let c =
            &Small::copied(width * panels.len(), c.as_slice().len() / (width * panels.len()), c.as_slice());
        let is_complex = c.cols() > kept;
        let mut tasks: Vec<Vec<_>> = task_ranges(panels[0].rows()).iter().map(|_| Vec::new()).collect();
        for panel in panels {
            tasks.iter_mut().zip(panel.view_mut().tasks()).for_each(|(task, part)| task.push(part));
        }
        in_parallel(tasks, |mut parts| {
            if width == 1 {
                let mut combiner = Combiner::new(c);
                for piece in pieces(0..parts[0].rows(), Combiner::ROWS) {
                    let new = combiner.combine(parts.iter().map(ViewMut::as_view), piece.clone());
                    for j in 0..kept {
                        let out = &mut parts[j].data[piece.clone()];
                        out.copy_from_slice(new.row(j));
                        if is_complex {
                            add_turned(1, out, new.row(kept + j));
                        }
                    }
                }
                return;
            }
            let (mut old, mut new) = (Block::zeros(CHUNK_ROWS, c.rows()), Block::zeros(CHUNK_ROWS, c.cols()));
            for chunk in chunks(0..parts[0].rows()) {
                old.reshape(chunk.len(), c.rows());
                new.reshape(chunk.len(), c.cols());
                old.view_mut().join(parts.iter().map(ViewMut::as_view), chunk.clone());
                set_product(new.view_mut(), old.view(), c.view());
                for pair in new.as_mut_slice().chunks_exact_mut(4 * kept).filter(|_| is_complex) {
                    let (real, imaginary) = pair.split_at_mut(2 * kept);
                    for j in 0..kept {
                        (real[j], imaginary[j]) =
                            (real[j] - imaginary[kept + j], imaginary[j] + real[kept + j]);
                    }
                }
                for (part, first) in parts.iter_mut().zip((0..kept).step_by(width)) {
                    part.slice_rows(chunk.clone()).copy_from(new.view().slice_cols(first..first + width));
                }
            }
        });
    }
}
