//! Low-rank ADI (Penzl, 2000; Li and White, 2002), in its form with a factored residual (Benner, Kürschner and Saak, 2013).
//!
//! It takes the directions (A + sB)⁻¹W of the subspace step for fixed shifts, and projects nothing. So it needs more
//! factors, and far less dense work.

use super::equation::Equation;
use super::residual::Measured;
use super::setup::Setup;
use crate::dense::{
    Random, Small, View, ViewMut, add_column_dots, add_gram, combine_rows, inverse_roots, max_abs,
};
use crate::descent::{Assessment, stop_reason};
use crate::krylov::lanczos_ends;
use crate::operator::Pencil;
use crate::parallel::task_ranges;
use crate::{Block, Result};

pub(super) const METHOD: &str = "ADI";
/// There are 2 to this power shifts.
const DOUBLINGS: u32 = 4;
pub(super) const SHIFTS: usize = 1 << DOUBLINGS;
/// Two or three are usual. More show that the shifts miss a part of the spectrum.
const MAX_CYCLES: usize = 6;
/// The residual's share of the tolerance. The rest is what lets the factor be cut to a smaller rank.
const TARGET: f64 = 0.4;
/// The estimates of the spectrum's ends lie inside it, and are widened by these factors.
const WIDENING: [f64; 2] = [0.5, 3.0];
/// A direction is empty if its energy, over the largest, is below this share of the tolerance.
const EMPTY: f64 = 1e-7;
const PROBES: usize = 8;
/// The probes show less than a tenth of an error once in 10⁷ times.
const PROBE_MARGIN: f64 = 10.0;

/// The best 2ᵈ shifts for a spectrum between these ends (Wachspress, 1962). Neighbours in the list lie far apart.
fn best_shifts(low: f64, high: f64, doublings: u32) -> Vec<f64> {
    let middle = low.sqrt() * high.sqrt();
    if doublings == 0 {
        return vec![middle];
    }
    let upper = |shift: f64| shift + ((shift - middle).max(0.0)).sqrt() * (shift + middle).sqrt();
    let halves = best_shifts(middle, 0.5 * (low + high), doublings - 1).into_iter().map(upper);
    halves.flat_map(|shift| [shift, middle * (middle / shift)]).collect()
}

/// About the largest value of A against the diagonal of B.
fn highest_value(pencil: &Pencil<'_>) -> Result<f64> {
    const STEPS: usize = 8;
    let (scale, mut scaled) =
        (inverse_roots(pencil.b.diagonal.as_deref().unwrap_or_default()), Block::default());
    let mut apply = |x: &Block, y: &mut Block| {
        scaled.assign(x.view());
        scaled.scale_rows(&scale);
        pencil.apply_a(&scaled, y).map(|()| y.scale_rows(&scale))
    };
    Ok(lanczos_ends(&pencil.space, (STEPS, 0), &mut apply, None)?.top.value)
}

/// A Z Zᵀ B + B Z Zᵀ A = F Fᵀ − W Wᵀ, but for rounding.
#[derive(Default)]
struct Iterate {
    /// Z, as columns and their factors, and Zᵀ A Z.
    panels: Vec<Block>,
    weights: Vec<f64>,
    energy: Small,
    /// W, and the columns of zeros at its end.
    rest: Block,
    padding: usize,
    /// Room that each round uses again, since fresh pages cost as much as the solves.
    step: Block,
    /// B times the step, and A times a round's steps.
    weighed: Block,
    images: Block,
}

