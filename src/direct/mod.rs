//! The sparse direct solver: multifrontal factors of A + sB, and the tests of definiteness that rest on them.

mod analysis;
mod batch;
mod complex_tiles;
mod definite;
mod factors;
mod front;
mod layout;
#[cfg(feature = "ldl")]
mod ldl;
mod lu;
mod numeric;
mod packed;
mod parts;
mod pivoted;
mod pivoting;
mod solve;
mod substitution;
mod symmetry;
mod update;

pub(crate) use analysis::Analysis;
pub(crate) use definite::{Mass, MassRank, check_mass, check_stiffness, not_stiff, null_motions};
pub(crate) use factors::Factors;
pub(crate) use lu::Lu;
pub(crate) use pivoted::{Pivoted, TestSolve};
pub(crate) use symmetry::Symmetry;
