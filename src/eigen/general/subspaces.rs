//! The right and the left invariant subspaces of the wanted values, each from as many runs as it takes.

use super::basis::Basis;
use super::hidden::HiddenCopies;
use super::search::{Check, Ending, Search, Sensitivity};
use super::transformation::{Inverse, Transformation};
use crate::dense::{Dense, Random, Scalars, Schur, ascending};
use crate::eigen::lanczos::IterationCounter;
use crate::{Block, Complex64, Result, Status};

/// The share of noise in a warm start, which shows the modes that it lacks.
const WARM_NOISE: f64 = 1e-3;
/// Values that differ by less than this share may be copies.
const ALIKE: f64 = 1e-5;
/// A check takes at most so many times the columns of the runs before it, or this many.
const CHECK_EFFORT: [usize; 2] = [2, 300];
/// On each side of the real axis a check looks at so many even heights, and at as many that fall by this ratio.
const HEIGHTS: i32 = 48;
const HEIGHT_RATIO: f64 = 0.8;
/// In the search for left vectors, the distance from the right ones' values counts so much. That only breaks ties.
const TIE_BREAK: f64 = 0.01;

/// Strides cost digits, and pay only with so many rows for each column of the basis.
const FINEST_WITH_STRIDES: f64 = 1e-11;
const ROWS_FOR_STRIDES: usize = 50;

/// What both searches are told.
pub(super) struct Brief<'s, 'c, 'm> {
    /// The lower, the more a λ is wanted.
    pub(super) rank: &'s dyn Fn(Complex64) -> f64,
    pub(super) count: usize,
    /// For the rightmost or the leftmost values: how far from the real axis a check has to look, if that is known.
    pub(super) height: Option<Option<f64>>,
    pub(super) width: usize,
    pub(super) capacity: [usize; 2],
    pub(super) counter: &'s mut IterationCounter<'c, 'm>,
    pub(super) random: &'s mut Random,
}

/// Op V = V T.
pub(super) struct Subspace {
    pub(super) vectors: Block,
    /// The values of Op, and the coefficients of their eigenvectors.
    pub(super) images: Vec<Complex64>,
    pub(super) coefficients: Dense,
    pub(super) sensitivities: Vec<Sensitivity>,
    pub(super) stopped: Option<Status>,
    /// False if the check for missed values was given up.
    pub(super) is_checked: bool,
}

/// For each of the `targets`, the place of the nearest of the `images` that no earlier one has taken.
fn matched(targets: &[Complex64], images: &[Complex64]) -> Vec<usize> {
    let mut places = Vec::new();
    for target in targets {
        let free = (0..images.len()).filter(|at| !places.contains(at));
        places.extend(
            free.min_by(|&i, &j| (images[i] - target).norm().total_cmp(&(images[j] - target).norm())),
        );
    }
    places
}

/// The most copies that one of the `images` may have among them.
fn most_copies(images: &[Complex64]) -> usize {
    let copies =
        |own: &Complex64| images.iter().filter(|&other| (own - other).norm() <= ALIKE * own.norm()).count();
    images.iter().map(copies).max().unwrap_or(0)
}

impl Search<'_, '_, '_, '_> {
    /// Noise, with most of its weight on the `known` vectors if there are any.
    fn start(&mut self, width: usize, known: &Block) -> Result<Block> {
        let space = self.transformation.space.clone();
        let mut block = self.random.block(&space, width);
        if known.cols() > 0 {
            let mut mixed = known.times(&self.random.small(known.cols(), width));
            mixed.add_scaled(WARM_NOISE * space.norm(&mixed).max(1e-100) / space.norm(&block), &block);
            block = mixed;
        }
        // Two steps remove what belongs to infinite values, even where multipliers make those defective.
        let may_be_singular =
            self.transformation.pole.is_some() && !self.transformation.problem.mass().is_identity();
        for _ in (0..2).filter(|_| may_be_singular && self.images.is_empty()) {
            let raw = std::mem::take(&mut block);
            self.transformation.apply(&raw, &mut block, self.adjoint)?;
            block.scale(space.norm(&block).max(f64::MIN_POSITIVE).recip());
        }
        Ok(block)
    }

