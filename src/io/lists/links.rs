//! Parses the lines of a list: two nodes and perhaps a value.

use super::columns::Columns;
use super::fields::{Fields, Splitter, content, is_error_value};
use super::numbering;
use crate::io::fortran;
use crate::io::lines::{Lines, Piece, at_line, quoted, whole};
use crate::{Result, memory};
use std::collections::HashMap;

/// A spreadsheet shows a whole number from here on with a few digits and an exponent, and saves it so.
const ROUNDED_FROM: f64 = 1e11;

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) ends: [i64; 2],
    pub(super) value: f64,
    pub(super) line: usize,
}

impl Link {
    pub(super) fn pair(&self) -> [i64; 2] {
        [self.ends[0].min(self.ends[1]), self.ends[0].max(self.ends[1])]
    }
}

/// Numbers the names of nodes as they first appear.
#[derive(Default)]
struct Names(HashMap<Vec<u8>, i64>);

impl Names {
    fn number(&mut self, name: &[u8]) -> i64 {
        let next = self.0.len() as i64;
        self.0.get(name).copied().unwrap_or_else(|| *self.0.entry(name.into()).or_insert(next))
    }

    /// Gives each end of the `links` the number that `new` has for its name.
    fn renumber(&self, links: &mut [Link], new: &mut dyn FnMut(&[u8]) -> i64) {
        let mut numbers = vec![0; self.0.len()];
        self.0.iter().for_each(|(name, &old)| numbers[old as usize] = new(name));
        links.iter_mut().for_each(|link| link.ends = link.ends.map(|old| numbers[old as usize]));
    }
}

/// Whether `field` is like 1.234 or 1,234, whose mark may group thousands.
fn may_be_grouped(field: &[u8], mark: u8) -> bool {
    let digits = field.strip_prefix(b"-").unwrap_or(field);
    (5..=7).contains(&digits.len())
        && digits[0] != b'0'
        && digits[digits.len() - 4] == mark
        && digits.iter().filter(|byte| !byte.is_ascii_digit()).count() == 1
}

#[inline]
fn node(field: &[u8]) -> Result<i64> {
    let (sign, digits) = field.strip_prefix(b"-").map_or((1, field), |digits| (-1, digits));
    if let Some(number) = whole(digits).and_then(|number| i64::try_from(number).ok()) {
        return Ok(sign * number);
    }
    // NumPy writes 1.000000000000000000e+00, and R 1e+05.
    let number = fortran::lettered_real(field).filter(|number| {
        number.fract() == 0.0 && number.abs() < 2f64.powi(53) && !may_be_grouped(field, b'.')
    });
    let number = number.ok_or_else(|| {
        error!(Format, "the node {} is not a plain whole number of at most 18 digits", quoted(field))
    })?;
    ensure!(
        number.abs() < ROUNDED_FROM
            || field.len() as f64 > number.abs().log10() + 5.0
            || !field.iter().any(u8::is_ascii_alphabetic),
        Format,
        "the node {} has lost digits: save the column as text or as whole numbers",
        quoted(field)
    );
    Ok(number as i64)
}

/// The first line with a decimal comma, and the first with a point that could group thousands.
type Marks = [Option<usize>; 2];

