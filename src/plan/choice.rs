//! Chooses a preconditioner by its predicted cost.

use super::cost::{CostModel, Workload};
use super::rates::TRIVIAL_TIME;
use crate::dense::{inverse_root, max_abs, sampled};
use crate::direct::{Analysis, Factors};
use crate::graph::{FactorCost, Graph, Ordering};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::precond::{Kept, Method, Preferences};
use crate::sparse::Csr;
use crate::{Precond, Result, memory};

/// Multigrid takes so many times its forecast on a uniform grid, on other meshes, and on an awkward matrix.
const UNIFORM: f64 = 0.8;
const UNEVEN: f64 = 1.3;
const AWKWARD: f64 = 2.5;
/// The same on quadratic elements, and on a wall that is one of them thick, where the linear elements lock.
const QUADRATIC: f64 = 0.8;
const LOCKING: f64 = 10.0;
/// The factor of such a wall takes fewer flops than this times the 1.5th power of its nodes, for each cubed unknown.
const THIN: f64 = 1000.0;
/// The quick guess of a factor's cost may be so many times too high.
const OVERESTIMATE: FactorCost = FactorCost { flops: 30.0, entries: 2.0 };
const SAMPLES: usize = 256;
/// Against a rough forecast, a factor counts this share of its time.
const DEPENDABLE: f64 = 0.65;
/// Multigrid and a factor take so many times as long where the wanted values are not near zero, as a molecule's are not.
/// A shift must be found and moved, which takes a second factor and a second run, and the vectors need not be smooth.
const NEEDS_SHIFT: [f64; 2] = [5.0, 2.0];
/// The share of the time at stake that may go on an analysis that the guess speaks against. A solid's guess is never so wrong.
const SPECULATIVE_SHARE: f64 = 0.05;

fn diagonal_size(a: &Csr, i: usize) -> f64 {
    a.row(i).find(|&(j, _)| j == i).map_or(0.0, |(_, value)| value.abs())
}

/// Whether aggregates will serve badly: on an irregular mesh of a solid or a shell, or where many
/// couplings have the wrong sign, as in plates and elements of higher order.
fn is_awkward(a: &Csr, graph: &Graph) -> bool {
    const WRONG_SHARE: f64 = 0.12;
    if graph.nodes() < a.rows() {
        return graph.is_irregular();
    }
    let mut sums = [0.0; 2];
    for i in sampled(0..a.rows(), SAMPLES) {
        for (j, value) in a.row(i).filter(|&(j, _)| j != i).take(SAMPLES) {
            sums[usize::from(value > 0.0)] +=
                value.abs() * inverse_root(diagonal_size(a, i) * diagonal_size(a, j));
        }
    }
    sums[1] > WRONG_SHARE * (sums[0] + sums[1])
}

/// Whether the coefficients span more than a decade.
fn has_jumps(a: &Csr) -> bool {
    let sizes = Vec::from_iter(sampled(0..a.rows(), SAMPLES).map(|i| diagonal_size(a, i)));
    sizes.iter().any(|&size| 10.0 * size < max_abs(&sizes))
}

/// A preconditioner that is still to be built.
pub(super) struct Choice {
    pub(super) method: Method,
    pub(super) reason: String,
    /// The predicted time of the solve, where the model has one.
    pub(super) time: Option<f64>,
}

impl CostModel {
    /// How many times its forecast multigrid will take. `guess` is the cost of a factor.
    fn difficulty(&self, pencil: &Pencil<'_>, graph: &Graph, guess: FactorCost) -> f64 {
        let (a, b) = &graph.matrices;
        let is_thin = guess.flops < THIN * (graph.size as f64).powi(3) * (graph.nodes() as f64).powf(1.5);
        match () {
            () if self.has_edges => UNEVEN,
            () if self.is_quadratic && is_thin && graph.size == 3 => LOCKING,
            () if self.is_quadratic => QUADRATIC,
            () if is_awkward(if pencil.swapped { b } else { a }, graph) => AWKWARD,
            () if graph.is_uniform() && !has_jumps(a) => UNIFORM,
            () => UNEVEN,
        }
    }

    fn order(&self, graph: &Graph, time: f64) -> Result<Ordering> {
        Ordering::choose(graph, self.workload.factors as f64, &|cost| self.time_with_factors(cost) <= time)
    }

    fn factors(
        &self,
        cost: FactorCost,
        analyse: impl FnOnce() -> Analysis,
        simplicial: bool,
    ) -> Result<Method> {
        let each = cost.bytes() * if simplicial { 1.5 } else { 1.0 };
        let what = format_args!("a Cholesky factor of {:.2e} entries", cost.entries);
        memory::require_within(each + self.factor_overhead(), self.budget, what)?;
        let capacity = ((self.budget - self.factor_overhead()) / each) as usize;
        Ok(Method::Factors(Box::new(Factors::new(analyse(), simplicial, capacity.max(1)))))
    }

