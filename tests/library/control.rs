//! Riccati equations and balanced truncation.

use crate::support::*;
use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side, c64};
use proptest::prelude::*;
use riemsolve::{
    Block, ErrorKind, MatrixFree, Operator, Precond, Reduce, ReducedModel, Riccati, RiccatiFactor,
    SparseMatrix, Status, Step, gallery,
};
use std::ops::ControlFlow;

struct Model {
    a: SparseMatrix,
    e: SparseMatrix,
    b: Block,
    c: Block,
}

/// The poles θ, and B and Cᵀ in the modes.
struct Modes(Vec<f64>, Mat<f64>, Mat<f64>);

fn plate(points: [usize; 2], [inputs, outputs]: [usize; 2], seed: u64) -> Model {
    let (plate, n) = (gallery::finite_elements(&points).unwrap(), points[0] * points[1]);
    Model {
        a: plate.a.scaled(-1.0),
        e: plate.b.unwrap(),
        b: Block::random(n, inputs, seed),
        c: Block::random(outputs, n, seed + 1),
    }
}

/// A rod that is heated at one point and measured at another.
fn rod(n: usize, heated: usize, measured: usize) -> Model {
    let (b, c) = (
        Block::from_fn(n, 1, |i, _| f64::from(i == heated)),
        Block::from_fn(1, n, |_, j| f64::from(j == measured)),
    );
    Model { a: chain(n).scaled(-1.0), e: identity(n), b, c }
}

fn times(block: &Block, factor: f64) -> Block {
    Block::from_fn(block.rows(), block.cols(), |i, j| factor * block[(i, j)])
}

fn complex(x: &Mat<f64>) -> Mat<c64> {
    Mat::from_fn(x.nrows(), x.ncols(), |i, j| x[(i, j)].into())
}

impl Model {
    fn reduce(&self) -> Reduce<'_> {
        Reduce::new(&self.a, &self.b, &self.c).mass(&self.e)
    }

    fn riccati(&self) -> Riccati<'_> {
        Riccati::new(&self.a, &self.b, &self.c).mass(&self.e)
    }

    fn modes(&self) -> Modes {
        let (theta, vectors) = dense_eigen(&self.a.scaled(-1.0), &self.e);
        Modes(
            theta,
            vectors.transpose() * to_faer(&self.b),
            (to_faer(&self.c) * &vectors).transpose().to_owned(),
        )
    }

    /// X from the matrix sign of the Hamiltonian.
    fn dense_riccati(&self) -> Mat<f64> {
        let (n, root) = (self.a.rows(), power(&self.e, -0.5));
        let (a, b, c) = (&root * dense(&self.a) * &root, &root * to_faer(&self.b), to_faer(&self.c) * &root);
        let mut sign: Mat<f64> = faer::concat![[a, -(&b * b.transpose())], [-(c.transpose() * &c), -&a]];
        for _ in 0..20 {
            let inverse = sign.partial_piv_lu().inverse();
            let scale = (inverse.norm_l2() / sign.norm_l2()).sqrt();
            sign = (&sign * scale + inverse / scale) * 0.5;
        }
        // The columns of I − sign span [I; X].
        let stable = Mat::<f64>::identity(2 * n, 2 * n) - sign;
        let (top, bottom) = (stable.subrows(0, n), stable.subrows(n, n));
        &root * (top * top.transpose()).partial_piv_lu().solve(top * bottom.transpose()) * &root
    }

    #[track_caller]
    fn assert_true_residual(&self, found: &RiccatiFactor) {
        let (az, ez) = (product(Some(&self.a), &found.factor), product(Some(&self.e), &found.factor));
        let (half, source) = (az * ez.transpose(), to_faer(&self.c).transpose() * to_faer(&self.c));
        let gain = to_faer(&self.b).transpose() * to_faer(&found.factor) * ez.transpose();
        let residual =
            (&half + half.transpose() - gain.transpose() * &gain + &source).norm_l2() / source.norm_l2();
        assert!(
            (found.residual - residual).abs() <= 0.02 * residual + 1e-11,
            "{residual:e} is reported as {:e}",
            found.residual
        );
        assert!((to_faer(&found.feedback) - &gain).norm_l2() <= 1e-9 * gain.norm_l2());
    }
}

impl Modes {
    /// The Hankel values, good to about 1e-8 of the first, and the H2 norm.
    fn norms(&self) -> (Vec<f64>, f64) {
        let root = |f: &Mat<f64>| {
            let (outer, n) = (f * f.transpose(), f.nrows());
            let eigen = Mat::from_fn(n, n, |i, j| outer[(i, j)] / (self.0[i] + self.0[j]))
                .self_adjoint_eigen(Side::Lower)
                .unwrap();
            Mat::from_fn(n, n, |i, j| eigen.U()[(i, j)] * eigen.S()[j].max(0.0).sqrt())
        };
        let reached = root(&self.1);
        (
            (root(&self.2).transpose() * &reached).singular_values().unwrap(),
            (self.2.transpose() * reached).norm_l2(),
        )
    }

