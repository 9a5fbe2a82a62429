//! The public model reduction.
//!
//! One basis holds both Gramians. The model within it is symmetric and stable, its error is the product of the two
//! Gramians' errors, and it can be balanced exactly.

use super::accuracy::{Aim, Estimate, resolve};
use super::balance::{Modal, Truncated};
use super::resolution;
use super::system::{Checked, checked};
use crate::dense::{Small, Space};
use crate::lowrank::adaptive::Adaptive;
use crate::lowrank::equation::Equation;
use crate::lowrank::setup::{ProblemSize, Setup};
use crate::monitor::Stats;
use crate::{Block, Operator, Prepared, Report, Request, Result, Status};

const METHOD: &str = "balanced truncation";
const DEFAULT_ERROR: f64 = 1e-4;
/// The Gramians' residual at which their accuracy is first measured.
const FIRST_TOLERANCE: f64 = 1e-3;
/// Frequencies of the response, about.
const SAMPLES: f64 = 80.0;

/// The spectral norms of the transfer function G(iω) = C (iωE − A)⁻¹ B and of the reduced model's error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// ω, in radians per unit of time.
    pub frequency: f64,
    /// ‖G(iω)‖.
    pub gain: f64,
    /// ‖G(iω) − Gᵣ(iω)‖.
    pub error: f64,
}

/// The stable model z′ = a z + b u, y = c z.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReducedModel {
    /// Its state matrix. The number of rows is the order.
    pub a: Block,
    /// Its input matrix.
    pub b: Block,
    /// Its output matrix.
    pub c: Block,
    /// x ≈ `right` z gives the whole model's state.
    pub right: Block,
    /// z = `left`ᵀ E x gives the reduced model's state.
    pub left: Block,
    /// The whole model's Hankel singular values, largest first, as far as they are known to a hundredth or better.
    pub hankel_values: Vec<f64>,
    /// The absolute bound on the H∞ error: twice the sum of the values left out, plus the measured error of the Gramians.
    pub error_bound: f64,
    /// The whole model's H2 norm.
    pub h2_norm: f64,
    /// Samples from zero to beyond the fastest pole, with the model in the Gramians' basis standing for the whole one.
    pub response: Vec<Response>,
    /// Why the solver stopped.
    pub status: Status,
    /// History, counts and times. The residual is that of the sum of the Gramians, for B and C of unit norm.
    pub report: Report,
}

impl ReducedModel {
    /// The number of states.
    pub fn order(&self) -> usize {
        self.a.rows()
    }
}

/// Balanced truncation of E x′ = A x + B u, y = C x, with A symmetric negative definite and E symmetric positive
/// definite.
///
/// The Gramians are made as accurate as the [`order`](Self::order) or [`error`](Self::error) needs. A
/// [`tolerance`](Self::tolerance) can only ask for more.
///
/// ```
/// use riemsolve::{Reduce, gallery};
///
/// let (plate, b) = gallery::heat(2, 30)?;
/// let (a, c) = (plate.a.scaled(-1.0), b.transpose());
/// let small = Reduce::new(&a, &b, &c).mass(plate.b.as_ref().unwrap()).error(1e-3).solve()?;
///
/// assert!(small.order() < 10 && small.error_bound <= 1e-3 * small.hankel_values[0]);
/// # Ok::<(), riemsolve::Error>(())
/// ```
#[must_use]
pub struct Reduce<'a> {
    a: &'a dyn Operator,
    b: &'a Block,
    c: &'a Block,
    pub(crate) request: Request<'a>,
}

/// One block that spans B and Cᵀ with equal weight, and the columns of each in terms of it. It is empty if either is zero.
fn joint_sources(space: &Space, b: &Block, outputs: &Block) -> (Block, [Small; 2]) {
    let ([m, p], [of_b, of_c]) = ([b, outputs].map(Block::cols), [b, outputs].map(|block| space.norm(block)));
    if of_b == 0.0 || of_c == 0.0 {
        return (Block::zeros(b.rows(), 0), [m, p].map(|cols| Small::zeros(0, cols)));
    }
    if !space.any(b != outputs) {
        return (b.clone().scaled(of_b.recip()), [(); 2].map(|()| Small::identity(m).scaled(of_b)));
    }
    let (mut sources, all) = (Block::beside(b.rows(), &[b.view(), outputs.view()]), Small::identity(m + p));
    sources.scale_columns(&[vec![of_b.recip(); m], vec![of_c.recip(); p]].concat());
    (sources, [all.select(0..m).scaled(of_b), all.select(m..m + p).scaled(of_c)])
}

