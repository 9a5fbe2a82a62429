//! Model problems: grids with known spectra, and an elastic beam.
//!
//! Grids fill the unit interval, square or cube, with zero values on the boundary. They are given
//! by their interior points along each axis, and the first axis is numbered fastest.

use crate::dense::{Share, Space};
use crate::sparse::{Csr, MAX_ROWS, ghost_list, local_col};
use crate::{Block, Result, SparseMatrix, memory};
use std::f64::consts::PI;

/// A pencil, and what is known about it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Model {
    /// The stiffness matrix.
    pub a: SparseMatrix,
    /// The mass matrix; `None` for the identity.
    pub b: Option<SparseMatrix>,
    /// The nodes' coordinates, one row each, where there are several unknowns per node.
    pub coordinates: Option<Block>,
    /// The ascending eigenvalues along each axis, of which the pencil's are all the sums.
    axes: Vec<Vec<f64>>,
}

impl Model {
    /// The `count` smallest eigenvalues in closed form, repeated ones included; `None` if there
    /// is no closed form.
    pub fn eigenvalues(&self, count: usize) -> Option<Vec<f64>> {
        let add_axis = |sums: Vec<f64>, axis: &Vec<f64>| {
            let terms = axis.iter().take(count).enumerate();
            let mut sums: Vec<f64> = terms
                .flat_map(|(j, value)| sums.iter().take(count / (j + 1)).map(move |sum| sum + value))
                .collect();
            crate::dense::sort(&mut sums);
            sums.truncate(count);
            sums
        };
        (!self.axes.is_empty()).then(|| self.axes.iter().fold(vec![0.0], add_axis))
    }
}

/// Heat sources for a matrix of n rows, as columns: source j of `count` is 1 on the n/100 unknowns
/// from j·n/`count`.
pub fn sources(a: &SparseMatrix, count: usize) -> Result<Block> {
    let space = a.csr.space();
    let (n, offset) = (space.global(), space.offset());
    ensure!((1..=n).contains(&count), InvalidOption, "there must be between 1 and {n} sources, not {count}");
    space.agree(memory::require(
        8.0 * space.local() as f64 * count as f64,
        format_args!("a block of {count} sources"),
    ))?;
    Ok(Block::from_fn(space.local(), count, |i, j| {
        f64::from((j * n / count..j * n / count + (n / 100).max(1)).contains(&(offset + i)))
    }))
}

/// The rows of a lattice with `per_point` unknowns at each point, if they can be held.
fn lattice(points: &[usize], per_point: usize, entries_per_row: f64, share: Share<'_>) -> Result<Space> {
    ensure!(
        (1..=3).contains(&points.len()),
        InvalidOption,
        "a grid has 1 to 3 dimensions, not {}",
        points.len()
    );
    ensure!(!points.contains(&0), InvalidOption, "a grid needs at least one point along each axis");
    let rows = points
        .iter()
        .try_fold(per_point, |rows, &points| rows.checked_mul(points))
        .filter(|&rows| rows < 1 << 50);
    let space = share(
        rows.ok_or_else(|| error!(TooLarge, "a grid of {points:?} points has too many unknowns to count"))?,
    );
    let check = || {
        memory::require(
            36.0 * entries_per_row * space.local() as f64,
            format_args!("a grid of {} unknowns", space.global()),
        )?;
        ensure!(
            space.local() <= MAX_ROWS,
            TooLarge,
            "{} unknowns pass the limit of {MAX_ROWS} in one process",
            space.local()
        );
        Ok(())
    };
    space.agree(check()).map(|()| space)
}

