//! The model's matrices, checked.

use crate::lowrank::definite::is_negative;
use crate::operator::{Pencil, check_input};
use crate::options::Options;
use crate::{Block, Metric, Operator, Result, Step};

/// The options of a solver for a model, whose mass matrix is called E.
pub(super) fn options(a: &dyn Operator) -> Options<'_> {
    Options { mass_name: "E", ..Options::new(a) }
}

/// The pencil (−A, E) and the block Cᵀ. Collective.
pub(super) fn checked<'a>(options: &mut Options<'a>, b: &Block, c: &Block) -> Result<(Pencil<'a>, Block)> {
    let (mut pencil, settings) = (options.pencil()?, options.settings);
    ensure!(settings.step == Step::Subspace, InvalidOption, "only the subspace step solves for a model");
    ensure!(
        settings.metric != Metric::Constraint,
        InvalidOption,
        "a model has no constraint, and so no constraint metric"
    );
    pencil.stats.unused(settings.omega.is_some(), "ω", "directions are taken at ω = 0");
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
    Ok((pencil, outputs))
}
