//! The sizes that a pencil's eigenvalues are compared with. No threshold in the solvers is absolute.

use super::side::Side;
use crate::dense::Space;

/// Quantiles come from at least so many rows.
const SAMPLED_ROWS: usize = 500;
/// Penalties may fill most rows of a small model, so the typical diagonal is a low quantile.
const DIAGONAL_QUANTILE: f64 = 0.1;
/// Where every row has a stiff link, the soft couplings still show: half of all, in a chain.
const COUPLING_QUANTILE: f64 = 0.4;
/// An ordinary diagonal is at most this multiple of an ordinary coupling.
const COUPLINGS_PER_DIAGONAL: f64 = 1e3;
/// A coupling below this share of its diagonal is what cancellation left of a zero.
const CANCELLED: f64 = 4e-15;
/// Rows below this share of a typical one, such as a graph's outliers, do not set the unit.
const FAINT: f64 = 1e-5;

/// In a geometric stiffness, an entry below this share of the largest is rounding, or is beside a penalty.
const NOISE: f64 = 1e-12;

/// In the units of an eigenvalue.
#[derive(Clone, Copy)]
pub(crate) struct Scales {
    /// |aᵢᵢ / bᵢᵢ| of a typical row: one without a penalty or a stiff link.
    pub(crate) typical: f64,
    /// The smallest such ratio, faint rows aside.
    pub(crate) unit: f64,
    /// Whether there are faint rows.
    pub(crate) faint: bool,
}

impl Scales {
    /// If the pencil is `swapped`, B is a stiffness, and its penalties make rows tiny. Collective.
    pub(super) fn of(space: &Space, a: &Side<'_>, b: &Side<'_>, swapped: bool) -> Self {
        // The norms serve where the diagonals tell nothing.
        let (diagonals, entries, norms) =
            (a.diagonal.as_deref().zip(b.diagonal.as_deref()), a.csr(), a.norm / b.norm);
        let blind = if norms.is_normal() { norms } else { 1.0 };
        let blind = Self { typical: blind, unit: blind, faint: false };
        let is_coupled = || b.csr().is_some_and(|b| !b.is_diagonal());
        let Some((a, b)) = diagonals else { return blind };
        let ratio = |i: usize| (a[i] / b[i]).abs();
        // A prime stride does not fall in step with the unknowns of a node.
        let stride =
            [1, 7, 31, 127, 1009].into_iter().rfind(|stride| stride * SAMPLED_ROWS <= space.global());
        let rows = (0..a.len()).step_by(stride.unwrap_or(1));
        // Most rows of a geometric stiffness hold zeros or rounding noise. Its diagonal has no one sign, as a stiffness's
        // has. That of a graph has zeros too, but beside a diagonal B.
        let has = |test: fn(f64) -> bool| space.any((0..a.len()).any(|i| b[i] > 0.0 && test(a[i])));
        let is_geometric = || match has(|a| a < 0.0) {
            true => has(|a| a >= 0.0),
            false => has(|a| a == 0.0) && is_coupled(),
        };
        let largest = match entries {
            _ if swapped => space.largest((0..a.len()).map(ratio).filter(|ratio| ratio.is_normal())),
            Some(entries) if is_geometric() => {
                let rows = rows.clone().flat_map(|i| entries.row(i).map(move |(j, value)| (i, j, value)));
                let couplings = rows
                    .filter(|&(i, j, _)| j != i && j < a.len())
                    .map(|(i, j, value)| value.abs() / b[i].sqrt() / b[j].sqrt());
                space.largest(couplings.filter(|coupling| coupling.is_normal()))
            }
            _ => 0.0,
        };
        let least = NOISE * largest.max(0.0);
        let ratio = |i: usize| if ratio(i) >= least { ratio(i) } else { 0.0 };
        let smallest = space.smallest((0..a.len()).map(ratio).filter(|ratio| ratio.is_normal()));
        if !smallest.is_finite() {
            return blind;
        }
        let diagonal = space.quantile(&mut rows.clone().map(ratio), DIAGONAL_QUANTILE).unwrap_or(smallest);
        let coupling = entries.map_or(Some(f64::INFINITY), |entries| {
            let mut couplings = rows.flat_map(|i| {
                let real = move |&(j, value): &(usize, f64)| {
                    j != i && j < a.len() && value.abs() > CANCELLED * a[i].abs().min(a[j].abs())
                };
                entries
                    .row(i)
                    .filter(real)
                    .map(move |(j, value)| value / b[i].sqrt() / b[j].sqrt())
                    .filter(|coupling| coupling.abs() >= least)
            });
            space.quantile(&mut couplings, COUPLING_QUANTILE)
        });
        let typical = diagonal.min(COUPLINGS_PER_DIAGONAL * coupling.unwrap_or(0.0)).max(smallest);
        Self { typical, unit: smallest.max(FAINT * typical), faint: smallest < FAINT * typical }
    }
}
