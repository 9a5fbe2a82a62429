use super::*;
use crate::dense::Space;
use crate::gallery;
use crate::graph::detect_node_size;

fn hierarchy(model: &gallery::Model) -> Multigrid {
    let matrices = (model.a.csr.clone(), model.b.clone().unwrap().csr);
    Multigrid::new(&matrices, 0.0, 1e4, &Hints::default()).unwrap()
}

#[test]
fn the_cycle_is_symmetric_and_definite_at_any_shift() {
    let model = gallery::finite_elements(&[70, 60]).unwrap();
    let (mut multigrid, space) = (hierarchy(&model), Space::serial(4200));
    for shift in [0.0, 50.0, 1e7, -60.0, -3000.0] {
        let x = Block::random(4200, 12, 1);
        let mut y = x.clone();
        multigrid.apply(&[shift; 12], &mut y);
        let form = space.gram(&x, &y);
        assert!(form.plus(-1.0, &form.transpose()).frobenius() < 1e-4 * form.frobenius(), "shift {shift}");
        assert!(form.symmetric_part().eigh().unwrap().0[0] > 0.0, "shift {shift}");
    }
}

#[test]
fn one_cycle_serves_a_different_shift_in_each_column() {
    let model = gallery::finite_elements(&[70, 60]).unwrap();
    let (mut multigrid, space) = (hierarchy(&model), Space::serial(4200));
    let shifts = [0.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e7];
    let right = Block::random(4200, shifts.len(), 2);
    let (mut x, mut residual) = (Block::zeros(4200, shifts.len()), right.clone());
    for _ in 0..12 {
        multigrid.apply(&shifts, &mut residual);
        x.add_scaled(1.0, &residual);
        residual = model.b.as_ref().unwrap().times(&x).unwrap();
        residual.combine(
            &shifts.map(|shift| -shift),
            &right.plus(-1.0, &model.a.times(&x).unwrap()),
            &[1.0; 7],
        );
    }
    for (left, start) in space.column_norms(&residual).iter().zip(space.column_norms(&right)) {
        assert!(*left < 1e-4 * start, "{left} of {start}");
    }
}

#[test]
fn unknowns_per_node_come_from_the_pattern() {
    assert_eq!(detect_node_size(&gallery::beam([9, 5, 5]).unwrap().a.csr), 3);
    for points in [&[600][..], &[30, 30], &[12, 12, 12]] {
        assert_eq!(detect_node_size(&gallery::finite_elements(points).unwrap().a.csr), 1);
        assert_eq!(detect_node_size(&gallery::laplacian(points).unwrap().a.csr), 1);
    }
}

#[test]
fn a_lumped_mass_bounds_the_true_one_and_must_suit_the_near_null_vectors() {
    let b = gallery::finite_elements(&[70, 60]).unwrap().b.unwrap().csr;
    let (smooth, rough) = (Block::from_fn(4200, 1, |_, _| 1.0), Block::random(4200, 4, 3));
    assert!(mass::lumped(&b, &b.diagonal(), &rough).is_none());
    let masses = mass::lumped(&b, &b.diagonal(), &smooth).unwrap();
    for (j, exact) in b.space().column_dots(&rough, &b.times(&rough)).into_iter().enumerate() {
        assert!(rough.column(j).iter().zip(&masses).map(|(x, mass)| mass * x * x).sum::<f64>() > exact);
    }
}

#[test]
fn a_lumped_product_bounds_the_true_one_and_is_exact_on_its_vector() {
    let hats = |wing: f64| {
        let entries = (0..50).flat_map(|j| [(2 * j, j, wing), (2 * j + 1, j, 1.0), (2 * j + 2, j, 0.5)]);
        let p = crate::SparseMatrix::from_triplets(101, 50, entries).unwrap().csr;
        (p.clone(), p.transpose())
    };
    let (masses, transfers) = (Vec::from_iter((1..=101).map(f64::from)), hats(0.5));
    let smooth = Block::from_fn(50, 1, |i, _| 1.0 + i as f64);
    assert!(mass::lumped_product(&masses, &hats(-0.5), smooth.column(0)).is_none());
    let lumps = mass::lumped_product(&masses, &transfers, smooth.column(0)).unwrap();
    let weight = |x: Vec<f64>, masses: &[f64]| x.iter().zip(masses).map(|(x, m)| m * x * x).sum::<f64>();
    let ratio = |x: &Block| weight(x.column(0), &lumps) / weight(transfers.0.times(x).column(0), &masses);
    assert!((ratio(&smooth) - 1.0).abs() < 1e-14);
    assert!((0..5).all(|seed| ratio(&Block::random(50, 1, seed)) > 1.0));
}
