//! Makes a user's pencil fit for the engines, or refuses it with the cause.

use super::task::Given;
use super::transformation::Question;
use crate::direct::{Mass, check_mass, check_stiffness, null_motions};
use crate::graph::describe_edges;
use crate::monitor::Stats;
use crate::operator::Pencil;
use crate::precond::{Kept, Preferences};
use crate::{Block, ErrorKind, Request, Result, Wanted, Which};
use std::collections::BTreeSet;

/// Holding one unknown may leave a motion that is still nearly null, which a further round finds.
const PINNING_ROUNDS: usize = 3;

/// Whether to store the matrices of closures, so that they can be factored. Inside the spectrum, a small one takes far
/// fewer products that way than in MINRES.
pub(crate) fn is_worth_storing(
    pencil: &Pencil<'_>,
    question: &Question<'_>,
    given: &Given<'_>,
    preferences: &Preferences<'_>,
) -> bool {
    const SMALL: usize = 200;
    (pencil.a.is_free() || pencil.b.is_free())
        && question.target().is_some()
        && given.inverse.is_none()
        && preferences.allows_factor()
        && !pencil.space.is_distributed()
        && pencil.space.global() <= SMALL * pencil.copies()
}

/// The edges of a `request` with a gradient. They take the place of its coordinates. Collective.
pub(super) fn edges_of(pencil: &Pencil<'_>, request: &mut Request<'_>) -> Result<Option<Block>> {
    let Some(gradient) = request.gradient else { return Ok(None) };
    ensure!(!pencil.complex, Unsupported, "a gradient needs real matrices");
    let is_low =
        matches!(request.wanted, Wanted::End(Which::Smallest) | Wanted::Near(_) | Wanted::Between(..));
    ensure!(
        is_low && !request.buckling && request.quotient.or(request.inverse).is_none(),
        InvalidOption,
        "a gradient serves the smallest values, a target or an interval, and does not go with buckling or with your own inverse"
    );
    describe_edges(&pencil.space, gradient, request.coordinates.take()).map(Some)
}

/// This rank's rows, ascending, of the user's `fixed` unknowns. Collective.
pub(super) fn fixed_rows(pencil: &Pencil<'_>, fixed: &[usize]) -> Result<Vec<usize>> {
    let (copies, own) = (pencil.copies(), pencil.space.range());
    let n = pencil.space.global() / copies;
    if let Some(beyond) = fixed.iter().find(|&&unknown| unknown >= n) {
        return Err(error!(
            Shape,
            "the fixed unknown {beyond}, counted from 0, is not among the {n} rows of A"
        ));
    }
    ensure!(
        fixed.is_empty() || !(pencil.a.is_free() || pencil.b.is_free()),
        Unsupported,
        "fixing unknowns needs the entries of A and B"
    );
    let rows = fixed.iter().flat_map(|unknown| copies * unknown..copies * (unknown + 1));
    let rows: BTreeSet<usize> = rows.filter(|row| own.contains(row)).map(|row| row - own.start).collect();
    Ok(rows.into_iter().collect())
}

/// Pins the `held` rows and what carries no eigenvalue, checks B, and orients the pencil. Collective.
pub(crate) fn validate(
    pencil: &mut Pencil<'_>,
    stats: &Stats,
    question: &Question<'_>,
    held: &[usize],
    kept: Option<&Kept>,
) -> Result<Mass> {
    // For buckling, A takes the place of the mass.
    if question.buckling {
        pencil.swap();
        question.orient(pencil);
    }
    if pencil.space.any(!held.is_empty()) {
        pencil.pin(held);
    }
    if question.buckling {
        pin_empty_rows(pencil, stats);
        // The search for a shift factors A in any case.
        return check_stiffness(pencil, question.wanted != Wanted::End(Which::Smallest));
    }
    drop_negligible_masses(pencil, stats);
    let mut mass = kept.map_or_else(|| check_mass(pencil), |kept| kept.check_mass(pencil)).map_err(
        |error| match error.kind() {
            ErrorKind::NotDefinite => error!(
                NotDefinite,
                "{error}. If A is definite and B is a geometric stiffness, ask for buckling"
            )
            .suggesting("buckling"),
            _ => error,
        },
    )?;
    if mass.lowest == 0.0 && pin_empty_rows(pencil, stats) {
        mass = check_mass(pencil)?;
    }
    let empty = pencil.pinned.len();
    for _ in 0..PINNING_ROUNDS {
        let rows = if mass.lowest == 0.0 { null_motions(pencil) } else { Vec::new() };
        if rows.is_empty() {
            break;
        }
        pencil.pin(&rows);
        mass = check_mass(pencil)?;
    }
    if let motions @ [first, ..] = &pencil.pinned[empty..] {
        let (count, first) = (motions.len() / pencil.copies(), pencil.row_number(*first));
        let touched = |block: &Block| motions.iter().any(|&i| block.row(i).iter().any(|&c| c != 0.0));
        ensure!(
            !question.constraints.is_some_and(touched),
            Singular,
            "A and B share a null vector, and so a deflation block must be zero where unknowns are held, as in row {first}"
        );
        stats.note(format!(
            "A and B share {count} null vectors: motions with neither stiffness nor mass, which carry no eigenvalue. \
             One unknown of each was held at zero, such as row {first}"
        ));
    }
    question.orient(pencil);
    Ok(mass)
}

/// Returns whether there were any.
fn pin_empty_rows(pencil: &mut Pencil<'_>, stats: &Stats) -> bool {
    let Some((a, b)) = pencil.matrices() else { return false };
    let rows: Vec<usize> = (0..a.rows()).filter(|&i| a.row(i).chain(b.row(i)).next().is_none()).collect();
    let space = pencil.space.clone();
    let (count, first) = (
        space.total(rows.len() as f64) / pencil.copies() as f64,
        space.smallest(rows.first().map(|&i| pencil.row_number(i) as f64)),
    );
    if count > 0.0 {
        pencil.pin(&rows);
        stats.note(format!(
            "{count} rows are empty in both A and B, such as row {first}: they carry no eigenvalue, and are zero in the vectors"
        ));
    }
    count > 0.0
}

/// Some programs hold an unknown by the least mass that a double can have. The square of its eigenvalue would overflow.
fn drop_negligible_masses(pencil: &mut Pencil<'_>, stats: &Stats) {
    /// In typical rows.
    const INFINITE: f64 = 1e100;
    let Some(((a, b), (stiffness, mass))) = pencil.a.csr().zip(pencil.b.csr()).zip(pencil.diagonals()) else {
        return;
    };
    let typical = pencil.scales.typical;
    let negligible = b.per_row(|i| f64::from(mass[i] > 0.0 && stiffness[i] / INFINITE > typical * mass[i]));
    let count = pencil.space.total(negligible.iter().sum()) / pencil.copies() as f64;
    if count > 0.0 {
        let negligible = b.pattern.extend(negligible, 1);
        let (a, b) =
            (a.clone(), b.map(|i, j, value| if negligible[i] + negligible[j] > 0.0 { 0.0 } else { value }));
        pencil.replace(a, &b);
        stats.note(format!(
            "{count} rows have a mass that is negligible beside their stiffness, and were taken to have none"
        ));
    }
}
