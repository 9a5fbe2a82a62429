//! What a low-rank solve sets up before its first step: memory, a numbering and a preconditioner.

use super::definite::{check_pencil, definite_preconditioner};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::plan::{Fallback, RATES, Workload, cycle_bytes, factor_time};
use crate::precond::ShiftedPreconditioner;
use crate::request::{Numbering, Options};
use crate::{Metric, Prepared, Report, Result, memory};

/// What a solve typically takes for each source: basis columns, and solved columns.
const TYPICAL_COLUMNS: f64 = 50.0;
const TYPICAL_FACTORS: usize = 5;

/// The pencil's diagonals, and the identity as a matrix.
const PENCIL_ROW_BYTES: f64 = 48.0;

/// A round with inner solves holds so many blocks of directions.
pub(super) const ROUND_BLOCKS: usize = 6;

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
    pub(super) stats: &'a Stats,
    pub(super) options: Options<'a>,
    pub(super) preconditioner: ShiftedPreconditioner<'a>,
    pub(super) fallback: Fallback,
    /// The bytes that the solve may take.
    pub(super) budget: f64,
    pub(super) numbering: &'a Numbering,
}

/// Directions in a round: whole vector registers, and few enough to differ from each other.
pub(super) fn round_width(sources: usize) -> usize {
    match sources {
        ..=5 => (4 * sources).next_multiple_of(8).clamp(8, 24),
        _ => (5 * sources).next_multiple_of(12).min(60),
    }
}

impl ProblemSize {
    /// Checks the memory.
    fn workload(self, pencil: &Pencil<'_>, budget: f64) -> Result<Workload> {
        let (space, n, p) = (&pencil.space, pencil.space.local() as f64, self.sources as f64);
        let (width, cap) = (round_width(self.sources), self.cap.map_or(f64::INFINITY, |cap| cap as f64));
        let columns = (TYPICAL_COLUMNS * p).min(space.global() as f64).min(3.0 * cap + 2.0 * p);
        let descent = if self.fixed { 16.0 * cap } else { 0.0 };
        let least = 8.0 * (n * ((ROUND_BLOCKS * (width + self.sources)) as f64 + descent) + 40.0 * p * p);
        let what = format_args!("an equation of {} unknowns and {p} sources", space.global());
        space.agree(memory::require_within(least, budget, what))?;
        // A basis gains more from tight memory than factors would, so it leaves only what multigrid needs.
        let bytes = (least + 12.0 * n * columns).min(least.max(budget - cycle_bytes(pencil, width)));
        Ok(Workload { width, columns, inexactness: 3.0, factors: TYPICAL_FACTORS, bytes })
    }
}

impl<'a> Setup<'a> {
    fn new(
        mut options: Options<'a>,
        pencil: &'a Pencil<'a>,
        stats: &'a Stats,
        size: ProblemSize,
        numbering: &'a Numbering,
    ) -> Result<Self> {
        let (mut preferences, settings) = (std::mem::take(&mut options.preferences), options.settings);
        // The user's budget also pays for the copies that have been made.
        let copies = numbering.bytes(pencil)
            + PENCIL_ROW_BYTES * pencil.space.local() as f64
            + if pencil.negated { 8.0 * pencil.a.csr().map_or(0, |a| a.stored()) as f64 } else { 0.0 };
        preferences.memory = preferences.memory.map(|bytes| bytes.saturating_sub(copies as u64));
        let budget = memory::budget(preferences.memory);
        stats.unused(
            settings.metric == Metric::Euclidean && preferences.is_chosen(),
            "the preconditioner",
            "the Euclidean metric solves nothing",
        );
        let (preconditioner, fallback) =
            definite_preconditioner(pencil, stats, preferences, size.workload(pencil, budget)?)?;
        Ok(Self { pencil, stats, options, preconditioner, fallback, budget, numbering })
    }

    /// The preconditioner that a solve would start with, in the user's numbering.
    pub(super) fn prepare(
        options: Options<'_>,
        pencil: &Pencil<'_>,
        stats: &Stats,
        size: ProblemSize,
    ) -> Result<Prepared> {
        stats.time(Phase::Setup, || check_pencil(pencil))?;
        Setup::new(options, pencil, stats, size, &Numbering::default())?.preconditioner.into_prepared()
    }

    /// Sets up, and runs `work`, whose blocks must go through the `numbering`.
    pub(super) fn run<R>(
        options: Options<'_>,
        pencil: Pencil<'_>,
        stats: &Stats,
        size: ProblemSize,
        work: impl FnOnce(Setup<'_>) -> Result<R>,
    ) -> Result<R> {
        stats.time(Phase::Setup, || check_pencil(&pencil))?;
        let numbering = Numbering::choose(&pencil, &options.preferences, false, stats)?;
        numbering.apply(pencil, options, stats, |pencil, options| {
            work(Setup::new(options, &pencil, stats, size, &numbering)?)
        })
    }

    /// Whether ADI applies, and its further factors cost less than the dense work that it saves.
    pub(super) fn favours_adi(&self, size: ProblemSize, shifts: usize) -> bool {
        /// The further flops of the subspace step, over the square of its columns: for each row, and for each column.
        const SAVED: [f64; 2] = [8.0, 300.0];
        let Options { settings, start, .. } = self.options;
        let (rows, columns) = (self.pencil.space.global() as f64, TYPICAL_COLUMNS * size.sources as f64);
        let saved = RATES.flop * columns.powi(2) * (SAVED[0] * rows + SAVED[1] * columns);
        let is_plain = (settings.step, settings.metric, settings.inner_steps, settings.max_iterations)
            == Default::default();
        is_plain
            && size.cap.is_none()
            && start.is_none()
            && columns < rows
            && self.preconditioner.room_for_factors() >= 2 * shifts
            && self
                .preconditioner
                .factor_cost()
                .is_some_and(|cost| (shifts - TYPICAL_FACTORS) as f64 * factor_time(cost) < saved)
            && self.pencil.penalty_rows().is_empty()
    }

    pub(super) fn report(self, method: &'static str) -> Report {
        self.preconditioner.report(method, self.options.monitor.history)
    }
}
