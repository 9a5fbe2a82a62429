//! The outer iteration: X ← X − Z, and Rayleigh–Ritz in the new X alone.

use super::degree::{Interval, PANEL, block_width};
use super::factors::Column;
use super::forecast::Forecast;
use super::recurrence::Recurrence;
use super::spectrum::estimate_spectrum;
use crate::dense::{Random, Scalars, Small, max_abs};
use crate::descent::{Assessment, Schedule, stop_reason};

use crate::eigen::convergence::{Found, Judge, Start, State, lacks_witness};
use crate::eigen::engine::context::{Context, Size};
use crate::eigen::problem::{Pairs, Problem, noise};
use crate::eigen::residuals::Residuals;
use crate::eigen::start::FAIR_EXPOSURE;
use crate::operator::Pencil;
use crate::request::DEFAULT_ITERATIONS;
use crate::{Block, Result, Status};

/// Outer steps in which the residual must halve, or the run has stalled.
const STALL: usize = 16;
/// The first steps only find the cut, and their forecasts mean little.
const SETTLING_STEPS: usize = 3;
/// The run gives way once it expects to need this many times the rival's time.
const GIVE_WAY: f64 = 1.5;
/// A Gram matrix with an eigenvalue below this share leaves Ritz vectors that need a second pass.
const WELL_CONDITIONED: f64 = 1e-5;
/// One below this leaves too much rounding in residuals that follow from the projection's own product.
const DERIVABLE: f64 = 1e-10;
const DEPENDENT: f64 = 1e-14;
/// A last Ritz value that rises by this share of the range shows eigenvalues above the interval,
const RISE: f64 = 1e-3;
/// which then grows by this share.
const WIDENING: f64 = 0.15;

pub(crate) fn size(count: usize) -> Size {
    let width = block_width(count, usize::MAX);
    Size { width, vectors: (2 * width + 4 * width.min(PANEL)) as f64, solves: 0.0 }
}

/// The Ritz pairs of a step.
struct Rotated {
    pairs: Pairs,
    /// Whether they are so to rounding.
    orthonormal: bool,
    /// Those that followed from the projection's own product, which cannot end a run.
    residuals: Option<Residuals>,
}

/// Turns `x` into the Ritz vectors of its complex span, less any dependent columns. Returns their values, and the least
/// share of its square that a column kept against the others.
fn rotate_complex(pencil: &Pencil<'_>, x: &mut Block) -> Result<(Vec<f64>, f64)> {
    let (h, g) = pencil.project_in(Scalars::Complex, &[], x, None)?;
    let (h, g) = (h.symmetric_part(), g.symmetric_part());
    // Only a triangular basis keeps each column with its multiple by i.
    let basis = g.gram_schmidt(DEPENDENT);
    let kept = (0..x.cols()).filter(|j| basis[(2 * j, 2 * j)] * basis[(2 * j + 1, 2 * j + 1)] > 0.0);
    let basis = basis.select(kept.map(|j| 2 * j)).spread();
    let mut growth = basis.clone();
    growth.scale_rows(&Vec::from_iter(g.diagonal().into_iter().map(f64::sqrt)));
    let (values, rotation) = h.congruence(&basis).hermitian_eigh()?;
    let rotation = basis.mul(&rotation).beside(&Small::zeros(g.rows(), x.cols() - values.len()));
    Block::transform_panels(std::slice::from_mut(x), &rotation);
    x.keep_columns(values.len());
    Ok((values, max_abs(&growth.column_norms()).powi(-2)))
}

/// The Ritz pairs in the span of `x`, which is filled up with noise to `width` columns. They are
/// orthonormal if that is asked for `exactly`. Their residuals may be derived into `residual`.
fn ritz_pairs(
    problem: &Problem<'_>,
    random: &mut Random,
    (mut x, width): (Block, usize),
    exactly: bool,
    mut residual: Option<&mut Block>,
) -> Result<Rotated> {
    const PASSES: usize = 4;
    let (mut values, mut exact, mut residuals) = (Vec::new(), false, None);
    for _ in 0..PASSES {
        if x.cols() < width {
            let fresh = noise(problem.pencil, random, width - x.cols());
            x = if x.cols() == 0 { fresh } else { Block::beside(x.rows(), &[x.view(), fresh.view()]) };
        }
        let weakest;
        if problem.pencil.complex {
            (values, weakest) = rotate_complex(problem.pencil, &mut x)?;
        } else {
            let (h, g) = problem.pencil.project_in(Scalars::Real, &[], &x, residual.as_deref_mut())?;
            let basis = g.whiten(DEPENDENT)?;
            let rotation;
            (values, rotation) = h.symmetric_part().congruence(&basis.transform).eigh()?;
            let rotation = basis.transform.mul(&rotation);
            match residual.take().filter(|_| basis.lowest > DERIVABLE) {
                Some(image) => {
                    residuals =
                        Some(Residuals::of_rotated(problem.pencil, [&mut x, image], &rotation, &values))
                }
                None => x.transform(&rotation),
            }
            weakest = basis.weakest_kept;
        }
        exact = weakest > WELL_CONDITIONED;
        if x.cols() == width && (exact || !exactly) {
            break;
        }
    }
    ensure!(x.cols() == width, NotFinite, "the block has lost its independent columns to rounding");
    Ok(Rotated { pairs: Pairs { values, vectors: x }, orthonormal: exact || exactly, residuals })
}

