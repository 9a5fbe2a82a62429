//! Runs a list of attempts until one gives the answer. Every retry of the eigensolver and of the SVD happens here.

use crate::monitor::Stats;
use crate::request::Settings;
use crate::{Block, Result};

/// An attempt that the judge finds too rough is repeated with its tolerance multiplied by this.
const TIGHTENING: f64 = 1e-3;

/// What an attempt is told.
pub(crate) struct Turn {
    /// The user's start, or the vectors of the attempt before. It may have no columns.
    pub(crate) start: Block,
    /// What the judge asks for.
    pub(crate) tolerance: f64,
    /// How often an attempt has been repeated with a tighter aim.
    pub(crate) tightenings: i32,
    /// Whether another attempt may take over if this one stalls.
    pub(crate) has_fallback: bool,
}

impl Turn {
    /// The iteration at which to hand on, if another attempt can take over before the user's limit. That is so many
    /// `iterations` from now.
    pub(crate) fn patience(&self, iterations: usize, settings: &Settings, stats: &Stats) -> Option<usize> {
        let last = stats.counts().iterations + iterations;
        (self.has_fallback && settings.max_iterations.is_none_or(|limit| limit > last)).then_some(last)
    }

    /// The tolerance that the iteration should reach.
    pub(crate) fn aim(&self) -> f64 {
        self.tolerance * TIGHTENING.powi(self.tightenings)
    }
}

/// How an attempt ends.
pub(crate) enum Outcome<T> {
    /// With the answer, whose status may still be a failure.
    Done(T),
    /// It has stalled, or does not apply after all. The next attempt starts from these vectors.
    HandOn(Block),
    /// It should run again from these vectors, with a tighter aim.
    Tighten(Block),
}

impl<T> Outcome<T> {
    /// Changes the answer, if there is one.
    pub(crate) fn try_map<U>(self, change: impl FnOnce(T) -> Result<U>) -> Result<Outcome<U>> {
        Ok(match self {
            Self::Done(answer) => Outcome::Done(change(answer)?),
            Self::HandOn(vectors) => Outcome::HandOn(vectors),
            Self::Tighten(vectors) => Outcome::Tighten(vectors),
        })
    }
}

pub(crate) fn drive<A: Copy, T>(
    attempts: &[A],
    mut start: Block,
    settings: &Settings,
    run: &mut dyn FnMut(A, Turn) -> Result<Outcome<T>>,
) -> Result<T> {
    let (mut remaining, mut tightenings) = (attempts, 0);
    while let [attempt, later @ ..] = remaining {
        let has_fallback = !later.is_empty() && settings.fallback;
        match run(*attempt, Turn { start, tolerance: settings.tolerance, tightenings, has_fallback })? {
            Outcome::Done(answer) => return Ok(answer),
            Outcome::HandOn(vectors) => (start, remaining) = (vectors, later),
            Outcome::Tighten(vectors) => (start, tightenings) = (vectors, tightenings + 1),
        }
    }
    Err(error!(Unsupported, "no method applies to this problem with these options"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Space;
    use crate::{ErrorKind, Request};

    /// Each attempt adds a column to its start. `b` wants one tightening, and `c` gives the answer.
    fn turns(attempts: &str, fallback: bool) -> (Vec<String>, Result<usize>) {
        let request = Request { no_fallback: !fallback, tolerance: Some(1e-3), ..Request::default() };
        let settings = request.into_options(&Space::serial(1), &Stats::new()).unwrap().settings;
        let mut seen = Vec::new();
        let answer =
            drive(&Vec::from_iter(attempts.chars()), Block::default(), &settings, &mut |name, turn| {
                seen.push(format!("{name} {} {:.0e} {}", turn.start.cols(), turn.aim(), turn.has_fallback));
                let more = Block::zeros(1, turn.start.cols() + 1);
                Ok(match name {
                    'b' if turn.tightenings == 0 => Outcome::Tighten(more),
                    'c' => Outcome::Done(more.cols()),
                    _ => Outcome::HandOn(more),
                })
            });
        (seen, answer)
    }

    #[test]
    fn the_vectors_and_the_aim_pass_from_attempt_to_attempt() {
        let (seen, answer) = turns("abc", true);
        assert_eq!(seen, ["a 0 1e-3 true", "b 1 1e-3 true", "b 2 1e-6 true", "c 3 1e-6 false"]);
        assert_eq!(answer.unwrap(), 4);
    }

    #[test]
    fn nothing_runs_after_the_answer_and_a_list_without_one_is_an_error() {
        assert_eq!(turns("ca", false).0, ["c 0 1e-3 false"]);
        assert_eq!(turns("a", true).1.unwrap_err().kind(), ErrorKind::Unsupported);
    }
}
