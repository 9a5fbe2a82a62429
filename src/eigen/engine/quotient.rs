//! Block Lanczos on B⁻¹A as the caller applies it, or on a closure A where B = I.
//! It takes the fewest products, which suits costly closures.

use super::context::Context;
use crate::dense::negatives;
use crate::direct::MassRank;
use crate::eigen::convergence::{Answer, BLUR, LooseBounds, MethodUsed, conclude};
use crate::eigen::driver::{Outcome, Turn};
use crate::eigen::lanczos::{FINEST_ERROR, Lanczos, ROUGHEST_ERROR, Transform};
use crate::eigen::problem::Problem;
use crate::eigen::task::apply_quotient;
use crate::eigen::transformation::Question;
use crate::request::{DEFAULT_ITERATIONS, Settings};
use crate::{Block, Operator, Result, Status};

/// Restarts cost products, so a basis is sized for so many more pairs.
const SPARE_PAIRS: usize = 8;
/// Estimates aim at this share of the tolerance.
const MARGIN: f64 = 0.5;
/// The same for a zero, against the typical value. The small eigenproblem cannot resolve the rounding of one product.
const ZERO_MARGIN: f64 = 1e-4;

struct Quotient<'s> {
    problem: &'s Problem<'s>,
    question: Question<'s>,
    /// `None` stands for A, where B = I.
    operator: Option<&'s dyn Operator>,
    takes_image: bool,
    powered: Option<Block>,
    width: usize,
    tolerance: f64,
}

impl Quotient<'_> {
    fn times(&self, x: &Block, out: &mut Block) -> Result<()> {
        let Problem { pencil, stats, deflation, .. } = self.problem;
        match self.operator {
            None => pencil.apply_a(x, out)?,
            Some(operator) => {
                apply_quotient(operator, (&pencil.space, stats), x, out)?;
                if pencil.negated {
                    out.scale(-1.0);
                }
            }
        }
        deflation.project(&pencil.space, out);
        Ok(())
    }

    /// Each residual in the norm of B⁻¹, which is B⁻¹r in that of B.
    fn bounds(
        &self,
        LooseBounds { vectors, values, mut residuals, .. }: LooseBounds<'_>,
    ) -> Result<Vec<f64>> {
        let pencil = self.problem.pencil;
        let image = self.takes_image.then(|| pencil.times_b(vectors)).transpose()?;
        self.times(image.as_ref().unwrap_or(vectors), &mut residuals)?;
        residuals.add_columns(&negatives(values), vectors);
        let squares = pencil.space.column_dots(&residuals, &pencil.times_b(&residuals)?);
        Ok(squares.iter().map(|square| square.abs().sqrt()).collect())
    }
}

impl Transform for Quotient<'_> {
    fn apply(&mut self, x: &Block, mass_image: &Block, out: &mut Block) -> Result<()> {
        self.times(if self.takes_image { mass_image } else { x }, out)
    }

    fn value(&self, image: f64) -> f64 {
        image
    }

    fn target(&self, image: f64) -> f64 {
        // Next to zero, the rounding of a product is all that is left. A zero itself is judged against the other values.
        let typical = self.problem.pencil.scales.typical;
        let share = if image.abs() <= BLUR * typical { ZERO_MARGIN * self.tolerance } else { 0.0 };
        let least = share.max(f64::EPSILON) * typical / image.abs().max(f64::MIN_POSITIVE);
        (MARGIN * self.tolerance).clamp(MARGIN * FINEST_ERROR, ROUGHEST_ERROR).max(least)
    }

    fn distance(&self, value: f64) -> f64 {
        self.question.distance(value)
    }

    fn block_width(&self, _: usize) -> usize {
        self.width
    }

    fn take_powered_noise(&mut self) -> Option<Block> {
        self.powered.take()
    }

    fn has_null_space(&self) -> bool {
        self.problem.mass.rank != MassRank::Full
    }

    fn always_improves(&self) -> bool {
        // Only Op keeps a vector out of the null space of B.
        self.has_null_space()
    }

    fn checks_by_sum(&self) -> bool {
        self.width == 1 && self.operator.is_some()
    }

    fn weight(&self, image: f64) -> f64 {
        -self.distance(image)
    }

    fn spare_pairs(&self) -> usize {
        SPARE_PAIRS
    }
}

pub(crate) fn by_quotient(context: &mut Context<'_>, mut turn: Turn) -> Result<Outcome<Answer>> {
    context.require_search()?;
    let Context { problem, question, given, settings, preferences, monitor, random, .. } = context;
    problem.stats.unused(preferences.is_chosen(), "the preconditioner", "B⁻¹A is given");
    let width = given.quotient_width.clamp(1, 32);
    let (operator, patience) =
        (given.quotient, turn.patience(DEFAULT_ITERATIONS / 2, settings, problem.stats));
    let settings = Settings { max_iterations: patience.or(settings.max_iterations), ..*settings };
    let transform = &mut Quotient {
        problem,
        question: *question,
        operator,
        takes_image: given.takes_image,
        powered: given.powered.take().filter(|_| turn.start.cols() == 0).cloned(),
        width,
        tolerance: settings.tolerance,
    };
    let found = Lanczos { problem, transform, random, settings, radius: None }
        .solve(std::mem::take(&mut turn.start), monitor)?;
    if patience.is_some() && found.verdict.status == Status::IterationLimit {
        return Ok(Outcome::HandOn(found.pairs.vectors));
    }
    // Fresh products may disagree with the estimates, and there is no solve to refine with.
    if found.verdict.status == Status::Stalled
        && turn.tightenings == 0
        && MARGIN * turn.tolerance > FINEST_ERROR
    {
        return Ok(Outcome::Tighten(found.pairs.vectors));
    }
    let method = MethodUsed {
        name: "block Lanczos",
        preconditioner: "none",
        reason: if operator.is_some() {
            "B⁻¹A is given"
        } else {
            "it takes the fewest products of a closure"
        }
        .into(),
        factored: false,
        counted: false,
    };
    conclude(problem, &mut |loose| transform.bounds(loose), found, method, &turn)
}
