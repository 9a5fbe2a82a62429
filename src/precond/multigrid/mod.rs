//! Smoothed-aggregation multigrid (Vaněk, Mandel and Brezina, 1996) for A + sⱼB, with a different
//! shift in each column of a block.
//!
//! Every level carries both PᵀAP and PᵀBP, or a diagonal as good as that, and the coarsest pencil is
//! diagonalized, so one hierarchy serves every shift. The cycle is symmetric and definite for any shift,
//! negative ones included: the smoother's diagonal bounds the operator from above, and the coarsest solve
//! takes absolute values.

mod aggregate;
mod auxiliary;
mod coarsest;
mod cycle;
mod factored;
mod level;
mod linear;
mod mass;
mod near_null;
mod prolong;
mod rotations;
mod setup;
mod smoother;
mod strength;

pub(crate) use factored::Factored;
pub(crate) use near_null::Hints;

use crate::Block;
use crate::sparse::Csr;
use cycle::Cycle;

/// The cycle runs in `f32` unless the scaled matrix has an eigenvalue below this. Rounding a
/// smooth vector to `f32` adds rough noise, whose energy must stay well below the vector's.
const SINGLE_PRECISION_FLOOR: f64 = 1e-10;

pub(crate) enum Multigrid {
    Single(Cycle<f32>),
    Double(Cycle<f64>),
}

/// Runs the same code on a cycle of either precision.
macro_rules! either {
    ($multigrid:expr, |$cycle:ident| $body:expr) => {
        match $multigrid {
            Multigrid::Single($cycle) => $body,
            Multigrid::Double($cycle) => $body,
        }
    };
}

impl Multigrid {
    /// A hierarchy for A + shift·B, which should be close to semidefinite. `unit` is a typical
    /// eigenvalue. Collective.
    pub(crate) fn new(
        matrices: &(Csr, Csr),
        shift: f64,
        unit: f64,
        hints: &Hints<'_>,
    ) -> crate::Result<Self> {
        let hierarchy = setup::Hierarchy::new(matrices, shift, unit, hints)?;
        Ok(if hierarchy.softest() > SINGLE_PRECISION_FLOOR {
            Self::Single(Cycle::new(hierarchy))
        } else {
            Self::Double(Cycle::new(hierarchy))
        })
    }

    /// One cycle on each column; `shifts` add to the hierarchy's own. Collective.
    pub(crate) fn apply(&mut self, shifts: &[f64], block: &mut Block) {
        either!(self, |cycle| cycle.apply(shifts, block));
    }

    /// Approximations of up to `count` lowest modes, from the coarsest level. Collective.
    pub(crate) fn lowest_modes(&mut self, count: usize) -> Block {
        either!(self, |cycle| cycle.lowest_modes(count))
    }

    /// Whether some level shows a vector of zero or negative energy.
    pub(crate) fn is_degenerate(&self) -> bool {
        either!(self, |cycle| cycle.is_degenerate())
    }

    /// The vectors that a new hierarchy should reproduce, from approximate low `modes`. Collective.
    pub(crate) fn worth_learning(&self, space: &crate::dense::Space, modes: &Block) -> Block {
        match self.node_size() {
            1 => modes.select([0]),
            size => rotations::from_modes(space, modes, size),
        }
    }

    pub(crate) fn radii(&self) -> Option<[f64; 2]> {
        either!(self, |cycle| cycle.radii)
    }

    /// Whether it has a level that better near-null vectors would improve.
    pub(crate) fn can_learn(&self) -> bool {
        either!(self, |cycle| cycle.can_learn)
    }

    /// The unknowns per node that were found or given.
    pub(crate) fn node_size(&self) -> usize {
        either!(self, |cycle| cycle.node_size)
    }
}

#[cfg(test)]
mod tests;
