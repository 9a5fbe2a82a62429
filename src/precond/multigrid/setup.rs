//! Builds the levels, in `f64`.

use super::coarsest::{Coarsest, NULL_ENERGY};
use super::near_null::{self, Hints};
use super::strength::Couplings;
use super::{aggregate, prolong};
use crate::operator::{Csr, End, Entry, lanczos_ends};
use crate::small::inverse_root;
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

/// The scaled pencil on one level.
pub(super) struct Level {
    pub(super) a: Csr,
    /// On `a`'s pattern; `None` if it is diagonal.
    pub(super) b: Option<Csr>,
    /// |aᵢᵢ| and bᵢᵢ.
    pub(super) diagonals: [Vec<f64>; 2],
    /// The spectral radii of the two Jacobi-scaled matrices.
    pub(super) radii: [f64; 2],
    /// Rows without couplings, which are solved exactly: the index, aᵢᵢ and bᵢᵢ.
    pub(super) lone: Vec<(usize, [f64; 2])>,
    /// The prolongator from the next level, and its transpose.
    pub(super) transfers: Option<(Csr, Csr)>,
}

pub(super) struct Hierarchy {
    pub(super) levels: Vec<Level>,
    /// Absent if coarsening ended on a level that the smoother handles alone.
    pub(super) coarsest: Option<Coarsest>,
    /// The levels hold S (A + shift·B) S and unit · S B S, where S is this diagonal.
    pub(super) scale: Vec<f64>,
    pub(super) unit: f64,
    pub(super) node_size: usize,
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

impl Level {
    fn new(pencil: &Csr<[f64; 2]>, diagonal_mass: bool) -> Result<Self> {
        let (a, both) = (pencil.map(|_, _, [a, _]| a), pencil.diagonal());
        let b = (!diagonal_mass).then(|| pencil.map(|_, _, [_, b]| b));
        let diagonals = [0, 1].map(|side| both.iter().map(|entry| entry[side].abs()).collect::<Vec<_>>());
        let jacobi = |side: usize| a.pattern.extend(a.per_row(|i| inverse_root(diagonals[side][i])), 1);
        let scale = jacobi(0);
        let bound = row_sum_bound(&a, &scale);
        let mut scaled = Block::default();
        let mut apply = |x: &Block, y: &mut Block| {
            scaled.assign(x.view());
            scaled.scale_rows(&scale);
            a.set_product(scaled.view(), y.view_mut());
            y.scale_rows(&scale);
            Ok(())
        };
        let is_near = |top: End| RADIUS_MARGIN * top.value > 0.95 * bound;
        let [_, top] = lanczos_ends(a.space(), RADIUS_STEPS, &mut apply, &mut |_, [_, top]| is_near(top))?;
        let radius = if is_near(top) { bound } else { (RADIUS_MARGIN * top.value).max(1.0) };
        let radii = [radius, b.as_ref().map_or(1.0, |b| row_sum_bound(b, &jacobi(1)))];
        let is_lone = |&i: &usize| pencil.row(i).all(|(j, entry)| j == i || entry == [0.0; 2]);
        let lone = (0..a.rows()).filter(is_lone).map(|i| (i, both[i])).collect();
        Ok(Self { a, b, diagonals, radii, lone, transfers: None })
    }

