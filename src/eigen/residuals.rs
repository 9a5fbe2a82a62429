//! The pass over X that gives its residuals, their norms and, if need be, its Gram matrices.

use super::problem::{Pairs, Problem};
use crate::dense::{Random, Scalars, Small, View, add_column_dots, combine_rows, negatives, set_product};
use crate::operator::Pencil;
use crate::parallel::{CHUNK_ROWS, chunks, task_ranges};
use crate::{Block, Result};

/// Where [X, P]ᵀAX and [X, P]ᵀBX come from.
pub(super) enum Grams<'a> {
    /// They are computed, with this P and these scalars.
    With(View<'a>, Scalars),
    /// They follow from the last step. Complex ones are spread, and so twice as wide as X.
    Known((Small, Small)),
}

impl<'a> Grams<'a> {
    /// They are computed, for `x` alone.
    pub(super) fn of(x: &'a Block) -> Self {
        Self::With(x.view().slice_cols(0..0), Scalars::Real)
    }
}

/// What one pass over X tells.
pub(crate) struct Residuals {
    /// ‖Ax − θBx‖, ‖Bx‖ and ‖x‖ of each column.
    pub(super) norms: Vec<f64>,
    pub(super) images: Vec<f64>,
    pub(super) lengths: Vec<f64>,
    /// [X, P]ᵀ A X and [X, P]ᵀ B X.
    pub(super) h: Small,
    pub(super) g: Small,
}

impl Residuals {
    /// The residual of column j, in the units of an eigenvalue.
    pub(super) fn absolute(&self, j: usize) -> f64 {
        self.norms[j] / self.images[j]
    }

    /// Measures pairs, and keeps no residual vector.
    pub(super) fn of(problem: &Problem<'_>, pairs: &Pairs) -> Result<Self> {
        Self::measure(
            problem,
            pairs,
            Grams::of(&pairs.vectors),
            &[],
            &mut Block::default(),
            &mut Block::default(),
        )
    }

    /// Measures Ritz pairs, and writes the residuals of the listed `columns` to `out`.
    pub(super) fn of_ritz(
        problem: &Problem<'_>,
        pairs: &Pairs,
        columns: &[usize],
        out: &mut Block,
    ) -> Result<Self> {
        let grams = Grams::Known((Small::from_diagonal(&pairs.values), Small::identity(pairs.len())));
        Self::measure(problem, pairs, grams, columns, out, &mut Block::default())
    }

    /// Measures Ritz pairs by one product with A, on a sum of them with random signs (Freivalds, 1977). Each gets the
    /// relative residual of that sum. `None` if that misses the `tolerance`.
    pub(super) fn of_sum(
        pencil: &Pencil<'_>,
        pairs: &Pairs,
        tolerance: f64,
        random: &mut Random,
    ) -> Result<Option<Self>> {
        let (Pairs { values, vectors: x }, space) = (pairs, &pencil.space);
        if !values.iter().all(|value| value.is_normal()) {
            return Ok(None);
        }
        let (weighed, signs) = (pencil.times_b(x)?, random.small(values.len(), 1));
        let images = space.column_norms(&weighed);
        let weights = |power: i32| {
            Small::from_fn(values.len(), 1, |j, _| signs[(j, 0)].signum() / images[j] * values[j].powi(power))
        };
        let mut residual = pencil.times_a(&x.times(&weights(-1)))?;
        residual.add_product(&weighed, &weights(0).scaled(-1.0));
        let share = space.norm(&residual);
        let norms = values.iter().zip(&images).map(|(value, image)| share * value.abs() * image).collect();
        let (lengths, h, g) =
            (space.column_norms(x), Small::from_diagonal(values), Small::identity(values.len()));
        Ok((share <= tolerance).then_some(Self { norms, images, lengths, h, g }))
    }

