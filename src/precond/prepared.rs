//! A built-in preconditioner that outlives a solve.

use super::method::Approximation;
use crate::operator::Pencil;
use crate::sparse::Csr;

/// A preconditioner that is built once, and then serves any number of solves.
///
/// [`Eigs::prepare`](crate::Eigs::prepare) and [`Lyapunov::prepare`](crate::Lyapunov::prepare) build
/// one, and each solver's `reuse` takes it. It also serves other matrices of the same size, the
/// better the nearer they are. A solve never rebuilds it or replaces it, as it may its own, so give
/// multigrid its hints beforehand.
///
/// ```
/// use riemsolve::{Eigs, gallery};
///
/// let a = gallery::laplacian(&[50, 40])?.a;
/// let mut factor = Eigs::new(&a, 4).prepare()?;
/// for k in [4, 8] {
///     let pairs = Eigs::new(&a, k).reuse(&mut factor).solve()?;
///     assert!(pairs.status.is_success() && pairs.report.counts.factorizations == 0);
/// }
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub struct Prepared {
    pub(crate) approximation: Approximation,
    /// Each rank's first row, then the total.
    pub(crate) starts: Vec<usize>,
    /// What it was built for.
    matrices: Option<(Csr, Csr)>,
}

impl Prepared {
    pub(crate) fn new(approximation: Approximation, pencil: &Pencil<'_>) -> Self {
        Self { approximation, starts: pencil.space.starts().to_vec(), matrices: pencil.matrices() }
    }

    /// `cholesky`, `multigrid`, `jacobi`, `ldl` or `none`.
    pub fn name(&self) -> &'static str {
        self.approximation.name()
    }

    /// Whether it was built for these very entries. Collective.
    pub(crate) fn is_for(&self, pencil: &Pencil<'_>) -> bool {
        let matrices = pencil.matrices();
        let both = self.matrices.as_ref().zip(matrices.as_ref());
        !pencil
            .space
            .any(!both.is_some_and(|(own, theirs)| own.0.same_as(&theirs.0) && own.1.same_as(&theirs.1)))
    }
}

impl std::fmt::Debug for Prepared {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Prepared {} for {} rows", self.name(), self.starts[self.starts.len() - 1])
    }
}
