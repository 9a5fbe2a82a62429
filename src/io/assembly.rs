//! Collects a file's entries, whatever its format, and makes a matrix or a block of them. Memory is taken as entries
//! arrive, and never on a header's word.

use super::entries::{Batch, ENTRY_BYTES, Header, INDEX_BITS, Listed, Symmetry, check_finite};
use super::meaning::{Format, Role};
use super::{Notes, mirrors};
use crate::dense::{Share, Space};
use crate::parallel::in_parallel;
use crate::sparse::{MAX_ROWS, check_shape};
use crate::{Block, Result, SparseMatrix, memory};
use num_complex::Complex64;

/// Rows take memory whether they hold entries or not. So many are granted to any file, and so many more for each entry.
const FREE_ROWS: usize = 1 << 24;
const ROWS_PER_ENTRY: usize = 64;
const BATCH_ENTRIES: usize = 1 << 14;

/// What a caller wants.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a> {
    pub(super) role: Role,
    pub(super) format: Format,
    pub(super) real: bool,
    pub(super) share: Share<'a>,
    /// A size that earlier files have justified.
    pub(super) known_rows: usize,
}

/// The order of a file that lists every value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Rows,
    Columns,
}

pub(super) struct Assembly<'a> {
    pub(super) wanted: Wanted<'a>,
    pub(super) header: Header,
    batches: Vec<Batch>,
    /// For a file that lists every value: their order, and the next position.
    array: Option<(Order, [usize; 2])>,
    /// This rank's values of such a file, if they are for a block and need no positions.
    values: Vec<f64>,
}

impl<'a> Assembly<'a> {
    pub(super) fn new(wanted: Wanted<'a>) -> Self {
        Self { wanted, header: Header::default(), batches: Vec::new(), array: None, values: Vec::new() }
    }

    /// Hears, before the rest of the header, whether the entries are complex.
    pub(super) fn expect_complex(&mut self, complex: bool) -> Result<()> {
        if complex && self.wanted.real {
            return Err(super::not_real());
        }
        self.header.complex = complex;
        Ok(())
    }

    fn space(&self, axis: usize) -> Space {
        let space = (self.wanted.share)(self.header.shape[axis]);
        if self.header.complex { space.doubled() } else { space }
    }

    /// A space with no rows, for agreeing between ranks.
    pub(super) fn ranks(&self) -> Space {
        (self.wanted.share)(0)
    }

    fn keeps_values(&self) -> bool {
        self.wanted.role == Role::Block && self.array.is_some() && self.header.symmetry == Symmetry::General
    }

    /// Takes the header of a file that lists its `entries` with their positions.
    pub(super) fn begin(&mut self, shape: [usize; 2], symmetry: Symmetry, entries: usize) -> Result<()> {
        let ([rows, cols], copies) = (shape, 1.0 + f64::from(self.header.complex));
        ensure!(
            symmetry == Symmetry::General || rows == cols,
            Format,
            "a symmetric matrix must be square, not {rows} × {cols}"
        );
        ensure!(
            rows.max(cols) < 1 << INDEX_BITS,
            TooLarge,
            "a {rows} × {cols} matrix passes the limit of {MAX_ROWS} rows or columns in one process"
        );
        let own = (self.wanted.share)(rows);
        self.header = Header { shape, symmetry, kept: own.offset()..own.range().end + 1, ..self.header };
        let (space, mirrored) = (self.space(0), 1.0 + f64::from(symmetry != Symmetry::General));
        let listed = if self.keeps_values() { 8.0 * copies } else { ENTRY_BYTES + 8.0 * (copies - 1.0) };
        let entries_bytes = |each: f64| each * entries as f64 / space.ranks() as f64;
        if self.wanted.role == Role::Block {
            let bytes = 8.0 * space.local() as f64 * cols.max(1) as f64 + entries_bytes(listed);
            memory::require(bytes, format_args!("a dense {rows} × {cols} block"))?;
        } else {
            check_shape(&space, &self.space(1))?;
            memory::require(
                entries_bytes(listed + 12.0 * mirrored * copies * copies),
                format_args!("a matrix of {entries} entries"),
            )?;
        }
        ensure!(
            rows.max(cols)
                <= entries
                    .saturating_mul(ROWS_PER_ENTRY)
                    .saturating_add(FREE_ROWS)
                    .max(self.wanted.known_rows),
            TooLarge,
            "the header claims a {rows} × {cols} matrix with only {entries} entries: check its sizes, or number the rows without gaps"
        );
        Ok(())
    }

    /// Takes the header of a file that lists every value, or every one of the lower triangle by columns.
    pub(super) fn begin_array(&mut self, shape: [usize; 2], symmetry: Symmetry, order: Order) -> Result<()> {
        self.array = Some((order, [1 + usize::from(symmetry == Symmetry::Skew), 1]));
        self.begin(shape, symmetry, array_entries(shape, symmetry))
    }

