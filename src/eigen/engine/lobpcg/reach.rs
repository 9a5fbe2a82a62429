//! Works up from the lowest end until a value is passed, with no count of the pairs on the way.
//!
//! Each window first takes a few steps to learn its values roughly. They tell how wide it must be, and whether the goal
//! is in reach at all.

use super::step::ROUGH;
use super::windows::{
    self, Aim, LOCKING_MARGIN, ONE_WINDOW, WINDOW_PAIRS, Window, block_width, converge, unlocked,
};
use crate::eigen::convergence::Found;
use crate::eigen::engine::context::Context;
use crate::{Block, Result, Status};

/// The pairs of the first look.
const FIRST_LOOK: usize = 12;

/// How far to go.
pub(crate) struct Reach<'r> {
    /// How many of the lowest values, which it is given, settle the question; `None` if they do not.
    pub(crate) needed: &'r dyn Fn(&[f64]) -> Option<usize>,
    /// About the value that must be passed.
    pub(crate) goal: f64,
    /// So many pairs come back even from a run that falls short.
    pub(crate) least: usize,
    /// Whether it is worth finding so many more pairs after those that are found.
    pub(crate) is_worthwhile: &'r dyn Fn(usize, usize) -> bool,
}

/// The number of values up to `goal`, if they go on like the lowest ones. By Weyl's law, it grows as a power.
fn extrapolated(values: &[f64], goal: f64) -> usize {
    /// From a beam to a solid.
    const POWERS: [f64; 2] = [0.25, 1.5];
    let [middle, last] = [values.len() / 2, values.len() - 1].map(|at| values[at] - values[0]);
    if middle <= 0.0 {
        return 2 * values.len();
    }
    let power = (last / middle).log2().recip().clamp(POWERS[0], POWERS[1]);
    (values.len() as f64 * ((goal - values[0]) / last).max(1.0).powf(power)) as usize
}

/// The next window's start, its wanted pairs, and whether they should be the last. `None` if the goal is too far.
fn look_ahead(
    context: &mut Context<'_>,
    reach: &Reach<'_>,
    found: &[f64],
    mut known: Block,
) -> Result<Option<(Block, usize, bool)>> {
    let left = context.problem.room - found.len();
    let mut wanted = if found.is_empty() { FIRST_LOOK } else { WINDOW_PAIRS }.min(left);
    loop {
        context.problem.count = found.len() + wanted;
        let aim = Aim { wanted, width: block_width(wanted).max(known.cols()), tolerance: None };
        let Window { pairs, verdict, .. } = converge(context, known, None, aim, found)?;
        // Ritz values lie above the true ones.
        let lowest = *found.first().unwrap_or(&pairs.values[0]);
        let rough = pairs.values[..wanted].iter().map(|value| value - ROUGH * (value - lowest));
        let values = Vec::from_iter(found.iter().copied().chain(rough));
        if let Some(needed) = (reach.needed)(&values) {
            return Ok(Some((pairs.vectors, needed.saturating_sub(found.len()).max(1), true)));
        }
        let more =
            extrapolated(&values, reach.goal).saturating_add(reach.least / 2 + 2).min(context.problem.room)
                - found.len();
        let is_stopped = verdict.status == Status::Interrupted || wanted == left;
        if !is_stopped && !(reach.is_worthwhile)(found.len(), more) {
            return Ok(None);
        } else if is_stopped || wanted == ONE_WINDOW || (wanted >= WINDOW_PAIRS && more > ONE_WINDOW) {
            return Ok(Some((pairs.vectors, wanted, false)));
        }
        let wider = if more > ONE_WINDOW { WINDOW_PAIRS } else { more.max(wanted + wanted / 2) };
        (known, wanted) = (pairs.vectors, wider.min(ONE_WINDOW).min(left));
    }
}

/// The lowest pairs, as many as are needed, or `None` if they are too many. The problem's count is changed,
/// and without a result some pairs may stay locked.
pub(crate) fn solve(context: &mut Context<'_>, reach: &Reach<'_>) -> Result<Option<Found>> {
    let rows = context.problem.pencil.space.local();
    let (mut values, mut guards, mut status) = (Vec::new(), Block::zeros(rows, 0), Status::Converged);
    let (tolerance, room) = (context.settings.tolerance, context.problem.room);
    loop {
        let Some((mut known, wanted, is_last)) = look_ahead(context, reach, &values, guards)? else {
            return Ok(None);
        };
        let (is_first, width) = (values.is_empty(), block_width(wanted));
        known.keep_columns(known.cols().min(width));
        let tolerance = Some(if is_first && is_last { tolerance } else { LOCKING_MARGIN * tolerance });
        let Window { pairs, finished, verdict } =
            converge(context, known, None, Aim { wanted, width, tolerance }, &values)?;
        values.extend(&pairs.values[..finished]);
        status = if status.is_success() { verdict.status } else { status };
        let is_over = values.len() == room
            || if status.is_success() {
                (reach.needed)(&values).is_some()
            } else {
                values.len() >= reach.least
            };
        context.problem.count = values.len();
        if is_over && is_first && finished == wanted {
            return Ok(Some(Found { pairs: pairs.part(0..finished), verdict }));
        }
        guards = pairs.vectors.select(finished..pairs.len());
        context.problem.deflation.lock(context.problem.pencil, pairs.vectors.select(0..finished))?;
        if is_over {
            break;
        }
    }
    let (pairs, judge) = unlocked(context)?;
    match if status.is_success() { judge.status() } else { Some(status) } {
        Some(status) => Ok(Some(Found { pairs, verdict: judge.verdict(status) })),
        None => windows::solve(context, pairs).map(Some),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_count_follows_the_power_of_the_lowest_values() {
        for power in [0.5, 1.0, 1.5] {
            let value = |i: usize| 7.0 + (i as f64).powf(1.0 / power);
            let count = super::extrapolated(&Vec::from_iter((0..41).map(value)), value(400));
            assert!((400..=420).contains(&count), "{power}: {count}");
        }
    }
}
