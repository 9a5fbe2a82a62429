//! The list of attempts for a question, and how each is carried out.

use super::balance::Balance;
use super::hermitian;
use super::judge::{Pairs, Verdict};
use super::problem::Problem;
use super::selection::Selection;
use super::subspaces::{Brief, dimensions};
use super::transformation::{Inverse, Transformation};
use crate::dense::{Random, Scalars, max_abs};
use crate::eigen::convergence::MethodUsed;
use crate::eigen::driver::{Outcome, Turn, drive};
use crate::eigen::lanczos::{IterationCounter, iteration_columns};
use crate::monitor::{Monitor, Phase};
use crate::operator::General;
use crate::plan::{RATES, factor_time};
use crate::request::{DEFAULT_ITERATIONS, Options};
use crate::{Block, Complex64, Result, Status, memory};

/// Estimates aim at this share of the tolerance, within a range.
const MARGIN: f64 = 0.3;
const FINEST: f64 = 1e-15;
const ROUGHEST: f64 = 1e-6;
/// The residual of left vectors that only serve for condition numbers. Times those, it must stay below the second number.
const LEFT_TOLERANCE: [f64; 2] = [1e-4, 0.1];
/// The columns that an attempt at an edge may take at least, before the next one gets twice as many.
const PATIENCE: f64 = 400.0;
/// A problem of up to so many rows is small enough for a basis of the whole space.
const WHOLE: usize = 400;
/// With a singular B, a value beyond this multiple of ‖A‖ / ‖B‖ is an infinite one that rounding has moved.
const INFINITE: f64 = 1e6;
const MAX_RETREATS: usize = 2;

#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    Hermitian,
    /// On B⁻¹A.
    Plain,
    /// On an inverse at the target.
    Target,
    /// On an inverse beyond the wanted edge. It has the Krylov spaces of a Cayley transformation.
    Beyond,
}

pub(super) struct Answer {
    pub(super) pairs: Pairs,
    pub(super) status: Status,
    pub(super) method: MethodUsed,
}

pub(super) struct Context<'a> {
    /// The user's, and the one that the engines see.
    original: Problem<'a>,
    problem: Problem<'a>,
    balance: Option<Balance>,
    selection: Selection<'a>,
    inverse: Option<General<'a>>,
    wants_left: bool,
    options: Options<'a>,
    random: Random,
    /// The last attempt's, which a tighter run takes again.
    transformation: Option<Transformation<'a>>,
    /// The nanoseconds that a pole beyond the edge would take, and how far from the real axis values may lie.
    rival: f64,
    height: Option<f64>,
    /// The real part of the best value so far.
    edge: Option<f64>,
    patience: f64,
}

impl<'a> Context<'a> {
    /// Collective.
    pub(super) fn new(
        mut original: Problem<'a>,
        selection: Selection<'a>,
        inverse: Option<General<'a>>,
        wants_left: bool,
        options: Options<'a>,
    ) -> Result<Self> {
        let stats = original.stats;
        if wants_left && !original.is_symmetric() {
            ensure!(
                inverse.is_none(),
                InvalidOption,
                "left vectors need solves with the adjoint, which a given inverse does not offer"
            );
            if !original.terms.iter().all(General::has_adjoint) {
                original.store(0, "left vectors need the adjoint", "give it")?;
            }
        }
        let balanced =
            stats.time(Phase::Setup, || if inverse.is_none() { Balance::of(&original) } else { Ok(None) })?;
        let (balance, problem) =
            balanced.map_or((None, original.clone()), |(balance, problem)| (Some(balance), problem));
        let (random, (transformation, rival, height, edge)) =
            (Random::new(options.settings.seed), Default::default());
        Ok(Self {
            original,
            problem,
            balance,
            selection,
            inverse,
            wants_left,
            options,
            random,
            transformation,
            rival,
            height,
            edge,
            patience: PATIENCE,
        })
    }

