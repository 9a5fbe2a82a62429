//! ½ tr(XAXB) + tr(XC) over X = Y Yᵀ.

use super::geometry::{Geometry, Weighted, product_coefficients};
use super::term::Term;
use crate::dense::{Small, Space, inverse_root};
use crate::operator::Pencil;
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Result};

/// A column of Y with less than this share of the largest squared norm adds only rounding to X.
const VANISHED: f64 = 1e-18;

pub(super) struct Psd<'s, 'a> {
    pencil: &'a Pencil<'a>,
    preconditioner: &'s mut ShiftedPreconditioner<'a>,
    c: &'s Term,
    /// The reported cost is this multiple of the one above: 2 for a Lyapunov equation's energy.
    cost_factor: f64,
    y: Block,
    a: Weighted,
    b: Weighted,
    cy: Block,
    gradient: Block,
    /// θ and T, with TᵀYᵀBYT = I and TᵀYᵀAYT = diag(θ).
    theta: Vec<f64>,
    basis: Small,
}

impl<'s, 'a> Psd<'s, 'a> {
    pub(super) fn new(
        pencil: &'a Pencil<'a>,
        preconditioner: &'s mut ShiftedPreconditioner<'a>,
        c: &'s Term,
        cost_factor: f64,
    ) -> Self {
        let (y, a, b, cy, gradient, theta, basis) = Default::default();
        Self { pencil, preconditioner, c, cost_factor, y, a, b, cy, gradient, theta, basis }
    }

    /// (C + Cᵀ) z: only C's symmetric part counts.
    fn twice_c(&self, z: &Block) -> Block {
        self.c.times(z).plus(1.0, &self.c.transposed_times(z))
    }
}

impl Geometry for Psd<'_, '_> {
    fn space(&self) -> &Space {
        &self.pencil.space
    }

    fn balanced(&self, y: Block) -> Result<Block> {
        let (sizes, rotation) =
            self.space().gram(&y, &self.pencil.times_b(&y)?).symmetric_part().eigh_graded();
        let largest = crate::dense::max_abs(&sizes);
        Ok(y.times(&rotation.select((0..sizes.len()).rev().filter(|&j| sizes[j] > VANISHED * largest))))
    }

    fn move_to(&mut self, y: Block) -> Result<()> {
        let space = &self.pencil.space;
        (self.a, self.b) = (
            Weighted::new(space, &y, self.pencil.times_a(&y)?),
            Weighted::new(space, &y, self.pencil.times_b(&y)?),
        );
        (self.theta, self.basis) = self.a.gram.pencil_eigh(&self.b.gram)?;
        if let Some(&lowest) = self.theta.first() {
            super::definite::check_ritz_value(self.pencil, lowest)?;
        }
        // AY·YᵀBY + BY·YᵀAY + 2CY
        self.cy = self.twice_c(&y);
        self.gradient = self.cy.clone();
        self.gradient
            .add_products(&[self.a.image.view(), self.b.image.view()], &self.b.gram.above(&self.a.gram));
        self.y = y;
        Ok(())
    }

    fn point(&self) -> &Block {
        &self.y
    }

    fn cost(&self) -> f64 {
        self.cost_factor * 0.5 * (self.a.gram.inner(&self.b.gram) + self.space().dot(&self.y, &self.cy))
    }

    fn gradient(&self) -> &Block {
        &self.gradient
    }

    fn stationarity(&self) -> Result<(f64, f64)> {
        let (space, scale) = (self.space(), inverse_root(4.0 * self.c.norm * self.c.norm));
        let basis = space.gram(&self.y, &self.y).whiten(f64::EPSILON)?.transform;
        let term = self.a.image.times(&self.b.gram.mul(&basis));
        Ok((scale * space.norm(&self.gradient.times(&basis)), (scale * space.norm(&term)).max(1.0)))
    }

    /// A z·YᵀBY + B z·YᵀAY.
    fn dominant(&self, z: &Block) -> Result<Block> {
        let mut image = self.pencil.times_a(z)?.times(&self.b.gram);
        image.add_product(&self.pencil.times_b(z)?, &self.a.gram);
        Ok(image)
    }

    /// 2 AY·Sym(YᵀBz) + 2 BY·Sym(YᵀAz) + 2Cz.
    fn coupling(&self, z: &Block) -> Result<Block> {
        let mut image = self.twice_c(z);
        let derivatives = self.b.derivative(self.space(), z).above(&self.a.derivative(self.space(), z));
        image.add_products(&[self.a.image.view(), self.b.image.view()], &derivatives);
        Ok(image)
    }

    /// With z = η Tᵀ, the dominant part splits into (A + θᵢB) ηᵢ = (r T)ᵢ.
    fn approximate_inverse(&mut self, r: &Block) -> Result<Block> {
        let (theta, basis) = (&self.theta, &self.basis);
        let mut eta = r.times(basis);
        self.preconditioner.apply(theta, &mut eta)?;
        Ok(eta.times(&basis.transpose()))
    }

    fn natural_inverse(&self, r: &Block) -> Block {
        r.times(&self.space().gram(&self.y, &self.y))
    }

    fn quartic(&self, z: &Block) -> Result<[f64; 3]> {
        let (space, (of_a, of_b)) = (self.space(), self.pencil.project(&[], z)?);
        let [c2, c3, c4] = product_coefficients(
            [&self.a.gram, &self.a.derivative(space, z), &of_a],
            [&self.b.gram, &self.b.derivative(space, z), &of_b],
        );
        Ok([c2 + space.dot(z, &self.c.times(z)), c3, c4])
    }
}
