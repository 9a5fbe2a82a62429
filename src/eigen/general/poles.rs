//! Where the pole of an inverse goes, and what its factor will cost.

use super::problem::Problem;
use super::subspaces::Subspace;
use super::transformation::{Inverse, Transformation};
use crate::dense::inverse_root;
use crate::direct::Lu;
use crate::graph::{FactorCost, Graph};
use crate::monitor::Phase;
use crate::parallel::tabulate;
use crate::{Complex64, Result};

/// A pole at which P is singular moves by these shares of the problem's scale, until it is not.
const NUDGES: [f64; 7] = [0.0, 6e-13, 6e-9, 6e-5, 0.06, 0.6, 2.6];
/// One that has to move so far has left a whole region in which rounding makes every number an eigenvalue.
const FAR: f64 = 0.01;
/// The rounding of the largest value of Op drowns those that are so many times smaller: in a first run, and in a tighter one.
const MAX_SPREAD: [f64; 2] = [1e6, 1e3];
/// The pole then moves by this share of the distance of the furthest wanted value.
const RETREAT: f64 = 6e-3;
/// A consistent mass matrix has values down to about this share of its diagonal.
const LIGHTEST: f64 = 0.25;

impl<'a> Problem<'a> {
    /// The factors of the sum with these `weights`; `None` if that is singular.
    pub(super) fn factor(&self, weights: &[Complex64], budget: f64) -> Result<Option<Inverse<'a>>> {
        self.stats.time(Phase::Setup, || {
            let (matrix, symmetry) = self.sum(weights);
            Ok(Lu::new(matrix, symmetry, budget, self.stats)?
                .map(|lu| Inverse::Factor(Box::new(lu.lightened()))))
        })
    }

    /// The inverse around `pole`, or around a point next to it. `reach` is about the distance of the wanted values.
    pub(super) fn inverted(
        &self,
        pole: Complex64,
        reach: Option<f64>,
        budget: f64,
    ) -> Result<Transformation<'a>> {
        for nudge in NUDGES {
            let pole = pole + nudge.powf((self.degree() as f64).recip()) * (pole.norm() + self.unit());
            if let Some(inverse) = self.factor(&self.weights(pole)[0], budget)? {
                let transformation = Transformation::new(self.clone(), Some(pole), inverse, reach);
                return transformation.map(|mut moved| {
                    moved.nudge = nudge;
                    moved
                });
            }
        }
        Err(error!(
            Singular,
            "the pencil is singular, to within rounding: every number is an eigenvalue, as when the matrices share a null vector"
        ))
    }

    /// A guess at the cost of an LU factor, if one can be had.
    pub(super) fn factor_cost(&self) -> Option<FactorCost> {
        let a = &self.terms[0];
        (!self.space().is_distributed() && self.mass().closure().is_none()).then_some(())?;
        let (entries, adjoint) = (a.entries()?, a.adjoint_entries()?);
        Some(self.stats.time(Phase::Setup, || {
            Graph::new(&entries.csr, &adjoint.csr, a.scalars.copies()).guess_cost().times(2)
        }))
    }

    /// How far from the real axis the values can lie (Bendixson, 1902), and how far to this `side`, by Gershgorin's discs.
    /// They are bounds for a positive diagonal B, and else estimates. The entries must be known, in one process.
    pub(super) fn extent(&self, side: f64) -> Option<[f64; 2]> {
        let (a, adjoint) = (self.terms[0].entries()?, self.terms[0].adjoint_entries()?);
        let mass = self.mass().entries();
        let share = if mass.is_none_or(|mass| (0..mass.rows()).all(|i| mass.sizes(i).all(|(j, _)| j == i))) {
            1.0
        } else {
            LIGHTEST
        };
        let scales = mass.map_or_else(
            || vec![1.0; a.rows()],
            |mass| mass.diagonal().iter().map(|entry| inverse_root(entry.norm())).collect(),
        );
        let reach = |sign: f64, own: &(dyn Fn(Complex64) -> f64 + Sync)| {
            let half = crate::sparse::Square::combination(
                &[(0.5.into(), a), ((0.5 * sign).into(), adjoint)],
                &|i| i,
            );
            let disc = |i: usize| {
                half.terms(i)
                    .map(|(j, term)| scales[i] * scales[j] * if j == i { own(term) } else { term.l1_norm() })
                    .sum()
            };
            tabulate(a.rows(), disc).into_iter().fold(f64::NEG_INFINITY, f64::max)
        };
        Some([reach(-1.0, &|term| term.l1_norm()) / share, reach(1.0, &|term| side * term.re)])
    }
}

impl Transformation<'_> {
    pub(super) fn is_displaced(&self) -> bool {
        self.nudge > FAR
    }

    /// A better pole, and the distance of the wanted values, if this one is too near to a value of the `right` subspace.
    pub(super) fn retreat(&self, right: &Subspace, is_tight: bool) -> Option<(Complex64, f64)> {
        let (pole, sizes) = (self.pole?, || right.images.iter().map(|image| image.norm()));
        let (largest, least) = (sizes().fold(0.0, f64::max), sizes().fold(f64::INFINITY, f64::min));
        // Next to a defective value, Op is far larger than its values, and these are spurious.
        let scale = pole.norm() + if self.nudge > 0.0 { RETREAT * self.problem.unit() } else { 0.0 };
        let is_blurred = right.sensitivities.iter().any(|own| own.condition > MAX_SPREAD[1])
            && least * scale > MAX_SPREAD[1];
        // The furthest may be infinite.
        let reach = if is_blurred { scale } else { least.recip().min(pole.norm() + self.problem.unit()) };
        let is_drowning = is_blurred || largest * reach > MAX_SPREAD[usize::from(is_tight)];
        (matches!(self.inverse, Inverse::Factor(_)) && is_drowning).then_some((pole + RETREAT * reach, reach))
    }
}
