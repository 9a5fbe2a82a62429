//! Complex Hermitian pencils, through every engine and every question.

use crate::support::*;
use faer::{Mat, Side};
use proptest::prelude::*;
use riemsolve::{
    Block, Complex64, ComplexBlock, ComplexMatrix, Eigenpairs, Eigs, Engine, ErrorKind, Field, Lyapunov,
    MatrixFree, Operator, Precond, Verification, Which, io,
};

type Entries = [(usize, usize, Complex64)];

fn hermitian(n: usize, entries: &Entries) -> ComplexMatrix {
    ComplexMatrix::from_triplets(n, n, entries.iter().copied()).unwrap()
}

fn times(entries: Option<&Entries>, x: &Mat<Complex64>) -> Mat<Complex64> {
    let Some(entries) = entries else { return x.clone() };
    let mut y = Mat::zeros(x.nrows(), x.ncols());
    entries.iter().for_each(|&(i, k, z)| (0..x.ncols()).for_each(|j| y[(i, j)] += z * x[(k, j)]));
    y
}

/// The values are right, and the vectors are eigenvectors, orthonormal in B or for `buckling` in A.
#[track_caller]
fn assert_complex(
    (a, b): (&Entries, Option<&Entries>),
    pairs: &Eigenpairs,
    expected: &[f64],
    buckling: bool,
) {
    assert!(pairs.status.is_success(), "{pairs:?}");
    assert_values(&pairs.values, expected, 1e-7);
    assert_within_bounds(pairs, expected, 1e-10);
    let (x, k) = (Mat::from(&pairs.complex_vectors().unwrap()), expected.len());
    let (ax, bx) = (times(Some(a), &x), times(b, &x));
    let gram = x.adjoint() * if buckling { &ax } else { &bx };
    assert!((gram - Mat::<Complex64>::identity(k, k)).norm_max() < 1e-9);
    for j in 0..k {
        let residual = (ax.col(j) - bx.col(j) * faer::Scale(Complex64::from(pairs.values[j]))).norm_l2();
        assert!(residual <= 1.1e-8 * ax.col(j).norm_l2() + 1e-13, "pair {j}: {residual:e}");
        let peak = x
            .col(j)
            .iter()
            .find(|z| z.norm() >= 0.999 * x.col(j).iter().fold(0.0, |most, z| z.norm().max(most)))
            .unwrap();
        assert!(peak.re > 0.0 && peak.im.abs() < 1e-12 * peak.re);
    }
}

#[test]
fn every_engine_gives_orthonormal_vectors_of_repeated_values() {
    let (entries, all) = torus(36, 0.03);
    let a = hermitian(1296, &entries);
    let free = MatrixFree::complex(1296, |x: &ComplexBlock, y: &mut ComplexBlock| *y = a.times(x).unwrap());
    // The seventh value is half of a repeated one.
    assert_eq!(all[6], all[7]);
    for solver in [
        Eigs::new(&a, 7).engine(Engine::Chebyshev),
        Eigs::new(&a, 7).engine(Engine::Lanczos),
        Eigs::new(&a, 7).precond(Precond::Multigrid),
        Eigs::new(&free, 7),
    ] {
        assert_complex((&entries, None), &solver.solve().unwrap(), &all[..7], false);
    }
    assert_eq!(Eigs::new(&a, 7).verify(&all[..7]).unwrap(), Verification::Complete);
    assert_eq!(Eigs::new(&a, 6).verify(&all[1..7]).unwrap(), Verification::Skipped(1));
    let first = Eigs::new(&a, 3).solve().unwrap();
    let rest = Eigs::new(&a, 3).deflate(&first.vectors).start(&Block::random(1296, 2, 1)).solve().unwrap();
    assert_values(&rest.values, &all[3..6], 1e-7);
}

