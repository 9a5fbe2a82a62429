//! The files of other programs. `tests/samples/make.py` writes the binary ones.

use crate::files::gzip;
use crate::support::*;
use proptest::prelude::*;
use riemsolve::{Block, Complex64, ComplexBlock, Error, ErrorKind, Field, SparseMatrix, gallery, io};
use std::io::Write;
use std::path::Path;

const ENTRIES: [(usize, usize, f64); 7] =
    [(0, 0, 1.0), (0, 2, 2.0), (1, 1, 3.0), (1, 5, 4.0), (3, 0, 5.0), (3, 3, -6.0), (3, 4, 7.0)];
const STIFFNESS: &str = "-1,1, -1,1, 2.0\n7,3, -1,1, -1.0\n7,3, 7,3, 2.0\n7,1, 7,1, 5.0\n";
const EDGES: &str = "source,target,weight\n10,20,0.5\n4000,10,2\n20,10,0.5\n";
const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";

fn sample(name: &str) -> String {
    format!("tests/samples/{name}")
}

fn file(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}

/// The entries and the notes.
fn read(bytes: impl AsRef<[u8]>) -> Result<(Entries, String), Error> {
    let mut reader = io::Reader::new();
    let matrix = reader.matrix(file(bytes).path())?.into_real()?;
    Ok((matrix.triplets().collect(), reader.notes().join("\n")))
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, Error>, words: &str) {
    assert!(
        outcome.as_ref().is_err_and(|error| error.to_string().contains(words)),
        "{outcome:?} lacks {words}"
    );
}

/// As a matrix and as a block, it must hold `ENTRIES`, plus i where they are above 3 if it is `complex`.
#[track_caller]
fn assert_holds(path: impl AsRef<Path>, complex: bool) {
    let (path, value) = (path.as_ref(), |re: f64| Complex64::new(re, f64::from(complex && re > 3.0)));
    let (matrix, real) = (
        io::read_any_matrix(path).unwrap(),
        SparseMatrix::from_triplets(4, 6, ENTRIES).unwrap().to_block().unwrap(),
    );
    assert_eq!(matrix.shape(), (4, 6), "{path:?}");
    match (matrix, io::read_any_block(path).unwrap()) {
        (Field::Real(matrix), Field::Real(block)) => {
            assert!(!complex && matrix.triplets().eq(ENTRIES) && block == real, "{path:?}")
        }
        (Field::Complex(matrix), Field::Complex(block)) => {
            assert!(complex && matrix.triplets().eq(ENTRIES.map(|(i, j, re)| (i, j, value(re)))), "{path:?}");
            assert!(block == ComplexBlock::from_fn(4, 6, |i, j| value(real[(i, j)])), "{path:?}");
        }
        _ => panic!("{path:?} is of two fields"),
    }
}

/// `ENTRIES` as PETSc writes them, and then perhaps a vector.
fn petsc(width: usize, complex: bool, vector: bool) -> Vec<u8> {
    let integers = |list: &[i64]| {
        list.iter().flat_map(|number| number.to_be_bytes()[8 - width..].to_vec()).collect::<Vec<u8>>()
    };
    let value =
        |re: f64| [re.to_be_bytes(), f64::from(re > 3.0).to_be_bytes()][..1 + usize::from(complex)].concat();
    let matrix = [
        integers(&[1_211_216, 4, 6, 7, 2, 2, 0, 3, 0, 2, 1, 5, 0, 3, 4]),
        ENTRIES.map(|entry| value(entry.2)).concat(),
    ];
    let second = [integers(&[1_211_214, 2]), value(8.0), value(9.0)].concat();
    [&matrix.concat(), &second[..usize::from(vector) * second.len()]].concat()
}

