//! A real form times a single column, which has each complex number in one piece.

use super::csr::Csr;

/// The sum of a row's terms. An odd column holds the negated imaginary part, so it multiplies −i x.
#[inline(always)]
fn plain_row(indices: &[u32], values: &[f64], x: &[[f64; 2]]) -> [f64; 2] {
    let mut sum = [0.0; 2];
    for (&j, &value) in indices.iter().zip(values) {
        let (number, part) = (&x[j as usize / 2], j as usize % 2);
        sum[0] += value * number[part];
        sum[1] += f64::from_bits(value.to_bits() ^ (part as u64) << 63) * number[1 - part];
    }
    sum
}

/// The same for the first `len` terms, four at a time. The lists must go on to a multiple of four.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn wide_row(simd: pulp::x86::V3, indices: &[u32], values: &[f64], len: usize, x: &[[f64; 2]]) -> [f64; 2] {
    use bytemuck::cast;
    static KEPT: [[i64; 4]; 5] = [[0; 4], [-1, 0, 0, 0], [-1, -1, 0, 0], [-1, -1, -1, 0], [-1; 4]];
    let (avx, avx2, fma) = (simd.avx, simd.avx2, simd.fma);
    let (indices, mut re, mut im) =
        (indices.as_chunks::<4>().0, avx._mm256_setzero_pd(), avx._mm256_setzero_pd());
    let values = &values.as_chunks::<4>().0[..indices.len()];
    for (at, j) in indices.iter().enumerate() {
        let (value, kept) = (cast(values[at]), cast(KEPT[(len - 4 * at).min(4)]));
        let is_odd = cast(avx2._mm256_slli_epi64::<63>(avx2._mm256_cvtepu32_epi64(cast(*j))));
        let first = avx._mm256_set_m128d(cast(x[j[2] as usize / 2]), cast(x[j[0] as usize / 2]));
        let second = avx._mm256_set_m128d(cast(x[j[3] as usize / 2]), cast(x[j[1] as usize / 2]));
        // The terms past the end are cleared in x, since zero times an infinity there would be no zero.
        let real = avx._mm256_and_pd(avx._mm256_unpacklo_pd(first, second), kept);
        let imaginary = avx._mm256_and_pd(avx._mm256_unpackhi_pd(first, second), kept);
        re = fma._mm256_fmadd_pd(value, avx._mm256_blendv_pd(real, imaginary, is_odd), re);
        im = fma._mm256_fmadd_pd(
            avx._mm256_xor_pd(value, is_odd),
            avx._mm256_blendv_pd(imaginary, real, is_odd),
            im,
        );
    }
    let sums = avx._mm256_hadd_pd(re, im);
    cast(simd.sse2._mm_add_pd(avx._mm256_castpd256_pd128(sums), avx._mm256_extractf128_pd::<1>(sums)))
}

impl Csr {
    /// The complex rows of the product, from the real row `first`.
    pub(super) fn complex_rows_times_vector(&self, first: usize, x: &[[f64; 2]], out: &mut [[f64; 2]]) {
        let (starts, indices, values) = (
            self.pattern.starts[first..][..2 * out.len()].as_chunks::<2>().0,
            &self.pattern.indices[..],
            &self.values[..],
        );
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            return simd.vectorize(
                #[inline(always)]
                || {
                    for (out, &[start, end]) in out.iter_mut().zip(starts) {
                        let padded = start..start + (end - start).next_multiple_of(4);
                        crate::buffer::prefetch_stream(indices, &padded);
                        crate::buffer::prefetch_stream(values, &padded);
                        *out = match indices.get(padded.clone()) {
                            Some(indices) => wide_row(simd, indices, &values[padded], end - start, x),
                            None => plain_row(&indices[start..end], &values[start..end], x),
                        };
                    }
                },
            );
        }
        for (out, &[start, end]) in out.iter_mut().zip(starts) {
            *out = plain_row(&indices[start..end], &values[start..end], x);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Complex64, ComplexMatrix};

    #[test]
    fn an_infinity_reaches_only_the_rows_that_read_it() {
        let a = ComplexMatrix::from_triplets(9, 9, (0..9).map(|i| (i, i, Complex64::I))).unwrap();
        let (mut x, mut out) = ([[1.0, 2.0]; 9], [[0.0; 2]; 9]);
        x[4][0] = f64::INFINITY;
        a.form.csr.complex_rows_times_vector(0, &x, &mut out);
        (0..9).for_each(|i| assert_eq!(out[i] == [-2.0, 1.0], i != 4, "row {i}"));
    }
}
