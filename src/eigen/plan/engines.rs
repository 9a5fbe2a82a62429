//! The attempts at the lowest end: picks the engines by their predicted cost, and checks their memory.

use super::list::{Attempt, Plan};
use crate::eigen::engine::{EngineKind, Forecast, Size, applies_to, estimate_spectrum};
use crate::eigen::lanczos::bytes_of_search;
use crate::eigen::problem::require_memory;
use crate::eigen::slicer::{LEAST_PAIRS, MOST_PAIRS, SLICED_FROM};
use crate::eigen::task::{Goal, Task};
use crate::monitor::Phase;
use crate::plan::Workload;
use crate::request::Options;
use crate::{Block, Engine, Inner, Metric, Precond, Result, Step, memory};

/// Multigrid's start from coarse modes leaves this share of the columns that LOBPCG solves with a factor.
const INEXACTNESS: f64 = 0.85;
/// Rayleigh–Ritz holds about so many matrices as wide as its basis.
const SMALL_MATRICES: f64 = 12.0;
/// Below so many rows a factor takes hardly longer than a forecast would.
const TINY: usize = 100;
/// A closure's diagonal is worth preconditioning with if it spans this ratio.
const GRADED: f64 = 30.0;

/// The engines that the options allow, in the order in which they would run.
fn candidates(task: &Task<'_>) -> Result<Vec<EngineKind>> {
    let Task { pencil, question, goal, options: Options { settings, start, .. }, .. } = *task;
    let (engine, preferences) = (settings.engine, &task.options.preferences);
    let plain = settings.metric == Metric::Cost
        && settings.inner_steps.is_none()
        && question.constraints.is_none()
        && question.gradients.is_none();
    let own_choice =
        !preferences.is_chosen() && !preferences.hints.is_given() && settings.inner == Inner::default();
    let factored = matches!(preferences.kind, Precond::Auto | Precond::Cholesky | Precond::Ldl)
        && preferences.custom.is_none();
    let subspace = goal != Goal::Refinement && settings.step == Step::Subspace;
    ensure!(
        matches!(engine, Engine::Auto | Engine::Lobpcg) && (subspace || engine == Engine::Auto)
            || (plain && subspace),
        InvalidOption,
        "the {engine:?} engine does not go with a line search, refinement, deflation, a gradient, fixed inner steps or another metric"
    );
    let narrow =
        || goal == Goal::Answer && applies_to(pencil) && pencil.space.global() > 2 * question.count + 16;
    Ok(match engine {
        _ if goal == Goal::Refinement => vec![EngineKind::Refinement],
        // A user's start may lie in an invariant subspace that is not the wanted one, and k columns
        // alone never leave it. Guard vectors do.
        _ if !subspace && start.is_some() => vec![EngineKind::LineSearch, EngineKind::Lobpcg],
        _ if !subspace => vec![EngineKind::LineSearch],
        Engine::Auto if plain && own_choice && narrow() => {
            vec![EngineKind::Chebyshev, EngineKind::Lanczos, EngineKind::Lobpcg]
        }
        Engine::Auto if plain && factored => vec![EngineKind::Lanczos, EngineKind::Lobpcg],
        Engine::Chebyshev => {
            ensure!(
                !preferences.is_chosen() && narrow(),
                InvalidOption,
                "Chebyshev iteration takes no preconditioner, and needs a positive diagonal B and over 2k + 16 rows"
            );
            vec![EngineKind::Chebyshev, EngineKind::Lanczos, EngineKind::Lobpcg]
        }
        Engine::Lanczos => {
            ensure!(factored, InvalidOption, "the Lanczos engine needs a factor as its preconditioner");
            vec![EngineKind::Lanczos, EngineKind::Lobpcg]
        }
        Engine::Auto | Engine::Lobpcg => vec![EngineKind::Lobpcg],
    })
}

/// What an attempt will take.
#[derive(Clone, Copy)]
struct Needs {
    size: Size,
    bytes: f64,
}

fn needs(attempt: Attempt, task: &Task<'_>) -> Needs {
    let (Task { pencil, question, options, .. }, count) = (task, task.question.count);
    let weak = pencil.a.is_free()
        || pencil.b.is_free()
        || matches!(options.preferences.kind, Precond::Jacobi | Precond::None);
    let size_for = |engine: EngineKind, count| engine.size(count, options.settings.inner, weak);
    let size = match attempt {
        Attempt::Engine(engine) if !engine.is_preconditioned() => {
            size_for(engine, count.div_ceil(pencil.copies()))
        }
        Attempt::Engine(engine) => size_for(engine, count),
        _ => {
            let slice = size_for(EngineKind::Lanczos, count.min(MOST_PAIRS));
            Size { vectors: slice.vectors + 2.0 * count as f64, ..size_for(EngineKind::Lanczos, count) }
        }
    };
    let width = size.width.min(pencil.space.global());
    let [given, constraints] =
        [options.start, question.constraints].map(|block| block.map_or(0, Block::cols));
    let vectors = size.vectors * width as f64 / size.width as f64 + 2.0 * (given + constraints) as f64;
    let small = SMALL_MATRICES * ((3 * width).max(count).max(given) as f64).powi(2);
    let copy = if is_preconditioned(attempt) { 0 } else { 4 * pencil.a.csr().map_or(0, |a| a.stored()) };
    Needs {
        size: Size { width, ..size },
        bytes: 8.0 * (pencil.space.local() as f64 * vectors + small) + copy as f64,
    }
}

fn is_preconditioned(attempt: Attempt) -> bool {
    !matches!(attempt, Attempt::Engine(engine) if !engine.is_preconditioned())
}

