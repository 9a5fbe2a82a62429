//! Products of tall blocks: Gram matrices and updates by small matrices.

use super::vectors::{self, STREAMS};
use super::{Block, Space, View, ViewMut, add_gram, add_product, for_tasks, set_product};
use crate::dense::small::Small;
use crate::parallel::{CHUNK_ROWS, pieces, task_ranges};
use std::ops::Range;

/// One or two columns have room in the cache for longer chunks, and need them to repay a call.
fn chunks_of(cols: usize, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    pieces(rows, if cols <= 2 { 16 * CHUNK_ROWS / cols.max(1) } else { CHUNK_ROWS })
}

impl Space {
    /// xᵀ y.
    pub(crate) fn gram(&self, x: &Block, y: &Block) -> Small {
        self.gram_of(&[x.view()], y.view())
    }

    /// [x₁ x₂ …]ᵀ y, in one pass over the rows.
    pub(crate) fn gram_of(&self, xs: &[View<'_>], y: View<'_>) -> Small {
        let height = xs.iter().map(View::cols).sum();
        let sums = self.sum(height * y.cols(), task_ranges(y.rows()), |rows, sums| {
            for chunk in chunks_of(y.cols(), rows) {
                let out = ViewMut::new(sums, height, y.cols());
                out.add_grams(xs, chunk.clone(), y.slice_rows(chunk));
            }
        });
        Small::copied(height, y.cols(), &sums)
    }
}

impl ViewMut<'_> {
    /// `self += [x₁ x₂ …]ᵀ y`, where `y` is the chunk that goes with `rows` of each x.
    pub(crate) fn add_grams(mut self, mut xs: &[View<'_>], rows: Range<usize>, y: View<'_>) {
        let mut first = 0;
        while let [x, ..] = xs {
            let group = xs.first_chunk::<STREAMS>().filter(|_| y.cols() == 1);
            let (group, height) = (group.map(|group| group.map(|x| x.slice_rows(rows.clone()))), self.rows);
            if group.is_some_and(|group| vectors::add_grams(&mut self.slice_rows(first..height), group, y)) {
                (first, xs) = (first + STREAMS, &xs[STREAMS..]);
            } else {
                add_gram(self.slice_rows(first..first + x.cols()), x.slice_rows(rows.clone()), y);
                (first, xs) = (first + x.cols(), &xs[1..]);
            }
        }
    }

    /// `self += [x₁ x₂ …] c`, where `self` is the chunk that goes with `rows` of each x.
    pub(crate) fn add_products(mut self, mut xs: &[View<'_>], rows: Range<usize>, mut c: View<'_>) {
        while let [x, ..] = xs {
            let group = xs.first_chunk::<STREAMS>().filter(|_| c.cols() == 1);
            let group = group.map(|group| group.map(|x| x.slice_rows(rows.clone())));
            let (blocks, columns) = if group.is_some_and(|group| vectors::add_products(&mut self, group, c)) {
                (STREAMS, STREAMS)
            } else {
                add_product(self.reborrow(), x.slice_rows(rows.clone()), c.slice_rows(0..x.cols()));
                (1, x.cols())
            };
            (xs, c) = (&xs[blocks..], c.slice_rows(columns..c.rows()));
        }
    }
}

impl Block {
    /// `self · c`.
    pub(crate) fn times(&self, c: &Small) -> Block {
        Self::product(self.rows(), &[self.view()], c)
    }

    /// [x₁ x₂ …] c, for blocks of so many `rows`.
    pub(crate) fn product(rows: usize, xs: &[View<'_>], c: &Small) -> Block {
        let mut product = Block::zeros(rows, c.cols());
        product.sum_products(xs, c, false);
        product
    }

    /// `self += [x₁ x₂ …] c`.
    pub(crate) fn add_products(&mut self, xs: &[View<'_>], c: &Small) {
        self.sum_products(xs, c, true);
    }

    fn sum_products(&mut self, xs: &[View<'_>], c: &Small, accumulate: bool) {
        for_tasks(self.view_mut(), |rows, mut part| {
            for chunk in chunks_of(c.cols(), rows.clone()) {
                let mut own = part.slice_rows(chunk.start - rows.start..chunk.end - rows.start);
                if !accumulate {
                    // Zeros too: a fresh page that is read before it is written faults twice.
                    own.reborrow().into_slice().fill(0.0);
                }
                own.add_products(xs, chunk, c.view());
            }
        });
    }

    /// `self ← (self − [x₁ x₂ …] c) · square`, in one pass.
    pub(crate) fn subtract_and_transform(&mut self, xs: &[View<'_>], c: &Small, square: &Small) {
        let c = c.clone().scaled(-1.0);
        for_tasks(self.view_mut(), |rows, mut part| {
            let mut scratch = Block::zeros(CHUNK_ROWS, square.cols());
            for chunk in chunks_of(square.cols(), rows.clone()) {
                let own = part.slice_rows(chunk.start - rows.start..chunk.end - rows.start);
                scratch.reshape(chunk.len(), square.cols());
                scratch.view_mut().copy_from(own.as_view());
                scratch.view_mut().add_products(xs, chunk, c.view());
                set_product(own, scratch.view(), square.view());
            }
        });
    }

    /// `self += x c`.
    pub(crate) fn add_product(&mut self, x: &Block, c: &Small) {
        self.add_products(&[x.view()], c);
    }

    /// `self ← self · c`, in place when `c` is square.
    pub(crate) fn transform(&mut self, c: &Small) {
        if c.rows() != c.cols() {
            *self = self.times(c);
            return;
        }
        for_tasks(self.view_mut(), |rows, mut part| {
            let mut scratch = Block::zeros(CHUNK_ROWS, c.cols());
            for chunk in chunks_of(c.cols(), 0..rows.len()) {
                scratch.reshape(chunk.len(), c.cols());
                set_product(scratch.view_mut(), part.as_view().slice_rows(chunk.clone()), c.view());
                part.slice_rows(chunk).copy_from(scratch.view());
            }
        });
    }
}
