//! Small matrices that are not symmetric.

use super::matrix::Small;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::{Mat, Par};

impl Small {
    fn to_faer(&self) -> Mat<f64> {
        Mat::from_fn(self.rows(), self.cols(), |i, j| self[(i, j)])
    }

    fn from_faer(matrix: &Mat<f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }

    /// `self⁻¹ · right`, by elimination with row exchanges. It is not finite if `self` is singular.
    pub(crate) fn solve(&self, right: &Small) -> Small {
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
        Self::from_faer(&x)
    }
}
