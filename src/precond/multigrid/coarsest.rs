//! The coarsest pencil. Its modes serve every shift. A small level has all of them; a large one has the lowest, and a
//! factor for the rest.

use super::factored::Factored;
use crate::dense::{ROUGHLY, Random, Small, Space, reciprocals};
use crate::sparse::Csr;
use crate::{Block, Result};

/// A unit vector with less energy than this is null: the finest diagonal is 1, and the rest is
/// the rounding of the Galerkin products.
pub(super) const NULL_ENERGY: f64 = 4e-15;
/// Near a mode, a negative shift's gain is capped at the inverse of this. Coarse modes are only
/// approximate, and more gain would amplify their error.
const RESONANCE: f64 = 0.3;
/// A share of a diagonal that is just above the rounding of an eigendecomposition.
const RAISE: f64 = 3e-14;
const MAX_LIFTS: usize = 8;
/// A factored level finds so many modes, in so many steps of inverse iteration.
const MODES: usize = 24;
const STEPS: usize = 3;

pub(super) struct Coarsest {
    pub(super) space: Space,
    /// This rank's rows of the modes, which have unit length, lowest first.
    pub(super) vectors: Block,
    /// vᵀAv and vᵀBv of each mode; the first is exactly zero for a null mode.
    pub(super) modes: Vec<[f64; 2]>,
    rest: Option<Rest>,
}

/// What solves outside the first modes.
struct Rest {
    factor: Factored,
    /// B v / vᵀBv for each of those.
    duals: Block,
}

fn mode(a: f64, b: f64) -> [f64; 2] {
    [if a.abs() <= NULL_ENERGY { 0.0 } else { a }, b.max(0.0)]
}

/// 1 / |a + shift·b|, kept finite. A null mode is taken to have the eigenvalue `null_value`.
pub(super) fn gain([a, b]: [f64; 2], shift: f64, null_value: f64) -> f64 {
    let floor = if a == 0.0 { null_value } else { 0.0 };
    let energy = (a + shift * b).abs().max(floor.max(-RESONANCE * shift) * b);
    if energy > 0.0 { energy.recip() } else { 0.0 }
}

impl Coarsest {
    pub(super) fn new((a, b): &(Csr, Csr)) -> Result<Self> {
        let space = a.space().clone();
        let n = space.global();
        let [a, b] = [a, b].map(|side| {
            let mut dense = Small::zeros(n, n);
            for i in 0..side.rows() {
                side.row(i).for_each(|(j, entry)| {
                    dense[(space.offset() + i, side.pattern.global_col(j as u32))] = entry
                });
            }
            space.sum_over_ranks(dense.as_mut_slice());
            dense.symmetric_part()
        });
        // Either matrix may be singular, so the modes are orthogonalized in A + lift·B.
        let ratios = (0..n)
            .filter(|&i| a[(i, i)].abs() > NULL_ENERGY && b[(i, i)] > 0.0)
            .map(|i| a[(i, i)].abs() / b[(i, i)]);
        let mut lift = ratios.reduce(f64::min).unwrap_or(1.0);
        let mut basis = Small::zeros(n, 0);
        for _ in 0..=MAX_LIFTS {
            // The raised diagonal keeps the motions of stiff links, which would pass for dependence.
            let sum = a.plus(lift, &b);
            let sum = sum.plus(RAISE, &Small::from_diagonal(&sum.diagonal()));
            let lowest;
            (basis, lowest) = match sum.inverse_factor() {
                Some(basis) => (basis, 0.0),
                None => sum.whiten(0.1 * RAISE).map(|found| (found.transform, found.lowest))?,
            };
            if lowest > -1e-8 {
                break;
            }
            lift *= 8.0;
        }
        let (_, rotation) = b.congruence(&basis).eigh()?;
        let mut vectors = basis.mul(&rotation).select((0..rotation.cols()).rev());
        let lengths = vectors.column_norms();
        vectors.scale_columns(&reciprocals(&lengths));
        let lumped = Small::from_diagonal(&b.diagonal());
        let [energies, masses, terms] =
            [a, b, lumped].map(|matrix| vectors.column_dots(&matrix.mul(&vectors)));
        // Where a prolongator has dependent columns, a mode has only the rounding of a mass, and must get no gain.
        let modes = (0..masses.len())
            .map(|j| mode(energies[j], if masses[j] > RAISE * terms[j] { masses[j] } else { 0.0 }))
            .collect();
        Ok(Self { vectors: vectors.row_range(space.range()).0, space, modes, rest: None })
    }

    /// With a `factor` of `a`. Collective.
    pub(super) fn factored((a, b): &(Csr, Csr), mut factor: Factored) -> Result<Self> {
        let (space, mut random) = (a.space().clone(), Random::new(0));
        let (mut vectors, mut images) = (Block::zeros(a.rows(), 0), Block::zeros(a.rows(), 0));
        for _ in 0..STEPS {
            // Null modes may have left no room for others.
            let mut noise = b.times(&random.block(&space, MODES - vectors.cols()));
            noise.add_product(&images, &space.gram(&vectors, &noise).scaled(-1.0));
            vectors = Block::beside(a.rows(), &[images.view(), noise.view()]);
            factor.solve(&mut vectors);
            space.orthonormalize(&mut vectors, ROUGHLY, |x| Ok(space.gram(x, &b.times(x))))?;
            vectors.transform(&space.gram(&vectors, &a.times(&vectors)).symmetric_part().eigh()?.1);
            images = b.times(&vectors);
        }
        let lengths = space.column_norms(&vectors);
        vectors.scale_columns(&reciprocals(&lengths));
        images.scale_columns(&lengths);
        let energies = space.column_dots(&vectors, &a.times(&vectors));
        let modes = energies.into_iter().zip(lengths).map(|(a, length)| mode(a, length.powi(-2))).collect();
        // The upper half is still rough.
        images.keep_columns(images.cols().min(MODES / 2));
        Ok(Self { space, vectors, modes, rest: Some(Rest { factor, duals: images }) })
    }

    /// Solves each column in place, with its own shift. Collective.
    pub(super) fn solve(&mut self, block: &mut Block, shifts: &[f64], null_value: f64) {
        let count = self.rest.as_ref().map_or(self.modes.len(), |rest| rest.duals.cols());
        let vectors = [self.vectors.view().slice_cols(0..count)];
        let overlaps = self.space.gram_of(&vectors, block.view());
        let mut coefficients = Small::from_fn(count, block.cols(), |i, j| {
            overlaps[(i, j)] * gain(self.modes[i], shifts[j], null_value)
        });
        match &mut self.rest {
            Some(Rest { factor, duals }) => {
                block.add_product(duals, &overlaps.scaled(-1.0));
                factor.solve(block);
                coefficients = coefficients.plus(-1.0, &self.space.gram(duals, block));
            }
            None => block.set_zeros(block.rows(), block.cols()),
        }
        block.add_products(&vectors, &coefficients);
    }
}