#[test]
fn numpy_scipy_matlab_and_petsc_give_their_matrices() {
    let real = [
        "csr.npz",
        "csc.npz",
        "coo.npz",
        "bsr.npz",
        "dia.npz",
        "several.npz:K",
        "rows.npy",
        "columns.npy",
        "v4.mat:K",
        "v5.mat",
        "several.mat:K",
        "problem.mat",
        "problem.mat:A",
    ];
    real.into_iter().for_each(|name| assert_holds(sample(name), false));
    let complex =
        ["complex.npz", "complex.npy", "v4.mat:Z", "v4.mat:S", "several.mat:S", "problem.mat:Problem.aux.Z"];
    complex.into_iter().for_each(|name| assert_holds(sample(name), true));
    for name in ["vector.npz", "several.npz:f", "problem.mat:b"] {
        assert_eq!(io::read_block(sample(name)).unwrap().column(0), [5.0, 0.0, 0.0, -6.0, 7.0, 0.0]);
    }
    for name in ["csr.npz", "rows.npy", "problem.mat"] {
        assert_holds(file(gzip(&std::fs::read(sample(name)).unwrap())), false);
    }
    for (width, complex, vector) in (0..8).map(|case| (4 << (case & 1), case & 2 > 0, case & 4 > 0)) {
        assert_holds(file(petsc(width, complex, vector)), complex);
    }
    let both = file(petsc(4, false, true));
    assert_eq!(io::read_block(format!("{}:2", both.path().display())).unwrap().column(0), [8.0, 9.0]);
}

#[test]
fn what_is_unclear_or_unsupported_is_named_with_a_way_out() {
    for (name, words) in [
        ("several.mat", "FILE:NAME: K (4 × 6), S (4 × 6)"),
        (
            "problem.mat:M",
            "`M` does not name one of its matrices, which are Problem.b (6 × 1), Problem.A (4 × 6)",
        ),
        ("several.npz", "FILE:NAME: K, f"),
        ("rows.npy:K", "leave out `:K`"),
        ("pickle.npy", "save_npz"),
        ("half.npy", "astype(float)"),
        ("complex.npz", "it is complex"),
    ] {
        assert_refused(io::read_matrix(sample(name)), words);
    }
    assert_refused(read(b"MATLAB 7.3 MAT-file, Platform: GLNXA64"), "save -v7");
    assert_refused(read([7, 0, 0, 200, 1, 2, 3].repeat(9)), "binary file");
    let mut packed = std::fs::read(sample("csr.npz")).unwrap();
    // The first member's method of compression, in the directory.
    let method = 10 + packed.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    packed[method] = 100;
    assert_refused(read(packed), "pack it again");
    let mut damaged = std::fs::read(sample("several.mat")).unwrap();
    *damaged.last_mut().unwrap() ^= 1;
    let damaged = file(damaged);
    assert_refused(io::read_any_matrix(format!("{}:S", damaged.path().display())), "damaged");
}

#[test]
fn a_header_takes_no_memory_on_its_word() {
    let numpy = |shape: &str| {
        let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({shape}), }}");
        [&b"\x93NUMPY\x01\x00"[..], &[header.len() as u8, 0], header.as_bytes(), &[0; 16]].concat()
    };
    assert_refused(read(numpy("4000000000000, 4000000000000")), "truncated");
    assert_refused(read(numpy("90000000, 0")), "with only 0 entries");
    assert_refused(read(b"\x93NUMPY\x02\x00\xff\xff\xff\xff"), "header claims");
    assert_refused(
        read([1_211_216, i32::MAX, i32::MAX, i32::MAX].map(i32::to_be_bytes).concat()),
        "truncated",
    );
    assert_refused(read(format!("{GENERAL}30000000 30000000 1\n1 1 1\n")), "with only 1 entries");
    assert_eq!(read("1 999999999999999999\n").unwrap().0, [(0, 1, 1.0), (1, 0, 1.0)]);
}

