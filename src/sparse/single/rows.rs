//! One task's rows of a matrix, in single precision, laid out for the passes of a recurrence.
//!
//! Rows are multiplied in groups, and groups are taken a window at a time and there by length, so that
//! the processor foresees where each ends: the sliced format of Kreutzer et al. (2014). What the rows of
//! a group have on one diagonal is stored once. Where all couplings are equal, no values are stored.

use super::groups::{Couplings, GROUP, Group, WINDOW};
use crate::buffer::{claim, prefetch};
use crate::dense::simd::Fused;
use crate::sparse::csr::Csr;
use std::ops::Range;

/// How many shared and own entries ahead their rows of z are asked for, and how many the lists themselves.
const SHARED_AHEAD: usize = 24;
const OWN_AHEAD: usize = 12;
const LIST_AHEAD: usize = 128;

/// The places of a group's rows in the task, and their diagonal.
type Head = ([u32; GROUP], [f32; GROUP]);

/// Groups of equal lengths.
struct Run {
    groups: u32,
    shared: u32,
    own: u32,
}

/// Entries, one group after the other.
#[derive(Default)]
struct Entries<I, V> {
    indices: Vec<I>,
    /// Empty if all are the same.
    values: Vec<V>,
}

impl<I, V> Entries<I, V> {
    /// The `len` entries from `first`, with the indices of `ahead` more.
    #[inline(always)]
    fn part<const VALUES: bool>(&self, first: usize, len: usize, ahead: usize) -> (&[I], &[V]) {
        (&self.indices[first..][..len + ahead], if VALUES { &self.values[first..][..len] } else { &[] })
    }
}

#[derive(Default)]
pub(crate) struct SingleRows {
    runs: Vec<Run>,
    heads: Vec<Head>,
    /// By the first row's column.
    shared: Entries<u32, f32>,
    own: Entries<[u32; GROUP], [f32; GROUP]>,
    /// The value of all couplings, if they are equal.
    common: Option<f32>,
    /// The rows of z that are read.
    reach: usize,
}

#[inline(always)]
fn add_term<const W: usize>(fused: Fused, sum: &mut [f32; W], value: Option<f32>, x: [f32; W]) {
    for lane in 0..W {
        sum[lane] = match value {
            Some(value) => fused.mul_add(value, x[lane], sum[lane]),
            None => sum[lane] + x[lane],
        };
    }
}

/// Whether a few such blocks stay in the second-level cache, where asking ahead would only take time.
#[inline(always)]
fn is_cached<const W: usize>(block: &[[f32; W]]) -> bool {
    size_of_val(block) <= 1 << 19
}

/// Asks for the group of rows from `first`.
#[inline(always)]
fn ask_for_group<const W: usize>(block: &[[f32; W]], first: usize, ask: impl Fn(*const f32)) {
    const LINE: usize = 16;
    for line in 0..((GROUP - 1) * W).div_ceil(LINE) + 1 {
        ask(block.as_ptr().wrapping_add(first).cast::<f32>().wrapping_add(LINE * line));
    }
}

impl SingleRows {
    /// `entry` gives the value to store for a row, a column and an entry. No column stands for the diagonal.
    pub(crate) fn new(a: &Csr, rows: Range<usize>, entry: impl Fn(usize, usize, f64) -> f32) -> Self {
        let mut couplings = Couplings::new(a, rows.clone(), entry);
        let (entries, first) = (&couplings.entries, couplings.entries.first().map_or(0, |entry| entry.1));
        let mut part = Self {
            heads: Vec::with_capacity(rows.len().div_ceil(GROUP)),
            common: (entries.iter().fold(0, |differing, entry| differing | (entry.1 ^ first)) == 0)
                .then_some(f32::from_bits(first)),
            reach: rows.end.max(entries.iter().fold(0, |largest, entry| entry.0.max(largest)) as usize + 1),
            ..Self::default()
        };
        part.own.indices.reserve(entries.len() / 3 + OWN_AHEAD);
        part.own.values.reserve(if part.common.is_some() { 0 } else { entries.len() / 3 });
        couplings.for_groups(|group, diagonals| part.push(&rows, group, diagonals));
        part.own.indices.extend([[0; GROUP]; OWN_AHEAD]);
        part.shared.indices.extend([0; SHARED_AHEAD]);
        part
    }

