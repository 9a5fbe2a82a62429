//! Answers a question by the searches that the engines offer: for the lowest end, around a target, and in slices.

use super::admission::multipliers;
use super::complex::Folding;
use super::engine::lanczos::Locked;
use super::inertia::{Bound, Inertia};
use super::interior::{self, Inverse, Search, Slicing, Target, count_between};
use super::judge::{Answer, Route};
use super::plan::{Engine, Goal, Plan};
use super::problem::{Pairs, Problem};
use super::question::{Question, Wanted, Which};
use super::relay::Relay;
use super::signs::{is_certainly_on, larger_end, side_of_spectrum};
use crate::block::Random;
use crate::operator::Pencil;
use crate::options::Options;
use crate::precond::{Mass, MassRank, not_stiff};
use crate::small::ascending;
use crate::{Block, Metric, Precond, Result, Status, Step, memory};

/// Complex vectors are combinations of real ones, which therefore reach this share of the tolerance.
const FOLDING_MARGIN: f64 = 0.4;
/// If combined vectors miss the tolerance all the same, the parts are solved again to this share.
const SECOND_ATTEMPT: f64 = 0.01;
/// Halvings, on a log scale, of the range in which the lowest value beside multipliers lies.
const BISECTIONS: usize = 7;
/// The pairs that a search for an interval begins with, where there is no count.
const FIRST_GUESS: usize = 12;
/// Beyond this, the planner weighs a factor of the stiffness against multigrid.
const STIFFNESS_FLOPS: f64 = 3e12;
/// Counts start with the diagonal moved by this share.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// An admitted pencil, and all that the user has said. Values are the oriented pencil's, and ascend.
pub(super) struct Inquiry<'a> {
    pub(super) pencil: Pencil<'a>,
    pub(super) mass: Mass,
    pub(super) question: Question<'a>,
    pub(super) options: Options<'a>,
    pub(super) engine: Engine,
    pub(super) goal: Goal,
    /// Whether vectors have been combined since they were judged.
    pub(super) combined: bool,
}

