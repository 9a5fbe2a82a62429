//! The relation Op V = V T + Q C, with [V, Q] orthonormal in B.

use super::drift::Drift;
use super::orthogonality::{NeededPass, OrthogonalityLoss};

use super::transform::Transform;
use crate::dense::{Random, Scalars, Small, View, Whitening, max_abs, reciprocals};
use crate::eigen::probes::PROBES;
use crate::eigen::problem::noise;
use crate::operator::Pencil;
use crate::{Block, Result};

/// A block is finished by one pass if its columns keep this much, against the basis and each other.
const WELL_APART: f64 = 1e-3;
/// Raising a Gram matrix's diagonal by this share lets dependent columns be normalized too.
const RAISE: f64 = 1e-13;
/// A column below this share of Op's size is rounding: the space is invariant there.
const EXHAUSTED: f64 = 1e-16;
/// Overlaps end up in the residuals. So they are left only below this, and below a thousandth of the tolerance.
const NEGLIGIBLE: f64 = 2e-13;
const MAX_PASSES: usize = 7;

pub(super) struct Recurrence<'r, 'a> {
    pencil: &'a Pencil<'a>,
    scalars: Scalars,
    /// Converged vectors that the basis stays orthogonal to.
    deflated: Vec<View<'r>>,
    /// V, in blocks as wide as Q.
    panels: Vec<Block>,
    next: Block,
    /// B Q, unless B = I.
    image: Block,
    spares: Vec<Block>,
    loss: OrthogonalityLoss,
    negligible: f64,
    pub(super) drift: Drift,
    /// The worst error of a wanted pair at the last restart, and one that has proved to be the solves' noise.
    pub(super) worst: f64,
    pub(super) noise: f64,
    t: Small,
    pub(super) coupling: Small,
}

impl<'r, 'a> Recurrence<'r, 'a> {
    /// `None` if `start` cannot be made a full block. Blocks may keep an overlap of up to `allowed_overlap`.
    pub(super) fn new(
        pencil: &'a Pencil<'a>,
        deflated: Vec<View<'r>>,
        mut start: Block,
        allowed_overlap: f64,
        tolerance: f64,
        random: &mut Random,
    ) -> Result<Option<Self>> {
        let (width, (panels, next, image, spares, t)) = (pencil.copies() * start.cols(), Default::default());
        let loss = OrthogonalityLoss::new(allowed_overlap);
        let mut recurrence = Self {
            pencil,
            scalars: pencil.scalars(),
            deflated,
            panels,
            next,
            image,
            spares,
            loss,
            negligible: NEGLIGIBLE.min(1e-3 * tolerance),
            drift: Drift::default(),
            worst: f64::INFINITY,
            noise: 0.0,
            t,
            coupling: Small::zeros(width, 0),
        };
        let done = recurrence.orthonormalize(&mut start, &mut Small::zeros(0, width), random)?;
        recurrence.next = start;
        Ok(done.map(|_| recurrence))
    }

    pub(super) fn len(&self) -> usize {
        self.t.rows() / self.copies()
    }

    pub(super) fn width(&self) -> usize {
        self.next.cols()
    }

    /// How many eigenvectors of the pencil each Ritz vector stands for.
    pub(super) fn copies(&self) -> usize {
        self.scalars.copies()
    }

    /// The Ritz images, and the coefficients of their vectors.
    pub(super) fn ritz(&self) -> Result<(Vec<f64>, Small)> {
        self.scalars.eigh(&self.t)
    }

    /// About what Op made of the last block of V.
    pub(super) fn last_gain(&self) -> f64 {
        max_abs(self.t.row(self.t.rows() - 1)) + max_abs(self.coupling.as_slice())
    }

    /// As [`orthonormalize`](Self::orthonormalize), without a pass over V; `None` if `w` needs one. B w is known.
    fn normalize(&mut self, w: &mut Block, random: &mut Random) -> Result<Option<Small>> {
        let (width, plain, known) =
            (w.cols(), self.pencil.b.is_identity(), self.deflated.iter().map(View::cols).sum::<usize>());
        let views = [&self.deflated[..], &[self.loss.probes(&self.panels, random), w.view()]].concat();
        let sums = self.pencil.space.gram_of(&views, if plain { &*w } else { &self.image }.view());
        let (overlap, gram) = (sums.row_range(0..known), sums.row_range(known + PROBES..sums.rows()));
        let left = gram.plus(-1.0, &overlap.t_mul(&overlap));
        let Whitening { transform, lowest, .. } = left.whiten_against(&gram.diagonal(), 0.0)?;
        if lowest <= WELL_APART || transform.cols() < width {
            return Ok(None);
        }
        let found = max_abs(sums.row_range(known..known + PROBES).mul(&transform).as_slice());
        if found > self.loss.limit {
            return Ok(None);
        }
        self.loss.record(found, false);
        let orthogonal = max_abs(overlap.mul(&transform).as_slice()) <= self.negligible;
        Self::complete(
            (self.pencil, self.scalars),
            [w, &mut self.image],
            (!orthogonal).then_some((&self.deflated, &overlap)),
            &transform,
        )?;
        Ok(Some(transform.t_mul(&left)))
    }

