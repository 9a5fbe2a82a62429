//! Checks that B is semidefinite, and finds the null vectors that it shares with A.

use super::analysis::Analysis;
use crate::dense::{inverse_root, inverse_roots};
use crate::graph::{Graph, Ordering};
use crate::krylov::lanczos_ends;
use crate::operator::Pencil;
use crate::sparse::Csr;
use crate::{Block, Result, memory};

/// Scaled to a unit diagonal, mass matrices have no eigenvalue near zero. One that shows none
/// below `WELL_CONDITIONED` in this many Lanczos steps needs no further check.
const QUICK_STEPS: usize = 20;
const WELL_CONDITIONED: f64 = 0.03;
/// Lanczos approaches the lowest eigenvalue from above, and gets this near in those steps.
const LANCZOS_SHARE: f64 = 0.5;
/// The steps for a doubtful matrix that is too costly to factor.
const THOROUGH_STEPS: usize = 256;
/// A scaled eigenvalue within this of zero may be a zero that a file's digits have blurred.
const BLUR: f64 = 1e-11;
/// One above this is beyond the rounding of a factorization.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// Massless rows this many times above an ordinary one hold stiff links, whose blur is no measure of zero.
const STIFF: f64 = 1e3;
/// However stiff its rows are, a motion with this share of their diagonal masses is not null.
const SOME_MASS: f64 = 1e-3;
/// Massless rows are compared with this quantile of all.
const SOFT_ROWS: f64 = 0.1;
/// The most that a check may cost. Massless unknowns are routine, and get a small allowance.
const DOUBTFUL_FLOPS: f64 = 1e11;
const ROUTINE_FLOPS: f64 = 1e9;

/// What is known of B's rank, pinned unknowns aside.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MassRank {
    Full,
    /// B is diagonal, with so many positive entries.
    Exactly(usize),
    Deficient,
}

#[derive(Clone, Copy)]
pub(crate) struct Mass {
    pub(crate) rank: MassRank,
    /// A lower estimate of the spectrum of B scaled to a unit diagonal; 0 if B may be singular to the
    /// digits of a file.
    pub(crate) lowest: f64,
}

/// The analysis of a pair of matrices, unless a factor would cost more than `flops`.
fn analysis_within(pencil: &Pencil<'_>, first: &Csr, second: &Csr, flops: f64) -> Option<Analysis> {
    let graph = (!first.space().is_distributed()).then(|| Graph::new(first, second, pencil.copies()))?;
    if graph.guess_cost().flops > 10.0 * flops {
        return None;
    }
    let ordering = Ordering::choose(&graph, 1.0, &|cost| cost.flops <= flops).ok()?;
    let affordable = ordering.cost.flops <= flops && 2.0 * ordering.cost.bytes() <= memory::budget(None);
    affordable.then(|| Analysis::new(&graph, &ordering))
}

/// The lowest eigenvalue that Lanczos finds in B, scaled to a unit diagonal or else by its norm.
/// Massless rows count as 1.
fn lowest_scaled(pencil: &Pencil<'_>, steps: usize) -> Result<f64> {
    let uniform = || vec![inverse_root(pencil.b.norm); pencil.space.local()];
    let scale = pencil.b.diagonal.as_ref().map_or_else(uniform, |diagonal| inverse_roots(diagonal));
    let mut scaled = Block::default();
    let mut apply = |x: &Block, y: &mut Block| {
        scaled.assign(x.view());
        scaled.scale_rows(&scale);
        pencil.apply_b(&scaled, y)?;
        y.update_rows(|i, row| row[0] = if scale[i] > 0.0 { row[0] * scale[i] } else { x[(i, 0)] });
        Ok(())
    };
    Ok(lanczos_ends(&pencil.space, (steps, 0), &mut apply, None)?.low.value)
}

fn check_rows(pencil: &Pencil<'_>, diagonal: &[f64]) -> Result<()> {
    for (i, &entry) in diagonal.iter().enumerate().filter(|(_, entry)| **entry <= 0.0) {
        let (name, row) = (pencil.b.name, pencil.row_number(i));
        ensure!(
            entry == 0.0,
            NotDefinite,
            "{name} is indefinite: its diagonal entry in row {row} is {entry:e}"
        );
        ensure!(
            pencil.b.csr().is_none_or(|b| b.row(i).next().is_none()),
            NotDefinite,
            "{name} is indefinite: row {row} has entries, but a zero diagonal"
        );
    }
    Ok(())
}

/// Refuses an indefinite B, as far as that is affordable. Collective.
pub(crate) fn check_mass(pencil: &Pencil<'_>) -> Result<Mass> {
    if pencil.b.is_identity() {
        return Ok(Mass { rank: MassRank::Full, lowest: 1.0 });
    }
    let (space, mut massless) = (&pencil.space, 0);
    if let Some(diagonal) = &pencil.b.diagonal {
        space.agree(check_rows(pencil, diagonal))?;
        massless = space.total(diagonal.iter().filter(|&&entry| entry == 0.0).count() as f64) as usize;
    }
    let full = massless == space.total(pencil.pinned.len() as f64) as usize;
    let mass = match pencil.b.csr().is_some_and(Csr::is_diagonal) {
        true if full => Mass { rank: MassRank::Full, lowest: 1.0 },
        true => Mass { rank: MassRank::Exactly(space.global() - massless), lowest: 0.0 },
        false => general_mass(pencil)?,
    };
    Ok(if full || mass.rank != MassRank::Full {
        mass
    } else {
        Mass { rank: MassRank::Deficient, lowest: 0.0 }
    })
}

