//! Pencils that are not Hermitian, against dense solves and closed forms.

use crate::support::*;
use faer::Mat;
use faer::linalg::solvers::Solve as _;
use proptest::prelude::*;
use riemsolve::{
    Block, Complex64, ComplexBlock, ComplexMatrix, Edge, ErrorKind, Factorization, GeneralEigenpairs,
    GeneralEigs, MatrixFree, Operator, SparseMatrix, Status, gallery,
};
use std::f64::consts::PI;
use std::ops::ControlFlow;

#[derive(Clone, Copy, Debug)]
enum Question {
    Edge(Edge),
    Near(Complex64),
}

const RIGHTMOST: Question = Question::Edge(Edge::Rightmost);
const MAGNITUDE: Question = Question::Edge(Edge::Magnitude);

impl Question {
    fn solver(self, a: &dyn Operator, k: usize) -> GeneralEigs<'_> {
        match self {
            Self::Edge(edge) => GeneralEigs::new(a, k).edge(edge),
            Self::Near(target) => GeneralEigs::new(a, k).near(target),
        }
    }

    fn rank(self, value: Complex64) -> f64 {
        match self {
            Self::Edge(Edge::Rightmost) => -value.re,
            Self::Edge(Edge::Leftmost) => value.re,
            Self::Edge(_) => -value.norm(),
            Self::Near(target) => (value - target).norm(),
        }
    }

    /// Each value must be within its own error of a different one of `all`, and no better one may be left out. Those are
    /// known to the share `slack` of the largest.
    #[track_caller]
    fn assert_answered(self, pairs: &GeneralEigenpairs, all: &[Complex64], slack: f64) {
        assert!(
            pairs.status.is_success(),
            "{self:?}: {} at {:?} ± {:?}, {}",
            pairs.status,
            pairs.values,
            pairs.errors,
            pairs.report.reason
        );
        let (mut left, slack) =
            (all.to_vec(), slack * all.iter().map(|value| value.norm()).fold(0.0, f64::max));
        for (value, error) in pairs.values.iter().zip(&pairs.errors) {
            left.sort_by(|a, b| (b - value).norm().total_cmp(&(a - value).norm()));
            let exact = left.pop().unwrap();
            assert!((exact - value).norm() <= error + slack, "{self:?}: {value} ± {error:e} against {exact}");
        }
        let (last, error) =
            (self.rank(*pairs.values.last().unwrap()), pairs.errors.iter().copied().fold(slack, f64::max));
        assert!(
            left.iter().all(|&value| self.rank(value) >= last - 20.0 * error),
            "{self:?}: {:?}",
            pairs.values
        );
        assert!(pairs.values.is_sorted_by(|a, b| self.rank(*a) <= self.rank(*b)));
    }
}

/// Random entries beside a diagonal that rises by `slope`.
fn scattered(n: usize, slope: f64, seed: u64) -> SparseMatrix {
    let draws = uniform(12 * n, seed);
    let entries = draws
        .chunks(2)
        .enumerate()
        .map(|(at, draw)| (at / 6, (draw[0] * n as f64) as usize % n, draw[1] - 0.5));
    matrix(n, entries.chain((0..n).map(|i| (i, i, slope * i as f64))))
}

fn banded(n: usize, bands: &[(isize, f64)]) -> SparseMatrix {
    let band = |&(offset, value): &(isize, f64)| {
        (0..n).filter_map(move |i| Some((i, i.checked_add_signed(offset).filter(|&j| j < n)?, value)))
    };
    matrix(n, bands.iter().flat_map(band))
}

/// A block of rotations for each value and its conjugate, with couplings above them.
fn with_pairs(values: &[Complex64]) -> (SparseMatrix, Vec<Complex64>) {
    let block = |(at, z): (usize, &Complex64)| {
        let i = 2 * at;
        [
            (i, i, z.re),
            (i, i + 1, z.im),
            (i + 1, i, -z.im),
            (i + 1, i + 1, z.re),
            (i / 4, i + 1, 0.01 * f64::from(at > 0)),
        ]
    };
    (
        matrix(2 * values.len(), values.iter().enumerate().flat_map(block)),
        values.iter().flat_map(|z| [*z, z.conj()]).collect(),
    )
}

