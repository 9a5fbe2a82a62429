//! The last word on an attempt's pairs: whether they are the answer, and with which status.

use super::context::Context;
use super::judge::{FEW_DIGITS, Pairs, Verdict};
use crate::dense::max_abs;
use crate::eigen::convergence::MethodUsed;
use crate::eigen::driver::{Outcome, Turn};
use crate::{Block, Result, Status};

/// No estimate of a residual is asked to go below this.
pub(super) const FINEST: f64 = 1e-15;
/// With a condition number above this, rounding is what keeps a residual up.
const ILL_CONDITIONED: f64 = 1e5;

pub(super) struct Answer {
    pub(super) pairs: Pairs,
    pub(super) status: Status,
    pub(super) method: MethodUsed,
}

impl Context<'_> {
    /// Takes pairs of the balanced problem back to the user's matrices. Each residual then covers the left vector too, if
    /// that is wanted.
    fn restore(&self, pairs: &mut Pairs) -> Result<()> {
        let original = &self.original;
        if let Some(balance) = &self.balance {
            let mut power = balance.scale(original, &mut pairs.right, false);
            pairs.residuals = original.backward_errors(&pairs.values, &pairs.right, false)?;
            if pairs.left.cols() > 0 {
                power += balance.scale(original, &mut pairs.left, true);
                pairs.conditions = original.conditions(pairs, power.exp2());
            }
        }
        if self.wants_left && original.is_symmetric() {
            pairs.left = pairs.right.conjugate();
        } else if self.wants_left && pairs.left.cols() > 0 {
            let of_left = original.backward_errors(&pairs.values, &pairs.left, true)?;
            pairs.residuals.iter_mut().zip(of_left).for_each(|(own, left)| *own = own.max(left));
        }
        Ok(())
    }

    /// For measured pairs of a run that may have been `stopped`.
    pub(super) fn conclude(
        &mut self,
        mut pairs: Pairs,
        stopped: Option<Status>,
        method: MethodUsed,
        turn: &Turn,
    ) -> Result<Outcome<Answer>> {
        let (unit, can_tighten) = (self.problem.unit(), turn.aim() > 30.0 * FINEST);
        let own = pairs.verdict(turn.tolerance, unit);
        if stopped.is_none() && can_tighten && matches!(own, Verdict::Open(_)) {
            return Ok(Outcome::Tighten(if pairs.right.is_finite() {
                pairs.right
            } else {
                Block::default()
            }));
        }
        self.restore(&mut pairs)?;
        let is_blurred = max_abs(&pairs.relative_errors(unit)) > FEW_DIGITS;
        let (Verdict::Final(status) | Verdict::Open(status)) = pairs.verdict(turn.tolerance, unit);
        let worst = max_abs(&pairs.conditions);
        let status = match stopped.unwrap_or(status) {
            Status::Stalled if can_tighten => return Ok(Outcome::Tighten(Block::default())),
            // Balancing has cost the vectors their digits.
            Status::Stalled if !is_blurred && self.balance.take().is_some() => {
                (self.problem, self.transformation) = (self.original.clone(), None);
                return Ok(Outcome::Tighten(Block::default()));
            }
            Status::Stalled if worst > ILL_CONDITIONED => Status::PrecisionLimit,
            Status::Stalled if turn.has_fallback => return Ok(Outcome::HandOn(Block::default())),
            status => status,
        };
        if status == Status::PrecisionLimit {
            self.problem.stats.note(format!("rounding leaves some values fewer than four digits, or their vectors a large residual. Condition numbers reach {worst:.0e}: the values are defective or nearly so, or the matrices are far from normal"));
        }
        Ok(Outcome::Done(Answer { pairs, status, method }))
    }
}
