//! Effective modal masses.

use crate::support::*;
use riemsolve::{Block, EffectiveMasses, Eigs, ErrorKind, MatrixFree, Status, Verification, gallery};
use std::f64::consts::PI;

/// The share of mode `j` of a chain of `n` equal masses between two walls.
fn chain_share(n: usize, j: usize) -> f64 {
    let sum: f64 = (1..=n).map(|i| ((i * j) as f64 * PI / (n + 1) as f64).sin()).sum();
    2.0 * sum * sum / (n * (n + 1)) as f64
}

fn sums(masses: &EffectiveMasses, modes: usize) -> Vec<f64> {
    (0..masses.totals.len()).map(|j| masses.fractions.column(j)[..modes].iter().sum()).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-7), "{found:?} and {expected:?}");
}

#[test]
fn a_chain_has_its_closed_form_as_a_matrix_a_closure_and_with_held_ends() {
    let (a, longer) = (chain(200), chain(202));
    let closure = MatrixFree::new(200, |x: &Block, y: &mut Block| *y = a.times(x).unwrap());
    let expected = Vec::from_iter((1..=5).map(|j| chain_share(200, j)));
    for solver in [Eigs::new(&a, 5), Eigs::new(&closure, 5), Eigs::new(&longer, 5).fixed(&[0, 201])] {
        let masses = solver.unknowns_per_node(1).participation().solve().unwrap().effective_masses.unwrap();
        assert_eq!((&masses.directions[..], &masses.totals[..]), (&["x"][..], &[200.0][..]));
        assert_close(&masses.fractions.column(0), &expected);
    }
}

#[test]
fn a_share_gives_the_fewest_modes_that_carry_it() {
    let a = chain(400);
    for share in [0.5, 0.9, 0.99] {
        let carries = |count: usize| (1..=count).map(|j| chain_share(400, j)).sum::<f64>() >= share;
        let count = (1..).find(|&count| carries(count)).unwrap();
        let solver = || Eigs::new(&a, 6).unknowns_per_node(1).mass_share(share);
        let pairs = solver().solve().unwrap();
        assert_solved(&a, None, &pairs, &chain_values(400, count));
        assert_eq!(pairs.effective_masses.unwrap().fractions.rows(), count);
        assert_eq!(solver().verify(&pairs.values).unwrap(), Verification::Complete);
    }
}

#[test]
fn a_share_splits_no_repeated_value_and_holds_along_every_axis() {
    let twice = direct_sum(&[chain(100), chain(100)]);
    assert_eq!(Eigs::new(&twice, 1).unknowns_per_node(1).mass_share(1e-9).solve().unwrap().values.len(), 2);

    let beam = gallery::beam([10, 2, 2]).unwrap();
    let pairs = Eigs::new(&beam.a, 1).mass(beam.b.as_ref().unwrap()).mass_share(0.9).solve().unwrap();
    let (count, masses) = (pairs.values.len(), pairs.effective_masses.unwrap());
    assert!(sums(&masses, count).iter().all(|&sum| sum >= 0.9));
    assert!(sums(&masses, count - 1).iter().any(|&sum| sum < 0.9));
    assert!(pairs.report.notes.iter().any(|note| note.contains("nodes of 3 unknowns")));
}

#[test]
fn all_modes_together_carry_the_whole_mass_and_moment_of_inertia() {
    // Three nodes of a frame in space, each with a mass of 2 and moments of inertia of 5.
    let (a, b) = (chain(18), diagonal((0..18).map(|i| if i % 6 < 3 { 2.0 } else { 5.0 })));
    let points = Block::from_fn(3, 3, |node, axis| if node == axis { node as f64 + 1.0 } else { 0.0 });
    let pairs = Eigs::new(&a, 18).mass(&b).coordinates(&points).participation().solve().unwrap();
    let masses = pairs.effective_masses.unwrap();
    assert_eq!(masses.directions, ["x", "y", "z", "rx", "ry", "rz"]);
    assert_close(&masses.totals, &[6.0, 6.0, 6.0, 15.0 + 26.0, 15.0 + 20.0, 15.0 + 10.0]);
    assert_close(&sums(&masses, 18), &[1.0; 6]);
}

#[test]
fn a_share_that_cannot_be_reached_is_no_success() {
    let (a, lowest) = (chain(12), chain_vectors(12, &[1]));
    let pairs = Eigs::new(&a, 2).unknowns_per_node(1).deflate(&lowest).mass_share(0.9).solve().unwrap();
    assert_eq!((pairs.status, pairs.values.len()), (Status::RankLimit, 11));
}

#[test]
fn a_share_is_found_among_the_few_modes_of_lumped_masses() {
    let (a, b) = (chain(300), diagonal((0..300).map(|i| f64::from(i % 50 == 7))));
    let pairs = Eigs::new(&a, 6).mass(&b).unknowns_per_node(1).mass_share(0.999_999).solve().unwrap();
    assert!(pairs.status.is_success());
    assert_close(&sums(&pairs.effective_masses.unwrap(), 6), &[1.0]);
}

#[test]
fn unknown_directions_and_senseless_requests_are_refused() {
    let a = chain(30);
    let error = Eigs::new(&a, 2).participation().solve().unwrap_err();
    assert_eq!(error.suggested_option(), Some("unknowns_per_node"));
    let (solver, names, points) = (|| Eigs::new(&a, 2).unknowns_per_node(3), [(1, 1)], Block::zeros(7, 3));
    for (solver, kind) in [
        (solver().mass_share(90.0), ErrorKind::InvalidOption),
        (solver().mass_share(f64::NAN), ErrorKind::InvalidOption),
        (solver().mass_share(0.9).near(1.0), ErrorKind::InvalidOption),
        (solver().participation().mass(&a).buckling(), ErrorKind::Unsupported),
        (solver().participation().freedoms(&names), ErrorKind::Shape),
        (solver().participation().coordinates(&points), ErrorKind::Shape),
        (solver().participation().unknowns_per_node(4), ErrorKind::Shape),
    ] {
        assert_eq!(solver.solve().unwrap_err().kind(), kind);
    }
}
