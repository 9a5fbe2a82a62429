//! B on coarse levels. They hold smooth vectors, on which a diagonal mostly weighs the same.

use crate::Block;
use crate::dense::inverse_root;
use crate::sparse::Csr;

/// A diagonal stands in for a matrix if it overrates no near-null vector by more than this.
const EXCESS: f64 = 1.03;

/// A diagonal that bounds `b` from above, if it is as good as `b` on the `near_null` vectors, and so on
/// whatever a coarse level holds. Collective.
pub(super) fn lumped(b: &Csr, diagonal: &[f64], near_null: &Block) -> Option<Vec<f64>> {
    let scale = b.pattern.extend(b.per_row(|i| inverse_root(diagonal[i])), 1);
    let masses = b
        .per_row(|i| diagonal[i] * scale[i] * b.row(i).map(|(j, value)| value.abs() * scale[j]).sum::<f64>());
    let (space, mut image) = (b.space(), b.times(near_null));
    let exact = space.column_dots(near_null, &image);
    image.assign(near_null.view());
    image.scale_rows(&masses);
    let bounds = space.column_dots(near_null, &image);
    bounds.iter().zip(exact).all(|(&bound, exact)| bound <= EXCESS * exact).then_some(masses)
}

/// The same for Pᵀ diag(`masses`) P and one coarse near-null `vector`, without forming that product. The
/// bound is Gershgorin's, with the vector's entries as weights. Collective.
pub(super) fn lumped_product(
    masses: &[f64],
    (p, transpose): &(Csr, Csr),
    vector: Vec<f64>,
) -> Option<Vec<f64>> {
    let vector = p.pattern.extend(vector, 1);
    let terms = |i: usize| p.row(i).map(|(j, value)| value * vector[j]);
    let sizes = p.per_row(|i| terms(i).map(f64::abs).sum::<f64>());
    let excess = p.per_row(|i| masses[i] * (sizes[i].powi(2) - EXCESS * terms(i).sum::<f64>().powi(2)));
    if p.space().total(excess.iter().sum()) > 0.0 {
        return None;
    }
    let weights = transpose.pattern.extend(p.per_row(|i| masses[i] * sizes[i]), 1);
    Some(transpose.per_row(|j| {
        let sum: f64 = transpose.row(j).map(|(i, value)| value.abs() * weights[i]).sum();
        if vector[j] == 0.0 { 0.0 } else { sum / vector[j].abs() }
    }))
}

/// So that one pass can serve both. Triples take a pass for each in any case. Collective.
pub(super) fn on_one_pattern((a, mut b): (Csr, Csr)) -> (Csr, Csr) {
    b.adopt_pattern_of(&a);
    if a.shares_pattern(&b) || a.pattern.triples {
        return (a, b);
    }
    let joint = a.merge(&b, |a| [a, 0.0], |b| [0.0, b]);
    (joint.map(|_, _, [a, _]| a), joint.map(|_, _, [_, b]| b))
}