impl Iterate {
    fn views(&self) -> Vec<View<'_>> {
        self.panels.iter().map(Block::view).collect()
    }

    /// Takes a step with each shift, until the residual's norm is `enough`, and returns that norm. The steps fill the
    /// `panel`, since wide products are the faster ones.
    fn advance(
        &mut self,
        setup: &mut Setup<'_>,
        shifts: &[f64],
        mut panel: Block,
        enough: f64,
    ) -> Result<f64> {
        let (pencil, width, mut residual) = (setup.pencil, self.rest.cols(), f64::INFINITY);
        let (sources, ones) = (width - self.padding, vec![1.0; width]);
        let mut taken = 0;
        self.images.reshape(panel.rows(), panel.cols());
        for &shift in shifts {
            self.step.assign(self.rest.view());
            setup.preconditioner.apply(&vec![shift; width], &mut self.step)?;
            pencil.apply_b(&self.step, &mut self.weighed)?;
            let (half, own) = (vec![-shift; width], taken..taken + sources);
            let (step, weighed) = (self.step.view(), self.weighed.view());
            let outputs = panel.view_mut().tasks().into_iter().zip(self.images.view_mut().tasks());
            let tasks = task_ranges(step.rows()).into_iter().zip(self.rest.view_mut().tasks()).zip(outputs);
            let gram = pencil.space.sum(
                width * width,
                tasks.collect(),
                |((rows, mut rest), (panel, images)), gram| {
                    let (step, weighed) = (step.slice_rows(rows.clone()), weighed.slice_rows(rows));
                    panel.slice_cols(own.clone()).copy_from(step.slice_cols(0..sources));
                    // A times the step is what it solved for, less its shift's share. That is half of the way to the new W.
                    combine_rows(rest.reborrow(), &ones, weighed, &half);
                    images.slice_cols(own.clone()).copy_from(rest.as_view().slice_cols(0..sources));
                    combine_rows(rest.reborrow(), &ones, weighed, &half);
                    add_gram(ViewMut::new(gram, width, width), rest.as_view(), rest.as_view());
                },
            );
            self.weights.extend(vec![(2.0 * shift).sqrt(); sources]);
            (taken, residual) = (own.end, Small::copied(width, width, &gram).frobenius());
            setup.stats.count(|counts| counts.inner_iterations += 1);
            if residual <= enough {
                break;
            }
        }
        panel.keep_columns(taken);
        self.panels.push(panel);
        let mut border = pencil.space.gram_of(&self.views(), self.images.view().slice_cols(0..taken));
        border.scale_rows(&self.weights);
        border.scale_columns(&self.weights[self.energy.rows()..]);
        self.energy = self.energy.bordered(&border);
        Ok(residual)
    }

    /// The residual's norm without the last 0, 1, 2, … of the columns `tail`. No terms cancel, so Gram matrices will do.
    fn residuals_without(&self, pencil: &Pencil<'_>, tail: &Block) -> Result<Vec<f64>> {
        let (space, rest, u, v) = (&pencil.space, &self.rest, pencil.times_a(tail)?, pencil.times_b(tail)?);
        let (uu, uv, vv) = (space.gram(&u, &u), space.gram(&u, &v), space.gram(&v, &v));
        let with_rest = space.gram(rest, &u).column_dots(&space.gram(rest, &v));
        let mut square = space.gram(rest, rest).frobenius().powi(2);
        let mut norms = vec![square.sqrt()];
        for i in (0..tail.cols()).rev() {
            let with = |j: usize| 2.0 * (uu[(i, j)] * vv[(i, j)] + uv[(i, j)] * uv[(j, i)]);
            square += 4.0 * with_rest[i] + with(i) + 2.0 * (i + 1..tail.cols()).map(with).sum::<f64>();
            norms.push(square.max(0.0).sqrt());
        }
        Ok(norms)
    }

    /// About the norm of what rounding and the empty directions have added to the equation above, from fresh products with the factor `z`.
    fn drift(&self, Equation { pencil, sources, .. }: Equation<'_>, z: &Block, seed: u64) -> Result<f64> {
        let (space, probes) = (&pencil.space, Random::new(seed).block(&pencil.space, PROBES));
        let through = |x: &Block, right: &Block| x.times(&space.gram(x, right));
        let mut sum = pencil.times_a(&through(z, &pencil.times_b(&probes)?))?;
        sum.add_scaled(1.0, &pencil.times_b(&through(z, &pencil.times_a(&probes)?))?);
        sum.add_scaled(-1.0, &through(sources, &probes));
        sum.add_scaled(1.0, &through(&self.rest, &probes));
        // The probes' entries have a variance of a third.
        Ok(space.norm(&sum) * (3.0 / PROBES as f64).sqrt())
    }

    /// The factor of least rank that meets the tolerance, and its residual; else the whole one.
    fn cut(mut self, equation: Equation<'_>, tolerance: f64, seed: u64) -> Result<(Block, f64)> {
        let (pencil, allowed, (energies, vectors)) =
            (equation.pencil, tolerance * equation.scale, self.energy.eigh()?);
        // The steps are nearly dependent. Unless rounding hides which directions are empty, those are never formed.
        let floor = EMPTY * tolerance * max_abs(&energies);
        let empty = if floor > f64::EPSILON * max_abs(&energies) {
            energies.partition_point(|&energy| energy < floor)
        } else {
            0
        };
        let size = energies.len() - empty;
        (self.step, self.weighed, self.images) = Default::default();
        let mut coefficients = vectors.select((empty..energies.len()).rev());
        coefficients.scale_rows(&self.weights);
        let mut z = Block::product(self.rest.rows(), &self.views(), &coefficients);
        self.panels.clear();

        let drift = PROBE_MARGIN * self.drift(equation, &z, seed)?;
        if drift > 0.01 * allowed {
            let measured = Measured::new(equation, z)?.trimmed(tolerance);
            let residual = measured.residual();
            return Ok((measured.factor, residual));
        }
        let squares = pencil.sweep(&z, None, 2 * size, |chunk, sums| {
            add_column_dots(&mut sums[..size], chunk.ax.as_view(), chunk.ax.as_view());
            add_column_dots(&mut sums[size..], chunk.bx, chunk.bx);
        })?;
        // A column that is too large by itself must stay.
        let needed =
            (0..size).rfind(|&j| (squares[j] * squares[size + j]).sqrt() > allowed).map_or(1, |j| j + 1);
        let residuals = self.residuals_without(pencil, &z.select(needed..size))?;
        let dropped = residuals.iter().rposition(|&residual| residual + drift <= allowed).unwrap_or(0);
        z.keep_columns(size - dropped);
        Ok((z, residuals[dropped] / equation.scale))
    }
}