fn dense_values(a: &SparseMatrix, b: &SparseMatrix) -> Vec<Complex64> {
    dense(b).partial_piv_lu().solve(dense(a)).eigenvalues().unwrap()
}

/// The largest ‖Σ λᵖ Tₚ x‖ / (Σ |λ|ᵖ ‖Tₚ‖ ‖x‖), by plain loops; for left vectors, with the adjoint.
fn backward_error(terms: &[&SparseMatrix], values: &[Complex64], x: &ComplexBlock, is_left: bool) -> f64 {
    let error = |(j, value): (usize, &Complex64)| {
        let (mut residual, mut size) = (vec![Complex64::ZERO; x.rows()], 0.0);
        for (power, term) in (0..).zip(terms) {
            let (weight, mut sums) = (value.powi(power), vec![0.0; x.rows()]);
            for (row, col, entry) in term.triplets() {
                let (to, from) = if is_left { (col, x.get(row, j).conj()) } else { (row, x.get(col, j)) };
                residual[to] += weight * entry * from;
                sums[row] += entry.abs();
            }
            size += weight.norm() * sums.into_iter().fold(0.0, f64::max);
        }
        let length = |vector: &[Complex64]| vector.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        assert!((length(&x.column(j)) - 1.0).abs() < 1e-12);
        length(&residual) / size
    };
    values.iter().enumerate().map(error).fold(0.0, f64::max)
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn random_pencils_match_a_dense_solve(
        (n, k, copies) in (8usize..90, 1usize..8, 1usize..4),
        (question, mass, decades) in (0usize..5, 0..3, 0..2),
        slope in prop::sample::select(&[0.0, 0.05, -2.0][..]),
        seed in any::<u64>(),
    ) {
        let b = [identity(n), diagonal(uniform(n, seed).iter().map(|u| u + 0.2)), sum(&identity(n), 0.3, &scattered(n, 0.0, !seed))][mass as usize].clone();
        let a = scattered(n, slope, seed);
        let all = dense_values(&a, &b).repeat(copies);
// Rounding leaves such a value fewer than four digits.
prop_assume!(all.iter().all(|value| !(1e-16..1e-7).contains(&value.norm())));
        // A similarity with wide scales makes it far from normal, and keeps its values.
        let scales = Vec::from_iter(uniform(copies * n, seed).iter().map(|u| 1e4f64.powf(f64::from(decades) * u)));
        let [a, b] = [a, b].map(|part| matrix(copies * n, direct_sum(&vec![part; copies]).triplets().map(|(i, j, value)| (i, j, value * scales[i] / scales[j]))));
        let own = all[seed as usize % n];
        let question = [MAGNITUDE, RIGHTMOST, Question::Edge(Edge::Leftmost), Question::Near(own), Question::Near((1.1 * own.re).into())][question];
        let solver = question.solver(&a, k).left_vectors();
        let pairs = if mass == 0 { solver } else { solver.mass(&b) }.solve().unwrap();
        question.assert_answered(&pairs, &all, 1e-11);
        let terms = [&a, &b.scaled(-1.0)];
        prop_assert!(backward_error(&terms, &pairs.values, &pairs.vectors, false) <= 1e-8);
        prop_assert!(backward_error(&terms, &pairs.values, pairs.left.as_ref().unwrap(), true) <= 1e-8);
    }

    #[test]
    fn a_defective_value_is_within_its_error_or_at_the_precision_limit(
        (n, size, k) in (20usize..200, 2usize..9, 1usize..6),
        question in 0usize..3,
    ) {
        // Jordan blocks at −1, −2, …, mixed by I + E, whose inverse is I − E.
        let all = Vec::from_iter((0..n).map(|i| Complex64::from(-1.0 - (i / size) as f64)));
        let jordan = dense(&sum(&diagonal(all.iter().map(|value| value.re)), 1.0, &banded(n, &[(1, 1.0)])));
        let mixing = |share: f64| dense(&banded(n, &[(0, 1.0), (-(n as isize / 2 + 1), share)]));
        let mixed: Mat<f64> = mixing(0.25) * jordan * mixing(-0.25);
        let a = matrix(n, (0..n * n).map(|at| (at / n, at % n, mixed[(at / n, at % n)])));
        let question = [RIGHTMOST, Question::Near((-2.3).into()), Question::Near((-1.0).into())][question];
        let pairs = question.solver(&a, k).solve().unwrap();
        if pairs.status != Status::PrecisionLimit || (size == 2 && k < 3) {
            question.assert_answered(&pairs, &all, 1e-13);
        }
    }

    #[test]
    fn damped_modes_match_the_companion_matrix(n in 5usize..70, k in 1usize..9, is_free: bool, spin in 0..2, at in 0..2, seed in any::<u64>()) {
        let (stiffness, masses) = (if is_free { path(n) } else { chain(n) }.scaled(1e4), uniform(n, seed));
        let mass = diagonal(masses.iter().map(|u| u + 0.5));
        let damping = sum(&diagonal(uniform(n, !seed)), f64::from(spin), &banded(n, &[(1, 3.0), (-1, -3.0)]));
        let lower = |term: &SparseMatrix, first: usize| Vec::from_iter(term.triplets().map(|(i, j, value)| (n + i, first + j, -value / (masses[i] + 0.5))));
        let companion = matrix(2 * n, [lower(&stiffness, 0), lower(&damping, n), (0..n).map(|i| (i, n + i, 1.0)).collect()].concat());
        let question = Question::Near(Complex64::new(0.0, 60.0 * f64::from(at)));
        let pairs = question.solver(&stiffness, k).mass(&mass).damping(&damping).left_vectors().solve().unwrap();
        question.assert_answered(&pairs, &dense_values(&companion, &identity(2 * n)), 1e-11);
        let terms = [&stiffness, &damping, &mass];
        prop_assert!(backward_error(&terms, &pairs.values, &pairs.vectors, false) <= 1e-8);
        prop_assert!(backward_error(&terms, &pairs.values, pairs.left.as_ref().unwrap(), true) <= 1e-8);
    }
}