    #[inline(always)]
    fn push(&mut self, rows: &Range<usize>, group: Group<'_>, mut diagonals: [f32; GROUP]) {
        let (Group { places, shared, own }, len) = (&group, group.lengths().1);
        match self.runs.last_mut().filter(|run| (run.shared as usize, run.own as usize) == group.lengths()) {
            Some(run) => run.groups += 1,
            None => self.runs.push(Run { groups: 1, shared: shared.len() as u32, own: len as u32 }),
        }
        // A short row is filled up with its own column, which its diagonal makes up for.
        let fillers = places.map(|place| ((rows.start + place as usize).min(rows.end - 1) as u32, 0));
        let entries = || (0..len).map(|at| std::array::from_fn(|k| *own[k].get(at).unwrap_or(&fillers[k])));
        self.shared.indices.extend(shared.iter().map(|entry| entry.0));
        self.own.indices.extend(entries().map(|entries| entries.map(|entry| entry.0)));
        if let Some(common) = self.common {
            (0..GROUP).for_each(|k| diagonals[k] -= common * (len - own[k].len()) as f32);
        } else {
            self.shared.values.extend(shared.iter().map(|entry| f32::from_bits(entry.1)));
            self.own.values.extend(entries().map(|entries| entries.map(|entry| f32::from_bits(entry.1))));
        }
        self.heads.push((*places, diagonals));
    }

    /// Passes each group's turn and head to `finish`, with the rest of its product with `z`, over the common value.
    #[inline(always)]
    fn visit<const W: usize, const VALUES: bool>(
        &self,
        fused: Fused,
        z: &[[f32; W]],
        mut finish: impl FnMut(usize, &Head, [[f32; W]; GROUP]),
    ) {
        assert!(self.reach <= z.len());
        let (mut turn, mut next, is_far) = (0, (0, 0), W > 2 && !is_cached(z));
        for run in &self.runs {
            let (shared, own) = (run.shared as usize, run.own as usize);
            for head in &self.heads[turn..][..run.groups as usize] {
                let mut sums = [[0.0; W]; GROUP];
                let (indices, values) = self.shared.part::<VALUES>(next.0, shared, SHARED_AHEAD);
                prefetch(indices.as_ptr().wrapping_add(LIST_AHEAD));
                for (at, &j) in indices[..shared].iter().enumerate() {
                    // SAFETY: the list reaches that far, and its rows are within the assertion's. Checks would
                    // double the instructions of these loops.
                    let (x, later) = unsafe {
                        let j = j as usize;
                        (z.get_unchecked(j..j + GROUP), *indices.get_unchecked(at + SHARED_AHEAD))
                    };
                    if is_far {
                        ask_for_group(z, later as usize, prefetch);
                    }
                    for k in 0..GROUP {
                        add_term(fused, &mut sums[k], if VALUES { Some(values[at]) } else { None }, x[k]);
                    }
                }
                let (indices, values) = self.own.part::<VALUES>(next.1, own, OWN_AHEAD);
                for at in 0..own {
                    prefetch(indices.as_ptr().wrapping_add(at + LIST_AHEAD));
                    if VALUES {
                        prefetch(values.as_ptr().wrapping_add(at + LIST_AHEAD));
                    }
                    for k in 0..GROUP {
                        // SAFETY: as above.
                        let (x, later) = unsafe {
                            (
                                *z.get_unchecked(indices.get_unchecked(at)[k] as usize),
                                indices.get_unchecked(at + OWN_AHEAD)[k],
                            )
                        };
                        if is_far {
                            prefetch(z.as_ptr().wrapping_add(later as usize));
                        }
                        add_term(fused, &mut sums[k], if VALUES { Some(values[at][k]) } else { None }, x);
                    }
                }
                prefetch(self.heads.as_ptr().wrapping_add(turn + WINDOW / GROUP));
                finish(turn, head, sums);
                (turn, next) = (turn + 1, (next.0 + shared, next.1 + own));
            }
        }
    }

    #[inline(always)]
    fn each<const W: usize>(
        &self,
        fused: Fused,
        z: &[[f32; W]],
        finish: impl FnMut(usize, &Head, [[f32; W]; GROUP]),
    ) {
        if self.common.is_some() {
            self.visit::<W, false>(fused, z, finish)
        } else {
            self.visit::<W, true>(fused, z, finish)
        }
    }

