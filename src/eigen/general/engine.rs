//! An attempt by Krylov–Schur: its transformation, the right subspace, and then the left one.

use super::conclusion::{Answer, FINEST};
use super::context::Context;
use super::judge::Pairs;
use super::selection::Selection;
use super::subspaces::{Brief, Subspace, dimensions};
use super::transformation::{Inverse, Transformation};
use crate::dense::{Scalars, max_abs};
use crate::eigen::convergence::MethodUsed;
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::lanczos::{IterationCounter, iteration_columns};
use crate::monitor::Phase;
use crate::plan::RATES;
use crate::request::{DEFAULT_ITERATIONS, Settings};
use crate::{Block, Complex64, Result, Status};

/// Estimates aim at this share of the tolerance, and at most at the second number.
const MARGIN: f64 = 0.3;
const ROUGHEST: f64 = 1e-6;
/// The residual of left vectors that only serve for condition numbers. Times those, it must stay below the second number.
const LEFT_TOLERANCE: [f64; 2] = [1e-4, 0.1];
/// Three searches share the default limit, and a spectrum in the plane takes more steps than one on a line.
const ITERATIONS: usize = 5 * DEFAULT_ITERATIONS;
/// A problem of up to so many rows is small enough for a basis of the whole space.
const WHOLE: usize = 400;
/// With a singular B, a value beyond this multiple of ‖A‖ / ‖B‖ is an infinite one that rounding has moved. On the wanted
/// side, the scale is the distance of the pole.
const INFINITE: f64 = 1e6;
const MAX_RETREATS: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pole {
    /// The operator is B⁻¹A.
    None,
    Target,
    /// Beyond the wanted edge. The Krylov spaces are then those of a Cayley transformation.
    Beyond,
}

impl Transformation<'_> {
    /// The basis that a start of complex columns gives it.
    fn starting_columns(&self, mut start: Block) -> Block {
        if self.scalars == Scalars::Real {
            start.reshape(start.rows() / 2, 2 * start.cols());
        }
        if self.problem.degree() == 2 { start.above(&start) } else { start }
    }

    fn method(&self) -> MethodUsed {
        let (preconditioner, reason) = match (&self.inverse, self.pole) {
            (Inverse::Factor(lu), Some(pole)) => {
                let [re, im] = [pole.re, pole.im].map(|part| part as f32);
                let shift = if im == 0.0 { re.to_string() } else { format!("{re}{im:+}i") };
                (lu.name(), format!("a factor of {:.1e} flops, at the shift {shift}", lu.cost.flops))
            }
            (Inverse::Factor(lu), None) => (lu.name(), "a factor of B".into()),
            (Inverse::Given(_), _) => ("custom", "the inverse is given".into()),
            (Inverse::Identity, _) => ("none", "products are enough at an edge of the spectrum".into()),
        };
        MethodUsed { name: "Krylov–Schur", preconditioner, reason, factored: false, counted: false }
    }

    /// Refuses to call infinite values eigenvalues.
    fn require_finite(&self, finite: usize, count: usize) -> Result<()> {
        let is_enough = finite >= count || self.problem.mass().is_identity();
        ensure!(
            is_enough,
            InvalidOption,
            "only {finite} eigenvalues are finite, and not {count}: B is singular"
        );
        Ok(())
    }

    /// Measured pairs of the `right` subspace, and why a search was stopped, if one was. Left vectors are found to the
    /// first of the `tolerances` that is fine enough for their condition numbers.
    fn finish(
        &mut self,
        brief: &mut Brief<'_, '_, '_>,
        selection: &Selection<'_>,
        mut right: Subspace,
        tolerances: [f64; 2],
    ) -> Result<(Pairs, Option<Status>)> {
        let is_free = self.problem.is_symmetric();
        let has_left = is_free || (right.stopped.is_none() && self.has_adjoint());
        self.purify(&mut right.vectors, false)?;
        let mut aim = tolerances[usize::from(is_free)];
        let (mut pairs, stopped) = loop {
            let (left, stopped) = has_left.then(|| brief.left(self, &right, aim)).transpose()?.unzip();
            let (pairs, stopped) =
                (self.pairs(selection, &right, left)?, right.stopped.or(stopped.flatten()));
            let is_known = pairs.left.cols() > 0
                && max_abs(&self.problem.conditions(&pairs, 1.0)) * aim <= LEFT_TOLERANCE[1];
            if is_known || !has_left || aim == tolerances[1] || stopped.is_some() {
                break (Pairs { is_unsure: has_left && !is_known, ..pairs }, stopped);
            }
            aim = tolerances[1];
        };
        drop(right);
        self.problem.measure(&mut pairs)?;
        let (count, large) = (selection.count, INFINITE.sqrt() * self.problem.unit());
        let is_finite =
            |j: &usize| pairs.values[*j].norm() < large || pairs.errors[*j] < 0.1 * pairs.values[*j].norm();
        self.require_finite(
            if stopped.is_some() { count } else { (0..count).filter(is_finite).count() },
            count,
        )?;
        Ok((pairs, stopped.or(self.is_displaced().then_some(Status::PrecisionLimit))))
    }
}

