//! Block preconditioned CG and MINRES, and the projection that keeps their iterates tangent.
//!
//! Columns advance together, each with its own scalars and its own stop, unless the system
//! couples them.

mod cg;
mod ends;
mod minres;
mod projection;

pub(crate) use ends::{End, Ends, lanczos_ends};
pub(crate) use projection::{Projection, Tangency};

use crate::dense::Space;
use crate::{Block, Result};

/// The Krylov method that computes search directions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Inner {
    /// Conjugate gradients. A column stops where the metric shows non-positive curvature.
    #[default]
    Cg,
    /// MINRES, which goes on through non-positive curvature. That still counts against ω, or the
    /// outer iteration would be drawn to saddle points.
    Minres,
}

impl Inner {
    /// The blocks that a projected solve holds, beside its right-hand side.
    pub(crate) fn blocks(self) -> f64 {
        if self == Self::Minres { 10.0 } else { 7.0 }
    }
}

/// Sets its second block to an operator times the first, and returns each column's dot product of the two.
type Apply<'s> = dyn FnMut(&Block, &mut Block) -> Result<Vec<f64>> + 's;

/// A symmetric linear system on blocks, with its preconditioner.
pub(crate) struct System<'s> {
    pub(crate) space: &'s Space,
    /// Whether the block is one unknown, and not an independent one in each column.
    pub(crate) coupled: bool,
    pub(crate) apply: &'s mut Apply<'s>,
    /// Sets its second block to the preconditioned residual. It may first remove from the residual what the
    /// constraint's multipliers account for.
    pub(crate) precondition: &'s mut dyn FnMut(&mut Block, &mut Block) -> Result<()>,
}

/// When an inner solve ends.
#[derive(Clone, Copy)]
pub(crate) struct Stop<'s> {
    /// Asked at each step.
    pub(crate) is_interrupted: Option<&'s dyn Fn() -> bool>,
    /// The share of its first preconditioned residual at which a column stops.
    pub(crate) tolerance: f64,
    pub(crate) max_steps: usize,
}

impl Stop<'_> {
    /// For a subspace step, which gains more from a new outer iteration than from more digits.
    pub(crate) const LOOSE: Self = Self::new(0.1, 400);
    /// For a line search, which should follow the exact method.
    pub(crate) const TIGHT: Self = Self::new(1e-10, 5000);

    pub(crate) const fn new(tolerance: f64, max_steps: usize) -> Self {
        Self { is_interrupted: None, tolerance, max_steps }
    }

    pub(crate) fn steps(max_steps: usize) -> Self {
        Self { max_steps, ..Self::TIGHT }
    }

    /// The same, or as soon as `is_interrupted` holds.
    pub(crate) fn or_when(self, is_interrupted: &dyn Fn() -> bool) -> Stop<'_> {
        Stop { is_interrupted: Some(is_interrupted), tolerance: self.tolerance, max_steps: self.max_steps }
    }

    fn is_after(self, steps: usize) -> bool {
        steps >= self.max_steps
            || (steps > 0 && self.is_interrupted.is_some_and(|is_interrupted| is_interrupted()))
    }
}

pub(crate) struct Outcome {
    pub(crate) steps: usize,
    /// The columns that met non-positive curvature.
    pub(crate) indefinite: Vec<bool>,
}

/// A method and its workspace, which grows on first use and is then kept.
pub(crate) struct Krylov {
    pub(crate) method: Inner,
    work: [Block; 6],
}

impl Krylov {
    pub(crate) fn new(method: Inner) -> Self {
        Self { method, work: Default::default() }
    }

    /// Frees the workspace.
    pub(crate) fn release(&mut self) {
        self.work = Default::default();
    }

    /// Replaces the right-hand side in `x` by the approximate solution.
    pub(crate) fn solve(&mut self, mut system: System<'_>, x: &mut Block, stop: Stop) -> Result<Outcome> {
        match self.method {
            Inner::Cg => cg::solve(&mut system, x, stop, &mut self.work),
            Inner::Minres => minres::solve(&mut system, x, stop, &mut self.work),
        }
    }
}

impl System<'_> {
    /// Column dot products as the system sees them: in a coupled one, each is the sum of all.
    fn scalars(&self, dots: Vec<f64>) -> Vec<f64> {
        if self.coupled { vec![dots.iter().sum(); dots.len()] } else { dots }
    }

    /// Applies the operator, and returns the curvatures.
    fn times(&mut self, x: &Block, image: &mut Block) -> Result<Vec<f64>> {
        (self.apply)(x, image).map(|dots| self.scalars(dots))
    }

    /// Applies the preconditioner, and returns the squared norms of the residual in it.
    fn solve(&mut self, residual: &mut Block, out: &mut Block) -> Result<Vec<f64>> {
        (self.precondition)(residual, out).map(|()| self.scalars(self.space.column_dots(residual, out)))
    }
}
