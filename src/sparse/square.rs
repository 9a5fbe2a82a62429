//! A square matrix without a symmetry, real or complex.

use super::csr::Csr;
use crate::Block;
use crate::dense::{Scalars, Space, View, ViewMut};
use crate::parallel::tabulate;
use num_complex::Complex64;
use std::borrow::Cow;

/// Its rows and columns count complex numbers. A complex one is a real form, whose odd rows may be left empty.
#[derive(Clone)]
pub(crate) struct Square {
    pub(crate) csr: Csr,
    pub(crate) scalars: Scalars,
}

impl Square {
    /// Collective.
    pub(crate) fn identity(space: &Space) -> Self {
        Self { csr: Csr::from_diagonal(space, vec![1.0; space.local()]), scalars: Scalars::Real }
    }

    /// On this rank.
    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.csr.rows() >> self.bit()
    }

    #[inline(always)]
    fn bit(&self) -> usize {
        usize::from(self.scalars == Scalars::Complex)
    }

    /// The columns and the values in row `i`. The two parts of a complex entry come one by one.
    #[inline(always)]
    pub(crate) fn terms(&self, i: usize) -> impl Iterator<Item = (usize, Complex64)> {
        let bit = self.bit();
        let term =
            move |j: usize, value: f64| if j & bit == 0 { value.into() } else { Complex64::new(0.0, -value) };
        self.csr.row(i << bit).map(move |(j, value)| (j >> bit, term(j, value)))
    }

    /// The same, with their absolute values.
    #[inline(always)]
    pub(crate) fn sizes(&self, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let bit = self.bit();
        let mut row = self.csr.row(i << bit);
        // Unlike `map`, this stays in line.
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let (j, value) = row.next()?;
                Some((j >> bit, value.abs()))
            },
        )
    }

    /// An entry of a matrix whose rows are sorted.
    pub(crate) fn entry(&self, i: usize, j: usize) -> Complex64 {
        let (pattern, bit) = (&*self.csr.pattern, self.bit());
        let (row, first) = (pattern.row(i << bit), pattern.span(i << bit).start);
        let part = |j: usize| row.binary_search(&(j as u32)).map_or(0.0, |at| self.csr.values[first + at]);
        Complex64::new(part(j << bit), if bit == 0 { 0.0 } else { -part(2 * j + 1) })
    }

    pub(crate) fn diagonal(&self) -> Vec<Complex64> {
        tabulate(self.rows(), |i| self.terms(i).filter(|&(j, _)| j == i).map(|(_, term)| term).sum())
    }

    pub(crate) fn row_sums(&self) -> Vec<f64> {
        tabulate(self.rows(), |i| self.sizes(i).map(|(_, size)| size).sum())
    }

    /// `width` numbers for each own column, followed by those of the ghosts. Collective.
    pub(crate) fn extend<'v>(&self, values: &'v [f64], width: usize) -> Cow<'v, [f64]> {
        if !self.csr.space().is_distributed() {
            return values.into();
        }
        let copies = self.scalars.copies();
        let repeated = values.chunks(width).flat_map(|row| std::iter::repeat_n(row, copies)).flatten();
        let extended = self.csr.pattern.extend(repeated.copied().collect(), width);
        extended.chunks(width).step_by(copies).flatten().copied().collect()
    }

    /// With each entry multiplied by `factor(row, column)`.
    pub(crate) fn scaled(&self, factor: impl Fn(usize, usize) -> f64 + Sync) -> Self {
        let bit = self.bit();
        Self { csr: self.csr.map(|i, j, value| value * factor(i >> bit, j >> bit)), ..*self }
    }

    /// The conjugate transpose. Collective.
    pub(crate) fn adjoint(&self) -> Self {
        let turned = self.csr.transpose();
        if self.scalars == Scalars::Real {
            return Self { csr: turned, ..*self };
        }
        // What the even rows held is now in the even columns.
        let (cols, ghosts) = (&turned.pattern.cols, turned.pattern.ghosts.clone());
        let csr = Csr::build(turned.space(), cols, ghosts, |rows, out| {
            for i in rows {
                for (part, sign) in [(0, 1.0), (1, -1.0)].into_iter().filter(|_| i % 2 == 0) {
                    let even = turned.row(i + part).filter(|(j, _)| j % 2 == 0);
                    even.for_each(|(j, value)| out.push((j + part) as u32, sign * value));
                }
                out.end_row();
            }
        });
        Self { csr, ..*self }
    }

    /// Without the odd rows of a real form, which would pass through the cache unread.
    pub(crate) fn compacted(&self) -> Self {
        let (csr, pattern) = (&self.csr, &*self.csr.pattern);
        if self.scalars == Scalars::Real {
            return self.clone();
        }
        let len = |i: usize| if i.is_multiple_of(2) { pattern.span(i).len() } else { 0 };
        let csr = Csr::with_lengths(
            csr.space(),
            &pattern.cols,
            pattern.ghosts.clone(),
            &len,
            &|i, indices, values, _| {
                indices.copy_from_slice(&pattern.row(i)[..len(i)]);
                values.copy_from_slice(&csr.values[pattern.span(i)][..len(i)]);
            },
        );
        Self { csr, ..*self }
    }

    /// The sum of the `parts` times their weights, in one process. Row i comes from their row `source(i)`.
    pub(crate) fn combination(
        parts: &[(Complex64, &Self)],
        source: &(dyn Fn(usize) -> usize + Sync),
    ) -> Self {
        let is_complex =
            parts.iter().any(|(weight, part)| weight.im != 0.0 || part.scalars == Scalars::Complex);
        let bit = usize::from(is_complex);
        let space = Space::serial(parts[0].1.rows() << bit);
        let csr = Csr::accumulate(&space, &space, Vec::new(), |i, row| {
            for (weight, part) in
                parts.iter().filter(|(weight, _)| i & bit == 0 && *weight != Complex64::ZERO)
            {
                for (j, term) in part.terms(source(i >> bit)) {
                    let term = weight * term;
                    if term.re != 0.0 {
                        row.add(j << bit, term.re);
                    }
                    if term.im != 0.0 {
                        row.add(2 * j + 1, -term.im);
                    }
                }
            }
        });
        Self { csr, scalars: Scalars::of(is_complex) }
    }

    /// `y = self · x`. A real matrix also takes the real form of a complex block. Collective.
    pub(crate) fn apply(&self, x: &Block, y: &mut Block, scalars: Scalars) {
        y.reshape(x.rows(), x.cols());
        let (rows, cols) = (self.csr.rows(), x.cols() * scalars.copies() / self.scalars.copies());
        let (x, y) = (View::new(x.as_slice(), rows, cols), ViewMut::new(y.as_mut_slice(), rows, cols));
        self.csr.set_product_in(self.scalars, x, y);
    }
}
