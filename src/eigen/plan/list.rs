//! What a plan is made of.

use crate::eigen::engine::{EngineKind, Forecast};
use crate::eigen::transformation::SpectrumEnd;
use crate::plan::Workload;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Attempt {
    /// An engine, at the lowest end.
    Engine(EngineKind),
    /// Many pairs at the lowest end, in slices.
    LowestSlices,
    /// Lanczos on the caller's B⁻¹A, which is A if B = I.
    Quotient,
    /// Lanczos on (A − σB)⁻¹B, with σ next to the target.
    ShiftInvert,
    /// The same for the load factors nearest zero, with a factor of the stiffness alone.
    Stiffness,
    /// The same at a shift below all finite values. The pencil has multipliers, the first in this row.
    BelowMultipliers(usize),
    /// Every pair in an interval, in slices.
    Slices(f64, f64),

    // These need no factor.
    /// All pairs from the lowest end up to a target or through an interval.
    FromEnd,
    /// Jacobi–Davidson, at this target.
    Davidson(f64),
    /// As `ShiftInvert`, with each solve by MINRES.
    Minres,

    // These pose simpler questions, and join the answers.
    /// The pairs at one end, if they turn out to be the wanted ones.
    End(SpectrumEnd),
    /// The largest in magnitude.
    BothEnds,
    /// More and more pairs around an interval, where there is no count of them.
    Growing(f64, f64),
    /// Complex pairs from twice as many real ones.
    RealForm,
    /// The same question in units that give every row about the same mass.
    Equilibrated,
}

pub(crate) struct Plan {
    pub(crate) attempts: Vec<Attempt>,
    /// What the engines will ask of their preconditioner.
    pub(crate) workload: Workload,
    pub(crate) forecast: Option<Forecast>,
    /// Why the first engine needs no preconditioner, if it does not.
    pub(crate) reason: String,
}
