//! The list of attempts for a question.

use super::conclusion::Answer;
use super::context::{Context, PATIENCE};
use super::engine::Pole;
use super::hermitian;
use crate::eigen::driver::{Outcome, drive};
use crate::plan::{RATES, factor_time};
use crate::{Block, Result};

#[derive(Clone, Copy)]
enum Attempt {
    Hermitian,
    KrylovSchur(Pole),
}

impl Context<'_> {
    fn plan(&mut self) -> Vec<Attempt> {
        let is_hermitian = self.inverse.is_none() && hermitian::applies(&self.problem, &self.selection);
        let cost = self
            .selection
            .side()
            .and_then(|_| self.problem.factor_cost())
            .filter(|cost| cost.bytes() < self.budget());
        self.rival = cost.map(|cost| factor_time(cost) + PATIENCE * RATES.scattered_solve * cost.entries);
        let poles = match self.rival {
            _ if self.selection.target.is_some() => &[Pole::Target][..],
            // The second pole knows more of the edge. Products alone are slow on a stiff spectrum, and a pole on a tall one.
            Some(_) => &[Pole::None, Pole::Beyond, Pole::Beyond, Pole::None, Pole::Beyond],
            // Only a singular B gets to the second.
            None => &[Pole::None, Pole::Beyond],
        };
        is_hermitian
            .then_some(Attempt::Hermitian)
            .into_iter()
            .chain(poles.iter().copied().map(Attempt::KrylovSchur))
            .collect()
    }

    /// `start` is the real form of complex columns, and may have none. Collective.
    pub(super) fn solve(&mut self, mut start: Block) -> Result<Answer> {
        if let Some(balance) = self.balance.as_ref().filter(|_| start.cols() > 0) {
            balance.scale(&self.problem, &mut start, true);
        }
        let (attempts, settings) = (self.plan(), self.options.settings);
        drive(&attempts, start, &settings, &mut |attempt, turn| {
            let outcome = match attempt {
                Attempt::Hermitian => self.by_hermitian_engines(turn)?,
                Attempt::KrylovSchur(pole) => self.by_krylov_schur(pole, turn)?,
            };
            if matches!(outcome, Outcome::HandOn(_)) {
                self.transformation = None;
            }
            Ok(outcome)
        })
    }
}
