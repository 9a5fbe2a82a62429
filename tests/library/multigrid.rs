//! Multigrid's iteration counts on real kinds of matrix, and the automatic choice.

use crate::support::*;
use riemsolve::{Block, Eigenpairs, Eigs, ErrorKind, Precond, SparseMatrix, Status, Verification, gallery};

/// Ten verified pairs by multigrid. Each of its inner steps is one cycle for each column.
#[track_caller]
fn solve<'a>(
    a: &'a SparseMatrix,
    b: Option<&'a SparseMatrix>,
    hint: impl Fn(Eigs<'a>) -> Eigs<'a>,
) -> (Eigenpairs, usize) {
    let solver = || b.into_iter().fold(Eigs::new(a, 10), |solver, b| solver.mass(b));
    let pairs = hint(solver().precond(Precond::Multigrid)).solve().unwrap();
    assert!(pairs.status.is_success(), "{}", pairs.status);
    assert_honest(a, b, &pairs);
    assert_eq!(solver().verify(&pairs.values).unwrap(), Verification::Complete);
    let cycles = pairs.report.counts.inner_iterations + 1;
    println!("n = {}: {cycles} cycles, {}", a.rows(), pairs.status);
    (pairs, cycles)
}

#[test]
fn iterations_hardly_grow_with_the_grid() {
    for sizes in [[&[150, 150][..], &[600, 600]], [&[24; 3], &[60; 3]]] {
        let [small, large] = sizes.map(|points| {
            let grid = gallery::laplacian(points).unwrap();
            let pairs = Eigs::new(&grid.a, 10).precond(Precond::Multigrid).solve().unwrap();
            assert_eq!(pairs.status, Status::Converged);
            assert_values(&pairs.values, &grid.eigenvalues(10).unwrap(), 1e-10);
            pairs.report.counts.inner_iterations
        });
        println!("{sizes:?}: {small} and {large} iterations");
        assert!(2 * large <= 3 * small, "{small} iterations became {large}");
    }
}

#[test]
fn elasticity_works_from_the_matrices_and_better_with_coordinates() {
    let beam = gallery::beam([50, 10, 10]).unwrap();
    let points = beam.coordinates.as_ref().unwrap();
    let motions = Block::from_fn(beam.a.rows(), 6, |i, j| match (j, (i + 6 - j) % 3) {
        (0..3, at) => f64::from(at == 0),
        (_, 0) => -points[(i / 3, (j + 1) % 3)],
        (_, 1) => points[(i / 3, j % 3)],
        _ => 0.0,
    });
    let (_, plain) = solve(&beam.a, beam.b.as_ref(), |solver| solver);
    let (_, placed) = solve(&beam.a, beam.b.as_ref(), |solver| solver.coordinates(points));
    let (_, given) =
        solve(&beam.a, beam.b.as_ref(), |solver| solver.near_null(&motions).unknowns_per_node(3));
    assert!(plain <= 100 && placed < plain && given < plain, "{plain}, {placed}, {given}");
}

/// Bilinear elements on a mesh whose cells grow a hundredfold along each axis, with a coefficient
/// that is 1 or 1e4 on the squares of a chessboard.
fn graded_chessboard(cells: usize) -> (SparseMatrix, SparseMatrix) {
    let width = |cell: usize| 100f64.powf(cell as f64 / cells as f64);
    let index = |x: usize, y: usize| {
        ((1..cells).contains(&x) && (1..cells).contains(&y)).then(|| x - 1 + (cells - 1) * (y - 1))
    };
    let (mut a, mut b) = (Entries::new(), Entries::new());
    for (x, y) in (0..cells * cells).map(|cell| (cell % cells, cell / cells)) {
        let coefficient = if (8 * x / cells + 8 * y / cells).is_multiple_of(2) { 1e4 } else { 1.0 };
        for (p, q) in (0..16).map(|at| (at / 4, at % 4)) {
            let along = |same: bool, h: f64| if same { (1.0 / h, h / 3.0) } else { (-1.0 / h, h / 6.0) };
            let ((kx, mx), (ky, my)) = (along(p % 2 == q % 2, width(x)), along(p / 2 == q / 2, width(y)));
            if let (Some(i), Some(j)) = (index(x + p % 2, y + p / 2), index(x + q % 2, y + q / 2)) {
                a.push((i, j, coefficient * (kx * my + mx * ky)));
                b.push((i, j, mx * my));
            }
        }
    }
    (matrix((cells - 1).pow(2), a), matrix((cells - 1).pow(2), b))
}

#[test]
fn a_graded_mesh_with_coefficient_jumps() {
    let (a, b) = graded_chessboard(200);

    assert!(solve(&a, Some(&b), |solver| solver).1 <= 80);
}

#[test]
fn a_nearest_neighbour_graph() {
    const POINTS: usize = 50_000;
    let (mut xs, ys) = (uniform(POINTS, 1), uniform(POINTS, 2));
    xs.sort_by(f64::total_cmp);
    let edges = (0..POINTS).flat_map(|i| {
        let mut near: Vec<(f64, usize)> = (i.saturating_sub(800)..POINTS.min(i + 800))
            .map(|j| ((xs[i] - xs[j]).powi(2) + (ys[i] - ys[j]).powi(2), j))
            .filter(|near| near.0 < 4e-4)
            .collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        // The numbering says nothing of the geometry.
        near.into_iter().skip(1).take(8).map(move |(_, j)| (i * 7919 % POINTS, j * 7919 % POINTS, 1.0))
    });
    assert!(solve(&graph(POINTS, edges), None, |solver| solver).1 <= 80);
}

