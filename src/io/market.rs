//! Matrix Market (Boisvert, Pozo and Remington, 1996).

use super::assembly::{Assembly, Symmetry};
use super::fortran;
use super::lines::{Lines, quoted, whole, words};
use crate::ErrorKind::Format;
use crate::Result;
use num_complex::Complex64;

struct Banner {
    /// A vector has one index, and one size.
    vector: bool,
    array: bool,
    pattern: bool,
    complex: bool,
    symmetry: Symmetry,
}

/// What follows the word `MatrixMarket`, if the line is a banner.
fn after_keyword(line: &[u8]) -> Option<&[u8]> {
    const KEYWORD: &[u8] = b"matrixmarket";
    let line = line.trim_ascii_start().strip_prefix(b"%")?;
    let (keyword, rest) =
        line.strip_prefix(b"%").unwrap_or(line).trim_ascii_start().split_at_checked(KEYWORD.len())?;
    keyword.eq_ignore_ascii_case(KEYWORD).then_some(rest)
}

pub(super) fn is_banner(line: &[u8]) -> bool {
    after_keyword(line).is_some()
}

fn parse_banner(line: &[u8]) -> Result<Banner> {
    let rest = after_keyword(line).unwrap_or_default().to_ascii_lowercase();
    let [object, format, field, symmetry] = words(&rest).collect::<Vec<_>>()[..] else {
        return Err(error!(
            Format,
            "the banner needs four words, as in `%%MatrixMarket matrix coordinate real general`"
        ));
    };
    let unknown = |what: &str, word: &[u8], known: &str| {
        error!(Format, "the banner's {what} is {}, not {known}", quoted(word))
    };

    let pick = |what: &str, word: &[u8], [no, yes]: [&str; 2]| match word {
        _ if word == no.as_bytes() => Ok(false),
        _ if word == yes.as_bytes() => Ok(true),
        _ => Err(unknown(what, word, &format!("`{no}` or `{yes}`"))),
    };
    let banner = Banner {
        vector: pick("object", object, ["matrix", "vector"])?,
        array: pick("format", format, ["coordinate", "array"])?,
        pattern: match field {
            b"real" | b"complex" | b"double" | b"integer" | b"unsigned-integer" => false,
            b"pattern" => true,
            _ => return Err(unknown("field", field, "`real`, `double`, `integer`, `complex` or `pattern`")),
        },
        complex: field == b"complex",
        symmetry: match symmetry {
            b"general" => Symmetry::General,
            b"symmetric" => Symmetry::Symmetric,
            b"hermitian" => Symmetry::Hermitian,
            b"skew-symmetric" => Symmetry::Skew,
            _ => {
                return Err(unknown(
                    "symmetry",
                    symmetry,
                    "`general`, `symmetric`, `hermitian` or `skew-symmetric`",
                ));
            }
        },
    };
    ensure!(!(banner.array && banner.pattern), Format, "an `array` file cannot be a `pattern`");
    Ok(banner)
}

