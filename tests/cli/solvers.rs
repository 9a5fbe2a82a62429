//! `eigs`, `lyap`, `heat` and `info`.

use crate::command::{Folder, numbers};
use crate::support::*;
use riemsolve::{Block, gallery};

#[test]
fn eigs_reports_writes_and_draws() {
    let plate = gallery::finite_elements(&[14, 11]).unwrap();
    let folder = Folder::new().matrix("K.mtx.gz", &plate.a).matrix("M.mtx", plate.b.as_ref().unwrap());
    let result = folder
        .run("eigs K.mtx.gz --mass M.mtx --verify --vectors X.mtx --plot p.svg --threads 1 --seed 3 --json")
        .json(0);
    let values = numbers(&result["eigenvalues"]);
    assert_values(&values, &plate.eigenvalues(6).unwrap(), 1e-10);
    assert!(
        result["status"] == "converged"
            && result["verified"] == true
            && result["preconditioner"] == "cholesky"
    );
    assert!(numbers(&result["residuals"]).iter().all(|&residual| residual <= 1e-8));
    assert!(["read", "setup", "solve"].iter().all(|key| result["seconds"][key].is_f64()));
    assert!(
        result["iterations"].is_u64()
            && result["inner_iterations"].is_u64()
            && folder.text("p.svg").contains("Convergence")
    );
    let x = folder.read("X.mtx");
    assert!(
        (product(Some(&plate.a), &x).col(5) - product(plate.b.as_ref(), &x).col(5) * values[5]).norm_l2()
            < 1e-7
    );

    let next = folder
        .run("eigs K.mtx.gz --mass M.mtx -k 2 --deflate X.mtx --precond jacobi --inner minres --json")
        .json(0);
    assert_values(&numbers(&next["eigenvalues"]), &plate.eigenvalues(8).unwrap()[6..], 1e-10);
    let table = folder.run("eigs K.mtx.gz --mass M.mtx -k 1 --which largest").out;
    // Every printed digit is right, and there are no more than the bound supports.
    let row: Vec<&str> = table.lines().nth(1).unwrap().split_whitespace().collect();
    let (decimals, bound) = (row[1].find('e').unwrap() - 2, row[2].parse::<f64>().unwrap());
    assert!(decimals >= 6 && 10f64.powi(3 - decimals as i32) >= 0.95 * bound, "{table}");
    assert!(
        row[1] == format!("{:.decimals$e}", plate.eigenvalues(154).unwrap()[153])
            && table.contains("converged"),
        "{table}"
    );
}

#[test]
fn laplacian_takes_absolute_weights_and_ignores_the_diagonal() {
    let ring = matrix(8, (0..8).flat_map(|i| [(i, (i + 1) % 8, -2.0), ((i + 1) % 8, i, 2.0), (i, i, 9.0)]));
    let result = Folder::new().matrix("G.mtx", &ring).run("eigs G.mtx --laplacian -k 3 --json").json(0);
    let second = 4.0 - 8f64.sqrt();
    assert_values(&numbers(&result["eigenvalues"]), &[0.0, second, second], 1e-10);
}

#[test]
fn a_unit_step_is_inverse_or_power_iteration() {
    let (a, x) = (sum(&chain(40), 0.3, &identity(40)), Block::random(40, 3, 2));
    let folder = Folder::new().matrix("A.mtx", &a).matrix("minus.mtx", &a.scaled(-1.0)).block("X0.mtx", &x);
    for (problem, exponent) in [("A.mtx --metric cost", -1.0), ("minus.mtx --metric constraint", 1.0)] {
        let line = format!(
            "eigs {problem} -k 3 --step line-search --omega 0 --max-iter 1 --start X0.mtx --vectors X.mtx --json"
        );
        assert_eq!(folder.run(&line).json(3)["status"], "iteration_limit");
        assert!(span_distance(&to_faer(&folder.read("X.mtx")), &(power(&a, exponent) * to_faer(&x))) < 1e-9);
    }
}

