//! Zeros inside a spectrum, awkward intervals, uneven units, and buckling as structural programs pose it.

use crate::support::*;
use riemsolve::{Eigs, Engine, ErrorKind, SparseMatrix, Status, Svd, Which};
use std::f64::consts::PI;

fn adjacency(n: usize, edges: impl IntoIterator<Item = (usize, usize, f64)>) -> SparseMatrix {
    matrix(n, edges.into_iter().flat_map(|(i, j, weight)| [(i, j, weight), (j, i, weight)]))
}

/// The bending stiffness of a pinned column. With [`chain`] as its geometric stiffness, it has that one's values as loads.
fn column(n: usize) -> SparseMatrix {
    let square = dense(&chain(n)) * dense(&chain(n));
    matrix(n, (0..n * n).map(|at| (at / n, at % n, square[(at / n, at % n)])))
}

#[test]
fn edge_states_are_found_in_their_gap() {
    for (n, k, tolerance) in [(100, 2, 1e-8), (300, 6, 1e-14), (1000, 4, 1e-8)] {
        let h = adjacency(n, (1..n).map(|i| (i - 1, i, if i % 2 == 1 { 0.5 } else { 1.0 })));
        let pairs = Eigs::new(&h, k).near(0.0).tolerance(tolerance).solve().unwrap();
        assert!(pairs.status.is_success(), "{n}: {}", pairs.status);
        let zeros = pairs.values.iter().filter(|value| value.abs() < 1e-12).count();
        assert!(zeros == 2 && pairs.values.iter().all(|value| value.abs() < 0.501), "{:?}", pairs.values);
    }
}

#[test]
fn a_star_gives_its_one_zero_among_many_copies_of_one() {
    for n in [100, 3001] {
        let star = graph(n, (1..n).map(|i| (0, i, 1.0)));
        for solver in [Eigs::new(&star, 1).between(0.0, 0.5), Eigs::new(&star, 1).near(0.25)] {
            let pairs = solver.solve().unwrap();
            assert!(
                pairs.status.is_success()
                    && pairs.values.len() == 1
                    && pairs.values[0].abs() <= pairs.errors[0],
                "{pairs:?}"
            );
        }
    }
}

#[test]
fn an_interval_may_start_just_above_a_flat_band() {
    // The Lieb lattice: a site on each link of a grid.
    let m = 12;
    let links =
        (0..m * m).flat_map(|i| [(i % m > 0).then(|| [i - 1, i]), (i >= m).then(|| [i - m, i])]).flatten();
    let h = adjacency(
        3 * m * m - 2 * m,
        links.zip(m * m..).flat_map(|(ends, site)| ends.map(|end| (end, site, 1.0))),
    );
    let squares = Vec::from_iter((0..m).map(|j| 4.0 * (j as f64 * PI / (2 * m) as f64).sin().powi(2)));
    let values =
        Vec::from_iter(squares.iter().flat_map(|x| squares.iter().map(move |y| (x + y).sqrt())).skip(1));
    let (expected, solver) = (best(&values, 7, |value| value), || Eigs::new(&h, 0));
    let pairs = solver().between(1e-8, 2.5 * expected[0]).solve().unwrap();
    assert_solved(&h, None, &pairs, &expected);
    assert!(pairs.report.counts.preconditioner_columns < 500, "{:?}", pairs.report.counts);
    assert_eq!(solver().count(1e-8, 2.5 * expected[0]).unwrap(), 7);
    let flat = solver().count_with_notes(0.0, 2.5 * expected[0]).unwrap();
    assert!(
        flat.count == 7 + (m - 1) * (m - 1) + 1 && flat.notes[0].contains("cannot tell on which side"),
        "{flat:?}"
    );
}

#[test]
fn a_band_from_zero_keeps_rigid_modes_or_tells_of_them() {
    let free = |digits: usize| {
        let body = |seed| graph(5, (1..5).zip(uniform(4, seed)).map(|(i, u)| (i - 1, i, 1e8 + 1e8 * u)));
        let exact = direct_sum(&Vec::from_iter((0..6).map(body)));
        matrix(
            30,
            exact.triplets().map(|(i, j, value)| (i, j, format!("{value:.*e}", digits - 1).parse().unwrap())),
        )
    };
    let band = Eigs::new(&free(12), 0).between(0.0, 150.0).solve().unwrap();
    assert!(band.status.is_success() && band.values.len() == 6 && band.values[0] < -1e-5, "{band:?}");
    let short = Eigs::new(&free(8), 0).between(0.0, 150.0).solve().unwrap();
    assert!(
        short.report.notes[0]
            .starts_with(&format!("{} eigenvalues lie just below 0", 6 - short.values.len()))
    );
}

