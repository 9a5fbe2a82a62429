//! The pair (A, B) as the solvers see it: symmetric, and multiplied in fused passes.

use super::scales::Scales;
use super::side::{Form, Side};
use crate::dense::{Scalars, Small, Space, View, ViewMut, inverse_roots};
use crate::monitor::Stats;
use crate::parallel::{CHUNK_ROWS, chunks, in_parallel, task_ranges};
use crate::sparse::{Csr, Source};
use crate::{Block, Result};
use std::cell::RefCell;
use std::ops::Range;

/// Some rows of A x and B x, while they are in cache.
pub(crate) struct Chunk<'a> {
    pub(crate) rows: Range<usize>,
    /// Free to overwrite.
    pub(crate) ax: ViewMut<'a>,
    pub(crate) bx: View<'a>,
    /// The same rows of the sweep's output block; it has no columns if there is none.
    pub(crate) out: ViewMut<'a>,
}

pub(crate) struct Pencil<'a> {
    pub(crate) space: Space,
    pub(crate) a: Side<'a>,
    pub(crate) b: Side<'a>,
    pub(crate) scales: Scales,
    /// This rank's unknowns that are held at zero.
    pub(crate) pinned: Vec<usize>,
    /// Whether it is the real form of a complex pencil.
    pub(crate) complex: bool,
    /// Whether the user's A and B have changed places, and whether `a` has changed its sign.
    pub(crate) swapped: bool,
    pub(crate) negated: bool,
    /// Where it reports its products.
    pub(super) stats: &'a Stats,
    /// Whole products of matrix-free sides, which cannot be computed by chunks.
    pub(super) stored: RefCell<[Block; 2]>,
}