#[test]
fn a_complex_matrix_has_the_values_of_a_real_one_turned() {
    let (factor, real) = (Complex64::new(0.6, 0.8), scattered(450, 0.02, 1));
    // The first is complex symmetric.
    for real in [sum(&real, 1.0, &real.transpose()), real] {
        let all = Vec::from_iter(dense_values(&real, &identity(450)).iter().map(|value| factor * value));
        let a = ComplexMatrix::from_parts(&real.scaled(factor.re), &real.scaled(factor.im)).unwrap();
        for question in [MAGNITUDE, RIGHTMOST, Question::Near(Complex64::new(3.0, 4.2))] {
            let pairs = question.solver(&a, 5).solve().unwrap();
            question.assert_answered(&pairs, &all, 1e-12);
            assert!(!real.is_symmetric() || pairs.report.preconditioner != "lu");
        }
    }
}

#[test]
fn a_rightmost_value_far_up_the_imaginary_axis_is_found() {
    for (n, stiffness) in [(600, 1.0), (600, 300.0), (2500, 1.0)] {
        let value = |j: usize| Complex64::new(-1.0 - stiffness * (j * j) as f64 / n as f64, (j % 7) as f64);
        let (a, all) = with_pairs(&Vec::from_iter(
            (0..n).map(|j| if j == n / 2 { Complex64::new(-0.9, 400.0) } else { value(j) }),
        ));
        let pairs = RIGHTMOST.solver(&a, 3).solve().unwrap();
        RIGHTMOST.assert_answered(&pairs, &all, 1e-14);
        assert!(pairs.values[0].im > 399.0 && pairs.values[1] == pairs.values[0].conj());
    }
}

#[test]
fn every_copy_is_found_with_a_vector_of_its_own() {
    let (part, all) = with_pairs(&Vec::from_iter(
        (1..=600).map(|j| Complex64::from_polar(1.0 + 9.0 / f64::from(j), f64::from(j))),
    ));
    let (a, all) = (direct_sum(&vec![part; 6]), all.repeat(6));
    for (question, k) in [(MAGNITUDE, 14), (Question::Near(all[2] + 0.01), 7)] {
        let pairs = question.solver(&a, k).solve().unwrap();
        question.assert_answered(&pairs, &all, 1e-14);
        let x = to_faer(pairs.vectors.real_form());
        assert!(x.singular_values().unwrap()[k - 1] > 1e-3);
    }
}

