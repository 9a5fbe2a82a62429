//! What a user can say about preconditioning.

use super::kept::Kept;
use super::multigrid::Hints;
use super::prepared::Prepared;
use crate::monitor::Stats;
use crate::{Block, Fallible, Result};

/// A built-in preconditioner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precond {
    /// Cholesky, multigrid or Jacobi, by predicted cost and memory; the choice is revised if
    /// convergence is slow.
    #[default]
    Auto,
    /// Smoothed-aggregation multigrid: for large meshes and graphs.
    Multigrid,
    /// Supernodal Cholesky: for small, two-dimensional or badly conditioned problems.
    Cholesky,
    /// The diagonal.
    Jacobi,
    /// None.
    None,
    /// The LDLᵀ factors of `sprs-ldl`. Needs the `ldl` feature.
    Ldl,
}

/// A preconditioner of the caller's own. Closures of the same signature implement it.
pub trait Preconditioner {
    /// Replaces column j of `block` by an approximation of (A + `shifts[j]`·B)⁻¹ times it.
    ///
    /// The map must be symmetric and positive definite, and may ignore the shifts. Where the
    /// solver works on −A (the largest eigenvalues, or a Lyapunov equation with A negative
    /// definite), A means that matrix.
    fn apply(&self, shifts: &[f64], block: &mut Block);

    /// As [`apply`](Self::apply), for a preconditioner that can fail. Solvers call this one, and an
    /// error ends the solve.
    fn try_apply(&self, shifts: &[f64], block: &mut Block) -> Result<()> {
        self.apply(shifts, block);
        Ok(())
    }
}

impl<F: Fn(&[f64], &mut Block) -> Result<()>> Preconditioner for Fallible<F> {
    /// A failure gives a `block` of NaN.
    fn apply(&self, shifts: &[f64], block: &mut Block) {
        self.try_apply(shifts, block).unwrap_or_else(|_| block.as_mut_slice().fill(f64::NAN));
    }

    fn try_apply(&self, shifts: &[f64], block: &mut Block) -> Result<()> {
        (self.0)(shifts, block)
    }
}

impl<F: Fn(&[f64], &mut Block)> Preconditioner for F {
    fn apply(&self, shifts: &[f64], block: &mut Block) {
        self(shifts, block);
    }
}

/// Everything the user can say about preconditioning.
#[derive(Default)]
pub(crate) struct Preferences<'a> {
    pub(crate) kind: Precond,
    pub(crate) custom: Option<&'a dyn Preconditioner>,
    pub(crate) prepared: Option<&'a mut Prepared>,
    pub(crate) kept: Option<&'a Kept>,
    pub(crate) memory: Option<u64>,
    /// Whether the first choice is final.
    pub(crate) no_fallback: bool,
    pub(crate) hints: Hints<'a>,
}

impl Preferences<'_> {
    /// Whether the user has asked for some preconditioner.
    pub(crate) fn is_chosen(&self) -> bool {
        self.custom.is_some()
            || self.prepared.is_some()
            || !matches!(self.kind, Precond::Auto | Precond::None)
    }

    /// The same, for a part of the solve.
    pub(crate) fn lend(&mut self) -> Preferences<'_> {
        Preferences { prepared: self.prepared.as_deref_mut(), ..*self }
    }

    /// Only what the user said of the memory.
    pub(crate) fn without_preconditioner(&self) -> Self {
        Self { kind: Precond::None, memory: self.memory, ..Default::default() }
    }

    /// Whether the user has left room for a factorization of our own.
    pub(crate) fn allows_factor(&self) -> bool {
        matches!(self.kind, Precond::Auto | Precond::Cholesky | Precond::Ldl)
            && self.custom.is_none()
            && self.prepared.is_none()
    }

    /// For a metric that does not invert A + sB.
    pub(crate) fn discard(&mut self, stats: &Stats) {
        stats.unused(self.is_chosen(), "the preconditioner", "only the cost metric solves with A + sB");
        (self.kind, self.custom, self.prepared) = (Precond::None, None, None);
    }
}
