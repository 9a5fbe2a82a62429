//! `reduce`, `riccati`, and `heat` as far as a reduced model.

use crate::command::{Folder, numbers};
use crate::support::*;
use riemsolve::Block;

const MODEL: &str = "A.mtx --mass E.mtx --input B.mtx --output C.mtx";

/// A rod with E = 2 I, heated at two points and measured at three.
fn rod() -> Folder {
    let (b, c) = (
        Block::from_fn(300, 2, |i, j| f64::from(i == 50 + 90 * j)),
        Block::from_fn(3, 300, |i, j| f64::from(j == 20 + 99 * i)),
    );
    let folder = Folder::new().matrix("A.mtx", &chain(300).scaled(-1.0)).matrix("K.mtx", &chain(300));
    folder.matrix("E.mtx", &identity(300).scaled(2.0)).block("B.mtx", &b).block("C.mtx", &c)
}

/// −C A⁻¹ B of the reduced model in `small`.
fn at_rest(folder: &Folder, small: &str) -> faer::Mat<f64> {
    let [a, b, c] = ["A", "B", "C"].map(|name| to_faer(&folder.read(&format!("{small}/{name}.mtx"))));
    -(c * faer::linalg::solvers::Solve::solve(&a.partial_piv_lu(), b))
}

#[test]
fn reduce_reports_writes_and_draws() {
    let folder = rod();
    let result =
        folder.run(&format!("reduce {MODEL} --error 1e-5 --out new/small --plot p.svg --json")).json(0);
    let (values, bound) = (numbers(&result["hankel_values"]), result["error_bound"].as_f64().unwrap());
    assert!(
        bound <= 1e-5 * values[0]
            && result["h2_norm"].is_f64()
            && result["order"] == folder.read("new/small/A.mtx").rows()
    );
    // The rod's Green's function.
    let green = |i: usize, j: usize| ((i.min(j) + 1) * (300 - i.max(j))) as f64 / 301.0;
    assert!(
        (at_rest(&folder, "new/small") - faer::Mat::from_fn(3, 2, |i, j| green(20 + 99 * i, 50 + 90 * j)))
            .norm_max()
            <= bound
    );
    assert!(
        ["Hankel singular values", "Frequency response", "bound"]
            .iter()
            .all(|words| folder.text("p.svg").contains(words))
    );

    let text = folder.run(&format!("reduce {} --negate --order 4", MODEL.replace("A.mtx", "K.mtx"))).out;
    assert!(text.contains("order           4") && text.contains("left out"), "{text}");
    assert_eq!(
        folder.run(&format!("reduce {MODEL} --max-iter 1 --json")).json(3)["status"],
        "iteration_limit"
    );
}

#[test]
fn riccati_writes_its_factor_and_feedback() {
    let folder = rod();
    let result =
        folder.run(&format!("riccati {MODEL} --factor Z.mtx --feedback F.mtx --plot p.svg --json")).json(0);
    let [z, k, b, c] = ["Z.mtx", "F.mtx", "B.mtx", "C.mtx"].map(|name| to_faer(&folder.read(name)));
    let (x, source) = (&z * z.transpose(), c.transpose() * &c);
    let half = dense(&chain(300)) * &x * -2.0;
    assert!(result["rank"] == z.ncols() && (b.transpose() * &x * 2.0 - &k).norm_l2() <= 1e-12 * k.norm_l2());
    let residual = (&half + half.transpose() - k.transpose() * &k + &source).norm_l2() / source.norm_l2();
    assert!(residual <= 1e-8 && (result["residual"].as_f64().unwrap() / residual - 1.0).abs() < 1e-3);
}

#[test]
fn bad_models_are_refused() {
    let folder = rod().block("short.mtx", &Block::zeros(7, 2)).matrix("free.mtx", &path(300));
    for command in ["reduce", "riccati"] {
        let with = |old: &str, new: &str| folder.run(&format!("{command} {}", MODEL.replace(old, new)));
        with("A.mtx", "K.mtx").assert_refused("not stable");
        with("E.mtx", "free.mtx")
            .assert_refused("E is singular, but must be positive definite (A is A.mtx, E is free.mtx)");
        with("B.mtx", "short.mtx").assert_refused("short.mtx: B is 7 × 2");
        with("C.mtx", "short.mtx").assert_refused("short.mtx: C is 7 × 2");
    }
    folder.run(&format!("reduce {MODEL} --order 3 --error 0.1")).assert_refused("cannot be used with");
    folder.run(&format!("reduce {MODEL} --out A.mtx")).assert_refused("cannot be created");
}

#[test]
fn heat_goes_on_to_a_reduced_model() {
    let folder = Folder::new();
    let result = folder.run("heat --dim 1 --size 200 --out small --plot p.svg --json").json(0);
    assert!(
        result["rank"].is_u64()
            && result["reduction_status"] == "converged"
            && folder.text("p.svg").contains("Hankel")
    );
    assert!(
        (at_rest(&folder, "small")[(0, 0)] - 200.0 / 201.0).abs() <= result["error_bound"].as_f64().unwrap()
    );
}
