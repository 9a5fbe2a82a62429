//! What the library allocates, seen through a counting allocator.

mod support;

use proptest::prelude::*;
use riemsolve::{Eigs, Engine, Inner, Precond, gallery, io};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::Write;
use std::ops::ControlFlow;

thread_local! {
    /// The largest allocation of this thread since the last look.
    static LARGEST: Cell<usize> = const { Cell::new(0) };
}

struct Watching;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Watching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(layout.size()));
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watching = Watching;

#[test]
fn a_warm_iteration_allocates_no_long_vector() {
    // Blocks this small come from the allocator, and not from mappings of their own, which a
    // unit test of the buffer counts.
    let cube = gallery::finite_elements(&[28; 3]).unwrap();
    for (kind, inner) in [
        (Precond::Multigrid, Inner::Cg),
        (Precond::Cholesky, Inner::Cg),
        (Precond::Jacobi, Inner::Cg),
        (Precond::Jacobi, Inner::Minres),
    ] {
        let mut largest = Vec::new();
        support::on_threads(1, || {
            let observer = |_: &_| {
                largest.push(LARGEST.take());
                ControlFlow::Continue(())
            };
            Eigs::new(&cube.a, 4)
                .mass(cube.b.as_ref().unwrap())
                .precond(kind)
                .inner(inner)
                .engine(Engine::Lobpcg)
                .observer(observer)
                .solve()
                .unwrap()
        });
        let long = 8 * cube.a.rows();
        assert!(
            largest.len() > 5 && largest[0] >= long && largest[2..].iter().all(|&bytes| bytes < long),
            "{kind:?}: {largest:?}"
        );
    }
    // A Lanczos basis grows until its first restart, and the last look follows the result.
    let mut largest = Vec::new();
    support::on_threads(1, || {
        let observer = |_: &_| {
            largest.push(LARGEST.take());
            ControlFlow::Continue(())
        };
        Eigs::new(&cube.a, 4)
            .mass(cube.b.as_ref().unwrap())
            .engine(Engine::Lanczos)
            .tolerance(1e-12)
            .observer(observer)
            .solve()
            .unwrap()
    });
    let warm = &largest[7..largest.len() - 1];
    assert!(warm.len() > 1 && warm.iter().all(|&bytes| bytes < 8 * cube.a.rows()), "{largest:?}");
}

const SAMPLES: [&str; 4] = [
    "%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 4\n1 1 2.5e1\n2 1 -1\n2 2 3\n3 3 .5\n",
    "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "%%MatrixMarket vector coordinate pattern general\n5 2\n1\n4\n",
    "Title\n 3 1 1 1 0\nRSA 3 3 4 0\n(4I2) (4I2) (1P,4E9.2)\n 1 3 4 5\n 1 2 2 3\n 2.50E+02 5.00E-01 2.50E+00-1.00E+00\n",
];
const INSERTS: [&str; 12] =
    ["0", "-", "\n", " ", "(", ")", "e", "99999999999999", "18446744073709551615", "nan", "\u{0}", "é"];

proptest! {
    #![proptest_config(support::seeded(4000))]

    #[test]
    fn mutated_files_are_read_or_refused_within_their_means(sample in 0..SAMPLES.len(), zipped: bool, edits in prop::collection::vec((0u8..5, any::<usize>(), any::<u8>()), 1..4)) {
        let mut bytes = SAMPLES[sample].as_bytes().to_vec();
        if zipped && edits[0].2 % 4 == 0 {
            let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            encoder.write_all(&bytes).unwrap();
            bytes = encoder.finish().unwrap();
        }
        for (kind, at, byte) in edits {
            let at = at % bytes.len();
            match kind {
                0 => bytes[at] = byte,
                1 => bytes.truncate(at + 1),
                2 if bytes.len() > 1 => drop(bytes.remove(at)),
                _ => drop(bytes.splice(at..at, INSERTS[usize::from(byte) % INSERTS.len()].bytes())),
            }
        }
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(&bytes).unwrap();
        LARGEST.take();
        let (matrix, block) = (io::read_matrix(file.path()), io::read_block(file.path()));
        prop_assert!(LARGEST.take() < 1 << 20);
        prop_assert!(matrix.is_err() || block.is_ok() || block.is_err_and(|error| error.kind() == riemsolve::ErrorKind::TooLarge));
        match matrix {
            Ok(matrix) => prop_assert!(matrix.triplets().all(|(i, j, value)| i < matrix.rows() && j < matrix.cols() && value.is_finite())),
            Err(error) => prop_assert!(error.to_string().starts_with(file.path().to_str().unwrap())),
        }
    }
}
