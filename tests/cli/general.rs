//! Pencils that are not Hermitian, damping and linear systems on the command line.

use crate::command::{Folder, numbers};
use crate::support::*;
use riemsolve::{Block, Complex64, io};
use std::f64::consts::TAU;

#[test]
fn a_cycle_has_the_roots_of_unity() {
    let folder = Folder::new()
        .matrix("a.mtx", &matrix(40, (0..40).map(|i| (i, (i + 1) % 40, 1.0))))
        .matrix("i.mtx", &identity(39));
    let found = folder
        .run("eigs a.mtx --general --near -0.1+1.5i -k 2 --vectors x.mtx --left y.npy --plot p.svg --json")
        .json(0);
    let second = Complex64::cis(TAU * 11.0 / 40.0);
    assert_values(&numbers(&found["imaginary_parts"]), &[1.0, second.im], 1e-9);
    assert_values(&numbers(&found["eigenvalues"]), &[0.0, second.re], 1e-9);
    assert_values(&numbers(&found["conditions"]), &[1.0; 2], 1e-6);
    for name in ["x.mtx", "y.npy"] {
        let riemsolve::Field::Complex(x) = io::read_any_block(folder.path(name)).unwrap() else {
            panic!("{name} is real")
        };
        assert!((x.get(1, 1) / x.get(0, 1) - second).norm() < 1e-8);
    }
    assert!(folder.text("p.svg").contains("imaginary part"));
    assert_values(
        &numbers(&folder.run("eigs a.mtx --general --which leftmost -k 1 --json").json(0)["eigenvalues"]),
        &[-1.0],
        1e-9,
    );

    folder.run("eigs a.mtx").assert_refused("--general");
    folder.run("eigs i.mtx --which rightmost").assert_refused("needs `--general`");
    folder.run("eigs i.mtx --near 1+2i").assert_refused("needs `--general`");
    folder.run("eigs a.mtx --general --between 0 1").assert_refused("cannot be used with");
    folder.run("eigs a.mtx --general --which smallest").assert_refused("--near 0");
    folder.run("eigs a.mtx --damping i.mtx").assert_refused("must be 40 × 40");
}

#[test]
fn rayleigh_damping_keeps_the_frequencies() {
    let folder = Folder::new().matrix("k.mtx", &chain(200)).matrix("c.mtx", &chain(200).scaled(0.1));
    let circular = |j: usize| chain_value(200, j).sqrt();
    let found = folder.run("eigs k.mtx --damping c.mtx -k 3 --hertz --json").json(0);
    assert_values(&numbers(&found["frequencies"]), &[1, 1, 2].map(|j| circular(j) / TAU), 1e-9);
    assert_values(&numbers(&found["damping_ratios"]), &[1, 1, 2].map(|j| 0.05 * circular(j)), 1e-7);
    let near =
        folder.run(&format!("eigs k.mtx --damping c.mtx -k 1 --near {}Hz --json", circular(9) / TAU)).json(0);
    assert_values(&numbers(&near["frequencies"]), &[circular(9) / TAU], 1e-9);
}

#[test]
fn a_system_is_solved_and_a_singular_one_is_refused() {
    let (a, x) = (sum(&chain(50), 1.0, &matrix(50, [(3, 40, 0.01)])), Block::random(50, 2, 0));
    let folder = Folder::new()
        .matrix("a.mtx", &a)
        .matrix("p.mtx", &path(50))
        .block("f.mtx", &a.times(&x).unwrap())
        .block("g.mtx", &Block::zeros(9, 1));
    assert!(
        folder.run("solve a.mtx --rhs f.mtx --solution x.mtx --json").json(0)["residual"].as_f64().unwrap()
            < 1e-13
    );
    assert!((to_faer(&folder.read("x.mtx")) - to_faer(&x)).norm_l2() < 1e-9);
    folder.run("solve p.mtx --rhs f.mtx").assert_refused("singular");
    folder.run("solve a.mtx --rhs g.mtx").assert_refused("it has 9 rows");
}
