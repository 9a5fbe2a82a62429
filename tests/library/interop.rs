//! What callers bring from their own programs: arrays, dense matrices and callbacks.

use crate::support::*;
use proptest::prelude::*;
use riemsolve::{
    Block, Eigs, Error, ErrorKind, Fallible, Lyapunov, MatrixFree, Operator, Precond, SparseMatrix, Status,
    Which, gallery,
};

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn compressed_arrays_give_the_sum_of_their_entries(lines in prop::collection::vec(prop::collection::vec((0i32..7, -2i8..3), 0..9), 0..6)) {
        let (mut starts, mut expected) = (vec![0u64], faer::Mat::<f64>::zeros(lines.len(), 7));
        for (i, line) in lines.iter().enumerate() {
            starts.push(starts[i] + line.len() as u64);
            line.iter().for_each(|&(j, value)| expected[(i, j as usize)] += f64::from(value));
        }
        let (indices, values): (Vec<i32>, Vec<f64>) = lines.iter().flatten().map(|&(j, value)| (j, f64::from(value))).unzip();
        let by_rows = SparseMatrix::from_csr(lines.len(), 7, &starts, &indices, &values).unwrap();
        let by_columns = SparseMatrix::from_csc(7, lines.len(), &starts, &indices, &values).unwrap();
        prop_assert!(dense(&by_rows) == expected && dense(&by_columns) == expected.transpose());
        for matrix in [by_rows, by_columns] {
            let entries: Entries = matrix.triplets().collect();
            prop_assert!(entries.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1)) && entries.iter().all(|entry| entry.2 != 0.0));
        }
    }
}

#[test]
fn broken_arrays_are_errors() {
    let kind = |starts: &[i64], indices: &[i64], values: &[f64]| {
        SparseMatrix::from_csr(2, 2, starts, indices, values).unwrap_err().kind()
    };
    for starts in [&[][..], &[0, 1], &[0, 2, 1], &[1, 1, 1], &[0, -1, 1], &[0, 1, 2]] {
        assert_eq!(kind(starts, &[0], &[1.0]), ErrorKind::Shape, "{starts:?}");
    }
    for indices in [&[2][..], &[-1], &[0, 1]] {
        assert_eq!(kind(&[0, 1, 1], indices, &[1.0]), ErrorKind::Shape, "{indices:?}");
    }
    assert_eq!(kind(&[0, 1, 1], &[0], &[f64::NAN]), ErrorKind::NotFinite);
}

#[test]
fn blocks_go_to_and_from_faer_and_ndarray() {
    let mut x = Block::from_fn(3, 2, |i, j| (10 * i + j) as f64);
    let (matrix, array) = (faer::Mat::from(&x), ndarray::Array2::from(&x));
    assert_eq!((matrix[(2, 1)], array[[2, 1]]), (21.0, 21.0));
    assert_eq!([Block::from(&matrix), Block::from(&array)], [x.clone(), x.clone()]);
    assert_eq!([Block::from(matrix.transpose()), Block::from(&array.t())], [x.transpose(), x.transpose()]);
    x.as_faer_mut()[(1, 0)] = -1.0;
    x.as_ndarray_mut()[[1, 1]] = -2.0;
    assert_eq!(x.row(1), [-1.0, -2.0]);
}

#[test]
fn a_callbacks_own_error_ends_the_solve_and_comes_back() {
    let (a, f, calls) = (chain(200), Block::random(200, 1, 0), std::cell::Cell::new(0));
    let third_call_fails = || {
        calls.set(calls.get() + 1);
        if calls.get() == 3 {
            Err(Error::callback(std::io::Error::from(std::io::ErrorKind::TimedOut)))
        } else {
            Ok(())
        }
    };
    let operator = MatrixFree::fallible(200, |x, y| third_call_fails().map(|()| a.apply(x, y)));
    let preconditioner = Fallible(|_: &[f64], _: &mut Block| third_call_fails());
    let check = |error: Error, source: &str| {
        let cause =
            std::error::Error::source(&error).and_then(|cause| cause.downcast_ref::<std::io::Error>());
        assert_eq!(cause.unwrap().kind(), std::io::ErrorKind::TimedOut);
        assert_eq!((error.kind(), calls.take()), (ErrorKind::Callback, 3));
        assert!(error.to_string().starts_with(source), "{error}");
    };
    check(Eigs::new(&operator, 2).solve().unwrap_err(), "the operator A");
    check(Lyapunov::new(&a, &f).mass(&operator).solve().unwrap_err(), "the operator B");
    check(Eigs::new(&a, 2).preconditioner(&preconditioner).solve().unwrap_err(), "the preconditioner");
    check(Lyapunov::new(&a, &f).preconditioner(&preconditioner).solve().unwrap_err(), "the preconditioner");
}

#[test]
fn a_prepared_preconditioner_serves_both_solvers_and_nearby_matrices() {
    let plate = gallery::finite_elements(&[30, 24]).unwrap();
    let (a, b, f) = (&plate.a, plate.b.as_ref().unwrap(), Block::random(720, 1, 0));
    let (exact, nearby) = (plate.eigenvalues(5).unwrap(), sum(a, 3.0, b));
    for kind in [Precond::Cholesky, Precond::Multigrid, Precond::Jacobi] {
        let mut prepared = Eigs::new(a, 5).mass(b).precond(kind).prepare().unwrap();
        let pairs = Eigs::new(a, 5).mass(b).reuse(&mut prepared).solve().unwrap();
        assert_solved(a, Some(b), &pairs, &exact);
        assert_eq!((pairs.report.preconditioner, pairs.report.counts.factorizations), (prepared.name(), 0));

        let [first, second] =
            [(); 2].map(|()| Lyapunov::new(a, &f).mass(b).reuse(&mut prepared).solve().unwrap());
        assert!(
            first.status == Status::Converged && lyapunov_residual(a, Some(b), &f, &first.factor) <= 1e-8
        );
        assert_eq!((second.factor, second.report.counts.factorizations), (first.factor, 0));

        let moved = Eigs::new(&nearby, 5).mass(b).reuse(&mut prepared).solve().unwrap();
        assert_solved(&nearby, Some(b), &moved, &exact.iter().map(|value| value + 3.0).collect::<Vec<_>>());
        let fresh =
            Eigs::new(&nearby, 5).mass(b).precond(kind).engine(riemsolve::Engine::Lobpcg).solve().unwrap();
        assert!(
            moved.report.reason.contains("other matrices")
                && moved.report.counts.iterations <= 2 * fresh.report.counts.iterations
        );
        assert_eq!(
            Eigs::new(&chain(9), 1).reuse(&mut prepared).solve().unwrap_err().kind(),
            ErrorKind::Shape
        );
    }
    let short = chain(60);
    let mut unsuited = Lyapunov::new(&short, &Block::random(60, 1, 0)).prepare().unwrap();
    let top = Eigs::new(&short, 1).which(Which::Largest).reuse(&mut unsuited).solve().unwrap();
    assert_solved(&short, None, &top, &[chain_value(60, 60)]);
}
