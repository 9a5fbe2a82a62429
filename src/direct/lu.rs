//! The factors of any square matrix: LU on the pattern of M + Mᴴ, or one triangle where M has a symmetry.
//!
//! No pivot leaves its panel, so a test solve decides whether the factors serve, and with how much refinement.

use super::Analysis;
use super::front::{Pivots, Rule};
use super::numeric::{Factor, Shifted};
use super::solve::Solver;
use super::symmetry::Symmetry;
use crate::dense::{Scalars, Space, max_abs};
use crate::graph::{FactorCost, Graph, Matching, Ordering, inverse};
use crate::monitor::Stats;
use crate::parallel::tabulate;
use crate::sparse::Square;
use crate::{Block, Complex64, Result, memory};
use std::sync::OnceLock;

/// Each sweep halves the logarithm of a row's excess.
const MAX_SWEEPS: usize = 10;
/// A scaled diagonal below this is no pivot, so its row waits for its neighbours.
const NO_PIVOT: f64 = 1e-8;
const MAX_REFINEMENTS: usize = 8;
/// Backward errors: one that needs no refinement, and the largest that is accepted.
const ACCURATE: f64 = 4e-15;
const USABLE: f64 = 1e-12;
/// A scaled matrix whose inverse is larger than this is singular to rounding.
const SINGULAR: f64 = 1e15;

/// The factors of R P M C, where P orders the rows, and R and C are diagonal.
pub(crate) struct Lu {
    /// That matrix, and its adjoint once a refinement needs it.
    matrix: Square,
    adjoint: OnceLock<Square>,
    scalars: Scalars,
    order: Option<Vec<usize>>,
    scales: [Vec<f64>; 2],
    /// One over the sizes of the rows, and of the columns.
    weights: [Vec<f64>; 2],
    factor: Factor,
    solver: Solver,
    /// The steps that the test solve needed.
    refinements: usize,
    is_singular: bool,
    /// For a Hermitian matrix, its negative eigenvalues.
    pub(crate) negative: Option<usize>,
    pub(crate) cost: FactorCost,
}

/// Powers of two that bring the largest entry of each row and each column near 1 (Ruiz, 2001).
fn equilibrate(sides: [&Square; 2], symmetry: Symmetry) -> [Vec<f64>; 2] {
    let mut scales = [0; 2].map(|_| vec![1.0; sides[0].rows()]);
    for _ in 0..MAX_SWEEPS {
        let sweep = |side: usize| {
            let (own, other) = (&scales[side], &scales[1 - side]);
            tabulate(own.len(), |i| {
                let excess =
                    own[i] * sides[side].sizes(i).fold(0.0, |most, (j, size)| (size * other[j]).max(most));
                if excess.is_normal() { own[i] * (-0.5 * excess.log2()).trunc().exp2() } else { own[i] }
            })
        };
        let rows = sweep(0);
        let next = if symmetry == Symmetry::General { [rows, sweep(1)] } else { [rows.clone(), rows] };
        if std::mem::replace(&mut scales, next) == scales {
            break;
        }
    }
    scales
}

impl Lu {
    /// The factors, in `budget` bytes. `None` if the matrix is singular to rounding.
    pub(crate) fn new(
        matrix: Square,
        symmetry: Symmetry,
        budget: f64,
        stats: &Stats,
    ) -> Result<Option<Self>> {
        let adjoint = matrix.adjoint();
        let scales = equilibrate([&matrix, &adjoint], symmetry);
        let scaled =
            |matrix: Square, side: usize| matrix.scaled(|i, j| scales[side][i] * scales[1 - side][j]);
        let sides = [scaled(matrix, 0), scaled(adjoint, 1)];
        let matrix = sides[0].clone();
        // A matching gives up the symmetry, so only a matrix without one is quick to take it.
        let patience = if symmetry == Symmetry::General { 2 } else { MAX_REFINEMENTS };
        if let Some(lu) = Self::factored(sides, scales.clone(), (symmetry, patience), budget, stats)? {
            return Ok(lu.unless_singular());
        }
        let Some(Matching { rows, scales: more }) = Matching::of(&matrix) else { return Ok(None) };
        let matrix = Square::combination(&[(Complex64::ONE, &matrix)], &|i| rows[i])
            .scaled(|i, j| more[0][i] * more[1][j]);
        let scales = [
            tabulate(rows.len(), |i| more[0][i] * scales[0][rows[i]]),
            tabulate(rows.len(), |j| more[1][j] * scales[1][j]),
        ];
        let lu = Self::factored(
            [matrix.clone(), matrix.adjoint()],
            scales,
            (Symmetry::General, MAX_REFINEMENTS),
            budget,
            stats,
        )?;
        Ok(lu.and_then(|lu| Self { order: Some(rows), ..lu }.unless_singular()))
    }

