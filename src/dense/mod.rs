//! Dense matrices: tall blocks, whose rows may be spread over ranks, and the small ones that every rank holds whole.

mod block;
mod coefficients;
mod complex_basis;
mod scalar;
mod schur;
mod small;

pub use block::{Block, ComplexBlock};
pub(crate) use block::{EXACTLY, Random, Space, View, ViewMut, for_tasks, mix, set_product, *};
pub(crate) use coefficients::Scalars;
pub(crate) use complex_basis::ComplexBasis;
pub(crate) use scalar::Scalar;
pub(crate) use schur::{Dense, Schur};
pub(crate) use small::{
    Small, Tridiagonal, Whitening, ascending, inverse_roots, max_abs, negatives, picked, reciprocals, sort, *,
};