    /// Takes `overlaps` out of `w` if there are any, transforms it, and keeps its `image` up to date.
    fn complete(
        (pencil, scalars): (&Pencil<'_>, Scalars),
        [w, image]: [&mut Block; 2],
        overlaps: Option<(&[View<'_>], &Small)>,
        transform: &Small,
    ) -> Result<()> {
        scalars.transform(w, overlaps, transform);
        match overlaps {
            _ if pencil.b.is_identity() => {}
            Some(_) => pencil.apply_b(w, image)?,
            None => scalars.transform(image, None, transform),
        }
        Ok(())
    }

    /// Makes `w` orthonormal to all before it, keeps its image, adds its parts along V to `h`, and returns its
    /// coefficients in the new block. `None` if no full block exists.
    fn orthonormalize(&mut self, w: &mut Block, h: &mut Small, random: &mut Random) -> Result<Option<Small>> {
        if !self.pencil.b.is_identity() {
            self.pencil.apply_b(w, &mut self.image)?;
        }
        if self.loss.is_hopeful(self.panels.len())
            && let Some(beta) = self.normalize(w, random)?
        {
            return Ok(Some(beta));
        }
        let (basis, copies) = (
            Vec::from_iter(self.deflated.iter().copied().chain(self.panels.iter().map(Block::view))),
            self.copies(),
        );
        let columns = |views: &[View<'_>]| copies * views.iter().map(View::cols).sum::<usize>();
        let (known, width, size) = (columns(&basis), copies * w.cols(), max_abs(h.as_slice()));
        // The deflated vectors hold their multiples by i already, so each counts half in a complex run.
        let deflated = columns(&self.deflated);
        let shares = Vec::from_iter(
            (0..known).map(|i| if i < deflated { (copies as f64).sqrt().recip() } else { 1.0 }),
        );
        let weighed = |mut overlap: Small| {
            overlap.scale_rows(&shares);
            overlap
        };
        let (mut beta, plain) = (Small::identity(width), self.pencil.b.is_identity());
        for _ in 0..MAX_PASSES {
            let views = [&basis[..], &[w.view()]].concat();
            let sums = self.scalars.gram(&self.pencil.space, &views, if plain { w } else { &self.image });
            let (overlap, gram) = (weighed(sums.row_range(0..known)), sums.row_range(known..known + width));
            let (lengths, weights) = (gram.diagonal(), beta.transpose().column_norms());
            let is_spent = |j: &usize| {
                lengths[*j] <= 0.0
                    || (weights[*j] > 0.0 && lengths[*j].sqrt() * weights[*j] <= EXHAUSTED * size)
            };
            let spent: Vec<usize> = (0..width).step_by(copies).filter(is_spent).map(|j| j / copies).collect();
            if !spent.is_empty() {
                let fresh = noise(self.pencil, random, w.cols());
                w.update_rows(|i, row| spent.iter().for_each(|&j| row[j] = fresh[(i, j)]));
                (0..width).filter(|j| spent.contains(&(j / copies))).for_each(|j| beta.row_mut(j).fill(0.0));
                if !plain {
                    self.pencil.apply_b(w, &mut self.image)?;
                }
                continue;
            }
            let left = gram.plus(-1.0, &overlap.t_mul(&overlap));
            let Whitening { transform, lowest, .. } = left.whiten_against(&lengths, 0.0)?;
            let raise = if lowest > WELL_APART { 0.0 } else { RAISE + 2.0 * (-lowest).max(0.0) };
            let raised = left.plus(raise, &Small::from_diagonal(&lengths));
            let transform =
                if raise == 0.0 { transform } else { raised.whiten_against(&lengths, 0.0)?.transform };
            if transform.cols() < width {
                return Ok(None);
            }
            // Only a triangular one keeps each column with its multiple by i.
            let transform = if copies > 1 { raised.symmetric_part().gram_schmidt(0.0) } else { transform };
            let (found, own) = (overlap.mul(&transform), known - h.rows()..known);
            let negligible =
                if raise == 0.0 { self.loss.negligible().unwrap_or(self.negligible) } else { 0.0 };
            let NeededPass { blocks: due, parts, all } =
                NeededPass::among(&basis, copies, &weighed(overlap), &found, negligible);
            *h = h.plus(1.0, &all.row_range(own.clone()).mul(&beta));
            let overlaps = (!due.is_empty()).then_some((&due[..], &parts));
            Self::complete((self.pencil, self.scalars), [w, &mut self.image], overlaps, &transform)?;
            beta = transform.t_mul(&raised.mul(&beta));
            if raise == 0.0 {
                self.loss.record(max_abs(found.row_range(own).as_slice()), !due.is_empty());
                return Ok(Some(beta));
            }
        }
        Ok(None)
    }

    /// Moves Q into V, and finds the next. Returns false if there is none.
    pub(super) fn step(&mut self, transform: &mut dyn Transform, random: &mut Random) -> Result<bool> {
        let (width, mut w) = (self.copies() * self.width(), self.spares.pop().unwrap_or_default());
        let image = if self.pencil.b.is_identity() { &self.next } else { &self.image };
        transform.apply(&self.next, image, &mut w)?;
        let mut h = self
            .coupling
            .transpose()
            .above(&self.scalars.gram(&self.pencil.space, &[image.view()], &w).symmetric_part());
        self.panels.push(std::mem::take(&mut self.next));
        // The recurrence first. But for the step after a restart, it reaches back two blocks.
        let first = (0..h.rows()).find(|&i| max_abs(h.row(i)) > 0.0).unwrap_or(0) / width;
        let recent: Vec<View<'_>> = self.panels[first..].iter().map(Block::view).collect();
        self.scalars.add_products(&mut w, &recent, &h.row_range(first * width..h.rows()).scaled(-1.0));
        let beta = self.orthonormalize(&mut w, &mut h, random)?;
        self.coupling =
            Small::zeros(width, self.t.rows()).beside(beta.as_ref().unwrap_or(&Small::zeros(width, width)));
        self.t = self.t.bordered(&h);
        if transform.has_null_space() {
            self.drift.follow(self.pencil, &mut w);
        }
        self.next = w;
        Ok(beta.is_some())
    }

    /// Op times the Ritz vectors with these `coefficients` and `values`, over those values. That is a
    /// step of inverse iteration for free. Each complex one is followed by i times it. They are formed in the
    /// room of the basis, so no step can follow.
    pub(super) fn take_vectors(&mut self, coefficients: &Small, values: &[f64]) -> Block {
        (self.spares, self.image, self.loss) = Default::default();
        let mut further = self.coupling.mul(coefficients);
        further.scale_columns(&reciprocals(values));
        let (rows, width, count) = (self.next.rows(), self.width(), values.len());
        let (mut panels, all) = (std::mem::take(&mut self.panels), coefficients.above(&further));
        panels.push(std::mem::take(&mut self.next));
        Block::transform_panels(
            &mut panels,
            &all.beside(&Small::zeros(all.rows(), count.next_multiple_of(width) - count)),
        );
        panels.truncate(count.div_ceil(width));
        let views = panels
            .iter()
            .enumerate()
            .map(|(at, panel)| panel.view().slice_cols(0..width.min(count - at * width)));
        self.scalars.beside(rows, &Vec::from_iter(views))
    }

    /// Adds to each of these Ritz vectors its share of the part of Op x that lies outside them and the deflated.
    pub(super) fn correct(
        &self,
        vectors: &mut Block,
        shares: &[f64],
        transform: &mut dyn Transform,
    ) -> Result<()> {
        let (known, mut image) = ([&self.deflated[..], &[vectors.view()]].concat(), Block::default());
        transform.apply(vectors, &self.pencil.times_b(vectors)?, &mut image)?;
        image.add_products(&known, &self.pencil.mass_gram(&known, &image)?.scaled(-1.0));
        vectors.add_columns(shares, &image);
        // Deflation by a vector that is not of unit length would let some of it through.
        vectors.transform(&self.pencil.mass_gram(&[vectors.view()], vectors)?.gram_schmidt(0.0));
        Ok(())
    }

    /// Keeps only these Ritz vectors, of which there must be whole blocks.
    pub(super) fn restart(&mut self, coefficients: &Small, values: &[f64]) {
        Block::transform_panels(&mut self.panels, coefficients);
        self.spares.extend(self.panels.drain(values.len() / self.next.cols()..));
        self.loss.restart();
        self.t = Small::from_diagonal(&self.for_each_copy(values));
        self.coupling = self.coupling.mul(coefficients);
        if self.scalars == Scalars::Complex {
            self.coupling = self.coupling.spread();
        }
    }

    /// A number for each Ritz vector, as one for each of the eigenvectors that they stand for.
    pub(super) fn for_each_copy(&self, numbers: &[f64]) -> Vec<f64> {
        numbers.iter().flat_map(|&number| std::iter::repeat_n(number, self.copies())).collect()
    }
}
