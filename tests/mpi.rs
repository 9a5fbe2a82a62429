//! The solvers under `mpirun`, on this machine, against their serial answers.

#[path = "support/command.rs"]
mod command;
mod support;

use command::{Folder, PROGRAM, Run, numbers};
use riemsolve::distributed::{Cluster, Rows, mpi};
use riemsolve::{
    Block, ComplexMatrix, Edge, Eigs, ErrorKind, GeneralEigs, Lyapunov, MatrixFree, Operator, Precond,
    Reduce, Riccati, Solve, SparseMatrix, Status, Step, gallery, io,
};
use std::path::Path;
use std::process::Command;
use support::*;

fn mpirun(ranks: usize, program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new("mpirun");
    command.args("--mca btl self,vader --mca pml ob1 --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1 --oversubscribe --timeout 600".split(' '));
    if Command::new("id").arg("-u").output().unwrap().stdout == b"0\n" {
        command.arg("--allow-run-as-root");
    }
    command.args(["-n", &ranks.to_string()]).arg(program).env("RAYON_NUM_THREADS", "1");
    command
}

/// Runs the test `name` of this program again on 1 to 4 ranks; there, it runs `body`.
fn on_ranks(name: &str, body: impl Fn(&Cluster)) {
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
        // A failed assertion must end every rank, and not leave the others waiting.
        std::panic::set_hook(Box::new(|failure| {
            eprintln!("{failure}");
            std::process::exit(1)
        }));
        return body(&Cluster::new(&universe.world()));
    }
    for ranks in 1..=4 {
        let run = Run::from(
            mpirun(ranks, std::env::current_exe().unwrap())
                .args([name, "--exact", "--nocapture", "--include-ignored"])
                .output()
                .unwrap(),
        );
        assert!(
            run.status == Some(0) && run.out.contains("1 passed"),
            "on {ranks} ranks: {}{}",
            run.out,
            run.err
        );
        run.out.lines().filter(|line| line.contains(" ranks: ")).for_each(|line| println!("{line}"));
    }
}

/// Uneven shares; from three ranks up, one has no rows.
fn uneven(cluster: &Cluster, n: usize) -> Rows {
    let cuts: &[usize] =
        [&[0, 100][..], &[0, 37, 100], &[0, 0, 61, 100], &[0, 18, 55, 55, 100]][cluster.size() - 1];
    cluster.rows(n * cuts[cluster.rank() + 1] / 100 - n * cuts[cluster.rank()] / 100)
}

fn spread(rows: &Rows, a: &SparseMatrix) -> SparseMatrix {
    rows.matrix(a.triplets().filter(|entry| rows.range().contains(&entry.0))).unwrap()
}

fn own_part(rows: &Rows, x: &Block) -> Block {
    Block::from_fn(rows.range().len(), x.cols(), |i, j| x[(rows.range().start + i, j)])
}

fn whole(rows: &Rows, x: &Block) -> Block {
    rows.gather(x, &(0..rows.total()).collect::<Vec<_>>()).unwrap()
}

#[track_caller]
fn assert_iterations(cluster: &Cluster, what: &str, spread: usize, serial: usize) {
    if cluster.rank() == 0 {
        println!("\n{what} on {} ranks: {spread} iterations, against {serial}", cluster.size());
    }
    assert!(2 * spread <= 3 * serial, "{spread} iterations against {serial}");
}

fn compare_eigenpairs(cluster: &Cluster, what: &str, a: &SparseMatrix, b: Option<&SparseMatrix>) {
    let rows = uneven(cluster, a.rows());
    let solve = |a: &SparseMatrix, b: Option<&SparseMatrix>| {
        b.into_iter()
            .fold(Eigs::new(a, 10), |solver, b| solver.mass(b))
            .precond(Precond::Multigrid)
            .solve()
            .unwrap()
    };
    let (serial, mut pairs) = (solve(a, b), solve(&spread(&rows, a), b.map(|b| spread(&rows, b)).as_ref()));
    assert_eq!((pairs.status, pairs.vectors.rows()), (Status::Converged, rows.range().len()));
    assert_iterations(
        cluster,
        what,
        pairs.report.counts.inner_iterations,
        serial.report.counts.inner_iterations,
    );
    pairs.vectors = whole(&rows, &pairs.vectors);
    assert_solved(a, b, &pairs, &serial.values);
}