/// Assembles a matrix from `entry(point, offset to the neighbour, own unknown, neighbour's unknown)`.
fn assemble(
    space: &Space,
    points: &[usize],
    per_point: usize,
    entry: impl Fn([usize; 3], [isize; 3], usize, usize) -> f64 + Sync,
) -> SparseMatrix {
    let size = [0, 1, 2].map(|axis| points.get(axis).copied().unwrap_or(1));
    let visit = |row: usize, emit: &mut dyn FnMut(usize, f64)| {
        let node = row / per_point;
        let point = [node % size[0], node / size[0] % size[1], node / (size[0] * size[1])];
        let near = |axis: usize| point[axis].saturating_sub(1)..size[axis].min(point[axis] + 2);
        for z in near(2) {
            for y in near(1) {
                for x in near(0) {
                    let offset = [0, 1, 2].map(|axis| [x, y, z][axis] as isize - point[axis] as isize);
                    let first = (x + size[0] * (y + size[1] * z)) * per_point;
                    for unknown in 0..per_point {
                        let value = entry(point, offset, row % per_point, unknown);
                        if value != 0.0 {
                            emit(first + unknown, value);
                        }
                    }
                }
            }
        }
    };
    let (own, mut foreign) = (space.range(), Vec::new());
    for row in own.clone().take_while(|_| space.is_distributed()) {
        visit(row, &mut |col, _| foreign.extend((!own.contains(&col)).then_some(col)));
    }
    let ghosts = ghost_list(&own, foreign.into_iter());
    let csr = Csr::build(space, space, ghosts.clone(), |rows, out| {
        for i in rows {
            visit(own.start + i, &mut |col, value| {
                if let Some(col) = local_col(&own, &ghosts, col) {
                    out.push(col, value);
                }
            });
            out.end_row();
        }
    });
    if space.is_distributed() { SparseMatrix::tidied(&csr) } else { SparseMatrix { csr } }
}

fn spacing(points: usize) -> f64 {
    ((points + 1) as f64).recip()
}

/// The eigenvalues along each axis, from `value(4 sin²(jπh/2), h)`.
fn axis_values(points: &[usize], value: impl Fn(f64, f64) -> f64) -> Vec<Vec<f64>> {
    let axis = |&points: &usize| {
        let h = spacing(points);
        (1..=points).map(|j| value(4.0 * (0.5 * PI * j as f64 * h).sin().powi(2), h)).collect()
    };
    points.iter().map(axis).collect()
}

/// The negative Laplacian by finite differences: 3, 5 or 7 points, and B = I.
pub fn laplacian(points: &[usize]) -> Result<Model> {
    laplacian_on(points, &Space::serial)
}

pub(crate) fn laplacian_on(points: &[usize], share: Share<'_>) -> Result<Model> {
    let space = lattice(points, 1, 2.0 * points.len() as f64 + 1.0, share)?;
    let weights = [0, 1, 2].map(|axis| points.get(axis).map_or(0.0, |&points| ((points + 1) as f64).powi(2)));
    let a = assemble(&space, points, 1, |_, offset, _, _| match offset {
        [0, 0, 0] => 2.0 * weights.iter().sum::<f64>(),
        [_, 0, 0] => -weights[0],
        [0, _, 0] => -weights[1],
        [0, 0, _] => -weights[2],
        _ => 0.0,
    });
    Ok(Model { a, b: None, coordinates: None, axes: axis_values(points, |t, h| t / (h * h)) })
}

/// The negative Laplacian by linear, bilinear or trilinear (Q1) elements, with consistent mass.
pub fn finite_elements(points: &[usize]) -> Result<Model> {
    finite_elements_on(points, &Space::serial)
}

pub(crate) fn finite_elements_on(points: &[usize], share: Share<'_>) -> Result<Model> {
    let space = lattice(points, 1, 1.5 * 3f64.powi(points.len().min(3) as i32), share)?;
    // The 1-D matrices are h·(1, 4, 1)/6 and (−1, 2, −1)/h, and the rest are their tensor products.
    let h: Vec<f64> = points.iter().map(|&points| spacing(points)).collect();
    let mass = |offset: [isize; 3]| {
        h.iter().zip(offset).map(|(h, step)| h * if step == 0 { 4.0 } else { 1.0 } / 6.0).product::<f64>()
    };
    let ratio = |offset: [isize; 3]| {
        h.iter()
            .zip(offset)
            .map(|(h, step)| if step == 0 { 3.0 } else { -6.0 } * (h * h).recip())
            .sum::<f64>()
    };
    let a = assemble(&space, points, 1, |_, offset, _, _| mass(offset) * ratio(offset));
    let b = assemble(&space, points, 1, |_, offset, _, _| mass(offset));
    Ok(Model {
        a,
        b: Some(b),
        coordinates: None,
        axes: axis_values(points, |t, h| 6.0 * t / (h * h * (6.0 - t))),
    })
}

