//! What the pattern of a matrix tells: nodes, orderings for the cache, and orderings for a factor.

mod communities;
mod dissection;
mod edges;
mod grouping;
mod matching;
mod midsides;
mod nodes;
mod ordering;
mod partition;
mod renumbering;
mod search;
mod transfer;
mod tree;

pub(crate) use edges::{Edges, describe_edges};
pub(crate) use grouping::Grouping;
pub(crate) use matching::Matching;
pub(crate) use midsides::{Midsides, looks_quadratic};
pub(crate) use nodes::{detect_node_size, whole_nodes};
pub(crate) use ordering::{FactorCost, Graph, Ordering};
pub(crate) use renumbering::Renumbering;
pub(crate) use search::components;
pub(crate) use tree::{ROOT, inverse};