    /// Overwrites `out` with these rows of the product with `all`, and returns its dot product with `own`.
    #[inline(always)]
    pub(crate) fn times(&self, fused: Fused, own: &[f32], all: &[f32], out: &mut [f32]) -> f64 {
        let (mut overlap, own, common) = (0.0, &own[..out.len()], self.common.unwrap_or(1.0));
        self.each(
            fused,
            all.as_chunks::<1>().0,
            #[inline(always)]
            |turn, (places, diagonals), sums| {
                claim(out.as_ptr().wrapping_add(GROUP * turn + 4 * WINDOW));
                let mut part = 0.0;
                for k in 0..GROUP {
                    let i = places[k] as usize;
                    if i < out.len() {
                        out[i] = fused.mul_add(diagonals[k], own[i], common * sums[k][0]);
                        part += own[i] * out[i];
                    }
                }
                overlap += f64::from(part);
            },
        );
        overlap
    }

    /// One step, from `current` into `earlier`. `right` and `own` are these rows of r and of `current`.
    #[inline(always)]
    pub(crate) fn step<const W: usize>(
        &self,
        fused: Fused,
        [keep, back, forth]: [[f32; W]; 3],
        [right, own, current]: [&[[f32; W]]; 3],
        earlier: &mut [[f32; W]],
    ) {
        let (right, own) = (&right[..earlier.len()], &own[..earlier.len()]);
        let (common, is_far) = (self.common.unwrap_or(1.0), !is_cached(current));
        self.each(
            fused,
            current,
            #[inline(always)]
            |turn, (places, diagonals), sums| {
                // Hardware would not follow the jumps within a window.
                let ahead = GROUP * turn + WINDOW;
                if is_far {
                    ask_for_group(right, ahead, prefetch);
                    ask_for_group(own, ahead, prefetch);
                    ask_for_group(earlier, ahead, claim);
                }
                for k in 0..GROUP {
                    let i = places[k] as usize;
                    if i < earlier.len() {
                        let (z, right, mut out) = (own[i], right[i], earlier[i]);
                        for lane in 0..W {
                            let residual = fused.mul_add(-diagonals[k], z[lane], right[lane]);
                            let residual = fused.mul_add(-common, sums[k][lane], residual);
                            let kept = fused.mul_add(keep[lane], z[lane], -back[lane] * out[lane]);
                            out[lane] = fused.mul_add(forth[lane], residual, kept);
                        }
                        earlier[i] = out;
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SparseMatrix;
    use crate::dense::mix;
    use crate::dense::simd::over_rows;

    #[test]
    fn every_layout_gives_the_product_of_the_matrix() {
        const N: usize = 403;
        type Shape = fn(usize, usize) -> bool;
        let shapes: [(Shape, bool); 4] = [
            (|i, j| [0, 1, 20].contains(&i.abs_diff(j)) && (i / 20 == j / 20 || i.abs_diff(j) == 20), true),
            (|i, j| (i ^ j).is_power_of_two(), true),
            (|i, j| mix((i * N + j) as u64).is_multiple_of(40) || i == 7, false),
            (|i, j| i == j, false),
        ];
        let x: Vec<f32> = (0..N).map(|i| (mix(i as u64) % 17) as f32 - 8.0).collect();
        for ((shape, banded), kinds) in
            shapes.into_iter().flat_map(|shape| [1, 3].map(|kinds| (shape, kinds)))
        {
            // Small whole numbers leave no rounding.
            let value =
                |i: usize, j: usize| if i == j { i % 5 } else { 2 + (i.abs_diff(j) + i / 50) % kinds } as f64;
            let entries = (0..N * N).map(|at| (at / N, at % N)).filter(|&(i, j)| shape(i, j));
            let a = SparseMatrix::from_triplets(N, N, entries.map(|(i, j)| (i, j, value(i, j)))).unwrap().csr;
            for rows in [0..N, 128..N, 0..256] {
                let (part, mut product) =
                    (SingleRows::new(&a, rows.clone(), |_, _, value| value as f32), vec![0.0; rows.len()]);
                over_rows(4, |fused| part.times(fused, &x[rows.clone()], &x, &mut product));
                let exact = rows.map(|i| a.row(i).map(|(j, value)| value as f32 * x[j]).sum());
                assert_eq!(product, exact.collect::<Vec<f32>>());
                assert_eq!(part.shared.indices.len() > SHARED_AHEAD, banded);
            }
        }
    }
}
