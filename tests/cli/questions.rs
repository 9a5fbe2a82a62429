//! Targets, intervals, buckling, complex files and singular values on the command line.

use crate::command::{Folder, numbers};
use crate::support::*;
use riemsolve::{Field, SparseMatrix, io};
use std::f64::consts::TAU;

#[test]
fn targets_and_intervals_take_negative_numbers_and_frequencies() {
    let shifted = sum(&chain(300), -2.0, &identity(300));
    let folder =
        Folder::new().matrix("a.mtx", &chain(300)).matrix("s.mtx", &shifted).matrix("i.mtx", &identity(300));
    let (all, values) =
        (chain_values(300, 300), |line: &str| numbers(&folder.run(line).json(0)["eigenvalues"]));
    let moved: Vec<f64> = all.iter().map(|value| value - 2.0).collect();
    assert_values(
        &values("eigs s.mtx --near -4e-1 -k 3 --verify --json"),
        &best(&moved, 3, |value| (value + 0.4).abs()),
        1e-8,
    );
    assert_values(&values("eigs s.mtx --between -inf -1.999 --json"), &moved[..3], 1e-8);
    assert_values(&values("eigs a.mtx --which magnitude -k 1 --json"), &all[299..], 1e-8);
    assert_values(&values("eigs i.mtx --mass s.mtx --buckling -k 1 --json"), &[moved[299].recip()], 1e-8);
    assert_eq!(folder.run("count s.mtx --between -2 0 --json --plot c.svg").json(0)["count"], 150);
    assert_eq!(folder.run("count s.mtx --between -2 0").out, "150\n");
    assert!(values("eigs a.mtx --between 5 6 --verify --vectors x.mtx --plot x.svg --json").is_empty());
    assert_eq!((folder.read("x.mtx").rows(), folder.read("x.mtx").cols()), (300, 0));

    let hertz = all[9].sqrt() / TAU;
    let result = folder.run(&format!("eigs a.mtx --near {hertz}Hz -k 1 --hertz --json")).json(0);
    assert_values(&numbers(&result["frequencies"]), &[hertz], 1e-9);
    assert!(folder.run("eigs a.mtx --hertz").out.contains("hertz"));
    assert_values(&values("eigs a.mtx --normalized --which largest -k 1 --json"), &[2.0], 1e-8);

    folder.run("eigs a.mtx --between 2 1").assert_refused("the lower one first");
    folder.run("eigs a.mtx --near 1 --which largest").assert_refused("cannot be used with");
    folder.run("eigs a.mtx --near x").assert_refused("give a number");
    folder.run("eigs a.mtx --mass s.mtx").assert_refused("--buckling");
}

#[test]
fn complex_files_give_complex_vectors_that_start_the_next_run() {
    let (folder, (entries, all)) = (Folder::new().matrix("i.mtx", &identity(200)), ring(200, 0.01));
    let lines: String = entries
        .iter()
        .filter(|(i, j, _)| j <= i)
        .map(|(i, j, z)| format!("{} {} {} {}\n", i + 1, j + 1, z.re, z.im))
        .collect();
    for kind in ["hermitian", "symmetric"] {
        std::fs::write(
            folder.path(kind),
            format!("%%MatrixMarket matrix coordinate complex {kind}\n200 200 400\n{lines}"),
        )
        .unwrap();
    }
    assert_values(
        &numbers(
            &folder.run("eigs hermitian --mass i.mtx -k 3 --vectors x.mtx --json").json(0)["eigenvalues"],
        ),
        &all[..3],
        1e-8,
    );
    assert!(folder.text("x.mtx").starts_with("%%MatrixMarket matrix array complex general\n200 3\n"));
    assert_values(
        &numbers(&folder.run("eigs hermitian -k 2 --deflate x.mtx --json").json(0)["eigenvalues"]),
        &all[3..5],
        1e-8,
    );
    folder.run("eigs hermitian -k 3 --start x.mtx --json").json(0);
    let facts = folder.run("info hermitian --json").json(0);
    assert!(facts["nonzeros"] == 600 && facts["symmetric"] == true && facts["complex"] == true);
    assert_values(
        &numbers(&folder.run("svd hermitian -k 1 --left u.mtx --json").json(0)["singular_values"]),
        &all[199..],
        1e-8,
    );
    assert!(
        matches!(io::read_any_block(folder.path("u.mtx")).unwrap(), Field::Complex(u) if u.rows() == 200)
    );
    folder.run("eigs symmetric").assert_refused("not Hermitian");
    folder.run("eigs i.mtx --start x.mtx").assert_refused("the problem is real");
    folder.run("lyap hermitian --rhs i.mtx").assert_refused("complex");
}

