//! The vectors that coarse levels must reproduce, and the unknowns per node.

use crate::graph::whole_nodes;
use crate::operator::check_input;
use crate::sparse::Csr;
use crate::{Block, Result};

/// Jacobi sweeps on A v = 0, which bend the vectors towards the boundary conditions.
const RELAXATIONS: usize = 4;
/// Each one makes coarse levels denser by its square.
const MAX_VECTORS: usize = 32;

/// What the user knows of the problem's structure.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hints<'a> {
    pub(crate) node_size: Option<usize>,
    pub(crate) near_null: Option<&'a Block>,
    pub(crate) coordinates: Option<&'a Block>,
    /// Whether the node size and the coordinates were given for effective masses too.
    pub(crate) has_other_use: bool,
    /// For edge elements, in place of the coordinates: see [`Edges`](crate::graph::Edges).
    pub(crate) edges: Option<&'a Block>,
    /// If the pencil was equilibrated: the user's unknowns are ours times these.
    pub(crate) units: Option<&'a [f64]>,
    /// Low modes that a solve has found, to be reproduced as well.
    pub(crate) learned: Option<&'a Block>,
    /// The finest level's spectral radii, from an earlier hierarchy on the same shift.
    pub(crate) radii: Option<[f64; 2]>,
    /// Whether it will be applied far from its own shift, which a factored level cannot follow.
    pub(crate) all_shifts: bool,
}

impl Hints<'_> {
    pub(crate) fn is_given(&self) -> bool {
        self.near_null.is_some()
            || (!self.has_other_use && (self.node_size.is_some() || self.coordinates.is_some()))
    }

    /// Checks the hints against the problem, and returns the unknowns per node that they imply.
    pub(crate) fn check(&self, space: &crate::dense::Space) -> Result<Option<usize>> {
        let mut size = self.node_size;
        if let Some(vectors) = self.near_null {
            check_input(space, vectors, "the near-null block")?;
            ensure!(
                (1..=MAX_VECTORS).contains(&vectors.cols()),
                Shape,
                "there must be 1 to {MAX_VECTORS} near-null vectors, not {}",
                vectors.cols()
            );
        }
        if let Some(coordinates) = self.coordinates {
            let (n, nodes, axes) =
                (space.global(), space.total(coordinates.rows() as f64) as usize, coordinates.cols());
            let per_node = *size.get_or_insert(n / nodes.max(1));
            let check = || {
                ensure!((1..=3).contains(&axes), Shape, "coordinates need 1 to 3 columns, not {axes}");
                ensure!(
                    coordinates.rows().checked_mul(per_node) == Some(space.local()),
                    Shape,
                    "{nodes} rows of coordinates, one for each node, do not fit {n} unknowns"
                );
                ensure!(coordinates.is_finite(), NotFinite, "the coordinates hold a NaN or an infinity");
                Ok(())
            };
            space.agree(check())?;
        }
        if let Some(size) = size {
            ensure!(
                (1..=MAX_VECTORS).contains(&size),
                InvalidOption,
                "the unknowns per node must be between 1 and {MAX_VECTORS}, not {size}"
            );
            ensure!(
                whole_nodes(space, size),
                Shape,
                "{} rows are not whole nodes of {size} unknowns",
                space.global()
            );
        }
        Ok(if self.edges.is_some() { Some(1) } else { size })
    }
}

/// Translations and, where nodes have a displacement along each axis, rotations.
fn rigid_motions(a: &Csr, size: usize, coordinates: Option<&Block>) -> Block {
    let (space, axes) = (a.space(), coordinates.map_or(0, Block::cols));
    let planes: &[(usize, usize)] = match axes {
        2 if size >= 2 => &[(0, 1)],
        3 if size >= 3 => &[(1, 2), (2, 0), (0, 1)],
        _ => &[],
    };
    // In shells and frames the unknowns after the displacements are the rotations themselves.
    let first_rotation = if size == axes + planes.len() { axes } else { size };
    let mut motions = Block::zeros(a.rows(), size.max(first_rotation + planes.len()));
    motions.update_rows(|i, row| row[i % size] = 1.0);
    if let Some(points) = coordinates {
        let nodes = (space.global() / size) as f64;
        let centre: Vec<f64> =
            (0..axes).map(|axis| space.total(points.column(axis).iter().sum()) / nodes).collect();
        motions.update_rows(|i, row| {
            let at = |axis: usize| points[(i / size, axis)] - centre[axis];
            for (value, &(from, to)) in row[first_rotation..].iter_mut().zip(planes) {
                *value += if i % size == from {
                    -at(to)
                } else if i % size == to {
                    at(from)
                } else {
                    0.0
                };
            }
        });
    }
    motions
}

/// The near-null vectors of `a`, which is the user's matrix scaled by `scale` on both sides.
/// `mass` is the diagonal of the scaled B, and `radius` that of the spectrum of `a`.
pub(super) fn vectors(
    a: &Csr,
    scale: &[f64],
    mass: &[f64],
    size: usize,
    radius: f64,
    hints: &Hints<'_>,
) -> Block {
    let unscale: Vec<f64> = scale.iter().map(|scale| scale.recip()).collect();
    let scaled = |block: &Block, factors: &[f64]| {
        let mut block = block.clone();
        block.scale_rows(factors);
        block
    };
    let of_user = of_user(scale, hints);
    let mut vectors = match (hints.near_null, hints.learned) {
        (Some(given), _) => scaled(given, &of_user),
        (None, Some(learned)) if size == 1 => return scaled(learned, &unscale),
        (None, _) => {
            let mut motions = rigid_motions(a, size, hints.coordinates);
            motions.scale_rows(&constant(a, &of_user, mass, size));
            motions
        }
    };
    let mut image = Block::zeros(a.rows(), vectors.cols());
    for _ in 0..RELAXATIONS {
        a.set_product(vectors.view(), image.view_mut());
        vectors.add_scaled(-1.0 / radius.max(1.5), &image);
    }
    match hints.learned {
        Some(learned) => Block::beside(a.rows(), &[vectors.view(), scaled(learned, &unscale).view()]),
        None => vectors,
    }
}

/// The scaled unknowns over the user's.
pub(super) fn of_user(scale: &[f64], hints: &Hints<'_>) -> Vec<f64> {
    (0..scale.len()).map(|i| scale[i].recip() / hints.units.map_or(1.0, |units| units[i])).collect()
}

/// What a constant field looks like in the scaled unknowns. It is constant in the user's own
/// unless rows were scaled, and then the diagonal of A or of B undoes that.
pub(super) fn constant(a: &Csr, unscale: &[f64], mass: &[f64], size: usize) -> Vec<f64> {
    /// Another candidate must be this much nearer to null than the user's constant.
    const CLEARLY: f64 = 0.5;
    let mut candidates = Block::zeros(a.rows(), 3);
    candidates.update_rows(|i, row| {
        row.copy_from_slice(&[unscale[i], 1.0, if mass[i] > 0.0 { mass[i].sqrt().recip() } else { 1.0 }]);
    });
    let image = a.times(&candidates);
    let mut defects = [0.0; 3];
    for i in (0..a.rows()).step_by(size) {
        (0..3).for_each(|j| defects[j] += (image[(i, j)] / candidates[(i, j)]).abs().min(1.0));
    }
    a.space().sum_over_ranks(&mut defects);
    defects[0] *= CLEARLY;
    candidates.column(crate::dense::ascending(&defects)[0])
}
