//! Collects a file's entries, whatever its format: checks the header's claims and each position,
//! and fills in the triangle that a symmetric file leaves out.

use crate::block::Share;
use crate::operator::Triplets;
use crate::{Block, Result, memory};
use num_complex::Complex64;
use std::collections::HashMap;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Hermitian,
    Skew,
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    Sparse,
    Dense,
}

/// The numbers that a caller can take.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Numbers {
    Real,
    Any,
}

/// A complex matrix or block comes in its real form.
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

    fn push_complex(&mut self, row: usize, col: usize, Complex64 { re, im }: Complex64) {
        let first = if let Self::Sparse(triplets) = self {
            triplets.push(2 * row, 2 * col + 1, -im);
            triplets.push(2 * row + 1, 2 * col + 1, re);
            2 * col
        } else {
            col
        };
        self.push(2 * row, first, re);
        self.push(2 * row + 1, first, im);
    }
}

pub(super) struct Assembly<'a> {
    target: Target,
    numbers: Numbers,
    complex: bool,
    share: Share<'a>,
    capacity: f64,
    content: Content,
    shape: (usize, usize),
    symmetry: Symmetry,
    /// Whether a symmetric file's first entry off the diagonal was below it.
    lower: Option<bool>,
    /// Its entries in the other triangle, with their lines. They wait until it is known that the
    /// file does not hold their mirror images too.
    strays: Vec<(usize, usize, Complex64, usize)>,
}

impl<'a> Assembly<'a> {
    /// `capacity` is the most bytes that the file can hold.
    pub(super) fn new((target, numbers): (Target, Numbers), share: Share<'a>, capacity: f64) -> Self {
        let content = Content::Dense(Block::default(), 0..0);
        Self {
            target,
            numbers,
            complex: false,
            share,
            capacity,
            content,
            shape: (0, 0),
            symmetry: Symmetry::General,
            lower: None,
            strays: Vec::new(),
        }
    }

    /// Hears, before the rest of the header, that the entries are complex.
    pub(super) fn expect_complex(&mut self) -> Result<()> {
        ensure!(
            self.numbers == Numbers::Any,
            Unsupported,
            "it is complex, and complex matrices are supported only for eigenvalues and singular values"
        );
        self.complex = true;
        Ok(())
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
        let form = |len: usize| if self.complex { (self.share)(len).doubled() } else { (self.share)(len) };
        let (space, entry_bytes) = (form(rows), Triplets::ENTRY_BYTES * if self.complex { 4.0 } else { 1.0 });
        self.content = match self.target {
            Target::Sparse => {
                let stored = entries as f64 * if symmetry == Symmetry::General { 1.0 } else { 2.0 }
                    / space.ranks() as f64;
                memory::require(stored * entry_bytes, format_args!("a matrix of {entries} entries"))?;
                Content::Sparse(Triplets::new(space, form(cols))?)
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
    pub(super) fn push(&mut self, row: usize, col: usize, value: Complex64, line: usize) -> Result<()> {
        self.check(row, col)?;
        ensure!(
            value.is_finite(),
            NotFinite,
            "entry ({row}, {col}) is {}, not a finite number",
            if value.re.is_finite() { value.im } else { value.re }
        );
        let (row, col) = (row - 1, col - 1);
        if self.symmetry == Symmetry::General || row == col {
            ensure!(
                self.symmetry != Symmetry::Skew || value == Complex64::ZERO,
                Format,
                "a skew-symmetric matrix has only zeros on its diagonal"
            );
            self.put(row, col, value);
        } else if *self.lower.get_or_insert(row > col) == (row > col) {
            self.push_both(row, col, value);
        } else if value != Complex64::ZERO {
            self.strays.push((row, col, value, line));
        }
        Ok(())
    }

    #[inline]
    fn put(&mut self, row: usize, col: usize, value: Complex64) {
        if self.complex {
            self.content.push_complex(row, col, value)
        } else {
            self.content.push(row, col, value.re)
        }
    }

    #[inline]
    fn push_both(&mut self, row: usize, col: usize, value: Complex64) {
        let mirror = match self.symmetry {
            Symmetry::Skew => -value,
            Symmetry::Hermitian => value.conj(),
            Symmetry::General | Symmetry::Symmetric => value,
        };
        self.put(row, col, value);
        self.put(col, row, mirror);
    }

    /// The content, and whether it is complex.
    pub(super) fn close(mut self) -> Result<(Content, bool)> {
        let copies = 1 + usize::from(self.complex);
        let strays = std::mem::take(&mut self.strays);
        let lines: HashMap<(usize, usize), usize> =
            strays.iter().map(|&(row, col, _, line)| ((row, col), line)).collect();
        let clash = match &self.content {
            _ if strays.is_empty() => None,
            Content::Sparse(triplets) => triplets
                .positions()
                .map(|(row, col)| (row / copies, col / copies))
                .filter_map(|position| Some((*lines.get(&position)?, position)))
                .min(),
            Content::Dense(block, own) => {
                let is_taken = |&(row, col): &(usize, usize)| {
                    (copies * row..copies * (row + 1))
                        .any(|row| own.contains(&row) && block[(row - own.start, col)] != 0.0)
                };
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
        Ok((self.content, self.complex))
    }
}
