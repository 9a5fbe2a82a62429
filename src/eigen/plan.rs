//! The planner: picks the engines, checks their memory, and hands the iterate from one to the next.

use super::engine::{Context, Engine, Found, Size, line_search, lobpcg, refine};
use super::judge::{Certificate, Shortfall, certify};
use super::problem::Problem;
use super::question::Question;
use super::{shift, start};
use crate::block::Random;
use crate::operator::Pencil;
use crate::options::{Options, Settings};
use crate::precond::{Demand, Mass, choose};
use crate::{Block, Metric, Precond, Report, Result, Status, Step, memory};

/// Multigrid solves this many times as many columns as a factor does.
const INEXACTNESS: f64 = 1.2;
/// Rayleigh–Ritz holds about so many matrices as wide as its basis.
const SMALL_MATRICES: f64 = 12.0;

/// Where a small residual leaves a large bound, as under badly scaled rows, the engine goes on to a
/// tolerance that is this much tighter, so many times.
const TIGHTENING: (f64, usize) = (1e-3, 2);

#[derive(Clone, Copy)]
pub(super) enum Goal {
    /// The pairs that the question names.
    Extreme,
    /// Those nearest to the start.
    Nearby,
}

/// The engines, in order. Each starts from the last one's result, if that succeeded.
pub(super) struct Plan(&'static [Engine]);

impl Plan {
    pub(super) fn new(goal: Goal, settings: &Settings, warm: bool) -> Self {
        Self(match (goal, settings.step) {
            (Goal::Nearby, _) => &[refine::ENGINE],
            (Goal::Extreme, Step::Subspace) => &[lobpcg::ENGINE],
            // A user's start may lie in an invariant subspace that is not the wanted one, and k
            // columns alone never leave it. Guard vectors do.
            (Goal::Extreme, Step::LineSearch) if warm => &[line_search::ENGINE, lobpcg::ENGINE],
            (Goal::Extreme, Step::LineSearch) => &[line_search::ENGINE],
        })
    }

    /// What the hungriest engine will ask of the memory and of the preconditioner.
    fn demand(&self, pencil: &Pencil<'_>, question: &Question<'_>, options: &Options<'_>) -> Demand {
        let matrix_free = pencil.a.csr().is_none() || (pencil.b.csr().is_none() && !pencil.b.is_identity());
        let weak = matrix_free || matches!(options.preferences.kind, Precond::Jacobi | Precond::None);
        let sizes = self.0.iter().map(|engine| (engine.size)(question.count, options.settings.inner, weak));
        let Size { width, vectors, solves } =
            sizes.fold(Size { width: 0, vectors: 0.0, solves: 0.0 }, |most, size| Size {
                width: most.width.max(size.width),
                vectors: most.vectors.max(size.vectors),
                solves: most.solves.max(size.solves),
            });
        let fitting = width.min(pencil.space.global());
        let [given, constraints] =
            [options.start, question.constraints].map(|block| block.map_or(0, Block::cols));
        let vectors = vectors * fitting as f64 / width as f64 + 2.0 * (given + constraints) as f64;
        let small = SMALL_MATRICES * ((3 * fitting).max(question.count).max(given) as f64).powi(2);
        let bytes = 8.0 * (pencil.space.local() as f64 * vectors + small);
        Demand { width: fitting, columns: solves, inexactness: INEXACTNESS, factors: 1, bytes }
    }

    /// Checks the problem, and builds its preconditioner.
    pub(super) fn prepare<'a>(
        &self,
        (pencil, mass): (&'a Pencil<'a>, Mass),
        question: &Question<'_>,
        options: Options<'a>,
    ) -> Result<Context<'a>> {
        let (count, n) = (question.count, pencil.space.global());
        question.check_count(n)?;
        let demand = self.demand(pencil, question, &options);
        let Options { settings, mut preferences, journal, .. } = options;
        let what = format_args!("finding {count} eigenpairs of {n} unknowns");
        pencil.space.agree(memory::require_within(demand.bytes, memory::budget(preferences.memory), what))?;
        let problem = Problem::new(pencil, mass, question, demand.width)?;
        if settings.metric != Metric::Cost {
            preferences.discard(&pencil.ledger);
        }
        let (mut preconditioner, fallback) = choose(pencil, preferences, demand)?;
        shift::shift_below_spectrum(pencil, &mut preconditioner)?;
        Ok(Context {
            problem,
            settings,
            preconditioner,
            fallback,
            journal,
            random: Random::new(settings.seed),
        })
    }

    /// The pairs, the bounds on their errors, and the report.
    pub(super) fn run<'a>(
        &self,
        admitted: (&'a Pencil<'a>, Mass),
        question: &Question<'_>,
        options: Options<'a>,
    ) -> Result<(Found, Vec<f64>, Report)> {
        let given = options.start;
        let mut context = self.prepare(admitted, question, options)?;
        let (start, mut last) = (start::given(&context.problem, given)?, &self.0[0]);
        let mut found = (last.solve)(&mut context, start)?;
        for engine in &self.0[1..] {
            if found.verdict.status.is_success() {
                (found, last) = ((engine.solve)(&mut context, found.pairs)?, engine);
            }
        }
        let (found, errors) = conclude(&mut context, last, found)?;
        Ok((found, errors, context.preconditioner.report(last.name, context.journal.history)))
    }
}

