//! Collects a file's entries, whatever its format: checks the header's claims and each position,
//! and fills in the triangle that a symmetric file leaves out.

use crate::block::Share;
use crate::operator::Triplets;
use crate::{Block, Result, memory};
use std::collections::HashMap;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    Sparse,
    Dense,
}

pub(super) enum Content {
    Sparse(Triplets),
    /// This rank's rows, and their global range.
    Dense(Block, Range<usize>),
}

impl Content {
    #[inline]
    fn push(&mut self, row: usize, col: usize, value: f64) {
        match self {
            Self::Sparse(triplets) => triplets.push(row, col, value),
            Self::Dense(block, own) if own.contains(&row) => {
                let entry = &mut block[(row - own.start, col)];
                // Adding to zero would lose the sign of a negative zero.
                *entry = if *entry == 0.0 { value } else { *entry + value };
            }
            Self::Dense(..) => {}
        }
    }
}

pub(super) struct Assembly<'a> {
    target: Target,
    share: Share<'a>,
    capacity: f64,
    content: Content,
    shape: (usize, usize),
    symmetry: Symmetry,
    /// Whether a symmetric file's first entry off the diagonal was below it.
    lower: Option<bool>,
    /// Its entries in the other triangle, with their lines. They wait until it is known that the
    /// file does not hold their mirror images too.
    strays: Vec<(usize, usize, f64, usize)>,
}

impl<'a> Assembly<'a> {
    /// `capacity` is the most bytes that the file can hold.
    pub(super) fn new(target: Target, share: Share<'a>, capacity: f64) -> Self {
        let content = Content::Dense(Block::default(), 0..0);
        Self {
            target,
            share,
            capacity,
            content,
            shape: (0, 0),
            symmetry: Symmetry::General,
            lower: None,
            strays: Vec::new(),
        }
    }

    /// Takes the header. Each of its `entries` needs at least `entry_bytes` in the file.
    pub(super) fn begin(
        &mut self,
        (rows, cols): (usize, usize),
        symmetry: Symmetry,
        entries: usize,
        entry_bytes: f64,
    ) -> Result<()> {
        ensure!(
            symmetry == Symmetry::General || rows == cols,
            Format,
            "a symmetric matrix must be square, not {rows} × {cols}"
        );
        ensure!(
            entries as f64 * entry_bytes <= self.capacity,
            Format,
            "the header claims {entries} entries, more than the file can hold: it is truncated, or the count is wrong"
        );
        ensure!(
            rows.max(cols) < 1 << 50,
            TooLarge,
            "a {rows} × {cols} matrix passes the limit of {} rows or columns in one process",
            crate::operator::MAX_ROWS
        );
        let space = (self.share)(rows);
        self.content = match self.target {
            Target::Sparse => {
                let stored = entries as f64 * if symmetry == Symmetry::General { 1.0 } else { 2.0 }
                    / space.ranks() as f64;
                memory::require(
                    stored * Triplets::ENTRY_BYTES,
                    format_args!("a matrix of {entries} entries"),
                )?;
                Content::Sparse(Triplets::new(space, (self.share)(cols))?)
            }
            Target::Dense => {
                memory::require(
                    8.0 * space.local() as f64 * cols.max(1) as f64,
                    format_args!("a dense {rows} × {cols} block"),
                )?;
                Content::Dense(Block::zeros(space.local(), cols), space.range())
            }
        };
        (self.shape, self.symmetry) = ((rows, cols), symmetry);
        Ok(())
    }

    /// Checks a position, counted from 1.
    #[inline]
    pub(super) fn check(&self, row: usize, col: usize) -> Result<()> {
        let (rows, cols) = self.shape;
        ensure!((1..=rows).contains(&row), Format, "row {row} is outside 1 to {rows}");
        ensure!((1..=cols).contains(&col), Format, "column {col} is outside 1 to {cols}");
        Ok(())
    }

    /// Takes an entry from the file's `line`, at a position counted from 1.
    #[inline]
    pub(super) fn push(&mut self, row: usize, col: usize, value: f64, line: usize) -> Result<()> {
        self.check(row, col)?;
        ensure!(value.is_finite(), NotFinite, "entry ({row}, {col}) is {value}, not a finite number");
        let (row, col) = (row - 1, col - 1);
        if self.symmetry == Symmetry::General || row == col {
            ensure!(
                self.symmetry != Symmetry::Skew || value == 0.0,
                Format,
                "a skew-symmetric matrix has only zeros on its diagonal"
            );
            self.content.push(row, col, value);
        } else if *self.lower.get_or_insert(row > col) == (row > col) {
            self.push_both(row, col, value);
        } else if value != 0.0 {
            self.strays.push((row, col, value, line));
        }
        Ok(())
    }

    #[inline]
    fn push_both(&mut self, row: usize, col: usize, value: f64) {
        self.content.push(row, col, value);
        self.content.push(col, row, if self.symmetry == Symmetry::Skew { -value } else { value });
    }

    pub(super) fn close(mut self) -> Result<Content> {
        let strays = std::mem::take(&mut self.strays);
        let lines: HashMap<(usize, usize), usize> =
            strays.iter().map(|&(row, col, _, line)| ((row, col), line)).collect();
        let clash = match &self.content {
            _ if strays.is_empty() => None,
            Content::Sparse(triplets) => {
                triplets.positions().filter_map(|position| Some((*lines.get(&position)?, position))).min()
            }
            Content::Dense(block, own) => {
                let is_taken =
                    |&(row, col): &(usize, usize)| own.contains(&row) && block[(row - own.start, col)] != 0.0;
                lines
                    .iter()
                    .filter(|(position, _)| is_taken(position))
                    .map(|(&position, &line)| (line, position))
                    .min()
            }
        };
        if let Some((line, (row, col))) = clash {
            let (row, col) = (row + 1, col + 1);
            return Err(error!(
                Format,
                "line {line}: a symmetric file holds both ({row}, {col}) and ({col}, {row}); store one triangle, or declare it `general`"
            ));
        }
        strays.into_iter().for_each(|(row, col, value, _)| self.push_both(row, col, value));
        Ok(self.content)
    }
}