struct Iteration<'a> {
    pairs: Pairs,
    judge: Judge,
    recurrence: Recurrence<'a>,
    forecast: Forecast,
    residual: Block,
    passes: usize,
}

impl Iteration<'_> {
    /// For each column the steps that it still needs: none if it is finished, and all for a guard.
    fn needs(&self, interval: Interval, wanted: usize, tolerance: f64) -> Vec<f64> {
        let Self { pairs, judge, .. } = self;
        let own = |j: usize| match judge.states[j] {
            State::Open if j < wanted => {
                interval.steps_for(pairs.values[j], (judge.residuals[j] / tolerance).min(1e16))
            }
            _ => 0.0,
        };
        let mut needs: Vec<f64> = (0..pairs.len()).map(own).collect();
        let most = needs.iter().copied().fold(0.0, f64::max);
        // With no open pair, the judge is waiting for a guard.
        let most = if most > 0.0 {
            most
        } else {
            interval
                .steps_for(pairs.values[wanted.min(pairs.len() - 1)], 0.0)
                .min(2.0 * self.passes.max(8) as f64)
        };
        needs[wanted..].fill(most);
        needs
    }

    /// X ← X − Z. Each panel of columns takes the steps that its slowest one needs.
    fn advance(
        &mut self,
        interval: Interval,
        needs: &[f64],
        residuals: &Residuals,
        omega: f64,
    ) -> Result<usize> {
        let Pairs { values, vectors } = &mut self.pairs;
        let absolute: Vec<f64> = (0..values.len()).map(|j| residuals.absolute(j)).collect();
        let slowest = (0..values.len()).find(|&j| needs[j] == needs[values.len() - 1]).unwrap_or(0);
        let finest =
            (0..values.len()).filter(|&j| needs[j] > 0.0).map(|j| absolute[j]).fold(f64::INFINITY, f64::min);
        let most = interval
            .most_steps(values, &absolute, self.forecast.lower, finest)
            .min(interval.useful_steps(values[slowest]));
        // At ω = 0 the metric is A itself, shifted if it is indefinite.
        let base = self.forecast.lower.min(values[0]).min(0.0);
        let column =
            |j: usize| Column { index: j, shift: base + omega * (values[j] - base), size: absolute[j] };
        let active: Vec<Column> =
            (0..values.len()).filter(|&j| needs[j] > 0.0 && absolute[j] > 0.0).map(column).collect();
        let mut longest = 0;
        for panel in active.rchunks(PANEL) {
            let degree =
                panel.iter().map(|column| needs[column.index]).fold(1.0, f64::max).min(most).ceil() as usize;
            self.recurrence.subtract(interval, degree.max(1), panel, &self.residual, vectors)?;
            longest = longest.max(degree);
        }
        Ok(longest)
    }
}

