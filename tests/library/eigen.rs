//! The eigensolver's options, on well-behaved problems.

use crate::support::*;
use riemsolve::{
    Block, Eigs, Engine, ErrorKind, Inner, MatrixFree, Metric, Omega, Operator, Precond, Status, Step,
    Verification, Which, gallery,
};
use std::ops::ControlFlow;

#[test]
fn the_cube_gives_every_repeated_value_by_every_route() {
    let cube = gallery::finite_elements(&[24; 3]).unwrap();
    let (a, b, exact) = (&cube.a, cube.b.as_ref().unwrap(), cube.eigenvalues(11).unwrap());
    for (kind, inner) in
        [(Precond::Cholesky, Inner::Cg), (Precond::Jacobi, Inner::Cg), (Precond::Jacobi, Inner::Minres)]
    {
        let pairs =
            Eigs::new(a, 11).mass(b).precond(kind).inner(inner).engine(Engine::Lobpcg).solve().unwrap();
        assert_solved(a, Some(b), &pairs, &exact);
        let counts = pairs.report.counts;
        assert!(
            pairs.status == Status::Converged && counts.iterations <= 25,
            "{kind:?}, {inner:?}: {counts:?}"
        );
        assert_eq!(counts.inner_iterations > 3 * counts.iterations, kind == Precond::Jacobi);
    }
    let pairs = Eigs::new(a, 11).mass(b).precond(Precond::Cholesky).solve().unwrap();
    assert_solved(a, Some(b), &pairs, &exact);
    assert!(pairs.report.method == "block Lanczos" && pairs.report.counts.iterations <= 25);
    let free_a = MatrixFree::new(a.rows(), |x: &Block, y: &mut Block| a.apply(x, y));
    let free_b = MatrixFree::new(a.rows(), |x: &Block, y: &mut Block| b.apply(x, y));
    assert_solved(a, Some(b), &Eigs::new(&free_a, 11).mass(&free_b).solve().unwrap(), &exact);
}

#[test]
fn the_gallery_spectra_are_those_of_its_matrices() {
    for points in [&[9][..], &[5, 4], &[4, 3, 2]] {
        for model in [gallery::laplacian(points).unwrap(), gallery::finite_elements(points).unwrap()] {
            let n = model.a.rows();
            assert_values(
                &model.eigenvalues(n).unwrap(),
                &dense_eigen(&model.a, &model.b.clone().unwrap_or_else(|| identity(n))).0,
                1e-11,
            );
        }
    }
}

#[test]
fn the_beam_vibrates_as_beam_theory_says() {
    let beam = gallery::beam([40, 8, 8]).unwrap();
    let pairs = Eigs::new(&beam.a, 2).mass(beam.b.as_ref().unwrap()).solve().unwrap();
    // Euler and Bernoulli: ω² = 1.875⁴ E h² / (12 ρ L⁴).
    let theory =
        [0.8f64, 1.0].map(|depth| 1.8751f64.powi(4) * 210e9 * depth * depth / (12.0 * 7850.0 * 625.0));
    assert_values(&pairs.values, &theory, 0.05);
}

#[test]
fn matrices_of_other_crates_are_operators() {
    let a = chain(60);
    let mut triplets = sprs::TriMat::new((60, 60));
    a.triplets().for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
    let entries: Vec<_> = a.triplets().map(|(i, j, value)| faer::sparse::Triplet::new(i, j, value)).collect();
    let operators: Vec<Box<dyn Operator>> = vec![
        Box::new(triplets.to_csr::<usize>()),
        Box::new(triplets.to_csc::<usize>()),
        Box::new(faer::sparse::SparseColMat::try_new_from_triplets(60, 60, &entries).unwrap()),
        Box::new(faer::sparse::SparseRowMat::try_new_from_triplets(60, 60, &entries).unwrap()),
        #[cfg(feature = "nalgebra")]
        Box::new(nalgebra_sparse::CsrMatrix::from(
            &nalgebra_sparse::CooMatrix::try_from_triplets_iter(60, 60, a.triplets()).unwrap(),
        )),
    ];
    for operator in &operators {
        assert_solved(&a, None, &Eigs::new(&**operator, 3).solve().unwrap(), &chain_values(60, 3));
        let (x, mut y) = (Block::random(60, 2, 0), Block::zeros(60, 2));
        operator.apply(&x, &mut y);
        assert!((to_faer(&y) - product(Some(&a), &x)).norm_max() < 1e-14);
    }
}

