//! Sparse matrix × row-major block.

use super::csr::Csr;
use super::halo::Source;
use super::triples::NodeProduct;
use crate::Block;
use crate::buffer::{prefetch, prefetch_stream};
use crate::dense::simd::{AHEAD, Kernel, Lanes, Pack, Real, dispatch};
use crate::dense::{View, ViewMut};
use pulp::Simd;

/// How many entries ahead a scattered row of the block is asked for.
const LOOK_AHEAD: usize = 48;
/// A row reaches no further than this within one layer of a mesh.
const FRONT: usize = 256;

/// Asks for the rows of the block that the sparse row `i`, if there is one, will not find in cache. A row of
/// a mesh reads from three layers, and each has a front that no recent row has passed.
#[inline(always)]
pub(crate) fn prefetch_row<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    (starts, indices): (&[usize], &[u32]),
    i: usize,
    x: &Source<'_, T>,
) {
    if let Some(&[start, end]) = starts.get(i..i + 2)
        && let Some(row @ &[first, .., last]) = indices.get(start..end)
    {
        lanes.prefetch(x.own, first as usize + FRONT);
        lanes.prefetch(x.own, row[row.len() / 2] as usize + FRONT);
        lanes.prefetch(x.own, last as usize);
    }
}

/// One sparse row times the block.
#[inline(always)]
pub(crate) fn row_product<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    indices: &[u32],
    values: &[T],
    x: &Source<'_, T>,
) -> Pack<T, S, N> {
    // Two sums, so that in a long row one multiply-add need not wait for the last.
    let (mut sum, mut other) = (lanes.zero(), lanes.zero());
    let ((index_pairs, last_index), (value_pairs, last_value)) =
        (indices.as_chunks::<2>(), values.as_chunks::<2>());
    let value_pairs = &value_pairs[..index_pairs.len()];
    for (at, &[i, j]) in index_pairs.iter().enumerate() {
        let [a, b] = value_pairs[at];
        sum = x.load(lanes, i).mul_add(lanes.splat(a), sum);
        other = x.load(lanes, j).mul_add(lanes.splat(b), other);
    }
    if let (&[j], &[a]) = (last_index, last_value) {
        other = x.load(lanes, j).mul_add(lanes.splat(a), other);
    }
    sum + other
}

/// Rows of a product, while asking for the rows of the block that later entries need. Short rows leave no
/// time for more upkeep than this.
#[inline(always)]
fn scattered_rows<T: Real, S: Simd, const N: usize, const GHOSTS: bool>(
    lanes: Lanes<T, S, N>,
    (starts, indices, values): (&[usize], &[u32], &[T]),
    x: Source<'_, T>,
    mut out: ViewMut<'_, T>,
    accumulate: bool,
) {
    for i in 0..starts.len() - 1 {
        let (first, end) = (starts[i], starts[i + 1]);
        let (own, values) = (&indices[first..end], &values[first..end]);
        let later = indices.get(first + LOOK_AHEAD..end + LOOK_AHEAD).unwrap_or(own);
        let (later, mut sum, mut other) = (&later[..own.len()], lanes.zero(), lanes.zero());
        prefetch(own.as_ptr().wrapping_add(8 * LOOK_AHEAD));
        prefetch(values.as_ptr().wrapping_add(4 * LOOK_AHEAD));
        for at in 0..own.len() {
            lanes.prefetch(x.own, later[at] as usize);
            let row = if GHOSTS { x.load(lanes, own[at]) } else { lanes.load(x.own, own[at] as usize) };
            (sum, other) = (other, row.mul_add(lanes.splat(values[at]), sum));
        }
        let sum = if accumulate { sum + other + lanes.load(out.as_view(), i) } else { sum + other };
        lanes.store(&mut out, i, sum);
    }
}

/// The same row of two matrices with one pattern, times the block.
#[inline(always)]
pub(crate) fn row_products<T: Real, S: Simd, const N: usize>(
    lanes: Lanes<T, S, N>,
    indices: &[u32],
    (a, b): (&[T], &[T]),
    x: &Source<'_, T>,
) -> (Pack<T, S, N>, Pack<T, S, N>) {
    let (mut ax, mut bx) = (lanes.zero(), lanes.zero());
    let (a, b) = (&a[..indices.len()], &b[..indices.len()]);
    for (at, &j) in indices.iter().enumerate() {
        let (a, b) = (a[at], b[at]);
        let row = x.load(lanes, j);
        ax = row.mul_add(lanes.splat(a), ax);
        bx = row.mul_add(lanes.splat(b), bx);
    }
    (ax, bx)
}

struct Product<'a, T> {
    matrix: &'a Csr<T>,
    first: usize,
    x: Source<'a, T>,
    out: ViewMut<'a, T>,
    accumulate: bool,
}

impl<T: Real> Kernel<T> for Product<'_, T> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<T, S, N>) {
        let (indices, values) = (&self.matrix.pattern.indices[..], &self.matrix.values[..]);
        let (x, mut out) = (self.x, self.out.reborrow());
        let (starts, accumulate) = (&self.matrix.pattern.starts[self.first..], self.accumulate);
        let rows = (&starts[..=out.rows()], indices, values);
        match self.matrix.pattern.jumps() {
            true if x.has_ghosts() => {
                return scattered_rows::<T, S, N, true>(lanes, rows, x, out, accumulate);
            }
            true => return scattered_rows::<T, S, N, false>(lanes, rows, x, out, accumulate),
            false => {}
        }
        let short = self.matrix.pattern.has_short_rows();
        for (i, ends) in rows.0.windows(2).enumerate() {
            prefetch_row(lanes, (starts, indices), i + AHEAD, &x);
            lanes.prefetch(out.as_view(), i + AHEAD);
            let span = ends[0]..ends[1];
            if !short {
                prefetch_stream(indices, &span);
                prefetch_stream(values, &span);
            }
            let sum = row_product(lanes, &indices[span.clone()], &values[span], &x);
            let sum = if accumulate { sum + lanes.load(out.as_view(), i) } else { sum };
            lanes.store(&mut out, i, sum);
        }
    }
}

