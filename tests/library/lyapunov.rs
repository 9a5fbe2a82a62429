//! The Lyapunov solver.

use crate::support::*;
use riemsolve::{
    Block, ErrorKind, Inner, Lyapunov, LyapunovFactor, MatrixFree, Metric, Omega, Operator, Precond,
    SparseMatrix, Status, Step, gallery,
};
use std::ops::ControlFlow;

const KINDS: [Precond; 4] = [Precond::Auto, Precond::Multigrid, Precond::Cholesky, Precond::Jacobi];

fn outer(y: &Block) -> faer::Mat<f64> {
    to_faer(y) * to_faer(y).transpose()
}

fn ones(n: usize) -> Block {
    Block::from_fn(n, 1, |_, _| 1.0)
}

#[track_caller]
fn assert_true_residual(a: &SparseMatrix, b: Option<&SparseMatrix>, f: &Block, gramian: &LyapunovFactor) {
    let residual = lyapunov_residual(a, b, f, &gramian.factor);
    assert!(
        (gramian.residual - residual).abs() <= 0.01 * residual + 1e-13,
        "{:e} is reported as {:e}",
        residual,
        gramian.residual
    );
}

#[test]
fn several_sources_and_a_mass_matrix_agree_with_a_dense_solution() {
    let plate = gallery::finite_elements(&[26, 22]).unwrap();
    let (a, b, f) = (&plate.a, plate.b.as_ref().unwrap(), Block::random(572, 3, 1));
    let exact = dense_lyapunov(a, b, &f);
    let (free_a, free_b) = (
        MatrixFree::new(572, |x: &Block, y: &mut Block| a.apply(x, y)),
        MatrixFree::new(572, |x: &Block, y: &mut Block| b.apply(x, y)),
    );
    let solver = || Lyapunov::new(a, &f).mass(b);
    let others = [
        Lyapunov::new(&free_a, &f).mass(&free_b),
        solver().precond(Precond::Jacobi).inner(Inner::Minres),
        solver().metric(Metric::Euclidean),
    ];
    for solver in KINDS.map(|kind| solver().precond(kind)).into_iter().chain(others) {
        let gramian = solver.solve().unwrap();
        assert!(
            gramian.status == Status::Converged && gramian.residual <= 1e-8,
            "{}: {}",
            gramian.report.preconditioner,
            gramian.status
        );
        assert!((outer(&gramian.factor) - &exact).norm_l2() < 1e-7 * exact.norm_l2());
        assert_true_residual(a, Some(b), &f, &gramian);
        let shorter = Block::from_fn(572, gramian.factor.cols() - 1, |i, j| gramian.factor[(i, j)]);
        assert!(lyapunov_residual(a, Some(b), &f, &shorter) > 1e-8, "the rank is not the smallest");
    }
}

#[test]
fn the_control_convention_and_an_output_matrix() {
    let (a, f) = (chain(80), Block::random(80, 2, 1));
    let (plain, control) = (
        Lyapunov::new(&a, &f).solve().unwrap(),
        Lyapunov::new(&a.scaled(-1.0), &f.transpose()).solve().unwrap(),
    );
    assert_eq!(
        [plain.negated, plain.transposed, control.negated, control.transposed],
        [false, false, true, true]
    );
    assert_eq!(plain.factor, control.factor);
}

#[test]
fn the_cauchy_matrix_and_a_rank_cap() {
    for (n, kind) in [50, 700].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let (a, f) = (diagonal((1..=n).map(|i| i as f64)), ones(n));
        let solver = || Lyapunov::new(&a, &f).precond(kind);
        assert!(n > 50 || solver().solve().unwrap().factor.cols() <= 11);
        let x = outer(&solver().tolerance(1e-10).solve().unwrap().factor);
        assert!((x - faer::Mat::from_fn(n, n, |i, j| 1.0 / (i + j + 2) as f64)).norm_max() < 1e-8);
        let capped = solver().tolerance(1e-10).max_rank(3).solve().unwrap();
        assert_eq!((capped.status, capped.factor.cols()), (Status::RankLimit, 3));
        assert_true_residual(&a, None, &f, &capped);
    }
}

