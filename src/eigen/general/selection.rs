//! Which values are wanted.

use crate::{Complex64, Edge, Request, Result, Wanted};

#[derive(Clone, Copy)]
pub(super) struct Selection<'a> {
    pub(super) count: usize,
    pub(super) edge: Edge,
    pub(super) target: Option<Complex64>,
    pub(super) ranking: Option<&'a dyn Fn(Complex64) -> f64>,
}

impl<'a> Selection<'a> {
    /// Of so many values, for a problem of so many `rows`.
    pub(super) fn new(count: usize, request: &Request<'a>, rows: usize) -> Result<Self> {
        let Request { edge, target, ranking, damping, inverse, .. } = *request;
        let most = rows * (1 + usize::from(damping.is_some()));
        ensure!(
            (1..=most).contains(&count),
            InvalidOption,
            "k must be from 1 to {most}, the number of eigenvalues, and not {count}"
        );
        ensure!(
            request.wanted == Wanted::default() && !request.buckling,
            InvalidOption,
            "values in the complex plane have no interval, no smallest and no load factors: give an edge or a target"
        );
        let is_plain = request.deflate.is_none() && request.fixed.is_empty() && request.gradient.is_none();
        ensure!(
            is_plain && request.quotient.is_none(),
            Unsupported,
            "deflation, fixed unknowns, a gradient and an operator B⁻¹A serve only Hermitian pencils"
        );
        ensure!(
            edge.is_none() || target.is_none(),
            InvalidOption,
            "give an edge of the spectrum or a target, and not both"
        );
        ensure!(
            edge.is_none() || damping.is_none(),
            InvalidOption,
            "a damped problem takes a target, and no edge of the spectrum"
        );
        ensure!(
            target.is_none_or(|target| target.norm() < 1e100),
            InvalidOption,
            "the target must be a finite number below 1e100"
        );
        ensure!(
            inverse.is_none() || target.is_some(),
            InvalidOption,
            "an inverse of A − σB needs σ as the target"
        );
        Ok(Self {
            count,
            edge: edge.unwrap_or_default(),
            target: target.or(damping.map(|_| Complex64::ZERO)),
            ranking,
        })
    }

    /// 1 for the rightmost values, and −1 for the leftmost.
    pub(super) fn side(&self) -> Option<f64> {
        match self.edge {
            _ if self.target.is_some() || self.ranking.is_some() => None,
            Edge::Magnitude => None,
            Edge::Rightmost => Some(1.0),
            Edge::Leftmost => Some(-1.0),
        }
    }

    /// The lower, the more a value is wanted. An infinite one never is.
    pub(super) fn rank(&self, value: Complex64) -> f64 {
        let rank = match (self.ranking, self.target, self.side()) {
            _ if !value.is_finite() => f64::INFINITY,
            (Some(ranking), ..) => ranking(value),
            (_, Some(target), _) => (value - target).norm(),
            (.., Some(side)) => -side * value.re,
            _ => -value.norm(),
        };
        if rank.is_nan() { f64::INFINITY } else { rank }
    }
}
