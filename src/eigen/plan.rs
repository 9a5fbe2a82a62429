//! The planner: picks the engines by their predicted cost, and checks their memory.

use super::engine::{Context, Forecast, Routine, Size, chebyshev, lanczos, line_search, lobpcg, refine};
use super::question::Question;
use crate::monitor::Phase;
use crate::operator::Pencil;
use crate::plan::Workload;
use crate::precond::Quality;
use crate::request::Options;
use crate::{Block, Engine, Inner, Metric, Precond, Result, Status, Step, memory};

/// Multigrid's start from coarse modes leaves this share of the columns that LOBPCG solves with a factor.
const INEXACTNESS: f64 = 0.85;
/// Rayleigh–Ritz holds about so many matrices as wide as its basis.
const SMALL_MATRICES: f64 = 12.0;
/// Below so many rows a factor takes no time, and is the most dependable.
const TINY: usize = 1500;
/// A closure's diagonal is worth preconditioning with if it spans this ratio.
const GRADED: f64 = 30.0;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goal {
    /// The pairs that the question names.
    Extreme,
    /// Those nearest to the start.
    Nearby,
    /// A preconditioner for later solves.
    Preparation,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stage {
    OnePair,
    Chebyshev,
    /// Skipped unless the preconditioner turns out to be a factor.
    Lanczos,
    Lobpcg,
    LineSearch,
    Refinement,
}

impl Stage {
    pub(super) fn routine(self) -> &'static Routine {
        match self {
            Self::OnePair => &chebyshev::ONE_PAIR,
            Self::Chebyshev => &chebyshev::ENGINE,
            Self::Lanczos => &lanczos::ENGINE,
            Self::Lobpcg => &lobpcg::ENGINE,
            Self::LineSearch => &line_search::ENGINE,
            Self::Refinement => &refine::ENGINE,
        }
    }

    pub(super) fn is_preconditioned(self) -> bool {
        !matches!(self, Self::OnePair | Self::Chebyshev)
    }

    pub(super) fn lanczos_applies(context: &Context<'_>) -> bool {
        let (count, room) = (context.problem.count, context.problem.room);
        context.preconditioner.quality() == Quality::Exact && count + lanczos::dimension(count) <= room
    }

    /// Whether the next stage takes over from a run that ended so.
    pub(super) fn hands_on(self, status: Status) -> bool {
        if self == Self::LineSearch { status.is_success() } else { status == Status::Stalled }
    }
}

pub(super) struct Plan {
    pub(super) stages: Vec<Stage>,
    pub(super) workload: Workload,
    /// The most columns that a stage keeps orthogonal.
    pub(super) width: usize,
    pub(super) forecast: Option<Forecast>,
    /// Why the first stage needs no preconditioner, if it does not.
    pub(super) reason: String,
}

/// The engines that the options allow, in the order in which they would run.
fn candidates(
    goal: Goal,
    engine: Engine,
    pencil: &Pencil<'_>,
    question: &Question<'_>,
    options: &Options<'_>,
) -> Result<Vec<Stage>> {
    let (settings, preferences) = (&options.settings, &options.preferences);
    let plain =
        settings.metric == Metric::Cost && settings.inner_steps.is_none() && question.constraints.is_none();
    let own_choice =
        !preferences.is_chosen() && !preferences.hints.is_given() && settings.inner == Inner::default();
    let factored = matches!(preferences.kind, Precond::Auto | Precond::Cholesky | Precond::Ldl)
        && preferences.custom.is_none();
    let subspace = goal != Goal::Nearby && settings.step == Step::Subspace;
    ensure!(
        matches!(engine, Engine::Auto | Engine::Lobpcg) && (subspace || engine == Engine::Auto)
            || (plain && subspace),
        InvalidOption,
        "the {engine:?} engine does not go with a line search, refinement, deflation, fixed inner steps or another metric"
    );
    let narrow = || {
        goal == Goal::Extreme && chebyshev::applies(pencil) && pencil.space.global() > 2 * question.count + 16
    };
    Ok(match engine {
        _ if goal == Goal::Nearby => vec![Stage::Refinement],
        // A user's start may lie in an invariant subspace that is not the wanted one, and k columns
        // alone never leave it. Guard vectors do.
        _ if !subspace && options.start.is_some() => vec![Stage::LineSearch, Stage::Lobpcg],
        _ if !subspace => vec![Stage::LineSearch],
        Engine::Auto if plain && own_choice && narrow() => {
            vec![Stage::Chebyshev, Stage::Lanczos, Stage::Lobpcg]
        }
        Engine::Auto if plain && factored => vec![Stage::Lanczos, Stage::Lobpcg],
        Engine::Chebyshev => {
            ensure!(
                !preferences.is_chosen() && narrow(),
                InvalidOption,
                "Chebyshev iteration takes no preconditioner, and needs a positive diagonal B and over 2k + 16 rows"
            );
            vec![Stage::Chebyshev, Stage::Lanczos, Stage::Lobpcg]
        }
        Engine::Lanczos => {
            ensure!(factored, InvalidOption, "the Lanczos engine needs a factor as its preconditioner");
            vec![Stage::Lanczos, Stage::Lobpcg]
        }
        Engine::Auto | Engine::Lobpcg => vec![Stage::Lobpcg],
    })
}