#[test]
fn an_equation_with_no_solution_names_the_cause() {
    for (n, kind) in [10, 900].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let f = Block::from_fn(n, 1, |i, _| f64::from(i == 0));
        for (a, cause) in [
            (path(n), "singular"),
            (sum(&chain(n), -0.5, &identity(n)), "indefinite"),
            (diagonal((0..n).map(|i| 0.5 - (i % 2) as f64)), "indefinite"),
        ] {
            let error = Lyapunov::new(&a, &f).precond(kind).solve().unwrap_err();
            assert!(error.kind() == ErrorKind::NotDefinite && error.to_string().contains(cause), "{error}");
        }
    }
    let (a, f) = (chain(10), ones(10));
    assert_eq!(Lyapunov::new(&a, &ones(9)).solve().unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(Lyapunov::new(&a, &f).mass(&path(10)).solve().unwrap_err().kind(), ErrorKind::NotDefinite);
    assert_eq!(
        Lyapunov::new(&a, &f).step(Step::LineSearch).solve().unwrap_err().kind(),
        ErrorKind::InvalidOption
    );
}

#[test]
fn a_small_true_rank() {
    for (n, kind) in [30, 600].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let (a, s) = (chain(n), chain_vectors(n, &[1, 4]));
        let f = Block::from_fn(n, 1, |i, _| s[(i, 0)] + s[(i, 1)]);
        let solve = |f: &Block| Lyapunov::new(&a, f).precond(kind).rank(5).solve().unwrap();
        let (single, none, twice) =
            (solve(&f), solve(&Block::zeros(n, 2)), solve(&Block::from_fn(n, 2, |i, _| f[(i, 0)])));
        assert_eq!((single.status, single.factor.cols()), (Status::Converged, 2), "{kind:?}");
        assert_eq!((none.status, none.factor.cols()), (Status::Converged, 0));
        assert!(
            (outer(&twice.factor) - outer(&single.factor) * 2.0).norm_l2()
                < 1e-7 * outer(&single.factor).norm_l2()
        );
    }
    let (a, s) = (chain(30), chain_vectors(30, &[1, 4]));
    let searched = Lyapunov::new(&a, &Block::from_fn(30, 1, |i, _| s[(i, 0)] + s[(i, 1)]))
        .step(Step::LineSearch)
        .rank(5)
        .solve()
        .unwrap();
    assert_eq!((searched.status, searched.factor.cols()), (Status::Converged, 2));
}

#[test]
fn every_route_to_a_fixed_rank_ends_at_a_stationary_point() {
    let plate = gallery::finite_elements(&[24, 20]).unwrap();
    let (a, b, f) = (&plate.a, plate.b.as_ref().unwrap(), gallery::sources(&plate.a, 2).unwrap());
    let solver = || Lyapunov::new(a, &f).mass(b).rank(4);
    let best = solver().solve().unwrap();
    for solver in [
        solver().precond(Precond::Multigrid),
        solver().step(Step::LineSearch),
        solver().step(Step::LineSearch).omega(Omega::Adaptive).inner(Inner::Minres),
    ] {
        let gramian = solver.solve().unwrap();
        assert_eq!((gramian.status, gramian.factor.cols()), (Status::Converged, 4));
        let (half, source) =
            (product(Some(a), &gramian.factor) * product(Some(b), &gramian.factor).transpose(), outer(&f));
        let gradient = (&half + half.transpose() - &source) * to_faer(&gramian.factor).qr().compute_thin_Q();
        assert!(gradient.norm_l2() <= 1.01e-8 * source.norm_l2() && gramian.residual > 1e-4);
        assert_values(&[gramian.residual], &[best.residual], 1e-5);
    }
}

#[test]
fn limits_interruptions_and_a_warm_start() {
    let (plate, f) = gallery::heat(2, 25).unwrap();
    let solver = || Lyapunov::new(&plate.a, &f).mass(plate.b.as_ref().unwrap());
    let (cold, early) = (solver().solve().unwrap(), solver().max_iterations(3).solve().unwrap());
    assert_eq!(early.status, Status::IterationLimit);
    assert_true_residual(&plate.a, plate.b.as_ref(), &f, &early);
    let resumed = solver().start(&early.factor).solve().unwrap();
    assert!(
        resumed.status == Status::Converged
            && resumed.report.counts.iterations < cold.report.counts.iterations
    );
    assert_eq!(solver().observer(|_| ControlFlow::Break(())).solve().unwrap().status, Status::Interrupted);
    let limited = solver().tolerance(1e-20).solve().unwrap();
    assert!(
        limited.status == Status::RoundingLimit && limited.residual < 1e-12,
        "{} at {:e}",
        limited.status,
        limited.residual
    );
    assert_eq!(
        on_threads(1, || solver().solve().unwrap().factor),
        on_threads(3, || solver().solve().unwrap().factor)
    );
}

