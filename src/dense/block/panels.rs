//! Combinations of many narrow blocks, such as a Lanczos basis.

use super::complex_products::add_turned;
use super::view::copy_row;
use super::{Block, Space, View, ViewMut, set_product};
use crate::buffer::prefetch;
use crate::dense::scalar::Scalar;
use crate::dense::small::Small;
use crate::parallel::{CHUNK_ROWS, chunks, in_parallel, pieces, task_ranges};
use faer::{Accum, MatMut, MatRef};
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

/// Copies those `rows` of a single column, and asks for the next.
fn take_piece(to: &mut [f64], x: View<'_>, rows: Range<usize>) {
    const LINE: usize = 8;
    to.copy_from_slice(&x.data[rows.clone()]);
    for line in 0..rows.len() / LINE {
        prefetch(x.data.as_ptr().wrapping_add(rows.end + LINE * line));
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
        xs.enumerate().for_each(|(j, x)| take_piece(self.old.row_mut(j), x, rows.clone()));
        set_product(self.new.view_mut(), self.transposed.view(), self.old.view());
        &self.new
    }
}

impl Space {
    /// The products xᴴy of all these single `columns` x with those from the `first` on, in one pass.
    pub(crate) fn gram_of_columns<T: Scalar>(&self, columns: &[View<'_>], first: usize) -> Vec<T> {
        /// Copies of so many doubles of each column stay in the second-level cache.
        const PIECE: usize = 256;
        let (height, width) = (columns.len(), columns.len() - first);
        let sums = self.sum(T::PARTS * height * width, task_ranges(columns[0].rows()), |rows, sums| {
            let (mut all, mut right) = (Block::default(), vec![T::default(); PIECE * width]);
            for piece in pieces(rows, PIECE) {
                all.reshape(height, piece.len());
                columns.iter().enumerate().for_each(|(j, &x)| take_piece(all.row_mut(j), x, piece.clone()));
                let (len, left) = (piece.len() / T::PARTS, bytemuck::cast_slice::<f64, T>(all.as_slice()));
                let (last, right) = (&left[first * len..][..width * len], &mut right[..width * len]);
                for at in 0..right.len() {
                    right[at] = -last[at].conjugate();
                }
                let out = MatMut::from_column_major_slice_mut(bytemuck::cast_slice_mut(sums), width, height);
                T::subtract_product(
                    out,
                    Accum::Add,
                    [
                        MatRef::from_row_major_slice(right, width, len),
                        MatRef::from_column_major_slice(left, len, height),
                    ],
                );
            }
        });
        bytemuck::cast_slice(&sums).iter().map(|sum: &T| sum.conjugate()).collect()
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
                    for (j, part) in parts[..kept].iter_mut().enumerate() {
                        let out = &mut part.data[piece.clone()];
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
