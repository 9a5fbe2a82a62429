//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), truncated at non-positive
//! curvature.

use super::{Outcome, Stop, System};
use crate::dense::negatives;
use crate::{Block, Result};

pub(super) fn solve(
    system: &mut System<'_>,
    x: &mut Block,
    stop: Stop,
    work: &mut [Block; 6],
) -> Result<Outcome> {
    // `q` holds the operator's image of `p`, and then the preconditioned residual.
    let [r, p, q, ..] = work;
    let (width, ones) = (x.cols(), vec![1.0; x.cols()]);
    r.assign(x.view());
    x.set_zeros(r.rows(), width);
    let mut rho = system.solve(r, p)?;
    let targets: Vec<f64> = rho.iter().map(|rho| rho * stop.tolerance * stop.tolerance).collect();
    let mut live: Vec<bool> = rho.iter().map(|&rho| rho > 0.0).collect();
    let mut outcome = Outcome { steps: 0, indefinite: vec![false; width] };
    while live.contains(&true) {
        outcome.steps += 1;
        let curvatures = system.times(p, q)?;
        let mut alpha = vec![0.0; width];
        for j in 0..width {
            if live[j] && curvatures[j] > 0.0 {
                alpha[j] = rho[j] / curvatures[j];
            } else if live[j] {
                (live[j], outcome.indefinite[j]) = (false, true);
                // With nothing better, the preconditioned residual still descends.
                alpha[j] = f64::from(outcome.steps == 1);
            }
        }
        x.add_columns(&alpha, p);
        if stop.is_after(outcome.steps) {
            break;
        }
        r.add_columns(&negatives(&alpha), q);
        let next = system.solve(r, q)?;
        let mut beta = vec![0.0; width];
        for j in 0..width {
            live[j] &= next[j] > targets[j];
            beta[j] = if live[j] { next[j] / rho[j] } else { 0.0 };
        }
        p.combine(&beta, q, &ones);
        rho = next;
    }
    Ok(outcome)
}