#[test]
fn lobpcg_preconditions_each_complex_vector_once() {
    let (entries, all) = torus(36, 0.03);
    let a = hermitian(1296, &entries);
    let solver = |k| Eigs::new(&a, k).engine(Engine::Lobpcg).precond(Precond::Multigrid).no_fallback();
    let columns =
        |steps| solver(10).max_iterations(steps).solve().unwrap().report.counts.preconditioner_columns;
    // Ten pairs and two guards.
    assert_eq!(columns(3) - columns(2), 12);
    // 25 pairs take two windows of an odd number of real ones.
    for k in [1, 25, 60] {
        assert_complex((&entries, None), &solver(k).solve().unwrap(), &all[..k], false);
    }
    assert_complex((&entries, None), &solver(7).inner_steps(4).solve().unwrap(), &all[..7], false);
    let target = 0.7 * all[20] + 0.3 * all[24];
    let near = Eigs::new(&a, 5).precond(Precond::Multigrid).near(target).solve().unwrap();
    assert_complex((&entries, None), &near, &best(&all, 5, |value| (value - target).abs()), false);
}

#[test]
fn every_question_has_a_complex_answer() {
    let (entries, all) = torus(30, 0.05);
    let (a, pencil) = (hermitian(900, &entries), (&entries[..], None));
    let descending: Vec<f64> = all.iter().rev().copied().collect();
    assert_complex(
        pencil,
        &Eigs::new(&a, 4).which(Which::Magnitude).solve().unwrap(),
        &descending[..4],
        false,
    );
    for (target, k) in [(1.5, 9), (4.0, 11)] {
        assert_complex(
            pencil,
            &Eigs::new(&a, k).near(target).solve().unwrap(),
            &best(&all, k, |value| (value - target).abs()),
            false,
        );
    }
    let inside: Vec<f64> = all.iter().copied().filter(|value| (3.3..4.0 + 1e-12).contains(value)).collect();
    assert_complex(pencil, &Eigs::new(&a, 1).between(3.3, 4.0).solve().unwrap(), &inside, false);
    assert_eq!(Eigs::new(&a, 1).count(3.3, 4.0).unwrap(), inside.len());

    // A real stiffness and a complex load: (A − I) x = x / λ.
    let load: Vec<_> = entries.iter().copied().chain((0..900).map(|i| (i, i, -Complex64::ONE))).collect();
    let (unit, b) = ((0..900).map(|i| (i, i, Complex64::ONE)).collect::<Vec<_>>(), hermitian(900, &load));
    let factors: Vec<f64> = descending[..3].iter().map(|value| (value - 1.0).recip()).collect();
    assert_complex(
        (&unit, Some(&load)),
        &Eigs::new(&identity(900), 3).mass(&b).buckling().solve().unwrap(),
        &factors,
        true,
    );
}

#[test]
fn what_is_not_hermitian_or_not_an_eigenproblem_is_refused() {
    let symmetric = hermitian(3, &[(1, 2, Complex64::I), (2, 1, Complex64::I)]);
    let free =
        MatrixFree::complex(3, |x: &ComplexBlock, y: &mut ComplexBlock| *y = symmetric.times(x).unwrap());
    for (a, words) in
        [(&symmetric as &dyn Operator, "A is not Hermitian: entry (2, 3)"), (&free, "not Hermitian")]
    {
        let error = Eigs::new(a, 1).solve().unwrap_err();
        assert!(error.kind() == ErrorKind::NotSymmetric && error.to_string().contains(words), "{error}");
    }
    let a = hermitian(5, &ring(5, 0.1).0);
    assert!(Eigs::new(&a, 6).solve().unwrap_err().to_string().contains("between 1 and 5"));
    assert_eq!(
        Lyapunov::new(&a, &Block::random(10, 1, 0)).solve().unwrap_err().kind(),
        ErrorKind::Unsupported
    );
}

