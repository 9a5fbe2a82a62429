//! Cuts a line of a list into its fields.

use csv_core::ReadFieldResult;
use std::borrow::Cow;

pub(in crate::io) type Fields<'a> = Vec<Cow<'a, [u8]>>;

pub(in crate::io) struct Splitter {
    /// `None` for any blanks.
    separator: Option<u8>,
    /// Built when the first quote is met.
    csv: Option<Box<csv_core::Reader>>,
}

/// Whether `text` begins with a spreadsheet's mark for a failed cell, such as #N/A or #DIV/0!, in any language.
pub(super) fn is_error_value(text: &[u8]) -> bool {
    let cell = text.split(|byte| b",;|\t \"".contains(byte)).next().unwrap_or_default();
    let Some(name) = cell.strip_prefix(b"#") else { return false };
    let is_shouted = name.len() > 3
        && !name.iter().any(u8::is_ascii_lowercase)
        && matches!(name, [b'A'..=b'Z' | 0xc2, .., b'!' | b'?']);
    is_shouted || matches!(name, b"N/A" | b"N/D" | b"N/B" | b"NV")
}

/// A line without its margins; `None` for a comment, or for an empty row of a spreadsheet.
#[inline]
pub(in crate::io) fn content(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii();
    let start = line.strip_prefix(b"\"").unwrap_or(line);
    let comment =
        matches!(start, [b'#' | b'%', ..] | [b'/', b'/', ..] | [b'*', b'*', ..]) && !is_error_value(start);
    (!comment && !line.iter().all(|byte| b",;|\t \"\x1a".contains(byte))).then_some(line)
}

impl Splitter {
    pub(in crate::io) fn new(separator: Option<u8>) -> Self {
        Self { separator, csv: None }
    }

    /// Replaces `fields` by those of `line`, less empty ones at its end and any comment.
    #[inline]
    pub(in crate::io) fn split<'a>(&mut self, line: &'a [u8], fields: &mut Fields<'a>) {
        fields.clear();
        match memchr::memchr3(b'"', b'#', b'{', line).map(|at| (line.split_at(at), line[at])) {
            Some((_, b'"')) => self.split_quoted(line, fields),
            Some(((_, rest), b'#')) if is_error_value(rest) => self.split_plain(line, fields),
            Some(((before, _), b'#')) => self.split_plain(before, fields),
            // networkx ends a line with a dictionary.
            Some(((before, dictionary), _)) => {
                self.split_plain(before, fields);
                fields.pop_if(|last| last.is_empty());
                fields.push(dictionary.into());
            }
            None => self.split_plain(line, fields),
        }
        while fields.pop_if(|last| last.is_empty()).is_some() {}
    }

    #[inline]
    fn split_plain<'a>(&self, line: &'a [u8], fields: &mut Fields<'a>) {
        match self.separator {
            Some(separator) => {
                fields.extend(line.split(|&byte| byte == separator).map(|field| field.trim_ascii().into()))
            }
            None => fields.extend(crate::io::lines::words(line).map(Cow::from)),
        }
    }

    fn split_quoted(&mut self, mut line: &[u8], fields: &mut Fields<'_>) {
        let separator = self.separator.unwrap_or(b' ');
        let csv = self
            .csv
            .get_or_insert_with(|| Box::new(csv_core::ReaderBuilder::new().delimiter(separator).build()));
        let (mut text, mut end) = (vec![0; line.len() + 1], 0);
        csv.reset();
        loop {
            let (outcome, read, written) = csv.read_field(line, &mut text[end..]);
            (line, end) = (&line[read..], end + written);
            match outcome {
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::Field { .. } => {
                    // A blank before the opening quote keeps the quotes in the field.
                    let field = text[..std::mem::take(&mut end)].trim_ascii();
                    let field = field
                        .strip_prefix(b"\"")
                        .and_then(|field| field.strip_suffix(b"\""))
                        .unwrap_or(field);
                    fields.extend(
                        (self.separator.is_some() || !field.is_empty()).then(|| field.to_vec().into()),
                    );
                }
                ReadFieldResult::OutputFull | ReadFieldResult::End => return,
            }
        }
    }
}
