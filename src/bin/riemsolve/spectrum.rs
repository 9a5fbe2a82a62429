//! What `eigs` and `count` share: the pencil's files, and the numbers that name a part of its spectrum.

use crate::options::name_files;
use crate::world::{Matrix, World, real};
use riemsolve::{
    Block, Complex64, Eigs, Error, ErrorKind, Field, Operator, Owned, Request, Result, SparseMatrix,
};
use std::path::PathBuf;
use std::time::Instant;

/// A target or an end of an interval.
#[derive(Clone, Copy)]
pub struct Place {
    pub eigenvalue: f64,
    /// Whether it was given as a frequency.
    pub in_hertz: bool,
    /// For a target off the real axis.
    pub imaginary: f64,
}

/// An eigenvalue, or a frequency that stands for one.
pub fn place(text: &str) -> Result<Place, &'static str> {
    let lower = text.trim().to_ascii_lowercase();
    let number = |text: &str| text.trim().parse::<f64>().ok().filter(|number| !number.is_nan());
    let value = match lower.strip_suffix("hz") {
        Some(hertz) => number(hertz).map(|hertz| (std::f64::consts::TAU * hertz).powi(2).copysign(hertz)),
        None => number(&lower),
    };
    let place = |eigenvalue| Place { eigenvalue, in_hertz: lower.ends_with("hz"), imaginary: 0.0 };
    value.map(place).ok_or("give a number, or a frequency such as 50Hz")
}

/// The same, or a complex number.
pub fn target(text: &str) -> Result<Place, &'static str> {
    let complex = text.replace(' ', "").parse::<Complex64>().ok().filter(|number| number.is_finite());
    let complex =
        complex.map(|number| Place { eigenvalue: number.re, in_hertz: false, imaginary: number.im });
    place(text).ok().or(complex).ok_or("give a number such as 2.5 or 0.5+5i, or a frequency such as 50Hz")
}

#[derive(clap::Args)]
pub struct Files {
    /// The matrix A: symmetric or Hermitian, unless `--general` is given
    #[arg(value_name = "A")]
    pub matrix: PathBuf,
    /// The matrix B: positive semidefinite, unless `--general` is given [default: the identity]
    #[arg(long, value_name = "B")]
    pub mass: Option<PathBuf>,
    /// A is definite, and B may be indefinite: the eigenvalues are load factors
    #[arg(long)]
    pub buckling: bool,
    /// Treat A as a graph, and use its Laplacian
    #[arg(long)]
    laplacian: bool,
    /// Treat A as a graph, and use its normalized Laplacian
    #[arg(long)]
    normalized: bool,
    /// Keep the vectors B-orthogonal to the columns of this file
    #[arg(long, value_name = "C")]
    deflate: Option<PathBuf>,
    /// For edge elements: leave out the zeros that belong to this discrete gradient
    #[arg(long, value_name = "G", requires = "coordinates")]
    gradient: Option<PathBuf>,
    /// Hold the rows that this file lists, counted from 1, at zero
    #[arg(long, value_name = "FILE")]
    fixed: Option<PathBuf>,
}

/// A and perhaps B.
pub type Matrices = (Matrix, Option<Matrix>);

/// What there is to know of a pencil beside its matrices, which a solve takes over.
pub struct Pencil {
    pub rows: usize,
    pub complex: bool,
    constraints: Option<Block>,
    gradient: Option<SparseMatrix>,
    fixed: Vec<usize>,
    buckling: bool,
    /// The seconds that went into a Laplacian.
    pub setup: f64,
}

impl Files {
    /// Says which files an error of the solver's is about.
    pub fn name(&self, error: Error) -> Error {
        name_files(error, &self.matrix, self.mass.as_deref().map(|path| ("B", path)))
    }

    /// `places` are those of the question.
    pub fn read(&self, world: &World, places: &[Place]) -> Result<(Pencil, Matrices)> {
        if self.buckling && places.iter().any(|place| place.in_hertz) {
            return Err(Error::new(
                ErrorKind::InvalidOption,
                "load factors are not frequencies: leave out `Hz`",
            ));
        }
        let (a, b) = world.read_pencil(&self.matrix, self.mass.as_deref())?;
        let started = Instant::now();
        let a = match a {
            Field::Real(graph) if self.normalized => graph.normalized_laplacian().map(Field::Real),
            Field::Real(graph) if self.laplacian => graph.laplacian().map(Field::Real),
            _ if self.normalized || self.laplacian => {
                Err(Error::new(ErrorKind::Unsupported, "a graph needs real weights, and A is complex"))
            }
            a => Ok(a),
        };
        let a = a.map_err(|error| self.name(error))?;
        let mut pencil = Pencil {
            rows: a.shape().0,
            complex: a.is_complex() || b.as_ref().is_some_and(Matrix::is_complex),
            constraints: None,
            gradient: self
                .gradient
                .as_ref()
                .map(|path| real(world.read_general_matrix(path)?, path))
                .transpose()?,
            fixed: Vec::new(),
            buckling: self.buckling,
            setup: started.elapsed().as_secs_f64(),
        };
        pencil.constraints = self
            .deflate
            .as_ref()
            .map(|path| world.read_vectors(path, pencil.rows, pencil.complex))
            .transpose()?;
        pencil.fixed =
            self.fixed.as_ref().map_or(Ok(Vec::new()), |path| world.read_rows(path, pencil.rows))?;
        Ok((pencil, (a, b)))
    }
}

impl Pencil {
    /// Runs `work` on the solver with the options of `request`, for these matrices.
    pub fn solve<R>(
        &self,
        (a, b): Matrices,
        count: usize,
        request: Request<'_>,
        work: impl FnOnce(Eigs<'_>) -> R,
    ) -> R {
        // A new binding, which may borrow the matrices.
        let (a, b) = (Owned::new(a), b.map(Owned::new));
        let mut request = request;
        request.mass = b.as_ref().map(|b| b as _);
        (request.deflate, request.buckling) = (self.constraints.as_ref(), self.buckling);
        (request.fixed, request.gradient) = (&self.fixed, self.gradient.as_ref());
        work(Eigs::new(&a, count).request(request))
    }
}
