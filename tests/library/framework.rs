//! Descent, SQP and the derivative checks, on problems defined here as a user would.

use crate::support::*;
use faer::Mat;
use riemsolve::riemann::{Constrained, Descent, Problem, Sqp, check_derivatives};
use riemsolve::{Block, ErrorKind, Inner, Metric, Omega, Status};

fn block(m: Mat<f64>) -> Block {
    Block::from_fn(m.nrows(), m.ncols(), |i, j| m[(i, j)])
}

fn symmetric(m: Mat<f64>) -> Mat<f64> {
    (&m + m.transpose()) * 0.5
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    Gradient,
    Hessian,
    Projection,
    Symmetry,
}

/// ½ tr(XᵀAX) subject to XᵀX = I, with a mistake built in on request.
struct Trace {
    a: Mat<f64>,
    fault: Fault,
}

impl Trace {
    fn new(sign: f64, fault: Fault) -> Self {
        Self { a: dense(&sum(&diagonal((1..=20).map(f64::from)), 0.3, &chain(20))) * sign, fault }
    }

    fn start(&self) -> Block {
        block(to_faer(&Block::random(20, 3, 1)).qr().compute_thin_Q())
    }

    fn least(&self) -> f64 {
        0.5 * self.a.self_adjoint_eigenvalues(faer::Side::Lower).unwrap()[..3].iter().sum::<f64>()
    }

    fn slip(&self, fault: Fault) -> f64 {
        if self.fault == fault { 1.1 } else { 1.0 }
    }
}

impl Problem for Trace {
    fn cost(&self, x: &Block) -> f64 {
        0.5 * (to_faer(x).transpose() * &self.a * to_faer(x)).diagonal().column_vector().sum()
    }

    fn gradient(&self, x: &Block) -> Block {
        block(&self.a * to_faer(x) * self.slip(Fault::Gradient))
    }

    fn cost_hessian(&self, _: &Block, z: &Block) -> Block {
        let mut image = block(&self.a * to_faer(z) * self.slip(Fault::Hessian));
        image[(0, 0)] += (self.slip(Fault::Symmetry) - 1.0) * z[(1, 0)];
        image
    }

    fn constraint_hessian(&self, x: &Block, z: &Block) -> Block {
        block(-(to_faer(z) * to_faer(x).transpose() * &self.a * to_faer(x)))
    }

    fn project(&self, x: &Block, v: &Block) -> Block {
        block(
            to_faer(v)
                - to_faer(x) * symmetric(to_faer(x).transpose() * to_faer(v)) * self.slip(Fault::Projection),
        )
    }

    fn retract(&self, x: &Block, z: &Block) -> Block {
        let svd = (to_faer(x) + to_faer(z)).thin_svd().unwrap();
        block(svd.U() * svd.V().transpose())
    }
}

#[test]
fn both_cases_with_both_rules_beat_a_fixed_metric() {
    for (sign, metric) in [(1.0, Metric::Cost), (-1.0, Metric::Constraint)] {
        let problem = Trace::new(sign, Fault::None);
        let iterations = |descent: Descent<'_>| {
            let solution = descent.max_iterations(5000).solve(&problem.start()).unwrap();
            assert_eq!(solution.status, Status::Converged);
            assert_values(&[solution.cost], &[problem.least()], 1e-12);
            solution.counts.iterations
        };
        let descent = || Descent::new(&problem).metric(metric);
        let fixed = iterations(descent().omega(Omega::Fixed(0.0)));
        assert_eq!(iterations(descent().weights(f64::from(sign > 0.0), f64::from(sign < 0.0))), fixed);
        for (rule, inner) in
            [(Omega::Adaptive, Inner::Cg), (Omega::Doubling, Inner::Cg), (Omega::Adaptive, Inner::Minres)]
        {
            assert!(2 * iterations(descent().omega(rule).inner(inner)) < fixed);
        }
        iterations(descent().metric(Metric::Euclidean));
    }
}

#[test]
fn the_cap_bounds_a_step() {
    let problem = Trace::new(1.0, Fault::None);
    let moved = |cap| {
        (to_faer(
            &Descent::new(&problem)
                .max_direction_norm(cap)
                .max_iterations(1)
                .solve(&problem.start())
                .unwrap()
                .point,
        ) - to_faer(&problem.start()))
        .norm_l2()
    };
    assert!(moved(0.01) <= 0.01 && moved(0.01) > 0.009 && moved(f64::INFINITY) > 0.3);
}

