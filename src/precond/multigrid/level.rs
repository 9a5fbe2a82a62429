//! One level in `f64`, and the ways to the next.

use super::auxiliary::NodalLevel;
use super::coarsest::NULL_ENERGY;
use super::linear::LinearLevel;
use super::mass::{lumped, lumped_product, on_one_pattern};
use super::near_null::{self, Hints};
use super::strength::Couplings;
use super::{aggregate, prolong};
use crate::dense::inverse_root;
use crate::graph::{Edges, Midsides};
use crate::krylov::{End, Ends, lanczos_ends};
use crate::sparse::{Csr, Product};
use crate::{Block, Result};

/// A level of at most this many rows is diagonalized.
pub(super) const COARSEST_ROWS: usize = 400;
/// Coarsening has stalled if a level keeps more than this share of the rows.
const STALLED: f64 = 0.9;
/// The strength threshold on the user's matrix: above the 1/4 that the corners of a stretched
/// bilinear element reach, and below the 1/2 of a trilinear cube's.
const FINE_THRESHOLD: f64 = 0.3;
/// Coarse stencils decay smoothly, and aggregates would be too small with the same threshold.
const COARSE_THRESHOLD: f64 = 0.18;
/// Between nodes with several unknowns, on every level.
const NODE_THRESHOLD: f64 = 0.1;
/// On meshes, A P has about as many entries as A. Past this ratio the graph is a small world,
/// where only the unsmoothed prolongator keeps coarse levels sparse.
const MAX_FILL: f64 = 3.0;
const RADIUS_STEPS: usize = 10;
/// Lanczos approaches the spectral radius from below.
const RADIUS_MARGIN: f64 = 1.06;

/// A row without couplings, which is solved exactly.
#[derive(Clone, Copy)]
pub(super) struct LoneRow {
    pub(super) index: usize,
    /// aᵢᵢ and bᵢᵢ.
    pub(super) mode: [f64; 2],
}

/// The scaled pencil on one level.
pub(super) struct Level {
    pub(super) a: Csr,
    /// `None` if it is diagonal. It is on `a`'s pattern, unless that has triples.
    pub(super) b: Option<Csr>,
    /// |aᵢᵢ| and bᵢᵢ.
    pub(super) diagonals: [Vec<f64>; 2],
    /// The spectral radii of the two Jacobi-scaled matrices.
    pub(super) radii: [f64; 2],
    pub(super) lone: Vec<LoneRow>,
    /// The prolongator from the next level, and its transpose.
    pub(super) transfers: Option<(Csr, Csr)>,
}

/// Gershgorin's bound on the spectrum of the Jacobi-scaled matrix.
fn row_sum_bound(matrix: &Csr, scale: &[f64]) -> f64 {
    matrix
        .space()
        .largest(
            matrix
                .per_row(|i| scale[i] * matrix.row(i).map(|(j, value)| value.abs() * scale[j]).sum::<f64>()),
        )
        .max(1.0)
}

/// Those of the two matrices, each scaled by its own diagonal.
fn spectral_radii(a: &Csr, b: Option<&Csr>, diagonals: &[Vec<f64>; 2]) -> Result<[f64; 2]> {
    let jacobi = |side: usize| a.pattern.extend(a.per_row(|i| inverse_root(diagonals[side][i])), 1);
    let scale = jacobi(0);
    let bound = row_sum_bound(a, &scale);
    let (mut scaled, unit) =
        (Block::default(), !a.space().any(scale.iter().any(|scale| (scale - 1.0).abs() > 1e-12)));
    let mut apply = |x: &Block, y: &mut Block| {
        if unit {
            a.set_product(x.view(), y.view_mut());
            return Ok(());
        }
        scaled.assign(x.view());
        scaled.scale_rows(&scale);
        a.set_product(scaled.view(), y.view_mut());
        y.scale_rows(&scale);
        Ok(())
    };
    let is_near = |top: End| RADIUS_MARGIN * top.value > 0.95 * bound;
    let Ends { top, .. } =
        lanczos_ends(a.space(), (RADIUS_STEPS, 0), &mut apply, Some(&mut |_, [_, top]| is_near(top)))?;
    let radius = if is_near(top) { bound } else { (RADIUS_MARGIN * top.value).max(1.0) };
    Ok([radius, b.map_or(1.0, |b| row_sum_bound(b, &jacobi(1)))])
}

impl Level {
    pub(super) fn new((a, b): &(Csr, Csr), known: Option<[f64; 2]>) -> Result<Self> {
        let (a, signed) = (a.clone(), [a.diagonal(), b.diagonal()]);
        let b = (!b.is_diagonal()).then(|| b.clone());
        let diagonals = signed.each_ref().map(|diagonal| a.per_row(|i| diagonal[i].abs()));
        let radii = known.map_or_else(|| spectral_radii(&a, b.as_ref(), &diagonals), Ok)?;
        let is_lone = |&i: &usize| {
            [Some(&a), b.as_ref()]
                .into_iter()
                .flatten()
                .all(|side| side.row(i).all(|(j, entry)| j == i || entry == 0.0))
        };
        let lone = (0..a.rows())
            .filter(is_lone)
            .map(|index| LoneRow { index, mode: [signed[0][index], signed[1][index]] })
            .collect();
        Ok(Self { a, b, diagonals, radii, lone, transfers: None })
    }

