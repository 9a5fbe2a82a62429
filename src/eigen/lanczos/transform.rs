//! What block Lanczos needs to know of its operator.

use crate::eigen::convergence::MethodUsed;
use crate::graph::FactorCost;
use crate::{Block, Result};

/// An operator Op that is symmetric in B. Each of its eigenvalues, which we call an image, stands for a value of the
/// problem, and the wanted ones are at the ends of its spectrum.
pub(crate) trait Transform {
    /// Writes Op x to `out`, given x and B x.
    fn apply(&mut self, x: &Block, mass_image: &Block, out: &mut Block) -> Result<()>;

    /// The value that an image stands for.
    fn value(&self, image: f64) -> f64;

    /// The relative error to find an image to.
    fn target(&self, image: f64) -> f64;

    /// The lower, the more a value is wanted.
    fn distance(&self, value: f64) -> f64;

    /// The columns of a block, for so many pairs.
    fn block_width(&self, count: usize) -> usize;

    /// Noise for the first run that has had steps with Op already, if there is some.
    fn take_powered_noise(&mut self) -> Option<Block> {
        None
    }

    /// Whether an image stands for no value, or for an infinite one.
    fn is_void(&self, _image: f64) -> bool {
        false
    }

    /// How far the errors of Op may move a value, absolutely.
    fn scatter(&self) -> f64 {
        0.0
    }

    /// Whether B is singular, and Op has nothing in its null space.
    fn has_null_space(&self) -> bool {
        false
    }

    /// Whether a step with Op improves every wanted vector, as a solve does. If not, it would wipe out a zero.
    fn always_improves(&self) -> bool {
        true
    }

    /// Whether products are so costly that one of them should check all pairs in the end.
    fn checks_by_sum(&self) -> bool {
        false
    }

    /// How much an image that is not wanted would slow the others, if a restart dropped it.
    fn weight(&self, image: f64) -> f64 {
        image.abs()
    }

    /// A basis is sized for so many more pairs than are wanted, which saves restarts.
    fn spare_pairs(&self) -> usize {
        0
    }

    /// The overlap that blocks may keep with the basis.
    fn allowed_overlap(&self) -> f64 {
        0.0
    }

    /// Is told of vectors that are finished.
    fn lock(&mut self, _vectors: &Block) -> Result<()> {
        Ok(())
    }

    /// Whether Op could not be applied accurately.
    fn has_failed(&self) -> bool {
        false
    }

    /// The solver behind Op, if it is (A − σB)⁻¹B.
    fn solver(&mut self) -> Option<&mut dyn ShiftedSolve> {
        None
    }
}

/// Solves with A − σB, for one σ: by a factor, by the caller's inverse, or by preconditioned MINRES.
pub(crate) trait ShiftedSolve {
    fn shift(&self) -> f64;

    /// In place. A `careful` solve is one whose result is final, and may take a further step of refinement.
    fn solve(&mut self, block: &mut Block, careful: bool) -> Result<()>;

    fn method(&self) -> MethodUsed;

    /// The backward error of a solve, where that is larger than the rounding of a product.
    fn backward_error(&self) -> f64 {
        4.0 * f64::EPSILON
    }

    /// Whether the caller solves, so that the number of columns is the cost.
    fn is_callback(&self) -> bool {
        false
    }

    /// What the factor costs, if there is one.
    fn cost(&self) -> Option<FactorCost> {
        None
    }

    /// Whether a solve has fallen far short of its accuracy.
    fn has_failed(&self) -> bool {
        false
    }

    /// How many columns can be solved in the time that a new shift takes; infinite if it cannot move.
    fn solves_per_move(&self) -> f64 {
        f64::INFINITY
    }

    /// How many eigenvalues lie below `cut`, by the signs of a factor's pivots; `None` if it cannot tell.
    fn count_below(&self, _cut: f64) -> Option<usize> {
        None
    }

    /// Moves to `shift`, unless more than `below` eigenvalues lie under it. Returns whether it did.
    fn move_to(&mut self, _shift: f64, _below: usize) -> Result<bool> {
        Ok(false)
    }
}
