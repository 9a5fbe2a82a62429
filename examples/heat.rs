//! The controllability Gramian of a heated plate, as `riemsolve heat --dim 2 --size 200` finds it.

use riemsolve::{Lyapunov, gallery};

fn main() -> riemsolve::Result<()> {
    let (plate, source) = gallery::heat(2, 200)?;
    let mass = plate.b.as_ref().expect("a plate has a mass matrix");

    let gramian = Lyapunov::new(&plate.a, &source).mass(mass).solve()?;

    let (n, rank) = (gramian.factor.rows(), gramian.factor.cols());
    println!("{}: rank {rank} for {n} unknowns, residual {:.1e}", gramian.status, gramian.residual);
    let (values, _modes) = gramian.modes()?;
    println!("the eigenvalues of X fall from {:.1e} to {:.1e}", values[0], values[rank - 1]);
    Ok(())
}