#[test]
fn every_metric_step_and_rule_finds_both_ends() {
    let plate = gallery::finite_elements(&[6, 5]).unwrap();
    let (a, b, all) = (&plate.a, plate.b.as_ref().unwrap(), plate.eigenvalues(30).unwrap());
    let top: Vec<f64> = all.iter().rev().take(3).copied().collect();
    for (which, exact) in [(Which::Smallest, &all[..3]), (Which::Largest, &top[..])] {
        for metric in [Metric::Cost, Metric::Constraint, Metric::Euclidean] {
            for (step, omega) in [Step::Subspace, Step::LineSearch].into_iter().flat_map(|step| {
                [Omega::Adaptive, Omega::Doubling, Omega::Fixed(0.5)].map(|omega| (step, omega))
            }) {
                let solver = Eigs::new(a, 3).mass(b).which(which).metric(metric).step(step).omega(omega);
                // With a factor and no inner solve, ω would not enter the subspace step.
                let solver = if step == Step::Subspace { solver.inner_steps(5) } else { solver };
                println!("{which:?} {metric:?} {step:?} {omega:?}");
                assert_solved(a, Some(b), &solver.max_iterations(5000).solve().unwrap(), exact);
            }
        }
    }
}

#[test]
fn an_identity_mass_costs_no_products() {
    let counts = Eigs::new(&chain(200), 2).solve().unwrap().report.counts;
    assert!(counts.a_products > 0 && counts.b_products == 0);
}

#[test]
fn deflation_skips_known_vectors_and_honours_any_constraint() {
    let (n, a) = (700, chain(700));
    for kind in [Precond::Cholesky, Precond::Multigrid, Precond::Jacobi] {
        let known = chain_vectors(n, &[1, 3, 1]);
        let pairs = Eigs::new(&a, 3).deflate(&known).precond(kind).solve().unwrap();
        assert_solved(&a, None, &pairs, &[2, 4, 5].map(|j| chain_value(n, j)));
        assert_eq!(Eigs::new(&a, 3).deflate(&known).verify(&pairs.values).unwrap(), Verification::Complete);
        // Pinning one point leaves two shorter chains.
        let pin = Block::from_fn(n, 1, |i, _| f64::from(i == 300));
        let pairs = Eigs::new(&a, 2).deflate(&pin).precond(kind).solve().unwrap();
        assert_eq!(pairs.status, Status::Converged);
        assert_values(&pairs.values, &[chain_value(399, 1), chain_value(300, 1)], 1e-9);
    }
}

#[test]
fn a_warm_start_saves_work() {
    let plate = gallery::laplacian(&[60, 47]).unwrap();
    let solver = || Eigs::new(&plate.a, 6).precond(Precond::Jacobi);
    let cold = solver().solve().unwrap();
    let warm = solver().start(&cold.vectors).solve().unwrap();
    assert_solved(&plate.a, None, &warm, &plate.eigenvalues(6).unwrap());
    assert!(
        warm.report.counts.a_products < cold.report.counts.a_products,
        "{:?} {:?}",
        warm.report.counts,
        cold.report.counts
    );
}