    /// The points at which a missed value would matter most: those that may have further copies, and a line that passes
    /// the best one.
    fn suspects(&self, height: Option<Option<f64>>) -> Vec<Complex64> {
        let (targets, last) = (self.targets(&self.images, 0.0), self.threshold());
        let matters = self
            .images
            .iter()
            .zip(targets)
            .filter(|&(&image, target)| self.at_worst(image, 10.0 * target) < last);
        let mut points = Vec::from_iter(matters.map(|(&image, _)| image));
        if let Some(height) = height {
            let best = self.transformation.value(self.images[ascending(&self.ranks(&self.images))[0]]);
            let top = height.unwrap_or(self.transformation.problem.unit());
            let steps =
                (0..HEIGHTS).flat_map(|step| [HEIGHT_RATIO.powi(step), f64::from(step) / f64::from(HEIGHTS)]);
            let known = self.images.iter().map(|&image| self.transformation.value(image).im);
            let heights = steps.flat_map(|share| [top * share, -top * share]).chain(known);
            points.extend(heights.map(|height| self.transformation.image(Complex64::new(best.re, height))));
        }
        points
    }

    /// Ends the search with the Schur form of the locked part, whose first columns hold the values at these `places`.
    fn into_subspace(
        self,
        places: &dyn Fn(&[Complex64]) -> Vec<usize>,
    ) -> Result<(Block, Schur, Vec<Sensitivity>)> {
        let keys = |images: &[Complex64]| {
            let places = places(images);
            Vec::from_iter(
                (0..images.len())
                    .map(|at| places.iter().position(|&place| place == at).unwrap_or(images.len()) as f64),
            )
        };
        let mut schur = self.sorted(&self.basis.h, &keys)?;
        let count = schur.whole(places(&schur.values).into_iter().max().map_or(0, |last| last + 1));
        schur.values.truncate(count);
        let sensitivities =
            matched(&schur.values, &self.images).into_iter().map(|at| self.sensitivities[at]).collect();
        Ok((self.basis.into_vectors(&schur.z.part(0..schur.z.rows, 0..count)), schur, sensitivities))
    }
}

