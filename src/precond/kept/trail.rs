//! Predicts the wanted subspace of a sweep's next pencil from those of the last few.
//!
//! Eigenvectors have arbitrary signs, and turn quickly where two values come close. The projector XXᴴ on all of them
//! does neither. So its product with a fixed block of noise is extrapolated, by a polynomial along the pencils' path.

use crate::dense::{Random, Scalars, Small, Space, for_tasks};
use crate::operator::Pencil;
use crate::{Block, Result};

/// The steps that are kept. A polynomial through more would amplify their own errors by more than it gains.
const STEPS: usize = 6;
/// The columns of the noise: as many as block Lanczos starts with at most.
const WIDTH: usize = 8;
/// A further step is used if it changes the prediction by less than this share of what the one before did.
const FALLING: f64 = 0.5;

struct Step {
    /// A and B times a fixed vector. Their differences tell the way from one pencil to another.
    marks: Block,
    /// XXᴴ times the noise, and the noise's inner products with that.
    projected: Block,
    sketch: Small,
}

#[derive(Default)]
pub(crate) struct Trail {
    /// The latest comes first.
    steps: Vec<Step>,
    /// Those of the pencil that is being solved.
    marks: Option<Block>,
}

/// What the polynomial through values at the `places` makes of each at zero (Lagrange).
fn weights(places: &[f64]) -> Vec<f64> {
    let others = |i: usize| (0..places.len()).filter(move |&j| j != i);
    (0..places.len()).map(|i| others(i).map(|j| places[j] / (places[j] - places[i])).product()).collect()
}

impl Trail {
    /// Where each step lies on the line through the last two, if the pencil with these `marks` lies at zero.
    fn places(&self, space: &Space, marks: &Block) -> Vec<f64> {
        let [last, before, ..] = &self.steps[..] else { return vec![1.0] };
        let mut way = last.marks.plus(-1.0, &before.marks);
        // A and B have their own units.
        let sizes = space.column_dots(marks, marks);
        way.scale_columns(&Vec::from_iter(sizes.iter().map(|size| size.max(f64::MIN_POSITIVE).recip())));
        let here = space.dot(&way, marks);
        self.steps.iter().map(|step| space.dot(&way, &step.marks) - here).collect()
    }

    /// The weights of as many steps as lie on a smooth path.
    fn smooth_weights(&self, places: &[f64]) -> Vec<f64> {
        let mut best = (vec![1.0], self.steps[0].sketch.clone());
        let mut change = best.1.frobenius();
        for used in 2..=places.len() {
            let (weights, zero) = (weights(&places[..used]), best.1.clone().scaled(0.0));
            let sketch =
                weights.iter().zip(&self.steps).fold(zero, |sum, (&w, step)| sum.plus(w, &step.sketch));
            let before = std::mem::replace(&mut change, sketch.plus(-1.0, &best.1).frobenius());
            // Two steps at one place give NaN.
            if change < FALLING * before {
                best = (weights, sketch);
            } else {
                break;
            }
        }
        best.0
    }

    /// A few combinations of the `pencil`'s wanted vectors, nearly; `None` if there are no earlier steps to go by.
    pub(super) fn predict(&mut self, pencil: &Pencil<'_>) -> Result<Option<Block>> {
        let (space, probe) = (&pencil.space, Random::new(0).block(&pencil.space, 1));
        let mut marks = Block::zeros(space.local(), 2);
        pencil.sweep(&probe, Some(&mut marks), 0, |mut chunk, _| {
            for i in 0..chunk.rows.len() {
                chunk.out.row_mut(i).copy_from_slice(&[chunk.ax.row_mut(i)[0], chunk.bx.row(i)[0]]);
            }
        })?;
        let start = (!self.steps.is_empty()).then(|| {
            let mut start = Block::zeros(space.local(), WIDTH);
            let weights = self.smooth_weights(&self.places(space, &marks));
            for_tasks(start.view_mut(), |rows, part| {
                let sums = part.into_slice();
                for (weight, step) in weights.iter().zip(&self.steps) {
                    let entries = &step.projected.as_slice()[WIDTH * rows.start..][..sums.len()];
                    (0..sums.len()).for_each(|at| sums[at] += weight * entries[at]);
                }
            });
            start
        });
        self.marks = Some(marks);
        Ok(start)
    }

    /// Takes in the vectors of the pencil that was last predicted for. Returns whether there was one.
    pub(super) fn extend(&mut self, space: &Space, scalars: Scalars, vectors: &Block) -> bool {
        let Some(marks) = self.marks.take() else { return false };
        self.steps.truncate(STEPS - 1);
        let mut projected = Random::new(1).block(space, WIDTH);
        let parts = scalars.gram(space, &[vectors.view()], &projected);
        projected.set_zeros(space.local(), WIDTH);
        scalars.add_products(&mut projected, &[vectors.view()], &parts);
        self.steps.insert(0, Step { marks, projected, sketch: parts.t_mul(&parts) });
        true
    }
}
