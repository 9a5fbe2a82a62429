//! Files that appear whole or not at all.

use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

enum Sink {
    Temporary(NamedTempFile),
    /// A device or a pipe, which cannot be replaced.
    Direct(File),
}

/// A file that is written beside its destination, and replaces it only on [`commit`](Self::commit).
/// Dropping it leaves the destination as it was.
pub struct AtomicFile {
    path: PathBuf,
    sink: Sink,
}

pub(super) fn unwritable(path: &Path, cause: io::Error) -> Error {
    // The kind alone, where the full message would name a temporary file.
    let cause = if cause.raw_os_error().is_some() { cause.to_string() } else { cause.kind().to_string() };
    error!(Io, "{}: cannot be written: {cause}", path.display())
}

impl AtomicFile {
    /// Starts a file. Fails at once if `path` cannot be written.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let given = path.as_ref();
        let open = || {
            let existing = fs::metadata(given).ok();
            if let Some(existing) = &existing {
                // This neither creates nor truncates, and refuses a folder or a protected file.
                let file = File::options().write(true).open(given)?;
                if !existing.is_file() {
                    return Ok(Self { path: given.into(), sink: Sink::Direct(file) });
                }
            }
            // A link keeps pointing at the file that it named.
            let path = fs::canonicalize(given).unwrap_or_else(|_| given.into());
            if path.file_name().is_none() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            let folder =
                path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let file = tempfile::Builder::new()
                .prefix(".riemsolve-")
                .make_in(folder, |name| File::create_new(name))?;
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