    /// Of a scaled matrix and its adjoint. `None` unless at most `patience` refinements make their solves accurate.
    fn factored(
        sides: [Square; 2],
        scales: [Vec<f64>; 2],
        (symmetry, patience): (Symmetry, usize),
        budget: f64,
        stats: &Stats,
    ) -> Result<Option<Self>> {
        let ([matrix, adjoint], scalars) = (&sides, sides[0].scalars);
        let (parts, diagonal) = (scalars.copies(), matrix.diagonal());
        let late = Vec::from_iter(
            (0..matrix.rows()).filter(|&i| diagonal[i].l1_norm() < NO_PIVOT).map(|i| parts * i),
        );
        let graph = Graph::new(&matrix.csr, &adjoint.csr, parts).with_late_rows(&late);
        let ordering = Ordering::choose(&graph, symmetry.sides() as f64, &|_| true)?;
        let cost = ordering.cost.times(symmetry.sides());
        memory::require_within(
            cost.bytes(),
            budget,
            format_args!("a factor of {:.2e} entries", cost.entries),
        )?;
        let analysis = Analysis::new(&graph, &ordering);
        drop((graph, ordering));
        stats.count(|counts| counts.factorizations += 1);
        let pairs = [adjoint, matrix].map(|side| (side.csr.clone(), side.csr.clone()));
        let (matrices, rule) = (&pairs[..symmetry.sides()], Rule { symmetry, pivots: Pivots::Chosen });
        let Some(factor) = analysis.factor_of(Shifted { matrices, shift: 0.0, bump: 0.0, rule }) else {
            return Ok(None);
        };
        let mut lu = Self {
            negative: (symmetry == Symmetry::Hermitian).then(|| analysis.negative_pivots(&factor) / parts),
            weights: sides
                .each_ref()
                .map(|side| side.row_sums().into_iter().map(|sum| sum.max(1.0).recip()).collect()),
            matrix: matrix.clone(),
            adjoint: OnceLock::new(),
            scalars,
            order: None,
            scales,
            factor,
            solver: Solver::new(&analysis),
            refinements: 0,
            is_singular: false,
            cost,
        };
        drop((pairs, analysis, sides));
        // Raised pivots keep the factors of a singular matrix regular, but refinement then fails on most right-hand sides.
        let noise = Block::random(parts * lu.scales[0].len(), 1, 0);
        let mut solved = noise.clone();
        let any = lu.refine(&mut solved, true);
        // A known solution of even size, since a nearly singular mode could hide the errors in all others. Beside it, the
        // second half of a step of inverse iteration on MMᴴ.
        let mut right = Block::default();
        lu.matrix.apply(&noise, &mut right, scalars);
        solved.scale(max_abs(solved.as_slice()).recip());
        let mut both = Block::beside(right.rows(), &[right.view(), solved.view()]);
        drop((noise, right, solved));
        let known = lu.refine(&mut both, false);
        (lu.refinements, lu.is_singular) = (known.0.max(any.0), max_abs(both.as_slice()) >= SINGULAR);
        Ok((known.1.max(any.1) <= USABLE && lu.refinements <= patience).then_some(lu))
    }

    fn unless_singular(self) -> Option<Self> {
        (!self.is_singular).then_some(self)
    }

    fn substitute(&mut self, block: &mut Block, adjoint: bool) {
        self.solver.solve(&self.factor, block, &Vec::from_iter(0..block.cols()), adjoint);
    }