/// Bounds the errors, and withdraws a success that the bounds do not support.
fn conclude(context: &mut Context<'_>, engine: &Engine, mut found: Found) -> Result<(Found, Vec<f64>)> {
    let (tolerance, mut tightenings) = (context.settings.tolerance, 0);
    loop {
        let Context { problem, preconditioner, .. } = context;
        let Certificate { errors, shortfall, at_limit } =
            certify(problem, preconditioner, tolerance, &found.pairs, &found.verdict)?;
        if found.verdict.status == Status::Stalled && at_limit {
            found.verdict.status = Status::RoundingLimit;
        }
        let status = found.verdict.status;
        let note = match shortfall {
            Some(Shortfall::Residual(_)) if status.is_success() && tightenings < TIGHTENING.1 => {
                tightenings += 1;
                context.settings.tolerance *= TIGHTENING.0;
                found = (engine.solve)(context, found.pairs)?;
                continue;
            }
            Some(Shortfall::Residual(note)) => status.is_success().then_some(note),
            Some(Shortfall::Data(note)) => (status != Status::Interrupted).then_some(note),
            None => None,
        };
        if let Some(note) = note {
            problem.pencil.ledger.note(note);
            found.verdict.status = Status::PrecisionLimit;
        } else if tightenings > 0
            && status.is_success()
            && crate::small::max_abs(&found.verdict.residuals) <= tolerance
        {
            found.verdict.status = Status::Converged;
        }
        return Ok((found, errors));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Inner, Which, gallery};

    #[test]
    fn only_a_warm_line_search_gets_a_second_engine() {
        let names = |goal, step, warm| {
            Plan::new(goal, &Settings { step, ..Default::default() }, warm)
                .0
                .iter()
                .map(|engine| engine.name)
                .collect::<Vec<_>>()
        };
        assert_eq!(names(Goal::Extreme, Step::Subspace, true), ["LOBPCG"]);
        assert_eq!(names(Goal::Extreme, Step::LineSearch, false), ["line search"]);
        assert_eq!(names(Goal::Extreme, Step::LineSearch, true), ["line search", "LOBPCG"]);
        assert_eq!(names(Goal::Nearby, Step::LineSearch, true), ["Rayleigh-quotient iteration"]);
    }

    #[test]
    fn memory_is_predicted_for_the_blocks_that_will_be_held() {
        let a = gallery::laplacian(&[100_000]).unwrap().a;
        let pencil = Pencil::new(&a, None, None).unwrap();
        let vectors = |count, kind, inner| {
            let mut options = Options::new(&a);
            (options.preferences.kind, options.settings.inner) = (kind, inner);
            let question = Question { count, which: Which::Smallest, constraints: None };
            Plan::new(Goal::Extreme, &options.settings, false).demand(&pencil, &question, &options).bytes
                / 8e5
        };
        // X, P and Z of 16 columns; with MINRES, its six blocks and the projection's two as well.
        assert!((48.0..64.0).contains(&vectors(10, Precond::Auto, Inner::Cg)));
        assert!(vectors(10, Precond::Jacobi, Inner::Minres) >= 11.0 * 16.0);
        assert!(vectors(500, Precond::Auto, Inner::Cg) >= 2.0 * 500.0);
    }
}
