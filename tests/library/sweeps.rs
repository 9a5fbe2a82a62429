//! Series of pencils with one pattern.

use crate::support::*;
use riemsolve::{
    Complex64, ComplexMatrix, Eigs, ErrorKind, Precond, Request, SparseMatrix, Sweep, Wanted, gallery,
};

fn with(mass: Option<&SparseMatrix>, wanted: Wanted, precond: Precond) -> Request<'_> {
    let mut request = Request::default();
    (request.mass, request.wanted, request.precond) = (mass.map(|mass| mass as _), wanted, precond);
    request
}

/// The parts are not coupled, so the last vectors hold nothing of the mode that arrives.
#[test]
fn a_level_that_crosses_in_from_far_outside_is_found() {
    let (grid, small) = (gallery::laplacian(&[60, 47]).unwrap(), gallery::laplacian(&[9, 8]).unwrap());
    let (steady, moving) = (grid.eigenvalues(30).unwrap(), small.eigenvalues(30).unwrap());
    for (wanted, precond) in [
        (Wanted::default(), Precond::Cholesky),
        (Wanted::default(), Precond::Multigrid),
        (Wanted::default(), Precond::None),
        (Wanted::Near(steady[3]), Precond::Auto),
    ] {
        let mut sweep = Sweep::new(5);
        for stiffness in [50.0, 49.0, 4.1, 4.0, 3.9, 0.7, 30.0] {
            let a = direct_sum(&[grid.a.clone(), small.a.scaled(stiffness)]);
            let all =
                Vec::from_iter(steady.iter().copied().chain(moving.iter().map(|value| stiffness * value)));
            let centre = if let Wanted::Near(target) = wanted { target } else { 0.0 };
            let pairs = sweep.solve_with(&a, with(None, wanted, precond)).unwrap();
            assert_solved(&a, None, &pairs, &best(&all, 5, |value| (value - centre).abs()));
        }
    }
}

#[test]
fn later_steps_keep_the_set_up_and_solve_fewer_columns() {
    let plate = gallery::finite_elements(&[110, 95]).unwrap();
    let bed = diagonal(uniform(plate.a.rows(), 1).into_iter().map(|share| 1e-3 * share));
    for precond in [Precond::Cholesky, Precond::Multigrid] {
        let (mut sweep, request) = (Sweep::new(10), || with(plate.b.as_ref(), Wanted::default(), precond));
        let mut step = |share: f64| {
            let a = sum(&plate.a, share, &bed);
            let (swept, alone) =
                (sweep.solve_with(&a, request()), Eigs::new(&a, 10).request(request()).solve());
            let (swept, alone) = (swept.unwrap(), alone.unwrap());
            assert_solved(&a, plate.b.as_ref(), &swept, &alone.values);
            (swept.report, alone.report)
        };
        assert!(!step(1.0).0.reason.contains("kept"));
        let (swept, alone) = step(1.01);
        assert!(swept.reason.contains("kept"), "{}", swept.reason);
        let columns = [swept, alone].map(|report| report.counts.preconditioner_columns);
        assert!(precond == Precond::Multigrid || columns[0] < columns[1], "{columns:?}");
    }
}

#[test]
fn a_new_pattern_size_or_field_starts_afresh() {
    let mut sweep = Sweep::new(3);
    for n in [300, 300, 200, 3] {
        assert_solved(&chain(n), None, &sweep.solve(&chain(n), None).unwrap(), &chain_values(n, 3));
        let (entries, values) = ring(n, 0.004);
        let pairs = sweep.solve(&ComplexMatrix::from_triplets(n, n, entries).unwrap(), None).unwrap();
        assert_values(&pairs.values, &values[..3], 1e-7);
    }
    assert_eq!(sweep.solve(&chain(2), None).unwrap_err().kind(), ErrorKind::InvalidOption);
    assert_eq!(sweep.derivatives(Some(&chain(2)), None).unwrap_err().kind(), ErrorKind::InvalidOption);
}

#[test]
fn derivatives_match_differences_of_dense_solves() {
    let plate = gallery::finite_elements(&[11, 9]).unwrap();
    let (a, b) = (&plate.a, plate.b.as_ref().unwrap());
    let (da, db, step) = (diagonal(uniform(99, 1)), diagonal(uniform(99, 2)).scaled(1e-3), 1e-5);
    let [above, below] = [step, -step].map(|t| dense_eigen(&sum(a, t, &da), &sum(b, t, &db)).0);
    let expected = Vec::from_iter((0..6).map(|j| (above[j] - below[j]) / (2.0 * step)));
    for buckling in [false, true] {
        let (mut sweep, mut request) = (Sweep::new(6), with(Some(b), Wanted::default(), Precond::Auto));
        request.buckling = buckling;
        sweep.solve_with(a, request).unwrap();
        let slopes = sweep.derivatives(Some(&da), Some(&db)).unwrap();
        assert_values(&Vec::from_iter(slopes.into_iter().flatten()), &expected, 1e-5);
        assert_eq!(sweep.derivatives(Some(&chain(5)), None).unwrap_err().kind(), ErrorKind::Shape);
    }
}

#[test]
fn a_repeated_value_has_a_derivative_only_if_its_copies_stay_together() {
    // The second and third values of a square are equal, and so are the fifth and sixth.
    let (a, mut sweep) = (gallery::laplacian(&[20, 20]).unwrap().a, Sweep::new(5));
    sweep.solve(&a, None).unwrap();
    let exist = |rate: &SparseMatrix| {
        Vec::from_iter(sweep.derivatives(Some(rate), None).unwrap().iter().map(Option::is_some))
    };
    assert_eq!(exist(&a), [true, true, true, true, false]);
    assert_eq!(exist(&diagonal(uniform(400, 3))), [true, false, false, true, false]);
}

#[test]
fn the_slopes_of_a_band_are_its_group_velocities() {
    let (n, mut sweep) = (400, Sweep::new(4));
    for phase in [0.0, 0.002, 0.004] {
        let (entries, values) = ring(n, phase);
        let pairs = sweep.solve(&ComplexMatrix::from_triplets(n, n, entries.clone()).unwrap(), None).unwrap();
        assert_values(&pairs.values, &values[..4], 1e-7);
        let turn =
            |i: usize, j: usize| Complex64::I * (f64::from(j == (i + 1) % n) - f64::from(i == (j + 1) % n));
        let rate =
            ComplexMatrix::from_triplets(n, n, entries.iter().map(|&(i, j, z)| (i, j, z * turn(i, j))));
        let slopes = sweep.derivatives(Some(&rate.unwrap()), None).unwrap();
        if phase == 0.0 {
            assert_eq!(slopes[1..3], [None; 2]);
        } else {
            let velocities =
                [0.0, -1.0, 1.0, -2.0].map(|j| 2.0 * (std::f64::consts::TAU * j / n as f64 + phase).sin());
            assert_values(&Vec::from_iter(slopes.into_iter().flatten()), &velocities, 1e-6);
        }
    }
}