impl<'c, 'm> Brief<'_, 'c, 'm> {
    fn search<'s, 'a>(
        &'s mut self,
        transformation: &'s mut Transformation<'a>,
        rank: &'s dyn Fn(Complex64) -> f64,
        tolerance: f64,
    ) -> Search<'s, 'a, 'c, 'm> {
        let (images, sensitivities, columns) = Default::default();
        let (basis, count, capacity) =
            (Basis::new(&transformation.space, transformation.scalars), self.count, self.capacity);
        let may_stride = transformation.is_cheap()
            && tolerance >= FINEST_WITH_STRIDES
            && transformation.space.global() > ROWS_FOR_STRIDES * capacity[1];
        let (counter, random) = (&mut *self.counter, &mut *self.random);
        Search {
            transformation,
            adjoint: false,
            rank,
            count,
            tolerance,
            capacity,
            may_stride,
            counter,
            random,
            basis,
            images,
            sensitivities,
            columns,
        }
    }

    /// `start` may have no columns.
    pub(super) fn right(
        &mut self,
        transformation: &mut Transformation<'_>,
        start: &Block,
        tolerance: f64,
    ) -> Result<Subspace> {
        let (&Self { rank, count, height, width, .. }, pole) = (&*self, transformation.pole);
        let rank = |image: Complex64| rank(pole.map_or(image, |pole| pole + image.finv()));
        let mut search = self.search(transformation, &rank, tolerance);
        let first = search.start(width, start)?;
        let mut ending = search.run(first, None)?;
        // A block holds as many fresh starts as it has columns.
        let mut is_complete = most_copies(&search.images) < width;
        while matches!(ending, Ending::Found) && !is_complete {
            let (points, rows) = (search.suspects(height), search.transformation.space.global());
            is_complete = points.is_empty();
            if !is_complete {
                let last_column = search.columns + (CHECK_EFFORT[0] * search.columns).max(CHECK_EFFORT[1]);
                let check = Check { hidden: HiddenCopies::new(points.into_iter(), rows), last_column };
                let fresh = search.start(1, &Block::default())?;
                ending = search.run(fresh, Some(check))?;
            }
        }
        let best = |images: &[Complex64]| {
            ascending(&Vec::from_iter(images.iter().map(|&image| rank(image))))[..count].to_vec()
        };
        let (vectors, schur, sensitivities) = search.into_subspace(&best)?;
        Ok(Subspace {
            coefficients: schur.vectors(vectors.cols(), 10.0 * tolerance),
            vectors,
            images: schur.values,
            sensitivities,
            stopped: if let Ending::Stopped(status) = ending { Some(status) } else { None },
            is_checked: !matches!(ending, Ending::Nothing { sure: false }),
        })
    }

    /// Columns that span the left vectors of the `right` subspace's values, and why their search was stopped, if it was.
    pub(super) fn left(
        &mut self,
        transformation: &mut Transformation<'_>,
        right: &Subspace,
        tolerance: f64,
    ) -> Result<(Block, Option<Status>)> {
        if transformation.problem.is_symmetric() {
            let vectors = if transformation.scalars == Scalars::Complex {
                right.vectors.conjugate()
            } else {
                right.vectors.clone()
            };
            return Ok((vectors, None));
        }
        let (&Self { rank, width, .. }, pole) = (&*self, transformation.pole);
        let targets = Vec::from_iter(right.images.iter().map(Complex64::conj));
        let values = Vec::from_iter(right.images.iter().map(|&image| transformation.value(image)));
        let rank = |image: Complex64| {
            let value = pole.map_or(image.conj(), |pole| pole + image.conj().finv());
            rank(value)
                + TIE_BREAK * values.iter().map(|known| (known - value).norm()).fold(f64::INFINITY, f64::min)
        };
        let mut search =
            Search { adjoint: true, count: targets.len(), ..self.search(transformation, &rank, tolerance) };
        // Each right vector has a large share of its left one. Each run finds further copies.
        let mut stopped = None;
        for _ in (0..most_copies(&targets)).step_by(width) {
            let start = search.start(width, &right.vectors)?;
            match search.run(start, None)? {
                Ending::Found => continue,
                Ending::Nothing { .. } => {}
                Ending::Stopped(status) => stopped = Some(status),
            }
            break;
        }
        let mut vectors = search.into_subspace(&|images| matched(&targets, images))?.0;
        vectors.keep_columns(targets.len().min(vectors.cols()));
        transformation.purify(&mut vectors, true)?;
        Ok((vectors, stopped))
    }
}

/// The columns in a block, and the active ones at first and at most, in `budget` bytes.
pub(super) fn dimensions(
    transformation: &Transformation<'_>,
    count: usize,
    is_edge: bool,
    budget: f64,
) -> Result<(usize, [usize; 2])> {
    /// A solve reads the whole factor, and takes hardly longer for so many columns than for one.
    const BLOCK: usize = 4;
    /// The columns that a search holds beside its basis, for each value.
    const RESULTS: usize = 6;
    let (space, capacity) = (&transformation.space, |width: usize| 2 * count + 20 + 4 * (width - 1));
    let has_room = space.global() / transformation.scalars.copies() > 8 * capacity(BLOCK);
    let width =
        if matches!(transformation.inverse, Inverse::Factor(_)) && !is_edge && has_room { BLOCK } else { 1 };

    let (column, held) = (8.0 * space.largest([space.local() as f64]), RESULTS * count + 2 * width);
    let small = 128.0 * (capacity(width) as f64).powi(2);
    space.agree(crate::memory::require_within(
        column * (capacity(width) + held) as f64 + small,
        budget,
        format_args!("a search for {count} values"),
    ))?;
    let room = space.smallest([(budget - small) / column]) as usize - held;
    Ok((width, [capacity(width), room.min(3 * capacity(width))]))
}
