//! Kinds of input that make eigensolvers fail, each small and at a size where multigrid has
//! levels, with each preconditioner.

use crate::support::*;
use riemsolve::{
    Block, Eigs, Error, ErrorKind, MatrixFree, Operator, Precond, SparseMatrix, Status, Verification, Which,
    gallery,
};
use std::cell::Cell;
use std::f64::consts::PI;

const KINDS: [Precond; 4] = [Precond::Auto, Precond::Multigrid, Precond::Cholesky, Precond::Jacobi];

fn solver<'a>(a: &'a SparseMatrix, b: Option<&'a SparseMatrix>, k: usize) -> Eigs<'a> {
    b.into_iter().fold(Eigs::new(a, k), |solver, b| solver.mass(b))
}

#[track_caller]
fn check(a: &SparseMatrix, b: Option<&SparseMatrix>, expected: &[f64]) {
    for kind in KINDS {
        println!("n = {}, {kind:?}", a.rows());
        let pairs = solver(a, b, expected.len()).precond(kind).solve().unwrap();
        assert_solved(a, b, &pairs, expected);
        assert_eq!(solver(a, b, 1).verify(&pairs.values).unwrap(), Verification::Complete);
    }
}

#[track_caller]
fn refused(a: &SparseMatrix, b: Option<&SparseMatrix>, k: usize, words: &str) -> Error {
    let errors = KINDS.map(|kind| solver(a, b, k).precond(kind).solve().unwrap_err());
    errors.iter().for_each(|error| assert!(error.to_string().contains(words), "{error}"));
    errors[0].clone()
}

fn lowest(mut values: Vec<f64>, k: usize) -> Vec<f64> {
    values.sort_by(f64::total_cmp);
    values[..k].to_vec()
}

#[test]
fn repeated_values_for_every_seed() {
    for dimension in [7, 11] {
        let n = 1 << dimension;
        let cube = graph(n, (0..n).flat_map(|i| (0..dimension).map(move |bit| (i, i ^ (1 << bit), 0.5))));
        let expected = [vec![0.0], vec![2.0; dimension]].concat();
        for (seed, kind) in (0..12).zip(KINDS.into_iter().cycle()) {
            assert_solved(
                &cube,
                None,
                &Eigs::new(&cube, dimension + 1).seed(seed).precond(kind).solve().unwrap(),
                &expected,
            );
        }
    }
}

#[test]
fn a_value_repeated_more_often_than_a_block_is_wide() {
    let a = direct_sum(&vec![chain(12); 90]);
    check(&a, None, &[vec![chain_value(12, 1); 90], vec![chain_value(12, 2); 10]].concat());
    check(&a, None, &[chain_value(12, 1); 5]);
    // The same beside a large part, whose vectors converge far more slowly.
    let plate = gallery::laplacian(&[40, 40]).unwrap().a;
    check(&direct_sum(&[identity(70), plate.clone()]), None, &[1.0; 10]);
    check(
        &direct_sum(&[direct_sum(&(2..70).map(path).collect::<Vec<_>>()), plate.laplacian().unwrap()]),
        None,
        &[0.0; 10],
    );
}

#[test]
fn hundreds_of_pairs() {
    let plate = gallery::finite_elements(&[45, 45]).unwrap();
    check(&plate.a, plate.b.as_ref(), &plate.eigenvalues(220).unwrap());
}

#[test]
fn one_huge_entry() {
    for n in [50, 5000] {
        check(&diagonal((1..=n).map(|i| if i < n { f64::from(i) } else { 1e12 })), None, &[1.0, 2.0, 3.0]);
    }
    check(
        &diagonal((1..=600).map(|i| f64::from(i) * if i > 2 { 1e14 } else { 1.0 })),
        None,
        &[1.0, 2.0, 3e14],
    );
}

#[test]
fn several_null_vectors_and_a_zero_row() {
    for scale in [1, 20] {
        let a = direct_sum(&[path(30 * scale), path(40 * scale), path(50 * scale), diagonal([0.0])]);
        let first = |n: usize| 4.0 * (PI / (2 * n * scale) as f64).sin().powi(2);
        check(&a, None, &[0.0, 0.0, 0.0, 0.0, first(50), first(40)]);
        check(&a, None, &[0.0; 3]);
    }
}

