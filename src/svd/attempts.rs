//! The plan for singular triplets, and its attempts.

use super::normal::Normal;
use super::triplets::{Candidates, Judged, Triplets};
use crate::dense::{Random, Small};
use crate::eigen::{
    Answer, Given, Goal, IterationCounter, MethodUsed, Outcome, Question, Search, Searched, Task, Transform,
    block_width, capacity, drive, patience, solve, validate,
};
use crate::monitor::{Phase, Stats};
use crate::operator::{Operands, Pencil, Products};
use crate::plan::{RATES, TRIVIAL_TIME};
use crate::request::Options;
use crate::{Block, Engine, MatrixFree, Operator, Result, Status, Wanted, Which, memory};

/// Lanczos without a shift may take this many times the iterations of one with a shift.
const SLOW: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Attempt {
    /// Block Lanczos, for the largest.
    Lanczos,
    /// The eigensolver on AᵀA, with all its engines and preconditioners.
    Eigensolver,
    /// A dense decomposition.
    Dense,
}

/// A checked request. The matrix is the tall one, and `count` is that of the real form.
pub(super) struct Decomposition<'a> {
    pub(super) products: &'a Products<'a>,
    pub(super) stats: &'a Stats,
    pub(super) count: usize,
    pub(super) smallest: bool,
    pub(super) options: Options<'a>,
}