    /// Takes an entry from the file's `line`, at a position counted from 1.
    #[inline]
    pub(super) fn push(&mut self, position: [usize; 2], value: Complex64, line: usize) -> Result<()> {
        if self.batches.last().is_none_or(|batch| batch.len() >= BATCH_ENTRIES) {
            self.batches.push(Batch::with_capacity(BATCH_ENTRIES));
        }
        let last = self.batches.len() - 1;
        self.header.push(&mut self.batches[last], position, value, line)
    }

    /// Takes an entry of a binary file, at a position counted from 0.
    #[inline]
    pub(super) fn put(&mut self, [row, col]: [usize; 2], value: Complex64) -> Result<()> {
        self.push([row.saturating_add(1), col.saturating_add(1)], value, 0)
    }

    /// Takes an array's next value.
    #[inline]
    pub(super) fn next(&mut self, value: Complex64) -> Result<()> {
        let ([rows, cols], symmetry, keeps) = (self.header.shape, self.header.symmetry, self.keeps_values());
        let Some((order, next)) = &mut self.array else { return Ok(()) };
        let [row, col] = *next;
        *next = match (*order, symmetry) {
            (Order::Rows, _) if col < cols => [row, col + 1],
            (Order::Rows, _) => [row + 1, 1],
            _ if row < rows => [row + 1, col],
            (_, Symmetry::General) => [1, col + 1],
            _ => [col + 1 + usize::from(symmetry == Symmetry::Skew), col + 1],
        };
        if !keeps {
            return self.push([row, col], value, 0);
        }
        if row > self.header.kept.start && row < self.header.kept.end {
            self.values.extend_from_slice(&[value.re, value.im][..1 + usize::from(self.header.complex)]);
        }
        check_finite([row, col], value)
    }

    pub(super) fn append(&mut self, batch: Batch) {
        self.batches.push(batch);
    }

    /// Settles how the file counts and what it mirrors, and returns its first indices. Collective.
    fn settle(&mut self, notes: &Notes) -> Result<[usize; 2]> {
        let (zero, last) = (
            self.batches.iter().find_map(|batch| batch.zero.clone()),
            self.batches.iter().find_map(|batch| batch.last),
        );
        let origin = self.header.may_count_from_zero.map(|may| usize::from(!may || zero.is_none()));
        match (zero, last) {
            (Some(zero), Some(line)) => {
                return Err(error!(Format, "{zero}, and line {line} shows that indices do not count from 0"));
            }
            (Some(_), None) => notes
                .add("it has an index of 0 and none as large as its size, so indices were counted from 0"),
            (None, _) => {}
        }
        let ranks = self.ranks();
        mirrors::settle(&mut self.batches, self.header.symmetry, &ranks, notes)?;
        Ok(origin)
    }

    /// The matrix, or its real form. Collective.
    pub(super) fn into_matrix(mut self, notes: &Notes) -> Result<SparseMatrix> {
        let listed = Listed { origin: self.settle(notes)?, header: &self.header, batches: &self.batches };
        let matrix = SparseMatrix::gathered(self.space(0), self.space(1), &listed);
        let finite = in_parallel(matrix.csr.values.chunks(1 << 18).collect(), |values| {
            values.iter().fold(true, |finite, value| finite & value.is_finite())
        });
        let overflows = matrix.csr.space().any(finite.contains(&false));
        ensure!(!overflows, NotFinite, "duplicate entries add up to an infinity");
        Ok(matrix)
    }

    /// This rank's rows of the block, or of its real form. Collective.
    pub(super) fn into_block(mut self, notes: &Notes) -> Result<Block> {
        let listed = Listed { origin: self.settle(notes)?, header: &self.header, batches: &self.batches };
        let ([rows, cols], copies) = (self.header.shape, 1 + usize::from(self.header.complex));
        let (own, values) = ((self.wanted.share)(rows).range(), &self.values);
        let mut block = Block::zeros(copies * own.len(), cols);
        if let Some((order, _)) = self.array.filter(|_| !values.is_empty()) {
            let at = |i: usize, j: usize| if order == Order::Rows { i * cols + j } else { j * own.len() + i };
            block.update_rows(|i, row| {
                (0..cols).for_each(|j| row[j] = values[copies * at(i / copies, j) + i % copies])
            });
        }
        listed.each(&own, |i, j, value| {
            (0..copies)
                .for_each(|part| block[(copies * (i - own.start) + part, j)] += [value.re, value.im][part]);
        });
        Ok(block)
    }
}

/// How many values an array lists.
pub(super) fn array_entries([rows, cols]: [usize; 2], symmetry: Symmetry) -> usize {
    match symmetry {
        Symmetry::General => rows.saturating_mul(cols),
        Symmetry::Symmetric | Symmetry::Hermitian => rows.saturating_mul(rows.saturating_add(1)) / 2,
        Symmetry::Skew => rows.saturating_mul(rows.saturating_sub(1)) / 2,
    }
}
