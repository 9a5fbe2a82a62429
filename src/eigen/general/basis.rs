//! The relation Op V = [V, Q] H, with [V, Q] orthonormal. The first columns of V are locked: they span an invariant subspace.

use crate::dense::{Dense, Random, Scalars, Schur, Space, View, max_abs};
use crate::{Block, Complex64};

/// A pass finishes a block only if each column keeps this share of its squared length against the others.
const APART: f64 = 1e-4;
/// A smaller share is rounding, and is raised to this.
const RAISE: f64 = 1e-13;
/// A column below this share of Op's size is nothing but rounding: the space is invariant there.
const EXHAUSTED: f64 = 1e-16;
const MAX_PASSES: usize = 10;
/// The most by which settling may magnify the rounding of a raw column.
const MAX_GAIN: f64 = 300.0;
/// Overlaps do not enter the residuals, so they may grow to this.
const MAX_OVERLAP: f64 = 1e-8;
/// A pass that takes out only this share of what it leaves adds nothing to them.
const HARMLESS: f64 = 0.03;
/// Beyond so many blocks, the further passes over all cost more than a first one over the last two.
const MANY_BLOCKS: usize = 16;

pub(super) struct Basis {
    space: Space,
    scalars: Scalars,
    locked: Vec<Block>,
    /// The rest of V, and then Q, in blocks of one width, each with the number of its columns that are in use.
    panels: Vec<(Block, usize)>,
    spares: Vec<Block>,
    /// The last so many are single columns that are orthogonal only to their neighbours.
    raw: usize,
    /// After settling, the true columns are the stored ones times this. It differs from I from that column on.
    pending: Option<(Dense, usize)>,
    /// An estimate of the overlaps that have been left among the others.
    overlap: f64,
    pub(super) h: Dense,
}

/// The upper triangular U with UᴴU = `gram`, whose diagonal was `lengths` before a projection. Also whether no pivot was small.
fn cholesky(gram: &Dense, lengths: &[f64]) -> (Dense, bool) {
    let (mut u, mut is_apart) = (Dense::zeros(gram.rows, gram.rows), true);
    for (i, j) in (0..gram.rows).flat_map(|i| (i..gram.rows).map(move |j| (i, j))) {
        let rest = gram[(i, j)] - (0..i).map(|k| Complex64::conj(&u[(k, i)]) * u[(k, j)]).sum::<Complex64>();
        is_apart &= i < j || rest.re >= APART * lengths[i];
        u[(i, j)] =
            if i == j { rest.re.abs().max(RAISE * lengths[i]).sqrt().into() } else { rest / u[(i, i)].re };
    }
    (u, is_apart)
}

impl Basis {
    pub(super) fn new(space: &Space, scalars: Scalars) -> Self {
        let (locked, panels, spares, h) = Default::default();
        Self {
            space: space.clone(),
            scalars,
            locked,
            panels,
            spares,
            raw: 0,
            pending: None,
            overlap: f64::EPSILON,
            h,
        }
    }

    pub(super) fn locked(&self) -> usize {
        self.locked.iter().map(Block::cols).sum()
    }

    /// The columns of V that are not locked.
    pub(super) fn active(&self) -> usize {
        self.h.cols - self.locked()
    }

    /// Q, unless the space is used up.
    pub(super) fn next(&self) -> Option<&Block> {
        self.panels.last().filter(|_| self.h.rows > self.h.cols).map(|(next, _)| next)
    }

    /// The part of H that projects Op on the active columns, and the rows below it, which give their residuals.
    pub(super) fn projection(&self) -> [Dense; 2] {
        let own = self.locked()..self.h.cols;
        [self.h.part(own.clone(), own.clone()), self.h.part(own.end..self.h.rows, own)]
    }

