//! Finite elements on a box: elastic solids of quadratic elements, and a cavity of edge elements.

use super::{Entries, matrix, uniform};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use riemsolve::{Block, SparseMatrix};
use std::collections::BTreeMap;

/// A point, in halves of a cell.
pub type Node = [usize; 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element {
    Triangle6,
    Tetrahedron10,
    Brick20,
    Brick27,
}

pub const ELEMENTS: [Element; 4] =
    [Element::Triangle6, Element::Tetrahedron10, Element::Brick20, Element::Brick27];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    ByNode,
    /// By node, in a random order of the nodes.
    Shuffled,
    ByComponent,
}

pub const ORDERS: [Order; 3] = [Order::ByNode, Order::Shuffled, Order::ByComponent];

fn lattice(ends: Node) -> impl Iterator<Item = Node> + Clone {
    (0..ends[0]).flat_map(move |x| (0..ends[1]).flat_map(move |y| (0..ends[2]).map(move |z| [x, y, z])))
}

/// Kuhn's simplices of a cell, each by the order in which its path of corners takes the axes.
fn paths(axes: usize) -> Vec<Node> {
    lattice([3; 3]).filter(|[a, b, c]| a != b && b != c && a != c && (axes == 3 || *c == 2)).collect()
}

/// One element of the unit cell, with the integrals of its shape functions' products.
struct Shape {
    nodes: Vec<Node>,
    /// With the derivatives along two axes, or with none at index 3.
    integrals: [[Mat<f64>; 4]; 4],
}

impl Shape {
    /// `path` names a simplex, and is `None` for the whole cell.
    fn new(element: Element, path: Option<Node>) -> Self {
        let axes = element.axes();
        let all = lattice([3, 3, 2 * axes - 3]);
        let at_most = |list: &Node, number: usize, times: usize| {
            list.iter().filter(|&&item| item == number).count() <= times
        };
        let (nodes, powers): (Vec<Node>, Vec<Node>) = match path {
            Some([a, b, c]) => (
                all.clone().filter(|p| p[a] >= p[b] && p[b] >= p[c]).collect(),
                all.filter(|p| p.iter().sum::<usize>() <= 2).collect(),
            ),
            None if element == Element::Brick20 => (
                all.clone().filter(|p| at_most(p, 1, 1)).collect(),
                all.filter(|p| at_most(p, 2, 1)).collect(),
            ),
            None => (all.clone().collect(), all.collect()),
        };
        let monomial = |x: [f64; 3], power: Node, derivative: usize| -> f64 {
            let factor = |axis: usize| match (axis == derivative, power[axis] as i32) {
                (true, 0) => 0.0,
                (true, power) => f64::from(power) * x[axis].powi(power - 1),
                (false, power) => x[axis].powi(power),
            };
            (0..3).map(factor).product()
        };
        let len = nodes.len();
        let coefficients =
            Mat::from_fn(len, len, |i, j| monomial(nodes[i].map(|half| half as f64 / 2.0), powers[j], 3))
                .partial_piv_lu()
                .inverse();
        // Gauss's rule of four points, on a cube that collapses onto the simplex.
        let rule = [-1.0, 1.0].map(|side: f64| {
            [-1.0, 1.0].map(|inner: f64| {
                (
                    0.5 + side * ((3.0 - inner * 4.8f64.sqrt()) / 28.0).sqrt(),
                    (18.0 + inner * 30f64.sqrt()) / 72.0,
                )
            })
        });
        let points = Vec::from_iter(lattice([4; 3]).map(|at| {
            let [(u, wu), (v, wv), (w, ww)] = at.map(|i| rule[i / 2][i % 2]);
            let Some([a, b, c]) = path else { return ([u, v, w], wu * wv * ww) };
            let mut x = [0.0; 3];
            (x[a], x[b], x[c]) = (u, u * v, u * v * w);
            (x, wu * wv * ww * if axes == 3 { u * u * v } else { u })
        }));
        let values = [0, 1, 2, 3].map(|axis| {
            Mat::from_fn(points.len(), len, |q, j| {
                points[q].1.sqrt() * monomial(points[q].0, powers[j], axis)
            }) * &coefficients
        });
        Self {
            nodes,
            integrals: values.each_ref().map(|left| values.each_ref().map(|right| left.transpose() * right)),
        }
    }
}

impl Element {
    pub fn axes(self) -> usize {
        if self == Self::Triangle6 { 2 } else { 3 }
    }

    fn shapes(self) -> Vec<Shape> {
        match self {
            Self::Brick20 | Self::Brick27 => vec![Shape::new(self, None)],
            _ => paths(self.axes()).into_iter().map(|path| Shape::new(self, Some(path))).collect(),
        }
    }
}

pub struct Solid {
    pub stiffness: SparseMatrix,
    pub mass: SparseMatrix,
    /// For a pressure along the first axis.
    pub geometric: SparseMatrix,
}

