//! The paper's experiments and its claims about classical methods.

use crate::support::*;
use riemsolve::riemann::{FixedRank, Linear, PowerMethod, RankMetric};
use riemsolve::{Block, Eigs, Lyapunov, Metric, Omega, SparseMatrix, Status, Step, gallery};

#[test]
fn mantons_example() {
    let a = diagonal((0..500).map(|i| 10.0 + f64::from(i) / 499.0));
    let solution = faer::Mat::identity(500, 5);
    for seed in 0..10 {
        let solver = || Eigs::new(&a, 5).step(Step::LineSearch).seed(seed);
        let tuned = solver().max_iterations(40).solve().unwrap();
        assert!(
            tuned.status == Status::Converged && span_distance(&to_faer(&tuned.vectors), &solution) < 1e-4,
            "seed {seed}"
        );
        let plain = solver().metric(Metric::Euclidean).max_iterations(50).solve().unwrap();
        assert!(span_distance(&to_faer(&plain.vectors), &solution) > 0.1);
    }
}

#[test]
fn penzls_example() {
    let (rod, f) = gallery::heat(1, 500).unwrap();
    for seed in 0..10 {
        let solver =
            || Lyapunov::new(&rod.a, &f).step(Step::LineSearch).rank(5).omega(Omega::Fixed(0.0)).seed(seed);
        let tuned = solver().max_iterations(150).solve().unwrap();
        let y = to_faer(&tuned.factor);
        let cost = (y.transpose() * product(Some(&rod.a), &tuned.factor) * y.transpose() * &y)
            .diagonal()
            .column_vector()
            .sum()
            - y.row(499).squared_norm_l2();
        assert_eq!(tuned.status, Status::Converged);
        assert!(
            (cost + 0.151173320).abs() < 1e-9
                && (tuned.report.history.last().unwrap().cost - cost).abs() < 1e-12,
            "{cost}"
        );
        assert!((tuned.residual - 8.489e-4).abs() < 1e-7, "{}", tuned.residual);
        assert!(solver().metric(Metric::Euclidean).max_iterations(300).solve().unwrap().residual > 3e-3);
    }
}

#[test]
fn a_unit_step_at_omega_zero_is_inverse_or_power_iteration() {
    let (a, x) = (sum(&chain(40), 0.3, &diagonal(uniform(40, 1))), Block::random(40, 3, 2));
    let step = |a: &SparseMatrix, metric| {
        to_faer(
            &Eigs::new(a, 3)
                .step(Step::LineSearch)
                .metric(metric)
                .omega(Omega::Fixed(0.0))
                .start(&x)
                .max_iterations(1)
                .solve()
                .unwrap()
                .vectors,
        )
    };
    assert!(span_distance(&step(&a, Metric::Cost), &(power(&a, -1.0) * to_faer(&x))) < 1e-9);
    assert!(span_distance(&step(&a.scaled(-1.0), Metric::Constraint), &product(Some(&a), &x)) < 1e-9);
}

#[test]
fn the_constraint_metric_serves_an_indefinite_matrix() {
    let a =
        diagonal((0..40).map(|i| if i < 3 { -4.0 + f64::from(i) * 0.5 } else { f64::from(i - 20) / 20.0 }));
    assert_solved(
        &a,
        None,
        &Eigs::new(&a, 3).step(Step::LineSearch).metric(Metric::Constraint).solve().unwrap(),
        &[-4.0, -3.5, -3.0],
    );
}

#[test]
fn rayleigh_quotient_refinement_is_cubic() {
    let (a, b) = (
        sum(&diagonal((1..=30).map(f64::from)), 0.2, &chain(30)),
        diagonal(uniform(30, 1).iter().map(|u| 1.0 + 0.02 * u)),
    );
    // An interior subspace: refinement is local.
    let target = dense_eigen(&a, &b).1.subcols(10, 2).to_owned();
    let noise = Block::random(30, 2, 3);
    let [coarse, fine] = [4e-3, 1e-3].map(|size| {
        let start = Block::from_fn(30, 2, |i, j| target[(i, j)] + size * noise[(i, j)]);
        let solver = || Eigs::new(&a, 2).mass(&b).start(&start).tolerance(1e-13);
        let finished = solver().refine().unwrap();
        assert!(finished.status.is_success() && finished.report.counts.iterations <= 3);
        span_distance(&to_faer(&solver().max_iterations(1).refine().unwrap().vectors), &target)
    });
    let order = (coarse / fine).log(4.0);
    assert!((2.8..3.3).contains(&order), "order {order}");
}

