//! Writes the small pencil in `data/`: a steel cantilever in 20 × 3 × 3 bricks.

use riemsolve::{gallery, io};

fn main() -> riemsolve::Result<()> {
    let beam = gallery::beam([20, 3, 3])?;
    io::write_matrix("data/beam_K.mtx.gz", &beam.a)?;
    beam.b.map_or(Ok(()), |mass| io::write_matrix("data/beam_M.mtx.gz", &mass))
}
