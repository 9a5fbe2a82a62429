//! Fortran's number formats, as far as Harwell-Boeing files use them.

use super::lines::{quoted, whole, words};
use crate::Result;

/// A real number whose exponent may be marked by D or Q.
pub(super) fn lettered_real(word: &[u8]) -> Option<f64> {
    let text: Vec<u8> =
        word.iter().map(|&c| if matches!(c, b'd' | b'D' | b'q' | b'Q') { b'e' } else { c }).collect();
    fast_float2::parse(text).ok()
}

/// One repeated edit descriptor, such as `(16I5)` or `(1P,4E20.12)`.
pub(super) struct Format {
    per_line: usize,
    /// The width of a field, the blanks before it included.
    width: usize,
    /// Blanks at the start of a line.
    indent: usize,
    decimals: usize,
    scale: i64,
}

impl Format {
    /// Parses what stands between the outer parentheses.
    pub(super) fn parse(text: &[u8]) -> Result<Self> {
        let mut format = Self { per_line: 1, width: 0, indent: 0, decimals: 0, scale: 0 };
        let compact: Vec<u8> =
            text.iter().filter(|c| !c.is_ascii_whitespace()).map(u8::to_ascii_uppercase).collect();
        let unsupported = || error!(Unsupported, "the Fortran format {} is not supported", quoted(text));
        let number = |rest: &mut &[u8]| {
            let digits = rest.iter().take_while(|c| c.is_ascii_digit()).count();
            rest.split_off(..digits).and_then(whole).filter(|&value| value < 10_000)
        };
        let (mut rest, mut in_group, mut gap) = (&compact[..], false, 0);
        while !rest.is_empty() {
            let negative = rest.starts_with(b"-") && rest.split_off_first().is_some();
            let count = number(&mut rest);
            match rest.split_off_first().ok_or_else(unsupported)? {
                b',' | b')' => {}
                b'(' if !in_group => (in_group, format.per_line) = (true, count.unwrap_or(1)),
                b'P' => format.scale = count.unwrap_or(0) as i64 * if negative { -1 } else { 1 },
                b'X' => *(if in_group { &mut gap } else { &mut format.indent }) += count.unwrap_or(1),
                b'I' | b'E' | b'D' | b'F' | b'G' if format.width == 0 => {
                    rest = rest.strip_prefix(b"S").or(rest.strip_prefix(b"N")).unwrap_or(rest);
                    format.per_line *= count.unwrap_or(1);
                    format.width = number(&mut rest).ok_or_else(unsupported)?;
                    if let Some(tail) = rest.strip_prefix(b".") {
                        rest = tail;
                        format.decimals = number(&mut rest).ok_or_else(unsupported)?;
                    }
                    if let Some(tail) = rest.strip_prefix(b"E") {
                        rest = tail;
                        number(&mut rest);
                    }
                }
                _ => return Err(unsupported()),
            }
        }
        if format.width == 0 || format.per_line == 0 {
            return Err(unsupported());
        }
        Ok(Self { width: format.width + gap, ..format })
    }

    /// The fields of a line, when `left` are still to be read. Fields may touch; but some writers
    /// ignore their own widths, so blanks decide where they give the right number.
    pub(super) fn fields<'l>(&self, line: &'l [u8], left: usize) -> Result<Vec<&'l [u8]>> {
        let wanted = left.min(self.per_line);
        let mut fields: Vec<&[u8]> = words(line).collect();
        if fields.len() != wanted {
            fields = line
                .get(self.indent..)
                .unwrap_or_default()
                .chunks(self.width)
                .take(wanted)
                .map(<[u8]>::trim_ascii)
                .collect();
        }
        ensure!(
            fields.len() == wanted && !fields.contains(&&[][..]),
            Format,
            "a number is missing: this line should hold {wanted}"
        );
        Ok(fields)
    }

    /// A field's value. Without a point, the format's decimals apply; without an exponent, its scale.
    pub(super) fn real(&self, field: &[u8]) -> Option<f64> {
        let has_point = field.contains(&b'.');
        if has_point
            && self.scale == 0
            && let Ok(value) = fast_float2::parse(field)
        {
            return Some(value);
        }
        let text: String = std::str::from_utf8(field).ok()?.split_whitespace().collect();
        // A three-digit exponent pushes its letter out: 1.0-100.
        let split =
            text.char_indices().skip(1).find(|(_, c)| c.is_ascii_alphabetic() || matches!(c, '+' | '-'));
        let (mantissa, exponent) = match split {
            Some((at, _)) => (
                &text[..at],
                text[at..].trim_start_matches(['e', 'E', 'd', 'D', 'q', 'Q']).parse::<i32>().ok()?.into(),
            ),
            None => (&text[..], -self.scale),
        };
        fast_float2::parse(format!(
            "{mantissa}e{}",
            exponent - if has_point { 0 } else { self.decimals as i64 }
        ))
        .ok()
    }
}

/// The outermost parenthesized groups of a line.
pub(super) fn groups(line: &[u8]) -> Vec<&[u8]> {
    let (mut groups, mut depth, mut start) = (Vec::new(), 0, 0);
    for (at, &c) in line.iter().enumerate() {
        match (c, depth) {
            (b'(', 0) => (depth, start) = (1, at + 1),
            (b'(', _) => depth += 1,
            (b')', 1..) => {
                depth -= 1;
                groups.extend((depth == 0).then(|| &line[start..at]));
            }
            _ => {}
        }
    }
    groups
}