    /// `right` − M x.
    fn residual(&self, right: &Block, x: &Block, adjoint: bool) -> Block {
        let mut residual = Block::default();
        let side = if adjoint { self.adjoint.get_or_init(|| self.matrix.adjoint()) } else { &self.matrix };
        side.apply(x, &mut residual, self.scalars);
        residual.combine(&vec![-1.0; x.cols()], right, &vec![1.0; x.cols()]);
        residual
    }

    /// Solves in place, and refines while that helps. Returns the steps that did, and the largest backward error.
    fn refine(&mut self, block: &mut Block, adjoint: bool) -> (usize, f64) {
        let (right, mut best, space) = (block.clone(), f64::INFINITY, Space::serial(block.rows()));
        self.substitute(block, adjoint);
        for steps in 0.. {
            let mut residual = self.residual(&right, block, adjoint);
            let (mut weighed, weights, parts) =
                (residual.clone(), &self.weights[usize::from(adjoint)], self.scalars.copies());
            weighed.update_rows(|i, row| row.iter_mut().for_each(|entry| *entry *= weights[i / parts]));
            let shares = space.column_norms(&weighed).into_iter().zip(space.column_norms(block));
            let error =
                shares.map(|(residual, length)| residual / length.max(f64::MIN_POSITIVE)).fold(0.0, f64::max);
            if !block.is_finite() {
                break;
            } else if error <= ACCURATE || error > 0.5 * best || steps == MAX_REFINEMENTS {
                return (steps, error);
            }
            best = error;
            self.substitute(&mut residual, adjoint);
            block.add_scaled(1.0, &residual);
        }
        (0, f64::INFINITY)
    }

    pub(crate) fn scalars(&self) -> Scalars {
        self.scalars
    }

    /// Frees the matrix, unless [`solve`](Self::solve) needs it. No solve can be checked after that.
    pub(crate) fn lightened(mut self) -> Self {
        if self.refinements == 0 {
            self.matrix = Square::identity(&Space::serial(0));
        }
        self
    }

    /// In words, for a report.
    pub(crate) fn name(&self) -> &'static str {
        if self.factor.symmetry == Symmetry::General { "lu" } else { "pivoted" }
    }

    /// Passes `block` to `work` in the factors' own units, order and shape. It may be a real form though they are real.
    fn in_own_terms<R>(
        &mut self,
        block: &mut Block,
        adjoint: bool,
        work: impl FnOnce(&mut Self, &mut Block) -> R,
    ) -> R {
        let (shape, n, parts) = ((block.rows(), block.cols()), self.scales[0].len(), self.scalars.copies());
        let width = shape.0 * shape.1 / n;
        let reorder = |block: &mut Block, order: &[usize]| {
            let old = block.clone();
            block.update_rows(|i, row| row.copy_from_slice(old.row(order[i])));
        };
        block.reshape(n, width);
        self.order.iter().filter(|_| !adjoint).for_each(|order| reorder(block, order));
        block.scale_rows(&self.scales[usize::from(adjoint)]);
        block.reshape(parts * n, width / parts);
        let result = work(self, block);
        block.reshape(n, width);
        block.scale_rows(&self.scales[usize::from(!adjoint)]);
        self.order.iter().filter(|_| adjoint).for_each(|order| reorder(block, &inverse(order)));
        block.reshape(shape.0, shape.1);
        result
    }

    /// Solves in place with M or its `adjoint`, with as much refinement as the test solve needed.
    pub(crate) fn solve(&mut self, block: &mut Block, adjoint: bool) {
        self.in_own_terms(block, adjoint, |lu, block| {
            let right = if lu.refinements > 0 { block.clone() } else { Block::default() };
            lu.substitute(block, adjoint);
            for _ in 0..lu.refinements {
                let mut correction = lu.residual(&right, block, adjoint);
                lu.substitute(&mut correction, adjoint);
                block.add_scaled(1.0, &correction);
            }
        });
    }

    /// The same, with as much as this solve needs. Returns whether that made it accurate.
    pub(crate) fn solve_checked(&mut self, block: &mut Block, adjoint: bool) -> bool {
        self.in_own_terms(block, adjoint, |lu, block| lu.refine(block, adjoint).1 <= USABLE)
    }
}
