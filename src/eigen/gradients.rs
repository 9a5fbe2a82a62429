//! The gradients in the null space of Maxwell's equations, and the projection that removes them.

use crate::dense::Space;
use crate::graph::{Edges, FactorCost, components};
use crate::krylov::{Krylov, Stop, System};
use crate::operator::Pencil;
use crate::precond::{Factored, Hints, Multigrid};
use crate::sparse::Csr;
use crate::{Block, Inner, Result};
use std::cell::RefCell;

/// A gradient with less than this share of its edges' energy is null, to the digits of a file.
const NULL: f64 = 1e-6;
/// With less than this it is null to rounding.
const EXACTLY_NULL: f64 = 1e-13;
/// In a mesh, at least this share of the nodes is on no wall.
const LEAST_INSIDE: f64 = 0.02;
const PRECISELY: Stop = Stop::new(1e-13, 200);

/// Solves with GᵀBG.
enum Poisson {
    Factor(Factored),
    Multigrid(Csr, Box<Multigrid>, Box<Krylov>),
}

/// Independent columns G with A G = 0.
pub(crate) struct Gradients {
    basis: Csr,
    /// GᵀB.
    weighted: Csr,
    /// Gᵀ and BG, if a residual can have a part that only the rounding of A puts there.
    transposes: Option<(Csr, Csr)>,
    poisson: RefCell<Poisson>,
}

/// The gradients of some groups of nodes, and what A makes of them.
struct Energies {
    gradients: Csr,
    /// The group of each column, on any rank.
    groups: Vec<usize>,
    /// A G and GᵀA G.
    images: Csr,
    couplings: Csr,
    /// For each column on any rank, its energy and the sum of its edges' own.
    energies: Vec<[f64; 2]>,
}

impl Energies {
    fn new(a: &Csr, edges: Edges<'_>, group_of: &(dyn Fn(usize) -> Option<usize> + Sync)) -> Self {
        let (gradients, groups) = edges.gradients(a.space(), group_of);
        let (transposed, images) = (gradients.transpose(), a.product_with(&gradients));
        let (couplings, of_edges) =
            (transposed.product_with(&images), transposed.pattern.extend(a.diagonal(), 1));
        let own = couplings
            .diagonal()
            .into_iter()
            .enumerate()
            .map(|(j, energy)| [energy, transposed.row(j).map(|(edge, _)| of_edges[edge].abs()).sum()]);
        Self { energies: a.space().all_gather(own.collect()), gradients, groups, images, couplings }
    }

    fn share(&self, column: usize) -> f64 {
        self.energies[column][0].abs() / self.energies[column][1]
    }

    /// The two nodes of an edge that would make a node's gradient null if it were turned round.
    fn reversed_edge(&self, a: &Csr, edges: Edges<'_>) -> Option<[usize; 2]> {
        let (diagonal, column) = (a.diagonal(), |matrix: &Csr, j: usize| matrix.pattern.global_col(j as u32));
        let is_reversed = |&edge: &usize| {
            self.gradients
                .row(edge)
                .map(|(j, sign)| (column(&self.gradients, j), sign))
                .filter(|&(node, _)| self.share(node) > NULL)
                .any(|(node, sign)| {
                    let image = self
                        .images
                        .row(edge)
                        .find(|&(j, _)| column(&self.images, j) == node)
                        .map_or(0.0, |(_, value)| value);
                    let energy = self.energies[node][0];
                    (energy - 4.0 * sign * image + 4.0 * diagonal[edge]).abs() <= NULL * energy
                })
        };
        (0..a.rows()).find(is_reversed).map(|edge| edges.ends(edge))
    }

    /// For each node, its group: itself, or the first node of its wall.
    fn conductors(&self, space: &Space, nodes: usize) -> Vec<u32> {
        let (couplings, first) = (&self.couplings, self.couplings.space().offset());
        let pairs = (0..couplings.rows()).flat_map(|i| {
            couplings
                .row(i)
                .map(move |(j, value)| ([first + i, couplings.pattern.global_col(j as u32)], value))
        });
        let is_wall = |&([i, j], value): &([usize; 2], f64)| {
            self.share(i).min(self.share(j)) > NULL
                && value.abs() > NULL * self.energies[i][0].min(self.energies[j][0])
        };
        components(
            space,
            nodes,
            &mut pairs.filter(is_wall).map(|(pair, _)| pair.map(|column| self.groups[column])),
        )
    }
}

