//! Lists whose lines name two unknowns and perhaps a value: edge lists, CalculiX's matrices, and Abaqus's
//! `node,dof, node,dof, value`. They have no header, so their sizes follow from the names.

mod columns;
mod fields;
mod guesses;
mod links;
mod numbering;

pub(super) use fields::{Splitter, content};
pub(super) use numbering::Numbering;
pub use numbering::Unknown;

use super::Notes;
use super::assembly::{Assembly, Wanted};
use super::entries::Symmetry;
use super::lines::Lines;
use super::meaning::{Format, Role};
use crate::Result;
use crate::parallel::{in_parallel, sort_by_key};
use columns::Columns;
use links::Link;

const LINKS_PER_TASK: usize = 1 << 15;

pub(super) struct List {
    links: Vec<Link>,
    /// `General` if every pair is given both ways; else each is there once.
    symmetry: Symmetry,
    pub(super) numbering: Numbering,
}

impl List {
    /// `None` if the rows are settled by the list alone, and its entries have gone to the `assembly`.
    pub(super) fn read(
        lines: &mut Lines<'_>,
        assembly: &mut Assembly<'_>,
        notes: &Notes,
    ) -> Result<Option<Self>> {
        let Wanted { format, role, .. } = assembly.wanted;
        let columns = Columns::find(lines.preview()?, format)?;
        let (mut links, names) = links::parse(lines, &columns)?;
        let is_auto = format == Format::Auto;
        if matches!(format, Format::Triplets | Format::Triangle) {
            ensure!(
                names.is_none(),
                Format,
                "triplets need numbers for their rows and columns, and not names"
            );
            return assemble_triplets(&links, assembly, notes).map(|()| None);
        } else if format == Format::Table || (is_auto && guesses::is_table(&links, &columns, role)) {
            return assemble_table(links, &columns, assembly, notes).map(|()| None);
        }
        let announced = if is_auto { guesses::take_counts(&mut links, &columns, notes)? } else { 0..0 };
        let keys = links.iter().flat_map(|link| link.ends).chain(announced).collect();
        let (numbering, listed) = (Numbering::new(keys, columns.freedoms).with_names(names), links.len());
        sort_by_key(&mut links, |link| (link.pair(), link.ends[0], link.line));
        if is_auto {
            guesses::check_symmetry(&links, &columns, numbering.len())?;
        }
        let symmetry = settle(&mut links, columns.weight.is_some(), &numbering)?;
        let loops = links.iter().filter(|link| link.ends[0] == link.ends[1]).count();
        let is_matrix = loops == numbering.len() && columns.remark.is_empty();
        if columns.freedoms && is_auto && !is_matrix {
            notes.add("its five columns were read as Abaqus's node, degree of freedom, node, degree of freedom and value");
        } else if is_matrix && role == Role::General && symmetry == Symmetry::Symmetric {
            notes.add("it holds one triangle, which was mirrored. For the triangle itself, name the format `triplets`");
        } else if !columns.freedoms && !is_matrix {
            let edges = if symmetry == Symmetry::General { (links.len() + loops) / 2 } else { links.len() };
            let repeats = if listed > edges { ", each counted once," } else { "" };
            let (nodes, remark, keys) =
                (numbering.len(), &columns.remark, if columns.named { "names" } else { "numbers" });
            notes.add(format!("it was read as {edges} undirected edges{repeats} between {nodes} nodes{remark}; rows follow the nodes' {keys}, ascending"));
        }
        Ok(Some(Self { links, symmetry, numbering }))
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

/// The links' ends are the indices themselves.
fn assemble_triplets(links: &[Link], assembly: &mut Assembly<'_>, notes: &Notes) -> Result<()> {
    let lowest = links.iter().min_by_key(|link| link.pair()[0]);
    if let Some(link) = lowest.filter(|link| link.pair()[0] < 0) {
        return Err(error!(Format, "line {}: an index is negative", link.line));
    }
    let from_zero = lowest.is_some_and(|link| link.pair()[0] == 0);
    if from_zero {
        notes.add("it has an index of 0, so indices were counted from 0");
    }
    let position = |link: &Link| link.ends.map(|end| end as usize + usize::from(from_zero));
    let [rows, cols] = [0, 1].map(|axis| links.iter().map(|link| position(link)[axis]).max().unwrap_or(0));
    match assembly.wanted.format {
        Format::Triangle => assembly.begin([rows.max(cols); 2], Symmetry::Symmetric, links.len())?,
        _ => assembly.begin([rows, cols], Symmetry::General, links.len())?,
    }
    links.iter().try_for_each(|link| assembly.push(position(link), link.value.into(), link.line))
}

/// Rows and columns each have a numbering of their own.
fn assemble_table(
    mut links: Vec<Link>,
    columns: &Columns,
    assembly: &mut Assembly<'_>,
    notes: &Notes,
) -> Result<()> {
    sort_by_key(&mut links, |link| (link.pair(), link.ends[0], link.line));
    let repeat = links.windows(2).find(|pair| pair[0].ends == pair[1].ends && columns.weight.is_some());
    if let Some([first, second]) = repeat {
        return Err(error!(
            Format,
            "line {}: it repeats the pair of line {}, which may mean a sum or a correction: give each pair once",
            second.line,
            first.line
        ));
    }
    links.dedup_by_key(|link| link.ends);
    let sides = [0, 1].map(|axis| Numbering::new(links.iter().map(|link| link.ends[axis]).collect(), false));
    let [rows, cols] = sides.each_ref().map(Numbering::len);
    notes.add(format!(
        "it was read as a table of {rows} rows and {cols} columns{}; each follow their own keys, ascending",
        columns.remark
    ));
    assembly.begin([rows, cols], Symmetry::General, links.len())?;
    links.iter().try_for_each(|link| {
        assembly.put([0, 1].map(|axis| sides[axis].row(link.ends[axis])), link.value.into())
    })
}

/// Drops what sorted `links` say twice, and tells what the rest stand for.
fn settle(links: &mut Vec<Link>, weighted: bool, numbering: &Numbering) -> Result<Symmetry> {
    let clash = |links: &[Link], test: &dyn Fn(&Link, &Link) -> bool, what: &str| {
        let clashes = links.windows(2).filter(|pair| test(&pair[0], &pair[1]));
        let first = clashes
            .map(|pair| (pair[0].line.max(pair[1].line), pair[0].line.min(pair[1].line), pair[0].ends))
            .min();
        first.map_or(Ok(()), |(line, earlier, ends)| {
            let [from, to] = ends.map(|key| numbering.describe(key));
            Err(error!(Format, "line {line}: it joins {from} and {to}, as line {earlier} does, {what}")
                .suggesting("format"))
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
