//! The projected equations. In a Ritz basis A is Θ = diag(θ) and B is I, so none needs a dense Schur form.

use crate::Result;
use crate::dense::{Small, inverse_root, max_abs};

/// A sweep of shifts this far apart takes three digits off the residual on each real pole.
const SHIFT_RATIO: f64 = 3.0;
/// Poles near the imaginary axis, which only a very high gain brings about, take more sweeps.
const MAX_SWEEPS: usize = 100;
/// Each sweep starts this far round from the last, so that no shift comes twice.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// K with Θ K + K Θ = f fᵀ.
pub(super) fn lyapunov(theta: &[f64], f: &Small) -> Small {
    let outer = f.mul_t(f);
    Small::from_fn(theta.len(), theta.len(), |i, j| outer[(i, j)] / (theta[i] + theta[j]))
}

/// The stabilizing K with Θ K + K Θ + K u uᵀ K = f fᵀ, by RADI (Benner, Bujanović, Kürschner and Saak, 2018). A step
/// costs only a few columns here, so real shifts sweep over every size that a pole of the closed loop can have.
pub(super) fn riccati(theta: &[f64], f: &Small, u: &Small) -> Result<Small> {
    let (size, width) = (theta.len(), f.cols());
    // The residual is `rest` restᵀ, and `gain` is K u.
    let (mut k, mut rest, mut gain) = (Small::zeros(size, size), f.clone(), Small::zeros(size, u.cols()));
    let highest = max_abs(theta) + u.frobenius() * f.frobenius();
    ensure!(
        highest.is_finite(),
        NotFinite,
        "the product of the norms of B and C overflows: scale them towards 1"
    );
    for sweep in 0..MAX_SWEEPS {
        // Poles may move towards zeros below the spectrum, so each sweep reaches lower.
        let steps = (highest / theta[0]).log(SHIFT_RATIO) as usize + 2 + sweep.min(MAX_SWEEPS / 3);
        let mut factor = Small::zeros(size, steps * width);
        // From the top down the gain builds up gradually, and the small systems stay well conditioned.
        for step in 0..steps {
            let shift = highest * SHIFT_RATIO.powf(-(step as f64) - (sweep as f64 * GOLDEN).fract());
            let open = |x: &Small| Small::from_fn(size, x.cols(), |i, j| x[(i, j)] / (theta[i] + shift));
            // s = (Θ + gain uᵀ + shift)⁻¹ rest and y = uᵀs, by Woodbury's formula.
            let (plain, through) = (open(&rest), open(&gain));
            let y = Small::identity(u.cols()).plus(1.0, &u.t_mul(&through)).solve(&u.t_mul(&plain));
            let s = plain.plus(-1.0, &through.mul(&y));
            // K grows by 2 shift · s (I + yᵀy)⁻¹ sᵀ.
            let (squares, mut root) = y.t_mul(&y).eigh()?;
            let weight = |square: &f64| inverse_root((1.0 + square.max(0.0)) / (2.0 * shift));
            root.scale_columns(&squares.iter().map(weight).collect::<Vec<_>>());
            let columns = s.mul(&root);
            rest = rest.plus(-1.0, &columns.mul_t(&root));
            gain = gain.plus(1.0, &columns.mul_t(&y.mul(&root)));
            factor.set_part(0, step * width, &columns);
        }
        k = k.plus(1.0, &factor.mul_t(&factor));
        if rest.frobenius() <= 0.1 * f64::EPSILON.sqrt() * f.frobenius() {
            break;
        }
    }
    Ok(k)
}
