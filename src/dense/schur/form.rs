//! The sorted Schur form of a small matrix, and its eigenvectors.

use super::matrix::{Dense, reciprocal};
use super::triangle::Triangle;
use crate::dense::{Scalar, Scalars};
use num_complex::Complex64;

/// Gives each of some eigenvalues a key. The lowest come first.
type Keys<'a> = &'a dyn Fn(&[Complex64]) -> Vec<f64>;

/// H = Z T Zᴴ with a unitary Z. T is triangular, but for a 2 × 2 block at each conjugate pair of a real H.
pub(crate) struct Schur {
    pub(crate) t: Dense,
    pub(crate) z: Dense,
    pub(crate) values: Vec<Complex64>,
}

fn scaled<S: Scalar, T: Scalar>(matrix: &Dense<S>, factor: f64) -> Dense<T> {
    Dense::from_fn(matrix.rows, matrix.cols, |i, j| {
        T::from_parts(matrix[(i, j)].re(), matrix[(i, j)].im()) * factor
    })
}

/// A power of two near the largest entry.
fn unit(matrix: &Dense) -> f64 {
    Some(matrix.largest().log2().round().exp2()).filter(|unit| unit.is_normal()).unwrap_or(1.0)
}

fn sorted<T: Scalar>(h: &Dense, keys: Keys<'_>) -> Option<Schur> {
    let unit = h.largest().is_finite().then(|| unit(h))?;
    let mut triangle = Triangle::<T>::of(scaled(h, unit.recip()));
    triangle.triangularize().then_some(())?;
    let values =
        |triangle: &Triangle<T>| Vec::from_iter(triangle.values().into_iter().map(|value| value * unit));
    let keys = keys(&values(&triangle));
    let mut blocks = Vec::new();
    for block in triangle.blocks() {
        let (mut at, mut start) = (blocks.len(), block.start);
        blocks.push((keys[block.start].min(keys[block.end - 1]), block.len()));
        while at > 0
            && blocks[at].0 < blocks[at - 1].0
            && triangle.exchange(start - blocks[at - 1].1, blocks[at - 1].1, block.len())
        {
            blocks.swap(at - 1, at);
            (start, at) = (start - blocks[at].1, at - 1);
        }
    }
    // Rounding may have made a pair real.
    triangle
        .blocks()
        .into_iter()
        .filter(|block| block.len() == 2)
        .for_each(|block| triangle.split(block.start));
    Some(Schur {
        t: scaled(&triangle.t, unit),
        z: scaled(&triangle.adjoint.adjoint(), 1.0),
        values: values(&triangle),
    })
}

impl Schur {
    /// A pair takes the lower of its keys, and nearly equal values may stay out of order. `None` unless `h` is finite.
    pub(crate) fn new(h: &Dense, scalars: Scalars, keys: Keys<'_>) -> Option<Self> {
        if scalars == Scalars::Real { sorted::<f64>(h, keys) } else { sorted::<Complex64>(h, keys) }
    }

    /// At least `count` leading columns, which split no pair.
    pub(crate) fn whole(&self, count: usize) -> usize {
        count
            + usize::from((1..self.t.rows).contains(&count) && self.t[(count, count - 1)] != Complex64::ZERO)
    }

    /// The eigenvectors of the leading `count` columns of T, of unit length. A coupling between nearly equal values is left
    /// out if it is below the share `noise` of them. The copies of a value then get independent vectors.
    pub(crate) fn vectors(&self, count: usize, noise: f64) -> Dense {
        let leading = self.t.part(0..count, 0..count);
        let unit = unit(&leading);
        let mut triangle = Triangle::<Complex64>::of(scaled(&leading, unit.recip()));
        let pairs = Vec::from_iter(
            triangle.blocks().into_iter().filter(|block| block.len() == 2).map(|block| block.start),
        );
        pairs.iter().for_each(|&k| triangle.split(k));
        let (t, mut x) = (&triangle.t, Dense::identity(count));
        for j in 0..count {
            let value = t[(j, j)];
            for i in (0..j).rev() {
                let (sum, gap) =
                    ((i + 1..=j).map(|k| t[(i, k)] * x[(k, j)]).sum::<Complex64>(), value - t[(i, i)]);
                let is_noise =
                    sum.size() <= (noise * value.size()).max(8.0 * f64::EPSILON) && gap.size() <= sum.size();
                let least = f64::EPSILON * value.size().max(f64::EPSILON);
                x[(i, j)] = if is_noise {
                    Complex64::ZERO
                } else {
                    sum * reciprocal(if gap.size() < least { least.into() } else { gap })
                };
                let largest = x[(i, j)].size().max(1.0);
                // The entries of a defective value's vector grow without bound.
                (i..=j).for_each(|k| x[(k, j)] /= largest);
            }
        }
        let mut x = triangle.adjoint.adjoint().mul(&x);
        for &k in &pairs {
            // The first value of a pair lies above the real axis.
            let is_turned = t[(k, k)].im * self.values[k].im < 0.0;
            for i in 0..count {
                x[(i, k)] = if is_turned { x[(i, k)].conj() } else { x[(i, k)] };
                x[(i, k + 1)] = x[(i, k)].conj();
            }
        }
        let norms = x.column_norms();
        Dense::from_fn(count, count, |i, j| x[(i, j)] / norms[j])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Block;

    fn distance(left: &Dense, right: &Dense) -> f64 {
        Dense::from_fn(left.rows, left.cols, |i, j| left[(i, j)] - right[(i, j)]).largest()
    }

    #[test]
    fn the_form_is_unitary_sorted_and_gives_eigenvectors() {
        type Shape = fn(usize, usize, usize, f64) -> f64;
        let shapes: [Shape; 6] = [
            |_, _, _, noise| noise,
            |n, i, j, _| f64::from((i + 1) % n == j),
            |_, i, j, _| f64::from(i == j + 1),
            |_, _, _, _| 0.0,
            |_, i, j, _| if i / 2 == j / 2 { i as f64 - j as f64 } else { 0.0 },
            |_, i, j, noise| noise * 1e40 * 0.3f64.powi((i + j) as i32),
        ];
        for (n, scalars) in [1, 2, 3, 4, 9, 30]
            .into_iter()
            .flat_map(|n| [Scalars::Real, Scalars::Complex].map(|kind| (n, kind)))
        {
            for (kind, shape) in shapes.into_iter().enumerate() {
                let noise = Block::random(2 * n, n, kind as u64);
                let h = Dense::from_fn(n, n, |i, j| {
                    let [re, im] = [0, n].map(|part| shape(n, i, j, noise[(part + i, j)]));
                    Complex64::new(re, if scalars == Scalars::Real { 0.0 } else { im })
                });
                let schur = Schur::new(&h, scalars, &|values| values.iter().map(|value| -value.re).collect())
                    .unwrap();
                let (Schur { t, z, values }, error) = (&schur, 1e-13 * h.largest());
                assert!(distance(&z.adjoint().mul(z), &Dense::identity(n)) < 1e-13);
                assert!(distance(&h.mul(z), &z.mul(t)) <= error, "{n} {kind}");
                assert!(kind != 0 || values.is_sorted_by(|a, b| a.re >= b.re), "{values:?}");
                let x = z.mul(&schur.vectors(n, 0.0));
                assert!(
                    distance(&h.mul(&x), &Dense::from_fn(n, n, |i, j| x[(i, j)] * values[j])) <= error,
                    "{n} {kind}"
                );
            }
        }
    }
}
