//! Small dense matrices, which every rank holds whole. Nothing here sends messages, and only large products use threads.

mod general;
mod hermitian;
mod lists;
mod matrix;
mod spectral;
mod tridiagonal;

pub(crate) use lists::{
    ascending, inverse_root, inverse_roots, max_abs, negatives, picked, reciprocals, sort,
};
pub(crate) use matrix::Small;
pub(crate) use spectral::Whitening;
pub(crate) use tridiagonal::Tridiagonal;

use std::sync::atomic::{AtomicBool, Ordering};

static PORTABLE: AtomicBool = AtomicBool::new(false);

/// Ranks solve small problems each for itself, and must get the same bits, or even an eigenvector's sign could differ.
/// faer's kernels round differently on unlike processors. From here on, plain loops and Jacobi rotations replace them.
#[cfg(feature = "mpi")]
pub(crate) fn make_portable() {
    PORTABLE.store(true, Ordering::Relaxed);
}

pub(crate) fn is_portable() -> bool {
    PORTABLE.load(Ordering::Relaxed)
}
