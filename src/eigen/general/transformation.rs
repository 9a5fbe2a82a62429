//! The operator Op that the engine sees: B⁻¹A, or an inverse around a pole σ, whose values are θ = 1 / (λ − σ).
//!
//! With damping, Op works on pairs [x; (λ − σ) x / γ], and needs one factor of P(σ). γ is the size of the wanted λ − σ.

use super::problem::Problem;
use crate::dense::{Random, Scalars, Space};
use crate::direct::Lu;
use crate::monitor::Phase;
use crate::operator::General;
use crate::{Block, Complex64, Result};

/// A closure's product is taken to cost so many flops for each row.
const CLOSURE_FLOPS: f64 = 1000.0;

/// What solves with B, or with P(σ).
pub(super) enum Inverse<'a> {
    Identity,
    Factor(Box<Lu>),
    Given(General<'a>),
}

pub(super) struct Transformation<'a> {
    pub(super) problem: Problem<'a>,
    pub(super) pole: Option<Complex64>,
    pub(super) inverse: Inverse<'a>,
    pub(super) scalars: Scalars,
    /// Where its vectors live, as real forms if they are complex.
    pub(super) space: Space,
    /// The share of the problem's scale by which the pole had to move, since P was singular.
    pub(super) nudge: f64,
    /// γ.
    unit: f64,
    spare: Block,
}

impl<'a> Transformation<'a> {
    /// `reach` is about the distance of the wanted values from the pole, if that is known.
    pub(super) fn new(
        problem: Problem<'a>,
        pole: Option<Complex64>,
        inverse: Inverse<'a>,
        reach: Option<f64>,
    ) -> Result<Self> {
        let is_complex = problem.is_complex()
            || pole.is_some_and(|pole| pole.im != 0.0)
            || matches!(&inverse, Inverse::Given(given) if given.scalars == Scalars::Complex);
        let (scalars, degree) = (Scalars::of(is_complex), problem.degree());
        let own = problem.terms[0].space_for(scalars);
        let space = own.with_starts(own.starts().iter().map(|start| degree * start).collect());
        let mut transformation = Self {
            problem,
            pole,
            inverse,
            scalars,
            space,
            nudge: 0.0,
            unit: reach.unwrap_or(1.0),
            spare: Block::default(),
        };
        if degree == 2 && reach.is_none() {
            // Inverse iteration with P(σ)⁻¹B, whose largest value is about 1 / γ².
            let mut x = Random::new(0).block(&own, 1);
            for _ in 0..2 {
                x = transformation.problem.times(
                    2,
                    &x.clone().scaled(own.norm(&x).recip()),
                    scalars,
                    false,
                )?;
                transformation.solve(&mut x, false)?;
            }
            transformation.unit =
                Some(own.norm(&x).sqrt().recip()).filter(|unit| unit.is_normal()).unwrap_or(1.0);
        }
        Ok(transformation)
    }

    /// The λ of a value of Op.
    pub(super) fn value(&self, image: Complex64) -> Complex64 {
        self.pole.map_or(image, |pole| pole + image.finv())
    }

    /// The other way round.
    pub(super) fn image(&self, value: Complex64) -> Complex64 {
        self.pole.map_or(value, |pole| (value - pole).finv())
    }

    /// Whether Op is one sparse product, which costs less than a pass over the basis.
    pub(super) fn is_cheap(&self) -> bool {
        matches!(self.inverse, Inverse::Identity) && self.problem.terms[0].entries().is_some()
    }

    pub(super) fn has_adjoint(&self) -> bool {
        !matches!(self.inverse, Inverse::Given(_)) && self.problem.terms.iter().all(General::has_adjoint)
    }

    /// About the flops of a product with one column.
    pub(super) fn flops(&self) -> f64 {
        let (space, rows) = (&self.space, self.space.global() as f64);
        let of = |term: &General<'_>| match term.entries() {
            Some(entries) => 4.0 * space.total(entries.csr.stored() as f64),
            None => term.closure().map_or(0.0, |_| CLOSURE_FLOPS * rows),
        };
        self.problem.terms.iter().map(of).sum::<f64>()
            + match &self.inverse {
                Inverse::Identity => 0.0,
                Inverse::Factor(lu) => 8.0 * lu.cost.entries,
                Inverse::Given(given) => of(given),
            }
    }

    fn solve(&mut self, block: &mut Block, adjoint: bool) -> Result<()> {
        let (stats, columns) = (self.problem.stats, block.cols());
        match &mut self.inverse {
            Inverse::Identity => return Ok(()),
            Inverse::Factor(lu) => stats.time(Phase::Preconditioner, || lu.solve(block, adjoint)),
            Inverse::Given(given) => {
                std::mem::swap(block, &mut self.spare);
                stats.time(Phase::Preconditioner, || given.apply(&self.spare, block, self.scalars, false))?;
            }
        }
        stats.count(|counts| counts.preconditioner_columns += columns);
        Ok(())
    }

    /// The x of each vector.
    pub(super) fn heads(&self, vectors: Block) -> Block {
        if self.problem.degree() == 1 { vectors } else { vectors.row_range(0..vectors.rows() / 2) }
    }

    /// P′(σ) u + γ B v, for a damped problem's vectors [u; v].
    fn damped_force(&self, vectors: &Block, adjoint: bool) -> Result<Block> {
        let (half, scalars, pole) = (vectors.rows() / 2, self.scalars, self.pole.unwrap_or_default());
        let (u, mut v) = (vectors.row_range(0..half), vectors.row_range(half..2 * half).scaled(self.unit));
        v.add_scaled(2.0 * pole.re, &u);
        if pole.im != 0.0 {
            v.add_scaled(if adjoint { -2.0 } else { 2.0 } * pole.im, &u.times_i());
        }
        let mut force = self.problem.times(1, &u, scalars, adjoint)?;
        force.add_scaled(1.0, &self.problem.times(2, &v, scalars, adjoint)?);
        Ok(force)
    }

    /// `out` = Op x, or the same for the `adjoint` problem. That has the left vectors, and the conjugate values.
    pub(super) fn apply(&mut self, x: &Block, out: &mut Block, adjoint: bool) -> Result<()> {
        if self.problem.degree() == 1 {
            self.problem.apply(usize::from(self.pole.is_some()), x, out, self.scalars, adjoint)?;
            return self.solve(out, adjoint);
        }
        let mut head = self.damped_force(x, adjoint)?.scaled(-1.0);
        self.solve(&mut head, adjoint)?;
        *out = head.above(&x.row_range(0..head.rows()).scaled(self.unit.recip()));
        Ok(())
    }

    /// N times right vectors, where yᴴ N x is 0 for different values, and else ± yᴴ P′(λ) x. `None` if N = I.
    pub(super) fn paired(&self, vectors: &Block) -> Result<Option<Block>> {
        if self.problem.degree() == 1 {
            return (!self.problem.mass().is_identity())
                .then(|| self.problem.times(1, vectors, self.scalars, false))
                .transpose();
        }
        let lower = self.problem.times(2, &vectors.row_range(0..vectors.rows() / 2), self.scalars, false)?;
        Ok(Some(self.damped_force(vectors, false)?.above(&lower.scaled(self.unit))))
    }
}
