//! Sparse storage and its kernels, in one process or spread over ranks.

mod algebra;
mod building;
mod compensated;
mod complex;
mod complex_vector;
mod compressed;
mod csr;
mod galerkin;
mod halo;
mod matrix;
mod pattern;
mod product;
mod scattered;
mod single;
mod square;
mod symmetry;
mod triples;

pub(crate) use csr::{Csr, MAX_ROWS};
pub(crate) use galerkin::Product;
pub(crate) use halo::Source;
pub use matrix::SparseMatrix;
pub(crate) use matrix::check_shape;
pub(crate) use pattern::{Pattern, ghost_list, local_col};
pub(crate) use product::{prefetch_row, row_product, row_products};
pub(crate) use scattered::Scattered;
pub(crate) use single::SingleRows;
pub(crate) use square::Square;
pub(crate) use symmetry::Symmetrizer;
