//! Inputs from real models on which a small residual does not mean a right answer, or which stall a
//! plain iteration.

use crate::support::*;
use riemsolve::{
    Block, Eigenpairs, Eigs, Engine, Lyapunov, Precond, SparseMatrix, Status, Verification, Which, gallery,
};
use std::f64::consts::PI;

const KINDS: [Precond; 3] = [Precond::Auto, Precond::Multigrid, Precond::Cholesky];

fn grid(m: usize) -> SparseMatrix {
    gallery::laplacian(&[m, m]).unwrap().a.scaled(1.0 / ((m + 1) * (m + 1)) as f64)
}

fn grid_values(m: usize, k: usize) -> Vec<f64> {
    let mut values: Vec<f64> =
        (0..m * m).map(|at| chain_value(m, 1 + at / m) + chain_value(m, 1 + at % m)).collect();
    values.sort_by(f64::total_cmp);
    values[..k].to_vec()
}

fn is_edge(m: usize, i: usize) -> bool {
    [i / m, i % m].iter().any(|&c| c == 0 || c == m - 1)
}

fn penalized(m: usize, penalty: f64) -> SparseMatrix {
    sum(&grid(m), penalty, &diagonal((0..m * m).map(|i| f64::from(is_edge(m, i)))))
}

#[track_caller]
fn right(pairs: &Eigenpairs, expected: &[f64], slack: f64) {
    assert!(pairs.status.is_success(), "{pairs:?}");
    assert_within_bounds(pairs, expected, slack);
    assert_values(&pairs.values, expected, 1e-6);
}

#[test]
fn values_lost_to_stiff_links_are_declined_and_not_verified() {
    for (every, stiffness, k) in [(10, 1e12, 6), (2, 1e12, 2), (1500, 1e14, 1)] {
        let links = (1..3000).filter(|i| i % every == 0).map(|i| (i - 1, i, stiffness));
        let a = sum(&chain(3000), 1.0, &graph(3000, links));
        for kind in KINDS {
            let pairs = Eigs::new(&a, k).precond(kind).solve().unwrap();
            assert_eq!(pairs.status, Status::PrecisionLimit, "{kind:?}, every {every}: {pairs:?}");
            assert!(pairs.report.notes[0].contains("contrast in stiffness"), "{:?}", pairs.report.notes);
            assert_ne!(Eigs::new(&a, k).verify(&pairs.values).unwrap(), Verification::Complete);
        }
    }
}

#[test]
fn a_tie_is_solved_if_its_penalty_is_moderate_and_else_declined() {
    // Two equal membranes, tied in one row. Moving together, they have the values of one.
    let (both, m) = (direct_sum(&[grid(30), grid(30)]), 30);
    let tied = |penalty| sum(&both, 1.0, &graph(2 * m * m, (450..480).map(|i| (i, i + m * m, penalty))));
    right(&Eigs::new(&tied(1e6), 1).solve().unwrap(), &grid_values(m, 1), 1e-12);
    assert_eq!(Eigs::new(&tied(4e15), 4).solve().unwrap().status, Status::PrecisionLimit);
}

#[test]
fn an_ill_conditioned_chain_gets_sharp_bounds() {
    let pairs = Eigs::new(&chain(300_000), 2).solve().unwrap();
    right(&pairs, &chain_values(300_000, 2), 1e-14);
    assert!(pairs.errors[0] < 1e-6 * pairs.values[0], "{:?}", pairs.errors);
}

#[test]
fn a_loose_tolerance_does_not_skip_a_local_mode() {
    let cube = gallery::laplacian(&[24, 24, 24]).unwrap();
    let (a, lowest) = (cube.a.scaled(1.0 / 625.0), cube.eigenvalues(1).unwrap()[0] / 625.0);
    for (share, tolerance) in [(0.95, 1e-4), (0.99, 1e-3), (0.5, 1e-2)] {
        let value = share * lowest;
        let local = matrix(2, [(0, 0, 5.0), (1, 1, 5.0), (0, 1, 5.0 - value), (1, 0, 5.0 - value)]);
        let a = direct_sum(&[a.clone(), local]);
        let pairs = Eigs::new(&a, 1).precond(Precond::Multigrid).tolerance(tolerance).solve().unwrap();
        assert!(pairs.status.is_success() && (pairs.values[0] / value - 1.0).abs() < tolerance, "{pairs:?}");
    }
}

