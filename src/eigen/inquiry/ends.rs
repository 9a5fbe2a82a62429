//! The ends of the spectrum, one or both.

use super::Inquiry;
use crate::eigen::convergence::Answer;
use crate::eigen::interior::{Quotient, count_between};
use crate::eigen::plan::Plan;
use crate::eigen::problem::Problem;
use crate::eigen::question::Question;
use crate::eigen::relay::Relay;
use crate::eigen::signs::{is_certainly_on, larger_end};
use crate::{Operator, Result, Wanted, Which};

impl Inquiry<'_> {
    pub(super) fn lowest(&mut self, count: usize) -> Result<Answer> {
        let (pencil, question, mut options) =
            (&self.pencil, Question { count, ..self.question }, self.options.lend());
        let (plan, start) =
            (Plan::new(self.goal, self.engine, pencil, &question, &mut options)?, options.start);
        pencil.stats.part(|| Relay::new(plan, pencil, self.mass, &question, options)?.run(start))
    }

    /// Any end, by Lanczos on the caller's B⁻¹A.
    pub(super) fn by_quotient(
        &mut self,
        (operator, width): (&dyn Operator, usize),
        count: usize,
    ) -> Result<Answer> {
        let (rows, own) = (operator.size(), self.pencil.space.local());
        self.pencil.space.agree(if rows == own {
            Ok(())
        } else {
            Err(error!(Shape, "B⁻¹A has {rows} rows, but A has {own}"))
        })?;
        self.require_search(count)?;
        self.pencil.stats.unused(self.options.preferences.is_chosen(), "the preconditioner", "B⁻¹A is given");
        let problem = &Problem::new(&self.pencil, self.mass, &self.question, 2 * count + 64)?;
        let (sign, outer) = (
            if self.question.is_reversed() { -1.0 } else { 1.0 },
            self.question.wanted == Wanted::End(Which::Magnitude),
        );
        let (settings, start) = (self.options.settings, self.options.start.cloned().unwrap_or_default());
        Quotient { problem, operator, sign, width, outer, settings }.run(start, &mut self.options.monitor)
    }

    /// The upper end if `side` is positive, and else the lower one.
    pub(super) fn end(&mut self, side: f64, count: usize) -> Result<Answer> {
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

    /// The largest in magnitude: one end, and as much of the other as may pass its last value.
    pub(super) fn magnitude(&mut self, count: usize) -> Result<Answer> {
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
}
