//! Starting blocks.

use super::ritz::rayleigh_ritz;
use super::run::Run;
use crate::block::{ROUGHLY, Random};
use crate::operator::Pencil;
use crate::small::Small;
use crate::small::inverse_root;
use crate::{Block, Result};

/// The share of smoothed noise in a start from multigrid's coarsest modes. Those may lack a mode
/// altogether, and the noise lets the iteration find it.
const NOISE_SHARE: f64 = 0.02;
const REFILLS: usize = 3;

/// A random block, scaled so that every row with mass weighs the same in the B inner product.
pub(super) fn noise(pencil: &Pencil<'_>, random: &mut Random, cols: usize) -> Block {
    let mut block = random.block(&pencil.space, cols);
    if let (false, Some(diagonal)) = (pencil.b.is_identity(), &pencil.b.diagonal) {
        block.scale_rows(&diagonal.iter().map(|&b| inverse_root(b)).collect::<Vec<_>>());
    }
    block
}

impl Run<'_> {
    /// A value that is safely above the rounding of a zero eigenvalue.
    pub(super) fn floor(&self) -> f64 {
        1e-10 * self.unit
    }

    /// Noise after one step of inverse iteration, with multigrid's modes if they can help.
    fn fresh(&mut self, cols: usize, with_modes: bool) -> Result<Block> {
        let (pencil, preconditioner) = (self.pencil, &mut self.directions.preconditioner);
        let mut block = noise(pencil, &mut self.random, cols);
        self.deflation.project(&pencil.space, &mut block);
        if !pencil.b.is_identity() {
            block = pencil.times_b(&block)?;
        }
        preconditioner.apply(&vec![preconditioner.base(); cols], &mut block)?;
        if let Some(modes) = with_modes.then(|| preconditioner.lowest_modes(cols)).flatten() {
            let (sizes, wanted) = (pencil.space.column_norms(&block), pencil.space.column_norms(&modes));
            let shares = (0..cols).map(|j| {
                wanted
                    .get(j)
                    .filter(|&&size| size > 0.0 && sizes[j] > 0.0)
                    .map_or(1.0, |size| NOISE_SHARE * size / sizes[j])
            });
            block.scale_columns(&shares.collect::<Vec<_>>());
            block.add_product(&modes, &Small::identity(cols).row_range(0..modes.cols()));
        }
        Ok(block)
    }

    /// Makes `x` B-orthonormal and B-orthogonal to the deflated vectors; it may lose columns.
    pub(super) fn make_feasible(&self, x: &mut Block) -> Result<()> {
        /// A column with less than this share outside the deflated span has only rounding there.
        const SWALLOWED: f64 = 1e-11;
        let space = &self.pencil.space;
        if !self.deflation.is_empty() {
            let before = space.column_norms(x);
            self.deflation.project(space, x);
            let after = space.column_norms(x);
            x.scale_columns(
                &before
                    .iter()
                    .zip(after)
                    .map(|(before, after)| f64::from(after > SWALLOWED * before))
                    .collect::<Vec<_>>(),
            );
            self.pencil.orthonormalize(x, ROUGHLY)?;
            self.deflation.project(space, x);
        }
        self.pencil.orthonormalize(x, ROUGHLY)
    }

    /// Rotates the feasible `x` to Ritz vectors, and returns their values.
    pub(super) fn rotate_to_ritz(&self, x: &mut Block) -> Result<Vec<f64>> {
        if x.cols() == 0 {
            return Ok(Vec::new());
        }
        let (h, g) = self.pencil.project(&[], x)?;
        let ritz =
            rayleigh_ritz(&h.symmetric_part(), &g.symmetric_part(), x.cols(), x.cols(), self.floor(), 0.0)?;
        let ritz = ritz.ok_or_else(not_definite)?;
        x.transform(&ritz.coefficients);
        Ok(ritz.values)
    }

    /// The lowest Ritz pairs of the user's start: at most as many as are wanted.
    pub(super) fn given_start(&self) -> Result<(Block, Vec<f64>)> {
        let mut x =
            self.options.start.map_or_else(|| Block::zeros(self.pencil.space.local(), 0), Block::clone);
        self.make_feasible(&mut x)?;
        let mut values = self.rotate_to_ritz(&mut x)?;
        values.truncate(self.count);
        Ok((x.select(0..values.len()), values))
    }

    /// `width` Ritz pairs, from the `known` columns and fresh ones. At least `wanted` come back.
    pub(super) fn start_block(
        &mut self,
        known: Block,
        wanted: usize,
        width: usize,
    ) -> Result<(Block, Vec<f64>)> {
        let mut x = known;
        for attempt in 0..=REFILLS {
            let missing = width - x.cols();
            if missing > 0 {
                // A nearly singular preconditioner leaves few independent columns: raw noise fills up.
                let fresh = match attempt {
                    0 => self.fresh(missing, x.cols() == 0 && self.deflation.is_empty())?,
                    _ => noise(self.pencil, &mut self.random, missing),
                };
                x = if x.cols() == 0 { fresh } else { Block::beside(x.rows(), &[x.view(), fresh.view()]) };
            }
            self.make_feasible(&mut x)?;
            if x.cols() == width {
                break;
            }
        }
        ensure!(
            x.cols() >= wanted,
            NotDefinite,
            "only {} eigenvalues are finite to working precision: B is singular or indefinite",
            self.deflation.locked() + x.cols()
        );
        let values = self.rotate_to_ritz(&mut x)?;
        Ok((x, values))
    }
}

pub(super) fn not_definite() -> crate::Error {
    error!(
        NotDefinite,
        "no shift makes A + σB positive definite: B is indefinite, or A is not positive where B is singular"
    )
}
