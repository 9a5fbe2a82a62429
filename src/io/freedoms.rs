//! CalculiX's `.dof` file, which names the rows of its `.sti` and `.mas` as `node.dof`, one on each line.

use crate::Result;
use std::path::Path;

/// Those of the matrix at `path`, if it is CalculiX's and that file lies beside it.
pub(super) fn beside(path: &Path) -> Result<Option<Vec<(i64, u32)>>> {
    let plain =
        if path.extension().is_some_and(|end| end == "gz") { path.with_extension("") } else { path.into() };
    let names = plain.with_extension("dof");
    if plain.extension().is_none_or(|end| end != "sti") || !names.exists() {
        return Ok(None);
    }
    let text =
        std::fs::read(&names).map_err(|cause| error!(Io, "{}: cannot be read: {cause}", names.display()))?;
    let name = |(at, line): (usize, &str)| {
        let parts =
            line.trim().split_once('.').and_then(|(node, dof)| Some((node.parse().ok()?, dof.parse().ok()?)));
        parts.ok_or_else(|| {
            error!(
                Format,
                "{}: line {}: it is no node and degree of freedom, such as 12.3",
                names.display(),
                at + 1
            )
        })
    };
    let text = String::from_utf8_lossy(&text);
    let lines =
        text.trim_start_matches('\u{feff}').lines().enumerate().filter(|(_, line)| !line.trim().is_empty());
    lines.map(name).collect::<Result<_>>().map(Some)
}
