//! One search around one shift, from the start to the bounds.

use super::inverse::Inverse;
use crate::dense::Random;
use crate::eigen::convergence::{
    Answer, Certificate, Found, Judge, LooseBounds, MethodUsed, Resumable, by_inverse, certify, conclude,
};
use crate::eigen::engine::lanczos::{Finish, IterationCounter, Nearest, block_width, capacity};
use crate::eigen::problem::{Pairs, Problem};
use crate::eigen::validation::multipliers;
use crate::monitor::Monitor;
use crate::request::Settings;
use crate::{Block, Result, Status};

/// Steps of inverse iteration that may mend what a factor's growth has left in the pairs.
const REFINEMENTS: usize = 4;
/// The vectors of a step and of its solve.
const WORKSPACE: usize = 80;

/// Solved columns after which a better shift is sought: for each pair, and in all.
const PATIENCE: (usize, usize) = (12, 300);

/// The same in iterations, unless the user's `limit` comes first.
pub(crate) fn patience(count: usize, limit: Option<usize>) -> Option<usize> {
    Some(IterationCounter::new(count, None).iterations_for(PATIENCE.0 * count + PATIENCE.1))
        .filter(|&patience| limit.is_none_or(|limit| limit > patience))
}

/// What a search for `count` pairs takes beside its factor.
pub(crate) fn bytes_of_search(rows: usize, count: usize) -> f64 {
    let basis = capacity(count, block_width(count, 0.0)) as f64;
    8.0 * (rows as f64 * (basis + (2 * count + WORKSPACE) as f64) + 6.0 * basis * basis)
}

pub(crate) struct Search<'s, 'a> {
    problem: &'s Problem<'a>,
    inverse: Inverse<'a>,
    random: Random,
}

impl<'s, 'a> Search<'s, 'a> {
    /// The problem's pairs nearest the inverse's target. `radius` is the distance within which exactly those
    /// lie, if it is known.
    pub(crate) fn run(
        problem: &'s Problem<'a>,
        mut inverse: Inverse<'a>,
        settings: Settings,
        (start, radius): (Block, Option<f64>),
        monitor: &mut Monitor<'_>,
    ) -> Result<Answer> {
        let (pencil, count, tolerance) = (problem.pencil, problem.count, settings.tolerance);
        let (mut random, mut counter) =
            (Random::new(settings.seed), IterationCounter::new(count, settings.max_iterations));
        // Each multiplier takes away at most one finite eigenvalue.
        let tied = pencil.space.total(multipliers(pencil).len() as f64) as usize;
        let room = (problem.room.saturating_sub(tied), problem.room + problem.deflation.len());
        let width = block_width(count, inverse.entries_per_row);
        let nearest = Nearest {
            pencil,
            transform: &mut inverse,
            random: &mut random,
            monitor,
            counter: &mut counter,
            tolerance,
            count,
            radius,
            width,
            spare: 0,
            room,
        };
        let (pairs, stopped) = nearest.find(start)?;
        let (finite, wanted) = (pairs.len() / pencil.copies(), count / pencil.copies());
        ensure!(
            stopped.is_some() || pairs.len() == count,
            InvalidOption,
            "only {finite} eigenvalues are finite, and not {wanted}: B is singular"
        );
        let mut search = Self { problem, inverse, random };
        let (pairs, judge) = search.finish(pairs, stopped.is_none())?;
        let status = counter.close(&pairs.values, &judge, stopped, pencil.stats, monitor);
        conclude(&mut search, Found { pairs, verdict: judge.verdict(status) }, tolerance, pencil.stats)
    }

    fn finish(&mut self, pairs: Pairs, converged: bool) -> Result<(Pairs, Judge)> {
        let Self { problem, inverse, random } = self;
        let tolerance = inverse.tolerance;
        Finish { problem, solve: &mut |block| inverse.solve(block, true), random, tolerance }.run(
            pairs,
            converged,
            REFINEMENTS,
        )
    }
}

impl Resumable for Search<'_, '_> {
    fn certify(&mut self, tolerance: f64, found: &Found) -> Result<Certificate> {
        let (problem, inverse) = (self.problem, &mut self.inverse);
        let shift = inverse.shift;
        let mut sharper = |doubtful: LooseBounds<'_>| {
            by_inverse(problem, &mut |block| inverse.solve(block, false), shift, doubtful)
        };
        certify(problem, &mut sharper, tolerance, &found.pairs, &found.verdict)
    }

    fn resume(&mut self, pairs: Pairs, factor: f64) -> Result<Found> {
        self.inverse.tolerance *= factor;
        let (pairs, judge) = self.finish(pairs, true)?;
        Ok(Found { pairs, verdict: judge.verdict(judge.status().unwrap_or(Status::Stalled)) })
    }

    fn route(&self) -> MethodUsed {
        self.inverse.route.clone()
    }
}
