//! What a low-rank solve sets up before its first step: memory, a numbering and a preconditioner.

use super::adaptive::round_width;
use super::definite::{check_pencil, definite_preconditioner};
use crate::graph::Renumbering;
use crate::operator::Pencil;
use crate::options::Options;
use crate::plan::{Fallback, Workload};
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Metric, Prepared, Report, Result, memory};
use std::borrow::Cow;

/// What a solve typically takes for each source: basis columns, and solved columns.
const TYPICAL_COLUMNS: f64 = 50.0;
const TYPICAL_FACTORS: usize = 5;

/// How large a solve will be.
#[derive(Clone, Copy, Default)]
pub(super) struct ProblemSize {
    pub(super) sources: usize,
    /// The most columns that the factor may have, and whether it is to have just so many.
    pub(super) cap: Option<usize>,
    pub(super) fixed: bool,
}

/// A positive definite pencil, ready for solves with any positive shift.
pub(super) struct Setup<'a> {
    pub(super) pencil: &'a Pencil<'a>,
    pub(super) options: Options<'a>,
    pub(super) preconditioner: ShiftedPreconditioner<'a>,
    pub(super) fallback: Fallback,
    /// The bytes that the solve may take.
    pub(super) budget: f64,
    renumbering: Option<&'a Renumbering>,
}

impl ProblemSize {
    /// Checks the memory.
    fn workload(self, pencil: &Pencil<'_>, budget: f64) -> Result<Workload> {
        let (space, n, p) = (&pencil.space, pencil.space.local() as f64, self.sources as f64);
        let (width, cap) = (round_width(self.sources), self.cap.map_or(f64::INFINITY, |cap| cap as f64));
        let columns = (TYPICAL_COLUMNS * p).min(space.global() as f64).min(3.0 * cap + 2.0 * p);
        let descent = if self.fixed { 16.0 * cap } else { 0.0 };
        let least = 8.0 * (n * (6.0 * (width as f64 + p) + descent) + 40.0 * p * p);
        let what = format_args!("an equation of {} unknowns and {p} sources", space.global());
        space.agree(memory::require_within(least, budget, what))?;
        let bytes = (least + 12.0 * n * columns).min(least.max(0.5 * budget));
        Ok(Workload { width, columns, inexactness: 3.0, factors: TYPICAL_FACTORS, bytes })
    }
}

impl<'a> Setup<'a> {
    fn new(
        mut options: Options<'a>,
        pencil: &'a Pencil<'a>,
        size: ProblemSize,
        renumbering: Option<&'a Renumbering>,
    ) -> Result<Self> {
        let (preferences, settings) = (std::mem::take(&mut options.preferences), options.settings);
        let budget = memory::budget(preferences.memory);
        pencil.stats.unused(
            settings.metric == Metric::Euclidean && preferences.is_chosen(),
            "the preconditioner",
            "the Euclidean metric solves nothing",
        );
        let (preconditioner, fallback) =
            definite_preconditioner(pencil, preferences, size.workload(pencil, budget)?)?;
        Ok(Self { pencil, options, preconditioner, fallback, budget, renumbering })
    }

    /// The preconditioner that a solve would start with, in the user's numbering.
    pub(super) fn prepare(options: Options<'_>, pencil: &Pencil<'_>, size: ProblemSize) -> Result<Prepared> {
        check_pencil(pencil)?;
        Setup::new(options, pencil, size, None)?.preconditioner.into_prepared()
    }

    /// Sets up, and runs `work`, whose blocks must go through [`inward`](Self::inward) and
    /// [`outward`](Self::outward).
    pub(super) fn run<R>(
        options: Options<'_>,
        mut pencil: Pencil<'_>,
        size: ProblemSize,
        work: impl FnOnce(Setup<'_>) -> Result<R>,
    ) -> Result<R> {
        check_pencil(&pencil)?;
        let (renumbering, hints) = (options.renumbering(&pencil)?, &options.preferences.hints);
        let given = [options.start, hints.near_null, hints.coordinates];
        let moved = given.map(|block| Some(renumbering.as_ref()?.block(block?)));
        // This one may borrow the moved blocks.
        let mut options = options;
        let hints = &mut options.preferences.hints;
        [options.start, hints.near_null, hints.coordinates] =
            [0, 1, 2].map(|at| moved[at].as_ref().or(given[at]));
        renumbering.iter().for_each(|renumbering| pencil.renumber(renumbering));
        work(Setup::new(options, &pencil, size, renumbering.as_ref())?)
    }

    /// One of the user's blocks, in the solver's numbering.
    pub(super) fn inward<'b>(&self, block: &'b Block) -> Cow<'b, Block> {
        self.renumbering.map_or(Cow::Borrowed(block), |renumbering| Cow::Owned(renumbering.block(block)))
    }

    /// A result, in the user's numbering.
    pub(super) fn outward(&self, block: Block) -> Block {
        self.renumbering.map(|renumbering| renumbering.restore(&block)).unwrap_or(block)
    }

    pub(super) fn report(self, method: &'static str) -> Report {
        self.preconditioner.report(method, self.options.monitor.history)
    }
}
