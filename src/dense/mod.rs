//! Dense matrices: tall blocks, whose rows may be spread over ranks, and the small ones that every rank holds whole.

mod block;
mod small;

pub use block::{Block, ComplexBlock};
pub(crate) use block::{Random, Space, View, for_tasks};
pub(crate) use {block::*, small::*};