#[test]
fn a_free_structure() {
    // Springs between all near points of a cloud: three translations and three rotations are free.
    let points: Vec<[f64; 3]> = (0..216).map(|i| [i % 6, i / 6 % 6, i / 36].map(|c| c as f64)).collect();
    let mut entries = Entries::new();
    for (p, q) in (0..216).flat_map(|p| (0..p).map(move |q| (p, q))) {
        let d = [0, 1, 2].map(|axis| points[p][axis] - points[q][axis]);
        for (i, j) in (0..9).map(|at| (at / 3, at % 3)).filter(|_| d.iter().all(|c| c.abs() <= 1.0)) {
            entries.extend(
                [(p, p, 1.0), (q, q, 1.0), (p, q, -1.0), (q, p, -1.0)]
                    .map(|(p, q, sign)| (3 * p + i, 3 * q + j, 1e9 * sign * d[i] * d[j])),
            );
        }
    }
    let (a, b) =
        (matrix(648, entries), diagonal(uniform(216, 1).into_iter().flat_map(|mass| [1.0 + mass; 3])));
    check(&a, Some(&b), &[&[0.0; 6], &dense_eigen(&a, &b).0[6..10]].concat());
}

#[test]
fn massless_unknowns() {
    for (half, k) in [(20, 20), (20, 4), (600, 5)] {
        let (a, b) = (chain(2 * half + 1), diagonal((0..=2 * half).map(|i| (i % 2) as f64)));
        check(&a, Some(&b), &chain_values(half, k).iter().map(|value| 0.5 * value).collect::<Vec<_>>());
        refused(&a, Some(&b), half + 5, &format!("only {half} eigenvalues are finite"));
        assert_eq!(
            solver(&a, Some(&b), 1).which(Which::Largest).solve().unwrap_err().kind(),
            ErrorKind::NotDefinite
        );
    }
}

#[test]
fn a_singular_mass_that_is_not_diagonal() {
    // With A = I the eigenvalues are the inverses of B's, and B has rank 6.
    let b = direct_sum(&[path(7), diagonal(vec![0.0; 500])]);
    check(&identity(507), Some(&b), &[6, 5, 4].map(|j| 0.25 / (f64::from(j) * PI / 14.0).sin().powi(2)));
    refused(&identity(507), Some(&b), 7, "only 6 eigenvalues are finite");
}

#[test]
fn a_singular_pencil_and_an_indefinite_mass() {
    for n in [12, 3000] {
        let p = path(n);
        let rows: Vec<Entries> =
            p.triplets().collect::<Vec<_>>().chunk_by(|a, b| a.0 == b.0).map(<[_]>::to_vec).collect();
        let square = matrix(
            n,
            p.triplets()
                .flat_map(|(i, k, left)| rows[k].iter().map(move |&(_, j, right)| (i, j, left * right))),
        );
        // Beside the shared constant, the values are the path's.
        let pairs = solver(&square, Some(&p), 2).solve().unwrap();
        assert!(pairs.report.notes[0].contains("share 1 null vector"), "{pairs:?}");
        // The longer one has a condition number of 1e13.
        assert!(pairs.status.is_success() || (n, pairs.status) == (3000, Status::PrecisionLimit));
        assert_within_bounds(&pairs, &[1, 2].map(|j| chain_value(n - 1, j)), 1e-12);
        refused(
            &chain(n),
            Some(&diagonal((0..n).map(|i| if i % 2 == 0 { 1.0 } else { -1.0 }))),
            2,
            "B is indefinite",
        );
        // A positive diagonal hides these: one by a wide margin, one by a hair.
        refused(&chain(n), Some(&sum(&chain(n), -1.0, &identity(n))), 2, "B is indefinite");
        refused(
            &chain(n),
            Some(&sum(&chain(n), -1.5 * chain_value(n, 1), &identity(n))),
            2,
            "B is indefinite",
        );
    }
}

#[test]
fn penalty_rows() {
    for n in [100, 1500] {
        check(
            &matrix(n + 2, chain(n + 2).triplets().chain([(0, 0, 1e16), (n + 1, n + 1, 1e16)])),
            None,
            &chain_values(n, 3),
        );
    }
}

#[test]
fn units_do_not_matter() {
    for (n, kind) in [100, 800].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let mut counts = Vec::new();
        for (of_a, of_b) in
            [(1.0, 1.0), (1e-30, 1e30), (1e30, 1e-30), (1e30, 1e30), (1e-30, 1e-30), (1e-12, 1.0)]
        {
            let (a, b) = (chain(n).scaled(of_a), identity(n).scaled(of_b));
            let pairs = solver(&a, Some(&b), 3).precond(kind).solve().unwrap();
            assert_solved(
                &a,
                Some(&b),
                &pairs,
                &chain_values(n, 3).iter().map(|value| value * of_a / of_b).collect::<Vec<_>>(),
            );
            counts.push(pairs.report.counts.iterations);
        }
        assert!(counts.iter().all(|&count| count.abs_diff(counts[0]) <= 2), "{kind:?}: {counts:?}");
    }
}

