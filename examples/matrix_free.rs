//! The lowest energies of the quantum harmonic oscillator, −u″/2 + x²u/2, with no matrix stored.
//! They are 1/2, 3/2, 5/2 and so on.

use riemsolve::{Block, Eigs, MatrixFree};

const POINTS: usize = 2000;
const STEP: f64 = 0.01;

fn main() -> riemsolve::Result<()> {
    let hop = 0.5 / (STEP * STEP);
    let position = |i: usize| STEP * (i as f64 - 0.5 * POINTS as f64);
    let diagonal: Vec<f64> = (0..POINTS).map(|i| 2.0 * hop + 0.5 * position(i).powi(2)).collect();
    let hamiltonian = MatrixFree::new(POINTS, |u: &Block, out: &mut Block| {
        for i in 0..POINTS {
            for j in 0..u.cols() {
                let left = if i > 0 { u[(i - 1, j)] } else { 0.0 };
                let right = if i + 1 < POINTS { u[(i + 1, j)] } else { 0.0 };
                out[(i, j)] = diagonal[i] * u[(i, j)] - hop * (left + right);
            }
        }
    })
    .with_diagonal(diagonal.clone());

    let states = Eigs::new(&hamiltonian, 5).solve()?;
    println!("{}: {:.4?}", states.status, states.values);
    Ok(())
}
