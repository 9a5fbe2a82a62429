//! Block Lanczos on B⁻¹A as the caller applies it. It takes the fewest products, which suits costly closures.

use crate::dense::Random;
use crate::eigen::convergence::{
    Answer, Certificate, Found, LooseBounds, MethodUsed, Resumable, certify, conclude,
};
use crate::eigen::engine::lanczos::{ERRORS, Finish, IterationCounter, Nearest, Transform};
use crate::eigen::problem::{Pairs, Problem};
use crate::monitor::{Monitor, Phase};
use crate::operator::check_callback;
use crate::request::Settings;
use crate::{Block, Operator, Result, Status};

/// A basis may be as large as for so many more pairs: restarts cost products.
const SPARE_PAIRS: usize = 12;
/// Estimates aim at this share of the tolerance, and at the second if fresh products disagree.
const MARGINS: [f64; 2] = [0.5, 0.005];

/// `sign` · B⁻¹A.
pub(crate) struct Quotient<'s, 'a> {
    pub(crate) problem: &'s Problem<'a>,
    pub(crate) operator: &'s dyn Operator,
    pub(crate) sign: f64,
    pub(crate) width: usize,
    /// Whether the largest magnitudes are wanted, and not the lowest values.
    pub(crate) outer: bool,
    pub(crate) settings: Settings,
}

impl Quotient<'_, '_> {
    fn times(&self, x: &Block, out: &mut Block) -> Result<()> {
        let (pencil, source) = (self.problem.pencil, "the operator B⁻¹A");
        out.set_zeros(x.rows(), x.cols());
        pencil.stats.count(|counts| counts.a_products += x.cols());
        let outcome = pencil.stats.time(Phase::Products, || self.operator.try_apply(x, out));
        pencil.space.agree(outcome.map_err(|error| error.at(source)))?;
        check_callback(&pencil.space, out, x.cols(), source)?;
        if self.sign < 0.0 {
            out.scale(-1.0);
        }
        self.problem.deflation.project(&pencil.space, out);
        Ok(())
    }

    fn find(&mut self, start: Block, monitor: &mut Monitor<'_>) -> Result<Found> {
        let (problem, Settings { tolerance, seed, max_iterations, .. }) = (self.problem, self.settings);
        let (pencil, count, mut start) = (problem.pencil, problem.count, start);
        let (mut random, mut counter) = (Random::new(seed), IterationCounter::new(count, max_iterations));
        let room = (problem.room, problem.room + problem.deflation.len());
        let mut margin = MARGINS[0];
        loop {
            let (width, spare) = (self.width * pencil.copies(), SPARE_PAIRS);
            let transform = &mut Aimed(self, margin * tolerance);
            let nearest = Nearest {
                pencil,
                transform,
                random: &mut random,
                monitor,
                counter: &mut counter,
                tolerance,
                count,
                radius: None,
                width,
                spare,
                room,
            };
            let (pairs, stopped) = nearest.find(start)?;
            let finish = Finish { problem, solve: &mut |_| Ok(()), random: &mut random, tolerance };
            let (pairs, judge) = finish.run(pairs, stopped.is_none(), 0)?;
            let status = counter.close(&pairs.values, &judge, stopped, pencil.stats, monitor);
            if status != Status::Stalled
                || stopped.is_some()
                || margin == MARGINS[1]
                || margin * tolerance <= ERRORS.0
            {
                return Ok(Found { pairs, verdict: judge.verdict(status) });
            }
            (start, margin) = (pairs.vectors, MARGINS[1]);
        }
    }

    pub(crate) fn run(mut self, start: Block, monitor: &mut Monitor<'_>) -> Result<Answer> {
        let (found, pencil, tolerance) =
            (self.find(start, monitor)?, self.problem.pencil, self.settings.tolerance);
        conclude(&mut self, found, tolerance, pencil.stats)
    }
}

/// With the relative error to aim at.
struct Aimed<'q, 's, 'a>(&'q Quotient<'s, 'a>, f64);

impl Transform for Aimed<'_, '_, '_> {
    fn apply(&mut self, [x, _]: [&Block; 2], out: &mut Block) -> Result<()> {
        self.0.times(x, out)
    }

    fn meaning(&self, image: f64) -> (f64, f64) {
        // Next to zero, the rounding of a product is all that is left.
        let rounding =
            f64::EPSILON * self.0.problem.pencil.scales.typical / image.abs().max(f64::MIN_POSITIVE);
        (image, self.1.clamp(0.5 * ERRORS.0, ERRORS.1).max(rounding))
    }

    fn distance(&self, value: f64) -> f64 {
        if self.0.outer { -value.abs() } else { value }
    }

    fn weight(&self, image: f64) -> f64 {
        -self.distance(image)
    }

    fn is_void(&self, _: f64) -> bool {
        false
    }
}

impl Resumable for Quotient<'_, '_> {
    fn certify(&mut self, tolerance: f64, found: &Found) -> Result<Certificate> {
        let pencil = self.problem.pencil;
        // The residual in the norm of B⁻¹ is B⁻¹r in that of B.
        let mut sharper = |LooseBounds { vectors, values, mut residuals, .. }: LooseBounds<'_>| {
            self.times(vectors, &mut residuals)?;
            residuals.add_columns(&values.iter().map(|value| -value).collect::<Vec<_>>(), vectors);
            Ok(pencil
                .space
                .column_dots(&residuals, &pencil.times_b(&residuals)?)
                .iter()
                .map(|square| square.abs().sqrt())
                .collect())
        };
        certify(self.problem, &mut sharper, tolerance, &found.pairs, &found.verdict)
    }

    fn resume(&mut self, pairs: Pairs, factor: f64) -> Result<Found> {
        self.settings.tolerance *= factor;
        self.find(pairs.vectors, &mut Monitor::default())
    }

    fn route(&self) -> MethodUsed {
        MethodUsed { method: "block Lanczos", preconditioner: "none", reason: "B⁻¹A is given".into() }
    }
}
