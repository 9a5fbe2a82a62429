//! Takes the pairs that a recurrence has estimated to the judge, on fresh products.

use crate::dense::Random;
use crate::eigen::convergence::{Judge, State};
use crate::eigen::probes::{Overlaps, straighten};
use crate::eigen::problem::{Pairs, Problem, Solve};
use crate::eigen::residuals::{Grams, Residuals};
use crate::eigen::start;
use crate::{Block, Result};

pub(crate) struct Finish<'f, 'a> {
    pub(crate) problem: &'f Problem<'a>,
    pub(crate) solve: &'f mut Solve<'f>,
    pub(crate) random: &'f mut Random,
    pub(crate) tolerance: f64,
}

impl Finish<'_, '_> {
    /// The residuals' norms, and the residuals of the listed `columns`.
    fn measure(&self, pairs: &Pairs, columns: &[usize]) -> Result<(Residuals, Block)> {
        let (mut vectors, grams) = (Block::default(), Grams::of_ritz(pairs));
        let residuals =
            Residuals::measure(self.problem, pairs, grams, columns, &mut vectors, &mut Block::default())?;
        Ok((residuals, vectors))
    }

    fn filled(&mut self, known: Block, count: usize) -> Result<Pairs> {
        let Self { problem, solve, random, .. } = self;
        let mut first = |random: &mut Random, cols| start::smoothed(problem, solve, random, cols);
        start::filled_from(problem, &mut first, random, known, count, count)
    }

    /// Makes them as many as are wanted, orthonormal and ascending, unless they are. Returns whether they were.
    fn tidy(&mut self, pairs: &mut Pairs) -> Result<bool> {
        let overlaps = if pairs.len() == self.problem.count && pairs.values.is_sorted() {
            straighten(self.problem.pencil, pairs, self.tolerance, self.random)?
        } else {
            Overlaps::Large
        };
        if overlaps == Overlaps::Large {
            *pairs = self.filled(std::mem::take(&mut pairs.vectors), self.problem.count)?;
        }
        Ok(overlaps == Overlaps::None)
    }

    /// A step of inverse iteration on the `open` columns, which removes what the recurrence has added to them.
    fn refine(&mut self, pairs: &mut Pairs, residuals: &mut Residuals, open: &[usize]) -> Result<()> {
        let mut part = pairs.select(open);
        let all = Vec::from_iter(0..open.len());
        let (_, before) = self.measure(&part, &all)?;
        let mut z = before.clone();
        (self.solve)(&mut z)?;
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

    /// Pairs that had `converged` by their estimates get up to so many `refinements`, if they need them.
    pub(crate) fn run(
        mut self,
        mut pairs: Pairs,
        converged: bool,
        refinements: usize,
    ) -> Result<(Pairs, Judge)> {
        let (count, mut done) = (self.problem.count, 0);
        if !converged {
            pairs.values.clear();
        }
        let estimates = pairs.values.clone();
        self.tidy(&mut pairs)?;
        self.problem.polish(&mut pairs);
        let (mut residuals, _) = self.measure(&pairs, &[])?;
        loop {
            let mut judge = Judge::after_direct_method(self.tolerance, count, done);
            judge.examine(self.problem.pencil, &pairs, &residuals, &vec![0.0; count])?;
            if !converged || judge.status().is_some() || done == refinements {
                judge.hold_to(&estimates);
                return Ok((pairs, judge));
            }
            let open: Vec<usize> = (0..count).filter(|&j| judge.states[j] == State::Open).collect();
            self.refine(&mut pairs, &mut residuals, &open)?;
            done += 1;
        }
    }
}
