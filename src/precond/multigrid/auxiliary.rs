//! The first coarse level of edge elements: each component of a vector field on the nodes (Hiptmair and Xu, 2007).
//!
//! The solver keeps its vectors free of gradients, so the cycle needs no correction among those.

use crate::Block;
use crate::dense::inverse_root;
use crate::graph::Edges;
use crate::sparse::Csr;

/// The components are corrected independently, and so overlap. Together they overshoot by about this factor.
const OVERLAP: f64 = 1.6;
/// A component with less than this share of its edges' energy is a gradient.
const NO_ENERGY: f64 = 1e-10;

type Components = [f64; 3];

pub(super) struct NodalLevel {
    pub(super) prolongator: Csr,
    pub(super) pencil: (Csr, Csr),
    /// A constant field, in the level's scaled unknowns.
    pub(super) constant: Block,
}

/// One matrix for all components. It has a column for each, and a row too if it is `square`. Collective.
fn interleaved(matrix: &Csr<Components>, square: bool) -> Csr {
    let tripled = |space: &crate::dense::Space| {
        space.with_starts(space.starts().iter().map(|start| 3 * start).collect())
    };
    let (pattern, rows) =
        (&matrix.pattern, if square { tripled(matrix.space()) } else { matrix.space().clone() });
    let ghosts = pattern.ghosts.iter().flat_map(|ghost| 3 * ghost..3 * ghost + 3).collect();
    Csr::build(&rows, &tripled(&pattern.cols), ghosts, |range, out| {
        for i in range {
            let (row, axes) = if square { (i / 3, i % 3..i % 3 + 1) } else { (i, 0..3) };
            for (node, entries) in matrix.row(row) {
                let kept = axes.clone().filter(|&axis| entries[axis] != 0.0 || (square && node == row));
                kept.for_each(|axis| out.push((3 * node + axis) as u32, entries[axis]));
            }
            out.end_row();
        }
    })
}

impl NodalLevel {
    /// The pencil is the user's, with its rows and columns multiplied by `scale`. `is_free` is false for an edge that is
    /// coupled to nothing. Collective.
    pub(super) fn new((a, b): &(Csr, Csr), scale: &[f64], edges: Edges<'_>, is_free: &[bool]) -> Self {
        let (incidence, _) = edges.gradients(a.space(), &Some);
        // An edge's unknown is the integral of the field along it.
        let interpolation: Csr<Components> = incidence.map(|edge, _, _| {
            let weight = f64::from(is_free[edge]) * 0.5 / scale[edge];
            std::array::from_fn(|axis| weight * edges.vector(edge).get(axis).unwrap_or(&0.0))
        });
        let transposed = interpolation.transpose();
        let [a, b] = [a, b].map(|side| {
            let half = side
                .multiply(&interpolation, |entry, weights: Components| weights.map(|weight| entry * weight));
            transposed.multiply(&half, |left, right: Components| -> Components {
                std::array::from_fn(|axis| left[axis] * right[axis])
            })
        });
        let energies = a.diagonal();
        let own = transposed.per_row(|node| -> Components {
            std::array::from_fn(|axis| {
                let of_edges: f64 = transposed.row(node).map(|(_, weights)| weights[axis].powi(2)).sum();
                if energies[node][axis] > NO_ENERGY * of_edges {
                    inverse_root(energies[node][axis])
                } else {
                    0.0
                }
            })
        });
        let scaled = |matrix: &Csr<Components>, square: bool| {
            let scales = matrix.pattern.extend(own.clone(), 1);
            let left = |i: usize, axis: usize| if square { scales[i][axis] } else { OVERLAP.sqrt().recip() };
            interleaved(
                &matrix.map(|i, j, entries| {
                    std::array::from_fn(|axis| left(i, axis) * entries[axis] * scales[j][axis])
                }),
                square,
            )
        };
        let constant = Block::from_fn(3 * own.len(), 1, |i, _| {
            if own[i / 3][i % 3] > 0.0 { own[i / 3][i % 3].recip() } else { 0.0 }
        });
        Self {
            prolongator: scaled(&interpolation, false),
            pencil: (scaled(&a, true), scaled(&b, true)),
            constant,
        }
    }
}
