//! Complex small matrices. One with m rows is stored as a real form of 2m: each row of real parts, then its imaginary parts.

use super::matrix::Small;
use crate::Result;
use num_complex::Complex64;

/// Σ conj(xᵢ) yᵢ.
#[inline]
fn dot(x: &[Complex64], y: &[Complex64]) -> Complex64 {
    (0..x.len()).map(|i| x[i].conj() * y[i]).sum()
}

/// `sum` += z·`x`, where each holds its real parts and then its imaginary ones. So the loop runs on whole vectors.
#[inline]
fn add_multiple(sum: &mut [f64], z: Complex64, x: &[f64]) {
    let len = x.len() / 2;
    let ((sum_re, sum_im), (re, im)) = (sum[..2 * len].split_at_mut(len), x.split_at(len));
    for j in 0..len {
        sum_re[j] += z.re * re[j] - z.im * im[j];
        sum_im[j] += z.re * im[j] + z.im * re[j];
    }
}

/// z / |z|, or 1.
fn phase(z: Complex64) -> Complex64 {
    if z.norm_sqr().is_normal() { z / z.norm_sqr().sqrt() } else { Complex64::ONE }
}

/// Makes the Hermitian `rows` tridiagonal by reflections I − 2vvᴴ (Householder). Returns each v, and the entry below the
/// diagonal that it leaves.
fn tridiagonalize(rows: &mut [Vec<Complex64>]) -> Vec<(Vec<Complex64>, Complex64)> {
    let mut steps = Vec::new();
    for k in 1..rows.len() {
        let mut v = Vec::from_iter(rows[k..].iter().map(|row| row[k - 1]));
        let below = -phase(v[0]) * dot(&v, &v).re.sqrt();
        v[0] -= below;
        let square = dot(&v, &v).re;
        v.iter_mut().for_each(|entry| *entry *= if square.is_normal() { square.sqrt().recip() } else { 0.0 });
        let turned = Vec::from_iter(v.iter().map(Complex64::conj));
        let mut w = Vec::from_iter(rows[k..].iter().map(|row| dot(&turned, &row[k..])));
        let along = dot(&v, &w).re;
        w.iter_mut().zip(&v).for_each(|(w, v)| *w = 2.0 * (*w - along * v));
        for (i, row) in rows[k..].iter_mut().enumerate() {
            let row = &mut row[k..][..v.len()];
            (0..v.len()).for_each(|j| row[j] -= v[i] * w[j].conj() + w[i] * turned[j]);
        }
        steps.push((v, below));
    }
    steps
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

    /// Applies I − 2vvᴴ to the last rows of a real form.
    fn reflect(&mut self, v: &[Complex64]) {
        let (cols, first) = (self.cols(), self.rows() - 2 * v.len());
        let (mut shares, rows) = (vec![0.0; 2 * cols], &mut self.as_mut_slice()[first * cols..]);
        for (row, v) in rows.chunks_exact(2 * cols).zip(v) {
            add_multiple(&mut shares, v.conj(), row);
        }
        for (row, v) in rows.chunks_exact_mut(2 * cols).zip(v) {
            add_multiple(row, -2.0 * v, &shares);
        }
    }

    /// The ascending eigenvalues of a [`spread`](Self::spread) Hermitian matrix, once each, and the real form of its eigenvectors.
    pub(crate) fn hermitian_eigh(&self) -> Result<(Vec<f64>, Small)> {
        let (n, scale) = (self.rows() / 2, super::max_abs(self.as_slice()).max(f64::MIN_POSITIVE));
        let entry =
            |i: usize, j: usize| Complex64::new(self[(2 * i, 2 * j)], self[(2 * i + 1, 2 * j)]) / scale;
        let mut rows = Vec::from_iter((0..n).map(|i| Vec::from_iter((0..n).map(|j| entry(i, j)))));
        let steps = tridiagonalize(&mut rows);
        // With these phases on its rows and columns, it is real.
        let mut phases = vec![Complex64::ONE];
        steps.iter().for_each(|&(_, below)| phases.push(phase(phases[phases.len() - 1] * phase(below))));
        let real = Self::from_fn(n, n, |i, j| match i.abs_diff(j) {
            0 => rows[i][i].re,
            1 => steps[i.min(j)].1.norm_sqr().sqrt(),
            _ => 0.0,
        });
        let (values, vectors) = real.eigh()?;
        let mut vectors =
            Self::from_fn(2 * n, n, |i, j| [phases[i / 2].re, phases[i / 2].im][i % 2] * vectors[(i / 2, j)]);
        steps.iter().rev().for_each(|(v, _)| vectors.reflect(v));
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
