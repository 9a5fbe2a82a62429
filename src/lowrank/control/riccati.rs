//! The public Riccati solver.

use super::system::{Checked, checked};
use crate::lowrank::adaptive::{Adaptive, METHOD};
use crate::lowrank::equation::Equation;
use crate::lowrank::setup::{ProblemSize, Setup};
use crate::monitor::Stats;
use crate::{Block, Operator, Prepared, Report, Request, Result, Status};

/// A factor Z with X ≈ Z Zᵀ, and the feedback that it gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RiccatiFactor {
    /// Z, strongest column first. Its number of columns is the rank.
    pub factor: Block,
    /// K = Bᵀ X E, with a row for each input: u = −K x is optimal. Over MPI, this rank's columns.
    pub feedback: Block,
    /// ‖AXE + EXA − EXBBᵀXE + CᵀC‖_F / ‖CᵀC‖_F of this factor, from fresh products.
    pub residual: f64,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times. The cost is −½ tr(C X Cᵀ).
    pub report: Report,
}

/// The solver for A X E + E X A − E X B Bᵀ X E + CᵀC = 0, with A symmetric negative definite and E symmetric
/// positive definite.
///
/// Its solution gives the feedback that minimizes ∫ ‖y‖² + ‖u‖² dt for E x′ = A x + B u, y = C x.
///
/// ```
/// use riemsolve::{Riccati, gallery};
///
/// let (plate, b) = gallery::heat(2, 30)?;
/// let (a, c) = (plate.a.scaled(-1.0), b.transpose());
/// let regulator = Riccati::new(&a, &b, &c).mass(plate.b.as_ref().unwrap()).solve()?;
///
/// assert!(regulator.residual <= 1e-8 && regulator.feedback.cols() == 900);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Riccati<'a> {
    a: &'a dyn Operator,
    b: &'a Block,
    c: &'a Block,
    pub(crate) request: Request<'a>,
}

impl<'a> Riccati<'a> {
    /// The equation with the n × m block `b` and the p × n block `c`, which may also be given as n × p. Over MPI, `c` has
    /// this rank's columns.
    pub fn new(a: &'a dyn Operator, b: &'a Block, c: &'a Block) -> Self {
        Self { a, b, c, request: Request::default() }
    }

    pencil_options!();

    /// Caps the rank. If the tolerance needs more, the status is `RankLimit`.
    pub fn max_rank(mut self, rank: usize) -> Self {
        self.request.max_rank = Some(rank);
        self
    }

    /// Builds the preconditioner that [`solve`](Self::solve) would start with, for later solves to
    /// [`reuse`](Self::reuse).
    pub fn prepare(self) -> Result<Prepared> {
        let (stats, cap) = (&Stats::new(), self.request.max_rank);
        let Checked { pencil, options, outputs } = checked(self.a, self.b, self.c, self.request, stats)?;
        Setup::prepare(options, &pencil, stats, ProblemSize { sources: outputs.cols(), cap, fixed: false })
    }

    /// Solves. Bad input is an error; running out of iterations or of rank is a [`Status`].
    pub fn solve(self) -> Result<RiccatiFactor> {
        ensure!(self.request.max_rank != Some(0), InvalidOption, "the rank cap must be at least 1");
        let (stats, cap) = (&Stats::new(), self.request.max_rank);
        let Checked { pencil, options, outputs } = checked(self.a, self.b, self.c, self.request, stats)?;
        let size = ProblemSize { sources: outputs.cols(), cap, fixed: false };
        Setup::run(options, pencil, stats, size, |mut setup| {
            let (pencil, sources, controls) =
                (setup.pencil, setup.numbering.inward(&outputs), setup.numbering.inward(self.b));
            let equation = Equation::new(pencil, &sources, Some(&controls))?;
            let (measured, status) =
                Adaptive::new(&mut setup, equation, size.cap.unwrap_or(usize::MAX)).run()?;
            let gain = pencil.times_b(&measured.factor.times(&equation.steering(&measured.factor)))?;
            let (residual, mut factor) = (measured.residual(), setup.numbering.outward(measured.factor));
            pencil.space.fix_signs(&mut factor);
            let feedback = setup.numbering.outward(gain).transpose();
            Ok(RiccatiFactor { factor, feedback, residual, status, report: setup.report(METHOD) })
        })
    }
}
