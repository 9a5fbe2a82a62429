//! Eigenpairs, singular triplets and low-rank Lyapunov solutions of huge sparse problems.
//!
//! - [`Eigs`] finds eigenpairs of A x = λ B x: at an end, near a target or in an interval.
//!   [`Sweep`] does so for a series of matrices.
//! - [`GeneralEigs`] takes pencils that are not Hermitian, and damped structures.
//! - [`Solve`] and [`Factorization`] solve linear systems.
//! - [`Svd`] finds the largest or smallest singular triplets of a rectangular matrix.
//! - [`Lyapunov`] finds a thin factor Y with X ≈ Y Yᵀ for A X B + B X A = F Fᵀ.
//! - [`Reduce`] finds a small model with an error bound for E x′ = A x + B u, y = C x, and [`Riccati`] its optimal feedback.
//!
//! Search directions follow Riemannian preconditioning (Mishra and Sepulchre, SIAM J. Optim. 26, 2016). By default
//! their equation is solved by a sparse factor, by one multigrid cycle or by Chebyshev iteration, whichever is
//! cheapest. The paper's block CG or MINRES with a Schur complement runs with a weak preconditioner, and with
//! [`Step::LineSearch`] or [`Eigs::inner_steps`]. [`riemann`] offers the method for other problems.
//!
//! ```
//! use riemsolve::{Eigs, io};
//!
//! let k = io::read_matrix("data/beam_K.mtx.gz")?;
//! let m = io::read_matrix("data/beam_M.mtx.gz")?;
//! let modes = Eigs::new(&k, 6).mass(&m).solve()?;
//! println!("{}: {:?}", modes.status, modes.values);
//! # assert!(modes.status.is_success());
//! # Ok::<(), riemsolve::Error>(())
//! ```
//!
//! Bad input is an [`Error`]. A run that ends early returns its best result with a [`Status`] that
//! says so. The library never prints. Work runs on the current `rayon` pool, and gives the same
//! bits on any number of threads.
//!
//! | feature | adds |
//! |---|---|
//! | `cli` (default) | the command line; implies `collection` |
//! | `collection` | downloads from the SuiteSparse Matrix Collection |
//! | `nalgebra` | [`Operator`] for `nalgebra-sparse` matrices |
//! | `ldl` | [`Precond::Ldl`], from `sprs-ldl` (LGPL-2.1) |
//! | `mpi` | the `distributed` module: rows spread over MPI ranks |

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

#[macro_use]
mod error;
#[macro_use]
mod request;

mod buffer;
mod dense;
mod descent;
mod direct;
#[cfg(feature = "mpi")]
pub mod distributed;
mod eigen;
pub mod gallery;
mod graph;
pub mod io;
mod krylov;
mod linear;
mod lowrank;
mod memory;
mod monitor;
mod operator;
mod parallel;
mod plan;
mod precond;
mod report;
pub mod riemann;
mod sparse;
mod svd;
mod threads;

pub use dense::{Block, ComplexBlock};
pub use descent::Omega;
pub use eigen::{
    Count, EffectiveMasses, Eigenpairs, Eigs, GeneralEigenpairs, GeneralEigs, Sweep, Verification,
};
pub use error::{Error, ErrorKind, Result};
pub use krylov::Inner;
pub use linear::{Factorization, Inertia, Solution, Solve};
pub use lowrank::{Lyapunov, LyapunovFactor, Reduce, ReducedModel, Response, Riccati, RiccatiFactor};
pub use num_complex::Complex64;
pub use operator::{
    ComplexMatrix, ComplexProduct, Fallible, Field, MatrixFree, Operator, Owned, Rectangular,
};
pub use precond::{Precond, Preconditioner, Prepared};
pub use report::{Counts, Progress, Report, Status, Timings};
pub use request::{Edge, Engine, Metric, Request, Step, Wanted, Which};
pub use sparse::SparseMatrix;
pub use svd::{SingularTriplets, Svd};
pub use threads::with_threads;
