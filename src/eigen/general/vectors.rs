//! From the subspaces of Op to the problem's own values, and its right and left vectors.

use super::judge::Pairs;
use super::selection::Selection;
use super::subspaces::Subspace;
use super::transformation::Transformation;
use crate::dense::{Dense, Scalars, Small, ascending, picked};
use crate::{Block, Result};

/// The real form of `basis` · `coefficients`.
fn combined(scalars: Scalars, basis: &Block, coefficients: &Dense) -> Block {
    let mut product = Block::zeros(2 * basis.rows() / scalars.copies(), coefficients.cols);
    if scalars == Scalars::Complex {
        scalars.add_products(&mut product, &[basis.view()], &coefficients.to_small(scalars));
    } else {
        // In this shape, the imaginary parts lie to the right of the real ones.
        let form = coefficients.real_form(Scalars::Complex);
        product.reshape(basis.rows(), 2 * coefficients.cols);
        product.add_product(basis, &Small::copied(coefficients.rows, 2 * coefficients.cols, form.as_slice()));
        product.reshape(2 * basis.rows(), coefficients.cols);
    }
    product
}

impl Transformation<'_> {
    /// A step of inverse iteration. It removes what belongs to infinite values, and the rough part of the residuals.
    pub(super) fn purify(&mut self, vectors: &mut Block, adjoint: bool) -> Result<()> {
        if self.pole.is_some() {
            self.apply(&std::mem::take(vectors), vectors, adjoint)?;
        }
        Ok(())
    }

    /// The best pairs of the `right` subspace, which is purified, as the `left` one is if there is one.
    pub(super) fn pairs(
        &self,
        selection: &Selection<'_>,
        right: &Subspace,
        left: Option<Block>,
    ) -> Result<Pairs> {
        let (scalars, size) = (self.scalars, right.images.len());
        let values = Vec::from_iter(right.images.iter().map(|&image| self.value(image)));
        let mut order = Vec::from_iter(0..size);
        // An inverse turns a conjugate pair around.
        let is_turned = |&j: &usize| scalars == Scalars::Real && values[j].im > 0.0 && self.pole.is_some();
        (1..size).filter(is_turned).for_each(|j| order.swap(j - 1, j));
        let ranks = Vec::from_iter(order.iter().map(|&j| selection.rank(values[j])));
        let order = Vec::from_iter(ascending(&ranks).into_iter().take(selection.count).map(|at| order[at]));
        // Purifying has multiplied each by its value of Op.
        let gain = |j: usize| if self.pole.is_some() { right.images[j].norm().max(1e-100) } else { 1.0 };
        let coefficients = Dense::from_fn(size, size, |i, j| right.coefficients[(i, j)] / gain(j));
        let inverse = |matrix: Dense| {
            let least = f64::EPSILON.powi(2) * matrix.largest();
            matrix.solve(Dense::identity(size), least).adjoint()
        };
        let within = inverse(right.coefficients.clone()).column_norms();
        let conditions = Vec::from_iter((0..size).map(|j| within[j].max(right.sensitivities[j].condition)));
        let left = match left {
            Some(left) if left.cols() == size => {
                let paired = self.paired(&right.vectors)?;
                let overlaps =
                    scalars.gram(&self.space, &[left.view()], paired.as_ref().unwrap_or(&right.vectors));
                drop(paired);
                let dual = inverse(Dense::from_small(&overlaps, scalars).mul(&coefficients));
                combined(scalars, &self.heads(left), &dual.select(&order))
            }
            _ => Block::default(),
        };
        let errors = order.iter().map(|&j| right.sensitivities[j].blur / gain(j).powi(2)).collect();
        let heads = (self.problem.degree() > 1).then(|| self.heads(right.vectors.clone()));
        let right = combined(scalars, heads.as_ref().unwrap_or(&right.vectors), &coefficients.select(&order));
        let values = order.iter().map(|&j| values[j]).collect();
        Ok(Pairs { values, right, left, conditions: picked(&conditions, &order), errors, ..Pairs::default() })
    }
}