pub(crate) fn solve(context: &mut Context<'_>, start: Pairs) -> Result<Found> {
    let Context { problem, settings, monitor, random, forecast, .. } = context;
    let (pencil, wanted, stats) =
        (problem.pencil, problem.count.div_ceil(problem.pencil.copies()), problem.stats);
    let (mut forecast, width) = (
        forecast.take().map_or_else(|| estimate_spectrum(pencil, stats, problem.count, settings.seed), Ok)?,
        block_width(wanted, pencil.space.global()).min(problem.room / pencil.copies()),
    );
    let (warm, mut residual) = (start.len() > 0, Block::default());
    let (mut recurrence, mut x, mut passes) =
        (Recurrence::new(pencil, stats, forecast.single.take()), start.vectors, 0);
    if let Some(cut) = forecast.cut.filter(|&cut| !warm && settings.omega.is_none() && cut < forecast.upper) {
        x = noise(pencil, random, width);
        passes = recurrence.filter(Interval { cut, upper: forecast.upper }, forecast.lower, &mut x);
    }
    let Rotated { pairs, mut orthonormal, residuals: mut derived } =
        ritz_pairs(problem, random, (x, width), false, Some(&mut residual))?;
    let mut run = Iteration {
        judge: Judge::new(settings.tolerance, wanted, 0.0, Some(Start { exposure: FAIR_EXPOSURE, warm })),
        pairs,
        recurrence,
        forecast,
        residual,
        passes,
    };
    let (limit, all) = (settings.max_iterations.unwrap_or(DEFAULT_ITERATIONS), Vec::from_iter(0..width));
    let (mut schedule, mut movement) = (settings.omega.map(Schedule::new), vec![0.0; width]);
    let (mut best, mut best_at) = (f64::INFINITY, 0);

    loop {
        let steps = stats.counts().iterations;
        let Iteration { pairs, judge, residual, forecast, passes, .. } = &mut run;
        let fresh = derived.is_none();
        let measure = || Residuals::of_ritz(problem, pairs, &all, residual);
        let residuals = derived.take().map_or_else(measure, Ok)?;
        judge.examine(pencil, pairs, &residuals, &movement)?;
        forecast.upper =
            forecast.upper.max(pairs.values[width - 1] + RISE * (forecast.upper - forecast.lower));
        let interval = Interval::above(&pairs.values, wanted, forecast.upper, *passes);
        let (needs, omega) =
            (run.needs(interval, wanted, settings.tolerance), schedule.as_ref().map_or(1.0, Schedule::omega));
        let level = (0..width.min(wanted + 1))
            .filter(|&j| needs[j] > 0.0 && (j < wanted || run.judge.done() == wanted))
            .map(|j| residuals.absolute(j))
            .fold(0.0, f64::max);
        if level < 0.5 * best {
            (best, best_at) = (level, steps);
        }
        // The passes so far are spent either way. They count only as a sign of how much the forecasts fall short.
        let allowance = run.forecast.allowance;
        let left = needs[width - 1] * (run.passes as f64 / allowance).max(1.0);
        let outrun = steps >= SETTLING_STEPS && left > GIVE_WAY * allowance;
        let verdict = run.judge.status().or((outrun || steps > best_at + STALL).then_some(Status::Stalled));
        let cost = 0.5 * pencil.copies() as f64 * run.pairs.values[..wanted].iter().sum::<f64>();
        let assessment = Assessment {
            cost,
            residual: run.judge.worst(),
            size: pencil.copies() * run.judge.done(),
            verdict,
        };
        if let Some(status) = stop_reason(assessment, omega, limit, stats, monitor) {
            if orthonormal && fresh {
                drop((run.recurrence, run.residual));
                let pairs = run.pairs.part(0..wanted);
                if status.is_success()
                    && lacks_witness(&start.values, &run.pairs.values, wanted, problem.floor())
                {
                    context.forecast = Some(run.forecast);
                    drop(run.pairs);
                    return solve(context, pairs);
                }
                return Ok(Found { pairs, verdict: run.judge.verdict(status) });
            }
            if !orthonormal {
                (run.pairs, orthonormal) =
                    (ritz_pairs(problem, random, (run.pairs.vectors, width), true, None)?.pairs, true);
            }
            continue;
        }
        let degree = run.advance(interval, &needs, &residuals, omega)?;
        let Pairs { values: before, vectors } = run.pairs;
        let residual = (needs[width - 1] > degree as f64).then_some(&mut run.residual);
        Rotated { pairs: run.pairs, orthonormal, residuals: derived } =
            ritz_pairs(problem, random, (vectors, width), false, residual)?;
        let range = run.forecast.upper - run.forecast.lower;
        if run.pairs.values[width - 1] > interval.cut + RISE * range {
            run.forecast.upper =
                (run.forecast.upper + WIDENING * range).min(run.forecast.ceiling.max(run.forecast.upper));
        }
        // A step of many passes moves a value by its whole error. What is left is the square of the gain less.
        let left = |j: usize| (degree as f64 * interval.rate(before[j])).cosh().powi(-2);
        movement = (0..width).map(|j| (run.pairs.values[j] - before[j]).abs() * left(j)).collect();
        run.passes += degree;
        schedule.iter_mut().for_each(|schedule| schedule.update(true));
        stats.count(|counts| {
            (counts.iterations, counts.inner_iterations) =
                (counts.iterations + 1, counts.inner_iterations + degree)
        });
    }
}
