//! Cholesky factors for several shifts at once, with one shift in each lane of a vector register.
//!
//! Small fronts spend their time on finding where entries go. That work is the same for all shifts, and is done once.

use super::analysis::{Analysis, Supernode};
use super::numeric::{Factor, Triangle};
use super::symmetry::Symmetry;
use crate::buffer::Buffer;
use crate::dense::simd::vectorized;

pub(super) const LANES: usize = 8;
/// With more flops for each entry, the dense kernels of the multifrontal code do better.
const FLOPS_PER_ENTRY: f64 = 40.0;

type Entry = [f64; LANES];

/// Σₖ `factors[k]` · L(row, k), where column k's entry in row 0 would be at `columns[k]`.
#[inline(always)]
fn row_times(entries: &[Entry], columns: &[usize], row: usize, factors: &[Entry]) -> Entry {
    let mut sum = [0.0; LANES];
    for k in 0..factors.len() {
        let entry = &entries[columns[k] + row];
        for lane in 0..LANES {
            sum[lane] += factors[k][lane] * entry[lane];
        }
    }
    sum
}

#[inline(always)]
fn add(sum: &mut Entry, factor: f64, term: Entry) {
    for lane in 0..LANES {
        sum[lane] += factor * term[lane];
    }
}

struct Batch<'a> {
    analysis: &'a Analysis,
    /// Laid out as one factor is.
    entries: &'a mut [Entry],
    /// For each position: where its column's entry in the first row of its supernode would be, and that supernode.
    columns: Vec<usize>,
    owners: Vec<&'a Supernode>,
    /// The rows of the present supernode, as rows of the one that it updates.
    places: Vec<usize>,
    factors: Vec<Entry>,
}

impl Batch<'_> {
    /// Adds the matrices' entries, B's with the `shifts`.
    #[inline(always)]
    fn assemble(&mut self, shifts: Entry) {
        let Self { analysis, entries, columns, .. } = self;
        let (a, b) = &analysis.matrices;
        let (sides, mut local) = ([(a.clone(), b.clone()), (b.clone(), a.clone())], vec![0; columns.len()]);
        for supernode in analysis.supernodes.iter() {
            // Fresh pages are much cheaper to write first than to read.
            entries[supernode.values..][..supernode.panels().stored()].fill(Entry::default());
            analysis.rows[supernode.rows.clone()]
                .iter()
                .enumerate()
                .for_each(|(at, &row)| local[row as usize] = at);
            for k in supernode.columns.clone() {
                for (side, weights) in sides.iter().zip([[1.0; LANES], shifts]) {
                    analysis.column(
                        side,
                        k,
                        0.0,
                        #[inline(always)]
                        |row, value| add(&mut entries[columns[k] + local[row]], value, weights),
                    );
                }
            }
        }
    }

    /// Finishes a supernode's columns, and takes their products from the later ones. Returns false at a pivot that is not positive.
    #[inline(always)]
    fn eliminate(&mut self, supernode: &Supernode) -> bool {
        let Self { analysis, entries, columns, owners, places, factors } = self;
        let (rows, own) = (&analysis.rows[supernode.rows.clone()], &columns[supernode.columns.clone()]);
        places.clear();
        places.extend(0..rows.len());
        for (j, &position) in rows.iter().enumerate() {
            let (position, owner) = (position as usize, owners[position as usize]);
            if j > 0 && (rows[j - 1] as usize) < owner.columns.start {
                let (theirs, mut place) =
                    (&analysis.rows[owner.rows.clone()], position - owner.columns.start);
                for i in j..rows.len() {
                    while theirs[place] < rows[i] {
                        place += 1;
                    }
                    places[i] = place;
                }
            }
            factors.clear();
            factors.extend(own.iter().take(j).map(|column| entries[column + j]));
            let target = columns[position];
            for i in j..rows.len() {
                let product = row_times(entries, own, i, factors);
                add(&mut entries[target + places[i]], -1.0, product);
            }
            if j < own.len() {
                let column = &mut entries[target + j..target + rows.len()];
                let mut scale = column[0];
                if !scale.iter().all(|&pivot| pivot.is_normal() && pivot > 0.0) {
                    return false;
                }
                scale.iter_mut().for_each(|pivot| *pivot = pivot.sqrt().recip());
                column.iter_mut().for_each(|entry| (0..LANES).for_each(|lane| entry[lane] *= scale[lane]));
                column[0] = scale;
            }
        }
        true
    }
}

