//! Lists whose lines name two unknowns and perhaps a value: edge lists, CalculiX's matrices, and Abaqus's
//! `node,dof, node,dof, value`. They have no header, so their sizes follow from the names.

mod columns;
mod numbering;

pub(super) use numbering::Numbering;
pub use numbering::Unknown;

use super::assembly::Assembly;
use super::entries::Symmetry;
use super::lines::{Lines, Piece, at_line, quoted, whole};
use super::{Notes, fortran};
use crate::parallel::{in_parallel, sort_by_key};
use crate::{Result, memory};
use columns::{Columns, Fields, Splitter, content, unknown_format};

/// A spreadsheet shows a whole number from here on with a few digits and an exponent, and saves it so.
const ROUNDED_FROM: f64 = 1e11;
const LINKS_PER_TASK: usize = 1 << 15;

#[derive(Clone, Copy)]
struct Link {
    ends: [i64; 2],
    value: f64,
    line: usize,
}

impl Link {
    fn pair(&self) -> [i64; 2] {
        [self.ends[0].min(self.ends[1]), self.ends[0].max(self.ends[1])]
    }
}

pub(super) struct List {
    links: Vec<Link>,
    /// `General` if every pair is given both ways; else each is there once.
    symmetry: Symmetry,
    pub(super) numbering: Numbering,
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
fn link(fields: &Fields<'_>, columns: &Columns, line: usize, marks: &mut Marks) -> Result<Link> {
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
    let end = |at: usize| match columns.freedoms {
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

fn parse(lines: &mut Lines<'_>, columns: &Columns) -> Result<Vec<Link>> {
    let parse = |piece: Piece<'_>| {
        let (mut splitter, mut fields, mut links, mut marks) =
            (Splitter::new(columns.separator), Vec::new(), Vec::new(), [None; 2]);
        for (number, line) in piece.filter_map(|(number, line)| {
            Some((number, content(line).filter(|_| number >= columns.first_line)?))
        }) {
            splitter.split(line, &mut fields);
            links.push(link(&fields, columns, number, &mut marks).map_err(at_line(number))?);
        }
        Ok((links, marks))
    };
    let (mut links, mut marks): (Vec<Link>, Marks) = Default::default();
    lines.parse_rest(parse, |_, (more, own)| {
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
    Ok(links)
}

impl List {
    pub(super) fn read(lines: &mut Lines<'_>, notes: &Notes) -> Result<Self> {
        let columns = Columns::find(lines.preview()?)?;
        let mut links = parse(lines, &columns)?;
        // The sizes and entries of a Matrix Market file that has lost its banner.
        if let [Link { ends: [rows, cols], value, line }, rest @ ..] = &links[..] {
            let inside =
                |link: &Link| (0..=*rows).contains(&link.ends[0]) && (0..=*cols).contains(&link.ends[1]);
            if columns.count == [3; 2]
                && columns.separator.is_none()
                && columns.remark.is_empty()
                && *value == rest.len() as f64
                && *value > 1.0
                && rest.iter().all(inside)
            {
                return Err(unknown_format(*line, format!("{rows} {cols} {value}").as_bytes()));
            }
        }
        let numbering = Numbering::new(links.iter().flat_map(|link| link.ends).collect(), columns.freedoms);
        let listed = links.len();
        sort_by_key(&mut links, |link| (link.pair(), link.ends[0], link.line));
        let symmetry = settle(&mut links, columns.weight.is_some(), &numbering)?;
        let loops = links.iter().filter(|link| link.ends[0] == link.ends[1]).count();
        // A whole diagonal shows a matrix, whose unknowns need no word.
        if !columns.freedoms && (loops < numbering.len() || !columns.remark.is_empty()) {
            let edges = if symmetry == Symmetry::General { (links.len() + loops) / 2 } else { links.len() };
            let repeats = if listed > edges { ", each counted once," } else { "" };
            notes.add(format!(
                "it was read as {edges} undirected edges{repeats} between {} nodes{}; rows follow the nodes' numbers, ascending",
                numbering.len(),
                columns.remark
            ));
        }
        Ok(Self { links, symmetry, numbering })
    }

    /// `numbering` must hold all of its own unknowns.
    pub(super) fn assemble(self, numbering: &Numbering, assembly: &mut Assembly<'_>) -> Result<()> {
        assembly.begin([numbering.len(); 2], self.symmetry, self.links.len())?;
        let header = &assembly.header;
        let batches = in_parallel(self.links.chunks(LINKS_PER_TASK).collect(), |links| {
            let mut batch = super::entries::Batch::with_capacity(0);
            for link in links {
                let ends = if self.symmetry == Symmetry::General { link.ends } else { link.pair() };
                header.push(
                    &mut batch,
                    [numbering.row(ends[0]) + 1, numbering.row(ends[1]) + 1],
                    link.value.into(),
                    0,
                )?;
            }
            Ok(batch)
        });
        batches.into_iter().try_for_each(|batch| batch.map(|batch| assembly.append(batch)))
    }
}

/// Drops what sorted `links` say twice, and tells what the rest stand for.
fn settle(links: &mut Vec<Link>, weighted: bool, numbering: &Numbering) -> Result<Symmetry> {
    let clash = |links: &[Link], test: &dyn Fn(&Link, &Link) -> bool, what: &str| {
        let clashes = links.windows(2).filter(|pair| test(&pair[0], &pair[1]));
        let first = clashes
            .map(|pair| (pair[0].line.max(pair[1].line), pair[0].line.min(pair[1].line), pair[0].ends))
            .min();
        first.map_or(Ok(()), |(line, earlier, ends)| {
            let [from, to] = ends.map(|key| numbering.unknown(key));
            Err(error!(Format, "line {line}: it joins {from} and {to}, as line {earlier} does, {what}"))
        })
    };
    // A weight of 1 throughout is no weight.
    if weighted && links.iter().any(|link| link.value != 1.0) {
        clash(
            links,
            &|a, b| a.ends == b.ends,
            "which may mean a sum or a repeat: give each pair once, or use Matrix Market, which adds them",
        )?;
    }
    links.dedup_by_key(|link| link.ends);
    let mut pairs = links.chunk_by(|a, b| a.pair() == b.pair());
    if pairs.all(|pair| pair.len() == 2 || pair[0].ends[0] == pair[0].ends[1]) {
        return Ok(Symmetry::General);
    }
    clash(
        links,
        &|a, b| a.pair() == b.pair() && a.value != b.value,
        "with another value: a directed graph needs Matrix Market",
    )?;
    links.dedup_by_key(|link| link.pair());
    Ok(Symmetry::Symmetric)
}
