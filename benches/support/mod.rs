//! The problem and the peer kernels that both benchmarks use.

use ndarray::{Array2, ShapeBuilder};
use riemsolve::{Block, Operator, SparseMatrix, gallery};

pub const ROWS: usize = 1_000_000;
pub const COLUMNS: usize = 16;

/// The 7-point Laplacian on 100³ points.
pub fn matrix() -> SparseMatrix {
    gallery::laplacian(&[100; 3]).expect("it fits").a
}

pub fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().expect("threads start")
}

/// A piece of work that owns its data.
pub type Work = Box<dyn FnMut() + Send>;

pub fn sparse_product(a: &SparseMatrix) -> Work {
    let (a, x, mut y) = (a.clone(), Block::random(ROWS, COLUMNS, 0), Block::random(ROWS, COLUMNS, 1));
    Box::new(move || a.apply(&x, &mut y))
}

pub fn gram(columns: usize) -> Work {
    let (x, y) = (Block::random(ROWS, columns, 0), Block::random(ROWS, COLUMNS, 1));
    Box::new(move || drop(std::hint::black_box(x.transpose_times(&y))))
}

pub fn update(columns: usize) -> Work {
    let (x, c, mut y) = (
        Block::random(ROWS, columns, 0),
        Block::random(columns, COLUMNS, 1),
        Block::random(ROWS, COLUMNS, 2),
    );
    Box::new(move || y.add_times(&x, &c).expect("the shapes fit"))
}

/// Every way in which `sprs` multiplies by a dense block, each into storage that it is given.
pub fn sprs_products(a: &SparseMatrix) -> Vec<(&'static str, Work)> {
    let mut triplets = sprs::TriMatI::<f64, u32>::new((ROWS, ROWS));
    a.triplets().for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
    let variant = |by_rows: bool, row_major: bool| -> Work {
        let a: sprs::CsMatI<f64, u32> = if by_rows { triplets.to_csr() } else { triplets.to_csc() };
        let x = Array2::from_shape_fn((ROWS, COLUMNS).set_f(!row_major), |(i, j)| ((i + j) % 7) as f64);
        let mut y = x.clone();
        Box::new(move || match (by_rows, row_major) {
            (true, true) => sprs::prod::csr_mulacc_dense_rowmaj(a.view(), x.view(), y.view_mut()),
            (true, false) => sprs::prod::csr_mulacc_dense_colmaj(a.view(), x.view(), y.view_mut()),
            (false, true) => sprs::prod::csc_mulacc_dense_rowmaj(a.view(), x.view(), y.view_mut()),
            (false, false) => sprs::prod::csc_mulacc_dense_colmaj(a.view(), x.view(), y.view_mut()),
        })
    };
    vec![
        ("sprs CSR row-major", variant(true, true)),
        ("sprs CSR column-major", variant(true, false)),
        ("sprs CSC row-major", variant(false, true)),
        ("sprs CSC column-major", variant(false, false)),
    ]
}
