//! Test matrices, and checks that owe nothing to the solvers: plain loops and dense faer.

// Each test program uses its own part of this.
#![allow(dead_code)]

pub mod meshes;

use faer::{Mat, Side};
use riemsolve::{Block, Complex64, Eigenpairs, SparseMatrix};
use std::f64::consts::PI;

pub type Entries = Vec<(usize, usize, f64)>;

pub fn matrix(n: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> SparseMatrix {
    SparseMatrix::from_triplets(n, n, entries).unwrap()
}

pub fn diagonal(values: impl IntoIterator<Item = f64>) -> SparseMatrix {
    let entries: Entries = values.into_iter().enumerate().map(|(i, value)| (i, i, value)).collect();
    matrix(entries.len(), entries)
}

pub fn identity(n: usize) -> SparseMatrix {
    diagonal(vec![1.0; n])
}

/// The Laplacian of a graph with weighted edges.
pub fn graph(n: usize, edges: impl IntoIterator<Item = (usize, usize, f64)>) -> SparseMatrix {
    matrix(n, edges.into_iter().flat_map(|(i, j, w)| [(i, i, w), (j, j, w), (i, j, -w), (j, i, -w)]))
}

/// tridiag(−1, 2, −1).
pub fn chain(n: usize) -> SparseMatrix {
    matrix(n, path(n).triplets().chain([(0, 0, 1.0), (n - 1, n - 1, 1.0)]))
}

/// Its j-th eigenvalue, from 1.
pub fn chain_value(n: usize, j: usize) -> f64 {
    4.0 * (j as f64 * PI / (2 * n + 2) as f64).sin().powi(2)
}

pub fn chain_values(n: usize, k: usize) -> Vec<f64> {
    (1..=k).map(|j| chain_value(n, j)).collect()
}

/// Its eigenvectors of the listed numbers.
pub fn chain_vectors(n: usize, numbers: &[usize]) -> Block {
    Block::from_fn(n, numbers.len(), |i, j| (((i + 1) * numbers[j]) as f64 * PI / (n + 1) as f64).sin())
}

pub fn path(n: usize) -> SparseMatrix {
    graph(n, (1..n).map(|i| (i - 1, i, 1.0)))
}

pub fn direct_sum(parts: &[SparseMatrix]) -> SparseMatrix {
    let (mut n, mut entries) = (0, Entries::new());
    for part in parts {
        entries.extend(part.triplets().map(|(i, j, value)| (n + i, n + j, value)));
        n += part.rows();
    }
    matrix(n, entries)
}

pub fn sum(a: &SparseMatrix, factor: f64, b: &SparseMatrix) -> SparseMatrix {
    matrix(a.rows(), a.triplets().chain(b.triplets().map(|(i, j, value)| (i, j, factor * value))))
}

/// D A D.
pub fn rescaled(a: &SparseMatrix, d: &[f64]) -> SparseMatrix {
    matrix(a.rows(), a.triplets().map(|(i, j, value)| (i, j, value * (d[i] * d[j]))))
}

/// Seeded numbers in (0, 1).
pub fn uniform(count: usize, seed: u64) -> Vec<f64> {
    Block::random(count, 1, seed).as_slice().iter().map(|value| 0.5 + 0.5 * value).collect()
}

pub fn dense(a: &SparseMatrix) -> Mat<f64> {
    let mut dense = Mat::zeros(a.rows(), a.cols());
    a.triplets().for_each(|(i, j, value)| dense[(i, j)] = value);
    dense
}

pub fn to_faer(x: &Block) -> Mat<f64> {
    Mat::from_fn(x.rows(), x.cols(), |i, j| x[(i, j)])
}

/// a · x by a plain loop; `None` is the identity.
pub fn product(a: Option<&SparseMatrix>, x: &Block) -> Mat<f64> {
    let Some(a) = a else { return to_faer(x) };
    let mut y = Mat::zeros(a.rows(), x.cols());
    a.triplets().for_each(|(i, k, value)| (0..x.cols()).for_each(|j| y[(i, j)] += value * x[(k, j)]));
    y
}

/// a^exponent, for a positive definite matrix.
pub fn power(a: &SparseMatrix, exponent: f64) -> Mat<f64> {
    let eigen = dense(a).self_adjoint_eigen(Side::Lower).unwrap();
    Mat::from_fn(a.rows(), a.rows(), |i, j| eigen.U()[(i, j)] * eigen.S()[j].powf(exponent))
        * eigen.U().transpose()
}

/// All eigenvalues, ascending, and B-orthonormal eigenvectors.
pub fn dense_eigen(a: &SparseMatrix, b: &SparseMatrix) -> (Vec<f64>, Mat<f64>) {
    let root = power(b, -0.5);
    let eigen = (&root * dense(a) * &root).self_adjoint_eigen(Side::Lower).unwrap();
    ((0..a.rows()).map(|i| eigen.S()[i]).collect(), root * eigen.U())
}

/// X with A X B + B X A = F Fᵀ.
pub fn dense_lyapunov(a: &SparseMatrix, b: &SparseMatrix, f: &Block) -> Mat<f64> {
    let (values, vectors) = dense_eigen(a, b);
    let projected = vectors.transpose() * to_faer(f);
    let outer = &projected * projected.transpose();
    &vectors
        * Mat::from_fn(a.rows(), a.rows(), |i, j| outer[(i, j)] / (values[i] + values[j]))
        * vectors.transpose()
}

/// ‖AXB + BXA − FFᵀ‖ / ‖FFᵀ‖ with X = Y Yᵀ, formed in full.
pub fn lyapunov_residual(a: &SparseMatrix, b: Option<&SparseMatrix>, f: &Block, y: &Block) -> f64 {
    let (half, source) =
        (product(Some(a), y) * product(b, y).transpose(), to_faer(f) * to_faer(f).transpose());
    (&half + half.transpose() - &source).norm_l2() / source.norm_l2()
}

/// The root of the summed squared sines of the angles between two spans.
pub fn span_distance(x: &Mat<f64>, y: &Mat<f64>) -> f64 {
    let (x, y) = (x.qr().compute_thin_Q(), y.qr().compute_thin_Q());
    (&x - &y * (y.transpose() * &x)).norm_l2()
}

/// Each value must be within `tolerance` relatively; zeros, relative to the largest.
#[track_caller]
pub fn assert_values(found: &[f64], expected: &[f64], tolerance: f64) {
    let largest = expected.iter().map(|value| value.abs()).fold(0.0, f64::max);
    let close = |(found, &exact): (&f64, &f64)| {
        (found - exact).abs()
            <= tolerance * [exact.abs(), largest, 1e-4].into_iter().find(|&scale| scale > 0.0).unwrap()
    };
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "found {found:?}\nexpected {expected:?}"
    );
}

