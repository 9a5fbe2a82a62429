//! Closures, whose cost is the number of their products. Lanczos then runs from a single vector.

use crate::support::*;
use proptest::prelude::*;
use riemsolve::{Block, Complex64, ComplexBlock, Eigs, Engine, MatrixFree, Operator, Which};
use std::cell::Cell;

/// Values from about −1 to 1, of which the outer ones have so many `copies` in turn.
fn spectrum(copies: &[usize], seed: u64) -> Vec<f64> {
    let noise = uniform(400, seed);
    let outer = copies.iter().enumerate().flat_map(|(j, &copies)| {
        let size = 1.0 - 0.02 * (j as f64 + 0.9 * noise[j]);
        std::iter::repeat_n(if j % 2 == 0 { size } else { -size }, copies)
    });
    let mut values = Vec::from_iter(outer.chain(noise.iter().map(|u| 1.4 * u - 0.7)));
    values.sort_by(f64::total_cmp);
    values
}

proptest! {
    #![proptest_config(seeded(60))]

    /// A diagonal matrix has no rounding that would bring a copy out by itself.
    #[test]
    fn every_copy_of_a_value_is_found(
        copies in prop::collection::vec(prop::sample::select(vec![1, 1, 1, 2, 2, 3, 7]), 12),
        question in 0..4usize,
        k in 1..10usize,
        tolerance in prop::sample::select(vec![1e-5, 1e-8, 1e-12]),
        complex: bool,
        seed: u64,
    ) {
        let (all, target) = (spectrum(&copies, seed), 0.8765);
        let n = all.len();
        let by = |entry: fn(f64) -> f64| -> Box<dyn Operator + '_> {
            let all = &all;
            match complex {
                true => Box::new(MatrixFree::complex(n, move |x: &ComplexBlock, y: &mut ComplexBlock| {
                    *y = ComplexBlock::from_fn(n, x.cols(), |i, j| x.get(i, j) * Complex64::from(entry(all[i])));
                })),
                false => Box::new(MatrixFree::new(n, move |x: &Block, y: &mut Block| {
                    *y = Block::from_fn(n, x.cols(), |i, j| x[(i, j)] * entry(all[i]));
                })),
            }
        };
        let (a, inverse) = (by(|value| value), by(|value| (value - 0.8765).recip()));
        let solver = Eigs::new(&*a, k).tolerance(tolerance).seed(seed);
        let (solver, mut expected) = match question {
            0 => (solver, all[..k].to_vec()),
            1 => (solver.which(Which::Largest).quotient(&*a, 1), all[n - k..].to_vec()),
            2 => (solver.which(Which::Magnitude).quotient(&*a, 1), best(&all, k, |value| -value.abs())),
            _ => (solver.near(target).inverse(&*inverse), best(&all, k, |value| (value - target).abs())),
        };
        let mut pairs = solver.solve().unwrap();
        // Next to rounding, the errors of many locked copies add up, and Chebyshev iteration may have to finish.
        prop_assert!(pairs.report.method == "block Lanczos" || tolerance < 1e-10, "{:?}", pairs.report);
        prop_assert!(pairs.status.is_success(), "{}: {:?}", pairs.status, pairs.residuals);
        [&mut pairs.values, &mut expected].into_iter().for_each(|values| values.sort_by(f64::total_cmp));
        assert_values(&pairs.values, &expected, tolerance);
    }
}

/// A close pair makes the run long. So is the check then, which has time to tell a copy from the value that was found.
#[test]
fn a_copy_that_differs_by_rounding_is_found() {
    for seed in 0..100 {
        let mut all = Vec::from_iter(uniform(100, seed).iter().map(|u| 1.0 + u));
        all.sort_by(f64::total_cmp);
        all.extend([all[0] + 1e-8, all[1] + 1e-14, all[1] + 1e-14]);
        all.sort_by(f64::total_cmp);
        let a = diagonal(all.iter().copied());
        let pairs = Eigs::new(&a, 5).quotient(&a, 1).tolerance(1e-10).seed(seed).solve().unwrap();
        assert_values(&pairs.values, &all[..5], 1e-10);
    }
}

#[test]
fn zeros_are_found_though_a_product_wipes_them_out() {
    let a = diagonal((0..500).map(|i| if i < 2 { 0.0 } else { 0.3 + f64::from(i) / 500.0 }));
    for (width, seed) in [1, 2].into_iter().flat_map(|width| (0..4).map(move |seed| (width, seed))) {
        let pairs = Eigs::new(&a, 3).quotient(&a, width).seed(seed).solve().unwrap();
        assert_solved(&a, None, &pairs, &[0.0, 0.0, 0.304]);
        assert!(pairs.report.counts.a_products < 800, "{:?}", pairs.report.counts);
    }
}

#[test]
fn a_closure_takes_a_third_of_the_products_of_chebyshev_iteration() {
    let (a, products) = (diagonal((0..3000).map(|i| (1.0 + f64::from(i)).sqrt())), Cell::new(0));
    let free = MatrixFree::new(3000, |x: &Block, y: &mut Block| {
        products.set(products.get() + x.cols());
        a.apply(x, y);
    });
    let [few, many] = [Engine::Auto, Engine::Chebyshev].map(|engine| {
        let pairs = Eigs::new(&free, 5).engine(engine).solve().unwrap();
        assert_solved(&a, None, &pairs, &[1.0, 2.0, 3.0, 4.0, 5.0].map(f64::sqrt));
        products.take()
    });
    assert!(3 * few < many, "{few}, {many}");
}

#[test]
fn a_quotient_that_is_slightly_wrong_for_one_pair_is_no_success() {
    let values =
        |error: f64| diagonal((1..=300).map(move |i| f64::from(i).recip() + f64::from(i == 4) * error));
    let (a, right, wrong) = (values(0.0), values(0.0), values(1e-7));
    let [right, wrong] = [&right, &wrong]
        .map(|quotient| Eigs::new(&a, 6).which(Which::Largest).quotient(quotient, 1).solve().unwrap());
    assert!(right.status.is_success() && right.report.counts.a_products < 50, "{:?}", right.report.counts);
    assert!(!wrong.status.is_success() || (wrong.values[3] - 0.25).abs() < 1e-9, "{wrong:?}");
}
