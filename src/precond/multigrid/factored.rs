//! A level that is solved by a Cholesky factor. Over ranks each has the whole factor, and solves its share of the columns.

use crate::dense::Space;
use crate::direct::{Analysis, Factors};
use crate::graph::{FactorCost, Graph, Ordering};
use crate::sparse::Csr;
use crate::{Block, memory};

/// Shares of the diagonal that are added to it. The first makes a free body definite, and the second one from a short file.
const BUMPS: [f64; 2] = [1e-11, 1e-7];
/// The quick guess of a factor's cost may be so many times too high.
const OVERESTIMATE: f64 = 8.0;

/// Each rank repeats the factorization, so beyond a few of them it must be smaller.
const FEW_RANKS: f64 = 4.0;
const MEMORY_SHARE: f64 = 0.4;
/// For each entry of the finest matrix.
const AFFORDABLE: FactorCost = FactorCost { flops: 5e3, entries: 1.5 };

pub(crate) struct Factored {
    space: Space,
    factors: Factors,
}

impl Factored {
    /// What a factor may cost, and still be a small part of the work with the `finest` matrix. Collective.
    pub(crate) fn affordable_beside(finest: &Csr) -> FactorCost {
        let space = finest.space();
        let entries = space.total(finest.stored() as f64) / (space.ranks() as f64 / FEW_RANKS).max(1.0);
        let room = space.smallest([
            MEMORY_SHARE * memory::budget(None) / FactorCost { flops: 0.0, entries: 1.0 }.bytes()
        ]);
        FactorCost { flops: AFFORDABLE.flops * entries, entries: room.min(AFFORDABLE.entries * entries) }
    }

    /// Of a semidefinite level, if the factor costs no more than is `allowed`. Collective.
    pub(super) fn new(a: &Csr, allowed: FactorCost) -> Option<Self> {
        Self::with(a, allowed, &BUMPS)
    }

    /// The same of a definite matrix, as it is.
    pub(crate) fn exact(a: &Csr, allowed: FactorCost) -> Option<Self> {
        Self::with(a, allowed, &[0.0])
    }

    fn with(a: &Csr, allowed: FactorCost, bumps: &[f64]) -> Option<Self> {
        let space = a.space().clone();
        if space.total(a.stored() as f64) > allowed.entries {
            return None;
        }
        let whole = a.gathered();
        let graph = Graph::new(&whole, &whole, 1);
        let is_allowed = |cost: FactorCost| cost.flops <= allowed.flops && cost.entries <= allowed.entries;
        let factor = || {
            let promising = graph.guess_cost().flops <= OVERESTIMATE * allowed.flops;
            let ordering = promising.then(|| Ordering::choose(&graph, 1.0, &is_allowed).ok())??;
            let mut factors = is_allowed(ordering.cost)
                .then(|| Factors::new(Analysis::new(&graph, &ordering), false, 1))?;
            bumps.iter().any(|&bump| factors.refactor(0.0, bump)).then_some(factors)
        };
        let factors = factor();
        let failed = space.any(factors.is_none());
        factors.filter(|_| !failed).map(|factors| Self { space, factors })
    }

    /// In place. Collective.
    pub(crate) fn solve(&mut self, block: &mut Block) {
        let (space, width) = (&self.space, block.cols());
        if !space.is_distributed() {
            return self.factors.solve(&vec![0.0; width], block);
        }
        let share = |rank: usize| width * rank / space.ranks()..width * (rank + 1) / space.ranks();
        let own = share(space.rank()).len();
        let parts = (0..space.ranks()).map(|rank| block.select(share(rank)).as_slice().to_vec());
        let mut columns = Block::copied(space.global(), own, &space.all_to_all(parts.collect()).concat());
        self.factors.solve(&vec![0.0; own], &mut columns);
        let parts =
            space.starts().windows(2).map(|rows| columns.as_slice()[own * rows[0]..own * rows[1]].to_vec());
        for (rank, part) in space.all_to_all(parts.collect()).iter().enumerate() {
            let solved = crate::dense::View::new(part, space.local(), share(rank).len());
            block.view_mut().slice_cols(share(rank)).copy_from(solved);
        }
    }
}
