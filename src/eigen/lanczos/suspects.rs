//! Whether a run from a single vector has missed a copy of a value.
//!
//! Such a run sees one copy of each. So plain Lanczos starts again from fresh noise, and stays orthogonal to what was
//! found. Its latest vector is p(Op) times its start, for a polynomial p whose roots are the Ritz values. That vector has
//! unit length, so a further copy of the image τ made up at most 1 / |p(τ)| of the start. This needs no basis.
//!
//! The first run's next Ritz vectors are left out too, which moves the rest of the spectrum away from τ. If they have
//! the images θ and the residuals s, that moves a copy of τ inwards by at most Σ s² / |τ − θ|.

use super::counter::IterationCounter;
use super::drift::Drift;
use super::estimates::Estimates;
use super::transform::Transform;
use crate::dense::{Random, View, sort};
use crate::eigen::problem::noise;
use crate::operator::Pencil;
use crate::{Block, Result, Status};
use std::ops::Range;

/// The chance that noise holds so little of a copy that it stays hidden.
const RISK: f64 = 1e-5;
/// A Ritz vector is left out if its residual is below this share of its distance from τ. At most so many are.
const NEAR_ENOUGH: f64 = 0.1;
const MOST_LEFT_OUT: usize = 24;
/// A copy may differ a little from τ, and its Ritz value must be able to pass the point. So that lies further in, by this
/// share of the gap to the next image and this multiple of τ's error.
const CLEARANCE: [f64; 2] = [0.05, 10.0];
/// A check takes at most so many times the steps of its run.
const EFFORT: usize = 2;

/// What ln |p(τ)| must reach, for noise with so many rows.
pub(crate) fn needed_growth(rows: usize) -> f64 {
    ((rows as f64).sqrt() / RISK).ln()
}

/// The innermost image that a further copy could have at one end of Op's spectrum.
struct Point {
    image: f64,
    outwards: f64,
    /// The last pivot of the factor of ±(τ − T), which is positive while all Ritz values lie inside, and ln |p(τ)|.
    pivot: f64,
    growth: f64,
}

pub(super) struct Suspects {
    /// The distance of the last wanted value. Only those before it matter.
    pub(super) last: f64,
    points: Vec<Point>,
    /// The places of the Ritz vectors that are left out.
    pub(super) left_out: Range<usize>,
    steps: usize,
}

pub(super) enum Finding {
    NoCopy,
    /// A further run has to tell.
    Open,
    Stopped(Status),
}

impl Suspects {
    /// After a run of so many `steps`, whose first `done` pairs are locked. `distances` are those of all locked values.
    /// `None` if there is nothing to check, or this way cannot.
    pub(super) fn new(
        ritz: &Estimates,
        transform: &dyn Transform,
        (done, steps): (usize, usize),
        (mut distances, count): (Vec<f64>, usize),
        may_leave_out: bool,
    ) -> Option<Self> {
        sort(&mut distances);
        let (last, next) = (*distances.get(count - 1)?, *ritz.images.get(done)?);
        let matters = (0..done).filter(|&j| transform.distance(ritz.values[j]) < last);
        let mut points = Vec::from_iter([1.0, -1.0].into_iter().filter_map(|outwards: f64| {
            let beyond =
                matters.clone().map(|j| ritz.images[j]).filter(|image| outwards * (image - next) >= 0.0);
            let image = beyond.min_by(|a, b| (outwards * a).total_cmp(&(outwards * b)))?;
            Some(Point { image, outwards, pivot: 1.0, growth: 0.0 })
        }));
        let gap = |point: &Point, j: usize| point.outwards * (point.image - ritz.images[j]);
        let residual = |j: usize| ritz.errors[j] * ritz.images[j].abs();
        let is_near = |&j: &usize| points.iter().all(|point| residual(j) < NEAR_ENOUGH * gap(point, j));
        let most = if may_leave_out { MOST_LEFT_OUT } else { 0 };
        let left_out = done..done + (done..ritz.images.len()).take(most).take_while(is_near).count();
        for point in &mut points {
            let moved: f64 = left_out.clone().map(|j| residual(j) * (residual(j) / gap(point, j))).sum();
            let error = transform.target(point.image) * point.image.abs();
            point.image -= point.outwards * (moved + CLEARANCE[0] * gap(point, done) + CLEARANCE[1] * error);
        }
        (!points.is_empty()).then_some(Self { last, points, left_out, steps })
    }

    /// `known` are the locked vectors and those that are left out.
    pub(super) fn check(
        mut self,
        pencil: &Pencil<'_>,
        transform: &mut dyn Transform,
        known: &[View<'_>],
        random: &mut Random,
        counter: &mut IterationCounter<'_, '_>,
    ) -> Result<Finding> {
        let (space, mut drift) = (&pencil.space, Drift::default());
        // Gives the length of what is left, and writes B times it.
        let normalize = |w: &mut Block, image: &mut Block| {
            w.add_products(known, &pencil.mass_gram(known, w)?.scaled(-1.0));
            pencil.apply_b(w, image)?;
            let length = space.column_dots(w, image)[0].abs().sqrt();
            [w, image].into_iter().for_each(|block| block.scale(length.max(f64::MIN_POSITIVE).recip()));
            Ok::<_, crate::Error>(length)
        };
        let (mut current, mut image, mut next) =
            (noise(pencil, random, 1), Block::default(), Block::default());
        let (mut previous, mut coupling) = (Block::zeros(current.rows(), 1), 0.0);
        normalize(&mut current, &mut image)?;
        for step in 0..EFFORT * self.steps {
            // As at the start of a run, a step with Op alone. It gives p a root at zero.
            let is_bare = step == 0 && transform.always_improves();
            transform.apply(&current, &image, &mut next)?;
            next.add_scaled(-coupling, &previous);
            let diagonal = if is_bare { 0.0 } else { space.column_dots(&image, &next)[0] };
            next.add_scaled(-diagonal, &current);
            let length = normalize(&mut next, &mut image)?;
            for point in &mut self.points {
                point.pivot = point.outwards * (point.image - diagonal) - coupling * (coupling / point.pivot);
                point.growth += (point.pivot / length).ln();
            }
            if transform.has_null_space() {
                drift.follow(pencil, &mut next);
            }
            let stopped = counter.after(1);
            if !self.points.iter().all(|point| point.pivot > 0.0)
                || transform.has_failed()
                || drift.is_fatal()
            {
                return Ok(stopped.map_or(Finding::Open, Finding::Stopped));
            } else if self.points.iter().all(|point| point.growth >= needed_growth(space.global())) {
                return Ok(Finding::NoCopy);
            } else if let Some(status) = stopped {
                return Ok(Finding::Stopped(status));
            }
            (previous, current, next, coupling) =
                (current, next, previous, if is_bare { 0.0 } else { length });
        }
        Ok(Finding::Open)
    }
}