#[test]
fn a_drift_is_scaled_away_but_a_matrix_far_from_normal_is_at_the_precision_limit() {
    let n = 2000;
    let all = Vec::from_iter((1..=n).map(|j| Complex64::from(2.0 * (j as f64 * PI / (n + 1) as f64).cos())));
    let a = banded(n, &[(-1, 4.0), (1, 0.25)]);
    let pairs = RIGHTMOST.solver(&a, 4).solve().unwrap();
    RIGHTMOST.assert_answered(&pairs, &all, 1e-14);
    assert!(pairs.report.reason.contains("Hermitian") && pairs.conditions[0] > 1e100);
    assert!(backward_error(&[&a, &identity(n).scaled(-1.0)], &pairs.values, &pairs.vectors, false) <= 1e-8);

    let grcar = banded(300, &[(-1, -1.0), (0, 1.0), (1, 1.0), (2, 1.0), (3, 1.0)]);
    for question in [RIGHTMOST, Question::Near(1.5.into())] {
        let pairs = question.solver(&grcar, 4).solve().unwrap();
        assert!(pairs.status == Status::PrecisionLimit && pairs.report.notes[0].contains("four digits"));
    }
}

#[test]
fn condition_numbers_are_those_of_a_triangle() {
    let a = sum(&diagonal((1..=500).map(f64::from)), 1.0, &matrix(500, [(498, 499, 30.0)]));
    for question in [MAGNITUDE, Question::Near(500.2.into())] {
        let conditions = question.solver(&a, 3).solve().unwrap().conditions;
        assert_values(&conditions, &[901f64.sqrt(), 901f64.sqrt(), 1.0], 0.02);
    }
}

#[test]
fn multipliers_leave_the_finite_values() {
    for n in [60, 420] {
        // Each multiplier holds one of the first unknowns at zero.
        let (whole, held) = (scattered(n, -0.5, 3), n / 6);
        let rest = whole
            .triplets()
            .filter(|&(i, j, _)| i.min(j) >= held)
            .map(|(i, j, value)| (i - held, j - held, value));
        let all = dense_values(&matrix(n - held, rest), &identity(n - held));
        let a = matrix(
            n + held,
            whole.triplets().chain((0..held).flat_map(|i| [(i, n + i, 2.0), (n + i, i, 0.5)])),
        );
        let b = diagonal((0..n + held).map(|i| f64::from(i < n)));
        for question in [RIGHTMOST, Question::Near(Complex64::new(-20.0, 1.0)), Question::Near(0.0.into())] {
            question.assert_answered(&question.solver(&a, 5).mass(&b).solve().unwrap(), &all, 1e-12);
        }
        let largest = MAGNITUDE.solver(&a, 2).mass(&b).solve();
        if n > 400 {
            assert!(largest.unwrap_err().to_string().contains("infinite"));
        } else {
            MAGNITUDE.assert_answered(&largest.unwrap(), &all, 1e-12);
            let error = GeneralEigs::new(&a, n - held + 1).mass(&b).near(0.0).solve().unwrap_err();
            assert!(error.to_string().contains("only 50 eigenvalues are finite"), "{error}");
        }
    }
}

