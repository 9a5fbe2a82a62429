//! The ends of the spectrum, one or both.

use super::Inquiry;
use crate::Result;
use crate::eigen::interior::count_between;
use crate::eigen::judge::Answer;
use crate::eigen::plan::Plan;
use crate::eigen::question::Question;
use crate::eigen::relay::Relay;
use crate::eigen::signs::{is_certainly_on, larger_end};

impl Inquiry<'_> {
    pub(super) fn lowest(&mut self, count: usize) -> Result<Answer> {
        let (pencil, question, mut options) =
            (&self.pencil, Question { count, ..self.question }, self.options.lend());
        let (plan, start) =
            (Plan::new(self.goal, self.engine, pencil, &question, &mut options)?, options.start);
        pencil.ledger.part(|| Relay::new(plan, pencil, self.mass, &question, options)?.run(start))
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
