//! Each engine against closed forms, with the judge's promises, and the planner's choice among them.

use crate::support::*;
use riemsolve::{
    Block, Eigenpairs, Eigs, Engine, ErrorKind, MatrixFree, Omega, Operator, Precond, SparseMatrix, Status,
    Which, gallery,
};

const ENGINES: [(Engine, &str); 3] = [
    (Engine::Chebyshev, "Chebyshev iteration"),
    (Engine::Lanczos, "block Lanczos"),
    (Engine::Lobpcg, "LOBPCG"),
];

fn work(pairs: &Eigenpairs) -> usize {
    pairs.report.counts.a_products + pairs.report.counts.preconditioner_columns
}

/// Independent spins in fields of the given strengths: the values are all sums of ± those.
fn spins(fields: &[f64]) -> (SparseMatrix, Vec<f64>) {
    let n = 1 << fields.len();
    let flips =
        (0..n).flat_map(|i| fields.iter().enumerate().map(move |(bit, &field)| (i, i ^ (1 << bit), field)));
    let energy = |i: usize| {
        fields.iter().enumerate().map(|(bit, field)| if i >> bit & 1 == 1 { *field } else { -field }).sum()
    };
    let mut values: Vec<f64> = (0..n).map(energy).collect();
    values.sort_by(f64::total_cmp);
    (matrix(n, flips), values)
}

/// The same matrix with its nodes of `size` unknowns in a random order.
fn shuffled(a: &SparseMatrix, size: usize) -> SparseMatrix {
    let (keys, mut places) = (uniform(a.rows() / size, 7), Vec::from_iter(0..a.rows() / size));
    places.sort_by(|&i, &j| keys[i].total_cmp(&keys[j]));
    let place = |i: usize| size * places[i / size] + i % size;
    matrix(a.rows(), a.triplets().map(|(i, j, value)| (place(i), place(j), value)))
}

#[test]
fn every_engine_finds_both_ends_with_the_same_bits_on_any_threads() {
    let cube = gallery::laplacian(&[19, 17, 13]).unwrap();
    let d: Vec<f64> = uniform(cube.a.rows(), 1).iter().map(|u| 0.5 + u).collect();
    let (a, b, all) =
        (rescaled(&cube.a, &d), diagonal(d.iter().map(|d| d * d)), cube.eigenvalues(cube.a.rows()).unwrap());
    for ((engine, name), k) in ENGINES.into_iter().flat_map(|engine| [1, 5, 21].map(|k| (engine, k))) {
        let [one, three] = [1, 3]
            .map(|threads| on_threads(threads, || Eigs::new(&a, k).mass(&b).engine(engine).solve().unwrap()));
        assert_solved(&a, Some(&b), &one, &all[..k]);
        assert_within_bounds(&one, &all[..k], 1e-14);
        assert!(
            one.report.method == name && one.vectors == three.vectors,
            "{name}, {k}: {}",
            one.report.method
        );
        let largest = Eigs::new(&a, k).mass(&b).engine(engine).which(Which::Largest).solve().unwrap();
        assert_solved(&a, Some(&b), &largest, &all.iter().rev().take(k).copied().collect::<Vec<_>>());
    }
}

#[test]
fn every_engine_finds_all_copies_of_a_repeated_value() {
    let (a, values) = spins(&[1.0; 11]);
    let parts = direct_sum(&vec![chain(9); 150]);
    for (engine, name) in ENGINES {
        for k in [3, 12, 15] {
            let pairs = Eigs::new(&a, k).engine(engine).solve().unwrap();
            assert_solved(&a, None, &pairs, &values[..k]);
            assert_eq!(pairs.report.method, name);
        }
        assert_solved(
            &parts,
            None,
            &Eigs::new(&parts, 30).engine(engine).solve().unwrap(),
            &[chain_value(9, 1); 30],
        );
    }
}

#[test]
fn a_warm_start_pays_off_and_hides_nothing() {
    let cube = gallery::laplacian(&[21, 18, 16]).unwrap();
    let (exact, n) = (cube.eigenvalues(13).unwrap(), cube.a.rows());
    let nearby = sum(&cube.a, 1e-3 * exact[0], &diagonal(uniform(n, 2)));
    for (engine, name) in ENGINES {
        let earlier = Eigs::new(&nearby, 13).engine(engine).solve().unwrap().vectors;
        let start = Block::from_fn(n, 12, |i, j| earlier[(i, j)]);
        let solver = || Eigs::new(&cube.a, 12).engine(engine);
        let (cold, warm) = (solver().solve().unwrap(), solver().start(&start).solve().unwrap());
        assert_solved(&cube.a, None, &warm, &exact[..12]);
        assert!(10 * work(&warm) < 9 * work(&cold), "{name}: {} against {}", work(&warm), work(&cold));
        let exact_vectors = Eigs::new(&cube.a, 13).tolerance(1e-12).solve().unwrap().vectors;
        let lacking = Block::from_fn(n, 12, |i, j| exact_vectors[(i, j + 1)]);
        assert_solved(&cube.a, None, &solver().start(&lacking).solve().unwrap(), &exact[..12]);
    }
}

