//! Versions 5 to 7: nested elements, each with a type and a length, and perhaps compressed.

use super::{Data, Layout, Search, Variable, text};
use crate::Result;
use crate::io::binary::{Kind, Number, Numbers, exactly, up_to};
use crate::io::lines::io_error;
use std::io::{self, Read};

const HEADER: usize = 128;
const HDF5_VERSION: u8 = 2;
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
const STRUCT: usize = 2;
const SPARSE: usize = 5;
const NUMERIC: std::ops::RangeInclusive<usize> = 6..=15;
const COMPLEX_FLAG: usize = 0x800;
const LOGICAL_FLAG: usize = 0x200;
/// Structs within structs are searched this deep.
const MAX_DEPTH: usize = 6;
const MAX_NAME: usize = 256;

/// The version, and whether numbers are big-endian.
pub(super) fn header(bytes: &[u8]) -> Option<(u8, bool)> {
    match *bytes.get(HEADER - 4..HEADER)? {
        [0, version @ 1..=2, b'I', b'M'] => Some((version, false)),
        [version @ 1..=2, 0, b'M', b'I'] => Some((version, true)),
        _ => None,
    }
}

#[derive(Clone, Copy)]
struct Parser {
    big_endian: bool,
}

fn drain(reader: &mut dyn Read) -> Result<()> {
    io::copy(reader, &mut io::sink()).map(drop).map_err(io_error)
}

impl Parser {
    fn words(self, data: Vec<u8>) -> Result<[usize; 2]> {
        ensure!(data.len() == 8, Format, "the file is truncated");
        let words =
            Numbers { number: Number { kind: Kind::Unsigned, bytes: 4, big_endian: self.big_endian }, data };
        Ok([words.index(0)?, words.index(1)?])
    }

    /// The next element, which must hold numbers.
    fn numbers(self, reader: &mut dyn Read) -> Result<Numbers> {
        let tag = exactly(reader, 8)?;
        let [code, length] = self.words(tag.clone())?;
        // Up to four bytes of data share the tag, and their length shares the type's word.
        let (code, data) = match code >> 16 {
            0 => (
                code,
                exactly(reader, length)
                    .and_then(|data| up_to(reader, length.wrapping_neg() % 8).map(|_| data))?,
            ),
            short => (code & 0xffff, tag[4..4 + short.min(4)].into()),
        };
        let (kind, bytes) = match code {
            1 | 3 | 5 => (Kind::Signed, 1 << (code / 2)),
            2 | 4 | 6 => (Kind::Unsigned, 1 << (code / 2 - 1)),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            // A name in UTF-8.
            16 => (Kind::Unsigned, 1),
            _ => {
                return Err(error!(
                    Format,
                    "the file is damaged: an element of type {code} stands where numbers should"
                ));
            }
        };
        Ok(Numbers { number: Number { kind, bytes, big_endian: self.big_endian }, data })
    }

    /// Searches the element whose `tag` has been read, and moves past it. A `field` has its name from its struct.
    fn element(
        self,
        tag: Vec<u8>,
        reader: &mut dyn Read,
        field: Option<(&str, usize)>,
        search: &mut Search<'_>,
    ) -> Result<()> {
        let [code, length] = self.words(tag)?;
        let mut body = reader.take(length as u64);
        match code {
            COMPRESSED if field.is_none() => {
                let mut inflated = flate2::read::ZlibDecoder::new(&mut body);
                ensure!(
                    self.words(up_to(&mut inflated, 8)?)?[0] == MATRIX,
                    Format,
                    "the file is damaged: a variable is no array"
                );
                // The checksum comes last, and matters only for what is kept.
                if self.array(&mut inflated, None, search)? {
                    drain(&mut inflated)?;
                }
            }
            MATRIX if length > 0 => drop(self.array(&mut body, field, search)?),
            MATRIX => {}
            _ => {
                return Err(error!(
                    Format,
                    "the file is damaged: an element of type {code} stands where a variable should"
                ));
            }
        }
        drain(&mut body)?;
        ensure!(body.limit() == 0, Format, "the file is truncated");
        Ok(())
    }

    /// Searches an array, and tells whether any of it may have been kept.
    fn array(
        self,
        reader: &mut dyn Read,
        field: Option<(&str, usize)>,
        search: &mut Search<'_>,
    ) -> Result<bool> {
        let flags = self.numbers(reader)?.index(0)?;
        let (class, complex) = (flags & 0xff, flags & COMPLEX_FLAG != 0);
        if class != STRUCT && class != SPARSE && !NUMERIC.contains(&class) {
            return Ok(false);
        }
        let (sizes, own_name) = (self.numbers(reader)?, self.numbers(reader)?.data);
        let (name, depth) = field.map_or_else(
            || (text(&own_name[..own_name.len().min(MAX_NAME)]), 0),
            |(name, depth)| (name.into(), depth),
        );
        let shape = [sizes.index(0)?, sizes.index(1)?];
        // What has no name is MATLAB's own store for objects.
        if sizes.len() > 2 || name.is_empty() || (class == STRUCT && (shape != [1, 1] || depth == MAX_DEPTH))
        {
            return Ok(false);
        }
        if class == STRUCT {
            let width = self.numbers(reader)?.index(0)?;
            for own in self.numbers(reader)?.data.chunks(width.clamp(1, MAX_NAME)) {
                self.element(
                    exactly(reader, 8)?,
                    reader,
                    Some((&format!("{name}.{}", text(own)), depth + 1)),
                    search,
                )?;
            }
            return Ok(true);
        }
        let wanted = search.wants(&name);
        let data = wanted.then(|| {
            let layout = if class == SPARSE {
                Layout::Columns(self.numbers(reader)?, self.numbers(reader)?)
            } else {
                Layout::Dense
            };
            let (real, imaginary) =
                (self.numbers(reader)?, complex.then(|| self.numbers(reader)).transpose()?);
            Ok(Data { layout, real, imaginary, complex, pattern: flags & LOGICAL_FLAG != 0 })
        });
        search.add(Variable { name, shape, data: data.transpose()? });
        Ok(wanted)
    }
}

pub(super) fn read(reader: &mut dyn Read, search: &mut Search<'_>) -> Result<()> {
    let (version, big_endian) = header(&exactly(reader, HEADER)?).unwrap_or_default();
    ensure!(
        version != HDF5_VERSION,
        Unsupported,
        "this is a MATLAB 7.3 file, which is HDF5 and not supported: save it again with `save -v7`, or as Matrix Market"
    );
    loop {
        match up_to(reader, 8)? {
            tag if tag.is_empty() => return Ok(()),
            tag => Parser { big_endian }.element(tag, reader, None, search)?,
        }
    }
}