    /// Factors, if they fit in memory and would finish within `time`. The analysis that tells is
    /// started only if the `guess` is promising, or if little is lost should it be right: it is far
    /// too high on graphs with hubs, and good on uniform grids.
    pub(super) fn factors_within(
        &self,
        graph: &Graph,
        guess: FactorCost,
        time: f64,
    ) -> Option<(Method, FactorCost)> {
        let analysis = self.ordering_time(graph);
        let promising = |cost: FactorCost| {
            cost.bytes() + self.factor_overhead() <= self.budget
                && analysis + self.time_with_factors(cost) <= time
        };
        let at_best = FactorCost {
            flops: guess.flops / OVERESTIMATE.flops,
            entries: guess.entries / OVERESTIMATE.entries,
        };
        let worthwhile = promising(guess)
            || analysis <= TRIVIAL_TIME / 10.0
            || (!graph.is_uniform()
                && ((analysis <= SPECULATIVE_SHARE * time && !self.is_quadratic)
                    || (promising(at_best) && graph.probe_cost().is_some_and(promising))));
        if !worthwhile {
            return None;
        }
        let ordered = self.order(graph, time).ok()?;
        let cost = ordered.cost;
        // With fewer factors than the shifts need, multigrid does better, if it can run.
        let all_fit = self.workload.factors as f64 * cost.bytes() + self.factor_overhead() <= self.budget;
        (self.time_with_factors(cost) <= time && (all_fit || time.is_infinite()))
            .then(|| Some((self.factors(cost, || Analysis::new(graph, &ordered), false).ok()?, cost)))?
    }

    /// The method for the user's choice. A sweep that has been factored goes on so.
    pub(super) fn method_for(
        &self,
        pencil: &Pencil<'_>,
        kind: Precond,
        kept: Option<&Kept>,
    ) -> Result<Choice> {
        let may_factor = matches!(kind, Precond::Auto | Precond::Cholesky) && !pencil.space.is_distributed();
        let Some((kept, (a, b))) =
            kept.filter(|_| may_factor).and_then(|kept| Some((kept, pencil.matrices()?)))
        else {
            return self.first_method_for(pencil, kind);
        };
        let graph = Graph::new(&a, &b, pencil.copies());
        if let Some(Ok(method)) =
            kept.analysis(&graph).map(|analysis| self.factors(analysis.cost, || analysis, false))
        {
            return Ok(self.choice(method, "its analysis is kept from an earlier solve".into(), 1.0));
        }
        let choice = self.first_method_for(pencil, kind)?;
        if let Method::Factors(factors) = &choice.method {
            kept.keep_analysis(graph, &factors.analysis);
        }
        Ok(choice)
    }

    fn first_method_for(&self, pencil: &Pencil<'_>, kind: Precond) -> Result<Choice> {
        let space = &pencil.space;
        let matrices = || {
            pencil.matrices().ok_or_else(|| {
                error!(
                    Unsupported,
                    "this preconditioner needs the entries of A and B, and one of them is matrix-free"
                )
            })
        };
        let method = match kind {
            Precond::Auto => return Ok(self.choose(pencil)),
            Precond::None => Method::Identity,
            Precond::Jacobi => {
                ensure!(
                    pencil.diagonals().is_some(),
                    Unsupported,
                    "the Jacobi preconditioner needs the diagonals of A and B, and an operator does not give its own"
                );
                Method::Jacobi(None)
            }
            Precond::Multigrid => {
                matrices()?;
                space.agree(memory::require_within(self.multigrid_bytes(), self.budget, "multigrid"))?;
                Method::Multigrid(None)
            }
            Precond::Cholesky | Precond::Ldl => {
                ensure!(
                    kind != Precond::Ldl || cfg!(feature = "ldl"),
                    Unsupported,
                    "the LDLᵀ preconditioner needs a build with the `ldl` feature"
                );
                ensure!(
                    !space.is_distributed(),
                    Unsupported,
                    "a factorization cannot be distributed over ranks: use multigrid"
                );
                // `sprs-ldl` gets the real form.
                let parts = if kind == Precond::Ldl { 1 } else { pencil.copies() };
                let graph = matrices().map(|(a, b)| Graph::new(&a, &b, parts))?;
                let ordering = self.order(&graph, f64::INFINITY)?;
                self.factors(ordering.cost, || Analysis::new(&graph, &ordering), kind == Precond::Ldl)?
            }
        };
        Ok(self.choice(method, "as asked".into(), 1.0))
    }

    /// Multigrid is expected to take `difficulty` times as long as on a plain mesh.
    fn choice(&self, method: Method, reason: String, difficulty: f64) -> Choice {
        let time = match &method {
            Method::Factors(factors) => Some(self.analysis_time() + self.time_with_factors(factors.cost())),
            Method::Multigrid(_) => Some(difficulty * self.multigrid_time()),
            Method::Identity | Method::Jacobi(_) => None,
        };
        Choice { method, reason, time }
    }

