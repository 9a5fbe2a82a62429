//! Singular triplets, of matrices that are made from their values.

use crate::support::*;
use faer::Mat;
use proptest::prelude::*;
use riemsolve::{
    Block, Complex64, ComplexBlock, ComplexMatrix, ErrorKind, Rectangular, SingularTriplets, SparseMatrix,
    Status, Svd,
};

/// A sparse matrix with these singular values, and zeros after them: a diagonal between layers of rotations.
fn with_values(rows: usize, cols: usize, values: &[f64]) -> SparseMatrix {
    let turned = |entries: Entries, len: usize, step: usize| -> Entries {
        let turn = |(i, j, value): (usize, usize, f64)| {
            let (other, (sin, cos)) = (i ^ step, ((i & !step) as f64 + 0.5).sin_cos());
            if other < len {
                vec![(j, i, cos * value), (j, other, if i < other { sin } else { -sin } * value)]
            } else {
                vec![(j, i, value)]
            }
        };
        entries.into_iter().flat_map(turn).collect()
    };
    let diagonal = values.iter().enumerate().map(|(i, &value)| (i, i, value)).collect();
    SparseMatrix::from_triplets(
        rows,
        cols,
        [1, 2, 8]
            .into_iter()
            .fold(diagonal, |entries, step| turned(turned(entries, rows, step), cols, 2 * step)),
    )
    .unwrap()
}

#[track_caller]
fn assert_triplets(a: &SparseMatrix, triplets: &SingularTriplets, expected: &[f64]) {
    assert!(triplets.status.is_success() && triplets.values.len() == expected.len(), "{triplets:?}");
    let (u, v, k, rounding) =
        (to_faer(&triplets.left), to_faer(&triplets.right), expected.len(), 1e-13 * expected[0]);
    assert!(
        [&u, &v].iter().all(|side| (side.transpose() * *side - Mat::<f64>::identity(k, k)).norm_max() < 1e-9)
    );
    let (av, atu) = (product(Some(a), &triplets.right), product(Some(&a.transpose()), &triplets.left));
    for (j, &value) in triplets.values.iter().enumerate() {
        let (error, residual) = (
            (value - expected[j]).abs(),
            (av.col(j) - u.col(j) * value).norm_l2().hypot((atu.col(j) - v.col(j) * value).norm_l2()),
        );
        assert!(
            error <= triplets.errors[j] + 0.01 * rounding && error <= 1e-8 * value + 0.1 * rounding,
            "{j}: {value:e} ± {:e}, and not {:e}",
            triplets.errors[j],
            expected[j]
        );
        assert!(residual <= 1.01e-8 * value + rounding, "{j}: {residual:e}");
    }
}

#[test]
fn values_a_billion_times_below_the_first_are_right() {
    let tail = |first: f64| (0..1500).map(move |j| first / (1.0 + 0.05 * j as f64));
    let (cliff, slope): (Vec<f64>, Vec<f64>) =
        ([1.0, 0.5].into_iter().chain(tail(1e-9)).collect(), (0..1500).map(|j| 0.25f64.powi(j)).collect());
    for (values, k) in [(cliff, 8), (slope, 17)] {
        for (rows, cols) in [(2500, 1600), (1600, 2500)] {
            let a = with_values(rows, cols, &values);
            let triplets = Svd::new(&a, k).solve().unwrap();
            assert_triplets(&a, &triplets, &values[..k]);
            assert!(
                (triplets.values[k - 1] / values[k - 1] - 1.0).abs() < 1e-6
                    && triplets.errors[k - 1] < 1e-3 * values[k - 1]
            );
        }
    }
}

#[test]
fn repeated_values_and_zeros_get_orthonormal_vectors() {
    let repeated: Vec<f64> = (0..900).map(|j| if j < 19 { 3.0 } else { 2.0 - 1e-3 * j as f64 }).collect();
    for (values, k) in [(&repeated[..], 22), (&[5.0, 1.0, 1.0], 7), (&[], 3)] {
        let a = with_values(1000, 900, values);
        let expected: Vec<f64> = values.iter().copied().chain([0.0; 7]).take(k).collect();
        assert_triplets(&a, &Svd::new(&a, k).solve().unwrap(), &expected);
    }
}

