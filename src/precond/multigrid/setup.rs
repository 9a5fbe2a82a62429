//! Builds the hierarchy of levels.

use super::coarsest::Coarsest;
use super::factored::Factored;
use super::level::{COARSEST_ROWS, Level};
use super::mass::on_one_pattern;
use super::near_null::{self, Hints};
use crate::Result;
use crate::dense::inverse_root;
use crate::graph::{Edges, detect_node_size, looks_quadratic};
use crate::sparse::Csr;

const MAX_LEVELS: usize = 24;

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
        let node_size = hints.check(space)?.unwrap_or_else(|| detect_node_size(a));
        let mut first = match () {
            () if space.global() <= COARSEST_ROWS => FirstLevel::Aggregates,
            () if hints.edges.is_some() => FirstLevel::Nodal,
            () if looks_quadratic(a, b, node_size) => FirstLevel::Linear,
            () => FirstLevel::Aggregates,
        };
        // Shifts near the base stay small beside the entries of those elements, so B's diagonal will do for them.
        let mut pencil = match diagonal_mass || (first != FirstLevel::Aggregates && !hints.all_shifts) {
            true => (stiffness, scaled(&Csr::from_diagonal(space, mass.clone()), unit, 0.0)),
            false => on_one_pattern((stiffness, scaled(b, unit, 0.0))),
        };
        let (mut levels, mut coarsest) = (Vec::<Level>::new(), None);
        let (mut vectors, mut size, mut linear) = (None, node_size, None);
        let allowed = Factored::affordable_beside(a);
        while levels.len() < MAX_LEVELS {
            if pencil.0.space().global() <= COARSEST_ROWS {
                coarsest = Some(Coarsest::new(&pencil)?);
                break;
            }
            let may_factor = linear.is_some() && !hints.all_shifts;
            if let Some(factor) = may_factor.then(|| Factored::new(&pencil.0, allowed)).flatten() {
                coarsest = Some(Coarsest::factored(&pencil, factor)?);
                // The same holds on the levels above a factor.
                levels.iter_mut().for_each(|level| level.b = None);
                break;
            }
            let finest = levels.is_empty();
            let mut level = Level::new(&pencil, hints.radii.filter(|_| finest))?;
            if let Some(edges) = hints.edges.filter(|_| finest) {
                let (next, constant) = level.interpolate_nodes(&pencil, &scale, Edges(edges));
                (pencil, vectors) = (next, Some(constant));
                levels.push(level);
                continue;
            } else if finest && first == FirstLevel::Linear {
                if let Some((next, found)) = level.linearize((b, unit), &scale, size, hints) {
                    (pencil, linear) = (next, Some(found));
                    levels.push(level);
                    continue;
                }
                first = FirstLevel::Aggregates;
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
        let can_learn = vectors.is_some() && first != FirstLevel::Nodal;
        Ok(Self { levels, coarsest, scale, unit, node_size, can_learn, first })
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