fn compare_gramians(cluster: &Cluster, what: &str, a: &SparseMatrix, b: &SparseMatrix, f: &Block) {
    let rows = uneven(cluster, a.rows());
    let solve = |a: &SparseMatrix, b: &SparseMatrix, f: &Block| {
        Lyapunov::new(a, f).mass(b).precond(Precond::Multigrid).solve().unwrap()
    };
    let (serial, gramian) =
        (solve(a, b, f), solve(&spread(&rows, a), &spread(&rows, b), &own_part(&rows, f)));
    assert_eq!(gramian.status, Status::Converged);
    assert_iterations(cluster, what, gramian.report.counts.iterations, serial.report.counts.iterations);
    let probe = to_faer(&Block::random(a.rows(), 4, 0));
    let [theirs, ours] = [serial.factor, whole(&rows, &gramian.factor)]
        .map(|y| to_faer(&y) * (to_faer(&y).transpose() * &probe));
    assert!((ours - &theirs).norm_l2() < 1e-6 * theirs.norm_l2());
}

#[test]
fn the_cube_gives_the_serial_answers() {
    on_ranks("the_cube_gives_the_serial_answers", |cluster| {
        compare_eigenpairs(cluster, "the 60³ Laplacian", &gallery::laplacian(&[60; 3]).unwrap().a, None)
    });
}

#[test]
fn chebyshev_iteration_solids_and_penalty_rows_give_the_serial_answers() {
    on_ranks("chebyshev_iteration_solids_and_penalty_rows_give_the_serial_answers", |cluster| {
        let (n, rows) = (1 << 12, uneven(cluster, 1 << 12));
        let spins = matrix(n, (0..n).flat_map(|i| (0..12).map(move |bit| (i, i ^ (1 << bit), 1.0))));
        let mut pairs = Eigs::new(&spread(&rows, &spins), 4).solve().unwrap();
        pairs.vectors = whole(&rows, &pairs.vectors);
        assert_solved(&spins, None, &pairs, &[-12.0, -10.0, -10.0, -10.0]);
        assert_eq!(pairs.report.method, "Chebyshev iteration");

        // Two rows are held by penalties, and two are empty.
        let held = direct_sum(&[
            matrix(n - 2, chain(n - 2).triplets().chain([(0, 0, 1e30), (n - 3, n - 3, 1e30)])),
            matrix(2, []),
        ]);
        let mass = diagonal((0..n).map(|i| f64::from(i < n - 2)));
        let pairs = Eigs::new(&spread(&rows, &held), 3).mass(&spread(&rows, &mass)).solve().unwrap();
        assert!(pairs.status.is_success() && pairs.report.notes[0].contains("2 rows are empty"));
        assert_within_bounds(&pairs, &chain_values(n - 4, 3), 1e-13);

        // Nodes of three unknowns that are all coupled, in shares of whole nodes.
        let (grid, nodes) = (gallery::laplacian(&[40, 30]).unwrap(), uneven(cluster, 1200));
        let coupled = |(i, j, value): (usize, usize, f64)| {
            (0..9).map(move |at| (3 * i + at / 3, 3 * j + at % 3, value * (1.0 + f64::from(at % 4 == 0))))
        };
        let (solid, rows) =
            (matrix(3600, grid.a.triplets().flat_map(coupled)), cluster.rows(3 * nodes.range().len()));
        let pairs = Eigs::new(&spread(&rows, &solid), 2).precond(Precond::Multigrid).solve().unwrap();
        assert_values(&pairs.values, &[grid.eigenvalues(1).unwrap()[0]; 2], 1e-9);
    });
}

#[test]
fn a_numbering_with_no_locality_gives_the_serial_answers() {
    on_ranks("a_numbering_with_no_locality_gives_the_serial_answers", |cluster| {
        let plate = gallery::finite_elements(&[70, 70]).unwrap();
        let shuffled = |a: &SparseMatrix| {
            matrix(4900, a.triplets().map(|(i, j, value)| (i * 1231 % 4900, j * 1231 % 4900, value)))
        };
        let (a, b) = (shuffled(&plate.a), shuffled(plate.b.as_ref().unwrap()));
        compare_eigenpairs(cluster, "a shuffled plate", &a, Some(&b));
        compare_gramians(cluster, "its Gramian", &a, &b, &gallery::sources(&a, 2).unwrap());
    });
}

