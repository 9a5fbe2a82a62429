//! The computed direction against a dense solve of the saddle-point system.

use super::*;
use crate::dense::Small;
use crate::monitor::Stats;
use crate::operator::Operands;
use crate::plan::{Workload, choose};
use crate::precond::{Expect, Preferences};
use crate::{Precond, gallery};
use faer::Mat;
use faer::linalg::solvers::Solve;

/// Solves [g Cᵀ; C 0] [z; μ] = [−AX; 0] with z = vec(Z), by LU.
fn dense_direction(metric: impl Fn(usize) -> Small, ax: &Small, bx: &Small, tangency: Tangency) -> Small {
    let (n, r) = (ax.rows(), ax.cols());
    let pairs: Vec<(usize, usize)> = (0..r * r)
        .map(|at| (at / r, at % r))
        .filter(|(a, b)| tangency == Tangency::Horizontal || a <= b)
        .collect();
    let size = n * r + pairs.len();
    let (mut system, mut right) = (Mat::<f64>::zeros(size, size), Mat::<f64>::zeros(size, 1));
    for j in 0..r {
        system.submatrix_mut(j * n, j * n, n, n).copy_from(metric(j).as_faer());
        (0..n).for_each(|i| right[(j * n + i, 0)] = -ax[(i, j)]);
    }
    for (row, &(a, b)) in (n * r..).zip(&pairs) {
        for (a, b) in [(a, b), (b, a)].into_iter().take(if tangency == Tangency::Full { 2 } else { 1 }) {
            for i in 0..n {
                system[(row, b * n + i)] += bx[(i, a)];
                system[(b * n + i, row)] += bx[(i, a)];
            }
        }
    }
    let solution = system.partial_piv_lu().solve(&right);
    Small::from_fn(n, r, |i, j| solution[(j * n + i, 0)])
}

#[test]
fn directions_solve_the_saddle_point_system() {
    let model = gallery::finite_elements(&[7, 5]).unwrap();
    let mass = model.b.as_ref().unwrap();
    let stats = &Stats::new();
    let pencil = Operands::new(&model.a, Some(mass)).pencil(None, stats).unwrap();
    let (a, b) = (model.a.to_block().unwrap().to_small(), mass.to_block().unwrap().to_small());
    // Near enough to the minimum for every metric below to be definite.
    let x = a.pencil_eigh(&b).unwrap().1.select(0..3).plus(0.1, &Block::random(35, 3, 1).to_small());
    let (theta, rotation) = a.congruence(&x).pencil_eigh(&b.congruence(&x)).unwrap();
    let x = x.mul(&rotation);
    let (ax, bx) = (a.mul(&x), b.mul(&x));

    let metrics = [
        (Metric::Cost, Precond::Jacobi),
        (Metric::Cost, Precond::Cholesky),
        (Metric::Constraint, Precond::None),
    ];
    for (metric, kind) in metrics {
        for inner in [Inner::Cg, Inner::Minres] {
            let workload = Workload { width: 3, columns: 3.0, inexactness: 1.0, factors: 1, bytes: 0.0 };
            let (mut preconditioner, _) =
                choose(&pencil, stats, Preferences { kind, ..Default::default() }, workload).unwrap();
            assert!(preconditioner.rebuild(0.0, Expect::Definite).unwrap());
            let mut directions = Directions::new(&pencil, metric, inner);
            for (omega, tangency) in [0.0, 0.5, 0.9]
                .into_iter()
                .flat_map(|omega| [(omega, Tangency::Horizontal), (omega, Tangency::Full)])
            {
                let point = Point {
                    x: &x,
                    deflation: &Deflation::default(),
                    multipliers: &theta,
                    omegas: &[omega; 3],
                };
                let mut gradient = ax.0.clone();
                directions.solve(&mut preconditioner, &point, tangency, Stop::TIGHT, &mut gradient).unwrap();
                let column = |j: usize| match metric {
                    Metric::Cost => a.plus(-omega * theta[j], &b),
                    _ => b.clone().scaled(theta[j]).plus(omega, &a),
                };
                let exact = dense_direction(column, &ax, &bx, tangency);
                let error = exact.plus(1.0, &gradient.to_small()).frobenius() / exact.frobenius();
                assert!(error < 1e-7, "{metric:?}, {kind:?}, {inner:?}, ω = {omega}: off by {error:e}");
            }
        }
    }
}
