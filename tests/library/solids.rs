//! Quadratic solids with no factor of the whole matrix: ends, targets, bands and buckling.

use crate::support::meshes::*;
use crate::support::*;
use faer::Mat;
use proptest::prelude::*;
use riemsolve::{
    Block, Eigenpairs, Eigs, ErrorKind, MatrixFree, Operator, Owned, Precond, Status, Verification,
};
use std::ops::ControlFlow;

fn is_clamped(node: Node, _: usize) -> bool {
    node[0] == 0
}

/// Clamped at one end, with a plane of symmetry along it.
fn is_on_rollers(node: Node, axis: usize) -> bool {
    node[0] == 0 || (node[1] == 0 && axis == 1)
}

/// A box with over ten thousand unknowns.
fn large(element: Element) -> Node {
    match element {
        Element::Triangle6 => [50, 30, 1],
        Element::Brick20 => [13, 9, 7],
        _ => [10, 7, 6],
    }
}

fn small(element: Element) -> Node {
    match element {
        Element::Triangle6 => [12, 7, 1],
        Element::Brick20 => [5, 3, 3],
        _ => [4, 3, 2],
    }
}

fn by_multigrid(solid: &Solid, k: usize) -> Eigs<'_> {
    Eigs::new(&solid.stiffness, k).mass(&solid.mass).precond(Precond::Multigrid)
}

fn loads(solid: &Solid, k: usize) -> Eigs<'_> {
    Eigs::new(&solid.stiffness, k).mass(&solid.geometric).buckling()
}

/// The residuals must be small, and a count must find no other value.
#[track_caller]
fn assert_lowest(solid: &Solid, pairs: &Eigenpairs) {
    assert!(pairs.status.is_success() && !pairs.proved, "{}", pairs.status);
    assert_honest(&solid.stiffness, Some(&solid.mass), pairs);
    let counter = Eigs::new(&solid.stiffness, pairs.values.len()).mass(&solid.mass);
    assert_eq!(counter.verify(&pairs.values).unwrap(), Verification::Complete);
}

#[test]
fn linear_elements_are_found_in_every_kind_and_numbering() {
    for (element, order) in ELEMENTS.into_iter().flat_map(|element| ORDERS.map(|order| (element, order))) {
        let solid = solid(element, large(element), order, is_clamped);
        let pairs = by_multigrid(&solid, 5).solve().unwrap();
        assert_lowest(&solid, &pairs);
        assert!(pairs.report.counts.iterations <= 24, "{element:?} {order:?}: {:?}", pairs.report.counts);
    }
}

#[test]
fn free_bodies_and_rollers_take_no_more_iterations() {
    for element in ELEMENTS {
        for is_held in [is_on_rollers, |_, _| false] {
            let solid = solid(element, large(element), Order::Shuffled, is_held);
            let pairs = by_multigrid(&solid, 9).solve().unwrap();
            assert_lowest(&solid, &pairs);
            assert!(pairs.report.counts.iterations <= 24, "{element:?}: {:?}", pairs.report.counts);
        }
    }
}

#[test]
fn added_rows_leave_starts_deflation_and_fixed_unknowns_as_they_are() {
    let element = Element::Tetrahedron10;
    let solid = solid(element, large(element), Order::Shuffled, is_on_rollers);
    let all = by_multigrid(&solid, 6).solve().unwrap();
    let rest =
        by_multigrid(&solid, 4).deflate(&columns(&all.vectors, 0..2)).start(&all.vectors).solve().unwrap();
    assert_solved(&solid.stiffness, Some(&solid.mass), &rest, &all.values[2..]);
    let [held, factored] = [Precond::Multigrid, Precond::Cholesky]
        .map(|kind| by_multigrid(&solid, 3).precond(kind).fixed(&[7, 5000]).solve().unwrap());
    assert_values(&held.values, &factored.values, 1e-8);
    assert!(held.vectors[(7, 0)] == 0.0 && held.vectors[(5000, 2)] == 0.0 && held.values[0] > all.values[0]);
}

