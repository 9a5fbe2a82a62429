//! Files that appear whole or not at all.

use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

enum Sink {
    Temporary(NamedTempFile),
    /// A device, a pipe or an open descriptor, which cannot be replaced.
    Direct(File),
}

/// A file that is written beside its destination, and replaces it only on [`commit`](Self::commit).
/// Dropping it leaves the destination as it was. Links are followed. A pipe, a device or an open descriptor, such as
/// `/dev/stdout`, is added to.
pub struct AtomicFile {
    path: PathBuf,
    sink: Sink,
}

pub(super) fn unwritable(path: &Path, cause: io::Error) -> Error {
    // The kind alone, where the full message would name a temporary file.
    let cause = if cause.raw_os_error().is_some() { cause.to_string() } else { cause.kind().to_string() };
    error!(Io, "{}: cannot be written: {cause}", path.display())
}

/// The end of a chain of links, which need not exist; `None` if the chain names an open descriptor.
fn follow(given: &Path) -> io::Result<Option<PathBuf>> {
    /// As many as Linux follows.
    const MAX_LINKS: usize = 40;
    let mut path = given.to_owned();
    for _ in 0..MAX_LINKS {
        let folder = fs::canonicalize(folder_of(&path))?;
        if folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd")) {
            return Ok(None);
        }
        match (fs::read_link(&path), path.file_name()) {
            (Ok(target), _) => path = folder.join(target),
            (_, Some(name)) if !path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Ok(Some(folder.join(name)));
            }
            _ => return Err(io::ErrorKind::IsADirectory.into()),
        }
    }
    fs::metadata(given).and(Err(io::ErrorKind::InvalidInput.into()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Standard output or error, if that goes to this file. Writing through it keeps one position with what is printed.
#[cfg(unix)]
fn standard_stream(file: &fs::Metadata) -> Option<File> {
    use std::os::{fd::AsFd, unix::fs::MetadataExt};
    let streams = [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
    let is_same =
        |stream: &File| stream.metadata().is_ok_and(|own| (own.dev(), own.ino()) == (file.dev(), file.ino()));
    streams.into_iter().flatten().map(File::from).find(is_same)
}

#[cfg(not(unix))]
fn standard_stream(_: &fs::Metadata) -> Option<File> {
    None
}

impl AtomicFile {
    /// Starts a file. Fails at once if `path` cannot be written.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let given = path.as_ref();
        let open = || {
            let existing = fs::metadata(given).ok();
            let direct = |file: File| Ok(Self { path: given.into(), sink: Sink::Direct(file) });
            if let Some(stream) = existing.as_ref().and_then(standard_stream) {
                return direct(stream);
            }
            // This neither creates nor truncates, and refuses a folder or a protected file.
            let opened = || File::options().append(true).open(given);
            let Some(path) = follow(given)?.filter(|_| existing.as_ref().is_none_or(fs::Metadata::is_file))
            else {
                return direct(opened()?);
            };
            existing.as_ref().map(|_| opened()).transpose()?;
            let file = tempfile::Builder::new()
                .prefix(".riemsolve-")
                .make_in(folder_of(&path), |name| File::create_new(name))?;
            if let Some(existing) = existing {
                file.as_file().set_permissions(existing.permissions())?;
            }
            Ok(Self { path, sink: Sink::Temporary(file) })
        };
        open().map_err(|cause| unwritable(given, cause))
    }

    /// Puts the finished file in place.
    pub fn commit(self) -> Result<()> {
        let Sink::Temporary(file) = self.sink else { return Ok(()) };
        let placed = file.as_file().sync_all().and_then(|()| Ok(file.persist(&self.path)?));
        placed.map(drop).map_err(|cause| unwritable(&self.path, cause))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.sink {
            Sink::Temporary(file) => file.as_file_mut().write(bytes),
            Sink::Direct(file) => file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
