//! A factorization of A − σB for any σ. It pivots, gives the inertia, and checks its own backward error.

use super::Analysis;
use super::front::{Pivots, Rule};
use super::numeric::{Factor, Shifted};
use super::solve::Solver;
use super::symmetry::Symmetry;
use crate::Block;
use crate::dense::reciprocals;
use crate::sparse::Csr;

/// Each sweep halves the logarithm of a row's excess.
const MAX_SWEEPS: usize = 10;
/// A multiplier's scaled diagonal is lowered by this, so that a redundant constraint has a pivot too.
const REDUNDANCY: f64 = 1e-12;
const MAX_REFINEMENTS: usize = 4;

/// What the solution of a test solve consists of.
#[derive(Clone, Copy)]
pub(crate) enum TestSolve {
    /// Those nearest to the shift, which are the ones that a count could get wrong.
    NearestModes,
    /// All alike. An eigenvalue next to the shift then cannot hide the errors in the others.
    AllModes,
}

/// The factor of M = S (A − σB) S + E, where S scales the rows and E moves the diagonal.
pub(crate) struct Pivoted {
    matrices: (Csr, Csr),
    scale: Vec<f64>,
    /// The root of each scaled row's size, which its rounding is relative to.
    roots: Vec<f64>,
    factor: Factor,
    solver: Solver,
    /// By Sylvester's law, the negative eigenvalues of a matrix within the backward error of M.
    pub(crate) negative: usize,
}

/// Powers of two that bring each row's largest entry near 1 (Ruiz, 2001). Multipliers may come in any
/// units, so they follow the other rows, and do not scale them.
fn equilibrate(matrix: &Csr, is_multiplier: &[bool]) -> Vec<f64> {
    let mut scale = vec![1.0; matrix.rows()];
    for _ in 0..MAX_SWEEPS {
        let next = matrix.per_row(|i| {
            let mut largest = 0f64;
            for (j, value) in matrix.row(i).filter(|&(j, _)| j == i || !is_multiplier[j]) {
                largest = largest.max(value.abs() * scale[j]);
            }
            let power = if is_multiplier[i] && matrix.row(i).all(|(j, value)| j != i || value == 0.0) {
                1.0
            } else {
                0.5
            };
            let excess = largest * scale[i];
            if excess.is_normal() { scale[i] * (-power * excess.log2()).trunc().exp2() } else { scale[i] }
        });
        if next == scale {
            break;
        }
        scale = next;
    }
    scale
}

impl Pivoted {
    /// Each diagonal is moved by the share `lift` of its row's size. `None` if an entry overflows.
    pub(crate) fn new(analysis: &Analysis, is_multiplier: &[bool], shift: f64, lift: f64) -> Option<Self> {
        let (a, b) = &analysis.matrices;
        let shifted = a.plus(-shift, b);
        let scale = equilibrate(&shifted, is_multiplier);
        let scaled = shifted.map(|i, j, value| value * scale[i] * scale[j]);
        drop(shifted);
        let size =
            |matrix: &Csr, i: usize| matrix.row(i).fold(0.0, |sum, (j, value)| sum + value.abs() * scale[j]);
        let sizes = a.per_row(|i| (scale[i] * (size(a, i) + shift.abs() * size(b, i))).max(1.0));
        let moves = a.per_row(|i| if is_multiplier[i] { -REDUNDANCY } else { lift * sizes[i] });
        let matrices = (scaled, Csr::from_diagonal(a.space(), moves));
        let factor = analysis.factor_of(Shifted {
            matrices: std::slice::from_ref(&matrices),
            shift: 1.0,
            bump: 0.0,
            rule: Rule { symmetry: Symmetry::Hermitian, pivots: Pivots::Chosen },
        })?;
        let (negative, roots) = (analysis.negative_pivots(&factor), a.per_row(|i| sizes[i].sqrt()));
        Some(Self { matrices, scale, roots, factor, solver: Solver::new(analysis), negative })
    }

    fn substitute(&mut self, block: &mut Block) {
        self.solver.solve(&self.factor, block, &Vec::from_iter(0..block.cols()), false);
    }

    /// `right` − M x.
    fn residual(&self, right: &Block, x: &Block) -> Block {
        let (mut residual, moves) = (self.matrices.0.times(x), &self.matrices.1.values);
        residual.update_rows(|i, row| {
            let (right, x) = (right.row(i), x.row(i));
            (0..row.len()).for_each(|j| row[j] = right[j] - row[j] - moves[i] * x[j]);
        });
        residual
    }