    /// Finds the transfers, and returns the next pencil and its near-null vectors.
    fn coarsen(
        &mut self,
        pencil: Csr<[f64; 2]>,
        near_null: &Block,
        size: usize,
        finest: bool,
    ) -> Option<(Csr<[f64; 2]>, Block)> {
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
        let mut prolongator =
            prolong::smoothed(a, diagonal, self.radii[0], &couplings, near_null, &tentative);
        drop(couplings);
        let mut half = pencil.multiply(&prolongator, Entry::scaled);
        let widening = near_null.cols().div_ceil(size) as f64;
        if space.total(half.stored() as f64 - MAX_FILL * widening * a.stored() as f64) > 0.0 {
            prolongator = tentative;
            half = pencil.multiply(&prolongator, Entry::scaled);
        }
        drop(pencil);
        let restrictor = prolongator.transpose();
        let next = restrictor.multiply(&half, |r, entry| entry.scaled(r));
        self.transfers = Some((prolongator, restrictor));
        Some((isolate_null_rows(next), vectors))
    }
}

/// Cuts off the rows of free bodies that have shrunk to one node: all they hold of A is rounding.
fn isolate_null_rows(pencil: Csr<[f64; 2]>) -> Csr<[f64; 2]> {
    let null: Vec<u8> = pencil.diagonal().iter().map(|[a, _]| u8::from(a.abs() <= NULL_ENERGY)).collect();
    if !pencil.space().any(null.contains(&1)) {
        return pencil;
    }
    let null = pencil.pattern.extend(null, 1);
    pencil
        .map(|i, j, [a, b]| if null[i] | null[j] == 0 { [a, b] } else { [0.0, if i == j { b } else { 0.0 }] })
}

impl Hierarchy {
    pub(super) fn new((a, b): &(Csr, Csr), shift: f64, unit: f64, hints: &Hints<'_>) -> Result<Self> {
        let space = a.space();
        let (diagonal, mass, diagonal_mass) = (a.diagonal(), b.diagonal(), b.is_diagonal());
        let scale = a.per_row(|i| {
            let sizes = [(diagonal[i] + shift * mass[i]).abs(), unit * mass[i], 1.0];
            inverse_root(sizes.into_iter().find(|&size| size > 0.0).unwrap_or(1.0))
        });
        let scales = a.pattern.extend(scale.clone(), 1);
        let mut pencil = if diagonal_mass && !space.any(diagonal.contains(&0.0)) {
            a.map(|i, j, a| {
                if i == j { [a + shift * mass[i], unit * mass[i]] } else { [a, 0.0] }
                    .scaled(scales[i] * scales[j])
            })
        } else {
            let joint = a.merge(b, |a| [a, 0.0], |b| [shift * b, unit * b]);
            let scales = joint.pattern.extend(scale.clone(), 1);
            joint.map(|i, j, entry| entry.scaled(scales[i] * scales[j]))
        };
        let node_size = hints.check(space)?.unwrap_or_else(|| crate::operator::detect_node_size(a));
        let (mut levels, mut coarsest) = (Vec::new(), None);
        let (mut vectors, mut size) = (Block::default(), node_size);
        while levels.len() < MAX_LEVELS {
            if pencil.space().global() <= COARSEST_ROWS {
                coarsest = Some(Coarsest::new(&pencil)?);
                break;
            }
            let finest = levels.is_empty();
            let mut level = Level::new(&pencil, finest && diagonal_mass)?;
            if finest {
                vectors =
                    near_null::vectors(&level.a, &scale, &level.diagonals[1], size, level.radii[0], hints);
            }
            let next = level.coarsen(pencil, &vectors, size, finest);
            levels.push(level);
            let Some(next) = next else { break };
            (pencil, vectors) = next;
            size = vectors.cols();
        }
        Ok(Self { levels, coarsest, scale, unit, node_size })
    }

    /// aᵢ and bᵢ of everything that is solved exactly: lone rows, and the coarsest level's modes.
    pub(super) fn exact_modes(&self) -> impl Iterator<Item = [f64; 2]> {
        let lone = self.levels.iter().flat_map(|level| level.lone.iter().map(|&(_, mode)| mode));
        lone.chain(self.coarsest.iter().flat_map(|coarsest| coarsest.modes.iter().copied()))
    }

    pub(super) fn space(&self) -> crate::block::Space {
        let finest = self.levels.first().map(|level| level.a.space());
        finest
            .or(self.coarsest.as_ref().map(|coarsest| &coarsest.space))
            .cloned()
            .unwrap_or_else(|| crate::block::Space::serial(0))
    }

    /// The smallest scale that the cycle must resolve, in A or, far less finely, in B.
    pub(super) fn softest(&self) -> f64 {
        /// B's entries only need to stay within the range of `f32`.
        const MASS_HEADROOM: f64 = 1e15;
        let scales = self.exact_modes().flat_map(|[a, b]| [a.abs(), MASS_HEADROOM * b]);
        self.space().smallest(scales.filter(|&scale| scale > 0.0))
    }
}
