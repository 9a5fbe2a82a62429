//! Products with the matrices of solids, three rows at a time.

use super::csr::Csr;
use super::halo::Source;
use crate::buffer::prefetch;
use crate::dense::ViewMut;
use crate::dense::simd::{Kernel, Lanes, Pack, Real};
use pulp::Simd;
use std::ops::Range;

/// Hardware does not follow three short streams, so each node asks for the entries of a later one.
const NODES_AHEAD: usize = 2;

/// Three rows with the same columns, whose `values` follow each other, times the block.
#[inline(always)]
fn triple<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    indices: &[u32],
    values: &[T],
    x: &Source<'_, T>,
) -> [Pack<T, S, N>; 3] {
    let (len, mut sums) = (indices.len(), [lanes.zero(); 3]);
    let (a, b, c) = (&values[..len], &values[len..][..len], &values[2 * len..][..len]);
    for (at, &j) in indices.iter().enumerate() {
        let (a, b, c) = (a[at], b[at], c[at]);
        prefetch(values.as_ptr().wrapping_add(3 * (NODES_AHEAD * len + at)));
        prefetch(indices.as_ptr().wrapping_add(3 * 3 * NODES_AHEAD * len + at));
        let row = x.load(lanes, j);
        sums = [
            row.mul_add(lanes.splat(a), sums[0]),
            row.mul_add(lanes.splat(b), sums[1]),
            row.mul_add(lanes.splat(c), sums[2]),
        ];
    }
    sums
}

/// The same, where each of the `indices` stands for three columns.
#[inline(always)]
fn tiles<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    indices: &[u32],
    values: &[T],
    x: &Source<'_, T>,
) -> [Pack<T, S, N>; 3] {
    /// In entries: the rows of nodes differ too much in length to count in those.
    const DISTANCE: usize = 1024;
    let (len, rows, mut sums) = (indices.len(), values.as_chunks::<3>().0, [lanes.zero(); 3]);
    let (a, b, c) = (&rows[..len], &rows[len..][..len], &rows[2 * len..][..len]);
    for at in 0..len {
        let later = values.as_ptr().wrapping_add(DISTANCE + 9 * at);
        prefetch(later);
        if size_of::<T>() == 8 {
            prefetch(later.wrapping_add(4));
        }
        let node = x.load_node(lanes, indices[at]);
        for j in 0..3 {
            sums = [
                node[j].mul_add(lanes.splat(a[at][j]), sums[0]),
                node[j].mul_add(lanes.splat(b[at][j]), sums[1]),
                node[j].mul_add(lanes.splat(c[at][j]), sums[2]),
            ];
        }
    }
    sums
}

/// A scalar row, for each of a node's three unknowns.
#[inline(always)]
fn repeated<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    indices: &[u32],
    values: &[T],
    x: &Source<'_, T>,
) -> [Pack<T, S, N>; 3] {
    let (values, mut sums) = (&values[..indices.len()], [lanes.zero(); 3]);
    for (at, &j) in indices.iter().enumerate() {
        let (node, value) = (x.load_node(lanes, j), lanes.splat(values[at]));
        sums = [
            node[0].mul_add(value, sums[0]),
            node[1].mul_add(value, sums[1]),
            node[2].mul_add(value, sums[2]),
        ];
    }
    sums
}

/// The rows of a product from `first`. Nodes that are cut by the ends of the range are computed and partly dropped.
pub(super) struct NodeProduct<'a, T> {
    pub(super) matrix: &'a Csr<T>,
    pub(super) first: usize,
    pub(super) x: Source<'a, T>,
    pub(super) out: ViewMut<'a, T>,
    pub(super) accumulate: bool,
}

impl<T: Real> Kernel<T> for NodeProduct<'_, T> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<T, S, N>) {
        let Self { matrix, first, x, accumulate, .. } = *self;
        let (pattern, mut out) = (&*matrix.pattern, self.out.reborrow());
        let (rows, last) = (first..first + out.rows(), matrix.rows() - 1);
        let (listed, entries) =
            if pattern.tiles { (pattern.tile_columns(), 3) } else { (&pattern.indices[..], 1) };
        // The last columns of a row are the ones that no earlier row has read.
        let unread = if pattern.repeated {
            0
        } else if pattern.jumps() {
            usize::MAX
        } else {
            9 / entries
        };
        let columns = |span: Range<usize>| {
            if pattern.tiles { &listed[span.start / 9..][..span.len() / 3] } else { &listed[span] }
        };
        for head in (first - first % 3..rows.end).step_by(3) {
            let later = columns(pattern.span((head + 3 * NODES_AHEAD).min(last - 2)));
            for &j in &later[later.len().saturating_sub(unread)..] {
                (0..entries).for_each(|row| lanes.prefetch(x.own, j as usize + row));
            }
            let (indices, values) = (columns(pattern.span(head)), &matrix.values[pattern.span(head).start..]);
            let [a, b, c] = match () {
                () if pattern.tiles => tiles(lanes, indices, values, &x),
                () if pattern.repeated => repeated(lanes, indices, values, &x),
                () => triple(lanes, indices, values, &x),
            };
            // Sums that a loop picked by their number would be kept in memory.
            put(lanes, &mut out, head.wrapping_sub(first), a, accumulate);
            put(lanes, &mut out, (head + 1).wrapping_sub(first), b, accumulate);
            put(lanes, &mut out, head + 2 - first, c, accumulate);
        }
    }
}

/// Sets or adds to row `i`, if `out` has it.
#[inline(always)]
fn put<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    out: &mut ViewMut<'_, T>,
    i: usize,
    sum: Pack<T, S, N>,
    accumulate: bool,
) {
    if i < out.rows() {
        let sum = if accumulate { sum + lanes.load(out.as_view(), i) } else { sum };
        lanes.store(out, i, sum);
    }
}