#[test]
fn the_generalized_power_method_climbs_to_the_dominant_subspace() {
    let a = diagonal((0..30).map(|i| 0.7f64.powi(i)));
    let function = |x: &Block| {
        (
            0.5 * (to_faer(x).transpose() * product(Some(&a), x)).diagonal().column_vector().sum(),
            a.times(x).unwrap(),
        )
    };
    let top = PowerMethod::new(&function).solve(&Block::random(30, 3, 0)).unwrap();
    assert!(
        top.status == Status::Converged
            && span_distance(&to_faer(&top.point), &faer::Mat::identity(30, 3)) < 1e-6
    );
    assert!(top.history.is_sorted_by(|earlier, later| earlier.cost <= later.cost + 1e-15));
}

const METRICS: [RankMetric; 4] =
    [RankMetric::Euclidean, RankMetric::Natural, RankMetric::BlockDiagonal, RankMetric::Full];

fn outer_entries(u: &Block, v: &Block) -> SparseMatrix {
    let c = to_faer(u) * to_faer(v).transpose();
    SparseMatrix::from_triplets(
        u.rows(),
        v.rows(),
        (0..u.rows() * v.rows()).map(|at| (at / v.rows(), at % v.rows(), c[(at / v.rows(), at % v.rows())])),
    )
    .unwrap()
}

#[test]
fn two_factors_reach_the_truncated_singular_value_decomposition() {
    let (a, b) = (
        sum(&chain(25), 1.0, &identity(25)),
        sum(&chain(18), 2.0, &diagonal(uniform(18, 1).iter().map(|u| 0.5 + u))),
    );
    let (u, v) = (
        Block::from_fn(25, 7, |i, j| Block::random(25, 7, 2)[(i, j)] * 0.6f64.powi(j as i32)),
        Block::random(18, 7, 3),
    );
    let (c, left, right) = (outer_entries(&u, &v), power(&a, -0.5), power(&b, -0.5));
    let svd = (&left * dense(&c) * &right).thin_svd().unwrap();
    let truncated =
        faer::Mat::from_fn(25, 3, |i, j| -svd.U()[(i, j)] * svd.S()[j]) * svd.V().subcols(0, 3).transpose();
    let exact = left * truncated * right;
    let mut iterations = Vec::new();
    for (metric, linear) in METRICS
        .into_iter()
        .flat_map(|metric| [(metric, Linear::Sparse(&c)), (metric, Linear::Factored(&u, &v))])
    {
        let best = FixedRank::new(&a, &b, linear, 3).metric(metric).max_iterations(20_000).solve().unwrap();
        assert_eq!(best.status, Status::Converged, "{metric:?}");
        assert!(
            (to_faer(&best.left) * to_faer(&best.right).transpose() - &exact).norm_l2()
                < 1e-6 * exact.norm_l2(),
            "{metric:?}"
        );
        assert_values(&[best.cost], &[-0.5 * (0..3).map(|j| svd.S()[j].powi(2)).sum::<f64>()], 1e-12);
        iterations.push(best.report.counts.iterations);
    }
    assert!(iterations[6] < iterations[4] && iterations[4] < iterations[0], "{iterations:?}");
}

#[test]
fn a_semidefinite_factor_reaches_the_closed_form_for_equal_matrices() {
    // With B = A the minimizer is A^-½ [−A^-½ C A^-½]ᵣ A^-½, on the positive eigenvalues.
    let (a, u) = (sum(&chain(20), 1.0, &identity(20)), Block::random(20, 5, 1));
    let v = Block::from_fn(20, 5, |i, j| u[(i, j)] * [-3.0, -2.0, -0.5, 1.0, 4.0][j]);
    let (c, root) = (outer_entries(&u, &v), power(&a, -0.5));
    let values = (&root * dense(&c) * &root).self_adjoint_eigenvalues(faer::Side::Lower).unwrap();
    for (metric, linear) in METRICS
        .into_iter()
        .flat_map(|metric| [(metric, Linear::Sparse(&c)), (metric, Linear::Factored(&u, &v))])
    {
        let best =
            FixedRank::semidefinite(&a, &a, linear, 2).metric(metric).max_iterations(20_000).solve().unwrap();
        assert_eq!(best.status, Status::Converged, "{metric:?}");
        assert_values(&[best.cost], &[-0.5 * (values[0].powi(2) + values[1].powi(2))], 1e-12);
    }
}