#[test]
#[ignore = "needs RIEMSOLVE_RAIL: a folder with a rail model's A, E and B as .mtx.gz"]
fn the_rail_gives_the_serial_answers() {
    on_ranks("the_rail_gives_the_serial_answers", |cluster| {
        let read = |stem: &str| {
            io::read_matrix(
                Path::new(&std::env::var("RIEMSOLVE_RAIL").unwrap()).join(format!("{stem}.mtx.gz")),
            )
            .unwrap()
        };
        compare_eigenpairs(cluster, "the rail", &read("A").scaled(-1.0), Some(&read("E")));
        compare_gramians(cluster, "its Gramian", &read("A"), &read("E"), &read("B").to_block().unwrap());
    });
}

#[test]
fn closures_line_searches_and_errors_on_one_rank() {
    on_ranks("closures_line_searches_and_errors_on_one_rank", |cluster| {
        let rows = uneven(cluster, 300);
        let (a, own, last) =
            (spread(&rows, &chain(300)), rows.range().len(), cluster.rank() + 1 == cluster.size());
        let free = MatrixFree::new(own, |x: &Block, y: &mut Block| a.apply(x, y));
        assert_values(
            &Eigs::new(&free, 3).across(&rows).solve().unwrap().values,
            &chain_values(300, 3),
            1e-9,
        );
        assert_values(
            &Eigs::new(&a, 2).step(Step::LineSearch).solve().unwrap().values,
            &chain_values(300, 2),
            1e-9,
        );
        assert_values(&Eigs::new(&a, 60).solve().unwrap().values, &chain_values(300, 60), 1e-9);
        let f = own_part(&rows, &Block::random(300, 1, 0));
        assert_eq!(Lyapunov::new(&free, &f).across(&rows).solve().unwrap().status, Status::Converged);
        assert_eq!(Lyapunov::new(&a, &f).rank(3).solve().unwrap().status, Status::Converged);

        let broken = MatrixFree::new(own, |x: &Block, y: &mut Block| {
            a.apply(x, y);
            y.as_mut_slice().iter_mut().filter(|_| last).for_each(|value| *value = f64::NAN);
        });
        assert_eq!(Eigs::new(&broken, 3).across(&rows).solve().unwrap_err().kind(), ErrorKind::NotFinite);
        let failing = MatrixFree::fallible(own, |x, y| {
            a.apply(x, y);
            if last { Err(riemsolve::Error::callback("gone")) } else { Ok(()) }
        });
        assert_eq!(Eigs::new(&failing, 3).across(&rows).solve().unwrap_err().kind(), ErrorKind::Callback);
        assert_eq!(rows.matrix(last.then_some((299, 300, 1.0))).unwrap_err().kind(), ErrorKind::Shape);
        let lopsided = spread(&rows, &matrix(300, chain(300).triplets().chain([(299, 0, 1.0)])));
        assert!(Eigs::new(&lopsided, 3).solve().unwrap_err().to_string().contains("(300, 1)"));
        let stop_here =
            |_: &_| if last { std::ops::ControlFlow::Break(()) } else { std::ops::ControlFlow::Continue(()) };
        assert_eq!(Eigs::new(&a, 3).observer(stop_here).solve().unwrap().status, Status::Interrupted);
    });
}

#[test]
fn models_give_the_serial_answers() {
    on_ranks("models_give_the_serial_answers", |cluster| {
        let (plate, rows) = (gallery::finite_elements(&[50, 40]).unwrap(), uneven(cluster, 2000));
        let (a, e, [b, c]) =
            (plate.a.scaled(-1.0), plate.b.unwrap(), [1, 2].map(|seed| Block::random(2000, 2, seed)));
        let solve = |a: &SparseMatrix, e: &SparseMatrix, b: &Block, c: &Block| {
            (
                Reduce::new(a, b, c).mass(e).order(9).solve().unwrap(),
                Riccati::new(a, b, c).mass(e).solve().unwrap(),
            )
        };
        let serial = solve(&a, &e, &b, &c.transpose());
        let (small, regulator) = solve(
            &spread(&rows, &a),
            &spread(&rows, &e),
            &own_part(&rows, &b),
            &own_part(&rows, &c).transpose(),
        );
        assert_eq!((small.status, regulator.status), (Status::Converged, Status::Converged));
        assert_values(&small.hankel_values[..9], &serial.0.hankel_values[..9], 1e-4);
        let (found, exact) =
            (to_faer(&whole(&rows, &regulator.feedback.transpose())), to_faer(&serial.1.feedback));
        assert!((found.transpose() - &exact).norm_l2() <= 1e-5 * exact.norm_l2());
    });
}