impl Inquiry<'_> {
    pub(super) fn problem(&self, count: usize) -> Result<Problem<'_>> {
        Problem::new(&self.pencil, self.mass, &Question { count, ..self.question }, 0)
    }

    /// Checks the user's count, and makes it that of the real form.
    pub(super) fn size_count(&mut self) -> Result<()> {
        self.question.check_count(self.pencil.space.global() / self.pencil.copies())?;
        self.question.count = self.question.count.saturating_mul(self.pencil.copies());
        Ok(())
    }

    fn budget(&self) -> f64 {
        memory::budget(self.options.preferences.memory)
    }

    /// Or the reason why there is no factorization beside so many `bytes`.
    pub(super) fn inertia(&self, bytes: f64) -> Result<Result<Inertia, String>> {
        let preferences = &self.options.preferences;
        if !preferences.allows_factor() {
            return Ok(Err("another preconditioner was asked for".into()));
        }
        match Inertia::new(&self.problem(0)?, self.budget() - bytes)? {
            Err(reason) if preferences.kind != Precond::Auto => Err(error!(Unsupported, "{reason}")),
            inertia => Ok(inertia),
        }
    }

    /// The first row that is a Lagrange multiplier, by the user's number. Collective.
    pub(super) fn first_multiplier(&self) -> Option<usize> {
        let first = self
            .pencil
            .space
            .smallest(multipliers(&self.pencil).first().map(|&i| self.pencil.row_number(i) as f64));
        first.is_finite().then_some(first as usize)
    }

    fn lowest(&mut self, count: usize) -> Result<Answer> {
        let (pencil, question, mut options) =
            (&self.pencil, Question { count, ..self.question }, self.options.lend());
        let (plan, start) =
            (Plan::new(self.goal, self.engine, pencil, &question, &mut options)?, options.start);
        pencil.ledger.part(|| Relay::new(plan, pencil, self.mass, &question, options)?.run(start))
    }

    /// The upper end if `side` is positive, and else the lower one.
    fn end(&mut self, side: f64, count: usize) -> Result<Answer> {
        if side < 0.0 {
            return self.lowest(count);
        }
        self.pencil.negate();
        let answer = self.lowest(count);
        self.pencil.negate();
        let mut answer = answer?.select(&Vec::from_iter((0..count).rev()));
        answer.pairs.values.iter_mut().for_each(|value| *value = 0.0 - *value);
        Ok(answer)
    }

    /// One answer from several, orthogonal to each other, with the `count` pairs of the lowest `rank`.
    fn merge(
        &mut self,
        mut parts: Vec<Answer>,
        count: usize,
        rank: &dyn Fn(f64) -> f64,
        route: Route,
    ) -> Result<Answer> {
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let statuses = || parts.iter().map(|part| part.status);
        let status = statuses()
            .find(|status| !status.is_success())
            .or(statuses().find(|&status| status != Status::Converged));
        let (mut locked, mut random, mut errors) =
            (Locked::default(), Random::new(self.options.settings.seed), Vec::new());
        for part in parts {
            errors.extend(part.pairs.values.iter().copied().zip(part.errors));
            locked.add(&self.pencil, part.pairs, &mut random)?;
        }
        let pairs = locked.into_best(self.pencil.space.local(), count, rank);
        let error = |&value: &f64| {
            errors.iter().filter(|known| known.0 == value).fold(0.0, |error, known| known.1.max(error))
        };
        let status = status.filter(|status| !status.is_success() || pairs.len() == count);
        let status = status.unwrap_or(if pairs.len() == count { Status::Converged } else { Status::Stalled });
        self.combined = true;
        Ok(Answer {
            errors: pairs.values.iter().map(error).collect(),
            residuals: vec![0.0; pairs.len()],
            pairs,
            status,
            route,
        })
    }

    /// The largest in magnitude: one end, and as much of the other as may pass its last value.
    fn magnitude(&mut self, count: usize) -> Result<Answer> {
        let side = larger_end(&self.pencil)?;
        let first = self.end(side, count)?;
        let least = side * first.pairs.values[if side > 0.0 { 0 } else { count - 1 }];
        if !first.status.is_success() || (least > 0.0 && is_certainly_on(&self.pencil, side, -side * least)?)
        {
            return Ok(first);
        }
        let mut more = count;
        if least > 0.0
            && first.route.preconditioner == "cholesky"
            && let Ok(inertia) = self.inertia(0.0)?
        {
            let beyond = if side > 0.0 { [f64::NEG_INFINITY, -least] } else { [least, f64::INFINITY] };
            more = more.min(count_between(&self.pencil, &inertia, &[beyond])?[0].len());
        }
        let (route, second) = (first.route.clone(), (more > 0).then(|| self.end(-side, more)).transpose()?);
        self.merge([first].into_iter().chain(second).collect(), count, &|value| -value.abs(), route)
    }

    /// One search. `inertia` may give way to MINRES, for a reason.
    fn around(
        &mut self,
        inertia: Result<&Inertia, &String>,
        target: Target,
        count: usize,
    ) -> Result<Result<Answer, f64>> {
        let (pencil, settings, question) =
            (&self.pencil, self.options.settings, Question { count, ..self.question });
        let problem = Problem::new(pencil, self.mass, &question, 2 * count + 64)?;
        let Options { preferences, mut journal, start, .. } = self.options.lend();
        let inverse = match inertia {
            Ok(inertia) => Inverse::factored(&problem, inertia, target, settings.tolerance)?,
            Err(reason) => Inverse::iterative(&problem, preferences, target, settings.tolerance, reason)?,
        };
        // From far outside, the engines for an end do better.
        match (target, inverse.below.filter(|_| self.mass.rank == MassRank::Full)) {
            (Target::Value(..0.0), Some(0)) => return Ok(Err(-1.0)),
            (Target::Value(_), Some(below)) if below >= problem.room => return Ok(Err(1.0)),
            (Target::Lowest | Target::Outer, Some(1..)) => return Err(not_stiff()),
            _ => {}
        }
        let start = start.cloned().unwrap_or_default();
        pencil.ledger.part(|| Search::run(&problem, inverse, settings, (start, None), &mut journal)).map(Ok)
    }

    fn note_unused(&self) {
        let (ledger, settings, why) = (
            &self.pencil.ledger,
            &self.options.settings,
            "block Lanczos finds the pairs inside the spectrum",
        );
        ledger.unused(!matches!(self.engine, Engine::Auto | Engine::Lanczos), "the engine", why);
        ledger.unused(
            settings.step != Step::Subspace || settings.metric != Metric::Cost || settings.omega.is_some(),
            "the step, the metric or ω",
            why,
        );
        ledger.unused(settings.inner_steps.is_some(), "the number of inner steps", why);
    }

    fn require_search(&self, count: usize) -> Result<f64> {
        let (space, copies) = (&self.pencil.space, self.pencil.copies());
        let bytes = interior::bytes(space.local(), count);
        let what =
            format_args!("finding {} eigenpairs of {} unknowns", count / copies, space.global() / copies);
        space.agree(memory::require_within(bytes, self.budget(), what)).map(|()| bytes)
    }

    /// The end that a `target` outside the spectrum asks for, as far as a few steps tell.
    fn end_beyond(&self, target: f64) -> Result<Option<f64>> {
        if self.question.buckling || self.first_multiplier().is_some() {
            return Ok(None);
        }
        Ok(side_of_spectrum(&self.pencil, target)?
            .map(|side| -side)
            .filter(|&end| end < 0.0 || self.mass.rank == MassRank::Full))
    }

    /// Nearest to a value of the user's.
    fn near(&mut self, target: f64, count: usize) -> Result<Answer> {
        if self.question.buckling && target == 0.0 {
            return self.by_stiffness(Target::Outer, count)?.map_or_else(|| self.magnitude(count), Ok);
        }
        if let Some(side) = self.end_beyond(target)? {
            let answer = self.end(side, count)?;
            let (outer, inner) = if side < 0.0 { (0, count - 1) } else { (count - 1, 0) };
            let inwards = |j: usize| side * (target - answer.pairs.values[j]);
            let is_nearest = inwards(inner) + answer.errors[inner] + answer.errors[outer] >= -inwards(outer);
            if answer.status != Status::Stalled && (is_nearest || !answer.status.is_success()) {
                return Ok(answer);
            }
        }
        let inertia = self.inertia(self.require_search(count)?)?;
        let target = if self.question.buckling {
            Target::Reciprocal(self.question.translate(target))
        } else {
            Target::Value(target)
        };
        match self.around(inertia.as_ref(), target, count)? {
            Ok(answer) => {
                self.note_unused();
                Ok(answer)
            }
            Err(side) => self.end(side, count),
        }
    }

    /// The lowest finite values beside Lagrange multipliers: those nearest to a shift with none below it.
    fn lowest_beside_multipliers(&mut self, row: usize, count: usize) -> Result<Answer> {
        let inertia = self.inertia(self.require_search(count)?)?.map_err(|reason| {
            error!(NotDefinite, "row {row} has no mass and no positive stiffness, as for a Lagrange multiplier. The lowest values then need a factorization, \
                 but {reason}. Ask for those `--near` a target instead")
        })?;
        let (ledger, floor) = (&self.pencil.ledger, 1e-12 * self.pencil.scales.typical);
        let is_below = |shift: f64| {
            inertia
                .factor(shift, 0.0, ledger)
                .map(|factored| factored.is_some_and(|factored| factored.below == 0))
        };
        let (mut safe, mut inside) = (-floor, -floor);
        if !is_below(safe)? {
            safe = Inertia::far(&self.pencil);
            for _ in 0..BISECTIONS {
                let middle = -(safe * inside).sqrt();
                *if is_below(middle)? { &mut safe } else { &mut inside } = middle;
            }
        }
        self.note_unused();
        self.around(Ok(&inertia), Target::Value(safe), count)?.map_err(|_| super::problem::not_definite())
    }

    /// Load factors from a factor of the stiffness alone. `None` if a shift or multigrid would do better.
    fn by_stiffness(&mut self, target: Target, count: usize) -> Result<Option<Answer>> {
        let (settings, bytes) = (self.options.settings, interior::bytes(self.pencil.space.local(), count));
        if !matches!(self.engine, Engine::Auto | Engine::Lanczos)
            || settings.step != Step::Subspace
            || self.goal != Goal::Extreme
        {
            return Ok(None);
        }
        let Some(inertia) =
            self.inertia(bytes)?.ok().filter(|inertia| inertia.cost().flops <= STIFFNESS_FLOPS)
        else {
            return Ok(None);
        };
        let patience = interior::patience(count, settings.max_iterations);
        self.options.settings.max_iterations = patience.or(settings.max_iterations);
        let answer = self.around(Ok(&inertia), target, count);
        self.options.settings = settings;
        let gave_up =
            |status| status == Status::Stalled || (status == Status::IterationLimit && patience.is_some());
        Ok(answer?.ok().filter(|answer| !gave_up(answer.status)))
    }

    fn no_load_factors(&self, found: usize) -> crate::Error {
        let (found, wanted) = (found / self.pencil.copies(), self.question.count / self.pencil.copies());
        error!(
            InvalidOption,
            "only {found} load factors are positive, and not {wanted}: `--near 0` gives those of either sign"
        )
    }

    fn smallest_load_factors(&mut self, count: usize) -> Result<Answer> {
        // Without compression the lowest values crowd at zero, and no engine would settle them.
        let stretched = self
            .pencil
            .diagonals()
            .is_some_and(|(a, _)| self.pencil.space.smallest(a.iter().copied()) >= 0.0);
        if stretched && let Ok(inertia) = self.inertia(0.0)? {
            let found = inertia.count_below(0.0, Bound::AtLeast, &mut { ROUNDING }, &self.pencil.ledger)?;
            found.filter(|&found| found < count).map_or(Ok(()), |found| Err(self.no_load_factors(found)))?;
        }
        let answer = self.by_stiffness(Target::Lowest, count)?.map_or_else(|| self.lowest(count), Ok)?;
        let found = (0..count).take_while(|&j| answer.pairs.values[j] + answer.errors[j] < 0.0).count();
        if answer.status.is_success() && found < count {
            Err(self.no_load_factors(found))
        } else {
            Ok(answer)
        }
    }

    /// Without a count: more and more pairs around the interval, until one lies outside it.
    fn between_by_growing(&mut self, low: f64, high: f64, reason: &str) -> Result<Answer> {
        self.pencil
            .ledger
            .note(format!("no count by inertia proves that the interval is complete: {reason}"));
        let [from, to] = [low, high].map(Inertia::finite);
        let (target, outside) = match self.end_beyond(from)? {
            Some(..0.0) => (from, [f64::NEG_INFINITY, high]),
            _ if self.end_beyond(to)? == Some(1.0) => (to, [low, f64::INFINITY]),
            _ => (0.5 * (from + to), [low, high]),
        };
        let mut count = FIRST_GUESS;
        loop {
            let room =
                Problem::new(&self.pencil, self.mass, &Question { count: 0, ..self.question }, count + 1)?
                    .room;
            let answer = self.near(target, count.min(room))?;
            let is_outside =
                |j: usize| !self.may_hold(&self.question.intervals(outside[0], outside[1]), &answer, j);
            if !answer.status.is_success() || count >= room || (0..count).any(is_outside) {
                return Ok(answer);
            }
            count *= 2;
        }
    }

    /// Whether one of the intervals may hold the eigenvalue of pair `j`.
    fn may_hold(&self, intervals: &[[f64; 2]], answer: &Answer, j: usize) -> bool {
        let value = answer.pairs.values[j];
        let error = if answer.status.is_success() { answer.errors[j] + 1e-12 * value.abs() } else { 0.0 };
        intervals.iter().any(|&[low, high]| low <= value + error && value - error <= high)
    }

    fn between(&mut self, low: f64, high: f64) -> Result<Answer> {
        let intervals = self.question.intervals(low, high);
        let answer = match (self.inertia(0.0)?, self.pencil.snapshot()) {
            (Ok(inertia), Some(snapshot)) => {
                self.note_unused();
                self.pencil.ledger.unused(
                    self.options.start.is_some(),
                    "the start",
                    "each slice has its own",
                );
                let slices = count_between(&self.pencil, &inertia, &intervals)?;
                let (count, budget) = (slices.iter().map(|slice| slice.len()).sum(), self.budget());
                let slicing = Slicing {
                    snapshot,
                    inertia: &inertia,
                    mass: self.mass,
                    question: self.question,
                    settings: self.options.settings,
                };
                let parts = slicing.solve(&self.pencil, slices, budget, &mut self.options.journal)?;
                let route =
                    Route { method: "block Lanczos", preconditioner: "pivoted", reason: inertia.describe() };
                let mut answer = self.merge(parts, count, &|value| value, route)?;
                if self.options.journal.is_stopped()
                    && (answer.pairs.len() < count || !answer.status.is_success())
                {
                    answer.status = Status::Interrupted;
                }
                answer
            }
            (inertia, _) => self.between_by_growing(low, high, &inertia.err().unwrap_or_default())?,
        };
        // The pairs are sharper than the count, which rounding may have widened.
        let inside: Vec<usize> =
            (0..answer.pairs.len()).filter(|&j| self.may_hold(&intervals, &answer, j)).collect();
        Ok(answer.select(&inside))
    }

    fn real_answer(&mut self) -> Result<Answer> {
        let count = self.question.count;
        match self.question.wanted {
            Wanted::Near(target) => self.near(target, count),
            Wanted::Between(low, high) => self.between(low, high),
            Wanted::End(Which::Magnitude) => self.magnitude(count),
            Wanted::End(_) if self.question.buckling => self.smallest_load_factors(count),
            Wanted::End(_) => match self.first_multiplier() {
                Some(row) => self.lowest_beside_multipliers(row, count),
                None => self.lowest(count),
            },
        }
    }

    /// Complex pairs from twice as many real ones.
    fn fold(&mut self, answer: Answer) -> Result<Answer> {
        let ranks: Vec<f64> = answer
            .pairs
            .values
            .iter()
            .map(|&value| self.question.rank(self.question.translate(value)))
            .collect();
        let answer = answer.select(&ascending(&ranks));
        let (x, mut image) = (&answer.pairs.vectors, Block::default());
        if !self.pencil.b.is_identity() {
            self.pencil.apply_b(x, &mut image)?;
        }
        let folding =
            Folding::new(&self.pencil.space, x, if self.pencil.b.is_identity() { x } else { &image }, 2);
        drop(image);
        let pick = |list: &[f64]| folding.chosen.iter().map(|&j| list[j]).collect();
        let pairs = Pairs { values: pick(&answer.pairs.values), vectors: folding.apply(x) };
        self.combined = true;
        Ok(Answer { pairs, errors: pick(&answer.errors), residuals: pick(&answer.residuals), ..answer })
    }

    /// The pairs that the question names, in any order.
    pub(super) fn answer(&mut self) -> Result<Answer> {
        let tolerance = self.options.settings.tolerance;
        let mut share = if self.pencil.complex { FOLDING_MARGIN } else { 1.0 };
        loop {
            (self.options.settings.tolerance, self.combined) = (share * tolerance, false);
            let mut answer = self.real_answer()?;
            if self.pencil.complex {
                answer = self.fold(answer)?;
            }
            if !self.combined
                || answer.examine_again(&self.problem(0)?, tolerance)?
                || share <= SECOND_ATTEMPT
            {
                return Ok(answer);
            }
            share = SECOND_ATTEMPT;
        }
    }

    /// The eigenvalues from `low` to `high`, by inertia.
    pub(super) fn count(&self, low: f64, high: f64) -> Result<usize> {
        let inertia = Inertia::new(&self.problem(0)?, self.budget())?
            .map_err(|reason| error!(Unsupported, "counting needs a factorization, but {reason}"))?;
        let slices = count_between(&self.pencil, &inertia, &self.question.intervals(low, high))?;
        Ok(slices.iter().map(|slice| slice.len()).sum::<usize>().div_ceil(self.pencil.copies()))
    }
}
