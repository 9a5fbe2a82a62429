//! Moves rows to new places, which may be on other ranks.

use super::grouping::MISSING;
use crate::Block;
use crate::buffer::zeroed;
use crate::dense::Space;
use crate::parallel::split_by;
use crate::sparse::Csr;
use bytemuck::{Pod, cast_slice, cast_slice_mut};

pub(super) struct Transfer {
    /// The space that the rows go to.
    pub(super) to: Space,
    /// For each rank, the own rows that it gets. In one process nothing is sent.
    sends: Vec<Vec<u32>>,
    /// For each new row of this rank, its place among the rows that arrive.
    sources: Vec<u32>,
}

impl Transfer {
    /// `origins` has the old row of every rank's new ones, or [`MISSING`].
    pub(super) fn new(origins: &[u32], from: &Space, to: &Space) -> Self {
        let (mut sources, mut sends) = (origins[to.range()].to_vec(), Vec::new());
        if from.is_distributed() {
            let own = |&old: &u32| from.range().contains(&(old as usize)).then(|| old - from.offset() as u32);
            sends = to
                .starts()
                .windows(2)
                .map(|ends| origins[ends[0]..ends[1]].iter().filter_map(own).collect())
                .collect();
            let mut arrivals = Vec::from_iter(sources.iter_mut().filter(|old| **old != MISSING));
            arrivals.sort_by_cached_key(|old| from.owner(**old as usize));
            arrivals.into_iter().zip(0..).for_each(|(source, at)| *source = at);
        }
        Self { to: to.clone(), sends, sources }
    }

    /// Where the new row `i` is among those that arrive.
    #[inline(always)]
    pub(super) fn source(&self, i: usize) -> Option<usize> {
        Some(self.sources[i]).filter(|&source| source != MISSING).map(|source| source as usize)
    }

    /// What arrives if each own row sends the `len` items that `fill` writes. The ranks take turns, so that only one
    /// message is held beside the result. Collective.
    fn send<T: Pod + Default>(&self, len: &dyn Fn(usize) -> usize, fill: &dyn Fn(usize, &mut [T])) -> Vec<T> {
        let (space, total) =
            (&self.to, |rows: &Vec<u32>| rows.iter().map(|&i| len(i as usize)).sum::<usize>());
        let pack = |rank: usize, mut room: &mut [T]| {
            for &i in &self.sends[rank] {
                fill(i as usize, room.split_off_mut(..len(i as usize)).unwrap_or_default());
            }
        };
        let sent = Vec::from_iter(self.sends.iter().map(total));
        let expected = space.all_to_all(sent.iter().map(|&len| vec![len]).collect()).concat();
        let others = sent.iter().enumerate().filter(|&(rank, _)| rank != space.rank());
        let mut message = zeroed(others.fold(0, |most, (_, &len)| most.max(len)));
        let mut arrived = zeroed(expected.iter().sum());
        let mut rooms = split_by(&mut arrived, expected.into_iter());
        pack(space.rank(), rooms[space.rank()]);
        for turn in 1..space.ranks() {
            let [to, from] = [turn, space.ranks() - turn].map(|step| (space.rank() + step) % space.ranks());
            pack(to, &mut message);
            if let Some(comm) = space.comm() {
                let room = (from, cast_slice_mut(rooms[from]));
                comm.exchange(&[(to, cast_slice(&message[..sent[to]]))], vec![room], &mut || ());
            }
        }
        arrived
    }

    /// A missing row is zero. Collective.
    pub(super) fn block(&self, block: &Block) -> Block {
        let (width, mut moved) = (block.cols(), Block::zeros(self.to.local(), block.cols()));
        let arrived = self
            .to
            .is_distributed()
            .then(|| self.send(&|_| width, &|i, row| row.copy_from_slice(block.row(i))));
        let rows = arrived.as_deref().unwrap_or(block.as_slice());
        moved.update_rows(|i, row| {
            self.source(i).into_iter().for_each(|at| row.copy_from_slice(&rows[at * width..][..width]))
        });
        moved
    }

    /// The rows of `matrix` that arrive, with their old global columns. Collective.
    pub(super) fn rows(&self, matrix: &Csr) -> Csr {
        if !self.to.is_distributed() {
            return matrix.clone();
        }
        let (pattern, mut starts) = (&*matrix.pattern, vec![0]);
        let len = |i: usize| pattern.span(i).len();
        for length in self.send(&|_| 1, &|i, length| length[0] = len(i)) {
            starts.push(starts[starts.len() - 1] + length);
        }
        let own = pattern.cols.range().map(|j| j as u32);
        let global = Vec::from_iter(own.chain(pattern.ghosts.iter().map(|&j| j as u32)));
        let columns = self.send(&len, &|i, columns| {
            let row = pattern.row(i);
            (0..row.len()).for_each(|at| columns[at] = global[row[at] as usize]);
        });
        let values = self.send(&len, &|i, values| values.copy_from_slice(&matrix.values[pattern.span(i)]));
        Csr::new(
            Space::serial(starts.len() - 1),
            Space::serial(pattern.cols.global()),
            Vec::new(),
            starts,
            columns,
            values,
        )
    }
}
