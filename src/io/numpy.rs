//! NumPy's .npy, its archives, and the five layouts of SciPy's `save_npz`.

use super::assembly::{Assembly, Order};
use super::binary::{Kind, Number, Numbers, exactly};
use super::entries::Symmetry;
use super::lines::{io_error, printable, quoted, whole};
use super::variables;
use crate::Result;
use num_complex::Complex64;
use std::io::{self, Read, Seek};
use zip::ZipArchive;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
/// Only a table with named columns has a longer header.
const MAX_HEADER: usize = 1 << 16;

struct Array {
    shape: Vec<usize>,
    order: Order,
    complex: bool,
    numbers: Numbers,
}

/// The text between `open` and `close` that follows `key` in a header, which is a Python dictionary.
fn value_of<'h>(header: &'h str, key: &str, open: &[char], close: &[char]) -> Option<&'h str> {
    let rest = header.split_once(key)?.1.split_once(':')?.1.trim_start();
    Some(rest.strip_prefix(open)?.split_once(close)?.0)
}

impl Array {
    /// Strings come as their characters.
    fn read(reader: &mut dyn Read, allow_text: bool) -> Result<Self> {
        let start = exactly(reader, MAGIC.len() + 2)?;
        ensure!(start.starts_with(MAGIC), Format, "it is no NumPy array");
        let length = Number {
            kind: Kind::Unsigned,
            bytes: if start[MAGIC.len()] == 1 { 2 } else { 4 },
            big_endian: false,
        };
        let length = length.read(reader, 1)?.index(0)?;
        ensure!(length <= MAX_HEADER, Format, "its header claims {length} bytes");
        let header = String::from_utf8_lossy(&exactly(reader, length)?).into_owned();
        let damaged = || error!(Format, "its header is damaged: {}", quoted(header.trim().as_bytes()));
        let sizes = value_of(&header, "shape", &['('], &[')']).ok_or_else(damaged)?.split(',').map(str::trim);
        let shape =
            sizes.filter(|size| !size.is_empty()).map(|size| whole(size.trim_end_matches('L').as_bytes()));
        let shape: Vec<usize> = shape.collect::<Option<_>>().ok_or_else(damaged)?;
        let order = match value_of(&header, "fortran_order", &['T', 'F'], &['e']) {
            Some("ru") => Order::Columns,
            Some("als") => Order::Rows,
            _ => return Err(damaged()),
        };
        let kind = value_of(&header, "descr", &['\'', '"'], &['\'', '"']).unwrap_or("a table").as_bytes();
        let (number_kind, bytes, parts) = match (kind.get(1), kind.get(2..).and_then(whole)) {
            (Some(b'f'), Some(bytes @ (4 | 8))) => (Kind::Float, bytes, 1),
            (Some(b'c'), Some(bytes @ (8 | 16))) => (Kind::Float, bytes / 2, 2),
            (Some(b'i'), Some(bytes @ (1 | 2 | 4 | 8))) => (Kind::Signed, bytes, 1),
            (Some(b'u' | b'b'), Some(bytes @ (1 | 2 | 4 | 8))) => (Kind::Unsigned, bytes, 1),
            (Some(b'S'), Some(length)) if allow_text => (Kind::Unsigned, 1, length),
            (Some(b'U'), Some(length)) if allow_text => (Kind::Unsigned, 4, length),
            (Some(b'O'), _) => {
                return Err(error!(
                    Unsupported,
                    "it holds pickled Python objects: save a sparse matrix with `scipy.sparse.save_npz`"
                ));
            }
            _ => {
                return Err(error!(
                    Unsupported,
                    "its type is {}: convert it with `astype(float)` or `astype(complex)`",
                    quoted(kind)
                ));
            }
        };
        let number = Number { kind: number_kind, bytes, big_endian: kind[0] == b'>' };
        let numbers =
            number.read(reader, shape.iter().fold(parts, |count, &size| count.saturating_mul(size)))?;
        // An archive's checksum comes at the very end.
        io::copy(reader, &mut io::sink()).map_err(io_error)?;
        Ok(Self { shape, order, complex: kind[1] == b'c', numbers })
    }

    fn len(&self) -> usize {
        self.numbers.len() / (1 + usize::from(self.complex))
    }

    /// The place of an entry by its indices, which must be as many as the sizes.
    fn place(&self, indices: &[usize]) -> usize {
        let (axes, step) =
            (indices.iter().zip(&self.shape), |at, (index, size): (&usize, &usize)| at * size + index);
        if self.order == Order::Rows { axes.fold(0, step) } else { axes.rev().fold(0, step) }
    }

    fn value(&self, indices: &[usize]) -> Complex64 {
        self.numbers.value(self.place(indices), self.complex)
    }

    fn assemble(&self, assembly: &mut Assembly<'_>) -> Result<()> {
        assembly.expect_complex(self.complex)?;
        assembly.fill(matrix_shape(&self.shape)?, self.order, |at| self.numbers.value(at, self.complex))
    }
}

/// A vector is one column.
fn matrix_shape(shape: &[usize]) -> Result<[usize; 2]> {
    match *shape {
        [] => Ok([1, 1]),
        [rows] => Ok([rows, 1]),
        [rows, cols] => Ok([rows, cols]),
        _ => Err(error!(Unsupported, "the array has {} dimensions: reshape it to one or two", shape.len())),
    }
}