#[test]
fn rows_scaled_over_ten_orders_of_magnitude() {
    let plate = gallery::finite_elements(&[40, 33]).unwrap();
    let graded: Vec<f64> = (0..1320).map(|i| f64::from(i) / 1320.0).collect();
    for exponents in [uniform(1320, 3), graded] {
        let d: Vec<f64> = exponents.iter().map(|e| 10f64.powf(10.0 * e - 5.0)).collect();
        check(
            &rescaled(&plate.a, &d),
            Some(&rescaled(plate.b.as_ref().unwrap(), &d)),
            &plate.eigenvalues(6).unwrap(),
        );
    }
}

#[test]
fn a_tight_cluster_far_from_zero() {
    let plate = gallery::laplacian(&[50, 41]).unwrap();
    let a = sum(&plate.a, 1e7, &identity(2050));
    for kind in KINDS {
        let pairs = Eigs::new(&a, 6).precond(kind).solve().unwrap();
        assert_eq!(pairs.status, Status::Converged, "{kind:?}");
        assert_values(
            &pairs.values.iter().map(|value| value - 1e7).collect::<Vec<_>>(),
            &plate.eigenvalues(6).unwrap(),
            1e-4,
        );
    }
}

#[test]
fn k_near_n() {
    (1..=7).for_each(|k| check(&chain(7), None, &chain_values(7, k)));
    [128, 130].into_iter().for_each(|k| check(&chain(130), None, &chain_values(130, k)));
    check(&diagonal([-2.5]), None, &[-2.5]);
    [0, 8].into_iter().for_each(|k| drop(refused(&chain(7), None, k, "between 1 and 7")));
}

#[test]
fn nothing_to_do() {
    for n in [40, 2000] {
        check(&matrix(n, []), None, &[0.0; 3]);
        check(&chain(n).scaled(3.0), Some(&chain(n)), &[3.0; 3]);
    }
}

#[test]
fn dependent_directions() {
    for (n, kind) in [30, 450].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let s = chain_vectors(n, &[1, 2]);
        let entry =
            |i, j| (5.0 * (s[(i, 0)] * s[(j, 0)]) + 2.0 * (s[(i, 1)] * s[(j, 1)])) * 2.0 / (n + 1) as f64;
        let a = matrix(n, (0..n * n).map(|at| (at / n, at % n, entry(at / n, at % n))));
        println!("n = {n}, {kind:?}");
        assert_solved(
            &a,
            None,
            &Eigs::new(&a, 4).which(Which::Largest).precond(kind).solve().unwrap(),
            &[5.0, 2.0, 0.0, 0.0],
        );
    }
}

#[test]
fn an_unreachable_tolerance_ends_promptly() {
    for (n, kind) in [80, 1000].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let pairs = Eigs::new(&chain(n), 3).tolerance(1e-20).precond(kind).solve().unwrap();
        assert_solved(&chain(n), None, &pairs, &chain_values(n, 3));
        assert!(
            pairs.status == Status::RoundingLimit && pairs.report.counts.iterations < 60,
            "{kind:?}: {:?}",
            pairs.report.counts
        );
    }
}

#[test]
fn a_start_on_a_saddle_or_degenerate() {
    for (n, kind) in [50, 900].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let a = chain(n);
        for start in [
            chain_vectors(n, &[2, 3]),
            chain_vectors(n, &[1, 1]),
            chain_vectors(n, &[1, 3]),
            Block::from_fn(n, 2, |_, _| 1.0),
            Block::zeros(n, 2),
        ] {
            assert_solved(
                &a,
                None,
                &Eigs::new(&a, 2).start(&start).precond(kind).solve().unwrap(),
                &chain_values(n, 2),
            );
        }
        let searched = Eigs::new(&a, 2)
            .start(&chain_vectors(n, &[2, 3]))
            .step(riemsolve::Step::LineSearch)
            .precond(kind)
            .solve();
        assert_solved(&a, None, &searched.unwrap(), &chain_values(n, 2));
        // More are missing than there are guards to find them.
        let start = chain_vectors(n, &[7, 8, 9, 10, 11, 12]);
        assert_solved(
            &a,
            None,
            &Eigs::new(&a, 6).start(&start).precond(kind).solve().unwrap(),
            &chain_values(n, 6),
        );
    }
}

