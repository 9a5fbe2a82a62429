//! An operator that need not be symmetric, whether it is known by its entries or by its products.

use super::checks::apply_checked;
use super::{Operator, Promoted};
use crate::dense::{Random, Scalars, Space, inverse_roots};
use crate::sparse::Square;
use crate::{Block, Complex64, ComplexBlock, ComplexMatrix, Result, SparseMatrix, memory};
use std::cell::OnceCell;

/// xᵀAy and yᵀAx are equal to rounding if they differ by less than this share of their typical size.
const MIRRORED: f64 = 1e-13;
/// A closure's columns are taken so many at a time.
const STORED_AT_ONCE: usize = 32;
/// Each column of a closure costs a product, so only so many are ever stored.
pub(crate) const MAX_STORED: usize = 20_000;
/// Squares and products of larger or smaller norms would overflow.
const NORMS: std::ops::RangeInclusive<f64> = 1e-70..=1e70;

#[derive(Clone)]
enum Form<'a> {
    Identity,
    /// With its adjoint, once that is needed.
    Sparse(Square, OnceCell<Square>),
    Free(&'a dyn Operator, Option<&'a dyn Operator>),
}

#[derive(Clone)]
pub(crate) struct General<'a> {
    form: Form<'a>,
    pub(crate) name: &'static str,
    /// Its rows, each counted once if they are complex.
    pub(crate) space: Space,
    pub(crate) scalars: Scalars,
    /// The largest absolute row sum, or an estimate of it.
    pub(crate) norm: f64,
    /// Whether it equals its adjoint, and whether it equals its transpose, to rounding.
    pub(crate) is_hermitian: bool,
    pub(crate) is_symmetric: bool,
}

impl<'a> General<'a> {
    pub(crate) fn identity(space: &Space) -> Self {
        let (space, scalars) = (space.clone(), Scalars::Real);
        Self {
            form: Form::Identity,
            name: "B",
            space,
            scalars,
            norm: 1.0,
            is_hermitian: true,
            is_symmetric: true,
        }
    }

    /// Checks a caller's operator, which must live on `space` if that is given. Collective.
    pub(crate) fn new(operator: &'a dyn Operator, name: &'static str, space: Option<&Space>) -> Result<Self> {
        let (entries, scalars) = (
            operator.entries().transpose().map_err(|error| error.at(name))?,
            Scalars::of(operator.is_complex()),
        );
        let copies = scalars.copies();
        let own = match &entries {
            Some(matrix) => {
                let (rows, cols) = (matrix.rows() / copies, matrix.cols() / copies);
                ensure!(rows == cols, Shape, "{name} is {rows} × {cols}, but must be square");
                let whole = matrix.csr.space();
                whole.with_starts(whole.starts().iter().map(|start| start / copies).collect())
            }
            None => space.map_or_else(
                || Space::serial(operator.size() / copies),
                |space| space.with_rows(operator.size() / copies),
            ),
        };
        let (rows, wanted) = (own.global(), space.unwrap_or(&own));
        ensure!(
            own.starts() == wanted.starts(),
            Shape,
            "{name} has {rows} rows, but the problem has {}",
            wanted.global()
        );
        ensure!(rows > 0, Shape, "{name} has no rows");
        own.agree(memory::require(96.0 * own.local() as f64, format_args!("{name}, with {rows} rows,")))?;
        let form = entries.map_or(Form::Free(operator, None), |matrix| {
            Form::Sparse(Square { csr: matrix.csr, scalars }, OnceCell::new())
        });
        Self { form, name, scalars, ..Self::identity(&own) }.measured()
    }

    /// With other entries. Collective.
    pub(crate) fn with_entries(&self, matrix: Square) -> Result<Self> {
        Self { form: Form::Sparse(matrix, OnceCell::new()), space: self.space.clone(), ..*self }.measured()
    }

