//! The prolongator: near-null vectors cut to the aggregates, then smoothed.

use super::aggregate::FREE;
use super::strength::Couplings;
use crate::Block;
use crate::dense::{Small, Space, for_tasks, inverse_root};
use crate::sparse::{Csr, ghost_list, local_col};

/// On an aggregate, a near-null vector that keeps less of its squared norm against the earlier
/// ones adds no unknown.
const DEPENDENT: f64 = 1e-8;
/// The Jacobi step times the spectral radius: a little above the classical 4/3, since the radius
/// is an upper bound, and that of the unfiltered matrix.
const DAMPING: f64 = 1.5;
/// Scalar coarse levels with aggregates of over so many rows, as in three dimensions, take a longer step: little of such
/// an aggregate lies at the top of the spectrum.
const WIDE_AGGREGATE: usize = 12;
const LONGER_STEP: f64 = 1.15;
/// A row this many times longer than the mean is a hub: smoothing it would fill the coarse level.
const HUB_RATIO: f64 = 10.0;

/// The matrix that has a 1 where a row is in an aggregate.
fn membership(space: &Space, aggregates: &[usize], coarse: &Space, size: usize) -> Csr {
    let own = coarse.range();
    let ghosts = ghost_list(&own, aggregates.iter().copied().filter(|&id| id != FREE));
    Csr::build(space, coarse, ghosts.clone(), |rows, out| {
        for id in rows.map(|i| aggregates[i / size]) {
            if let Some(col) = local_col(&own, &ghosts, id) {
                out.push(col, 1.0);
            }
            out.end_row();
        }
    })
}

/// T with orthonormal columns, and coarse vectors V with T V = `near_null`. An aggregate has one
/// column for each vector; that of a dependent vector is empty. Collective.
pub(super) fn tentative(
    space: &Space,
    near_null: &Block,
    aggregates: &[usize],
    coarse: &Space,
    size: usize,
) -> (Csr, Block) {
    let count = near_null.cols();
    let members = membership(space, aggregates, coarse, size);
    let mut outer = Block::zeros(space.local(), count * count);
    outer.update_rows(|i, row| {
        let v = near_null.row(i);
        row.chunks_mut(count)
            .zip(v)
            .for_each(|(row, a)| row.iter_mut().zip(v).for_each(|(out, b)| *out = a * b));
    });
    let grams = members.transpose().times(&outer);
    drop(outer);
    // Row by row: each aggregate's Gram matrix, its orthonormalizing transform, and V's rows.
    let mut transforms = grams.clone();
    transforms.update_rows(|_, gram| match gram {
        [single] => *single = inverse_root(*single),
        _ => gram.copy_from_slice(Small::copied(count, count, gram).gram_schmidt(DEPENDENT).as_slice()),
    });
    let mut vectors = Block::zeros(coarse.local() * count, count);
    for_tasks(vectors.view_mut(), |rows, mut out| {
        for (at, row) in rows.enumerate() {
            let (transform, gram) = (transforms.row(row / count), grams.row(row / count));
            for (j, value) in out.row_mut(at).iter_mut().enumerate() {
                *value = (0..count).map(|k| transform[k * count + row % count] * gram[k * count + j]).sum();
            }
        }
    });
    let transforms = members.pattern.extend(transforms.as_slice().to_vec(), count * count);
    let unknowns = coarse.with_starts(coarse.starts().iter().map(|start| start * count).collect());
    let ghosts = members.pattern.ghosts.iter().flat_map(|ghost| ghost * count..(ghost + 1) * count).collect();
    let tentative = Csr::build(space, &unknowns, ghosts, |rows, out| {
        for i in rows {
            for (id, j) in members.row(i).flat_map(|(id, _)| (0..count).map(move |j| (id, j))) {
                let transform = &transforms[id * count * count..];
                let value: f64 =
                    near_null.row(i).iter().enumerate().map(|(k, v)| v * transform[k * count + j]).sum();
                // Nodes of three rows stay dense.
                if value != 0.0 || size.is_multiple_of(3) {
                    out.push((id * count + j) as u32, value);
                }
            }
            out.end_row();
        }
    });
    (tentative, vectors)
}

/// The length of the smoothing step, where the Jacobi-scaled matrix has this spectral `radius`.
pub(super) fn damping(radius: f64, tentative: &Csr, scalar_coarse: bool) -> f64 {
    let wide = scalar_coarse && tentative.space().global() > WIDE_AGGREGATE * tentative.pattern.cols.global();
    DAMPING * if wide { LONGER_STEP } else { 1.0 } / radius
}

/// One damped Jacobi step on `tentative`.
///
/// With a single near-null vector, weak couplings are moved to the diagonal in a way that keeps
/// the row's product with that vector. Otherwise stretched meshes would fill the coarse levels.
pub(super) fn smoothed(
    a: &Csr,
    diagonal: &[f64],
    damping: f64,
    couplings: &Couplings,
    near_null: &Block,
    tentative: &Csr,
) -> Csr {
    let space = a.space();
    let hub = HUB_RATIO * space.total(a.stored() as f64) / space.global() as f64;
    let filtered = near_null.cols() == 1 && couplings.graph.shares_pattern(a);
    let weight = |i: usize| {
        if diagonal[i] > 0.0 && a.pattern.span(i).len() as f64 <= hub { damping / diagonal[i] } else { 0.0 }
    };
    let is_odd = |i: usize| a.pattern.span(i).len() as f64 > hub || !a.pattern.row(i).contains(&(i as u32));
    if a.pattern.triples && !filtered && !space.any((0..a.rows()).any(is_odd)) {
        // The product on A's own pattern keeps the triples, and has an entry wherever `tentative` has one.
        let (image, weights) = (a.product_with(tentative), a.per_row(weight));
        return image.map(|i, j, value| {
            let col = image.pattern.global_col(j as u32);
            let own = tentative.row(i).find(|&(j, _)| tentative.pattern.global_col(j as u32) == col);
            own.map_or(0.0, |(_, own)| own) - weights[i] * value
        });
    }
    let v = a.pattern.extend(near_null.column(0), 1);
    a.combine(tentative, |i, rows, sum| {
        let (weight, mut centre, mut lumped) = (weight(i), 1.0, 0.0);
        if weight > 0.0 {
            for (at, (j, value)) in a.pattern.span(i).zip(a.row(i)) {
                if j == i {
                    centre -= weight * value;
                } else if filtered && !couplings.matters_to(i, j, couplings.graph.values[at]) {
                    lumped += value * v[j];
                } else if value != 0.0 {
                    rows.add(j, |entry| -weight * value * entry, sum);
                }
            }
            if v[i] != 0.0 {
                centre -= weight * (lumped / v[i]).clamp(-diagonal[i], diagonal[i]);
            }
        }
        rows.add(i, |entry| centre * entry, sum);
    })
}
