//! What a list without a banner most likely is, and when that is too unsure.

use super::columns::{Columns, unknown_format};
use super::links::Link;
use crate::Result;
use crate::io::Notes;
use crate::io::meaning::Role;
use std::collections::HashSet;
use std::ops::Range;

/// With fewer edges than this, a first line that counts them may be an edge by chance.
const MANY_EDGES: usize = 8;

/// Whether the two columns name things of different kinds. For a pencil, that is a bipartite graph if no key is of both.
pub(super) fn is_table(links: &[Link], columns: &Columns, role: Role) -> bool {
    let are_disjoint = || {
        let first: HashSet<i64> = links.iter().map(|link| link.ends[0]).collect();
        links.iter().all(|link| !first.contains(&link.ends[1]))
    };
    match role {
        _ if columns.freedoms => false,
        Role::General => columns.two_kinds || are_disjoint(),
        _ => columns.two_kinds && !are_disjoint(),
    }
}

/// Removes a first line that counts the nodes and the edges, and gives the nodes that it announces.
pub(super) fn take_counts(links: &mut Vec<Link>, columns: &Columns, notes: &Notes) -> Result<Range<i64>> {
    let [Link { ends: [first, second], value, line }, ref rest @ ..] = links[..] else { return Ok(0..0) };
    if columns.freedoms || columns.named || !columns.remark.is_empty() {
        return Ok(0..0);
    }
    let inside = |limits: [i64; 2]| {
        rest.iter().all(|link| (0..2).all(|axis| (0..=limits[axis]).contains(&link.ends[axis])))
    };
    // The sizes and entries of a Matrix Market file that has lost its banner.
    if columns.count == [3; 2] && value == rest.len() as f64 && value > 1.0 && inside([first, second]) {
        return Err(unknown_format(line, format!("{first} {second} {value}").as_bytes()));
    }
    let listed = rest.len() as i64;
    let are_counts = columns.count == [2; 2]
        && second > 1
        && (second == listed || second.saturating_mul(2) == listed)
        && first <= 8 * listed;
    if !are_counts || !inside([first; 2]) {
        return Ok(0..0);
    }
    let uses = |node: i64| rest.iter().any(|link| link.ends.contains(&node));
    if rest.len() < MANY_EDGES || (uses(0) && uses(first)) {
        notes
            .add(format!("line {line} was taken for an edge, though it could count the nodes and the edges"));
        return Ok(0..0);
    }
    let origin = i64::from(!uses(0));
    notes.add(format!(
        "line {line} was taken to count the nodes and the edges. If it is an edge, name the format `edges`"
    ));
    links.remove(0);
    Ok(origin..origin + first)
}

/// Refuses sorted `links` between so many `nodes` that look like a matrix, but not like a symmetric one.
pub(super) fn check_symmetry(links: &[Link], columns: &Columns, nodes: usize) -> Result<()> {
    let loops = links.iter().filter(|link| link.ends[0] == link.ends[1]).count();
    if columns.freedoms && loops == 0 {
        let why = "its five columns have no entry on the diagonal, and so are hardly Abaqus's";
        return Err(error!(
            Format,
            "{why}. Add a header that names the `source`, the `target` and any `weight`, or name the format"
        )
        .suggesting("format"));
    }
    let pairs =
        || links.chunk_by(|a, b| a.pair() == b.pair()).filter(|pair| pair[0].ends[0] != pair[0].ends[1]);
    let is_mirrored = |pair: &[Link]| pair[0].ends != pair[pair.len() - 1].ends;
    let Some(single) = pairs().find(|pair| !is_mirrored(pair)) else { return Ok(()) };
    let is_upper = |pair: &[Link]| pair[0].ends[0] < pair[0].ends[1];
    let is_weighted = links.iter().any(|link| link.value != 1.0);
    // A graph may give its edges in any direction, but has few loops.
    let is_mixed = (loops > 0 && pairs().any(is_mirrored))
        || (loops == nodes && !columns.freedoms && pairs().any(|pair| is_upper(pair) != is_upper(single)));
    if is_weighted && is_mixed {
        let why = format!(
            "line {}: this entry has no mirror, and yet the list holds more than one triangle",
            single[0].line
        );
        return Err(error!(
            Format,
            "{why}. Name the format: `triplets` takes the entries as they are, and `edges` mirrors them"
        )
        .suggesting("format"));
    }
    Ok(())
}