impl Decomposition<'_> {
    /// Whether the entries of AᵀA (`side` 1) or AAᵀ (0) can be had. Collective.
    fn fits_gram(&self, side: usize) -> bool {
        let budget = memory::budget(self.options.preferences.memory);
        self.products
            .gram_terms(side)
            .is_some_and(|terms| !self.products.spaces[side].any(64.0 * terms > budget))
    }

    fn plan(&self) -> Result<Vec<Attempt>> {
        let ([tall, short], count, Options { settings, preferences, .. }) =
            (&self.products.spaces, self.count, &self.options);
        let (rows, cols, budget) =
            (tall.global() as f64, short.global() as f64, memory::budget(preferences.memory));
        // The columns on each side, during the search and when the triplets are formed.
        let (width, sizes) = (block_width(count, 0.0), [tall, short].map(|side| 8.0 * side.local() as f64));
        let basis = capacity(count, width);
        let phases = [[count + width, basis + 3 * width + count], [5 * count / 2 + width, 2 * count]];
        let long = phases
            .iter()
            .map(|&[left, right]| sizes[0] * left as f64 + sizes[1] * right as f64)
            .fold(0.0, f64::max);
        let bytes = long + 48.0 * (basis as f64).powi(2);
        let what = format!("finding {} singular triplets", count / self.products.copies());
        short.agree(memory::require_within(bytes, budget, what))?;
        if !self.smallest && matches!(settings.engine, Engine::Auto | Engine::Lanczos) {
            let is_steered = (preferences.kind, settings.inner, settings.metric, settings.step)
                != Default::default()
                || settings.omega.is_some()
                || settings.inner_steps.is_some()
                || preferences.is_chosen()
                || preferences.hints.is_given();
            self.stats.unused(
                is_steered,
                "the options for the preconditioner and the step",
                "singular values need neither",
            );
            // Values that crowd at the top, as a difference matrix's do, need a shift. That takes the entries of AᵀA.
            let is_stored = settings.engine == Engine::Auto && self.fits_gram(1);
            return Ok([Attempt::Lanczos]
                .into_iter()
                .chain(is_stored.then_some(Attempt::Eigensolver))
                .collect());
        }
        // A dense SVD runs at a tenth of the speed of a product.
        let time = 10.0 * RATES.flop * (4.0 * rows + 10.0 * cols) * cols * cols;
        let terms = self.products.gram_terms(1).unwrap_or(0.0);
        let is_dense = settings.engine == Engine::Auto
            && !short.is_distributed()
            && 48.0 * rows * cols <= budget
            && (time <= TRIVIAL_TIME.max(RATES.sparse_term * terms) || 5 * count >= short.global());
        Ok(vec![if is_dense { Attempt::Dense } else { Attempt::Eigensolver }])
    }

    fn by_lanczos(&mut self, start: Block, aim: f64, max_iterations: Option<usize>) -> Result<Candidates> {
        let (Self { products, stats, count, .. }, seed) = (&*self, self.options.settings.seed);
        let (stats, count, short) = (*stats, *count, &products.spaces[1]);
        let mut normal = Normal::new(products, stats, aim, !seed);
        let search = Search {
            pencil: &Pencil::identity(short, stats),
            transform: &mut normal,
            random: &mut Random::new(seed),
            counter: &mut IterationCounter::new(count, max_iterations, stats, &mut self.options.monitor),
            tolerance: aim,
            count,
            radius: None,
            finite: short.global(),
            rank: short.global(),
        };
        let Searched { pairs, stopped, .. } = search.find(start)?;
        let reason = "the largest values need none".into();
        let method = MethodUsed {
            name: "block Lanczos",
            preconditioner: "none",
            reason,
            factored: false,
            counted: false,
        };
        Ok(Candidates {
            triplets: normal.triplets(pairs.vectors, count)?,
            stopped,
            method,
            squared_norm: None,
        })
    }

    /// Eigenpairs at the wanted end of AᵀA (`side` 1) or of AAᵀ (0), and an estimate of that matrix's norm.
    fn of_gram(&mut self, side: usize, count: usize, start: &Block, aim: f64) -> Result<(Answer, f64)> {
        let (products, stats, space, uncounted) =
            (self.products, self.stats, &self.products.spaces[side], &Stats::new());
        let free = MatrixFree::fallible(space.local(), |x: &Block, y: &mut Block| {
            products.apply(side, &products.times(1 - side, x, uncounted)?, y, uncounted)
        });
        let stored = self.fits_gram(side).then(|| stats.time(Phase::Setup, || products.gram(side))).flatten();
        let gram: &dyn Operator = stored.as_ref().map_or(&free, |stored| stored);
        let mut pencil = Operands::new(gram, None).named(["AᵀA", "I"]).pencil(Some(space), stats)?;
        let wanted = Wanted::End(if self.smallest { Which::Smallest } else { Which::Largest });
        let question = Question { count, wanted, buckling: false, constraints: None, gradients: None };
        let mass = stats.time(Phase::Setup, || validate(&mut pencil, stats, &question, &[], None))?;
        let mut options = Options { start: (start.cols() > 0).then_some(start), ..self.options.lend() };
        options.settings.tolerance = aim;
        let quotient = (stored.is_none() && options.settings.engine == Engine::Auto).then_some(gram);
        let given = Given { quotient, ..Given::default() };
        let task = Task {
            pencil: &pencil,
            stats,
            mass,
            question,
            given,
            options,
            goal: Goal::Answer,
            complex: false,
        };
        Ok((solve(task)?, pencil.a.norm))
    }

    fn by_eigensolver(&mut self, start: Block, aim: f64) -> Result<Candidates> {
        let (answer, squared_norm) = self.of_gram(1, self.count, &start, aim)?;
        let zeros: Vec<usize> =
            (0..self.count).filter(|&j| answer.pairs.values[j].abs() <= answer.errors[j]).collect();
        let mut stopped = (!answer.status.is_success()).then_some(answer.status);
        let (mut normal, right) = (Normal::new(self.products, self.stats, aim, 0), answer.pairs.vectors);
        if stopped.is_none() && !zeros.is_empty() && self.smallest {
            // The image of a null vector is rounding, and its left vector is a null vector of Aᵀ.
            let (null, _) = self.of_gram(0, zeros.len(), &Block::default(), aim)?;
            stopped = (!null.status.is_success()).then_some(null.status);
            normal.begin_with(null.pairs.vectors);
            normal.lock(&right.select((0..self.count).filter(|j| !zeros.contains(j))))?;
        } else {
            normal.lock(&right)?;
        }
        let triplets = normal.triplets(right, self.count)?;
        Ok(Candidates { triplets, stopped, method: answer.method, squared_norm: Some(squared_norm) })
    }

    fn by_dense(&self) -> Result<Candidates> {
        let n = self.products.spaces[1].global();
        let matrix = self.products.times(0, &Small::identity(n), self.stats)?;
        let (left, values, right) = matrix.to_small().wide_svd()?;
        let (chosen, norm) = (n - self.count..n, values[0]);
        let sides = [left, right].map(|side| side.select(chosen.clone()).0);
        let reason = "the matrix is small or dense, or many values are wanted".into();
        let method =
            MethodUsed { name: "dense SVD", preconditioner: "none", reason, factored: false, counted: false };
        let triplets = Triplets { values: values[chosen].to_vec(), sides, exact_left: false, norm };
        Ok(Candidates { triplets, stopped: None, method, squared_norm: None })
    }

    /// `start` holds vectors of the short side, and may have no columns.
    pub(super) fn solve(&mut self, start: Block) -> Result<Judged> {
        let (attempts, settings) = (self.plan()?, self.options.settings);
        drive(&attempts, start, &settings, &mut |attempt, turn| {
            // A complex triplet is a combination of two real ones.
            let (aim, may_repeat) = (turn.aim() / self.products.copies() as f64, turn.tightenings == 0);
            let candidates = match attempt {
                Attempt::Lanczos => {
                    let patience = turn.patience(SLOW * patience(self.count), &settings, self.stats);
                    let candidates =
                        self.by_lanczos(turn.start, aim, patience.or(settings.max_iterations))?;
                    if patience.is_some()
                        && matches!(candidates.stopped, Some(Status::IterationLimit | Status::Stalled))
                    {
                        let [_, right] = candidates.triplets.sides;
                        return Ok(Outcome::HandOn(right));
                    }
                    candidates
                }
                Attempt::Eigensolver => self.by_eigensolver(turn.start, aim)?,
                Attempt::Dense => self.by_dense()?,
            };
            let had_converged = candidates.stopped.is_none();
            let judged = candidates.judge(self.products, self.stats, self.smallest, turn.tolerance)?;
            Ok(match judged.status {
                Status::Stalled if had_converged && may_repeat => {
                    let [_, right] = judged.triplets.sides;
                    Outcome::Tighten(if self.products.complex { right.with_times_i() } else { right })
                }
                _ => Outcome::Done(judged),
            })
        })
    }
}