#[test]
fn asymmetry_is_an_error_unless_it_is_rounding() {
    for n in [20, 3000] {
        let skewed = |by: f64| {
            matrix(n, chain(n).triplets().map(|(i, j, value)| (i, j, value + by * (j as f64 - i as f64))))
        };
        let a = skewed(0.2);
        assert_eq!(refused(&a, None, 2, "entry (1, 2)").kind(), ErrorKind::NotSymmetric);
        refused(&matrix(n, chain(n).triplets().filter(|(i, j, _)| j <= i)), None, 2, "one triangle");
        let free = MatrixFree::new(n, |x: &Block, y: &mut Block| a.apply(x, y));
        assert_eq!(Eigs::new(&free, 2).solve().unwrap_err().kind(), ErrorKind::NotSymmetric);
        assert_solved(&chain(n), None, &Eigs::new(&skewed(1e-15), 2).solve().unwrap(), &chain_values(n, 2));
    }
}

#[test]
fn a_nan_is_traced_to_its_source() {
    let (a, calls) = (chain(900), Cell::new(0));
    let failing = MatrixFree::new(900, |x: &Block, y: &mut Block| {
        a.apply(x, y);
        calls.set(calls.get() + 1);
        if calls.get() == 5 {
            y[(7, 0)] = f64::NAN;
        }
    });
    assert_eq!(
        Eigs::new(&failing, 2).solve().unwrap_err().to_string(),
        "the operator A returned a NaN or an infinity"
    );
    assert_eq!(calls.get(), 5);
    let broken = |_: &[f64], block: &mut Block| block[(0, 0)] = f64::INFINITY;
    assert!(
        Eigs::new(&a, 2)
            .preconditioner(&broken)
            .solve()
            .unwrap_err()
            .to_string()
            .starts_with("the preconditioner")
    );
}

#[test]
fn a_spent_budget_gives_true_residuals_and_a_restart_finishes() {
    for (kind, k) in KINDS.into_iter().flat_map(|kind| [(kind, 4), (kind, 70)]) {
        let a = chain(500);
        let early = Eigs::new(&a, k).precond(kind).max_iterations(1).solve().unwrap();
        assert_eq!((early.status, early.values.len()), (Status::IterationLimit, k));
        assert_honest(&a, None, &early);
        assert_solved(
            &a,
            None,
            &Eigs::new(&a, k).precond(kind).start(&early.vectors).solve().unwrap(),
            &chain_values(500, k),
        );
    }
}

#[test]
fn an_indefinite_matrix_at_each_end() {
    for (n, shift) in [(30, 3.0), (1000, 3.0), (1000, 0.5), (1000, 2.0)] {
        let a = sum(&chain(n), -shift, &identity(n));
        check(&a, None, &[1, 2].map(|j| chain_value(n, j) - shift));
        for kind in KINDS {
            assert_solved(
                &a,
                None,
                &Eigs::new(&a, 2).which(Which::Largest).precond(kind).solve().unwrap(),
                &[n, n - 1].map(|j| chain_value(n, j) - shift),
            );
        }
    }
}

#[test]
fn a_mode_that_coarse_levels_cannot_see() {
    // The lowest mode sits on two rows, and has signs that no aggregate reproduces.
    let plate = gallery::laplacian(&[50, 50]).unwrap();
    let hidden = matrix(2, [(0, 0, 1e4), (1, 1, 1e4), (0, 1, 9999.0), (1, 0, 9999.0)]);
    check(
        &direct_sum(&[plate.a.clone(), hidden]),
        None,
        &lowest([vec![1.0], plate.eigenvalues(4).unwrap()].concat(), 4),
    );
}

#[test]
fn results_repeat_with_a_fixed_sign() {
    for (n, kind) in [12, 420].into_iter().flat_map(|n| KINDS.map(|kind| (n, kind))) {
        let complete = graph(n, (0..n).flat_map(|i| (0..i).map(move |j| (i, j, 1.0))));
        let [one, two, four] = [1, 2, 4]
            .map(|threads| on_threads(threads, || Eigs::new(&complete, 3).precond(kind).solve().unwrap()));
        assert_solved(&complete, None, &one, &[0.0, n as f64, n as f64]);
        assert!(one.vectors == two.vectors && one.vectors == four.vectors);
        for column in (0..3).map(|j| one.vectors.column(j)) {
            let peak = column.iter().fold(0.0f64, |peak, value| peak.max(value.abs()));
            assert!(*column.iter().find(|value| value.abs() >= 0.999 * peak).unwrap() > 0.0);
        }
    }
}
