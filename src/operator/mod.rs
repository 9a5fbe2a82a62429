//! Block operators: the trait, sparse matrices, closures, and the pencil that solvers work on.

mod adapters;
mod algebra;
mod checks;
mod compressed;
mod csr;
mod halo;
mod images;
mod interface;
mod lanczos;
mod nodes;
mod pattern;
mod penalties;
mod pencil;
mod product;
mod renumbering;
mod rounding;
mod scales;
mod search;
mod side;
mod sparse;
mod symmetry;

pub(crate) use checks::{check_callback, check_input};
pub(crate) use csr::{Csr, MAX_ROWS, RowBuilder};
pub(crate) use halo::Source;
pub use interface::{Fallible, MatrixFree, Operator};
pub(crate) use lanczos::{End, Ends, lanczos_ends};
pub(crate) use nodes::{detect_node_size, node_graph, whole_nodes};
pub(crate) use pattern::{Pattern, ghost_list, local_col};
pub(crate) use pencil::Pencil;
pub(crate) use product::{prefetch_row, row_product, row_products};
pub(crate) use renumbering::Renumbering;
pub(crate) use rounding::Terms;
pub(crate) use scales::{Scales, quantile};
pub(crate) use search::Search;
pub use sparse::SparseMatrix;
pub(crate) use sparse::Triplets;