/// A steel cantilever of 5 × 1 × 0.8 m, clamped at x = 0, in trilinear bricks with consistent
/// mass. `bricks` counts them along each axis. Eigenvalues are squared angular frequencies.
pub fn beam(bricks: [usize; 3]) -> Result<Model> {
    const EXTENT: [f64; 3] = [5.0, 1.0, 0.8];
    const YOUNG: f64 = 210e9;
    const POISSON: f64 = 0.3;
    const DENSITY: f64 = 7850.0;
    ensure!(!bricks.contains(&0), InvalidOption, "a beam needs at least one brick along each axis");
    // The clamped nodes are left out.
    let points = [bricks[0], bricks[1].saturating_add(1), bricks[2].saturating_add(1)];
    let space = lattice(&points, 3, 100.0, &Space::serial)?;
    let h = [0, 1, 2].map(|axis| EXTENT[axis] / bricks[axis] as f64);
    let (lambda, mu) =
        (YOUNG * POISSON / ((1.0 + POISSON) * (1.0 - 2.0 * POISSON)), YOUNG / (2.0 * (1.0 + POISSON)));
    // ∫ ∂ᵢφ ∂ⱼψ for the hat φ at a point and the hat ψ at its neighbour; an index of 3 means no derivative.
    let integral = |point: [usize; 3], offset: [isize; 3], i: usize, j: usize| {
        let along = |axis: usize| {
            // The elements that both hats cover, by the signs of their slopes there.
            let (before, after) = (axis == 0 || point[axis] > 0, point[axis] + 1 < points[axis]);
            let elements = [(before && offset[axis] <= 0, 1.0), (after && offset[axis] >= 0, -1.0)];
            let over = |own: f64| match (i == axis, j == axis, if offset[axis] == 0 { own } else { -own }) {
                (true, true, other) => own * other / h[axis],
                (true, false, _) => 0.5 * own,
                (false, true, other) => 0.5 * other,
                (false, false, other) => h[axis] * if other == own { 2.0 } else { 1.0 } / 6.0,
            };
            elements.into_iter().filter(|element| element.0).map(|element| over(element.1)).sum::<f64>()
        };
        along(0) * along(1) * along(2)
    };
    let a = assemble(&space, &points, 3, |point, offset, i, j| {
        let shear: f64 = if i == j { (0..3).map(|k| integral(point, offset, k, k)).sum() } else { 0.0 };
        lambda * integral(point, offset, i, j) + mu * (integral(point, offset, j, i) + shear)
    });
    let b = assemble(
        &space,
        &points,
        3,
        |point, offset, i, j| if i == j { DENSITY * integral(point, offset, 3, 3) } else { 0.0 },
    );
    let position = |node: usize, axis: usize| {
        [node % points[0] + 1, node / points[0] % points[1], node / (points[0] * points[1])][axis] as f64
            * h[axis]
    };
    Ok(Model {
        a,
        b: Some(b),
        coordinates: Some(Block::from_fn(space.local() / 3, 3, position)),
        axes: Vec::new(),
    })
}

/// The heat equation on a rod, plate or cube with `size` points along each side, and its one source.
///
/// The rod is Penzl's example: A = tridiag(−1, 2, −1), B = I, heated at its last point. The plate
/// and the cube are [`finite_elements`], heated along the first hundredth of their unknowns.
pub fn heat(dimensions: usize, size: usize) -> Result<(Model, Block)> {
    heat_on(dimensions, size, &Space::serial)
}

pub(crate) fn heat_on(dimensions: usize, size: usize, share: Share<'_>) -> Result<(Model, Block)> {
    ensure!(
        (1..=3).contains(&dimensions),
        InvalidOption,
        "the heat equation has 1 to 3 dimensions, not {dimensions}"
    );
    if dimensions > 1 {
        let model = finite_elements_on(&vec![size; dimensions], share)?;
        let source = sources(&model.a, 1)?;
        return Ok((model, source));
    }
    let space = lattice(&[size], 1, 3.0, share)?;
    let a = assemble(&space, &[size], 1, |_, offset, _, _| if offset[0] == 0 { 2.0 } else { -1.0 });
    let source = Block::from_fn(space.local(), 1, |i, _| f64::from(space.offset() + i + 1 == size));
    Ok((Model { a, b: None, coordinates: None, axes: axis_values(&[size], |t, _| t) }, source))
}
