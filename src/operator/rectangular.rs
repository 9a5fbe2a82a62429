//! Matrices of any shape, by their entries or by two closures.

use super::checks::{PROBE_TOLERANCE, check_callback};
use super::complex::on_real_forms;
use super::{ComplexMatrix, Field};
use crate::dense::{Random, Space};
use crate::monitor::{Phase, Stats};
use crate::sparse::Csr;
use crate::{Block, ComplexBlock, Result, SparseMatrix, memory};

const PROBES: usize = 2;

type Product<'a> = Box<dyn Fn(&Block, &mut Block) -> Result<()> + 'a>;

enum Source<'a> {
    Sparse(SparseMatrix),
    Free((usize, usize), [Product<'a>; 2]),
}

/// The matrix of a [singular value decomposition](crate::Svd). References to sparse matrices convert to it.
pub struct Rectangular<'a> {
    source: Source<'a>,
    complex: bool,
}

impl<'a> Rectangular<'a> {
    /// The matrix whose products with A and with Aᵀ two closures write to their second blocks. An error
    /// of theirs ends the solve.
    pub fn from_products(
        rows: usize,
        cols: usize,
        product: impl Fn(&Block, &mut Block) -> Result<()> + 'a,
        transposed: impl Fn(&Block, &mut Block) -> Result<()> + 'a,
    ) -> Self {
        Self { source: Source::Free((rows, cols), [Box::new(product), Box::new(transposed)]), complex: false }
    }

    /// The same for a complex matrix and its conjugate transpose.
    pub fn from_complex_products(
        rows: usize,
        cols: usize,
        product: impl Fn(&ComplexBlock, &mut ComplexBlock) -> Result<()> + 'a,
        adjoint: impl Fn(&ComplexBlock, &mut ComplexBlock) -> Result<()> + 'a,
    ) -> Self {
        let (rows, cols) = (rows.saturating_mul(2), cols.saturating_mul(2));
        let real = Self::from_products(
            rows,
            cols,
            move |x, y| on_real_forms(x, y, &product),
            move |x, y| on_real_forms(x, y, &adjoint),
        );
        Self { complex: true, ..real }
    }
}

impl From<&SparseMatrix> for Rectangular<'_> {
    fn from(matrix: &SparseMatrix) -> Self {
        Self { source: Source::Sparse(matrix.clone()), complex: false }
    }
}

impl From<&ComplexMatrix> for Rectangular<'_> {
    fn from(matrix: &ComplexMatrix) -> Self {
        Self { complex: true, ..Self::from(&matrix.form) }
    }
}

impl From<&Field<SparseMatrix, ComplexMatrix>> for Rectangular<'_> {
    fn from(matrix: &Field<SparseMatrix, ComplexMatrix>) -> Self {
        Self { complex: matches!(matrix, Field::Complex(_)), ..Self::from(matrix.form()) }
    }
}

enum Way<'a> {
    Sparse(Csr),
    Free(Product<'a>),
}

/// A checked matrix and its transpose, the tall one first.
pub(crate) struct Products<'a> {
    ways: [Way<'a>; 2],
    /// Where each one's images live.
    pub(crate) spaces: [Space; 2],
    /// Whether the user's matrix is the second.
    pub(crate) is_wide: bool,
    pub(crate) complex: bool,
}

impl<'a> Products<'a> {
    /// Collective.
    pub(crate) fn new(Rectangular { source, complex }: Rectangular<'a>, stats: &Stats) -> Result<Self> {
        let (mut spaces, mut ways) = match source {
            Source::Sparse(SparseMatrix { csr }) => {
                csr.space().agree(memory::require(12.0 * csr.stored() as f64, "the transposed matrix"))?;
                let transposed = stats.time(Phase::Setup, || csr.transpose());
                ([csr.space().clone(), csr.pattern.cols.clone()], [csr, transposed].map(Way::Sparse))
            }
            Source::Free((rows, cols), products) => {
                ([rows, cols].map(Space::serial), products.map(Way::Free))
            }
        };
        let is_wide = spaces[0].global() < spaces[1].global();
        if is_wide {
            spaces.reverse();
            ways.reverse();
        }
        ensure!(spaces[1].global() > 0, Shape, "A has no rows or no columns");
        let products = Self { ways, spaces, is_wide, complex };
        if let Way::Free(_) = products.ways[0] {
            products.check_adjoint(stats)?;
        }
        Ok(products)
    }

    fn check_adjoint(&self, stats: &Stats) -> Result<()> {
        memory::require(32.0 * PROBES as f64 * self.spaces[0].local() as f64, "the operator A")?;
        let ([tall, short], mut random) = (&self.spaces, Random::new(0));
        let (y, x) = (random.block(tall, PROBES), random.block(short, PROBES));
        let (image, back) = (self.times(0, &x, stats)?, self.times(1, &y, stats)?);
        let (gap, size) =
            (tall.gram(&y, &image).plus(-1.0, &short.gram(&back, &x)).frobenius(), tall.norm(&image));
        ensure!(
            gap <= PROBE_TOLERANCE * size,
            NotSymmetric,
            "the second product is not the conjugate transpose of the first: they differ by {:.1e} of their size",
            gap / size
        );
        Ok(())
    }

    /// How often each value appears: twice in the real form of a complex matrix.
    pub(crate) fn copies(&self) -> usize {
        1 + usize::from(self.complex)
    }

    /// The terms that [`gram`](Self::gram) would add up, if the entries are known. Collective.
    pub(crate) fn gram_terms(&self, side: usize) -> Option<f64> {
        let Way::Sparse(inner) = &self.ways[1 - side] else { return None };
        Some(
            inner.space().total((0..inner.rows()).map(|i| (inner.pattern.row(i).len() as f64).powi(2)).sum()),
        )
    }

    /// For the tall matrix T: T Tᵀ (`side` 0) or TᵀT (1), if the entries are known. Collective.
    pub(crate) fn gram(&self, side: usize) -> Option<SparseMatrix> {
        let (Way::Sparse(outer), Way::Sparse(inner)) = (&self.ways[side], &self.ways[1 - side]) else {
            return None;
        };
        Some(SparseMatrix::tidied(&outer.product_with(inner)))
    }

    /// `y` becomes the product with the tall matrix (`way` 0) or with its transpose (1).
    pub(crate) fn apply(&self, way: usize, x: &Block, y: &mut Block, stats: &Stats) -> Result<()> {
        let space = &self.spaces[way];
        y.reshape(space.local(), x.cols());
        let work = || match &self.ways[way] {
            _ if x.cols() == 0 => Ok(()),
            Way::Sparse(csr) => {
                csr.set_product(x.view(), y.view_mut());
                Ok(())
            }
            Way::Free(product) => {
                y.set_zeros(space.local(), x.cols());
                product(x, y).map_err(|error| error.at("the operator A"))?;
                check_callback(space, y, x.cols(), "the operator A")
            }
        };
        stats.products(x.cols(), 0, work)
    }

    pub(crate) fn times(&self, way: usize, x: &Block, stats: &Stats) -> Result<Block> {
        let mut y = Block::default();
        self.apply(way, x, &mut y, stats).map(|()| y)
    }
}
