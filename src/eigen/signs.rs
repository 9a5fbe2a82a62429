//! What a few Lanczos steps tell of the signs of A − sB, and so of where s lies in the spectrum.

use super::transformation::SpectrumEnd;
use crate::dense::inverse_root;
use crate::krylov::{End, lanczos_ends};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::{Block, Result};

const QUICK_STEPS: usize = 12;
const THOROUGH_STEPS: usize = 128;
/// After quick steps, a lowest value above this share of the highest is clearly positive.
const CLEARLY: f64 = 0.05;
/// One within this share of the highest may be a zero.
const BLUR: f64 = 1e-10;
/// A shift up to this share of a typical row is meant as zero.
const NEAR_ZERO: f64 = 1e-9;
/// After m steps, an end is off by more than (this / (2m − 1))² of the range with a probability below
/// 2·10⁻¹⁰ √n (Kuczyński and Woźniakowski, 1992).
const CERTAINTY: f64 = 23.0;

/// The ends of A − shift·B, scaled to a diagonal of about 1, or by B's alone if that is to be kept.
fn ends(
    pencil: &Pencil<'_>,
    stats: &Stats,
    shift: Option<f64>,
    steps: usize,
    enough: &mut dyn FnMut(usize, [End; 2]) -> bool,
) -> Result<[f64; 2]> {
    let size =
        |(a, b): (&f64, &f64)| shift.map_or(*b, |shift| a.abs() + shift.abs().max(pencil.scales.unit) * b);
    let scale: Vec<f64> = match pencil.diagonals() {
        Some((a, b)) => a.iter().zip(b).map(size).map(inverse_root).collect(),
        None => vec![inverse_root(size((&pencil.a.norm, &pencil.b.norm))); pencil.space.local()],
    };
    let mut scaled = Block::default();
    let mut apply = |x: &Block, y: &mut Block| {
        scaled.assign(x.view());
        scaled.scale_rows(&scale);
        pencil.combine(&scaled, 1.0, &[-shift.unwrap_or(0.0)], y).map(|_| y.scale_rows(&scale))
    };
    let ends =
        stats.time(Phase::Setup, || lanczos_ends(&pencil.space, (steps, 0), &mut apply, Some(enough)))?;
    Ok([ends.low.value, ends.top.value])
}

/// The end that `shift` probably lies beyond, if it seems to be outside the spectrum. Collective.
pub(super) fn end_beside(pencil: &Pencil<'_>, stats: &Stats, shift: f64) -> Result<Option<SpectrumEnd>> {
    let [low, top] = ends(pencil, stats, Some(shift), QUICK_STEPS, &mut |_, [low, top]| {
        low.value < -BLUR && top.value > BLUR
    })?;
    // A stiffness matrix looks semidefinite at any shift among its low values.
    let is_beyond = |end: SpectrumEnd| {
        let (near, far) = if end == SpectrumEnd::Lower { (low, top) } else { (-top, -low) };
        let is_outwards = end.sign() * shift >= -NEAR_ZERO * pencil.scales.typical;
        far > 0.0 && (near >= CLEARLY * far || (is_outwards && near >= -BLUR * far))
    };
    Ok([SpectrumEnd::Lower, SpectrumEnd::Upper].into_iter().find(|&end| is_beyond(end)))
}

/// Whether `shift` all but certainly lies beyond that `end` of the spectrum. Collective.
pub(super) fn is_certainly_beyond(
    pencil: &Pencil<'_>,
    stats: &Stats,
    end: SpectrumEnd,
    shift: f64,
) -> Result<bool> {
    let mut certain = false;
    ends(pencil, stats, Some(shift), THOROUGH_STEPS, &mut |steps, [low, top]| {
        let (near, far) =
            if end == SpectrumEnd::Lower { (low.value, top.value) } else { (-top.value, -low.value) };
        certain = near > 0.0 && near > (CERTAINTY / (2 * steps - 1) as f64).powi(2) * far;
        certain || near <= 0.0
    })?;
    Ok(certain)
}

/// The end that seems to be the larger in magnitude. Collective.
pub(super) fn larger_end(pencil: &Pencil<'_>, stats: &Stats) -> Result<SpectrumEnd> {
    let [low, top] = ends(pencil, stats, None, QUICK_STEPS, &mut |_, _| false)?;
    Ok(if top >= -low { SpectrumEnd::Upper } else { SpectrumEnd::Lower })
}