    /// Finds the norm, and the symmetries by a product with two random vectors. Collective.
    fn measured(mut self) -> Result<Self> {
        let (name, space, mut probe) = (self.name, &self.space, Random::new(0).block(&self.space, 2));
        let sums = self.entries().map(Square::row_sums);
        let is_finite = sums.iter().flatten().all(|sum| sum.is_finite());
        ensure!(!space.any(!is_finite), NotFinite, "{name} holds a NaN or an infinity");
        // All rows then count alike.
        let scales = sums.as_deref().map_or_else(|| vec![1.0; space.local()], inverse_roots);
        let scales = Vec::from_iter(scales.into_iter().map(|scale| if scale > 0.0 { scale } else { 1.0 }));
        probe.scale_rows(&scales);
        let is_complex = self.scalars == Scalars::Complex;
        let mut image = self.times(
            &if is_complex { ComplexBlock::from(&probe).0 } else { probe.clone() },
            self.scalars,
            false,
        )?;
        self.norm = match sums {
            Some(sums) => space.largest(sums),
            None => 2.0 * space.largest_entry(&image),
        };
        let norm = self.norm;
        ensure!(
            norm == 0.0 || NORMS.contains(&norm),
            Unsupported,
            "{name} has a norm of {norm:.0e}: scale it nearer to 1"
        );
        image.reshape(space.local(), 2 * self.scalars.copies());
        let forms = space.gram(&probe, &image);
        let form = |i: usize, j: usize| {
            Complex64::new(forms[(i, j)], if is_complex { forms[(i, 2 + j)] } else { 0.0 })
        };
        image.scale_rows(&scales);
        let noise = MIRRORED * space.norm(&image);
        self.is_symmetric = (form(0, 1) - form(1, 0)).norm() <= noise;
        self.is_hermitian = (form(0, 1) - form(1, 0).conj()).norm() + form(0, 0).im.abs() <= noise;
        Ok(self)
    }

    /// Gives a closure its conjugate transpose, and checks that. Collective.
    pub(crate) fn set_adjoint(&mut self, given: &'a dyn Operator) -> Result<()> {
        let Form::Free(operator, adjoint) = &mut self.form else { return Ok(()) };
        let fits = || {
            let is_alike = (given.size(), given.is_complex()) == (operator.size(), operator.is_complex());
            ensure!(is_alike, Shape, "the adjoint differs from A in its size, or in being complex");
            Ok(())
        };
        self.space.agree(fits())?;
        *adjoint = Some(given);
        let (space, mut random) = (self.space_for(self.scalars), Random::new(0));
        let [x, y] = [0; 2].map(|_| random.block(&space, 1));
        let (image, back) = (self.times(&x, self.scalars, false)?, self.times(&y, self.scalars, true)?);
        let gap = (space.dot(&y, &image) - space.dot(&back, &x)).abs();
        let is_adjoint = gap <= super::checks::PROBE_TOLERANCE * space.norm(&image);
        ensure!(is_adjoint, NotSymmetric, "the adjoint is not the conjugate transpose of A");
        Ok(())
    }

    /// That of its blocks, or of their real forms.
    pub(crate) fn space_for(&self, scalars: Scalars) -> Space {
        if scalars == Scalars::Complex { self.space.doubled() } else { self.space.clone() }
    }

    pub(crate) fn is_identity(&self) -> bool {
        matches!(self.form, Form::Identity)
    }