#[test]
fn the_lagrangians_hessian_vanishes_on_vertical_directions_at_a_minimum() {
    let problem = Trace::new(1.0, Fault::None);
    let x = Descent::new(&problem).tolerance(1e-12).solve(&problem.start()).unwrap().point;
    let spin = to_faer(&Block::random(3, 3, 4));
    let vertical = block(to_faer(&x) * (&spin - spin.transpose()));
    let hessian =
        to_faer(&problem.cost_hessian(&x, &vertical)) + to_faer(&problem.constraint_hessian(&x, &vertical));
    assert!((to_faer(&vertical).transpose() * hessian).diagonal().column_vector().sum().abs() < 1e-10);
}

#[test]
fn each_check_finds_its_own_kind_of_mistake() {
    let check = |fault| {
        let problem = Trace::new(1.0, fault);
        check_derivatives(&problem, &problem.start(), 0).unwrap()
    };
    assert!(check(Fault::None).passed(), "{:?}", check(Fault::None));
    assert!(check(Fault::Gradient).gradient_slope < 1.2);
    assert!(check(Fault::Hessian).gradient_slope > 1.8 && check(Fault::Hessian).hessian_slope < 2.2);
    assert!(check(Fault::Projection).tangency > 1e-3);
    assert!(check(Fault::Symmetry).asymmetry > 1e-6);
}

/// Greatest entropy, Σ x ln x least, with Σ x = 1 and Σ i x² = 0.5.
struct Entropy {
    repeat_constraint: bool,
}

impl Constrained for Entropy {
    fn cost(&self, x: &[f64]) -> f64 {
        x.iter().map(|x| x * x.ln()).sum()
    }

    fn gradient(&self, x: &[f64]) -> Vec<f64> {
        x.iter().map(|x| 1.0 + x.ln()).collect()
    }

    fn constraints(&self, x: &[f64]) -> Vec<f64> {
        vec![
            x.iter().sum::<f64>() - 1.0,
            x.iter().zip(1..).map(|(x, i)| f64::from(i) * x * x).sum::<f64>() - 0.5,
        ]
    }

    fn jacobian(&self, x: &[f64]) -> Block {
        Block::from_fn(x.len(), 2, |i, j| {
            if j == 0 || self.repeat_constraint { 1.0 } else { 2.0 * (i + 1) as f64 * x[i] }
        })
    }

    fn lagrangian_hessian(&self, x: &[f64], multipliers: &[f64], z: &[f64]) -> Vec<f64> {
        (0..x.len()).map(|i| z[i] * (1.0 / x[i] - 2.0 * multipliers[1] * (i + 1) as f64)).collect()
    }
}

#[test]
fn sqp_stays_feasible_and_converges_quadratically() {
    let (problem, start) = (Entropy { repeat_constraint: false }, [0.45, 0.1, 0.2, 0.05, 0.1, 0.1]);
    let solution = Sqp::new(&problem).tolerance(1e-13).solve(&start).unwrap();
    let x = solution.point.as_slice();
    assert!(solution.status.is_success());
    for (i, gradient) in problem.gradient(x).iter().enumerate() {
        assert!(
            (gradient - solution.multipliers[0] - solution.multipliers[1] * 2.0 * (i + 1) as f64 * x[i])
                .abs()
                < 1e-11
        );
    }
    let residuals: Vec<f64> = solution.history.iter().map(|progress| progress.residual).collect();
    let close: Vec<&[f64]> = residuals.windows(2).filter(|pair| pair[0] < 0.05 && pair[1] > 1e-14).collect();
    assert!(close.len() >= 2 && close.iter().all(|pair| pair[1] < 20.0 * pair[0] * pair[0]), "{residuals:?}");
    for iterations in 0..3 {
        let point = Sqp::new(&problem).max_iterations(iterations).solve(&start).unwrap().point;
        assert!(problem.constraints(point.as_slice()).iter().all(|defect| defect.abs() < 1e-14));
    }
    assert_eq!(
        Sqp::new(&Entropy { repeat_constraint: true }).solve(&start).unwrap_err().kind(),
        ErrorKind::Singular
    );
}
