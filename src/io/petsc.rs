//! PETSc's binary matrices and vectors. The file does not say how wide its numbers are: the first word shows that of the
//! indices, and the end of the values theirs.

use super::assembly::{Assembly, Order, Wanted};
use super::binary::{Kind, Number, Numbers, up_to};
use super::entries::Symmetry;
use super::meaning::{Format, Role};
use super::{Notes, variables};
use crate::Result;
use std::collections::BTreeSet;
use std::io::Read;

const MATRIX: usize = 1_211_216;
const VECTOR: usize = 1_211_214;
/// The words that begin any of PETSc's objects.
const CLASSES: std::ops::RangeInclusive<usize> = 1_211_211..=1_211_225;
/// Bytes for a number, and whether it is complex.
const SCALARS: [(usize, bool); 3] = [(8, false), (16, true), (4, false)];

/// The most unknowns in a block of a symmetric matrix.
const MAX_BLOCK: usize = 8;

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
            error!(Format, "the file is truncated, or its {count} values are neither real nor complex doubles, nor real floats: write it from a build of PETSc in double precision")
        })?;
        let (beyond, number) = (
            data.split_off(count * bytes),
            Number { kind: Kind::Float, bytes: bytes.min(8), big_endian: true },
        );
        Ok((Self { shape: [rows, cols], positions, values: Numbers { number, data }, complex }, beyond))
    }

    /// The precision that the values seem to have, if it is one whose numbers are as wide as those that were read.
    fn other_precision(&self) -> Option<&'static str> {
        let is_tame = |size: f64, range: f64| size == 0.0 || (range.recip()..range).contains(&size.abs());
        let words = || (0..self.values.len()).map(|at| self.values.get(at).to_bits());
        if self.complex {
            // As a double, a quadruple's first half has four bits of its exponent in the mantissa.
            let cost = |bits: u64, exponent_bits: u32| {
                let exponent = (bits << 1 >> (64 - exponent_bits)).abs_diff((1 << (exponent_bits - 1)) - 1);
                if bits << 1 == 0 {
                    0
                } else {
                    exponent + u64::from(64 - (bits << (1 + exponent_bits)).trailing_zeros())
                }
            };
            let costs = |exponent_bits| words().step_by(2).map(|bits| cost(bits, exponent_bits)).sum::<u64>();
            let wild =
                words().skip(1).step_by(2).filter(|&bits| !is_tame(f64::from_bits(bits), 1e100)).count();
            let is_real = words().skip(1).step_by(2).all(|bits| bits == 0);
            let is_quadruple = 16 * wild > self.values.len()
                || (is_real && 2 * costs(15) + (self.values.len() as u64) < 2 * costs(11));
            return is_quadruple.then_some("quadruple precision");
        }
        // The last half of a double is noise, and that of a pair of floats is a number of ordinary size.
        let halves: BTreeSet<u32> = words().take(1000).map(|bits| bits as u32).collect();
        let is_pair = self.values.number.bytes == 8
            && halves.len() > 16
            && halves.iter().all(|&bits| is_tame(f32::from_bits(bits).into(), 1e15));
        is_pair.then_some("complex single precision")
    }

    /// Calls `visit` with each entry's position and place.
    fn each(&self, visit: &mut dyn FnMut([usize; 2], usize) -> Result<()>) -> Result<()> {
        let Some((lengths, columns)) = &self.positions else { return Ok(()) };
        let (mut start, stored) = (0usize, columns.len());
        for row in 0..self.shape[0] {
            let end = start.saturating_add(lengths.index(row)?);
            (start..end.min(stored)).try_for_each(|at| visit([row, columns.index(at)?], at))?;
            start = end;
        }
        ensure!(start == stored, Format, "its rows have {start} entries, and its header says {stored}");
        Ok(())
    }

    /// Whether it is stored as the type SBAIJ stores a symmetric matrix: the upper triangle, with whole diagonal blocks.
    fn is_upper(&self) -> Result<bool> {
        // For each size of block: whether an entry lies outside the blocks, below them and above.
        let mut outside = [[false; 2]; MAX_BLOCK];
        self.each(&mut |[row, col], _| {
            let sizes = (1..)
                .zip(&mut outside)
                .filter(|(size, sides)| !sides[usize::from(col > row)] && row / size != col / size);
            sizes.for_each(|(_, sides)| sides[usize::from(col > row)] = true);
            Ok(())
        })?;
        let [rows, cols] = self.shape;
        let smallest = (1..).zip(outside).find(|&(size, sides)| rows % size == 0 && !sides[0]);
        Ok(rows == cols && smallest.is_some_and(|(_, sides)| sides[1]))
    }

    fn assemble(&self, assembly: &mut Assembly<'_>, notes: &Notes) -> Result<()> {
        let (value, Wanted { format, role, .. }) =
            (|at: usize| self.values.value(at, self.complex), assembly.wanted);
        if let Some(precision) = self.other_precision().filter(|_| format == Format::Auto) {
            let why = format!(
                "its values seem to be in {precision}, which is not supported: write it from a build of PETSc in double precision"
            );
            return Err(error!(Unsupported, "{why}. If they are doubles, name the format `petsc`")
                .suggesting("format"));
        }
        assembly.expect_complex(self.complex)?;
        let Some((_, columns)) = &self.positions else {
            return assembly.fill(self.shape, Order::Rows, value);
        };
        let is_upper = format == Format::Auto && self.is_upper()?;
        // A complex triangle may be that of a symmetric matrix, which is not Hermitian.
        let is_guessed = is_upper && role == Role::Symmetric && !self.complex;
        if is_guessed {
            notes.add("it holds an upper triangle, as PETSc's type SBAIJ does, which was mirrored");
        } else if is_upper {
            notes.add("it holds only an upper triangle. If that stands for a symmetric or Hermitian matrix, name the format `triangle`");
        }
        let is_mirrored = is_guessed || format == Format::Triangle;
        let symmetry = if is_mirrored {
            [Symmetry::Symmetric, Symmetry::Hermitian][usize::from(self.complex)]
        } else {
            Symmetry::General
        };
        assembly.begin(self.shape, symmetry, columns.len())?;
        self.each(&mut |[row, col], at| {
            if is_mirrored && row > col { Ok(()) } else { assembly.put([row, col], value(at)) }
        })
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
            return object.assemble(assembly, notes);
        }
        passed.push(format!("{number} ({} × {})", object.shape[0], object.shape[1]));
        if is_last {
            return Err(variables::unclear(name, passed.into_iter()));
        }
        beyond = further;
    }
}
