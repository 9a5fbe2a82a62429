//! One run of Krylov–Schur: it locks the wanted values that the basis lacks, or shows that there are none.

use super::basis::Basis;
use super::hidden::HiddenCopies;
use super::transformation::Transformation;
use crate::dense::{Dense, Random, Schur, ascending, max_abs, sort};
use crate::eigen::lanczos::IterationCounter;
use crate::{Block, Complex64, Result, Status};

/// A Schur form of size m costs what a step does with so many times m³ flops.
const SCHUR_FLOPS: f64 = 150.0;
/// After so many restarts the basis grows by half, since a wide one tells close values apart sooner.
const RESTARTS_TO_GROW: usize = 25;
/// Without a pole, the tolerance of a value near zero refers to this share of its neighbours.
const NEAR_ZERO: f64 = 0.1;

/// A value stands alone if its first-order error is below this share of the distance to the next.
const APART: f64 = 0.01;
/// The steps that are settled at once, at first. They double while that magnifies their rounding by less than this.
const FIRST_STRIDE: usize = 4;
const GOOD_GAIN: f64 = 6.0;

pub(super) struct Search<'s, 'a, 'c, 'm> {
    pub(super) transformation: &'s mut Transformation<'a>,
    pub(super) adjoint: bool,
    /// The lower, the more a value of Op is wanted.
    pub(super) rank: &'s dyn Fn(Complex64) -> f64,
    pub(super) count: usize,
    pub(super) tolerance: f64,
    /// The active columns: at first, and at most.
    pub(super) capacity: [usize; 2],
    /// Whether it may take several steps before it makes their columns orthogonal to the basis.
    pub(super) may_stride: bool,
    pub(super) counter: &'s mut IterationCounter<'c, 'm>,
    pub(super) random: &'s mut Random,
    pub(super) basis: Basis,
    /// The locked values of Op.
    pub(super) images: Vec<Complex64>,
    pub(super) sensitivities: Vec<Sensitivity>,
    /// The columns that Op was applied to.
    pub(super) columns: usize,
}

/// What its own run shows of a value of Op.
#[derive(Clone, Copy)]
pub(super) struct Sensitivity {
    /// Within the basis.
    pub(super) condition: f64,
    /// The size of its cluster, if it is one of those that a defective value has split into. No first-order estimate holds then.
    pub(super) blur: f64,
}

/// The look for values that earlier runs have missed.
pub(super) struct Check {
    pub(super) hidden: HiddenCopies,
    /// It is given up once the search has taken so many columns.
    pub(super) last_column: usize,
}

pub(super) enum Ending {
    /// It has locked wanted values.
    Found,
    /// There are none to add. That is `sure` unless the check was given up.
    Nothing { sure: bool },
    /// It has locked the best so far, which have not converged.
    Stopped(Status),
}

/// Predicts from the last two looks when a run could end, so that a stride does not pass that by far.
#[derive(Default)]
struct Pace {
    /// The columns at the last look, and the logarithm of the gain that was still needed.
    last: Option<(usize, f64)>,
    end: Option<usize>,
}

impl Pace {
    fn record(&mut self, columns: usize, needed: f64) {
        let left = |(before, then): (usize, f64)| (columns - before) as f64 * needed / (then - needed);
        let left = self.last.replace((columns, needed)).map(left).filter(|left| (0.0..1e6).contains(left));
        self.end = left.map(|left| columns + left.ceil() as usize);
    }

    fn steps_from(&self, columns: usize) -> usize {
        self.end.map_or(usize::MAX, |end| end.saturating_sub(columns).max(FIRST_STRIDE))
    }
}

/// What a look at the projection shows.
struct Ritz {
    schur: Schur,
    /// The leading columns that hold all wanted values, and those that have converged.
    wanted: usize,
    converged: usize,
    /// The largest residual of a wanted one, over its target.
    excess: f64,
}

