//! The request itself: plain data, which knows no algorithm.

use super::choices::{Edge, Engine, Metric, Step, Wanted};
use crate::dense::Space;
use crate::monitor::Observer;
use crate::precond::Kept;
use crate::{Block, Complex64, Inner, Omega, Operator, Precond, Preconditioner, Prepared, SparseMatrix};

/// Everything that a solver can be told, beside the arguments of its `new`.
///
/// Each builder method sets the field of its name, and is described there. A program that collects options from
/// elsewhere, as the command line and the Python package do, fills a request and hands it over whole.
///
/// ```
/// use riemsolve::{Eigs, Request, Wanted, gallery};
///
/// let a = gallery::laplacian(&[30, 30])?.a;
/// let mut request = Request::default();
/// request.wanted = Wanted::Near(500.0);
/// request.tolerance = Some(1e-10);
/// assert!(Eigs::new(&a, 4).request(request).solve()?.status.is_success());
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[derive(Default)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The mass matrix.
    pub mass: Option<&'a dyn Operator>,

    /// For eigenpairs: which ones.
    pub wanted: Wanted,
    /// For eigenpairs: whether they are load factors.
    pub buckling: bool,
    /// For eigenpairs: columns that the vectors stay B-orthogonal to.
    pub deflate: Option<&'a Block>,
    /// For eigenpairs: unknowns that are held at zero, counted from 0.
    pub fixed: &'a [usize],
    /// For eigenpairs: the discrete gradient of edge elements.
    pub gradient: Option<&'a SparseMatrix>,
    /// For eigenpairs: an operator that applies B⁻¹A.
    pub quotient: Option<&'a dyn Operator>,
    /// The columns that `quotient` is given at a time.
    pub quotient_width: usize,
    /// Whether `quotient` is given B x in place of x. That spares a product where it would begin with one.
    pub quotient_takes_image: bool,
    /// For eigenpairs: an operator that applies (A − σB)⁻¹, where σ is the target.
    pub inverse: Option<&'a dyn Operator>,
    /// For eigenpairs: whether their effective masses are wanted.
    pub participation: bool,
    /// For eigenpairs: the share of the mass that they are to carry.
    pub mass_share: Option<f64>,
    /// For effective masses: each row's node and degree of freedom.
    pub freedoms: Option<&'a [(i64, u32)]>,
    /// For singular triplets: the smallest, and not the largest.
    pub smallest: bool,
    /// For eigenpairs and singular triplets: the method.
    pub engine: Engine,
    /// Whether a method that stalls ends the run, in place of handing over to another.
    pub no_fallback: bool,

    /// For general eigenpairs: the damping matrix.
    pub damping: Option<&'a dyn Operator>,
    /// For general eigenpairs: the conjugate transpose of a closure A.
    pub adjoint: Option<&'a dyn Operator>,
    /// For general eigenpairs: which ones, unless there is a target.
    pub edge: Option<Edge>,
    /// For general eigenpairs: the point that they are nearest to.
    pub target: Option<Complex64>,
    /// For general eigenpairs: the caller's own order of the values.
    pub ranking: Option<&'a dyn Fn(Complex64) -> f64>,
    /// For general eigenpairs: whether the left vectors are wanted too.
    pub left_vectors: bool,

    /// For a Lyapunov equation: a fixed rank.
    pub rank: Option<usize>,
    /// For a Lyapunov or Riccati equation: the highest rank.
    pub max_rank: Option<usize>,
    /// For a reduced model: its number of states.
    pub order: Option<usize>,
    /// For a reduced model: the bound on its error.
    pub error: Option<f64>,

    /// The relative residual to reach.
    pub tolerance: Option<f64>,
    /// The most outer iterations.
    pub max_iterations: Option<usize>,
    /// The bytes that the solve may allocate.
    pub memory_budget: Option<u64>,
    /// A warm start.
    pub start: Option<&'a Block>,
    /// Vectors that are the start only if there is one for each eigenpair, and each is close to an eigenvector. They suit a
    /// caller who may have been given noise, which would make a poor warm start.
    pub guess: Option<&'a Block>,
    /// The seed of all random choices.
    pub seed: u64,
    /// Sees each iteration, and can stop the run.
    pub observer: Option<Observer<'a>>,

    /// A built-in preconditioner.
    pub precond: Precond,
    /// The caller's own preconditioner.
    pub preconditioner: Option<&'a dyn Preconditioner>,
    /// A preconditioner that was built earlier.
    pub reuse: Option<&'a mut Prepared>,
    /// For multigrid: how many consecutive unknowns belong to one node.
    pub unknowns_per_node: Option<usize>,
    /// For multigrid: vectors of low energy.
    pub near_null: Option<&'a Block>,
    /// For multigrid: the nodes' coordinates.
    pub coordinates: Option<&'a Block>,

    /// The Krylov method of the inner solves.
    pub inner: Inner,
    /// A fixed number of inner steps.
    pub inner_steps: Option<usize>,
    /// The Riemannian metric.
    pub metric: Metric,
    /// The rule for the metric's weight.
    pub omega: Option<Omega>,
    /// The kind of step.
    pub step: Step,

    /// How the rows are spread over ranks, where no matrix tells.
    pub(crate) space: Option<Space>,
    /// What a sweep has kept from its last solve.
    pub(crate) kept: Option<&'a Kept>,
}

impl Request<'_> {
    /// The same request, for one of several solves.
    pub(crate) fn lend(&mut self) -> Request<'_> {
        let observer = self.observer.as_mut().map(|observer| Box::new(observer) as Observer<'_>);
        Request { observer, reuse: self.reuse.as_deref_mut(), space: self.space.clone(), ..*self }
    }
}
