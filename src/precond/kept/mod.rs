//! What one solve leaves for the next, whose matrices have other entries in the same places.

mod trail;

use super::method::Approximation;
use crate::dense::{Scalars, Space};
use crate::direct::{Analysis, Mass, check_mass};
use crate::graph::{Graph, Renumbering};
use crate::monitor::Stats;
use crate::operator::{Operands, Pencil};
use crate::sparse::{Csr, Pattern, Symmetrizer};
use crate::{Block, Result};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use trail::Trail;

/// A multigrid hierarchy for earlier matrices.
struct Hierarchy {
    approximation: Option<Approximation>,
    /// Whether its pencil was swapped, and whether it was negated.
    orientation: [bool; 2],
    /// The fewest iterations that a solve took with it, and the sum of what the others took more.
    fewest: usize,
    excess: usize,
}

#[derive(Default)]
struct Contents {
    /// The rows and the patterns of the user's A and B.
    space: Option<Space>,
    patterns: [Option<Arc<Pattern>>; 2],
    symmetrizers: [Symmetrizer; 2],
    renumbering: Option<Option<Arc<Renumbering>>>,
    hierarchy: Option<Hierarchy>,
    trail: Trail,
    /// These two are checked by themselves.
    mass: Option<(Csr, Vec<usize>, Mass)>,
    analysis: Option<(Graph, Analysis)>,
}

#[derive(Default)]
pub(crate) struct Kept(Mutex<Contents>);

impl Kept {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The pencil of the user's next `operands`. What does not fit it is forgotten. Collective.
    pub(crate) fn pencil<'a>(
        &self,
        operands: Operands<'a>,
        space: Option<&Space>,
        stats: &'a Stats,
    ) -> Result<Pencil<'a>> {
        // A caller's operator may run meanwhile.
        let mut symmetrizers = std::mem::take(&mut self.contents().symmetrizers);
        let pencil = operands.next_pencil(space, stats, symmetrizers.each_mut().map(Some))?;
        let mut kept = self.contents();
        let patterns = [&pencil.a, &pencil.b].map(|side| Some(side.csr()?.pattern.clone()));
        let is_same = |at: usize| match (&kept.patterns[at], &patterns[at]) {
            (Some(old), Some(new)) => old.same_as(new),
            (old, new) => old.is_none() && new.is_none(),
        };
        if pencil.space.any(!(is_same(0) && is_same(1))) {
            (kept.renumbering, kept.hierarchy) = (None, None);
        }
        (kept.space, kept.patterns, kept.symmetrizers) = (Some(pencil.space.clone()), patterns, symmetrizers);
        Ok(pencil)
    }

    /// A start for block Lanczos, if that has solved the last pencils.
    pub(crate) fn predict(&self, pencil: &Pencil<'_>) -> Result<Option<Block>> {
        let mut kept = self.contents();
        if pencil.a.is_free() || pencil.b.is_free() || pencil.space.is_distributed() {
            kept.trail = Trail::default();
            return Ok(None);
        }
        kept.trail.predict(pencil)
    }

    /// After a solve by block Lanczos. Returns whether its `vectors` will give the next start.
    pub(crate) fn extend_trail(&self, scalars: Scalars, vectors: &Block) -> bool {
        let Contents { space, trail, .. } = &mut *self.contents();
        space.as_ref().is_some_and(|space| trail.extend(space, scalars, vectors))
    }

    pub(crate) fn forget_trail(&self) {
        self.contents().trail = Trail::default();
    }

    /// That of the last pencil.
    pub(crate) fn space(&self) -> Option<Space> {
        self.contents().space.clone()
    }

    pub(crate) fn renumbering(
        &self,
        find: impl FnOnce() -> Option<Arc<Renumbering>>,
    ) -> Option<Arc<Renumbering>> {
        self.contents().renumbering.get_or_insert_with(find).clone()
    }

    /// As [`check_mass`], which is spared if B has not changed. Collective.
    pub(crate) fn check_mass(&self, pencil: &Pencil<'_>) -> Result<Mass> {
        let Some(b) = pencil.b.csr() else { return check_mass(pencil) };
        let known =
            self.contents().mass.take().filter(|(old, pinned, _)| old.same_as(b) && *pinned == pencil.pinned);
        let mass = match (pencil.space.any(known.is_none()), known) {
            (false, Some((.., mass))) => mass,
            _ => check_mass(pencil)?,
        };
        self.contents().mass = Some((b.clone(), pencil.pinned.clone(), mass));
        Ok(mass)
    }

    /// The analysis of the graph's matrices, if the last one was of the same graph.
    pub(crate) fn analysis(&self, graph: &Graph) -> Option<Analysis> {
        let mut kept = self.contents();
        let (old, analysis) = kept.analysis.as_mut().filter(|(old, _)| old.same_as(graph))?;
        (old.matrices, analysis.matrices) = (graph.matrices.clone(), graph.matrices.clone());
        Some(analysis.clone())
    }

    pub(crate) fn keep_analysis(&self, graph: Graph, analysis: &Analysis) {
        self.contents().analysis = Some((graph, analysis.clone()));
    }

    /// Lends the hierarchy to a solve, which should give it back.
    pub(crate) fn take_hierarchy(&self, pencil: &Pencil<'_>) -> Option<Approximation> {
        let mut kept = self.contents();
        kept.hierarchy.take_if(|hierarchy| hierarchy.orientation != [pencil.swapped, pencil.negated]);
        kept.hierarchy.as_mut()?.approximation.take()
    }

    /// After a solve of so many `iterations`. It is dropped once its age has cost as many of them as a new one would.
    pub(super) fn keep_hierarchy(
        &self,
        pencil: &Pencil<'_>,
        mut approximation: Approximation,
        iterations: usize,
        rebuild_cost: f64,
    ) {
        let mut kept = self.contents();
        let before = kept.hierarchy.take().filter(|_| approximation.is_inherited);
        approximation.is_inherited = true;
        let (fewest, excess) = before.map_or((iterations, 0), |old| {
            (old.fewest.min(iterations), old.excess + iterations.saturating_sub(old.fewest))
        });
        let (approximation, orientation) = (Some(approximation), [pencil.swapped, pencil.negated]);
        kept.hierarchy = (excess as f64 <= rebuild_cost).then_some(Hierarchy {
            approximation,
            orientation,
            fewest,
            excess,
        });
    }
}
