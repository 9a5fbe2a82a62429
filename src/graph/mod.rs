//! What the pattern of a matrix tells: nodes, orderings for the cache, and orderings for a factor.

mod communities;
mod dissection;
mod nodes;
mod ordering;
mod renumbering;
mod search;
mod tree;

pub(crate) use nodes::{detect_node_size, whole_nodes};
pub(crate) use ordering::{FactorCost, Graph, Ordering};
pub(crate) use renumbering::Renumbering;
pub(crate) use tree::{ROOT, inverse};