struct PairProduct<'a> {
    matrices: (&'a Csr, &'a Csr),
    first: usize,
    x: Source<'a, f64>,
    out: (ViewMut<'a>, ViewMut<'a>),
}

impl Kernel<f64> for PairProduct<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (pattern, a, b) =
            (&*self.matrices.0.pattern, &self.matrices.0.values[..], &self.matrices.1.values[..]);
        let (x, mut out_a, mut out_b) = (self.x, self.out.0.reborrow(), self.out.1.reborrow());
        for i in 0..out_a.rows() {
            prefetch_row(lanes, (&pattern.starts, &pattern.indices), self.first + i + AHEAD, &x);
            let span = pattern.span(self.first + i);
            prefetch_stream(&pattern.indices, &span);
            prefetch_stream(a, &span);
            prefetch_stream(b, &span);
            let (ax, bx) =
                row_products(lanes, &pattern.indices[span.clone()], (&a[span.clone()], &b[span]), &x);
            lanes.store(&mut out_a, i, ax);
            lanes.store(&mut out_b, i, bx);
        }
    }
}

impl<T: Real> Csr<T> {
    /// The product's rows from `first`, as many as `out` has.
    pub(crate) fn product_rows(&self, first: usize, x: Source<'_, T>, mut out: ViewMut<'_, T>) {
        self.rows_of_product(first, x, out.reborrow(), false);
    }

    fn rows_of_product(&self, first: usize, x: Source<'_, T>, mut out: ViewMut<'_, T>, accumulate: bool) {
        let by_nodes = self.pattern.triples || self.pattern.repeated;
        if let (Some(own), Some(ghosts), Some(_), false) =
            (x.own.as_vector(), x.ghosts.as_vector(), out.as_view().as_vector(), accumulate || by_nodes)
        {
            return self.rows_times_vector(first, (own, ghosts), out.into_slice());
        }
        let (matrix, width, out) = (self, out.cols(), out.reborrow());
        match by_nodes {
            true => dispatch(width, NodeProduct { matrix, first, x, out, accumulate }),
            false => dispatch(width, Product { matrix, first, x, out, accumulate }),
        }
    }

    /// A single column leaves so little work for each entry that the kernels' upkeep would double it.
    fn rows_times_vector(&self, first: usize, (own, ghosts): (&[T], &[T]), out: &mut [T]) {
        if ghosts.is_empty() {
            self.rows_times(
                first,
                out,
                #[inline(always)]
                |j| own[j],
            );
        } else {
            self.rows_times(
                first,
                out,
                #[inline(always)]
                |j| if j < own.len() { own[j] } else { ghosts[j - own.len()] },
            );
        }
    }

    #[inline(always)]
    fn rows_times(&self, first: usize, out: &mut [T], x: impl Fn(usize) -> T) {
        let (starts, indices, values) =
            (&self.pattern.starts[first..][..=out.len()], &self.pattern.indices[..], &self.values[..]);
        for i in 0..out.len() {
            let span = starts[i]..starts[i + 1];
            let (indices, values) = (&indices[span.clone()], &values[span]);
            prefetch(indices.as_ptr().wrapping_add(512));
            prefetch(values.as_ptr().wrapping_add(256));
            prefetch(values.as_ptr().wrapping_add(264));
            let term = |at: usize| values[at] * x(indices[at] as usize);
            let (mut sums, mut at) = ([T::default(); 2], 0);
            while at + 1 < indices.len() {
                (sums, at) = ([sums[0] + term(at), sums[1] + term(at + 1)], at + 2);
            }
            out[i] = sums[0] + if at < indices.len() { sums[1] + term(at) } else { sums[1] };
        }
    }

    fn product(&self, x: View<'_, T>, out: ViewMut<'_, T>, accumulate: bool) {
        self.pattern
            .sweep(x, out.tasks(), |rows, out, x| self.rows_of_product(rows.start, x, out, accumulate));
    }

    /// `out = self · x`. Collective.
    pub(crate) fn set_product(&self, x: View<'_, T>, out: ViewMut<'_, T>) {
        self.product(x, out, false);
    }

    /// `out += self · x`. Collective.
    pub(crate) fn add_product(&self, x: View<'_, T>, out: ViewMut<'_, T>) {
        self.product(x, out, true);
    }
}

impl Csr {
    /// `self · x`. Collective.
    pub(crate) fn times(&self, x: &Block) -> Block {
        let mut product = Block::zeros(self.rows(), x.cols());
        self.set_product(x.view(), product.view_mut());
        product
    }

    /// As [`product_rows`](Self::product_rows), for two matrices that share their pattern.
    pub(crate) fn pair_rows(
        &self,
        other: &Csr,
        first: usize,
        x: Source<'_, f64>,
        mut a: ViewMut<'_>,
        mut b: ViewMut<'_>,
    ) {
        if self.pattern.triples {
            self.product_rows(first, x, a);
            return other.product_rows(first, x, b);
        }
        dispatch(
            a.cols(),
            PairProduct { matrices: (self, other), first, x, out: (a.reborrow(), b.reborrow()) },
        );
    }
}