impl<'a> Pencil<'a> {
    pub(super) fn new(space: Space, [a, b]: [Side<'a>; 2], stats: &'a Stats) -> Self {
        let (scales, (pinned, stored)) = (Scales::of(&space, &a, &b, false), Default::default());
        Self { space, a, b, scales, pinned, complex: false, swapped: false, negated: false, stats, stored }
    }

    /// (I, I), for a method that only needs the inner product.
    pub(crate) fn identity(space: &Space, stats: &'a Stats) -> Self {
        Self::new(space.clone(), [Side::identity(space), Side::identity(space)], stats)
    }

    /// Both matrices by their entries, if both are known so. Collective.
    pub(crate) fn matrices(&self) -> Option<(Csr, Csr)> {
        let a = self.a.csr()?.clone();
        match &self.b.form {
            Form::Identity => Some((a, Csr::from_diagonal(&self.space, vec![1.0; self.space.local()]))),
            _ => Some((a, self.b.csr()?.clone())),
        }
    }

    /// How often each eigenvalue appears: twice in the real form of a complex pencil.
    pub(crate) fn copies(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The user's number, from 1, of this rank's row `i`.
    pub(crate) fn row_number(&self, i: usize) -> usize {
        (self.space.offset() + i) / self.copies() + 1
    }

    pub(crate) fn diagonals(&self) -> Option<(&[f64], &[f64])> {
        Some((self.a.diagonal.as_deref()?, self.b.diagonal.as_deref()?))
    }

    /// The smallest positive entry of B's diagonal, or B's norm if that is not known. Collective.
    pub(crate) fn lightest_mass(&self) -> f64 {
        let lightest =
            |diagonal: &Vec<f64>| self.space.smallest(diagonal.iter().copied().filter(|&b| b > 0.0));
        self.b.diagonal.as_ref().map_or(self.b.norm, lightest)
    }

    /// Gershgorin's bound on the largest eigenvalue with `sign` · A, if the entries are known. It is a
    /// true bound only for diagonal B. Collective.
    pub(crate) fn gershgorin(&self, sign: f64) -> Option<f64> {
        let (a, mass) = (self.a.csr()?, self.b.diagonal.as_ref()?);
        let scale = a.pattern.extend(inverse_roots(mass), 1);
        let reach = |i: usize| {
            scale[i]
                * a.row(i)
                    .map(|(j, value)| if j == i { sign * value } else { value.abs() } * scale[j])
                    .sum::<f64>()
        };
        Some(self.space.largest(a.per_row(reach)))
    }

    /// Runs `work`, which multiplies so many columns by A and by B.
    pub(super) fn multiply<R>(&self, of_a: usize, of_b: usize, work: impl FnOnce() -> R) -> R {
        let of_b = if self.b.is_identity() { 0 } else { of_b };
        if self.swapped {
            self.stats.products(of_b, of_a, work)
        } else {
            self.stats.products(of_a, of_b, work)
        }
    }

    /// The same for one `side`.
    pub(super) fn multiply_by<R>(&self, side: &Side<'_>, columns: usize, work: impl FnOnce() -> R) -> R {
        if std::ptr::eq(side, &self.b) {
            self.multiply(0, columns, work)
        } else {
            self.multiply(columns, 0, work)
        }
    }

    pub(super) fn apply(&self, side: &Side<'_>, x: &Block, y: &mut Block) -> Result<()> {
        self.multiply_by(side, x.cols(), || side.apply(&self.space, self.scalars(), x, y))
    }

    /// `y = A x`.
    pub(crate) fn apply_a(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.apply(&self.a, x, y)
    }

    /// `y = B x`.
    pub(crate) fn apply_b(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.apply(&self.b, x, y)
    }

    pub(crate) fn times_a(&self, x: &Block) -> Result<Block> {
        let mut y = Block::default();
        self.apply_a(x, &mut y).map(|()| y)
    }

    pub(crate) fn times_b(&self, x: &Block) -> Result<Block> {
        let mut y = Block::default();
        self.apply_b(x, &mut y).map(|()| y)
    }

    /// [x₁ x₂ …]ᵀ B y, without storing B y where that can be avoided.
    pub(crate) fn mass_gram(&self, xs: &[View<'_>], y: &Block) -> Result<Small> {
        let Some(b) = self.b.csr() else {
            let [_, stored] = &mut *self.stored.borrow_mut();
            let image = if self.b.is_identity() { y } else { self.apply_b(y, stored).map(|()| &*stored)? };
            return Ok(self.space.gram_of(xs, image.view()));
        };
        let (height, width) = (xs.iter().map(View::cols).sum::<usize>(), y.cols());
        let scalars = self.scalars();
        let task = |rows, _, source: Source<'_, f64>| {
            let (mut sums, mut image) = (vec![0.0; height * width], Block::default());
            for chunk in chunks(rows) {
                image.reshape(chunk.len(), width);
                b.product_rows_in(scalars, chunk.start, source, image.view_mut());
                ViewMut::new(&mut sums, height, width).add_grams(xs, chunk, image.view());
            }
            sums
        };
        let partial = self.multiply(0, width, || b.pattern.sweep(y.view(), task_ranges(y.rows()), task));
        Ok(Small::copied(height, width, &self.space.add_up(height * width, partial)))
    }

    pub(crate) fn scalars(&self) -> Scalars {
        Scalars::of(self.complex)
    }

    /// Makes `x` B-orthonormal to within `error`, and drops dependent columns.
    pub(crate) fn orthonormalize(&self, x: &mut Block, error: f64) -> Result<()> {
        self.space.orthonormalize(x, error, |x| self.mass_gram(&[x.view()], x))
    }

    /// Passes A x and B x to `visit` chunk by chunk, with `len` sums to add to, and returns the
    /// sums over all rows. The products of sparse matrices never reach main memory.
    pub(crate) fn sweep(
        &self,
        x: &Block,
        out: Option<&mut Block>,
        len: usize,
        visit: impl Fn(Chunk<'_>, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        self.multiply(x.cols(), x.cols(), || {
            let [stored_a, stored_b] = &mut *self.stored.borrow_mut();
            let (a, b, scalars) = (self.a.csr(), self.b.csr(), self.scalars());
            if a.is_none() {
                self.a.apply(&self.space, scalars, x, stored_a)?;
            }
            if let Form::Free { .. } = self.b.form {
                self.b.apply(&self.space, scalars, x, stored_b)?;
            }
            let paired = a.zip(b).filter(|(a, b)| a.shares_pattern(b) && scalars == Scalars::Real);
            let ghosts = b.filter(|_| paired.is_none()).map_or_else(Vec::new, |b| b.pattern.fetch(x.view()));
            let (stored_a, whole_b) = (&*stored_a, if self.b.is_identity() { x } else { &*stored_b });
            let task = |rows: Range<usize>, mut out: ViewMut<'_>, source: Source<'_, f64>| {
                let mut sums = vec![0.0; len];
                let (mut ax, mut bx) =
                    (Block::zeros(CHUNK_ROWS, x.cols()), Block::zeros(CHUNK_ROWS, x.cols()));
                for chunk in chunks(rows.clone()) {
                    ax.reshape(chunk.len(), x.cols());
                    bx.reshape(chunk.len(), x.cols());
                    match (paired, a) {
                        (Some((a, b)), _) => {
                            a.pair_rows(b, chunk.start, source, ax.view_mut(), bx.view_mut())
                        }
                        (None, Some(a)) => a.product_rows_in(scalars, chunk.start, source, ax.view_mut()),
                        (None, None) => ax.view_mut().copy_from(stored_a.view().slice_rows(chunk.clone())),
                    }
                    if let (None, Some(b)) = (paired, b) {
                        b.product_rows_in(
                            scalars,
                            chunk.start,
                            Source::new(x.view(), &ghosts),
                            bx.view_mut(),
                        );
                    }
                    let bx = if b.is_some() { bx.view() } else { whole_b.view().slice_rows(chunk.clone()) };
                    let out = out.slice_rows(chunk.start - rows.start..chunk.end - rows.start);
                    visit(Chunk { rows: chunk, ax: ax.view_mut(), bx, out }, &mut sums);
                }
                sums
            };
            let outs = out.map_or_else(|| ViewMut::new(&mut [], x.rows(), 0), Block::view_mut).tasks();
            let partial = match a {
                Some(a) => a.pattern.sweep(x.view(), outs, task),
                None => {
                    let source = Source::new(x.view(), &[]);
                    in_parallel(task_ranges(x.rows()).into_iter().zip(outs).collect(), |(rows, out)| {
                        task(rows, out, source)
                    })
                }
            };
            Ok(self.space.add_up(len, partial))
        })
    }

    /// [S, x]ᵀ A x and [S, x]ᵀ B x, where S is the blocks `before`, side by side.
    pub(crate) fn project(&self, before: &[View<'_>], x: &Block) -> Result<(Small, Small)> {
        self.project_in(Scalars::Real, before, x, None)
    }

    /// As [`project`](Self::project), with those `scalars`, and A x is written to `image`.
    pub(crate) fn project_in(
        &self,
        scalars: Scalars,
        before: &[View<'_>],
        x: &Block,
        mut image: Option<&mut Block>,
    ) -> Result<(Small, Small)> {
        image.iter_mut().for_each(|image| image.reshape(x.rows(), x.cols()));
        let basis = [before, &[x.view()]].concat();
        let (height, width) = (basis.iter().map(View::cols).sum::<usize>(), x.cols());
        let len = scalars.copies() * height * width;
        let sums = self.sweep(x, image, 2 * len, |mut chunk, sums| {
            if chunk.out.cols() > 0 {
                chunk.out.copy_from(chunk.ax.as_view());
            }
            scalars.add_grams(&mut sums[..len], &basis, chunk.rows.clone(), chunk.ax.as_view());
            scalars.add_grams(&mut sums[len..], &basis, chunk.rows, chunk.bx);
        })?;
        Ok((scalars.summed(height, width, &sums[..len]), scalars.summed(height, width, &sums[len..])))
    }

    /// `outⱼ = of_a · A xⱼ + of_b[j] · B xⱼ`; returns each xⱼ · outⱼ.
    pub(crate) fn combine(&self, x: &Block, of_a: f64, of_b: &[f64], out: &mut Block) -> Result<Vec<f64>> {
        out.reshape(x.rows(), x.cols());
        let of_a = vec![of_a; x.cols()];
        self.sweep(x, Some(out), x.cols(), |mut chunk, sums| {
            crate::dense::combine_rows(chunk.ax.reborrow(), &of_a, chunk.bx, of_b);
            crate::dense::add_column_dots(sums, x.view().slice_rows(chunk.rows), chunk.ax.as_view());
            chunk.out.copy_from(chunk.ax.as_view());
        })
    }
}
