//! Dense arrays, which C and Fortran store by columns, with the two parts of a complex number side by side.
//!
//! A real form has those parts in neighbouring rows, so either kind is just a transposed block.

use crate::boundary::{items, size};
use riemsolve::{Block, Error, Result};
use std::ffi::c_int;

pub fn by_columns(block: &Block) -> Vec<f64> {
    let (rows, mut entries) = (block.rows(), vec![0.0; block.as_slice().len()]);
    for i in 0..rows {
        block.row(i).iter().enumerate().for_each(|(j, &entry)| entries[j * rows + i] = entry);
    }
    entries
}

pub fn fill(block: &mut Block, entries: &[f64]) {
    let rows = block.rows();
    for i in 0..rows {
        block.row_mut(i).iter_mut().enumerate().for_each(|(j, entry)| *entry = entries[j * rows + i]);
    }
}

/// A copy of the caller's array, whose numbers have so many `parts`.
pub unsafe fn block(entries: *const f64, [rows, cols]: [i64; 2], parts: usize) -> Result<Block> {
    let (rows, cols) =
        (size(rows, "the number of rows")?.saturating_mul(parts), size(cols, "the number of columns")?);
    if rows.max(cols) > u32::MAX as usize {
        return Err(crate::boundary::wrong_shape(format!(
            "an array of {} × {cols} is too large",
            rows / parts
        )));
    }
    // SAFETY: the caller's contract.
    let entries = unsafe { items(entries, rows.saturating_mul(cols), "the array") }?;
    let mut block = Block::zeros(rows, cols);
    fill(&mut block, entries);
    Ok(block)
}

/// What a callback's return value means.
pub fn called(code: c_int) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(Error::callback(format!("the callback returned {code}"))) }
}