#[test]
fn omega_near_one_beats_omega_zero_in_the_inner_iteration() {
    let (a, values) = spins(&uniform(11, 3).iter().map(|u| 1.0 + u).collect::<Vec<_>>());
    let with = |rule| {
        let pairs = Eigs::new(&a, 2).engine(Engine::Chebyshev).omega(rule).solve().unwrap();
        assert_solved(&a, None, &pairs, &values[..2]);
        work(&pairs)
    };
    let shifted = sum(&a, 100.0, &identity(a.rows()));
    let [zero, doubling] = [Omega::Fixed(0.0), Omega::Doubling].map(|rule| {
        let pairs =
            Eigs::new(&shifted, 2).engine(Engine::Chebyshev).omega(rule).max_iterations(60).solve().unwrap();
        (pairs.status.is_success() && pairs.report.method == "Chebyshev iteration").then(|| work(&pairs))
    });
    assert!(zero.is_none() && doubling.is_some(), "{zero:?}, {doubling:?}");
    assert!(with(Omega::Fixed(0.999)) < with(Omega::Fixed(0.0)));
}

#[test]
fn a_ground_state_takes_plain_lanczos() {
    let (a, values) = spins(&uniform(13, 6).iter().map(|u| 1.0 + u).collect::<Vec<_>>());
    let d: Vec<f64> = uniform(a.rows(), 1).iter().map(|u| 0.5 + u).collect();
    let (twice, b) = (direct_sum(&[a.clone(), a.clone()]), diagonal(d.iter().map(|d| d * d)));
    for (a, b, tolerance) in [(&a, None, 1e-8), (&twice, None, 1e-13), (&rescaled(&a, &d), Some(&b), 1e-8)] {
        let solve = || {
            b.into_iter()
                .fold(Eigs::new(a, 1), |solver, b| solver.mass(b))
                .tolerance(tolerance)
                .solve()
                .unwrap()
        };
        let pairs = on_threads(1, solve);
        assert_solved(a, b, &pairs, &values[..1]);
        assert_within_bounds(&pairs, &values[..1], 1e-15);
        assert!(pairs.report.method == "plain Lanczos" && work(&pairs) < 130, "{:?}", pairs.report);
        assert!(pairs.vectors == on_threads(3, solve).vectors);
    }
}

#[test]
fn a_closure_takes_the_engine_without_set_up() {
    let (a, values) = spins(&uniform(12, 4).iter().map(|u| 1.0 + u).collect::<Vec<_>>());
    let free = MatrixFree::new(a.rows(), |x: &Block, y: &mut Block| a.apply(x, y));
    for (operator, method) in [(&free as &dyn Operator, "block Lanczos"), (&a, "Chebyshev iteration")] {
        let pairs = Eigs::new(operator, 5).solve().unwrap();
        assert_solved(&a, None, &pairs, &values[..5]);
        assert!(pairs.report.method == method && work(&pairs) < 1200, "{:?}", pairs.report.counts);
    }
}

#[test]
fn a_few_hundred_unknowns_get_a_factor_only_if_they_are_stiff() {
    let (narrow, values) = spins(&uniform(10, 4).iter().map(|u| 1.0 + u).collect::<Vec<_>>());
    let pairs = Eigs::new(&narrow, 4).solve().unwrap();
    assert_solved(&narrow, None, &pairs, &values[..4]);
    assert_eq!(pairs.report.counts.factorizations, 0);
    let chain = gallery::laplacian(&[1000]).unwrap().a;
    assert_eq!(Eigs::new(&chain, 4).solve().unwrap().report.method, "block Lanczos");
}

#[test]
fn lanczos_takes_few_solves_and_one_factor_even_for_a_free_body() {
    let free = gallery::laplacian(&[70, 53]).unwrap().a.laplacian().unwrap();
    let (two, plate) = (direct_sum(&[free.clone(), free]), gallery::finite_elements(&[70, 53]).unwrap());
    let pairs = Eigs::new(&plate.a, 20).mass(plate.b.as_ref().unwrap()).solve().unwrap();
    assert_solved(&plate.a, plate.b.as_ref(), &pairs, &plate.eigenvalues(20).unwrap());
    for pairs in [pairs, Eigs::new(&two, 20).solve().unwrap()] {
        let counts = pairs.report.counts;
        assert!(pairs.status == Status::Converged && pairs.report.method == "block Lanczos");
        assert!(counts.factorizations == 1 && counts.preconditioner_columns <= 130, "{counts:?}");
    }
}