    /// The norms of the response and of its error.
    fn response(&self, small: &ReducedModel, omega: f64) -> [f64; 2] {
        let states =
            Mat::from_fn(self.1.nrows(), self.1.ncols(), |i, j| self.1[(i, j)] / c64::new(self.0[i], omega));
        let (whole, r) = (complex(&self.2).transpose() * states, small.order());
        let resolvent = Mat::from_fn(r, r, |i, j| c64::new(-small.a[(i, j)], omega * f64::from(i == j)));
        let reduced =
            complex(&to_faer(&small.c)) * resolvent.partial_piv_lu().solve(complex(&to_faer(&small.b)));
        [&whole, &(&whole - reduced)].map(|matrix| matrix.singular_values().unwrap()[0])
    }

    #[track_caller]
    fn assert_reduced(&self, small: &ReducedModel) {
        let ((values, h2), order) = (self.norms(), small.order());
        assert!(small.status.is_success(), "{}: {:?}", small.status, small.report);
        for (j, (found, exact)) in small.hankel_values.iter().zip(&values).enumerate() {
            let share = if j < order { 1e-4 } else { 1e-2 };
            assert!(
                (found - exact).abs() <= share * exact + 1e-8 * values[0],
                "value {j} is {found:e}, not {exact:e}"
            );
        }
        assert!((small.h2_norm - h2).abs() <= 1e-5 * h2, "{:e} for {h2:e}", small.h2_norm);
        assert!(to_faer(&small.a).eigenvalues().unwrap().iter().all(|pole| pole.re < 0.0));
        for sample in small.response.iter().step_by(4) {
            let ([gain, error], slack) = (self.response(small, sample.frequency), 1e-11 * values[0]);
            assert!(
                error <= small.error_bound + slack,
                "{error:e} is above the bound {:e}",
                small.error_bound
            );
            assert!(
                (sample.gain - gain).abs().max((sample.error - error).abs())
                    <= 1e-3 * values[order - 1] + slack
            );
        }
    }
}

#[test]
fn riccati_agrees_with_a_dense_solution() {
    let model = plate([17, 16], [2, 3], 1);
    let (exact, free) =
        (model.dense_riccati(), MatrixFree::new(272, |x: &Block, y: &mut Block| model.a.apply(x, y)));
    let kinds =
        [Precond::Cholesky, Precond::Multigrid, Precond::Jacobi].map(|kind| model.riccati().precond(kind));
    for solver in kinds.into_iter().chain([Riccati::new(&free, &model.b, &model.c).mass(&model.e)]) {
        let found = solver.solve().unwrap();
        assert!(found.status == Status::Converged && found.residual <= 1e-8, "{:?}", found.report);
        assert!(
            (to_faer(&found.factor) * to_faer(&found.factor).transpose() - &exact).norm_l2()
                <= 1e-6 * exact.norm_l2()
        );
        model.assert_true_residual(&found);
    }
}

#[test]
fn high_gains_converge() {
    // The rod's closed loop has poles near the imaginary axis.
    for (mut model, factor) in [
        (plate([24, 21], [3, 2], 5), 1e3),
        (rod(300, 100, 200), 1e5),
        (rod(300, 7, 7), 1e8),
        (rod(300, 1, 9), 0.0),
    ] {
        model.b = times(&model.b, factor);
        let found = model.riccati().solve().unwrap();
        assert!(
            found.status == Status::Converged && found.report.counts.iterations < 30,
            "{factor}: {:?}",
            found.report
        );
        model.assert_true_residual(&found);
    }
}

#[test]
fn runs_that_fall_short_say_so() {
    let model = plate([24, 21], [2, 2], 3);
    let stop = |_: &_| ControlFlow::Break(());
    let cases = [
        (model.riccati().max_rank(5), Status::RankLimit),
        (model.riccati().max_iterations(1), Status::IterationLimit),
        (model.riccati().observer(stop), Status::Interrupted),
        (model.riccati().tolerance(1e-17), Status::RoundingLimit),
    ];
    for (solver, status) in cases {
        let found = solver.solve().unwrap();
        assert_eq!(found.status, status);
        model.assert_true_residual(&found);
    }
    let modes = model.modes();
    for (solver, status) in [
        (model.reduce().max_iterations(2), Status::IterationLimit),
        (model.reduce().observer(stop), Status::Interrupted),
    ] {
        let small = solver.solve().unwrap();
        assert!(small.status == status && small.order() > small.hankel_values.len());
        assert!(
            small
                .response
                .iter()
                .all(|sample| modes.response(&small, sample.frequency)[1] <= small.error_bound)
        );
    }
}