#[test]
fn one_dominant_value_at_the_wanted_end() {
    for (top, kind) in [1e8, 1e14].into_iter().flat_map(|top| KINDS.map(|kind| (top, kind))) {
        let a = diagonal((1..2000).map(|i| 1.0 / f64::from(i)).chain([top]));
        right(
            &Eigs::new(&a, 3).which(Which::Largest).precond(kind).solve().unwrap(),
            &[top, 1.0, 0.5],
            1e-15,
        );
    }
}

#[test]
fn a_stiffness_matrix_as_b_gives_buckling_loads() {
    let (elements, h) = (200, 1.0f64 / 200.0);
    let assemble = |element: [[f64; 4]; 4], factor: f64| {
        let entry = move |at: usize| {
            let (first, i, j) = (2 * (at / 16), at / 4 % 4, at % 4);
            let value = factor * element[i][j] * h.powi((i % 2 + j % 2) as i32);
            Some(((first + i).checked_sub(2)?, (first + j).checked_sub(2)?, value))
        };
        matrix(2 * elements, (0..16 * elements).filter_map(entry))
    };
    let bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]];
    let geometric = [[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]];
    let [a, b] = [(geometric, 1.0 / (30.0 * h)), (bending, h.powi(-3))]
        .map(|(element, factor)| assemble(element.map(|row| row.map(f64::from)), factor));
    for seed in 0..12 {
        let pairs = Eigs::new(&a, 4).mass(&b).which(Which::Largest).seed(seed).solve().unwrap();
        right(&pairs, &[0.5, 1.5, 2.5, 3.5].map(|j| (j * PI).powi(-2)), 1e-6);
    }
}

#[test]
fn more_zeros_than_a_block_holds() {
    let chords = (0..3000).map(|i| (i, (i * i + 7) % 3000)).filter(|(i, j)| i != j);
    let paths = (0..3899).filter(|i| *i < 2999 || i % 3 != 2).map(|i| (i, i + 1));
    let a = graph(3900, paths.chain(chords).map(|(i, j)| (i, j, 1.0)));
    for k in [10, 22] {
        let pairs = Eigs::new(&a, k).engine(Engine::Lobpcg).precond(Precond::Cholesky).solve().unwrap();
        assert_eq!(pairs.status, Status::Converged, "{k} pairs");
        assert!(pairs.values.iter().all(|value| value.abs() < 1e-14));
    }
}

/// The Laplacian of a cloud with long tails, where each point is tied to its neighbours by a Gaussian kernel.
fn cloud(n: usize, seed: u64) -> SparseMatrix {
    let draws = uniform(2 * n, seed);
    let point = |pair: &[f64]| ((2.0 * PI * pair[0]).sin_cos(), (-2.0 * pair[1].ln()).sqrt());
    let points: Vec<_> =
        draws.chunks(2).map(point).map(|((y, x), radius)| (radius * x, radius * y)).collect();
    let distance = |i: usize, j: usize| (points[i].0 - points[j].0).hypot(points[i].1 - points[j].1);
    let mut edges = std::collections::BTreeSet::new();
    for i in 0..n {
        let mut others: Vec<_> = (0..n).filter(|&j| j != i).map(|j| (distance(i, j).to_bits(), j)).collect();
        edges.extend(others.select_nth_unstable(10).0.iter().map(|&(_, j)| (i.min(j), i.max(j))));
    }
    graph(n, edges.into_iter().map(|(i, j)| (i, j, (-(distance(i, j) / 0.05).powi(2)).exp())))
}

#[test]
fn outliers_that_barely_touch_a_graph_are_all_zeros() {
    let tie = |j: usize| (37 * j, 1500 + j, 1e-20f64.powf(1.0 + 0.25 * j as f64));
    let tied = graph(1512, (1..1500).map(|i| (i - 1, i, 1.0)).chain((0..12).map(tie)));
    for (at, a) in [tied].into_iter().chain((0..4).map(|seed| cloud(4000, seed))).enumerate() {
        for (k, seed) in [2, 3, 6].into_iter().flat_map(|k| (0..4).map(move |seed| (k, seed))) {
            let pairs = Eigs::new(&a, k).engine(Engine::Lanczos).seed(seed).solve().unwrap();
            let zeros = pairs.values.iter().all(|value| value.abs() < 1e-13);
            assert!(pairs.status.is_success() && zeros, "{at}, {k}, {seed}");
            assert_eq!(pairs.report.method, "block Lanczos", "{at}, {k}, {seed}");
        }
    }
}

