//! Matrices from compressed rows or columns, copied once.

use super::csr::Csr;
use super::matrix::{SparseMatrix, check_entries, check_shape};
use crate::Result;
use crate::buffer::zeroed;
use crate::dense::Space;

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

/// The indices of a `rows` × `cols` matrix in 32 bits. They must be below `end`.
fn narrowed<I: Copy + TryInto<usize>>(
    indices: &[I],
    rows: usize,
    cols: usize,
    end: usize,
) -> Result<Vec<u32>> {
    let (mut narrow, mut inside) = (zeroed(indices.len()), true);
    for (narrow, &index) in narrow.iter_mut().zip(indices) {
        let index = index.try_into().unwrap_or(usize::MAX);
        (*narrow, inside) = (index as u32, inside & (index < end));
    }
    ensure!(inside, Shape, "an index is negative, or outside the {rows} × {cols} matrix");
    Ok(narrow)
}

/// (line, index, value) of each entry.
fn lines<'a>(
    starts: &'a [usize],
    indices: &'a [u32],
    values: &'a [f64],
) -> impl Iterator<Item = (usize, usize, f64)> + 'a {
    let line = move |line: usize| {
        (starts[line]..starts[line + 1]).map(move |at| (line, indices[at] as usize, values[at]))
    };
    (0..starts.len() - 1).flat_map(line)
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
        let [row_space, col_space] = [rows, cols].map(Space::serial);
        check_shape(&row_space, &col_space).and(check_entries(values.len()))?;
        let narrow = narrowed(indices, rows, cols, cols)?;
        if values.iter().fold(true, |usual, value| usual & value.is_finite() & (*value != 0.0))
            && starts.windows(2).all(|span| narrow[span[0]..span[1]].is_sorted_by(|a, b| a < b))
        {
            let mut copy = zeroed(values.len());
            copy.copy_from_slice(values);
            return Ok(Self { csr: Csr::new(row_space, col_space, Vec::new(), starts, narrow, copy) });
        }
        Self::from_list([row_space, col_space], || lines(&starts, &narrow, values))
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
        let narrow = narrowed(indices, rows, cols, rows)?;
        Self::from_list([rows, cols].map(Space::serial), || {
            lines(&starts, &narrow, values).map(|(j, i, value)| (i, j, value))
        })
    }
}
