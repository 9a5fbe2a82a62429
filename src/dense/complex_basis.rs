//! Picks complex vectors from real ones, among which x and i·x are independent.

use super::{Block, Small, Space, ascending, inverse_root};
use num_complex::Complex64;

/// Overlaps below this are left.
const NEGLIGIBLE: f64 = 1e-12;

/// Complex combinations of some columns that are orthonormal.
pub(crate) struct ComplexBasis {
    /// The column that each is mostly made of.
    pub(crate) chosen: Vec<usize>,
    /// The real and the imaginary parts of their coefficients.
    parts: [Small; 2],
}

impl ComplexBasis {
    /// Gram–Schmidt in the complex inner product, where `image` is B x. It keeps one column in `step`: of
    /// the first `step` · j, the j-th is the one with most left. So no value takes the place of an earlier one.
    pub(crate) fn new(space: &Space, x: &Block, image: &Block, step: usize) -> Self {
        Self::of_gram(&space.complex_gram_of(&[x.view()], image), step)
    }

    /// The same, from the real form of xᴴ B x.
    pub(crate) fn of_gram(gram: &Small, step: usize) -> Self {
        let size = gram.cols();
        let (mut left, mut chosen) = (Vec::from_iter((0..size).map(|j| gram[(2 * j, j)])), Vec::new());
        // Each new vector's coefficients, and the Gram matrix times them.
        let mut found: Vec<[Vec<Complex64>; 2]> = Vec::new();
        for reach in (1..=size.div_ceil(step)).map(|j| size.min(step * j)) {
            let j = ascending(&left[..reach])[reach - 1];
            let mut new = [
                vec![Complex64::ZERO; size],
                (0..size).map(|i| Complex64::new(gram[(2 * i, j)], gram[(2 * i + 1, j)])).collect(),
            ];
            new[0][j] = Complex64::ONE;
            for earlier in found.iter().filter(|earlier| earlier[1][j].norm() > NEGLIGIBLE) {
                let overlap = earlier[1][j].conj();
                new.iter_mut()
                    .flatten()
                    .zip(earlier.iter().flatten())
                    .for_each(|(new, earlier)| *new -= overlap * earlier);
            }
            let scale = inverse_root(new[1][j].re);
            new.iter_mut().flatten().for_each(|entry| *entry *= scale);
            left.iter_mut().zip(&new[1]).for_each(|(left, overlap)| *left -= overlap.norm_sqr());
            left[j] = f64::NEG_INFINITY;
            chosen.push(j);
            found.push(new);
        }
        let parts = [|z: Complex64| z.re, |z: Complex64| z.im]
            .map(|part| Small::from_fn(size, found.len(), |i, j| part(found[j][0][i])));
        Self { chosen, parts }
    }

    /// The real form of the coefficients.
    pub(crate) fn coefficients(&self) -> Small {
        Small::from_fn(2 * self.parts[0].rows(), self.chosen.len(), |i, j| self.parts[i % 2][(i / 2, j)])
    }

    pub(crate) fn apply(&self, x: &Block) -> Block {
        let mut folded = x.times(&self.parts[1]).times_i();
        folded.add_product(x, &self.parts[0]);
        folded
    }
}