#[test]
fn small_grids_with_penalty_rows() {
    for (m, kind) in [5, 12, 25].into_iter().flat_map(|m| KINDS.map(|kind| (m, kind))) {
        right(
            &Eigs::new(&penalized(m, 1e30), 4).precond(kind).solve().unwrap(),
            &grid_values(m - 2, 4),
            1e-14,
        );
    }
}

#[test]
fn zeros_of_many_parts_of_outliers_and_of_a_ring() {
    let free = grid(10).laplacian().unwrap();
    let parts = direct_sum(&uniform(30, 1).iter().map(|u| free.scaled(1.0 + u)).collect::<Vec<_>>());
    let masses = diagonal(uniform(30, 2).into_iter().flat_map(|u| [1e-4f64.powf(u); 100]));
    let tails = uniform(60, 3).into_iter().enumerate().map(|(j, u)| (25 * j, 1600 + j, 1e-200f64.powf(u)));
    let outliers =
        sum(&direct_sum(&[grid(40).laplacian().unwrap(), matrix(60, [])]), 1.0, &graph(1660, tails));
    let half = 0.5f64.sqrt() * 0.5f64.sqrt();
    let ring = matrix(
        4000,
        (0..4000).flat_map(|i| [(i, i, 1.0), (i, (i + 1) % 4000, -half), ((i + 1) % 4000, i, -half)]),
    );
    for kind in KINDS {
        right(&Eigs::new(&parts, 6).mass(&masses).precond(kind).solve().unwrap(), &[0.0; 6], 0.0);
        right(&Eigs::new(&outliers, 3).precond(kind).solve().unwrap(), &[0.0; 3], 0.0);
        let expected = [0.0, 1.0, 1.0, 2.0].map(|j| 2.0 * (j * PI / 4000.0).sin().powi(2));
        right(&Eigs::new(&ring, 4).precond(kind).solve().unwrap(), &expected, 1e-9);
    }
}

fn to_13_digits(a: &SparseMatrix) -> SparseMatrix {
    matrix(a.rows(), a.triplets().map(|(i, j, value)| (i, j, format!("{value:.12e}").parse().unwrap())))
}

#[test]
fn zeros_that_a_file_has_blurred() {
    let weighted =
        |seed| graph(300, uniform(299, seed).into_iter().enumerate().map(|(i, u)| (i, i + 1, 1.0 + u)));
    let exact = direct_sum(&[weighted(1), weighted(2), weighted(3)]);
    let expected = [&[0.0; 3], &dense_eigen(&exact, &identity(900)).0[3..5]].concat();
    for (k, kind) in [2, 3, 5].into_iter().flat_map(|k| KINDS.map(|kind| (k, kind))) {
        right(&Eigs::new(&to_13_digits(&exact), k).precond(kind).solve().unwrap(), &expected[..k], 1e-8);
    }
}

#[test]
fn empty_rows_and_null_motions_are_held_with_a_note() {
    let (m, empty) = (30, matrix(3, []));
    let (a, b) = (direct_sum(&[grid(m), empty.clone()]), direct_sum(&[identity(m * m), empty]));
    // Three further unknowns, each of which moves a few of the others: no rank is added.
    let weights = uniform(m * m, 4);
    let spread = |i: usize| [(i, 1.0), (m * m + i % 3, if i % 50 < 3 { weights[i] } else { 0.0 })];
    let widened = |a: &SparseMatrix| {
        let entries = a.triplets().flat_map(|(i, j, value)| {
            spread(i)
                .into_iter()
                .flat_map(move |(p, left)| spread(j).map(|(q, right)| (p, q, value * (left * right))))
        });
        to_13_digits(&matrix(m * m + 3, entries))
    };
    let cases =
        [(a, b, "3 rows are empty"), (widened(&grid(m)), widened(&identity(m * m)), "share 3 null vectors")];
    for ((a, b, note), kind) in cases.iter().flat_map(|case| KINDS.map(|kind| (case, kind))) {
        let pairs = Eigs::new(a, 4).mass(b).precond(kind).solve().unwrap();
        right(&pairs, &grid_values(m, 4), 1e-9);
        assert!(pairs.report.notes[0].contains(note), "{:?}", pairs.report.notes);
        assert_eq!(Eigs::new(a, 4).mass(b).verify(&pairs.values).unwrap(), Verification::Complete);
        let largest = Eigs::new(a, 1).mass(b).which(Which::Largest).precond(kind).solve().unwrap();
        right(&largest, &[8.0 - grid_values(m, 1)[0]], 1e-9);
    }
}