#[test]
fn a_panic_on_one_rank_ends_all() {
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
        let cluster = Cluster::new(&universe.world());
        let rows = cluster.even_rows(1000);
        let faulty = MatrixFree::new(rows.range().len(), |_: &Block, _: &mut Block| {
            assert!(cluster.rank() == 0, "a bug")
        });
        let _ = Eigs::new(&faulty, 2).across(&rows).solve();
        return;
    }
    let mut command = mpirun(2, std::env::current_exe().unwrap());
    let run =
        Run::from(command.args(["a_panic_on_one_rank_ends_all", "--exact", "--nocapture"]).output().unwrap());
    assert!(run.status == Some(101) && run.err.contains("a bug"), "{:?}: {}", run.status, run.err);
}

#[test]
fn a_long_halo_goes_in_pieces() {
    on_ranks("a_long_halo_goes_in_pieces", |cluster| {
        // Each row needs the row that mirrors it. Two ranks trade 40 MB each, or over 2 GiB with HALO_COLUMNS=2700.
        let (n, width) = (200_000, std::env::var("HALO_COLUMNS").map_or(50, |count| count.parse().unwrap()));
        let (rows, before) = (cluster.even_rows(n), cluster.traffic());
        let (own, reverse) = (rows.range(), rows.matrix(rows.range().map(|i| (i, n - 1 - i, 1.0))).unwrap());
        let product = reverse
            .times(&Block::from_fn(own.len(), width, |i, j| ((own.start + i) * width + j) as f64))
            .unwrap();
        assert!(
            (0..own.len())
                .all(|i| (0..width).all(|j| product[(i, j)] == ((n - 1 - own.start - i) * width + j) as f64))
        );
        assert!(cluster.size() != 2 || cluster.traffic().halo_messages - before.halo_messages >= 3);
    });
}

#[test]
fn ranks_share_the_cores_and_the_memory_of_a_machine() {
    let folder = Folder::new().matrix("A.mtx", &chain(300_000));
    let run = |ranks: usize, line: &str| {
        let mut command = folder.prepare(mpirun(ranks, PROGRAM), line);
        Run::from(
            command
                .env_remove("RAYON_NUM_THREADS")
                .env("OMPI_MCA_hwloc_base_binding_policy", "none")
                .output()
                .unwrap(),
        )
    };
    let cores = std::thread::available_parallelism().unwrap().get();
    assert_eq!(run(2, "heat --size 20 --json").json(0)["mpi"]["threads"], (cores / 2).max(1));
    // A refusal tells what is available.
    let [alone, shared] = [1, 4].map(|ranks| {
        let message = run(ranks, "eigs A.mtx -k 200000").err;
        let words: Vec<&str> = message.split(" is available").next().unwrap().rsplit(' ').collect();
        words[1].parse::<f64>().unwrap()
            * 1e3f64.powi(["MB", "GB", "TB"].iter().position(|unit| *unit == words[0]).unwrap() as i32)
    });
    assert!(shared < 0.5 * alone, "{shared} MB of {alone}");
}