/// What an engine will take, and the bytes of that.
fn needs(stage: Stage, pencil: &Pencil<'_>, question: &Question<'_>, options: &Options<'_>) -> (Size, f64) {
    let weak = pencil.a.is_free()
        || pencil.b.is_free()
        || matches!(options.preferences.kind, Precond::Jacobi | Precond::None);
    let size = (stage.routine().size)(question.count, options.settings.inner, weak);
    let width = size.width.min(pencil.space.global());
    let [given, constraints] =
        [options.start, question.constraints].map(|block| block.map_or(0, Block::cols));
    let vectors = size.vectors * width as f64 / size.width as f64 + 2.0 * (given + constraints) as f64;
    let small = SMALL_MATRICES * ((3 * width).max(question.count).max(given) as f64).powi(2);
    let copy = if !stage.is_preconditioned() { 4 * pencil.a.csr().map_or(0, |a| a.stored()) } else { 0 };
    (Size { width, ..size }, 8.0 * (pencil.space.local() as f64 * vectors + small) + copy as f64)
}

impl Plan {
    /// Collective.
    pub(super) fn new(
        goal: Goal,
        engine: Engine,
        pencil: &Pencil<'_>,
        question: &Question<'_>,
        options: &mut Options<'_>,
    ) -> Result<Self> {
        let (count, n, budget) =
            (question.count, pencil.space.global(), memory::budget(options.preferences.memory));

        let mut stages = candidates(goal, engine, pencil, question, options)?;
        let needs = |stage: Stage| needs(stage, pencil, question, options);
        let (last, what) = (
            stages[stages.len() - 1],
            format_args!(
                "finding {} eigenpairs of {} unknowns",
                count / pencil.copies(),
                n / pencil.copies()
            ),
        );
        let required = |stage: Stage| {
            stage == last || stage == Stage::LineSearch || (engine != Engine::Auto && stage == stages[0])
        };
        let least =
            stages.iter().filter(|&&stage| required(stage)).map(|&stage| needs(stage).1).fold(0.0, f64::max);
        pencil.space.agree(memory::require_within(least, budget, what))?;
        // A basis that takes half the memory would crowd out the factor that it needs.
        let share = |stage: Stage| if stage == Stage::Lanczos { 0.5 } else { 1.0 };
        stages = stages
            .iter()
            .copied()
            .filter(|&stage| required(stage) || !pencil.space.any(needs(stage).1 > share(stage) * budget))
            .collect();

        let (size, exact) =
            (needs(last).0, needs(*stages.iter().find(|stage| stage.is_preconditioned()).unwrap_or(&last)));
        let workload = Workload {
            width: size.width,
            columns: exact.0.solves,
            inexactness: INEXACTNESS * size.solves / exact.0.solves,
            factors: 1,
            bytes: least.max(exact.1),
        };
        let room_for_one_pair = needs(Stage::OnePair).1 <= budget;
        let width = if stages.contains(&Stage::Lanczos) {
            size.width.max(lanczos::dimension(count))
        } else {
            size.width
        };
        let mut plan = Self { stages, workload, width, forecast: None, reason: "as asked".into() };
        if options.settings.metric != Metric::Cost {
            options.preferences.discard(pencil.stats);
        }
        if engine == Engine::Lanczos && !options.preferences.is_chosen() {
            options.preferences.kind = Precond::Cholesky;
        }
        if engine == Engine::Auto
            && plan.stages[0] == Stage::Chebyshev
            && !plan.prefers_chebyshev(pencil, count, options)?
        {
            plan.stages.remove(0);
        }
        let cold =
            options.start.is_none() && options.settings.omega.is_none() && !pencil.space.is_distributed();
        if count == 1 && cold && plan.forecast.as_ref().is_some_and(Forecast::is_short) && room_for_one_pair {
            plan.stages.insert(0, Stage::OnePair);
        }
        Ok(plan)
    }

