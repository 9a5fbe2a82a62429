//! The geometry of the fixed-rank metrics: invariance, horizontal directions, vertical null space.

use super::definite::definite_preconditioner;
use super::geometry::{Geometry, Iterate};
use super::psd::Psd;
use super::term::Term;
use super::two_factor::{Half, TwoFactor};
use super::{Linear, RankMetric};
use crate::dense::Small;
use crate::descent::{Model, descend};
use crate::krylov::Stop;
use crate::monitor::{Monitor, Stats};
use crate::operator::{Operands, Pencil};
use crate::plan::Workload;
use crate::precond::ShiftedPreconditioner;
use crate::{Block, Inner, Omega, gallery};
use faer::linalg::solvers::DenseSolveCore;

const RANK: usize = 3;
const N: usize = 20;

fn preconditioner<'a>(pencil: &'a Pencil<'a>, stats: &'a Stats) -> ShiftedPreconditioner<'a> {
    definite_preconditioner(
        pencil,
        stats,
        Default::default(),
        Workload { width: RANK, columns: 1.0, inexactness: 1.0, factors: 1, bytes: 0.0 },
    )
    .unwrap()
    .0
}

/// Runs `test` on both geometries. It also gets the action of a group element made from a
/// matrix, and the vertical vector at a point made from a matrix.
fn on_both(
    test: impl Fn(&mut dyn Geometry, &dyn Fn(&Block, &Small) -> Block, &dyn Fn(&Block, &Small) -> Block),
) {
    let model = gallery::finite_elements(&[N]).unwrap();
    let (a, b) = (&model.a, model.b.as_ref().unwrap());
    let (u, v) = (Block::random(N, 6, 1), Block::random(N, 6, 2));

    let stats = &Stats::new();
    let pencil = Operands::new(a, Some(b)).pencil(None, stats).unwrap();
    let c = Term::new(Linear::Factored(&u, &u.clone().scaled(-1.0)), [&pencil.space; 2]).unwrap();
    let rotate = |y: &Block, m: &Small| y.times(&m.svd().unwrap().0);
    let spin = |y: &Block, m: &Small| y.times(&m.plus(-1.0, &m.transpose()));
    test(&mut Psd::new(&pencil, &mut preconditioner(&pencil, stats), &c, 1.0), &rotate, &spin);

    let (left, right) = (
        Operands::new(a, None).pencil(None, stats).unwrap(),
        Operands::new(b, None).pencil(None, stats).unwrap(),
    );
    let c = Term::new(Linear::Factored(&u, &v), [&left.space, &right.space]).unwrap();
    let apart = |x: &Block, of_g: &Small, of_h: &Small| {
        x.row_range(0..N).times(of_g).above(&x.row_range(N..2 * N).times(of_h))
    };
    let act = |x: &Block, m: &Small| {
        let inverse = m.as_faer().partial_piv_lu().inverse();
        apart(x, &Small::from_fn(RANK, RANK, |i, j| inverse[(i, j)]), &m.transpose())
    };
    let vertical = |x: &Block, m: &Small| apart(x, &m.clone().scaled(-1.0), &m.transpose());
    test(
        &mut TwoFactor::new(
            [
                Half::new(&left, preconditioner(&left, stats)),
                Half::new(&right, preconditioner(&right, stats)),
            ],
            &c,
        ),
        &act,
        &vertical,
    );
}

fn metric(geometry: &dyn Geometry, omega: f64, z: &Block) -> Block {
    geometry.dominant(z).unwrap().plus(omega, &geometry.coupling(z).unwrap())
}

fn random(geometry: &dyn Geometry, seed: u64) -> Block {
    Block::random(geometry.space().local(), RANK, seed)
}

/// Moves `geometry` to its minimum.
fn minimize(geometry: &mut dyn Geometry) {
    let (stats, start) = (Stats::new(), random(geometry, 3));
    let mut iterate =
        Iterate::new(geometry, start, RankMetric::Full, 1e-11, (Inner::Cg, Stop::TIGHT), &stats).unwrap();
    assert!(
        descend(&mut iterate, Omega::Adaptive, 500, &stats, &mut Monitor::default()).unwrap().is_success()
    );
}

#[test]
fn metrics_are_invariant_under_their_groups() {
    on_both(|geometry, act, _| {
        let (x, xi, eta, m) = (
            random(geometry, 3),
            random(geometry, 4),
            random(geometry, 5),
            Block::random(RANK, RANK, 6).to_small(),
        );
        let mut measure = |x: Block, xi: Block, eta: Block| {
            geometry.move_to(x).unwrap();
            let natural = geometry
                .natural_inverse(geometry.gradient())
                .to_small()
                .inner(&geometry.gradient().to_small());
            [
                geometry.cost(),
                natural,
                metric(geometry, 0.0, &xi).to_small().inner(&eta.to_small()),
                metric(geometry, 0.7, &xi).to_small().inner(&eta.to_small()),
            ]
        };
        let moved = measure(act(&x, &m), act(&xi, &m), act(&eta, &m));
        for (before, after) in measure(x, xi, eta).into_iter().zip(moved) {
            assert!((before / after - 1.0).abs() < 1e-9, "{before} became {after}");
        }
    });
}

#[test]
fn directions_are_horizontal() {
    on_both(|geometry, _, vertical| {
        minimize(geometry);
        let near =
            geometry.point().plus(1e-3 * geometry.point().to_small().frobenius(), &random(geometry, 7));
        for omega in [0.0, 0.5] {
            let stats = Stats::new();
            let mut iterate = Iterate::new(
                geometry,
                near.clone(),
                RankMetric::Full,
                1e-8,
                (Inner::Minres, Stop::TIGHT),
                &stats,
            )
            .unwrap();
            iterate.find_direction(omega).unwrap();
            let v = vertical(iterate.geometry.point(), &Block::random(RANK, RANK, 8).to_small());
            let image = metric(iterate.geometry, omega, &iterate.z);
            assert!(
                image.to_small().inner(&v.to_small()).abs()
                    < 1e-7 * image.to_small().frobenius() * v.to_small().frobenius()
            );
        }
    });
}

#[test]
fn at_a_minimum_the_hessian_vanishes_on_vertical_directions() {
    on_both(|geometry, _, vertical| {
        minimize(geometry);
        let v = vertical(geometry.point(), &Block::random(RANK, RANK, 8).to_small());
        assert!(
            metric(geometry, 1.0, &v).to_small().frobenius()
                < 1e-8 * metric(geometry, 0.0, &v).to_small().frobenius()
        );
    });
}

#[test]
fn the_quartic_is_the_cost_along_a_line() {
    on_both(|geometry, _, _| {
        let (x, z) = (random(geometry, 3), random(geometry, 4));
        geometry.move_to(x.clone()).unwrap();
        let (cost, slope, [c2, c3, c4]) = (
            geometry.cost(),
            geometry.gradient().to_small().inner(&z.to_small()),
            geometry.quartic(&z).unwrap(),
        );
        assert!((2.0 * c2 / metric(geometry, 1.0, &z).to_small().inner(&z.to_small()) - 1.0).abs() < 1e-10);
        geometry.move_to(x.plus(2.0, &z)).unwrap();
        assert!(
            (geometry.cost() / (cost + 2.0 * slope + 4.0 * c2 + 8.0 * c3 + 16.0 * c4) - 1.0).abs() < 1e-10
        );
    });
}
