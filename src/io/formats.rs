//! Tells a stream's format by its content, and hands it to that format's parser.

use super::assembly::{Assembly, Wanted};
use super::lines::{Piece, io_error};
use super::lists::List;
use super::meaning::Format;
use super::source::Stream;
use super::{Notes, binary, boeing, market, matlab, metis, numpy, petsc, petsc_text, table};
use crate::Result;
use std::io::{self, BufReader, Cursor};

const ZIP_MAGIC: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];
/// What is not read, by how it begins, and the way out.
const FOREIGN: [(&[u8], &str, &str); 11] = [
    (b"BZh", "a bzip2 file", "unpack it, or pack it with gzip"),
    (b"\xfd7zXZ", "an xz file", "unpack it, or pack it with gzip"),
    (b"\x28\xb5\x2f\xfd", "a zstd file", "unpack it, or pack it with gzip"),
    (b"7z\xbc\xaf", "a 7-Zip archive", "unpack it"),
    (b"\x89HDF", "an HDF5 file", "save the matrix as .npz or as Matrix Market"),
    (b"MATLAB 7.3", "a MATLAB 7.3 file, in HDF5", "save it again with `save -v7`"),
    (b"# Created by Octave", "Octave's text format", "save it again with `save -v7`"),
    (b"Octave-1-", "Octave's binary format", "save it again with `save -v7`"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet", "save the sheet as CSV"),
    (
        b"Mat Object:",
        "PETSc's plain text, which has only a few digits",
        "view the matrix as `binary` or `ascii_matlab`",
    ),
    (b"PAR1", "a Parquet file", "save the table as CSV"),
];

/// Gives a stream's entries to `assembly`, unless it is a list, whose rows are not yet settled.
pub(super) fn parse(
    mut stream: Stream<'_>,
    name: Option<&str>,
    assembly: &mut Assembly<'_>,
    notes: &Notes,
) -> Result<Option<List>> {
    let (head, file) = (stream.head.clone(), stream.file.take());
    if let Some((_, what, remedy)) = FOREIGN.iter().find(|(magic, ..)| head.starts_with(magic)) {
        return Err(error!(Unsupported, "this is {what}, which is not supported: {remedy}"));
    }
    let (is_zip, is_matlab, petsc_width) =
        (ZIP_MAGIC.iter().any(|magic| head.starts_with(magic)), matlab::is_file(&head), petsc::width(&head));
    if let Some(name) = name.filter(|_| !is_zip && !is_matlab && petsc_width.is_none()) {
        return Err(error!(Format, "it holds one matrix, which has no name: leave out `:{name}`"));
    }
    if !is_zip && !is_matlab && petsc_width.is_none() && !head.starts_with(numpy::MAGIC) {
        return parse_text(stream, assembly, notes);
    }
    let reader = &mut BufReader::new(stream.into_reader());
    match (file, petsc_width) {
        (Some(file), _) if is_zip => {
            return numpy::read_archive(&mut BufReader::new(file), name, assembly).map(|()| None);
        }
        _ if is_zip => {
            numpy::read_archive(&mut Cursor::new(binary::up_to(reader, usize::MAX)?), name, assembly)?
        }
        (_, Some(width)) => petsc::read(reader, width, name, assembly, notes)?,
        _ if is_matlab => matlab::read(&head, reader, name, assembly)?,
        _ => numpy::read_array(reader, assembly)?,
    }
    // gzip's checksum comes at the very end.
    io::copy(reader, &mut io::sink()).map(|_| None).map_err(io_error)
}

fn parse_text(stream: Stream<'_>, assembly: &mut Assembly<'_>, notes: &Notes) -> Result<Option<List>> {
    let lines = &mut stream.into_lines();
    let preview = lines.preview()?;
    if Piece::new(preview)
        .find(|(_, line)| !line.trim_ascii().is_empty())
        .is_some_and(|(_, line)| market::is_banner(line))
    {
        market::read(lines, assembly, notes)?;
    } else if boeing::has_header(preview) {
        boeing::read(lines, assembly)?;
    } else if petsc_text::is_script(preview) {
        petsc_text::read(lines, assembly, notes)?;
    } else {
        let is_binary = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != 0x1a;
        ensure!(
            !preview.iter().take(1024).any(is_binary),
            Format,
            "this is a binary file, and not one of NumPy, SciPy, MATLAB or PETSc: convert it to one of those, or to Matrix Market"
        );
        let Wanted { format, role, .. } = assembly.wanted;
        let is =
            |named: Format, test: &dyn Fn() -> bool| format == named || (format == Format::Auto && test());
        if is(Format::Columns, &|| table::is_likely(preview, role)) {
            table::read(lines, assembly, notes)?;
        } else if is(Format::Metis, &|| metis::is_likely(preview)) {
            metis::read(lines, assembly, notes)?;
        } else {
            return List::read(lines, assembly, notes);
        }
    }
    // gzip's checksum comes at the very end.
    while lines.advance()? {}
    Ok(None)
}
