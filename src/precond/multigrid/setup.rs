//! Builds the levels, in `f64`.

use super::auxiliary::NodalLevel;
use super::coarsest::{Coarsest, NULL_ENERGY};
use super::factored::Factored;
use super::linear::LinearLevel;
use super::mass::{lumped, lumped_product, on_one_pattern};
use super::near_null::{self, Hints};
use super::strength::Couplings;
use super::{aggregate, prolong};
use crate::dense::inverse_root;
use crate::graph::{Edges, Midsides, detect_node_size};
use crate::krylov::{End, Ends, lanczos_ends};
use crate::sparse::{Csr, Product};
use crate::{Block, Result};

/// A level of at most this many rows is diagonalized.
const COARSEST_ROWS: usize = 400;
const MAX_LEVELS: usize = 24;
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

/// What the first coarse level is made of.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FirstLevel {
    Aggregates,
    /// The linear elements within quadratic ones.
    Linear,
    /// The nodes of edge elements.
    Nodal,
}

pub(super) struct Hierarchy {
    pub(super) levels: Vec<Level>,
    /// Absent if coarsening ended on a level that the smoother handles alone.
    pub(super) coarsest: Option<Coarsest>,
    /// The levels hold S (A + shift·B) S and unit · S B S, where S is this diagonal.
    pub(super) scale: Vec<f64>,
    pub(super) unit: f64,
    pub(super) node_size: usize,
    pub(super) can_learn: bool,
    pub(super) first: FirstLevel,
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
        lanczos_ends(a.space(), (RADIUS_STEPS, 0), &mut apply, &mut |_, [_, top]| is_near(top))?;
    let radius = if is_near(top) { bound } else { (RADIUS_MARGIN * top.value).max(1.0) };
    Ok([radius, b.map_or(1.0, |b| row_sum_bound(b, &jacobi(1)))])
}

