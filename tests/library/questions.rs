//! Targets, intervals, magnitudes, buckling and multipliers, against closed forms and dense solves.

use crate::support::*;
use proptest::prelude::*;
use riemsolve::{
    Block, Eigenpairs, Eigs, Engine, ErrorKind, MatrixFree, Operator, Precond, SparseMatrix, Status,
    Verification, Which, gallery,
};
use std::ops::ControlFlow;

/// The five-point Laplacian and all of its eigenvalues. 4 is one of them `side` times.
fn square(side: usize) -> (SparseMatrix, Vec<f64>) {
    let model = gallery::laplacian(&[side, side]).unwrap();
    let values = chain_values(side, side);
    let sums: Vec<f64> = values.iter().flat_map(|x| values.iter().map(move |y| x + y)).collect();
    (
        matrix(side * side, model.a.triplets().map(|(i, j, _)| (i, j, if i == j { 4.0 } else { -1.0 }))),
        best(&sums, sums.len(), |value| value),
    )
}

fn within(all: &[f64], low: f64, high: f64) -> Vec<f64> {
    all.iter().copied().filter(|value| (low - 1e-12..=high + 1e-12).contains(value)).collect()
}

fn closure(a: &SparseMatrix) -> impl Operator + '_ {
    MatrixFree::new(a.rows(), |x: &Block, y: &mut Block| a.apply(x, y))
}

#[track_caller]
fn assert_right(a: &SparseMatrix, b: Option<&SparseMatrix>, pairs: &Eigenpairs, expected: &[f64]) {
    assert_solved(a, b, pairs, expected);
    assert_within_bounds(pairs, expected, 1e-11);
}

#[test]
fn a_target_may_be_anywhere_and_may_be_a_repeated_eigenvalue() {
    let (a, all) = square(48);
    for (target, k) in
        [(1.234, 9), (all[100], 7), (4.0, 20), (4.0 + 1e-5, 49), (-3.0, 5), (0.0, 5), (8.0, 3), (1e9, 4)]
    {
        let solver = || Eigs::new(&a, k).near(target);
        let pairs = solver().solve().unwrap();
        assert_right(&a, None, &pairs, &best(&all, k, |value| (value - target.min(9.0)).abs()));
        assert!(
            target > 9.0 || solver().verify(&pairs.values).unwrap() == Verification::Complete,
            "{target}"
        );
    }
    let mut values = best(&all, 9, |value| (value - 1.234).abs());
    values.remove(4);
    assert_eq!(Eigs::new(&a, 8).near(1.234).verify(&values).unwrap(), Verification::Skipped(1));
}

#[test]
fn a_target_below_the_spectrum_needs_no_pivoted_factor() {
    let cube = gallery::finite_elements(&[12; 3]).unwrap();
    let pairs = Eigs::new(&cube.a, 4)
        .mass(cube.b.as_ref().unwrap())
        .near(0.0)
        .precond(Precond::Multigrid)
        .solve()
        .unwrap();
    assert_right(&cube.a, cube.b.as_ref(), &pairs, &cube.eigenvalues(4).unwrap());
    assert_eq!((pairs.report.method, pairs.report.counts.factorizations), ("LOBPCG", 0));
}

#[test]
fn a_zero_diagonal_is_no_obstacle() {
    let (grid, all) = square(40);
    let (a, all): (_, Vec<f64>) =
        (sum(&grid, -4.0, &identity(1600)), all.iter().map(|value| value - 4.0).collect());
    let all: Vec<f64> = all.iter().map(|&value| if value.abs() < 1e-12 { 0.0 } else { value }).collect();
    for k in [5, 44] {
        assert_solved(&a, None, &Eigs::new(&a, k).near(0.0).solve().unwrap(), &best(&all, k, f64::abs));
    }
    assert_eq!(Eigs::new(&a, 1).count(0.0, 0.0).unwrap(), 40);
    assert_solved(&a, None, &Eigs::new(&a, 1).between(0.0, 0.2).solve().unwrap(), &within(&all, 0.0, 0.2));
}

