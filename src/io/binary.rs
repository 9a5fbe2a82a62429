//! Lists of numbers in binary files, of any width and byte order.

use super::assembly::{Assembly, Order};
use super::entries::Symmetry;
use super::lines::io_error;
use crate::{Result, memory};
use num_complex::Complex64;
use std::io::Read;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Signed,
    Unsigned,
    Float,
}

/// A number of 1, 2, 4 or 8 bytes; a float has 4 or 8.
#[derive(Clone, Copy)]
pub(super) struct Number {
    pub(super) kind: Kind,
    pub(super) bytes: usize,
    pub(super) big_endian: bool,
}

pub(super) struct Numbers {
    pub(super) number: Number,
    pub(super) data: Vec<u8>,
}

/// The next `count` bytes, or all that are left if those are fewer. Memory grows only as they arrive.
pub(super) fn up_to(reader: &mut dyn Read, count: usize) -> Result<Vec<u8>> {
    let mut data = Vec::new();
    loop {
        let step = (count - data.len()).min(data.len().max(1 << 16));
        memory::require(step as f64, "the rest of the file")?;
        data.reserve_exact(step);
        if reader.take(step as u64).read_to_end(&mut data).map_err(io_error)? < step || data.len() == count {
            return Ok(data);
        }
    }
}

pub(super) fn exactly(reader: &mut dyn Read, count: usize) -> Result<Vec<u8>> {
    let data = up_to(reader, count)?;
    let found = data.len();
    ensure!(
        found == count,
        Format,
        "the file is truncated, or a header is wrong: it has {found} bytes where {count} should follow"
    );
    Ok(data)
}

impl Number {
    pub(super) fn read(self, reader: &mut dyn Read, count: usize) -> Result<Numbers> {
        Ok(Numbers { number: self, data: exactly(reader, count.saturating_mul(self.bytes))? })
    }
}

impl Numbers {
    pub(super) fn len(&self) -> usize {
        self.data.len() / self.number.bytes
    }

    #[inline]
    pub(super) fn get(&self, at: usize) -> f64 {
        let Number { kind, bytes, big_endian } = self.number;
        let spare = 64 - 8 * bytes;
        let bits = match self.data[at * bytes..][..bytes] {
            [a, b, c, d, e, f, g, h] => u64::from_le_bytes([a, b, c, d, e, f, g, h]),
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
            ref short => short.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte)),
        };
        let bits = if big_endian { bits.swap_bytes() >> spare } else { bits };
        match kind {
            Kind::Float if bytes == 4 => f32::from_bits(bits as u32).into(),
            Kind::Float => f64::from_bits(bits),
            Kind::Signed => ((bits << spare) as i64 >> spare) as f64,
            Kind::Unsigned => bits as f64,
        }
    }

    /// Value `at`, of a list whose parts take turns if it is `complex`.
    #[inline]
    pub(super) fn value(&self, at: usize, complex: bool) -> Complex64 {
        if complex { Complex64::new(self.get(2 * at), self.get(2 * at + 1)) } else { self.get(at).into() }
    }

    /// A size or an index.
    #[inline]
    pub(super) fn index(&self, at: usize) -> Result<usize> {
        ensure!(at < self.len(), Format, "a list of {} sizes or indices is too short", self.len());
        let number = self.get(at);
        ensure!(number as usize as f64 == number, Format, "{number:e} is no size or index");
        Ok(number as usize)
    }

    /// Passes on each entry of `lines` compressed rows or columns, whose starts these are: its line and its place. There
    /// may be at most `stored`.
    pub(super) fn expand(
        &self,
        lines: usize,
        stored: usize,
        mut take: impl FnMut(usize, usize) -> Result<()>,
    ) -> Result<()> {
        ensure!(
            self.len().checked_sub(1) == Some(lines),
            Format,
            "it has {} pointers for {lines} rows or columns",
            self.len()
        );
        let mut start = 0;
        ensure!(self.index(0)? == 0, Format, "its pointers do not start at 0");
        for line in 0..lines {
            let end = self.index(line + 1)?;
            ensure!(
                (start..=stored).contains(&end),
                Format,
                "its pointers must rise from 0 to at most {stored}, and {end} does not fit"
            );
            (start..end).try_for_each(|at| take(line, at))?;
            start = end;
        }
        Ok(())
    }
}

impl Assembly<'_> {
    /// Takes a whole array, by its values.
    pub(super) fn fill(
        &mut self,
        shape: [usize; 2],
        order: Order,
        value: impl Fn(usize) -> Complex64,
    ) -> Result<()> {
        self.begin_array(shape, Symmetry::General, order)?;
        (0..shape[0] * shape[1]).try_for_each(|at| self.next(value(at)))
    }
}