impl<'a> Context<'a> {
    /// Sets the height, and gives the bound on the wanted side, where the entries tell them.
    fn find_extent(&mut self) -> Option<f64> {
        let side = self
            .selection
            .side()
            .filter(|_| self.problem.mass().closure().is_none() && !self.problem.space().is_distributed())?;
        let [height, bound] = self.problem.stats.time(Phase::Setup, || self.problem.extent(side))?;
        self.height = Some(height);
        Some(bound)
    }

    /// `None` for B⁻¹A with a singular B.
    fn transform(&mut self, pole: Pole) -> Result<Option<Transformation<'a>>> {
        let (budget, target) = (self.budget(), self.selection.target.unwrap_or_default());
        let (pole, inverse) = match (pole, &self.inverse) {
            (_, Some(given)) => (Some(target), Some(Inverse::Given(given.clone()))),
            (Pole::Target, _) => {
                self.problem.store(0, "a target needs a factorization", "give an inverse")?;
                return self.problem.inverted(target, None, budget).map(Some);
            }
            (Pole::Beyond, _) => {
                self.problem.store(
                    0,
                    "a singular B needs a factorization",
                    "give a target and an inverse",
                )?;
                let (bound, side) = (self.find_extent(), self.selection.side().unwrap_or(1.0));
                ensure!(
                    bound.is_some() || self.problem.space().global() <= WHOLE,
                    InvalidOption,
                    "B is singular, so the largest eigenvalues are infinite: give a target, or ask for the rightmost or leftmost"
                );
                let edge = self.edge.unwrap_or(side * bound.map_or(0.0, |bound| bound.min(0.0)));
                let pole = edge + side * 0.5 * (self.height.unwrap_or(self.problem.unit()) + edge.abs());
                return self.problem.inverted(pole.into(), None, budget).map(Some);
            }
            _ if self.problem.mass().is_identity() => (None, Some(Inverse::Identity)),
            _ => {
                self.problem.store(
                    1,
                    "an edge of the spectrum needs a factorization of B",
                    "give B⁻¹A as A",
                )?;
                self.find_extent();
                (None, self.problem.factor(&[Complex64::ZERO, Complex64::ONE], budget)?)
            }
        };
        inverse.map(|inverse| Transformation::new(self.problem.clone(), pole, inverse, None)).transpose()
    }

    /// The selection's order, less what only rounding and a pole beyond the edge put in front.
    fn rank(&self, pole: Pole) -> impl Fn(Complex64) -> f64 + use<'a> {
        let (selection, is_beyond, unit) = (self.selection, pole == Pole::Beyond, self.problem.unit());
        let height = self
            .height
            .filter(|_| is_beyond && self.problem.space().global() > WHOLE)
            .unwrap_or(f64::INFINITY);
        let scale = (height + self.edge.unwrap_or(0.0).abs()).clamp(unit / INFINITE, unit);
        let (may_be_infinite, side) =
            (is_beyond && !self.problem.mass().is_identity(), selection.side().unwrap_or(0.0));
        move |value| match may_be_infinite
            && (value.norm() > INFINITE * unit || side * value.re > INFINITE * scale)
        {
            true => f64::INFINITY,
            // Ritz values near the image of infinity stray far from the spectrum.
            false => selection.rank(value) + 2.0 * (value.im.abs() - 2.0 * height).max(0.0),
        }
    }

    /// The iteration at which an attempt with a basis of this `capacity` has taken as long as a factor would.
    fn last_iteration(
        &self,
        transformation: &Transformation<'_>,
        capacity: usize,
        turn: &Turn,
    ) -> Option<usize> {
        let flops = transformation.flops() + 4.0 * (transformation.space.global() * capacity) as f64;
        let columns = (self.rival? / (RATES.outer_step.per_entry * flops)).max(self.patience);
        let iterations = (columns / iteration_columns(self.selection.count) as f64).min(1e9) as usize;
        turn.patience(iterations, &self.options.settings, self.problem.stats)
    }

    pub(super) fn by_krylov_schur(&mut self, pole: Pole, mut turn: Turn) -> Result<Outcome<Answer>> {
        let Some(mut transformation) =
            self.transformation.take().map_or_else(|| self.transform(pole), |kept| Ok(Some(kept)))?
        else {
            return Ok(Outcome::HandOn(turn.start));
        };
        turn.has_fallback &= self.rival.is_some();
        let (selection, stats, budget, rank) =
            (self.selection, self.problem.stats, self.budget(), self.rank(pole));
        let (count, side, rows) = (selection.count, selection.side(), self.problem.space().global());
        let (width, capacity) = dimensions(&transformation, count, side.is_some(), budget)?;
        let is_whole = pole == Pole::Beyond && rows <= WHOLE;
        let capacity = if is_whole { [rows + 1; 2] } else { capacity };
        let patience = self.last_iteration(&transformation, capacity[0], &turn).filter(|_| !is_whole);
        let limit = self
            .options
            .settings
            .max_iterations
            .unwrap_or(ITERATIONS * count.div_ceil(iteration_columns(count)));
        let (tolerance, start) = (
            (MARGIN * turn.aim()).clamp(FINEST, ROUGHEST),
            transformation.starting_columns(std::mem::take(&mut turn.start)),
        );
        let counter =
            &mut IterationCounter::new(count, patience.or(Some(limit)), stats, &mut self.options.monitor);
        let mut brief = Brief {
            rank: &rank,
            count,
            height: side.map(|_| self.height),
            width,
            capacity,
            counter,
            random: &mut self.random,
        };
        let mut right = brief.right(&mut transformation, &start, tolerance)?;
        for _ in 0..MAX_RETREATS {
            let Some((pole, reach)) =
                transformation.retreat(&right, turn.tightenings > 0).filter(|_| right.stopped.is_none())
            else {
                break;
            };
            drop((transformation, right));
            transformation = self.problem.inverted(pole, Some(reach), budget)?;
            right = brief.right(&mut transformation, &start, tolerance)?;
        }
        drop(start);
        let values = Vec::from_iter(right.images.iter().map(|&image| transformation.value(image)));
        let best = values.iter().copied().min_by(|a, b| rank(*a).total_cmp(&rank(*b))).unwrap_or_default();
        let is_passed = side
            .zip(transformation.pole)
            .is_some_and(|(side, pole)| side * (best - pole).re > 0.0 && !is_whole);
        if (patience.is_some() && right.stopped == Some(Status::IterationLimit))
            || (is_passed && turn.has_fallback)
        {
            self.edge = if pole == Pole::Beyond && !is_passed { self.edge } else { Some(best.re) };
            self.patience *= 2.0;
            return Ok(Outcome::HandOn(Block::default()));
        } else if right.stopped.is_none() {
            transformation
                .require_finite(values.iter().filter(|&&value| rank(value).is_finite()).count(), count)?;
        }
        brief.counter.set_limit(limit);
        let (rough, is_checked) =
            (if self.wants_left { tolerance } else { LEFT_TOLERANCE[0].max(tolerance) }, right.is_checked);
        let (pairs, stopped) = transformation.finish(&mut brief, &selection, right, [rough, tolerance])?;
        let Settings { engine, inner_steps, step, .. } = self.options.settings;
        let is_tuned =
            self.options.preferences.is_chosen() || (engine, inner_steps, step) != Default::default();
        stats.unused(is_tuned, "the choice of a preconditioner or of a method", "Krylov–Schur has none");
        let notes = [
            (
                !is_checked,
                "further values lie so close to the wanted ones that the check for missed values could not finish",
            ),
            (
                pairs.left.cols() == 0,
                "without the adjoint, condition numbers and errors come from the Krylov basis, and may be too low",
            ),
        ];
        let method = self.transformation.insert(transformation).method();
        let outcome = self.conclude(pairs, stopped, method, &turn)?;
        if matches!(&outcome, Outcome::Done(answer) if answer.status.is_success()) {
            notes.into_iter().filter(|(applies, _)| *applies).for_each(|(_, note)| stats.note(note));
        }
        Ok(outcome)
    }
}
