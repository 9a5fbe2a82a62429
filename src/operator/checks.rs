//! Checks of the blocks that a caller gives, or that a callback returns.

use crate::dense::Space;
use crate::{Block, Result};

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
