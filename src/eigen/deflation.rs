//! Vectors that the search stays B-orthogonal to: the user's, and those of finished windows.

use crate::block::{EXACTLY, Space};
use crate::operator::Pencil;
use crate::{Block, Result};

/// B-orthonormal blocks C, each with its image B C unless B = I.
#[derive(Default)]
pub(crate) struct Deflation {
    blocks: Vec<(Block, Option<Block>)>,
    /// How many of the blocks are the user's.
    given: usize,
}

impl Deflation {
    pub(super) fn new(pencil: &Pencil<'_>, constraints: Option<&Block>) -> Result<Self> {
        let mut deflation = Self::default();
        if let Some(constraints) = constraints {
            let mut basis = constraints.clone();
            pencil.orthonormalize(&mut basis, EXACTLY)?;
            deflation.lock(pencil, basis)?;
            deflation.given = 1;
        }
        Ok(deflation)
    }

    pub(super) fn lock(&mut self, pencil: &Pencil<'_>, vectors: Block) -> Result<()> {
        let image = (!pencil.b.is_identity()).then(|| pencil.times_b(&vectors)).transpose()?;
        self.blocks.push((vectors, image));
        Ok(())
    }

    /// Gives back the locked vectors, side by side.
    pub(super) fn unlock(&mut self, rows: usize) -> Block {
        let locked: Vec<Block> = self.blocks.drain(self.given..).map(|(vectors, _)| vectors).collect();
        Block::beside(rows, &locked.iter().map(Block::view).collect::<Vec<_>>())
    }

    pub(super) fn len(&self) -> usize {
        self.blocks.iter().map(|(vectors, _)| vectors.cols()).sum()
    }

    /// The vectors that are locked eigenvectors.
    pub(super) fn locked(&self) -> usize {
        self.blocks[self.given..].iter().map(|(vectors, _)| vectors.cols()).sum()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    fn vectors(&self) -> Vec<crate::block::View<'_>> {
        self.blocks.iter().map(|(vectors, _)| vectors.view()).collect()
    }

    pub(super) fn images(&self) -> Vec<crate::block::View<'_>> {
        self.blocks.iter().map(|(vectors, image)| image.as_ref().unwrap_or(vectors).view()).collect()
    }

    /// z ← z − C (BC)ᵀ z.
    pub(super) fn project(&self, space: &Space, z: &mut Block) {
        if !self.is_empty() {
            z.add_products(&self.vectors(), &space.gram_of(&self.images(), z.view()).scaled(-1.0));
        }
    }

    /// r ← r − BC Cᵀ r: the part of a residual that the constraints' multipliers account for.
    pub(super) fn project_residual(&self, space: &Space, r: &mut Block) {
        if !self.is_empty() {
            r.add_products(&self.images(), &space.gram_of(&self.vectors(), r.view()).scaled(-1.0));
        }
    }
}