#[test]
fn a_pencil_gets_one_numbering() {
    let (stiffness, mass, mut reader) =
        (file(STIFFNESS), file("7,3, 7,3, 3.0\n9,2, 9,2, 4.0\n"), io::Reader::new());
    let (k, m) = reader.pencil(stiffness.path(), mass.path()).unwrap();
    assert!(k.into_real().unwrap().triplets().eq([
        (0, 0, 2.0),
        (0, 2, -1.0),
        (1, 1, 5.0),
        (2, 0, -1.0),
        (2, 2, 2.0)
    ]));
    assert!(m.shape() == (4, 4) && m.into_real().unwrap().triplets().eq([(2, 2, 3.0), (3, 3, 4.0)]));
    assert_eq!(
        reader.unknowns().unwrap().map(|unknown| unknown.to_string()).collect::<Vec<_>>(),
        ["-1,1", "7,1", "7,3", "9,2"]
    );
    assert!(reader.notes()[0].contains("lacks 1 of") && reader.notes()[1].contains("lacks 2 of"));
    assert_refused(reader.pencil(stiffness.path(), file(EDGES).path()), "cannot be matched");

    let calculix =
        read("1 1  2.0e+00\n1 2 -1.0e+00\n2 2  3.0e+00\n1 3  0.0e+00\n2 3  0.0e+00\n3 3  0.0e+00\n").unwrap();
    assert_eq!(calculix, (vec![(0, 0, 2.0), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 3.0)], String::new()));
}

#[test]
fn one_graph_in_many_spellings() {
    let texts = [
        EDGES,
        "# nodes: 3\n10 20 .5\n% more\n10\t4000   2 # far\n",
        "\u{feff}sep=;\r\nMy graph;;\r\nVon;Nach;Gewicht;\r\n10;20;0,5;\r\n;;;\r\n10;4000;2;\r\n\x1a",
        "\"from\", \"to\", \"w\"\n\"10\", \"20\", \"0.5\"\n\"10\", \"4000\", \"2\"\n",
        ",u,v,w\n0,10,20,0.5\n1,10,4000,2.0\n",
        "\"a\" \"b\" \"c\"\n\"1\" 10 20 0.5\n\"2\" 10 4e+03 2\n",
        "Id,Source,Target,Type,Label,Weight\n5,10,20,Undirected,\"a, b\",0.5\n6,4000,10,Undirected,,2\n",
        "10 20 {'weight': 0.5}\n10 4000 {'colour': 'red', 'weight': np.float64(2.0)}\n",
        "1.000000000000000000e+01 2.000000000000000000e+01 5.0e-01\n1.000000000000000000e+01 4.000000000000000000e+03 2.0e+00\n",
        "-7\t0\t0,5\n-7\t3\t2\n0\t-7\t0,5\n3\t-7\t2\n",
    ];
    let utf16: Vec<u8> = format!("\u{feff}{EDGES}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in texts.map(str::as_bytes).into_iter().chain([&utf16[..]]) {
        let (entries, notes) =
            read(bytes).unwrap_or_else(|error| panic!("{error}: {}", String::from_utf8_lossy(bytes)));
        assert_eq!(entries, [(0, 1, 0.5), (0, 2, 2.0), (1, 0, 0.5), (2, 0, 2.0)], "{notes}");
        assert!(notes.contains("2 undirected edges") && notes.contains("3 nodes"), "{notes}");
    }
    for text in [
        "1 2\n2 1\n1 2\n2 3\n",
        "a,b,timestamp\n1,2,1700000000\n2,3,1700000001\n1,2,1700000002\n",
        "1 2 {}\n2 3 {}\n",
    ] {
        assert_eq!(read(text).unwrap().0, [(0, 1, 1.0), (1, 0, 1.0), (1, 2, 1.0), (2, 1, 1.0)]);
    }
}

#[test]
fn a_list_that_could_mean_two_things_is_refused() {
    for (text, words) in [
        ("1 2 3\n2 3 1\n1 2 3\n", "line 3: it joins 1 and 2, as line 1 does, which may mean a sum"),
        ("1 2 3\n2 3 1\n2 1 4\n", "a directed graph needs Matrix Market"),
        ("1 2 1 1700000000\n", "add a header"),
        ("u,v,cost,length\n1,2,3,4\n", "name one `weight`"),
        ("1\t2\t1,500\n", "may group thousands"),
        ("1;2;0,5\n2;3;1.500\n", "line 2: its point may group thousands"),
        ("1.000;2\n", "not a plain whole number"),
        ("1.23457E+11,2\n", "has lost digits"),
        ("a,b,weight\n1,2,\n", "line 2: column 3 is empty"),
        ("1 2\n2 3 4\n", "line 2: it has 3 columns"),
        ("1 2x\n2 3\n", "line 1: `1 2x` is neither a header nor an entry"),
        ("ann,bob\ncy,di\n", "numbered nodes"),
        ("1 2 NaN\n", "not a finite number"),
    ] {
        assert_refused(read(text), words);
    }
}

