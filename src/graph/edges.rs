//! The mesh behind edge elements, from the user's discrete gradient and coordinates.

use crate::dense::Space;
use crate::sparse::{Csr, ghost_list, local_col};
use crate::{Block, Result, SparseMatrix};

/// The columns of an edge's row, before those of the vector from its tail to its head.
const ENDS: usize = 2;

/// Checks the two, and describes each of the `space`'s edges in a row, which can be renumbered like any block. Collective.
pub(crate) fn describe_edges(
    space: &Space,
    gradient: &SparseMatrix,
    coordinates: Option<&Block>,
) -> Result<Block> {
    let Some(points) = coordinates else {
        return Err(
            error!(InvalidOption, "a gradient needs the nodes' coordinates too").suggesting("coordinates")
        );
    };
    let (csr, axes, nodes) = (&gradient.csr, points.cols(), space.total(points.rows() as f64) as usize);
    let check = || {
        let (rows, cols, n) = (gradient.rows(), gradient.cols(), space.global());
        ensure!(
            rows == n,
            Shape,
            "the gradient has {rows} rows, but A has {n}: it needs one for each unknown"
        );
        ensure!(
            csr.space().starts() == space.starts(),
            Shape,
            "the gradient's rows are spread over the ranks in another way than A's"
        );
        ensure!(
            cols == nodes,
            Shape,
            "the gradient has {cols} columns, but the coordinates have {nodes} rows: both need one for each node"
        );
        ensure!(
            (2..=3).contains(&axes),
            Shape,
            "the coordinates of edge elements need 2 or 3 columns, not {axes}"
        );
        ensure!(points.is_finite(), NotFinite, "the coordinates hold a NaN or an infinity");
        let is_edge =
            |&i: &usize| matches!(csr.values[csr.pattern.span(i)], [a, b] if a.abs() == 1.0 && a == -b);
        (0..csr.rows()).find(|i| !is_edge(i)).map_or(Ok(()), |i| {
            Err(error!(
                Shape,
                "row {} of the gradient is not one −1 and one 1. It must be that of lowest-order edge elements, with a column for every node, those on walls too",
                space.offset() + i + 1
            ))
        })
    };
    space.agree(check())?;
    let (points, mut edges) =
        (space.all_gather(points.as_slice().to_vec()), Block::zeros(csr.rows(), ENDS + axes));
    edges.update_rows(|i, row| {
        for (j, sign) in csr.row(i) {
            let node = csr.pattern.global_col(j as u32);
            row[usize::from(sign > 0.0)] = node as f64;
            (0..axes).for_each(|axis| row[ENDS + axis] += sign * points[node * axes + axis]);
        }
    });
    Ok(edges)
}

/// The rows that [`describe_edges`] gives.
#[derive(Clone, Copy)]
pub(crate) struct Edges<'a>(pub(crate) &'a Block);

impl<'a> Edges<'a> {
    /// The user's numbers of its tail and its head.
    pub(crate) fn ends(self, edge: usize) -> [usize; 2] {
        [0, 1].map(|end| self.0[(edge, end)] as usize)
    }

    /// From its tail to its head.
    pub(crate) fn vector(self, edge: usize) -> &'a [f64] {
        &self.0.row(edge)[ENDS..]
    }

    /// More than the number of any node. Collective.
    pub(crate) fn nodes(self, space: &Space) -> usize {
        1 + space.largest((0..space.local()).flat_map(|edge| self.ends(edge)).map(|node| node as f64))
            as usize
    }

    /// The gradients of functions that are 1 on a group of nodes, as columns, and each column's group. A group is named by
    /// one of its nodes. Columns are numbered, and spread over the ranks, as the edges first meet them. Collective.
    pub(crate) fn gradients(
        self,
        space: &Space,
        group_of: &(dyn Fn(usize) -> Option<usize> + Sync),
    ) -> (Csr, Vec<usize>) {
        let crossed = |edge: usize| {
            let [tail, head] = self.ends(edge).map(group_of);
            [(tail, -1.0), (head, 1.0)]
                .into_iter()
                .filter_map(move |(group, sign)| Some((group.filter(|_| tail != head)?, sign)))
        };
        let (mut numbers, mut groups) = (vec![None; self.nodes(space)], Vec::new());
        let mut is_met = vec![false; numbers.len()];
        let met = (0..space.local())
            .flat_map(crossed)
            .filter(|&(group, _)| !std::mem::replace(&mut is_met[group], true));
        let mut starts = vec![0; space.ranks() + 1];
        for [rank, group] in space.all_gather(met.map(|(group, _)| [space.rank(), group]).collect()) {
            if numbers[group].is_none() {
                numbers[group] = Some(groups.len());
                groups.push(group);
                starts[rank + 1] += 1;
            }
        }
        (0..space.ranks()).for_each(|rank| starts[rank + 1] += starts[rank]);
        let cols = space.with_starts(starts);
        let columns = |edge: usize| crossed(edge).filter_map(|(group, sign)| Some((numbers[group]?, sign)));
        let ghosts =
            ghost_list(&cols.range(), (0..space.local()).flat_map(columns).map(|(column, _)| column));
        let matrix = Csr::build(space, &cols, ghosts.clone(), |edges, out| {
            for edge in edges {
                columns(edge).for_each(|(column, sign)| {
                    out.push(local_col(&cols.range(), &ghosts, column).unwrap_or(0), sign)
                });
                out.end_row();
            }
        });
        (matrix, groups)
    }
}