#[test]
fn reduction_agrees_with_dense_gramians() {
    let model = plate([24, 21], [2, 3], 1);
    let modes = model.modes();
    let values = modes.norms().0;
    let least = (1..).find(|&order| 2.0 * values[order..].iter().sum::<f64>() <= 1e-4 * values[0]).unwrap();
    for kind in [Precond::Cholesky, Precond::Multigrid, Precond::Jacobi] {
        let small = model.reduce().precond(kind).solve().unwrap();
        modes.assert_reduced(&small);
        assert!(
            small.order() == least
                && small.hankel_values.len() > least
                && small.error_bound <= 1e-4 * values[0]
        );
        let [a, e] = [&model.a, &model.e]
            .map(|matrix| to_faer(&small.left).transpose() * product(Some(matrix), &small.right));
        assert!((e - Mat::<f64>::identity(least, least)).norm_max() < 1e-7);
        assert!((&a - to_faer(&small.a)).norm_max() < 1e-7 * a.norm_max());
    }
    let [rough, fine] = [3, 25].map(|order| model.reduce().order(order).solve().unwrap());
    [&rough, &fine].into_iter().for_each(|small| modes.assert_reduced(small));
    assert!(
        (rough.order(), fine.order()) == (3, 25)
            && rough.report.counts.a_products < fine.report.counts.a_products
    );
}

#[test]
fn one_gramian_serves_a_symmetric_model() {
    let (same, apart) = (rod(400, 90, 90), rod(400, 90, 300));
    let [small, other] = [&same, &apart].map(|model| model.reduce().solve().unwrap());
    let modes = same.modes();
    modes.assert_reduced(&small);
    apart.modes().assert_reduced(&other);
    // Such a model attains its bound at rest.
    assert!(small.a == small.a.transpose() && modes.response(&small, 0.0)[1] > 0.99 * small.error_bound);
    assert!(small.report.history[0].size * 2 == other.report.history[0].size);
}

#[test]
fn values_below_rounding_are_not_reported() {
    let model = rod(300, 100, 200);
    let modes = model.modes();
    for solver in [model.reduce().order(60), model.reduce().error(1e-18)] {
        let small = solver.solve().unwrap();
        modes.assert_reduced(&small);
        assert!(
            small.status == Status::RoundingLimit
                && small.order() < 30
                && small.report.notes[0].contains("rounding")
        );
        assert!(small.hankel_values.iter().all(|&value| value > 1e-14 * small.hankel_values[0]));
    }
    // Nothing passes from one rod to another, and nothing at all from no input.
    let parted = Model { a: direct_sum(&[chain(150), chain(150)]).scaled(-1.0), ..rod(300, 100, 200) };
    let small = parted.reduce().solve().unwrap();
    assert!(
        small.status == Status::PrecisionLimit && small.hankel_values.is_empty() && small.error_bound < 1e-9
    );
    let small = rod(300, 300, 1).reduce().solve().unwrap();
    assert!(
        small.status == Status::Converged
            && (small.order(), small.error_bound, small.b.cols()) == (0, 0.0, 1)
    );
    let found = rod(300, 1, 300).riccati().solve().unwrap();
    assert!(found.status == Status::Converged && found.feedback == Block::zeros(1, 300));
}

#[test]
fn equal_hankel_values_leave_a_stable_model() {
    // 1/(s + 1) − 2/(s + 2) has the value 1/6 twice.
    let (b, c) = (Block::from_fn(2, 1, |_, _| 1.0), Block::from_row_major(1, 2, &[1.0, -2.0]).unwrap());
    let model = Model { a: diagonal([-1.0, -2.0]), e: identity(2), b, c };
    let small = model.reduce().order(1).solve().unwrap();
    assert_values(&small.hankel_values, &[1.0 / 6.0; 2], 1e-12);
    model.modes().assert_reduced(&small);
}