#[test]
fn an_interval_may_start_far_below_a_pencil_with_massless_rows() {
    let (a, b) = (chain(1001), diagonal((0..1001).map(|i| f64::from(i % 2))));
    let expected = Vec::from_iter(chain_values(500, 25).iter().map(|value| value / 2.0));
    for low in [-1.0, -100.0] {
        assert_solved(
            &a,
            Some(&b),
            &Eigs::new(&a, 0).mass(&b).between(low, 1.02 * expected[24]).solve().unwrap(),
            &expected,
        );
    }
}

#[test]
fn units_may_span_many_decades_and_a_mass_may_be_the_least_double() {
    let masses = Vec::from_iter((0..250).map(|i| 10f64.powf(f64::from(i * 37 % 250) * 16.0 / 250.0 - 8.0)));
    let (a, b) = (diagonal(masses.iter().zip(1..).map(|(mass, j)| mass * f64::from(j))), diagonal(masses));
    let pairs = Eigs::new(&a, 0).mass(&b).between(10.5, 35.5).solve().unwrap();
    assert_solved(&a, Some(&b), &pairs, &Vec::from_iter((11..36).map(f64::from)));

    let (a, b) = (
        direct_sum(&[chain(300), identity(40)]),
        direct_sum(&[identity(300), identity(40).scaled(f64::MIN_POSITIVE)]),
    );
    let pairs = Eigs::new(&a, 3).mass(&b).solve().unwrap();
    assert_solved(&a, Some(&b), &pairs, &chain_values(300, 3));
    assert!(pairs.report.notes[0].starts_with("40 rows have a mass that is negligible"));
}

#[test]
fn lobpcg_keeps_a_cluster_that_is_wider_than_its_window() {
    let factors = Vec::from_iter((0..50).map(|j| 1.0 + 1e-10 * 1e7f64.powf(f64::from(j) / 49.0)));
    let a = direct_sum(&Vec::from_iter(factors.iter().map(|&factor| chain(19).scaled(factor))));
    let all = Vec::from_iter(
        chain_values(19, 2).into_iter().flat_map(|value| factors.iter().map(move |factor| factor * value)),
    );
    for seed in 0..4 {
        let units = Vec::from_iter(uniform(950, seed).iter().map(|u| 1e4f64.powf(2.0 * u - 1.0)));
        let (a, b) = (rescaled(&a, &units), rescaled(&identity(950), &units));
        assert_solved(
            &a,
            Some(&b),
            &Eigs::new(&a, 60).mass(&b).engine(Engine::Lobpcg).seed(seed).solve().unwrap(),
            &all[..60],
        );
    }
}

#[test]
fn a_warm_start_on_a_close_neighbour_is_left() {
    for (n, engine) in
        [500, 1000, 4000].into_iter().flat_map(|n| [Engine::Auto, Engine::Lobpcg].map(|engine| (n, engine)))
    {
        let (a, b, top) = (chain(n), sum(&identity(n), -1.0 / 6.0, &chain(n)), chain_value(n, n));
        let second = chain_vectors(n, &[n - 1]);
        let pairs =
            Eigs::new(&a, 1).mass(&b).which(Which::Largest).engine(engine).start(&second).solve().unwrap();
        assert!(pairs.status.is_success());
        assert_within_bounds(&pairs, &[top / (1.0 - top / 6.0)], 1e-14);
    }
}

