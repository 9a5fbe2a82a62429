//! The columns of a list: what separates them, and what each one means.

use super::fields::{Fields, Splitter, content};
use crate::io::lines::{Piece, quoted};
use crate::io::meaning::Format;
use crate::{Error, Result};
use std::borrow::Cow;

/// Titles and headers above the first entry, at most.
const MAX_PREAMBLE: usize = 8;
/// How headers begin, in lower case and without marks.
const SOURCES: [&str; 5] = ["source", "src", "from", "start", "node1"];
const TARGETS: [&str; 6] = ["target", "dst", "dest", "to", "end", "node2"];
const WEIGHTS: [&str; 4] = ["weight", "value", "wgt", "rating"];
const NOT_WEIGHTS: [&str; 9] = ["time", "date", "year", "type", "label", "id", "name", "kind", "relation"];
/// Headers of a table whose two columns name things of different kinds.
const SUBJECTS: [&str; 7] = ["user", "customer", "reviewer", "doc", "cell", "sample", "visitor"];
const OBJECTS: [&str; 14] = [
    "item", "movie", "film", "product", "book", "isbn", "song", "track", "artist", "business", "term",
    "word", "feature", "gene",
];
/// The lines that show whether nodes are named by text.
const SAMPLED_LINES: usize = 200;

/// Where a list has what.
pub(super) struct Columns {
    pub(super) separator: Option<u8>,
    pub(super) nodes: [usize; 2],
    /// Abaqus gives each node's degree of freedom in the next column.
    pub(super) freedoms: bool,
    /// Whether the nodes are named by text.
    pub(super) named: bool,
    /// Whether the header speaks of two kinds of node.
    pub(super) two_kinds: bool,
    pub(super) weight: Option<usize>,
    /// The least and the most fields on a line.
    pub(super) count: [usize; 2],
    pub(super) first_line: usize,
    /// What was made of the lines above that one.
    pub(super) remark: String,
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
        "line {number}: {} is no `%%MatrixMarket` banner, and no Harwell-Boeing or Rutherford-Boeing header or clear list of edges \
         follows. If the edges join named and not numbered nodes, add the header `source,target`",
        quoted(line)
    )
}

/// A header's names in lower case and without marks.
struct Keys(Vec<Vec<u8>>);

impl Keys {
    fn of(names: &Fields<'_>) -> Self {
        let plain = |name: &Cow<'_, [u8]>| {
            name.iter().filter(|byte| byte.is_ascii_alphanumeric()).map(u8::to_ascii_lowercase).collect()
        };
        Self(names.iter().map(plain).collect())
    }

    fn is(&self, at: usize, starts: &[&str]) -> bool {
        self.0.get(at).is_some_and(|key| starts.iter().any(|start| key.starts_with(start.as_bytes())))
    }

    /// The columns that begin as one of each list does, among those that `fit`.
    fn pair(&self, lists: [&[&str]; 2], fit: &dyn Fn(usize) -> bool) -> Option<[usize; 2]> {
        let [from, to] = lists.map(|starts| (0..self.0.len()).find(|&at| self.is(at, starts) && fit(at)));
        from.zip(to).map(Into::into)
    }

    /// The columns of the nodes, if the header names them.
    fn nodes(&self, fit: &dyn Fn(usize) -> bool) -> Option<[usize; 2]> {
        self.pair([&SOURCES, &TARGETS], fit).or_else(|| self.pair([&SUBJECTS, &OBJECTS], fit))
    }
}

impl Columns {
    fn plain(separator: Option<u8>, count: usize, first_line: usize) -> Self {
        let (weight, remark) = ((count > 2).then_some(2), String::new());
        Self {
            separator,
            nodes: [0, 1],
            freedoms: false,
            named: false,
            two_kinds: false,
            weight,
            count: [count; 2],
            first_line,
            remark,
        }
    }

