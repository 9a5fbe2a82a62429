//! The checked matrices of a problem P(λ) x = 0, where P is A − λB, or A + λC + λ²B.

use crate::dense::{Scalars, Space};
use crate::direct::Symmetry;
use crate::monitor::Stats;
use crate::operator::{General, MAX_STORED};
use crate::sparse::Square;
use crate::{Block, Complex64, Operator, Request, Result};

/// Storing a closure of so few rows takes hardly more products than a search, and gives it an adjoint.
const SMALL: usize = 100;

#[derive(Clone)]
pub(super) struct Problem<'a> {
    /// By the powers of λ.
    pub(super) terms: Vec<General<'a>>,
    pub(super) stats: &'a Stats,
}

impl<'a> Problem<'a> {
    /// Collective.
    pub(super) fn new(a: &'a dyn Operator, request: &Request<'a>, stats: &'a Stats) -> Result<Self> {
        let mut a = General::new(a, "A", request.space.as_ref())?;
        request.adjoint.map_or(Ok(()), |adjoint| a.set_adjoint(adjoint))?;
        let other = |given: Option<&'a dyn Operator>, name| {
            given.map(|given| General::new(given, name, Some(&a.space))).transpose()
        };
        let (c, b) = (other(request.damping, "C")?, other(request.mass, "B")?);
        let b = b.unwrap_or_else(|| General::identity(&a.space));
        let mut problem = Self { terms: [Some(a), c, Some(b)].into_iter().flatten().collect(), stats };
        if problem.space().global() <= SMALL && !problem.space().is_distributed() {
            problem.terms.iter_mut().try_for_each(General::store)?;
        }
        // The Hermitian engines take whole real forms.
        if !problem.terms.iter().all(|term| term.is_hermitian) {
            problem.terms.iter_mut().for_each(General::compact);
        }
        Ok(problem)
    }

    /// Its rows, each counted once if they are complex.
    pub(super) fn space(&self) -> &Space {
        &self.terms[0].space
    }

    pub(super) fn degree(&self) -> usize {
        self.terms.len() - 1
    }

    pub(super) fn mass(&self) -> &General<'a> {
        &self.terms[self.degree()]
    }

    pub(super) fn is_complex(&self) -> bool {
        self.terms.iter().any(|term| term.scalars == Scalars::Complex)
    }

    /// Whether each left vector is the conjugate of the right one.
    pub(super) fn is_symmetric(&self) -> bool {
        self.terms.iter().all(|term| term.is_symmetric)
    }

    /// The factor of each matrix in P(`value`), and in its derivative.
    pub(super) fn weights(&self, value: Complex64) -> [Vec<Complex64>; 2] {
        let (one, zero) = (Complex64::ONE, Complex64::ZERO);
        match self.degree() {
            1 => [vec![one, -value], vec![zero, -one]],
            _ => [vec![one, value, value * value], vec![zero, one, 2.0 * value]],
        }
    }

    /// A bound on the norm of the sum with these `weights`.
    pub(super) fn norm(&self, weights: &[Complex64]) -> f64 {
        self.terms.iter().zip(weights).map(|(term, weight)| term.norm * weight.norm()).sum()
    }

    /// The size of value at which A and B weigh alike.
    pub(super) fn unit(&self) -> f64 {
        let ratio = (self.terms[0].norm / self.mass().norm).powf((self.degree() as f64).recip());
        if ratio.is_normal() { ratio } else { 1.0 }
    }

    /// `y` becomes the product with a term, or with its `adjoint`.
    pub(super) fn apply(
        &self,
        term: usize,
        x: &Block,
        y: &mut Block,
        scalars: Scalars,
        adjoint: bool,
    ) -> Result<()> {
        let columns = |counts: bool| if counts && !self.terms[term].is_identity() { x.cols() } else { 0 };
        self.stats.products(columns(term == 0), columns(term > 0), || {
            self.terms[term].apply(x, y, scalars, adjoint)
        })
    }

    pub(super) fn times(&self, term: usize, x: &Block, scalars: Scalars, adjoint: bool) -> Result<Block> {
        let mut y = Block::default();
        self.apply(term, x, &mut y, scalars, adjoint).map(|()| y)
    }

    /// Replaces the closures among the terms from `first` on by their entries, which `what` needs.
    pub(super) fn store(&mut self, first: usize, what: &str, remedy: &str) -> Result<()> {
        ensure!(
            !self.space().is_distributed(),
            Unsupported,
            "{what}, which cannot be distributed over ranks"
        );
        for term in self.terms[first..].iter_mut().filter(|term| term.closure().is_some()) {
            let (name, rows) = (term.name, term.space.global());
            ensure!(
                rows <= MAX_STORED,
                Unsupported,
                "{what}, and {name} is a closure of more than {MAX_STORED} rows: {remedy}"
            );
            self.stats.products(rows, 0, || term.store())?;
            self.stats
                .note(format!("{what}, so the closure {name} was stored, by a product for each column"));
        }
        Ok(())
    }

    /// The sum of stored terms with these `weights`, and its symmetry.
    pub(super) fn sum(&self, weights: &[Complex64]) -> (Square, Symmetry) {
        let identity = Square::identity(self.space());
        let used =
            || weights.iter().copied().zip(&self.terms).filter(|(weight, _)| *weight != Complex64::ZERO);
        let parts =
            Vec::from_iter(used().map(|(weight, term)| (weight, term.entries().unwrap_or(&identity))));
        let symmetry = Symmetry::of(
            used().all(|(weight, term)| weight.im == 0.0 && term.is_hermitian),
            used().all(|(_, term)| term.is_symmetric),
        );
        match parts[..] {
            [(Complex64::ONE, only)] => (only.clone(), symmetry),
            _ => (Square::combination(&parts, &|i| i), symmetry),
        }
    }
}
