//! `FILE:NAME`, for files that hold several matrices.

use crate::Error;
use std::path::Path;

const LISTED: usize = 40;

/// The file and the name after its colon. A file that exists is never split.
pub(super) fn split(path: &Path) -> (&Path, Option<&str>) {
    let parts = path.to_str().filter(|_| !path.exists()).and_then(|text| text.rsplit_once(':'));
    let parts = parts.map(|(file, name)| (Path::new(file), Some(name).filter(|name| !name.is_empty())));
    parts.filter(|(file, _)| file.exists()).unwrap_or((path, None))
}

/// The error where `name`, or its absence, picks none of the `choices`.
pub(super) fn unclear(name: Option<&str>, choices: impl Iterator<Item = String>) -> Error {
    let mut choices: Vec<String> = choices.take(LISTED + 1).collect();
    choices.iter_mut().skip(LISTED).for_each(|last| *last = "…".into());
    match name {
        _ if choices.is_empty() => error!(Format, "it holds no matrix of numbers"),
        Some(name) => {
            error!(Format, "`{name}` does not name one of its matrices, which are {}", choices.join(", "))
        }
        None => {
            error!(Format, "it holds several matrices, so name one, as in FILE:NAME: {}", choices.join(", "))
        }
    }
}