#[test]
fn rounding_in_an_exhausted_space_is_not_taken_for_a_value() {
    let values =
        [4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 2.0, 2.0, 1e-9, 1e-9, 1e-9, 1e-10, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    let a = with_values(300, 400, &values);
    for (k, seed) in [10, 18].into_iter().flat_map(|k| (0..30).map(move |seed| (k, seed))) {
        assert_triplets(&a, &Svd::new(&a, k).seed(seed).solve().unwrap(), &values[..k]);
    }
}

#[test]
fn closures_warm_starts_limits_and_threads_work_as_for_eigenvalues() {
    let values: Vec<f64> = (0..3000).map(|j| 1.0 / (10.0 + j as f64)).collect();
    let a = with_values(3000, 4000, &values);
    let (transposed, solve) = (a.transpose(), || Svd::new(&a, 5).solve().unwrap());
    let by = |matrix: &SparseMatrix| {
        let matrix = matrix.clone();
        move |x: &Block, y: &mut Block| matrix.times(x).map(|image| *y = image)
    };
    assert_triplets(
        &a,
        &Svd::new(Rectangular::from_products(3000, 4000, by(&a), by(&transposed)), 5).solve().unwrap(),
        &values[..5],
    );
    let (cold, wrong) =
        (on_threads(1, solve), Rectangular::from_products(3000, 4000, by(&a), by(&transposed.scaled(2.0))));
    assert_eq!(cold.left, on_threads(3, solve).left);
    let warm = Svd::new(&a, 5).start(&cold.right).solve().unwrap();
    assert_triplets(&a, &warm, &values[..5]);
    assert!(warm.report.counts.a_products < cold.report.counts.a_products);
    let short = Svd::new(&a, 5).max_iterations(0).solve().unwrap();
    assert!(short.status == Status::IterationLimit && short.values.len() == 5);
    assert_eq!(Svd::new(wrong, 1).solve().unwrap_err().kind(), ErrorKind::NotSymmetric);
    assert_eq!(Svd::new(&a, 3001).solve().unwrap_err().kind(), ErrorKind::InvalidOption);
    assert_eq!(Svd::new(&a, 50).memory_budget(1000).solve().unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn complex_triplets_are_orthonormal_too() {
    let values: Vec<f64> = [4.0, 4.0, 4.0, 2.0, 1e-9, 1e-9, 1e-10].into();
    let entries: Vec<_> = with_values(300, 400, &values)
        .triplets()
        .map(|(i, j, value)| (i, j, value * Complex64::cis(i as f64 - 0.3 * j as f64)))
        .collect();
    let a = ComplexMatrix::from_triplets(300, 400, entries.iter().copied()).unwrap();
    let adjoint =
        ComplexMatrix::from_triplets(400, 300, entries.iter().map(|&(i, j, z)| (j, i, z.conj()))).unwrap();
    for k in [2, 5, 9] {
        let products = Rectangular::from_complex_products(
            300,
            400,
            |x, y| a.times(x).map(|image| *y = image),
            |x, y| adjoint.times(x).map(|image| *y = image),
        );
        for matrix in [products, (&a).into()] {
            let triplets = Svd::new(matrix, k).solve().unwrap();
            assert!(triplets.status.is_success(), "{triplets:?}");
            let (u, v) = triplets.complex_vectors().unwrap();
            let scaled = |side: &ComplexBlock| {
                Mat::from_fn(side.rows(), k, |i, j| side.get(i, j) * values.get(j).copied().unwrap_or(0.0))
            };
            for (from, to, matrix) in [(&v, &u, &a), (&u, &v, &adjoint)] {
                assert!(
                    (Mat::from(from).adjoint() * Mat::from(from) - Mat::<Complex64>::identity(k, k))
                        .norm_max()
                        < 1e-9
                );
                let residual = Mat::from(&matrix.times(from).unwrap()) - scaled(to);
                assert!((0..k).all(|j| residual.col(j).norm_l2() <= 1e-8 * triplets.values[j] + 1e-12));
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(80))]

    #[test]
    fn any_shape_rank_and_grading_gives_its_values(rows in 1usize..200, cols in 1usize..200, k in 1usize..25, rank in 0usize..300, decades in 0.0..14.0f64, ties in 1usize..7, scale in -25i32..25, seed: u64) {
        let (most, noise) = (rows.min(cols), uniform(200, seed));
        let value = |j: usize| if j < rank { 10f64.powf(f64::from(scale) - decades * noise[j / ties]) } else { 0.0 };
        let mut values: Vec<f64> = (0..most).map(value).collect();
        values.sort_by(|a, b| b.total_cmp(a));
        let a = with_values(rows, cols, &values);
        assert_triplets(&a, &Svd::new(&a, k.min(most)).solve().unwrap(), &values[..k.min(most)]);
    }
}