#[test]
fn lyap_takes_a_control_model_and_says_so() {
    let (plate, f) = (gallery::finite_elements(&[12, 9]).unwrap(), Block::random(108, 2, 1));
    let folder = Folder::new()
        .matrix("A.mtx", &plate.a.scaled(-1.0))
        .matrix("E.mtx", plate.b.as_ref().unwrap())
        .block("C.mtx", &f.transpose());
    let run = folder.run("lyap A.mtx --mass E.mtx --rhs C.mtx --factor Y.mtx --plot p.svg --json");
    let (result, y) = (run.json(0), folder.read("Y.mtx"));
    assert!(
        run.err.contains("negative definite") && run.err.contains("transposed") && result["rank"] == y.cols()
    );
    assert_values(
        &[result["residual"].as_f64().unwrap()],
        &[lyapunov_residual(&plate.a, plate.b.as_ref(), &f, &y)],
        1e-3,
    );
    assert_eq!(folder.run("lyap A.mtx --rhs C.mtx --max-rank 2 --json").json(3)["status"], "rank_limit");
}

#[test]
fn heat_solves_and_draws_in_each_dimension() {
    let folder = Folder::new();
    for (dimension, size) in [(1, 100), (2, 20), (3, 7), (2, 1)] {
        let result = folder.run(&format!("heat --dim {dimension} --size {size} --plot h.svg --json")).json(0);
        assert!(result["residual"].as_f64().unwrap() <= 1e-8 && folder.text("h.svg").contains("eat mode"));
    }
    let penzl = folder.run("heat --dim 1 --size 500 --step line-search --rank 5 --json").json(0);
    assert_values(&[penzl["residual"].as_f64().unwrap()], &[8.489e-4], 1e-4);
    assert!(folder.run("heat --size 10").out.contains("for a dense X"));
}

#[test]
fn info_counts_both_triangles() {
    let result = Folder::new().matrix("A.mtx", &chain(5)).run("info A.mtx --json").json(0);
    assert!(
        result["rows"] == 5 && result["columns"] == 5 && result["nonzeros"] == 13 && result["sum"] == 2.0,
        "{result}"
    );
}

#[test]
fn bad_input_names_the_file_and_touches_no_output() {
    let folder = Folder::new()
        .matrix("A.mtx", &chain(9))
        .matrix("small.mtx", &chain(8))
        .matrix("P.mtx", &path(9))
        .block("F.mtx", &Block::random(9, 1, 0));
    std::fs::write(folder.path("bad.mtx"), "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2,5\n")
        .unwrap();
    std::fs::write(folder.path("out.mtx"), "precious").unwrap();
    let cases = [
        ("eigs bad.mtx --vectors out.mtx --json", "bad.mtx: line 3: `2,5`"),
        ("eigs missing.mtx --vectors out.mtx", "missing.mtx: cannot be read"),
        ("eigs A.mtx --mass small.mtx --vectors out.mtx", "small.mtx: it is 8 × 8"),
        ("eigs A.mtx --start small.mtx", "small.mtx: it has 8 rows"),
        ("eigs A.mtx -k 10 --vectors out.mtx", "between 1 and 9"),
        ("eigs A.mtx --tol -1", "tolerance"),
        ("eigs A.mtx --omega 1", "below 1"),
        ("eigs A.mtx --threads 0", "--threads"),
        ("eigs A.mtx --memory 1k", "needs about"),
        ("eigs missing.mtx --vectors no/such/X.mtx", "no/such/X.mtx: cannot be written"),
        ("lyap A.mtx --rhs small.mtx --factor out.mtx", "small.mtx: F is 8 × 8"),
        ("lyap P.mtx --rhs F.mtx --factor out.mtx", "singular"),
        ("heat --dim 3 --size 100000", "needs about"),
    ];
    cases.iter().for_each(|(line, words)| folder.run(line).assert_refused(words));
    assert_eq!(
        (folder.text("out.mtx").as_str(), folder.path("").read_dir().unwrap().count()),
        ("precious", 6)
    );
}

#[test]
fn an_edge_list_gives_vectors_that_can_be_matched_to_its_nodes() {
    let folder = Folder::new();
    std::fs::write(folder.path("edges.csv"), "from;to\r\n500;7\r\n7;90\r\n").unwrap();
    let run = folder.run("eigs edges.csv --laplacian -k 2 --vectors X.npy --numbering nodes.csv --json");
    assert!(
        run.json(0)["notes"][0].as_str().unwrap().contains("2 undirected edges")
            && run.err.contains("3 nodes")
    );
    assert_eq!(folder.text("nodes.csv"), "row,node\n1,7\n2,90\n3,500\n");
    // Node 7 is the middle of the path, where the second mode is zero.
    let mode = folder.read("X.npy").column(1);
    assert!(mode[0].abs() < 1e-12 && (mode[1] * mode[2] + 0.5).abs() < 1e-12);
}