pub(super) fn read_array(reader: &mut dyn Read, assembly: &mut Assembly<'_>) -> Result<()> {
    Array::read(reader, false)?.assemble(assembly)
}

pub(super) trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

struct Archive<'a>(ZipArchive<&'a mut dyn Seekable>);

fn damaged(cause: zip::result::ZipError) -> crate::Error {
    error!(
        Format,
        "the archive is truncated, damaged or packed in an unusual way: {}",
        printable(cause.to_string().as_bytes())
    )
}

impl Archive<'_> {
    fn array(&mut self, name: &str) -> Result<Array> {
        let member = self.0.by_name(&format!("{name}.npy")).map_err(damaged);
        member
            .and_then(|mut member| Array::read(&mut member, name == "format"))
            .map_err(|error| error.at(quoted(name.as_bytes())))
    }

    fn indices(&mut self, name: &str) -> Result<Numbers> {
        Ok(self.array(name)?.numbers)
    }

    fn read_sparse(&mut self, assembly: &mut Assembly<'_>) -> Result<()> {
        let (layout, sizes, data) = (self.indices("format")?, self.indices("shape")?, self.array("data")?);
        let layout: Vec<u8> = (0..layout.len()).map(|at| layout.get(at) as u8).collect();
        let sizes = (0..sizes.len().min(3)).map(|at| sizes.index(at)).collect::<Result<Vec<_>>>()?;
        let shape @ [rows, cols] = matrix_shape(&sizes)?;
        assembly.expect_complex(data.complex)?;
        assembly.begin(shape, Symmetry::General, data.len())?;
        match (&layout[..], &data.shape[..], sizes.len()) {
            (b"csr" | b"csc", &[stored], axes) => {
                // A vector is stored as one row.
                let (indices, by_rows) = (self.indices("indices")?, layout == b"csr" && axes == 2);
                self.indices("indptr")?.expand(if by_rows { rows } else { cols }, stored, |line, at| {
                    let index = indices.index(at)?;
                    assembly.put(if by_rows { [line, index] } else { [index, line] }, data.value(&[at]))
                })
            }
            (b"bsr", &[stored, height @ (1..), width @ (1..)], 2) => {
                let indices = self.indices("indices")?;
                self.indices("indptr")?.expand(rows / height, stored, |line, at| {
                    let first = indices.index(at)?.saturating_mul(width);
                    let mut places = (0..height).flat_map(|i| (0..width).map(move |j| (i, j)));
                    places.try_for_each(|(i, j)| {
                        assembly.put([line * height + i, first.saturating_add(j)], data.value(&[at, i, j]))
                    })
                })
            }
            (b"coo", &[stored], 2) if self.0.index_for_name("row.npy").is_some() => {
                let (row, col) = (self.indices("row")?, self.indices("col")?);
                ensure!(
                    (row.len(), col.len()) == (stored, stored),
                    Format,
                    "its rows, columns and values differ in number"
                );
                (0..stored)
                    .try_for_each(|at| assembly.put([row.index(at)?, col.index(at)?], data.value(&[at])))
            }
            (b"coo", &[stored], axes @ 1..) => {
                let coords = self.array("coords")?;
                ensure!(coords.shape == [axes, stored], Format, "its positions and values differ in number");
                let index = |axis: usize, at: usize| {
                    if axis < axes { coords.numbers.index(coords.place(&[axis, at])) } else { Ok(0) }
                };
                (0..stored).try_for_each(|at| assembly.put([index(0, at)?, index(1, at)?], data.value(&[at])))
            }
            (b"dia", &[diagonals, length], 2) => {
                let offsets = self.indices("offsets")?;
                ensure!(offsets.len() == diagonals, Format, "its offsets and diagonals differ in number");
                let places = (0..diagonals).flat_map(|at| (0..length.min(cols)).map(move |j| (at, j)));
                let mut inside = places
                    .map(|(at, j)| (j as f64 - offsets.get(at), at, j))
                    .filter(|place| (0.0..rows as f64).contains(&place.0));
                inside.try_for_each(|(i, at, j)| assembly.put([i as usize, j], data.value(&[at, j])))
            }
            _ => Err(error!(Format, "its arrays do not make a matrix in the layout {}", quoted(&layout))),
        }
    }
}

/// Reads a sparse matrix, or the array `name`, or the only one.
pub(super) fn read_archive(
    file: &mut dyn Seekable,
    name: Option<&str>,
    assembly: &mut Assembly<'_>,
) -> Result<()> {
    let mut archive = Archive(ZipArchive::new(file).map_err(damaged)?);
    let arrays: Vec<String> = archive
        .0
        .file_names()
        .flatten()
        .filter_map(|name| Some(name.strip_suffix(".npy")?.to_owned()))
        .collect();
    ensure!(
        !arrays.is_empty(),
        Unsupported,
        "this is a zip archive or a spreadsheet, with no NumPy array in it: unpack it, or save the sheet as CSV"
    );
    if name.is_none() && ["format", "shape", "data"].iter().all(|part| arrays.iter().any(|name| name == part))
    {
        return archive.read_sparse(assembly);
    }
    let chosen = arrays.iter().find(|array| name.map_or(arrays.len() == 1, |name| name == *array));
    let chosen = chosen
        .ok_or_else(|| variables::unclear(name, arrays.iter().map(|name| printable(name.as_bytes()))))?;
    archive.array(chosen)?.assemble(assembly)
}
