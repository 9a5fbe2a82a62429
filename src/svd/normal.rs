//! The operator AᵀA, and the left vectors that go with its eigenvectors.

use super::triplets::Triplets;
use crate::dense::{EXACTLY, Random, Space, max_abs, reciprocals};
use crate::eigen::{FINEST_ERROR, ROUGHEST_ERROR, Transform, block_width, is_orthonormal};
use crate::monitor::Stats;
use crate::operator::{Pencil, Products};
use crate::{Block, Result};

/// Estimates are in the judge's own norm, and the last step gains some more.
const MARGIN: f64 = 0.9;
/// Values within this ratio need no rotation: the images of their Ritz vectors are the left vectors.
const NARROW: f64 = 10.0;
/// Noise of this share gives a value that is exactly zero its vectors.
const TRACE: f64 = 1e-25;

/// AᵀA without the locked triplets. Its values stand for −σ, so that the wanted ones come first.
pub(super) struct Normal<'s, 'a> {
    products: &'s Products<'a>,
    stats: &'s Stats,
    tolerance: f64,
    /// An orthonormal basis of A times the locked vectors, and about σ₁ once there are any.
    left: Block,
    largest: f64,
    /// A times those that were locked last, until the basis is needed.
    pending: Block,
    image: Block,
    random: Random,
}

/// Makes `x` orthonormal and orthogonal to `known`, with noise in the place of the columns that it lacks.
fn extend(space: &Space, known: &Block, mut x: Block, cols: usize, random: &mut Random) -> Result<Block> {
    const PASSES: usize = 3;
    for pass in 0..=PASSES {
        if x.cols() < cols {
            x = Block::beside(x.rows(), &[x.view(), random.block(space, cols - x.cols()).view()]);
        }
        for _ in (0..2).filter(|_| known.cols() > 0) {
            x.add_product(known, &space.gram(known, &x).scaled(-1.0));
        }
        space.orthonormalize(&mut x, EXACTLY, |x| Ok(space.gram(x, x)))?;
        if x.cols() == cols && (known.cols() == 0 || pass > 0) {
            break;
        }
    }
    Ok(if known.cols() == 0 { x } else { Block::beside(x.rows(), &[known.view(), x.view()]) })
}

impl Transform for Normal<'_, '_> {
    fn apply(&mut self, x: &Block, _: &Block, out: &mut Block) -> Result<()> {
        self.absorb()?;
        self.products.apply(0, x, &mut self.image, self.stats)?;
        if self.left.cols() > 0 {
            self.image
                .add_product(&self.left, &self.products.spaces[0].gram(&self.left, &self.image).scaled(-1.0));
        }
        self.products.apply(1, &self.image, out, self.stats)
    }

    fn value(&self, image: f64) -> f64 {
        -image.max(0.0).sqrt()
    }

    fn target(&self, image: f64) -> f64 {
        let rounding =
            if image > 0.0 { 4.0 * f64::EPSILON * self.largest / image.sqrt() } else { f64::INFINITY };
        (MARGIN * self.tolerance).clamp(FINEST_ERROR, ROUGHEST_ERROR).max(rounding)
    }

    fn distance(&self, value: f64) -> f64 {
        value
    }

    fn block_width(&self, count: usize) -> usize {
        block_width(count, 0.0)
    }

    fn allowed_overlap(&self) -> f64 {
        (0.01 * self.tolerance).min(1e-10)
    }

    fn lock(&mut self, vectors: &Block) -> Result<()> {
        self.absorb()?;
        self.pending = self.products.times(0, vectors, self.stats)?;
        self.largest = self.largest.max(max_abs(&self.products.spaces[0].column_norms(&self.pending)));
        Ok(())
    }
}

impl<'s, 'a> Normal<'s, 'a> {
    pub(super) fn new(products: &'s Products<'a>, stats: &'s Stats, tolerance: f64, seed: u64) -> Self {
        let [left, pending, image] = Default::default();
        Self { products, stats, tolerance, left, largest: 0.0, pending, image, random: Random::new(seed) }
    }

    /// Starts the left basis with these orthonormal columns.
    pub(super) fn begin_with(&mut self, left: Block) {
        self.left = left;
    }

    fn absorb(&mut self) -> Result<()> {
        let (space, image) = (&self.products.spaces[0], std::mem::take(&mut self.pending));
        let cols = image.cols().min(space.global() - self.left.cols());
        if cols > 0 {
            self.left = extend(space, &self.left, image, cols, &mut self.random)?;
        }
        Ok(())
    }

    /// The best `count` triplets that the left basis and `right` hold.
    pub(super) fn triplets(mut self, mut right: Block, count: usize) -> Result<Triplets> {
        let ([tall, short], found) = (&self.products.spaces, right.cols());
        let (plain, values) = (Pencil::identity(short, self.stats), tall.column_norms(&self.pending));
        if found < count || !is_orthonormal(&plain, &right, &mut self.random, &mut Block::default())? {
            right = extend(short, &Block::default(), right, found, &mut self.random)?;
            right = extend(short, &right, Block::zeros(right.rows(), 0), count - found, &mut self.random)?;
            self.lock(&right.select(found..count))?;
        } else if self.left.cols() == 0
            && values.len() == count
            && values.iter().all(|value| NARROW * value > self.largest)
        {
            self.pending.scale_columns(&reciprocals(&values));
            let plain = Pencil::identity(tall, self.stats);
            if is_orthonormal(&plain, &self.pending, &mut self.random, &mut Block::default())? {
                return Ok(Triplets {
                    values,
                    sides: [self.pending, right],
                    exact_left: true,
                    norm: self.largest,
                });
            }
        }
        self.absorb()?;
        let core = tall.gram(&self.left, &self.products.times(0, &right, self.stats)?);
        let (size, noise) = (max_abs(core.as_slice()), Block::random(core.rows(), count, 0).to_small());
        let (u, mut values, v) = core.plus(if size > 0.0 { TRACE * size } else { 1.0 }, &noise).svd()?;
        values
            .iter_mut()
            .filter(|value| size == 0.0 || **value < 1e3 * TRACE * size)
            .for_each(|value| *value = 0.0);
        self.left.transform(&u);
        right.transform(&v);
        Ok(Triplets { norm: values[0], values, sides: [self.left, right], exact_left: false })
    }
}
