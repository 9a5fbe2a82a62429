//! What the planner knows of an engine, and what it hands to one.

use super::Forecast;
use crate::dense::Random;
use crate::eigen::convergence::Found;
use crate::eigen::problem::{Pairs, Problem};
use crate::monitor::Monitor;
use crate::plan::Fallback;
use crate::precond::ShiftedPreconditioner;
use crate::request::Settings;
use crate::{Inner, Result};

/// The parts of a solve that outlive an engine. An engine passes on only the part that is needed.
pub(crate) struct Context<'a> {
    pub(crate) problem: Problem<'a>,
    pub(crate) settings: Settings,
    pub(crate) preconditioner: ShiftedPreconditioner<'a>,
    pub(crate) fallback: Fallback,
    pub(crate) monitor: Monitor<'a>,
    pub(crate) random: Random,
    /// The spectrum, if the planner has start_vector it.
    pub(crate) forecast: Option<Forecast>,
}

/// What an engine will take.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    /// The columns of its block.
    pub(crate) width: usize,
    /// The long vectors that it holds at once.
    pub(crate) vectors: f64,
    /// The columns that it typically solves, if solves are exact.
    pub(crate) solves: f64,
}

/// An engine. It ends with `Stalled` to hand its pairs to the next in the plan.
pub(crate) struct Routine {
    pub(crate) name: &'static str,
    /// For so many pairs. `inner` is the Krylov method, and `weak` tells that it must carry the work.
    pub(crate) size: fn(count: usize, inner: Inner, weak: bool) -> Size,
    /// From Ritz pairs, of which there may be none.
    pub(crate) solve: fn(&mut Context<'_>, Pairs) -> Result<Found>,
}