#[test]
fn an_observer_sees_the_history_and_can_stop_the_run() {
    let (a, mut seen) = (chain(2000), Vec::new());
    let observer = |progress: &riemsolve::Progress| {
        seen.push(*progress);
        if progress.iteration == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let pairs = Eigs::new(&a, 4).precond(Precond::Jacobi).observer(observer).solve().unwrap();
    assert_eq!((pairs.status, pairs.report.counts.iterations), (Status::Interrupted, 2));
    // A slow iteration is shown again.
    seen.dedup();
    assert_eq!(seen, pairs.report.history);
    assert_honest(&a, None, &pairs);
}

#[test]
fn a_preconditioner_of_ones_own_is_used() {
    let (a, inverse) = (chain(300), power(&chain(300), -1.0));
    let own = |_: &[f64], block: &mut Block| {
        let solved = &inverse * to_faer(block);
        *block = Block::from_fn(300, block.cols(), |i, j| solved[(i, j)]);
    };
    let pairs = Eigs::new(&a, 3).preconditioner(&own).solve().unwrap();
    assert_solved(&a, None, &pairs, &chain_values(300, 3));
    assert!(pairs.report.preconditioner == "custom" && pairs.report.counts.iterations < 15);
}

#[test]
fn ldl_works_or_names_its_feature() {
    let a = chain(500);
    let result = Eigs::new(&a, 3).precond(Precond::Ldl).solve();
    if cfg!(feature = "ldl") {
        assert_solved(&a, None, &result.unwrap(), &chain_values(500, 3));
    } else {
        assert!(result.unwrap_err().to_string().contains("`ldl` feature"));
    }
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    // The second is dense enough for its factorization to be shared between threads.
    let (cube, beam) = (gallery::finite_elements(&[18; 3]).unwrap(), gallery::beam([18, 18, 18]).unwrap());
    for (model, kind) in [
        (&cube, Precond::Multigrid),
        (&cube, Precond::Cholesky),
        (&cube, Precond::Jacobi),
        (&beam, Precond::Cholesky),
    ] {
        let solve = || {
            Eigs::new(&model.a, 4)
                .mass(model.b.as_ref().unwrap())
                .precond(kind)
                .max_iterations(4)
                .solve()
                .unwrap()
        };
        let [one, two, five] = [1, 2, 5].map(|threads| on_threads(threads, solve));
        assert!(
            one.vectors == two.vectors && one.vectors == five.vectors && one.values == five.values,
            "{kind:?}"
        );
    }
}

#[test]
fn verification_catches_a_value_left_out() {
    let cube = gallery::finite_elements(&[8; 3]).unwrap();
    let solver = || Eigs::new(&cube.a, 1).mass(cube.b.as_ref().unwrap());
    let mut values = cube.eigenvalues(9).unwrap();
    // The ninth is the second of three equal values.
    assert_eq!(solver().verify(&values).unwrap(), Verification::Complete);
    assert!(
        matches!(solver().memory_budget(1000).verify(&values).unwrap(), Verification::Undecided(reason) if reason.contains("too costly"))
    );
    values.remove(2);
    assert_eq!(solver().verify(&values).unwrap(), Verification::Skipped(1));
    let top: Vec<f64> = cube.eigenvalues(512).unwrap().into_iter().rev().take(5).collect();
    assert_eq!(solver().which(Which::Largest).verify(&top).unwrap(), Verification::Complete);
    assert_eq!(solver().which(Which::Largest).verify(&top[1..]).unwrap(), Verification::Skipped(1));
}

#[test]
fn bad_options_are_errors() {
    let (a, small, wide) = (chain(30), chain(29), riemsolve::SparseMatrix::from_triplets(3, 4, []).unwrap());
    let (free, short) = (MatrixFree::new(30, |x: &Block, y: &mut Block| a.apply(x, y)), Block::zeros(29, 1));
    let cases = [
        (Eigs::new(&a, 2).tolerance(f64::NAN), ErrorKind::InvalidOption),
        (Eigs::new(&a, 2).omega(Omega::Fixed(1.0)), ErrorKind::InvalidOption),
        (Eigs::new(&a, 2).mass(&small), ErrorKind::Shape),
        (Eigs::new(&wide, 2), ErrorKind::Shape),
        (Eigs::new(&a, 2).start(&short), ErrorKind::Shape),
        (Eigs::new(&a, 2).unknowns_per_node(7), ErrorKind::Shape),
        (Eigs::new(&free, 2).precond(Precond::Cholesky), ErrorKind::Unsupported),
        (Eigs::new(&a, 2).memory_budget(100), ErrorKind::TooLarge),
    ];
    for (solver, kind) in cases {
        assert_eq!(solver.solve().unwrap_err().kind(), kind);
    }
}
