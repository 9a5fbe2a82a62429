//! Takes a search's pairs to the judge, on fresh products, and refines those that fall short.

use super::counter::IterationCounter;
use super::search::{Search, Searched};
use super::transform::Transform;
use crate::dense::Random;
use crate::eigen::convergence::{BLUR, Found, Judge, State};
use crate::eigen::probes::is_orthonormal;
use crate::eigen::problem::{Pairs, Problem, multipliers};
use crate::eigen::residuals::Residuals;
use crate::eigen::start;
use crate::monitor::Monitor;
use crate::request::Settings;
use crate::{Block, Result};

/// The steps of inverse iteration that may be spent on pairs that miss the tolerance in the end.
const REFINEMENTS: usize = 4;
/// Where the estimates have converged, a residual of this size is the rounding of the caller's operator.
const CALLBACK_ROUNDING: f64 = 1e-11;

/// Block Lanczos on a problem, from the start to the judge's verdict.
pub(crate) struct Lanczos<'f, 'a> {
    pub(crate) problem: &'f Problem<'a>,
    pub(crate) transform: &'f mut dyn Transform,
    pub(crate) random: &'f mut Random,
    pub(crate) settings: Settings,
    /// The distance within which exactly the wanted values lie, if that is known.
    pub(crate) radius: Option<f64>,
}

/// Does nothing for a transform that has no solver.
fn solve_carefully(transform: &mut dyn Transform, block: &mut Block) -> Result<()> {
    transform.solver().map_or(Ok(()), |solver| solver.solve(block, true))
}

impl Lanczos<'_, '_> {
    /// The residuals' norms, and the residuals of the listed `columns`.
    fn measure(&self, pairs: &Pairs, columns: &[usize]) -> Result<(Residuals, Block)> {
        let mut vectors = Block::default();
        Ok((Residuals::of_ritz(self.problem, pairs, columns, &mut vectors)?, vectors))
    }

    fn filled(&mut self, known: Block, count: usize) -> Result<Pairs> {
        let Self { problem, transform, random, .. } = self;
        let mut first = |random: &mut Random, cols| {
            start::smoothed(problem, &mut |block| solve_carefully(*transform, block), random, cols)
        };
        start::filled_from(problem, &mut first, random, known, count, count)
    }

    /// Makes them as many as are wanted, orthonormal and ascending, unless they are. Returns whether they were.
    fn tidy(&mut self, pairs: &mut Pairs) -> Result<bool> {
        let is_tidy = pairs.len() == self.problem.count
            && pairs.values.is_sorted()
            && is_orthonormal(self.problem.pencil, &pairs.vectors, self.random, &mut Block::default())?;
        if !is_tidy {
            *pairs = self.filled(std::mem::take(&mut pairs.vectors), self.problem.count)?;
        }
        Ok(is_tidy)
    }

    /// A step of inverse iteration on the `open` columns, which removes what the recurrence has added to them.
    fn refine(&mut self, pairs: &mut Pairs, residuals: &mut Residuals, open: &[usize]) -> Result<()> {
        let mut part = pairs.select(open);
        let all = Vec::from_iter(0..open.len());
        let (_, before) = self.measure(&part, &all)?;
        let mut z = before.clone();
        solve_carefully(self.transform, &mut z)?;
        // The step amplifies the modes near the shift, which are known.
        z.add_product(
            &pairs.vectors,
            &self.problem.pencil.mass_gram(&[pairs.vectors.view()], &z)?.scaled(-1.0),
        );
        // The noise lies in the rough modes, whose values are huge, or near zero if B is a stiffness. So each
        // column goes as far as leaves the least residual.
        let step = Pairs { values: part.values.clone(), vectors: z };
        let (space, (_, change)) = (&self.problem.pencil.space, self.measure(&step, &all)?);
        let sums = space.column_dots(&before, &change).into_iter().zip(space.column_dots(&change, &change));
        let lengths: Vec<f64> =
            sums.map(|(slope, square)| if square.is_normal() { -slope / square } else { 0.0 }).collect();
        part.vectors.add_columns(&lengths, &step.vectors);
        drop((before, change, step));
        part = self.filled(part.vectors, open.len())?;
        pairs.vectors.update_rows(|i, row| {
            part.vectors.row(i).iter().enumerate().for_each(|(at, &x)| row[open[at]] = x)
        });
        let (new, _) = self.measure(&part, &[])?;
        for (at, &j) in open.iter().enumerate() {
            pairs.values[j] = part.values[at];
            (residuals.norms[j], residuals.images[j], residuals.lengths[j]) =
                (new.norms[at], new.images[at], new.lengths[at]);
        }
        if !self.tidy(pairs)? {
            *residuals = self.measure(pairs, &[])?.0;
        }
        Ok(())
    }

