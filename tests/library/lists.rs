//! Files without a banner, whose meaning is guessed or named.

use crate::support::*;
use riemsolve::io::{Format, Reader};
use riemsolve::{Error, SparseMatrix};
use std::io::Write;
use std::path::Path;

type Way = fn(&mut Reader, &Path) -> Result<SparseMatrix, Error>;

const ANY: Way = |reader, path| reader.matrix(path)?.into_real();
const SYMMETRIC: Way = |reader, path| reader.symmetric_matrix(path)?.into_real();
const GENERAL: Way = |reader, path| reader.general_matrix(path)?.into_real();

fn file(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}

/// The rows of the matrix, and the notes or the error.
fn read(bytes: impl AsRef<[u8]>, format: Format, way: Way) -> (Vec<Vec<f64>>, String) {
    let mut reader = Reader::new();
    reader.set_format(format);
    match way(&mut reader, file(bytes).path()).map(|matrix| matrix.to_block().unwrap()) {
        Ok(block) => ((0..block.rows()).map(|i| block.row(i).to_vec()).collect(), reader.notes().join("\n")),
        Err(error) => (Vec::new(), error.to_string()),
    }
}

#[track_caller]
fn check(bytes: impl AsRef<[u8]>, (format, way): (Format, Way), rows: &[&[f64]], words: &str) {
    let (found, said) = read(bytes, format, way);
    assert!(found == rows && said.contains(words), "{found:?}: {said}");
}

const PATH: &[&[f64]] = &[&[0.0, 1.0, 0.0], &[1.0, 0.0, 1.0], &[0.0, 1.0, 0.0]];
const AUTO: (Format, Way) = (Format::Auto, ANY);

#[test]
fn triplets_with_some_mirrors_need_their_format() {
    let text = "1 1 2\n1 2 -1\n2 1 -1\n2 2 2\n1 3 5\n";
    check(text, AUTO, &[], "has no mirror");
    check(text, (Format::Triplets, ANY), &[&[2.0, -1.0, 5.0], &[-1.0, 2.0, 0.0]], "");
    check(
        text,
        (Format::Edges, ANY),
        &[&[2.0, -1.0, 5.0], &[-1.0, 2.0, 0.0], &[5.0, 0.0, 0.0]],
        "undirected",
    );
    check(
        "0 0 2\n0 2 3\n",
        (Format::Triangle, ANY),
        &[&[2.0, 0.0, 3.0], &[0.0; 3], &[3.0, 0.0, 0.0]],
        "from 0",
    );
    check("1 1 2\n1 2 3\n2 2 4\n", (Format::Auto, GENERAL), &[&[2.0, 3.0], &[3.0, 4.0]], "mirrored");
}

#[test]
fn a_table_numbers_its_rows_and_columns_apart() {
    let rows: &[&[f64]] = &[&[5.0, 0.0, 3.0], &[0.0, 4.0, 1.0]];
    check(
        "userId,movieId,rating,timestamp\n1,1,5,99\n1,7,3,99\n2,2,4,99\n2,7,1,99\n",
        AUTO,
        rows,
        "a table of 2 rows",
    );
    check("user,item,rating\nann,a,5\nann,c,3\nbob,b,4\nbob,c,1\n", (Format::Auto, GENERAL), rows, "a table");
    check("1 11 5\n1 17 3\n2 12 4\n2 17 1\n", (Format::Auto, GENERAL), rows, "a table");
    check("1 1 5\n1 7 3\n2 2 4\n2 7 1\n", (Format::Table, ANY), rows, "a table");
    check("1 1 5\n1 1 3\n", (Format::Table, ANY), &[], "repeats the pair of line 1");
}

#[test]
fn graphs_with_counts_and_with_names() {
    check("% a path\n3 2\n2\n1 3\n2\n", AUTO, PATH, "METIS");
    check(
        "4 2 11\n9 2 1\n9 1 1 3 1\n9 2 1\n9\n",
        AUTO,
        &[&[0.0, 1.0, 0.0, 0.0], &[1.0, 0.0, 1.0, 0.0], &[0.0, 1.0, 0.0, 0.0], &[0.0; 4]],
        "METIS",
    );
    check("3 3\n2\n1 3\n2\n", (Format::Metis, ANY), &[], "twice as many");
    let counted = format!("12 9\n{}", (0..9).map(|i| format!("{i} {}\n", i + 1)).collect::<String>());
    let (rows, notes) = read(&counted, Format::Auto, ANY);
    assert!(
        rows.len() == 12 && rows[9][8] == 1.0 && rows[11] == [0.0; 12] && notes.contains("count the nodes"),
        "{notes}"
    );
    assert_eq!(read(&counted, Format::Edges, ANY).0.len(), 11);
    for text in
        ["bob cy\nann bob\n", "source,target\n\"bob, jr\",cy\nann,\"bob, jr\"\n", "p,q,score\nb,c,1\na,b,1\n"]
    {
        check(text, AUTO, PATH, "names, ascending");
    }
    let mut reader = Reader::new();
    reader.matrix(file("bob cy\nann bob\n").path()).unwrap();
    assert_eq!(reader.names().unwrap(), ["ann", "bob", "cy"]);
}