/// A box of two materials. `is_held` tells which directions of a node are removed.
pub fn solid(element: Element, cells: Node, order: Order, is_held: impl Fn(Node, usize) -> bool) -> Solid {
    let (axes, shapes) = (element.axes(), element.shapes());
    let elements = lattice(cells).flat_map(|cell| shapes.iter().map(move |shape| (cell, shape)));
    let nodes_of = |cell: Node, shape: &Shape| {
        Vec::from_iter(shape.nodes.iter().map(|node| [0, 1, 2].map(|axis| 2 * cell[axis] + node[axis])))
    };
    let nodes: BTreeMap<Node, ()> =
        elements.clone().flat_map(|(cell, shape)| nodes_of(cell, shape)).map(|node| (node, ())).collect();
    let keyed = nodes
        .keys()
        .zip(uniform(nodes.len(), 5))
        .flat_map(|(&node, key)| (0..axes).map(move |axis| (node, axis, key)));
    let mut unknowns = Vec::from_iter(keyed.filter(|&(node, axis, _)| !is_held(node, axis)));
    match order {
        Order::ByNode => {}
        Order::Shuffled => unknowns.sort_by(|a, b| a.2.total_cmp(&b.2)),
        Order::ByComponent => unknowns.sort_by_key(|unknown| unknown.1),
    }
    let rows: BTreeMap<(Node, usize), usize> =
        unknowns.iter().zip(0..).map(|(&(node, axis, _), row)| ((node, axis), row)).collect();
    let mut entries: [Entries; 3] = Default::default();
    for (cell, shape) in elements {
        let (modulus, integrals) = (if 2 * cell[0] < cells[0] { 3.0 } else { 1.0 }, &shape.integrals);
        let own = nodes_of(cell, shape)
            .into_iter()
            .enumerate()
            .flat_map(|(at, node)| (0..axes).map(move |axis| (at, node, axis)));
        let own =
            Vec::from_iter(own.filter_map(|(at, node, axis)| Some((at, axis, *rows.get(&(node, axis))?))));
        for (&(p, a, i), &(q, b, j)) in own.iter().flat_map(|left| own.iter().map(move |right| (left, right)))
        {
            let mut stiffness = 1.5 * integrals[a][b][(p, q)] + integrals[b][a][(p, q)];
            if a == b {
                stiffness += (0..axes).map(|axis| integrals[axis][axis][(p, q)]).sum::<f64>();
                entries[1].push((i, j, integrals[3][3][(p, q)]));
                entries[2].push((i, j, integrals[0][0][(p, q)]));
            }
            entries[0].push((i, j, modulus * stiffness));
        }
    }
    let [stiffness, mass, geometric] = entries.map(|entries| matrix(rows.len(), entries));
    Solid { stiffness, mass, geometric }
}

pub struct Cavity {
    pub curl: SparseMatrix,
    pub mass: SparseMatrix,
    pub gradient: SparseMatrix,
    pub points: Block,
}

/// Whitney's edge elements on tetrahedra, with the edges in a random order. One between two nodes that are `is_metal` is removed.
pub fn cavity(cells: Node, is_metal: impl Fn(Node, Node) -> bool) -> Cavity {
    const SIDES: [(usize, usize); 6] = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)];
    let nodes = Vec::from_iter(lattice(cells.map(|count| count + 1)));
    // Each corner, with the gradient of its hat function.
    let corners = |cell: Node, path: Node| {
        let mut corners = [(cell, [0.0; 3]); 4];
        for (step, axis) in path.into_iter().enumerate() {
            corners[step + 1..].iter_mut().for_each(|corner| corner.0[axis] += 1);
            (corners[step].1[axis], corners[step + 1].1[axis]) = (-1.0, 1.0);
        }
        corners
    };
    let elements = Vec::from_iter(
        lattice(cells).flat_map(|cell| paths(3).into_iter().map(move |path| corners(cell, path))),
    );
    let edges = elements
        .iter()
        .flat_map(|corners| SIDES.map(|(i, j)| ([corners[i].0, corners[j].0], ())))
        .filter(|([from, to], _)| !is_metal(*from, *to));
    let edges = BTreeMap::from_iter(edges);
    let mut shuffled = Vec::from_iter(edges.keys().copied().zip(uniform(edges.len(), 3)));
    shuffled.sort_by(|a, b| a.1.total_cmp(&b.1));
    let rows: BTreeMap<[Node; 2], usize> =
        shuffled.iter().zip(0..).map(|(&(edge, _), row)| (edge, row)).collect();
    let (mut curl, mut mass) = (Entries::new(), Entries::new());
    for corners in &elements {
        let own = Vec::from_iter(
            SIDES.into_iter().filter_map(|(i, j)| Some((i, j, *rows.get(&[corners[i].0, corners[j].0])?))),
        );
        let dot =
            |i: usize, j: usize| (0..3).map(|axis| corners[i].1[axis] * corners[j].1[axis]).sum::<f64>();
        let hats = |i: usize, j: usize| if i == j { 1.0 / 60.0 } else { 1.0 / 120.0 };
        for (&(i, j, row), &(k, l, col)) in
            own.iter().flat_map(|left| own.iter().map(move |right| (left, right)))
        {
            curl.push((row, col, 4.0 / 6.0 * (dot(i, k) * dot(j, l) - dot(i, l) * dot(j, k))));
            mass.push((
                row,
                col,
                hats(i, k) * dot(j, l) - hats(i, l) * dot(j, k) - hats(j, k) * dot(i, l)
                    + hats(j, l) * dot(i, k),
            ));
        }
    }
    let ends = rows
        .iter()
        .flat_map(|(edge, &row)| edge.iter().zip([-1.0, 1.0]).map(move |(node, sign)| (row, node, sign)));
    let gradient = ends.map(|(row, node, sign)| (row, nodes.binary_search(node).unwrap(), sign));
    Cavity {
        curl: matrix(rows.len(), curl),
        mass: matrix(rows.len(), mass),
        gradient: SparseMatrix::from_triplets(rows.len(), nodes.len(), gradient).unwrap(),
        points: Block::from_fn(nodes.len(), 3, |node, axis| nodes[node][axis] as f64),
    }
}

/// A cavity with metal on all six sides.
pub fn closed_cavity(cells: Node) -> Cavity {
    cavity(cells, |from, to| (0..3).any(|axis| from[axis] == to[axis] && from[axis] % cells[axis] == 0))
}