#[test]
fn one_unlike_rank_makes_all_round_alike() {
    let folder = Folder::new()
        .matrix("A.mtx", &chain(600))
        .block("B.mtx", &Block::random(600, 1, 1))
        .block("C.mtx", &Block::random(1, 600, 2));
    let model = "A.mtx --negate --input B.mtx --output C.mtx";
    for (line, key) in [
        ("eigs A.mtx".into(), "eigenvalues"),
        (format!("reduce {model} --order 4"), "h2_norm"),
        (format!("riccati {model}"), "rank"),
    ] {
        let line = format!("{line} --json");
        let mut command = folder.prepare(mpirun(1, PROGRAM), &line);
        command.args([":", "-n", "1", "env", "RIEMSOLVE_PORTABLE=1", PROGRAM]).args(line.split(' '));
        let (mixed, serial) = (Run::from(command.output().unwrap()).json(0), folder.run(&line).json(0));
        assert!(mixed["notes"].to_string().contains("rounds alike"), "{mixed}");
        let values = |result: &serde_json::Value| {
            result[key]
                .as_f64()
                .map(|value| vec![value])
                .or(result[key].is_array().then(|| numbers(&result[key])))
        };
        assert_values(&values(&mixed).unwrap_or_default(), &values(&serial).unwrap_or_default(), 1e-6);
    }
}

#[test]
fn named_unknowns_and_mended_files_are_read_alike_on_ranks() {
    let folder = Folder::new();
    let edges: String = (0..40).map(|i| format!("{},{}\n", 7 * i, 7 * (i + 1))).collect();
    let both: String = path(41).triplets().map(|(i, j, value)| format!("{i} {j} {value}\n")).collect();
    std::fs::write(folder.path("edges.csv"), format!("from,to\n{edges}")).unwrap();
    std::fs::write(
        folder.path("both.mtx"),
        format!("%%MatrixMarket matrix coordinate real symmetric\n41 41 121\n{both}"),
    )
    .unwrap();
    for name in ["edges.csv --laplacian", "both.mtx"] {
        let line = format!("eigs {name} -k 3 --vectors X.npy --json");
        let result = Run::from(folder.prepare(mpirun(3, PROGRAM), &line).output().unwrap()).json(0);
        assert_values(&numbers(&result["eigenvalues"])[1..], &chain_values(40, 2), 1e-9);
        let x = folder.read("X.npy");
        assert!(
            (product(Some(&path(41)), &x).col(2) - to_faer(&x).col(2) * chain_value(40, 2)).norm_l2() < 1e-9
                && x[(0, 2)] != 0.0
        );
    }
}

#[test]
fn the_command_line_gives_one_output() {
    let (beam, f) = (gallery::beam([20, 4, 4]).unwrap(), Block::random(2, 500, 1));
    let folder = Folder::new()
        .matrix("K.mtx", &beam.a)
        .matrix("M.mtx.gz", beam.b.as_ref().unwrap())
        .block("xyz.mtx", beam.coordinates.as_ref().unwrap());
    let folder = folder.matrix("T.mtx", &chain(500)).matrix("tiny.mtx", &chain(5)).block("C.mtx", &f);
    let run = |line: &str| Run::from(folder.prepare(mpirun(3, PROGRAM), line).output().unwrap());

    let serial = folder.run("eigs K.mtx --mass M.mtx.gz -k 4 --vectors serial.mtx --json").json(0);
    let spread = run("eigs K.mtx --mass M.mtx.gz -k 4 --coordinates xyz.mtx --vectors X.mtx --json").json(0);
    assert_values(&numbers(&spread["eigenvalues"]), &numbers(&serial["eigenvalues"]), 1e-9);
    assert!(
        spread["mpi"]["ranks"] == 3
            && (to_faer(&folder.read("X.mtx")) - to_faer(&folder.read("serial.mtx"))).norm_max() < 1e-7
    );
    let next = run("eigs K.mtx --mass M.mtx.gz -k 1 --deflate X.mtx --start X.mtx --json").json(0);
    assert!(numbers(&next["eigenvalues"])[0] > numbers(&serial["eigenvalues"])[3]);
    assert_values(
        &numbers(&run("eigs tiny.mtx -k 5 --json").json(0)["eigenvalues"]),
        &chain_values(5, 5),
        1e-12,
    );
    assert!(numbers(&run("eigs T.mtx --laplacian -k 1 --json").json(0)["eigenvalues"])[0].abs() < 1e-14);

    run("lyap T.mtx --rhs C.mtx --factor Y.mtx --json").json(0);
    assert!(lyapunov_residual(&chain(500), None, &f.transpose(), &folder.read("Y.mtx")) <= 1e-8);
    assert!(
        run("heat --dim 3 --size 12 --plot h.svg --json").json(0)["residual"].as_f64().unwrap() <= 1e-8
            && folder.text("h.svg").contains("Heat mode")
    );

    let model = "T.mtx --negate --input C.mtx --output C.mtx --json";
    assert!(
        run(&format!("reduce {model} --order 5 --out small")).json(0)["order"]
            == folder.read("small/A.mtx").rows()
    );
    run(&format!("riccati {model} --factor Z.mtx --feedback gain.mtx")).json(0);
    let (z, gain) = (to_faer(&folder.read("Z.mtx")), to_faer(&folder.read("gain.mtx")));
    assert!((to_faer(&f) * &z * z.transpose() - &gain).norm_l2() <= 1e-12 * gain.norm_l2());

    for (line, words) in [
        ("eigs T.mtx --precond cholesky", "cannot be distributed"),
        ("eigs T.mtx --verify", "cannot be distributed"),
        ("eigs T.mtx --vectors no/X.mtx", "cannot be written"),
        ("eigs C.mtx", "must be square"),
    ] {
        let refused = run(line);
        refused.assert_refused(words);
        assert_eq!(refused.err.matches(words).count(), 1);
    }
}

