//! A few Lanczos steps, which bound the spectrum and forecast the work.

use super::degree::block_width;
use super::forecast::Forecast;
use super::single::{Single, combination};
use crate::dense::{Small, for_tasks, inverse_roots};
use crate::krylov::{End, Ends, lanczos_ends};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::parallel::tabulate;
use crate::plan::RATES;
use crate::{Block, Result};

/// Enough steps to find the top of a spectrum, and to see how its low end thins out.
const STEPS: usize = 16;
/// Fewer will do where the forecast is clearly short, and Gershgorin's bound is nearly attained.
const LEAST_STEPS: usize = 8;
const FEW_PASSES: f64 = 200.0;
const NEARLY: f64 = 0.2;
/// So they will where it is hopeless.
const HOPELESS: f64 = 2500.0;
/// The top gets this share of the range on top of its residual.
const HEADROOM: f64 = 0.02;
/// A solve takes this many times the Lanczos steps that would resolve the block's values.
const PASSES_PER_STEP: f64 = 9.0;
/// Passes in an outer step, and the steps that find the cut.
const DEGREE: f64 = 50.0;
const FIRST_STEPS: f64 = 4.0;

/// Whether B can be scaled away. Collective.
pub(crate) fn applies_to(pencil: &Pencil<'_>) -> bool {
    let positive =
        || pencil.b.diagonal.as_ref().is_some_and(|b| pencil.space.smallest(b.iter().copied()) > 0.0);
    pencil.b.is_identity() || (pencil.b.csr().is_some_and(|b| b.is_diagonal()) && positive())
}

/// B^-½, unless B = I.
pub(super) fn mass_scale(pencil: &Pencil<'_>) -> Option<Vec<f64>> {
    let diagonal = pencil.b.diagonal.as_ref().filter(|_| !pencil.b.is_identity())?;
    Some(inverse_roots(diagonal))
}

/// Gershgorin's bound on the top.
fn ceiling(pencil: &Pencil<'_>) -> f64 {
    if pencil.b.is_identity() { pencil.a.discs[1] } else { pencil.gershgorin(1.0).unwrap_or(f64::INFINITY) }
}

/// The passes of a solve. `crowds` are the eigenvalues that the lowest Ritz value stood for, step by
/// step. Their number falls as a power of the steps: the dimension, on a mesh.
fn predicted_passes(crowds: &[f64], width: f64) -> f64 {
    let (steps, crowd) = (crowds.len().max(1), crowds.last().copied().unwrap_or(1.0));
    let power = crowds.get((steps / 2).max(1) - 1).map_or(1.0, |earlier| (earlier / crowd).log2()).max(1.0);
    PASSES_PER_STEP * steps as f64 * (crowd / width).max(1.0).powf(power.recip())
}

/// The lowest Ritz value that has this `share` of the spectrum below it. The weights of those before it are a
/// lower bound on that, by the inequalities of Chebyshev, Markov and Stieltjes.
fn first_cut(ritz: &[End], share: f64) -> Option<End> {
    let mut below = 0.0;
    ritz.windows(2).find_map(|pair| {
        below += pair[0].weight;
        (below >= share).then_some(pair[1])
    })
}

/// The lowest Ritz vector, as a start for a single pair. `kept` holds each Lanczos vector over its size.
fn lowest_vector(kept: &[(f64, Vec<f32>)], coefficients: &Small, scale: Option<&[f64]>) -> Option<Block> {
    let mut start = Block::zeros(kept.first()?.1.len(), 1);
    let (vectors, coefficients): (Vec<&[f32]>, Vec<f64>) = kept
        .iter()
        .enumerate()
        .map(|(step, (size, vector))| (&vector[..], size * coefficients[(step, 0)]))
        .unzip();
    for_tasks(start.view_mut(), |rows, part| {
        let part = part.into_slice();
        combination(&vectors, &coefficients, rows).enumerate().for_each(|(at, sum)| part[at] = sum);
    });
    scale.iter().for_each(|scale| start.scale_rows(scale));
    Some(start)
}

