//! Each main kernel's rate beside the machine's memory bandwidth and multiply rate, and the
//! reader beside a plain loop: `cargo bench --bench rates`.

mod support;

use faer::{Accum, Mat, Par};
use rayon::prelude::*;
use riemsolve::{Block, Eigs, Precond, SparseMatrix, gallery, io};
use std::io::BufRead;
use std::time::Instant;
use support::{COLUMNS, ROWS};

const BLOCK_BYTES: f64 = (8 * ROWS * COLUMNS) as f64;

/// The best of several runs.
fn seconds(mut work: impl FnMut()) -> f64 {
    let once = |_| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    };
    (0..7).map(once).fold(f64::INFINITY, f64::min)
}

fn show(name: &str, seconds: f64, bytes: f64, flops: f64) {
    println!(
        "{name:<34}{:>9.1} ms{:>9.1} GB/s{:>9.1} Gflop/s",
        1e3 * seconds,
        1e-9 * bytes / seconds,
        1e-9 * flops / seconds
    );
}

/// y += x on two large blocks, and faer's product of matrices that stay in cache.
fn machine() {
    let (x, mut y) = (Block::random(ROWS, COLUMNS, 0), Block::random(ROWS, COLUMNS, 1));
    let add = || {
        let parts = y.as_mut_slice().par_chunks_mut(1 << 16).zip(x.as_slice().par_chunks(1 << 16));
        parts.for_each(|(y, x)| y.iter_mut().zip(x).for_each(|(y, x)| *y += x));
    };
    show("machine: y += x", seconds(add), 3.0 * BLOCK_BYTES, BLOCK_BYTES / 8.0);
    let (size, repeats) = (192, 100);
    let multiply = |_: rayon::BroadcastContext<'_>| {
        let (a, mut c) = (Mat::<f64>::ones(size, size), Mat::zeros(size, size));
        (0..repeats).for_each(|_| faer::linalg::matmul::matmul(&mut c, Accum::Add, &a, &a, 1.0, Par::Seq));
    };
    let flops = 2.0 * (size * size * size * repeats * rayon::current_num_threads()) as f64;
    show("machine: multiply in cache", seconds(|| drop(rayon::broadcast(multiply))), 0.0, flops);
}

/// Seconds for 16 columns of a preconditioner, as the eigensolver uses it.
fn preconditioner(a: &SparseMatrix, kind: Precond) -> f64 {
    let report = Eigs::new(a, 10).precond(kind).max_iterations(8).solve().expect("it is well posed").report;
    report.seconds.preconditioner * COLUMNS as f64 / report.counts.preconditioner_columns as f64
}

fn kernels(a: &SparseMatrix) {
    let entries = a.nonzeros() as f64;
    let (matrix_bytes, flops) = (12.0 * entries + 8.0 * ROWS as f64, 2.0 * entries * COLUMNS as f64);
    show("sparse × 16", seconds(support::sparse_product(a)), matrix_bytes + 2.0 * BLOCK_BYTES, flops);
    for blocks in [1, 3] {
        let (columns, flops) = (blocks * COLUMNS, (2 * blocks * COLUMNS * COLUMNS * ROWS) as f64);
        show(
            &format!("Gram {columns} × 16"),
            seconds(support::gram(columns)),
            (blocks + 1) as f64 * BLOCK_BYTES,
            flops,
        );
        show(
            &format!("update {columns} × 16"),
            seconds(support::update(columns)),
            (blocks + 2) as f64 * BLOCK_BYTES,
            flops,
        );
    }
    // The finest level alone: four passes over the f32 matrix, and the equal of 13 f64 blocks.
    let bytes = 4.0 * (8.0 * entries + 16.0 * ROWS as f64) + 13.0 * BLOCK_BYTES;
    show("V-cycle × 16 (finest level's work)", preconditioner(a, Precond::Multigrid), bytes, 4.0 * flops);
    // Minimum degree leaves 2.9e6 entries in this factor.
    let (plate, factor) = (gallery::laplacian(&[300, 300]).expect("it fits").a, 2.9e6);
    show(
        "Cholesky solve × 16, 300² points",
        preconditioner(&plate, Precond::Cholesky),
        16.0 * factor,
        4.0 * factor * COLUMNS as f64,
    );
}

/// Parses the same file line by line into triplets, and builds no matrix.
fn plain_loop(path: &std::path::Path) -> Option<Vec<(u32, u32, f64)>> {
    let (mut reader, mut line, mut entries) =
        (std::io::BufReader::new(std::fs::File::open(path).ok()?), String::new(), Vec::new());
    while reader.read_line(&mut line).ok()? > 0 {
        if !line.starts_with('%') {
            let mut words = line.split_ascii_whitespace();
            entries.push((
                words.next()?.parse().ok()?,
                words.next()?.parse().ok()?,
                words.next()?.parse().ok()?,
            ));
        }
        line.clear();
    }
    Some(entries)
}

fn reader() -> Result<(), Box<dyn std::error::Error>> {
    let file = tempfile::NamedTempFile::new()?;
    io::write_matrix(file.path(), &gallery::finite_elements(&[60; 3])?.a)?;
    let megabytes = 1e-6 * file.path().metadata()?.len() as f64;
    let (own, plain) = (
        seconds(|| assert!(io::read_matrix(file.path()).is_ok())),
        seconds(|| assert!(plain_loop(file.path()).is_some())),
    );
    println!(
        "\nreading {megabytes:.0} MB: {:.0} MB/s into a matrix, against {:.0} MB/s for a plain loop",
        megabytes / own,
        megabytes / plain
    );
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let a = support::matrix();
    for threads in [1, 2] {
        println!("\nthreads = {threads}");
        support::pool(threads).install(|| {
            machine();
            kernels(&a);
        });
    }
    println!();
    for (name, work) in support::sprs_products(&a) {
        println!("{name:<34}{:>9.1} ms", 1e3 * seconds(work));
    }
    reader()
}