#[test]
fn without_a_factor_minres_finds_the_same_pairs() {
    let (a, all) = square(20);
    let free = closure(&a);
    for (target, k) in [(0.3, 5), (all[20], 4), (2.5, 3)] {
        let expected = best(&all, k, |value| (value - target).abs());
        for (solver, method) in [
            (Eigs::new(&free, k), "Jacobi–Davidson"),
            (Eigs::new(&free, k).engine(Engine::Lanczos), "block Lanczos with MINRES"),
            (Eigs::new(&a, k).precond(Precond::Multigrid), "LOBPCG"),
            (
                Eigs::new(&a, k).precond(Precond::Multigrid).engine(Engine::Lanczos),
                "block Lanczos with MINRES",
            ),
        ] {
            let pairs = solver.near(target).solve().unwrap();
            assert_right(&a, None, &pairs, &expected);
            assert_eq!((pairs.report.method, pairs.report.counts.factorizations), (method, 0));
        }
    }
    for (low, high) in [(0.0, 0.5), (0.9, 1.2), (7.5, f64::INFINITY)] {
        let pairs = Eigs::new(&free, 1).between(low, high).solve().unwrap();
        assert_right(&a, None, &pairs, &within(&all, low, high));
        assert!(pairs.report.notes[0].contains("no count by inertia"));
    }
    assert_eq!(Eigs::new(&free, 1).count(0.0, 1.0).unwrap_err().kind(), ErrorKind::Unsupported);
    let short = Eigs::new(&free, 6).near(2.5).max_iterations(1).solve().unwrap();
    assert!(short.status == Status::IterationLimit && short.values.len() == 6);
}

#[test]
fn a_factor_that_does_not_fit_gives_way_to_minres() {
    let cube = gallery::laplacian(&[24; 3]).unwrap();
    let pairs = Eigs::new(&cube.a, 3).near(70.0).memory_budget(28_000_000).solve().unwrap();
    assert_right(
        &cube.a,
        None,
        &pairs,
        &best(&cube.eigenvalues(20).unwrap(), 3, |value| (value - 70.0).abs()),
    );
    assert!(pairs.report.reason.contains("too costly"), "{}", pairs.report.reason);
}

#[test]
fn an_interval_holds_its_ends_and_hundreds_of_orthogonal_pairs() {
    let (a, all) = square(45);
    let inf = f64::INFINITY;
    for (low, high) in [
        (all[7], all[30]),
        (4.0, 4.0),
        (3.0, 4.0),
        (-1e30, 0.1),
        (7.9, inf),
        (-inf, all[0]),
        (9.0, 10.0),
        (0.011, 0.012),
    ] {
        let (solver, expected) = (|| Eigs::new(&a, 1).between(low, high), within(&all, low, high));
        let pairs = solver().solve().unwrap();
        assert_eq!((pairs.values.len(), pairs.vectors.rows()), (expected.len(), a.rows()), "{low} to {high}");
        assert_right(&a, None, &pairs, &expected);
        assert_eq!(solver().count(low, high).unwrap(), expected.len());
        assert_eq!(solver().verify(&pairs.values).unwrap(), Verification::Complete);
    }
    let lacking = [&all[..4], &all[6..10]].concat();
    assert_eq!(Eigs::new(&a, 1).between(0.0, all[9]).verify(&lacking).unwrap(), Verification::Skipped(2));
}

#[test]
fn slices_give_the_same_bits_on_any_number_of_threads() {
    let plate = gallery::finite_elements(&[40, 33]).unwrap();
    let all = plate.eigenvalues(400).unwrap();
    let solve = || {
        Eigs::new(&plate.a, 1).mass(plate.b.as_ref().unwrap()).between(all[100], all[399]).solve().unwrap()
    };
    let (one, three) = (on_threads(1, solve), on_threads(3, solve));
    assert_right(&plate.a, plate.b.as_ref(), &one, &all[100..]);
    assert!(
        one.vectors == three.vectors
            && one.report.counts == three.report.counts
            && one.report.counts.factorizations > 6
    );
}

