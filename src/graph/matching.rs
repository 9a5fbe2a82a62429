//! The order of the rows that makes the product of the diagonal largest (Duff and Koster, 2001), by shortest
//! augmenting paths. Their dual variables scale that diagonal to 1, and all other entries to at most 1.

use crate::sparse::Square;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

const FREE: usize = usize::MAX;

pub(crate) struct Matching {
    /// The row that comes to each place.
    pub(crate) rows: Vec<usize>,
    /// Powers of two, for the rows in their new order and for the columns.
    pub(crate) scales: [Vec<f64>; 2],
}

struct Search<'a> {
    matrix: &'a Square,
    /// Each column's row, and each row's column.
    owners: Vec<usize>,
    columns: Vec<usize>,
    /// An entry costs −log₂ of its size, less these for its row and its column. That is never negative.
    duals: [Vec<f64>; 2],
    /// For each column: the length of the best path so far, and its last row.
    paths: Vec<(f64, usize)>,
}

impl Search<'_> {
    /// Matches the row `first` too. `None` if no path leads to a free column.
    fn augment(&mut self, first: usize) -> Option<()> {
        // Numbers that are not negative have the order of their bits.
        let (mut queue, mut reached, mut settled) = (BinaryHeap::new(), Vec::new(), Vec::new());
        let (mut row, mut length, mut best) = (first, 0.0, (f64::INFINITY, FREE));
        loop {
            for (j, size) in self.matrix.sizes(row).filter(|&(_, size)| size > 0.0) {
                let further = length + (-size.log2() - self.duals[0][row] - self.duals[1][j]).max(0.0);
                if further < self.paths[j].0.min(best.0) {
                    self.paths[j] = (further, row);
                    reached.push(j);
                    if self.owners[j] == FREE {
                        best = (further, j)
                    } else {
                        queue.push(Reverse((further.to_bits(), j)))
                    }
                }
            }
            let mut nearest =
                std::iter::from_fn(|| queue.pop()).map(|Reverse((bits, j))| (f64::from_bits(bits), j));
            let Some((next, j)) =
                nearest.find(|&(next, j)| next == self.paths[j].0).filter(|next| next.0 < best.0)
            else {
                break;
            };
            settled.push(j);
            (row, length) = (self.owners[j], next);
        }
        let (total, mut column) = Some(best).filter(|best| best.1 != FREE)?;
        self.duals[0][first] += total;
        for j in settled {
            self.duals[0][self.owners[j]] += total - self.paths[j].0;
            self.duals[1][j] -= total - self.paths[j].0;
        }
        while column != FREE {
            let row = self.paths[column].1;
            self.owners[column] = row;
            column = std::mem::replace(&mut self.columns[row], column);
        }
        reached.into_iter().for_each(|j| self.paths[j].0 = f64::INFINITY);
        Some(())
    }
}

impl Matching {
    /// `None` if every order leaves a zero on the diagonal, so that the matrix is singular.
    pub(crate) fn of(matrix: &Square) -> Option<Self> {
        let n = matrix.rows();
        let cheapest = |i: usize| -matrix.sizes(i).fold(0.0, |most, (_, size)| size.max(most)).log2();
        let mut search = Search {
            matrix,
            owners: vec![FREE; n],
            columns: vec![FREE; n],
            duals: [(0..n).map(cheapest).collect(), vec![0.0; n]],
            paths: vec![(f64::INFINITY, FREE); n],
        };
        (0..n).try_for_each(|row| search.augment(row))?;
        let (rows, [of_rows, of_columns]) = (search.owners, search.duals);
        let scale = |dual: f64| dual.round().clamp(-500.0, 500.0).exp2();
        let scales =
            [rows.iter().map(|&i| scale(of_rows[i])).collect(), of_columns.into_iter().map(scale).collect()];
        Some(Self { rows, scales })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SparseMatrix;
    use crate::dense::{Scalars, mix};

    /// The largest product over all orders of the rows in `left`.
    fn best(entry: &dyn Fn(usize, usize) -> f64, left: &[usize]) -> f64 {
        let with = |&i: &usize| {
            entry(i, left.len() - 1)
                * best(entry, &Vec::from_iter(left.iter().copied().filter(|&other| other != i)))
        };
        if left.is_empty() { 1.0 } else { left.iter().map(with).fold(0.0, f64::max) }
    }

    #[test]
    fn the_diagonal_is_the_best_of_all_orders_and_is_scaled_to_one() {
        const N: usize = 6;
        let mut singular = 0;
        for seed in 0..200 {
            let entry = |i: usize, j: usize| match mix((seed * 100 + i * N + j) as u64) % 40 {
                power @ ..16 => (power as f64 - 8.0).exp2(),
                _ => 0.0,
            };
            let entries = (0..N * N).map(|at| (at / N, at % N, entry(at / N, at % N)));
            let csr = SparseMatrix::from_triplets(N, N, entries).unwrap().csr;
            let most = best(&entry, &Vec::from_iter(0..N));
            let Some(Matching { rows, scales }) = Matching::of(&Square { csr, scalars: Scalars::Real })
            else {
                assert_eq!(most, 0.0);
                singular += 1;
                continue;
            };
            assert_eq!((0..N).map(|j| entry(rows[j], j)).product::<f64>(), most);
            let scaled = |i: usize, j: usize| entry(rows[i], j) * scales[0][i] * scales[1][j];
            assert!((0..N).all(|i| scaled(i, i) == 1.0 && (0..N).all(|j| scaled(i, j) <= 1.0)));
        }
        assert!((20..180).contains(&singular));
    }
}
