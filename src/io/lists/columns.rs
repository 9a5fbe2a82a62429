//! The columns of a list: what separates them, and what each one means.

use crate::io::lines::{Piece, quoted};
use crate::{Error, Result};
use csv_core::ReadFieldResult;
use std::borrow::Cow;

/// Titles and headers above the first entry, at most.
const MAX_PREAMBLE: usize = 8;
/// How headers begin, in lower case and without marks.
const SOURCES: [&str; 5] = ["source", "src", "from", "start", "node1"];
const TARGETS: [&str; 6] = ["target", "dst", "dest", "to", "end", "node2"];
const WEIGHTS: [&str; 3] = ["weight", "value", "wgt"];
const NOT_WEIGHTS: [&str; 9] = ["time", "date", "year", "type", "label", "id", "name", "kind", "relation"];

pub(super) type Fields<'a> = Vec<Cow<'a, [u8]>>;

pub(super) struct Splitter {
    /// `None` for any blanks.
    separator: Option<u8>,
    /// Built when the first quote is met.
    csv: Option<Box<csv_core::Reader>>,
}

/// Where a list has what.
pub(super) struct Columns {
    pub(super) separator: Option<u8>,
    pub(super) nodes: [usize; 2],
    /// Abaqus gives each node's degree of freedom in the next column.
    pub(super) freedoms: bool,
    pub(super) weight: Option<usize>,
    /// The least and the most fields on a line.
    pub(super) count: [usize; 2],
    pub(super) first_line: usize,
    /// What was made of the lines above that one.
    pub(super) remark: String,
}

/// A line without its margins; `None` for a comment, or for an empty row of a spreadsheet.
#[inline]
pub(super) fn content(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii();
    let start = line.strip_prefix(b"\"").unwrap_or(line);
    let comment = matches!(start, [b'#' | b'%', ..] | [b'/', b'/', ..] | [b'*', b'*', ..]);
    (!comment && !line.iter().all(|byte| b",;|\t \"\x1a".contains(byte))).then_some(line)
}

impl Splitter {
    pub(super) fn new(separator: Option<u8>) -> Self {
        Self { separator, csv: None }
    }

    /// Replaces `fields` by those of `line`, less empty ones at its end and any comment.
    #[inline]
    pub(super) fn split<'a>(&mut self, line: &'a [u8], fields: &mut Fields<'a>) {
        fields.clear();
        match memchr::memchr3(b'"', b'#', b'{', line).map(|at| (line.split_at(at), line[at])) {
            Some((_, b'"')) => self.split_quoted(line, fields),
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

fn is_number(field: &[u8]) -> bool {
    field.iter().any(u8::is_ascii_digit)
        && field.iter().all(|byte| byte.is_ascii_digit() || b"+-.,eEdD".contains(byte))
}

fn fields_of(line: &[u8], separator: Option<u8>) -> Fields<'_> {
    let mut fields = Vec::new();
    Splitter::new(separator).split(line, &mut fields);
    fields
}

/// The separator that finds the most numbers in a line, if that is two or more.
fn separator_of(line: &[u8]) -> Option<Option<u8>> {
    let numbers =
        |&separator: &Option<u8>| fields_of(line, separator).iter().filter(|field| is_number(field)).count();
    // In a tie the later one wins.
    [None, Some(b'|'), Some(b','), Some(b'\t'), Some(b';')]
        .into_iter()
        .max_by_key(numbers)
        .filter(|best| numbers(best) >= 2)
}

pub(super) fn unknown_format(number: usize, line: &[u8]) -> Error {
    error!(
        Format,
        "line {number}: {} is no `%%MatrixMarket` banner, and no Harwell-Boeing or Rutherford-Boeing header or list of edges \
         between numbered nodes follows",
        quoted(line)
    )
}

impl Columns {
    /// Finds them in the first lines of a file.
    pub(super) fn find(preview: &[u8]) -> Result<Self> {
        let lines: Vec<_> = Piece::new(preview)
            .filter_map(|(number, line)| Some((number, content(line)?)))
            .take(MAX_PREAMBLE + 1)
            .collect();
        let &(number, line) =
            lines.first().ok_or_else(|| error!(Format, "the file is empty, or holds only comments"))?;
        let found = lines.iter().enumerate().find_map(|(at, (_, line))| Some((at, separator_of(line)?)));
        let (at, separator) = found.ok_or_else(|| unknown_format(number, line))?;
        let ((first_line, first), above) = (lines[at], &lines[..at]);
        // What begins as an entry does is a damaged one, and no title.
        if let Some((number, line)) = above.iter().find(|(_, line)| {
            fields_of(line, separator).iter().take(2).any(|field| is_number(field))
                && (separator.is_some() || line[0].is_ascii_digit())
        }) {
            return Err(error!(Format, "line {number}: {} is neither a header nor an entry", quoted(line)));
        }
        let fields = fields_of(first, separator);
        let count = fields.len();
        let plain = Self {
            separator,
            nodes: [0, 1],
            freedoms: false,
            weight: (count > 2).then_some(2),
            count: [count; 2],
            first_line,
            remark: String::new(),
        };
        match above.last().map(|(_, line)| fields_of(line, separator)) {
            // R writes no header above its row names.
            Some(mut names)
                if names.len() >= 2
                    && names.len() + 1 >= count
                    && (separator.is_some() || names.len() <= count) =>
            {
                names.splice(0..0, (names.len() < count && first[0] == b'"').then(Cow::default));
                plain.named(&names, &fields)
            }
            _ if count == 5 && separator == Some(b',') => {
                Ok(Self { nodes: [0, 2], freedoms: true, weight: Some(4), ..plain })
            }
            _ if count <= 3 => Ok(Self {
                remark: above
                    .last()
                    .map_or_else(String::new, |last| format!(", after the title {}", quoted(last.1))),
                ..plain
            }),
            _ => Err(error!(
                Format,
                "line {first_line}: {} is no `%%MatrixMarket` banner, and has {count} columns where an edge has two or three: add a header \
                 that names its `source`, `target` and any `weight`",
                quoted(first)
            )),
        }
    }

