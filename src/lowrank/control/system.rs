//! The model's matrices, checked.

use crate::lowrank::definite::is_negative;
use crate::monitor::Stats;
use crate::operator::{Operands, Pencil, check_input};
use crate::request::Options;
use crate::{Block, Metric, Operator, Request, Result, Step};

/// A model that a solver can start on.
pub(super) struct Checked<'a> {
    /// (−A, E).
    pub(super) pencil: Pencil<'a>,
    pub(super) options: Options<'a>,
    /// Cᵀ.
    pub(super) outputs: Block,
}

/// Collective.
pub(super) fn checked<'a>(
    a: &'a dyn Operator,
    b: &Block,
    c: &Block,
    request: Request<'a>,
    stats: &'a Stats,
) -> Result<Checked<'a>> {
    let mut pencil =
        Operands::new(a, request.mass).named(["A", "E"]).real_pencil(request.space.as_ref(), stats)?;
    let options = request.into_options(&pencil.space, stats)?;
    let settings = options.settings;
    ensure!(settings.step == Step::Subspace, InvalidOption, "only the subspace step solves for a model");
    ensure!(
        settings.metric != Metric::Constraint,
        InvalidOption,
        "a model has no constraint, and so no constraint metric"
    );
    stats.unused(settings.omega.is_some(), "ω", "directions are taken at ω = 0");
    let (space, n) = (&pencil.space, pencil.space.local());
    let upright = !space.is_distributed() && c.cols() != n && c.rows() == n;
    let fits = |holds: bool, name: &str, block: &Block, side: &str| {
        let (rows, cols) = (block.rows(), block.cols());
        ensure!(holds, Shape, "{name} is {rows} × {cols}, but needs {n} {side} to match A");
        Ok(())
    };
    space.agree(fits(b.rows() == n, "B", b, "rows").and(fits(
        upright || c.cols() == n,
        "C",
        c,
        "columns",
    )))?;
    let outputs = if upright { c.clone() } else { c.transpose() };
    check_input(space, b, "B")?;
    check_input(space, &outputs, "Cᵀ")?;
    for (name, block) in [("B", b), ("C", &outputs)] {
        ensure!(
            space.gram(block, block).frobenius().is_finite(),
            NotFinite,
            "the square of {name} overflows: scale it towards 1"
        );
    }
    ensure!(
        is_negative(&pencil)?,
        NotDefinite,
        "the model is not stable: A must be negative definite, and xᵀAx is not negative for every x. If this matrix is the \
         K of E x′ = −K x + B u, negate it"
    );
    pencil.negate();
    Ok(Checked { pencil, options, outputs })
}