/// A factor and its relative residual, which may miss the tolerance. The preconditioner must have room for the factors.
pub(super) fn solve(setup: &mut Setup<'_>, equation: Equation<'_>) -> Result<(Block, f64)> {
    /// The steps in an iteration.
    const ROUND: usize = 4;
    let (pencil, stats, settings) = (setup.pencil, setup.stats, setup.options.settings);
    let highest = WIDENING[1] * highest_value(pencil)?;
    let shifts = setup
        .preconditioner
        .factor_for(&|lowest| best_shifts(WIDENING[0] * lowest, highest.max(lowest), DOUBLINGS))?;
    // Whole vector registers are quicker than all but one of their lanes.
    let rows = equation.sources.rows();
    let padding = Block::zeros(rows, usize::from(equation.sources.cols() % 4 == 3));
    let rest = Block::beside(rows, &[equation.sources.view(), padding.view()]);
    let mut iterate = Iterate { rest, padding: padding.cols(), ..Iterate::default() };

    let mut cost = 0.0;
    let rounds = shifts.chunks(ROUND).cycle().take(MAX_CYCLES * SHIFTS / ROUND);
    for (round, panel) in rounds.zip(Block::series(rows, ROUND * equation.sources.cols())) {
        let residual = iterate.advance(setup, round, panel, TARGET * settings.tolerance * equation.scale)?
            / equation.scale;
        stats.count(|counts| counts.iterations += 1);
        let mut parts = pencil.space.gram(&iterate.panels[iterate.panels.len() - 1], equation.sources);
        let first = iterate.weights.len() - parts.rows();
        parts.scale_rows(&iterate.weights[first..]);
        cost -= 0.5 * parts.frobenius().powi(2);
        let assessment = Assessment { cost, residual, size: iterate.energy.rows(), verdict: None };
        if stop_reason(assessment, 0.0, usize::MAX, stats, &mut setup.options.monitor).is_some()
            || residual <= TARGET * settings.tolerance
        {
            break;
        }
    }
    setup.preconditioner.release_factor();
    iterate.cut(equation, settings.tolerance, settings.seed)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Zolotarev's bound on the best rational function of degree J is 2 exp(−π²J / (2 ln 4κ)).
    #[test]
    fn the_shifts_damp_the_whole_range_as_well_as_any_can() {
        let (low, ratio) = (3e-4, 1e6f64);
        let shifts = best_shifts(low, low * ratio, DOUBLINGS);
        let damping = |x: f64| shifts.iter().map(|shift| ((x - shift) / (x + shift)).abs()).product::<f64>();
        let worst = (0..=2000).map(|at| damping(low * ratio.powf(at as f64 / 2000.0))).fold(0.0, f64::max);
        let best = 2.0 * (-std::f64::consts::PI.powi(2) * SHIFTS as f64 / (2.0 * (4.0 * ratio).ln())).exp();
        assert!((worst / best - 1.0).abs() < 1e-3, "{worst} against {best}");
    }
}
