//! The attempts and the memory that the planner gives each kind of problem.

use super::list::{Attempt, Plan};
use crate::eigen::engine::EngineKind::{Chebyshev, Lanczos, LineSearch, Lobpcg, OnePair, Refinement};
use crate::eigen::task::{Given, Goal, Task};
use crate::eigen::transformation::Question;
use crate::eigen::transformation::SpectrumEnd::{Lower, Upper};
use crate::eigen::validation::validate;
use crate::monitor::Stats;
use crate::operator::Operands;
use crate::{Inner, Operator, Precond, Request, SparseMatrix, Step, Wanted, Which, gallery};

fn plan(a: &dyn Operator, count: usize, goal: Goal, request: Request<'_>) -> Plan {
    let stats = &Stats::new();
    let mut pencil = Operands::new(a, request.mass).pencil(None, stats).unwrap();
    let question = Question {
        count,
        wanted: request.wanted,
        buckling: request.buckling,
        constraints: None,
        gradients: None,
    };
    let given =
        Given { quotient: request.quotient, quotient_width: 2, inverse: request.inverse, ..Given::default() };
    let mass = validate(&mut pencil, stats, &question, &[], None).unwrap();
    let options = request.into_options(&pencil.space, stats).unwrap();
    Plan::new(&mut Task { pencil: &pencil, stats, mass, question, given, options, goal, complex: false })
        .unwrap()
}

fn attempts(a: &dyn Operator, count: usize, request: Request<'_>) -> Vec<Attempt> {
    plan(a, count, Goal::Answer, request).attempts
}

#[test]
fn only_a_narrow_spectrum_starts_without_a_preconditioner() {
    let cube = (0..1 << 12).flat_map(|i| (0..12).map(move |bit| (i, i ^ (1 << bit), 1.0)));
    let (cube, plain) = (SparseMatrix::from_triplets(1 << 12, 1 << 12, cube).unwrap(), Request::default);
    assert_eq!(attempts(&cube, 1, plain())[..2], [OnePair, Chebyshev].map(Attempt::Engine));
    assert_eq!(attempts(&cube, 2, plain())[0], Attempt::Engine(Chebyshev));
    assert_eq!(plan(&cube, 1, Goal::Preparation, plain()).attempts[0], Attempt::Engine(Lanczos));
    assert_eq!(attempts(&cube, 1, Request { inner_steps: Some(2), ..plain() }), [Attempt::Engine(Lobpcg)]);
    let rod = gallery::laplacian(&[5000]).unwrap().a;
    assert_eq!(attempts(&rod, 1, plain()), [Lanczos, Lobpcg].map(Attempt::Engine));
    assert_eq!(
        attempts(&rod, 1, Request { step: Step::LineSearch, ..plain() }),
        [Attempt::Engine(LineSearch)]
    );
    assert_eq!(plan(&rod, 1, Goal::Refinement, plain()).attempts, [Attempt::Engine(Refinement)]);
}

#[test]
fn each_question_has_its_attempts() {
    let rod = gallery::laplacian(&[1000]).unwrap().a;
    let asking = |wanted| Request { wanted, ..Request::default() };
    let of = |wanted| attempts(&rod, 3, asking(wanted));
    assert_eq!(of(Wanted::Near(2e6)), [Attempt::ShiftInvert]);
    assert_eq!(of(Wanted::Near(0.0)), [Attempt::End(Lower), Attempt::ShiftInvert]);
    assert_eq!(of(Wanted::Near(1e7)), [Attempt::End(Upper), Attempt::ShiftInvert]);
    assert_eq!(
        of(Wanted::Between(1.0, 2.0)),
        [Attempt::Slices(1.0, 2.0), Attempt::FromEnd, Attempt::Growing(1.0, 2.0)]
    );
    assert_eq!(
        attempts(&rod, 3, Request { precond: Precond::Multigrid, ..asking(Wanted::Near(2e6)) }),
        [Attempt::FromEnd, Attempt::Davidson(2e6), Attempt::Minres]
    );
    assert_eq!(of(Wanted::End(Which::Magnitude)), [Attempt::BothEnds]);
    let beside_zero = |which| of(Wanted::Transformed { which, shift: 0.0, offset: 0.0, weight: 1.0 })[0];
    assert_eq!(
        [Which::Largest, Which::Smallest].map(beside_zero),
        [Attempt::End(Lower), Attempt::ShiftInvert]
    );
    assert_eq!(
        attempts(&rod, 3, Request { buckling: true, ..Request::default() }),
        [Attempt::Stiffness, Attempt::End(Lower)]
    );
    assert_eq!(
        attempts(&rod, 3, Request { quotient: Some(&rod), ..Request::default() }),
        [Attempt::Quotient]
    );
    assert_eq!(
        attempts(&rod, 3, Request { inverse: Some(&rod), ..asking(Wanted::Near(0.0)) }),
        [Attempt::ShiftInvert]
    );
    assert_eq!(
        attempts(&rod, 400, Request::default())[..2],
        [Attempt::LowestSlices, Attempt::Engine(Lanczos)]
    );
}

#[test]
fn memory_is_predicted_for_the_blocks_that_will_be_held() {
    let a = gallery::laplacian(&[100_000]).unwrap().a;
    let vectors = |count, precond, inner| {
        plan(&a, count, Goal::Answer, Request { precond, inner, ..Request::default() }).workload.bytes / 8e5
    };
    // X, P and Z of 16 columns; with MINRES, its six blocks and the projection's two as well.
    assert!((48.0..64.0).contains(&vectors(10, Precond::Multigrid, Inner::Cg)));
    assert!(vectors(10, Precond::Jacobi, Inner::Minres) >= 11.0 * 16.0);
    assert!(vectors(500, Precond::Auto, Inner::Cg) >= 2.0 * 500.0);
    let tight = Request { memory_budget: Some(60_000_000), ..Request::default() };
    assert_eq!(attempts(&a, 10, tight), [Attempt::Engine(Lobpcg)]);
}
