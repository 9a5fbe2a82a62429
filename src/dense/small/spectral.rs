//! Eigendecompositions of small symmetric matrices and pencils.

use super::lists::{ascending, inverse_root, max_abs, picked};
use super::matrix::Small;
use crate::Result;
use crate::dense::block::Block;
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd;
use faer::{Mat, Par};

/// A direction with less than this share of a Gram matrix is dependent.
const INDEPENDENT: f64 = 1e-14;

/// Convergence is quadratic, and takes about ten.
const MAX_JACOBI_SWEEPS: usize = 30;

/// A basis in which a Gram matrix becomes the identity.
pub(crate) struct Whitening {
    /// The basis, in terms of the columns behind the Gram matrix; dependent ones are left out.
    pub(crate) transform: Small,
    /// The smallest eigenvalue of the scaled Gram matrix that was kept; 1 if none was.
    pub(crate) weakest_kept: f64,
    /// Its smallest eigenvalue of all, negative if the matrix is indefinite.
    pub(crate) lowest: f64,
}

/// The cosine and tangent of the rotation that diagonalizes a symmetric 2 × 2 matrix; `None` if it
/// is diagonal to the rounding of `size` of its diagonal.
fn jacobi_rotation(app: f64, aqq: f64, apq: f64, size: fn(f64, f64) -> f64) -> Option<(f64, f64)> {
    if apq.abs() <= 4.0 * f64::EPSILON * size(app.abs(), aqq.abs()) {
        return None;
    }
    let cot = (aqq - app) / (2.0 * apq);
    let tan = 1f64.copysign(cot) / (cot.abs() + secant(cot));
    Some((secant(tan).recip(), tan))
}

/// √(1 + x²), from operations that round alike everywhere.
fn secant(x: f64) -> f64 {
    if x.abs() > f64::EPSILON.recip() { x.abs() } else { (1.0 + x * x).sqrt() }
}

fn geometric_mean(a: f64, b: f64) -> f64 {
    a.sqrt() * b.sqrt()
}

impl Small {
    /// The ascending eigenvalues of a symmetric matrix, and its eigenvectors as columns.
    pub(crate) fn eigh(&self) -> Result<(Vec<f64>, Small)> {
        let n = self.rows();
        ensure!(self.is_finite(), NotFinite, "a sum overflowed the range of double precision");
        let scale = max_abs(self.as_slice());
        if scale == 0.0 || n == 1 {
            return Ok((self.diagonal(), Small::identity(n)));
        }
        if super::is_portable() {
            return Ok(Small::from_fn(n, n, |i, j| self[(i.max(j), i.min(j))]).eigh_graded());
        }
        let scaled = Mat::from_fn(n, n, |i, j| self[(i, j)] / scale);
        let (mut values, mut vectors) = (Diag::<f64>::zeros(n), Mat::<f64>::zeros(n, n));
        let needs = evd::self_adjoint_evd_scratch::<f64>(
            n,
            evd::ComputeEigenvectors::Yes,
            Par::Seq,
            Default::default(),
        );
        let mut scratch = MemBuffer::new(needs);
        let stack = MemStack::new(&mut scratch);
        let done = evd::self_adjoint_evd(
            scaled.as_ref(),
            values.as_mut(),
            Some(vectors.as_mut()),
            Par::Seq,
            stack,
            Default::default(),
        );
        let vectors = Small(Block::from(&vectors));
        if done.is_err() || !vectors.is_finite() {
            return Ok(self.eigh_graded());
        }
        Ok(((0..n).map(|i| values[i] * scale).collect(), vectors))
    }

    /// As [`eigh`](Self::eigh), by Jacobi rotations. These find the small eigenvalues of a graded
    /// matrix to their own precision, and cost little when it is nearly diagonal.
    pub(crate) fn eigh_graded(&self) -> (Vec<f64>, Small) {
        self.jacobi(geometric_mean)
    }

    /// As [`eigh_graded`](Self::eigh_graded), with the tiny entries of the vectors to their own precision too.
    pub(crate) fn eigh_componentwise(&self) -> (Vec<f64>, Small) {
        self.jacobi(f64::min)
    }

    fn jacobi(&self, size: fn(f64, f64) -> f64) -> (Vec<f64>, Small) {
        let n = self.rows();
        let (mut a, mut transposed) = (self.clone(), Small::identity(n));
        for _ in 0..MAX_JACOBI_SWEEPS {
            let mut rotated = false;
            for (p, q) in (0..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
                let (app, aqq, apq) = (a[(p, p)], a[(q, q)], a[(p, q)]);
                let Some((cos, tan)) = jacobi_rotation(app, aqq, apq, size) else { continue };
                rotated = true;
                a.rotate_rows(p, q, cos, tan * cos);
                transposed.rotate_rows(p, q, cos, tan * cos);
                (a[(p, p)], a[(q, q)]) = (app - tan * apq, aqq + tan * apq);
                (a[(p, q)], a[(q, p)]) = (0.0, 0.0);
                for i in 0..n {
                    (a[(i, p)], a[(i, q)]) = (a[(p, i)], a[(q, i)]);
                }
            }
            if !rotated {
                break;
            }
        }
        let values = a.diagonal();
        let order = ascending(&values);
        (picked(&values, &order), Small::from_fn(n, n, |i, j| transposed[(order[j], i)]))
    }