    fn named(self, names: &Fields<'_>, first: &Fields<'_>) -> Result<Self> {
        let plain = |name: &Cow<'_, [u8]>| {
            name.iter().filter(|byte| byte.is_ascii_alphanumeric()).map(u8::to_ascii_lowercase).collect()
        };
        let (keys, count): (Vec<Vec<u8>>, _) =
            (names.iter().map(plain).collect(), names.len().max(first.len()));
        let is = |at: usize, starts: &[&str]| {
            keys.get(at).is_some_and(|key| starts.iter().any(|start| key.starts_with(start.as_bytes())))
        };
        let find = |starts: &[&str]| (0..first.len()).find(|&at| is(at, starts) && is_number(&first[at]));
        // pandas and R number the rows in a first column without a name.
        let skipped = usize::from(
            keys[0].is_empty()
                || keys[0] == b"unnamed0"
                || (count > 2 && matches!(&keys[0][..], b"id" | b"index") && !keys[1].starts_with(b"id")),
        );
        let nodes = find(&SOURCES).zip(find(&TARGETS)).map_or([skipped, skipped + 1], Into::into);
        let others: Vec<usize> =
            (skipped..count).filter(|at| !nodes.contains(at) && !is(*at, &NOT_WEIGHTS)).collect();
        let numeric: Vec<usize> = others
            .iter()
            .copied()
            .filter(|&at| first.get(at).is_none_or(|field| is_number(field) || field.is_empty()))
            .collect();
        let weight = others.iter().copied().find(|&at| is(at, &WEIGHTS)).or(numeric.first().copied());
        ensure!(
            numeric.len() < 2 || weight.is_some_and(|at| is(at, &WEIGHTS)),
            Format,
            "line {}: several columns could hold the weight: name one `weight`",
            self.first_line
        );
        let name =
            |at: usize| names.get(at).map_or_else(|| format!("column {}", at + 1), |name| quoted(name));
        let weights = weight.map_or_else(|| "no weights".into(), |at| format!("the weights {}", name(at)));
        let remark = format!(", from {} to {} with {weights}", name(nodes[0]), name(nodes[1]));
        Ok(Self {
            nodes,
            weight,
            count: [1 + nodes[0].max(nodes[1]).max(weight.unwrap_or(0)), count],
            remark,
            ..self
        })
    }
}
