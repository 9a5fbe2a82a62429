//! The attempts for each kind of question.

use super::engines::plan_engines;
use super::list::{Attempt, Plan};
use crate::direct::{Mass, MassRank};
use crate::eigen::problem::first_multiplier;
use crate::eigen::signs::end_beside;
use crate::eigen::task::{Goal, Task};
use crate::eigen::transformation::{Question, SpectrumEnd};
use crate::monitor::Stats;
use crate::operator::Pencil;
use crate::plan::Workload;
use crate::{Engine, Result, Step, Wanted, Which};

impl Plan {
    /// Collective.
    pub(crate) fn new(task: &mut Task<'_>) -> Result<Self> {
        let Task { pencil, stats, mass, question, given, .. } = *task;
        let settings = task.options.settings;
        let may_factor = settings.may_factor && task.options.preferences.allows_factor();
        let is_plain =
            matches!(settings.engine, Engine::Auto | Engine::Lanczos) && settings.step == Step::Subspace;
        // Load factors near zero come from the stiffness alone, unless the options ask for an engine.
        let after_stiffness = |last: Attempt| match is_plain && task.goal == Goal::Answer {
            true => vec![Attempt::Stiffness, last],
            false => vec![last],
        };
        let attempts = match question.wanted {
            _ if task.goal == Goal::Preparation => return plan_engines(task),
            _ if task.complex => vec![Attempt::RealForm],
            _ if !task.has_own_solves() && pencil.has_uneven_units() => vec![Attempt::Equilibrated],
            _ if given.inverse.is_some() => vec![Attempt::ShiftInvert],
            Wanted::Between(low, high) => {
                vec![Attempt::Slices(low, high), Attempt::FromEnd, Attempt::Growing(low, high)]
            }
            Wanted::Near(0.0) if question.buckling => after_stiffness(Attempt::BothEnds),
            Wanted::Near(_) if question.buckling && !may_factor => vec![Attempt::FromEnd, Attempt::Minres],
            Wanted::Transformed { .. } if question.buckling && !may_factor => vec![Attempt::Minres],
            Wanted::Near(target) | Wanted::Transformed { shift: target, .. } if question.buckling => {
                // The later ones serve a target that is far below the first load factor of its sign.
                let first = if target > 0.0 { SpectrumEnd::Lower } else { SpectrumEnd::Upper };
                vec![Attempt::ShiftInvert, Attempt::Stiffness, Attempt::End(first), Attempt::Stiffness]
            }
            Wanted::Near(target) | Wanted::Transformed { shift: target, .. } => {
                // From outside the spectrum, the engines for an end do better.
                let end = end_for(pencil, stats, mass, &question, target)?;
                let inside = match question.wanted {
                    _ if question.gradients.is_some() => vec![Attempt::FromEnd, Attempt::Davidson(target)],
                    _ if may_factor => vec![Attempt::ShiftInvert],
                    Wanted::Near(_)
                        if settings.engine != Engine::Lanczos && first_multiplier(pencil).is_none() =>
                    {
                        vec![Attempt::FromEnd, Attempt::Davidson(target), Attempt::Minres]
                    }
                    _ => vec![Attempt::Minres],
                };
                end.map(Attempt::End).into_iter().chain(inside).collect()
            }
            Wanted::End(_) if given.quotient.is_some() => vec![Attempt::Quotient],
            Wanted::End(Which::Magnitude) => vec![Attempt::BothEnds],
            Wanted::End(_) if question.buckling => after_stiffness(Attempt::End(SpectrumEnd::Lower)),
            Wanted::End(_) => match first_multiplier(pencil) {
                Some(row) => vec![Attempt::BelowMultipliers(row)],
                None => return plan_engines(task),
            },
        };
        Ok(Self::of(attempts))
    }

    fn of(attempts: Vec<Attempt>) -> Self {
        Self { attempts, workload: Workload::ONE_SOLVE, forecast: None, reason: String::new() }
    }
}

/// The end that a `target` outside the spectrum lies beyond, as far as a few Lanczos steps tell, if the wanted values
/// are there. Collective.
pub(crate) fn end_for(
    pencil: &Pencil<'_>,
    stats: &Stats,
    mass: Mass,
    question: &Question<'_>,
    target: f64,
) -> Result<Option<SpectrumEnd>> {
    if question.buckling || first_multiplier(pencil).is_some() {
        return Ok(None);
    }
    let is_finite = |end: SpectrumEnd| end == SpectrumEnd::Lower || mass.rank == MassRank::Full;
    Ok(end_beside(pencil, stats, target)?
        .filter(|&end| is_finite(end) && question.ends_for_target(end) == [end]))
}