fn checked_aim(order: Option<usize>, error: Option<f64>, n: usize) -> Result<Aim> {
    ensure!(order.is_none() || error.is_none(), InvalidOption, "give an order or an error, not both");
    if let Some(order) = order {
        ensure!((1..=n).contains(&order), InvalidOption, "the order must be between 1 and {n}, not {order}");
        return Ok(Aim::Order(order));
    }
    let error = error.unwrap_or(DEFAULT_ERROR);
    ensure!(
        error > 0.0 && error.is_finite(),
        InvalidOption,
        "the error must be above 0 and finite, not {error}"
    );
    Ok(Aim::Error(error))
}

impl<'a> Reduce<'a> {
    /// The model with the n × m block `b` and the p × n block `c`, which may also be given as n × p. Over MPI, `c` has this
    /// rank's columns.
    pub fn new(a: &'a dyn Operator, b: &'a Block, c: &'a Block) -> Self {
        Self { a, b, c, request: Request::default() }
    }

    pencil_options!();

    /// Asks for this many states. Fewer come back if rounding hides the Hankel values of the rest.
    pub fn order(mut self, order: usize) -> Self {
        self.request.order = Some(order);
        self
    }

    /// Asks for the fewest states whose H∞ bound is at most this share of the first Hankel value; 1e-4 by default.
    pub fn error(mut self, error: f64) -> Self {
        self.request.error = Some(error);
        self
    }

    /// Builds the preconditioner that [`solve`](Self::solve) would start with, for later solves to
    /// [`reuse`](Self::reuse).
    pub fn prepare(self) -> Result<Prepared> {
        let stats = &Stats::new();
        let Checked { pencil, options, outputs } = checked(self.a, self.b, self.c, self.request, stats)?;
        Setup::prepare(
            options,
            &pencil,
            stats,
            ProblemSize { sources: self.b.cols() + outputs.cols(), ..ProblemSize::default() },
        )
    }

    /// Reduces. Bad input is an error; running out of iterations or of memory is a [`Status`].
    pub fn solve(mut self) -> Result<ReducedModel> {
        let (stats, order, error) = (&Stats::new(), self.request.order, self.request.error);
        self.request.tolerance.get_or_insert(FIRST_TOLERANCE);
        let Checked { pencil, options, outputs } = checked(self.a, self.b, self.c, self.request, stats)?;
        let (aim, settings) = (checked_aim(order, error, pencil.space.global())?, options.settings);
        let (sources, ports) = joint_sources(&pencil.space, self.b, &outputs);
        drop(outputs);
        Setup::run(
            options,
            pencil,
            stats,
            ProblemSize { sources: sources.cols(), ..ProblemSize::default() },
            |mut setup| {
                let (pencil, sources) = (setup.pencil, setup.numbering.inward(&sources));
                let mut adaptive =
                    Adaptive::new(&mut setup, Equation::new(pencil, &sources, None)?, usize::MAX);
                let (estimate, ritz, status) = if sources.cols() == 0 {
                    (Estimate::zero(ports)?, Small::default(), None)
                } else {
                    let (estimate, ritz, status) =
                        resolve(&mut adaptive, &ports, aim, (settings.tolerance, settings.seed))?;
                    (estimate, ritz, Some(status))
                };
                let small = estimate.stable(estimate.order(aim));
                let status = match status {
                    Some(Status::Converged) => estimate.verdict(aim, small.a.rows(), stats),
                    status => status.unwrap_or(Status::Converged),
                };
                adaptive.release();
                let [right, left] = [&small.right, &small.left].map(|states| {
                    let mut tall = Block::default();
                    adaptive.basis.combine(&ritz.mul(states), &mut tall);
                    tall
                });
                drop(adaptive);

                Ok(ReducedModel {
                    a: Block::clone(&small.a),
                    b: Block::clone(&small.b),
                    c: Block::clone(&small.c),
                    right: setup.numbering.outward(right),
                    left: setup.numbering.outward(left),
                    hankel_values: estimate.known(),
                    error_bound: estimate.bound(small.a.rows()),
                    h2_norm: estimate.balanced.h2_norm,
                    response: response(&estimate.modal, &small)?,
                    status,
                    report: setup.report(METHOD),
                })
            },
        )
    }
}

fn response(modal: &Modal, small: &Truncated) -> Result<Vec<Response>> {
    let span = modal.theta.last().map_or(1.0, |highest| highest / modal.theta[0]);
    let frequencies = resolution::frequencies(&modal.theta, (16.0 * span).powf(SAMPLES.recip()));
    let sample =
        |frequency| modal.response(small, frequency).map(|[gain, error]| Response { frequency, gain, error });
    crate::parallel::in_parallel(frequencies, sample).into_iter().collect()
}
