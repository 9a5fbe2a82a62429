//! The sparse products of multigrid's set-up, in 3 × 3 blocks where both factors have them.

use super::csr::Csr;
use crate::dense::Space;
use crate::dense::simd::vectorized;

type Tile = [f64; 9];

/// A product that may yet be a factor of another.
pub(crate) enum Product {
    Entries(Csr),
    /// With the spaces of its rows and columns.
    Tiles(Csr<Tile>, [Space; 2]),
}

impl Product {
    /// Collective.
    pub(crate) fn of(left: &Csr, right: &Csr) -> Self {
        if left.space().is_distributed() || !(left.pattern.tiles && right.pattern.tiles) {
            return Self::Entries(left.multiply(right, |a, b| a * b));
        }
        Self::tiled(
            left,
            &right.pattern.cols,
            #[inline(always)]
            |node| {
                let (targets, rows) = right.block_row(node);
                let tile = move |at: usize| bytemuck::cast([rows[0][at], rows[1][at], rows[2][at]]);
                (targets.len(), move |at: usize| (targets[at][0] as usize / 3, tile(at)))
            },
        )
    }

    /// `right` gives the length of a row of tiles, and each one's column and entries.
    fn tiled<F: Fn(usize) -> (usize, Tile)>(
        left: &Csr,
        cols: &Space,
        right: impl Fn(usize) -> (usize, F) + Sync,
    ) -> Self {
        let [nodes, targets] = [left.rows(), cols.local()].map(|len| Space::serial(len / 3));
        let tiles = Csr::accumulate(&nodes, &targets, Vec::new(), |node, row| {
            vectorized(
                #[inline(always)]
                || {
                    let (indices, lefts) = left.block_row(node);
                    for at in 0..indices.len() {
                        let (len, entry) = right(indices[at][0] as usize / 3);
                        let left = [lefts[0][at], lefts[1][at], lefts[2][at]];
                        for place in 0..len {
                            let ((target, right), mut tile) = (entry(place), [0.0; 9]);
                            for i in 0..3 {
                                for j in 0..3 {
                                    tile[3 * i + j] = left[i][0] * right[j]
                                        + left[i][1] * right[3 + j]
                                        + left[i][2] * right[6 + j];
                                }
                            }
                            row.add(target, tile);
                        }
                    }
                },
            );
        });
        Self::Tiles(tiles, [left.space().clone(), cols.clone()])
    }

    /// `left · self`. Collective.
    pub(crate) fn after(self, left: &Csr) -> Self {
        match &self {
            Self::Tiles(tiles, [_, cols]) if left.pattern.tiles => Self::tiled(
                left,
                cols,
                #[inline(always)]
                |node| {
                    let (targets, values) =
                        (tiles.pattern.row(node), &tiles.values[tiles.pattern.span(node)]);
                    (targets.len(), move |at: usize| (targets[at] as usize, values[at]))
                },
            ),
            _ => Self::of(left, &self.into_matrix()),
        }
    }

    /// Entries on this rank.
    pub(crate) fn stored(&self) -> usize {
        match self {
            Self::Entries(matrix) => matrix.stored(),
            Self::Tiles(tiles, _) => 9 * tiles.stored(),
        }
    }

    pub(crate) fn into_matrix(self) -> Csr {
        match self {
            Self::Entries(matrix) => matrix,
            Self::Tiles(tiles, [rows, cols]) => Csr::with_lengths(
                &rows,
                &cols,
                Vec::new(),
                &|i| 3 * tiles.pattern.span(i / 3).len(),
                &|i, indices, values, _| {
                    for (at, (node, tile)) in tiles.row(i / 3).enumerate() {
                        for j in 0..3 {
                            (indices[3 * at + j], values[3 * at + j]) =
                                ((3 * node + j) as u32, tile[3 * (i % 3) + j]);
                        }
                    }
                },
            ),
        }
    }
}

impl Csr {
    /// `self · right`. Collective.
    pub(crate) fn product_with(&self, right: &Csr) -> Csr {
        Product::of(self, right).into_matrix()
    }

    /// The columns of a row of 3 × 3 blocks, and the blocks' three rows.
    #[inline(always)]
    fn block_row(&self, node: usize) -> (&[[u32; 3]], [&[[f64; 3]]; 3]) {
        let (span, indices) = (self.pattern.span(3 * node), self.pattern.row(3 * node).as_chunks().0);
        let (values, len) = (self.values[span.start..].as_chunks().0, indices.len());
        (indices, [&values[..len], &values[len..][..len], &values[2 * len..][..len]])
    }
}