#[test]
fn svd_writes_both_sides() {
    // The differences along a chain: its Laplacian is AᵀA.
    let a = SparseMatrix::from_triplets(401, 400, (0..400).flat_map(|j| [(j, j, 1.0), (j + 1, j, -1.0)]))
        .unwrap();
    let folder = Folder::new().matrix("a.mtx", &a);
    let values = numbers(
        &folder.run("svd a.mtx -k 2 --left u.mtx --right v.mtx --plot s.svg --json").json(0)["singular_values"],
    );
    assert_values(&values, &[400, 399].map(|j| chain_value(400, j).sqrt()), 1e-10);
    let (u, image) = (to_faer(&folder.read("u.mtx")), product(Some(&a), &folder.read("v.mtx")));
    assert!((0..2).all(|j| (image.col(j) - u.col(j) * values[j]).norm_l2() < 1e-7));
    assert_eq!(folder.run("svd a.mtx --max-iter 1 --json").json(3)["status"], "iteration_limit");
    assert!(folder.run("svd a.mtx -k 2 --start v.mtx").out.contains("singular value"));
}

#[test]
fn hertz_show_where_they_are_meant() {
    let folder = Folder::new().matrix("k.mtx", &chain(20).scaled(1e6)).matrix("g.mtx", &identity(20));
    let run = |flags: &str| folder.run(&format!("eigs k.mtx {flags} --json")).json(0);
    assert_eq!(numbers(&run("--between 20Hz 500Hz")["frequencies"]).len(), 20);
    assert!(run("--between 20 500 --hertz")["notes"][0].as_str().unwrap().contains("50Hz"));
    let loads = run("--mass g.mtx --buckling --hertz");
    assert!(
        loads["frequencies"].is_null() && loads["notes"][0].as_str().unwrap().contains("not frequencies")
    );
    folder.run("count k.mtx --mass g.mtx --buckling --between 0 5Hz").assert_refused("not frequencies");
}

#[test]
fn fixed_rows_a_named_format_and_named_nodes() {
    let folder = Folder::new().matrix("k.mtx", &chain(30));
    for (name, text) in [
        ("held", "10\n30\n"),
        ("zero", "0\n"),
        ("list", "1 1 2\n1 2 3\n2 1 3\n1 3 4\n"),
        ("people", "cy bob\nbob ann\n"),
    ] {
        std::fs::write(folder.path(name), text).unwrap();
    }
    let result = folder.run("eigs k.mtx --fixed held -k 1 --vectors x.mtx --json").json(0);
    assert_values(&numbers(&result["eigenvalues"]), &chain_values(19, 1), 1e-9);
    assert_eq!((folder.read("x.mtx").rows(), folder.read("x.mtx")[(9, 0)]), (30, 0.0));
    assert_eq!(folder.run("count k.mtx --fixed held --between 0 4").out, "28\n");
    folder.run("eigs k.mtx --fixed zero").assert_refused("not a row from 1 to 30");
    folder.run("info list").assert_refused("see `--format`");
    assert_eq!(folder.run("info list --format triplets --json").json(0)["nonzeros"], 4);
    folder.run("eigs people --laplacian --numbering n.csv --json").json(0);
    assert_eq!(folder.text("n.csv"), "row,node\n1,\"ann\"\n2,\"bob\"\n3,\"cy\"\n");
}

#[test]
fn a_gradient_leaves_out_the_zeros_and_only_a_count_proves_a_band() {
    let cavity = meshes::closed_cavity([5, 4, 3]);
    let folder = Folder::new()
        .matrix("a.mtx", &cavity.curl)
        .matrix("b.mtx", &cavity.mass)
        .matrix("g.mtx", &cavity.gradient)
        .block("p.mtx", &cavity.points);
    let run = |flags: &str| folder.run(&format!("eigs a.mtx --mass b.mtx --json {flags}"));
    let (modes, band) =
        (run("--gradient g.mtx --coordinates p.mtx -k 4").json(0), run("--between 0.1 3").json(0));
    assert_values(&numbers(&modes["eigenvalues"]), &numbers(&band["eigenvalues"])[..4], 1e-8);
    assert!(modes["proved"] == false && band["proved"] == true);
    run("--gradient g.mtx").assert_refused("--coordinates");
    run("--gradient a.mtx --coordinates p.mtx").assert_refused("one for each node");
}