#[inline]
fn weight(field: &[u8], columns: &Columns, line: usize, marks: &mut Marks) -> Result<f64> {
    let mut field = field;
    if field.starts_with(b"{") {
        const KEY: &[u8] = b"'weight':";
        let Some(at) = memchr::memmem::find(field, KEY) else { return Ok(1.0) };
        // The value may be wrapped, as in np.float64(0.5).
        let value = field[at + KEY.len()..].split(|byte| b",})".contains(byte)).next().unwrap_or_default();
        field = value.rsplit(|&byte| byte == b'(').next().unwrap_or_default().trim_ascii();
    }
    let value = match fast_float2::parse::<f64, _>(field).ok().or_else(|| fortran::lettered_real(field)) {
        Some(value) => {
            marks[1] = marks[1].or(may_be_grouped(field, b'.').then_some(line));
            value
        }
        None => {
            ensure!(!field.is_empty(), Format, "the weight is missing");
            ensure!(
                columns.separator == Some(b';') || !may_be_grouped(field, b','),
                Format,
                "the comma in {} may group thousands or begin decimals: write it with a decimal point and no commas",
                quoted(field)
            );
            marks[0].get_or_insert(line);
            let pointed: Vec<u8> = field.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect();
            fortran::lettered_real(&pointed)
                .ok_or_else(|| error!(Format, "{} is not a number", quoted(field)))?
        }
    };
    ensure!(value.is_finite(), NotFinite, "{} is not a finite number", quoted(field));
    Ok(value)
}

#[inline]
fn link(
    fields: &Fields<'_>,
    columns: &Columns,
    line: usize,
    marks: &mut Marks,
    names: &mut Names,
) -> Result<Link> {
    let ([least, most], found) = (columns.count, fields.len());
    ensure!(
        found >= least,
        Format,
        "column {} is empty or missing, but should hold a node or a value",
        found + 1
    );
    ensure!(
        found <= most,
        Format,
        "it has {found} columns, where line {} has only {most}",
        columns.first_line
    );
    let mut end = |at: usize| match columns.freedoms {
        _ if columns.named && (fields[at].is_empty() || is_error_value(&fields[at])) => {
            Err(error!(Format, "{} names no node", quoted(&fields[at])))
        }
        _ if columns.named => Ok(names.number(&fields[at])),
        true => numbering::key(node(&fields[at])?, node(&fields[at + 1])?),
        false => node(&fields[at]),
    };
    let ends = [end(columns.nodes[0])?, end(columns.nodes[1])?];
    Ok(Link {
        ends,
        value: columns.weight.map_or(Ok(1.0), |at| weight(&fields[at], columns, line, marks))?,
        line,
    })
}

/// The links, and the names of the nodes if they are text. Those ascend, and a link's ends count them.
pub(super) fn parse(lines: &mut Lines<'_>, columns: &Columns) -> Result<(Vec<Link>, Option<Vec<String>>)> {
    let parse = |piece: Piece<'_>| {
        let mut names = Names::default();
        let (mut splitter, mut fields, mut links, mut marks) =
            (Splitter::new(columns.separator), Vec::new(), Vec::new(), [None; 2]);
        for (number, line) in piece.filter_map(|(number, line)| {
            Some((number, content(line).filter(|_| number >= columns.first_line)?))
        }) {
            splitter.split(line, &mut fields);
            links.push(link(&fields, columns, number, &mut marks, &mut names).map_err(at_line(number))?);
        }
        Ok((links, marks, names))
    };
    let (mut links, mut marks, mut names): (Vec<Link>, Marks, Names) = Default::default();
    lines.parse_rest(parse, |_, (mut more, own, own_names)| {
        if columns.named {
            own_names.renumber(&mut more, &mut |name| names.number(name));
        }
        if links.len() + more.len() > links.capacity() {
            memory::require(
                2.0 * size_of_val(&links[..]) as f64,
                format_args!("a list of over {} entries", links.len()),
            )?;
        }
        links.extend(more);
        marks = [marks[0].or(own[0]), marks[1].or(own[1])];
        Ok(())
    })?;
    if let [Some(comma), Some(point)] = marks {
        return Err(error!(
            Format,
            "line {point}: its point may group thousands, since line {comma} has a decimal comma: save the numbers without grouping"
        ));
    }
    if !columns.named {
        return Ok((links, None));
    }
    let sorted = Vec::from_iter(std::collections::BTreeSet::from_iter(names.0.keys().map(Vec::as_slice)));
    names.renumber(&mut links, &mut |name| sorted.partition_point(|&other| other < name) as i64);
    Ok((links, Some(sorted.iter().map(|name| String::from_utf8_lossy(name).into()).collect())))
}