#[test]
fn matrix_market_is_mended_with_a_note() {
    let symmetric = GENERAL.replace("general", "symmetric");
    let plain = format!("{symmetric}2 2 2\n1 1 5\n2 1 3\n");
    for (bytes, words) in [
        (format!("{symmetric}2 2 2\n1 0 3\n0 0 5\n").into_bytes(), "counted from 0"),
        (
            plain.replace("symmetric", "symmetric sorted by column").into_bytes(),
            "`sorted by column`, were ignored",
        ),
        (format!("{symmetric}2 2 3\n1 1 5\n2 1 3\n1 2 3\n").into_bytes(), "both triangles"),
        (
            [gzip(&plain.as_bytes()[..20]), vec![0; 3], gzip(&plain.as_bytes()[20..]), vec![0; 70_000]]
                .concat(),
            "zeros after",
        ),
    ] {
        let (entries, notes) = read(bytes).unwrap();
        assert!(
            entries == [(0, 0, 5.0), (0, 1, 3.0), (1, 0, 3.0)] && notes.contains(words),
            "{entries:?} {notes}"
        );
    }
    assert_eq!(read(plain).unwrap().1, "");
    assert_refused(
        read(format!("{symmetric}2 2 2\n2 1 3\n1 2 4\n")),
        "line 4: a symmetric file holds both (1, 2) and (2, 1), with different",
    );
    assert_refused(read(format!("{symmetric}3 3 3\n2 1 3\n1 2 3\n3 1 1\n")), "other pairs only once");
}

#[test]
fn long_files_are_read_in_pieces_with_true_line_numbers() {
    let a = gallery::finite_elements(&[120, 100]).unwrap().a;
    let lines: Vec<String> =
        a.triplets().map(|(i, j, value)| format!("{} {} {:e}", i + 1, j + 1, value)).collect();
    for ending in ["\n", "\r\n", "\r"] {
        let text = |count: usize, last: &str| {
            format!("{GENERAL}12000 12000 {count}\n{}{ending}{last}", lines.join(ending))
        };
        for threads in [1, 3] {
            assert!(on_threads(threads, || read(text(lines.len(), ""))
                .unwrap()
                .0
                .into_iter()
                .eq(a.triplets())));
        }
        assert_refused(read(text(lines.len() + 1, "1 1 x")), &format!("line {}: `x`", lines.len() + 3));
        assert_refused(read(text(70_000, "")), "line 70003: there are more");
        assert!(read(lines.join(ending)).unwrap().0.into_iter().eq(a.triplets()));
    }
}

#[test]
fn blocks_are_written_as_numpy_writes_them() {
    let (folder, block) = (
        tempfile::tempdir().unwrap(),
        SparseMatrix::from_triplets(4, 6, ENTRIES).unwrap().to_block().unwrap(),
    );
    io::write_block(folder.path().join("x.npy"), &block).unwrap();
    assert_eq!(
        std::fs::read(folder.path().join("x.npy")).unwrap(),
        std::fs::read(sample("columns.npy")).unwrap()
    );
    let (path, complex) =
        (folder.path().join("z.npy.gz"), ComplexBlock::from_real_form(Block::random(10, 3, 1)).unwrap());
    io::write_complex_block(&path, &complex).unwrap();
    assert_eq!(io::read_any_block(&path).unwrap(), Field::Complex(complex));
}