#[test]
fn files_and_other_crates_give_the_same_complex_matrix() {
    let z = Complex64::new;
    let entries = [(0, 0, z(2.0, 0.0)), (0, 1, z(0.0, -3.0)), (1, 0, z(0.0, 3.0)), (1, 1, z(1.5, 0.0))];
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a");
    for text in [
        "%%MatrixMarket matrix coordinate complex hermitian\n2 2 3\n1 1 2 0\n2 1 0 3\n2 2 1.5 0\n",
        "%%MatrixMarket matrix coordinate complex hermitian\n2 2 3\n1 1 2 0\n1 2 0 -3\n2 2 1.5 0\n",
        "%%MatrixMarket matrix array complex general\n2 2\n2 0\n0 3\n0 -3\n1.5 0\n",
        "Title\n 4 1 1 2 0\nCHA 2 2 3 0\n(3I2) (3I2) (3F4.1)\n 1 3 4\n 1 2 2\n 2.0 0.0 0.0\n 3.0 1.5 0.0\n",
    ] {
        std::fs::write(&path, text).unwrap();
        let Field::Complex(matrix) = io::read_any_matrix(&path).unwrap() else { panic!("{text}") };
        assert_eq!(matrix.triplets().collect::<Vec<_>>(), entries, "{text}");
    }
    let block = ComplexBlock::from_fn(3, 2, |i, j| z(0.1 * i as f64, -1e-300 * j as f64));
    io::write_complex_block(&path, &block).unwrap();
    assert_eq!(io::read_any_block(&path).unwrap(), Field::Complex(block));

    let mut triplets = sprs::TriMat::new((2, 2));
    entries.iter().for_each(|&(i, j, z)| triplets.add_triplet(i, j, z));
    let of_faer = faer::sparse::SparseColMat::<usize, _>::try_new_from_triplets(
        2,
        2,
        &entries.map(|(i, j, z)| faer::sparse::Triplet::new(i, j, z)),
    )
    .unwrap();
    let compressed = ComplexMatrix::from_csr(2, 2, &[0, 2, 4], &[0, 1, 0, 1], &entries.map(|entry| entry.2));
    for matrix in
        [ComplexMatrix::try_from(&triplets.to_csc::<usize>()), ComplexMatrix::try_from(&of_faer), compressed]
    {
        assert_eq!(matrix.unwrap().triplets().collect::<Vec<_>>(), entries);
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn random_complex_pencils_agree_with_a_dense_solve(n in 2usize..120, k in 1usize..9, real_mass: bool, seed: u64) {
        let (noise, k) = (uniform(8 * n, seed), k.min(n));
        let couplings = |first: usize, size: f64| -> Vec<_> {
            let entry = |i: usize| (i, (i + 1 + (noise[first + i] * n as f64) as usize % (n - 1)) % n, size * Complex64::cis(7.0 * noise[first + n + i]));
            (0..n).map(entry).flat_map(|(i, j, z)| [(i, j, z), (j, i, z.conj())]).collect()
        };
        let with_diagonal = |entries: Vec<_>, first: usize, least: f64| -> Vec<_> { entries.into_iter().chain((0..n).map(|i| (i, i, (least + noise[first + i]).into()))).collect() };
        let (a, b) = (with_diagonal(couplings(0, 1.0), 2 * n, 0.0), with_diagonal(couplings(3 * n, if real_mass { 0.0 } else { 0.1 }), 5 * n, 1.0));
        let [full_a, full_b] = [&a, &b].map(|entries| times(Some(entries), &Mat::identity(n, n)));
        let of_b = full_b.self_adjoint_eigen(Side::Lower).unwrap();
        let root = Mat::from_fn(n, n, |i, j| of_b.U()[(i, j)] / of_b.S()[j].sqrt());
        let all = (root.adjoint() * full_a * &root).self_adjoint_eigenvalues(Side::Lower).unwrap();
        let (real, complex, matrix) = (diagonal((0..n).map(|i| full_b[(i, i)].re)), hermitian(n, &b), hermitian(n, &a));
        let solver = || Eigs::new(&matrix, k).mass(if real_mass { &real as &dyn Operator } else { &complex });
        assert_complex((&a, Some(&b)), &solver().solve().unwrap(), &all[..k], false);
        for kind in [Precond::Cholesky, Precond::Multigrid, Precond::Jacobi] {
            let lobpcg = solver().engine(Engine::Lobpcg).precond(kind).no_fallback();
            assert_complex((&a, Some(&b)), &lobpcg.solve().unwrap(), &all[..k], false);
        }
        assert_complex((&a, Some(&b)), &solver().near(0.3).solve().unwrap(), &best(&all, k, |value| (value - 0.3).abs()), false);
    }
}