#[test]
fn many_pairs_come_in_slices_at_a_linear_cost() {
    // A square has double values, so slices end inside them.
    let plate = gallery::finite_elements(&[60, 60]).unwrap();
    let pairs = Eigs::new(&plate.a, 600).mass(plate.b.as_ref().unwrap()).solve().unwrap();
    assert_solved(&plate.a, plate.b.as_ref(), &pairs, &plate.eigenvalues(600).unwrap());
    let counts = pairs.report.counts;
    assert!(pairs.report.method == "block Lanczos" && counts.factorizations > 2, "{counts:?}");
    assert!(counts.preconditioner_columns < 5 * 600, "{counts:?}");
}

#[test]
fn a_mesh_in_random_order_is_solved_as_fast_and_returned_in_that_order() {
    let (plate, beam) = (gallery::laplacian(&[150, 130]).unwrap(), gallery::beam([60, 9, 9]).unwrap());
    for (a, b, size) in [(&plate.a, None, 1), (&beam.a, beam.b.as_ref(), 3)] {
        let solve = |a: &SparseMatrix, b: Option<&SparseMatrix>| {
            b.into_iter()
                .fold(Eigs::new(a, 4), |solver, b| solver.mass(b))
                .precond(Precond::Multigrid)
                .solve()
                .unwrap()
        };
        let (mixed, mass) = (shuffled(a, size), b.map(|b| shuffled(b, size)));
        let (ordered, pairs) = (solve(a, b), solve(&mixed, mass.as_ref()));
        assert_solved(&mixed, mass.as_ref(), &pairs, &ordered.values);
        assert!(
            pairs.report.counts.iterations <= ordered.report.counts.iterations + 8,
            "{:?}",
            pairs.report.counts
        );
        // A start and a deflation block are in the user's order too.
        let first = Block::from_fn(a.rows(), 1, |i, _| pairs.vectors[(i, 0)]);
        let solver = mass.iter().fold(Eigs::new(&mixed, 3), |solver, b| solver.mass(b));
        let rest = solver.deflate(&first).start(&pairs.vectors).solve().unwrap();
        assert_values(&rest.values, &pairs.values[1..], 1e-8);
    }
}

#[test]
fn an_engine_that_cannot_run_is_refused_and_a_slow_one_hands_over() {
    let plate = gallery::finite_elements(&[30, 30]).unwrap();
    let solver = || Eigs::new(&plate.a, 2).mass(plate.b.as_ref().unwrap());
    for refused in
        [solver().engine(Engine::Chebyshev), solver().engine(Engine::Lanczos).precond(Precond::Jacobi)]
    {
        assert_eq!(refused.solve().unwrap_err().kind(), ErrorKind::InvalidOption);
    }
    assert_eq!(
        solver().engine(Engine::Lanczos).memory_budget(150_000).solve().unwrap_err().kind(),
        ErrorKind::TooLarge
    );
    let held = matrix(402, chain(402).triplets().chain([(0, 0, 1e20), (401, 401, 1e20)]));
    let pairs = Eigs::new(&held, 2).engine(Engine::Chebyshev).solve().unwrap();
    assert_solved(&held, None, &pairs, &chain_values(400, 2));
    assert!(pairs.report.reason.contains("slower than forecast"), "{}", pairs.report.reason);
}

#[test]
fn a_rigid_mode_does_not_spoil_the_others_at_full_precision() {
    let along = (0..70 * 51).filter(|i| i % 70 > 0).map(|i| (i - 1, i, 1.0));
    let free = graph(70 * 51, along.chain((70..70 * 51).map(|i| (i - 70, i, 1.0))));
    let d: Vec<f64> = uniform(free.rows(), 1).iter().map(|u| 0.5 + u).collect();
    let (a, b) = (rescaled(&free, &d), diagonal(d.iter().map(|d| d * d)));
    let line = |n: usize| (0..n).map(move |j| 2.0 - 2.0 * (std::f64::consts::PI * j as f64 / n as f64).cos());
    let all: Vec<f64> = line(70).flat_map(|x| line(51).map(move |y| x + y)).collect();
    for seed in 0..4 {
        let pairs = Eigs::new(&a, 30).mass(&b).tolerance(1e-14).seed(seed).solve().unwrap();
        assert_within_bounds(&pairs, &best(&all, 30, |value| value), 1e-14);
        assert_eq!((pairs.status, pairs.report.method), (Status::RoundingLimit, "block Lanczos"));
    }
}
