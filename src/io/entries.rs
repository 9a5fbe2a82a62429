//! A file's entries as it lists them, checked one by one. Threads fill batches side by side.

use crate::sparse::Scattered;
use crate::{Error, Result};
use num_complex::Complex64;
use std::ops::Range;

/// An index is kept in four bytes, and in one more where it needs that.
pub(super) const INDEX_BITS: u32 = 40;
pub(super) const ENTRY_BYTES: f64 = 16.0;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Symmetry {
    #[default]
    General,
    Symmetric,
    Hermitian,
    Skew,
}

impl Symmetry {
    #[inline]
    pub(super) fn mirror(self, value: Complex64) -> Complex64 {
        match self {
            Self::Skew => -value,
            Self::Hermitian => value.conj(),
            Self::General | Self::Symmetric => value,
        }
    }
}

/// What a file says of itself.
#[derive(Clone, Default)]
pub(super) struct Header {
    pub(super) shape: [usize; 2],
    pub(super) symmetry: Symmetry,
    pub(super) complex: bool,
    /// Whether rows and columns may turn out to count from 0.
    pub(super) may_count_from_zero: [bool; 2],
    /// This rank's rows, whichever way they count.
    pub(super) kept: Range<usize>,
}

struct Jump {
    entry: usize,
    line: usize,
}

pub(super) struct Batch {
    entries: Vec<(u32, u32, f64)>,
    /// Empty unless the file is complex, or has over 2³² rows or columns.
    imaginary: Vec<f64>,
    high_bytes: Vec<(u8, u8)>,
    /// In a symmetric file, the entries that are not on the line after the last.
    jumps: Vec<Jump>,
    next_line: usize,
    /// The least and the greatest row, and the same of the columns.
    spans: [[usize; 2]; 2],
    /// The complaint about the first index of 0, and the first line with an index that needs counting from 1.
    pub(super) zero: Option<Error>,
    pub(super) last: Option<usize>,
    /// Whether it has entries above the diagonal, and below it.
    pub(super) sides: [bool; 2],
}

impl Batch {
    pub(super) fn with_capacity(entries: usize) -> Self {
        let (entries, spans) = (Vec::with_capacity(entries), [[usize::MAX, 0]; 2]);
        Self {
            entries,
            imaginary: Vec::new(),
            high_bytes: Vec::new(),
            jumps: Vec::new(),
            next_line: usize::MAX,
            spans,
            zero: None,
            last: None,
            sides: [false; 2],
        }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Gives back the room of lines that held nothing to keep.
    pub(super) fn trim(&mut self) {
        self.entries.shrink_to_fit();
    }

    #[inline]
    pub(super) fn position(&self, at: usize) -> [usize; 2] {
        let ((row, col, _), high) = (self.entries[at], self.high_bytes.get(at).copied().unwrap_or_default());
        let index = |low: u32, high: u8| (u64::from(high) << u32::BITS | u64::from(low)) as usize;
        [index(row, high.0), index(col, high.1)]
    }

    pub(super) fn line(&self, at: usize) -> usize {
        let earlier = &self.jumps[..self.jumps.partition_point(|jump| jump.entry <= at)];
        earlier.last().map_or(0, |jump| jump.line + (at - jump.entry))
    }

    #[inline]
    pub(super) fn value(&self, at: usize) -> Complex64 {
        Complex64::new(self.entries[at].2, self.imaginary.get(at).copied().unwrap_or(0.0))
    }

    /// Zeroes the entries above the diagonal.
    pub(super) fn clear_upper(&mut self) {
        for at in 0..self.len() {
            if self.position(at).is_sorted_by(|row, col| row < col) {
                self.entries[at].2 = 0.0;
                self.imaginary.get_mut(at).into_iter().for_each(|part| *part = 0.0);
            }
        }
    }
}

impl Header {
    /// Checks an index along one axis, counted from 1.
    pub(super) fn check(&self, axis: usize, index: usize) -> Result<()> {
        let (name, size) = (["row", "column"][axis], self.shape[axis]);
        ensure!((1..=size).contains(&index), Format, "{name} {index} is outside 1 to {size}");
        Ok(())
    }

    #[cold]
    fn at_an_edge(&self, batch: &mut Batch, position: [usize; 2], line: usize) -> Result<()> {
        for (axis, index) in position.into_iter().enumerate() {
            match self.may_count_from_zero[axis] && self.shape[axis] > 0 {
                true if index == 0 && batch.zero.is_none() => {
                    batch.zero =
                        self.check(axis, index).err().map(|error| error.at(format_args!("line {line}")));
                }
                true if index == 0 => {}
                true if index == self.shape[axis] => batch.last = batch.last.or(Some(line)),
                _ => self.check(axis, index)?,
            }
        }
        Ok(())
    }

