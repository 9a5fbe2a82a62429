//! The natural frequencies of a structure: `cargo run --release --example from_files [K M]`.

use riemsolve::{Eigs, io};

fn main() -> riemsolve::Result<()> {
    let argument = |at, default: &str| std::env::args().nth(at).unwrap_or_else(|| default.into());
    let stiffness = io::read_matrix(argument(1, "data/beam_K.mtx.gz"))?;
    let mass = io::read_matrix(argument(2, "data/beam_M.mtx.gz"))?;

    let modes = Eigs::new(&stiffness, 6).mass(&mass).solve()?;

    println!("{} with {}", modes.status, modes.report.preconditioner);
    for (value, residual) in modes.values.iter().zip(&modes.residuals) {
        println!("{:9.2} Hz, residual {residual:.0e}", value.max(0.0).sqrt() / std::f64::consts::TAU);
    }
    Ok(())
}
