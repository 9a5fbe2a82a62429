//! The permuted pencil, its supernodes, and numeric factorization by faer.

use super::ordering::inverse;
use super::{FactorCost, Ordering};
use crate::Result;
use crate::buffer::Buffer;
use crate::operator::Csr;
use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::SymbolicSupernodalParams;
use faer::sparse::linalg::cholesky::{simplicial, supernodal};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};

/// Supernodes of up to so many columns merge if that leaves at most this share of zeros. Every
/// solve reads the zeros, so this is stricter than a factorization alone would want.
const RELAXATION: [(usize, f64); 4] = [(4, 0.7), (16, 0.25), (48, 0.1), (usize::MAX, 0.05)];
/// Below this many flops for each entry of the factor, most dense blocks are too small to share
/// between threads.
const PARALLEL_DENSITY: f64 = 800.0;

pub(crate) struct Analysis {
    /// The original row at each position.
    pub(super) order: Vec<usize>,
    pub(super) symbolic: supernodal::SymbolicSupernodalCholesky<usize>,
    /// The permuted lower triangle by columns, with the entries of A and B side by side.
    pub(super) starts: Vec<usize>,
    pub(super) rows: Vec<usize>,
    entries: Vec<[f64; 2]>,
    pub(crate) cost: FactorCost,
}

impl Analysis {
    /// `pencil` holds the entries of A and B on their joint pattern.
    pub(crate) fn new(pencil: &Csr<[f64; 2]>, ordering: Ordering) -> Result<Self> {
        let Ordering { order, cost } = ordering;
        let (n, positions) = (order.len(), inverse(&order));
        let half = (pencil.stored() + n) / 2;
        let (mut starts, mut rows, mut entries) =
            (vec![0], Vec::with_capacity(half), Vec::with_capacity(half));
        let (mut upper_starts, mut upper_rows) = (vec![0], Vec::with_capacity(half));
        for (k, &row) in order.iter().enumerate() {
            for (j, entry) in pencil.row(row) {
                if positions[j] >= k {
                    rows.push(positions[j]);
                    entries.push(entry);
                }
                if positions[j] <= k {
                    upper_rows.push(positions[j]);
                }
            }
            starts.push(rows.len());
            upper_starts.push(upper_rows.len());
        }
        let upper = SymbolicSparseColMatRef::new_unsorted_checked(n, n, &upper_starts, None, &upper_rows);
        let mut scratch = MemBuffer::new(StackReq::or(
            simplicial::prefactorize_symbolic_cholesky_scratch::<usize>(n, upper_rows.len()),
            supernodal::factorize_supernodal_symbolic_cholesky_scratch::<usize>(n),
        ));
        let stack = MemStack::new(&mut scratch);
        let (mut tree, mut counts) = (vec![0; n], vec![0; n]);
        let tree = simplicial::prefactorize_symbolic_cholesky(&mut tree, &mut counts, upper, stack);
        let params = SymbolicSupernodalParams { relax: Some(&RELAXATION) };
        let symbolic =
            supernodal::factorize_supernodal_symbolic_cholesky(upper, tree, &counts, stack, params)
                .map_err(|cause| error!(TooLarge, "analysing the factor failed: {cause}"))?;
        Ok(Self { order, symbolic, starts, rows, entries, cost })
    }

    /// The lower triangle of A + shift·B, with its diagonal raised by the share `bump`.
    pub(super) fn shifted(&self, shift: f64, bump: f64) -> Vec<f64> {
        let mut values: Vec<f64> = self.entries.iter().map(|[a, b]| a + shift * b).collect();
        for k in (0..self.order.len()).take_while(|_| bump != 0.0) {
            for at in (self.starts[k]..self.starts[k + 1]).filter(|&at| self.rows[at] == k) {
                values[at] += bump * values[at].abs();
            }
        }
        values
    }

    fn lower<'a>(&'a self, values: &'a [f64]) -> SparseColMatRef<'a, usize, f64> {
        let n = self.order.len();
        SparseColMatRef::new(
            SymbolicSparseColMatRef::new_unsorted_checked(n, n, &self.starts, None, &self.rows),
            values,
        )
    }

    fn parallelism(&self, allowed: bool) -> Par {
        if allowed
            && self.cost.flops > PARALLEL_DENSITY * self.cost.entries
            && rayon::current_num_threads() > 1
        {
            Par::rayon(0)
        } else {
            Par::Seq
        }
    }

    /// Runs one of faer's numeric factorizations on a lower triangle with these `values`.
    fn factor_by(
        &self,
        values: &[f64],
        needs: StackReq,
        routine: impl FnOnce(&mut [f64], SparseColMatRef<'_, usize, f64>, &mut MemStack) -> bool,
    ) -> Option<Buffer<f64>> {
        let (mut scratch, mut factor) = (MemBuffer::new(needs), Buffer::zeros(self.symbolic.len_val()));
        routine(&mut factor, self.lower(values), MemStack::new(&mut scratch)).then_some(factor)
    }

    /// The supernodes of the factor of [`shifted`](Self::shifted), if that is definite.
    pub(super) fn cholesky(&self, shift: f64, bump: f64, parallel: bool) -> Option<Buffer<f64>> {
        use supernodal::{
            factorize_supernodal_numeric_llt as llt, factorize_supernodal_numeric_llt_scratch as scratch,
        };
        let (symbolic, par) = (&self.symbolic, self.parallelism(parallel));
        let needs = scratch::<usize, f64>(symbolic, par, Default::default());
        self.factor_by(&self.shifted(shift, bump), needs, |factor, lower, stack| {
            llt(factor, lower, Default::default(), symbolic, par, stack, Default::default()).is_ok()
        })
    }

    /// The supernodes of the LDLᵀ factors of A + shift·B; `None` at a zero pivot.
    pub(super) fn signed(&self, shift: f64) -> Option<Buffer<f64>> {
        use supernodal::{
            factorize_supernodal_numeric_ldlt as ldlt, factorize_supernodal_numeric_ldlt_scratch as scratch,
        };
        let (symbolic, par) = (&self.symbolic, self.parallelism(true));
        let needs = scratch::<usize, f64>(symbolic, par, Default::default());
        self.factor_by(&self.shifted(shift, 0.0), needs, |factor, lower, stack| {
            ldlt(factor, lower, Default::default(), symbolic, par, stack, Default::default()).is_ok()
        })
        .filter(|factor| self.pivots(factor).all(f64::is_normal))
    }

    /// Whether [`shifted`](Self::shifted) is definite.
    pub(crate) fn is_definite(&self, shift: f64, bump: f64) -> bool {
        self.cholesky(shift, bump, true).is_some()
    }

    /// The rows whose pivots are negative in the LDLᵀ factors of A + shift·B; `None` at a zero pivot.
    pub(crate) fn negative_rows(&self, shift: f64) -> Option<Vec<usize>> {
        let factor = self.signed(shift)?;
        Some(
            self.pivots(&factor)
                .zip(&self.order)
                .filter(|(pivot, _)| *pivot < 0.0)
                .map(|(_, &row)| row)
                .collect(),
        )
    }

    /// The diagonal of a factor.
    pub(super) fn pivots<'a>(&'a self, factor: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let factor = supernodal::SupernodalLltRef::new(&self.symbolic, factor);
        (0..self.symbolic.n_supernodes()).flat_map(move |s| {
            let block = factor.supernode(s).val();
            (0..block.ncols()).map(move |j| block[(j, j)])
        })
    }
}
