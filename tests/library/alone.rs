//! Each engine and each kind of shifted solve by itself. No fallback may take over, so none can hide a fault.

use crate::support::*;
use faer::linalg::solvers::DenseSolveCore;
use riemsolve::{
    Block, Complex64, ComplexMatrix, Eigenpairs, Eigs, Engine, ErrorKind, MatrixFree, Operator, Precond,
    Request, SparseMatrix, Svd, Wanted, Which, gallery,
};

const ENGINES: [(Engine, &str); 3] = [
    (Engine::Chebyshev, "Chebyshev iteration"),
    (Engine::Lanczos, "block Lanczos"),
    (Engine::Lobpcg, "LOBPCG"),
];

/// A grid's Laplacian, and all its eigenvalues.
fn grid(points: &[usize]) -> (SparseMatrix, Vec<f64>) {
    let model = gallery::laplacian(points).unwrap();
    let values = model.eigenvalues(model.a.rows()).unwrap();
    (model.a, values)
}

fn ascending(values: &[f64]) -> Vec<f64> {
    best(values, values.len(), |value| value)
}

/// The inverse of A − σB, by a dense solve.
fn inverse(a: &SparseMatrix, shift: f64, b: &SparseMatrix) -> impl Operator + use<> {
    let inverse = dense(&sum(a, -shift, b)).partial_piv_lu().inverse();
    MatrixFree::new(a.rows(), move |x: &Block, y: &mut Block| {
        let solved = &inverse * to_faer(x);
        *y = Block::from_fn(x.rows(), x.cols(), |i, j| solved[(i, j)]);
    })
}

fn asking<'a>(wanted: Wanted) -> Request<'a> {
    let mut request = Request::default();
    (request.wanted, request.no_fallback) = (wanted, true);
    request
}

#[test]
fn each_engine_answers_each_question_about_an_end() {
    let (laplacian, values) = grid(&[13, 11, 9]);
    let shift = 0.5 * (values[2] + values[values.len() - 2]);
    let a = sum(&laplacian, -shift, &identity(laplacian.rows()));
    let all: Vec<f64> = values.iter().map(|value| value - shift).collect();
    let (below, above) = (3.0 * all[0], 3.0 * all[all.len() - 1]);
    let questions: [(Wanted, &dyn Fn(f64) -> f64); 5] = [
        (Wanted::End(Which::Smallest), &|value| value),
        (Wanted::End(Which::Largest), &|value| -value),
        (Wanted::End(Which::Magnitude), &|value| -value.abs()),
        (Wanted::Near(below), &|value| value),
        (Wanted::Near(above), &|value| -value),
    ];
    for (engine, name) in ENGINES {
        for (wanted, rank) in questions {
            let solver = || Eigs::new(&a, 6).request(asking(wanted)).engine(engine);
            let cold = solver().solve().unwrap();
            let start = columns(&cold.vectors, [1, 3, 4]);
            for pairs in [solver().start(&start).solve().unwrap(), cold] {
                assert!(pairs.status.is_success() && pairs.report.method == name, "{name}, {wanted:?}");
                assert_values(&ascending(&pairs.values), &best(&all, 6, rank), 1e-8);
                assert_honest(&a, None, &pairs);
            }
        }
    }
}

#[test]
fn each_engine_answers_for_buckling_complex_pencils_and_singular_values() {
    let (g, values) = grid(&[17, 12]);
    let stiffness = diagonal(vec![3.0; g.rows()]);
    let loads: Vec<f64> = values.iter().rev().take(4).map(|value| 3.0 / value).collect();
    let (entries, energies) = torus(16, 0.13);
    let h = ComplexMatrix::from_triplets(256, 256, entries).unwrap();
    for (engine, name) in ENGINES {
        let check = |pairs: Eigenpairs, expected: &[f64]| {
            assert!(pairs.status.is_success() && pairs.report.method == name, "{name}: {:?}", pairs.report);
            assert_values(&pairs.values, expected, 1e-8);
        };
        check(
            Eigs::new(&stiffness, 4).mass(&g).buckling().engine(engine).no_fallback().solve().unwrap(),
            &loads,
        );
        check(Eigs::new(&h, 5).engine(engine).no_fallback().solve().unwrap(), &energies[..5]);

        let svd = || Svd::new(&g, 3).engine(engine).no_fallback();
        let largest: Vec<f64> = values.iter().rev().take(3).copied().collect();
        for (solver, expected) in [(svd(), &largest[..]), (svd().smallest(), &values[..3])] {
            let triplets = solver.solve().unwrap();
            assert!(triplets.status.is_success() && triplets.report.method == name, "{:?}", triplets.report);
            assert_values(&triplets.values, expected, 1e-8);
        }
    }
}