    pub(super) fn into_monitor(self) -> Monitor<'a> {
        self.options.monitor
    }

    fn budget(&self) -> f64 {
        memory::budget(self.options.preferences.memory)
    }

    fn plan(&mut self) -> Vec<Attempt> {
        use Attempt::{Beyond, Hermitian, Plain, Target};
        let is_hermitian = self.inverse.is_none() && hermitian::applies(&self.problem, &self.selection);
        let cost = self
            .selection
            .side()
            .and_then(|_| self.problem.factor_cost())
            .filter(|cost| cost.bytes() < self.budget());
        let rest = match cost {
            _ if self.selection.target.is_some() => &[Target][..],
            Some(cost) => {
                self.rival = factor_time(cost) + PATIENCE * RATES.scattered_solve * cost.entries;
                &[Plain, Beyond, Beyond, Plain, Beyond]
            }
            // Only a singular B gets to the second.
            None => &[Plain, Beyond],
        };
        is_hermitian.then_some(Hermitian).into_iter().chain(rest.iter().copied()).collect()
    }

    /// `start` is the real form of complex columns, and may have none. Collective.
    pub(super) fn solve(&mut self, mut start: Block) -> Result<Answer> {
        if let Some(balance) = self.balance.as_ref().filter(|_| start.cols() > 0) {
            balance.scale(&self.problem, &mut start, true);
        }
        let (attempts, settings) = (self.plan(), self.options.settings);
        drive(&attempts, start, &settings, &mut |attempt, turn| {
            let outcome = if attempt == Attempt::Hermitian {
                self.as_hermitian(turn)
            } else {
                self.by_krylov_schur(attempt, turn)
            }?;
            if matches!(outcome, Outcome::HandOn(_)) {
                self.transformation = None;
            }
            Ok(outcome)
        })
    }

    fn as_hermitian(&mut self, mut turn: Turn) -> Result<Outcome<Answer>> {
        let mut start = turn.start.clone();
        if !self.problem.is_complex() {
            start.reshape(start.rows() / 2, 2 * start.cols());
        }
        let (stats, aim) = (self.problem.stats, turn.aim().max(10.0 * FINEST));
        let found = hermitian::solve(&self.problem, &self.selection, &mut self.options, (&start, aim))?;
        let Some((mut pairs, run)) =
            found.filter(|(_, run)| !matches!(run.status, Status::Stalled | Status::PrecisionLimit))
        else {
            return Ok(Outcome::HandOn(turn.start));
        };
        stats.take_in(&run.report);
        self.problem.measure(&mut pairs)?;
        // Those engines' own bounds are sharper.
        pairs.errors = pairs.errors.iter().map(|error| error.min(max_abs(&run.errors))).collect();
        let how = if self.balance.is_some() {
            "a diagonal scaling makes the pencil Hermitian"
        } else {
            "the pencil is Hermitian"
        };
        let crate::Report { method: name, preconditioner, reason, .. } = run.report;
        let method = MethodUsed {
            name,
            preconditioner,
            reason: format!("{how}; {reason}"),
            factored: false,
            counted: false,
        };
        turn.has_fallback = true;
        self.conclude(pairs, Some(run.status).filter(|status| !status.is_success()), method, &turn)
    }

    /// `None` if B is singular, and has no inverse.
    fn transform(&mut self, attempt: Attempt) -> Result<Option<Transformation<'a>>> {
        let (budget, target, side) =
            (self.budget(), self.selection.target.unwrap_or_default(), self.selection.side());
        let extent = side.filter(|_| {
            self.rival > 0.0 && (attempt == Attempt::Beyond || !self.problem.mass().is_identity())
        });
        let extent =
            extent.and_then(|side| self.problem.stats.time(Phase::Setup, || self.problem.extent(side)));
        self.height = extent.map(|[height, _]| height);
        let problem = &mut self.problem;
        let (pole, inverse) = match (attempt, &self.inverse) {
            (_, Some(given)) => (Some(target), Some(Inverse::Given(given.clone()))),
            (Attempt::Target, _) => {
                problem.store(0, "a target needs a factorization", "give an inverse")?;
                return problem.inverted(target, None, budget).map(Some);
            }
            (Attempt::Beyond, _) => {
                problem.store(0, "a singular B needs a factorization", "give a target and an inverse")?;
                let has_edge = extent.is_some() || problem.space().global() <= WHOLE;
                ensure!(
                    has_edge || side.is_none(),
                    TooLarge,
                    "B is singular, and the factor that this needs does not fit in memory"
                );
                ensure!(
                    has_edge,
                    InvalidOption,
                    "B is singular, so the largest eigenvalues are infinite: give a target, or ask for the rightmost or leftmost"
                );
                let ([height, bound], side) = (extent.unwrap_or([problem.unit(), 0.0]), side.unwrap_or(1.0));
                let edge = self.edge.unwrap_or(side * bound.min(0.0));
                return problem
                    .inverted((edge + side * 0.5 * (height + edge.abs())).into(), None, budget)
                    .map(Some);
            }
            _ if problem.mass().is_identity() => (None, Some(Inverse::Identity)),
            _ => {
                problem.store(1, "an edge of the spectrum needs a factorization of B", "give B⁻¹A as A")?;
                (None, problem.factor(&[Complex64::ZERO, Complex64::ONE], budget)?)
            }
        };
        inverse.map(|inverse| Transformation::new(problem.clone(), pole, inverse, None)).transpose()
    }

    fn by_krylov_schur(&mut self, attempt: Attempt, mut turn: Turn) -> Result<Outcome<Answer>> {
        let Some(mut transformation) =
            self.transformation.take().map_or_else(|| self.transform(attempt), |kept| Ok(Some(kept)))?
        else {
            return Ok(Outcome::HandOn(turn.start));
        };
        turn.has_fallback &= self.rival > 0.0;
        let (selection, settings, stats, budget) =
            (self.selection, self.options.settings, self.problem.stats, self.budget());
        let (count, side, unit, height) =
            (selection.count, selection.side(), self.problem.unit(), self.height);
        let (rows, is_beyond) = (self.problem.space().global(), attempt == Attempt::Beyond);
        let (width, capacity) = dimensions(&transformation, count, side.is_some(), budget)?;
        let capacity = if is_beyond && rows <= WHOLE { [rows + 1; 2] } else { capacity };
        let may_be_infinite = is_beyond && !self.problem.mass().is_identity();
        let rank = |value: Complex64| match height.filter(|_| is_beyond && rows > WHOLE) {
            _ if may_be_infinite && value.norm() > INFINITE * unit => f64::INFINITY,
            // Ritz values near the image of infinity stray far from the spectrum.
            Some(height) => selection.rank(value) + 2.0 * (value.im.abs() - 2.0 * height).max(0.0),
            None => selection.rank(value),
        };
        let column_time =
            RATES.outer_step.per_entry * (transformation.flops() + 4.0 * (rows * capacity[0]) as f64);
        let columns = (self.rival / column_time).max(self.patience);
        let patience =
            turn.patience((columns / iteration_columns(count) as f64).min(1e9) as usize, &settings, stats);
        let limit = settings
            .max_iterations
            .unwrap_or(5 * DEFAULT_ITERATIONS * count.div_ceil(iteration_columns(count)));
        let tolerance = (MARGIN * turn.aim()).clamp(FINEST, ROUGHEST);
        let mut start = std::mem::take(&mut turn.start);
        if transformation.scalars == Scalars::Real {
            start.reshape(start.rows() / 2, 2 * start.cols());
        }
        if self.problem.degree() == 2 {
            start = start.above(&start);
        }
        let counter =
            &mut IterationCounter::new(count, patience.or(Some(limit)), stats, &mut self.options.monitor);
        let mut brief = Brief {
            rank: &rank,
            count,
            height: side.map(|_| height),
            width,
            capacity,
            counter,
            random: &mut self.random,
        };
        let mut right = brief.right(&mut transformation, &start, tolerance)?;
        for _ in 0..MAX_RETREATS {
            let Some((pole, reach)) =
                transformation.retreat(&right.images).filter(|_| right.stopped.is_none())
            else {
                break;
            };
            drop((transformation, right));
            transformation = self.problem.inverted(pole, Some(reach), budget)?;
            right = brief.right(&mut transformation, &start, tolerance)?;
        }
        drop(start);
        let best = right
            .images
            .iter()
            .map(|&image| transformation.value(image))
            .min_by(|a, b| rank(*a).total_cmp(&rank(*b)))
            .unwrap_or_default();
        let is_passed = side
            .zip(transformation.pole)
            .is_some_and(|(side, pole)| side * (best - pole).re > 0.0 && rows > WHOLE);
        if (patience.is_some() && right.stopped == Some(Status::IterationLimit))
            || (is_passed && turn.has_fallback)
        {
            self.edge = if is_beyond && !is_passed { self.edge } else { Some(best.re) };
            self.patience *= 2.0;
            return Ok(Outcome::HandOn(Block::default()));
        }
        let finite =
            right.images.iter().filter(|&&image| rank(transformation.value(image)).is_finite()).count();
        ensure!(
            finite >= count || right.stopped.is_some() || self.problem.mass().is_identity(),
            InvalidOption,
            "only {finite} eigenvalues are finite, and not {count}: B is singular"
        );
        brief.counter.set_limit(limit);
        let has_left =
            right.stopped.is_none() && (transformation.has_adjoint() || self.problem.is_symmetric());
        let rough = if self.wants_left { tolerance } else { LEFT_TOLERANCE[0].max(tolerance) };
        let (mut pairs, mut stopped) = (Pairs::default(), right.stopped);
        transformation.purify(&mut right.vectors, false)?;
        for aim in [rough, tolerance] {
            let mut left = None;
            drop(pairs);
            if has_left {
                (left, stopped) = brief
                    .left(&mut transformation, &right, aim)
                    .map(|(left, stopped)| (Some(left), stopped))?;
            }
            pairs = transformation.pairs(&selection, &right, left)?;
            let worst = max_abs(&self.problem.conditions(&pairs, 1.0));
            let is_known = pairs.left.cols() > 0 && worst * aim <= LEFT_TOLERANCE[1];
            if is_known || !has_left || aim == tolerance || stopped.is_some() || self.problem.is_symmetric() {
                break;
            }
        }
        let (preconditioner, reason) = match (&transformation.inverse, transformation.pole) {
            (Inverse::Factor(lu), Some(pole)) => {
                (lu.name(), format!("a factor of {:.1e} flops, at the shift {pole:.4e}", lu.cost.flops))
            }
            (Inverse::Factor(lu), None) => (lu.name(), "a factor of B".into()),
            (Inverse::Given(_), _) => ("custom", "the inverse is given".into()),
            (Inverse::Identity, _) => ("none", "products are enough at an edge of the spectrum".into()),
        };
        let (is_checked, method) = (
            right.is_checked,
            MethodUsed { name: "Krylov–Schur", preconditioner, reason, factored: false, counted: false },
        );
        self.transformation = Some(transformation);
        drop(right);
        self.problem.measure(&mut pairs)?;
        let is_infinite = |j: &usize| {
            !(pairs.values[*j].norm() < INFINITE.sqrt() * unit
                || pairs.errors[*j] < 0.1 * pairs.values[*j].norm())
        };
        let finite = count - (0..count).filter(is_infinite).count();
        ensure!(
            finite == count || stopped.is_some() || self.problem.mass().is_identity(),
            InvalidOption,
            "only {finite} eigenvalues are finite, and not {count}: B is singular"
        );
        let outcome = self.conclude(pairs, stopped, method, &turn)?;
        if let Outcome::Done(Answer { pairs, status, .. }) = &outcome
            && status.is_success()
        {
            if !is_checked {
                stats.note("further values lie so close to the wanted ones that the check for missed values could not finish");
            }
            if pairs.left.cols() == 0 {
                stats.note("without the adjoint, condition numbers and errors come from the Krylov basis, and may be too low");
            }
        }
        Ok(outcome)
    }

    /// Takes measured pairs back to the user's matrices, and decides what follows.
    fn conclude(
        &mut self,
        mut pairs: Pairs,
        stopped: Option<Status>,
        method: MethodUsed,
        turn: &Turn,
    ) -> Result<Outcome<Answer>> {
        let (unit, original) = (self.problem.unit(), &self.original);
        let own = pairs.verdict(turn.tolerance, unit);
        let can_tighten = MARGIN * turn.aim() > 10.0 * FINEST;
        if stopped.is_none() && can_tighten && matches!(own, Verdict::Open(_)) {
            return Ok(Outcome::Tighten(pairs.right));
        }
        if let Some(balance) = &self.balance {
            let mut power = balance.scale(original, &mut pairs.right, false);
            pairs.residuals = original.backward_errors(&pairs.values, &pairs.right, false)?;
            if pairs.left.cols() > 0 {
                power += balance.scale(original, &mut pairs.left, true);
                pairs.conditions = original.conditions(&pairs, power.exp2());
            }
        }
        if self.wants_left && pairs.left.cols() > 0 {
            let of_left = match original.is_symmetric() {
                true => Vec::new(),
                false => original.backward_errors(&pairs.values, &pairs.left, true)?,
            };
            pairs.residuals.iter_mut().zip(of_left).for_each(|(own, left)| *own = own.max(left));
        }
        let (Verdict::Final(status) | Verdict::Open(status)) = pairs.verdict(turn.tolerance, unit);
        match stopped.unwrap_or(status) {
            Status::Stalled if can_tighten => return Ok(Outcome::Tighten(Block::default())),
            // Balancing has cost the vectors their digits.
            Status::Stalled if self.balance.take().is_some() => {
                (self.problem, self.transformation) = (original.clone(), None);
                let is_hermitian = method.name != "Krylov–Schur";
                return Ok(if is_hermitian {
                    Outcome::HandOn(Block::default())
                } else {
                    Outcome::Tighten(Block::default())
                });
            }
            Status::Stalled if turn.has_fallback => return Ok(Outcome::HandOn(Block::default())),
            Status::PrecisionLimit => {
                let blurred = pairs
                    .relative_errors(unit)
                    .iter()
                    .filter(|&&share| share > super::judge::FEW_DIGITS)
                    .count();
                let worst = max_abs(&pairs.conditions);
                original.stats.note(format!("{blurred} values have fewer than four digits, with condition numbers up to {worst:.0e}: they are defective or nearly so, or the matrices are far from normal"));
            }
            _ => {}
        }
        Ok(Outcome::Done(Answer { pairs, status: stopped.unwrap_or(status), method }))
    }
}