#[test]
fn an_interval_is_refused_with_its_count_or_stopped_by_the_observer() {
    let (a, all) = square(60);
    let error = Eigs::new(&a, 1).between(0.0, 4.0).memory_budget(30_000_000).solve().unwrap_err();
    let count = within(&all, 0.0, 4.0).len();
    assert!(
        error.kind() == ErrorKind::TooLarge
            && error.to_string().contains(&format!("holds {count} eigenvalues")),
        "{error}"
    );
    let stop = |progress: &riemsolve::Progress| {
        if progress.iteration > 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert_eq!(
        Eigs::new(&a, 1).between(0.0, 4.0).observer(stop).solve().unwrap().status,
        Status::Interrupted
    );
    for solver in [
        Eigs::new(&a, 1).between(2.0, 1.0),
        Eigs::new(&a, 1).near(f64::NAN),
        Eigs::new(&a, 1).buckling().which(Which::Largest),
    ] {
        assert_eq!(solver.solve().unwrap_err().kind(), ErrorKind::InvalidOption);
    }
}

#[test]
fn a_free_body_has_its_zeros_in_an_interval_from_zero() {
    let a = direct_sum(&[path(700), path(500), path(300)]);
    let all = dense_eigen(&a, &identity(1500)).0;
    let mut expected = within(&all, 0.0, 2e-4);
    expected[..3].fill(0.0);
    assert_solved(&a, None, &Eigs::new(&a, 1).between(0.0, 2e-4).solve().unwrap(), &expected);
    assert_eq!(Eigs::new(&a, 1).count(0.0, 2e-4).unwrap(), expected.len());
}

#[test]
fn deflated_vectors_stay_out_of_the_interior_too() {
    let (a, known) = (chain(2000), chain_vectors(2000, &[500, 502]));
    let others: Vec<f64> = [498, 499, 501, 503, 504].map(|j| chain_value(2000, j)).into();
    let solver = || Eigs::new(&a, 5).deflate(&known);
    assert_right(&a, None, &solver().near(chain_value(2000, 501)).solve().unwrap(), &others);
    assert_right(&a, None, &solver().between(others[0], others[4]).solve().unwrap(), &others);
    assert_eq!(solver().count(others[0], others[4]).unwrap(), 5);
}

#[test]
fn the_largest_magnitudes_come_from_both_ends() {
    let (grid, all) = square(40);
    for (shift, k) in [(0.0, 6), (3.99, 9), (4.01, 9), (7.0, 4)] {
        let a = sum(&grid, -shift, &identity(1600));
        let mut expected: Vec<f64> = all.iter().map(|value| value - shift).collect();
        expected.sort_by(|a, b| b.abs().total_cmp(&a.abs()));
        let free = closure(&a);
        for operator in [&a as &dyn Operator, &free] {
            assert_right(
                &a,
                None,
                &Eigs::new(operator, k).which(Which::Magnitude).solve().unwrap(),
                &expected[..k],
            );
        }
        assert_eq!(
            Eigs::new(&a, k).which(Which::Magnitude).verify(&expected[..k]).unwrap(),
            Verification::Complete
        );
    }
}

#[test]
fn the_callers_own_quotient_gives_each_end_in_few_products() {
    let (grid, all) = square(30);
    let (a, b) = (sum(&grid, -3.99, &identity(900)), identity(900).scaled(0.5));
    let (quotient, all): (_, Vec<f64>) =
        (a.scaled(2.0), all.iter().map(|value| 2.0 * (value - 3.99)).collect());
    let (free_a, free_b, mut outer) = (closure(&a), closure(&b), all.clone());
    outer.sort_by(|a, b| b.abs().total_cmp(&a.abs()));
    for (which, expected) in [
        (Which::Smallest, all.clone()),
        (Which::Largest, all.iter().rev().copied().collect()),
        (Which::Magnitude, outer),
    ] {
        let solver = || Eigs::new(&free_a, 6).mass(&free_b).which(which);
        let pairs = solver().quotient(&quotient, 2).solve().unwrap();
        assert_right(&a, Some(&b), &pairs, &expected[..6]);
        assert!(2 * pairs.report.counts.a_products < solver().solve().unwrap().report.counts.a_products);
    }
    assert_eq!(
        Eigs::new(&a, 1).quotient(&a, 2).near(1.0).solve().unwrap_err().kind(),
        ErrorKind::InvalidOption
    );
    assert_eq!(Eigs::new(&a, 1).quotient(&chain(5), 2).solve().unwrap_err().kind(), ErrorKind::Shape);
}

/// A membrane that is pressed along one side and pulled along the other, and its load factors.
fn pressed(side: usize, pull: f64) -> (SparseMatrix, SparseMatrix, Vec<f64>) {
    let (line, n) = (chain(side), side * side);
    let along = |across: bool| {
        let place = move |k: usize, i: usize| if across { i * side + k } else { k * side + i };
        matrix(
            n,
            (0..side)
                .flat_map(|k| line.triplets().map(move |(i, j, value)| (place(k, i), place(k, j), value))),
        )
    };
    let laplacian = sum(&along(false), 1.0, &along(true));
    let squared = dense(&laplacian) * dense(&laplacian);
    let (a, values) = (
        matrix(n, (0..n * n).map(|at| (at / n, at % n, squared[(at / n, at % n)]))),
        chain_values(side, side),
    );
    let factors = values.iter().flat_map(|x| values.iter().map(move |y| (x + y).powi(2) / (x - pull * y)));
    (a, sum(&along(false), -pull, &along(true)), factors.collect())
}

#[track_caller]
fn assert_buckles(a: &SparseMatrix, b: &SparseMatrix, pairs: &Eigenpairs, expected: &[f64]) {
    assert!(pairs.status.is_success(), "{:?}", pairs.report);
    assert_values(&pairs.values, expected, 1e-7);
    assert_within_bounds(pairs, expected, 1e-10);
    let (ax, bx, k) = (product(Some(a), &pairs.vectors), product(Some(b), &pairs.vectors), expected.len());
    assert!((to_faer(&pairs.vectors).transpose() * &ax - faer::Mat::<f64>::identity(k, k)).norm_max() < 1e-9);
    assert!(
        (0..k).all(|j| (ax.col(j) - bx.col(j) * pairs.values[j]).norm_l2() <= 2e-8 * ax.col(j).norm_l2())
    );
}

#[test]
fn buckling_gives_load_factors_for_every_question() {
    for pull in [0.41, 30.3] {
        let (a, b, all) = pressed(28, pull);
        let positive = |value: f64| if value > 0.0 { value } else { f64::INFINITY };
        let solver = |k| Eigs::new(&a, k).mass(&b).buckling();
        let lowest = solver(5).solve().unwrap();
        assert_buckles(&a, &b, &lowest, &best(&all, 5, positive));
        assert_eq!(solver(5).verify(&lowest.values).unwrap(), Verification::Complete);
        assert_buckles(&a, &b, &solver(3).engine(Engine::Lobpcg).solve().unwrap(), &best(&all, 3, positive));
        for target in [0.0, 0.7, -0.5] {
            assert_buckles(
                &a,
                &b,
                &solver(7).near(target).solve().unwrap(),
                &best(&all, 7, |value| (value - target).abs()),
            );
        }
        let inside = within(&best(&all, all.len(), |value| value), -0.1, 0.6);
        assert_buckles(&a, &b, &solver(1).between(-0.1, 0.6).solve().unwrap(), &inside);
        assert_eq!(solver(1).count(-0.1, 0.6).unwrap(), inside.len());
        let error = Eigs::new(&a, 2).mass(&b).solve().unwrap_err();
        assert!(
            error.to_string().contains("ask for buckling") && error.suggested_option() == Some("buckling")
        );
    }
}

#[test]
fn buckling_takes_a_singular_load_and_names_what_it_cannot_take() {
    let (a, b) = (
        chain(900),
        diagonal(
            (0..900).map(|i| [1.0, -2.0, 3.0].get(i / 50).filter(|_| i % 25 == 0).copied().unwrap_or(0.0)),
        ),
    );
    let inverses = dense_eigen(&b, &a).0;
    let expected: Vec<f64> = inverses.iter().rev().take(4).map(|inverse| inverse.recip()).collect();
    assert_buckles(&a, &b, &Eigs::new(&a, 4).mass(&b).buckling().solve().unwrap(), &expected);
    let (free_a, free_b) = (closure(&a), closure(&b));
    assert_buckles(&a, &b, &Eigs::new(&free_a, 2).mass(&free_b).buckling().solve().unwrap(), &expected[..2]);
    let (pulled, floating, indefinite) =
        (identity(900).scaled(-1.0), path(900), sum(&a, -1e-3, &identity(900)));
    for (a, b, k, words) in [
        (&a, &b, 5, "only 4 load factors"),
        (&a, &pulled, 1, "only 0 load factors"),
        (&floating, &b, 1, "definite A"),
        (&indefinite, &b, 1, "definite A"),
    ] {
        let message = Eigs::new(a, k).mass(b).buckling().solve().unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

/// `stiffness` and a unit mass, with one multiplier in the given `unit` for each pair of `ties`.
fn tied(stiffness: &SparseMatrix, ties: &[(usize, usize)], unit: f64) -> (SparseMatrix, SparseMatrix) {
    let (n, m) = (stiffness.rows(), ties.len());
    let couplings = ties
        .iter()
        .zip(n..)
        .flat_map(|(&(i, j), row)| [(row, i, unit), (i, row, unit), (row, j, -unit), (j, row, -unit)]);
    (matrix(n + m, stiffness.triplets().chain(couplings)), matrix(n + m, (0..n).map(|i| (i, i, 1.0))))
}

#[test]
fn multipliers_in_any_units_leave_the_finite_eigenvalues() {
    // Two equal membranes that are tied everywhere move as one.
    let (grid, all) = square(20);
    for (unit, shift, repeated) in
        [(1.0, 0.0, 0), (1e-7, 0.0, 0), (1e6, 0.0, 0), (1.0, 1.5, 0), (1.0, 0.0, 30)]
    {
        let one = sum(&grid, -shift, &identity(400));
        let ties: Vec<_> = (0..400).chain(0..repeated).map(|i| (i, 400 + i)).collect();
        let (a, b) = tied(&direct_sum(&[one.clone(), one]), &ties, unit);
        let (solver, all) =
            (|k| Eigs::new(&a, k).mass(&b), all.iter().map(|value| value - shift).collect::<Vec<_>>());
        let pairs = solver(6).solve().unwrap();
        assert_right(&a, Some(&b), &pairs, &all[..6]);
        assert_eq!(solver(6).verify(&pairs.values).unwrap(), Verification::Complete);
        assert_right(
            &a,
            Some(&b),
            &solver(4).near(2.0).solve().unwrap(),
            &best(&all, 4, |value| (value - 2.0).abs()),
        );
        assert_right(&a, Some(&b), &solver(1).between(-5.0, 0.5).solve().unwrap(), &within(&all, -5.0, 0.5));
    }
}

#[test]
fn a_small_pencil_with_multipliers_gives_all_that_is_finite_and_no_more() {
    let (a, b) = tied(&path(12), &[(0, 11)], 1.0);
    let ring = graph(11, (0..11).map(|i| (i, (i + 1) % 11, 1.0)));
    let mut expected = dense_eigen(&ring, &diagonal((0..11).map(|i| if i == 0 { 2.0 } else { 1.0 }))).0;
    expected[0] = 0.0;
    assert_solved(&a, Some(&b), &Eigs::new(&a, 11).mass(&b).solve().unwrap(), &expected);
    assert!(
        Eigs::new(&a, 12)
            .mass(&b)
            .solve()
            .unwrap_err()
            .to_string()
            .contains("only 11 eigenvalues are finite")
    );
}

#[test]
fn frequencies_and_the_normalized_laplacian_have_their_closed_forms() {
    let (n, tau) = (400, std::f64::consts::TAU);
    let a = direct_sum(&[path(n), matrix(1, [])]).normalized_laplacian().unwrap();
    let expected: Vec<f64> =
        [0.0, 0.0, 1.0, 2.0].map(|j| 1.0 - (0.5 * tau * j / (n - 1) as f64).cos()).into();
    let pairs = Eigs::new(&a, 4).solve().unwrap();
    assert_solved(&a, None, &pairs, &expected);
    assert_values(
        &pairs.frequencies(),
        &expected.iter().map(|value| value.sqrt() / tau).collect::<Vec<_>>(),
        1e-7,
    );
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn random_pencils_agree_with_a_dense_solve(n in 1usize..140, copies in 1usize..4, hollow: bool, massive: bool, k in 1usize..14, place in 0.0..1.0, exact: bool, scale in -12i32..12, seed: u64) {
        let noise = uniform(9 * n, seed);
        let edges = (0..3 * n).map(|e| (e % n, (noise[e] * n as f64) as usize % n, 2.0 * noise[3 * n + e] - 1.0));
        let one = matrix(n, edges.filter(|(i, j, _)| !hollow || i != j).flat_map(|(i, j, w)| [(i, j, w), (j, i, w)]));
        let own = if hollow { one } else { sum(&one, 1.0, &diagonal(noise[6 * n..7 * n].to_vec())) };
        let mass = if massive { sum(&diagonal(noise[7 * n..8 * n].iter().map(|m| 0.1 + m)), 0.2, &chain(n)) } else { identity(n) };
        let (a, b) = (direct_sum(&vec![own.scaled(10f64.powi(scale)); copies]), direct_sum(&vec![mass; copies]));
        let unscaled = dense_eigen(&a.scaled(10f64.powi(-scale)), &b).0;
        let (all, k) = (unscaled.iter().map(|value| value * 10f64.powi(scale)).collect::<Vec<_>>(), k.min(n * copies));
        let (size, at) = (all.iter().fold(1e-3 * 10f64.powi(scale), |size, value| value.abs().max(size)), (place * all.len() as f64) as usize);
        let target = if exact { all[at] } else { (2.2 * place - 1.1) * size };
        let solver = || Eigs::new(&a, k).mass(&b);
        let (low, high) = (all[at], all[(at + 3 * k).min(all.len() - 1)]);
        let inside = all.iter().filter(|&&value| low - 1e-13 * size <= value && value <= high + 1e-13 * size).count();
        let ranks: [&dyn Fn(f64) -> f64; 3] = [&|value| (value - target).abs(), &|value| -value.abs(), &|value| (value - 0.5 * (low + high)).abs()];
        let solvers = [solver().near(target), solver().which(Which::Magnitude), solver().between(low - 1e-13 * size, high + 1e-13 * size)];
        for ((solver, rank), count) in solvers.into_iter().zip(ranks).zip([k, k, inside]) {
            let pairs = solver.solve().unwrap();
            prop_assert!(pairs.status.is_success() && pairs.values.len() == count, "{} for {count}: {pairs:?}", pairs.values.len());
            // Values that tie in rank may take each other's place.
            let ranked = |values: &[f64]| best(&values.iter().map(|&value| rank(value)).collect::<Vec<_>>(), count, |rank| rank);
            prop_assert!(ranked(&pairs.values).iter().zip(ranked(&all)).all(|(found, exact)| (found - exact).abs() <= 1e-9 * size), "{:?}", pairs.values);
            prop_assert!((0..count).all(|j| all.iter().any(|value| (value - pairs.values[j]).abs() <= pairs.errors[j] + 1e-13 * size)));
            assert_honest(&a, Some(&b), &pairs);
        }
    }
}