/// What so many pairs ask of a factor in Lanczos, or of multigrid in LOBPCG.
pub(crate) fn usual_workload(count: usize) -> Workload {
    let [exact, inexact] =
        [EngineKind::Lanczos, EngineKind::Lobpcg].map(|engine| engine.size(count, Inner::default(), false));
    workload(exact, inexact, 0.0)
}

fn workload(exact: Size, inexact: Size, bytes: f64) -> Workload {
    Workload {
        width: inexact.width,
        columns: exact.solves,
        inexactness: INEXACTNESS * inexact.solves / exact.solves,
        factors: 1,
        bytes,
    }
}

/// The candidates that fit in memory, and what they will ask of a preconditioner. Collective.
fn within_memory(task: &Task<'_>) -> Result<(Vec<Attempt>, Workload)> {
    let (pencil, budget) = (task.pencil, memory::budget(task.options.preferences.memory));
    let mut attempts = Vec::new();
    for engine in candidates(task)? {
        if engine == EngineKind::Lanczos && task.question.count > SLICED_FROM * LEAST_PAIRS {
            attempts.push(Attempt::LowestSlices);
        }
        attempts.push(Attempt::Engine(engine));
    }
    let (first, last) = (attempts[0], attempts[attempts.len() - 1]);
    let is_required = |attempt: Attempt| {
        attempt == last
            || attempt == Attempt::Engine(EngineKind::LineSearch)
            || (task.options.settings.engine != Engine::Auto && attempt == first)
    };
    let bytes = |attempt: Attempt| needs(attempt, task).bytes;
    let least =
        attempts.iter().copied().filter(|&attempt| is_required(attempt)).map(bytes).fold(0.0, f64::max);
    require_memory(pencil, task.question.count, least, budget)?;
    // A basis that takes half the memory would crowd out the factor that it needs.
    let share = |attempt| {
        if matches!(attempt, Attempt::Engine(EngineKind::Lanczos) | Attempt::LowestSlices) {
            0.5
        } else {
            1.0
        }
    };
    attempts.retain(|&attempt| {
        is_required(attempt) || !pencil.space.any(bytes(attempt) > share(attempt) * budget)
    });

    let inexact = needs(last, task).size;
    let exact =
        needs(attempts.iter().copied().find(|&attempt| is_preconditioned(attempt)).unwrap_or(last), task);
    Ok((attempts, workload(exact.size, inexact, least.max(exact.bytes))))
}

/// Collective.
pub(super) fn plan_engines(task: &mut Task<'_>) -> Result<Plan> {
    let ((attempts, workload), count, settings) =
        (within_memory(task)?, task.question.count, task.options.settings);
    let mut plan = Plan { attempts, workload, forecast: None, reason: "as asked".into() };
    let preferences = &mut task.options.preferences;
    if settings.metric != Metric::Cost {
        preferences.discard(task.stats);
    }
    if settings.engine == Engine::Lanczos && !preferences.is_chosen() {
        preferences.kind = Precond::Cholesky;
    }
    if settings.engine == Engine::Auto
        && !is_preconditioned(plan.attempts[0])
        && !prefers_chebyshev(&mut plan, task)?
    {
        plan.attempts.remove(0);
    }
    let one_pair = Attempt::Engine(EngineKind::OnePair);
    let cold =
        task.options.start.is_none() && settings.omega.is_none() && !task.pencil.space.is_distributed();
    if count == task.pencil.copies()
        && cold
        && plan.forecast.as_ref().is_some_and(Forecast::is_short)
        && needs(one_pair, task).bytes <= memory::budget(task.options.preferences.memory)
    {
        plan.attempts.insert(0, one_pair);
    }
    // The cost of a closure is the number of its products. A limit on the iterations is meant for the long ones of the others.
    let is_default =
        settings.engine == Engine::Auto && settings.omega.is_none() && settings.max_iterations.is_none();
    let basis = || 2.0 * bytes_of_search(task.pencil.space.local(), count);
    if plan.attempts[0] == Attempt::Engine(EngineKind::Chebyshev)
        && is_default
        && task.pencil.a.is_free()
        && task.pencil.b.is_identity()
        && task.options.start.is_none()
        && !task.pencil.space.any(basis() > memory::budget(task.options.preferences.memory))
    {
        plan.attempts.insert(0, Attempt::Quotient);
    }
    Ok(plan)
}

/// Estimates the spectrum, and weighs the forecast against a solve with a preconditioner.
fn prefers_chebyshev(plan: &mut Plan, task: &Task<'_>) -> Result<bool> {
    let Task { pencil, stats, question, options, .. } = task;
    if options.preferences.kind == Precond::None {
        return Ok(true);
    }
    if pencil.a.is_free() {
        let ratios = |(a, b): (&[f64], &[f64])| pencil.space.largest(a.iter().zip(b).map(|(a, b)| a / b));
        plan.reason = "the problem is matrix-free, and has no diagonal that would help".into();
        return Ok(pencil
            .diagonals()
            .is_none_or(|diagonals| ratios(diagonals) <= GRADED * pencil.scales.typical));
    }
    if pencil.space.global() < TINY {
        return Ok(false);
    }
    stats.time(Phase::Setup, || {
        let forecast = estimate_spectrum(pencil, stats, question.count, options.settings.seed)?;
        let rival =
            options.preferences.best_time(pencil, plan.workload, forecast.needs_shift(), forecast.time());
        plan.reason = format!(
            "the spectrum is narrow: about {:.0} passes cost less than a factor or multigrid would",
            forecast.passes
        );
        plan.forecast = (forecast.time() < rival).then(|| forecast.against(rival));
        plan.forecast.iter().for_each(|forecast| stats.predict(forecast.time()));
        Ok(plan.forecast.is_some())
    })
}
