//! Factorizations of small matrices, other than the symmetric eigendecomposition.

use super::lists::{ascending, max_abs};
use super::matrix::Small;
use crate::Result;
use crate::dense::block::Block;
use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::linalg::{cholesky::llt, evd, svd, triangular_inverse};
use faer::{Mat, Par};

impl Small {
    fn to_faer(&self) -> Mat<f64> {
        self.as_faer().to_owned()
    }

    /// `self⁻¹ · right`, by elimination with row exchanges. It is not finite if `self` is singular.
    pub(crate) fn solve(&self, right: &Small) -> Small {
        if super::is_portable()
            && let Ok((u, values, mut v)) = self.svd()
        {
            v.scale_columns(&values.iter().map(|value| value.recip()).collect::<Vec<_>>());
            return v.mul(&u.t_mul(right));
        }
        let (n, mut lu, mut x) = (self.rows(), self.to_faer(), right.to_faer());
        let (mut forward, mut backward) = (vec![0usize; n], vec![0usize; n]);
        let needs = factor::lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default())
            .or(solve::solve_in_place_scratch::<usize, f64>(n, right.cols(), Par::Seq));
        let mut scratch = MemBuffer::new(needs);
        let stack = MemStack::new(&mut scratch);
        let (_, exchanges) = factor::lu_in_place(
            lu.as_mut(),
            &mut forward,
            &mut backward,
            Par::Seq,
            stack,
            Default::default(),
        );
        solve::solve_in_place(lu.as_ref(), lu.as_ref(), exchanges, x.as_mut(), Par::Seq, stack);
        Self(Block::from(&x))
    }

    /// A basis in which a Gram matrix becomes the identity, by Cholesky's method. `None` unless it is definite,
    /// or where results must be portable.
    pub(crate) fn inverse_factor(&self) -> Option<Small> {
        if super::is_portable() {
            return None;
        }
        let (n, mut factor) = (self.rows(), self.to_faer());
        let mut scratch =
            MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        llt::factor::cholesky_in_place(
            factor.as_mut(),
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
        let mut inverse = Mat::zeros(n, n);
        triangular_inverse::invert_lower_triangular(inverse.as_mut(), factor.as_ref(), Par::Seq);
        Some(Self(Block::from(&inverse)).transpose()).filter(|basis| basis.is_finite())
    }

    /// As [`svd`](Self::svd), through a bidiagonal form: far quicker for hundreds of columns, and accurate to the rounding
    /// of the largest value.
    pub(crate) fn wide_svd(&self) -> Result<(Small, Vec<f64>, Small)> {
        let (rows, cols, scale) = (self.rows(), self.cols(), max_abs(self.as_slice()));
        if super::is_portable() || !scale.is_normal() || !self.is_finite() {
            return self.svd();
        }
        let (size, thin) = (rows.min(cols), svd::ComputeSvdVectors::Thin);
        let (mut u, mut values, mut v) = (Mat::zeros(rows, size), Diag::zeros(size), Mat::zeros(cols, size));
        let mut scratch =
            MemBuffer::new(svd::svd_scratch::<f64>(rows, cols, thin, thin, Par::Seq, Default::default()));
        let (scaled, stack) = (self.clone().scaled(scale.recip()).to_faer(), MemStack::new(&mut scratch));
        let done = svd::svd(
            scaled.as_ref(),
            values.as_mut(),
            Some(u.as_mut()),
            Some(v.as_mut()),
            Par::Seq,
            stack,
            Default::default(),
        );
        let (u, v) = (Self(Block::from(&u)), Self(Block::from(&v)));
        if done.is_err() || !u.is_finite() || !v.is_finite() {
            return self.svd();
        }
        Ok((u, (0..size).map(|i| scale * values[i]).collect(), v))
    }

    /// The real and the imaginary parts of the eigenvalues, in some unit, and perhaps the `vectors`. A conjugate pair has the
    /// two parts of its vector as columns.
    fn eigen(&self, vectors: Option<&mut Mat<f64>>) -> Option<[Diag<f64>; 2]> {
        use evd::ComputeEigenvectors::{No, Yes};
        let (n, scaled) = (self.rows(), self.clone().scaled(max_abs(self.as_slice()).recip()));
        let (mut re, mut im, wanted) =
            (Diag::zeros(n), Diag::zeros(n), if vectors.is_some() { Yes } else { No });
        let mut scratch =
            MemBuffer::new(evd::evd_scratch::<f64>(n, No, wanted, Par::Seq, Default::default()));
        let (matrix, stack) = (scaled.is_finite().then(|| scaled.to_faer())?, MemStack::new(&mut scratch));
        let vectors = vectors.map(|vectors| vectors.as_mut());
        evd::evd_real(
            matrix.as_ref(),
            re.as_mut(),
            im.as_mut(),
            None,
            vectors,
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
        Some([re, im])
    }

    /// Whether every eigenvalue has a negative real part.
    pub(crate) fn is_stable(&self) -> bool {
        self.eigen(None).is_some_and(|[re, _]| (0..self.rows()).all(|i| re[i] < 0.0))
    }

    /// Real columns that span the eigenvectors, by falling magnitude of their values.
    pub(crate) fn dominant_vectors(&self) -> Option<Small> {
        let mut vectors = Mat::zeros(self.rows(), self.rows());
        let [re, im] = self.eigen(Some(&mut vectors))?;
        let order = ascending(&Vec::from_iter((0..self.rows()).map(|i| -re[i].hypot(im[i]))));
        Some(Self(Block::from(&vectors)).select(order)).filter(|vectors| vectors.is_finite())
    }
}
