//! Plain columns of numbers, as NumPy's `savetxt` and spreadsheets write them: a dense matrix with a row on each line.

use super::assembly::{Assembly, Order};
use super::lines::{Lines, Piece, quoted};
use super::lists::{Splitter, content};
use super::meaning::{Format, Role};
use super::{Notes, fortran};
use crate::{Result, memory};

/// The first that a line holds. A comma is a decimal one only beside a semicolon or a tab.
fn splitter(line: &[u8]) -> (Splitter, bool) {
    let separator = [b';', b'\t', b','].into_iter().find(|separator| line.contains(separator));
    (Splitter::new(separator), separator != Some(b','))
}

fn numbers(line: &[u8]) -> Option<Vec<f64>> {
    let ((mut splitter, decimal_comma), mut fields) = (splitter(line), Vec::new());
    splitter.split(line, &mut fields);
    let pointed = |field: &[u8]| {
        Vec::from_iter(field.iter().map(|&byte| if byte == b',' && decimal_comma { b'.' } else { byte }))
    };
    fields.iter().map(|field| fortran::lettered_real(&pointed(field))).collect()
}

fn is_header(line: &[u8]) -> bool {
    !line.starts_with(b"#")
        && line.iter().find(|byte| byte.is_ascii_alphanumeric()).is_some_and(u8::is_ascii_alphabetic)
}

/// Any table will do for a block. For a matrix, the first two columns must be unfit to name nodes. A long preview may
/// end within a line.
pub(super) fn is_likely(preview: &[u8], role: Role) -> bool {
    let lines: Vec<&[u8]> = Piece::new(preview).filter_map(|(_, line)| content(line)).collect();
    let rows: Vec<Vec<f64>> = lines.iter().filter_map(|line| numbers(line)).collect();
    let Some(cols) = rows
        .first()
        .map(Vec::len)
        .filter(|_| rows.len() + 2 >= lines.len() && rows.len() >= lines.len().div_ceil(2))
    else {
        return false;
    };
    let fractional = rows.iter().filter(|row| row.iter().take(2).any(|number| number.fract() != 0.0)).count();
    let is_square = cols > 3 && rows.len() == cols && (cols != 5 || !lines[0].contains(&b','));
    let is_column = rows.len() > 1 && rows.iter().all(|row| row.len() == 1);
    // Matrix Market without its banner: the sizes, then entries within them.
    let is_within =
        |row: &Vec<f64>| row.len() == 3 && (0..2).all(|at| (1.0..=rows[0][at]).contains(&row[at]));
    let is_sized = fractional == 0
        && rows.len() > 2
        && rows.iter().all(is_within)
        && rows[0][2] + 1.0 >= rows.len() as f64;
    let body = &lines[usize::from(numbers(lines[0]).is_none() && is_header(lines[0]))
        ..lines.len() - usize::from(lines.len() > 8)];
    let is_table = !is_sized && body.iter().all(|line| numbers(line).is_some_and(|row| row.len() == cols));
    (role == Role::Block && is_table)
        || (numbers(lines[0]).is_some() && (is_column || 2 * fractional > rows.len() || is_square))
}

pub(super) fn read(lines: &mut Lines<'_>, assembly: &mut Assembly<'_>, notes: &Notes) -> Result<()> {
    let (mut values, mut cols, mut header) = (Vec::<f64>::new(), 0, None);
    while lines.advance()? {
        let Some(line) = content(lines.current()) else { continue };
        let Some(row) = numbers(line) else {
            if cols == 0 && is_header(line) && header.replace(quoted(line)).is_none() {
                continue;
            }
            return Err(lines.locate(error!(Format, "{} is not a row of numbers", quoted(line))));
        };
        cols = if cols == 0 { row.len() } else { cols };
        if row.len() != cols {
            return Err(lines.locate(error!(
                Format,
                "it has {} numbers, where the first row has {cols}",
                row.len()
            )));
        }
        if values.len() + cols > values.capacity() {
            memory::require(2.0 * size_of_val(&values[..]) as f64, "the rest of the file")?;
        }
        values.extend(row);
    }
    ensure!(cols > 0, Format, "the file is empty, or holds only comments");
    let rows = values.len() / cols;
    if header.is_some() || (assembly.wanted.format == Format::Auto && assembly.wanted.role != Role::Block) {
        let under = header.map_or_else(String::new, |header| format!(", under the header {header}"));
        notes.add(format!("it was read as a dense {rows} × {cols} matrix{under}"));
    }
    assembly.fill([rows, cols], Order::Rows, |at| values[at].into())
}
