//! What a run starts from, and how it makes sure of the modes that the start may lack.

use super::blocks::WIDE;
use super::estimates::ROUGHEST_ERROR;
use super::locked::Locked;
use super::transform::Transform;
use crate::dense::Random;
use crate::eigen::convergence::resolution;
use crate::eigen::probes::combinations;
use crate::eigen::problem::noise;
use crate::operator::Pencil;
use crate::request::DEFAULT_TOLERANCE;
use crate::{Block, Result};

/// A start is made orthogonal to so many of the latest locked vectors before its first solve.
const NEIGHBOURS: usize = 24;
/// Noise shows the modes that known vectors lack. It gives each so many times the error that the pairs will end with.
const WARM_NOISE: f64 = 1e3;
/// That noise takes some 25 columns to die down. A count takes its place if a factor costs at most so many: the count
/// stores none, and takes less.
const WORTH_A_COUNT: f64 = 40.0;
/// The count's cut keeps this far from every value, relatively.
const MARGIN: f64 = 1e-7;

/// What shows that a run has missed no mode.
#[derive(Clone, Copy, Default, PartialEq)]
enum Witness {
    /// It goes back to noise alone.
    #[default]
    Descent,
    /// Noise in the caller's vectors.
    Noise,
    /// A count by inertia.
    Count,
}

/// The default is noise.
#[derive(Default)]
pub(super) struct Start {
    /// It may have no columns.
    known: Block,
    witness: Witness,
}

impl Start {
    pub(super) fn new(known: Block, transform: &mut dyn Transform) -> Self {
        // Only a step with Op would take a start out of the null space of B.
        let may_count = !transform.has_null_space()
            && transform.solver().is_some_and(|solver| solver.solves_per_move() <= WORTH_A_COUNT);
        Self { known: Block::default(), witness: if may_count { Witness::Count } else { Witness::Noise } }
            .resumed(known)
    }

    /// From the Ritz vectors of a run that had this start.
    pub(super) fn resumed(self, known: Block) -> Self {
        if known.cols() == 0 { Self::default() } else { Self { known, ..self } }
    }

    /// The block's width, for so many `pairs`. Without noise, a wide block takes hardly more columns than a narrow one.
    pub(super) fn widened(&self, width: usize, pairs: usize) -> usize {
        if self.witness == Witness::Count && pairs > WIDE { width.max(WIDE) } else { width }
    }

    /// The next Ritz value on each side cannot become a wanted one once its error is below this.
    pub(super) fn settled(&self) -> f64 {
        match self.witness {
            Witness::Descent => 1e-4,
            // It may lack a value that is only just more wanted than those it holds.
            Witness::Noise => 0.0,
            Witness::Count => f64::INFINITY,
        }
    }

    /// The first block of a run for so many `pairs`, and that `tolerance`.
    pub(super) fn block(
        &mut self,
        pencil: &Pencil<'_>,
        transform: &mut dyn Transform,
        random: &mut Random,
        (width, pairs, tolerance): (usize, usize, f64),
        locked: &Locked,
    ) -> Result<Block> {
        let is_warm = self.known.cols() > 0;
        let mut block = match is_warm {
            true => combinations(&self.known, width, random),
            false => transform.take_powered_noise().unwrap_or_else(|| noise(pencil, random, width)),
        };
        // The basis needs their room. What a second run could use of the caller's vectors is all in this block.
        self.known = if self.witness == Witness::Descent { Block::default() } else { block.clone() };
        if self.witness == Witness::Count {
            return Ok(block);
        } else if is_warm {
            // Each mode has about unit weight in the noise, and an equal share of the mass in the combinations.
            let share = WARM_NOISE * tolerance.clamp(DEFAULT_TOLERANCE, ROUGHEST_ERROR);
            let weight = |&mass: &f64| if mass > 0.0 { share * (mass / pairs as f64).sqrt() } else { 1.0 };
            let weights =
                Vec::from_iter(pencil.mass_gram(&[block.view()], &block)?.diagonal().iter().map(weight));
            block.add_columns(&weights, &noise(pencil, random, width));
        }
        if let Some(latest) = locked.latest(NEIGHBOURS) {
            // The solve would amplify dominant vectors until nothing else was left.
            block.add_products(&[latest], &pencil.mass_gram(&[latest], &block)?.scaled(-1.0));
        }
        if is_warm {
            // Columns may differ only by their noise. If that came out after the solve, it would magnify its errors.
            let gram = pencil.scalars().gram(&pencil.space, &[block.view()], &pencil.times_b(&block)?);
            pencil.scalars().transform(&mut block, None, &gram.symmetric_part().gram_schmidt(0.0));
        }
        if transform.always_improves() {
            let raw = std::mem::take(&mut block);
            transform.apply(&raw, &pencil.times_b(&raw)?, &mut block)?;
        }
        Ok(block)
    }

    /// Whether a count is needed, and does not find just the `locked` values below the `last` one and its copies.
    pub(super) fn is_in_doubt(
        &self,
        pencil: &Pencil<'_>,
        transform: &mut dyn Transform,
        locked: &Locked,
        last: f64,
    ) -> bool {
        if self.witness != Witness::Count {
            return false;
        }
        let (values, margin) = (locked.values(), (MARGIN * last.abs()).max(resolution(pencil)));
        let clear = |cut: f64, &value: &f64| if value > cut - margin { cut.min(value - margin) } else { cut };
        let cut = values.iter().rev().fold(last - margin, clear);
        let counted = transform.solver().and_then(|solver| solver.count_below(cut));
        counted != Some(values.partition_point(|&value| value < cut))
    }
}
