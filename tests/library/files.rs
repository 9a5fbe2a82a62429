//! Readers and writers.

use crate::support::*;
use matrix_market_rs::{MtxData, SymInfo};
use riemsolve::{Block, Error, ErrorKind, SparseMatrix, gallery, io};
use std::io::Write;

const BANNER: &str = "%%MatrixMarket matrix coordinate real symmetric\n";
const BODY: &str = "3 3 4\n1 1 250\n2 1 0.5\n2 2 2.5\n3 3 -1\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<SparseMatrix, Error> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    let (sparse, block) = (io::read_matrix(file.path()), io::read_block(file.path()));
    assert_eq!(
        sparse.as_ref().ok().map(|matrix| matrix.to_block().unwrap()),
        block.ok(),
        "the two readers disagree"
    );
    sparse
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn archive(members: &[(&str, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, text) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        builder.append_data(&mut header, name, text.as_bytes()).unwrap();
    }
    gzip(&builder.into_inner().unwrap())
}

pub fn boeing(kind: &str, format: &str, values: &str) -> String {
    format!(
        "A title{:65}KEY\n{:14}{:14}{:14}{:14}\n{kind}{:25}{:14}{:14}{:14}\n(4I1)           (4I1)           {format}\n1345\n1223\n{values}\n",
        "", 3, 1, 1, 1, 3, 3, 4, 0
    )
}

#[test]
fn one_matrix_in_many_spellings() {
    let plain = format!("{BANNER}{BODY}");
    let utf16 = |mark: &str, encode: fn(u16) -> [u8; 2]| {
        format!("{mark}{plain}").encode_utf16().flat_map(encode).collect::<Vec<u8>>()
    };
    let texts = [
        plain.to_uppercase(),
        plain.replacen("%%", "%", 1),
        format!("\n  {plain}"),
        format!("\u{feff}{plain}"),
        plain.replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        plain.replace(' ', "\t"),
        plain.replace('\n', "\n \n"),
        plain.trim_end().into(),
        plain.replace("real", "double"),
        format!("{BANNER}3 3 4\n1 1 2.5D+02\n2 1 .5\n2 2 +2.5\n3 3 -1.00000000000000000000000000000\n"),
        format!("{BANNER}3 3 4\n1 1 250\n1 2 0.5\n2 2 2.5\n3 3 -1\n"),
        format!("{BANNER}3 3 6\n3 3 -1\n2 1 0.25\n1 1 250\n2 1 0.25\n2 2 2.5\n3 1 0\n"),
        "%%MatrixMarket matrix array real symmetric\n3 3\n250\n.5\n0\n2.5\n0\n-1\n".into(),
        "%%MatrixMarket matrix array real general\n3 3\n250\n.5\n0\n.5\n2.5\n0\n0\n0\n-1\n".into(),
        boeing("RSA", "(4E9.3)", "0.250E+030.500E+000.250E+01-.100E+01"),
        boeing("rsa", "(1P,4D10.2)", "  2.50D+02  5.00D-01  2.50D+00 -1.00D+00"),
        boeing("RSA", "(1P4F7.1)", " 2500.0    5.0   25.0  -10.0"),
        boeing("RSA", "(2(1X,F5.1))", "  2500     5\n    25   -10"),
        boeing("RSA", "(4E9.3)", "0.250+0030.500E 000.250E+01-.100E+01"),
    ];
    let binary = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        [BANNER.as_bytes(), b"% caf\xe9\n", BODY.as_bytes()].concat(),
        gzip(plain.as_bytes()),
        archive(&[("m/m_b.mtx", "not this"), ("m/m.txt", "nor this"), ("m/m.mtx", &plain)]),
        archive(&[("any.rb", &texts[15])]),
    ];
    for bytes in texts.iter().map(|text| text.as_bytes()).chain(binary.iter().map(Vec::as_slice)) {
        let entries: Entries = read(bytes)
            .unwrap_or_else(|error| panic!("{error}\n{}", String::from_utf8_lossy(bytes)))
            .triplets()
            .collect();
        assert_eq!(
            entries,
            [(0, 0, 250.0), (0, 1, 0.5), (1, 0, 0.5), (1, 1, 2.5), (2, 2, -1.0)],
            "{}",
            String::from_utf8_lossy(bytes)
        );
    }
}

