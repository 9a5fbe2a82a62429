//! Works through the wanted pairs: in one block if they are few, else in windows that are locked
//! one after the other.

use super::convergence::Monitor;
use super::run::{Found, Run, block_width, window_pairs};
use super::subspace::Window;
use super::survey::Grams;
use crate::small::max_abs;
use crate::{Block, Result, Status};

/// Windows converge this much further than asked, since their errors mix in the final rotation.
const LOCKING_MARGIN: f64 = 0.2;
const MAX_SWEEPS: usize = 3;
/// A guard this far, relatively, under the start's last value shows that the start lacked a pair.
const UNDERCUT: f64 = 1e-7;

/// Converges one window from the `known` columns; `warm` holds their values if they are the user's.
fn converge(
    run: &mut Run<'_>,
    mut known: Block,
    mut warm: Option<Vec<f64>>,
    wanted: usize,
    tolerance: f64,
    earlier: &[f64],
) -> Result<(Window, Status)> {
    let width = block_width(window_pairs(run.count)).min(run.room - earlier.len());
    // Earlier values give zeros a scale, unless they are zeros themselves.
    let scale = Some(max_abs(earlier)).filter(|&scale| scale > run.floor()).unwrap_or(0.0);
    loop {
        let start = run.start_block(known, wanted, width)?;
        let mut window =
            Window::new(run, start, wanted, warm.is_some(), Monitor::new(tolerance, wanted, scale));
        let status = window.iterate(run, earlier)?;
        // If guards ended below what the start held, they may all be used up with more to find.
        let last = warm.as_ref().and_then(|values| values.last());
        let undercut =
            last.zip(window.theta.last()).is_some_and(|(last, guard)| *guard < last + UNDERCUT * last.abs());
        let moved =
            last.is_some_and(|last| window.theta[wanted - 1] < last - UNDERCUT * last.abs() - run.floor());
        if !(undercut && moved && status.is_success()) {
            return Ok((window, status));
        }
        (known, warm) = (window.x.select(0..wanted), Some(window.theta[..wanted].to_vec()));
    }
}

pub(super) fn solve(run: &mut Run<'_>) -> Result<Found> {
    let start = run.given_start()?;
    solve_from(run, start)
}

/// Solves from Ritz pairs, of which there may be none.
pub(super) fn solve_from(
    run: &mut Run<'_>,
    (mut start, mut start_values): (Block, Vec<f64>),
) -> Result<Found> {
    let (count, mut tolerance) = (run.count, run.options.tolerance);
    if window_pairs(count) == count {
        let warm = (!start_values.is_empty()).then_some(start_values);
        let (Window { x, mut theta, monitor, .. }, status) =
            converge(run, start, warm, count, tolerance, &[])?;
        theta.truncate(count);
        return Ok(Found {
            values: theta,
            vectors: x.select(0..count),
            residuals: monitor.residuals[..count].to_vec(),
            status,
        });
    }
    let mut sweeps = 0;
    loop {
        tolerance *= LOCKING_MARGIN;
        let status = sweep(run, &start, &start_values, tolerance)?;
        drop(start);
        let mut vectors = run.deflation.unlock(run.pencil.space.local());
        let values = run.rotate_to_ritz(&mut vectors)?;
        let (residuals, verdict) = assess(run, &vectors, &values)?;
        sweeps += 1;
        let status = if status.is_success() {
            verdict.or((sweeps == MAX_SWEEPS).then_some(Status::Stalled))
        } else {
            Some(status)
        };
        if let Some(status) = status {
            return Ok(Found { values, vectors, residuals, status });
        }
        (start, start_values) = (vectors, values);
    }
}

/// Locks window after window. Each inherits the guards of the last, and fills up with noise, so
/// an eigenvalue may be repeated more often than a block is wide.
fn sweep(run: &mut Run<'_>, start: &Block, start_values: &[f64], tolerance: f64) -> Result<Status> {
    let (mut values, mut guards, mut overall) =
        (Vec::new(), Block::zeros(start.rows(), 0), Status::Converged);
    while values.len() < run.count {
        let wanted = window_pairs(run.count).min(run.count - values.len());
        let given = values.len().min(start.cols())..(values.len() + wanted).min(start.cols());
        let (known, warm) = if given.is_empty() {
            (guards, None)
        } else {
            (start.select(given.clone()), Some(start_values[given].to_vec()))
        };
        let (window, status) = converge(run, known, warm, wanted, tolerance, &values)?;
        overall = if overall.is_success() { status } else { overall };
        values.extend(&window.theta[..wanted]);
        guards = window.x.select(wanted..window.x.cols());
        run.deflation.lock(run.pencil, window.x.select(0..wanted))?;
    }
    Ok(overall)
}

/// The relative residuals of finished pairs, and their status if none is open.
fn assess(run: &Run<'_>, vectors: &Block, values: &[f64]) -> Result<(Vec<f64>, Option<Status>)> {
    let mut monitor = Monitor::new(run.options.tolerance, values.len(), 0.0).finished(values.len());
    let survey =
        run.survey(vectors, values, Grams::of(vectors), &[], &mut Block::default(), &mut Block::default())?;
    monitor.judge(run, vectors, values, &survey, &vec![0.0; values.len()])?;
    let verdict = monitor.verdict();
    Ok((monitor.residuals, verdict))
}