    /// Turns `x` by `rotation` into the Ritz vectors of the values `theta`, and its `image` under A into their
    /// residuals, for a diagonal B. The rounding of the image grows with the rotation's condition number.
    pub(super) fn of_rotated(
        pencil: &Pencil<'_>,
        [x, image]: [&mut Block; 2],
        rotation: &Small,
        theta: &[f64],
    ) -> Self {
        let (m, masses) = (theta.len(), pencil.b.diagonal.as_ref().filter(|_| !pencil.b.is_identity()));
        let (ones, minus_theta) = (vec![1.0; m], negatives(theta));
        let tasks = task_ranges(x.rows()).into_iter().zip(x.view_mut().tasks()).zip(image.view_mut().tasks());
        let sums = pencil.space.sum(3 * m, tasks.collect(), |((rows, mut x), mut image), sums| {
            let [mut own, mut r] = [0; 2].map(|_| Block::zeros(CHUNK_ROWS, m));
            let [norms, images, lengths] =
                sums.get_disjoint_mut([0..m, m..2 * m, 2 * m..3 * m]).unwrap_or_default();
            for chunk in chunks(0..rows.len()) {
                for (new, old) in [(&mut own, &x), (&mut r, &image)] {
                    new.reshape(chunk.len(), m);
                    set_product(new.view_mut(), old.as_view().slice_rows(chunk.clone()), rotation.view());
                }
                x.slice_rows(chunk.clone()).copy_from(own.view());
                add_column_dots(lengths, own.view(), own.view());
                if let Some(masses) = masses {
                    let masses = &masses[rows.start + chunk.start..];
                    (0..chunk.len())
                        .for_each(|i| own.row_mut(i).iter_mut().for_each(|value| *value *= masses[i]));
                }
                add_column_dots(images, own.view(), own.view());
                combine_rows(r.view_mut(), &ones, own.view(), &minus_theta);
                add_column_dots(norms, r.view(), r.view());
                image.slice_rows(chunk).copy_from(r.view());
            }
        });
        let [norms, images, lengths] =
            [0, 1, 2].map(|at| sums[at * m..][..m].iter().map(|sum| sum.sqrt()).collect());
        Self { norms, images, lengths, h: Small::from_diagonal(theta), g: Small::identity(m) }
    }

    /// Measures the pairs (θ, X), and writes the residuals of the listed `columns` to `out`.
    pub(super) fn measure(
        problem: &Problem<'_>,
        Pairs { values: theta, vectors: x }: &Pairs,
        grams: Grams<'_>,
        columns: &[usize],
        out: &mut Block,
        spare: &mut Block,
    ) -> Result<Self> {
        let (space, m, plain) = (&problem.pencil.space, x.cols(), problem.pencil.b.is_identity());
        let (basis, scalars) = match &grams {
            Grams::With(p, scalars) => (vec![x.view(), *p], *scalars),
            Grams::Known((_, g)) => (Vec::new(), Scalars::of(g.cols() > m)),
        };
        let height: usize = basis.iter().map(View::cols).sum();
        let len = scalars.copies() * height * m;
        let (ones, minus_theta) = (vec![1.0; m], negatives(theta));
        // Deflation changes the residuals' norms, so it needs all of them in memory.
        let (deflated, all) = (problem.deflation.changes_residuals(), (0..m).collect::<Vec<_>>());
        let (written, target) = if deflated { (&all[..], &mut *spare) } else { (columns, &mut *out) };
        target.reshape(x.rows(), written.len());
        let sums = problem.pencil.sweep(x, Some(target), 3 * m + 2 * len, |mut chunk, sums| {
            let (norms, grams) = sums.split_at_mut(3 * m);
            combine_rows(chunk.ax.reborrow(), &ones, chunk.bx, &minus_theta);
            let (r, own) = (chunk.ax.as_view(), x.view().slice_rows(chunk.rows.clone()));
            for (sums, v) in norms.chunks_mut(m).zip([r, chunk.bx, own]).take(if plain { 1 } else { 3 }) {
                add_column_dots(sums, v, v);
            }
            scalars.add_grams(&mut grams[..len], &basis, chunk.rows.clone(), r);
            scalars.add_grams(&mut grams[len..], &basis, chunk.rows, chunk.bx);
            chunk.out.gather_from(r, written);
        })?;
        let g = scalars.summed(height, m, &sums[3 * m + len..]);
        // SᵀAX = SᵀR + SᵀBX θ, which keeps the small gradient SᵀR to its own precision.
        let mut h = scalars.summed(height, m, &sums[3 * m..][..len]);
        h.add_columns(&Vec::from_iter((0..g.cols()).map(|j| theta[j / scalars.copies()])), &g);
        let (h, g) = if let Grams::Known(known) = grams { known } else { (h, g) };
        let roots = |squares: &[f64]| squares.iter().map(|square| square.sqrt()).collect::<Vec<_>>();
        let masses = Vec::from_iter(g.diagonal().into_iter().step_by(scalars.copies()));
        let [images, lengths] =
            [1, 2].map(|at| if plain { roots(&masses) } else { roots(&sums[at * m..][..m]) });
        let mut residuals = roots(&sums[..m]);
        if deflated {
            problem.deflation.project_residual(space, spare);
            residuals = space.column_norms(spare);
            out.assign_columns(spare, columns);
        }
        ensure!(
            residuals.iter().all(|r| r.is_finite()),
            NotFinite,
            "a residual overflowed the range of double precision"
        );
        Ok(Self { norms: residuals, images, lengths, h, g })
    }
}