impl Search<'_, '_, '_, '_> {
    pub(super) fn sorted(&self, h: &Dense, keys: &dyn Fn(&[Complex64]) -> Vec<f64>) -> Result<Schur> {
        Schur::new(h, self.transformation.scalars, keys).ok_or_else(|| {
            error!(NotFinite, "the iteration overflowed: scale the matrices, or move the target")
        })
    }

    pub(super) fn ranks(&self, images: &[Complex64]) -> Vec<f64> {
        images.iter().map(|&image| (self.rank)(image)).collect()
    }

    /// The rank of a value that is moved by `error` in the worst direction. Two copies do not displace each other then.
    pub(super) fn at_worst(&self, image: Complex64, error: f64) -> f64 {
        let moves = [Complex64::ONE, Complex64::I, -Complex64::ONE, -Complex64::I];
        moves.into_iter().map(|step| (self.rank)(image + error * step)).fold(f64::NEG_INFINITY, f64::max)
    }

    /// The residual at which each of these sorted values has converged.
    pub(super) fn targets(&self, images: &[Complex64], largest: f64) -> Vec<f64> {
        let neighbours = images
            .iter()
            .take(self.count + 2)
            .chain(&self.images)
            .map(|image| image.norm())
            .fold(0.0, f64::max);
        let least = if self.transformation.pole.is_none() { NEAR_ZERO * neighbours } else { 0.0 };
        images
            .iter()
            .map(|image| (self.tolerance * image.norm().max(least)).max(f64::EPSILON * largest))
            .collect()
    }

    fn look(&self) -> Result<Ritz> {
        let [projection, coupling] = self.basis.projection();
        let schur = self.sorted(&projection, &|images| self.ranks(images))?;
        let (residuals, targets) =
            (coupling.mul(&schur.z).column_norms(), self.targets(&schur.values, self.basis.h.largest()));
        let mut all = self.ranks(&self.images);
        all.extend(
            schur
                .values
                .iter()
                .zip(&targets)
                .map(|(&image, &target)| {
                    self.at_worst(image, if all.len() < self.count { 0.0 } else { 10.0 * target })
                })
                .collect::<Vec<_>>(),
        );
        let last = ascending(&all).into_iter().take(self.count).max().unwrap_or(0);
        let wanted = schur.whole((last + 1).saturating_sub(self.images.len()));
        let converged = (0..residuals.len()).take_while(|&j| residuals[j] <= targets[j]).count();
        let excess = max_abs(&Vec::from_iter((0..wanted).map(|j| residuals[j] / targets[j])));
        Ok(Ritz { converged: converged - (schur.whole(converged) - converged), schur, wanted, excess })
    }

    fn lock(&mut self, schur: &Schur, count: usize) {
        let x = schur.vectors(schur.t.rows, 10.0 * self.tolerance);
        let residuals = self.basis.projection()[1].mul(&schur.z).mul(&x).column_norms();
        let conditions =
            x.solve(Dense::identity(schur.t.rows), f64::EPSILON.powi(2)).adjoint().column_norms();
        for (j, own) in schur.values.iter().enumerate().take(count) {
            let others = schur.values.iter().enumerate().filter(|&(at, _)| at != j);
            let gap = others.map(|(_, other)| (other - own).norm()).fold(f64::INFINITY, f64::min);
            let error = conditions[j] * (residuals[j] + f64::EPSILON * self.basis.h.largest());
            let blur = if error < APART * gap { 0.0 } else { (error / APART.sqrt()).min(3.0 * gap) };
            self.sensitivities.push(Sensitivity { condition: conditions[j], blur });
        }
        self.basis.lock(schur, count);
        self.images.extend(&schur.values[..count]);
    }

    /// The rank of the last wanted value that is locked.
    pub(super) fn threshold(&self) -> f64 {
        let mut ranks = self.ranks(&self.images);
        sort(&mut ranks);
        ranks.get(self.count - 1).copied().unwrap_or(f64::INFINITY)
    }

