//! A built-in preconditioner's own data, built on one base shift.

use super::jacobi::Jacobi;
use super::multigrid::{Hints, Multigrid};
use crate::dense::Random;
use crate::direct::Factors;
use crate::monitor::Stats;
use crate::operator::Pencil;
use crate::sparse::Csr;
use crate::{Block, Result};

/// The share by which a diagonal is raised, so that rounding cannot make a semidefinite matrix
/// fail to factor.
const BUMP: f64 = 1e-13;
/// Steps of inverse iteration that place the ladder of shifts. Its rungs are 16 apart, so the
/// lowest eigenvalue's order of magnitude is enough.
const ANCHOR_STEPS: usize = 2;

/// What a shifted matrix is believed to be.
#[derive(Clone, Copy)]
pub(crate) enum Expect {
    Definite,
    Semidefinite,
    /// It has at most so many negative eigenvalues, whose vectors the solver has already found.
    Negative(usize),
}

pub(crate) enum Method {
    Identity,
    /// These two are `None` until they are built on a base shift.
    Jacobi(Option<Jacobi>),
    Multigrid(Option<Box<Multigrid>>),
    Factors(Box<Factors>),
}

/// An approximation of (A + sB)⁻¹ for s near `base`, or above it.
pub(crate) struct Approximation {
    pub(crate) method: Method,
    pub(crate) base: f64,
    pub(crate) expected: Expect,
    /// The lowest rung, once factors are kept for a ladder of shifts and not for the base alone.
    anchor: Option<f64>,
    /// Whether it is a hierarchy of B alone, which is a stiffness and outweighs A at any shift below the spectrum.
    of_stiffness: bool,
    /// Whether it was built for the matrices of an earlier solve.
    pub(super) is_inherited: bool,
}

impl Approximation {
    /// [`build`](Self::build) must follow.
    pub(crate) fn new(method: Method) -> Self {
        Self {
            method,
            base: 0.0,
            expected: Expect::Definite,
            anchor: None,
            of_stiffness: false,
            is_inherited: false,
        }
    }

    pub(crate) fn name(&self) -> &'static str {
        match &self.method {
            Method::Identity => "none",
            Method::Jacobi(_) => "jacobi",
            Method::Multigrid(_) => "multigrid",
            Method::Factors(factors) if factors.is_simplicial() => "ldl",
            Method::Factors(_) => "cholesky",
        }
    }

    /// Builds on A + shift·B. Returns false, and stays as it was, if a factorization shows that
    /// matrix to be other than `expected`.
    pub(crate) fn build(
        &mut self,
        pencil: &Pencil<'_>,
        stats: &Stats,
        hints: &Hints<'_>,
        shift: f64,
        expected: Expect,
    ) -> Result<bool> {
        match &mut self.method {
            Method::Identity => {}
            Method::Jacobi(jacobi) => {
                *jacobi =
                    pencil.diagonals().map(|diagonals| Jacobi::new(diagonals, shift, pencil.scales.unit));
            }
            Method::Multigrid(Some(_)) if pencil.swapped && self.of_stiffness => {}
            Method::Multigrid(multigrid) => {
                (*multigrid, self.of_stiffness, self.is_inherited) = (None, pencil.swapped, false);
                let build = |(a, b): (Csr, Csr)| match pencil.swapped {
                    true => Multigrid::new(
                        &(b.clone(), Csr::from_diagonal(b.space(), b.diagonal())),
                        0.0,
                        1.0,
                        hints,
                    ),
                    false => Multigrid::new(&(a, b), shift, pencil.scales.unit, hints),
                };
                *multigrid = pencil.matrices().map(build).transpose()?.map(Box::new);
            }
            Method::Factors(factors) => {
                let had_one = !factors.is_empty();
                if !refactor(stats, factors, shift, expected) {
                    // Memory may not have held both factors.
                    if had_one && factors.is_empty() {
                        refactor(stats, factors, self.base, self.expected);
                    }
                    return Ok(false);
                }
            }
        }
        (self.base, self.expected, self.anchor) = (shift, expected, None);
        Ok(true)
    }

    /// Gives a factorization the rungs of its ladder that are nearest to `shifts`.
    pub(crate) fn extend_ladder(&mut self, pencil: &Pencil<'_>, stats: &Stats, shifts: &[f64]) -> Result<()> {
        let (Method::Factors(factors), true) = (&mut self.method, shifts.iter().any(|&shift| shift > 0.0))
        else {
            return Ok(());
        };
        let anchor = self.anchor.map_or_else(|| lowest_value(pencil, factors), Ok)?;
        self.anchor = Some(anchor);
        count_added(pencil, stats, factors.extend_ladder(anchor, shifts))
    }

    /// Replaces its factors by those for the shifts that follow from about the lowest eigenvalue, and returns them.
    pub(crate) fn factor_for(
        &mut self,
        pencil: &Pencil<'_>,
        stats: &Stats,
        shifts: &dyn Fn(f64) -> Vec<f64>,
    ) -> Result<Vec<f64>> {
        let Method::Factors(factors) = &mut self.method else { return Ok(Vec::new()) };
        let shifts = shifts(lowest_value(pencil, factors)?);
        factors.clear();
        count_added(pencil, stats, factors.add(shifts.clone())).map(|()| shifts)
    }

    /// Applies it in place, with `shifts[j]` in column j.
    pub(crate) fn apply(&mut self, shifts: &[f64], block: &mut Block) {
        let relative: Vec<f64> = shifts.iter().map(|shift| shift - self.base).collect();
        match &mut self.method {
            Method::Jacobi(Some(jacobi)) => jacobi.apply(&relative, block),
            Method::Multigrid(Some(multigrid)) if self.of_stiffness => {
                multigrid.apply(&vec![0.0; shifts.len()], block);
                block.scale(self.base.recip());
            }
            Method::Multigrid(Some(multigrid)) => multigrid.apply(&relative, block),
            Method::Factors(factors) => factors.solve(shifts, block),
            Method::Identity | Method::Jacobi(None) | Method::Multigrid(None) => {}
        }
    }
}

fn count_added(pencil: &Pencil<'_>, stats: &Stats, (tried, definite): (usize, bool)) -> Result<()> {
    stats.count(|counts| counts.factorizations += tried);
    ensure!(
        definite,
        NotDefinite,
        "A + s{0} is not positive definite for a positive s, so {0} is indefinite",
        pencil.b.name
    );
    Ok(())
}

fn refactor(stats: &Stats, factors: &mut Factors, shift: f64, expected: Expect) -> bool {
    stats.count(|counts| counts.factorizations += 1);
    match expected {
        Expect::Definite => factors.refactor(shift, 0.0),
        Expect::Semidefinite => factors.refactor(shift, BUMP),
        Expect::Negative(at_most) => factors.refactor_signed(shift, at_most).is_some(),
    }
}

/// About the lowest eigenvalue of the factored pencil, by inverse iteration.
fn lowest_value(pencil: &Pencil<'_>, factors: &mut Factors) -> Result<f64> {
    let (space, mut value) = (&pencil.space, pencil.scales.unit);
    let mut right = pencil.times_b(&Random::new(0).block(space, 1))?;
    for _ in 0..ANCHOR_STEPS {
        right.scale(space.norm(&right).recip());
        let mut x = right.clone();
        factors.solve(&[0.0], &mut x);
        // xᵀAx / xᵀBx, where A x is the right-hand side.
        let energy = space.dot(&x, &right);
        right = pencil.times_b(&x)?;
        value = energy / space.dot(&x, &right);
    }
    Ok(if value.is_normal() { value.abs() } else { pencil.scales.unit })
}