fn seeds() -> Vec<(Vec<u8>, &'static str)> {
    let samples = [
        ("csr.npz", ""),
        ("rows.npy", ""),
        ("complex.npy", ""),
        ("v4.mat", ":S"),
        ("v4.mat", ":Z"),
        ("v5.mat", ""),
        ("several.mat", ":S"),
        ("problem.mat", ""),
        ("problem.mat", ":Z"),
    ];
    let texts = [
        STIFFNESS.into(),
        EDGES.into(),
        "t\n\"a\";b;c\n\"1\";2;0,5\n2;3;{'weight': 1}\n".into(),
        format!("{}3 3 3\n1 1 2.5000\n2 1 2.5000\n1 2 2.5000\n", GENERAL.replace("general", "symmetric")),
        "%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 3\n4 0\n".into(),
        crate::files::boeing("RSA", "(4E9.3)", "0.250E+030.500E+000.250E+01-.100E+01"),
    ];
    let others =
        texts.map(String::into_bytes).into_iter().chain([petsc(4, false, true), petsc(8, true, false)]);
    samples
        .map(|(file, name)| (std::fs::read(sample(file)).unwrap(), name))
        .into_iter()
        .chain(others.map(|bytes| (bytes, "")))
        .chain([(petsc(4, true, true), ":2")])
        .collect()
}

type Change = (prop::sample::Index, u8, u8);

fn damage(bytes: &mut Vec<u8>, changes: &[Change]) {
    for (at, kind, byte) in changes {
        let at = at.index(bytes.len() + 1);
        let (one, four) = (at..bytes.len().min(at + 1), at..bytes.len().min(at + 4));
        let (range, new) = match kind {
            0 | 1 => (one, vec![*byte]),
            2 => (one, vec![byte % 9]),
            3 | 4 => (one, vec![b"0123456789 ,;\n\r\"-.e{#%()"[usize::from(*byte) % 24]]),
            5 => (four, vec![[0, 0x7f, 0xff][usize::from(byte % 3)]; 4]),
            6 => (at..at, vec![b'9'; usize::from(byte % 20)]),
            7 => (at..bytes.len().min(at + usize::from(byte % 9)), Vec::new()),
            _ => (at..bytes.len(), Vec::new()),
        };
        bytes.splice(range, new);
    }
}

/// An archive whose checksums are right, but one of whose arrays is damaged.
fn damaged_archive(name: &str, member: usize, changes: &[Change]) -> Vec<u8> {
    let mut old = zip::ZipArchive::new(std::fs::File::open(sample(name)).unwrap()).unwrap();
    let mut new = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (at, chosen) in (0..old.len()).map(|at| (at, at == member % old.len())).collect::<Vec<_>>() {
        let (mut array, mut bytes) = (old.by_index(at).unwrap(), Vec::new());
        std::io::Read::read_to_end(&mut array, &mut bytes).unwrap();
        damage(&mut bytes, if chosen { changes } else { &[] });
        let stored =
            zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        new.start_file(array.name().unwrap(), stored).unwrap();
        new.write_all(&bytes).unwrap();
    }
    new.finish().unwrap().into_inner()
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn damaged_files_give_a_matrix_or_a_printable_error(
        case in 0..28usize, member in 0..30usize, changes in prop::collection::vec((any::<prop::sample::Index>(), 0..9u8, any::<u8>()), 1..4),
    ) {
        static SEEDS: std::sync::LazyLock<Vec<(Vec<u8>, &str)>> = std::sync::LazyLock::new(seeds);
        let (bytes, name) = match SEEDS.get(case).cloned() {
            Some((mut bytes, name)) => {
                damage(&mut bytes, &changes);
                (bytes, name)
            }
            None => (damaged_archive(["csc.npz", "coo.npz", "bsr.npz", "dia.npz", "vector.npz"][case % 5], member, &changes), ""),
        };
        let file = file(bytes);
        let path = format!("{}{name}", file.path().display());
        let error = if member % 2 == 0 { io::read_any_matrix(&path).err() } else { io::read_any_block(&path).err() };
        let is_clean = |error: &Error| error.kind() != ErrorKind::Io && !error.to_string().contains(|c: char| c.is_control() || c == '\u{fffd}');
        prop_assert!(error.as_ref().is_none_or(is_clean), "{:?}", error);
    }
}