#[test]
fn each_shifted_solve_finds_a_target_with_deflation_and_from_a_warm_start() {
    let (a, n) = (chain(400), 400);
    let (all, known) = (chain_values(n, n), chain_vectors(n, &[61, 63]));
    let target = 0.4 * all[60] + 0.6 * all[61];
    let given = inverse(&a, target, &identity(n));
    let rest = [&all[..60], &all[61..62], &all[63..]].concat();
    let expected = best(&rest, 4, |value| (value - target).abs());
    let solver = |kind: &str| {
        let solver = Eigs::new(&a, 4).near(target).deflate(&known).no_fallback();
        match kind {
            "pivoted" => solver,
            "custom" => solver.inverse(&given),
            _ => solver.precond(Precond::Jacobi),
        }
    };
    for kind in ["pivoted", "custom", "jacobi"] {
        let cold = solver(kind).solve().unwrap();
        for pairs in [solver(kind).start(&columns(&cold.vectors, [0, 3])).solve().unwrap(), cold] {
            assert!(pairs.status.is_success() && pairs.report.preconditioner == kind, "{:?}", pairs.report);
            assert_values(&pairs.values, &expected, 1e-9);
        }
    }
}

#[test]
fn the_callers_inverse_serves_buckling_and_complex_pencils() {
    let (g, all) = (chain(300), chain_values(300, 300));
    let (k, target) = (sum(&g, 0.5, &identity(300)), 2.0);
    let loads: Vec<f64> = all.iter().map(|value| 1.0 + 0.5 / value).collect();
    let given = inverse(&k, target, &g);
    let pairs = Eigs::new(&k, 3).mass(&g).buckling().near(target).inverse(&given).solve().unwrap();
    assert!(pairs.status.is_success() && pairs.report.counts.factorizations == 0);
    assert_values(&pairs.values, &best(&loads, 3, |load| (load - target).abs()), 1e-9);

    // A real inverse applies to both parts of a complex vector.
    let entries = g.triplets().map(|(i, j, value)| (i, j, Complex64::from(value)));
    let (h, given) =
        (ComplexMatrix::from_triplets(300, 300, entries).unwrap(), inverse(&g, 1.01, &identity(300)));
    let pairs = Eigs::new(&h, 3).near(1.01).inverse(&given).solve().unwrap();
    assert!(pairs.status.is_success() && pairs.complex_vectors().is_some());
    assert_values(&pairs.values, &best(&all, 3, |value| (value - 1.01).abs()), 1e-9);

    assert_eq!(Eigs::new(&g, 3).inverse(&given).solve().unwrap_err().kind(), ErrorKind::InvalidOption);
}

#[test]
fn transformed_values_select_as_arpacks_modes_do() {
    let (a, all) = (chain(500), chain_values(500, 500));
    for (shift, offset, weight) in [(1.003, 0.0, 1.0), (1.003, 1.0, 2.006), (-0.001, 1.0, -0.001)] {
        let image = |value: f64| offset + weight / (value - shift);
        let ranks: [(Which, &dyn Fn(f64) -> f64); 3] = [
            (Which::Smallest, &image),
            (Which::Largest, &|value| -image(value)),
            (Which::Magnitude, &|value| -image(value).abs()),
        ];
        for (which, rank) in ranks {
            let request = asking(Wanted::Transformed { which, shift, offset, weight });
            assert_solved(
                &a,
                None,
                &Eigs::new(&a, 4).request(request).solve().unwrap(),
                &best(&all, 4, rank),
            );
        }
    }
}

#[test]
fn an_interval_takes_a_warm_start() {
    let (a, all) = grid(&[40, 31]);
    let solver = || Eigs::new(&a, 0).between(all[200], all[230]).no_fallback();
    let cold = solver().solve().unwrap();
    let warm = solver().start(&columns(&cold.vectors, 3..20)).solve().unwrap();
    assert_solved(&a, None, &warm, &all[200..=230]);
    assert!(warm.report.notes.is_empty(), "{:?}", warm.report.notes);
}

#[test]
fn a_zero_singular_value_gets_a_true_left_vector() {
    for n in [40, 2500] {
        let ring = matrix(n, (0..n).flat_map(|i| [(i, i, 1.0), (i, (i + 1) % n, -1.0)]));
        let found = Svd::new(&ring, 3).smallest().solve().unwrap();
        let first = 2.0 * (std::f64::consts::PI / n as f64).sin();
        assert!(found.status.is_success(), "{:?}", found.report);
        assert_values(&found.values, &[0.0, first, first], 1e-7);
        let transposed = matrix(n, ring.triplets().map(|(i, j, value)| (j, i, value)));
        assert!(product(Some(&transposed), &found.left).col(0).norm_l2() < 1e-9);
    }
}