#[test]
fn patterns_integers_vectors_and_skew_matrices() {
    let entries =
        |text: &str| read(format!("%%MatrixMarket {text}")).unwrap().triplets().collect::<Entries>();
    assert_eq!(entries("matrix coordinate pattern symmetric\n2 2 1\n2 1\n"), [(0, 1, 1.0), (1, 0, 1.0)]);
    assert_eq!(
        entries("matrix coordinate integer skew-symmetric\n2 2 1\n2 1 7\n"),
        [(0, 1, -7.0), (1, 0, 7.0)]
    );
    assert_eq!(
        entries("matrix array real skew-symmetric\n3 3\n1\n0\n3\n"),
        [(0, 1, -1.0), (1, 0, 1.0), (1, 2, -3.0), (2, 1, 3.0)]
    );
    assert_eq!(entries("vector coordinate real general\n4 1\n3 9\n"), [(2, 0, 9.0)]);
    assert_eq!(
        entries("matrix coordinate real symmetric\n3 3 2\n2 1 4\n1 3 5\n"),
        [(0, 1, 4.0), (0, 2, 5.0), (1, 0, 4.0), (2, 0, 5.0)]
    );
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let with = |from: &str, to: &str| format!("{BANNER}{}", BODY.replacen(from, to, 1));
    let cases = [
        (with("2.5", "2,5"), ErrorKind::Format, "line 5: `2,5` is not a number"),
        (with("2.5", "NaN"), ErrorKind::NotFinite, "line 5: entry (2, 2) is NaN"),
        (with("2.5", "1e999"), ErrorKind::NotFinite, "line 5"),
        (with("2 1 ", "0 1 "), ErrorKind::Format, "line 4: row 0 is outside 1 to 3"),
        (with("2 1 ", "2 4 "), ErrorKind::Format, "line 4: column 4 is outside"),
        (with("3 3 4", "3 3 5"), ErrorKind::Format, "line 6: the file ends after 4 of its 5"),
        (with("3 3 4", "3 3 3"), ErrorKind::Format, "line 6: there are more than the 3"),
        (with(" 0.5", ""), ErrorKind::Format, "line 4: the value is missing"),
        (with("0.5", "0.5 0.1"), ErrorKind::Format, "line 4: `0.1` is more than"),
        (
            with("2 2 2.5", "1 2 0.75"),
            ErrorKind::Format,
            "line 5: a symmetric file holds both (1, 2) and (2, 1)",
        ),
        (with("3 3 4", "3 3 99999999999"), ErrorKind::Format, "line 2: the header claims"),
        (with("3 3 4", "99999999999 99999999999 4"), ErrorKind::TooLarge, "line 2"),
        (
            format!("{BANNER}%{}\n{BODY}", "x".repeat(1 << 20)),
            ErrorKind::TooLarge,
            "line 2: it is longer than",
        ),
        (BANNER.replace("real", "complex"), ErrorKind::Unsupported, "complex"),
        (boeing("CSA", "(4E9.3)", ""), ErrorKind::Unsupported, "complex"),
        (boeing("RSE", "(4E9.3)", ""), ErrorKind::Unsupported, "elemental"),
        (boeing("RSA", "(4E9.3)", "0.250E+03"), ErrorKind::Format, "line 7: a number is missing"),
        (BODY.into(), ErrorKind::Format, "line 1: `3 3 4` is no `%%MatrixMarket` banner"),
        (String::new(), ErrorKind::Format, "empty"),
    ];
    for (text, kind, words) in cases {
        let error = read(text).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error} lacks {words}");
    }
    let zipped = gzip(format!("{BANNER}{BODY}").as_bytes());
    let error = read(&zipped[..zipped.len() - 6]).unwrap_err().to_string();
    assert!(error.contains("line") && error.contains("truncated"), "{error}");
}

#[test]
fn what_is_written_reads_back_exactly_here_and_elsewhere() {
    let folder = tempfile::tempdir().unwrap();
    let (a, mut x) = (gallery::finite_elements(&[4, 3]).unwrap().a, Block::random(7, 3, 1));
    (x[(0, 0)], x[(1, 0)]) = (f64::MAX, 5e-324);
    for name in ["m.mtx", "m.mtx.gz"].map(|name| folder.path().join(name)) {
        io::write_matrix(&name, &a).unwrap();
        assert!(io::read_matrix(&name).unwrap().triplets().eq(a.triplets()));
        io::write_block(&name, &x).unwrap();
        assert_eq!(io::read_block(&name).unwrap(), x);
    }
    let path = folder.path().join("m.mtx");
    let Ok(MtxData::<f64>::Dense([7, 3], values, SymInfo::General)) = MtxData::from_file(&path) else {
        panic!("not a 7 × 3 array")
    };
    assert_eq!(values, x.transpose().as_slice());
    io::write_matrix(&path, &a).unwrap();
    let Ok(MtxData::<f64>::Sparse([12, 12], positions, values, SymInfo::Symmetric)) =
        MtxData::from_file(&path)
    else {
        panic!("not symmetric")
    };
    assert!(
        positions
            .iter()
            .zip(values)
            .map(|(&[i, j], value)| (i, j, value))
            .eq(a.triplets().filter(|(i, j, _)| j <= i))
    );
}

#[test]
fn an_unfinished_file_leaves_the_old_one_and_no_litter() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result");
    std::fs::write(&path, "old").unwrap();
    io::AtomicFile::create(&path).unwrap().write_all(b"new").unwrap();
    assert_eq!(
        (std::fs::read(&path).unwrap(), folder.path().read_dir().unwrap().count()),
        (b"old".to_vec(), 1)
    );
}

#[test]
fn the_shipped_pencil_is_the_gallery_beam() {
    let beam = gallery::beam([20, 3, 3]).unwrap();
    assert!(io::read_matrix("data/beam_K.mtx.gz").unwrap().triplets().eq(beam.a.triplets()));
    assert!(io::read_matrix("data/beam_M.mtx.gz").unwrap().triplets().eq(beam.b.unwrap().triplets()));
}
