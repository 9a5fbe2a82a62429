use super::*;
use crate::dense::Small;
use proptest::prelude::*;

fn naive_gram(x: &Block, y: &Block) -> Small {
    Small::from_fn(x.cols(), y.cols(), |a, b| (0..x.rows()).map(|i| x[(i, a)] * y[(i, b)]).sum())
}

fn distance(a: &Small, b: &Small) -> f64 {
    a.plus(-1.0, b).frobenius()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn kernels_match_plain_loops(rows in 0usize..2500, a in 0usize..40, b in 0usize..40, seed: u64) {
        let space = Space::serial(rows);
        let (x, y, c) = (Block::random(rows, a, seed), Block::random(rows, b, !seed), Block::random(a, b, 1));
        prop_assert!(distance(&space.gram(&x, &y), &naive_gram(&x, &y)) < 1e-10);
        prop_assert!(distance(&x.times(&c.to_small()).to_small(), &naive_gram(&x.transpose(), &c)) < 1e-11);
        for (dot, exact) in space.column_dots(&x, &x).iter().zip(naive_gram(&x, &x).diagonal()) {
            prop_assert!((dot - exact).abs() < 1e-10);
        }
    }

    #[test]
    fn triangular_factor_keeps_what_a_gram_matrix_loses(rows in 30usize..3000, cols in 1usize..20, seed: u64) {
        // M = [X, X + 1e-11 E], so ‖R (e₁ − e_{cols+1})‖ = 1e-11 ‖e₁ of E‖.
        let space = Space::serial(rows);
        let (x, e) = (Block::random(rows, cols, seed), Block::random(rows, cols, !seed));
        let m = Block::beside(rows, &[x.view(), x.plus(1e-11, &e).view(), x.view()]);
        let r = space.triangular_factor(3 * cols, |range, mut out| out.copy_from(m.view().slice_rows(range)));
        let gap = (0..r.rows()).map(|i| (r[(i, 0)] - r[(i, cols)]).powi(2)).sum::<f64>().sqrt();
        prop_assert!((gap / (1e-11 * space.column_norms(&e)[0]) - 1.0).abs() < 1e-2);
        prop_assert!(distance(&r.t_mul(&r), &naive_gram(&m, &m)) < 1e-9);
    }
}

#[test]
fn orthonormalization_drops_dependent_columns() {
    let space = Space::serial(3000);
    let weights: Vec<f64> = (0..3000).map(|i| 1.0 + i as f64).collect();
    let gram = |x: &Block| {
        let mut weighted = x.clone();
        weighted.scale_rows(&weights);
        Ok(naive_gram(x, &weighted))
    };
    let mut x = Block::random(3000, 4, 5).times(&Block::random(4, 7, 6).to_small());
    x.scale_columns(&[1e-20, 1.0, 0.0, 1e20, 1.0, 1.0, 1.0]);
    space.orthonormalize(&mut x, EXACTLY, gram).unwrap();
    assert_eq!(x.cols(), 4);
    assert!(distance(&gram(&x).unwrap(), &Small::identity(4)) < 1e-13);
}

#[test]
fn jacobi_rotations_resolve_a_graded_matrix() {
    let matrix = Small::copied(2, 2, &[1e20, 5e9, 5e9, 1.0]);
    let (values, _) = matrix.eigh_graded();
    assert!((values[0] - 0.75).abs() < 1e-14);
}

#[test]
fn sketch_keeps_norms() {
    let (space, x) = (Space::serial(20_000), Block::random(20_000, 5, 3));
    let sketched = Sketch::new(20_000, 0).of(&space, &x);
    assert!((sketched.frobenius() / space.norm(&x) - 1.0).abs() < 0.1);
}

#[test]
fn singular_vectors_are_orthonormal_and_give_the_matrix_back() {
    for (rows, cols) in [(1, 1), (9, 4), (4, 9), (30, 30)] {
        let mut matrix = Block::random(rows, cols, 7).to_small();
        matrix.scale_columns(&(0..cols).map(|j| 1e100 * 0.5f64.powi(j as i32)).collect::<Vec<_>>());
        let (mut u, values, v) = matrix.svd().unwrap();
        assert!(
            [&u, &v].iter().all(|side| distance(&side.t_mul(side), &Small::identity(values.len())) < 1e-13)
        );
        u.scale_columns(&values);
        assert!(values.is_sorted_by(|a, b| a >= b) && distance(&u.mul_t(&v), &matrix) < 1e-14 * values[0]);
    }
}
