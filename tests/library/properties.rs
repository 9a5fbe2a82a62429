//! Both solvers against dense solutions, over random pencils, spectra, scalings and options.

use crate::support::*;
use proptest::prelude::*;
use proptest::sample::select;
use riemsolve::{Block, Eigs, Inner, Lyapunov, Omega, Precond, SparseMatrix, Which};

const KINDS: &[Precond] = &[Precond::Auto, Precond::Multigrid, Precond::Cholesky, Precond::Jacobi];

/// A random weighted graph's Laplacian: `signed` weights make it indefinite.
fn random_graph(n: usize, degree: usize, signed: bool, seed: u64) -> SparseMatrix {
    let draws = uniform(2 * n * degree, seed);
    let edges = draws.chunks(2).enumerate().map(|(at, draw)| {
        (at / degree, (draw[0] * n as f64) as usize % n, if signed { draw[1] - 0.4 } else { 0.05 + draw[1] })
    });
    graph(n, edges.filter(|(i, j, _)| i != j))
}

fn random_mass(n: usize, kind: u8, seed: u64) -> SparseMatrix {
    let lumped = diagonal(uniform(n, seed).iter().map(|u| 0.1 + u));
    [identity(n), sum(&lumped, 0.2, &random_graph(n, 2, false, seed)), lumped][usize::from(kind)].clone()
}

fn scalings(n: usize, decades: f64, seed: u64) -> Vec<f64> {
    uniform(n, seed).iter().map(|u| 10f64.powf(decades * (u - 0.5))).collect()
}

fn size() -> impl Strategy<Value = usize> {
    prop_oneof![4 => 1usize..70, 1 => 401usize..460]
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn eigenvalues_match_a_dense_solve(
        (n, copies, k, degree) in (size(), 1usize..4, prop_oneof![6 => 1usize..14, 1 => 49usize..80], 1usize..4),
        (signed, shift, mass, decades, unit) in (any::<bool>(), select(&[0.0, 0.0, 0.01, -1.0, 1e3][..]), 0u8..3, select(&[0.0, 0.0, 3.0, 8.0][..]), -20i32..20),
        (kind, inner, which, omega) in (select(KINDS), select(&[Inner::Cg, Inner::Minres][..]), select(&[Which::Smallest, Which::Largest][..]), select(&[Omega::Adaptive, Omega::Doubling][..])),
        seed: u64,
    ) {
        // Copies of one pencil repeat every eigenvalue.
        let part = n.div_ceil(copies);
        let b = direct_sum(&vec![random_mass(part, mass, seed); copies]);
        let a = sum(&direct_sum(&vec![random_graph(part, degree, signed, !seed); copies]), shift, &b);
        let (n, k, unit) = (a.rows(), k.min(a.rows()), 10f64.powi(unit));
        let mut exact = dense_eigen(&a, &b).0;
        let spread = exact.iter().fold(0.0f64, |largest, value| largest.max(value.abs()));
        if which == Which::Largest {
            exact.reverse();
        }
        let d = scalings(n, decades, seed);
        let (a, b) = (rescaled(&a, &d).scaled(unit), rescaled(&b, &d));
        let pairs = Eigs::new(&a, k).mass(&b).which(which).precond(kind).inner(inner).omega(omega).seed(seed).solve().unwrap();
        prop_assert!(pairs.status.is_success(), "{} after {:?}: {:?} {:?}", pairs.status, pairs.report.counts, pairs.values, pairs.residuals);
        for (found, exact) in pairs.values.iter().zip(&exact) {
            prop_assert!((found / unit - exact).abs() <= 1e-7 * exact.abs() + 1e-11 * spread + 1e-20, "{} is not {}", found / unit, exact);
        }
        assert_honest(&a, Some(&b), &pairs);
    }

    #[test]
    fn lyapunov_factors_match_a_dense_solve(
        (n, sources, degree, mass) in (size(), 1usize..5, 1usize..4, 0u8..3),
        (shift, decades, unit, digits) in (select(&[1e-3, 0.1, 100.0][..]), select(&[0.0, 2.0][..]), -20i32..20, 4i32..10),
        (kind, inner, negative) in (select(KINDS), select(&[Inner::Cg, Inner::Minres][..]), any::<bool>()),
        seed: u64,
    ) {
        let (b, d, tolerance) = (random_mass(n, mass, seed), scalings(n, decades, seed), 10f64.powi(-digits));
        let (a, b) = (rescaled(&sum(&random_graph(n, degree, false, !seed), shift, &b), &d).scaled(10f64.powi(unit)), rescaled(&b, &d));
        let f = Block::random(n, sources, seed);
        let given = a.scaled(if negative { -1.0 } else { 1.0 });
        let gramian = Lyapunov::new(&given, &f).mass(&b).tolerance(tolerance).precond(kind).inner(inner).seed(seed).solve().unwrap();
        prop_assert!(gramian.status.is_success(), "{} at {:e}", gramian.status, gramian.residual);
        let residual = lyapunov_residual(&a, Some(&b), &f, &gramian.factor);
        prop_assert!(residual <= 1.1 * gramian.residual + 1e-11 && gramian.residual <= tolerance.max(1e-8), "{:e} and {:e}", residual, gramian.residual);
        let (exact, y) = (dense_lyapunov(&a.scaled(10f64.powi(-unit)), &b, &f) * 10f64.powi(-unit), to_faer(&gramian.factor));
        // The equation's operator is at least 2 λ_min(A) λ_min(B).
        let least = |m: &SparseMatrix| dense(m).self_adjoint_eigenvalues(faer::Side::Lower).unwrap()[0];
        let least_a = least(&a.scaled(10f64.powi(-unit))) * 10f64.powi(unit);
        let bound = residual * (to_faer(&f).transpose() * to_faer(&f)).norm_l2() / (2.0 * least_a * least(&b));
        prop_assert!((&y * y.transpose() - &exact).norm_l2() <= bound + 1e-9 * exact.norm_l2());
    }
}
