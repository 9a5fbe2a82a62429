//! Vectors that the search stays B-orthogonal to: the user's, Maxwell's gradients, and those of finished windows.

use super::gradients::Gradients;
use super::transformation::Question;
use crate::dense::{EXACTLY, Space, reciprocals};
use crate::operator::Pencil;
use crate::{Block, Result};
use std::rc::Rc;

/// B-orthonormal blocks C, each with its image B C unless B = I.
#[derive(Default)]
pub(crate) struct Deflation {
    blocks: Vec<(Block, Option<Block>)>,
    /// How many of the blocks are the user's.
    given: usize,
    gradients: Option<Rc<Gradients>>,
}

impl Deflation {
    pub(super) fn new(pencil: &Pencil<'_>, question: &Question<'_>) -> Result<Self> {
        let mut deflation = Self { gradients: question.gradients.cloned(), ..Self::default() };
        if let Some(constraints) = question.constraints {
            let mut basis = constraints.clone();
            deflation.project(&pencil.space, &mut basis);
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
        self.blocks.iter().map(|(vectors, _)| vectors.cols()).sum::<usize>()
            + self.gradients.as_ref().map_or(0, |gradients| gradients.len())
    }

    /// The vectors that are locked eigenvectors.
    pub(super) fn locked(&self) -> usize {
        self.blocks[self.given..].iter().map(|(vectors, _)| vectors.cols()).sum()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.blocks.is_empty() && !self.has_gradients()
    }

    pub(super) fn has_gradients(&self) -> bool {
        self.gradients.is_some()
    }

    pub(super) fn changes_residuals(&self) -> bool {
        !self.blocks.is_empty()
            || self.gradients.as_ref().is_some_and(|gradients| gradients.shows_in_residuals())
    }

    fn vectors(&self) -> Vec<crate::dense::View<'_>> {
        self.blocks.iter().map(|(vectors, _)| vectors.view()).collect()
    }

    pub(super) fn images(&self) -> Vec<crate::dense::View<'_>> {
        self.blocks.iter().map(|(vectors, image)| image.as_ref().unwrap_or(vectors).view()).collect()
    }

    /// z ← z − C (BC)ᵀ z.
    pub(super) fn project(&self, space: &Space, z: &mut Block) {
        self.gradients.iter().for_each(|gradients| gradients.project(z));
        if !self.blocks.is_empty() {
            z.add_products(&self.vectors(), &space.gram_of(&self.images(), z.view()).scaled(-1.0));
        }
    }

    /// r ← r − BC Cᵀ r: the part of a residual that the constraints' multipliers account for.
    pub(super) fn project_residual(&self, space: &Space, r: &mut Block) {
        self.gradients.iter().for_each(|gradients| gradients.project_residual(r));
        if !self.blocks.is_empty() {
            r.add_products(&self.images(), &space.gram_of(&self.vectors(), r.view()).scaled(-1.0));
        }
    }
}

/// Turns solves with M = A − σB into solves on the vectors that are B-orthogonal to C, by the Schur
/// complement (BC)ᵀM⁻¹(BC).
#[derive(Default)]
pub(crate) struct Restriction {
    images: Block,
    /// M⁻¹BC times the complement's inverse.
    solved: Block,
    /// The negative eigenvalues that the constraints take from M (Haynsworth, 1968).
    pub(super) negative: usize,
}

impl Restriction {
    /// `images` is BC.
    pub(super) fn new(
        space: &Space,
        images: Block,
        solve: &mut dyn FnMut(&mut Block) -> Result<()>,
    ) -> Result<Self> {
        let mut solved = images.clone();
        if images.cols() == 0 {
            return Ok(Self { images, solved, negative: 0 });
        }
        solve(&mut solved)?;
        let (values, vectors) = space.gram(&images, &solved).symmetric_part().eigh_graded();
        let mut scaled = vectors.clone();
        scaled.scale_columns(&reciprocals(&values));
        solved.transform(&scaled.mul_t(&vectors));
        Ok(Self { images, solved, negative: values.partition_point(|&value| value < 0.0) })
    }

    /// Corrects solutions with M.
    pub(super) fn apply(&self, space: &Space, z: &mut Block) {
        // The first pass leaves the rounding of what it removed, which is large near an eigenvalue.
        for _ in (0..2).filter(|_| self.images.cols() > 0) {
            z.add_product(&self.solved, &space.gram(&self.images, z).scaled(-1.0));
        }
    }
}
