//! The files of a model E x′ = A x + B u, y = C x, which `reduce` and `riccati` share.

use crate::world::{World, real};
use riemsolve::{Block, Error, ErrorKind, Result, SparseMatrix};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Files {
    /// The negative definite matrix A of E x′ = A x + B u, y = C x
    #[arg(value_name = "A")]
    matrix: PathBuf,
    /// The positive definite matrix E [default: the identity]
    #[arg(long, value_name = "E")]
    mass: Option<PathBuf>,
    /// The n × m matrix B
    #[arg(long, value_name = "B")]
    input: PathBuf,
    /// The p × n matrix C
    #[arg(long, value_name = "C")]
    output: PathBuf,
    /// The first file holds −A, a stiffness or conductance
    #[arg(long)]
    negate: bool,
}

pub struct Model {
    pub a: SparseMatrix,
    pub e: Option<SparseMatrix>,
    pub b: Block,
    pub c: Block,
}

/// Reads the matrix `name` with a row for each of `n` unknowns, and tells whether it was transposed for that. A square one
/// is if it should be `wide`.
pub fn read_upright(
    world: &World,
    path: &Path,
    (name, wide): (&str, bool),
    n: usize,
) -> Result<(Block, bool)> {
    let matrix = real(world.read_general_matrix(path)?, path)?;
    let (rows, cols) = (matrix.rows(), matrix.cols());
    if rows != n && cols != n {
        let message = format!(
            "{}: {name} is {rows} × {cols}, but needs {n} rows or {n} columns to match A",
            path.display()
        );
        return Err(Error::new(ErrorKind::Shape, message));
    }
    let transposed = cols == n && (wide || rows != n);
    Ok((if transposed { matrix.transpose() } else { matrix }.to_block()?, transposed))
}

impl Files {
    pub fn read(&self, world: &World) -> Result<Model> {
        let (a, e) = world.read_real_pencil(&self.matrix, self.mass.as_deref())?;
        let (b, transposed) = read_upright(world, &self.input, ("B", false), a.rows())?;
        if transposed {
            crate::console::note(&format!("note: B is {} × {}, so it is transposed", b.cols(), a.rows()));
        }
        let c = read_upright(world, &self.output, ("C", true), a.rows())?.0.transpose();
        Ok(Model { a: if self.negate { a.scaled(-1.0) } else { a }, e, b, c })
    }

    /// Says which files an error of the solver's is about.
    pub fn name(&self, error: Error) -> Error {
        crate::options::name_files(error, &self.matrix, self.mass.as_deref().map(|path| ("E", path)))
    }
}