/// The vectors must be B-orthonormal, and have the residuals that the result reports.
#[track_caller]
pub fn assert_honest(a: &SparseMatrix, b: Option<&SparseMatrix>, pairs: &Eigenpairs) {
    let (ax, bx, k) = (product(Some(a), &pairs.vectors), product(b, &pairs.vectors), pairs.values.len());
    let defect = (to_faer(&pairs.vectors).transpose() * &bx - Mat::<f64>::identity(k, k)).norm_max();
    assert!(defect < 1e-9, "the vectors are B-orthonormal only to {defect:e}");
    let (largest, norm) = (
        pairs.values.iter().fold(0.0f64, |m, v| m.max(v.abs())),
        a.triplets().fold(0.0f64, |m, entry| m.max(entry.2.abs())),
    );
    let mut row_sums = vec![0.0; a.rows()];
    a.triplets().for_each(|(i, _, value)| row_sums[i] += value.abs());
    for (j, &value) in pairs.values.iter().enumerate() {
        let (residual, image) = ((ax.col(j) - bx.col(j) * value).norm_l2(), bx.col(j).norm_l2());
        let rounding = 1e-13 * norm * to_faer(&pairs.vectors).col(j).norm_l2();
        let scale = match value.abs() > 1e-9 * largest {
            // With nothing but zeros, residuals are relative to the largest row sum.
            _ if pairs.values.iter().zip(&pairs.errors).all(|(value, error)| value.abs() <= *error)
                && largest < 1e-12 * norm =>
            {
                row_sums.iter().copied().fold(0.0, f64::max) * to_faer(&pairs.vectors).col(j).norm_l2()
                    / image
            }
            true => value.abs(),
            false => largest,
        };
        assert!(
            residual <= 1.1 * pairs.residuals[j] * scale * image + rounding,
            "pair {j} has the residual {residual:e}, and reports {:e}",
            pairs.residuals[j]
        );
    }
}

