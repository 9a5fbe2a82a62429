//! Moves rows to new places, which may be on other ranks.

use super::grouping::MISSING;
use crate::Block;
use crate::dense::Space;
use crate::sparse::Csr;
use bytemuck::Pod;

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

    /// What arrives if each own row sends what `list` adds for it. Collective.
    fn send<T: Pod>(&self, list: &dyn Fn(usize, &mut Vec<T>)) -> Vec<T> {
        let message = |rows: &Vec<u32>| {
            let mut message = Vec::new();
            rows.iter().for_each(|&i| list(i as usize, &mut message));
            message
        };
        self.to.all_to_all(self.sends.iter().map(message).collect()).concat()
    }

    /// A missing row is zero. Collective.
    pub(super) fn block(&self, block: &Block) -> Block {
        let (width, mut moved) = (block.cols(), Block::zeros(self.to.local(), block.cols()));
        let arrived = self
            .to
            .is_distributed()
            .then(|| self.send(&|i, message| message.extend_from_slice(block.row(i))));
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
        for length in self.send(&|i, lengths| lengths.push(pattern.span(i).len())) {
            starts.push(starts[starts.len() - 1] + length);
        }
        let columns = self
            .send(&|i, columns| columns.extend(pattern.row(i).iter().map(|&j| pattern.global_col(j) as u32)));
        let values = self.send(&|i, values| values.extend_from_slice(&matrix.values[pattern.span(i)]));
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
