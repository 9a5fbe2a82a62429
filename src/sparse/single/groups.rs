//! Sorts the rows of a matrix into groups that are multiplied together.
//!
//! On grids, and in the product bases of spin models, a row has most entries of the row before it, moved
//! along the diagonal. There a group is of consecutive rows, and shares those entries. Elsewhere it is of
//! rows of like length.

use crate::dense::sampled;
use crate::sparse::csr::Csr;
use std::ops::Range;

/// The sums of so many rows fit in registers.
pub(super) const GROUP: usize = 4;
/// The rows of a window stay in the first-level cache.
pub(super) const WINDOW: usize = 128;
/// The groups on which sharing is tried.
const SAMPLES: usize = 16;
/// What a shared entry costs, in entries of one row.
const SHARED_COST: usize = 2;

/// A column, and the bits of a value in single precision.
pub(super) type Entry = (u32, u32);

/// Rows by their places in the task. Only its last group may have places past its end, which are empty.
pub(super) struct Group<'w> {
    pub(super) places: [u32; GROUP],
    /// Entries of the first row that each later one has a column further.
    pub(super) shared: &'w [Entry],
    pub(super) own: [&'w [Entry]; GROUP],
}

impl Group<'_> {
    pub(super) fn lengths(&self) -> (usize, usize) {
        (self.shared.len(), self.own.iter().fold(0, |len, own| own.len().max(len)))
    }
}

/// A task's rows without their diagonal.
pub(super) struct Couplings {
    pub(super) diagonal: Vec<f32>,
    pub(super) entries: Vec<Entry>,
    starts: Vec<usize>,
}

/// Takes what consecutive `rows` share out of them, and appends it to `shared`. Returns how many entries that are.
fn share(mut rows: [&mut [Entry]; GROUP], shared: &mut Vec<Entry>) -> usize {
    let (mut next, mut count) = ([0; GROUP], 0);
    // A merge of the rows by diagonal.
    while (0..GROUP).all(|k| next[k] < rows[k].len()) {
        let heads: [Entry; GROUP] = std::array::from_fn(|k| rows[k][next[k]]);
        let keys: [u32; GROUP] = std::array::from_fn(|k| heads[k].0 + (GROUP - k) as u32);
        if (1..GROUP).fold(true, |alike, k| alike & (keys[k] == keys[0]) & (heads[k].1 == heads[0].1)) {
            shared.push(heads[0]);
            (next, count) = (next.map(|next| next + 1), count + 1);
            continue;
        }
        let least = keys.into_iter().fold(u32::MAX, u32::min);
        for k in 0..GROUP {
            rows[k][next[k] - count] = heads[k];
            next[k] += usize::from(keys[k] == least);
        }
    }
    for (row, next) in rows.iter_mut().zip(next) {
        for at in next..row.len() {
            row[at - count] = row[at];
        }
    }
    count
}

impl Couplings {
    /// `entry` gives the value to store for a row, a column and an entry. No column stands for the diagonal.
    pub(super) fn new(a: &Csr, rows: Range<usize>, entry: impl Fn(usize, usize, f64) -> f32) -> Self {
        let mut entries = vec![(0, 0); a.pattern.starts[rows.end] - a.pattern.starts[rows.start]];
        let (padded, mut end) = (rows.len().next_multiple_of(GROUP), 0);
        let (mut diagonal, mut starts) = (Vec::with_capacity(padded), Vec::with_capacity(padded + 1));
        for i in rows {
            starts.push(end);
            let mut own = 0;
            for (j, value) in a.row(i) {
                entries[end] = (j as u32, entry(i, j, value).to_bits());
                own |= value.to_bits() * u64::from(j == i);
                end += usize::from(j != i);
            }
            diagonal.push(entry(i, usize::MAX, f64::from_bits(own)));
        }
        entries.truncate(end);
        starts.resize(padded + 1, end);
        diagonal.resize(padded, 0.0);
        Self { diagonal, entries, starts }
    }

    fn row(&self, place: usize) -> &[Entry] {
        &self.entries[self.starts[place]..self.starts[place + 1]]
    }

    /// Whether consecutive rows share enough to make up for their unlike lengths.
    fn is_banded(&self) -> bool {
        let (groups, mut cost, mut entries) = (self.diagonal.len() / GROUP, 0, 0);
        for group in sampled(0..groups, SAMPLES) {
            let mut rows: [Vec<Entry>; GROUP] = std::array::from_fn(|k| self.row(GROUP * group + k).to_vec());
            let shared = share(rows.each_mut().map(Vec::as_mut_slice), &mut Vec::new());
            cost +=
                SHARED_COST * shared + GROUP * (rows.iter().fold(0, |len, row| row.len().max(len)) - shared);
            entries += rows.iter().map(Vec::len).sum::<usize>();
        }
        cost < entries
    }

    /// Passes on the groups a window at a time, and there by their lengths. It uses up the entries.
    pub(super) fn for_groups(&mut self, mut take: impl FnMut(Group<'_>, [f32; GROUP])) {
        let (banded, mut order, mut shared) = (self.is_banded(), Vec::new(), Vec::new());
        for first in (0..self.diagonal.len()).step_by(WINDOW) {
            let window = first..self.diagonal.len().min(first + WINDOW);
            let mut ends = [0; WINDOW / GROUP + 1];
            shared.clear();
            order.clear();
            if banded {
                for (at, head) in window.step_by(GROUP).enumerate() {
                    let mut rest = &mut self.entries[self.starts[head]..];
                    let lengths: [usize; GROUP] =
                        std::array::from_fn(|k| self.starts[head + k + 1] - self.starts[head + k]);
                    let count =
                        share(lengths.map(|len| rest.split_off_mut(..len).unwrap_or_default()), &mut shared);
                    let own = lengths.into_iter().fold(0, usize::max) - count;
                    ends[at + 1] = shared.len();
                    order.push((own * WINDOW + count % WINDOW) * WINDOW + head - first);
                }
            } else {
                order.extend(window.map(|place| self.row(place).len() * WINDOW + place - first));
            }
            order.sort_unstable();
            for keys in order.chunks(if banded { 1 } else { GROUP }) {
                let places: [usize; GROUP] = std::array::from_fn(|k| {
                    first + if banded { keys[0] % WINDOW + k } else { keys[k] % WINDOW }
                });
                let at = keys[0] % WINDOW / GROUP;
                let shared = &shared[ends[at]..ends[at + 1]];
                let own = places.map(|place| self.row(place)).map(|row| &row[..row.len() - shared.len()]);
                take(
                    Group { places: places.map(|place| place as u32), shared, own },
                    places.map(|place| self.diagonal[place]),
                );
            }
        }
    }
}