#[test]
fn a_scattered_numbering_changes_nothing() {
    let (model, n) = (plate([110, 100], [1, 2], 7), 11_000);
    let moved = |i: usize| i * 7919 % n;
    let shuffle =
        |old: &SparseMatrix| matrix(n, old.triplets().map(|(i, j, value)| (moved(i), moved(j), value)));
    let rows = |old: &Block| {
        let mut new = old.clone();
        (0..n).for_each(|i| new.row_mut(moved(i)).copy_from_slice(old.row(i)));
        new
    };
    let other = Model {
        a: shuffle(&model.a),
        e: shuffle(&model.e),
        b: rows(&model.b),
        c: rows(&model.c.transpose()),
    };
    let close =
        |x: &Block, y: &Block| (to_faer(&rows(x)) - to_faer(y)).norm_l2() <= 1e-4 * to_faer(y).norm_l2();
    let [plain, shuffled] = [&model, &other].map(|model| model.riccati().solve().unwrap());
    assert!(close(&plain.feedback.transpose(), &shuffled.feedback.transpose()));
    let warm = other.riccati().start(&shuffled.factor).tolerance(1e-6).solve().unwrap();
    assert!(warm.status == Status::Converged && warm.report.counts.iterations <= 1);
    // The state that the first input drives fastest has no sign to choose.
    let pushed = |model: &Model| {
        let (small, mut state) =
            (model.reduce().order(4).tolerance(1e-8).solve().unwrap(), Block::zeros(n, 1));
        state.add_times(&small.right, &small.b).unwrap();
        state
    };
    assert!(close(&pushed(&model), &pushed(&other)));
}

#[test]
fn threads_do_not_change_the_bits() {
    let model = plate([60, 50], [2, 2], 1);
    let solve = || (model.reduce().solve().unwrap().a, model.riccati().solve().unwrap().feedback);
    assert!(on_threads(1, solve) == on_threads(3, solve));
}

#[test]
fn bad_models_are_named() {
    let good = || rod(300, 1, 2);
    let massless = diagonal((0..300).map(|i| f64::from(i != 5)));
    let cases = [
        (Model { a: chain(300), ..good() }, ErrorKind::NotDefinite, "not stable"),
        (Model { a: sum(&good().a, 0.01, &identity(300)), ..good() }, ErrorKind::NotDefinite, "not stable"),
        (Model { a: path(300).scaled(-1.0), ..good() }, ErrorKind::NotDefinite, "not stable"),
        (
            Model { a: sum(&good().a, 1.0, &matrix(300, [(0, 1, 0.5)])), ..good() },
            ErrorKind::NotSymmetric,
            "A is not",
        ),
        (
            Model { e: sum(&identity(300), 1.0, &matrix(300, [(0, 1, 0.5)])), ..good() },
            ErrorKind::NotSymmetric,
            "E is not",
        ),
        (Model { e: massless, ..good() }, ErrorKind::NotDefinite, "E is singular"),
        (Model { e: identity(300).scaled(-1.0), ..good() }, ErrorKind::NotDefinite, "E is indefinite"),
        (Model { e: identity(299), ..good() }, ErrorKind::Shape, "E has 299 rows"),
        (Model { b: Block::zeros(299, 1), ..good() }, ErrorKind::Shape, "B is 299 × 1"),
        (Model { c: Block::zeros(2, 299), ..good() }, ErrorKind::Shape, "C is 2 × 299"),
        (Model { b: times(&good().b, f64::NAN), ..good() }, ErrorKind::NotFinite, "B"),
        (Model { c: times(&good().c, 1e200), ..good() }, ErrorKind::NotFinite, "C overflows"),
    ];
    for (model, kind, words) in cases {
        for precond in [Precond::Auto, Precond::Multigrid] {
            for error in [
                model.reduce().precond(precond).solve().err(),
                model.riccati().precond(precond).solve().err(),
            ] {
                assert!(
                    error
                        .as_ref()
                        .is_some_and(|error| error.kind() == kind && error.to_string().contains(words)),
                    "{words}: {error:?}"
                );
            }
        }
    }
    let model = good();
    let reduce = || model.reduce();
    for solver in [
        reduce().order(0),
        reduce().order(301),
        reduce().error(0.0),
        reduce().order(2).error(0.1),
        reduce().step(Step::LineSearch),
    ] {
        assert_eq!(solver.solve().unwrap_err().kind(), ErrorKind::InvalidOption);
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn any_small_model_in_any_units(
        points in [1..12usize, 1..12], ports in [1..4usize, 1..4], seed in 0..1000u64,
        [time, mass, input] in [-12..12i32, -12..12, -3..3], digits in 1..7i32,
    ) {
        let (model, [time, mass, input]) = (plate(points, ports, seed), [time, mass, input].map(|power| 10f64.powi(power)));
        let (a, e) = (model.a.scaled(time * mass), model.e.scaled(mass));
        let model = Model { a, e, b: times(&model.b, input * time * mass), c: model.c };
        let small = model.reduce().error(10f64.powi(-digits)).solve().unwrap();
        model.modes().assert_reduced(&small);
        prop_assert!(small.error_bound <= 10f64.powi(-digits) * small.hankel_values[0]);
        let found = model.riccati().solve().unwrap();
        prop_assert_eq!(found.status, Status::Converged);
        model.assert_true_residual(&found);
    }
}