    /// Those of a list whose nodes are named by text, if its `lines` are one with this `separator`.
    fn of_names(lines: &[(usize, &[u8])], separator: Option<u8>, format: Format) -> Option<Result<Self>> {
        let rows: Vec<Fields<'_>> = lines.iter().map(|(_, line)| fields_of(line, separator)).collect();
        // The last of many lines may be cut.
        let [first, rest @ ..] = &rows[..rows.len() - usize::from(rows.len() > 8)] else { return None };
        let count =
            Some(first.len()).filter(|&count| count >= 2 && rest.iter().all(|row| row.len() == count))?;
        let recurs =
            |name: &Cow<'_, [u8]>| !name.starts_with(b"{") && rest.iter().any(|row| row[..2].contains(name));
        let declared = Keys::of(first).nodes(&|at| !recurs(&first[at]));
        let nodes = declared.unwrap_or([0, 1]);
        let is_text = |row: &Fields<'_>| nodes.iter().any(|&at| !is_number(&row[at]));
        // Numbers that another separator joins look like text too.
        let is_entry = |(_, line): &(usize, &[u8])| {
            separator_of(line).is_some_and(|own| {
                own != separator && fields_of(line, own)[..2].iter().all(|field| is_number(field))
            })
        };
        if lines.iter().any(is_entry)
            || !is_text(first)
            || 2 * rest.iter().filter(|row| is_text(row)).count() <= rest.len()
        {
            return None;
        }
        let columns = |at: usize| Self { named: true, ..Self::plain(separator, count, lines[at].0) };
        let is_weighted =
            |row: &Fields<'_>| row.get(2).is_none_or(|field| is_number(field) || field.starts_with(b"{"));
        let is_plain = count <= 3 && rest.iter().all(is_weighted);
        if declared.is_some() || (is_plain && !is_weighted(first)) {
            return Some(columns(1).under(first, &rest[0]));
        }
        // Without a header, the first line must prove to be an edge.
        (is_plain && (count == 3 || format != Format::Auto || first.iter().any(recurs)))
            .then(|| Ok(columns(0)))
    }

    /// Finds them in the first lines of a file.
    pub(super) fn find(preview: &[u8], format: Format) -> Result<Self> {
        let lines: Vec<_> = Piece::new(preview)
            .filter_map(|(number, line)| Some((number, content(line)?)))
            .take(SAMPLED_LINES)
            .collect();
        let &(number, line) =
            lines.first().ok_or_else(|| error!(Format, "the file is empty, or holds only comments"))?;
        let mut separators = [Some(b'\t'), Some(b';'), Some(b','), Some(b'|'), None].into_iter();
        if let Some(columns) = separators.find_map(|separator| Self::of_names(&lines, separator, format)) {
            return columns;
        }
        let found = lines
            .iter()
            .take(MAX_PREAMBLE + 1)
            .enumerate()
            .find_map(|(at, (_, line))| Some((at, separator_of(line)?)));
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
        let plain = Self::plain(separator, count, first_line);
        match above.last().map(|(_, line)| fields_of(line, separator)) {
            // R writes no header above its row names.
            Some(mut names)
                if names.len() >= 2
                    && names.len() + 1 >= count
                    && (separator.is_some() || names.len() <= count) =>
            {
                names.splice(0..0, (names.len() < count && first[0] == b'"').then(Cow::default));
                plain.under(&names, &fields)
            }
            _ if count == 5
                && (format == Format::Abaqus || (format == Format::Auto && separator == Some(b','))) =>
            {
                Ok(Self { nodes: [0, 2], freedoms: true, weight: Some(4), ..plain })
            }
            _ if format == Format::Abaqus => {
                Err(error!(Format, "line {first_line}: it has {count} columns, where Abaqus writes five"))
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

    /// The same under a header of `names`, where the `first` entry follows.
    fn under(self, names: &Fields<'_>, first: &Fields<'_>) -> Result<Self> {
        let (header, count) = (Keys::of(names), names.len().max(first.len()));
        let (keys, is) = (&header.0, |at: usize, starts: &[&str]| header.is(at, starts));
        // pandas and R number the rows in a first column without a name.
        let skipped = usize::from(
            keys[0].is_empty()
                || keys[0] == b"unnamed0"
                || (count > 2 && matches!(&keys[0][..], b"id" | b"index") && !keys[1].starts_with(b"id")),
        );
        let nodes = header
            .nodes(&|at| first.get(at).is_some_and(|field| self.named || is_number(field)))
            .unwrap_or([skipped, skipped + 1]);
        let two_kinds = is(nodes[0], &SUBJECTS) && is(nodes[1], &OBJECTS);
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
            two_kinds,
            count: [1 + nodes[0].max(nodes[1]).max(weight.unwrap_or(0)), count],
            remark,
            ..self
        })
    }
}