/// For the `count` lowest pairs of a pencil that the engine [`applies_to`]. Collective.
pub(crate) fn estimate_spectrum(
    pencil: &Pencil<'_>,
    stats: &Stats,
    count: usize,
    seed: u64,
) -> Result<Forecast> {
    let (copies, count) = (pencil.copies() as f64, count.div_ceil(pencil.copies()));
    let (space, scale, width) =
        (&pencil.space, mass_scale(pencil), block_width(count, pencil.space.global()) as f64);
    let (rows, ceiling, mut scaled) = (space.global() as f64, ceiling(pencil), Block::default());
    let single = stats.time(Phase::Setup, || Single::new(pencil, scale.as_deref(), ceiling));
    let (mut kept, mut image) = (Vec::new(), Vec::new());
    let mut apply = |x: &Block, y: &mut Block| match (&single, &scale) {
        (Some(single), _) => {
            let (x, size) = (x.as_slice(), space.norm(x));
            let vector = tabulate(x.len(), |i| (x[i] / size) as f32);
            image.resize(x.len(), 0.0);
            single.times(&vector, &mut image);
            for_tasks(y.view_mut(), |rows, part| {
                let (part, image) = (part.into_slice(), &image[rows]);
                (0..part.len()).for_each(|at| part[at] = size * f64::from(image[at]));
            });
            kept.extend((count == 1).then_some((size, vector)));
            stats.count(|counts| counts.a_products += 1);
            Ok(())
        }
        (None, None) => pencil.apply_a(x, y),
        (None, Some(scale)) => {
            scaled.assign(x.view());
            scaled.scale_rows(scale);
            pencil.apply_a(&scaled, y).map(|()| y.scale_rows(scale))
        }
    };
    let of_pencil = |end: End| match &single {
        Some(single) => {
            End { value: single.unmapped(end.value), residual: single.mapped(0.0).1 * end.residual, ..end }
        }
        None => end,
    };
    let mut crowds = Vec::new();
    let mut enough = |step: usize, ends: [End; 2]| {
        let [low, top] = ends.map(of_pencil);
        crowds.push(low.weight * rows / copies);
        // A single pair needs no bound on the top.
        let bounded = count == 1 || ceiling - top.value <= NEARLY * (ceiling - low.value);
        let passes = predicted_passes(&crowds, width);
        step >= STEPS || (step >= LEAST_STEPS && (passes > HOPELESS || (bounded && passes <= FEW_PASSES)))
    };
    let Ends { low, top, all, vectors } =
        lanczos_ends(space, (STEPS + 1, seed), &mut apply, Some(&mut enough))?;
    let ([low, top], passes) = ([low, top].map(of_pencil), predicted_passes(&crowds, width));
    let (entries, rows) = (
        space.total(pencil.a.csr().map_or(0, |a| a.stored()) as f64) / space.ranks() as f64,
        rows / space.ranks() as f64,
    );
    let outer =
        width * (RATES.chebyshev_ritz.time(entries, rows) + RATES.chebyshev_ritz_column * width * rows);
    let pass = (width / 16.0).max(0.5) * RATES.chebyshev_step.time(entries, rows);
    let range =
        (top.value - low.value).max(f64::EPSILON.sqrt() * top.value.abs()).max(f64::MIN_POSITIVE.sqrt());
    Ok(Forecast {
        lower: low.value - low.residual.max(HEADROOM * HEADROOM * range),
        upper: (top.value + top.residual + HEADROOM * range).min(ceiling.max(low.value + range)),
        ceiling,
        cut: first_cut(&all, 2.0 * copies * width / space.global() as f64).map(|end| of_pencil(end).value),
        passes,
        pass_time: pass + outer / DEGREE,
        start_time: FIRST_STEPS * outer,
        allowance: f64::INFINITY,
        start: lowest_vector(&kept, &vectors, scale.as_deref()),
        single,
    })
}
