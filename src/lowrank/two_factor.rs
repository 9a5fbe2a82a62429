//! ½ tr(XᵀAXB) + tr(XᵀC) over X = G Hᵀ.

use super::geometry::{Geometry, Weighted, product_coefficients};
use super::term::Term;
use crate::dense::{Small, Space, inverse_root};
use crate::operator::Pencil;
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Result};

/// A singular value of X below this share of the largest is rounding.
const VANISHED: f64 = 1e-16;

/// One factor with its matrix: G with A, or H with B.
pub(super) struct Half<'a> {
    matrix: &'a Pencil<'a>,
    pub(super) preconditioner: ShiftedPreconditioner<'a>,
    factor: Block,
    weighted: Weighted,
}

impl<'a> Half<'a> {
    pub(super) fn new(matrix: &'a Pencil<'a>, preconditioner: ShiftedPreconditioner<'a>) -> Self {
        Self { matrix, preconditioner, factor: Block::default(), weighted: Weighted::default() }
    }

    fn weigh(&self, block: &Block) -> Result<Weighted> {
        Ok(Weighted::new(&self.matrix.space, block, self.matrix.times_a(block)?))
    }

    fn derivative(&self, z: &Block) -> Small {
        self.weighted.derivative(&self.matrix.space, z)
    }

    fn plain_gram(&self) -> Small {
        self.matrix.space.gram(&self.factor, &self.factor)
    }
}

pub(super) struct TwoFactor<'a> {
    pub(super) halves: [Half<'a>; 2],
    c: &'a Term,
    space: Space,
    point: Block,
    gradient: Block,
}

impl<'a> TwoFactor<'a> {
    pub(super) fn new(halves: [Half<'a>; 2], c: &'a Term) -> Self {
        let space = Space::serial(halves.iter().map(|half| half.matrix.space.local()).sum());
        Self { halves, c, space, point: Block::default(), gradient: Block::default() }
    }

    pub(super) fn split(&self, stacked: &Block) -> [Block; 2] {
        let n = self.halves[0].matrix.space.local();
        [stacked.row_range(0..n), stacked.row_range(n..stacked.rows())]
    }

    /// Stacks `each(own half, other half, own part of z, other part)` for G and for H.
    fn both(
        &self,
        z: &Block,
        each: impl Fn(&Half<'a>, &Half<'a>, &Block, &Block) -> Result<Block>,
    ) -> Result<Block> {
        let ([g, h], [of_g, of_h]) = (&self.halves, self.split(z));
        Ok(each(g, h, &of_g, &of_h)?.above(&each(h, g, &of_h, &of_g)?))
    }

    /// (C z_H, Cᵀ z_G).
    fn crossed(&self, z: &Block) -> Block {
        let [of_g, of_h] = self.split(z);
        self.c.times(&of_h).above(&self.c.transposed_times(&of_g))
    }
}

impl Geometry for TwoFactor<'_> {
    fn space(&self) -> &Space {
        &self.space
    }

    /// Makes GᵀAG and HᵀBH the same diagonal matrix.
    fn balanced(&self, point: Block) -> Result<Block> {
        let [g, h] = self.split(&point);
        let grams = [self.halves[0].weigh(&g)?.gram, self.halves[1].weigh(&h)?.gram];
        let [for_g, for_h] = [grams[0].whiten(VANISHED)?, grams[1].whiten(VANISHED)?];
        ensure!(
            for_g.lowest.min(for_h.lowest) > -1e-8,
            NotDefinite,
            "A and B must be positive definite, and one is indefinite"
        );
        let [for_g, for_h] = [for_g.transform, for_h.transform];
        let (u, values, v) = for_g.t_mul(&grams[0]).mul_t(&for_h.t_mul(&grams[1])).svd()?;
        let mut balanced = g.times(&for_g.mul(&u)).above(&h.times(&for_h.mul(&v)));
        balanced.scale_columns(&values.iter().map(|value| value.sqrt()).collect::<Vec<_>>());
        Ok(balanced.select((0..values.len()).filter(|&j| values[j] > VANISHED * values[0])))
    }

    fn move_to(&mut self, point: Block) -> Result<()> {
        let factors = self.split(&point);
        for (half, factor) in self.halves.iter_mut().zip(factors) {
            (half.weighted, half.factor) = (half.weigh(&factor)?, factor);
        }
        // (AG·HᵀBH + CH, BH·GᵀAG + CᵀG)
        self.gradient = self.dominant(&point)?.plus(1.0, &self.crossed(&point));
        self.point = point;
        Ok(())
    }

    fn point(&self) -> &Block {
        &self.point
    }

    fn cost(&self) -> f64 {
        let [g, h] = &self.halves;
        0.5 * (g.weighted.gram.inner(&h.weighted.gram)
            + self.space.dot(&self.point, &self.crossed(&self.point)))
    }

    fn gradient(&self) -> &Block {
        &self.gradient
    }

    fn stationarity(&self) -> Result<(f64, f64)> {
        let mut square = 0.0;
        for (part, other) in self.split(&self.gradient).iter().zip(self.halves.iter().rev()) {
            let on_basis = part.times(&other.plain_gram().whiten(f64::EPSILON)?.transform);
            square += Space::serial(part.rows()).dot(&on_basis, &on_basis);
        }
        Ok((square.sqrt() * inverse_root(self.c.norm * self.c.norm), 1.0))
    }

    /// (A z_G·HᵀBH, B z_H·GᵀAG).
    fn dominant(&self, z: &Block) -> Result<Block> {
        self.both(z, |own, other, z, _| Ok(own.matrix.times_a(z)?.times(&other.weighted.gram)))
    }

    /// (2 AG·Sym(HᵀB z_H) + C z_H, 2 BH·Sym(GᵀA z_G) + Cᵀ z_G).
    fn coupling(&self, z: &Block) -> Result<Block> {
        let image = self.both(z, |own, other, _, z| Ok(own.weighted.image.times(&other.derivative(z))))?;
        Ok(image.plus(1.0, &self.crossed(z)))
    }

    fn approximate_inverse(&mut self, r: &Block) -> Result<Block> {
        let mut parts = self.split(r);
        for (side, part) in parts.iter_mut().enumerate() {
            self.halves[side].preconditioner.apply(&vec![0.0; r.cols()], part)?;
            part.transform(&self.halves[1 - side].weighted.gram.gram_inverse()?);
        }
        Ok(parts[0].above(&parts[1]))
    }

    fn natural_inverse(&self, r: &Block) -> Block {
        let ([g, h], [of_g, of_h]) = (&self.halves, self.split(r));
        of_g.times(&g.plain_gram()).above(&of_h.times(&h.plain_gram()))
    }

    fn quartic(&self, z: &Block) -> Result<[f64; 3]> {
        let ([g, h], [of_g, of_h]) = (&self.halves, self.split(z));
        let [c2, c3, c4] = product_coefficients(
            [&g.weighted.gram, &g.derivative(&of_g), &g.weigh(&of_g)?.gram],
            [&h.weighted.gram, &h.derivative(&of_h), &h.weigh(&of_h)?.gram],
        );
        Ok([c2 + g.matrix.space.dot(&of_g, &self.c.times(&of_h)), c3, c4])
    }
}
