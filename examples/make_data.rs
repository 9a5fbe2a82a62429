//! Writes the small pencil in `data/`: a steel cantilever in 20 × 3 × 3 bricks.

use riemsolve::{SparseMatrix, gallery, io};

fn main() -> riemsolve::Result<()> {
    let beam = gallery::beam([20, 3, 3])?;
    // A vertical dashpot of 200 kN s/m, at a corner of the free end.
    let n = beam.a.rows();
    io::write_matrix("data/beam_C.mtx", &SparseMatrix::from_triplets(n, n, [(n - 1, n - 1, 2e5)])?)?;
    io::write_matrix("data/beam_K.mtx.gz", &beam.a)?;
    beam.b.map_or(Ok(()), |mass| io::write_matrix("data/beam_M.mtx.gz", &mass))
}