#[test]
fn every_question_and_complex_files_run_on_ranks() {
    let (entries, all) = torus(12, 0.05);
    let lines: String =
        entries.iter().map(|(i, j, z)| format!("{} {} {} {}\n", i + 1, j + 1, z.re, z.im)).collect();
    let tall = SparseMatrix::from_triplets(151, 150, (0..150).flat_map(|j| [(j, j, 1.0), (j + 1, j, -1.0)]))
        .unwrap();
    let folder = Folder::new().matrix("i.mtx", &identity(144)).matrix("tall.mtx", &tall);
    std::fs::write(
        folder.path("a.mtx"),
        format!("%%MatrixMarket matrix coordinate complex general\n144 144 {}\n{lines}", entries.len()),
    )
    .unwrap();
    let run = |line: &str| Run::from(folder.prepare(mpirun(2, PROGRAM), line).output().unwrap());
    let inside: Vec<f64> = all.iter().copied().filter(|value| (1.0..1.5).contains(value)).collect();
    for (line, expected) in [
        ("eigs a.mtx --mass i.mtx -k 4 --vectors x.mtx", all[..4].to_vec()),
        ("eigs a.mtx -k 2 --deflate x.mtx", all[4..6].to_vec()),
        ("eigs a.mtx --near 2.2 -k 3", best(&all, 3, |value| (value - 2.2).abs())),
        ("eigs a.mtx --between 1 1.5", inside),
        ("eigs a.mtx --which magnitude -k 1", all[143..].to_vec()),
        ("eigs i.mtx --mass a.mtx --buckling -k 1", vec![all[143].recip()]),
        ("svd a.mtx -k 1 --left u.mtx", all[143..].to_vec()),
        ("svd tall.mtx -k 2 --right v.mtx", [150, 149].map(|j| chain_value(150, j).sqrt()).to_vec()),
    ] {
        let result = run(&format!("{line} --json")).json(0);
        assert_values(
            &numbers(&result[if line.starts_with("svd") { "singular_values" } else { "eigenvalues" }]),
            &expected,
            1e-8,
        );
    }
    run("count a.mtx --between 0 1").assert_refused("cannot be distributed");
}

#[test]
fn a_meshers_numbering_is_partitioned_for_modes_bands_and_buckling() {
    on_ranks("a_meshers_numbering_is_partitioned_for_modes_bands_and_buckling", |cluster| {
        use meshes::{Element, Order};
        let is_held = |node: meshes::Node, axis| node[0] == 0 || (node[1] == 0 && axis == 1);
        let solid = meshes::solid(Element::Tetrahedron10, [20, 5, 4], Order::Shuffled, is_held);
        let (k, m, g) = (&solid.stiffness, &solid.mass, &solid.geometric);
        let rows = uneven(cluster, k.rows());
        let [own_k, own_m, own_g] = [k, m, g].map(|matrix| spread(&rows, matrix));
        let serial = Eigs::new(k, 12).mass(m).precond(Precond::Multigrid).solve().unwrap();
        let mut pairs = Eigs::new(&own_k, 12).mass(&own_m).solve().unwrap();
        assert_iterations(
            cluster,
            "a quadratic solid",
            pairs.report.counts.iterations,
            serial.report.counts.iterations,
        );
        pairs.vectors = whole(&rows, &pairs.vectors);
        assert_solved(k, Some(m), &pairs, &serial.values);

        let mut band = Eigs::new(&own_k, 0)
            .mass(&own_m)
            .between(0.999 * serial.values[5], 1.001 * serial.values[9])
            .solve()
            .unwrap();
        band.vectors = whole(&rows, &band.vectors);
        assert_solved(k, Some(m), &band, &serial.values[5..10]);

        let loads = Eigs::new(&own_k, 3).mass(&own_g).buckling().solve().unwrap();
        assert!(loads.status.is_success());
        assert_values(&loads.values, &Eigs::new(k, 3).mass(g).buckling().solve().unwrap().values, 1e-8);
    });
}

