//! The preconditioner of a running solve: built on a base shift, rebuilt when that moves, and
//! replaced when it proves a bad choice.

use super::auto::{Plan, Planner};
use super::cholesky::{Factors, guess_cost};
use super::jacobi::Jacobi;
use super::multigrid::Multigrid;
use super::{Demand, Hints, Precond, Preconditioner, Preferences};
use crate::operator::{Csr, Pencil, check_callback};
use crate::{Block, Result};

/// The share by which a diagonal is raised, so that rounding cannot make a semidefinite matrix
/// fail to factor.
const BUMP: f64 = 1e-13;
/// Low modes that multigrid learns for a problem with several unknowns per node: a solid has
/// three rotations.
const LEARNED_MODES: usize = 3;

/// What a shifted matrix is believed to be.
#[derive(Clone, Copy)]
pub(crate) enum Expect {
    Definite,
    Semidefinite,
    /// It has at most so many negative eigenvalues, whose vectors the solver has already found.
    Negative(usize),
}

enum Method<'a> {
    None,
    Custom(&'a dyn Preconditioner),
    /// These two are `None` until they are built on a base shift.
    Jacobi(Option<Jacobi>),
    Multigrid(Option<Box<Multigrid>>),
    Factors(Box<Factors>),
}

impl From<Plan> for Method<'_> {
    fn from(plan: Plan) -> Self {
        match plan {
            Plan::Factors(factors) => Self::Factors(factors),
            Plan::Multigrid => Self::Multigrid(None),
            Plan::Jacobi => Self::Jacobi(None),
            Plan::None => Self::None,
        }
    }
}

pub(crate) struct Inverse<'a> {
    pencil: &'a Pencil<'a>,
    preferences: Preferences<'a>,
    planner: Planner,
    method: Method<'a>,
    reason: String,
    base: f64,
    expected: Expect,
    /// The lowest rung, if factors are kept for a ladder of shifts and not for the base alone.
    ladder: Option<f64>,
    learned: Option<Block>,
    /// The predicted time at which factors were last found too slow.
    refused_at: f64,
}

impl<'a> Inverse<'a> {
    /// Chooses the method. [`rebase`](Self::rebase) or [`for_all_shifts`](Self::for_all_shifts)
    /// must follow.
    pub(crate) fn choose(
        pencil: &'a Pencil<'a>,
        preferences: Preferences<'a>,
        demand: Demand,
    ) -> Result<Self> {
        pencil.ledger.time(
            |t| &mut t.setup,
            || {
                preferences.hints.check(&pencil.space)?;
                let planner = Planner::new(pencil, &preferences, demand);
                let (method, reason) = match preferences.custom {
                    Some(custom) => (Method::Custom(custom), "as given".to_owned()),
                    None => {
                        planner.plan(pencil, preferences.kind).map(|(plan, reason)| (plan.into(), reason))?
                    }
                };
                Ok(Self {
                    pencil,
                    preferences,
                    planner,
                    method,
                    reason,
                    base: 0.0,
                    expected: Expect::Definite,
                    ladder: None,
                    learned: None,
                    refused_at: 0.0,
                })
            },
        )
    }

