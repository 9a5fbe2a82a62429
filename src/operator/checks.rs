//! Checks of the blocks that a caller gives, or that a callback returns.

use super::interface::Operator;
use crate::dense::Space;
use crate::{Block, Result};

/// How far xᵀAy and yᵀAx may differ, relative to the size that such products have for random vectors. A product
/// that is summed in single precision passes.
pub(super) const PROBE_TOLERANCE: f64 = 5e-6;

/// Refuses what a callback left in `block` unless it is finite and of the shape it was given.
pub(crate) fn check_callback(space: &Space, block: &Block, cols: usize, source: &str) -> Result<()> {
    let check = || {
        ensure!(
            (block.rows(), block.cols()) == (space.local(), cols),
            Shape,
            "{source} changed the shape of its output block"
        );
        ensure!(block.is_finite(), NotFinite, "{source} returned a NaN or an infinity");
        Ok(())
    };
    space.agree(check())
}

/// Refuses a caller's block unless it is finite and has one row for each of the problem's.
pub(crate) fn check_input(space: &Space, block: &Block, name: &str) -> Result<()> {
    let check = || {
        ensure!(
            block.rows() == space.local(),
            Shape,
            "{name} has {} rows, but A has {}",
            block.rows(),
            space.local()
        );
        ensure!(block.is_finite(), NotFinite, "{name} holds a NaN or an infinity");
        Ok(())
    };
    space.agree(check())?;
    let cols = block.cols() as f64;
    ensure!(
        space.largest([cols]) == space.smallest([cols]),
        Shape,
        "the ranks disagree on the columns of {name}"
    );
    Ok(())
}

/// Refuses an operator by the `asymmetry` of a probe, whose products have a `typical` size.
pub(super) fn check_symmetry(asymmetry: f64, typical: f64, (name, complex): (&str, bool)) -> Result<()> {
    ensure!(
        asymmetry <= PROBE_TOLERANCE * typical,
        NotSymmetric,
        "the operator {name} is not {}: xᵀ{name}y and yᵀ{name}x differ by {:.1e} of their size",
        if complex { "Hermitian" } else { "symmetric" },
        asymmetry / typical
    );
    Ok(())
}

/// Checks an operator by its `image` of a random `probe`, and returns an estimate of its norm.
pub(super) fn check_probe(
    space: &Space,
    probe: &Block,
    image: &Block,
    described: (&str, bool),
) -> Result<f64> {
    let forms = space.gram(probe, image);
    let typical = space.norm(image) / (image.cols() as f64).sqrt();
    let asymmetry = forms.plus(-1.0, &forms.transpose()).frobenius();
    check_symmetry(asymmetry, typical, described)?;
    // The largest entry of the image sees a few huge rows, which a mean would hide.
    Ok(2.0 * space.largest_entry(image))
}

/// Applies one of the caller's operators, which messages call `name`. Collective.
pub(crate) fn apply_checked(
    operator: &dyn Operator,
    name: &str,
    space: &Space,
    x: &Block,
    out: &mut Block,
) -> Result<()> {
    // A closure that adds to its output works as well as one that overwrites it.
    out.set_zeros(x.rows(), x.cols());
    space.agree(operator.try_apply(x, out).map_err(|error| error.at(name)))?;
    check_callback(space, out, x.cols(), name)
}
