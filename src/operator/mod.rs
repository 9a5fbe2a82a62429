//! The operator trait, closures, and the pencil that solvers work on.

mod adapters;
mod changes;
mod checks;
mod complex;
mod general;
mod images;
mod input;
mod interface;
mod owned;
mod penalties;
mod pencil;
mod powers;
mod rectangular;
mod rounding;
mod scales;
mod side;
mod units;

pub(crate) use changes::Snapshot;
pub(crate) use checks::{apply_checked, check_callback, check_input};
pub(crate) use complex::Promoted;
pub use complex::{ComplexMatrix, ComplexProduct, Field};
pub(crate) use general::{General, MAX_STORED};
pub(crate) use input::Operands;
pub use interface::{Fallible, MatrixFree, Operator};
pub use owned::Owned;
pub(crate) use pencil::Pencil;
pub(crate) use rectangular::Products;
pub use rectangular::Rectangular;
pub(crate) use rounding::Terms;
