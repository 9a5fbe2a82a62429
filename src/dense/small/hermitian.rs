//! Complex small matrices. One with m rows is stored as a real form of 2m: each row of real parts, then its imaginary parts.

use super::matrix::Small;
use crate::Result;
use crate::dense::simd::vectorized;
use num_complex::Complex64;

/// Four entries of a row, by their real and their imaginary parts. So loops run on whole registers.
type Group = [[f64; LANES]; 2];
const LANES: usize = 4;

fn grouped(len: usize, entry: impl Fn(usize) -> Complex64) -> Vec<Group> {
    let mut row = vec![Group::default(); len.div_ceil(LANES)];
    for j in 0..len {
        (row[j / LANES][0][j % LANES], row[j / LANES][1][j % LANES]) = (entry(j).re, entry(j).im);
    }
    row
}

#[inline(always)]
fn at(row: &[Group], j: usize) -> Complex64 {
    Complex64::new(row[j / LANES][0][j % LANES], row[j / LANES][1][j % LANES])
}

/// `sum` += z·`x`.
#[inline(always)]
fn add_multiple(sum: &mut [Group], z: Complex64, x: &[Group]) {
    for (sum, &[re, im]) in sum.iter_mut().zip(x) {
        let mut new = *sum;
        for lane in 0..LANES {
            new[0][lane] += z.re * re[lane] - z.im * im[lane];
            new[1][lane] += z.re * im[lane] + z.im * re[lane];
        }
        *sum = new;
    }
}

/// vᴴ times these `rows`, from their `first` group on.
#[inline(always)]
fn combination(v: &[Complex64], rows: &[Vec<Group>], first: usize) -> Vec<Group> {
    let mut sum = vec![Group::default(); rows[0].len() - first];
    for (v, row) in v.iter().zip(rows) {
        add_multiple(&mut sum, v.conj(), &row[first..]);
    }
    sum
}

/// z / |z|, or 1.
fn phase(z: Complex64) -> Complex64 {
    if z.norm_sqr().is_normal() { z / z.norm_sqr().sqrt() } else { Complex64::ONE }
}

/// Makes the Hermitian `rows` tridiagonal by reflections I − 2vvᴴ (Householder). Returns each v, and the entry below the
/// diagonal that it leaves.
#[inline(always)]
fn tridiagonalize(rows: &mut [Vec<Group>]) -> Vec<(Vec<Complex64>, Complex64)> {
    let (mut steps, square) = (Vec::new(), |v: &[Complex64]| v.iter().map(Complex64::norm_sqr).sum::<f64>());
    for k in 1..rows.len() {
        let (rows, first, skipped) = (&mut rows[k..], k / LANES, k % LANES);
        let mut v = Vec::from_iter(rows.iter().map(|row| at(row, k - 1)));
        let below = -phase(v[0]) * square(&v).sqrt();
        v[0] -= below;
        let scale = if square(&v).is_normal() { square(&v).sqrt().recip() } else { 0.0 };
        v.iter_mut().for_each(|entry| *entry *= scale);
        let image = combination(&v, rows, first);
        let along: f64 = (0..v.len()).map(|j| (at(&image, skipped + j) * v[j]).re).sum();
        let w = Vec::from_iter((0..v.len()).map(|j| 2.0 * (at(&image, skipped + j).conj() - along * v[j])));
        let [turned_v, turned_w] = [&v, &w].map(|x| {
            grouped(skipped + x.len(), |j| j.checked_sub(skipped).map_or(Complex64::ZERO, |j| x[j].conj()))
        });
        for (i, row) in rows.iter_mut().enumerate() {
            add_multiple(&mut row[first..], -v[i], &turned_w);
            add_multiple(&mut row[first..], -w[i], &turned_v);
        }
        steps.push((v, below));
    }
    steps
}

/// Applies the reflections of those `steps` to the `rows`, the last one first.
#[inline(always)]
fn reflect(rows: &mut [Vec<Group>], steps: &[(Vec<Complex64>, Complex64)]) {
    for (k, (v, _)) in steps.iter().enumerate().rev() {
        let shares = combination(v, &rows[k + 1..], 0);
        for (row, v) in rows[k + 1..].iter_mut().zip(v) {
            add_multiple(row, -2.0 * v, &shares);
        }
    }
}

impl Small {
    /// Each column of a real form, followed by i times it. That real matrix multiplies as the complex one does.
    pub(crate) fn spread(&self) -> Self {
        Self::from_fn(self.rows(), 2 * self.cols(), |i, j| match (i % 2, j % 2) {
            (_, 0) => self[(i, j / 2)],
            (0, _) => -self[(i + 1, j / 2)],
            _ => self[(i - 1, j / 2)],
        })
    }

    /// The real parts of a real form, and the imaginary ones to their right: the same entries in another shape.
    pub(crate) fn side_by_side(&self) -> Self {
        Self::copied(self.rows() / 2, 2 * self.cols(), self.as_slice())
    }

    /// The ascending eigenvalues of a [`spread`](Self::spread) Hermitian matrix, once each, and the real form of its eigenvectors.
    pub(crate) fn hermitian_eigh(&self) -> Result<(Vec<f64>, Small)> {
        let (n, scale) = (self.rows() / 2, super::max_abs(self.as_slice()).max(f64::MIN_POSITIVE));
        let entry =
            |i: usize, j: usize| Complex64::new(self[(2 * i, 2 * j)], self[(2 * i + 1, 2 * j)]) / scale;
        let mut rows = Vec::from_iter((0..n).map(|i| grouped(n, |j| entry(i, j))));
        let steps = vectorized(
            #[inline(always)]
            || tridiagonalize(&mut rows),
        );
        // With these phases on its rows and columns, it is real.
        let mut phases = vec![Complex64::ONE];
        steps.iter().for_each(|&(_, below)| phases.push(phase(phases[phases.len() - 1] * phase(below))));
        let real = Self::from_fn(n, n, |i, j| match i.abs_diff(j) {
            0 => at(&rows[i], i).re,
            1 => steps[i.min(j)].1.norm_sqr().sqrt(),
            _ => 0.0,
        });
        let (values, vectors) = real.eigh()?;
        let mut rows = Vec::from_iter((0..n).map(|i| grouped(n, |j| phases[i] * vectors[(i, j)])));
        vectorized(
            #[inline(always)]
            || reflect(&mut rows, &steps),
        );
        let vectors = Self::from_fn(2 * n, n, |i, j| rows[i / 2][j / LANES][i % 2][j % LANES]);
        Ok((values.iter().map(|value| scale * value).collect(), vectors))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Random;

    #[test]
    fn the_vectors_are_unitary_and_diagonalize_it_with_repeated_values_too() {
        for (n, rank) in [(1, 1), (2, 2), (9, 0), (30, 30), (30, 4)] {
            let half = Random::new(3).small(2 * n, rank).spread();
            let matrix = half.mul_t(&half).plus(-0.5, &Small::identity(2 * n));
            let (values, vectors) = matrix.hermitian_eigh().unwrap();
            let twice = Small::from_diagonal(&Vec::from_iter(values.iter().flat_map(|&value| [value; 2])));
            let vectors = vectors.spread();
            assert!(values.is_sorted() && matrix.congruence(&vectors).plus(-1.0, &twice).frobenius() < 1e-11);
            assert!(vectors.t_mul(&vectors).plus(-1.0, &Small::identity(2 * n)).frobenius() < 1e-13);
        }
    }
}
