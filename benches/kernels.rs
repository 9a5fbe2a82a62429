//! The block kernels at n = 10⁶, on one thread and two: `cargo bench --bench kernels`.

mod support;

use criterion::{Criterion, criterion_group, criterion_main};
use std::time::Duration;
use support::Work;

fn group(criterion: &mut Criterion, name: &str, mut own: Work, peers: Vec<(&str, Work)>) {
    let mut group = criterion.benchmark_group(name);
    group.sample_size(10).warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2));
    for threads in [1, 2] {
        let pool = support::pool(threads);
        group.bench_function(format!("riemsolve, threads = {threads}"), |bencher| {
            bencher.iter(|| pool.install(&mut own))
        });
    }
    for (name, mut work) in peers {
        group.bench_function(name, |bencher| bencher.iter(&mut work));
    }
    group.finish();
}

fn kernels(criterion: &mut Criterion) {
    let a = support::matrix();
    group(criterion, "sparse x 16", support::sparse_product(&a), support::sprs_products(&a));
    for columns in [16, 48] {
        group(criterion, &format!("gram {columns} x 16"), support::gram(columns), Vec::new());
        group(criterion, &format!("update {columns} x 16"), support::update(columns), Vec::new());
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
