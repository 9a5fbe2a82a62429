//! Harwell-Boeing and Rutherford-Boeing (Duff, Grimes and Lewis, 1992 and 1997): compressed
//! columns in fixed-width fields, after a header of four or five lines.

use super::assembly::Assembly;
use super::entries::Symmetry;
use super::fortran::{Format, groups};
use super::lines::{Lines, Piece, quoted, whole, words};
use crate::{ErrorKind, Result};
use num_complex::Complex64;

struct Header {
    shape: [usize; 2],
    entries: usize,
    symmetry: Symmetry,
    pattern: bool,
    complex: bool,
}

fn numbers(line: &[u8]) -> Option<Vec<usize>> {
    words(line).map(whole).collect()
}

/// The line with the type, such as `RSA`, and the sizes.
fn parse_type(line: &[u8]) -> Option<Result<Header>> {
    let (code, sizes) = line.trim_ascii_start().split_at_checked(3)?;
    let (&[field, structure, storage], &[rows, cols, entries, ..]) =
        (&code.to_ascii_lowercase()[..], &numbers(sizes)?[..])
    else {
        return None;
    };
    let symmetry = match structure {
        b'u' | b'r' => Symmetry::General,
        b's' => Symmetry::Symmetric,
        b'h' => Symmetry::Hermitian,
        b'z' => Symmetry::Skew,
        _ => return None,
    };
    Some(match (field, storage) {
        (_, b'e') => Err(error!(Unsupported, "elemental (unassembled) matrices are not supported")),
        (b'q', _) => Err(error!(Unsupported, "matrices whose values are in another file are not supported")),
        (b'r' | b'i' | b'p' | b'c', b'a') => Ok(Header {
            shape: [rows, cols],
            entries,
            symmetry,
            pattern: field == b'p',
            complex: field == b'c',
        }),
        _ => return None,
    })
}

/// Passes each of the next `count` fields, with its line's number, to `take`.
fn read_fields(
    lines: &mut Lines<'_>,
    format: &Format,
    (count, what): (usize, &str),
    mut take: impl FnMut(&[u8], usize) -> Result<()>,
) -> Result<()> {
    let mut left = count;
    while left > 0 {
        if !lines.advance_to_content()? {
            return Err(lines.error(
                ErrorKind::Format,
                format!("the file is truncated: it ends after {} of its {count} {what}", count - left),
            ));
        }
        let fields = format.fields(lines.current(), left).map_err(|error| lines.locate(error))?;
        left -= fields.len();
        fields
            .into_iter()
            .try_for_each(|field| take(field, lines.number()))
            .map_err(|error| lines.locate(error))?;
    }
    Ok(())
}

fn index(field: &[u8]) -> Result<usize> {
    whole(field).ok_or_else(|| error!(Format, "{} is not a whole number", quoted(field)))
}

/// The header among a file's first lines: the number of its line with the type, its counts of lines, and the rest of it.
fn find_header(preview: &[u8]) -> Option<(usize, Vec<usize>, Result<Header>)> {
    let lines: Vec<_> =
        Piece::new(preview).filter(|(_, line)| !line.trim_ascii().is_empty()).take(5).collect();
    lines.windows(2).find_map(|pair| {
        Some((pair[1].0, numbers(pair[0].1).filter(|counts| counts.len() >= 3)?, parse_type(pair[1].1)?))
    })
}

pub(super) fn has_header(preview: &[u8]) -> bool {
    find_header(preview).is_some()
}

pub(super) fn read(lines: &mut Lines<'_>, assembly: &mut Assembly<'_>) -> Result<()> {
    let (line, counts, header) =
        find_header(lines.preview()?).ok_or_else(|| error!(Format, "it has no header"))?;
    while lines.number() < line && lines.advance()? {}
    let mut begin = |header: Header| {
        assembly.expect_complex(header.complex)?;
        lines.check_claim(header.shape[1], "columns", 1.0)?;
        lines.check_claim(header.entries, "entries", 1.0)?;
        assembly.begin(header.shape, header.symmetry, header.entries).map(|()| header)
    };
    let Header { shape, entries, pattern, complex, .. } =
        header.and_then(&mut begin).map_err(|error| lines.locate(error))?;

    lines.advance_to_content()?;
    let wanted = if pattern { 2 } else { 3 };
    let formats =
        groups(lines.current()).into_iter().take(wanted).map(Format::parse).collect::<Result<Vec<_>>>();
    let formats = formats.map_err(|error| lines.locate(error))?;
    if formats.len() < wanted {
        return Err(lines.error(
            ErrorKind::Format,
            format!("this line should hold {wanted} Fortran formats in parentheses"),
        ));
    }
    // A fifth line describes right-hand sides, which follow the matrix and are not read.
    if counts.get(4).is_some_and(|&lines| lines > 0) {
        lines.advance_to_content()?;
    }

    let mut starts: Vec<usize> = Vec::new();
    read_fields(lines, &formats[0], (shape[1] + 1, "column pointers"), |field, _| {
        let (start, last) = (index(field)?, starts.len() == shape[1]);
        let allowed = starts.last().map_or(1..=1, |&previous| previous..=entries + 1);
        ensure!(
            allowed.contains(&start) && (!last || start == entries + 1),
            Format,
            "column pointers must rise from 1 to {}, and {start} does not fit",
            entries + 1
        );
        starts.push(start);
        Ok(())
    })?;
    let columns =
        || starts.windows(2).zip(1..).flat_map(|(ends, col)| std::iter::repeat_n(col, ends[1] - ends[0]));
    let (mut rows, mut cols) = (Vec::new(), columns());
    read_fields(lines, &formats[1], (entries, "row indices"), |field, line| {
        let (row, col) = (index(field)?, cols.next().unwrap_or_default());
        if pattern {
            return assembly.push([row, col], Complex64::ONE, line);
        }
        rows.push(row);
        assembly.header.check(0, row)
    })?;
    let Some(format) = formats.get(2) else { return Ok(()) };
    let (mut positions, mut real) = (rows.into_iter().zip(columns()), None);
    read_fields(lines, format, (entries.saturating_mul(1 + usize::from(complex)), "values"), |field, line| {
        let number = format.real(field).ok_or_else(|| error!(Format, "{} is not a number", quoted(field)))?;
        let value = match real.take() {
            Some(real) => Complex64::new(real, number),
            None if complex => {
                real = Some(number);
                return Ok(());
            }
            None => number.into(),
        };
        let (row, col) = positions.next().unwrap_or_default();
        assembly.push([row, col], value, line)
    })
}