    fn views(&self) -> Vec<View<'_>> {
        let active = self.panels.iter().map(|(panel, used)| panel.view().slice_cols(0..*used));
        self.locked.iter().map(Block::view).chain(active).collect()
    }

    /// Makes `w` the next block, and returns its coefficients in the whole basis. Columns that depend on the others are
    /// replaced by noise. A single one is dropped if the space is used up.
    fn append(&mut self, mut w: Block, is_local: bool, random: &mut Random) -> Dense {
        let (Self { space, scalars, .. }, all, width) = (&*self, self.views(), w.cols());
        let gram =
            |views: &[View<'_>], w: &Block| Dense::from_small(&scalars.gram(space, views, w), *scalars);
        let recent = &all[all.len() - self.panels.len().min(2)..];
        let (views, known) = if is_local { (recent, recent.len()) } else { (&all[..], self.h.rows) };
        let (mut along, mut own) = (Dense::zeros(known, width), Dense::identity(width));
        // Most of an image lies along the last two blocks. Without that, one pass over the others is often enough.
        if !is_local && all.len() > MANY_BLOCKS {
            let local = gram(recent, &w);
            scalars.add_products(&mut w, recent, &local.to_small(*scalars).scaled(-1.0));
            along.add_part(known - local.rows, 0, &local);
        }
        let (is_used_up, mut left) = (scalars.copies() * known >= space.global(), self.overlap);
        for pass in 0..MAX_PASSES {
            let sums = gram(&[views, &[w.view()]].concat(), &w);
            let (overlap, lengths) =
                (sums.part(0..known, 0..width), Vec::from_iter((0..width).map(|j| sums[(known + j, j)].re)));
            if is_used_up {
                // What is left of the column is dropped, so it must be no more than rounding.
                along.add_part(0, 0, &overlap);
                scalars.add_products(&mut w, views, &overlap.to_small(*scalars).scaled(-1.0));
                along.add_part(0, 0, &gram(views, &w));
                return along;
            }
            let (weights, size) = (own.adjoint().column_norms(), along.largest());
            let is_spent = |j: &usize| {
                lengths[*j] <= 0.0
                    || (weights[*j] > 0.0 && lengths[*j].sqrt() * weights[*j] <= EXHAUSTED * size)
            };
            let spent = Vec::from_iter((0..width).filter(is_spent));
            if !spent.is_empty() {
                let fresh = random.block(space, width);
                w.update_rows(|i, row| spent.iter().for_each(|&j| row[j] = fresh[(i, j)]));
                own = Dense::from_fn(width, width, |i, j| own[(i, j)] * f64::from(!spent.contains(&i)));
                continue;
            }

            let taken = overlap.adjoint().mul(&overlap);
            let (u, is_apart) = cholesky(
                &Dense::from_fn(width, width, |i, j| sums[(known + i, j)] - taken[(i, j)]),
                &lengths,
            );
            let inverse = u.upper_inverse();
            scalars.transform(
                &mut w,
                Some((views, &overlap.to_small(*scalars))),
                &inverse.to_small(*scalars),
            );
            along.add_part(0, 0, &overlap.mul(&own));
            own = u.mul(&own);
            let gain = max_abs(&overlap.mul(&inverse).column_norms());
            // A further pass measures what the last one has left, which is often far below the estimate.
            if pass > 0 && !is_local {
                left = left.min(gain.max(f64::EPSILON));
            }
            let grown = if is_local || gain <= HARMLESS { left } else { left * (1.0 + gain * gain) };
            if is_apart && grown <= MAX_OVERLAP.max(left) {
                self.overlap = grown;
                break;
            }
        }
        let mut coefficients = Dense::zeros(self.h.rows + width, width);
        coefficients.add_part(self.h.rows - known, 0, &along);
        coefficients.add_part(self.h.rows, 0, &own);
        self.panels.push((w, width));
        coefficients
    }

    /// Begins a run from `start`, which must be a single column if the run could use up the space.
    pub(super) fn begin(&mut self, start: Block, random: &mut Random) {
        let rows = self.append(start, false, random).rows;
        self.h = self.h.padded(rows, self.h.cols);
    }

    /// Storage for an image.
    pub(super) fn spare(&mut self) -> Block {
        self.spares.pop().or_else(|| self.next().map(Block::one_more)).unwrap_or_default()
    }

    /// Moves Q into V, given its `image` under Op. A step that `is_local` leaves a raw column, for [`settle`](Self::settle).
    pub(super) fn step(&mut self, image: Block, is_local: bool, random: &mut Random) {
        let (columns, first) = (self.append(image, is_local, random), self.h.cols);
        self.h = self.h.padded(columns.rows, first + columns.cols);
        self.h.add_part(0, first, &columns);
        self.raw += usize::from(is_local);
    }

    /// Whether steps can be local.
    pub(super) fn has_single_columns(&self) -> bool {
        self.views().iter().all(|view| view.cols() == 1)
    }

    /// Makes the raw columns orthonormal to all others, for all of them together. Returns by how much that magnifies their
    /// rounding. Those from which it would be too much are dropped. [`realize`](Self::realize) or a restart must follow.
    pub(super) fn settle(&mut self) -> f64 {
        let (all, raw) = (self.h.rows, std::mem::take(&mut self.raw));
        // Overlaps grow with each such step, until one takes in all columns again.
        let first = if self.overlap > MAX_OVERLAP { self.locked() } else { all - raw };
        let (views, width) = (self.views(), all - first);
        let sums: Vec<Complex64> = match self.scalars {
            Scalars::Real => {
                self.space.gram_of_columns::<f64>(&views, first).into_iter().map(Complex64::from).collect()
            }
            Scalars::Complex => self.space.gram_of_columns(&views, first),
        };
        let overlap = Dense::from_fn(first, width, |i, j| sums[i * width + j]);
        let taken = overlap.adjoint().mul(&overlap);
        let left = Dense::from_fn(width, width, |i, j| sums[(first + i) * width + j] - taken[(i, j)]);
        let mut r = Dense::identity(first).padded(all, all);
        r.add_part(0, first, &overlap);
        r.add_part(first, first, &cholesky(&left, &vec![1.0; width]).0);
        let inverse = r.upper_inverse();
        let gains = inverse.column_norms();
        let end = (all - raw..all).find(|&j| !(0.0..=MAX_GAIN).contains(&gains[j])).unwrap_or(all);
        self.h = r
            .part(0..end, 0..end)
            .mul(&self.h.part(0..end, 0..end - 1))
            .mul(&inverse.part(0..end - 1, 0..end - 1));
        self.spares.extend(self.panels.drain(self.panels.len() - (all - end)..).map(|(panel, _)| panel));
        self.pending = Some((inverse.part(0..end, 0..end), first));
        let gain = max_abs(&gains[..end]);
        self.overlap = gain * gain * if first == self.locked() { f64::EPSILON } else { self.overlap };
        if end < all { f64::INFINITY } else { gain }
    }

    /// Replaces the single columns from the `first` on, which is not locked, by combinations of all.
    fn combine(&mut self, first: usize, coefficients: &Dense) {
        // The new columns go first, since those are the ones that are overwritten.
        let (locked, &Dense { rows, cols, .. }) = (self.locked.len(), coefficients);
        let mut columns = std::mem::take(&mut self.locked);
        columns.extend(self.panels.drain(..).map(|(panel, _)| panel));
        columns.rotate_left(first);
        let rotated = Dense::from_fn(rows, cols, |i, j| coefficients[((i + first) % rows, j)]);
        Block::transform_panels(&mut columns, &rotated.real_form(self.scalars));
        columns.rotate_right(first);
        self.spares.extend(columns.drain(first + cols..));
        self.panels = columns.drain(locked..).map(|panel| (panel, 1)).collect();
        self.locked = columns;
    }

    /// Stores the columns that were settled.
    pub(super) fn realize(&mut self) {
        if let Some((inverse, first)) = self.pending.take() {
            self.combine(first, &inverse.part(0..inverse.rows, first..inverse.cols));
        }
    }

    /// Replaces the active columns by their combinations `z`.
    fn rotate(&mut self, z: &Dense) {
        let (locked, count, below) = (self.locked(), z.cols, self.h.rows - self.h.cols);
        // One pass then serves both.
        if let Some((inverse, _)) = self.pending.take() {
            let mut kept = Dense::zeros(inverse.rows, count + below);
            kept.add_part(locked, 0, z);
            kept.add_part(self.h.cols, count, &Dense::identity(below));
            return self.combine(locked, &inverse.mul(&kept));
        }
        let (next, width) = (self.panels.pop_if(|_| below > 0), self.panels[0].0.cols());
        let mut coefficients = Dense::zeros(width * self.panels.len(), count.next_multiple_of(width));
        let (mut panels, mut first) = (Vec::new(), 0);
        for (panel, used) in self.panels.drain(..) {
            coefficients.add_part(width * panels.len(), 0, &z.part(first..first + used, 0..count));
            first += used;
            panels.push(panel);
        }
        Block::transform_panels(&mut panels, &coefficients.real_form(self.scalars));
        self.spares.extend(panels.drain(count.div_ceil(width)..));
        let used = (0..count).step_by(width).map(|first| width.min(count - first));
        self.panels = panels.into_iter().zip(used).chain(next).collect();
    }

    /// Keeps the first `count` Schur vectors of the projection.
    pub(super) fn restart(&mut self, schur: &Schur, count: usize) {
        let (locked, z) = (self.locked(), schur.z.part(0..schur.z.rows, 0..count));
        self.rotate(&z);
        let (old, own) = (std::mem::take(&mut self.h), locked..locked + z.rows);
        self.h = old.part(0..locked, 0..locked).padded(locked + count + old.rows - old.cols, locked + count);
        self.h.add_part(0, locked, &old.part(0..locked, own.clone()).mul(&z));
        self.h.add_part(locked, locked, &schur.t.part(0..count, 0..count));
        self.h.add_part(locked + count, locked, &old.part(old.cols..old.rows, own).mul(&z));
    }

    /// The same, but they are locked, and the run ends.
    pub(super) fn lock(&mut self, schur: &Schur, count: usize) {
        self.restart(schur, count);
        self.spares.extend(self.panels.pop_if(|_| self.h.rows > self.h.cols).map(|(next, _)| next));
        self.h = self.h.part(0..self.h.cols, 0..self.h.cols);
        for (mut panel, used) in self.panels.drain(..) {
            panel.keep_columns(used);
            self.locked.push(panel);
        }
    }

    /// The locked columns times `coefficients`.
    pub(super) fn into_vectors(mut self, coefficients: &Dense) -> Block {
        self.spares.clear();
        let (scalars, views) = (self.scalars, Vec::from_iter(self.locked.iter().map(Block::view)));
        let mut vectors = Block::zeros(self.space.local(), coefficients.cols);
        let all = Block::beside(self.space.local(), &views);
        self.locked.clear();
        scalars.add_products(&mut vectors, &[all.view()], &coefficients.to_small(scalars));
        vectors
    }
}