    /// Takes an entry from the file's `line`.
    #[inline(always)]
    pub(super) fn push(
        &self,
        batch: &mut Batch,
        [row, col]: [usize; 2],
        value: Complex64,
        line: usize,
    ) -> Result<()> {
        if !((1..self.shape[0]).contains(&row) && (1..self.shape[1]).contains(&col)) {
            self.at_an_edge(batch, [row, col], line)?;
        }
        check_finite([row, col], value)?;
        let mirrored = self.symmetry != Symmetry::General;
        if value == Complex64::ZERO || !(self.kept.contains(&row) || (mirrored && self.kept.contains(&col))) {
            return Ok(());
        }
        ensure!(
            self.symmetry != Symmetry::Skew || row != col,
            Format,
            "a skew-symmetric matrix has only zeros on its diagonal"
        );
        if std::mem::replace(&mut batch.next_line, line + 1) != line && mirrored && line > 0 {
            batch.jumps.push(Jump { entry: batch.entries.len(), line });
        }
        batch.entries.push((row as u32, col as u32, value.re));
        if u32::try_from(self.shape[0] | self.shape[1]).is_err() {
            batch.high_bytes.push(((row as u64 >> u32::BITS) as u8, (col as u64 >> u32::BITS) as u8));
        }
        if self.complex {
            batch.imaginary.push(value.im);
        }
        let [[top, bottom], [left, right]] = batch.spans;
        batch.spans = [[top.min(row), bottom.max(row)], [left.min(col), right.max(col)]];
        batch.sides = [batch.sides[0] | (row < col), batch.sides[1] | (row > col)];
        Ok(())
    }
}

#[inline]
pub(super) fn check_finite([row, col]: [usize; 2], value: Complex64) -> Result<()> {
    let part = if value.re.is_finite() { value.im } else { value.re };
    ensure!(part.is_finite(), NotFinite, "entry ({row}, {col}) is {part}, not a finite number");
    Ok(())
}

/// The whole matrix that some batches stand for.
pub(super) struct Listed<'a> {
    pub(super) header: &'a Header,
    pub(super) batches: &'a [Batch],
    /// The indices of the first row and of the first column.
    pub(super) origin: [usize; 2],
}

impl Listed<'_> {
    /// Passes on the entries of `rows`, counted from 0, with their mirror images.
    #[inline(always)]
    pub(super) fn each(&self, rows: &Range<usize>, mut take: impl FnMut(usize, usize, Complex64)) {
        let (symmetry, [top, left]) = (self.header.symmetry, self.origin);
        let (mirrored, reaches) = (symmetry != Symmetry::General, |[low, high]: [usize; 2]| {
            low < rows.end + top && high >= rows.start + top
        });
        for batch in self
            .batches
            .iter()
            .filter(|batch| reaches(batch.spans[0]) || (mirrored && reaches(batch.spans[1])))
        {
            for at in 0..batch.entries.len() {
                let [row, col] = batch.position(at);
                let (row, col) = (row - top, col - left);
                if rows.contains(&row) {
                    take(row, col, batch.value(at));
                }
                if mirrored && row != col && rows.contains(&col) {
                    take(col, row, symmetry.mirror(batch.value(at)));
                }
            }
        }
    }
}

/// A complex matrix comes in its real form.
impl Scattered for Listed<'_> {
    fn count(&self) -> usize {
        self.batches.iter().map(|batch| batch.entries.len()).sum()
    }

    fn visit(&self, rows: &Range<usize>, mut take: impl FnMut(usize, usize, f64)) {
        if !self.header.complex {
            return self.each(
                rows,
                #[inline(always)]
                |i, j, value| {
                    if value.re != 0.0 {
                        take(i, j, value.re);
                    }
                },
            );
        }
        self.each(&(rows.start / 2..rows.end.div_ceil(2)), |i, j, Complex64 { re, im }| {
            for (i, j, part) in [
                (2 * i, 2 * j, re),
                (2 * i, 2 * j + 1, -im),
                (2 * i + 1, 2 * j, im),
                (2 * i + 1, 2 * j + 1, re),
            ] {
                if part != 0.0 && rows.contains(&i) {
                    take(i, j, part);
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rank_keeps_its_part_of_a_matrix_of_over_four_billion_rows() {
        let (size, row) = (1 << 39, (1 << 38) + 5);
        let header = Header {
            shape: [size; 2],
            symmetry: Symmetry::Symmetric,
            kept: row..row + 1,
            ..Header::default()
        };
        let mut batch = Batch::with_capacity(0);
        for (position, line) in [([size, row], 3), ([row, 7], 4), ([9, 8], 5), ([row, row], 6)] {
            header.push(&mut batch, position, 2.0.into(), line).unwrap();
        }
        let kept: Vec<_> = (0..batch.len()).map(|at| (batch.position(at), batch.line(at))).collect();
        assert_eq!(kept, [([size, row], 3), ([row, 7], 4), ([row, row], 6)]);
    }
}
