//! The matrix of a plain Lanczos run. An extreme pair costs only a multiple of its size, so every step can ask for one.

use super::lists::max_abs;
use super::matrix::Small;
use crate::Result;

/// Symmetric, with no negative entry beside its diagonal.
#[derive(Default)]
pub(crate) struct Tridiagonal {
    pub(crate) diagonal: Vec<f64>,
    /// Each row's entry left of the diagonal. The first is zero.
    couplings: Vec<f64>,
}

impl Tridiagonal {
    pub(crate) fn push(&mut self, coupling: f64, diagonal: f64) {
        self.couplings.push(coupling);
        self.diagonal.push(diagonal);
    }

    pub(crate) fn dense(&self) -> Small {
        let entry =
            |i: usize, j: usize| [self.diagonal[i], self.couplings[i.max(j)], 0.0][i.abs_diff(j).min(2)];
        Small::from_fn(self.diagonal.len(), self.diagonal.len(), entry)
    }

    /// The lowest value, and its vector of unit length.
    pub(crate) fn lowest(&self) -> Result<(f64, Vec<f64>)> {
        let (value, mut vector) = self.positive_pair(1.0)?;
        vector.iter_mut().skip(1).step_by(2).for_each(|entry| *entry = -*entry);
        Ok((value, vector))
    }

    pub(crate) fn highest(&self) -> Result<(f64, Vec<f64>)> {
        self.positive_pair(-1.0).map(|(value, vector)| (-value, vector))
    }

    /// The lowest pair with `sign` times the diagonal, and negated couplings. Its vector is positive, so inverse
    /// iteration from ones finds it, and no sum cancels.
    fn positive_pair(&self, sign: f64) -> Result<(f64, Vec<f64>)> {
        let is_finite = self.diagonal.iter().chain(&self.couplings).all(|entry| entry.is_finite());
        ensure!(is_finite, NotFinite, "a sum overflowed the range of double precision");
        let size = self.diagonal.len();
        let scale = max_abs(&self.diagonal).max(max_abs(&self.couplings)).max(f64::MIN_POSITIVE);
        let diagonal = Vec::from_iter(self.diagonal.iter().map(|entry| sign * entry / scale));
        let couplings = Vec::from_iter(self.couplings.iter().map(|entry| entry / scale));
        let mut pivots = vec![0.0; size];
        let mut is_definite = |shift: f64| {
            let mut pivot = 1.0;
            (0..size).all(|i| {
                pivot = diagonal[i] - shift - couplings[i] * couplings[i] / pivot;
                pivots[i] = pivot;
                pivot > 0.0
            })
        };
        // No scaled value lies under −3.
        let (mut low, mut high) = (-4.0, diagonal[0]);
        while high - low > 2.0 * f64::EPSILON {
            let middle = 0.5 * (low + high);
            *(if is_definite(middle) { &mut low } else { &mut high }) = middle;
        }
        is_definite(low - 4.0 * f64::EPSILON);
        let mut x = vec![1.0; size];
        for _ in 0..2 {
            (1..size).for_each(|i| x[i] += couplings[i] / pivots[i - 1] * x[i - 1]);
            let mut later = 0.0;
            for i in (0..size).rev() {
                x[i] = (x[i] + later) / pivots[i];
                later = couplings[i] * x[i];
            }
        }
        let length = x.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        x.iter_mut().for_each(|entry| *entry /= length);
        Ok((high * scale, x))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Random;

    #[test]
    fn the_extreme_pairs_are_those_of_a_dense_solve() {
        let random = &mut Random::new(1);
        // The sizes of the diagonal and of the couplings.
        for (own, coupled) in
            [(1.0, 1.0), (1e200, 1e199), (1e-200, 1e-200), (1.0, 1e-12), (1.0, 0.0), (0.0, 1.0)]
        {
            for size in [2, 3, 10, 70] {
                let (entries, mut matrix) = (random.small(size, 2), Tridiagonal::default());
                for i in 0..size {
                    matrix.push(
                        if i == 0 { 0.0 } else { coupled * entries[(i, 0)].abs() },
                        own * entries[(i, 1)],
                    );
                }
                let (values, vectors) = matrix.dense().eigh().unwrap();
                for ((value, x), j) in [(matrix.lowest().unwrap(), 0), (matrix.highest().unwrap(), size - 1)]
                {
                    assert!((value - values[j]).abs() < 1e-13 * max_abs(&values), "{own} {coupled} {size}");
                    let overlap: f64 = x.iter().zip(vectors.column(j)).map(|(x, y)| x * y).sum();
                    assert!((overlap.abs() - 1.0).abs() < 1e-12, "{own} {coupled} {size}: {overlap}");
                }
            }
        }
    }
}
