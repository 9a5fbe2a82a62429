//! Edge elements with their gradient, against dense solves and the modes of a box.

use crate::support::meshes::*;
use crate::support::*;
use proptest::prelude::*;
use riemsolve::{Block, Eigs, ErrorKind, Precond, SparseMatrix};

fn modes(cavity: &Cavity, k: usize) -> Eigs<'_> {
    Eigs::new(&cavity.curl, k).mass(&cavity.mass).gradient(&cavity.gradient).coordinates(&cavity.points)
}

fn physical_values(cavity: &Cavity) -> Vec<f64> {
    dense_eigen(&cavity.curl, &cavity.mass).0.into_iter().filter(|&value| value > 1e-9).collect()
}

#[test]
fn the_iterations_do_not_grow_with_the_mesh_and_the_values_approach_those_of_a_box() {
    for fineness in [2, 4] {
        let cells = [5, 4, 3].map(|count| count * fineness);
        let cavity = closed_cavity(cells);
        let pairs = modes(&cavity, 3).precond(Precond::Multigrid).solve().unwrap();
        let wave = |axis: usize| (std::f64::consts::PI / cells[axis] as f64).powi(2);
        assert_values(
            &pairs.values,
            &[wave(0) + wave(1), wave(0) + wave(2), wave(1) + wave(2)],
            0.1 / (fineness * fineness) as f64,
        );
        assert_honest(&cavity.curl, Some(&cavity.mass), &pairs);
        assert!(
            pairs.status.is_success() && pairs.report.counts.iterations <= 30,
            "{:?}",
            pairs.report.counts
        );
    }
}

#[test]
fn a_gradient_that_does_not_fit_is_refused_with_the_cause() {
    let cavity = closed_cavity([6, 5, 4]);
    let (n, nodes) = (cavity.gradient.rows(), cavity.gradient.cols());
    let changed = |rows: usize, change: &dyn Fn(usize, f64) -> (usize, f64)| {
        let entries =
            cavity.gradient.triplets().map(|(i, j, value)| (change(i, value).0, j, change(i, value).1));
        SparseMatrix::from_triplets(rows, nodes, entries).unwrap()
    };
    let inner_edge = cavity.gradient.triplets().find(|&(_, node, _)| node == nodes / 2 - 13).unwrap().0;
    for (gradient, cause) in [
        (changed(n + 1, &|i, value| (i, value)), "one for each unknown"),
        (changed(n, &|i, value| (i, 2.0 * value)), "row 1 of the gradient"),
        (changed(n, &|i, value| ((i + 1) % n, value)), "does not fit A"),
        (changed(n, &|i, value| (i, if i % 2 == 0 { value } else { -value })), "does not fit A"),
        (changed(n, &|i, value| (i, if i == inner_edge { -value } else { value })), "other direction"),
    ] {
        let message = modes(&cavity, 2).gradient(&gradient).solve().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(
        modes(&cavity, 2).coordinates(&Block::zeros(nodes - 1, 3)).solve().unwrap_err().kind(),
        ErrorKind::Shape
    );
    let alone = Eigs::new(&cavity.curl, 2).gradient(&cavity.gradient).solve().unwrap_err();
    assert_eq!(alone.suggested_option(), Some("coordinates"));
    assert_eq!(modes(&cavity, 2).buckling().solve().unwrap_err().kind(), ErrorKind::InvalidOption);
    assert_eq!(modes(&cavity, 2).count(0.0, 1.0).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn walls_may_be_fixed_unknowns_and_entries_may_have_few_digits() {
    let (cells, mut open) = ([5, 4, 4], cavity([5, 4, 4], |_, _| false));
    let ends = Vec::from_iter(open.gradient.triplets().map(|(_, node, _)| open.points.row(node)));
    let is_wall = |&edge: &usize| {
        (0..3).any(|axis| {
            ends[2 * edge][axis] == ends[2 * edge + 1][axis]
                && ends[2 * edge][axis] % f64::from(cells[axis]) == 0.0
        })
    };
    let walls = Vec::from_iter((0..open.curl.rows()).filter(is_wall));
    let expected = &physical_values(&closed_cavity([5, 4, 4]))[..4];
    assert_values(&modes(&open, 4).fixed(&walls).solve().unwrap().values, expected, 1e-8);
    open.curl = matrix(
        open.curl.rows(),
        open.curl.triplets().map(|(i, j, value)| (i, j, value * (1.0 + 1e-7 * ((i + j) as f64).sin()))),
    );
    let pairs = modes(&open, 4).fixed(&walls).precond(Precond::Multigrid).solve().unwrap();
    assert!(pairs.status.is_success());
    assert_values(&pairs.values, expected, 1e-5);
}

proptest! {
    #![proptest_config(seeded(24))]

    /// Walls on opposite sides are separate conductors, and the field between them is a gradient too.
    #[test]
    fn any_walls_give_the_dense_values(walls: [[bool; 2]; 3], question in 0..3, at in 1..60usize, k in 1..8usize, factor: bool, seed: u64) {
        let cells = [5, 4, 4];
        let is_metal = |from: Node, to: Node| (0..3).any(|axis| (0..2).any(|side| walls[axis][side] && [from[axis], to[axis]] == [side * cells[axis]; 2]));
        let cavity = cavity(cells, is_metal);
        let all = physical_values(&cavity);
        let [low, high] = [at, at + k].map(|at| 0.3 * all[at - 1] + 0.7 * all[at]);
        let (solver, expected) = match question {
            0 => (modes(&cavity, k), all[..k].to_vec()),
            1 => (modes(&cavity, k).near(low), best(&all, k, |value| (value - low).abs())),
            _ => (modes(&cavity, 0).between(low, high), all.iter().copied().filter(|value| (low * (1.0 - 1e-12)..=high * (1.0 + 1e-12)).contains(value)).collect()),
        };
        let pairs = solver.precond(if factor { Precond::Cholesky } else { Precond::Multigrid }).seed(seed).solve().unwrap();
        assert_solved(&cavity.curl, Some(&cavity.mass), &pairs, &expected);
        assert_within_bounds(&pairs, &expected, 1e-11);
    }
}