    fn multigrid_time(&self) -> f64 {
        self.coarsening_time() + self.workload.inexactness * self.workload.columns * self.column_time(None)
    }

    /// See [`Preferences::best_time`](super::Preferences::best_time). Collective.
    pub(super) fn best_time(&self, pencil: &Pencil<'_>, needs_shift: bool, rival: f64) -> f64 {
        let [handicap, rounds] = if needs_shift { NEEDS_SHIFT } else { [1.0; 2] };
        let with_factor = |cost| DEPENDABLE * rounds * (self.analysis_time() + self.time_with_factors(cost));
        let fits = !pencil.space.any(self.multigrid_bytes() > self.budget);
        let multigrid =
            pencil.space.largest([if fits { handicap * self.multigrid_time() } else { f64::INFINITY }]);
        let least = with_factor(self.smallest_factor());
        let Some((a, b)) = pencil
            .matrices()
            .filter(|_| !pencil.space.is_distributed() && least < rival && rival < multigrid)
        else {
            return multigrid;
        };
        // With hubs, the guess is always far too high.
        if a.pattern.has_hubs() {
            return multigrid;
        }
        let guess = Graph::new(&a, &b, pencil.copies()).guess_cost();
        if guess.bytes() > self.budget { multigrid } else { multigrid.min(with_factor(guess)) }
    }

    fn choose(&self, pencil: &Pencil<'_>) -> Choice {
        let Some((a, b)) = pencil.matrices() else {
            let (method, known) = if pencil.diagonals().is_some() {
                (Method::Jacobi(None), "known")
            } else {
                (Method::Identity, "not known")
            };
            return self.choice(
                method,
                format!("the problem is matrix-free, and its diagonals are {known}"),
                1.0,
            );
        };
        let multigrid_fits = !pencil.space.any(self.multigrid_bytes() > self.budget);
        let (mut reason, mut difficulty) = ("the rows are spread over ranks".to_owned(), 1.0);
        if !pencil.space.is_distributed() {
            let graph = Graph::new(&a, &b, pencil.copies());
            let guess = graph.guess_cost();
            difficulty = self.difficulty(pencil, &graph, guess);
            let allowed = if multigrid_fits {
                (difficulty * self.multigrid_time()).max(TRIVIAL_TIME)
            } else {
                f64::INFINITY
            };
            if let Some((method, cost)) = self.factors_within(&graph, guess, allowed) {
                let reason = format!(
                    "the factor is cheap: {:.1e} flops and {}",
                    cost.flops,
                    memory::describe(cost.bytes())
                );
                return self.choice(method, reason, 1.0);
            }
            let (flops, bytes) = (guess.flops, memory::describe(guess.bytes()));
            reason = format!("a factor would be slower or too large (about {flops:.0e} flops and {bytes})");
        }
        if multigrid_fits {
            return self.choice(Method::Multigrid(None), reason, difficulty);
        }
        reason += &format!(", and multigrid does not fit in {}", memory::describe(self.budget.max(0.0)));
        self.choice(Method::Jacobi(None), reason, 1.0)
    }
}

impl Preferences<'_> {
    /// The predicted time of a solve with the best built-in method. A factor is looked at only if it could
    /// decide against a `rival` time.
    pub(crate) fn best_time(
        &self,
        pencil: &Pencil<'_>,
        workload: Workload,
        needs_shift: bool,
        rival: f64,
    ) -> f64 {
        CostModel::new(pencil, self, workload).best_time(pencil, needs_shift, rival)
    }

    /// Whether the choice is ours, and multigrid is clearly quicker than a factor even by a quick guess. Collective.
    pub(crate) fn favours_multigrid(&self, pencil: &Pencil<'_>, stats: &Stats, workload: Workload) -> bool {
        let costs = CostModel::new(pencil, self, workload);
        let is_quicker = |(a, b): (Csr, Csr)| {
            let graph = Graph::new(&a, &b, pencil.copies());
            let guess = graph.guess_cost();
            let factor = costs.ordering_time(&graph) + costs.time_with_factors(guess);
            DEPENDABLE * factor
                > (costs.difficulty(pencil, &graph, guess) * costs.multigrid_time()).max(TRIVIAL_TIME)
        };
        self.kind == Precond::Auto
            && !pencil.space.is_distributed()
            && costs.multigrid_bytes() <= costs.budget
            && stats.time(Phase::Setup, || pencil.matrices().is_some_and(is_quicker))
    }

    /// Whether a hierarchy fits in memory. Collective.
    pub(crate) fn allows_multigrid(&self, pencil: &Pencil<'_>, workload: Workload) -> bool {
        let costs = CostModel::new(pencil, self, workload);
        !pencil.space.any(costs.multigrid_bytes() > costs.budget)
    }
}