    pub(crate) fn name(&self) -> &'static str {
        match &self.method {
            Method::None => "none",
            Method::Custom(_) => "custom",
            Method::Jacobi(_) => "jacobi",
            Method::Multigrid(_) => "multigrid",
            Method::Factors(factors) if factors.is_simplicial() => "ldl",
            Method::Factors(_) => "cholesky",
        }
    }

    pub(crate) fn report(&self, history: Vec<crate::Progress>) -> crate::Report {
        let ledger = &self.pencil.ledger;
        crate::Report {
            history,
            counts: ledger.counts(),
            seconds: ledger.timings(),
            preconditioner: self.name(),
            reason: self.reason.clone(),
        }
    }

    pub(crate) fn base(&self) -> f64 {
        self.base
    }

    /// Whether it can be built on a shift inside the spectrum.
    pub(crate) fn allows_negative(&self) -> bool {
        matches!(&self.method, Method::Factors(factors) if !factors.is_simplicial())
    }

    /// Whether it solves exactly at its base shift.
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.method, Method::Factors(_))
    }

    /// Whether it costs far less than an outer iteration, so that inner solves should carry the work.
    pub(crate) fn is_weak(&self) -> bool {
        matches!(self.method, Method::None | Method::Jacobi(_))
    }

    pub(crate) fn is_multigrid(&self) -> bool {
        matches!(self.method, Method::Multigrid(_))
    }

    /// How many outer iterations on `width` columns a rebuild costs.
    pub(crate) fn rebuild_cost(&self, width: usize) -> f64 {
        let planner = &self.planner;
        let columns = match &self.method {
            Method::Factors(factors) => {
                planner.factor_time(factors.cost()) / planner.column_time(Some(factors.cost()))
            }
            Method::Multigrid(_) => planner.coarsening_time() / planner.column_time(None).max(1.0),
            _ => 0.0,
        };
        self.pencil.space.largest([columns / width as f64])
    }

    /// Factors A + shift·B if it is as `expected`. Otherwise the last factor stays, or is computed
    /// again if memory could not hold both.
    fn factor(&mut self, shift: f64, expected: Expect) -> bool {
        let Method::Factors(factors) = &mut self.method else { return true };
        let attempt = |factors: &mut Factors, shift, expected| {
            self.pencil.ledger.count(|counts| counts.factorizations += 1);
            match expected {
                Expect::Definite => factors.refactor(shift, 0.0),
                Expect::Semidefinite => factors.refactor(shift, BUMP),
                Expect::Negative(at_most) => factors.refactor_signed(shift, at_most).is_some(),
            }
        };
        let had_one = !factors.is_empty();
        let done = attempt(factors, shift, expected);
        if had_one && factors.is_empty() {
            attempt(factors, self.base, self.expected);
        }
        done
    }

    /// Builds on A + shift·B. Returns false, and stays as it was, if a factorization shows that
    /// matrix to be other than `expected`.
    pub(crate) fn rebase(&mut self, shift: f64, expected: Expect) -> Result<bool> {
        let pencil = self.pencil;
        pencil.ledger.time(
            |t| &mut t.setup,
            || {
                match &mut self.method {
                    Method::None | Method::Custom(_) => {}
                    Method::Jacobi(jacobi) => {
                        *jacobi =
                            pencil.diagonals().map(|diagonals| Jacobi::new(diagonals, shift, pencil.unit))
                    }
                    Method::Multigrid(multigrid) => {
                        *multigrid = None;
                        let hints = Hints { learned: self.learned.as_ref(), ..self.preferences.hints };
                        let built = pencil
                            .matrices()
                            .map(|matrices| Multigrid::new(&matrices, shift, pencil.unit, &hints));
                        *multigrid = built.transpose()?.map(Box::new);
                    }
                    Method::Factors(_) => {
                        if !self.factor(shift, expected) {
                            return Ok(false);
                        }
                    }
                }
                (self.base, self.expected) = (shift, expected);
                Ok(true)
            },
        )
    }

    /// Builds for a definite A and positive shifts of any size. Returns false if that shows A
    /// singular or indefinite.
    pub(crate) fn for_all_shifts(&mut self) -> Result<bool> {
        let definite = self.rebase(0.0, Expect::Definite)?;
        Ok(definite
            && !matches!(&self.method, Method::Multigrid(Some(multigrid)) if multigrid.is_degenerate()))
    }

    /// Says where the shifts begin: below `lowest`, the unshifted factor serves.
    pub(crate) fn anchor_ladder(&mut self, lowest: f64) {
        self.ladder = self.ladder.or(Some(lowest));
    }

    /// Applies it in place, with `shifts[j]` in column j.
    pub(crate) fn apply(&mut self, shifts: &[f64], block: &mut Block) -> Result<()> {
        let (ledger, space) = (&self.pencil.ledger, &self.pencil.space);
        if let (Method::Factors(factors), Some(anchor)) = (&mut self.method, self.ladder) {
            let (tried, definite) = ledger.time(|t| &mut t.setup, || factors.extend_ladder(anchor, shifts));
            ledger.count(|counts| counts.factorizations += tried);
            ensure!(
                definite,
                NotDefinite,
                "A + sB is not positive definite for a positive s, so B is indefinite"
            );
        }
        ledger.count(|counts| counts.preconditioner_columns += block.cols());
        let relative: Vec<f64> = shifts.iter().map(|shift| shift - self.base).collect();
        ledger.time(
            |t| &mut t.preconditioner,
            || {
                match &mut self.method {
                    Method::Custom(custom) => {
                        // A negative shift could make the caller's approximation indefinite.
                        custom.apply(
                            &shifts.iter().map(|shift| shift.max(self.base)).collect::<Vec<_>>(),
                            block,
                        );
                        check_callback(space, block, shifts.len(), "the preconditioner")?;
                    }
                    Method::Jacobi(Some(jacobi)) => jacobi.apply(&relative, block),
                    Method::Multigrid(Some(multigrid)) => multigrid.apply(&relative, block),
                    Method::Factors(factors) => factors.solve(shifts, block),
                    _ => {}
                }
                Ok(())
            },
        )
    }

    /// Approximations of up to `count` lowest modes, if the method has any for free.
    pub(crate) fn lowest_modes(&mut self, count: usize) -> Option<Block> {
        let Method::Multigrid(Some(multigrid)) = &mut self.method else { return None };
        Some(self.pencil.ledger.time(|t| &mut t.preconditioner, || multigrid.lowest_modes(count)))
    }

    pub(crate) fn can_learn(&self) -> bool {
        let hints = &self.preferences.hints;
        self.is_multigrid()
            && self.learned.is_none()
            && hints.near_null.is_none()
            && hints.coordinates.is_none()
    }

    /// Lets multigrid learn from approximate low `modes` what its coarse levels lack, once.
    /// Returns whether it did.
    pub(crate) fn learn(&mut self, modes: &Block) -> Result<bool> {
        let (Method::Multigrid(Some(multigrid)), true) = (&self.method, self.can_learn()) else {
            return Ok(false);
        };
        let count = if multigrid.node_size() == 1 { 1 } else { LEARNED_MODES };
        self.learned = Some(modes.select(0..count.min(modes.cols())));
        self.rebase(self.base, self.expected)
    }

    /// Under `auto`, changes from multigrid to factors if those would finish sooner than the
    /// `columns` that multigrid is expected to need yet. The caller must then build them.
    pub(crate) fn switch_to_factors(&mut self, columns: f64) -> bool {
        let time = columns * self.planner.column_time(None);
        let open = self.preferences.kind == Precond::Auto
            && self.is_multigrid()
            && !self.pencil.space.is_distributed();
        if !open || time < 2.0 * self.refused_at {
            return false;
        }
        let search =
            |matrices: (Csr, Csr)| self.planner.factors_within(&matrices, guess_cost(&matrices.0), time);
        let found = self.pencil.ledger.time(|t| &mut t.setup, || self.pencil.matrices().and_then(search));
        self.refused_at = time;
        let Some((plan, cost)) = found else { return false };
        self.method = plan.into();
        self.reason = format!("multigrid converged slowly, and the factor takes {:.1e} flops", cost.flops);
        true
    }
}
