//! The system (A + sⱼB) x = r on column j, as CG and MINRES take it.

use super::shifted::ShiftedPreconditioner;
use crate::dense::Space;
use crate::krylov::System;
use crate::operator::Pencil;
use crate::{Block, Result};

pub(crate) struct ShiftedSystem<'s, 'a> {
    pub(crate) pencil: &'s Pencil<'s>,
    pub(crate) preconditioner: &'s mut ShiftedPreconditioner<'a>,
    pub(crate) shifts: &'s [f64],
    /// Those that the preconditioner is applied with.
    pub(crate) preconditioner_shifts: &'s [f64],
}

impl System for ShiftedSystem<'_, '_> {
    fn space(&self) -> &Space {
        &self.pencil.space
    }

    fn is_coupled(&self) -> bool {
        false
    }

    fn apply(&mut self, x: &Block, image: &mut Block) -> Result<Vec<f64>> {
        self.pencil.combine(x, 1.0, self.shifts, image)
    }

    fn precondition(&mut self, residual: &mut Block, out: &mut Block) -> Result<()> {
        out.assign(residual.view());
        self.preconditioner.apply(self.preconditioner_shifts, out)
    }
}