#[test]
fn closures_give_the_values_of_their_matrices() {
    let (a, all) = with_pairs(&Vec::from_iter(
        (1..=400).map(|j| Complex64::from_polar(1.0 + 9.0 / f64::from(j), f64::from(j))),
    ));
    let [free, adjoint] = [a.clone(), a.transpose()]
        .map(|a| MatrixFree::new(800, move |x: &Block, y: &mut Block| a.apply(x, y)));
    let has_note = |pairs: &GeneralEigenpairs| {
        pairs.report.notes.iter().any(|note| note.contains("without the adjoint"))
    };
    let (alone, both) = (
        MAGNITUDE.solver(&free, 4).solve().unwrap(),
        MAGNITUDE.solver(&free, 4).adjoint(&adjoint).solve().unwrap(),
    );
    [&alone, &both].into_iter().for_each(|pairs| MAGNITUDE.assert_answered(pairs, &all, 1e-13));
    assert!(has_note(&alone) && !has_note(&both) && alone.report.counts.a_products < 100);
    assert_eq!(
        MAGNITUDE.solver(&free, 4).adjoint(&free).solve().unwrap_err().kind(),
        ErrorKind::NotSymmetric
    );

    let (near, factors) = (
        Question::Near(2.0.into()),
        std::cell::RefCell::new(Factorization::new(&sum(&a, -2.0, &identity(800))).unwrap()),
    );
    let inverse =
        MatrixFree::new(800, |x: &Block, y: &mut Block| *y = factors.borrow_mut().solve(x).unwrap());
    let given = near.solver(&free, 4).inverse(&inverse).solve().unwrap();
    near.assert_answered(&given, &all, 1e-13);
    assert_eq!(given.report.counts.factorizations, 0);
    near.assert_answered(&near.solver(&free, 4).solve().unwrap(), &all, 1e-13);
}

#[test]
fn a_hermitian_pencil_gets_the_hermitian_engines() {
    let plate = gallery::finite_elements(&[30, 20]).unwrap();
    let (question, all) = (
        Question::Edge(Edge::Leftmost),
        Vec::from_iter(plate.eigenvalues(9).unwrap().into_iter().map(Complex64::from)),
    );
    let pairs = question.solver(&plate.a, 4).mass(plate.b.as_ref().unwrap()).solve().unwrap();
    question.assert_answered(&pairs, &all, 1e-13);
    assert_eq!(pairs.report.method, "block Lanczos");
}

#[test]
fn a_run_that_ends_early_says_so_and_threads_change_no_bit() {
    let a = scattered(9000, 1e-4, 5);
    let solver = || GeneralEigs::new(&a, 4);
    assert_eq!(solver().max_iterations(1).solve().unwrap().status, Status::IterationLimit);
    let stopped = solver().observer(|_| ControlFlow::Break(())).solve().unwrap();
    assert!(stopped.status == Status::Interrupted && stopped.values.len() == 4);
    let [one, three] = [1, 3].map(|count| riemsolve::with_threads(count, || solver().solve().unwrap()));
    assert!(one.status.is_success() && one.values == three.values && one.vectors == three.vectors);
    let warm = solver().start(one.vectors.real_form()).solve().unwrap();
    assert!(warm.status.is_success() && warm.report.counts.a_products < one.report.counts.a_products);
}

#[test]
fn bad_input_is_named() {
    let (a, small) = (scattered(50, 1.0, 0), identity(49));
    let without_last = |whole: &SparseMatrix| matrix(50, whole.triplets().filter(|entry| entry.1 < 49));
    let (lacking, massless, wide) = (
        without_last(&a),
        without_last(&identity(50)),
        SparseMatrix::from_triplets(2, 3, [(0, 0, 1.0)]).unwrap(),
    );
    let broken = MatrixFree::new(500, |_: &Block, y: &mut Block| y.as_mut_slice().fill(f64::NAN));
    let cases = [
        (GeneralEigs::new(&lacking, 2).mass(&massless).near(1.0), "the pencil is singular"),
        (GeneralEigs::new(&lacking, 2).mass(&massless), "the pencil is singular"),
        (GeneralEigs::new(&a, 2).mass(&small), "B has 49 rows"),
        (GeneralEigs::new(&a, 2).damping(&small), "C has 49 rows"),
        (GeneralEigs::new(&wide, 1), "must be square"),
        (GeneralEigs::new(&a, 0), "from 1 to 50"),
        (GeneralEigs::new(&a, 51), "from 1 to 50"),
        (GeneralEigs::new(&a, 2).near(f64::NAN), "finite"),
        (GeneralEigs::new(&a, 2).near(0.0).edge(Edge::Rightmost), "not both"),
        (GeneralEigs::new(&a, 2).damping(&a).edge(Edge::Rightmost), "takes a target"),
        (GeneralEigs::new(&a, 2).memory_budget(100), "memory"),
        (GeneralEigs::new(&broken, 2), "NaN"),
    ];
    for (solver, words) in cases {
        let error = solver.solve().unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