    /// Scouts the spectrum, and weighs the forecast against a solve with a preconditioner.
    fn prefers_chebyshev(
        &mut self,
        pencil: &Pencil<'_>,
        count: usize,
        options: &Options<'_>,
    ) -> Result<bool> {
        if options.preferences.kind == Precond::None {
            return Ok(true);
        }
        if pencil.a.is_free() {
            let ratios = |(a, b): (&[f64], &[f64])| pencil.space.largest(a.iter().zip(b).map(|(a, b)| a / b));
            self.reason = "the problem is matrix-free, and has no diagonal that would help".into();
            return Ok(pencil
                .diagonals()
                .is_none_or(|diagonals| ratios(diagonals) <= GRADED * pencil.scales.typical));
        }
        if pencil.space.global() < TINY {
            return Ok(false);
        }
        let forecast = pencil
            .stats
            .time(Phase::Setup, || chebyshev::estimate_spectrum(pencil, count, options.settings.seed))?;
        let rival =
            options.preferences.best_time(pencil, self.workload, forecast.is_off_zero(), forecast.time());
        self.reason = format!(
            "the spectrum is narrow: about {:.0} passes cost less than a factor or multigrid would",
            forecast.passes
        );
        self.forecast = (forecast.time() < rival).then(|| forecast.against(rival));
        Ok(self.forecast.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::Stats;
    use crate::operator::Operands;
    use crate::{Operator, Request, SparseMatrix, gallery};

    fn plan(a: &dyn Operator, count: usize, goal: Goal, change: impl Fn(&mut Options<'_>)) -> Plan {
        let stats = &Stats::new();
        let pencil = Operands::new(a, None).pencil(None, stats).unwrap();
        let mut options = Request::default().into_options(&pencil.space, stats).unwrap();
        change(&mut options);
        let question = Question::lowest(count);
        Plan::new(goal, Engine::Auto, &pencil, &question, &mut options).unwrap()
    }

    #[test]
    fn only_a_narrow_spectrum_starts_without_a_preconditioner() {
        let cube = (0..1 << 12).flat_map(|i| (0..12).map(move |bit| (i, i ^ (1 << bit), 1.0)));
        let cube = SparseMatrix::from_triplets(1 << 12, 1 << 12, cube).unwrap();
        assert_eq!(plan(&cube, 1, Goal::Extreme, |_| {}).stages[..2], [Stage::OnePair, Stage::Chebyshev]);
        assert_eq!(plan(&cube, 2, Goal::Extreme, |_| {}).stages[0], Stage::Chebyshev);
        assert_eq!(plan(&cube, 1, Goal::Preparation, |_| {}).stages[0], Stage::Lanczos);
        assert_eq!(
            plan(&cube, 1, Goal::Extreme, |options| options.settings.inner_steps = Some(2)).stages,
            [Stage::Lobpcg]
        );
        let rod = gallery::laplacian(&[5000]).unwrap().a;
        assert_eq!(plan(&rod, 1, Goal::Extreme, |_| {}).stages, [Stage::Lanczos, Stage::Lobpcg]);
        assert_eq!(
            plan(&rod, 1, Goal::Extreme, |options| options.settings.step = Step::LineSearch).stages,
            [Stage::LineSearch]
        );
        assert_eq!(plan(&rod, 1, Goal::Nearby, |_| {}).stages, [Stage::Refinement]);
    }

    #[test]
    fn memory_is_predicted_for_the_blocks_that_will_be_held() {
        let a = gallery::laplacian(&[100_000]).unwrap().a;
        let vectors = |count, kind, inner| {
            plan(&a, count, Goal::Extreme, |options| {
                (options.preferences.kind, options.settings.inner) = (kind, inner)
            })
            .workload
            .bytes
                / 8e5
        };
        // X, P and Z of 16 columns; with MINRES, its six blocks and the projection's two as well.
        assert!((48.0..64.0).contains(&vectors(10, Precond::Multigrid, Inner::Cg)));
        assert!(vectors(10, Precond::Jacobi, Inner::Minres) >= 11.0 * 16.0);
        assert!(vectors(500, Precond::Auto, Inner::Cg) >= 2.0 * 500.0);
        let tight = plan(&a, 10, Goal::Extreme, |options| options.preferences.memory = Some(60_000_000));
        assert_eq!(tight.stages, [Stage::Lobpcg]);
    }
}