#[test]
fn a_scalar_mass_serves_factors_and_counts_too() {
    let solid = solid(Element::Brick20, large(Element::Brick20), Order::Shuffled, is_clamped);
    let lowest = by_multigrid(&solid, 12).solve().unwrap().values;
    let (a, b) = (Owned::new(solid.stiffness.clone()), Owned::new(solid.mass.clone()));
    let band = Eigs::new(&a, 0).mass(&b).between(0.999 * lowest[4], 1.001 * lowest[10]).solve().unwrap();
    assert_solved(&solid.stiffness, Some(&solid.mass), &band, &lowest[4..11]);
    assert!(band.proved);
}

#[test]
fn a_band_or_a_target_near_the_end_costs_about_as_much_as_the_end() {
    let solid = solid(Element::Tetrahedron10, large(Element::Tetrahedron10), Order::Shuffled, is_clamped);
    let lowest = by_multigrid(&solid, 45).solve().unwrap();
    let (all, between) = (&lowest.values, |at: usize| 0.5 * (lowest.values[at - 1] + lowest.values[at]));
    for (solver, expected) in [
        (by_multigrid(&solid, 0).between(between(25), between(40)), all[25..40].to_vec()),
        (by_multigrid(&solid, 8).near(all[33]), best(all, 8, |value| (value - all[33]).abs())),
    ] {
        let pairs = solver.solve().unwrap();
        assert_solved(&solid.stiffness, Some(&solid.mass), &pairs, &expected);
        let [own, theirs] = [&pairs, &lowest].map(|pairs| pairs.report.counts.preconditioner_columns);
        assert!(!pairs.proved && 2 * own <= 3 * theirs, "{own} columns against {theirs}");
    }
}

#[test]
fn buckling_needs_no_factor_and_still_refuses_a_free_body() {
    let (element, cells) = (Element::Tetrahedron10, [30, 4, 3]);
    for is_held in [is_clamped, is_on_rollers] {
        let column = solid(element, cells, Order::Shuffled, is_held);
        let [pairs, factored] = [Precond::Multigrid, Precond::Cholesky]
            .map(|kind| loads(&column, 4).precond(kind).solve().unwrap());
        assert!(
            pairs.status.is_success() && pairs.report.counts.iterations <= 35,
            "{:?}",
            pairs.report.counts
        );
        assert_values(&pairs.values, &factored.values, 1e-8);
        assert_eq!(loads(&column, 4).verify(&pairs.values).unwrap(), Verification::Complete);
    }
    let sliding = solid(element, cells, Order::Shuffled, |node, axis| node[0] == 0 && axis < 2);
    assert_eq!(
        loads(&sliding, 4).precond(Precond::Multigrid).solve().unwrap_err().kind(),
        ErrorKind::NotDefinite
    );
}

#[test]
fn a_stiffness_that_is_indefinite_between_the_levels_is_refused() {
    let mut column = solid(Element::Tetrahedron10, [30, 4, 3], Order::ByNode, is_clamped);
    let (i, j) = (3000, 3004);
    let diagonal = column.stiffness.diagonal().unwrap();
    let link = 1.5 * (diagonal[i] * diagonal[j]).sqrt();
    column.stiffness = sum(&column.stiffness, link, &matrix(diagonal.len(), [(i, j, 1.0), (j, i, 1.0)]));
    assert_eq!(
        loads(&column, 2).precond(Precond::Multigrid).solve().unwrap_err().kind(),
        ErrorKind::NotDefinite
    );
}