    /// Pairs that had `converged` by their estimates are refined, if they need it.
    fn finish(&mut self, mut pairs: Pairs, converged: bool, next: f64) -> Result<(Pairs, Judge)> {
        let (count, mut done) = (self.problem.count, 0);
        let refinements = if self.transform.solver().is_some() { REFINEMENTS } else { 0 };
        if !converged {
            pairs.values.clear();
        }
        let estimates = pairs.values.clone();
        // Without an inverse, each restart adds its rounding to the values. Fresh products give a zero far more exactly.
        if refinements == 0
            && estimates.iter().any(|value| value.abs() <= BLUR * self.problem.pencil.scales.typical)
        {
            pairs.values.clear();
        }
        self.tidy(&mut pairs)?;
        self.problem.polish(&mut pairs);
        let loosest = self.settings.tolerance.max(CALLBACK_ROUNDING);
        let sampled = match converged && self.transform.checks_by_sum() {
            true => Residuals::of_sum(self.problem.pencil, &pairs, loosest, self.random)?,
            false => None,
        };
        let (mut residuals, tolerance) = match sampled {
            Some(residuals) => (residuals, loosest),
            None => (self.measure(&pairs, &[])?.0, self.settings.tolerance),
        };
        loop {
            let mut judge = Judge::after_direct_method(tolerance, count, done);
            judge.beyond = next;
            judge.examine(self.problem.pencil, &pairs, &residuals, &vec![0.0; count])?;
            if !converged || judge.status().is_some() || done == refinements {
                judge.complete &= converged;
                if tolerance > self.settings.tolerance {
                    judge.mark_as_limited(self.settings.tolerance);
                }
                judge.hold_to(&estimates, self.transform.scatter());
                return Ok((pairs, judge));
            }
            let open: Vec<usize> = (0..count).filter(|&j| judge.states[j] == State::Open).collect();
            self.refine(&mut pairs, &mut residuals, &open)?;
            done += 1;
        }
    }

    /// `start` may have no columns.
    pub(crate) fn solve(mut self, start: Block, monitor: &mut Monitor<'_>) -> Result<Found> {
        let &Problem { pencil, stats, count, room, .. } = self.problem;
        let mut counter = IterationCounter::new(count, self.settings.max_iterations, stats, monitor);
        // Each multiplier takes away at most one finite eigenvalue.
        let tied = pencil.space.total(multipliers(pencil).len() as f64) as usize;
        let search = Search {
            pencil,
            transform: self.transform,
            random: self.random,
            counter: &mut counter,
            tolerance: self.settings.tolerance,
            count,
            radius: self.radius,
            finite: room.saturating_sub(tied),
            rank: room + self.problem.deflation.len(),
        };
        let Searched { pairs, stopped, next } = search.find(start)?;
        let (finite, wanted) = (pairs.len() / pencil.copies(), count / pencil.copies());
        ensure!(
            stopped.is_some() || pairs.len() == count,
            InvalidOption,
            "only {finite} eigenvalues are finite, and not {wanted}: B is singular"
        );
        let (pairs, judge) = self.finish(pairs, stopped.is_none(), next)?;
        let status = counter.close(&pairs.values, &judge, stopped);
        Ok(Found { pairs, verdict: judge.verdict(status) })
    }
}
