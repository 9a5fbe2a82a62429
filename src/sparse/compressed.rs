//! Matrices from compressed rows or columns, copied once.

use super::csr::Csr;
use super::matrix::{SparseMatrix, check_shape};
use crate::buffer::zeroed;
use crate::dense::Space;
use crate::{Result, memory};

/// An index and a value.
const ENTRY_BYTES: f64 = 12.0;

/// The offsets of a compressed matrix, checked against its other arrays.
fn offsets<P: Copy + TryInto<usize>>(
    starts: &[P],
    lines: usize,
    line: &str,
    indices: usize,
    values: usize,
) -> Result<Vec<usize>> {
    ensure!(
        starts.len().checked_sub(1) == Some(lines),
        Shape,
        "{lines} {line}s need one more offset than that, not {}",
        starts.len()
    );
    ensure!(indices == values, Shape, "there are {indices} indices, but {values} values");
    let starts: Vec<usize> = starts.iter().map(|&start| start.try_into().unwrap_or(usize::MAX)).collect();
    ensure!(
        starts[0] == 0 && starts.is_sorted() && starts[lines] == values,
        Shape,
        "the {line} offsets must rise from 0 to {values}, the number of entries"
    );
    Ok(starts)
}

/// (line, index, value) of each entry; a negative index becomes one that is out of range.
fn lines<'a, I: Copy + TryInto<usize>>(
    starts: &'a [usize],
    indices: &'a [I],
    values: &'a [f64],
) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
    starts.windows(2).enumerate().flat_map(move |(line, span)| {
        (span[0]..span[1]).map(move |at| (line, indices[at].try_into().unwrap_or(usize::MAX), values[at]))
    })
}

impl SparseMatrix {
    /// A matrix from compressed rows, counted from 0: row i has the entries from `starts[i]` up to
    /// `starts[i + 1]`. The arrays may have any integer types, and are copied once. Rows need not be
    /// sorted, and duplicates are added. A symmetric matrix needs both of its triangles.
    ///
    /// ```
    /// use riemsolve::SparseMatrix;
    ///
    /// let a = SparseMatrix::from_csr(2, 2, &[0, 2, 3], &[1, 0, 1], &[5.0, 2.0, 3.0])?;
    /// assert_eq!(a.triplets().collect::<Vec<_>>(), [(0, 0, 2.0), (0, 1, 5.0), (1, 1, 3.0)]);
    /// # Ok::<(), riemsolve::Error>(())
    /// ```
    pub fn from_csr<P, I>(
        rows: usize,
        cols: usize,
        starts: &[P],
        indices: &[I],
        values: &[f64],
    ) -> Result<Self>
    where
        P: Copy + TryInto<usize>,
        I: Copy + TryInto<usize>,
    {
        let starts = offsets(starts, rows, "row", indices.len(), values.len())?;
        let (mut starts, spaces) = (starts, (Space::serial(rows), Space::serial(cols)));
        check_shape(&spaces.0, &spaces.1)?;
        memory::require(
            ENTRY_BYTES * values.len() as f64,
            format_args!("a matrix of {} entries", values.len()),
        )?;
        let (mut narrow, mut copy, mut sound) = (zeroed(values.len()), zeroed(values.len()), true);
        for at in 0..values.len() {
            let j = indices[at].try_into().unwrap_or(usize::MAX);
            (narrow[at], copy[at]) = (j as u32, values[at]);
            sound &= (j < cols) & values[at].is_finite();
        }
        if !sound {
            // That names the entry.
            return Self::from_two_passes(rows, cols, || lines(&starts, indices, values));
        }
        tidy(&mut starts, &mut narrow, &mut copy);
        Ok(Self { csr: Csr::new(spaces.0, spaces.1, Vec::new(), starts, narrow, copy) })
    }

    /// As [`from_csr`](Self::from_csr), from compressed columns.
    pub fn from_csc<P, I>(
        rows: usize,
        cols: usize,
        starts: &[P],
        indices: &[I],
        values: &[f64],
    ) -> Result<Self>
    where
        P: Copy + TryInto<usize>,
        I: Copy + TryInto<usize>,
    {
        let starts = offsets(starts, cols, "column", indices.len(), values.len())?;
        Self::from_two_passes(rows, cols, || {
            lines(&starts, indices, values).map(|(j, i, value)| (i, j, value))
        })
    }

    /// From entries that can be listed twice: once to count them, and once to put them in place.
    pub(crate) fn from_two_passes<E: Iterator<Item = (usize, usize, f64)>>(
        rows: usize,
        cols: usize,
        entries: impl Fn() -> E,
    ) -> Result<Self> {
        let spaces = (Space::serial(rows), Space::serial(cols));
        check_shape(&spaces.0, &spaces.1)?;
        let mut ends = vec![0; rows + 1];
        entries().try_for_each(|(i, j, value)| {
            ensure!(
                i < rows && j < cols,
                Shape,
                "an index is negative, or outside the {rows} × {cols} matrix"
            );
            ensure!(value.is_finite(), NotFinite, "entry ({i}, {j}), counted from 0, is {value}");
            ends[i + 1] += 1;
            Ok(())
        })?;
        (0..rows).for_each(|i| ends[i + 1] += ends[i]);
        let stored = ends[rows];
        memory::require(ENTRY_BYTES * stored as f64, format_args!("a matrix of {stored} entries"))?;
        let (mut indices, mut values) = (vec![0; stored], vec![0.0; stored]);
        entries().for_each(|(i, j, value)| {
            (indices[ends[i]], values[ends[i]]) = (j as u32, value);
            ends[i] += 1;
        });
        ends.rotate_right(1);
        ends[0] = 0;
        tidy(&mut ends, &mut indices, &mut values);
        Ok(Self { csr: Csr::new(spaces.0, spaces.1, Vec::new(), ends, indices, values) })
    }
}

/// Sorts each row, adds its duplicates and drops its zeros, in place.
fn tidy(starts: &mut [usize], indices: &mut Vec<u32>, values: &mut Vec<f64>) {
    let (mut first, mut kept, mut row) = (0, 0, Vec::new());
    for end in &mut starts[1..] {
        let span = std::mem::replace(&mut first, *end)..*end;
        if kept == span.start
            && indices[span.clone()].is_sorted_by(|a, b| a < b)
            && !values[span.clone()].contains(&0.0)
        {
            kept = span.end;
            continue;
        }
        row.clear();
        row.extend(span.map(|at| (indices[at] as usize, values[at])));
        for (j, sum) in super::matrix::merged(&mut row) {
            (indices[kept], values[kept]) = (j, sum);
            kept += 1;
        }
        *end = kept;
    }
    indices.truncate(kept);
    values.truncate(kept);
}