#[test]
fn what_only_looks_familiar_is_refused() {
    check("1,1,2,2,1700000000\n2,3,3,1,1700000001\n", AUTO, &[], "hardly Abaqus's");
    for text in ["source,target\n#N/A,2\n1,2\n2,3\n", "1,2\n#REF!,3\n", "a,b\nb,c\nc,#N/A\n"] {
        check(text, AUTO, &[], "`#");
    }
    check("#NODES 3\n1 2 # one\n2 3\n", AUTO, PATH, "");
}

#[test]
fn plain_columns_are_a_dense_matrix() {
    check("0.5 1\n2.5 3\n", AUTO, &[&[0.5, 1.0], &[2.5, 3.0]], "dense 2 × 2");
    check("1 2\n3 4\n", (Format::Columns, ANY), &[&[1.0, 2.0], &[3.0, 4.0]], "");
    check("0.5 1\n2.5 3 4\n", AUTO, &[], "line 2: it has 3 numbers");
    for text in ["1 2 0.5\n3 4 0\n", "x;y;z\n1;2;0,5\n3;4;0\n", "# points\n1,2,.5\r\n3,4,0"] {
        assert_eq!(
            riemsolve::io::read_block(file(text).path()).unwrap().as_slice(),
            [1.0, 2.0, 0.5, 3.0, 4.0, 0.0]
        );
    }
}

fn petsc(a: &SparseMatrix, value: impl Fn(f64) -> Vec<u8>) -> Vec<u8> {
    let lengths = (0..a.rows()).map(|row| a.triplets().filter(|entry| entry.0 == row).count());
    let integers = [1_211_216, a.rows(), a.cols(), a.nonzeros()]
        .into_iter()
        .chain(lengths)
        .chain(a.triplets().map(|entry| entry.1));
    integers
        .flat_map(|number| (number as u32).to_be_bytes())
        .chain(a.triplets().flat_map(|entry| value(entry.2)))
        .collect()
}

#[test]
fn petsc_in_its_other_forms() {
    let (whole, double) = (chain(40), |value: f64| value.to_be_bytes().to_vec());
    let rows = read(petsc(&whole, double), Format::Auto, ANY).0;
    for block in [1, 4] {
        let upper = petsc(&matrix(40, whole.triplets().filter(|(i, j, _)| i / block <= j / block)), double);
        assert!(
            read(&upper, Format::Auto, SYMMETRIC).0 == rows && read(&upper, Format::Triangle, ANY).0 == rows
        );
        let (triangle, notes) = read(&upper, Format::Auto, GENERAL);
        assert!(triangle[4][3] == 0.0 && notes.contains("only an upper triangle"));
    }
    let quadruple = |value: f64| [&if value > 0.0 { [0x40, 0] } else { [0xbf, 0xff] }[..], &[0; 14]].concat();
    check(petsc(&whole, quadruple), AUTO, &[], "quadruple precision");
    let pair = |value: f64| [value as f32, 0.3 * value as f32].map(f32::to_be_bytes).concat();
    check(petsc(&diagonal(uniform(40, 1)), pair), AUTO, &[], "complex single precision");
    let script = "%Mat Object: 1 MPI process\n% Size = 2 3 \nzzz = zeros(2,3);\nzzz = [\n1 1  2.0e+00\n2 2  -1.5\n];\n A = spconvert(zzz);\n";
    check(script, AUTO, &[&[2.0, 0.0, 0.0], &[0.0, -1.5, 0.0]], "");
    check(&script[..80], AUTO, &[], "truncated");
    check("%Vec Object: 1 MPI process\nb = [\n1.\n2.5\n];\n", AUTO, &[&[1.0], &[2.5]], "");
}