    /// Rotates rows p < q into each other.
    fn rotate_rows(&mut self, p: usize, q: usize, cos: f64, sin: f64) {
        let cols = self.cols();
        let (head, tail) = self.as_mut_slice().split_at_mut(q * cols);
        for (x, y) in head[p * cols..][..cols].iter_mut().zip(tail) {
            (*x, *y) = (cos * *x - sin * *y, sin * *x + cos * *y);
        }
    }

    /// U, the descending singular values, and V of the thin singular value decomposition, by
    /// one-sided Jacobi rotations (Hestenes, 1958). A vector of a zero value may be zero.
    pub(crate) fn svd(&self) -> Result<(Small, Vec<f64>, Small)> {
        ensure!(self.is_finite(), NotFinite, "a sum overflowed the range of double precision");
        if self.rows() > self.cols() {
            return self.transpose().svd().map(|(u, values, v)| (v, values, u));
        }
        // Rotations make the rows orthogonal: Uᵀ · self = Σ Vᵀ.
        let (n, scale) = (self.rows(), max_abs(self.as_slice()).max(f64::MIN_POSITIVE));
        let (mut rows, mut transposed) = (self.clone().scaled(scale.recip()), Small::identity(n));
        let dot =
            |m: &Small, p: usize, q: usize| m.row(p).iter().zip(m.row(q)).map(|(x, y)| x * y).sum::<f64>();
        for _ in 0..MAX_JACOBI_SWEEPS {
            let mut rotated = false;
            for (p, q) in (0..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
                if let Some((cos, tan)) =
                    jacobi_rotation(dot(&rows, p, p), dot(&rows, q, q), dot(&rows, p, q), geometric_mean)
                {
                    rows.rotate_rows(p, q, cos, tan * cos);
                    transposed.rotate_rows(p, q, cos, tan * cos);
                    rotated = true;
                }
            }
            if !rotated {
                break;
            }
        }
        let squares: Vec<f64> = (0..n).map(|p| dot(&rows, p, p)).collect();
        let order: Vec<usize> = ascending(&squares).into_iter().rev().collect();
        let v = Small::from_fn(self.cols(), n, |i, j| rows[(order[j], i)] * inverse_root(squares[order[j]]));
        let values = order.iter().map(|&p| scale * squares[p].sqrt()).collect();
        Ok((transposed.transpose().select(order), values, v))
    }

    /// Whitens a Gram matrix after scaling it to a unit diagonal; eigenvalues up to `drop` count
    /// as dependence.
    pub(crate) fn whiten(&self, drop: f64) -> Result<Whitening> {
        self.whiten_against(&self.diagonal(), drop)
    }

    /// As [`whiten`](Self::whiten), for the Gram matrix of what a projection has left of columns
    /// whose squared norms were `sizes`.
    pub(crate) fn whiten_against(&self, sizes: &[f64], drop: f64) -> Result<Whitening> {
        let n = self.rows();
        let scale: Vec<f64> = sizes.iter().map(|size| inverse_root(size.abs())).collect();
        let scaled = Small::from_fn(n, n, |i, j| 0.5 * (self[(i, j)] + self[(j, i)]) * scale[i] * scale[j]);
        let (values, vectors) = scaled.eigh()?;
        let first = values.partition_point(|&value| value <= drop);
        let transform = Small::from_fn(n, n - first, |i, j| {
            scale[i] * vectors[(i, first + j)] / values[first + j].sqrt()
        });
        let at = |i: usize| values.get(i).copied().unwrap_or(1.0);
        Ok(Whitening { transform, weakest_kept: at(first), lowest: at(0) })
    }

    /// The inverse of a Gram matrix, on the span of its independent columns.
    pub(crate) fn gram_inverse(&self) -> Result<Small> {
        let basis = self.whiten(INDEPENDENT)?.transform;
        Ok(basis.mul_t(&basis))
    }

    /// The ascending eigenvalues of the pencil (`self`, `gram`), and vectors orthonormal in
    /// `gram`, on the span of its independent columns.
    pub(crate) fn pencil_eigh(&self, gram: &Small) -> Result<(Vec<f64>, Small)> {
        let basis = gram.whiten(INDEPENDENT)?.transform;
        let (values, vectors) = self.congruence(&basis).eigh()?;
        Ok((values, basis.mul(&vectors)))
    }

    /// Gram–Schmidt on the columns behind a Gram matrix, in their order, so that early columns
    /// take nothing from late ones. A column that keeps less than `drop` of its squared norm
    /// comes out as zero.
    pub(crate) fn gram_schmidt(&self, drop: f64) -> Small {
        let n = self.rows();
        // Row j of `basis` is the j-th new vector, and row j of `images` is self times it.
        let (mut basis, mut images) = (Small::zeros(n, n), Small::zeros(n, n));
        for j in 0..n {
            let (mut vector, mut image) = (vec![0.0; n], self.row(j).to_vec());
            vector[j] = 1.0;
            for i in 0..j {
                let overlap = images[(i, j)];
                vector.iter_mut().zip(basis.row(i)).for_each(|(v, b)| *v -= overlap * b);
                image.iter_mut().zip(images.row(i)).for_each(|(v, b)| *v -= overlap * b);
            }
            if image[j] > drop * self[(j, j)].abs() {
                let scale = inverse_root(image[j]);
                basis.row_mut(j).iter_mut().zip(&vector).for_each(|(b, v)| *b = v * scale);
                images.row_mut(j).iter_mut().zip(&image).for_each(|(b, v)| *b = v * scale);
            }
        }
        basis.transpose()
    }
}
