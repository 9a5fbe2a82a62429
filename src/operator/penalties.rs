//! Rows that a penalty holds: a huge diagonal, as finite-element programs export fixed unknowns.
//!
//! A residual multiplies such an entry of x by 1e30, say, while the entry adds nothing to the energy.
//! So no projection can get it right to its own tiny size.

use super::pencil::Pencil;
use crate::Block;
use crate::dense::inverse_roots;
use crate::sparse::Source;

/// A penalty makes a diagonal at least this many times a typical row's,
const PENALTY: f64 = 1e4;
/// and leaves the row's couplings below this, once the diagonal is scaled to 1.
const DECOUPLED: f64 = 0.05;

/// A change of a unit vector that no test of orthogonality notices.
const NEGLIGIBLE: f64 = 1e-12;

impl Pencil<'_> {
    /// This rank's penalty rows. Collective.
    pub(crate) fn penalty_rows(&self) -> Vec<usize> {
        let Some((a, b)) = self.diagonals() else { return Vec::new() };
        let limit = PENALTY * self.scales.typical;
        let mut rows: Vec<usize> = (0..a.len()).filter(|&i| a[i] > limit * b[i]).collect();
        if let (true, Some(entries)) = (self.space.any(!rows.is_empty()), self.a.csr()) {
            let scale = entries.pattern.extend(inverse_roots(a), 1);
            let couplings = |i: usize| {
                entries.row(i).filter(|&(j, _)| j != i).map(|(j, value)| value.abs() * scale[j]).sum::<f64>()
            };
            rows.retain(|&i| couplings(i) * scale[i] < DECOUPLED);
        }
        rows
    }

    /// Solves (A − θⱼB) xⱼ = 0 in the penalty `rows`, wherever that leaves X orthonormal. Collective.
    pub(crate) fn relax_rows(&self, rows: &[usize], theta: &[f64], x: &mut Block) {
        let Some((a, b)) = self.diagonals() else { return };
        let mut images = [0, 1].map(|_| Block::zeros(rows.len(), x.cols()));
        for (side, image) in [&self.a, &self.b].into_iter().zip(&mut images) {
            if side.is_free() {
                return;
            }
            let ghosts = side.csr().map_or_else(Vec::new, |matrix| matrix.pattern.fetch(x.view()));
            for (at, &i) in rows.iter().enumerate() {
                match side.csr() {
                    Some(matrix) => matrix.product_rows(
                        i,
                        Source::new(x.view(), &ghosts),
                        image.view_mut().slice_rows(at..at + 1),
                    ),
                    None => image.row_mut(at).copy_from_slice(x.row(i)),
                }
            }
        }
        for (at, &i) in rows.iter().enumerate() {
            for (j, &value) in
                theta.iter().enumerate().filter(|(_, value)| PENALTY.sqrt() * value.abs() * b[i] < a[i])
            {
                let step = (images[0][(at, j)] - value * images[1][(at, j)]) / (a[i] - value * b[i]);
                if b[i].sqrt() * step.abs() <= NEGLIGIBLE {
                    x[(i, j)] -= step;
                }
            }
        }
    }
}
