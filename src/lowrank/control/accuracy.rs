//! How accurate the Gramians must be for the order or error that is asked, and what they then allow to be said.

use super::balance::{Balanced, Modal, Truncated};
use super::resolution::{self, Blur};
use crate::dense::{Random, Small};
use crate::lowrank::adaptive::Adaptive;
use crate::monitor::Stats;
use crate::{Result, Status};

/// The last Hankel value that is kept, and the H2 norm, are resolved to this share of themselves. The blur is a bound,
/// and their errors are some tens of times smaller.
const RESOLVED: f64 = 1e-3;
/// A Hankel value is known if it is this many times the blur, or the root of that times what rounding blurs, most of which is
/// in proportion to each value.
const KNOWN: f64 = 100.0;
/// A model whose relative bound rounding holds above this is not fit for use.
const USABLE: f64 = 1e-5;

#[derive(Clone, Copy)]
pub(super) enum Aim {
    Order(usize),
    Error(f64),
}

/// The model within the basis, and how good it is.
pub(super) struct Estimate {
    pub(super) modal: Modal,
    pub(super) balanced: Balanced,
    pub(super) blur: Blur,
}

impl Estimate {
    /// That of a model whose B or C is zero.
    pub(super) fn zero([b, c]: [Small; 2]) -> Result<Self> {
        let modal = Modal { theta: Vec::new(), b, c };
        Ok(Self { balanced: modal.balance()?, modal, blur: Blur::default() })
    }

    /// The Hankel values that are known.
    pub(super) fn known(&self) -> Vec<f64> {
        self.balanced.values
            [..self.balanced.above(KNOWN * self.blur.projection + KNOWN.sqrt() * self.blur.rounding)]
            .to_vec()
    }

    pub(super) fn bound(&self, order: usize) -> f64 {
        self.balanced.bound(order) + self.blur.total()
    }

    fn first(&self) -> f64 {
        self.balanced.values.first().copied().unwrap_or(0.0)
    }

    /// The states that balancing can tell from rounding.
    fn most(&self) -> usize {
        self.balanced.above(KNOWN * self.balanced.rounding)
    }

    /// The order that meets `aim`, as far as rounding leaves values to keep.
    pub(super) fn order(&self, aim: Aim) -> usize {
        let most = self.most();
        match aim {
            Aim::Order(order) => order.min(most),
            Aim::Error(error) => {
                let allowed = (error * self.first()).max(2.0 * self.blur.rounding);
                let left = allowed - self.blur.total().min(0.5 * allowed);
                (1..most).find(|&order| self.balanced.bound(order) <= left).unwrap_or(most)
            }
        }
    }

    /// The blur that `aim` can bear.
    fn bearable(&self, aim: Aim) -> f64 {
        let value = |order: usize| self.balanced.values.get(order.max(1) - 1).copied().unwrap_or(0.0);
        match aim {
            Aim::Order(order) => RESOLVED * value(order),
            Aim::Error(error) => (RESOLVED * value(self.order(aim))).min(error * self.first() / KNOWN),
        }
    }

    /// The first stable truncation from `order` up, else below it. Only one between equal values can fail to be.
    pub(super) fn stable(&self, order: usize) -> Truncated {
        let orders = (order..=self.most()).chain((1..order).rev());
        let mut truncations = orders.map(|order| self.modal.truncate(&self.balanced, order));
        truncations
            .find(|small| small.a.is_stable())
            .unwrap_or_else(|| self.modal.truncate(&self.balanced, 0))
    }

    /// The status of a model of `order` from a basis that could not be better.
    pub(super) fn verdict(&self, aim: Aim, order: usize, stats: &Stats) -> Status {
        let bound = self.bound(order) / self.first();
        match aim {
            Aim::Order(wanted) if order >= wanted => {
                if order > wanted {
                    stats.note(format!(
                        "order {wanted} splits equal Hankel values and is not stable, so {order} was taken"
                    ));
                }
                return Status::Converged;
            }
            Aim::Error(error) if bound <= error => return Status::Converged,
            _ => {}
        }
        if bound <= USABLE {
            stats.note(format!("the order stops at {order}: further Hankel values are lost in rounding"));
            return Status::RoundingLimit;
        }
        stats.note(format!(
            "rounding blurs the transfer function by {:.0e}, and its first Hankel value is {:.0e}. Check that the inputs reach \
             the outputs, and whether A has stiff links",
            self.blur.rounding,
            self.first()
        ));
        Status::PrecisionLimit
    }
}

/// Grows the basis until it resolves what `aim` needs. Returns the Ritz vectors too.
pub(super) fn resolve(
    adaptive: &mut Adaptive<'_, '_>,
    ports: &[Small; 2],
    aim: Aim,
    (tolerance, seed): (f64, u64),
) -> Result<(Estimate, Small, Status)> {
    /// A guess of the residual that will do aims this much lower, and at most a thousand times below the last.
    const MARGIN: f64 = 0.4;
    /// Rounding enters the transfer function itself, and not as a square.
    const FINEST: f64 = 1e-9;
    let (mut target, mut random) = (tolerance, Random::new(seed));
    adaptive.finest = adaptive.finest.min(FINEST);
    loop {
        let (projected, reason) = adaptive.grow(target)?;
        let modal =
            Modal { theta: projected.theta, b: projected.f.mul(&ports[0]), c: projected.f.mul(&ports[1]) };
        let balanced = modal.balance()?;
        let [mut blur, h2] = resolution::measure(adaptive, (&modal, &projected.vectors), ports, &mut random)?;
        blur.rounding += balanced.rounding;
        let estimate = Estimate { modal, balanced, blur };
        let h2_floor = h2.rounding.max(blur.rounding * estimate.modal.theta[0].sqrt());
        let miss = (blur.projection / estimate.bearable(aim).max(blur.rounding))
            .max(h2.projection / (RESOLVED * estimate.balanced.h2_norm).max(h2_floor));
        let ended = reason != Status::Converged || projected.residual <= f64::EPSILON;
        if miss <= 1.0 || ended {
            let status = match reason {
                Status::Converged | Status::Stalled if miss <= KNOWN && projected.residual <= tolerance => {
                    Status::Converged
                }
                Status::Converged => Status::Stalled,
                reason => reason,
            };
            return Ok((estimate, projected.vectors, status));
        }
        // The blur falls as the square of the residual.
        target = projected.residual * (MARGIN / miss.sqrt()).max(1e-3);
    }
}
