//! Every option is honoured, or the report says that it was not.

use crate::support::*;
use riemsolve::{Block, Eigs, Inner, Lyapunov, Metric, Omega, Precond, Report, Status, Step, gallery};
use std::ops::ControlFlow;

#[test]
fn an_option_with_no_effect_gets_a_note() {
    let (a, f, own) = (chain(40), Block::random(40, 1, 0), |_: &[f64], _: &mut Block| {});
    let (eigs, lyapunov) = (|| Eigs::new(&a, 2), || Lyapunov::new(&a, &f));
    let (of_eigs, of_lyapunov) = (
        |solver: Eigs<'_>| solver.solve().unwrap().report,
        |solver: Lyapunov<'_>| solver.solve().unwrap().report,
    );
    let cases: [(Report, &[&str]); 11] = [
        (of_eigs(eigs()), &[]),
        (of_eigs(eigs().preconditioner(&own).metric(Metric::Constraint)), &["the preconditioner"]),
        (of_eigs(eigs().precond(Precond::Cholesky).metric(Metric::Euclidean)), &["the preconditioner"]),
        (of_eigs(eigs().precond(Precond::Cholesky).preconditioner(&own)), &["a choice of preconditioner"]),
        (of_eigs(eigs().omega(Omega::Doubling).inner(Inner::Minres)), &["the inner method", "ω"]),
        (of_eigs(eigs().omega(Omega::Doubling).inner(Inner::Minres).precond(Precond::Jacobi)), &[]),
        (of_eigs(eigs().unknowns_per_node(2)), &["the hint for multigrid"]),
        (of_lyapunov(lyapunov()), &[]),
        (of_lyapunov(lyapunov().omega(Omega::Fixed(0.5))), &["ω"]),
        (of_lyapunov(lyapunov().omega(Omega::Fixed(0.5)).rank(2)), &[]),
        (of_lyapunov(lyapunov().preconditioner(&own).metric(Metric::Euclidean)), &["the preconditioner"]),
    ];
    for (report, expected) in cases {
        let options: Vec<&str> =
            report.notes.iter().map(|note| note.split(" had no effect").next().unwrap()).collect();
        assert_eq!(options, expected);
    }
}

#[test]
fn leaving_a_saddle_keeps_to_the_limit_and_the_observer() {
    let (a, saddle) = (chain(900), chain_vectors(900, &[2, 3]));
    let solver = || Eigs::new(&a, 2).start(&saddle).step(Step::LineSearch).precond(Precond::Jacobi);
    let limited = solver().max_iterations(2).solve().unwrap();
    assert_eq!((limited.status, limited.report.counts.iterations), (Status::IterationLimit, 2));
    let stop_at_3 = |progress: &riemsolve::Progress| {
        if progress.iteration == 3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let stopped = solver().observer(stop_at_3).solve().unwrap();
    assert_eq!((stopped.status, stopped.report.history.len()), (Status::Interrupted, 4));
}

#[test]
fn converged_pairs_meet_the_tolerance_that_was_asked() {
    let plate = gallery::finite_elements(&[30, 27]).unwrap();
    for (tolerance, k) in [(1e-3, 5), (1e-6, 60), (1e-8, 5), (1e-11, 5)] {
        for kind in [Precond::Cholesky, Precond::Multigrid, Precond::Jacobi] {
            let pairs = Eigs::new(&plate.a, k)
                .mass(plate.b.as_ref().unwrap())
                .precond(kind)
                .tolerance(tolerance)
                .solve()
                .unwrap();
            let (ax, bx) =
                (product(Some(&plate.a), &pairs.vectors), product(plate.b.as_ref(), &pairs.vectors));
            assert_eq!(pairs.status, Status::Converged);
            for (j, &value) in pairs.values.iter().enumerate() {
                let residual = (ax.col(j) - bx.col(j) * value).norm_l2() / (value * bx.col(j).norm_l2());
                assert!(
                    residual <= 1.01 * tolerance,
                    "{kind:?}, pair {j}: {residual:e} against {tolerance:e}"
                );
            }
        }
    }
}

#[test]
fn omega_steers_the_inner_solves_of_the_default_step() {
    let plate = gallery::laplacian(&[20, 17]).unwrap();
    let [fixed, adaptive] = [Omega::Fixed(0.0), Omega::Adaptive].map(|omega| {
        let pairs =
            Eigs::new(&plate.a, 6).precond(Precond::Jacobi).inner_steps(40).omega(omega).solve().unwrap();
        assert_solved(&plate.a, None, &pairs, &plate.eigenvalues(6).unwrap());
        pairs.report.counts.iterations
    });
    assert!(adaptive < fixed, "{adaptive} iterations against {fixed}");
}