    /// Solves in place, with so many steps of iterative refinement.
    pub(crate) fn solve(&mut self, block: &mut Block, refinements: usize) {
        block.scale_rows(&self.scale);
        let right = if refinements > 0 { block.clone() } else { Block::default() };
        self.substitute(block);
        for _ in 0..refinements {
            let mut correction = self.residual(&right, block);
            self.substitute(&mut correction);
            block.add_scaled(1.0, &correction);
        }
        block.scale_rows(&self.scale);
    }

    /// The backward error of a test solve after no refinement, one, and so on, as a share of the rows' sizes.
    pub(crate) fn backward_errors(&mut self, test: TestSolve) -> impl Iterator<Item = f64> + '_ {
        let mut right = Block::random(self.scale.len(), 1, 0);
        match test {
            TestSolve::NearestModes => right.scale_rows(&self.roots),
            TestSolve::AllModes => {
                right.scale_rows(&reciprocals(&self.roots));
                right = self.residual(&Block::zeros(right.rows(), 1), &right);
            }
        }
        let (mut x, mut residual) = (Block::zeros(right.rows(), 1), right.clone());
        (0..=MAX_REFINEMENTS).map(move |_| {
            self.substitute(&mut residual);
            x.add_scaled(1.0, &residual);
            residual = self.residual(&right, &x);
            let square = |entry: &dyn Fn(usize) -> f64| (0..x.rows()).map(|i| entry(i).powi(2)).sum::<f64>();
            (square(&|i| residual[(i, 0)] / self.roots[i]) / square(&|i| x[(i, 0)] * self.roots[i])).sqrt()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SparseMatrix;
    use crate::dense::Small;
    use crate::graph::{Graph, Ordering};

    fn factored(n: usize, entry: impl Fn(usize, usize) -> f64) -> (Pivoted, usize) {
        let dense = Small::from_fn(n, n, |i, j| entry(i.min(j), i.max(j)));
        let entries = (0..n * n).map(|at| (at / n, at % n, dense[(at / n, at % n)]));
        let a = SparseMatrix::from_triplets(n, n, entries).unwrap().csr;
        let graph = Graph::new(&a, &Csr::from_diagonal(a.space(), vec![1.0; n]), 1);
        let analysis = Analysis::new(&graph, &Ordering::choose(&graph, 1.0, &|_| true).unwrap());
        let negative = dense.eigh().unwrap().0.iter().filter(|&&value| value < 0.0).count();
        (Pivoted::new(&analysis, &vec![false; n], 0.0, 0.0).unwrap(), negative)
    }

    #[test]
    fn a_dense_matrix_without_a_diagonal_is_factored_stably() {
        for n in [2, 7, 150, 301] {
            let noise = Block::random(n, n, 5);
            let (mut factor, negative) = factored(n, |i, j| if i == j { 0.0 } else { noise[(i, j)] });
            assert_eq!(factor.negative, negative);
            assert!(factor.backward_errors(TestSolve::NearestModes).next().unwrap() < 1e-13);
        }
    }

    #[test]
    fn a_complex_matrix_with_imaginary_couplings_needs_complex_rotations() {
        for n in [2, 7, 150, 301] {
            let noise = Block::random(n, n, 5);
            let entry = |i: usize, j: usize| {
                (noise[(i, j)] - noise[(j, i)]) * crate::Complex64::I + f64::from(i + j == 4)
            };
            let entries = (0..n * n).map(|at| (at / n, at % n, entry(at / n, at % n)));
            let form = crate::ComplexMatrix::from_triplets(n, n, entries).unwrap().form;
            let (values, a) = (form.to_block().unwrap().to_small().eigh().unwrap().0, form.csr);
            let graph = Graph::new(&a, &Csr::from_diagonal(a.space(), vec![1.0; 2 * n]), 2);
            let analysis = Analysis::new(&graph, &Ordering::choose(&graph, 1.0, &|_| true).unwrap());
            let mut factor = Pivoted::new(&analysis, &vec![false; 2 * n], 0.0, 0.0).unwrap();
            assert_eq!(factor.negative, values.iter().filter(|&&value| value < 0.0).count());
            assert!(factor.backward_errors(TestSolve::NearestModes).next().unwrap() < 1e-12);
        }
    }

    #[test]
    fn raised_pivots_show_in_the_backward_error_and_refinement_removes_them() {
        // Every leaf of a chain without a diagonal has a zero pivot.
        let (mut factor, negative) =
            factored(400, |i, j| f64::from(i + 1 == j || (i + 21 == j && i % 7 == 0)));
        let errors: Vec<f64> = factor.backward_errors(TestSolve::NearestModes).collect();
        assert_eq!(factor.negative, negative);
        assert!(errors[0] > 1e-13 && errors[MAX_REFINEMENTS] < 1e-15, "{errors:?}");
    }
}
