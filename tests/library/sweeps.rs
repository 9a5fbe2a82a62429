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

/// The steps are uneven, the path is curved, and at last it turns back.
#[test]
fn a_smooth_path_is_extrapolated() {
    let plate = gallery::finite_elements(&[60, 53]).unwrap();
    let scale = plate.eigenvalues(1).unwrap()[0] / plate.a.rows() as f64;
    let [bed, springs] =
        [1, 2].map(|seed| diagonal(uniform(plate.a.rows(), seed).into_iter().map(|share| scale * share)));
    let (mut sweep, request) =
        (Sweep::new(12), || with(plate.b.as_ref(), Wanted::default(), Precond::Cholesky));
    let columns = [0.0, 0.1, 0.25, 0.3, 0.42, 0.5, 0.5, 0.1].map(|t: f64| {
        let a = sum(&sum(&plate.a, t, &bed), 0.05 * t * t, &springs);
        let (swept, alone) = (sweep.solve_with(&a, request()), Eigs::new(&a, 12).request(request()).solve());
        let (swept, alone) = (swept.unwrap(), alone.unwrap());
        assert_solved(&a, plate.b.as_ref(), &swept, &alone.values);
        [swept, alone].map(|pairs| pairs.report.counts.preconditioner_columns)
    });
    assert!(columns[4..7].iter().all(|[swept, alone]| 2 * swept < *alone), "{columns:?}");
}

/// The other levels stand still, so their vectors are exact, and they span eight decades. A count or noise must show it.
#[test]
fn a_level_that_only_just_crosses_in_is_found() {
    let steady = Vec::from_iter((1..400).map(|j| f64::from(j).powi(8)));
    for (wanted, tolerance) in
        [Wanted::default(), Wanted::Near(2.0)].into_iter().flat_map(|w| [(w, 1e-8), (w, 1e-4)])
    {
        let mut sweep = Sweep::new(9);
        for share in [90.0, 80.0, 70.0, 0.999, 60.0, 50.0, 0.7, 40.0, 1e-5] {
            let all = [&steady[..], &[share * steady[8]]].concat();
            let mut request = with(None, wanted, Precond::Cholesky);
            request.tolerance = Some(tolerance);
            let pairs = sweep.solve_with(&diagonal(all.iter().copied()), request).unwrap();
            assert!(pairs.status.is_success());
            assert_values(&pairs.values, &best(&all, 9, |value| value), 1e-6);
        }
    }
}

#[test]
fn a_matrix_is_checked_again_whenever_it_has_changed() {
    let skewed = |by: f64| {
        let entries =
            (0..300).flat_map(|i| [(i, i, 3.0), (i, (i + 1) % 300, 1.0 + by), ((i + 1) % 300, i, 1.0)]);
        SparseMatrix::from_triplets(300, 300, entries).unwrap()
    };
    let (mut sweep, a) = (Sweep::new(2), chain(300));
    for (by, notes) in [(1e-14, 0), (1e-7, 1), (1e-7, 1), (0.0, 0)] {
        let (swept, alone) = (sweep.solve(&a, Some(&skewed(by))), Eigs::new(&a, 2).mass(&skewed(by)).solve());
        let swept = swept.unwrap();
        assert_eq!(swept.report.notes.len(), notes);
        assert_values(&swept.values, &alone.unwrap().values, 1e-9);
    }
    assert_eq!(sweep.solve(&a, Some(&skewed(0.1))).unwrap_err().kind(), ErrorKind::NotSymmetric);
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