impl Level {
    fn new((a, b): &(Csr, Csr), known: Option<[f64; 2]>) -> Result<Self> {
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
    fn coarsen(&mut self, near_null: &Block, size: usize, finest: bool) -> Option<((Csr, Csr), Block)> {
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

    /// The same for quadratic elements. `None` if they are not.
    fn linearize(
        &mut self,
        b: &Csr,
        scale: &[f64],
        size: usize,
        hints: &Hints<'_>,
    ) -> Option<((Csr, Csr), LinearLevel)> {
        let (a, mut field) = (&self.a, Vec::new());
        let midsides = Midsides::find(a, b, size, || {
            field = near_null::constant(a, &near_null::of_user(scale, hints), &self.diagonals[1], size);
            self.lone.iter().for_each(|row| field[row.index] = 0.0);
            // A support may hold some of a node's unknowns.
            let free =
                |node: &[f64]| node.iter().copied().filter(|&root| root > 0.0).fold(f64::INFINITY, f64::min);
            field.chunks(size).map(free).collect()
        })?;
        let linear = LinearLevel::new(a, &midsides, size, &field);
        let (prolongator, restrictor) = (linear.prolongator.clone(), linear.prolongator.transpose());
        let [a, b] = [a, b].map(|side| restrictor.product_with(&side.product_with(&prolongator)));
        self.transfers = Some((prolongator, restrictor));
        Some((on_one_pattern((a, b)), linear))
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

impl Hierarchy {
    pub(super) fn new((a, b): &(Csr, Csr), shift: f64, unit: f64, hints: &Hints<'_>) -> Result<Self> {
        let space = a.space();
        let (diagonal, mass, diagonal_mass) = (a.diagonal(), b.diagonal(), b.is_diagonal());
        let scale = a.per_row(|i| {
            let sizes = [(diagonal[i] + shift * mass[i]).abs(), unit * mass[i], 1.0];
            inverse_root(sizes.into_iter().find(|&size| size > 0.0).unwrap_or(1.0))
        });
        // A diagonal B shifts A where it lies, if A has all of its diagonal.
        let in_place = shift == 0.0 || (diagonal_mass && !space.any(diagonal.contains(&0.0)));
        let scaled = |matrix: &Csr, factor: f64, shift: f64| {
            let scales = matrix.pattern.extend(scale.clone(), 1);
            matrix.map(|i, j, value| {
                (factor * value + if i == j { shift * mass[i] } else { 0.0 }) * (scales[i] * scales[j])
            })
        };
        let stiffness = if in_place { scaled(a, 1.0, shift) } else { scaled(&a.plus(shift, b), 1.0, 0.0) };
        let mut pencil = (stiffness, scaled(b, unit, 0.0));
        if !diagonal_mass {
            pencil = on_one_pattern(pencil);
        }
        let node_size = hints.check(space)?.unwrap_or_else(|| detect_node_size(a));
        let (mut levels, mut coarsest) = (Vec::<Level>::new(), None);
        let (mut vectors, mut size, mut linear, mut first) = (None, node_size, None, FirstLevel::Aggregates);
        let allowed = Factored::affordable_beside(a);
        while levels.len() < MAX_LEVELS {
            if pencil.0.space().global() <= COARSEST_ROWS {
                coarsest = Some(Coarsest::new(&pencil)?);
                break;
            }
            let may_factor = linear.is_some() && !hints.all_shifts;
            if let Some(factor) = may_factor.then(|| Factored::new(&pencil.0, allowed)).flatten() {
                coarsest = Some(Coarsest::factored(&pencil, factor)?);
                break;
            }
            let finest = levels.is_empty();
            let mut level = Level::new(&pencil, hints.radii.filter(|_| finest))?;
            if let Some(edges) = hints.edges.filter(|_| finest) {
                let mut is_free = vec![true; level.a.rows()];
                level.lone.iter().for_each(|row| is_free[row.index] = false);
                let nodal = NodalLevel::new(&pencil, &scale, Edges(edges), &is_free);
                level.transfers = Some((nodal.prolongator.clone(), nodal.prolongator.transpose()));
                (pencil, vectors, first) =
                    (on_one_pattern(nodal.pencil), Some(nodal.constant), FirstLevel::Nodal);
                levels.push(level);
                continue;
            }
            if finest && let Some((next, found)) = level.linearize(&pencil.1, &scale, size, hints) {
                (pencil, linear, first) = (next, Some(found), FirstLevel::Linear);
                levels.push(level);
                continue;
            }
            let near_null = vectors.get_or_insert_with(|| {
                let Level { a, diagonals, radii, .. } = levels.first().unwrap_or(&level);
                let vectors = near_null::vectors(a, &scale, &diagonals[1], size, radii[0], hints);
                linear.as_ref().map(|linear| linear.inject(&vectors)).unwrap_or(vectors)
            });
            let next =
                level.coarsen(near_null, size, levels.len() == usize::from(first != FirstLevel::Aggregates));
            levels.push(level);
            let Some(next) = next else { break };
            (pencil, *near_null) = next;
            size = near_null.cols();
        }
        if coarsest.as_ref().is_some_and(Coarsest::is_factored) {
            // Shifts stay small beside these levels' entries, so a diagonal B will do.
            levels.iter_mut().for_each(|level| level.b = None);
        }
        Ok(Self {
            levels,
            coarsest,
            scale,
            unit,
            node_size,
            can_learn: vectors.is_some() && first != FirstLevel::Nodal,
            first,
        })
    }

    /// aᵢ and bᵢ of everything that is solved exactly: lone rows, and the coarsest level's modes.
    pub(super) fn exact_modes(&self) -> impl Iterator<Item = [f64; 2]> {
        let lone = self.levels.iter().flat_map(|level| level.lone.iter().map(|row| row.mode));
        lone.chain(self.coarsest.iter().flat_map(|coarsest| coarsest.modes.iter().copied()))
    }

    pub(super) fn space(&self) -> crate::dense::Space {
        let finest = self.levels.first().map(|level| level.a.space());
        finest
            .or(self.coarsest.as_ref().map(|coarsest| &coarsest.space))
            .cloned()
            .unwrap_or_else(|| crate::dense::Space::serial(0))
    }

    /// The smallest scale that the cycle must resolve, in A or, far less finely, in B.
    pub(super) fn softest(&self) -> f64 {
        /// B's entries only need to stay within the range of `f32`.
        const MASS_HEADROOM: f64 = 1e15;
        let scales = self.exact_modes().flat_map(|[a, b]| [a.abs(), MASS_HEADROOM * b]);
        self.space().smallest(scales.filter(|&scale| scale > 0.0))
    }
}