#[test]
fn buckling_takes_penalties_multipliers_noise_and_an_infinite_end() {
    for n in [5, 200] {
        let (k, g, loads) = (column(n), chain(n), chain_values(n, 2));
        let solve = |k: &SparseMatrix, g: &SparseMatrix| Eigs::new(k, 2).mass(g).buckling().solve().unwrap();
        let held = solve(
            &direct_sum(&[k.clone(), identity(3).scaled(1e36)]),
            &direct_sum(&[g.clone(), identity(3)]),
        );
        let noisy = solve(
            &direct_sum(&[k.clone(), identity(2)]),
            &direct_sum(&[g.clone(), matrix(2, [(0, 1, 1e-21), (1, 0, -1e-21)])]),
        );
        for pairs in [held, noisy] {
            assert!(pairs.status.is_success() && pairs.frequencies()[0].is_nan(), "{pairs:?}");
            assert_values(&pairs.values, &loads, 1e-7);
        }
        let singular = (direct_sum(&[k.clone(), identity(4)]), direct_sum(&[g.clone(), matrix(4, [])]));
        let all = || Eigs::new(&singular.0, 0).mass(&singular.1).buckling();
        assert_eq!(all().count(0.0, f64::INFINITY).unwrap(), n);
        assert_values(&all().between(0.0, f64::INFINITY).solve().unwrap().values, &chain_values(n, n), 1e-7);

        // Two equal columns are tied at every node, and one tie is given twice.
        let ties = (0..=n).flat_map(|at| [(at % n, 2 * n + at, 1.0), (n + at % n, 2 * n + at, -1.0)]);
        let both =
            |side: &SparseMatrix, factor| direct_sum(&[side.clone(), side.scaled(factor), matrix(n + 1, [])]);
        let (k, g) = (sum(&both(&k, 1.0), 1.0, &adjacency(3 * n + 1, ties)), both(&g, 3.0));
        let pairs = solve(&k, &g);
        assert_values(&pairs.values, &[loads[0] / 2.0, loads[1] / 2.0], 1e-7);
        let (forces, loaded) = (product(Some(&k), &pairs.vectors), product(Some(&g), &pairs.vectors));
        assert!((forces.col(0) - loaded.col(0) * pairs.values[0]).norm_l2() < 1e-6 * forces.col(0).norm_l2());
    }
    let error = Eigs::new(&column(20), 2).mass(&chain(20).scaled(-1.0)).buckling().solve().unwrap_err();
    assert!(error.to_string().contains("give −B"), "{error}");
}

#[test]
fn fixed_unknowns_are_zero_in_full_vectors() {
    let a = chain(400);
    let expected = best(&[chain_values(99, 4), chain_values(299, 4)].concat(), 4, |value| value);
    for solver in [Eigs::new(&a, 4), Eigs::new(&a, 4).between(0.0, 1.01 * expected[3])] {
        let pairs = solver.fixed(&[399, 99, 99]).solve().unwrap();
        assert_values(&pairs.values, &expected, 1e-8);
        assert!(
            pairs.vectors.rows() == 400 && pairs.vectors.row(99) == [0.0; 4] && pairs.report.notes.is_empty()
        );
    }
    assert_eq!(Eigs::new(&a, 4).fixed(&[400]).solve().unwrap_err().kind(), ErrorKind::Shape);
}

#[test]
fn a_null_motion_in_a_thin_part_is_held() {
    // Two light and stiff unknowns move together with neither stiffness nor mass, to 14 digits.
    let thin = |size: f64, noise: f64| {
        matrix(2, [(0, 0, size), (1, 1, size * (1.0 + noise)), (0, 1, -size), (1, 0, -size)])
    };
    let (a, b) =
        (direct_sum(&[chain(300), thin(1e3, -3e-14)]), direct_sum(&[identity(300), thin(1e-5, 1e-14)]));
    let pairs = Eigs::new(&a, 3).mass(&b).solve().unwrap();
    assert!(
        pairs.status.is_success() && pairs.report.notes[0].contains("share 1 null vectors"),
        "{:?}",
        pairs.report.notes
    );
    assert_values(&pairs.values, &chain_values(300, 3), 1e-8);
}

#[test]
fn the_crowded_singular_values_of_differences_converge() {
    let differences =
        SparseMatrix::from_triplets(1499, 1500, (0..1499).flat_map(|i| [(i, i, -1.0), (i, i + 1, 1.0)]))
            .unwrap();
    let found = Svd::new(&differences, 3).solve().unwrap();
    assert_eq!(found.status, Status::Converged);
    assert_values(&found.values, &[1499, 1498, 1497].map(|j| chain_value(1499, j).sqrt()), 1e-10);
}
