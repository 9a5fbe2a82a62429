//! Complex problems are solved in their real form, which has each eigenvalue twice: with the vectors x and
//! i·x. This takes the user's blocks there, and picks complex vectors from the real ones.

use super::convergence::Found;
use super::problem::Pairs;
use crate::dense::{Small, Space, ascending, inverse_root, picked};
use crate::monitor::Stats;
use crate::operator::{Pencil, Promoted};
use crate::{Block, ComplexBlock, Operator, Request, Result};
use num_complex::Complex64;

/// Overlaps below this are left.
const NEGLIGIBLE: f64 = 1e-12;

/// Real columns with the complex span of a user's block, which is a real form of so many `rows`, or real.
pub(crate) fn spanning(block: &Block, rows: usize) -> Block {
    if 2 * block.rows() == rows {
        ComplexBlock::from(block).real_form().with_times_i()
    } else if block.rows() == rows {
        block.with_times_i()
    } else {
        // The check of its shape will name it.
        block.clone()
    }
}

/// Passes a problem to `work`: as it is if it is real, and else with every operator and block in its real form.
pub(crate) fn in_real_form<R>(
    a: &dyn Operator,
    request: Request<'_>,
    stats: &Stats,
    work: impl FnOnce(&dyn Operator, Request<'_>) -> R,
) -> R {
    if !a.is_complex() && !request.mass.is_some_and(Operator::is_complex) {
        return work(a, request);
    }
    let rows = a.size().saturating_mul(if a.is_complex() { 1 } else { 2 });
    let operators = [Some(a), request.mass, request.quotient, request.inverse];
    let promoted = operators.map(|given| given.filter(|given| !given.is_complex()).map(Promoted));
    let spans = [request.start, request.guess, request.deflate, request.near_null]
        .map(|block| Some(spanning(block?, rows)));
    // A new binding, which may borrow the above.
    let (mut request, form) =
        (request, |at: usize| promoted[at].as_ref().map_or(operators[at], |form| Some(form)));
    (request.mass, request.quotient, request.inverse) = (form(1), form(2), form(3));
    [request.start, request.guess, request.deflate, request.near_null] = spans.each_ref().map(Option::as_ref);
    request.unknowns_per_node = request.unknowns_per_node.map(|size| size.saturating_mul(2));
    request.space = request.space.as_ref().map(Space::doubled);
    stats.unused(request.coordinates.take().is_some(), "the coordinates", "they serve real structures");
    work(form(0).unwrap_or(a), request)
}

/// Complex combinations of some columns that are orthonormal.
pub(crate) struct ComplexBasis {
    /// The column that each is mostly made of.
    pub(crate) chosen: Vec<usize>,
    /// The real and the imaginary parts of their coefficients.
    parts: [Small; 2],
}

impl ComplexBasis {
    /// Gram–Schmidt in the complex inner product, where `image` is B x. It keeps one column in `step`: of
    /// the first `step` · j, the j-th is the one with most left. So no value takes the place of an earlier one.
    pub(crate) fn new(space: &Space, x: &Block, image: &Block, step: usize) -> Self {
        let (size, real, imaginary) = (x.cols(), space.gram(x, image), space.gram(&x.times_i(), image));
        let (mut left, mut chosen) = (real.diagonal(), Vec::new());
        // Each new vector's coefficients, and the Gram matrix times them.
        let mut found: Vec<[Vec<Complex64>; 2]> = Vec::new();
        for reach in (1..=size.div_ceil(step)).map(|j| size.min(step * j)) {
            let j = ascending(&left[..reach])[reach - 1];
            let mut new = [
                vec![Complex64::ZERO; size],
                (0..size).map(|i| Complex64::new(real[(i, j)], imaginary[(i, j)])).collect(),
            ];
            new[0][j] = Complex64::ONE;
            for earlier in found.iter().filter(|earlier| earlier[1][j].norm() > NEGLIGIBLE) {
                let overlap = earlier[1][j].conj();
                new.iter_mut()
                    .flatten()
                    .zip(earlier.iter().flatten())
                    .for_each(|(new, earlier)| *new -= overlap * earlier);
            }
            let scale = inverse_root(new[1][j].re);
            new.iter_mut().flatten().for_each(|entry| *entry *= scale);
            left.iter_mut().zip(&new[1]).for_each(|(left, overlap)| *left -= overlap.norm_sqr());
            left[j] = f64::NEG_INFINITY;
            chosen.push(j);
            found.push(new);
        }
        let parts = [|z: Complex64| z.re, |z: Complex64| z.im]
            .map(|part| Small::from_fn(size, found.len(), |i, j| part(found[j][0][i])));
        Self { chosen, parts }
    }

    pub(crate) fn apply(&self, x: &Block) -> Block {
        let mut folded = x.times(&self.parts[1]).times_i();
        folded.add_product(x, &self.parts[0]);
        folded
    }
}

/// Half as many complex pairs from real ones, the earlier ones first, and the real pair that each is mostly made of.
pub(super) fn complex_pairs(pencil: &Pencil<'_>, real: &Pairs) -> Result<(Pairs, Vec<usize>)> {
    let x = &real.vectors;
    let image = (!pencil.b.is_identity()).then(|| pencil.times_b(x)).transpose()?;
    let basis = ComplexBasis::new(&pencil.space, x, image.as_ref().unwrap_or(x), 2);
    drop(image);
    Ok((Pairs { values: picked(&real.values, &basis.chosen), vectors: basis.apply(x) }, basis.chosen))
}

/// The real pairs that complex ones stand for.
pub(super) fn doubled(Found { pairs, verdict }: Found) -> Found {
    let twice = Vec::from_iter((0..2 * pairs.len()).map(|j| j / 2));
    let vectors = Block::spread_beside(pairs.vectors.rows(), &[pairs.vectors.view()]);
    Found { pairs: Pairs { values: picked(&pairs.values, &twice), vectors }, verdict: verdict.select(&twice) }
}