/// The columns of the user's gradient that A leaves null: those of nodes inside, and the sum over each wall. Collective.
fn null_gradients(a: &Csr, edges: Edges<'_>) -> Result<(Csr, bool)> {
    let (space, nodes, each) = (a.space(), edges.nodes(a.space()), Energies::new(a, edges, &Some));
    let inside = (0..each.groups.len()).filter(|&column| each.share(column) <= NULL).count();
    ensure!(
        inside as f64 >= LEAST_INSIDE * each.groups.len() as f64,
        InvalidOption,
        "the gradient does not fit A: A times it is zero for only {inside} of {} nodes, and should be for all but those on walls. \
         Its rows must have the order and the directions of A's edges, and A must be the curl-curl matrix alone",
        each.groups.len()
    );
    space.agree(each.reversed_edge(a, edges).map_or(Ok(()), |[tail, head]| {
        Err(error!(
            InvalidOption,
            "the gradient does not fit A: its edge from node {} to node {} has the other direction in A",
            tail + 1,
            head + 1
        ))
    }))?;
    let conductors = each.conductors(space, nodes);
    let mut is_inside = vec![false; nodes];
    each.groups.iter().enumerate().for_each(|(column, &node)| is_inside[node] = each.share(column) <= NULL);
    let walls = Energies::new(a, edges, &|node| (!is_inside[node]).then_some(conductors[node] as usize));
    let mut is_null = is_inside.clone();
    walls.groups.iter().enumerate().for_each(|(column, &wall)| is_null[wall] = walls.share(column) <= NULL);
    // A function that is constant on a whole body has no gradient. So each body loses one column, a wall's if it has one.
    let bodies = components(space, nodes, &mut (0..space.local()).map(|edge| edges.ends(edge)));
    let mut grounds = Vec::from_iter(0..nodes);
    let mut of_walls = walls.groups.clone();
    of_walls.sort_by_key(|&wall| !is_null[wall]);
    of_walls.into_iter().for_each(|wall| grounds[bodies[wall] as usize] = wall);
    let group_of = |node: usize| {
        Some(conductors[node] as usize)
            .filter(|&group| is_null[group] && group != grounds[bodies[node] as usize])
    };
    let is_exact = (0..each.groups.len()).all(|column| !(EXACTLY_NULL..=NULL).contains(&each.share(column)));
    Ok((edges.gradients(space, &group_of).0, is_exact))
}

impl Gradients {
    /// Collective.
    pub(super) fn new(pencil: &Pencil<'_>, edges: Edges<'_>) -> Result<Self> {
        let Some((a, b)) = pencil.matrices() else {
            return Err(error!(Unsupported, "a gradient needs the entries of A and B"));
        };
        let (basis, is_exact) = null_gradients(&a, edges)?;
        let (transposed, images) = (basis.transpose(), b.product_with(&basis));
        let (laplacian, weighted) = (transposed.product_with(&images), images.transpose());
        // Solving by CG takes a dozen cycles, so a factor may cost more than one for a cycle's own level.
        let FactorCost { flops, entries } = Factored::affordable_beside(&a);
        let poisson =
            match Factored::exact(&laplacian, FactorCost { flops: 4.0 * flops, entries: 4.0 * entries }) {
                Some(factor) => Poisson::Factor(factor),
                None => {
                    let diagonal = Csr::from_diagonal(laplacian.space(), laplacian.diagonal());
                    let cycle = Multigrid::new(
                        &(laplacian.clone(), diagonal),
                        0.0,
                        1.0,
                        &Hints { node_size: Some(1), ..Hints::default() },
                    )?;
                    Poisson::Multigrid(laplacian, Box::new(cycle), Box::new(Krylov::new(Inner::Cg)))
                }
            };
        Ok(Self {
            basis,
            weighted,
            transposes: (!is_exact).then_some((transposed, images)),
            poisson: RefCell::new(poisson),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.basis.pattern.cols.global()
    }

    /// z ← z − `right` (GᵀBG)⁻¹ `left` z.
    fn remove(&self, left: &Csr, right: &Csr, z: &mut Block) {
        if z.cols() == 0 {
            return;
        }
        let mut potentials = left.times(z);
        potentials.scale(-1.0);
        match &mut *self.poisson.borrow_mut() {
            Poisson::Factor(factor) => factor.solve(&mut potentials),
            Poisson::Multigrid(laplacian, cycle, krylov) => {
                let space = laplacian.space();
                let apply = &mut |x: &Block, image: &mut Block| {
                    *image = laplacian.times(x);
                    Ok(space.column_dots(x, image))
                };
                let precondition = &mut |residual: &mut Block, out: &mut Block| {
                    out.assign(residual.view());
                    cycle.apply(&vec![0.0; out.cols()], out);
                    Ok(())
                };
                // Neither closure can fail.
                let _ = krylov.solve(
                    System { space, coupled: false, apply, precondition },
                    &mut potentials,
                    PRECISELY,
                );
            }
        }
        right.add_product(potentials.view(), z.view_mut());
    }

    /// Makes `z` B-orthogonal to them. Collective.
    pub(super) fn project(&self, z: &mut Block) {
        self.remove(&self.weighted, &self.basis, z);
    }

    /// Whether the residual of a vector that is B-orthogonal to them needs a projection too.
    pub(super) fn shows_in_residuals(&self) -> bool {
        self.transposes.is_some()
    }

    pub(super) fn project_residual(&self, r: &mut Block) {
        if let Some((transposed, images)) = &self.transposes {
            self.remove(transposed, images, r);
        }
    }
}