pub(crate) fn not_stiff() -> crate::Error {
    error!(
        NotDefinite,
        "buckling needs a positive definite A, and this one is singular or indefinite: restrain the structure. Lagrange multipliers need real matrices in one process, with a zero diagonal in A and nothing in B"
    )
}

/// As [`check_mass`], for a swapped pencil. Unless it is to be `thorough`, no factorization is made. Collective.
pub(crate) fn check_stiffness(pencil: &Pencil<'_>, thorough: bool) -> Result<Mass> {
    let zeros = |diagonal: &Vec<f64>| {
        pencil.space.any(diagonal.iter().filter(|&&entry| entry <= 0.0).count() > pencil.pinned.len())
    };
    if pencil.b.diagonal.as_ref().is_some_and(zeros) {
        return Err(not_stiff());
    } else if !thorough && pencil.b.csr().is_some_and(|b| !b.is_diagonal()) {
        return Ok(Mass { rank: MassRank::Full, lowest: 0.0 });
    }
    match check_mass(pencil) {
        Err(error) if error.kind() != crate::ErrorKind::NotDefinite => Err(error),
        Ok(mass) if mass.rank == MassRank::Full => Ok(mass),
        _ => Err(not_stiff()),
    }
}

/// For the rows that have mass.
fn general_mass(pencil: &Pencil<'_>) -> Result<Mass> {
    let definite = |lowest: f64| Some(Mass { rank: MassRank::Full, lowest });
    let singular = Some(Mass { rank: MassRank::Deficient, lowest: 0.0 });
    let by_value = |lowest: f64| match lowest {
        _ if lowest < -BLUR => None,
        _ if lowest < BLUR => singular,
        _ if lowest < WELL_CONDITIONED => definite(BLUR),
        _ => definite(LANCZOS_SHARE * lowest),
    };
    let lowest = lowest_scaled(pencil, QUICK_STEPS)?;
    let factored = |(b, diagonal): (&Csr, &Vec<f64>)| {
        let fill = Csr::from_diagonal(&pencil.space, diagonal.iter().map(|&b| f64::from(b == 0.0)).collect());
        let analysis = analysis_within(pencil, b, &fill, DOUBTFUL_FLOPS)?;
        let steps = [(-BLUR, definite(BLUR)), (-ROUNDING, definite(0.0)), (BLUR, singular)];
        Some(steps.into_iter().find(|&(bump, _)| analysis.is_definite(1.0, bump)).and_then(|(_, mass)| mass))
    };
    let found = if !(-BLUR..WELL_CONDITIONED).contains(&lowest) {
        by_value(lowest)
    } else if let Some(found) = pencil.b.csr().zip(pencil.b.diagonal.as_ref()).and_then(factored) {
        found
    } else {
        by_value(lowest_scaled(pencil, THOROUGH_STEPS)?)
    };
    found.ok_or_else(|| {
        error!(
            NotDefinite,
            "{0} is indefinite: xᵀ{0}x is negative for some x, and a mass matrix must be positive semidefinite", pencil.b.name
        )
    })
}

/// One unknown for each motion with neither stiffness nor mass, such that holding them leaves no
/// such motion. Empty unless A is semidefinite, and the search affordable.
pub(crate) fn null_motions(pencil: &Pencil<'_>) -> Vec<usize> {
    let search = || {
        let (a, b) = pencil.matrices()?;
        let allowance = if b.is_diagonal() { ROUTINE_FLOPS } else { DOUBTFUL_FLOPS };
        let typical = pencil.scales.typical;
        // The null vectors of this sum are the shared ones. Lowered by its blur, it has a negative
        // pivot for each.
        let sum = a.plus(typical, &b);

        let diagonal = sum.diagonal();
        let (ordinary, mass) =
            (pencil.space.quantile(&mut diagonal.iter().copied(), SOFT_ROWS)?, b.diagonal());
        let limit =
            |i: usize| if mass[i] > 0.0 { SOME_MASS * typical * mass[i] } else { BLUR * STIFF * ordinary };
        let blur = Csr::from_diagonal(&pencil.space, sum.per_row(|i| limit(i).min(BLUR * diagonal[i].abs())));
        let analysis = analysis_within(pencil, &sum, &blur, allowance)?;
        let rows = analysis.negative_rows(-1.0)?;
        // Where stiff links leave rounding above the blur, a negative pivot proves nothing.
        let proved = || analysis.is_definite(1.0, -ROUNDING);
        (!rows.is_empty() && proved()).then_some(rows)
    };
    search().unwrap_or_default()
}
