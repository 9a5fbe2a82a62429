//! Moves a solve to a numbering of the unknowns in which passes over the matrices stay in cache.

use super::options::Options;
use crate::graph::{Renumbering, detect_node_size};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::precond::Preferences;
use crate::{Block, Result, memory};
use std::borrow::Cow;

/// Renumbered copies of the matrices may take only this share of the memory.
const COPY_SHARE: f64 = 0.12;
/// Fewer rows than this stay in cache in any order.
const CACHED: usize = 10_000;

/// The solver's numbering, which may be the user's.
#[derive(Default)]
pub(crate) struct Numbering(Option<Renumbering>);

impl Numbering {
    /// A better one, if there is one and memory allows.
    pub(crate) fn choose(pencil: &Pencil<'_>, preferences: &Preferences<'_>, stats: &Stats) -> Result<Self> {
        let size = preferences.hints.check(&pencil.space)?;
        // A given preconditioner is in the user's numbering.
        let free = preferences.custom.is_none() && preferences.prepared.is_none() && !pencil.b.is_free();
        let Some(a) = pencil.a.csr().filter(|a| free && a.rows() >= CACHED && !pencil.space.is_distributed())
        else {
            return Ok(Self(None));
        };
        // A complex number's two parts stay together.
        let node_size = || {
            Some(size.unwrap_or_else(|| detect_node_size(a)))
                .filter(|size| size % pencil.copies() == 0)
                .unwrap_or(2)
        };
        let found = stats.time(Phase::Setup, || Renumbering::new(a, node_size()));
        let allowed = COPY_SHARE * memory::budget(preferences.memory);
        Ok(Self(found.filter(|renumbering| renumbering.bytes(a, pencil.b.csr()) <= allowed)))
    }

    /// The memory of the renumbered matrices.
    pub(crate) fn bytes(&self, pencil: &Pencil<'_>) -> f64 {
        self.0
            .as_ref()
            .zip(pencil.a.csr())
            .map_or(0.0, |(renumbering, a)| renumbering.bytes(a, pencil.b.csr()))
    }

    /// Runs `work` with the pencil and the options' blocks in this numbering.
    pub(crate) fn apply<R>(
        &self,
        mut pencil: Pencil<'_>,
        options: Options<'_>,
        stats: &Stats,
        work: impl FnOnce(Pencil<'_>, Options<'_>) -> R,
    ) -> R {
        let hints = options.preferences.hints;
        let moved =
            [options.start, hints.near_null, hints.coordinates].map(|block| Some(self.inward(block?)));
        // A new binding, which may borrow the moved blocks.
        let mut options = options;
        let hints = &mut options.preferences.hints;
        [options.start, hints.near_null, hints.coordinates] = moved.each_ref().map(Option::as_deref);
        self.0.iter().for_each(|renumbering| stats.time(Phase::Setup, || pencil.renumber(renumbering)));
        work(pencil, options)
    }

    /// One of the user's blocks, in this numbering.
    pub(crate) fn inward<'b>(&self, block: &'b Block) -> Cow<'b, Block> {
        self.0.as_ref().map_or(Cow::Borrowed(block), |renumbering| Cow::Owned(renumbering.block(block)))
    }

    /// A result, in the user's numbering.
    pub(crate) fn outward(&self, block: Block) -> Block {
        self.0.as_ref().map(|renumbering| renumbering.restore(&block)).unwrap_or(block)
    }
}