/// Moves to the next line that is neither blank nor a comment.
#[inline]
fn advance_to_data(lines: &mut Lines<'_>) -> Result<bool> {
    while lines.advance()? {
        if !matches!(lines.current().trim_ascii_start().first(), None | Some(b'%')) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Takes an index off the front of `rest`.
#[inline]
fn take_index(rest: &mut &[u8], what: &str) -> Result<usize> {
    let text = rest.trim_ascii_start();
    let (mut value, mut length) = (0usize, 0);
    // Eighteen digits cannot overflow.
    while let Some(digit) = text.get(length).filter(|digit| digit.is_ascii_digit() && length < 18) {
        (value, length) = (10 * value + usize::from(digit - b'0'), length + 1);
    }
    if length == 0 || text.get(length).is_some_and(|next| !next.is_ascii_whitespace()) {
        let word = words(text).next().ok_or_else(|| error!(Format, "the {what} is missing"))?;
        (value, length) = (
            whole(word).ok_or_else(|| {
                error!(Format, "the {what} is {}, not a whole number in range", quoted(word))
            })?,
            word.len(),
        );
    }
    *rest = &text[length..];
    Ok(value)
}

/// Takes a value off the front of `rest`.
#[inline]
fn take_value(rest: &mut &[u8]) -> Result<f64> {
    let text = rest.trim_ascii_start();
    let (value, length) = match fast_float2::parse_partial::<f64, _>(text) {
        Ok((value, length)) if text.get(length).is_none_or(u8::is_ascii_whitespace) => (value, length),
        _ => {
            let word = words(text).next().ok_or_else(|| error!(Format, "the value is missing"))?;
            let hint =
                if word.contains(&b',') { ": write it with a decimal point and no commas" } else { "" };
            (
                fortran::lettered_real(word)
                    .ok_or_else(|| error!(Format, "{} is not a number{hint}", quoted(word)))?,
                word.len(),
            )
        }
    };
    *rest = &text[length..];
    Ok(value)
}

#[inline]
fn expect_end(rest: &[u8]) -> Result<()> {
    let rest = rest.trim_ascii_start();
    ensure!(
        matches!(rest.first(), None | Some(b'%')),
        Format,
        "{} is more than the banner allows on this line",
        quoted(rest)
    );
    Ok(())
}

/// Reads the size line, and returns the rows and the entries to come.
fn begin(mut rest: &[u8], banner: &Banner, assembly: &mut Assembly<'_>) -> Result<(usize, usize)> {
    let rows = take_index(&mut rest, "number of rows")?;
    let cols = if banner.vector { 1 } else { take_index(&mut rest, "number of columns")? };
    let entries = match banner.symmetry {
        _ if !banner.array => take_index(&mut rest, "number of entries")?,
        Symmetry::General => rows.saturating_mul(cols),
        Symmetry::Symmetric | Symmetry::Hermitian => rows.saturating_mul(rows.saturating_add(1)) / 2,
        Symmetry::Skew => rows.saturating_mul(rows.saturating_sub(1)) / 2,
    };
    expect_end(rest)?;
    assembly.begin((rows, cols), banner.symmetry, entries, 2.0)?;
    Ok((rows, entries))
}

/// Reads a file whose current line is its banner.
pub(super) fn read(lines: &mut Lines<'_>, assembly: &mut Assembly<'_>) -> Result<()> {
    let banner = parse_banner(lines.current()).map_err(|error| lines.locate(error))?;
    if banner.complex {
        assembly.expect_complex().map_err(|error| lines.locate(error))?;
    }
    if !advance_to_data(lines)? {
        return Err(lines.error(Format, "the file ends before its size line"));
    }
    let (rows, entries) = begin(lines.current(), &banner, assembly).map_err(|error| lines.locate(error))?;
    // An array runs down its columns, from the diagonal or below it if it is symmetric.
    let top = |col: usize| match banner.symmetry {
        Symmetry::General => 1,
        Symmetry::Symmetric | Symmetry::Hermitian => col,
        Symmetry::Skew => col + 1,
    };
    let mut next = (top(1), 1);
    for read in 0..entries {
        if !advance_to_data(lines)? {
            return Err(lines.error(Format, format!("the file ends after {read} of its {entries} entries: it is truncated, or the count is wrong")));
        }
        let mut rest = lines.current();
        let mut entry = || {
            let (row, col) = match banner.array {
                true => next,
                false => (
                    take_index(&mut rest, "row")?,
                    if banner.vector { 1 } else { take_index(&mut rest, "column")? },
                ),
            };
            next = if row < rows {
                (row + 1, col)
            } else {
                (top(col.saturating_add(1).min(usize::MAX - 1)), col.saturating_add(1))
            };
            let real = if banner.pattern { 1.0 } else { take_value(&mut rest)? };
            let value = Complex64::new(real, if banner.complex { take_value(&mut rest)? } else { 0.0 });
            expect_end(rest)?;
            assembly.push(row, col, value, lines.number())
        };
        entry().map_err(|error| lines.locate(error))?;
    }
    if advance_to_data(lines)? {
        return Err(lines.error(
            Format,
            format!("there are more than the {entries} entries that the size line declares"),
        ));
    }
    Ok(())
}
