//! Combinations of many narrow blocks, such as a Lanczos basis.

use super::view::copy_row;
use super::{Block, View, ViewMut, for_tasks, set_product};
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
    /// [x₁ x₂ …] c. Narrow blocks are first put side by side, so that one long product serves all.
    pub(crate) fn product_of(rows: usize, xs: &[View<'_>], c: &Small) -> Block {
        let mut product = Block::zeros(rows, c.cols());
        for_tasks(product.view_mut(), |rows, mut part| {
            if xs.iter().all(|x| x.as_vector().is_some()) {
                let mut combiner = Combiner::new(c);
                for piece in pieces(rows.clone(), Combiner::ROWS) {
                    let new = combiner.combine(xs.iter().copied(), piece.clone());
                    for (at, i) in piece.enumerate() {
                        let row = part.row_mut(i - rows.start);
                        (0..row.len()).for_each(|j| row[j] = new[(j, at)]);
                    }
                }
                return;
            }
            let mut joined = Block::zeros(CHUNK_ROWS, c.rows());
            for chunk in chunks(rows.clone()) {
                joined.reshape(chunk.len(), c.rows());
                joined.view_mut().join(xs.iter().copied(), chunk.clone());
                set_product(
                    part.slice_rows(chunk.start - rows.start..chunk.end - rows.start),
                    joined.view(),
                    c.view(),
                );
            }
        });
        product
    }

    /// Overwrites the first of the `panels`, which are equally wide, with [x₁ x₂ …] c.
    pub(crate) fn transform_panels(panels: &mut [Block], c: &Small) {
        let width = panels[0].cols();
        let mut tasks: Vec<Vec<_>> = task_ranges(panels[0].rows()).iter().map(|_| Vec::new()).collect();
        for panel in panels {
            tasks.iter_mut().zip(panel.view_mut().tasks()).for_each(|(task, part)| task.push(part));
        }
        in_parallel(tasks, |mut parts| {
            if width == 1 {
                let mut combiner = Combiner::new(c);
                for piece in pieces(0..parts[0].rows(), Combiner::ROWS) {
                    let new = combiner.combine(parts.iter().map(ViewMut::as_view), piece.clone());
                    (0..c.cols()).for_each(|j| parts[j].data[piece.clone()].copy_from_slice(new.row(j)));
                }
                return;
            }
            let (mut old, mut new) = (Block::zeros(CHUNK_ROWS, c.rows()), Block::zeros(CHUNK_ROWS, c.cols()));
            for chunk in chunks(0..parts[0].rows()) {
                old.reshape(chunk.len(), c.rows());
                new.reshape(chunk.len(), c.cols());
                old.view_mut().join(parts.iter().map(ViewMut::as_view), chunk.clone());
                set_product(new.view_mut(), old.view(), c.view());
                for (part, first) in parts.iter_mut().zip((0..c.cols()).step_by(width)) {
                    part.slice_rows(chunk.clone()).copy_from(new.view().slice_cols(first..first + width));
                }
            }
        });
    }
}
