//! CalculiX's `.dof` file, which names the rows of its `.sti` and `.mas` as `node.dof`, one on each line.

use super::Notes;
use super::source::with_stream;
use crate::{ErrorKind, Result};
use std::path::Path;

/// Those of the matrix at `path`, if it is CalculiX's and that file lies beside it.
pub(super) fn beside(path: &Path) -> Result<Option<Vec<(i64, u32)>>> {
    let plain =
        if path.extension().is_some_and(|end| end == "gz") { path.with_extension("") } else { path.into() };
    let names = plain.with_extension("dof");
    if plain.extension().is_none_or(|end| end != "sti") || !names.exists() {
        return Ok(None);
    }
    let read = with_stream(&names, (None, false), &Notes::default(), |stream, _| {
        let (mut lines, mut found) = (stream.into_lines(), Vec::new());
        while lines.advance_to_content()? {
            let why = "it is no node and degree of freedom, such as 12.3";
            found.push(name(lines.current()).ok_or_else(|| lines.error(ErrorKind::Format, why))?);
        }
        Ok(found)
    });
    read.map_err(|error| error.at(names.display()))
}

fn name(line: &[u8]) -> Option<(i64, u32)> {
    let (node, dof) = str::from_utf8(line).ok()?.trim().split_once('.')?;
    Some((node.parse().ok()?, dof.parse().ok()?))
}
