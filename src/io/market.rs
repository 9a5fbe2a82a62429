//! Matrix Market (Boisvert, Pozo and Remington, 1996).

use super::assembly::{Assembly, Order, array_entries};
use super::entries::{Batch, Symmetry};
use super::lines::{Lines, Piece, at_line, quoted, whole, words};
use super::{Notes, fortran};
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

fn parse_banner(line: &[u8], notes: &Notes) -> Result<Banner> {
    let rest = after_keyword(line).unwrap_or_default().to_ascii_lowercase();
    let all: Vec<&[u8]> = words(&rest).collect();
    let [object, format, field, symmetry, ref further @ ..] = all[..] else {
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
    if !further.is_empty() {
        notes.add(format!("the words after its banner, {}, were ignored", quoted(&further.join(&b' '))));
    }
    Ok(banner)
}

/// Whether a line is neither blank nor a comment.
#[inline]
fn is_data(line: &[u8]) -> bool {
    !matches!(line.trim_ascii_start().first(), None | Some(b'%'))
}

/// The number that eight bytes begin with, and its digits, found without a branch (after Lemire, 2021).
#[inline(always)]
fn leading_digits(bytes: u64) -> (usize, usize) {
    const ONES: u64 = u64::MAX / 255;
    let digits = bytes ^ (0x30 * ONES);
    let length = ((digits | digits.wrapping_add(0x76 * ONES)) & (0x80 * ONES)).trailing_zeros() / 8;
    let digits = digits.checked_shl(64 - 8 * length).unwrap_or(0);
    let pairs = (digits.wrapping_mul(1 + (10 << 8)) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(1 + (100 << 16)) >> 16) & 0x0000_ffff_0000_ffff;
    ((fours.wrapping_mul(1 + (10_000 << 32)) >> 32) as usize, length as usize)
}

/// An entry as most files write it: `row col value` with single blanks. Returns its length too. Graphs and stencils
/// repeat their values, so the `last` is kept with its text, as far as the line's end.
#[inline(always)]
fn usual_entry<'t>(text: &'t [u8], last: &mut (&'t [u8], f64)) -> Option<(([usize; 2], f64), usize)> {
    let (row, first) = leading_digits(u64::from_le_bytes(*text.first_chunk()?));
    let (col, second) = leading_digits(u64::from_le_bytes(*text.get(first + 1..)?.first_chunk()?));
    let end = first + 1 + second;
    if first == 0 || second == 0 || text[first] != b' ' || text.get(end) != Some(&b' ') {
        return None;
    }
    let rest = &text[end + 1..];
    if rest.first_chunk::<4>() != last.0.first_chunk() || !rest.starts_with(last.0) {
        let (value, length) = fast_float2::parse_partial(rest).ok()?;
        *last = (rest.get(..=length)?, value);
    }
    Some((([row, col], last.1), end + last.0.len()))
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

/// Reads the size line, and returns the number of entries to come.
fn begin(lines: &Lines<'_>, banner: &Banner, assembly: &mut Assembly<'_>) -> Result<usize> {
    let (mut rest, symmetry) = (lines.current(), banner.symmetry);
    let rows = take_index(&mut rest, "number of rows")?;
    let shape = [rows, if banner.vector { 1 } else { take_index(&mut rest, "number of columns")? }];
    let entries = if banner.array {
        array_entries(shape, symmetry)
    } else {
        take_index(&mut rest, "number of entries")?
    };
    expect_end(rest)?;
    lines.check_claim(entries, "entries", 2.0)?;
    if banner.array {
        assembly.begin_array(shape, symmetry, Order::Columns)?;
    } else {
        assembly.header.may_count_from_zero = [true, !banner.vector];
        assembly.begin(shape, symmetry, entries)?;
    }
    Ok(entries)
}

impl Banner {
    #[inline]
    fn entry(&self, mut rest: &[u8]) -> Result<([usize; 2], Complex64)> {
        let row = take_index(&mut rest, "row")?;
        let col = if self.vector { 1 } else { take_index(&mut rest, "column")? };
        Ok(([row, col], self.value(rest)?))
    }

    /// The value that ends a line.
    #[inline(always)]
    fn value(&self, mut rest: &[u8]) -> Result<Complex64> {
        let real = if self.pattern { 1.0 } else { take_value(&mut rest)? };
        let value = Complex64::new(real, if self.complex { take_value(&mut rest)? } else { 0.0 });
        expect_end(rest).map(|()| value)
    }
}

fn data(piece: Piece<'_>) -> impl Iterator<Item = (usize, &[u8])> {
    piece.filter(|(_, line)| is_data(line))
}

/// Reads a file whose first line with content is its banner.
pub(super) fn read(lines: &mut Lines<'_>, assembly: &mut Assembly<'_>, notes: &Notes) -> Result<()> {
    lines.advance_to_content()?;
    let banner = parse_banner(lines.current(), notes).map_err(|error| lines.locate(error))?;
    assembly.expect_complex(banner.complex).map_err(|error| lines.locate(error))?;
    while !is_data(lines.current()) {
        if !lines.advance()? {
            return Err(lines.error(Format, "the file ends before its size line"));
        }
    }
    let entries = begin(lines, &banner, assembly).map_err(|error| lines.locate(error))?;
    let (header, mut read) = (assembly.header.clone(), 0);
    let mut count = |piece: Piece<'_>, more: usize| {
        let surplus = (read + more > entries).then(|| data(piece).nth(entries - read)).flatten();
        read += more;
        surplus.map_or(Ok(()), |(line, _)| {
            Err(error!(
                Format,
                "line {line}: there are more than the {entries} entries that the size line declares"
            ))
        })
    };
    if banner.array {
        let parse = |piece: Piece<'_>| {
            data(piece).map(|(number, line)| banner.value(line).map_err(at_line(number))).collect()
        };
        lines.parse_rest(parse, |piece, values: Vec<Complex64>| {
            count(piece.clone(), values.len())?;
            let line = |at: usize| data(piece.clone()).nth(at).unwrap_or_default().0;
            (0..values.len())
                .try_for_each(|at| assembly.next(values[at]).map_err(|error| at_line(line(at))(error)))
        })?;
    } else {
        let usual = !(banner.vector || banner.pattern || banner.complex);
        let parse = |mut piece: Piece<'_>| {
            let (mut batch, mut count, mut last) = (Batch::with_capacity(piece.count), 0, (&b"0\n"[..], 0.0));
            loop {
                while usual
                    && let Some((number, (position, value))) =
                        piece.next_if(|text| usual_entry(text, &mut last))
                {
                    header.push(&mut batch, position, value.into(), number).map_err(at_line(number))?;
                    count += 1;
                }
                let Some((number, line)) = piece.find(|(_, line)| is_data(line)) else { break };
                let pushed = banner
                    .entry(line)
                    .and_then(|(position, value)| header.push(&mut batch, position, value, number));
                pushed.map_err(at_line(number))?;
                count += 1;
            }
            batch.trim();
            Ok((batch, count))
        };
        lines
            .parse_rest(parse, |piece, (batch, more)| count(piece, more).map(|()| assembly.append(batch)))?;
    }
    if read < entries {
        return Err(lines.error(
            Format,
            format!(
                "the file ends after {read} of its {entries} entries: it is truncated, or the count is wrong"
            ),
        ));
    }
    Ok(())
}
