//! Linear systems, judged by their known solutions.

use crate::support::*;
use proptest::prelude::*;
use riemsolve::{
    Block, Complex64, ComplexBlock, ComplexMatrix, ErrorKind, Factorization, MatrixFree, Operator, Precond,
    Request, Solve, Status, gallery,
};

type Terms = Vec<(usize, usize, Complex64)>;

fn times(entries: &Terms, x: &ComplexBlock, adjoint: bool) -> ComplexBlock {
    let mut y = ComplexBlock::zeros(x.rows(), x.cols());
    for (&(i, k, value), j) in entries.iter().flat_map(|entry| (0..x.cols()).map(move |j| (entry, j))) {
        let (to, term) = if adjoint { (k, value.conj() * x.get(i, j)) } else { (i, value * x.get(k, j)) };
        y.set(to, j, y.get(to, j) + term);
    }
    y
}

fn distance(x: &Block, y: &Block) -> f64 {
    (to_faer(x) - to_faer(y)).norm_l2() / to_faer(y).norm_l2()
}

proptest! {
    #![proptest_config(seeded(80))]

    #[test]
    fn any_matrix_is_solved_with_itself_and_with_its_adjoint(
        (n, kind, width) in (1usize..400, 0usize..5, 1usize..6),
        (is_complex, is_scaled) in any::<(bool, bool)>(),
        seed in any::<u64>(),
    ) {
        let draws = uniform(15 * n, seed);
        let number = |draw: &[f64]| Complex64::new(draw[1] - 0.5, if is_complex { draw[2] - 0.5 } else { 0.0 });
        let mut entries: Terms = draws.chunks(3).enumerate().map(|(at, draw)| (at / 5, (draw[0] * n as f64) as usize % n, 0.1 * number(draw))).collect();
        // Large entries keep it regular: on the diagonal, far from it, or in mirrored pairs with no diagonal between them.
        let partner = |i: usize| [i, (i + n / 3) % n, n - 1 - i][kind.min(2)];
        entries.retain(|&(i, j, _)| kind == 0 || i != j);
        entries.extend((0..n).map(|i| (i, partner(i), 3.0.into())));
        if kind > 2 {
            entries.extend(entries.clone().into_iter().map(|(i, j, value)| (j, i, if kind == 3 { value } else { value.conj() })));
        }
        let scales = Vec::from_iter(uniform(n, !seed).iter().map(|u| if is_scaled { (20.0 * u).round().exp2() } else { 1.0 }));
        let scaled = entries.iter().map(|&(i, j, value)| (i, j, value * scales[i] * scales[j]));
        let mut factors = match is_complex {
            true => Factorization::new(&ComplexMatrix::from_triplets(n, n, scaled).unwrap()),
            false => Factorization::new(&matrix(n, scaled.map(|(i, j, value)| (i, j, value.re)))),
        }
        .unwrap();
        let x = ComplexBlock::from_real_form(Block::random(2 * n, width, seed)).unwrap();
        let rescaled = |x: &ComplexBlock| ComplexBlock::from_fn(n, width, |i, j| x.get(i, j) * scales[i]);
        for adjoint in [false, true] {
            let right = rescaled(&times(&entries, &x, adjoint));
            let found = if adjoint { factors.solve_adjoint(&right) } else { factors.solve_complex(&right) }.unwrap();
            prop_assert!(distance(rescaled(&found).real_form(), x.real_form()) < 1e-10);
        }
    }
}

#[test]
fn a_saddle_point_has_its_inertia() {
    let (k, held) = (gallery::laplacian(&[40, 40]).unwrap().a, 300);
    let ties = (0..held).flat_map(|at| [(1600 + at, 5 * at, 1.0), (1600 + at, 5 * at + 1, -1.0)]);
    let a = matrix(
        1600 + held,
        k.triplets().chain(ties.flat_map(|(i, j, value)| [(i, j, value), (j, i, value)])),
    );
    let (mut factors, x) = (Factorization::new(&a).unwrap(), Block::random(1600 + held, 2, 0));
    let inertia = factors.inertia().unwrap();
    assert_eq!((inertia.positive, inertia.negative), (1600, held));
    assert!(distance(&factors.solve(&a.times(&x).unwrap()).unwrap(), &x) < 1e-9);
}

#[test]
fn each_system_gets_the_method_that_suits_it() {
    let cube = gallery::laplacian(&[45, 45, 45]).unwrap().a;
    let (plate, free) = (
        gallery::laplacian(&[30, 30]).unwrap().a,
        MatrixFree::new(cube.size(), |x: &Block, y: &mut Block| cube.apply(x, y)),
    );
    let (shifted, drifting) = (
        sum(&plate, -1500.0, &identity(900)),
        sum(&plate, 1.0, &matrix(900, (1..900).map(|i| (i, i - 1, 200.0)))),
    );
    let cases: [(&dyn Operator, Precond, &str); 5] = [
        (&cube, Precond::Auto, "multigrid"),
        (&free, Precond::Auto, "none"),
        (&plate, Precond::Auto, "pivoted"),
        (&shifted, Precond::Jacobi, "pivoted"),
        (&drifting, Precond::Auto, "lu"),
    ];
    for (a, precond, name) in cases {
        let (x, mut right, mut request) =
            (Block::random(a.size(), 2, 1), Block::zeros(a.size(), 2), Request::default());
        a.apply(&x, &mut right);
        request.precond = precond;
        let found = Solve::new(a, &right).request(request).solve().unwrap();
        assert_eq!((found.status, found.report.preconditioner), (Status::Converged, name));
        assert!(found.residual <= 1e-8 && distance(&found.x, &x) < 1e-6);
    }
    let ones = Block::from_fn(cube.rows(), 1, |_, _| 1.0);
    assert_eq!(Solve::new(&cube, &ones).max_iterations(0).solve().unwrap().status, Status::IterationLimit);
}

#[test]
fn a_singular_matrix_and_a_wrong_right_hand_side_are_refused() {
    let markov = matrix(
        300,
        (0..300).flat_map(|i| [(i, i, -1.0), (i, (i + 1) % 300, 0.3), (i, (7 * i + 2) % 300, 0.7)]),
    );
    for a in [path(200), markov, matrix(3, [(0, 0, 1.0), (1, 0, 1.0), (2, 2, 1.0)]), matrix(2, [])] {
        assert_eq!(Factorization::new(&a).unwrap_err().kind(), ErrorKind::Singular);
        assert_eq!(
            Solve::new(&a, &Block::random(a.rows(), 1, 0)).solve().unwrap_err().kind(),
            ErrorKind::Singular
        );
    }
    let mut factors = Factorization::new(&chain(5)).unwrap();
    assert_eq!(factors.solve(&Block::zeros(4, 1)).unwrap_err().kind(), ErrorKind::Shape);
    assert_eq!(
        factors.solve(&Block::from_fn(5, 1, |_, _| f64::NAN)).unwrap_err().kind(),
        ErrorKind::NotFinite
    );
    assert_eq!(factors.solve(&Block::zeros(5, 1)).unwrap(), Block::zeros(5, 1));
}
