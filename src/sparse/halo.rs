//! The exchange of ghost rows that a product needs across ranks.

use crate::dense::simd::{Lanes, Pack, Real};
use crate::dense::{Space, View};
use pulp::Simd;

/// Who needs which rows of a block that a matrix multiplies.
pub(super) struct Halo {
    /// For each neighbour, the own rows that it needs.
    pub(super) sends: Vec<(usize, Vec<u32>)>,
    /// For each neighbour, how many of the ghosts, in order, it owns.
    pub(super) receives: Vec<(usize, usize)>,
    /// For each task, whether its rows touch a ghost.
    pub(super) waits: Vec<bool>,
}

impl Halo {
    /// `tasks` gives the columns that each task reads. Collective; `None` in a single process.
    pub(super) fn plan<'i>(
        cols: &Space,
        ghosts: &[usize],
        tasks: impl Iterator<Item = &'i [u32]>,
    ) -> Option<Self> {
        cols.comm()?;
        let mut wanted = vec![Vec::new(); cols.ranks()];
        for &ghost in ghosts {
            let owner = cols.owner(ghost);
            wanted[owner].push((ghost - cols.starts()[owner]) as u32);
        }
        let receives = wanted.iter().map(Vec::len).enumerate().filter(|&(_, count)| count > 0).collect();
        let sends =
            cols.all_to_all(wanted).into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()).collect();
        let own = cols.local();
        let waits = tasks.map(|columns| columns.iter().any(|&j| j as usize >= own)).collect();
        Some(Self { sends, receives, waits })
    }
}

/// The rows of a block that a matrix's local columns refer to.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a, T> {
    pub(crate) own: View<'a, T>,
    pub(super) ghosts: View<'a, T>,
}

impl<'a, T: Real> Source<'a, T> {
    #[inline]
    pub(crate) fn new(own: View<'a, T>, ghosts: &'a [T]) -> Self {
        Self { own, ghosts: View::new(ghosts, ghosts.len() / own.cols().max(1), own.cols()) }
    }

    #[inline(always)]
    pub(super) fn has_ghosts(&self) -> bool {
        self.ghosts.rows() > 0
    }

    #[inline(always)]
    pub(crate) fn load<S: Simd, const N: usize>(&self, lanes: Lanes<T, S, N>, j: u32) -> Pack<T, S, N> {
        let j = j as usize;
        if j < self.own.rows() {
            lanes.load(self.own, j)
        } else {
            rare();
            lanes.load(self.ghosts, j - self.own.rows())
        }
    }

    /// The three rows from `j`, which are all own ones or all ghosts.
    #[inline(always)]
    pub(super) fn load_node<S: Simd, const N: usize>(
        &self,
        lanes: Lanes<T, S, N>,
        j: u32,
    ) -> [Pack<T, S, N>; 3] {
        let j = j as usize;
        if j + 2 < self.own.rows() {
            [lanes.load(self.own, j), lanes.load(self.own, j + 1), lanes.load(self.own, j + 2)]
        } else {
            rare();
            let j = j - self.own.rows();
            [lanes.load(self.ghosts, j), lanes.load(self.ghosts, j + 1), lanes.load(self.ghosts, j + 2)]
        }
    }
}

/// Marks the branch that calls it as the unlikely one.
#[cold]
#[inline(always)]
fn rare() {}
