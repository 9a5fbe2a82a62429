//! Where Op's spectrum is narrow, orthogonality decays over several steps. Random combinations of the basis
//! show when it must be restored, which spares most passes over it: partial reorthogonalization (Simon,
//! 1984), measured instead of modelled.

use crate::Block;
use crate::dense::{Random, Small, View, max_abs};
use crate::eigen::probes::PROBES;

/// The overlap that a block may keep at first.
const FIRST_LIMIT: f64 = 1e-13;
/// A restart makes what was kept the least that later blocks have, so the limit then grows by this factor.
const GROWTH: f64 = 30.0;
/// A pass over fewer blocks than this costs no more than the test for it.
const FEW_PANELS: usize = 4;

/// A pass takes out overlaps down to this share of those that call for one, so that the next step may need none.
const THOROUGH: f64 = 0.1;

/// The overlaps that a pass takes out. Orthogonality is lost towards converged vectors (Paige, 1971), and
/// those lie in few of the blocks.
pub(super) struct NeededPass<'b> {
    pub(super) blocks: Vec<View<'b>>,
    /// The overlaps with those blocks alone, and with zeros for the others.
    pub(super) parts: Small,
    pub(super) all: Small,
}

impl<'b> NeededPass<'b> {
    /// `normalized` is the `overlap` with the `basis` for columns of unit length. It has so many `copies` of a row for each column.
    pub(super) fn among(
        basis: &[View<'b>],
        copies: usize,
        overlap: &Small,
        normalized: &Small,
        negligible: f64,
    ) -> Self {
        let (mut blocks, mut taken, mut rows) = (Vec::new(), Vec::new(), 0..0);
        let (width, needed) = (overlap.cols(), max_abs(normalized.as_slice()) > negligible);
        let mut all = Small::zeros(overlap.rows(), width);
        for &block in basis.iter().filter(|_| needed) {
            rows = rows.end..rows.end + copies * block.cols();
            if max_abs(normalized.row_range(rows.clone()).as_slice()) > THOROUGH * negligible {
                all.set_part(rows.start, 0, &overlap.row_range(rows.clone()));
                taken.extend(rows.clone());
                blocks.push(block);
            }
        }
        Self { blocks, parts: Small::from_fn(taken.len(), width, |i, j| overlap[(taken[i], j)]), all }
    }
}

#[derive(Default)]
pub(super) struct OrthogonalityLoss {
    probes: Block,
    /// The panels that the probes hold.
    panels: usize,
    pub(super) limit: f64,
    cap: f64,
    /// The overlaps of the last two blocks, as they were left, and their growth in the last step.
    left: [f64; 2],
    growth: f64,
}

impl OrthogonalityLoss {
    /// No block keeps a larger overlap than `cap`; with 0, every block gets a pass.
    pub(super) fn new(cap: f64) -> Self {
        Self { limit: FIRST_LIMIT.min(cap), cap, left: [f64::EPSILON; 2], ..Self::default() }
    }

    /// Whether the block after so many `panels` may do without a pass.
    pub(super) fn is_hopeful(&self, panels: usize) -> bool {
        panels > FEW_PANELS && (self.growth * self.left[1]).max(2.0 * self.left[0]) <= self.limit
    }

    /// The overlap that a pass may leave, if blocks may drift. It needs several steps to reach the limit.
    pub(super) fn negligible(&self) -> Option<f64> {
        const SHARE: f64 = 0.03;
        (self.limit > 0.0).then_some(SHARE * self.limit)
    }

    pub(super) fn record(&mut self, found: f64, restored: bool) {
        self.growth =
            if restored { 1.0 } else { found / self.left[0].max(self.left[1]).max(4.0 * f64::EPSILON) };
        self.left = [self.left[1], if restored { f64::EPSILON } else { found }];
    }

    pub(super) fn restart(&mut self) {
        (self.panels, self.limit) = (0, (GROWTH * self.limit).min(self.cap));
    }

    /// The combinations of `panels`, which are the earlier ones and some more.
    pub(super) fn probes(&mut self, panels: &[Block], random: &mut Random) -> View<'_> {
        let views: Vec<View<'_>> = panels[self.panels..].iter().map(Block::view).collect();
        if self.panels == 0 {
            self.probes.set_zeros(panels[0].rows(), PROBES);
        }
        let mix = random.small(views.iter().map(View::cols).sum(), PROBES);
        self.probes.add_products(&views, &mix);
        self.panels = panels.len();
        self.probes.view()
    }
}
