//! From a path to a stream of bytes: gzip and tar are recognized by content and undone here.

use super::lines::{Lines, io_error, printable};
use super::{Notes, gzip, variables};
use crate::Result;
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

const TAR_HEADER: u64 = 512;
const TAR_MAGIC_AT: usize = 257;

/// A stream with its first bytes at hand, and the most bytes that it can hold.
pub(super) struct Stream<'a> {
    pub(super) head: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    capacity: f64,
    /// The file itself, if it is a plain one in which a reader can seek.
    pub(super) file: Option<File>,
}

impl<'a> Stream<'a> {
    /// Undoes gzip, if that is what `reader` holds.
    fn new(reader: impl Read + 'a, capacity: f64, file: Option<File>, notes: &'a Notes) -> Result<Self> {
        let stream = Self::peek(Box::new(reader), capacity)?;
        if stream.head.starts_with(&gzip::MAGIC) {
            return Self::peek(
                Box::new(gzip::Members::new(stream.into_reader(), notes)),
                gzip::RATIO * capacity,
            );
        }
        Ok(Self { file, ..stream })
    }

    fn peek(mut rest: Box<dyn Read + 'a>, capacity: f64) -> Result<Self> {
        let mut head = Vec::new();
        rest.by_ref()
            .take(TAR_HEADER)
            .read_to_end(&mut head)
            .map_err(|cause| io_error(cause).at("line 1"))?;
        Ok(Self { head, rest, capacity, file: None })
    }

    fn open(path: &Path, notes: &'a Notes) -> Result<Self> {
        let file = File::open(path).map_err(|cause| error!(Io, "cannot be read: {cause}"))?;
        let metadata = file.metadata().map_err(io_error)?;
        ensure!(!metadata.is_dir(), Io, "is a folder, not a file");
        let twin = file.try_clone().ok().filter(|_| metadata.is_file());
        Self::new(file, if metadata.is_file() { metadata.len() as f64 } else { f64::INFINITY }, twin, notes)
    }

    pub(super) fn into_reader(self) -> impl Read + 'a {
        Cursor::new(self.head).chain(self.rest)
    }

    /// Undoes UTF-16 too.
    pub(super) fn into_lines(self) -> Lines<'a> {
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
        Lines::new(Box::new(text), capacity)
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

/// Whether `path` is `Name/Name.mtx`, as the collection has it, or `Name/Name_suffix.mtx`.
fn is_member(path: &Path, suffix: Option<&str>) -> bool {
    let mut stem = path.parent().and_then(Path::file_name).unwrap_or_default().to_owned();
    suffix.into_iter().for_each(|suffix| stem.push(format!("_{suffix}")));
    path.file_stem() == Some(&stem)
}

/// Runs `parse` on a file with the `name` of a matrix in it, or on the member of a tar archive that has that suffix or
/// name. If the name is `optional` and no member has it, this gives `None`.
pub(super) fn with_stream<T>(
    path: &Path,
    (name, optional): (Option<&str>, bool),
    notes: &Notes,
    parse: impl FnOnce(Stream<'_>, Option<&str>) -> Result<T>,
) -> Result<Option<T>> {
    let mut stream = Stream::open(path, notes)?;
    if !stream.head.get(TAR_MAGIC_AT..).is_some_and(|rest| rest.starts_with(b"ustar")) {
        return (!optional).then(|| parse(stream, name)).transpose();
    }
    let (mut only, shown) = (None, |path: &Path| printable(path.as_os_str().as_encoded_bytes()));
    loop {
        let (capacity, mut others) = (stream.capacity, Vec::new());
        let mut archive = tar::Archive::new(stream.into_reader());
        let damaged = |cause: io::Error| {
            error!(Format, "the archive is truncated or damaged: {}", printable(cause.to_string().as_bytes()))
        };
        for entry in archive.entries().map_err(damaged)? {
            let entry = entry.map_err(damaged)?;
            let member = entry.path().map_err(damaged)?.into_owned();
            if !is_matrix_file(&member) {
                continue;
            }
            if is_member(&member, name)
                || name.is_some_and(|name| member.ends_with(name))
                || only.as_ref() == Some(&member)
            {
                let size = capacity.min(entry.size() as f64);
                let parsed = Stream::new(entry, size, None, notes).and_then(|stream| parse(stream, None));
                let parsed = parsed.map_err(|error| error.at(shown(&member)))?;
                return io::copy(&mut archive.into_inner(), &mut io::sink())
                    .map(|_| Some(parsed))
                    .map_err(damaged);
            }
            others.push(member);
        }
        if optional {
            return Ok(None);
        } else if others.len() != 1 || only.is_some() || name.is_some() {
            return Err(variables::unclear(name, others.iter().map(|member| shown(member))));
        }
        (only, stream) = (others.pop(), Stream::open(path, notes)?);
    }
}
