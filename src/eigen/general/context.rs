//! What the attempts of one solve share.

use super::balance::Balance;
use super::problem::Problem;
use super::selection::Selection;
use super::transformation::Transformation;
use crate::dense::Random;
use crate::monitor::Phase;
use crate::operator::General;
use crate::request::Options;
use crate::{Result, memory};

/// The columns that the first attempt at an edge may take at least. Each further one gets twice as many.
pub(super) const PATIENCE: f64 = 400.0;

pub(super) struct Context<'a> {
    /// The user's, and the one that the engines see.
    pub(super) original: Problem<'a>,
    pub(super) problem: Problem<'a>,
    pub(super) balance: Option<Balance>,
    pub(super) selection: Selection<'a>,
    pub(super) inverse: Option<General<'a>>,
    pub(super) wants_left: bool,
    pub(super) options: Options<'a>,
    pub(super) random: Random,
    /// The last attempt's, which a tighter run takes again.
    pub(super) transformation: Option<Transformation<'a>>,
    /// The nanoseconds that a pole beyond the edge would take, if there can be one.
    pub(super) rival: Option<f64>,
    /// How far from the real axis values may lie, and the real part of the best one so far.
    pub(super) height: Option<f64>,
    pub(super) edge: Option<f64>,
    pub(super) patience: f64,
}

impl<'a> Context<'a> {
    /// Collective.
    pub(super) fn new(
        mut original: Problem<'a>,
        selection: Selection<'a>,
        inverse: Option<General<'a>>,
        wants_left: bool,
        options: Options<'a>,
    ) -> Result<Self> {
        let stats = original.stats;
        if wants_left && !original.is_symmetric() {
            ensure!(
                inverse.is_none(),
                InvalidOption,
                "left vectors need solves with the adjoint, which a given inverse does not offer"
            );
            if !original.terms.iter().all(General::has_adjoint) {
                original.store(0, "left vectors need the adjoint", "give it")?;
            }
        }
        let balanced =
            stats.time(Phase::Setup, || if inverse.is_none() { Balance::of(&original) } else { Ok(None) })?;
        let (balance, problem) =
            balanced.map_or((None, original.clone()), |(balance, problem)| (Some(balance), problem));
        let (random, (transformation, rival, height, edge)) =
            (Random::new(options.settings.seed), Default::default());
        Ok(Self {
            original,
            problem,
            balance,
            selection,
            inverse,
            wants_left,
            options,
            random,
            transformation,
            rival,
            height,
            edge,
            patience: PATIENCE,
        })
    }

    pub(super) fn budget(&self) -> f64 {
        memory::budget(self.options.preferences.memory)
    }
}
