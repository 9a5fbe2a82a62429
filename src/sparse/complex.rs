//! Products in complex arithmetic. An even row of a real form holds a whole complex row, so the odd ones are not read.

use super::csr::Csr;
use super::halo::Source;
use super::product::prefetch_row;
use crate::dense::simd::{AHEAD, Kernel, Lanes, dispatch};
use crate::dense::{Scalars, View, ViewMut};
use pulp::Simd;

/// An even column holds a real part, and an odd one the negated imaginary part.
const SIGNS: [f64; 2] = [1.0, -1.0];

struct ComplexProduct<'a> {
    matrix: &'a Csr,
    first: usize,
    x: Source<'a, f64>,
    out: ViewMut<'a>,
}

impl Kernel<f64> for ComplexProduct<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(&mut self, lanes: Lanes<f64, S, N>) {
        let (pattern, x, mut out) = (&*self.matrix.pattern, self.x, self.out.reborrow());
        for pair in 0..out.rows() / 2 {
            let row = self.first + 2 * pair;
            prefetch_row(lanes, (&pattern.starts, &pattern.indices), row + AHEAD, &x);
            let span = pattern.starts[row]..pattern.starts[row + 1];
            let (indices, values) = (&pattern.indices[span.clone()], &self.matrix.values[span]);
            let (mut re, mut im) = (lanes.zero(), lanes.zero());
            for at in 0..indices.len() {
                let (j, value) = (indices[at], values[at]);
                re = x.load(lanes, j).mul_add(lanes.splat(value), re);
                im = x.load(lanes, j ^ 1).mul_add(lanes.splat(SIGNS[j as usize & 1] * value), im);
            }
            lanes.store(&mut out, 2 * pair, re);
            lanes.store(&mut out, 2 * pair + 1, im);
        }
    }
}

impl Csr {
    /// As [`product_rows`](Self::product_rows), in the arithmetic of `scalars`. Complex rows come in whole pairs.
    pub(crate) fn product_rows_in(
        &self,
        scalars: Scalars,
        first: usize,
        x: Source<'_, f64>,
        mut out: ViewMut<'_>,
    ) {
        if scalars == Scalars::Real || self.pattern.triples || self.pattern.repeated {
            return self.product_rows(first, x, out);
        }
        match (x.own.as_vector().filter(|_| !x.has_ghosts()), out.as_view().as_vector()) {
            (Some(own), Some(_)) => {
                self.complex_rows_times_vector(first, own.as_chunks().0, out.into_slice().as_chunks_mut().0)
            }
            _ => dispatch(out.cols(), ComplexProduct { matrix: self, first, x, out: out.reborrow() }),
        }
    }

    /// `out = self · x`, likewise. Collective.
    pub(crate) fn set_product_in(&self, scalars: Scalars, x: View<'_>, out: ViewMut<'_>) {
        self.pattern.sweep(x, out.tasks(), |rows, out, x| self.product_rows_in(scalars, rows.start, x, out));
    }
}

#[cfg(test)]
mod tests {
    use crate::dense::mix;
    use crate::{Complex64, ComplexBlock, ComplexMatrix};

    #[test]
    fn a_product_is_the_sum_of_its_complex_terms() {
        const N: usize = 700;
        // Small whole numbers leave no rounding, and some of the parts are zero.
        let number = |key: usize| {
            let [re, im] = [0, 1].map(|part| (mix((2 * key + part) as u64) % 5) as f64 - 2.0);
            Complex64::new(re, im)
        };
        let entries = Vec::from_iter((0..9 * N).map(|at| (at / 9, mix(at as u64) as usize % N, number(at))));
        let a = ComplexMatrix::from_triplets(N, N, entries.iter().copied()).unwrap();
        for width in [1, 2, 5, 8, 27] {
            let x = ComplexBlock::from_fn(N, width, |i, j| number(N * (9 + j) + i));
            let exact = ComplexBlock::from_fn(N, width, |i, j| {
                entries[9 * i..][..9].iter().map(|&(_, k, value)| value * x.get(k, j)).sum()
            });
            assert_eq!(a.times(&x).unwrap(), exact, "{width} columns");
        }
    }
}