    /// Finds the transfers, and returns the next pencil and its near-null vectors.
    pub(super) fn coarsen(
        &mut self,
        near_null: &Block,
        size: usize,
        finest: bool,
    ) -> Option<((Csr, Csr), Block)> {
        let (a, diagonal, space) = (&self.a, &self.diagonals[0], self.a.space());
        let threshold = if size > 1 {
            NODE_THRESHOLD
        } else if finest {
            FINE_THRESHOLD
        } else {
            COARSE_THRESHOLD
        };
        let couplings = Couplings::new(a, diagonal, near_null, size, threshold);
        let (aggregates, coarse) = aggregate::aggregate(&couplings);
        if coarse.global() == 0 || (coarse.global() * size) as f64 > STALLED * space.global() as f64 {
            return None;
        }
        let (tentative, vectors) = prolong::tentative(space, near_null, &aggregates, &coarse, size);
        let damping = prolong::damping(self.radii[0], &tentative, !finest && size == 1);
        let mut prolongator = prolong::smoothed(a, diagonal, damping, &couplings, near_null, &tentative);
        drop(couplings);
        let mut half = Product::of(a, &prolongator);
        let widening = near_null.cols().div_ceil(size) as f64;
        if space.total(half.stored() as f64 - MAX_FILL * widening * a.stored() as f64) > 0.0 {
            prolongator = tentative;
            half = Product::of(a, &prolongator);
        }
        let restrictor = prolongator.transpose();
        let stiffness = half.after(&restrictor).into_matrix();
        let transfers = (prolongator, restrictor);
        let next = self.coarse_pencil(stiffness, &transfers, near_null, &vectors);
        self.transfers = Some(transfers);
        Some((isolate_null_rows(next), vectors))
    }

    /// The same for quadratic elements, where `mass` is the user's B and `unit` its factor. `None` if they are not.
    pub(super) fn linearize(
        &mut self,
        (mass, unit): (&Csr, f64),
        scale: &[f64],
        size: usize,
        hints: &Hints<'_>,
    ) -> Option<((Csr, Csr), LinearLevel)> {
        let a = &self.a;
        let mut field = near_null::constant(a, &near_null::of_user(scale, hints), &self.diagonals[1], size);
        self.lone.iter().for_each(|row| field[row.index] = 0.0);
        // A support may hold some of a node's unknowns.
        let free =
            |node: &[f64]| node.iter().copied().filter(|&root| root > 0.0).fold(f64::INFINITY, f64::min);
        let midsides = Midsides::find(a, mass, size, field.chunks(size).map(free).collect())?;
        let linear = LinearLevel::new(a, &midsides, size, &field);
        let (prolongator, restrictor) = (linear.prolongator.clone(), linear.prolongator.transpose());
        let unscaled = prolongator.map(|i, _, weight| unit.sqrt() * scale[i] * weight);
        let next = (
            restrictor.product_with(&a.product_with(&prolongator)),
            unscaled.transpose().product_with(&mass.product_with(&unscaled)),
        );
        self.transfers = Some((prolongator, restrictor));
        Some((on_one_pattern(next), linear))
    }

    /// The same for edge elements, with the next level's constant.
    pub(super) fn interpolate_nodes(
        &mut self,
        pencil: &(Csr, Csr),
        scale: &[f64],
        edges: Edges<'_>,
    ) -> ((Csr, Csr), Block) {
        let mut is_free = vec![true; self.a.rows()];
        self.lone.iter().for_each(|row| is_free[row.index] = false);
        let NodalLevel { prolongator, pencil, constant } = NodalLevel::new(pencil, scale, edges, &is_free);
        self.transfers = Some((prolongator.clone(), prolongator.transpose()));
        (on_one_pattern(pencil), constant)
    }

    /// Joins the next level's B to its A. `vectors` are the `near_null` ones on that level.
    fn coarse_pencil(
        &self,
        a: Csr,
        transfers: &(Csr, Csr),
        near_null: &Block,
        vectors: &Block,
    ) -> (Csr, Csr) {
        let ((prolongator, restrictor), diagonal) = (transfers, &self.diagonals[1]);
        let masses = match &self.b {
            None => diagonal,
            Some(b) => &match lumped(b, diagonal, near_null) {
                Some(masses) => masses,
                None => return on_one_pattern((a, restrictor.product_with(&b.product_with(prolongator)))),
            },
        };
        // The coarsest level's modes start the iteration, and need their true masses.
        if vectors.cols() == 1
            && a.space().global() > COARSEST_ROWS
            && let Some(masses) = lumped_product(masses, transfers, vectors.column(0))
        {
            let b = Csr::from_diagonal(a.space(), masses);
            return (a, b);
        }
        on_one_pattern((a, restrictor.product_with(&prolongator.map(|i, _, value| masses[i] * value))))
    }
}

/// Cuts off the rows of free bodies that have shrunk to one node: all they hold of A is rounding.
fn isolate_null_rows((a, b): (Csr, Csr)) -> (Csr, Csr) {
    let null: Vec<u8> = a.diagonal().iter().map(|a| u8::from(a.abs() <= NULL_ENERGY)).collect();
    if !a.space().any(null.contains(&1)) {
        return (a, b);
    }
    let cut = |matrix: &Csr, keep_diagonal: bool| {
        let null = matrix.pattern.extend(null.clone(), 1);
        matrix
            .map(|i, j, value| if null[i] | null[j] == 0 || (keep_diagonal && i == j) { value } else { 0.0 })
    };
    (cut(&a, false), cut(&b, true))
}