/// A usable result with the expected values, for a tolerance of 1e-8 or less.
#[track_caller]
pub fn assert_solved(a: &SparseMatrix, b: Option<&SparseMatrix>, pairs: &Eigenpairs, expected: &[f64]) {
    assert!(
        pairs.status.is_success(),
        "{} with {} after {:?}: {:?}",
        pairs.status,
        pairs.report.preconditioner,
        pairs.report.counts,
        pairs.residuals
    );
    let converged = pairs.status == riemsolve::Status::Converged;
    assert!(!converged || pairs.residuals.iter().all(|&residual| residual <= 1e-8), "{:?}", pairs.residuals);
    assert_values(&pairs.values, expected, 1e-7);
    assert_honest(a, b, pairs);
    assert!(pairs.errors.len() == expected.len() && pairs.errors.iter().all(|error| error.is_finite()));
}

/// Each value must be within its bound, and the relative `slack` of the reference, of the expected one.
#[track_caller]
pub fn assert_within_bounds(pairs: &Eigenpairs, expected: &[f64], slack: f64) {
    for (j, exact) in expected.iter().enumerate() {
        let (value, error) = (pairs.values[j], pairs.errors[j]);
        assert!(
            (value - exact).abs() <= error + slack * exact.abs(),
            "value {j} is {value:e} ± {error:e}, and not {exact:e}"
        );
    }
}

pub fn on_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

/// Settings for a quick property test that repeats exactly.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let number = |name: &str| std::env::var(name).ok().and_then(|text| text.parse::<u32>().ok());
    proptest::test_runner::Config {
        cases: number("PROPTEST_CASES").unwrap_or(cases),
        rng_seed: proptest::test_runner::RngSeed::Fixed(number("PROPTEST_RNG_SEED").unwrap_or(2016).into()),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Default::default()
    }
}

/// The `k` of `all` with the lowest `rank`, ascending.
pub fn best(all: &[f64], k: usize, rank: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut chosen = all.to_vec();
    chosen.sort_by(|&a, &b| rank(a).total_cmp(&rank(b)));
    chosen.truncate(k);
    chosen.sort_by(f64::total_cmp);
    chosen
}

/// A ring of `n` sites that a magnetic flux threads, and its eigenvalues, ascending.
pub fn ring(n: usize, phase: f64) -> (Vec<(usize, usize, Complex64)>, Vec<f64>) {
    let hop = -Complex64::cis(phase);
    let entries =
        (0..n).flat_map(|i| [(i, i, 2.0.into()), (i, (i + 1) % n, hop), ((i + 1) % n, i, hop.conj())]);
    let values: Vec<f64> =
        (0..n).map(|j| 4.0 * (PI * j as f64 / n as f64 + 0.5 * phase).sin().powi(2)).collect();
    (entries.collect(), best(&values, n, |value| value))
}

/// The product of two such rings, whose eigenvalues are the sums of theirs.
pub fn torus(n: usize, phase: f64) -> (Vec<(usize, usize, Complex64)>, Vec<f64>) {
    let (entries, values) = ring(n, phase);
    let both = (0..n).flat_map(|k| {
        entries.iter().flat_map(move |&(i, j, z)| [(k * n + i, k * n + j, z), (i * n + k, j * n + k, z)])
    });
    let sums: Vec<f64> = values.iter().flat_map(|a| values.iter().map(move |b| a + b)).collect();
    (both.collect(), best(&sums, n * n, |value| value))
}

pub fn columns(block: &Block, chosen: impl IntoIterator<Item = usize>) -> Block {
    let chosen = Vec::from_iter(chosen);
    Block::from_fn(block.rows(), chosen.len(), |i, j| block[(i, chosen[j])])
}
