//! Version 4: five integers, a name and the values, for each variable.

use super::{Data, Layout, Search, Variable, text};
use crate::Result;
use crate::io::binary::{Kind, Number, Numbers, exactly, up_to};
use std::io::Read;

const HEADER: usize = 20;
const MAX_NAME: usize = 256;
const TYPES: [(Kind, usize); 6] = [
    (Kind::Float, 8),
    (Kind::Float, 4),
    (Kind::Signed, 4),
    (Kind::Signed, 2),
    (Kind::Unsigned, 2),
    (Kind::Unsigned, 1),
];

pub(super) struct Header {
    number: Number,
    /// 0 for numbers, 1 for text and 2 for a sparse matrix.
    class: usize,
    shape: [usize; 2],
    complex: bool,
    name_bytes: usize,
}

/// The format has no signature, but few other files begin with such integers.
pub(super) fn header(bytes: &[u8]) -> Option<Header> {
    [false, true].into_iter().find_map(|big_endian| {
        let integers = Numbers {
            number: Number { kind: Kind::Signed, bytes: 4, big_endian },
            data: bytes.get(..HEADER)?.into(),
        };
        let [code, rows, cols, complex, name_bytes] = [0, 1, 2, 3, 4].map(|at| integers.index(at).ok());
        // The code's digits are the byte order, a zero, the type and the class.
        let code = code?.checked_sub(1000 * usize::from(big_endian)).filter(|code| code % 10 <= 2)?;
        let &(kind, bytes) = TYPES.get(code / 10)?;
        Some(Header {
            number: Number { kind, bytes, big_endian },
            class: code % 10,
            shape: [rows?, cols?],
            complex: complex.filter(|&flag| flag <= 1)? == 1,
            name_bytes: name_bytes.filter(|length| (2..=MAX_NAME).contains(length))?,
        })
    })
}

pub(super) fn read(reader: &mut dyn Read, search: &mut Search<'_>) -> Result<()> {
    loop {
        let bytes = up_to(reader, HEADER)?;
        if bytes.is_empty() {
            return Ok(());
        }
        let Header { number, class, mut shape, mut complex, name_bytes } =
            header(&bytes).ok_or_else(|| error!(Format, "the header of a variable is damaged"))?;
        let (name, [rows, cols]) = (text(&exactly(reader, name_bytes)?), shape);
        let real = number.read(reader, rows.saturating_mul(cols))?;
        let imaginary = complex.then(|| number.read(reader, real.len())).transpose()?;
        let layout = match class {
            0 => Layout::Dense,
            1 => continue,
            _ => {
                ensure!(
                    rows > 0 && (3..=4).contains(&cols),
                    Format,
                    "a sparse matrix is stored as {rows} × {cols} numbers"
                );
                // The last triplet holds the size.
                (shape, complex) = ([real.index(rows - 1)?, real.index(2 * rows - 1)?], cols == 4);
                Layout::Triplets(rows - 1)
            }
        };
        let data = search.wants(&name).then_some(Data { layout, real, imaginary, complex, pattern: false });
        search.add(Variable { name, shape, data });
    }
}
