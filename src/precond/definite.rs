//! Checks that B is semidefinite, and that it shares no null vector with A.

use super::cholesky::{Analysis, Ordering, guess_cost};
use crate::operator::{Csr, Pencil, lanczos_bounds};
use crate::small::inverse_root;
use crate::{Block, Result, memory};

/// Scaled to a unit diagonal, mass matrices have no eigenvalue near zero. One that shows none
/// below `WELL_CONDITIONED` in this many Lanczos steps needs no further check.
const QUICK_STEPS: usize = 20;
const WELL_CONDITIONED: f64 = 0.03;
/// The steps for a doubtful matrix that is too costly to factor.
const THOROUGH_STEPS: usize = 256;
/// A scaled eigenvalue within this of zero is zero.
const ROUNDING: f64 = 1e-11;
/// The most that a check may cost. Massless unknowns are routine, and get a small allowance.
const DOUBTFUL_FLOPS: f64 = 1e11;
const ROUTINE_FLOPS: f64 = 1e9;

/// What is known of B's rank.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MassRank {
    Full,
    /// B is diagonal, with so many positive entries.
    Exactly(usize),
    Deficient,
}

#[derive(PartialEq)]
enum Inertia {
    Definite,
    Singular,
    Indefinite,
}

/// Factors a matrix twice, with its diagonal raised by two small shares. If it is singular, its
/// weakest pivot is all bump, and follows it. `None` if that would cost more than `flops`.
fn inertia(matrix: &Csr, flops: f64) -> Option<Inertia> {
    const STEP: f64 = 100.0;
    if matrix.space().is_distributed() {
        return None;
    }
    let guess = guess_cost(matrix);
    if guess.flops > 10.0 * flops {
        return None;
    }
    let ordering = Ordering::choose(matrix, 1.0, flops).ok()?;
    if ordering.cost.flops > flops || 2.0 * ordering.cost.bytes() > memory::available() {
        return None;
    }
    let analysis = Analysis::new(&matrix.map(|_, _, value| [value, 0.0]), ordering).ok()?;
    let pivot = analysis.weakest_pivot(0.0, ROUNDING);
    Some(match pivot {
        0.0 => Inertia::Indefinite,
        _ if pivot < 1e-3 && pivot > 0.3 * STEP * analysis.weakest_pivot(0.0, ROUNDING / STEP) => {
            Inertia::Singular
        }
        _ => Inertia::Definite,
    })
}

/// The lowest eigenvalue that Lanczos finds in B, scaled to a unit diagonal or else by its norm.
fn lowest_scaled(pencil: &Pencil<'_>, steps: usize) -> Result<f64> {
    let uniform = || vec![inverse_root(pencil.b.norm); pencil.space.local()];
    let scale = pencil
        .b
        .diagonal
        .as_ref()
        .map_or_else(uniform, |diagonal| diagonal.iter().map(|&b| inverse_root(b)).collect());
    let mut scaled = Block::default();
    let apply = |x: &Block, y: &mut Block| {
        scaled.assign(x.view());
        scaled.scale_rows(&scale);
        pencil.apply_b(&scaled, y).map(|()| y.scale_rows(&scale))
    };
    Ok(lanczos_bounds(&pencil.space, steps, apply, |_, lowest, _| lowest < -ROUNDING)?.0)
}

fn check_rows(pencil: &Pencil<'_>, diagonal: &[f64]) -> Result<()> {
    for (i, &entry) in diagonal.iter().enumerate().filter(|(_, entry)| **entry <= 0.0) {
        let row = pencil.space.offset() + i + 1;
        let is_empty = |side: Option<&Csr>| side.map(|csr| csr.row(i).next().is_none());
        ensure!(entry == 0.0, NotDefinite, "B is indefinite: its diagonal entry in row {row} is {entry:e}");
        ensure!(
            is_empty(pencil.b.csr()) != Some(false),
            NotDefinite,
            "B is indefinite: row {row} has entries, but a zero diagonal"
        );
        ensure!(
            is_empty(pencil.a.csr()) != Some(true),
            Singular,
            "the pencil is singular: row {row} is zero in both A and B"
        );
    }
    Ok(())
}

/// Refuses an indefinite B and a singular pencil, as far as that is affordable. Collective.
pub(crate) fn check_mass(pencil: &Pencil<'_>) -> Result<MassRank> {
    if pencil.b.is_identity() {
        return Ok(MassRank::Full);
    }
    pencil.ledger.time(
        |t| &mut t.setup,
        || {
            let space = &pencil.space;
            let mut massless = 0;
            if let Some(diagonal) = &pencil.b.diagonal {
                space.agree(check_rows(pencil, diagonal))?;
                massless =
                    space.total(diagonal.iter().filter(|&&entry| entry == 0.0).count() as f64) as usize;
            }
            let (rank, allowance) = if pencil.b.csr().is_some_and(Csr::is_diagonal) {
                (
                    if massless == 0 { MassRank::Full } else { MassRank::Exactly(space.global() - massless) },
                    ROUTINE_FLOPS,
                )
            } else {
                (general_rank(pencil, massless > 0)?, DOUBTFUL_FLOPS)
            };
            if let (true, Some((a, b))) = (rank != MassRank::Full, pencil.matrices()) {
                // A shared null vector makes every combination singular; this one is semidefinite if A is.
                let sum =
                    a.plus(pencil.a.norm.max(f64::MIN_POSITIVE) / pencil.b.norm.max(f64::MIN_POSITIVE), &b);
                ensure!(
                    inertia(&sum, allowance) != Some(Inertia::Singular),
                    Singular,
                    "the pencil is singular: A and B share a null vector, so every number is an eigenvalue"
                );
            }
            Ok(rank)
        },
    )
}

fn general_rank(pencil: &Pencil<'_>, massless: bool) -> Result<MassRank> {
    let by_value = |lowest: f64| match lowest {
        _ if lowest < -ROUNDING => Inertia::Indefinite,
        _ if lowest < ROUNDING => Inertia::Singular,
        _ => Inertia::Definite,
    };
    let lowest = lowest_scaled(pencil, QUICK_STEPS)?;
    let found = if !(-ROUNDING..WELL_CONDITIONED).contains(&lowest) {
        by_value(lowest)
    } else {
        // Massless rows get a diagonal, so that the factorization judges the others.
        let fill = |diagonal: &Vec<f64>| {
            Csr::from_diagonal(&pencil.space, diagonal.iter().map(|&b| f64::from(b == 0.0)).collect())
        };
        let factored = pencil
            .b
            .csr()
            .zip(pencil.b.diagonal.as_ref())
            .and_then(|(b, diagonal)| inertia(&b.plus(1.0, &fill(diagonal)), DOUBTFUL_FLOPS));
        factored.map_or_else(|| lowest_scaled(pencil, THOROUGH_STEPS).map(by_value), Ok)?
    };
    ensure!(
        found != Inertia::Indefinite,
        NotDefinite,
        "B is indefinite: xᵀBx is negative for some x, and a mass matrix must be positive semidefinite"
    );
    Ok(if massless || found == Inertia::Singular { MassRank::Deficient } else { MassRank::Full })
}
