//! Graphs in the format of METIS and Chaco. The first line counts nodes and edges, and each further line lists the
//! neighbours of one node, counted from 1.

use super::Notes;
use super::assembly::Assembly;
use super::entries::Symmetry;
use super::lines::{Lines, Piece, quoted, whole, words};
use super::meaning::Format;
use crate::Result;
use std::collections::BTreeSet;

#[derive(Clone, Copy)]
struct Header {
    nodes: usize,
    edges: usize,
    /// The numbers before a node's neighbours: its size and its weights.
    skipped: usize,
    weighted: bool,
}

fn is_comment(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"%")
}

impl Header {
    fn parse(line: &[u8]) -> Option<Self> {
        let numbers: Vec<usize> = words(line).map(whole).collect::<Option<_>>()?;
        // The digits of the code tell of sizes, of weights on nodes, and of weights on edges.
        let (nodes, edges, code, weights) = match numbers[..] {
            [nodes, edges] => (nodes, edges, 0, 1),
            [nodes, edges, code] => (nodes, edges, code, 1),
            [nodes, edges, code, weights] => (nodes, edges, code, weights),
            _ => return None,
        };
        let digits = [code / 100, code / 10 % 10, code % 10];
        let skipped = || weights.checked_mul(digits[1])?.checked_add(digits[0]);
        digits.iter().all(|&digit| digit <= 1).then_some(Self {
            nodes,
            edges,
            skipped: skipped()?,
            weighted: digits[2] == 1,
        })
    }

    /// The neighbours on a line, with their weights.
    fn neighbours(&self, line: &[u8]) -> Option<Vec<(usize, f64)>> {
        let numbers: Vec<usize> = words(line).map(whole).collect::<Option<_>>()?;
        let pairs = numbers.get(self.skipped..)?.chunks(1 + usize::from(self.weighted));
        let neighbour = |pair: &[usize]| {
            let weight = if self.weighted { *pair.get(1)? as f64 } else { 1.0 };
            (1..=self.nodes).contains(&pair[0]).then_some((pair[0], weight))
        };
        pairs.map(neighbour).collect()
    }
}

/// Whether the first lines are lists of neighbours that agree with each other, which those of an edge list are not.
pub(super) fn is_likely(preview: &[u8]) -> bool {
    let mut lines = Piece::new(preview)
        .map(|(_, line)| line)
        .filter(|line| !is_comment(line))
        .skip_while(|line| line.trim_ascii().is_empty());
    let Some(header) = lines.next().and_then(Header::parse) else { return false };
    let mut lines: Vec<&[u8]> = lines.take(header.nodes).collect();
    let is_whole = lines.len() == header.nodes;
    if !is_whole {
        // The last may be cut.
        lines.pop();
    }
    let Some(lists) = lines.iter().map(|line| header.neighbours(line)).collect::<Option<Vec<_>>>() else {
        return false;
    };
    let links: BTreeSet<[usize; 2]> = (1..)
        .zip(&lists)
        .flat_map(|(node, list)| list.iter().map(move |&(other, _)| [node, other]))
        .collect();
    let mut seen = links.iter().filter(|&&[_, other]| other <= lists.len()).peekable();
    let has_evidence = seen.peek().is_some() || lists.iter().any(|list| list.len() != lists[0].len());
    has_evidence
        && seen.all(|&[node, other]| node != other && links.contains(&[other, node]))
        && (!is_whole || links.len() / 2 == header.edges)
}

pub(super) fn read(lines: &mut Lines<'_>, assembly: &mut Assembly<'_>, notes: &Notes) -> Result<()> {
    let complaint = |lines: &Lines<'_>, what: &str| {
        lines.locate(error!(Format, "{} is not {what} of a METIS graph", quoted(lines.current())))
    };
    while lines.advance_to_content()? && is_comment(lines.current()) {}
    let header = Header::parse(lines.current()).ok_or_else(|| complaint(lines, "the first line"))?;
    let (Header { nodes, edges, .. }, mut node, mut listed) = (header, 0, 0);
    lines.check_claim(edges, "edges", 4.0)?;
    assembly.begin([nodes; 2], Symmetry::General, edges.saturating_mul(2))?;
    while lines.advance()? {
        if is_comment(lines.current()) || (node == nodes && lines.current().trim_ascii().is_empty()) {
            continue;
        }
        node += 1;
        let neighbours = header.neighbours(lines.current()).filter(|_| node <= nodes);
        for (other, weight) in neighbours.ok_or_else(|| complaint(lines, "a list of neighbours"))? {
            assembly.push([node, other], weight.into(), lines.number())?;
            listed += 1;
        }
    }
    ensure!(
        listed == edges.saturating_mul(2),
        Format,
        "as a METIS graph of {edges} edges, it should list twice as many neighbours, and not {listed}"
    );
    if assembly.wanted.format == Format::Auto {
        notes.add(format!("it was read as a METIS graph of {nodes} nodes and {edges} edges"));
    }
    Ok(())
}
