//! The direction in which each row of a structure moves, and the rigid motions that follow.

use crate::dense::Space;
use crate::graph::{detect_node_size, whole_nodes};
use crate::{Block, Request, Result, SparseMatrix};

/// The plane of the rotation about each axis.
const PLANES: [[usize; 2]; 3] = [[1, 2], [2, 0], [0, 1]];

/// Which way each of this rank's rows moves.
pub(super) struct Freedoms {
    /// Its node's row among the coordinates, and its direction: 0 to 2 along an axis, and 3 to 5 about one.
    rows: Vec<(usize, Option<usize>)>,
    pub(super) nodes: usize,
    pub(super) axes: usize,
    /// What was assumed.
    pub(super) note: Option<String>,
}

impl Freedoms {
    /// From the node and the degree of freedom of each row of all ranks.
    pub(super) fn named(names: &[(i64, u32)], space: &Space) -> Result<Self> {
        ensure!(
            names.len() == space.global(),
            Shape,
            "{} degrees of freedom are named, but A has {} rows",
            names.len(),
            space.global()
        );
        // Abaqus gives negative numbers to nodes of its own, whose unknowns are no displacements.
        let mut nodes = Vec::from_iter(names.iter().map(|name| name.0).filter(|&node| node >= 0));
        nodes.sort_unstable();
        nodes.dedup();
        let direction =
            |&(node, dof): &(i64, u32)| (node >= 0 && (1..=6).contains(&dof)).then(|| dof as usize - 1);
        let axes = names
            .iter()
            .filter_map(direction)
            .filter(|&direction| direction < 3)
            .max()
            .map_or(0, |last| last + 1);
        ensure!(
            axes > 0,
            InvalidOption,
            "no row has a degree of freedom from 1 to 3, so none is a displacement"
        );
        let rows = names[space.range()]
            .iter()
            .map(|name| (nodes.binary_search(&name.0).unwrap_or(0), direction(name)));
        Ok(Self { rows: rows.collect(), nodes: nodes.len(), axes, note: None })
    }

    /// For nodes of equal size, whose displacements come first. Collective.
    pub(super) fn of_nodes(a: Option<&SparseMatrix>, request: &Request<'_>, space: &Space) -> Result<Self> {
        let (n, points) = (space.global(), request.coordinates);
        let given = request
            .unknowns_per_node
            .or(points.map(|points| n / (space.total(points.rows() as f64) as usize).max(1)));
        let Some(size) = given.or(a.map(|a| detect_node_size(&a.csr)).filter(|&size| size > 1)) else {
            let why = "effective masses need each row's direction, and the pattern shows no nodes. Give the unknowns at each node, or the coordinates";
            return Err(error!(InvalidOption, "{why}").suggesting("unknowns_per_node"));
        };
        ensure!(size > 0 && whole_nodes(space, size), Shape, "{n} unknowns are no whole nodes of {size}");
        let axes = points.map_or(3, Block::cols).clamp(1, 3).min(size);
        let direction = |at: usize| match (size, axes) {
            _ if at < axes => Some(at),
            (6, 3) => Some(at),
            (3, 2) => Some(5),
            _ => None,
        };
        let note = given.is_none().then(|| format!("the pattern shows nodes of {size} unknowns, whose first {axes} were taken for displacements along the axes"));
        Ok(Self {
            rows: (0..space.local()).map(|i| (i / size, direction(i % size))).collect(),
            nodes: space.local() / size,
            axes,
            note,
        })
    }

    /// The rigid motions, and their names. Collective.
    pub(super) fn motions(
        &self,
        points: Option<&Block>,
        space: &Space,
    ) -> Result<(Block, Vec<&'static str>)> {
        let check = |points: &Block| {
            let (rows, cols, nodes) = (points.rows(), points.cols(), self.nodes);
            ensure!(
                rows == nodes && (self.axes..=3).contains(&cols),
                Shape,
                "the coordinates are {rows} × {cols}, but there are {nodes} nodes that move along {} axes",
                self.axes
            );
            ensure!(points.is_finite(), NotFinite, "the coordinates hold a NaN or an infinity");
            Ok(())
        };
        space.agree(points.map_or(Ok(()), check))?;
        let turns =
            (0..3).filter(|&axis| points.is_some() && PLANES[axis].iter().all(|&along| along < self.axes));
        let directions = Vec::from_iter((0..self.axes).chain(turns.map(|axis| 3 + axis)));
        let motion = |i: usize, j: usize| match (self.rows[i], points.zip(directions[j].checked_sub(3))) {
            ((_, Some(own)), _) if own == directions[j] => 1.0,
            ((node, Some(own)), Some((points, axis))) if own == PLANES[axis][0] => {
                -points[(node, PLANES[axis][1])]
            }
            ((node, Some(own)), Some((points, axis))) if own == PLANES[axis][1] => {
                points[(node, PLANES[axis][0])]
            }
            _ => 0.0,
        };
        let names = directions.iter().map(|&at| ["x", "y", "z", "rx", "ry", "rz"][at]).collect();
        Ok((Block::from_fn(self.rows.len(), directions.len(), motion), names))
    }
}
