//! Sparse principal components by the generalized power method.
//!
//! The function Σ max(|aᵢ·xⱼ| − γ, 0)², over variables aᵢ and orthonormal columns xⱼ, is convex.
//! At its maximum, the variables with |aᵢ·xⱼ| > γ make up component j.

use riemsolve::Block;
use riemsolve::riemann::PowerMethod;

const SAMPLES: usize = 200;
const VARIABLES: usize = 30;
const THRESHOLD: f64 = 2.0;

fn main() -> riemsolve::Result<()> {
    // Variables 0 to 4 follow one hidden signal, 5 to 9 another, and the rest are noise.
    let (signals, noise) = (Block::random(SAMPLES, 2, 1), Block::random(SAMPLES, VARIABLES, 2));
    let data = Block::from_fn(SAMPLES, VARIABLES, |s, i| {
        0.3 * noise[(s, i)] + if i < 10 { signals[(s, i / 5)] } else { 0.0 }
    });

    let loadings = |x: &Block| {
        let mut scores = data.transpose_times(x).expect("x has a row for each sample");
        scores.as_mut_slice().iter_mut().for_each(|score| *score -= score.clamp(-THRESHOLD, THRESHOLD));
        scores
    };
    let function = |x: &Block| {
        let (loadings, mut gradient) = (loadings(x), Block::zeros(SAMPLES, 2));
        gradient.add_times(&data, &loadings).expect("the shapes fit");
        (0.5 * loadings.as_slice().iter().map(|loading| loading * loading).sum::<f64>(), gradient)
    };
    let start = Block::from_fn(SAMPLES, 2, |s, j| data[(s, 5 * j)]);
    let best = PowerMethod::new(&function).solve(&start)?;

    println!("{} after {} iterations", best.status, best.counts.iterations);
    let loadings = loadings(&best.point);
    for j in 0..2 {
        println!(
            "component {j}: {:?}",
            (0..VARIABLES).filter(|&i| loadings[(i, j)] != 0.0).collect::<Vec<_>>()
        );
    }
    Ok(())
}
