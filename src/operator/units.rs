//! A change of the unknowns' units that gives every row about the same mass.
//!
//! Residuals are sums over rows. If the masses span many decades, the heavy rows hide the errors in the light ones, and
//! their rounding keeps a light mode from converging.

use super::pencil::Pencil;
use super::side::Side;
use crate::sparse::Csr;

/// Masses within this ratio are left as they are. Graded meshes and the rotations of plates mostly stay under it.
const EVEN: f64 = 1e8;

/// Scaling by it rounds nothing.
fn power_of_two(factor: f64) -> f64 {
    if factor.is_normal() { factor.log2().round().exp2() } else { 1.0 }
}

impl Pencil<'_> {
    /// Whether the entries are known, and the masses span many decades. Collective.
    pub(crate) fn has_uneven_units(&self) -> bool {
        let masses = self.b.diagonal.as_ref().filter(|_| self.a.csr().and(self.b.csr()).is_some());
        masses.is_some_and(|masses| self.space.largest(masses.iter().copied()) > EVEN * self.lightest_mass())
    }

    /// The pencil (D A D, D B D), and the diagonal of D. `None` unless the entries are known. Collective.
    pub(crate) fn equilibrated(&self) -> Option<(Self, Vec<f64>)> {
        let (a, b, (stiffness, mass)) = (self.a.csr()?, self.b.csr()?, self.diagonals()?);
        let typical = self.scales.typical;
        let weight = |i: usize| if mass[i] > 0.0 { mass[i] } else { stiffness[i].max(0.0) / typical };
        let own = a.pattern.extend(a.per_row(|i| crate::dense::inverse_root(weight(i))), 1);
        // A multiplier has only its couplings to go by.
        let coupled =
            |i: usize| typical / a.row(i).fold(0.0, |most, (j, value)| (value * own[j]).abs().max(most));
        let units = a.per_row(|i| power_of_two(if own[i] > 0.0 { own[i] } else { coupled(i) }));
        let scaled = |matrix: &Csr, name| {
            let units = matrix.pattern.extend(units.clone(), 1);
            Side::sparse(matrix.map(|i, j, value| value * units[i] * units[j]), name)
        };
        let mut pencil = self.with_sides(scaled(a, self.a.name), scaled(b, self.b.name));
        pencil.measure_scales();
        Some((pencil, units))
    }
}