#[test]
fn a_cavity_gives_the_serial_modes() {
    on_ranks("a_cavity_gives_the_serial_modes", |cluster| {
        let (cavity, folder) = (meshes::closed_cavity([15, 12, 10]), Folder::new());
        let (rows, path) = (cluster.even_rows(cavity.curl.rows()), folder.path("G.mtx"));
        io::write_matrix(&path, &cavity.gradient).unwrap();
        let (a, b, gradient) =
            (spread(&rows, &cavity.curl), spread(&rows, &cavity.mass), cluster.read_matrix(&path).unwrap());
        let points = own_part(&uneven(cluster, cavity.points.rows()), &cavity.points);
        let solve = |a, b, gradient, points| {
            Eigs::new(a, 5)
                .mass(b)
                .gradient(gradient)
                .coordinates(points)
                .precond(Precond::Multigrid)
                .solve()
                .unwrap()
        };
        let (serial, mut pairs) = (
            solve(&cavity.curl, &cavity.mass, &cavity.gradient, &cavity.points),
            solve(&a, &b, &gradient, &points),
        );
        assert_iterations(
            cluster,
            "a cavity",
            pairs.report.counts.iterations,
            serial.report.counts.iterations,
        );
        pairs.vectors = whole(&rows, &pairs.vectors);
        assert_solved(&cavity.curl, Some(&cavity.mass), &pairs, &serial.values);
    });
}

#[test]
fn general_pencils_run_where_they_need_no_factor() {
    on_ranks("general_pencils_run_where_they_need_no_factor", |cluster| {
        // A triangle in scrambled order and uneven units, with its values on the diagonal.
        let (n, scales) = (9000, uniform(9000, 0));
        let (rows, place) = (uneven(cluster, n), |i: usize| 7 * i % n);
        let above = (1..n).map(|i| (i / 2, i, 0.1 * 1e3f64.powf(scales[i] - scales[i / 2])));
        let entries = above.chain((0..n).map(|i| (i, i, 1.0 + 9.0 / (i + 1) as f64)));
        let a = spread(&rows, &matrix(n, entries.map(|(i, j, value)| (place(i), place(j), value))));
        let complex = ComplexMatrix::from_parts(&a, &a.scaled(0.5)).unwrap();
        for (operator, edge) in [(&a as &dyn Operator, Edge::Magnitude), (&complex, Edge::Rightmost)] {
            let pairs = GeneralEigs::new(operator, 3).edge(edge).left_vectors().solve().unwrap();
            assert!(pairs.status.is_success() && pairs.vectors.rows() == rows.range().len());
            assert_values(
                &Vec::from_iter(pairs.values.iter().map(|value| value.re)),
                &[10.0, 5.5, 4.0],
                1e-7,
            );
        }

        let (k, x) = (gallery::laplacian(&[100, 90]).unwrap().a, Block::random(n, 1, 0));
        let right = own_part(&rows, &k.times(&x).unwrap());
        let found = Solve::new(&spread(&rows, &k), &right).solve().unwrap();
        assert!(
            found.status.is_success() && (to_faer(&whole(&rows, &found.x)) - to_faer(&x)).norm_max() < 1e-5
        );
        // One rank can factor.
        if cluster.size() > 1 {
            let refused = GeneralEigs::new(&a, 3).near(2.0).solve().unwrap_err();
            assert!(refused.to_string().contains("cannot be distributed"), "{refused}");
            assert_eq!(Solve::new(&a, &right).solve().unwrap_err().kind(), ErrorKind::Unsupported);
        }
    });
}
