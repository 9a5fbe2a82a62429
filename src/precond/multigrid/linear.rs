//! The first coarse level of quadratic elements: the linear elements on the same mesh.

use crate::Block;
use crate::graph::Midsides;
use crate::sparse::{Csr, ghost_list, local_col};

/// An unknown that is this much stiffer than its corner, in the root of their diagonals, is held by a penalty.
const HELD: f64 = 1e3;

pub(super) struct LinearLevel {
    pub(super) prolongator: Csr,
    /// This rank's rows that stay.
    kept: Vec<usize>,
}

impl LinearLevel {
    /// `field` is what a constant looks like in the unknowns, and zero in those that are coupled to nothing. Collective.
    pub(super) fn new(a: &Csr, midsides: &Midsides, size: usize, field: &[f64]) -> Self {
        let parents = &*midsides.parents;
        let kept: Vec<usize> = (0..a.rows()).filter(|i| midsides.is_kept(i / size)).collect();
        let coarse = a.space().with_rows(kept.len());
        let mut firsts = vec![0; parents.rows.local()];
        kept.iter().zip(coarse.range()).step_by(size).for_each(|(i, number)| firsts[i / size] = number);
        let (firsts, field) = (parents.extend(firsts, 1), parents.extend(field.to_vec(), size));
        let columns = |&node: &u32| firsts[node as usize]..firsts[node as usize] + size;
        let ghosts = ghost_list(&coarse.range(), parents.indices.iter().flat_map(columns));
        let prolongator = Csr::build(a.space(), &coarse, ghosts.clone(), |rows, out| {
            for i in rows {
                let (nodes, part) = (parents.row(i / size), i % size);
                for &node in nodes {
                    let ratio = field[i] / field[size * node as usize + part];
                    let weight = match nodes.len() {
                        1 => 1.0,
                        count if ratio.abs() < HELD => ratio / count as f64,
                        _ => 0.0,
                    };
                    out.push(
                        local_col(&coarse.range(), &ghosts, firsts[node as usize] + part).unwrap_or(0),
                        weight,
                    );
                }
                out.end_row();
            }
        });
        Self { prolongator, kept }
    }

    /// Smooth vectors, on the coarse level.
    pub(super) fn inject(&self, vectors: &Block) -> Block {
        Block::from_fn(self.kept.len(), vectors.cols(), |at, j| vectors[(self.kept[at], j)])
    }
}