#[test]
fn a_tolerance_below_rounding_ends_at_the_rounding_limit_at_every_size() {
    for size in (10..50).step_by(3) {
        let (plate, f) = gallery::heat(2, size).unwrap();
        let solver = Lyapunov::new(&plate.a, &f).mass(plate.b.as_ref().unwrap());
        let gramian = solver.tolerance(1e-20).solve().unwrap();
        assert_eq!(gramian.status, Status::RoundingLimit, "{size} points, at {:e}", gramian.residual);
    }
}

#[test]
fn one_source_takes_few_cycles() {
    let [small, large] = [100, 400].map(|size| {
        let (plate, f) = gallery::heat(2, size).unwrap();
        let gramian = Lyapunov::new(&plate.a, &f)
            .mass(plate.b.as_ref().unwrap())
            .precond(Precond::Multigrid)
            .solve()
            .unwrap();
        assert_eq!(gramian.status, Status::Converged);
        gramian.report.counts.preconditioner_columns
    });
    assert!(small <= 200 && large <= 2 * small, "{small}, {large}");
}

#[test]
fn modes_are_the_eigenpairs_of_x() {
    let gramian = Lyapunov::new(&chain(60), &ones(60)).solve().unwrap();
    let (values, vectors) = gramian.modes().unwrap();
    let image = outer(&gramian.factor) * to_faer(&vectors);
    for (j, value) in values.iter().enumerate().take(5) {
        assert!((image.col(j) - to_faer(&vectors).col(j) * *value).norm_l2() < 1e-12 * values[0]);
        assert!((to_faer(&vectors).col(j).norm_l2() - 1.0).abs() < 1e-9);
    }
}

#[test]
fn descents_get_factors_for_their_own_shifts() {
    let (rod, f) = gallery::heat(1, 500).unwrap();
    let (b, minus_f) = (identity(500), Block::from_fn(500, 1, |i, _| -f[(i, 0)]));
    let linear = riemsolve::riemann::Linear::Factored(&f, &minus_f);
    for report in [
        Lyapunov::new(&rod.a, &f).step(Step::LineSearch).rank(5).solve().unwrap().report,
        riemsolve::riemann::FixedRank::semidefinite(&rod.a, &b, linear, 5).solve().unwrap().report,
    ] {
        // Within a factor of 4 of each shift, CG gains ten digits in 22 steps.
        let counts = report.counts;
        assert!(counts.factorizations > 2 && counts.inner_iterations <= 25 * counts.iterations, "{counts:?}");
    }
}

#[test]
fn masses_that_span_eight_digits_converge() {
    let (a, f) = (
        gallery::laplacian(&[40, 30]).unwrap().a,
        Block::from_row_major(1200, 2, &uniform(2400, 1)).unwrap(),
    );
    let b = diagonal(uniform(1200, 2).into_iter().map(|share| 10f64.powf(8.0 * share - 4.0)));
    let gramian = Lyapunov::new(&a, &f).mass(&b).tolerance(2e-8).solve().unwrap();
    assert_eq!(gramian.status, Status::Converged);
    assert_true_residual(&a, Some(&b), &f, &gramian);
}

#[test]
fn many_sources_take_adi_and_get_the_least_rank_too() {
    let plate = gallery::finite_elements(&[36, 30]).unwrap();
    let (a, b) = (&plate.a, plate.b.as_ref().unwrap());
    let f = Block::from_fn(1080, 8, |i, j| f64::from(i / 135 == j));
    for tolerance in [1e-4, 1e-8, 1e-12] {
        let solver = || Lyapunov::new(a, &f).mass(b).tolerance(tolerance);
        let (gramian, projected) =
            (solver().no_fallback().solve().unwrap(), solver().max_rank(1000).solve().unwrap());
        assert_eq!((gramian.status, gramian.report.method), (Status::Converged, "ADI"));
        assert_true_residual(a, Some(b), &f, &gramian);
        let rank = gramian.factor.cols();
        assert!(gramian.residual <= tolerance && rank <= projected.factor.cols() + 4, "{rank}");
        assert!(lyapunov_residual(a, Some(b), &f, &columns(&gramian.factor, 0..rank - 2)) > tolerance);
    }
    // Below its rounding, the subspace step takes over and gives the verdict.
    let finest = Lyapunov::new(a, &f).mass(b).tolerance(1e-17).solve().unwrap();
    assert_eq!((finest.status, finest.report.method), (Status::RoundingLimit, "subspace projection"));
    let stopped = Lyapunov::new(a, &f).mass(b).observer(|_| ControlFlow::Break(())).solve().unwrap();
    assert_eq!(stopped.status, Status::Interrupted);
    assert_true_residual(a, Some(b), &f, &stopped);
}
