//! The flags that all solvers share.

use crate::world::World;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use riemsolve::{Block, Error, ErrorKind, Inner, Metric, Omega, Operator, Precond, Request, Result, Step};
use std::path::{Path, PathBuf};

/// A parser for a choice of names.
pub fn choice<T: Copy + Send + Sync + 'static>(
    names: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names.iter().map(|(name, _)| name)).try_map(move |given| {
        names.iter().find(|(name, _)| *name == given).map(|&(_, value)| value).ok_or("unknown name")
    })
}

fn omega(text: &str) -> Result<Omega, &'static str> {
    let rule = Omega::NAMES.iter().find(|(name, _)| *name == text).map(|&(_, rule)| rule);
    rule.or(text.parse().map(Omega::Fixed).ok()).ok_or("give `adaptive`, `doubling` or a number")
}

pub fn bytes(text: &str) -> Result<u64, &'static str> {
    let upper = text.trim().to_ascii_uppercase();
    let stem = upper.strip_suffix('B').unwrap_or(&upper);
    let (stem, base) = stem.strip_suffix('I').map_or((stem, 1000f64), |stem| (stem, 1024.0));
    let unit = "KMGT"
        .chars()
        .zip(1..)
        .find_map(|(letter, power)| Some((stem.strip_suffix(letter)?, base.powi(power))));
    let (number, unit) = unit.unwrap_or((stem, 1.0));
    number
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|&number| number > 0.0)
        .map(|number| (number * unit) as u64)
        .ok_or("give a size such as 500M or 8G")
}

#[derive(clap::Args)]
#[command(next_help_heading = "Solver options")]
pub struct Shared {
    /// The relative residual to reach [default: 1e-8; for `reduce`, what its accuracy needs]
    #[arg(long, allow_negative_numbers = true)]
    pub tol: Option<f64>,
    /// The most outer iterations
    #[arg(long, value_name = "N")]
    pub max_iter: Option<usize>,
    /// The preconditioner
    #[arg(long, default_value = "auto", value_parser = choice(Precond::NAMES))]
    pub precond: Precond,
    /// The most memory that the solve may take, such as 8G [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    pub memory: Option<u64>,
    /// The Krylov method of the inner solves
    #[arg(long, default_value = "cg", value_parser = choice(Inner::NAMES))]
    pub inner: Inner,
    /// A fixed number of inner steps [default: chosen by cost]
    #[arg(long, value_name = "N")]
    pub inner_steps: Option<usize>,
    /// The Riemannian metric
    #[arg(long, default_value = "cost", value_parser = choice(Metric::NAMES))]
    pub metric: Metric,
    /// The metric's weight [default: adaptive; 0 for a Lyapunov line search]
    #[arg(long, value_name = "adaptive|doubling|NUMBER", value_parser = omega, allow_negative_numbers = true)]
    pub omega: Option<Omega>,
    /// The best point in a subspace, or the paper's line search
    #[arg(long, default_value = "subspace", value_parser = choice(Step::NAMES))]
    pub step: Step,
    /// Start from the columns of this file, such as an earlier result
    #[arg(long, value_name = "FILE")]
    pub start: Option<PathBuf>,
    /// The seed of all random choices
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub seed: u64,
    /// For multigrid and --participation: consecutive unknowns at each node [default: found from the pattern]
    #[arg(long, value_name = "N")]
    pub unknowns_per_node: Option<usize>,
    /// For multigrid: vectors of low energy, such as rigid-body motions
    #[arg(long, value_name = "FILE", conflicts_with = "coordinates")]
    pub near_null: Option<PathBuf>,
    /// For multigrid and --participation: the nodes' coordinates, one row each
    #[arg(long, value_name = "FILE")]
    pub coordinates: Option<PathBuf>,
    /// Print one JSON object and nothing else
    #[arg(long)]
    pub json: bool,
    /// Draw the run
    #[arg(long, value_name = "FILE.svg")]
    pub plot: Option<PathBuf>,
}

/// The blocks that the shared flags name.
pub struct Blocks {
    pub start: Option<Block>,
    pub near_null: Option<Block>,
    pub coordinates: Option<Block>,
}

impl Shared {
    pub fn tolerance(&self) -> f64 {
        self.tol.unwrap_or(1e-8)
    }

    /// The request that the flags make.
    pub fn request<'a>(&self, mass: Option<&'a dyn Operator>, blocks: &'a Blocks) -> Request<'a> {
        let mut request = Request::default();
        request.mass = mass;
        request.tolerance = self.tol;
        request.max_iterations = self.max_iter;
        request.memory_budget = self.memory;
        request.start = blocks.start.as_ref();
        request.seed = self.seed;
        request.precond = self.precond;
        request.unknowns_per_node = self.unknowns_per_node;
        request.near_null = blocks.near_null.as_ref();
        request.coordinates = blocks.coordinates.as_ref();
        request.inner = self.inner;
        request.inner_steps = self.inner_steps;
        request.metric = self.metric;
        request.omega = self.omega;
        request.step = self.step;
        request
    }

    pub fn read_blocks(&self, world: &World, n: usize, complex: bool) -> Result<Blocks> {
        let vectors = |path: &Option<PathBuf>| {
            path.as_ref().map(|path| world.read_vectors(path, n, complex)).transpose()
        };
        let coordinates =
            self.coordinates.as_ref().map(|path| world.read_coordinates(path, n)).transpose()?;
        Ok(Blocks { start: vectors(&self.start)?, near_null: vectors(&self.near_null)?, coordinates })
    }
}

/// Names the flag that an error of the library's suggests.
pub fn with_flag(error: Error) -> Error {
    match error.suggested_option() {
        Some(name) => Error::new(error.kind(), format!("{error}: see `--{}`", name.replace('_', "-"))),
        None => error,
    }
}

/// Says which files an error of the solver's is about.
pub fn name_files(error: Error, a: &Path, b: Option<(&str, &Path)>) -> Error {
    let error = with_flag(error);
    if error.kind() == ErrorKind::InvalidOption {
        return error;
    }
    let mass = b.map_or_else(String::new, |(name, b)| format!(", {name} is {}", b.display()));
    Error::new(error.kind(), format!("{error} (A is {}{mass})", a.display()))
}