impl Analysis {
    /// Whether [`factor_batch`](Self::factor_batch) applies, and is quicker than one factorization after the other.
    pub(super) fn suits_batch(&self) -> bool {
        self.parts == 1 && self.cost.flops <= FLOPS_PER_ENTRY * self.cost.entries
    }

    /// The factors of A + sB for each of the `shifts`; `None` unless all are definite. It takes twice their memory.
    pub(super) fn factor_batch(&self, shifts: Entry) -> Option<Vec<Factor>> {
        let mut storage = Buffer::<f64>::zeros(LANES * self.stored);
        let owners = Vec::from_iter(self.supernodes.iter().flat_map(|s| s.columns.clone().map(move |_| s)));
        let columns = owners.iter().enumerate().map(|(k, s)| {
            let j = k - s.columns.start;
            s.values + s.panels().diagonal(j) - j
        });
        let (columns, entries) = (columns.collect(), storage.as_chunks_mut().0);
        let mut batch =
            Batch { analysis: self, entries, columns, owners, places: Vec::new(), factors: Vec::new() };
        let is_definite = vectorized(
            #[inline(always)]
            || {
                batch.assemble(shifts);
                for supernode in self.supernodes.iter() {
                    if !batch.eliminate(supernode) {
                        return false;
                    }
                }
                true
            },
        );
        is_definite.then_some(())?;
        let mut factors = Vec::from_iter(Buffer::series(self.stored).take(LANES));
        let lanes = factors.first_chunk_mut::<LANES>()?.each_mut().map(|factor| &mut factor[..]);
        for (at, entry) in batch.entries.iter().enumerate() {
            (0..LANES).for_each(|lane| lanes[lane][at] = entry[lane]);
        }
        let factor = |panels| Factor {
            symmetry: Symmetry::Hermitian,
            triangles: vec![Triangle { panels, turns: Vec::new() }],
        };
        Some(factors.into_iter().map(factor).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::super::front::Pivots;
    use super::super::solve::Solver;
    use super::*;
    use crate::graph::{Graph, Ordering};
    use crate::{Block, gallery};

    #[test]
    fn each_lane_solves_with_its_own_shift_and_an_indefinite_one_is_refused() {
        // The beam has supernodes of several panels.
        for problem in [gallery::beam([6, 8, 8]), gallery::beam([30, 1, 1]), gallery::beam([1, 1, 1])] {
            let (a, b) = problem.map(|problem| (problem.a.csr, problem.b.unwrap().csr)).unwrap();
            let graph = Graph::new(&a, &b, 1);
            let analysis = Analysis::new(&graph, &Ordering::choose(&graph, 1.0, &|_| true).unwrap());
            let unit = a.diagonal()[0] / b.diagonal()[0];
            let mut shifts = std::array::from_fn(|lane| unit * 10f64.powi(lane as i32 - 4));
            for (factor, shift) in analysis.factor_batch(shifts).unwrap().iter().zip(shifts) {
                let known = Block::random(a.rows(), 1, 0);
                let mut x = a.times(&known).plus(shift, &b.times(&known));
                Solver::new(&analysis).solve(factor, &mut x, &[0], false);
                assert!(crate::dense::max_abs(x.plus(-1.0, &known).as_slice()) < 1e-9);
            }
            shifts[5] = -unit;
            assert!(
                analysis.factor_batch(shifts).is_none()
                    && analysis.factor(-unit, 0.0, Pivots::Positive).is_none()
            );
        }
    }
}