    /// The caller's closure, if it is one.
    pub(crate) fn closure(&self) -> Option<&'a dyn Operator> {
        if let Form::Free(operator, _) = self.form { Some(operator) } else { None }
    }

    pub(crate) fn has_adjoint(&self) -> bool {
        self.is_hermitian || !matches!(self.form, Form::Free(_, None))
    }

    pub(crate) fn entries(&self) -> Option<&Square> {
        if let Form::Sparse(matrix, _) = &self.form { Some(matrix) } else { None }
    }

    /// Collective.
    pub(crate) fn adjoint_entries(&self) -> Option<&Square> {
        let Form::Sparse(matrix, adjoint) = &self.form else { return None };
        Some(if self.is_hermitian { matrix } else { adjoint.get_or_init(|| matrix.adjoint()) })
    }

    /// Keeps of a real form only what products read. Over ranks, the adjoint needs all of it.
    pub(crate) fn compact(&mut self) {
        if let Form::Sparse(matrix, _) = &mut self.form
            && !self.space.is_distributed()
        {
            *matrix = matrix.compacted();
        }
    }

    /// Replaces a closure by its entries, which takes a product for each column. For one process.
    pub(crate) fn store(&mut self) -> Result<()> {
        if self.closure().is_none() {
            return Ok(());
        }
        let (n, copies, mut entries) = (self.space.local(), self.scalars.copies(), Vec::new());
        for first in (0..n).step_by(STORED_AT_ONCE) {
            let units = Block::from_fn(copies * n, STORED_AT_ONCE.min(n - first), |i, j| {
                f64::from(i == copies * (first + j))
            });
            let image = self.times(&units, self.scalars, false)?;
            let nonzero = image.as_slice().iter().enumerate().filter(|(_, value)| **value != 0.0);
            entries.extend(nonzero.map(|(at, &value)| (at / image.cols(), first + at % image.cols(), value)));
            memory::require(48.0 * entries.len() as f64, format_args!("storing the operator {}", self.name))?;
        }
        let part = |part: usize| {
            let own = entries.iter().filter(|(i, ..)| i % copies == part);
            SparseMatrix::from_triplets(n, n, own.map(|&(i, j, value)| (i / copies, j, value)))
        };
        let form = if copies == 1 { part(0)? } else { ComplexMatrix::from_parts(&part(0)?, &part(1)?)?.form };
        *self = self.with_entries(Square { csr: form.csr, scalars: self.scalars })?;
        Ok(())
    }

    /// `y` becomes its product with `x`, or that of its `adjoint`. The blocks are of these `scalars`. Collective.
    pub(crate) fn apply(&self, x: &Block, y: &mut Block, scalars: Scalars, adjoint: bool) -> Result<()> {
        match &self.form {
            Form::Identity => y.assign(x.view()),
            Form::Sparse(matrix, _) => {
                adjoint.then(|| self.adjoint_entries()).flatten().unwrap_or(matrix).apply(x, y, scalars)
            }
            Form::Free(operator, other) => {
                let operator = other.filter(|_| adjoint).unwrap_or(*operator);
                let operator = if scalars == self.scalars { operator } else { &Promoted(operator) };
                apply_checked(
                    operator,
                    &format!("the operator {}", self.name),
                    &self.space_for(scalars),
                    x,
                    y,
                )?;
            }
        }
        Ok(())
    }

    pub(crate) fn times(&self, x: &Block, scalars: Scalars, adjoint: bool) -> Result<Block> {
        let mut y = Block::default();
        self.apply(x, &mut y, scalars, adjoint).map(|()| y)
    }

    /// Adds |M| x to `sums`, with a weight for each of `W` columns. A closure's entries are taken to be on its diagonal. Collective.
    pub(crate) fn add_absolute<const W: usize>(&self, x: &Block, weights: [f64; W], sums: &mut Block) {
        let Some(matrix) = self.entries() else {
            return sums.add_columns(&weights.map(|weight| weight * self.norm), x);
        };
        let all = matrix.extend(x.as_slice(), W);
        let all = all.as_chunks::<W>().0;
        sums.update_rows(|i, row| {
            let mut sum = [0.0; W];
            for (k, size) in matrix.sizes(i) {
                for j in 0..W {
                    sum[j] += size * all[k][j];
                }
            }
            (0..W).for_each(|j| row[j] += weights[j] * sum[j]);
        });
    }
}
