//! The first choice of a preconditioner, and its revision when convergence is slow.

use super::choice::Choice;
use super::cost::{CostModel, Workload};
use super::rates::factor_time;
use crate::graph::{FactorCost, Graph};
use crate::monitor::{Phase, Stats};
use crate::operator::Pencil;
use crate::precond::{Approximation, Method, Origin, Preferences, ShiftedPreconditioner};
use crate::sparse::Csr;
use crate::{Precond, Result};

/// What a solver needs to weigh a rebuild, or a change of method, against more iterations.
pub(crate) struct Fallback {
    costs: CostModel,
    /// Whether the user left the method to us, and factors are possible.
    may_factor: bool,
    /// The predicted time at which factors were last found too slow.
    refused_at: f64,
}

/// Chooses the method. It must then be built on a shift.
pub(crate) fn choose<'a>(
    pencil: &'a Pencil<'a>,
    stats: &'a Stats,
    preferences: Preferences<'a>,
    workload: Workload,
) -> Result<(ShiftedPreconditioner<'a>, Fallback)> {
    let costs = CostModel::new(pencil, &preferences, workload);
    let Preferences { kind, custom, prepared, kept, memory: _, no_fallback, hints } = preferences;
    hints.check(&pencil.space)?;
    let overruled =
        usize::from(kind != Precond::Auto) + usize::from(custom.is_some()) + usize::from(prepared.is_some())
            > 1;
    stats.unused(
        overruled,
        "a choice of preconditioner",
        "a prepared one comes first, and then the caller's own",
    );
    let inherited = kept
        .filter(|_| matches!(kind, Precond::Auto | Precond::Multigrid))
        .and_then(|kept| kept.take_hierarchy(pencil));
    let (source, reason) = match (prepared, custom, inherited) {
        (Some(prepared), ..) => {
            let (rows, n) = (prepared.starts[prepared.starts.len() - 1], pencil.space.global());
            ensure!(rows == n, Shape, "the preconditioner was prepared for {rows} rows, but A has {n}");
            ensure!(
                prepared.starts == pencil.space.starts(),
                Shape,
                "the preconditioner was prepared for other shares of the rows"
            );
            let same = prepared.is_for(pencil);
            let reason = if same { "prepared earlier" } else { "prepared earlier, for other matrices" };
            (Origin::Lent { approximation: &mut prepared.approximation, same }, reason.to_owned())
        }
        (None, Some(preconditioner), _) => {
            (Origin::Custom { preconditioner, base: 0.0 }, "as given".to_owned())
        }
        (None, None, Some(hierarchy)) => (Origin::Own(hierarchy), "kept from an earlier solve".to_owned()),
        (None, None, None) => {
            let Choice { method, reason, time } =
                stats.time(Phase::Setup, || costs.method_for(pencil, kind, kept))?;
            time.filter(|_| workload != Workload::ONE_SOLVE).into_iter().for_each(|time| stats.predict(time));
            (Origin::Own(Approximation::new(method)), reason)
        }
    };
    let hinted = hints.is_given();
    let coarsens = matches!(&source, Origin::Own(Approximation { method: Method::Multigrid(_), .. }));
    stats.unused(hinted && !coarsens, "the hint for multigrid", "no hierarchy was built");
    let may_factor = kind == Precond::Auto && !no_fallback && !pencil.space.is_distributed();
    Ok((
        ShiftedPreconditioner::new(pencil, stats, source, reason, hints),
        Fallback { costs, may_factor, refused_at: 0.0 },
    ))
}

impl Fallback {
    /// The memory that the `preconditioner` holds while it is applied.
    pub(crate) fn bytes_of(&self, preconditioner: &ShiftedPreconditioner<'_>) -> f64 {
        match preconditioner.factor_cost() {
            Some(cost) => self.costs.factor_overhead() + cost.bytes() * preconditioner.factors_held() as f64,
            None if preconditioner.is_multigrid() => self.costs.cycle_bytes,
            None => 0.0,
        }
    }

    /// How many columns can be solved in the time of a factorization.
    pub(crate) fn solves_for_factor(&self, cost: FactorCost) -> f64 {
        factor_time(cost) / self.costs.column_time(Some(cost))
    }

    /// How many outer iterations on `width` columns a rebuild costs.
    pub(crate) fn rebuild_cost(&self, preconditioner: &ShiftedPreconditioner<'_>, width: usize) -> f64 {
        let costs = &self.costs;
        let columns = match preconditioner.factor_cost() {
            Some(cost) => self.solves_for_factor(cost),
            None if preconditioner.is_multigrid() => {
                costs.coarsening_time() / costs.column_time(None).max(1.0)
            }
            None => 0.0,
        };
        preconditioner.pencil.space.largest([columns / width as f64])
    }

    /// Under `auto`, changes from multigrid to factors if those would finish sooner than the
    /// `columns` that multigrid is expected to need yet. The caller must then build them.
    pub(crate) fn switch_to_factors(
        &mut self,
        preconditioner: &mut ShiftedPreconditioner<'_>,
        columns: f64,
    ) -> bool {
        let (pencil, time) = (preconditioner.pencil, columns * self.costs.column_time(None));
        // An analysis is costly, so a refusal stands until twice as much is at stake.
        if !self.may_factor || !preconditioner.is_multigrid() || time < 2.0 * self.refused_at {
            return false;
        }
        let search = |(a, b): (Csr, Csr)| {
            let graph = Graph::new(&a, &b, pencil.copies());
            self.costs.factors_within(&graph, graph.guess_cost(), time)
        };
        let found = preconditioner.stats.time(Phase::Setup, || pencil.matrices().and_then(search));
        self.refused_at = time;
        let Some((method, cost)) = found else { return false };
        preconditioner.source = Origin::Own(Approximation::new(method));
        preconditioner.reason =
            format!("multigrid converged slowly, and the factor takes {:.1e} flops", cost.flops);
        true
    }
}
