//! What every kind of step shares in one solve: the checked problem and its preconditioner.

use super::deflation::Deflation;
use super::direction::Directions;
use super::{Eigenpairs, Eigs, Which, tuning};
use crate::block::{EXACTLY, Random};
use crate::operator::Pencil;
use crate::options::Options;
use crate::precond::{Demand, Fallback, MassRank, check_mass, choose};
use crate::{Block, Inner, Metric, Precond, Result, Status, Step, memory};

/// Up to this many pairs are found in one block; more go through the spectrum in windows.
const ONE_WINDOW: usize = 48;
const WINDOW_PAIRS: usize = 32;
/// Outer iterations that a window is allowed, unless the user says otherwise.
const DEFAULT_ITERATIONS: usize = 1000;
/// What a window typically takes with exact solves.
const TYPICAL_ITERATIONS: f64 = 16.0;

/// Ritz pairs and their relative residuals.
pub(super) struct Found {
    pub(super) values: Vec<f64>,
    pub(super) vectors: Block,
    pub(super) residuals: Vec<f64>,
    pub(super) status: Status,
}

pub(super) struct Run<'a> {
    pub(super) pencil: &'a Pencil<'a>,
    pub(super) options: Options<'a>,
    pub(super) count: usize,
    /// How many finite eigenvalues are left beside the deflated ones, or a number above any block's width.
    pub(super) room: usize,
    pub(super) max_iterations: usize,
    pub(super) deflation: Deflation,
    pub(super) directions: Directions<'a>,
    pub(super) fallback: Fallback,
    pub(super) random: Random,
    /// The pencil's own unit for eigenvalues.
    pub(super) unit: f64,
    which: Which,
}

/// The pairs that each window locks.
pub(super) fn window_pairs(count: usize) -> usize {
    if count <= ONE_WINDOW { count } else { count.div_ceil(count.div_ceil(WINDOW_PAIRS)) }
}

/// The columns that carry `wanted` pairs. Guards set the rate of the last ones, and columns up
/// to the next full vector register are nearly free.
pub(super) fn block_width(wanted: usize) -> usize {
    match wanted + (wanted / 5).max(2) {
        ..=4 => 4,
        width => width.next_multiple_of(8),
    }
}

/// The rank of B if it is below `enough`.
fn finite_eigenvalues(pencil: &Pencil<'_>, rank: MassRank, enough: usize) -> Result<usize> {
    let n = pencil.space.global();
    Ok(match rank {
        MassRank::Full => n,
        MassRank::Exactly(rank) => rank,
        MassRank::Deficient => {
            let mut probe = super::start::noise(pencil, &mut Random::new(0), enough.min(n));
            pencil.orthonormalize(&mut probe, EXACTLY)?;
            if probe.cols() < enough { probe.cols() } else { n }
        }
    })
}

/// The memory of the solver's own blocks.
fn solver_bytes(pencil: &Pencil<'_>, eigs: &Eigs<'_>, width: usize) -> f64 {
    let (options, count) = (&eigs.options, eigs.count as f64);
    let matrix_free = pencil.a.csr().is_none() || (pencil.b.csr().is_none() && !pencil.b.is_identity());
    let weak = matrix_free || matches!(options.preferences.kind, Precond::Jacobi | Precond::None);
    let krylov = if options.inner == Inner::Minres { 10.0 } else { 7.0 };
    let blocks = match options.step {
        Step::LineSearch => 8.0 + krylov,
        Step::Subspace if weak => 3.0 + krylov,
        Step::Subspace => 3.5,
    };
    let (given, deflated) =
        (options.start.map_or(0, Block::cols) as f64, eigs.deflate.map_or(0, Block::cols) as f64);
    let locked = if width < eigs.count { 3.0 * count } else { 0.0 };
    let small = 12.0 * (3.0 * width as f64).max(count).max(given).powi(2);
    8.0 * (pencil.space.local() as f64 * (blocks * width as f64 + locked + 2.0 * (given + deflated)) + small)
}

impl<'a> Run<'a> {
    pub(super) fn new(pencil: &'a Pencil<'a>, eigs: Eigs<'a>) -> Result<Self> {
        let (space, count) = (&pencil.space, eigs.count);
        let n = space.global();
        ensure!(
            (1..=n).contains(&count),
            InvalidOption,
            "k must be between 1 and {n}, the size of A, not {count}"
        );
        let width =
            if eigs.options.step == Step::Subspace { block_width(window_pairs(count)).min(n) } else { count };
        let bytes = solver_bytes(pencil, &eigs, width);
        let budget = memory::budget(eigs.options.preferences.memory);
        space.agree(memory::require_within(
            bytes,
            budget,
            format_args!("finding {count} eigenpairs of {n} unknowns"),
        ))?;

        let rank = check_mass(pencil)?;
        ensure!(
            rank == MassRank::Full || eigs.which == Which::Smallest,
            NotDefinite,
            "B is singular, so the largest eigenvalues are infinite"
        );
        let deflation = Deflation::new(pencil, eigs.deflate)?;
        let room = finite_eigenvalues(pencil, rank, count + width + deflation.len())?
            .saturating_sub(deflation.len());
        if count > room {
            let why = if rank == MassRank::Full {
                "are left after deflation"
            } else {
                "are finite, because B is singular"
            };
            return Err(error!(
                InvalidOption,
                "k must be between 1 and {room}, not {count}: only {room} eigenvalues {why}"
            ));
        }

        let Eigs { options, which, .. } = eigs;
        let windows = count.div_ceil(window_pairs(count));
        let mut preferences = options.preferences;
        if options.metric != Metric::Cost {
            // These metrics do not invert A.
            (preferences.kind, preferences.custom) = (Precond::None, None);
        }
        let demand = Demand {
            width,
            columns: TYPICAL_ITERATIONS * (width * windows) as f64,
            inexactness: 1.2,
            factors: 1,
            bytes,
        };
        let ((mut preconditioner, fallback), unit) = (choose(pencil, preferences, demand)?, pencil.unit);
        tuning::shift_below_spectrum(pencil, &mut preconditioner, unit)?;
        Ok(Self {
            pencil,
            count,
            room,
            max_iterations: options.max_iterations.unwrap_or(DEFAULT_ITERATIONS * windows),
            deflation,
            directions: Directions::new(pencil, preconditioner, options.metric, options.inner),
            fallback,
            random: Random::new(options.seed),
            unit,
            which,
            options,
        })
    }

    /// Solves by `method`, and puts its result in the user's terms.
    pub(super) fn finish(mut self, method: fn(&mut Run<'_>) -> Result<Found>) -> Result<Eigenpairs> {
        let Found { mut values, mut vectors, residuals, status } = method(&mut self)?;
        self.pencil.space.fix_signs(&mut vectors);
        let history = self.options.journal.history;
        if self.which == Which::Largest {
            values.iter_mut().for_each(|value| *value = 0.0 - *value);
        }
        Ok(Eigenpairs {
            values,
            vectors,
            residuals,
            status,
            report: self.directions.preconditioner.report(history),
        })
    }
}