    /// Without a `check`, a run that shows nothing new when its basis is first full ends there.
    pub(super) fn run(&mut self, start: Block, mut check: Option<Check>) -> Result<Ending> {
        let (width, [mut capacity, most]) = (start.cols(), self.capacity);
        let (rows, product) = (self.transformation.space.global() as f64, self.transformation.flops());
        let (mut unchecked, mut restarts, mut stride) = (0.0, 0, FIRST_STRIDE);
        let mut pace = Pace::default();
        self.basis.begin(start, self.random);
        let may_stride = self.may_stride && self.basis.has_single_columns();
        while self.basis.next().is_some() {
            self.basis.realize();
            let (first, steps) = (
                self.basis.h.cols,
                if may_stride {
                    stride.min(capacity - self.basis.active()).min(pace.steps_from(self.columns))
                } else {
                    1
                },
            );
            for _ in 0..steps {
                let mut image = self.basis.spare();
                self.basis
                    .next()
                    .map_or(Ok(()), |next| self.transformation.apply(next, &mut image, self.adjoint))?;
                self.basis.step(image, steps > 1, self.random);
            }
            let gain = if steps > 1 { self.basis.settle() } else { 1.0 };
            stride = match gain {
                ..GOOD_GAIN => (2 * stride).min(capacity),
                _ if gain < GOOD_GAIN.powi(2) => stride,
                _ => (steps / 2).max(1),
            };
            let h = &self.basis.h;
            check.iter_mut().for_each(|check| {
                (first..h.cols.min(h.rows - 1)).for_each(|j| check.hidden.step(h[(j + 1, j)].norm()))
            });
            self.columns += steps * width;
            let (size, is_used_up) = (self.basis.active(), self.basis.next().is_none());
            // A run that is stopped still has to give some values.
            let is_enough = self.basis.h.cols >= self.count;
            let (stopped, is_full) = (
                self.counter.after(steps * width).filter(|_| is_enough && !is_used_up),
                size + width > capacity,
            );
            unchecked += (steps * width) as f64 * (product + 4.0 * rows * size as f64);
            // A basis with room for the whole space is filled, so that it misses nothing.
            let is_due = is_enough
                && (capacity as f64) < rows / self.transformation.scalars.copies() as f64
                && size > 2 * width
                && unchecked >= SCHUR_FLOPS * (size as f64).powi(3);
            if !(is_due || is_full || is_used_up || stopped.is_some()) {
                continue;
            }
            let Ritz { schur, wanted, converged, excess } = self.look()?;
            self.counter.latest.size = (self.images.len() + converged).min(self.count);
            if wanted > 0 {
                self.counter.latest.residual = (excess * self.tolerance).min(1.0);
            }
            let hiding =
                check.as_ref().filter(|_| wanted == 0).map(|check| check.hidden.shortfall(&schur.values));
            pace.record(self.columns, hiding.unwrap_or(excess.ln()));
            let ending = match &check {
                _ if wanted > 0 && converged >= wanted => Some(Ending::Found),
                Some(_) if wanted == 0 && (is_used_up || hiding == Some(0.0)) => {
                    Some(Ending::Nothing { sure: true })
                }
                Some(check) if wanted == 0 && self.columns >= check.last_column => {
                    Some(Ending::Nothing { sure: false })
                }
                None if wanted == 0 && (is_full || is_used_up) => Some(Ending::Nothing { sure: false }),
                _ => stopped.map(Ending::Stopped),
            };
            if let Some(ending) = ending {
                // Those that have converged beside the wanted ones would slow the next run.
                let count = schur.whole(converged.min(wanted + self.count)).max(wanted);
                self.lock(&schur, count);

                return Ok(ending);
            } else if is_full {
                let kept = (wanted + (size - wanted) / 2)
                    .next_multiple_of(width)
                    .min(size.saturating_sub(2 * width));
                let kept = schur.whole(kept.max(wanted).min(size - width - 1));
                self.basis.restart(&schur, kept);
                check.iter_mut().for_each(|check| check.hidden.restart(&schur.values, &schur.values[..kept]));
                restarts += 1;
                if restarts % RESTARTS_TO_GROW == 0 {
                    capacity = most.min(capacity + capacity / 2);
                }
            }
            unchecked = 0.0;
        }
        Ok(Ending::Nothing { sure: true })
    }
}