#[test]
fn a_graph_with_hubs_components_and_isolated_nodes() {
    // Each new node joins the ends of two random edges, so the rich get richer.
    let (picks, mut edges) = (uniform(12_000, 4), vec![(0, 1, 1.0)]);
    for (at, pick) in picks.iter().enumerate() {
        let (from, to, _) = edges[(pick * edges.len() as f64) as usize];
        edges.push((2 + at / 2, if at % 3 == 0 { from } else { to }, 1.0));
    }
    let star = graph(2000, (1..2000).map(|i| (0, i, 1.0)));
    let a = direct_sum(&[graph(6002, edges), path(200), star, diagonal([0.0, 0.0])]);
    let (pairs, cycles) = solve(&a, None, |solver| solver);
    assert!(pairs.values[4].abs() < 1e-12 && pairs.values[5] > 1e-4 && cycles <= 120);
}

#[test]
fn positive_couplings_and_flipped_signs() {
    let plate = gallery::laplacian(&[120, 90]).unwrap();
    let signs: Vec<f64> = uniform(10_800, 5).iter().map(|u| (u - 0.5).signum()).collect();
    let checkerboard: Vec<f64> =
        (0..10_800).map(|i| if (i % 120 + i / 120) % 2 == 0 { 1.0 } else { -1.0 }).collect();
    for signs in [signs, checkerboard] {
        let (pairs, cycles) = solve(&rescaled(&plate.a, &signs), None, |solver| solver);
        assert_values(&pairs.values, &plate.eigenvalues(10).unwrap(), 1e-9);
        assert!(cycles <= 80);
    }
}

#[test]
fn auto_goes_by_cost_and_by_memory() {
    let (small, large) = (gallery::laplacian(&[80, 80]).unwrap().a, gallery::laplacian(&[40; 3]).unwrap().a);
    let chosen = |solver: Eigs<'_>| {
        let pairs = solver.solve().unwrap();
        assert!(pairs.status == Status::Converged && !pairs.report.reason.is_empty());
        (pairs.report.preconditioner, pairs.report.counts.factorizations)
    };
    assert_eq!(chosen(Eigs::new(&small, 2)), ("cholesky", 1));
    assert_eq!(chosen(Eigs::new(&large, 2)), ("multigrid", 0));
    assert_eq!(chosen(Eigs::new(&large, 2).memory_budget(25_000_000)), ("none", 0));
    assert_eq!(
        chosen(Eigs::new(&large, 2).engine(riemsolve::Engine::Lobpcg).memory_budget(25_000_000)),
        ("jacobi", 0)
    );
    let error =
        Eigs::new(&large, 2).precond(Precond::Cholesky).memory_budget(60_000_000).solve().unwrap_err();
    assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("needs about"), "{error}");
}

#[test]
fn auto_leaves_multigrid_when_it_is_slow() {
    // The square of the Laplacian, a plate in bending, defeats aggregation of constants.
    let grid = gallery::laplacian(&[260, 260]).unwrap();
    let rows: Vec<Entries> =
        grid.a.triplets().collect::<Vec<_>>().chunk_by(|a, b| a.0 == b.0).map(<[_]>::to_vec).collect();
    let bending = matrix(
        grid.a.rows(),
        grid.a
            .triplets()
            .flat_map(|(i, k, left)| rows[k].iter().map(move |&(_, j, right)| (i, j, left * right))),
    );
    let pairs = Eigs::new(&bending, 3).solve().unwrap();
    assert_solved(
        &bending,
        None,
        &pairs,
        &grid.eigenvalues(3).unwrap().iter().map(|value| value * value).collect::<Vec<_>>(),
    );
    assert!(
        pairs.report.preconditioner == "cholesky" && pairs.report.reason.contains("cheap"),
        "{:?}",
        pairs.report.reason
    );

    // Its couplings give it away. Nothing warns of two Laplacians whose unknowns are turned by a random
    // angle at each node.
    let grid = gallery::laplacian(&[200, 200]).unwrap();
    let angles: Vec<f64> = uniform(grid.a.rows(), 5).iter().map(|u| 6.0 * u).collect();
    let turned = matrix(
        2 * grid.a.rows(),
        grid.a.triplets().flat_map(|(i, j, value)| {
            let (sin, cos) = (angles[i] - angles[j]).sin_cos();
            [(0, 0, cos), (0, 1, -sin), (1, 0, sin), (1, 1, cos)]
                .map(|(p, q, entry)| (2 * i + p, 2 * j + q, value * entry))
        }),
    );
    let pairs = Eigs::new(&turned, 2).engine(riemsolve::Engine::Lobpcg).solve().unwrap();
    assert_solved(&turned, None, &pairs, &[grid.eigenvalues(1).unwrap()[0]; 2]);
    assert!(
        pairs.report.preconditioner == "cholesky" && pairs.report.reason.contains("slowly"),
        "{:?}",
        pairs.report.reason
    );
}
