//! PETSc's binary matrices and vectors. The file does not say how wide its numbers are: the first word shows that of the
//! indices, and the end of the values theirs.

use super::assembly::{Assembly, Order};
use super::binary::{Kind, Number, Numbers, up_to};
use super::entries::Symmetry;
use super::{Notes, variables};
use crate::Result;
use std::io::Read;

const MATRIX: usize = 1_211_216;
const VECTOR: usize = 1_211_214;
/// The words that begin any of PETSc's objects.
const CLASSES: std::ops::RangeInclusive<usize> = 1_211_211..=1_211_225;
/// Bytes for a number, and whether it is complex. Complex single precision cannot be told from real double.
const SCALARS: [(usize, bool); 3] = [(8, false), (16, true), (4, false)];

fn integer(bytes: usize) -> Number {
    Number { kind: Kind::Signed, bytes, big_endian: true }
}

/// The class of the object that `bytes` begin, if its integers are so wide.
fn class(bytes: &[u8], width: usize) -> Option<usize> {
    Numbers { number: integer(width), data: bytes.get(..width)?.into() }
        .index(0)
        .ok()
        .filter(|class| CLASSES.contains(class))
}

/// The width of the integers, if a matrix or a vector begins here.
pub(super) fn width(head: &[u8]) -> Option<usize> {
    [4, 8].into_iter().find(|&width| matches!(class(head, width), Some(MATRIX | VECTOR)))
}

struct Object {
    shape: [usize; 2],
    /// The rows' lengths and the entries' columns, unless it is dense.
    positions: Option<(Numbers, Numbers)>,
    values: Numbers,
    complex: bool,
}

impl Object {
    /// Also returns what was read beyond it.
    fn read(reader: &mut dyn Read, width: usize) -> Result<(Self, Vec<u8>)> {
        let (start, integers) = (integer(width).read(reader, 2)?, |reader: &mut dyn Read, count| {
            integer(width).read(reader, count)
        });
        let (rows, is_matrix) = (start.index(1)?, start.index(0)? == MATRIX);
        let (cols, positions) = match is_matrix.then(|| integers(reader, 2)).transpose()? {
            None => (1, None),
            Some(sizes) if sizes.get(1) == -1.0 => (sizes.index(0)?, None),
            Some(sizes) => {
                (sizes.index(0)?, Some((integers(reader, rows)?, integers(reader, sizes.index(1)?)?)))
            }
        };
        let count = positions.as_ref().map_or(rows.saturating_mul(cols), |(_, columns)| columns.len());
        let mut data = up_to(reader, count.saturating_mul(16).saturating_add(width))?;
        let ends = |&(bytes, _): &(usize, bool)| {
            data.get(count.saturating_mul(bytes)..)
                .is_some_and(|rest| rest.is_empty() || class(rest, width).is_some())
        };
        let (bytes, complex) = SCALARS.into_iter().find(ends).ok_or_else(|| {
            error!(Format, "the file is truncated, or its {count} values are neither real nor complex doubles, nor real floats")
        })?;
        let (beyond, number) = (
            data.split_off(count * bytes),
            Number { kind: Kind::Float, bytes: bytes.min(8), big_endian: true },
        );
        Ok((Self { shape: [rows, cols], positions, values: Numbers { number, data }, complex }, beyond))
    }

    fn assemble(&self, assembly: &mut Assembly<'_>) -> Result<()> {
        let value = |at: usize| self.values.value(at, self.complex);
        assembly.expect_complex(self.complex)?;
        let Some((lengths, columns)) = &self.positions else {
            return assembly.fill(self.shape, Order::Rows, value);
        };
        let (mut start, stored) = (0usize, columns.len());
        assembly.begin(self.shape, Symmetry::General, stored)?;
        for row in 0..self.shape[0] {
            let end = start.saturating_add(lengths.index(row)?);
            (start..end.min(stored)).try_for_each(|at| assembly.put([row, columns.index(at)?], value(at)))?;
            start = end;
        }
        ensure!(start == stored, Format, "its rows have {start} entries, and its header says {stored}");
        Ok(())
    }
}

/// Reads the object whose number, from 1, is `name`; the first by default.
pub(super) fn read(
    reader: &mut dyn Read,
    width: usize,
    name: Option<&str>,
    assembly: &mut Assembly<'_>,
    notes: &Notes,
) -> Result<()> {
    let (mut beyond, mut passed) = (Vec::new(), Vec::new());
    loop {
        let mut ahead = &beyond[..];
        let (object, mut further) = Object::read(&mut (&mut ahead).chain(&mut *reader), width)?;
        further.extend(ahead);
        further.extend(up_to(reader, width)?);
        let (number, is_last) = ((passed.len() + 1).to_string(), self::width(&further).is_none());
        if name.is_none_or(|name| name == number) {
            if name.is_none() && !is_last {
                notes.add("it holds several objects, and the first was read; FILE:2 names the second");
            }
            return object.assemble(assembly);
        }
        passed.push(format!("{number} ({} × {})", object.shape[0], object.shape[1]));
        if is_last {
            return Err(variables::unclear(name, passed.into_iter()));
        }
        beyond = further;
    }
}
