//! The scripts that PETSc writes for MATLAB: a sparse matrix as triplets for `spconvert`, and a dense one or a vector
//! by its rows.

use super::assembly::{Assembly, Order};
use super::entries::Symmetry;
use super::lines::{Lines, Piece, quoted, whole, words};
use super::{Notes, fortran};
use crate::{Complex64, Result, memory};

pub(super) fn is_script(preview: &[u8]) -> bool {
    let opens = |line: &[u8]| {
        [&b"%Mat Object"[..], b"%Vec Object", b"zzz = zeros("].iter().any(|start| line.starts_with(start))
    };
    Piece::new(preview).take(8).any(|(_, line)| opens(line))
}

pub(super) fn read(lines: &mut Lines<'_>, assembly: &mut Assembly<'_>, notes: &Notes) -> Result<()> {
    let cut = || error!(Format, "this script of PETSc's for MATLAB is truncated");
    let mut size = None;
    while !lines.current().trim_ascii().ends_with(b"= [") {
        if let Some(sizes) = lines.current().strip_prefix(b"% Size =") {
            size = words(sizes)
                .map(whole)
                .collect::<Option<Vec<_>>>()
                .and_then(|sizes| <[usize; 2]>::try_from(sizes).ok());
        }
        lines.advance()?.then_some(()).ok_or_else(cut)?;
    }
    let (is_sparse, mut values, mut cols) = (lines.current().starts_with(b"zzz"), Vec::<f64>::new(), 0);
    while !lines
        .advance_to_content()?
        .then(|| lines.current().trim_ascii().starts_with(b"]"))
        .ok_or_else(cut)?
    {
        let row: Option<Vec<f64>> = words(lines.current()).map(fortran::lettered_real).collect();
        let row =
            row.filter(|row| (cols == 0 || row.len() == cols) && (!is_sparse || matches!(row.len(), 3 | 4)));
        let row = row.ok_or_else(|| {
            lines.locate(error!(Format, "{} is not a row of PETSc's numbers", quoted(lines.current())))
        })?;
        if values.len() + row.len() > values.capacity() {
            memory::require(2.0 * size_of_val(&values[..]) as f64, "the rest of the file")?;
        }
        cols = row.len();
        values.extend(row);
    }
    while lines.advance()? {
        if lines.current().trim_ascii().ends_with(b"= [") {
            notes.add("it holds several objects, and the first was read");
        }
    }
    let rows = values.len() / cols.max(1);
    if !is_sparse {
        return assembly.fill([rows, cols], Order::Rows, |at| values[at].into());
    }
    assembly.expect_complex(cols == 4)?;
    assembly.begin(
        size.ok_or_else(|| error!(Format, "this script of PETSc's has no line `% Size = rows columns`"))?,
        Symmetry::General,
        rows,
    )?;
    values.chunks(cols.max(1)).try_for_each(|entry| {
        ensure!(
            entry[..2].iter().all(|index| index.fract() == 0.0),
            Format,
            "{} {} is no row and column",
            entry[0],
            entry[1]
        );
        assembly.push(
            [entry[0] as usize, entry[1] as usize],
            Complex64::new(entry[2], entry.get(3).copied().unwrap_or(0.0)),
            0,
        )
    })
}
