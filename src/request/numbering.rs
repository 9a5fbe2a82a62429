//! Moves a solve to a numbering of the unknowns in which passes over the matrices stay in cache.

use super::options::Options;
use crate::graph::{Grouping, Renumbering, detect_node_size};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::precond::Preferences;
use crate::{Block, Result, memory};
use std::borrow::Cow;
use std::sync::Arc;

/// Renumbered copies of the matrices may take only this share of the memory.
const COPY_SHARE: f64 = 0.12;
/// A solid gains more, since its products and its multigrid need whole nodes.
const SOLID_SHARE: f64 = 0.3;
/// Fewer rows than this stay in cache in any order.
const CACHED: usize = 10_000;

/// The solver's numbering, which may be the user's.
#[derive(Default)]
pub(crate) struct Numbering(Option<Arc<Renumbering>>);

impl Numbering {
    /// A better one, if there is one and memory allows. Only if it may `reshape` the problem does it add rows, or move
    /// them between ranks. Collective.
    pub(crate) fn choose(
        pencil: &Pencil<'_>,
        preferences: &Preferences<'_>,
        reshape: bool,
        stats: &Stats,
    ) -> Result<Self> {
        let (space, size) = (&pencil.space, preferences.hints.check(&pencil.space)?);
        // A given preconditioner is in the user's numbering.
        let is_free = preferences.custom.is_none()
            && preferences.prepared.is_none()
            && (reshape || !space.is_distributed());
        let Some((stiffness, other)) =
            pencil.stiffness_and_other().filter(|_| is_free && space.global() >= CACHED)
        else {
            return Ok(Self(None));
        };
        let budget = memory::budget(preferences.memory);
        // Over ranks, each holds the nodes' graph and a few lists of all rows.
        let whole = |size: usize| {
            8.0 * space.total(stiffness.stored() as f64) / (size * size) as f64 + 24.0 * space.global() as f64
        };
        let find = || {
            let grouping = match size {
                // A complex number's two parts stay together.
                _ if pencil.complex => Grouping::consecutive(
                    Some(size.unwrap_or_else(|| detect_node_size(stiffness)))
                        .filter(|size| size % 2 == 0)
                        .unwrap_or(2),
                ),
                Some(size) => Grouping::consecutive(size),
                None => Grouping::detect(stiffness, other.filter(|_| reshape)),
            };
            let fits = !space.is_distributed() || !space.any(whole(grouping.size) > SOLID_SHARE * budget);
            fits.then(|| Renumbering::new(stiffness, other.unwrap_or(stiffness), &grouping))?.map(Arc::new)
        };
        // Holding unknowns changes the patterns.
        let kept = preferences.kept.filter(|_| !space.any(!pencil.pinned.is_empty()));
        let found = stats.time(Phase::Setup, || kept.map_or_else(find, |kept| kept.renumbering(find)));
        let fits = |renumbering: &Arc<Renumbering>| {
            let share = if reshape && renumbering.has_blocks() { SOLID_SHARE } else { COPY_SHARE };
            !space.any(renumbering.bytes(stiffness, other) > share * budget)
        };
        Ok(Self(found.filter(fits)))
    }

    /// The memory of the renumbered matrices.
    pub(crate) fn bytes(&self, pencil: &Pencil<'_>) -> f64 {
        let matrices = self.0.as_ref().zip(pencil.stiffness_and_other());
        matrices.map_or(0.0, |(renumbering, (stiffness, other))| renumbering.bytes(stiffness, other))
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
        let [start, near_null, edges] =
            [options.start, hints.near_null, hints.edges].map(|block| Some(self.inward(block?)));
        let points = hints.coordinates.map(|points| {
            self.0
                .as_ref()
                .map_or(Cow::Borrowed(points), |renumbering| Cow::Owned(renumbering.node_block(points)))
        });
        let moved = [start, near_null, edges, points];
        // A new binding, which may borrow the moved blocks.
        let mut options = options;
        let hints = &mut options.preferences.hints;
        [options.start, hints.near_null, hints.edges, hints.coordinates] =
            moved.each_ref().map(Option::as_deref);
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