#[test]
fn closures_with_a_preconditioner_find_bands_and_deep_targets() {
    let solid = solid(Element::Triangle6, small(Element::Triangle6), Order::ByNode, is_clamped);
    let (n, (all, modes)) = (solid.mass.rows(), dense_eigen(&solid.stiffness, &solid.mass));
    let [a, b] = [&solid.stiffness, &solid.mass]
        .map(|side| MatrixFree::new(n, |x: &Block, y: &mut Block| side.apply(x, y)));
    // It follows the shifts that it is given, but never comes near a value.
    let own = |shifts: &[f64], block: &mut Block| {
        let parts = modes.transpose() * to_faer(block);
        let solved =
            &modes * Mat::from_fn(n, shifts.len(), |i, j| parts[(i, j)] / (all[i] + shifts[j].max(all[60])));
        *block = Block::from_fn(n, block.cols(), |i, j| solved[(i, j)]);
    };
    let solver = |k| Eigs::new(&a, k).mass(&b).preconditioner(&own);
    let band = solver(0).between(0.9999 * all[20], 1.0001 * all[29]).solve().unwrap();
    assert_solved(&solid.stiffness, Some(&solid.mass), &band, &all[20..30]);
    for (at, method) in [(30, "LOBPCG"), (450, "Jacobi–Davidson")] {
        let pairs = solver(3).near(1.0001 * all[at]).solve().unwrap();
        assert_solved(
            &solid.stiffness,
            Some(&solid.mass),
            &pairs,
            &best(&all, 3, |value| (value - 1.0001 * all[at]).abs()),
        );
        assert_eq!((pairs.report.method, pairs.report.preconditioner), (method, "custom"));
    }
}

#[test]
fn the_observer_is_heard_inside_an_inner_solve() {
    let (a, products) = (chain(3000), std::cell::Cell::new(0));
    let slow = MatrixFree::new(3000, |x: &Block, y: &mut Block| {
        std::thread::sleep(std::time::Duration::from_millis(2));
        products.set(products.get() + 1);
        a.apply(x, y);
    });
    for engine in [riemsolve::Engine::Auto, riemsolve::Engine::Lanczos] {
        // It asks to stop when it sees an iteration again, which only an inner solve shows it.
        let mut last = None;
        let on_repeat = |progress: &riemsolve::Progress| match last.replace(*progress) == Some(*progress) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        };
        products.set(0);
        let pairs = Eigs::new(&slow, 2).near(1.3).engine(engine).observer(on_repeat).solve().unwrap();
        assert_eq!((pairs.status, pairs.values.len()), (Status::Interrupted, 2));
        assert!(products.get() < 1000, "{engine:?}: {} products", products.get());
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn every_question_matches_a_dense_solve(kind in 0..4usize, order in 0..3usize, supports in 0..3usize, question in 0..5, place in 0.0..1.0f64, k in 1..9usize, seed: u64) {
        let is_held = [is_clamped, is_on_rollers, |_, _| false][if question >= 3 { supports % 2 } else { supports }];
        let solid = solid(ELEMENTS[kind], small(ELEMENTS[kind]), ORDERS[order], is_held);
        let all = match question {
            ..3 => dense_eigen(&solid.stiffness, &solid.mass).0.into_iter().map(|value| if value < 1e-10 { 0.0 } else { value }).collect(),
            _ => Vec::from_iter(dense_eigen(&solid.geometric, &solid.stiffness).0.into_iter().rev().take(60).map(f64::recip)),
        };
        let at = 7 + (place * place * if question < 3 { 400.0 } else { 8.0 }) as usize;
        let [low, high] = [at, at + k].map(|at| 0.3 * all[at - 1] + 0.7 * all[at]);
        let (solver, expected) = match question {
            0 => (by_multigrid(&solid, k), all[..k].to_vec()),
            1 => (by_multigrid(&solid, k).near(low), best(&all, k, |value| (value - low).abs())),
            2 => (by_multigrid(&solid, 0).between(low, high), all.iter().copied().filter(|value| (low - 1e-12..=high + 1e-12).contains(value)).collect()),
            3 => (loads(&solid, k), all[..k].to_vec()),
            _ => (loads(&solid, k).near(low), best(&all, k, |value| (value - low).abs())),
        };
        let pairs = solver.precond(Precond::Multigrid).seed(seed).solve().unwrap();
        prop_assert!(pairs.status.is_success() && pairs.report.counts.factorizations == 0, "{} by {}", pairs.status, pairs.report.method);
        prop_assert_eq!(pairs.values.len(), expected.len());
        assert_within_bounds(&pairs, &expected, 1e-10);
        if question < 3 {
            assert_honest(&solid.stiffness, Some(&solid.mass), &pairs);
        }
    }
}
