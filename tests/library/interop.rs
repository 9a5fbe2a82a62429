//! What callers bring from their own programs: arrays, dense matrices and callbacks.

use crate::support::*;
use proptest::prelude::*;
use riemsolve::{Block, ErrorKind, SparseMatrix};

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