#[test]
fn asymmetry_from_single_precision_is_averaged_with_a_note() {
    let a = matrix(
        900,
        grid(30)
            .triplets()
            .map(|(i, j, value)| (i, j, value * (1.0 + 1e-7 * (j as f64 - i as f64).clamp(-1.0, 1.0)))),
    );
    let pairs = Eigs::new(&a, 3).solve().unwrap();
    right(&pairs, &grid_values(30, 3), 1e-12);
    assert!(pairs.report.notes[0].contains("single precision"));
    assert!(
        Eigs::new(&a.laplacian().unwrap(), 1).solve().unwrap().report.notes[0].contains("single precision")
    );
}

#[test]
fn gramians_with_penalty_rows_meet_the_tolerance() {
    for (m, penalty, kind) in [
        (20, 1e30, Precond::Auto),
        (12, 1e20, Precond::Multigrid),
        (26, 1e10, Precond::Multigrid),
        (16, 1e7, Precond::Auto),
    ] {
        let (a, b) = (penalized(m, penalty), gallery::finite_elements(&[m, m]).unwrap().b.unwrap());
        for on_edges in [false, true] {
            let f = Block::from_fn(m * m, 1, |i, _| f64::from(i < m * m / 3 && (on_edges || !is_edge(m, i))));
            let gramian = Lyapunov::new(&a, &f).mass(&b).precond(kind).solve().unwrap();
            assert_eq!(
                gramian.status,
                Status::Converged,
                "{m}, {penalty:e}, {on_edges}: {:e}",
                gramian.residual
            );
            assert!(lyapunov_residual(&a, Some(&b), &f, &gramian.factor) < 1.1e-8);
        }
    }
}

#[test]
fn a_gramian_is_right_or_falls_short_with_its_best_factor() {
    let rates: Vec<f64> = (0..60).map(|i| 1e-15f64.powf(f64::from(i) / 59.0)).collect();
    let links = sum(&chain(200), 1.0, &graph(200, [(99, 100, 1e13)]));
    for a in [diagonal(rates), links] {
        let f = Block::from_fn(a.rows(), 1, |_, _| 1.0);
        let gramian = Lyapunov::new(&a, &f).solve().unwrap();
        assert!(gramian.factor.cols() > 0);
        assert!(!gramian.status.is_success() || lyapunov_residual(&a, None, &f, &gramian.factor) < 1e-5);
    }
}

/// The start has fewer columns than a block, and the target is an eigenvalue, which drowns the others at first.
#[test]
fn a_narrow_start_does_not_stall_a_search_beside_multipliers() {
    let (n, held) = (300, 30);
    let ties = (0..held).flat_map(|i| [(n + i, i, 1.0), (i, n + i, 1.0)]);
    let a = matrix(n + held, chain(n).triplets().chain(ties));
    let (b, all) = (diagonal((0..n + held).map(|i| f64::from(i < n))), chain_values(n - held, n - held));
    for seed in 0..8 {
        let start = Block::random(n + held, 3, seed);
        let pairs = Eigs::new(&a, 60).mass(&b).near(all[2]).start(&start).solve().unwrap();
        assert_solved(&a, Some(&b), &pairs, &all[..60]);
    }
}

#[test]
fn a_lagrange_multiplier_is_solved_by_a_factor_and_else_named_at_once() {
    let tie = matrix(901, [(900, 0, 1.0), (0, 900, 1.0), (900, 1, -1.0), (1, 900, -1.0)]);
    let a = sum(&direct_sum(&[grid(30), matrix(1, [])]), 1.0, &tie);
    let b = direct_sum(&[identity(900), matrix(1, [])]);
    let merged = |whole: &SparseMatrix| {
        matrix(899, whole.triplets().map(|(i, j, value)| (i.max(1) - 1, j.max(1) - 1, value)))
    };
    let exact = dense_eigen(&merged(&grid(30)), &merged(&identity(900))).0;
    for kind in KINDS {
        let outcome = Eigs::new(&a, 2).mass(&b).precond(kind).solve();
        if matches!(kind, Precond::Auto | Precond::Cholesky) {
            assert_solved(&a, Some(&b), &outcome.unwrap(), &exact[..2]);
        } else {
            let message = outcome.unwrap_err().to_string();
            assert!(
                message.contains("row 901 has no mass") && message.contains("Lagrange multiplier"),
                "{message}"
            );
        }
    }
}
