//! From a path to lines of text: gzip, tar and UTF-16 are recognized by content and undone here.

use super::lines::{Lines, io_error};
use crate::Result;
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// Deflate cannot expand its input more than this.
const GZIP_RATIO: f64 = 1032.0;
const TAR_HEADER: u64 = 512;
const TAR_MAGIC: (usize, &[u8]) = (257, b"ustar");
/// Other containers, by how they begin.
const FOREIGN: [(&[u8], &str); 6] = [
    (b"BZh", "a bzip2 file"),
    (b"\xfd7zXZ", "an xz file"),
    (b"\x28\xb5\x2f\xfd", "a zstd file"),
    (b"PK\x03\x04", "a zip archive"),
    (b"MATLAB ", "a MATLAB file"),
    (b"\x89HDF", "an HDF5 file"),
];

/// A stream with its first bytes at hand, and the most bytes that it can hold.
struct Stream<'a> {
    head: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    capacity: f64,
}

impl<'a> Stream<'a> {
    /// Undoes gzip, if that is what `reader` holds.
    fn new(reader: impl Read + 'a, capacity: f64) -> Result<Self> {
        let stream = Self::peek(Box::new(reader), capacity)?;
        if stream.head.starts_with(&GZIP_MAGIC) {
            return Self::peek(Box::new(MultiGzDecoder::new(stream.into_reader())), GZIP_RATIO * capacity);
        }
        Ok(stream)
    }

    fn peek(mut rest: Box<dyn Read + 'a>, capacity: f64) -> Result<Self> {
        let mut head = Vec::new();
        rest.by_ref()
            .take(TAR_HEADER)
            .read_to_end(&mut head)
            .map_err(|cause| io_error(cause).at("line 1"))?;
        Ok(Self { head, rest, capacity })
    }

    fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|cause| error!(Io, "cannot be read: {cause}"))?;
        let metadata = file.metadata().map_err(io_error)?;
        ensure!(!metadata.is_dir(), Io, "is a folder, not a file");
        Self::new(file, if metadata.is_file() { metadata.len() as f64 } else { f64::INFINITY })
    }

    fn into_reader(self) -> impl Read + 'a {
        Cursor::new(self.head).chain(self.rest)
    }

    fn parse<T>(self, parse: impl FnOnce(&mut Lines<'_>) -> Result<T>) -> Result<T> {
        if let Some((_, name)) = FOREIGN.iter().find(|(magic, _)| self.head.starts_with(magic)) {
            return Err(error!(
                Unsupported,
                "this is {name}, which is not supported: give Matrix Market or Rutherford-Boeing, plain or gzipped"
            ));
        }
        // UTF-16 without its mark shows as a zero in every other byte; the decoder goes by the mark.
        let mark: &[u8] = match self.head[..] {
            [1..=255, 0, 1..=255, 0, ..] => &[0xff, 0xfe],
            [0, 1..=255, 0, 1..=255, ..] => &[0xfe, 0xff],
            _ => &[],
        };
        let capacity = self.capacity;
        let text = DecodeReaderBytesBuilder::new()
            .utf8_passthru(true)
            .strip_bom(true)
            .build(mark.chain(self.into_reader()));
        let mut lines = Lines::new(Box::new(text), capacity);
        let parsed = parse(&mut lines)?;
        // A checksum comes at the very end.
        while lines.advance()? {}
        Ok(parsed)
    }
}

fn is_matrix_file(path: &Path) -> bool {
    let known = ["mtx", "mm", "rb", "hb", "rsa", "rua", "rra", "rza", "psa", "pua", "pra", "isa", "iua"];
    let hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    !hidden
        && path
            .extension()
            .is_some_and(|extension| known.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// Which matrix of an archive to read.
#[derive(Clone, Copy)]
pub(super) enum Member<'a> {
    /// `Name/Name.mtx`, as the collection has it, or else the archive's only matrix.
    Main,
    /// `Name/Name_suffix.mtx`.
    Companion(&'a str),
}

impl Member<'_> {
    fn is(self, path: &Path) -> bool {
        let mut stem = path.parent().and_then(Path::file_name).unwrap_or_default().to_owned();
        if let Self::Companion(suffix) = self {
            stem.push(format!("_{suffix}"));
        }
        path.file_stem() == Some(&stem)
    }
}

/// Runs `parse` on the lines of a file or of a member of an archive; `None` if a companion is
/// asked for and there is none.
pub(super) fn with_lines<T>(
    path: &Path,
    member: Member<'_>,
    parse: impl FnOnce(&mut Lines<'_>) -> Result<T>,
) -> Result<Option<T>> {
    let (mut stream, optional) = (Stream::open(path)?, matches!(member, Member::Companion(_)));
    if !stream.head.get(TAR_MAGIC.0..).is_some_and(|rest| rest.starts_with(TAR_MAGIC.1)) {
        return (!optional).then(|| stream.parse(parse)).transpose();
    }
    let mut only = None;
    loop {
        let (capacity, mut others) = (stream.capacity, Vec::new());
        let mut archive = tar::Archive::new(stream.into_reader());
        let damaged = |cause: io::Error| error!(Format, "the archive is truncated or damaged: {cause}");
        for entry in archive.entries().map_err(damaged)? {
            let entry = entry.map_err(damaged)?;
            let name = entry.path().map_err(damaged)?.into_owned();
            if !is_matrix_file(&name) {
                continue;
            }
            if member.is(&name) || only.as_ref() == Some(&name) {
                let size = capacity.min(entry.size() as f64);
                let parsed = Stream::new(entry, size)
                    .and_then(|member| member.parse(parse))
                    .map_err(|error| error.at(name.display()))?;
                return io::copy(&mut archive.into_inner(), &mut io::sink())
                    .map(|_| Some(parsed))
                    .map_err(damaged);
            }
            others.push(name);
        }
        if optional {
            return Ok(None);
        }
        ensure!(
            others.len() == 1 && only.is_none(),
            Format,
            "the archive holds {} matrix files, and none is named after its folder",
            others.len()
        );
        (only, stream) = (others.pop(), Stream::open(path)?);
    }
}
